"""SGP4 element sets in the standard formats: reading TLEs, and writing TLEs and OMM (CCSDS 502.0-B).

An OMM is read as a table, by `orbitune.io.fleet`.
"""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from sgp4.alpha5 import from_alpha5, to_alpha5
from sgp4.io import compute_checksum, fix_checksum

from orbitune.errors import InputError
from orbitune.io.cells import FIRST_YEAR, CellError, parse_optional_time, plain_text, strip_accents, words_of
from orbitune.io.text import counted, excerpt
from orbitune.orbits.elements import Satellite

log = logging.getLogger(__name__)

MEAN_MOTION_RANGE = (0.001, 17.04)  # rev/day, from far outside the Earth's sphere of influence to its surface
BSTAR_RANGE = (-1000.0, 1000.0)  # per Earth radius
MAX_OMM_NUMBER = 999_999_999
LAST_TLE_YEAR = FIRST_YEAR + 99  # it has two digits
_EPOCH_STEP = timedelta(microseconds=864)  # 1e-8 days, the last digit of a TLE's epoch
_WIDTH = 69  # of a line, with its checksum

# The keys in each block of an OMM, in the order that the XML schema requires.
OMM_BLOCKS = {
    "metadata": "OBJECT_NAME OBJECT_ID CENTER_NAME REF_FRAME TIME_SYSTEM MEAN_ELEMENT_THEORY",
    "meanElements": "EPOCH MEAN_MOTION ECCENTRICITY INCLINATION RA_OF_ASC_NODE ARG_OF_PERICENTER "
    "MEAN_ANOMALY",
    "tleParameters": "EPHEMERIS_TYPE CLASSIFICATION_TYPE NORAD_CAT_ID ELEMENT_SET_NO REV_AT_EPOCH BSTAR "
    "MEAN_MOTION_DOT MEAN_MOTION_DDOT",
}

_NOT_A_NAME = re.compile(r".*:|<.*>|[\W_]*|.{81,}|\w+ *=.*")  # a lead-in, markup, a rule, prose or a setting
# Trackers' files, and settings in INI, TOML or YAML, give each line a key.
_KEYED_NAME = re.compile(
    r"""[-\s"']*(?P<key>[\w ]*name|sat(?:ellite)?|object|(?:tle|line|tle_line)_?0)["']?\s*[=:]\s*"""
    r"""(?P<quote>["']?)(?P<name>.+?)(?P=quote)[,;]?""",
    re.IGNORECASE,
)
_SETTING = re.compile(r"\[.*\]|[-\s]*\w+ *[=:].*")
# How the two lines begin. It is loose, so that a damaged line is reported and not taken for text.
_LINE_START = re.compile(
    r"""(?<![\w.+-])(?:
        ^[12]\s+[A-Z\d]\d{4}(?:[A-Z]|\b)
      | 1\s+[A-Z]?\d{1,9}[A-Z]?\s+(?:\d{5}\w{0,3}\s+)?\d\d[ \d]{3}\.\d{4}
      | 1\s+[A-Z]?\d{1,9}[UCS]\s
      | 2\s+[A-Z]?\d{1,9}\s+-?\d{1,3}\.\d{4}\s+-?\d{1,3}\.\d{4}
    )""",
    re.VERBOSE | re.ASCII,
)
# The middle of either line, for when its beginning is lost.
_LINE_MIDDLE = re.compile(r"\d\.\d{8}\s+[+-]?0?\.\d{8}\s|\d\.\d{4}\s+\d{7}\s+\d{1,3}\.\d{4}", re.ASCII)

