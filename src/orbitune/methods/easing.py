"""Parting satellites that would pass too close, by the smallest move that does it.

At 550 km a tenth of a degree of phase is 12 km, so this seldom changes a design's metrics.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation.validation import Validation
from orbitune.metrics.approach import Approach
from orbitune.orbits.fleet_space import Space
from orbitune.problem.problem import DesignProblem

# The moves along the track and upwards, in multiples of the limit.
_LEADS: tuple[float, ...] = (0.5, 1.0, 1.5, 2.2, 3.2, 4.5, 6.5)
_RISES: tuple[float, ...] = (2.0, 4.0, 8.0)
_TRIED_SATELLITES = 6000  # over all tries of one design
_MOST_DESIGNS = 8  # that are tried, while none can be kept apart


def best_apart(
    validation: Validation, designs: Sequence[Floats], count: int, keep_regular: bool = False
) -> tuple[int, Floats]:
    """The best of the first `count` designs once each is eased: its index, and the eased design.

    If none of those can be kept apart, a few of the later ones are tried too.
    """
    first = validation.best(designs[:count], apart_first=False)
    if validation.is_apart(designs[first]):
        return first, designs[first]
    found: list[Floats] = []
    for design in designs[: max(count, _MOST_DESIGNS)]:
        is_beyond_help = validation.clearance(designs[first]).drifts or len(design) > _TRIED_SATELLITES / 16
        if len(found) >= count and (is_beyond_help or any(map(validation.is_apart, found))):
            break
        found.append(eased(validation, design, keep_regular))
    n = validation.best(found)
    return n, found[n]


def eased(validation: Validation, design: Floats, keep_regular: bool = False) -> Floats:
    """The design with its satellites apart, or as it is if no small move parts them.

    With `keep_regular`, only the step of phase from plane to plane and the fleet's height may change.
    """
    problem, moved = validation.problem, design
    tries = max(4, _TRIED_SATELLITES // max(problem.space.satellites, 30))
    while not validation.is_apart(moved):
        before, step = validation.clearance(moved), None
        assert before.approach
        for tried, is_alone in _moves(problem, moved, before.approach, before.drifts, keep_regular):
            if validation.is_apart(tried):
                return tried
            if (tries := tries - 1) < 0:
                return design
            # A move of one satellite that leaves only others too close is a step on the way.
            after = validation.clearance(tried).approach
            if step is None and is_alone and after and before.approach.satellites[0] not in after.satellites:
                step = tried
        if step is None:
            return design
        moved = step
    return moved


def eased_name(space: Space, name: str, before: Floats, after: Floats) -> str:
    """The name of a pattern once it has been eased."""
    old, new = (space.elements(np, each).mean_anomaly_rad[space.layout.firsts] for each in (before, after))
    step_deg = np.degrees(np.diff(new - old)[:1].sum())
    return name + f", its phase step eased by {step_deg:+.2f}°" * bool(abs(step_deg) > 1e-6)


def _moves(
    problem: DesignProblem, design: Floats, approach: Approach, drifts: bool, keep_regular: bool
) -> Iterator[tuple[Floats, bool]]:
    """Ever larger moves of the design, each with whether it moves only the satellite at fault."""
    space, limit_km = problem.space, problem.min_distance_km
    elements = space.elements(np, design)
    members = np.array(space.layout.groups)
    groups = [1.0 * (members == part.name) for part in space.parts if len(space.parts) > 1]
    if drifts:  # only another height parts them
        element, unit, sizes, ways = "semi_major_km", limit_km, _RISES, groups or [np.ones(space.satellites)]
    else:
        element, unit, sizes = "mean_anomaly_rad", limit_km / elements.semi_major_km.mean(), _LEADS
        names = [each.name or str(each.catalog_number) for each in problem.satellites(design)]
        is_at_fault = np.array(names) == approach.satellites[0]
        plane = space.layout.plane
        own = [1.0 * is_at_fault, 1.0 * (plane == plane[is_at_fault.argmax()])]
        ways = [] if keep_regular else own
        ways += [each * (plane - plane[each > 0].mean()) for each in groups] or [plane - plane.mean()]
        ways += groups or [np.ones(space.satellites)] * bool(problem.fleet)
    for size, way in product(np.outer(sizes, (1, -1)).flat, ways):
        tried = space.moved(design, element, change := size * unit * way)
        got = getattr(space.elements(np, tried), element) - getattr(elements, element)
        if np.abs(got).max() > 0.25 * np.abs(change).max() > 0:  # else the bounds do not allow it
            yield tried, np.count_nonzero(way) == 1
