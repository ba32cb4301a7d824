"""Writing files whole or not at all: Orbitune's own JSON, CSV for spreadsheets, and CZML for Cesium."""

import csv
import errno
import json
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.settings.migrations import FORMAT_VERSION

if TYPE_CHECKING:
    from orbitune.sites import Sites

_SAVE_EVERY_S = 2.0  # about the most work that a kill may lose
_WORK_PER_SAVE = 20  # a large state is saved less often, so that saving takes at most 1/20 of the time

COMMENT_MARKS = ("#", "//", "%", ";", "!", "--", "/*", "*")  # what a reader of tables takes for a comment
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # what a spreadsheet takes for a formula
# `torch.save` reports a full disk as a RuntimeError with one of these.
_TORCH_SAVE_FAILURE = re.compile(r"inline_container\.cc|PytorchStreamWriter|cannot be opened")

MAX_CZML_SITES = 300  # those with the largest weights are shown
MAX_SHOWN_PATHS = 200  # in a larger fleet, paths and labels would hide the globe, so they start switched off
_SATELLITE_RGB = (86, 180, 233)
_SITE_RGB = (230, 159, 0)

State = TypeVar("State", bound=BaseModel)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, and move it to `path` if the block succeeds, so that no reader sees half a file.

    Raises:
        OSError: naming `path`, where the system's own error names no file or only the scratch file.
    """
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write {path}: {error.strerror or error}") from error
    except RuntimeError as error:
        if not _TORCH_SAVE_FAILURE.search(str(error)):
            raise
        raise OSError(errno.EIO, f"Cannot write {path}: {str(error).splitlines()[0]}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def write_record(path: Path, fields: Mapping[str, Any], indent: int | None = 2) -> None:
    """Write a JSON object for Orbitune to read again, which states the present `format_version`."""
    write_text(path, json.dumps({"format_version": FORMAT_VERSION, **fields}, indent=indent) + "\n")


def read_record(path: Path, if_damaged: str = "") -> dict[str, Any]:
    """Read a JSON object of the present format or an older one. `if_damaged` replaces the usual refusal."""
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        format_version = record["format_version"]
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Is that a run folder?") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        format_version = None
    if not isinstance(format_version, int):
        raise InputError(if_damaged or f"{path}: is damaged, or was not written by Orbitune.")
    check_format(path, format_version)
    return record


def check_format(path: Path, format_version: int) -> None:
    """Refuse a file that a newer release has written."""
    if format_version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {format_version}. Upgrade Orbitune to read it.")


class StateFile(Generic[State]):
    """The file in which a piece of work keeps its state, so that a stopped run can go on from there.

    Args:
        folder: where the file lies, usually a run's `checkpoints`. With None, nothing is read or written.
        name: the file's name.
        model: the pydantic model of the state. Its fields are the keys of the file.
    """

    def __init__(self, folder: Path | None, name: str, model: type[State]) -> None:
        self.path = folder / name if folder else None
        self._model = model
        self._due = time.monotonic() + _SAVE_EVERY_S

    def read(self) -> State | None:
        """Return the saved state, or None if there is none. A damaged or newer file is refused."""
        if self.path is None or not self.path.exists():
            return None
        if_damaged = f"resume: {self.path} is damaged. Delete it to start that work again."
        try:
            return self._model.model_validate(read_record(self.path, if_damaged))
        except ValidationError:
            raise InputError(if_damaged) from None

    def write(self, state: State) -> None:
        if self.path is None:
            return
        began = time.monotonic()
        write_record(self.path, state.model_dump(mode="json"), indent=None)
        ended = time.monotonic()
        self._due = ended + max(_SAVE_EVERY_S, _WORK_PER_SAVE * (ended - began))

    @property
    def is_due(self) -> bool:
        """Whether it is time to write again, for work whose state changes too often to save each change."""
        return self.path is not None and time.monotonic() > self._due


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table that is safe to open in a spreadsheet. Read it back with the encoding "utf-8-sig"."""
    # Without the byte-order mark, Excel reads accents in the local code page.
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_csv_cell, header))
        writer.writerows(map(_csv_cell, row) for row in rows)


def _csv_cell(value: object) -> str:
    if isinstance(value, np.floating) and not isinstance(value, float):
        value = float(str(value))  # widening a float32 directly would show digits that it never had
    if isinstance(value, float) and not math.isinf(value):
        return "" if math.isnan(value) else f"{value:z.10g}"
    if isinstance(value, (int, np.integer)):
        return str(value)
    text = "" if value is None else str(value)
    return f"'{text}" if _needs_escape(text) else text


