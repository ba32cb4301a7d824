"""Refusing rules of access that no satellite could meet, or that cannot be worked out."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.kernels.access import SITE_COLUMNS, Sensor
from orbitune.kernels.horizon import NO_HORIZON_RAD
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.normals import LONGEST_STEP_MIN
from orbitune.orbits.satellite import Satellite
from orbitune.problem.objective import Objective, sensor_key
from orbitune.problem.problem import Problem
from orbitune.settings.constellation import ConstellationSettings

log = logging.getLogger(__name__)

_SLACK_KM = 30.0  # by which a satellite may fly below its mean perigee


def check_access(problem: Problem, design: Sequence[Satellite] | None) -> None:
    """Check that the sampling and the orbits suit the rules. `design` is None if still to be chosen."""
    for group in problem.groups.values():
        if design is None and group.name and group.sensor.max_range_km:
            lowest_km = _lowest_allowed_km(group.constellation)
            _check_range(group.key("sensor"), group.sensor.max_range_km, problem.objectives[0], lowest_km)
    for objective in problem.objectives:
        key = sensor_key(objective.name)
        if (per_range := np.min(Sensor(*objective.sensors.T).per_max_range)) or objective.has_blind_zones:
            lowest_km = _lowest_km(problem, design)
            _check_range(key, EARTH_RADIUS_KM / per_range if per_range else math.inf, objective, lowest_km)
        if not objective.has_blind_zones:
            continue
        if objective.needs_motion and problem.length_min / (problem.samples - 1) > LONGEST_STEP_MIN:
            rule = "incidence_deg" if objective.needs_normals else "min_duration_s"
            if np.any(Sensor(*objective.sensors.T).side):
                rule = "look_side"
            raise InputError(
                f"window.samples: {key}.{rule} needs a sample every {LONGEST_STEP_MIN:g} min to tell the "
                f"direction of flight. Set at least {math.ceil(problem.length_min / LONGEST_STEP_MIN) + 1}."
            )
        _check_bands(key, objective, lowest_km - _SLACK_KM)
        _warn_of_idle_horizons(key, objective)


def _check_range(key: str, range_km: float, objective: Objective, lowest_km: float) -> None:
    """The altitude is above the equator, or above the highest site if that is further from the centre."""
    ground_km = EARTH_RADIUS_KM * max(1.0, np.linalg.norm(objective.table[:, :3], axis=1).max())
    if lowest_km - ground_km > range_km:
        raise InputError(
            f"{key}.max_range_km: {range_km:,.0f} km is less than the lowest altitude, "
            f"{lowest_km - ground_km:,.0f} km, so no satellite can serve a target. Raise it, or fly lower."
        )


def _lowest_km(problem: Problem, design: Sequence[Satellite] | None) -> float:
    """The least distance from the Earth's centre of any mean orbit that may be flown."""
    radii = [_lowest_allowed_km(each.constellation) for each in problem.groups.values() if design is None]
    if known := (*(design or ()), *problem.fleet.satellites):
        elements = from_satellites(known, problem.start)
        radii.append(float(np.min(elements.semi_major_km * (1 - elements.eccentricity))))
    return min(radii)


def _lowest_allowed_km(constellation: ConstellationSettings) -> float:
    spans = {name: np.ravel(span) for name, span in constellation.spans().items() if span != "start"}
    if "perigee_km" in spans:
        return EARTH_RADIUS_KM + float(spans["perigee_km"][0])
    if "altitude_km" in spans and "eccentricity" in spans:
        return float((EARTH_RADIUS_KM + spans["altitude_km"][0]) * (1 - spans["eccentricity"][-1]))
    return EARTH_RADIUS_KM + 100.0


def _horizons_rad(table: Floats) -> Floats:
    """[sites, knots]: the elevations of each site's horizon."""
    knots = (table.shape[1] - SITE_COLUMNS) // 2
    return table[:, -knots:] if knots else np.full((len(table), 1), NO_HORIZON_RAD)


def _check_bands(key: str, objective: Objective, lowest_km: float) -> None:
    table, radius = objective.table, np.linalg.norm(objective.table[:, :3], axis=1).max()
    horizons = _horizons_rad(table).min(1)
    for row in np.unique(objective.sensors, axis=0):
        sensor = Sensor(*row)
        mask = np.maximum(table[:, 6] + table[:, 8] * sensor.mask_rad, horizons).min()
        remedy = f"the lowest elevation that counts is {math.degrees(mask):g}°. Lower the band or the mask."
        if sensor.min_incidence_rad and math.pi / 2 - sensor.min_incidence_rad <= mask + 1e-12:
            raise InputError(
                f"{key}.incidence_deg: the band is empty. It needs an elevation of at most "
                f"{90 - math.degrees(sensor.min_incidence_rad):g}°, and {remedy}"
            )
        widest = math.cos(max(mask, 0.0)) * radius * EARTH_RADIUS_KM / lowest_km
        if sensor.sin_inner >= widest:
            raise InputError(
                f"{key}.min_off_nadir_deg: the band is empty. No satellite is low enough to see a target "
                f"more than {math.degrees(math.asin(widest)):.1f}° off nadir, as {remedy}"
            )


def _warn_of_idle_horizons(key: str, objective: Objective) -> None:
    table, mask_rad = objective.table, np.min(Sensor(*objective.sensors.T).mask_rad)
    highest = _horizons_rad(table).max(1)
    is_idle = (highest > NO_HORIZON_RAD) & (highest <= table[:, 6] + table[:, 8] * mask_rad)
    if is_idle.any():
        log.warning(
            "The horizon has no effect at %d of %d sites, as it never rises above their minimum elevation. "
            "Lower %s.min_elevation_deg, or their own, to let it decide.",
            *(is_idle.sum(), len(table), key),
        )
