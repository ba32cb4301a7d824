"""Tables of Keplerian elements, as people type a planned fleet and as a run's `elements.csv` is.

The elements are taken as SGP4 mean elements in the TEME frame, as those of a design are. Each row is
translated to the keys of an OMM, whose checks then apply.
"""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import ElementColumn, element_column
from orbitune.files.elements.element_set import excerpt
from orbitune.files.elements.omm import satellite_of
from orbitune.files.elements.omm_record import KEYS, Record
from orbitune.files.tables.cells import CellError, decimal_marks, parse_number
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import mean_motion_rad_min, semi_major_km
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY, Satellite

# Where several columns give one element, the first of these is used.
_SIZES = ("MEAN_MOTION", "semi-major axis", "altitude", "perigee", "period")
_NODES = ("RA_OF_ASC_NODE", "local time of the node")
_PHASES = ("MEAN_ANOMALY", "true anomaly", "argument of latitude")
_NEEDED = {
    "semi_major_axis_km or altitude_km": _SIZES,
    "inclination_deg": ("INCLINATION",),
    "raan_deg": _NODES,
    "mean_anomaly_deg or true_anomaly_deg": _PHASES,
}
_SIZES_AGREE = 0.005  # allows for another Earth radius, and a period in whole minutes
_NEARLY_CIRCULAR = 0.01
_NOT_AN_ELEMENT = re.compile(r"plane|slot|id\b|number|index|mass|shell|sat|^#?$|^n[or]\b", re.IGNORECASE)
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?")

PlacedRow = tuple[str, list[str]]


