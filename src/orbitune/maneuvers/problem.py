"""The problem of reconfiguring: a design problem whose time begins at the arrival."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.extensions import UserTerms
from orbitune.files.elements.tle import format_tle
from orbitune.maneuvers.flying import Flying
from orbitune.maneuvers.space import ManeuverSpace
from orbitune.orbits.elements import to_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.problem.build import layout_for, problem_for
from orbitune.problem.memory import check_memory
from orbitune.problem.objective import sensor_key
from orbitune.problem.problem import DesignProblem
from orbitune.settings.root import MAIN_OBJECTIVE, Settings


@dataclass(frozen=True, eq=False)
class ManeuverProblem(DesignProblem):
    """The problem of moving flying satellites. They are its design, and `initial` is doing nothing."""

    space: ManeuverSpace
    flying: Flying

    def satellites(self, theta: Floats) -> tuple[Satellite, ...]:
        """The element sets at the arrival, with the satellites' own names, numbers and drag terms."""
        orbits = to_satellites(self.space.elements(np, theta), self.start, self.space.layout)
        pairs = zip(orbits, self.flying.satellites, strict=True)
        return tuple(replace(new.named_as(old), bstar=old.bstar) for new, old in pairs)


def _in_orbit(settings: Settings) -> dict[str, Any]:
    """The changes that leave out the launches, which flying satellites are done with."""
    sections = ["launch", *(f"constellation.groups.{name}.launch" for name in settings.constellation.groups)]
    limits = ("require.deployment_days", "require.deployment_delta_v_m_s")
    return {key: {} for key in sections} | dict.fromkeys(limits)


def _known_as(satellite: Satellite) -> str:
    """A planned satellite may have no number, which is then 0."""
    return f"the number {satellite.catalog_number}" if satellite.catalog_number else satellite.name


def maneuver_problem(settings: Settings, terms: UserTerms | None = None) -> ManeuverProblem:
    """Reads the files, and refuses whatever is wrong. Beside a `design`, a fleet stays as it is."""
    if settings.method.name not in ("search", "gradient"):
        raise InputError(f"method: reconfigure descends the gradient, and cannot use {settings.method.name}.")
    flying = Flying.of(settings)
    for name, aim in ({MAIN_OBJECTIVE: settings} | settings.extra_objectives).items():
        if aim.sensor.planes and not settings.design:
            key = sensor_key(name)
            raise InputError(f"{key}.planes: needs the planes of a design. Give all satellites one sensor.")
    no_fleet = {} if settings.design else {"fleet.file": None, "fleet.select": None}
    afterwards = settings.replace(
        {"window.start": flying.arrival.isoformat(), **no_fleet, **_in_orbit(settings)}
    )
    layout = layout_for(settings, len(flying.satellites) + len(flying.failed_places))
    base = replace(problem_for(afterwards, layout.without(flying.failed_places), terms), settings=settings)
    base = replace(base, min_distance_km=settings.distance_or_default_km)
    own = set(map(_known_as, (*flying.satellites, *flying.failed)))
    if twice := [each for each in map(_known_as, base.fleet.satellites) if each in own]:
        raise InputError(
            f"fleet.file: has {twice[0]}, and so has the design. The design moves and the fleet stays, "
            "so a satellite can be in only one of them."
        )
    space = ManeuverSpace(flying, settings.maneuver)
    problem = ManeuverProblem(**vars(base), space=space, initial=np.zeros(space.size), flying=flying)
    format_tle(problem.satellites(problem.initial))  # an epoch that it cannot hold is refused before any work
    check_memory(problem)
    return problem
