"""The names, weights, heights, masks, horizons and required gaps of sites, from their columns."""

import json
import logging
import math
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.doubts import may_be_radians
from orbitune.files.tables.cells import (
    TOTAL,
    Cell,
    CellError,
    decimal_marks,
    is_blank,
    parse_number,
    plain,
    text_of,
)
from orbitune.files.tables.columns import is_bare_elevation, km_per_unit, minutes_per_unit
from orbitune.files.tables.headings import DEGREES, KM_PER_UNIT, Heading
from orbitune.files.tables.table_column import Column
from orbitune.files.tables.weights import parse_weights, without_percent
from orbitune.ground.sites import Sites
from orbitune.settings.horizon import Horizon, horizon_of

log = logging.getLogger(__name__)

_LOWEST_MASK_DEG = -10.0  # as for sensor.min_elevation_deg
_HEIGHT_RANGE_KM = (-12.0, 100.0)  # from the deepest sea floor to the edge of space
_LAND_RANGE_KM = (-0.45, 8.85)  # from the Dead Sea to Everest
# What data sets write for "unknown": a run of nines, or an end of the 16-bit integers.
_NO_HEIGHT = re.compile(r"(?:-9{3,}|9{4,})(?:\.9+)?|-?3276[78]|65535")
_UNKNOWN = ("na", "n/a", "#n/a", "nan", "null", "\\n", "none", "unknown", "-", "--", "?")
_WITH_UNIT = re.compile(r"(.*\d)\s?([A-Za-z]+)")
_DEGREE_UNIT = re.compile(r"\s*(?:[°º]|deg(?:rees)?)\s*$", re.IGNORECASE)
_LIST_OF_LISTS = re.compile(r"\[(?:[\s,]*\[[^\[\]]*\])+\s*\]")
_FORMULA_GUARD = re.compile(r"^'(?=\s*[=+\-@])")


class DecimalMarks(NamedTuple):
    """What is known of a file's decimal mark, apart from a column's own numbers."""

    given: str | None  # by the setting
    of_angles: set[str]
    usual: str | None  # in the format

    def of(self, column: Column) -> str | None:
        """A column's decimal mark: from the setting, its own numbers, the angles or the format, in turn."""
        if self.given:
            return self.given
        own = decimal_marks(column.cells)
        marks = own or self.of_angles
        if len(marks) == 1:
            return min(marks)
        # A comma in a number is never usual, so it is not taken on trust.
        return None if own or any("," in str(cell) for cell in column.cells) else self.usual


class SiteColumns(NamedTuple):
    """A site file's columns other than the position, each None if the file lacks it."""

    name: Column | None
    weight: Column | None
    mask: Column | None
    height: Column | None
    horizon: Column | None
    required_gap: Column | None

    def sites(self, lat_deg: Floats, lon_deg: Floats, marks: DecimalMarks) -> Sites:
        count, weight = len(lat_deg), self.weight and without_percent(self.weight)
        mask, horizon = self._mask_and_horizon()
        return Sites(
            names=site_names(self.name) if self.name else ("",) * count,
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            weight=parse_weights(weight, marks.of(weight)) if weight else np.ones(count),
            height_km=_heights_km(self.height, marks.of(self.height)) if self.height else np.zeros(count),
            min_elevation_deg=_masks_deg(mask) if mask else np.full(count, math.nan),
            horizons=_horizons(horizon) if horizon else (),
            required_gap_min=_gaps_min(gap, marks.of(gap)) if (gap := self.required_gap) else None,
        )

    def _mask_and_horizon(self) -> tuple[Column | None, Column | None]:
        """A lone column of masks may give some sites a number, and others pairs of azimuth:elevation."""
        if self.horizon or not self.mask or not any(map(_has_pairs, self.mask.cells)):
            return self.mask, self.horizon
        numbers = ["" if _has_pairs(cell) else cell for cell in self.mask.cells]
        pairs = [cell if _has_pairs(cell) else "" for cell in self.mask.cells]
        mask = None if all(map(is_blank, numbers)) else replace(self.mask, cells=numbers)
        return mask, replace(self.mask, cells=pairs)

    def facts(self) -> list[str]:
        """How they were read."""
        facts = [f"name from {self.name.heading!r}"] if self.name else []
        facts.append(f"weight from {self.weight.heading!r}" if self.weight else "equal weights")
        if self.height:
            unit = {1e-3: "metres", 1.0: "km"}.get(km_per_unit(self.height.heading), "feet")
            facts.append(f"height from {self.height.heading!r} ({unit})")
        mask, horizon = self._mask_and_horizon()
        if mask:
            facts.append(f"minimum elevation from {mask.heading!r} (degrees)")
        if horizon:
            facts.append(f"horizon from {horizon.heading!r} (azimuth:elevation in degrees)")
        if self.required_gap:
            unit = {60.0: "hours", 1440.0: "days", 1.0: "minutes"}.get(
                minutes_per_unit(self.required_gap.heading) or 1, "seconds"
            )
            facts.append(f"required gap from {self.required_gap.heading!r} ({unit})")
        return facts


