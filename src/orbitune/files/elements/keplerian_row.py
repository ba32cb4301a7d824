"""One row of a table of Keplerian elements, translated to the keys of an OMM, whose checks then apply."""

import math
import re
from contextlib import suppress
from datetime import datetime

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import COUNTS, PHASES, SIZES, ElementColumn
from orbitune.files.elements.element_set import excerpt
from orbitune.files.elements.omm import satellite_of
from orbitune.files.elements.omm_record import Record
from orbitune.files.elements.shells import walker_values
from orbitune.files.tables.cells import CellError, parse_number
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import mean_motion_rad_min, semi_major_km
from orbitune.orbits.frames import midnight_raan_rad, sidereal_rad
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY, Satellite
from orbitune.settings.limits import MIN_PERIGEE_KM

_SIZES_AGREE = 0.005  # allows for another Earth radius, and a period in whole minutes
_NEARLY_CIRCULAR = 0.01
# The lowest orbit comes out beyond the first if its metres are read as km, or its seconds as minutes.
_FAR_KM, _MOON_KM = 100_000.0, 384_400.0
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?")

Columns = dict[int, ElementColumn]  # by place in the row


class Row:
    """One satellite's values, in km, degrees, minutes and hours of local time."""

    def __init__(self, place: str, cells: list[str], columns: Columns, mark: str | None) -> None:
        self.place, self.record, self.values = place, Record(place), dict[str, float]()
        self.columns: dict[str, ElementColumn] = {}  # that gave each value
        for index, column in columns.items():
            cell = cells[index].strip()
            if column.quantity == "pattern":
                self._add(walker_values(cell, column.heading, place), column)
            elif column.scale:
                self._add({column.quantity: self._number(cell, column, mark)}, column)
            else:
                self.record.add(column.quantity, cell)
                self.record.headings[column.quantity] = column.heading
        if "EPOCH" in self.record.values and not self.record.text("EPOCH"):
            raise self.record.error("EPOCH", "not a time. Fill it in, or remove the row")
        if "INCLINATION" not in self.values:
            raise InputError(f"{place}: the inclination is not given. Add a column inclination_deg.")

    def _add(self, values: dict[str, float], column: ElementColumn) -> None:
        for quantity, value in values.items():
            other = self.columns.setdefault(quantity, column)
            if self.values.setdefault(quantity, value) != value:
                raise InputError(
                    f"{self.place}: {other.heading!r} and {column.heading!r} disagree. Correct or remove one."
                )
            if quantity in COUNTS and (value < 1 or value % 1):
                raise InputError(
                    f"{self.place}: {column.heading} gives {value:g} {quantity}, not a whole number from 1. "
                    "Correct it, or remove the row."
                )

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
        text, unit = column.split(cell)
        if column.quantity in COUNTS and mark is None:
            with suppress(CellError):  # 1,584 is a count only if the comma separates thousands
                whole = {value for each in ".," if not (value := parse_number(text, each)) % 1}
                if len(whole) == 1:
                    return whole.pop()
        if not column.is_length and column.quantity not in (*COUNTS, "period"):  # never in the thousands
            text, mark = text.replace(",", "."), "."
        elif mark is None and "," not in text:
            mark = "."
        try:
            return parse_number(text, mark) * column.units[unit] + column.offset
        except CellError:
            raise InputError(
                f"{self.place}: {column.heading} is {excerpt(cell)}, not a number in the column's unit. "
                f"{'Leave out thousands separators' if ',' in cell else 'Correct it, or remove the row'}."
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
        sizes = {name: self._semi_major_km(name, e) for name in SIZES if name in self.values}
        (first, size_km), *others = sizes.items()
        self._check_size(self.columns[first], size_km * (1 - e), size_km * (1 + e))
        for name, other_km in others:
            if abs(other_km / size_km - 1) > _SIZES_AGREE:
                raise InputError(
                    f"{self.place}: {self.columns[first].label} and {self.columns[name].label} give "
                    f"semi-major axes of {size_km:,.0f} and {other_km:,.0f} km. Correct a value or a unit."
                )
        if first == "MEAN_MOTION":
            return self.values[first]
        # A run's elements.csv has more digits in its period than in its semi-major axis.
        size_km = sizes["period"] if abs(sizes.get("period", 0.0) - size_km) < 1e-4 else size_km
        return round(mean_motion_rad_min(size_km) / RAD_MIN_PER_REV_DAY, 8)

    def _check_size(self, column: ElementColumn, perigee_km: float, apogee_km: float) -> None:
        """A unit in the heading vouches for any orbit between the ground and the Moon."""
        said = f"{self.place}: {column.label} puts"
        if perigee_km <= EARTH_RADIUS_KM + (MIN_PERIGEE_KM if column.is_assumed else 1.0):
            raise InputError(
                f"{said} the perigee inside the Earth or its air. Check it, and put its unit in the heading; "
                "a height above the ground goes in altitude_km."
            )
        if perigee_km > _MOON_KM or (column.is_assumed and (perigee_km > _FAR_KM or apogee_km > _MOON_KM)):
            likely = {"period": "s", "MEAN_MOTION": "rad/min"}.get(column.quantity, "m")
            raise InputError(
                f"{said} the satellite up to {apogee_km:,.0f} km from the Earth. Put the right unit in the "
                f"heading, such as ({likely})."
            )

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
        if (hours := self.values.get("local time of the node")) is not None:
            column = self.columns["local time of the node"]
            if not 0 <= hours - column.offset <= 24:
                raise InputError(
                    f"{self.place}: {column.heading} is not from 0 to 24 h. Write it as 10:30 or 10.5."
                )
            return (math.degrees(midnight_raan_rad(epoch)) + 15.0 * hours) % 360
        if "node from Greenwich" in self.values:
            return (math.degrees(sidereal_rad(epoch, 0.0)) + self.values["node from Greenwich"]) % 360
        return 0.0

    def _mean_anomaly_deg(self, e: float, perigee_deg: float) -> float:
        name = next((name for name in PHASES if name in self.values), None)
        if name is None:
            return 0.0
        if name == "MEAN_ANOMALY" or abs(self.values[name]) > 360:  # left for the check of its range
            return self.values[name]
        half = math.radians(self.values[name] - (perigee_deg if name == "argument of latitude" else 0)) / 2
        eccentric = 2 * math.atan2(math.sqrt(1 - e) * math.sin(half), math.sqrt(1 + e) * math.cos(half))
        return math.degrees(eccentric - e * math.sin(eccentric)) % 360
