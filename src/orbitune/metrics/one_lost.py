"""An objective's true metrics without each satellite in turn."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.gaps import BINS
from orbitune.kernels.one_lost import (
    BEGAN,
    ENDED,
    LONGEST,
    SEAM_MIN,
    UNSERVED,
    WORST,
    Losses,
    Windows,
    add_losses,
    close_losses,
)
from orbitune.metrics import ephemerides
from orbitune.metrics.verified import spectrum_of
from orbitune.orbits.satellite import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem

_GROUPS = 16  # of sites; not the number of threads, so that the sums are the same on any


class WithoutEach(NamedTuple):
    """The metrics of the fleet without each of its satellites, [satellites]."""

    coverage_pct: Floats
    mean_max_revisit_min: Floats
    max_revisit_min: Floats
    spectra: list[Floats]  # of the gaps in a mean window, as `Gaps` has them
    longest_by_target: Floats  # [targets], without any one satellite


def without_each(
    problem: Problem, design: Sequence[Satellite], objective: Objective, margin_min: float = 0.0
) -> WithoutEach:
    """Over the problem's windows, which follow each other without a break.

    Gaps are followed for `margin_min` before and after them, within the life. Where whole gaps are wanted,
    one that outlasts that runs to the life's end.
    """
    windows = Windows(problem.starts_min[0], problem.length_min, len(problem.starts_min))
    start_min, end_min = windows.start_min, problem.starts_min[-1] + windows.length_min
    life_start_min, life_end_min = problem.life_min
    before_min = max(0.0, min(margin_min, start_min - life_start_min))
    after_min = max(0.0, min(margin_min, life_end_min - end_min))
    is_whole = problem.look_around_min == math.inf

    satellites = len(objective.sensors)
    losses = Losses(
        np.zeros((len(objective), satellites, 5)),
        np.zeros((_GROUPS, satellites, 2)),
        np.zeros((min(threads.usable(), _GROUPS), satellites, BINS, 2), np.int64),
    )
    losses.state[..., ENDED] = start_min - before_min
    losses.state[..., BEGAN] = life_start_min if is_whole else start_min - before_min
    stretches = [
        *_in_parts(start_min - before_min, before_min, windows.length_min),
        *((first_min, windows.length_min) for first_min in problem.starts_min),
        *_in_parts(end_min, after_min, windows.length_min),
    ]
    for first_min, length_min in stretches:
        fleets = problem.lasting(length_min / 60).fleets_in(design, first_min)
        steps, step_min = ephemerides.steps_in(length_min)
        for first, last in ephemerides.spans(steps, satellites):
            span_min = first_min + first * step_min
            view = ephemerides.in_one_span(fleets, objective, (span_min, step_min, last - first))
            given = objective.table, objective.weight, view, objective.fold, span_min, windows, losses
            threads.spread(add_losses, _GROUPS, *given)
    if is_whole:
        ends_min = losses.state[..., ENDED]
        ends_min[ends_min > end_min + after_min - SEAM_MIN] = life_end_min
    close_losses(objective.weight, windows, losses)

    totals = losses.totals
    return WithoutEach(
        (100 * (1 - totals[..., UNSERVED].sum(0) / (windows.number * windows.length_min))).clip(0, 100),
        totals[..., LONGEST].sum(0) / windows.number,
        losses.state[..., WORST].max(0),
        [spectrum_of(tally) for tally in losses.tallies.sum(0)],
        losses.state[..., WORST].max(1),
    )


def _in_parts(start_min: float, length_min: float, longest_min: float) -> list[tuple[float, float]]:
    """The starts and lengths of equal parts of a stretch, as satellites are put on station for each."""
    count = math.ceil(length_min / longest_min - 1e-6)
    return [(start_min + n * length_min / count, length_min / count) for n in range(count)]
