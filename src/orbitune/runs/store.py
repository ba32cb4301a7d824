"""A result as files in a folder, and back.

`_tables` and `_exports` pair each file's name with its contents. They are both what is written and the list
of the files that a run may overwrite or delete, so the two cannot differ.
"""

import csv
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from orbitune.arrays import Rows
from orbitune.errors import InputError
from orbitune.io.element_sets import format_omm_json, format_omm_xml, format_tle, with_catalog_numbers
from orbitune.io.fleet import read_fleet_file
from orbitune.io.output import format_czml, read_record, unescape_cell, write_csv, write_text
from orbitune.metrics import ephemerides
from orbitune.metrics.registry import BUDGET_TERMS, requested_terms
from orbitune.orbits import frames
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.fleets import DESIGN_FILE, DESIGN_OMM, design_file, read_fixed_fleet, select_satellites
from orbitune.problem.problem import Problem
from orbitune.records import Table
from orbitune.report import report_files
from orbitune.result import Result
from orbitune.runs.folder import RESULT_FILE, RESULT_TABLES, SETTINGS_FILE, stored_record
from orbitune.settings import migrations
from orbitune.settings.base import dotted
from orbitune.settings.constellation import with_counts
from orbitune.settings.objectives import FleetSettings
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_TEXT_COLUMNS = ("name", "epoch", "group", "region")
_COUNT_COLUMNS = ("step", "evaluations", "stage")
_INTEGER_COLUMNS = ("catalog_number", "plane", *_COUNT_COLUMNS)
_CZML_STEP_MIN = 3.0
_CZML_POSITIONS = 2_000_000  # about 70 MB, which a browser can still load


def result_files(job: str, settings: Settings) -> list[str]:
    """Return the names of the files that a result may have, apart from `result.json`."""
    names = [*_tables(job, settings), *_exports(settings)]
    return [*names, *report_files(settings)] if settings.report else names


def write_tables(folder: Path, result: Result) -> None:
    for name, contents_of in _tables(result.job, Settings(**result.config)).items():
        if not (contents := contents_of(result)):
            continue
        if isinstance(contents, str):
            write_text(folder / name, contents)
        else:
            write_csv(folder / name, list(contents), zip(*contents.values(), strict=True))


def write_exports(folder: Path, problem: Problem, design: Sequence[Satellite]) -> None:
    """Write the optional files that the settings ask for, which are computed anew from the design."""
    for name, write in _exports(problem.settings).items():
        write(folder / name, problem, design)


def write_summary(folder: Path, result: Result) -> None:
    """Write `result.json`. It comes last, and so says that the other files are whole."""
    write_text(folder / RESULT_FILE, result.model_dump_json(indent=2, exclude_none=True) + "\n")


def _tables(job: str, settings: Settings) -> dict[str, Callable[[Result], Any]]:
    """Return a function for each file, which gives its text or its table. An empty one is not written."""
    tables: dict[str, Callable[[Result], Any]] = {
        DESIGN_FILE: lambda result: result.satellites and format_tle(result.satellites),
        DESIGN_OMM: lambda result: result.satellites and format_omm_json(result.satellites),
        "design.omm.xml": lambda result: result.satellites and format_omm_xml(result.satellites),
        "elements.csv": _exported_elements,
        "targets.csv": attrgetter("targets"),
    }
    for name in settings.extra_objectives:
        tables[f"targets-{name}.csv"] = partial(_extra_targets, name)
    if job != "evaluate":
        tables["history.csv"] = attrgetter("history")
    if job == "reconfigure" or settings.has_launch:
        tables["maneuvers.csv"] = _burn_table
        tables["release.tle"] = lambda result: "".join(plan.release_tle for plan in result.deployments)
    terms = requested_terms(settings)
    if "eclipse" in terms:
        tables["eclipses.csv"] = attrgetter("eclipses")
    if any(name in BUDGET_TERMS for name in terms):
        tables["budgets.csv"] = attrgetter("budgets")
    return tables


