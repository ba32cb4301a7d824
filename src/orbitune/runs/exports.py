"""The optional files of a run: access intervals, and CZML for Cesium."""

import logging
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np

from orbitune.files.atomic import write_text
from orbitune.files.elements.czml import format_czml
from orbitune.files.tables.csv_out import write_csv
from orbitune.metrics import ephemerides
from orbitune.metrics.intervals import passes
from orbitune.orbits import frames
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem

log = logging.getLogger(__name__)

_ACCESS_COLUMNS = (
    *("target", "name", "lat_deg", "lon_deg"),
    *("satellite", "catalog_number", "start_utc", "end_utc", "duration_s"),
)
_CZML_STEP_MIN = 3.0
_CZML_POSITIONS = 2_000_000  # about 70 MB


def write_exports(folder: Path, problem: Problem, design: Sequence[Satellite]) -> None:
    if problem.settings.access_intervals:
        for n, objective in enumerate(problem.objectives):
            rows = _access_rows(problem, design, objective)
            write_csv(folder / (f"access-{objective.name}.csv" if n else "access.csv"), _ACCESS_COLUMNS, rows)
    if problem.settings.czml:
        write_text(folder / "design.czml", _czml(problem, design))


def _access_rows(
    problem: Problem, design: Sequence[Satellite], objective: Objective
) -> Iterator[list[object]]:
    sites = objective.sites
    for each in passes(problem, design, objective):
        n, ends = (
            each.target,
            (problem.start + timedelta(minutes=at) for at in (each.start_min, each.end_min)),
        )
        yield [
            *(n + 1, sites.names[n], sites.lat_deg[n], sites.lon_deg[n]),
            *(each.satellite.name, each.satellite.catalog_number),
            *(end.isoformat(timespec="milliseconds").replace("+00:00", "Z") for end in ends),
            round(60 * (each.end_min - each.start_min), 3),
        ]


def _czml(problem: Problem, design: Sequence[Satellite]) -> str:
    """The first window, or as much of it as a browser can load."""
    names = [satellite.name for satellite in (*design, *problem.fleet.satellites)]
    length_min = min(problem.length_min, _CZML_POSITIONS / len(names) * _CZML_STEP_MIN)
    if length_min < problem.length_min:
        log.warning(
            "design.czml holds only the first %.1f hours, to stay small enough to load.", length_min / 60
        )
    since = np.linspace(0, length_min, max(12, math.ceil(length_min / _CZML_STEP_MIN) + 1))
    minutes = problem.starts_min[0] + since
    teme_km = ephemerides.teme_km([Fleet(design, problem.start), problem.fleet], minutes)
    ecef_km = frames.earth_fixed(teme_km, frames.sidereal_rad(problem.start, minutes))
    return format_czml(
        names, problem.start + timedelta(minutes=minutes[0]), since, ecef_km, problem.objectives[0].sites
    )
