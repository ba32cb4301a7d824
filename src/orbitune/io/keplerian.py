"""Satellites from a table of OMM records or of Keplerian elements, whose rows may be Walker shells.

The elements are taken as SGP4 mean elements in the TEME frame, as those of a design are. An element may be
given in several ways, such as a size by altitude or by period. The first is used, and the others must agree.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from sgp4.alpha5 import from_alpha5

from orbitune.arrays import Floats
from orbitune.io import cells, element_sets, shells
from orbitune.io.cells import DEGREES, KILOMETERS, MINUTES, MISSING, Cell, CellError, units
from orbitune.io.schema import (
    WHICH_ROWS,
    Column,
    Columns,
    FileOptions,
    Quantity,
    UnreadRule,
    any_value,
    every_value,
    may_be_radians,
    other_than,
    quantities_in,
)
from orbitune.io.shells import COUNTS, NODES, PHASES, Shell
from orbitune.io.table import Table, TableKind
from orbitune.io.text import counted, listing
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Satellite, mean_motion_rad_min, semi_major_km
from orbitune.orbits.frames import midnight_raan_rad, sidereal_rad
from orbitune.settings import base

_MOON_KM = 384_400.0
_FAR_KM = 100_000.0  # the lowest orbit lies beyond this if its meters are read as km, or seconds as minutes
_SIZE_TOLERANCE = 0.005  # relative; allows for another Earth radius, and a period in whole minutes
# The radii of low, navigation and geostationary orbits. Few satellites fly at such altitudes.
_USUAL_RADII_KM = ((6500.0, 8000.0), (25_400.0, 29_700.0), (42_000.0, 42_400.0))

_REV_DAY = units(
    ("revperday revday revsday revsperday revperd", 1.0),
    ("radpermin radmin", MINUTES_PER_DAY / math.tau),
    ("radpers rads", 86400 / math.tau),
)
_PERIGEE = "peri(?:gee|apsis|cent(?:er|re))?"
_APOGEE = "apo(?:gee|apsis|cent(?:er|re))"
_HEIGHT = "(?:alt|altitude|height)"
_NODE = "(?:asc(?:ending)?)?node"
_NODE_LONGITUDE = f"(?:lan|lon(?:g|gitude)?{_NODE}|{_NODE}lon(?:g|gitude)?)"


def _parse_angle(text: str) -> float:
    degrees, hemisphere = cells.parse_angle(text)
    if hemisphere:
        raise CellError("has a hemisphere. Write it with a sign.")
    return degrees


def _parse_alpha5(text: str) -> float:
    if not re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):
        raise CellError("is not a whole number. Correct it, or leave it empty.")
    return from_alpha5(text)


def _local_time(name: str, direction: str, other_headings: str = "") -> Quantity:
    """Its heading has the abbreviation, or says that it is a local time and at which node."""
    words = f"(?:mean|local|solar|time|m?ls?t|node|equator(?:ial)?|crossing|at|{direction}|{name.lower()})+"
    return Quantity(
        name,
        f"(?=.*(?:local|solar|crossing|ls?t))(?=.*(?:{direction})){words}{other_headings}",
        units(("h hr hrs hour hours", 1.0)),
        low=0,
        high=24,
        extra_words="hh|mm|ss|hhmm",
        notation=cells.parse_clock,
        advice="Write it as 10:30.",
    )


_angle = partial(Quantity, units=DEGREES, low=-360, high=360, extra_words="ω|ν", notation=_parse_angle)
_length = partial(Quantity, units=KILOMETERS, low=10, high=2 * _MOON_KM)
_code = partial(Quantity, low=0, default=0, is_whole=True)

# What SGP4 takes for granted, with the values that say so. CelesTrak's JSON and CSV leave these out.
_SGP4_CONTEXT = {
    Quantity("theory", "meanelementtheory"): ("SGP4", "SGPSGP4", "SDP4", "SGP4SDP4", "TLE"),
    Quantity("center", "cent(?:er|re)(?:name)?|centralbody"): ("EARTH",),
    Quantity("frame", "(?:ref|reference|coord|coordinate)(?:frame|system)|frame"): ("TEME", "TEMEOFDATE"),
    Quantity("time system", "time(?:system|scale)"): ("UTC", "UTCG"),
}
_OMM_SCHEMA = (
    Quantity("name", "(?:object|sat|satellite|spacecraft)?name"),
    Quantity("designator", "objectid|cospar(?:id)?|(?:international)?designator"),
    _code(
        "catalog number",
        "norad(?:cat)?(?:id|number)?|catalog(?:ue)?(?:number|no|id)",
        high=element_sets.MAX_OMM_NUMBER,
        notation=_parse_alpha5,
    ),
    Quantity("epoch", "(?:orbit)?epoch(?:utcg?|iso|date|time)*", extra_words="utcg?|iso|8601"),
    Quantity("time zone", "(?:epoch)?(?:timezone|tz|(?:utc|gmt|tz|timezone)offset)(?:h|hours)?"),
    Quantity("decay date", "decay(?:date|epoch)?|(?:reentry|deorbit)date"),
    *_SGP4_CONTEXT,
    _code("ephemeris type", "ephemeristype", high=9),
    Quantity("term of SGP4-XP", "bterm|agom"),
    Quantity("BSTAR", "bstar", units(("1perer 1perearthradii", 1.0)), *element_sets.BSTAR_RANGE, default=0.0),
    Quantity("first derivative", "meanmotiondot", {"revperday2": 1.0}, low=-999, high=999, default=0.0),
    Quantity("second derivative", "meanmotionddot", {"revperday3": 1.0}, low=-999, high=999, default=0.0),
    Quantity("mean motion", "meanmotionn?", _REV_DAY, *element_sets.MEAN_MOTION_RANGE),
    # A cell may state the unit [n/a], whose words are n, per and a.
    Quantity("eccentricity", "e|ecc|eccen|eccentricitye?", {"": 1.0, "npera": 1.0}, low=0, high=0.9999999),
    _angle("inclination", "i|(?:orbit)?inc(?:l|lination)?(?:angle)?i?", low=0, high=180, extra_words=""),
    _angle("RAAN", f"raan0?|(?:ra|rightascension)?{_NODE}(?:raan)?|rightascension"),
    _angle("argument of perigee", f"w|aop|argp|arg(?:ument)?(?:{_PERIGEE}|per)|{_PERIGEE}arg(?:ument)?"),
    _angle("mean anomaly", "m0?|ma|meananom(?:aly)?"),
)
_LABEL = Quantity(
    "name",
    "(?:sat|satel+ite?|spacecraft|object|sv)(?:id|no|number)?|vehicle(?:id|name)|label|id|prn|callsign|nom",
)
_SCHEMA = (
    *_OMM_SCHEMA,
    _LABEL,
    Quantity("epoch", "(?:date|time|datetime|utcg?)(?:utcg?|iso|time)?"),
    _length("semi-major axis", "a|sma|semimajor(?:axis)?a?"),
    _length("altitude", f"(?:mean|orbit|shell)?(?:{_HEIGHT}h?|h)"),
    _length("perigee", f"hp|{_HEIGHT}?{_PERIGEE}{_HEIGHT}?"),
    _length("apogee", f"ha|{_HEIGHT}?{_APOGEE}{_HEIGHT}?"),
    _length("perigee radius", f"rp|radius{_PERIGEE}|{_PERIGEE}radius"),
    _length("apogee radius", f"radius{_APOGEE}|{_APOGEE}radius"),
    Quantity("period", "(?:orbit)?periodt?", MINUTES, low=80, high=2e6),
    _local_time("LTAN", "asc(?:ending)?|an(?<!mean)", "|nodelocaltime"),
    _local_time("LTDN", "desc(?:ending)?|dn"),
    _angle("node longitude from Greenwich", f"{_NODE_LONGITUDE}(?:from)?greenwich"),
    _angle("longitude of the node", _NODE_LONGITUDE),
    _angle("true anomaly", "nu|ta|trueanom(?:aly)?"),
    _angle("argument of latitude", "u|aol|arg(?:ument)?lat(?:itude)?"),
    *shells.SCHEMA,
)
_SIZES = ("mean motion", "semi-major axis", "altitude", "perigee", "perigee radius", "period")
# What a table may leave out: the quantities, what is assumed, and the words of a heading that may give it.
_OPTIONAL = (
    (("eccentricity", "apogee", "apogee radius"), "circular orbits assumed", r"\be[xcz]+e?ntr|\becc"),
    (("argument of perigee",), "argument of perigee 0° assumed", r"\b(?:peri(?!od|meter|pher)|arg(?!o))"),
    (NODES, "first RAAN 0° assumed", r"raan|node(?! id)|ascen|\bm?lt[ad]n|local time|star"),
    (PHASES, "first mean anomaly 0° assumed", r"anom|phase"),
)

# Headings about the spacecraft and its owner (EST is Estonia too), and the keeping of records.
_HARMLESS_HEADINGS = (
    r"\b(?:mass|kg|power|cost|price|creat(?:ed|ion)|updated?|modified|fetch(?:ed)?|rev|cov|microseconds)\b"
    r"|\b(?:beams|antennas|cameras|channels|bands|panels|thrusters|trackers|revisit|latency)\b"
    r"|^(?:group|shell)$|country|owner|operator"
)
# Frames, kinds of element, time scales and zones, as a title or a cell names them.
_OTHER_FRAME = (
    r"(?i:J2000|\bJ2K\b|EME ?2000|\b[IG]CR[FS]|\b(?:IT|CI)R[FS]|\b(?:ECEF|ECI|B1950)\b|ecliptic|earth.?fixed"
    r"|(?<!not )(?:os[ck]ul[aie]|\bosc\b)|\b(?:true|mean) ?of ?date|\bGPS time"
    r"|\b(?:epochs?|dates?) (?:\w+ ){0,2}local time"
    r"|\b(?:TAI|TDB|GPST|[ECMP][SD]T|[JKIB]ST|[CE]ES?T|AE[SD]T|MSK)\b(?!\. \w)|^[-+](?!00)\d\d:\d\d$"
    r"|\b(?:UTC|GMT) ?[-+]0?[1-9]|\b(?:Africa|America|Asia|Australia|Europe|Pacific)/\w+"
    r"|(?:^|body\W+)(?:moon|luna|mars|venus)$|\b(?:lunar|moon|mars) (?:orbit|relay|constellation))"
    r"|\b(?:TOD|TT|MOD(?= frame)|(?<=rame: )MOD)\b(?!&)"
)
_NO_CHANGE = r"[-+]?[0.:]*|utc|gmt|z|teme|earth|none|null|n/?a|no|false"
_DATE = r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:\d\d?[ -][a-z]+|[a-z]+ \d\d?,)[ -]\d{4}"
_WHEN = "the epoch", "give the full date and time in UTC in a column epoch"
_CONVERT = "convert them to mean elements in TEME and UTC, and remove the column"
_UNREAD_RULES = (
    UnreadRule("^(?:state|phase|stage)$", *WHICH_ROWS, lambda values: len(values) > 1),
    UnreadRule(
        r"\b(?:epoch|utc|gmt|tz|dst|m?jd|time (?:zone|offset|standard)|offset (?:s|min|h|days))\b"
        r"|^(?:t ?0?|time|zone|offset|delay|year|month|day|hour|minute)(?: s| min| h| days)?$",
        *_WHEN,
        other_than(_NO_CHANGE),
    ),
    UnreadRule(r"^(?!.*(?:launch|deploy))", *_WHEN, every_value(r"\d\d?:\d\d")),
    UnreadRule(
        r"\b(?:ref|reference|coord\w*) (?:frame|system)|^(?:equinox|axes|planet|j2000|(?:is )?osculating)$",
        "the frame, or the kind of elements",
        _CONVERT,
        other_than(_NO_CHANGE),
    ),
    UnreadRule(
        "",
        "that the elements are in another frame or time, or are osculating",
        _CONVERT,
        lambda values: any(re.search(_OTHER_FRAME, value[:200]) for value in values),
    ),
)


class FleetFile(NamedTuple):
    """The element sets of one file, and how they were read."""

    satellites: list[Satellite]
    form: str  # for the user: TLEs, or OMM as XML
    facts: Sequence[str] = ()
    headings: Sequence[str] = ()
    ignored_headings: Sequence[str] = ()


def orbit_tables() -> TableKind:

    def is_header(headings: Sequence[str], below: Sequence[Cell]) -> bool:
        names = quantities_in(headings, _SCHEMA)
        kinds = (_SIZES, ("inclination", "pattern"), NODES, PHASES, COUNTS)
        has_two_kinds = sum(not names.isdisjoint(kind) for kind in kinds) >= 2
        return has_two_kinds and (len(names) >= 3 or "pattern" in names)

    def is_shared(key: str) -> bool:  # a name or a count beside a JSON list is the list's own
        return bool(quantities_in([key], _SCHEMA) - {"name", *COUNTS})

    return TableKind(is_header, base.MAX_SATELLITES, is_shared)


def is_omm(headings: Sequence[str]) -> bool:
    keys = {"_".join(heading.upper().split()) for heading in headings}
    return {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= keys and "TRUE_ANOMALY" not in keys


def read_elements(table: Table, syntax: str, options: FileOptions, default_epoch: datetime) -> FleetFile:
    """Return the satellites of a table that was written in a `syntax` such as CSV."""
    totals = table.pop_totals()
    is_standard = is_omm(table.headings)
    columns = Columns(table, _OMM_SCHEMA if is_standard else _SCHEMA, options)
    _refuse_short_rows(columns)
    _refuse_other_theories(columns)
    row_shells = [] if is_standard else shells.read_shells(columns)
    if totals and not row_shells:
        raise table.error(f"{totals[0]!r} looks like a row of totals. Remove or rename it.")
    if is_standard:
        for name in ("epoch", "eccentricity", "argument of perigee"):
            _require(columns, [name], name)
    if not row_shells:
        _require(columns, [*NODES, "longitude of the node"], "raan_deg, or planes if its rows are shells")
        _require(columns, PHASES, "mean_anomaly_deg or true_anomaly_deg")

    satellites = _row_satellites(columns, row_shells, default_epoch)
    if not (is_standard and columns.has("theory")):  # a writer that states it knows the standard's units
        _refuse_radians(columns, satellites)
    _refuse_unread(columns, satellites, are_shells=bool(row_shells))

    facts = []
    if not is_standard:
        facts.append(", ".join(column.description for column in columns.read()))
        if not columns.has("epoch"):
            facts.append(f"epoch {default_epoch:%Y-%m-%d %H:%M} UTC assumed")
        facts += [assumption for names, assumption, _ in _OPTIONAL if not columns.has(*names)]
    if without_drag := sum(text.lower() in MISSING for text in columns.texts("BSTAR")):
        facts.append(f"no BSTAR, so no drag, in {counted(without_drag, 'row')}")
    if row_shells:
        satellites, shell_facts = shells.expand(satellites, row_shells)
        facts += shell_facts
    if totals and str(len(satellites)) not in (re.sub("[,. ']", "", cell) for cell in totals):
        raise table.error(
            f"{totals[0]!r} looks like a row of totals, but the rows above it add up to "
            f"{len(satellites):,} satellites. Remove it, or rename it if it is an orbit."
        )
    form = f"OMM as {syntax}" if is_standard else "Keplerian elements, taken as SGP4 mean elements in TEME"
    return FleetFile(satellites, form, facts, table.headings, columns.ignored_headings())


def _row_satellites(columns: Columns, row_shells: list[Shell], default_epoch: datetime) -> list[Satellite]:
    """Return a satellite for each row. For a shell, it is the first."""
    rows = columns.table.row_count
    epochs = [default_epoch] * rows
    if epoch := columns.get("epoch"):
        zones = ("" if zone.lower() in MISSING else zone for zone in columns.texts("time zone"))
        epochs = epoch.parse(cells.parse_time, zones)
    decay = columns.get("decay date")
    decays = decay.parse(cells.parse_optional_time) if decay else [None] * rows
    if row_shells and all("inclination" in shell.values for shell in row_shells):
        inclinations_deg = [shell.values["inclination"] for shell in row_shells]
    else:
        _require(columns, ["inclination"], "inclination_deg")
        inclinations_deg = columns.numbers("inclination").tolist()
    _require(columns, _SIZES, "semi_major_axis_km or altitude_km")
    eccentricity = _eccentricities(columns)
    mean_motions = _mean_motions_rev_day(columns, eccentricity)
    if eccentricity.max() > 0.01:
        _require(columns, ["argument of perigee"], "arg_perigee_deg, as an orbit is eccentric")
    perigee_deg = columns.numbers("argument of perigee")
    fields = zip(  # in the order that `Satellite` has them
        _names(columns, bool(row_shells)),
        columns.numbers("catalog number").astype(int).tolist(),
        map(element_sets.parse_designator, columns.texts("designator")),
        epochs,
        mean_motions,
        eccentricity.tolist(),
        inclinations_deg,
        _wrapped(_raans_deg(columns, epochs)),
        _wrapped(perigee_deg),
        _wrapped(_mean_anomalies_deg(columns, eccentricity, perigee_deg)),
        columns.numbers("BSTAR").tolist(),
        columns.numbers("first derivative").tolist(),
        columns.numbers("second derivative").tolist(),
        decays,
        strict=True,
    )
    return [Satellite(*values) for values in fields]


def _wrapped(angles_deg: Floats) -> list[float]:
    """Return the angles in [0, 360). One that is there already keeps all its digits."""
    return [angle if 0 <= angle < 360 else element_sets.wrap_deg(angle) for angle in angles_deg.tolist()]


def _names(columns: Columns, are_shells: bool) -> list[str]:
    column = columns.first("name")
    if not column and are_shells and (shell := columns.first("shell name")):
        names = map(element_sets.clean_name, shell.texts)
        return [f"{shell.heading} {name}" if name.isdigit() else name for name in names]
    if not column and not columns.has("catalog number"):
        column = columns.get("designator")
    if not column:
        return [""] * columns.table.row_count
    if column.quantity is _LABEL and shells.are_counts(Counter(column.texts)):
        raise column.ambiguous("a name", "how many satellites a row has", "Call it name or satellites.")
    return list(map(element_sets.clean_name, column.texts))


def _eccentricities(columns: Columns) -> Floats:
    perigee = columns.get("perigee", "perigee radius")
    apogee = columns.get("apogee", "apogee radius")
    stated = columns.get("eccentricity")
    if perigee and apogee:
        low_km, high_km = _radii_km(perigee), _radii_km(apogee)
        implied = (high_km - low_km) / (high_km + low_km)
        apogee.check(implied >= 0, "is below the perigee. Correct them.")
        if not stated:
            return implied
        stated.check(abs(stated.numbers - implied) <= _SIZE_TOLERANCE, "disagrees with perigee and apogee.")
    elif apogee or (perigee and not stated):
        raise columns.table.error("give perigee_km and apogee_km together, or neither.")
    return columns.numbers("eccentricity")


def _mean_motions_rev_day(columns: Columns, eccentricity: Floats) -> list[float]:
    first, *others = filter(None, map(columns.get, _SIZES))
    axes_km = _semi_major_axes_km(first, eccentricity)
    for other in others:
        agrees = abs(_semi_major_axes_km(other, eccentricity) / axes_km - 1) <= _SIZE_TOLERANCE
        other.check(agrees, f"disagrees with {first.heading!r}. Keep one.")
    if not is_omm(columns.table.headings):
        _check_size(first, axes_km * (1 - eccentricity), is_confirmed=bool(others))
    if first.quantity.name == "mean motion":
        return first.numbers.tolist()
    if period := columns.get("period"):  # a run's elements.csv has more digits there than in its axis
        precise_km = _semi_major_axes_km(period, eccentricity)
        axes_km = np.where(abs(precise_km - axes_km) < 1e-4, precise_km, axes_km)
    return [round(mean_motion_rad_min(km) / RAD_MIN_PER_REV_DAY, 8) for km in axes_km.tolist()]


def _semi_major_axes_km(column: Column, eccentricity: Floats) -> Floats:
    name = column.quantity.name
    if name == "mean motion":
        return semi_major_km(column.numbers * RAD_MIN_PER_REV_DAY)
    if name == "period":
        return semi_major_km(MINUTES_PER_DAY / column.numbers * RAD_MIN_PER_REV_DAY)
    if name in ("semi-major axis", "altitude"):
        return _radii_km(column)
    if apogee := column.owner.get("apogee", "apogee radius"):
        return (_radii_km(column) + _radii_km(apogee)) / 2
    return _radii_km(column) / (1 - eccentricity)


def _radii_km(column: Column) -> Floats:
    is_height = column.quantity.name in ("altitude", "perigee", "apogee")
    return column.numbers + (EARTH_RADIUS_KM if is_height else 0.0)


def _check_size(column: Column, perigee_radii_km: Floats, is_confirmed: bool) -> None:
    """Refuse sizes that suggest another unit, or radii under the heading of an altitude.

    A heading that states its unit vouches for any orbit between the ground and the Moon.
    """
    lowest_km, highest_km = (base.MIN_PERIGEE_KM, _FAR_KM) if column.lacks_unit else (1.0, _MOON_KM)
    remedy = "Put its unit in the heading, as in (m) or (s). An altitude belongs in altitude_km."
    is_in_space = perigee_radii_km > EARTH_RADIUS_KM + lowest_km
    column.check(is_in_space, f"puts the perigee inside the Earth or its atmosphere. {remedy}")
    column.check(perigee_radii_km <= highest_km, f"puts the perigee over {highest_km:,.0f} km away. {remedy}")
    clearer = {
        "altitude": "altitude_km or semi_major_axis_km",
        "perigee": "perigee_altitude_km or perigee_radius_km, and the apogee likewise",
    }.get(column.quantity.name)
    says_height = re.search(f"(?i){_HEIGHT}|^h", column.heading) and not column.lacks_unit
    if clearer and not says_height and not is_confirmed:
        in_band = [(low < column.numbers) & (column.numbers < high) for low, high in _USUAL_RADII_KM]
        if np.any(in_band, axis=0).all():
            raise column.ambiguous("an altitude", "a radius from the Earth's center", f"Call it {clearer}.")


def _raans_deg(columns: Columns, epochs: list[datetime]) -> Floats:
    """Return the RAANs, from an angle or a local time. All such columns must agree."""
    # Textbooks measure the longitude of the node from the equinox, and STK from Greenwich.
    if not columns.has(*NODES) and (column := columns.get("longitude of the node")):
        raise column.ambiguous("from Greenwich", "from the equinox", "Call it lan_greenwich_deg or raan_deg.")
    readings: list[tuple[Column, Floats]] = []
    for column in filter(None, map(columns.get, NODES)):
        name = column.quantity.name
        if name == "RAAN":
            if not column.stated_unit and any(isinstance(cell, str) and ":" in cell for cell in column.cells):
                raise column.ambiguous("an angle", "a local time", "Call it raan_deg, LTAN or LTDN.")
            raan_deg = column.numbers
        elif name == "node longitude from Greenwich":
            raan_deg = (np.degrees([sidereal_rad(epoch, 0.0) for epoch in epochs]) + column.numbers) % 360
        else:
            hours = column.numbers + (12 if name == "LTDN" else 0)
            if not readings and not column.stated_unit:
                _refuse_ambiguous_hours(column)
            raan_deg = (np.degrees([midnight_raan_rad(epoch) for epoch in epochs]) + 15 * hours) % 360
        readings.append((column, raan_deg))
    # A run's elements.csv gives all local times at its first epoch, so they would disagree at the others.
    return _agreed_angles_deg(readings if len(set(epochs)) == 1 else readings[:1], len(epochs))


def _refuse_ambiguous_hours(column: Column) -> None:
    """Refuse local times such as 10.30, which may be 10:30, and 0.4375, which may be a fraction of a day."""
    remedy = "Write it as 10:30, or add (h) to the heading for decimal hours."
    fractions = {digits for text in column.texts for digits in re.findall(r"^\d+[.,](\d+)", text)}
    if all(re.fullmatch(r"[0-5]\d?", digits) for digits in fractions) and fractions - {"0", "00", "5"}:
        raise column.ambiguous("decimal hours, in which 10.30 is 10:18,", "hours and minutes", remedy)
    is_decimal = [not re.search(r":|h\d", text) for text in column.texts]
    if 0 < column.numbers[is_decimal].max(initial=0) < 1:
        raise column.ambiguous("hours", "a spreadsheet's fraction of a day", remedy)


def _mean_anomalies_deg(columns: Columns, eccentricity: Floats, perigee_deg: Floats) -> Floats:
    readings = []
    for column in filter(None, map(columns.get, PHASES)):
        angle_deg = column.numbers
        if column.quantity.name == "argument of latitude":
            angle_deg = angle_deg - perigee_deg
        if column.quantity.name != "mean anomaly":  # so it is now the true anomaly
            half = np.radians(angle_deg) / 2
            eccentric = 2 * np.arctan2(
                np.sqrt(1 - eccentricity) * np.sin(half), np.sqrt(1 + eccentricity) * np.cos(half)
            )
            angle_deg = np.degrees(eccentric - eccentricity * np.sin(eccentric)) % 360
        readings.append((column, angle_deg))
    return _agreed_angles_deg(readings, len(eccentricity))


def _agreed_angles_deg(readings: list[tuple[Column, Floats]], rows: int) -> Floats:
    """Return the first column's angles, once the others confirm them. They are 0 if there is no column."""
    if not readings:
        return np.zeros(rows)
    (first, first_deg), *others = readings
    for other, other_deg in others:
        apart_deg = abs((other_deg - first_deg + 180) % 360 - 180)
        other.check(apart_deg <= 5, f"disagrees with {first.heading!r}. Keep one.")  # the true Sun is 4° off
    return first_deg


