"""A result as files in a folder, and back."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.files.elements.element_set import numbered
from orbitune.files.elements.fleet import read_sets
from orbitune.files.elements.omm import format_omm_json, format_omm_xml
from orbitune.files.elements.tle import format_tle
from orbitune.files.tables.csv_out import as_written, write_csv
from orbitune.files.tables.schema import Options
from orbitune.problem.fleets import DESIGN_FILE, DESIGN_OMM, design_file
from orbitune.result import FORMAT_VERSION, Result, Table
from orbitune.runs.folder import RESULT_FILE, read_json
from orbitune.settings.stored import from_stored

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
