"""The design space of a fleet's groups, and where in it a design starts."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.orbits import starts
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.fleet_space import JoinedSpace, Space
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.space import SHAPE, DesignSpace
from orbitune.problem.launches import check_launch, within_reach
from orbitune.problem.notices import warn_of_moved_starts
from orbitune.problem.problem import Problem
from orbitune.settings.groups import Group
from orbitune.settings.layout import WHOLE_FLEET


def space_of(problem: Problem, earlier: Sequence[Satellite]) -> tuple[Space, Floats]:
    """The space, and the coordinates of its start, which is the earlier design if there is one."""
    spaces, initial = {}, []
    for n, (name, group) in enumerate(problem.groups.items()):
        own = [earlier[each] for each in problem.layout.members(name) if earlier]
        try:
            spaces[name], theta = _of_group(problem, group, own, n)
        except InputError as error:  # a space knows only the keys of `constellation`
            key, _, cause = str(error).partition(": ")
            raise InputError(f"{key if '.groups.' in key else group.key(key)}: {cause}") from None
        initial.append(theta)
    return spaces.get(WHOLE_FLEET) or JoinedSpace(spaces), np.concatenate(initial)


def _of_group(
    problem: Problem, group: Group, earlier: Sequence[Satellite], n: int
) -> tuple[DesignSpace, Floats]:
    settings, constellation = problem.settings, within_reach(group)
    if earlier:
        values = starts.values_of(from_satellites(earlier, problem.start), midnight_raan_rad(problem.start))
    else:
        values = starts.start_values(constellation, (settings.seed + n) % 2**32, n / len(problem.groups))
    differing = [name for name in SHAPE if name in values and _differ(values[name])]
    must_last = settings.lifetime_days or len(settings.window.offsets_days) > 1 or group.launch.altitude_km
    constellation = constellation.with_owners(
        bool(must_last), differing if earlier and settings.lifetime_days else ()
    )
    space = DesignSpace(constellation, problem.start, values)
    check_launch(group, space.extremes())
    initial = space.encode(values)
    warn_of_moved_starts(space, values, initial, from_design=bool(earlier))
    return space, initial


def _differ(values: Floats) -> bool:
    """By more than an element set's rounding."""
    return bool(np.ptp(values) > 1e-5 * max(1.0, np.abs(values).max()))