def _require(columns: Columns, names: Sequence[str], wanted: str) -> None:
    """Refuse a table that has none of these quantities, and ask for a column `wanted`."""
    if not columns.has(*names):
        indices = range(len(columns.table.headings))
        unknown = [columns.heading(index) for index in indices if index not in columns.recognized]
        remedy = f"Add one, or fill in or rename one of {listing(unknown)}" if any(unknown) else "Add one"
        raise columns.table.error(f"a table of orbits needs a column {wanted}. {remedy}.")


def _refuse_short_rows(columns: Columns) -> None:
    """Refuse a row that ends before a column of numbers, as in a download that was cut off."""
    table = columns.table
    shortest = min(table.row_lengths, default=len(table.headings))
    if any(index >= shortest and column.quantity.units for index, column in columns.recognized.items()):
        row = table.row_lengths.index(shortest)
        raise table.error(f"{shortest} cells under {len(table.headings)} headings. Complete the row.", row)


def _refuse_other_theories(columns: Columns) -> None:
    """Refuse elements for which SGP4 would give wrong positions."""
    for quantity, accepted in _SGP4_CONTEXT.items():
        for column in columns.all(quantity.name):
            for text in dict.fromkeys(column.texts):
                if text.lower() not in MISSING and re.sub(r"[\W_]", "", text.upper()) not in accepted:
                    problem = f"is not {accepted[0]}. Use elements that were made for SGP4."
                    raise column.error(column.texts.index(text), problem)
    for column in columns.all("ephemeris type"):
        for row, value in enumerate(column.numbers):
            if fault := element_sets.ephemeris_type_fault(int(value)):
                raise column.error(row, fault)
    for column in columns.all("term of SGP4-XP"):  # some writers give a zero beside BSTAR
        is_zero = np.array([not re.match(r"[+-]?[0.,]*[1-9]", text) for text in column.texts])
        column.check(is_zero, "is a term of SGP4-XP, which is not supported. Use SGP4 elements.")


