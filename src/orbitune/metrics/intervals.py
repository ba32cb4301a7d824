"""Every pass of every satellite over every target."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.kernels.passes import passes_of_site
from orbitune.metrics import ephemerides
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem


class Pass(NamedTuple):
    target: int
    satellite: Satellite
    start_min: float
    end_min: float


def passes(problem: Problem, design: Sequence[Satellite], objective: Objective) -> Iterator[Pass]:
    """Passes cut to the windows, whatever the fold. A few satellites are done at a time, to bound memory."""
    satellites = (*design, *problem.fleet.satellites)
    ends_min = np.concatenate([Fleet(design, problem.start).ends_min, problem.fleet.ends_min])
    steps, step_min = ephemerides.steps_in(problem.length_min)
    size = max(1, ephemerides.POSITIONS_IN_SPAN // steps)
    with progress.bar("Listing passes", len(satellites)) as show:
        for first in range(0, len(satellites), size):
            some = slice(first, first + size)
            fleet = Fleet(satellites[some], problem.start, ends_min[some])
            for start_min in problem.starts_min:
                minutes = ephemerides.padded_minutes(start_min, step_min, 0, steps)
                (view,) = ephemerides.pass_ephemerides(
                    [fleet], minutes, [replace(objective, sensors=objective.sensors[some])]
                )
                for target in range(len(objective)):
                    for rises, sets, n in passes_of_site(objective.table, target, view).T.tolist():
                        yield Pass(
                            target,
                            fleet.satellites[int(n)],
                            start_min + rises * step_min,
                            start_min + sets * step_min,
                        )
            show(first + len(fleet))