def site_names(column: Column) -> tuple[str, ...]:
    names = tuple(_FORMULA_GUARD.sub("", text_of(cell)) for cell in column.cells)
    # Sums of coordinates can pass for a site, and one that weighs as much as all the others.
    if len(names) > 1 and TOTAL.fullmatch(names[-1]):
        raise InputError(
            f"{column.source}, {column.places[-1]}: {names[-1]!r} looks like a row of totals. "
            "Remove it, or rename it if it is a site."
        )
    return names


def _heights_km(column: Column, mark: str | None) -> Floats:
    scale, (low, high) = km_per_unit(column.heading), _HEIGHT_RANGE_KM

    def height_km(cell: Cell) -> float:
        number, unit = _without_unit(cell)
        if text_of(cell).casefold() in _UNKNOWN:
            return math.nan
        if _NO_HEIGHT.fullmatch(text_of(value := parse_number(number, mark))):
            return math.nan
        if not low <= (value := value * (unit or scale)) <= high:
            raise CellError(
                f"is {value:g} km, outside {low:g} to {high:g} km. Correct it or the unit in its heading."
            )
        return value

    heights = column.parse(height_km, blank=0.0)
    if (unknown := np.flatnonzero(np.isnan(heights))).size:
        column.warn(
            unknown[0],
            f"stands for no height, so 0 is used ({unknown.size:,} such). Correct it, or leave it blank.",
        )
        heights[unknown] = 0.0
    # A GIS point's third coordinate, z, is in metres by its format.
    has_unit = Heading.of(column.heading).units or column.heading == "z" or _without_unit(column.cells[0])[1]
    off_land = np.flatnonzero((heights < _LAND_RANGE_KM[0]) | (heights > _LAND_RANGE_KM[1]))
    if not has_unit and off_land.size:
        column.warn(
            off_land[0], "was read as metres, which no land reaches. Call the column height_m or height_ft."
        )
    elif (
        not has_unit
        and not is_bare_elevation(column.heading)
        and heights.max() < _LAND_RANGE_KM[1] * scale
        and (np.round(heights / scale, 6) % 1).any()
    ):
        column.warn(
            int(heights.argmax()), "was read as metres, but may be km. Call the column height_m or height_km."
        )
    elif (
        is_bare_elevation(column.heading)
        and not unknown.size
        and 0 <= heights.min() <= heights.max() <= 90 * scale
    ):
        log.warning(
            "%s: column %r was read as height in metres. Call it height_m to confirm that, or height_km, "
            "or min_elevation_deg if it is the lowest angle at which a site sees a satellite.",
            column.source,
            column.heading,
        )
    return heights


def _gaps_min(column: Column, mark: str | None) -> Floats:
    def gap_min(cell: Cell) -> float:
        match = _WITH_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
        own = minutes_per_unit(f"required gap {match[2]}") if match else None
        if (value := parse_number(match[1] if match and own else cell, mark)) < 0:
            raise CellError("is negative. Give the longest gap that the site can bear, or leave it blank.")
        return value * (own or minutes_per_unit(column.heading) or 1.0)

    return column.parse(gap_min, blank=math.nan)


def _without_unit(cell: Cell) -> tuple[Cell, float | None]:
    """A height such as "760 m" as its number and the kilometres in its unit."""
    match = _WITH_UNIT.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return (match[1], KM_PER_UNIT[match[2]]) if match and match[2] in KM_PER_UNIT else (cell, None)


def _has_pairs(cell: Cell) -> bool:
    return isinstance(cell, str) and (":" in cell or cell.lstrip().startswith("["))


def _horizons(column: Column) -> tuple[Horizon, ...]:
    horizons = []
    for row, cell in enumerate(column.cells):
        try:
            horizons.append(() if is_blank(cell) else horizon_of(_pairs(plain(text_of(cell)))))
        except ValueError as error:
            raise column.error(row, f"{error}.") from None
    return tuple(horizons) if any(horizons) else ()


def _pairs(text: str) -> Any:
    """A JSON file's list of pairs comes here as text."""
    if _LIST_OF_LISTS.fullmatch(text):
        with suppress(ValueError):
            return json.loads(text)
    return text


def _masks_deg(column: Column) -> Floats:
    masks = column.parse(_mask_deg, math.nan)
    given = masks[~np.isnan(masks)].tolist()
    if not Heading.of(column.heading).units & DEGREES and may_be_radians(given, math.pi / 2, decimals=1):
        column.warn(
            int(np.nanargmax(masks)),
            "was read as degrees, but may be radians. Give degrees under min_elevation_deg.",
        )
    return masks


def _mask_deg(cell: Cell) -> float:
    # As in any angle, a comma can only be the decimal mark.
    value = parse_number(
        cell if isinstance(cell, float) else _DEGREE_UNIT.sub("", cell).replace(",", "."), "."
    )
    if not _LOWEST_MASK_DEG <= value < 90:
        raise CellError(
            f"is not from {_LOWEST_MASK_DEG:g}° to below 90°. If it is a height, call it height_m."
        )
    return value