_NUMBER = re.compile(r"[A-HJ-NP-Z][0-9]{4}| *[0-9]+")
_DECIMAL = re.compile(r" *[+-]?\d*\.\d+ *", re.ASCII)
_POWER = re.compile(r"[ +-] *\d+[ +-]\d|[+-]?\d{5}[+-]\d\d| +0?", re.ASCII)
# The fields of lines 1 and 2: name, first and last column (counted from 1, as the standard does), and form.
_FIELDS = {
    1: (
        ("catalog number", 3, 7, _NUMBER),
        ("classification", 8, 8, re.compile(r"[A-Z ]")),
        ("designator", 10, 17, re.compile(r"[ -~]+")),
        ("epoch", 19, 32, re.compile(r"\d\d *\d{1,3}\.\d{8}", re.ASCII)),
        ("first derivative of mean motion", 34, 43, _DECIMAL),
        ("second derivative of mean motion", 45, 52, _POWER),
        ("drag term", 54, 61, _POWER),
        ("ephemeris type", 63, 63, re.compile(r"[0-9 ]")),
    ),
    2: (
        ("catalog number", 3, 7, _NUMBER),
        ("inclination", 9, 16, _DECIMAL),
        ("RAAN", 18, 25, _DECIMAL),
        ("eccentricity", 27, 33, re.compile(r" *[0-9]+")),
        ("argument of perigee", 35, 42, _DECIMAL),
        ("mean anomaly", 44, 51, _DECIMAL),
        ("mean motion", 53, 63, _DECIMAL),
    ),
}
_BLANK_COLUMNS = {1: (2, 9, 18, 33, 44, 53, 62), 2: (2, 8, 17, 26, 34, 43, 52)}
# Web pages and mail collapse runs of spaces. These find the fields again, and put them back in their columns.
_COLLAPSED = {
    1: re.compile(r"1 (\w{1,5})([A-Z]) (?:(\w{1,8}) )?(\d{5}\.\d{8}) (\S+) (\S+) (\S+) (\d) (\d{2,5})\b"),
    2: re.compile(r"2 (\w{1,5}) (\S+) (\S+) (\d{7}) (\S+) (\S+) (\d\d?\.\d{8}) ?(\d{2,6})\b"),
}
_RESTORED = {
    1: "1 {:>5}{} {:8} {} {:>10} {:>8} {:>8} {} {:>5}",
    2: "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
}


class _Line(NamedTuple):
    source: Path | str
    number: int  # in the file
    kind: int  # 1 or 2, or 0 for any other text
    text: str

    def error(self, problem: str, remedy: str = "Copy the element set again from its source.") -> InputError:
        return InputError(f"{self.source}, line {self.number}: {problem}. {remedy}")


def parse_tle(text: str, source: Path | str) -> Iterator[Satellite]:
    """Yield the satellites in a text of TLEs, in order. One without a name line has an empty name."""
    above: list[_Line] = []  # the other text since the last set
    skipped: list[_Line] = []
    has_keys = has_sets = False
    lines = _split_lines(text, source)
    for line in lines:
        if not line.kind:
            above.append(line)
            continue
        if line.kind == 2:
            raise line.error("a line 2 with no line 1 before it")
        second = next(lines, None)
        if second is None or second.kind != 2:
            _fields(line)  # a line that is cut short or wrapped is the likelier cause
            raise line.error("a line 1 with no line 2 after it")
        name = ""
        if keyed := [match for other in above if (match := _keyed_name(other.text))]:
            has_keys = True
            name = ([match for match in keyed if "nick" not in match["key"].lower()] or keyed)[-1]["name"]
        elif above and _is_name(above[-1], line, second):
            name = above.pop().text
        yield _satellite(clean_name(name).removeprefix("0 "), line, second)
        has_sets = True
        skipped += above
        above = []
        # Files that are joined without a last newline leave a name straight after the checksum.
        if second.text[_WIDTH : _WIDTH + 1].isalnum() and not _layout_fault(second.text, 2):
            above.append(_Line(source, second.number, 0, second.text[_WIDTH:]))
    skipped += above
    if has_keys:
        skipped = [line for line in skipped if not _SETTING.fullmatch(line.text[:200])]
        skipped = [line for line in skipped if not _keyed_name(line.text)]
    if has_sets and skipped:  # it may be the name of a satellite whose elements are lost
        message = "%s: skipped %s of text with no element set, starting at line %d: %s."
        log.warning(
            message, source, counted(len(skipped), "line"), skipped[0].number, excerpt(skipped[0].text)
        )


