"""Satellites from a table of OMM records or of Keplerian elements, whose rows may be Walker shells.

The elements are taken as SGP4 mean elements in the TEME frame, as those of a design are.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import repeat

import numpy as np
from sgp4.alpha5 import from_alpha5

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io import shells
from orbitune.io.cells import (
    DEGREES,
    KILOMETRES,
    MINUTES,
    MISSING,
    Cell,
    CellError,
    parse_angle,
    parse_clock,
    parse_time,
    plain,
    spellings,
    text_of,
)
from orbitune.io.schema import (
    WHICH_ROWS,
    Column,
    Columns,
    Options,
    Quantity,
    Unread,
    any_value,
    every_value,
    may_be_radians,
    other_than,
    quantities_in,
)
from orbitune.io.table import Table
from orbitune.io.text import counted, listing
from orbitune.io.tle import (
    MAX_BSTAR,
    MEAN_MOTION_RANGE,
    clean_name,
    ephemeris_type_fault,
    is_date_given,
    parse_designator,
    wrap_deg,
)
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Satellite, mean_motion_rad_min, semi_major_km
from orbitune.orbits.frames import midnight_raan_rad, sidereal_rad
from orbitune.settings.base import MIN_PERIGEE_KM

_MOON_KM = 384_400.0
_FAR_KM = (
    100_000.0  # the lowest orbit comes out beyond it if its metres are read as km, or seconds as minutes
)
_SIZES_AGREE = 0.005  # allows for another Earth radius, and a period in whole minutes
_ANGLES_AGREE_DEG = 5.0  # allows for a local time by the true Sun
_NEARLY_CIRCULAR = 0.01
# The radii of low, navigation and geostationary orbits. Few satellites fly at such heights.
_USUAL_RADII_KM = ((6500.0, 8000.0), (25_400.0, 29_700.0), (42_000.0, 42_400.0))
_GEOSYNCHRONOUS_REV_DAY = 1.1  # and slower, where inclinations of a few degrees are usual

_REV_DAY = (
    spellings("revperday revday revsday revsperday revperd", 1.0)
    | spellings("radpermin radmin", MINUTES_PER_DAY / math.tau)
    | spellings("radpers rads", 86400 / math.tau)
)
_PERIGEE, _APOGEE = "peri(?:gee|apsis|cent(?:er|re))?", "apo(?:gee|apsis|cent(?:er|re))"
_HEIGHT = "(?:alt|altitude|height)"
_NODE = "(?:asc(?:ending)?)?node"
_NODE_LONGITUDE = f"(?:lan|lon(?:g|gitude)?{_NODE}|{_NODE}lon(?:g|gitude)?)"
_HOURS = spellings("h hr hrs hour hours", 1.0)


def _angle(name: str, headings: str) -> Quantity:
    return Quantity(name, headings, DEGREES, -360, 360, extra_words="ω|ν")


def _length(name: str, headings: str) -> Quantity:
    return Quantity(name, headings, KILOMETRES, 10, 2 * _MOON_KM)


def _local_time(name: str, direction: str, other_headings: str) -> Quantity:
    """Its heading has the abbreviation, or says that it is a local time and at which node."""
    words = f"(?:mean|local|solar|time|m?ls?t|node|equator(?:ial)?|crossing|at|{direction}|{name.lower()})+"
    spelled_out = f"(?=.*(?:local|solar|crossing|ls?t))(?=.*(?:{direction})){words}"
    extra_words = "hh|mm|ss|hhmm"
    return Quantity(
        name,
        spelled_out + other_headings,
        _HOURS,
        0,
        24,
        extra_words=extra_words,
        advice="Write it as 10:30.",
    )


def _are_counts(values: Counter[str]) -> bool:
    """Satellites' numbers differ, or start again at 0 or 1. Under "spacecraft", 8, 8, 8 is a count."""
    return all(re.fullmatch(r"[2-9]|[1-9]\d{1,2}", value) for value in values) and max(values.values()) > 1