def _exports(settings: Settings) -> dict[str, Callable[[Path, Problem, Sequence[Satellite]], None]]:
    exports: dict[str, Callable[[Path, Problem, Sequence[Satellite]], None]] = {}
    if settings.access_intervals:
        exports["access.csv"] = partial(_write_access, 0)
        for n, name in enumerate(settings.extra_objectives, 1):
            exports[f"access-{name}.csv"] = partial(_write_access, n)
    if settings.czml:
        exports["design.czml"] = _write_czml
    return exports


def _exported_elements(result: Result) -> Table:
    """A satellite without a catalog number gets the one that it has in `design.tle`."""
    if not result.elements:
        return {}
    numbers = [satellite.catalog_number for satellite in with_catalog_numbers(result.satellites)]
    return result.elements | {"catalog_number": numbers}


def _extra_targets(objective: str, result: Result) -> Table:
    return result.extra_objectives[objective].targets if result.extra_objectives else {}


def _burn_table(result: Result) -> Table:
    if not (result.maneuvers or result.moves):
        return {}
    numbered = with_catalog_numbers(result.satellites)
    exported = {satellite.name: satellite.catalog_number for satellite in numbered}
    burns = [(move, burn) for move in result.moves for burn in move.burns]
    burns.sort(key=lambda pair: pair[1].time)
    return {
        "satellite": [move.satellite for move, _ in burns],
        "catalog_number": [move.catalog_number or exported.get(move.satellite, 0) for move, _ in burns],
        "time_utc": [f"{burn.time:%Y-%m-%dT%H:%M:%SZ}" for _, burn in burns],
        "delta_v_m_s": [burn.delta_v_m_s for _, burn in burns],
        "direction": [burn.direction for _, burn in burns],
    }


def history_table(rows: Rows) -> Table:
    """Return a method's rows as columns. The usual columns are all there, with NaN where a row lacks one."""
    if not rows:
        return {}
    names = ["seconds", "loss"]
    for kind in ("soft", "sampled", "verified"):
        names += [f"{kind}_coverage_pct", f"{kind}_mean_max_revisit_min"]
    names += [name for row in rows for name in row if name not in _COUNT_COLUMNS]
    counts = {name: np.array([row[name] for row in rows], int) for name in _COUNT_COLUMNS}
    return counts | {name: np.array([row.get(name, np.nan) for row in rows]) for name in dict.fromkeys(names)}


def _write_access(objective: int, path: Path, problem: Problem, design: Sequence[Satellite]) -> None:
    sites = problem.objectives[objective].sites

    def utc(minutes: float) -> str:
        moment = problem.start + timedelta(minutes=minutes)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    def rows() -> Iterator[list[object]]:
        for access in ephemerides.passes(problem, design, problem.objectives[objective]):
            n, satellite = access.target, access.satellite
            target = [n + 1, sites.names[n], sites.lat_deg[n], sites.lon_deg[n]]
            duration_s = round(60 * (access.end_min - access.start_min), 3)
            interval = [utc(access.start_min), utc(access.end_min), duration_s]
            yield [*target, satellite.name, satellite.catalog_number, *interval]

    header = ["target", "name", "lat_deg", "lon_deg", "satellite", "catalog_number"]
    write_csv(path, [*header, "start_utc", "end_utc", "duration_s"], rows())


