"""When each target is served in the first window, from the passes that the verified metrics rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.passes import passes_of_site
from orbitune.metrics import ephemerides
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem

_SHORTEST_SPAN_MIN = 180.0  # about two low orbits
_MOST_POSITIONS = 2_500_000  # a satellite at a minute
# The cost of finding a target's passes, in units of one satellite in view for one minute.
_COST_OF_PASS, _COST_OF_POSITION = 50.0, 0.08


@dataclass(frozen=True, eq=False)
class Access:
    """One target's access. Intervals are [n, 2], in order and apart, in minutes from the span's start."""

    intervals: Floats
    cost: float


class Service:
    """Access to every objective's targets, under all satellites, for `span_min` from the window's start."""

    def __init__(self, problem: Problem, design: Sequence[Satellite], span_min: float) -> None:
        self.problem, self.span_min, self.start_min = problem, span_min, problem.starts_min[0]
        steps, self._step_min = ephemerides.steps_in(span_min)
        minutes = ephemerides.padded_minutes(self.start_min, self._step_min, 0, steps)
        fleets = problem.fleets_in(design, self.start_min)
        self._views = list(ephemerides.pass_ephemerides(fleets, minutes, problem.objectives))

    @property
    def start(self) -> datetime:
        return self.problem.start + timedelta(minutes=self.start_min)

    @property
    def period(self) -> str:
        """The span in words."""
        window = "the first window" if len(self.problem.starts_min) > 1 else "the configured window"
        is_cut = self.span_min < self.problem.length_min
        return f"the first {self.span_min / 60:,g} h of {window}" if is_cut else window

    def access(self, objective: int, target: int) -> Access:
        aim, view = self.problem.objectives[objective], self._views[objective]
        rises, sets = passes_of_site(aim.table, target, view)[:2] * self._step_min
        cost = (sets - rises).sum() + _COST_OF_PASS * len(rises) + _COST_OF_POSITION * view.positions.size / 3
        return Access(served_intervals(rises, sets, aim.fold), float(cost))


def longest_span_min(problem: Problem) -> float:
    """The whole window, or as much of it as fits in memory with every satellite."""
    return cut_span_min(problem.length_min, _MOST_POSITIONS / len(problem.objectives[0].sensors))


def cut_span_min(wanted_min: float, affordable_min: float) -> float:
    """The span that is wanted, or else the whole hours that can be afforded."""
    if wanted_min <= affordable_min:
        return wanted_min
    return min(wanted_min, max(_SHORTEST_SPAN_MIN, affordable_min // 60 * 60))


def served_intervals(rises: Floats, sets: Floats, fold: int) -> Floats:
    """The intervals [n, 2] in which at least `fold` of the passes overlap."""
    # With both sorted, `fold` satellites are in view from rise i + fold - 1 until set i.
    begins = np.sort(rises)[fold - 1 :]
    ends = np.sort(sets)[: len(begins)]
    begins, ends = begins[ends > begins], ends[ends > begins]
    is_apart = np.ones(len(begins) + 1, bool)
    is_apart[1:-1] = begins[1:] > ends[:-1]
    return np.column_stack([begins[is_apart[:-1]], ends[is_apart[1:]]])
