"""Every pass of every satellite over every target."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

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
    steps, step_min = ephemerides.steps_in(problem.length_min)
    fleets = Fleet(design, problem.start), problem.fleet
    with progress.bar("Listing passes", sum(map(len, fleets))) as show:
        for some, fleet in ephemerides.few_at_a_time(fleets, steps):
            for start_min in problem.starts_min:
                view = ephemerides.in_one_span([fleet], objective, (start_min, step_min, steps), some)
                for target in range(len(objective)):
                    for rises, sets, n in passes_of_site(objective.table, target, view).T.tolist():
                        edges_min = start_min + rises * step_min, start_min + sets * step_min
                        yield Pass(target, fleet.satellites[int(n)], *edges_min)
            show(some.start + len(fleet))