def _write_czml(path: Path, problem: Problem, design: Sequence[Satellite]) -> None:
    """Write the first window for Cesium, or as much of it as a browser can load."""
    names = [satellite.name for satellite in (*design, *problem.fleet.satellites)]
    length_min = min(problem.length_min, _CZML_POSITIONS / len(names) * _CZML_STEP_MIN)
    if length_min < problem.length_min:
        log.warning(
            "design.czml holds only the first %.1f hours, to stay small enough to load.", length_min / 60
        )
    elapsed_min = np.linspace(0, length_min, max(12, math.ceil(length_min / _CZML_STEP_MIN) + 1))
    minutes = problem.starts_min[0] + elapsed_min
    teme_km = ephemerides.teme_km([Fleet(design, problem.start), problem.fleet], minutes)
    earth_fixed_km = frames.earth_fixed(teme_km, frames.sidereal_rad(problem.start, minutes))
    start = problem.start + timedelta(minutes=minutes[0])
    write_text(path, format_czml(names, start, elapsed_min, earth_fixed_km, problem.objectives[0].sites))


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
        key = error.errors()[0]["loc"][0]
        raise InputError(f"{folder / RESULT_FILE}: is not a run's result ({key}).") from None
    fields: dict[str, object] = {name: read_table(folder / f"{name}.csv") for name in RESULT_TABLES}
    if design := design_file(folder):
        fields["satellites"] = tuple(read_fleet_file(design).satellites)
    fields["extra_objectives"] = {
        name: objective.model_copy(update={"targets": read_table(folder / f"targets-{name}.csv")})
        for name, objective in result.extra_objectives.items()
    }
    return result.model_copy(update=fields)


def read_result(folder: Path) -> dict[str, Any]:
    """Return the keys of `result.json`, with its settings in the present format."""
    return migrations.upgrade_result(read_record(folder / RESULT_FILE))


def read_table(path: Path) -> Table:
    """Read a table that a run wrote. It is empty if the run wrote none."""
    if not path.exists():
        return {}
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            return {name: _column(name, cells) for name, *cells in zip(*csv.reader(file), strict=True)}
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: is no longer as the run wrote it ({error}).") from None


def _column(name: str, cells: list[str]) -> object:
    if name in _TEXT_COLUMNS:
        return [unescape_cell(cell) for cell in cells]
    return np.array([cell or "nan" for cell in cells], int if name in _INTEGER_COLUMNS else float)


def settings_of_design(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """Return a run's stored settings as they apply to its design, for a run that takes it as `design`.

    After a sizing, they have the counts that it chose. After a reconfiguration, time begins at the arrival,
    the failed satellites are gone, the delta-v budget is spent, and a moved fleet has become the design.
    """
    job = read_record(folder / SETTINGS_FILE).get("job")
    maneuver = dict(settings["maneuver"])
    settings = settings | {"maneuver": maneuver}
    if maneuver["max_height_change_km"] is None:  # so much propellant is spent only on request
        maneuver["max_height_change_km"] = 0.0
    if job == "evaluate" and maneuver["failed"]:  # its design lacks them, but its fleet's file does not
        fleet = read_fixed_fleet(FleetSettings(**settings["fleet"]))
        maneuver["failed"] = names_among(maneuver["failed"], fleet) or None
    designs = folder.absolute().parent
    if designs.name == "designs" and (study := stored_record(designs.parent)) and study["job"] == "size":
        settings["window"] = study["settings"]["window"]  # its searches are measured in only a few windows
    if not (folder / RESULT_FILE).is_file():
        return settings
    if job == "size":
        splits = dotted(migrations.upgrade_sizing(read_result(folder).get("sizing", {}))).get("chosen.splits")
        settings["constellation"] = with_counts(settings["constellation"], splits or ())
    elif maneuver["delta_v_m_s"] is not None and (plan := load_result(folder).maneuvers):
        maneuver.update(failed=None, delta_v_m_s=None)
        settings["window"] = settings["window"] | {"start": plan.arrival.isoformat()}
        if not settings["design"]:
            settings["fleet"] = {}
    return settings


def names_among(names: Sequence[str], satellites: Sequence[Satellite]) -> tuple[str, ...]:
    """Return those of the names and catalog numbers that one of these satellites has."""
    matched = []
    for name in names:
        with suppress(InputError):
            select_satellites("maneuver.failed", [name], satellites)
            matched.append(name)
    return tuple(matched)