def _refuse_radians(columns: Columns, satellites: list[Satellite]) -> None:
    """Refuse angles without a unit, if they may be radians."""
    bare = [column for column in columns.read() if column.quantity.units is DEGREES and column.lacks_unit]
    if not bare:
        return
    remedy = "Add (deg) or (rad) to the heading of each angle"
    columns.refuse_remark(r"(?i)\b(?:radians?|rad)\b", f"{bare[0].heading!r} would be in degrees", remedy)
    some_are_degrees = any(np.abs(column.numbers).max() > 7 for column in bare)
    for column in bare:
        if column.quantity.name == "inclination":
            max_rad = math.pi
            # Inclinations of a few degrees are usual only in geosynchronous and slower orbits.
            is_odd = all(satellite.mean_motion_rev_day > 1.1 for satellite in satellites)
        else:
            max_rad = math.tau
            is_odd = bool(np.ptp(column.numbers) > 1.5)
        # Beside angles that are plainly degrees, small ones are doubted only if they are odd as degrees.
        is_doubted = not some_are_degrees or (is_odd and not is_omm(columns.table.headings))
        if is_doubted and may_be_radians(column.numbers, max_rad):
            raise column.ambiguous("in degrees", "in radians", f"{remedy}.")


def _refuse_unread(columns: Columns, satellites: list[Satellite], are_shells: bool) -> None:
    """Refuse other columns, titles and comments that say something else than was read or assumed."""
    latest = f"{max(satellite.epoch for satellite in satellites):%Y-%m-%d}"

    def has_later_date(values: Counter[str]) -> bool:
        dates = (re.search(r"\b20\d\d\b(?:-\d\d){0,2}", value) for value in values)
        return any(date[0] > latest for date in dates if date)

    not_launched = "which satellites are in orbit yet", "keep only those, and remove the column"
    rules = [UnreadRule(r"launch|deploy|start|begin|from", *not_launched, has_later_date)]
    lacking = "an element that the table lacks", "use a standard heading", any_value(r"\W*\d")
    rules += [UnreadRule(words, *lacking) for names, _, words in _OPTIONAL if not columns.has(*names)]
    rules += [*shells.unread_rules(columns, are_shells), *_UNREAD_RULES]
    if not columns.has("epoch"):
        columns.refuse_remark(r"(?i)\b(?:epoch|start)\b.{0,20}\d{4}", "no column gives the epoch", "Add one")
        rules.append(UnreadRule("^(?!.*(?:launch|fil))", *_WHEN, every_value(_DATE)))
    if columns.has("LTAN") and not columns.has("LTDN"):
        is_descending = any_value("descending|desc$")
        rules.append(UnreadRule("", "which node is meant", "give LTAN or LTDN", is_descending))
    columns.refuse_unread(rules, _HARMLESS_HEADINGS)

    columns.refuse_remark(_OTHER_FRAME, "it would be read as mean elements in TEME and UTC", "Convert it")
    lengths = (column for column in columns.read() if column.quantity.units is KILOMETERS)
    if bare := [column for column in lengths if column.lacks_unit]:
        pattern = r"(?i)\b(?:nmi|miles?|feet|met(?:er|re)s|in (?:m|nm|mi|ft))\b"
        columns.refuse_remark(pattern, f"{bare[0].heading!r} would be in km", "Add the unit to its heading")
    if not are_shells and len({satellite.raan_deg for satellite in satellites}) == len(satellites):
        pattern = r"(?i)(?:sat\w*|spacecraft) ?(?:per|in each|/) ?(?:plane|orbit)|\b\d+ sat(?:ellite)?s each"
        columns.refuse_remark(pattern, "each row would be one satellite", "Add a column sats_per_plane")
