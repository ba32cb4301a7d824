"""The optional files of a run: access intervals, and CZML for Cesium.

A result as files in a folder, and back.

What a run's folder hands on to a run that takes it as `design`.
"""

import csv
import logging
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.io.czml import format_czml
from orbitune.io.fleet import read_sets
from orbitune.io.omm import format_omm_json, format_omm_xml
from orbitune.io.output import as_written, write_csv, write_text
from orbitune.io.schema import Options
from orbitune.io.tle import format_tle, numbered
from orbitune.maneuvers.space import naming_any
from orbitune.metrics import ephemerides
from orbitune.metrics.ephemerides import passes
from orbitune.orbits import frames
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.fleets import DESIGN_FILE, DESIGN_OMM, chosen_satellites, design_file
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.result import Result, Table
from orbitune.runs.folder import RESULT_FILE, SETTINGS_FILE, read_json
from orbitune.settings.base import dotted
from orbitune.settings.migrations import FORMAT_VERSION, from_stored
from orbitune.settings.objectives import FleetSettings

DESIGN_FILES = (DESIGN_FILE, DESIGN_OMM, "elements.csv")
_BURN_COLUMNS = ("satellite", "catalog_number", "time_utc", "delta_v_m_s", "direction")
_TEXT_COLUMNS = ("name", "epoch", "group")
_WHOLE_COLUMNS = ("catalog_number", "plane", "step", "evaluations", "stage")


def write_tables(folder: Path, result: Result) -> None:
    """Write all of a result but `result.json`, which comes last and so says that the others are whole."""
    if result.satellites:
        write_text(folder / DESIGN_FILE, format_tle(result.satellites))
        write_text(folder / DESIGN_OMM, format_omm_json(result.satellites))
        write_text(folder / "design.omm.xml", format_omm_xml(result.satellites))
    tables = {"elements": result.elements, "history": result.history, "targets": result.targets}
    if result.elements and result.satellites:
        numbers = [satellite.catalog_number for satellite in numbered(result.satellites)]
        tables["elements"] = result.elements | {"catalog_number": numbers}
    tables |= {"eclipses": result.eclipses, "budgets": result.budgets}
    tables |= {f"targets-{name}": extra.targets for name, extra in result.extra_objectives.items()}
    for name, table in tables.items():
        if table:
            write_csv(folder / f"{name}.csv", list(table), zip(*table.values(), strict=True))
    if result.maneuvers or any(each.moves for each in result.deployments):
        write_csv(folder / "maneuvers.csv", _BURN_COLUMNS, _burn_rows(result))
    if released := "".join(each.release_tle for each in result.deployments):
        write_text(folder / "release.tle", released)


def _burn_rows(result: Result) -> list[tuple[Any, ...]]:
    exported = {satellite.name: satellite.catalog_number for satellite in numbered(result.satellites)}
    rows = []
    for move in result.moves:
        number = move.catalog_number or exported.get(move.satellite, 0)
        for burn in move.burns:
            time = f"{burn.time:%Y-%m-%dT%H:%M:%SZ}"
            rows.append((move.satellite, number, time, burn.delta_v_m_s, burn.direction))
    return sorted(rows, key=lambda row: row[2])


def write_summary(folder: Path, result: Result) -> None:
    write_text(folder / RESULT_FILE, result.model_dump_json(indent=2, exclude_none=True) + "\n")


def read_result(folder: Path) -> dict[str, Any]:
    """The keys of `result.json`, brought up to the present format."""
    stored = read_json(folder / RESULT_FILE, FORMAT_VERSION)
    if isinstance(stored.get("config"), dict):
        stored["config"] = from_stored(stored["config"], stored["format_version"])
    return stored


def load_result(folder: Path | str) -> Result:
    """Read the result in a run's folder, with its satellites and tables.

    Its `config` gives the settings that mean now what the run's did. It names no code that could be loaded.

    Raises:
        InputError: if the folder holds no result, a damaged one, or one from a newer release.
    """
    folder = Path(folder)
    try:
        result = Result(**read_result(folder))
    except ValidationError as error:
        raise InputError(
            f"{folder / RESULT_FILE}: is not a run's result ({error.errors()[0]['loc'][0]})."
        ) from None
    stored: dict[str, object] = {
        name: read_table(folder / f"{name}.csv")
        for name in ("elements", "history", "targets", "eclipses", "budgets")
    }
    design = design_file(folder)
    stored["satellites"] = tuple(read_sets(design, Options()).satellites) if design else ()
    stored["extra_objectives"] = {
        name: extra.model_copy(update={"targets": read_table(folder / f"targets-{name}.csv")})
        for name, extra in result.extra_objectives.items()
    }
    return result.model_copy(update=stored)


def read_table(path: Path) -> Table:
    """One that a run wrote, or an empty one if it wrote none."""
    if not path.exists():
        return {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return {name: _column(name, cells) for name, *cells in zip(*csv.reader(file), strict=True)}
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: is no longer as the run wrote it ({error}).") from None


def _column(name: str, cells: list[str]) -> object:
    if name in _TEXT_COLUMNS:
        return [as_written(cell) for cell in cells]
    return np.array([cell or "nan" for cell in cells], int if name in _WHOLE_COLUMNS else float)


def as_afterwards(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """A run's settings, with the fleet that a sizing chose, or as they stand once its burns are flown.

    Time then begins at the arrival, the failed satellites are gone, the budget is spent, and a fleet that
    was moved has become the design.
    """
    job, maneuver = read_json(folder / SETTINGS_FILE, FORMAT_VERSION).get("job"), dict(stored["maneuver"])
    if maneuver["max_height_change_km"] is None:  # so much fuel is spent only on request
        maneuver["max_height_change_km"] = 0.0
    if job == "evaluate" and maneuver["failed"]:  # its design lacks them, but its fleet's file does not
        fleet = chosen_satellites(FleetSettings(**stored["fleet"]))
        maneuver["failed"] = naming_any(maneuver["failed"], fleet) or None
    stored = stored | {"maneuver": maneuver}
    if not (folder / RESULT_FILE).is_file():
        return stored
    if job == "size":
        found = dotted(read_result(folder))
        split = {key: found.get(f"sizing.chosen.{key}") for key in ("planes", "per_plane")}
        orbits = stored["constellation"] | split | {"plane_sizes": None, "phasing": None}
        return stored | {"constellation": orbits} if all(split.values()) else stored
    if stored["maneuver"]["delta_v_m_s"] is None:
        return stored
    plan = load_result(folder).maneuvers
    if plan is None:
        return stored
    return stored | {
        "window": stored["window"] | {"start": plan.arrival.isoformat()},
        "maneuver": stored["maneuver"] | {"failed": None, "delta_v_m_s": None},
        "fleet": stored["fleet"] if stored["design"] else {},
    }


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
