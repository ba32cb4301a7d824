"""Refusing a problem that would not fit in memory, before any work is done on it.

Refusing rules of access that no satellite could meet, or that cannot be worked out.

What the metrics beyond coverage and revisit need of a problem.
"""

import logging
import math
import resource
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.kernels.access import NO_HORIZON_RAD, SITE_COLUMNS, Sensor
from orbitune.kernels.elevation import NODES
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Satellite, from_satellites
from orbitune.orbits.frames import LONGEST_STEP_MIN
from orbitune.problem.objective import Objective, sensor_key
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.settings.constellation import ConstellationSettings
from orbitune.settings.objectives import further_terms_by_metric
from orbitune.settings.root import Settings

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


_MOST_PAIRS = 20_000_000  # of a target and a satellite, for each of which `one_lost` follows a gap
_ELEVATION_ALONE = {"least_elevation": "the least elevation", "pdop": "PDOP"}


def terms_behind(metrics: Iterable[str]) -> dict[str, float]:
    """A weight of 1 for each of our further terms that a descent follows, to limit or trade these metrics."""
    terms = map(further_terms_by_metric().get, metrics)
    return dict.fromkeys(filter(None, terms), 1.0)


def check_further_metrics(settings: Settings, objective: Objective, asked: dict[str, float]) -> None:
    """Refuse a metric that makes no sense for the main objective. `asked` has their weights."""
    satellites = len(objective.sensors)
    for name, words in _ELEVATION_ALONE.items():
        if name in asked and (gate := other_gate(settings, objective)):
            raise InputError(f"{gate}: {words} takes account of one elevation mask alone. Leave that out.")
    if asked.get("pdop") and satellites < 4:
        raise InputError(f"objective: a position fix needs four satellites, not {satellites}.")
    own = objective.sites.required_gap_min
    is_blank = objective.weight > 0 if own is None else (objective.weight > 0) & np.isnan(own)
    if "required_gap" in asked and settings.objective.required_gap_min is None and is_blank.any():
        raise InputError(
            f"objective.required_gap_min: is needed, as {is_blank.sum():,} of the {len(objective):,} targets "
            "have no required gap of their own. Set it, or give each site one in a column required_gap_min."
        )
    if "one_lost" in asked and satellites * len(objective) > _MOST_PAIRS:
        raise InputError(
            f"targets: one_lost takes up to {_MOST_PAIRS:,} targets times satellites. Give fewer."
        )
    if asked.get("least_elevation") and (settings.window.samples or NODES) < NODES:
        raise InputError(f"window.samples: the least elevation needs at least {NODES}.")


def longest_required_gap(settings: Settings, objective: Objective) -> tuple[str, float]:
    """The longest gap that any target requires, after the key that gives it."""
    usual_min, own = settings.objective.required_gap_min or 0.0, objective.sites.required_gap_min
    longest_min = (
        usual_min if own is None else float(np.nan_to_num(own, nan=usual_min)[objective.weight > 0].max())
    )
    return "objective.required_gap_min" if longest_min == usual_min else "required_gap_min", longest_min


def other_gate(settings: Settings, objective: Objective) -> str | None:
    """The key of a limit on access that is not an elevation mask."""
    return settings.other_gate or ("targets.file" if objective.has_blind_zones else None)  # for its horizons


_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# Peak use, rounded up from measurements.
_BYTES_A_POSITION = 400
_BYTES_A_FIXED_POSITION = 120
_BYTES_A_DENSE_PAIR = 170
_SEARCH_FACTOR = 2.5  # a large search has two designs side by side, on grids of up to a quarter more samples


def check_memory(problem: DesignProblem) -> None:
    designed, fixed, samples = problem.space.satellites, len(problem.fleet), problem.samples
    moving = designed * (_SEARCH_FACTOR if problem.settings.method.name == "search" else 1)
    needed = (
        len(problem.starts_min) * samples * (_BYTES_A_POSITION * moving + _BYTES_A_FIXED_POSITION * fixed)
    )
    sizes = f"{designed + fixed:,} satellites at {samples:,} times"
    key, remedy = "window.samples", "Lower it, window.hours or the number of satellites."
    available, limit = min(_memory_limits())
    if problem.settings.objective.backend == "dense" and needed <= available:
        targets = max(map(len, problem.objectives))
        needed += _BYTES_A_DENSE_PAIR * (designed + fixed) * samples * targets
        sizes += f" and {targets:,} targets"
        key, remedy = "objective.backend", "The dense back end holds every pair at once; use auto."
    if needed > available:
        raise InputError(
            f"{key}: {sizes} need about {needed / 1e9:,.1f} GB of memory, and {limit} "
            f"{max(available, 0) / 1e9:.1f} GB. {remedy}"
        )


def _memory_limits() -> Iterator[tuple[int, str]]:
    """The bytes that each limit allows, with the words that name it."""
    yield psutil.virtual_memory().total, "this machine has"
    for path in _control_group_files():
        with suppress(OSError, ValueError):  # there may be no such file, or it may say "max"
            yield int(path.read_text()), "its container or job allows"
    used = psutil.Process().memory_info()
    for kind, flag, used_bytes in (
        (resource.RLIMIT_AS, "-v", used.vms),
        (resource.RLIMIT_DATA, "-d", getattr(used, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - used_bytes, f"`ulimit {flag}` leaves"


def _control_group_files() -> Iterator[Path]:
    """Where Linux keeps the memory limits of this process's control group and of those above it."""
    listing = Path("/proc/self/cgroup")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            if not controllers:
                yield _CONTROL_GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):  # version 1
                yield _CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"