# What SGP4 takes for granted, by letters and digits alone. CelesTrak's JSON and CSV leave these out.
_CONTEXT = {
    Quantity("theory", "meanelementtheory"): ("SGP4", "SGPSGP4", "SDP4", "SGP4SDP4", "TLE"),
    Quantity("centre", "cent(?:er|re)(?:name)?|centralbody"): ("EARTH",),
    Quantity("frame", "(?:ref|reference|coord|coordinate)(?:frame|system)|frame"): ("TEME", "TEMEOFDATE"),
    Quantity("time system", "time(?:system|scale)"): ("UTC", "UTCG"),
}
_OMM = (
    Quantity("name", "(?:object|sat|satellite|spacecraft)?name"),
    Quantity("designator", "objectid|cospar(?:id)?|(?:international)?designator"),
    Quantity(
        "catalogue number",
        "norad(?:cat)?(?:id|number)?|catalog(?:ue)?(?:number|no|id)",
        low=0,
        high=999_999_999,
        default=0,
        is_whole=True,
    ),
    Quantity("epoch", "(?:orbit)?epoch(?:utcg?|iso|date|time)*", extra_words="utcg?|iso|8601"),
    Quantity("time zone", "(?:epoch)?(?:timezone|tz|(?:utc|gmt|tz|timezone)offset)(?:h|hours)?"),
    Quantity("decay date", "decay(?:date|epoch)?|(?:reentry|deorbit)date"),
    *_CONTEXT,
    Quantity("ephemeris type", "ephemeristype", low=0, high=9, default=0, is_whole=True),
    Quantity("term of SGP4-XP", "bterm|agom"),
    Quantity("BSTAR", "bstar", spellings("1perer 1perearthradii", 1.0), -MAX_BSTAR, MAX_BSTAR, 0.0),
    Quantity("first derivative", "meanmotiondot", {"revperday2": 1.0}, -999, 999, 0.0),
    Quantity("second derivative", "meanmotionddot", {"revperday3": 1.0}, -999, 999, 0.0),
    Quantity("mean motion", "meanmotionn?", _REV_DAY, *MEAN_MOTION_RANGE),
    Quantity("eccentricity", "e|ecc|eccen|eccentricitye?", {"": 1.0, "npera": 1.0}, 0, 0.9999999),
    Quantity("inclination", "i|(?:orbit)?(?:inc|incl|inclination)(?:angle)?i?", DEGREES, 0, 180),
    _angle("RAAN", f"raan0?|(?:ra|rightascension)?{_NODE}(?:raan)?|rightascension"),
    _angle("argument of perigee", f"w|aop|argp|arg(?:ument)?(?:{_PERIGEE}|per)|{_PERIGEE}arg(?:ument)?"),
    _angle("mean anomaly", "m0?|ma|meananom(?:aly)?"),
)
_SCHEMA = (
    *_OMM,
    Quantity(
        "name (label)",
        "(?:sat|satel+ite?|spacecraft|object|sv)(?:id|no|number)?|vehicle(?:id|name)|label|id|prn|callsign|nom",
    ),
    Quantity("epoch (date)", "(?:date|time|datetime|utcg?)(?:utcg?|iso|time)?"),
    _length("semi-major axis", "a|sma|semimajor(?:axis)?a?"),
    _length("altitude", f"(?:mean|orbit|shell)?(?:{_HEIGHT}h?|h)"),
    _length("perigee", f"hp|{_HEIGHT}?{_PERIGEE}{_HEIGHT}?"),
    _length("apogee", f"ha|{_HEIGHT}?{_APOGEE}{_HEIGHT}?"),
    _length("perigee (radius)", f"rp|radius{_PERIGEE}|{_PERIGEE}radius"),
    _length("apogee (radius)", f"radius{_APOGEE}|{_APOGEE}radius"),
    Quantity("period", "(?:orbit)?periodt?", MINUTES, 80, 2e6),
    _local_time("LTAN", "asc(?:ending)?|an(?<!mean)", "|nodelocaltime"),
    _local_time("LTDN", "desc(?:ending)?|dn", ""),
    _angle("node from Greenwich", f"{_NODE_LONGITUDE}(?:from)?greenwich"),
    _angle("longitude of the node", _NODE_LONGITUDE),
    _angle("true anomaly", "nu|ta|trueanom(?:aly)?"),
    _angle("argument of latitude", "u|aol|arg(?:ument)?lat(?:itude)?"),
    *shells.SCHEMA,
)
_SIZES = ("mean motion", "semi-major axis", "altitude", "perigee", "perigee (radius)", "period")
_NODES = ("RAAN", "LTAN", "LTDN", "node from Greenwich")
_PHASES = ("mean anomaly", "true anomaly", "argument of latitude")