def _needs_escape(text: str) -> bool:
    """Whether a cell would be taken for a formula or a comment. A spreadsheet may trim spaces first."""
    return text.lstrip(" \n").startswith(_FORMULA_STARTS + COMMENT_MARKS)


def unescape_cell(cell: str) -> str:
    """Remove the apostrophe that `write_csv` put before a cell's text, if there is one."""
    return cell[1:] if cell.startswith("'") and _needs_escape(cell[1:]) else cell


def format_czml(
    names: Sequence[str], start: datetime, minutes: Floats, ecef_km: Floats, sites: "Sites | None"
) -> str:
    """Return CZML for Earth-fixed positions `ecef_km` [satellites, times, 3] at `minutes` after `start`.

    A satellite disappears at its first position that is not finite. Only sites with names are shown.
    Users' text goes only into `name` and a label's `text`, which Cesium shows as they are. It never goes
    into `description`, which is HTML, nor into an `id`, where equal names would merge two objects.
    """
    start = start.astimezone(UTC)
    seconds = np.round(np.asarray(minutes, float) * 60.0, 3)

    def timestamp(offset_s: float) -> str:
        return (start + timedelta(seconds=float(offset_s))).isoformat().replace("+00:00", "Z")

    clock = {
        "interval": f"{timestamp(seconds[0])}/{timestamp(seconds[-1])}",
        "currentTime": timestamp(seconds[0]),
        "multiplier": 60,
        "range": "LOOP_STOP",
        "step": "SYSTEM_CLOCK_MULTIPLIER",
    }
    packets = [{"id": "document", "name": "Orbitune", "version": "1.0", "clock": clock}]

    shows_paths = len(names) <= MAX_SHOWN_PATHS
    trail = {"solidColor": {"color": {"rgba": [*_SATELLITE_RGB, 140]}}}
    for index, (name, positions_km) in enumerate(zip(names, ecef_km, strict=True)):
        is_in_orbit = np.logical_and.accumulate(np.isfinite(positions_km).all(axis=1))
        if not is_in_orbit.any():
            continue
        positions_m = np.round(np.asarray(positions_km[is_in_orbit], float) * 1000.0)
        packet = _czml_marker(f"satellite/{index}", name, _SATELLITE_RGB, pixels=6)
        packet["label"]["show"] = shows_paths
        packet["path"] = {"show": shows_paths, "leadTime": 0, "trailTime": 1800, "material": trail}
        packet["availability"] = f"{timestamp(seconds[0])}/{timestamp(seconds[is_in_orbit][-1])}"
        packet["position"] = {
            "referenceFrame": "FIXED",
            "epoch": timestamp(0.0),
            "interpolationAlgorithm": "LAGRANGE",
            "interpolationDegree": 5,
            "cartesian": np.column_stack([seconds[is_in_orbit], positions_m]).ravel().tolist(),
        }
        packets.append(packet)

    if sites is not None:
        named = np.flatnonzero([bool(name) for name in sites.names])
        heaviest = named[np.argsort(-sites.weight[named], kind="stable")[:MAX_CZML_SITES]]
        for index in sorted(heaviest.tolist()):
            position = (sites.lon_deg[index], sites.lat_deg[index], sites.height_km[index] * 1000.0)
            packet = _czml_marker(f"site/{index}", sites.names[index], _SITE_RGB, pixels=5)
            packet["position"] = {"cartographicDegrees": [float(value) for value in position]}
            packets.append(packet)
    lines = (json.dumps(packet, separators=(",", ":"), allow_nan=False) for packet in packets)
    return "[\n" + ",\n".join(lines) + "\n]\n"


def _czml_marker(packet_id: str, name: str, rgb: tuple[int, int, int], pixels: int) -> dict[str, Any]:
    """Return the packet of a dot with its name beside it."""
    color = {"rgba": [*rgb, 255]}
    label = {
        "text": name,
        "font": "12px sans-serif",
        "fillColor": color,
        "horizontalOrigin": "LEFT",
        "pixelOffset": {"cartesian2": [8, 0]},
    }
    return {"id": packet_id, "name": name, "point": {"pixelSize": pixels, "color": color}, "label": label}