def parse_json_tles(value: Any, source: str, key: str = "") -> Iterator[Satellite]:
    """Yield the TLEs in a JSON value, under whatever keys. `key` is its own, and may name a single set."""
    texts = list(_json_texts(value))
    lines = [text for _, text in texts if looks_like_elements(text[:500])]
    if not lines:
        return
    line_count = sum(len(_LINE_START.findall(line)) for text in lines for line in text.split("\n"))
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(item, str) for item in value)):
        default_name = key if line_count == 2 else ""
        for satellite in parse_tle("\n".join(text for _, text in texts), source):
            yield replace(satellite, name=satellite.name or default_name)
    elif line_count > 2 and isinstance(value, dict):
        for name, member in value.items():
            yield from parse_json_tles(member, f"{source}, record {name}", name)
    elif line_count > 2:
        for number, member in enumerate(value, 1):
            yield from parse_json_tles(member, f"{source}, record {number}")
    else:  # one set, perhaps beside its name and its decay date
        name_keys = "(?:object|sat|satellite)?name|(?:tle|line|tleline)0"
        names = [text for words, text in texts if re.fullmatch(name_keys, words) and text]
        decay_text = next((text for words, text in texts if words in ("decay", "decaydate") and text), "")
        try:
            decay = parse_optional_time(decay_text)
        except CellError as error:
            raise InputError(f"{source}: the decay date {excerpt(decay_text)} {error}") from None
        for satellite in parse_tle("\n".join(sorted(lines, key=str.strip)), source):  # keys have no order
            name = clean_name(names[0]).removeprefix("0 ") if names else satellite.name or key
            yield replace(satellite, name=name, decay=decay)