# Headings about the spacecraft and its owner (EST is Estonia too), and the keeping of records.
_HARMLESS = (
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
_STAR = r"(?i).*\b(?:walker.?star|star (?:pattern|constellation)|over 180)"
_NO_CHANGE = r"[-+]?[0.:]*|utc|gmt|z|teme|earth|none|null|n/?a|no|false"
_DATE = r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:\d\d?[ -][a-z]+|[a-z]+ \d\d?,)[ -]\d{4}"
_HOW_MANY = "how many satellites there are", "call it planes, sats_per_plane, satellites or phasing"
_WHEN = "when the elements hold", "give the whole time in UTC under epoch"
_WHICH_FRAME = (
    "that the elements are in another frame or time, or are osculating",
    "convert them to mean elements in TEME and UTC, and remove it",
)
_UNREAD = (
    Unread("^(?:state|phase|stage)$", *WHICH_ROWS, lambda values: len(values) > 1),
    Unread(
        r"\b(?:sats|satellites|slots|planes|shells|vehicles|spares?|copies|replicas|walker|phasing"
        r"|plane spacing|per (?:plane|orbit|shell)|(?:sat|satellite|spacecraft) count)\b"
        r"|^(?:n|num|count|total|qty|quantity|amount|multipli\w+|units|orbits|anzahl|stuck|nombre|cantidad)$",
        *_HOW_MANY,
        any_value(r"[\d.]*[2-9]|1\d"),
    ),
    Unread(r"^(?:number|no|nr)\b", *_HOW_MANY, _are_counts),
    Unread(r"\bnumber in\b", *_HOW_MANY, lambda values: not values.keys() & {"0", "1"}),
    Unread(
        r"\b(?:epoch|utc|gmt|tz|dst|m?jd|time (?:zone|offset|standard)|offset (?:s|min|h|days))\b"
        r"|^(?:t ?0?|time|zone|offset|delay|year|month|day|hour|minute)(?: s| min| h| days)?$",
        *_WHEN,
        other_than(_NO_CHANGE),
    ),
    Unread(r"^(?!.*(?:launch|deploy))", *_WHEN, every_value(r"\d\d?:\d\d")),
    Unread(
        r"\b(?:ref|reference|coord\w*) (?:frame|system)|^(?:equinox|axes|planet|j2000|(?:is )?osculating)$",
        "the frame, or the kind of elements",
        _WHICH_FRAME[1],
        other_than(_NO_CHANGE),
    ),
    Unread("", *_WHICH_FRAME, lambda values: any(re.search(_OTHER_FRAME, value[:200]) for value in values)),
)
# What a table may leave out: the quantities, what is assumed, and the words of a heading that may give it.
_DEFAULTS = (
    (("eccentricity", "apogee", "apogee (radius)"), "no eccentricity, so circular", r"\be[xcz]+e?ntr|\becc"),
    (("argument of perigee",), "no argument of perigee, so 0", r"\b(?:peri(?!od|meter|pher)|arg(?!o))"),
    (
        _NODES,
        "no node, so the first plane's RAAN is 0",
        r"raan|node(?! id)|ascen|\bm?lt[ad]n|local time|star",
    ),
    (_PHASES, "no anomaly, so the first satellite's is 0", r"anom|phase"),
)