@lru_cache(maxsize=64)
def is_keplerian(header: tuple[str, ...]) -> bool:
    """Whether the headings are those of elements, but not all that an OMM has."""
    keys = {"_".join(text.upper().split()) for text in header}
    if {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= keys and not keys & {"TRUE_ANOMALY"}:
        return False
    quantities = {column.quantity for text in header if (column := element_column(text))}
    return sum(bool(quantities & {*choices}) for choices in _NEEDED.values()) >= 2 and len(quantities) >= 3


def parse_keplerian(
    header: PlacedRow, rows: Sequence[PlacedRow], default_epoch: datetime
) -> tuple[list[Satellite], list[str], list[str]]:
    """The satellites, facts about how they were read, and the headings that were ignored."""
    where, headings = header
    columns = _columns(headings, where)
    ignored = [i for i in range(len(headings)) if i not in {index for index, _ in columns.values()}]
    assumed = _assumed(columns, default_epoch)
    for i in ignored if {"ECCENTRICITY", "ARG_OF_PERICENTER", "EPOCH"} - columns.keys() else ():
        if not _NOT_AN_ELEMENT.search(headings[i]) and all(
            re.match(r"\s*[-+]?[.,]?\d", r[i]) for _, r in rows
        ):
            raise InputError(
                f"{where}: column {excerpt(headings[i])} is not understood, and the table lacks one of "
                "epoch, eccentricity and arg_perigee_deg. Rename it, remove it, or add those columns."
            )
    marks = decimal_marks(cells[i] for _, cells in rows for i, column in columns.values() if column.scale)
    mark = min(marks) if len(marks) == 1 else None
    satellites = [_Row(place, cells, columns, mark).satellite(default_epoch) for place, cells in rows]
    spare = _spare(columns)
    used = ", ".join(column.label for quantity, (_, column) in columns.items() if quantity not in spare)
    facts = ["Keplerian elements, taken as SGP4 mean elements in TEME", used, *assumed]
    return satellites, facts, [headings[i] for i in sorted([*ignored, *(columns[q][0] for q in spare)])]


def _columns(headings: list[str], where: str) -> dict[str, tuple[int, ElementColumn]]:
    columns: dict[str, tuple[int, ElementColumn]] = {}
    for index, text in enumerate(headings):
        if column := element_column(text):
            if column.quantity in columns and column.quantity != "OBJECT_NAME":
                raise InputError(
                    f"{where}: columns {excerpt(columns[column.quantity][1].heading)} and {excerpt(text)} "
                    "give the same element. Keep one."
                )
            if column.quantity not in columns or "name" in text.lower():
                columns[column.quantity] = index, column
    for wanted, choices in _NEEDED.items():
        if not columns.keys() & {*choices}:
            raise InputError(f"{where}: a table of Keplerian elements needs a column {wanted}. Add one.")
    if ("perigee" in columns) != ("apogee" in columns) and not (
        "perigee" in columns and "ECCENTRICITY" in columns
    ):
        raise InputError(f"{where}: give perigee_km and apogee_km together, or neither.")
    return columns


def _spare(columns: dict[str, tuple[int, ElementColumn]]) -> set[str]:
    """Further columns for the node or the phase. Those for the size are checked against each other."""
    return {q for choices in (_NODES, _PHASES) for q in [q for q in choices if q in columns][1:]}


def _assumed(columns: dict[str, tuple[int, ElementColumn]], epoch: datetime) -> list[str]:
    defaults = {
        "EPOCH": f"no epoch, so {epoch:%Y-%m-%d %H:%M} UTC",
        "ECCENTRICITY": "" if "apogee" in columns else "no eccentricity, so circular",
        "ARG_OF_PERICENTER": "no argument of perigee, so 0",
        "BSTAR": "no drag",
    }
    return [text for quantity, text in defaults.items() if text and quantity not in columns]


class _Row:
    """One satellite's values, in km, degrees, minutes and hours of local time."""

    def __init__(
        self, place: str, cells: list[str], columns: dict[str, tuple[int, ElementColumn]], mark: str | None
    ) -> None:
        self.place, self.record, self.values = place, Record(place), dict[str, float]()
        for quantity, (index, column) in columns.items():
            if column.scale:
                self.values[quantity] = self._number(cells[index].strip(), column, mark)
            elif quantity in KEYS:
                self.record.add(quantity, cells[index])

    def satellite(self, default_epoch: datetime) -> Satellite:
        values, record = self.values, self.record
        if "EPOCH" not in record.values:
            record.add("EPOCH", default_epoch.isoformat())
        e = self._eccentricity()
        if "ARG_OF_PERICENTER" not in values and e > _NEARLY_CIRCULAR:
            raise InputError(f"{self.place}: an eccentric orbit needs a column arg_perigee_deg. Add one.")
        perigee_deg = values.get("ARG_OF_PERICENTER", 0.0)
        elements = {
            "MEAN_MOTION": self._mean_motion_rev_day(e),
            "ECCENTRICITY": e,
            "INCLINATION": values["INCLINATION"],
            "RA_OF_ASC_NODE": self._raan_deg(record.epoch()),
            "ARG_OF_PERICENTER": perigee_deg,
            "MEAN_ANOMALY": self._mean_anomaly_deg(e, perigee_deg),
        }
        for key, value in elements.items():
            record.add(key, repr(float(value)))
        return satellite_of(record)

    def _number(self, cell: str, column: ElementColumn, mark: str | None) -> float:
        if column.quantity == "local time of the node" and (clock := _CLOCK.fullmatch(cell)):
            return sum(int(part or 0) / 60**place for place, part in enumerate(clock.groups()))
        text = column.without_unit(cell)
        if not column.is_length:  # only a length reaches the thousands
            text, mark = text.replace(",", "."), "."
        elif mark is None and "," not in text:
            mark = "."
        try:
            return parse_number(text, mark) * column.scale + column.offset
        except CellError:
            raise InputError(
                f"{self.place}: {column.heading} is {excerpt(cell)}, not a number in the column's unit. "
                f"{'Write it without thousands separators' if ',' in cell else 'Correct it'}."
            ) from None

    def _eccentricity(self) -> float:
        values = self.values
        apsides = (values["perigee"], values["apogee"]) if "apogee" in values else None
        if apsides and not 0 < apsides[0] <= apsides[1]:
            raise InputError(f"{self.place}: the apogee is below the perigee. Correct them.")
        implied = (apsides[1] - apsides[0]) / sum(apsides) if apsides else 0.0
        e = values.get("ECCENTRICITY", implied)
        if not 0 <= e < 1:
            raise InputError(f"{self.place}: the eccentricity is {e:g}, not from 0 to below 1. Correct it.")
        if apsides and abs(e - implied) > _SIZES_AGREE:
            raise InputError(
                f"{self.place}: the eccentricity is {e:g}, but perigee and apogee give {implied:.4g}. "
                "Keep one of the two."
            )
        return e

    def _mean_motion_rev_day(self, e: float) -> float:
        sizes = {name: self._semi_major_km(name, e) for name in _SIZES if name in self.values}
        (first, size_km), *others = sizes.items()
        if size_km * (1 - e) <= EARTH_RADIUS_KM:
            raise InputError(
                f"{self.place}: the {first.lower().replace('_', ' ')} puts the perigee inside the Earth. "
                "Check its unit; a height above the ground goes in altitude_km."
            )
        for name, other_km in others:
            if abs(other_km / size_km - 1) > _SIZES_AGREE:
                raise InputError(
                    f"{self.place}: the {first} and the {name} give semi-major axes of {size_km:,.0f} and "
                    f"{other_km:,.0f} km. Correct or remove one."
                )
        if first == "MEAN_MOTION":
            return self.values[first]
        # A run's elements.csv has more digits in its period than in its semi-major axis.
        size_km = sizes["period"] if abs(sizes.get("period", 0.0) - size_km) < 1e-4 else size_km
        return round(mean_motion_rad_min(size_km) / RAD_MIN_PER_REV_DAY, 8)

    def _semi_major_km(self, name: str, e: float) -> float:
        value = self.values[name]
        if not 1e-9 < value < 1e12:
            return 0.0
        if name in ("MEAN_MOTION", "period"):
            return semi_major_km(
                (value if name == "MEAN_MOTION" else MINUTES_PER_DAY / value) * RAD_MIN_PER_REV_DAY
            )
        if name == "perigee":
            return (value + self.values["apogee"]) / 2 if "apogee" in self.values else value / (1 - e)
        return value

    def _raan_deg(self, epoch: datetime) -> float:
        if "RA_OF_ASC_NODE" in self.values:
            return self.values["RA_OF_ASC_NODE"]
        return (math.degrees(midnight_raan_rad(epoch)) + 15.0 * self.values["local time of the node"]) % 360

    def _mean_anomaly_deg(self, e: float, perigee_deg: float) -> float:
        name = next(name for name in _PHASES if name in self.values)
        if name == "MEAN_ANOMALY" or abs(self.values[name]) > 360:  # left for the check of its range
            return self.values[name]
        half = math.radians(self.values[name] - (perigee_deg if name == "argument of latitude" else 0)) / 2
        eccentric = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
        return math.degrees(eccentric - e * math.sin(eccentric)) % 360