def _json_texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield each text within a JSON value, after the words of its key run together."""
    if isinstance(value, str):
        yield "".join(words_of(key)), value.replace("\r\n", "\n")
    elif isinstance(value, dict):
        for name, member in value.items():
            yield from _json_texts(member, name)
    elif isinstance(value, list):
        for member in value:
            yield from _json_texts(member, key)


def looks_like_elements(text: str) -> bool:
    return bool(_LINE_START.search(text) or _LINE_MIDDLE.search(text))


def _split_lines(text: str, source: Path | str) -> Iterator[_Line]:
    """Yield every line that is not blank. A line 1 or 2 is also found after other text, such as a key."""
    for number, raw in enumerate(text.split("\n"), 1):
        line = plain_text(raw).strip()
        if not line or line.startswith("#"):
            continue
        starts = [] if line.startswith("0 ") else [match.start() for match in _LINE_START.finditer(line)]
        if starts:
            for start, end in pairwise([*starts, len(line)]):
                yield _Line(source, number, int(line[start]), line[start:end].rstrip())
        elif _LINE_MIDDLE.search(line):
            problem = "holds elements, but does not start with 1 or 2 and a catalog number"
            raise _Line(source, number, 0, line).error(problem)
        else:
            yield _Line(source, number, 0, raw.strip())


def _keyed_name(text: str) -> re.Match[str] | None:
    return None if text.startswith("0 ") else _KEYED_NAME.fullmatch(text[:200])


def _is_name(line: _Line, first: _Line, second: _Line) -> bool:
    """A name stands as close above line 1 as that does above line 2, which allows for double spacing."""
    is_close = first.number - line.number <= max(1, second.number - first.number)
    return line.text.startswith("0 ") or (is_close and not _NOT_A_NAME.fullmatch(line.text))


def _satellite(name: str, first: _Line, second: _Line) -> Satellite:
    number, _, designator, epoch, dot, ddot, bstar, ephemeris_type = _fields(first)
    number_2, inclination, raan, eccentricity, perigee, anomaly, motion = _fields(second)
    if from_alpha5(number) != from_alpha5(number_2):
        problem = f"this line 2 is for satellite {number_2.strip()}, but the line 1 before it is for"
        raise second.error(f"{problem} {number.strip()}")
    if fault := ephemeris_type_fault(int(ephemeris_type.strip() or 0)):
        raise InputError(f"{first.source}, line {first.number}: ephemeris type {ephemeris_type} {fault}")
    for label, value, low, high in (
        ("mean motion", float(motion), *MEAN_MOTION_RANGE),
        ("inclination", float(inclination), 0, 180),
        ("largest angle", max(float(raan), float(perigee), float(anomaly), key=abs), -360, 360),
        ("drag term", _parse_power(bstar), *BSTAR_RANGE),
    ):
        if not low <= value <= high:
            raise second.error(f"the {label} is {value:.10g}, outside {low:g} to {high:g}", "Correct it.")
    day = int(epoch[2:5])
    if day > 366:  # published sets do run a day past the end of their year, and day 0 is 31 December
        raise first.error(f"the epoch is on day {day} of the year")
    new_year = datetime(_full_year(epoch[:2]), 1, 1, tzinfo=UTC)
    return Satellite(
        name=name,
        catalog_number=from_alpha5(number),
        designator=parse_designator(designator),
        epoch=new_year + timedelta(days=day - 1) + int(epoch[6:]) * _EPOCH_STEP,
        mean_motion_rev_day=float(motion),
        eccentricity=float("." + eccentricity.replace(" ", "0")),
        inclination_deg=float(inclination),
        raan_deg=wrap_deg(float(raan)),
        arg_perigee_deg=wrap_deg(float(perigee)),
        mean_anomaly_deg=wrap_deg(float(anomaly)),
        bstar=_parse_power(bstar),
        mean_motion_dot=float(dot),
        mean_motion_ddot=_parse_power(ddot),
    )


def _fields(line: _Line) -> list[str]:
    """Return the text of each field of a line 1 or 2, once its layout and checksum have passed."""
    text = line.text
    fault = _layout_fault(text, line.kind)
    # The last digit of a collapsed line is taken as the checksum, which then vouches for the result.
    if fault and (collapsed := _COLLAPSED[line.kind].match(" ".join(text.split()))):
        text = _RESTORED[line.kind].format(*collapsed.groups(""))
        fault = _layout_fault(text, line.kind)
    checksum = text[_WIDTH - 1 : _WIDTH]
    if len(text) < _WIDTH - 1:
        fault = f"the line is truncated, at {len(text)} of {_WIDTH} characters"
    elif not text[: _WIDTH - 1].isascii():
        fault = "the line holds a character that is not ASCII"
    elif not fault and checksum.isalnum() and checksum != (total := str(compute_checksum(text))):
        fault = f"the checksum is {checksum}, but the line adds up to {total}, so it has been changed"
    if fault:
        raise line.error(fault)
    return [text[first - 1 : last] for _, first, last, _ in _FIELDS[line.kind]]


def _layout_fault(text: str, kind: int) -> str | None:
    for label, first, last, form in _FIELDS[kind]:
        if not form.fullmatch(text, first - 1, last):
            return f"cannot read the {label}, {excerpt(text[first - 1 : last])}, at column {first}"
    for column in _BLANK_COLUMNS[kind]:
        if text[column - 1 : column] != " ":
            return f"column {column} should be blank"
    return None


def _parse_power(field: str) -> float:
    """Parse a field such as -12345-6, which stands for -0.12345e-6. Blanks before the digits are zeros."""
    text = field[0].strip() + field[1:-2].replace(" ", "0") + field[-2:]
    match = re.fullmatch(r"([+-]?)(\d+)([ +-]\d+)", text)
    return float(f"{match[1]}.{match[2]}e{int(match[3])}") if match else 0.0


def _full_year(two_digits: str) -> int:
    return FIRST_YEAR + (int(two_digits) - FIRST_YEAR) % 100


def parse_designator(text: str) -> str:
    """Return the form 1998-067A, from that or from 98067A. Anything else, such as UNKNOWN, gives ""."""
    match = re.fullmatch(r"(\d\d)?(\d\d)-?(\d{3}) *([A-Z]{0,3})", text.strip().upper(), re.ASCII)
    if not match:
        return ""
    century, year, launch, piece = match.groups()
    return f"{century + year if century else _full_year(year)}-{launch}{piece}"


def ephemeris_type_fault(ephemeris_type: int) -> str | None:
    """Say what is wrong with elements fitted to another theory, which would give wrong positions in SGP4."""
    if ephemeris_type in (0, 2, 3):  # catalogs publish 0; some tools write 2, or 3 for deep space
        return None
    theories = {1: "SGP", 4: "SGP4-XP", 5: "SDP8", 6: "special perturbations"}
    theory = theories.get(ephemeris_type, "an unknown theory")
    return f"is {theory}, which is not supported. Use SGP4 elements (type 0)."


def wrap_deg(angle_deg: float, decimals: int = 12) -> float:
    """Return the angle in [0, 360), also once it is rounded."""
    return round(float(angle_deg) % 360.0, decimals) % 360.0


def clean_name(name: str) -> str:
    """Return the name as one line of printable characters."""
    if not name.isprintable():
        joiners = "\u200c\u200d"  # unseen, but part of the spelling in Persian and in Indic scripts
        name = "".join(char for char in name if char.isprintable() or char.isspace() or char in joiners)
    return " ".join(name.split())


def ascii_name(name: str) -> str:
    """Return the name without accents, and with ? for any other character that ASCII lacks."""
    return clean_name(strip_accents(plain_text(name))).encode("ascii", "replace").decode()


def with_catalog_numbers(satellites: Sequence[Satellite], highest: int = MAX_OMM_NUMBER) -> list[Satellite]:
    """Return the satellites, with a spare catalog number for each that has none or one above `highest`."""
    taken = {satellite.catalog_number for satellite in satellites}
    spare = (number for number in count(95_001) if number not in taken)  # designs count from 90001
    return [
        satellite
        if 0 < satellite.catalog_number <= highest
        else replace(satellite, catalog_number=next(spare))
        for satellite in satellites
    ]


def format_tle(satellites: Sequence[Satellite]) -> str:
    """Write three lines for each satellite. Angles keep 4 decimals, which is 12 m in low orbit.

    The lines are those of `sgp4.exporter.export_tle`, which is not called because it writes 360.0000 and
    overruns its columns for a tiny drag term or an eccentricity that rounds to 1.
    """
    # An OMM's spare numbers are given first, so that the two agree. Alpha-5 ends at Z9999.
    fitting = with_catalog_numbers(with_catalog_numbers(satellites), highest=339_999)
    return "".join(f"{_name_line(satellite)}\n{_element_lines(satellite)}\n" for satellite in fitting)


def _name_line(satellite: Satellite) -> str:
    name = ascii_name(satellite.name)
    if not name.strip("? "):
        name = str(satellite.catalog_number)
    # Space-Track's "0 " marks a name that a reader would otherwise take for something else.
    is_unclear = name.startswith(("0 ", "1 ", "2 ", "#", "[", "{", "<", "```")) or _NOT_A_NAME.fullmatch(name)
    return f"0 {name}" if is_unclear or looks_like_elements(name) or _KEYED_NAME.fullmatch(name) else name


def _element_lines(satellite: Satellite) -> str:
    number = to_alpha5(satellite.catalog_number)
    designator = _designator(satellite)[2:].replace("-", "")
    dot = f"{min(max(satellite.mean_motion_dot, -0.99999999), 0.99999999): z.8f}".replace("0.", ".")
    first = (
        f"1 {number}U {designator:8} {_format_epoch(satellite)} {dot} "
        f"{_format_power(satellite.mean_motion_ddot)} {_format_power(satellite.bstar)} 0  999"
    )
    eccentricity = min(round(satellite.eccentricity * 1e7), 9_999_999)
    second = (
        f"2 {number} {satellite.inclination_deg:z8.4f} {wrap_deg(satellite.raan_deg, 4):8.4f} "
        f"{eccentricity:07d} {wrap_deg(satellite.arg_perigee_deg, 4):8.4f} "
        f"{wrap_deg(satellite.mean_anomaly_deg, 4):8.4f} {satellite.mean_motion_rev_day:11.8f}    0"
    )
    return f"{fix_checksum(first)}\n{fix_checksum(second)}"


def _designator(satellite: Satellite) -> str:
    """Return the international designator, or launch 999: a blank breaks `sgp4.exporter.export_omm`."""
    return parse_designator(satellite.designator) or f"{satellite.epoch.year}-999A"


def _format_epoch(satellite: Satellite) -> str:
    # Rounding comes first, as it may carry into the next day or year.
    origin = datetime(2000, 1, 1, tzinfo=UTC)
    days, steps = divmod((satellite.epoch - origin + _EPOCH_STEP / 2) // _EPOCH_STEP, 10**8)
    date = origin + timedelta(days=days)
    if not FIRST_YEAR <= date.year <= LAST_TLE_YEAR:
        raise InputError(
            f"{satellite.name}: a TLE cannot hold an epoch in {date.year}. "
            f"Use a date from {FIRST_YEAR} to {LAST_TLE_YEAR}, or OMM."
        )
    return f"{date:%y%j}.{steps:08d}"


def _format_power(value: float) -> str:
    if abs(value) < 1e-10:  # the exponent has one digit
        return " 00000+0"
    mantissa, exponent = f"{min(abs(value), 9.9999e8):.4e}".split("e")
    return f"{'-' if value < 0 else ' '}{mantissa.replace('.', '')}{int(exponent) + 1:+d}"


def format_omm_json(satellites: Sequence[Satellite]) -> str:
    """Write a list of objects with the keys of CelesTrak and Space-Track. Angles keep 12 decimals."""
    records = list(map(_omm_fields, with_catalog_numbers(satellites)))
    return json.dumps(records, indent=2, allow_nan=False) + "\n"


def format_omm_xml(satellites: Sequence[Satellite]) -> str:
    """Write a CCSDS navigation data message (NDM/XML) with an OMM of version 2.0 for each satellite."""

    def add_block(parent: ElementTree.Element, tag: str, fields: dict[str, Any]) -> None:
        block = ElementTree.SubElement(parent, tag)
        for key in OMM_BLOCKS[tag].split() if tag in OMM_BLOCKS else fields:
            ElementTree.SubElement(block, key).text = str(fields[key])

    root = ElementTree.Element("ndm")
    header = {"CREATION_DATE": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR": "Orbitune"}
    for satellite in with_catalog_numbers(satellites):
        fields = _omm_fields(satellite)
        fields["OBJECT_NAME"] = clean_name(satellite.name) or satellite.catalog_number
        message = ElementTree.SubElement(root, "omm", id="CCSDS_OMM_VERS", version="2.0")
        add_block(message, "header", header)
        segment = ElementTree.SubElement(ElementTree.SubElement(message, "body"), "segment")
        add_block(segment, "metadata", fields)
        data = ElementTree.SubElement(segment, "data")
        add_block(data, "meanElements", fields)
        add_block(data, "tleParameters", fields)
        if satellite.decay:
            extras = ElementTree.SubElement(data, "userDefinedParameters")
            decay = ElementTree.SubElement(extras, "USER_DEFINED", parameter="DECAY_DATE")
            decay.text = str(fields["DECAY_DATE"])
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _omm_fields(satellite: Satellite) -> dict[str, Any]:
    fields = {
        "OBJECT_NAME": satellite.name,
        "OBJECT_ID": _designator(satellite),
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "TEME",
        "TIME_SYSTEM": "UTC",
        "MEAN_ELEMENT_THEORY": "SGP4",
        # `sgp4.omm.initialize` needs the fraction, and refuses a time zone.
        "EPOCH": f"{satellite.epoch.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}",
        "MEAN_MOTION": float(satellite.mean_motion_rev_day),
        "ECCENTRICITY": float(satellite.eccentricity),
        "INCLINATION": float(satellite.inclination_deg),
        "RA_OF_ASC_NODE": wrap_deg(satellite.raan_deg),
        "ARG_OF_PERICENTER": wrap_deg(satellite.arg_perigee_deg),
        "MEAN_ANOMALY": wrap_deg(satellite.mean_anomaly_deg),
        "EPHEMERIS_TYPE": 0,
        "CLASSIFICATION_TYPE": "U",
        "NORAD_CAT_ID": int(satellite.catalog_number),
        "ELEMENT_SET_NO": 999,
        "REV_AT_EPOCH": 0,
        "BSTAR": float(satellite.bstar),
        "MEAN_MOTION_DOT": float(satellite.mean_motion_dot),
        "MEAN_MOTION_DDOT": float(satellite.mean_motion_ddot),
    }
    if satellite.decay:
        fields["DECAY_DATE"] = f"{satellite.decay.astimezone(UTC):%Y-%m-%dT%H:%M:%S}"
    return fields