def is_omm(headings: Sequence[str]) -> bool:
    keys = {"_".join(heading.upper().split()) for heading in headings}
    return {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= keys and "TRUE_ANOMALY" not in keys


def is_header(headings: Sequence[str], below: Sequence[Cell] = ()) -> bool:
    """Whether the headings give three quantities, among them two kinds of element or count."""
    names = quantities_in(headings, _SCHEMA)
    kinds = (_SIZES, ("inclination", "pattern"), _NODES, _PHASES, shells.COUNTS)
    return sum(bool(names.intersection(kind)) for kind in kinds) >= 2 and (
        len(names) >= 3 or "pattern" in names
    )


def is_shared(key: str) -> bool:
    """Whether a key beside a JSON list holds for all its rows. A name or a count there is the list's own."""
    return bool(quantities_in([key], _SCHEMA) - {"name", "name (label)", *shells.COUNTS})


def read_elements(
    table: Table, options: Options, default_epoch: datetime
) -> tuple[list[Satellite], list[str], list[str]]:
    """The satellites, facts about how they were read, and the headings that were ignored."""
    totals, is_standard = table.pop_totals(), is_omm(table.headings)
    columns = Columns(table, _OMM if is_standard else _SCHEMA, options)
    if table.shortest_row and any(i >= table.shortest_row[1] for i in columns.numeric_indices()):
        row, length = table.shortest_row
        if row < len(table.columns[0]):
            raise InputError(
                f"{table.where(row)}: {length} cells under {len(table.headings)} headings. Add more."
            )
    _require_sgp4(columns)
    layouts = None if is_standard else shells.read_layouts(columns)
    if not layouts and totals:
        raise InputError(f"{table.source}: {totals[0]!r} looks like a row of totals. Remove or rename it.")
    defaults = [default for default in _DEFAULTS if not columns.has(*default[0])]
    if is_standard:
        for name in ("epoch", "eccentricity", "argument of perigee"):
            _required(columns, (name,), name)
    if not layouts:
        _required(columns, (*_NODES, "longitude of the node"), "raan_deg, or planes if its rows are shells")
        _required(columns, _PHASES, "mean_anomaly_deg or true_anomaly_deg")
    satellites = _satellites(columns, layouts, default_epoch, is_standard)
    _refuse_radians(columns, satellites, is_standard)
    _refuse_what_is_not_read(columns, satellites, [words for _, _, words in defaults], bool(layouts))
    facts = []
    if not is_standard:
        facts += [", ".join(column.label for _, column in sorted(columns.read.items()))]
        if not columns.has("epoch", "epoch (date)"):
            facts.append(f"no epoch, so {default_epoch:%Y-%m-%d %H:%M} UTC")
        facts += [assumption for _, assumption, _ in defaults]
    drag = columns.get("BSTAR")
    if without_drag := sum(text.lower() in MISSING for text in drag.texts()) if drag else len(satellites):
        facts.append(f"no BSTAR, so no drag, in {counted(without_drag, 'row')}")
    if layouts:
        satellites, assumed = shells.expand(satellites, layouts, columns.has(*_NODES), columns.has(*_PHASES))
        facts += assumed
    if totals and str(len(satellites)) not in (re.sub("[,. ']", "", cell) for cell in totals):
        raise InputError(
            f"{table.source}: {totals[0]!r} looks like a row of totals, but the rows above it add up to "
            f"{len(satellites):,} satellites. Remove it, or rename it if it is an orbit."
        )
    return satellites, facts, columns.ignored()


def _required(columns: Columns, names: tuple[str, ...], wanted: str) -> None:
    if not columns.has(*names):
        others = [columns.heading(i) for i in range(len(columns.table.headings)) if columns.is_unknown(i)]
        remedy = f"Add one, or fill in or rename one of {listing(others)}" if any(others) else "Add one"
        raise InputError(f"{columns.table.source}: a table of orbits needs a column {wanted}. {remedy}.")


def _require_sgp4(columns: Columns) -> None:
    for quantity, accepted in _CONTEXT.items():
        for column in columns.all(quantity.name):
            for row, text in enumerate(column.texts()):
                if text.lower() not in MISSING and re.sub(r"[\W_]", "", text.upper()) not in accepted:
                    raise column.error(row, f"is not {accepted[0]}. Use elements that were made for SGP4.")
    for column in columns.all("ephemeris type"):
        for row, value in enumerate(column.numbers()):
            if fault := ephemeris_type_fault(int(value)):
                raise column.error(row, fault)
    for column in columns.all("term of SGP4-XP"):
        for row, text in enumerate(column.texts()):
            if re.match(r"[+-]?[0.,]*[1-9]", text):  # some writers give a zero beside BSTAR
                raise column.error(row, "is a term of SGP4-XP, which is not supported. Use SGP4 elements.")


def _satellites(
    columns: Columns, layouts: list[shells.Layout] | None, default_epoch: datetime, is_standard: bool
) -> list[Satellite]:
    """A satellite for each row."""
    count = len(columns.table.columns[0])

    def numbers(name: str, otherwise: Callable[[str], float] | None = None) -> list[float]:
        column = columns.get(name)
        return column.numbers(otherwise).tolist() if column else [0.0] * count

    def texts(name: str) -> list[str]:
        column = columns.get(name)
        return column.texts() if column else [""] * count

    epochs = [default_epoch] * count
    if epoch := columns.get("epoch", "epoch (date)"):
        zones = ("" if zone.lower() in MISSING else zone for zone in texts("time zone"))
        epochs = epoch.parse(lambda cell, zone: parse_time(plain(text_of(cell)), zone), zones)
    decay = columns.get("decay date")
    decays = decay.parse(_decay) if decay else repeat(None)
    if layouts and all("inclination" in layout.values for layout in layouts):
        inclinations = [layout.values["inclination"] for layout in layouts]
    else:
        _required(columns, ("inclination",), "inclination_deg")
        inclinations = _degrees(columns, "inclination").tolist()
    eccentricity, motion = _shape_and_size(columns, is_standard)
    if not columns.has("argument of perigee") and eccentricity.max() > _NEARLY_CIRCULAR:
        _required(columns, (), "arg_perigee_deg, as an orbit is eccentric")
    perigee_deg = _degrees(columns, "argument of perigee")
    angles = _nodes_deg(columns, epochs), perigee_deg, _anomalies_deg(columns, eccentricity, perigee_deg)
    wrapped = (
        [angle if 0 <= angle < 360 else wrap_deg(angle) for angle in column.tolist()] for column in angles
    )
    return list(
        map(
            Satellite,
            _names(columns, bool(layouts)),
            map(int, numbers("catalogue number", _alpha_5)),
            map(parse_designator, texts("designator")),
            epochs,
            motion,
            eccentricity.tolist(),
            inclinations,
            *wrapped,
            numbers("BSTAR"),
            numbers("first derivative"),
            numbers("second derivative"),
            decays,
        )
    )


def _alpha_5(text: str) -> float:
    if not re.fullmatch(r"[A-HJ-NP-Z][0-9]{4}", text):
        raise CellError("is not a whole number. Correct it, or leave it empty.")
    return from_alpha5(text)


def _decay(cell: Cell) -> datetime | None:
    return parse_time(plain(text_of(cell))) if is_date_given(text_of(cell)) else None


def _names(columns: Columns, are_shells: bool) -> list[str]:
    column = columns.first("name", "name (label)", "name (shell)" if are_shells else "")
    if not column and not columns.has("catalogue number"):
        column = columns.get("designator")
    if not column:
        return [""] * len(columns.table.columns[0])
    names = [clean_name(text) for text in column.texts()]
    if column.quantity.name == "name (shell)":
        return [f"{column.heading} {name}" if name.isdigit() else name for name in names]
    if column.quantity.name == "name (label)" and _are_counts(Counter(names)):
        raise column.ambiguous("a name", "how many satellites a row has", "Call it name or satellites.")
    return names


def _degrees(columns: Columns, name: str) -> Floats:
    def unsigned_angle(text: str) -> float:
        degrees, hemisphere = parse_angle(text)
        if hemisphere:
            raise CellError("has a hemisphere. Write it with a sign.")
        return degrees

    column = columns.get(name)
    return column.numbers(unsigned_angle) if column else np.zeros(len(columns.table.columns[0]))


def _shape_and_size(columns: Columns, is_standard: bool) -> tuple[Floats, list[float]]:
    """The eccentricities, and the mean motions in rev/day. All columns that give either must agree."""
    _required(columns, _SIZES, "semi_major_axis_km or altitude_km")
    perigee, apogee = (columns.get(name, f"{name} (radius)") for name in ("perigee", "apogee"))
    stated = columns.get("eccentricity")
    if bool(perigee) != bool(apogee) and not (perigee and stated):
        raise InputError(f"{columns.table.source}: give perigee_km and apogee_km together, or neither.")
    eccentricity = stated.numbers() if stated else np.zeros(len(columns.table.columns[0]))
    if perigee and apogee:
        low_km, high_km = _radii_km(perigee), _radii_km(apogee)
        implied = (high_km - low_km) / (high_km + low_km)
        apogee.check(implied >= 0, "is below the perigee. Correct them.")
        if stated:
            stated.check(abs(eccentricity - implied) <= _SIZES_AGREE, "disagrees with perigee and apogee.")
        eccentricity = eccentricity if stated else implied
    sizes = {}
    for column in filter(None, map(columns.get, _SIZES)):
        name = column.quantity.name
        if name in ("mean motion", "period"):
            rev_day = column.numbers() if name == "mean motion" else MINUTES_PER_DAY / column.numbers()
            sizes[name] = column, semi_major_km(rev_day * RAD_MIN_PER_REV_DAY)
        elif name.startswith("perigee") and apogee:
            sizes[name] = column, (_radii_km(column) + _radii_km(apogee)) / 2
        elif name.startswith("perigee"):
            sizes[name] = column, _radii_km(column) / (1 - eccentricity)
        else:
            sizes[name] = column, _radii_km(column)
    (first, size_km), *others = sizes.values()
    for other, other_km in others:
        other.check(
            abs(other_km / size_km - 1) <= _SIZES_AGREE, f"disagrees with {first.heading!r}. Keep one."
        )
    if not is_standard:
        _check_size(first, size_km, eccentricity, bool(others))
    if "mean motion" in sizes:
        return eccentricity, first.numbers().tolist()
    if "period" in sizes:  # a run's elements.csv has more digits there than in its semi-major axis
        size_km = np.where(abs(sizes["period"][1] - size_km) < 1e-4, sizes["period"][1], size_km)
    return eccentricity, [round(mean_motion_rad_min(km) / RAD_MIN_PER_REV_DAY, 8) for km in size_km.tolist()]


def _radii_km(column: Column) -> Floats:
    is_height = column.quantity.name in ("altitude", "perigee", "apogee")
    return column.numbers() + (EARTH_RADIUS_KM if is_height else 0.0)


def _check_size(column: Column, size_km: Floats, eccentricity: Floats, is_confirmed: bool) -> None:
    """A heading that states the unit vouches for any orbit between the ground and the Moon."""
    lowest_km, highest_km = (MIN_PERIGEE_KM, _FAR_KM) if column.lacks_unit else (1.0, _MOON_KM)
    perigee_km = size_km * (1 - eccentricity)
    remedy = "Put its unit in the heading, as in (m) or (s). A height above the ground goes in altitude_km."
    column.check(
        perigee_km > EARTH_RADIUS_KM + lowest_km, f"puts the perigee inside the Earth or its air. {remedy}"
    )
    column.check(perigee_km <= highest_km, f"puts the perigee over {highest_km:,.0f} km away. {remedy}")
    says_height = re.search(f"(?i){_HEIGHT}|^h", column.heading) and not column.lacks_unit
    if column.quantity.name in ("altitude", "perigee") and not says_height and not is_confirmed:
        values = column.numbers()
        if np.any([(low < values) & (values < high) for low, high in _USUAL_RADII_KM], axis=0).all():
            names = "altitude_km or semi_major_axis_km"
            if column.quantity.name == "perigee":
                names = "perigee_altitude_km or perigee_radius_km, and the apogee likewise"
            raise column.ambiguous("a height", "a distance from the Earth's centre", f"Call it {names}.")


def _nodes_deg(columns: Columns, epochs: list[datetime]) -> Floats:
    # Textbooks measure this from the equinox, and STK from Greenwich.
    if not columns.has(*_NODES) and (column := columns.get("longitude of the node")):
        raise column.ambiguous("from Greenwich", "from the equinox", "Call it lan_greenwich_deg or raan_deg.")
    given = []
    for column in filter(None, map(columns.get, _NODES)):
        name = column.quantity.name
        if name == "RAAN":
            if not column.stated_unit and any(":" in text for text in column.texts()):
                raise column.ambiguous("an angle", "a local time", "Call it raan_deg, LTAN or LTDN.")
            given.append((column, _degrees(columns, name)))
        elif name == "node from Greenwich":
            greenwich_deg = np.degrees([sidereal_rad(epoch, 0.0) for epoch in epochs])
            given.append((column, (greenwich_deg + _degrees(columns, name)) % 360))
        else:
            hours = _local_hours(column, is_only=not given) + (12 if name == "LTDN" else 0)
            midnight_deg = np.degrees([midnight_raan_rad(epoch) for epoch in epochs])
            given.append((column, (midnight_deg + 15 * hours) % 360))
    # A run's elements.csv gives all local times at its first epoch.
    return _agreed(given if len(set(epochs)) == 1 else given[:1], len(epochs))


def _local_hours(column: Column, is_only: bool) -> Floats:
    hours = column.numbers(parse_clock)
    texts = column.texts()
    decimals = hours[[not re.search(r":|h\d", text) for text in texts]]
    if is_only and not column.stated_unit and len(decimals):
        minutes = [digits for text in texts for digits in re.findall(r"^\d+[.,](\d+)", text)]
        remedy = "Write it as 10:30, or add (h) to the heading for decimal hours."
        could_be_minutes = all(re.fullmatch(r"[0-5]\d?", digits) for digits in minutes)
        if could_be_minutes and set(minutes) - {"0", "00", "5"}:
            raise column.ambiguous("decimal hours, in which 10.30 is 10:18,", "hours and minutes", remedy)
        if 0 < decimals.max() < 1:
            raise column.ambiguous("hours", "a spreadsheet's fraction of a day", remedy)
    return hours


def _anomalies_deg(columns: Columns, eccentricity: Floats, perigee_deg: Floats) -> Floats:
    given = []
    for column in filter(None, map(columns.get, _PHASES)):
        angle_deg = _degrees(columns, column.quantity.name)
        if column.quantity.name != "mean anomaly":
            half = np.radians(angle_deg - (perigee_deg if column.quantity.name != "true anomaly" else 0)) / 2
            sine, cosine = np.sqrt(1 - eccentricity) * np.sin(half), np.sqrt(1 + eccentricity) * np.cos(half)
            eccentric = 2 * np.arctan2(sine, cosine)
            angle_deg = np.degrees(eccentric - eccentricity * np.sin(eccentric)) % 360
        given.append((column, angle_deg))
    return _agreed(given, len(eccentricity))


def _agreed(given: list[tuple[Column, Floats]], count: int) -> Floats:
    """The first of the columns' values for one angle, if the others confirm it. Zero where there is none."""
    for other, other_deg in given[1:]:
        apart_deg = abs((other_deg - given[0][1] + 180) % 360 - 180)
        other.check(apart_deg <= _ANGLES_AGREE_DEG, f"disagrees with {given[0][0].heading!r}. Keep one.")
    return given[0][1] if given else np.zeros(count)


def _refuse_radians(columns: Columns, satellites: list[Satellite], is_standard: bool) -> None:
    bare = [
        column for column in columns.read.values() if column.quantity.units is DEGREES and column.lacks_unit
    ]
    if not bare or (
        is_standard and columns.has("theory")
    ):  # a writer that states it knows the standard's units
        return
    remedy = "Add (deg) or (rad) to the heading of each angle"
    columns.refuse_remark(r"(?i)\b(?:radians?|rad)\b", f"{bare[0].heading!r} would be in degrees", remedy)
    angles = [_degrees(columns, column.quantity.name) for column in bare]
    has_degrees = np.abs(angles).max() > 7
    is_low = all(satellite.mean_motion_rev_day > _GEOSYNCHRONOUS_REV_DAY for satellite in satellites)
    for column, values in zip(bare, angles, strict=True):
        # Beside angles that are plainly degrees, small ones are a sign only if they are odd as degrees.
        is_inclination = column.quantity.name == "inclination"
        is_odd = not is_standard and (is_low if is_inclination else np.ptp(values) > 1.5)
        if (is_odd or not has_degrees) and may_be_radians(values, math.pi if is_inclination else math.tau):
            raise column.ambiguous("in degrees", "in radians", f"{remedy}.")


def _refuse_what_is_not_read(
    columns: Columns, satellites: list[Satellite], defaulted: list[str], are_shells: bool
) -> None:
    """Refuse other columns, titles and comments that say something else than was read or assumed."""
    latest = f"{max(satellite.epoch for satellite in satellites):%Y-%m-%d}"

    def is_later(value: str) -> bool:
        year = re.search(r"\b20\d\d\b(?:-\d\d){0,2}", value)
        return bool(year and year[0] > latest)

    kinds = [
        Unread(
            r"launch|deploy|start|begin|from",
            "which satellites are in orbit yet",
            "keep those, and remove it",
            lambda values: any(map(is_later, values)),
        ),
        *(
            Unread(words, "an element that the table lacks", "give it its usual heading", any_value(r"\W*\d"))
            for words in defaulted
        ),
        *_UNREAD,
    ]
    if not columns.has("epoch", "epoch (date)"):
        kinds.append(Unread("^(?!.*(?:launch|fil))", *_WHEN, every_value(_DATE)))
        columns.refuse_remark(r"(?i)\b(?:epoch|start)\b.{0,20}\d{4}", "no column gives the epoch", "Add one")
    if columns.has("LTAN") and not columns.has("LTDN"):
        kinds.append(Unread("", "which node is meant", "give LTAN or LTDN", any_value("descending|desc$")))
    if are_shells and not columns.has("pattern", "node spread", "node step"):
        spread = "how far the nodes are spread", "add a column pattern that says star or delta"
        kinds += [Unread(r"^(?:spread|seam)\b", *spread), Unread("", *spread, any_value(_STAR))]
        columns.refuse_remark(_STAR, "the shells would be deltas", "Add a column pattern that says star")
    columns.refuse_unread(kinds, _HARMLESS)
    columns.refuse_remark(_OTHER_FRAME, "the table would be mean elements in TEME and UTC", "Convert it")
    for column in columns.read.values():
        if column.quantity.units is KILOMETRES and column.lacks_unit:
            units = r"(?i)\b(?:nmi|miles?|feet|met(?:er|re)s|in (?:m|nm|mi|ft))\b"
            columns.refuse_remark(units, f"{column.heading!r} would be in km", "Add the unit to its heading")
    if not are_shells and len({satellite.raan_deg for satellite in satellites}) == len(satellites):
        count = r"(?i)(?:sat\w*|spacecraft) ?(?:per|in each|/) ?(?:plane|orbit)|\b\d+ sat(?:ellite)?s each"
        columns.refuse_remark(count, "each row would be one satellite", "Add a column sats_per_plane")
