"""Two-line element sets, with or without a line for the name.

What every reader and writer of element sets shares: ranges, names, numbers and designators.
"""

import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from sgp4.alpha5 import from_alpha5, to_alpha5
from sgp4.io import compute_checksum, fix_checksum

from orbitune.errors import InputError
from orbitune.io.cells import FIRST_YEAR, MISSING, CellError, parse_time, plain, words_of
from orbitune.io.text import excerpt
from orbitune.orbits.elements import Satellite

# At 17.04 rev/day an orbit is at the Earth's surface, and at 0.001 it is far outside the Earth's hold.
MEAN_MOTION_RANGE = (0.001, 17.04)
MAX_BSTAR = 1000.0
_FIRST_SPARE_NUMBER = 95_001  # not catalogued, and clear of designs, which count from 90001
_OTHER_TYPES = {1: "SGP", 4: "SGP4-XP", 5: "SDP8", 6: "special perturbations"}
_DESIGNATOR = re.compile(r"(\d\d)?(\d\d)-?(\d{3}) *([A-Z]{0,3})", re.ASCII)
_JOINERS = "\u200c\u200d"  # unseen, but part of the spelling in Persian and in Indic scripts


def ephemeris_type_fault(ephemeris_type: int) -> str | None:
    """Elements fitted with another theory look the same, but give wrong positions in SGP4."""
    if ephemeris_type in (0, 2, 3):  # catalogues publish 0; some tools write 2, or 3 for deep space
        return None
    theory = _OTHER_TYPES.get(ephemeris_type, "an unknown theory")
    return f"is {theory}, which is not supported. Use SGP4 elements (type 0)."


def wrap_deg(angle_deg: float, decimals: int = 12) -> float:
    """The angle in [0, 360), also once it is rounded."""
    return round(float(angle_deg) % 360.0, decimals) % 360.0


def clean_name(text: str) -> str:
    """One line of printable characters."""
    if not text.isprintable():
        text = "".join(c for c in text if c.isprintable() or c.isspace() or c in _JOINERS)
    return " ".join(text.split())


def full_year(two_digits: int) -> int:
    return FIRST_YEAR + (two_digits - FIRST_YEAR) % 100


def parse_designator(text: str) -> str:
    """The form 1998-067A, from that or from 98067A; empty for anything else, such as UNKNOWN."""
    match = _DESIGNATOR.fullmatch(text.strip().upper())
    if not match:
        return ""
    century, year, launch, piece = match.groups()
    return f"{century + year if century else full_year(int(year))}-{launch}{piece}"


def ascii_name(name: str) -> str:
    """The name without accents, and with ? for any other character that ASCII lacks."""
    letters = (c for c in unicodedata.normalize("NFKD", plain(name)) if not unicodedata.combining(c))
    return clean_name("".join(letters)).encode("ascii", "replace").decode()


def numbered(satellites: Sequence[Satellite], highest: int = 999_999_999) -> list[Satellite]:
    """The satellites, with a spare catalogue number for each that has none, or one above `highest`."""
    taken = {satellite.catalog_number for satellite in satellites}
    spare = (number for number in count(_FIRST_SPARE_NUMBER) if number not in taken)
    return [
        s if 0 < s.catalog_number <= highest else replace(s, catalog_number=next(spare)) for s in satellites
    ]


def designator_to_write(satellite: Satellite) -> str:
    """The international designator, or launch 999 for none: a blank breaks `sgp4.exporter.export_omm`."""
    return parse_designator(satellite.designator) or f"{satellite.epoch.year}-999A"


log = logging.getLogger(__name__)

LAST_TLE_YEAR = FIRST_YEAR + 99
MAX_TLE_NUMBER = 339_999  # Z9999 in Alpha-5
_EPOCH_STEP = timedelta(microseconds=864)  # 1e-8 days, the epoch's last digit
# A lead-in, markup, a rule, a sentence or a setting.
_NOT_A_NAME = re.compile(r".*:|<.*>|[\W_]*|.{81,}|\w+ *=.*")
# Trackers' files, and settings in INI, TOML or YAML, give each line a key.
_KEYED_NAME = re.compile(
    r"""[-\s"']*(?P<key>[\w ]*name|sat(?:ellite)?|object|(?:tle|line|tle_line)_?0)["']?\s*[=:]\s*"""
    r"""(?P<quote>["']?)(?P<name>.+?)(?P=quote)[,;]?""",
    re.IGNORECASE,
)
_SETTING = re.compile(r"\[.*\]|[-\s]*\w+ *[=:].*")
_EXPONENT_FORM = re.compile(r"([+-]?)(\d+)([ +-]\d+)")
_JSON_NAME = re.compile(r"(?:object|sat|satellite)?name|(?:tle|line|tleline)0")
_WIDTH = 69  # with the checksum
_COPY_AGAIN = "Copy the element set again from its source."

# How the two lines begin. Loose, so that a damaged line is reported and not taken for text.
_START = re.compile(
    r"""(?<![\w.+-])(?:
        ^[12]\s+[A-Z\d]\d{4}(?:[A-Z]|\b)
      | 1\s+[A-Z]?\d{1,9}[A-Z]?\s+(?:\d{5}\w{0,3}\s+)?\d\d[ \d]{3}\.\d{4}
      | 1\s+[A-Z]?\d{1,9}[UCS]\s
      | 2\s+[A-Z]?\d{1,9}\s+-?\d{1,3}\.\d{4}\s+-?\d{1,3}\.\d{4}
    )""",
    re.VERBOSE | re.ASCII,
)
# The middle of either line, for when its beginning is lost.
_REMNANT = re.compile(r"\d\.\d{8}\s+[+-]?0?\.\d{8}\s|\d\.\d{4}\s+\d{7}\s+\d{1,3}\.\d{4}", re.ASCII)

_NUMBER = r"[A-HJ-NP-Z]\d{4}| *\d+"
_DECIMAL = r" *[+-]?\d*\.\d+ *"
_POWER = r"[ +-] *\d+[ +-]\d|[+-]?\d{5}[+-]\d\d| +0?"
# Each field's name, first and last column (counted from 1, as the format's description does) and form.
_FIELDS = {
    1: (
        ("catalogue number", 3, 7, _NUMBER),
        ("classification", 8, 8, r"[A-Z ]"),
        ("designator", 10, 17, r"[ -~]+"),
        ("epoch", 19, 32, r"\d\d *\d{1,3}\.\d{8}"),
        ("first derivative of mean motion", 34, 43, _DECIMAL),
        ("second derivative of mean motion", 45, 52, _POWER),
        ("drag term", 54, 61, _POWER),
        ("ephemeris type", 63, 63, r"[\d ]"),
    ),
    2: (
        ("catalogue number", 3, 7, _NUMBER),
        ("inclination", 9, 16, _DECIMAL),
        ("right ascension of the node", 18, 25, _DECIMAL),
        ("eccentricity", 27, 33, r" *\d+"),
        ("argument of perigee", 35, 42, _DECIMAL),
        ("mean anomaly", 44, 51, _DECIMAL),
        ("mean motion", 53, 63, _DECIMAL),
    ),
}
_FORMS = {
    kind: [(label, slice(first - 1, last), re.compile(form, re.ASCII)) for label, first, last, form in fields]
    for kind, fields in _FIELDS.items()
}
_BLANK_COLUMNS = {1: (2, 9, 18, 33, 44, 53, 62), 2: (2, 8, 17, 26, 34, 43, 52)}

# Web pages and mail collapse runs of spaces. These find the fields again, and put them back in their columns.
_COLLAPSED = {
    1: re.compile(r"1 (\w{1,5})([A-Z]) (?:(\w{1,8}) )?(\d{5}\.\d{8}) (\S+) (\S+) (\S+) (\d) (\d{2,5})\b"),
    2: re.compile(r"2 (\w{1,5}) (\S+) (\S+) (\d{7}) (\S+) (\S+) (\d\d?\.\d{8}) ?(\d{2,6})\b"),
}
_LAYOUTS = {
    1: "1 {:>5}{} {:8} {} {:>10} {:>8} {:>8} {} {:>5}",
    2: "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
}


class _Line(NamedTuple):
    number: int  # in the file
    kind: int  # 1 or 2, or 0 for any other text
    text: str


def looks_like_elements(text: str) -> bool:
    return bool(_START.search(text) or _REMNANT.search(text))


def parse_tle(text: str, path: Path | str) -> Iterator[Satellite]:
    """The satellites in `text`, in order. One without a name line has an empty name."""
    above, skipped = list[_Line](), list[_Line]()  # the text since the last set, and before it
    lines, is_keyed, found = _split_lines(text, path), False, False
    for line in lines:
        if not line.kind:
            above.append(line)
            continue
        second = _partner(line, lines, path)
        name = ""
        if keyed := [match for candidate in above if (match := _keyed_name(candidate.text))]:
            name, is_keyed = (
                min(reversed(keyed), key=lambda match: "nick" in match["key"].lower())["name"],
                True,
            )
        elif above and _is_name(above[-1], line, second):
            name = above.pop().text
        yield _satellite(clean_name(name).removeprefix("0 "), line, second, path)
        skipped += above
        above, found = [], True
        # Files that are joined without a last newline leave a name straight after the checksum.
        if second.text[_WIDTH : _WIDTH + 1].isalnum() and not _layout_fault(second.text, 2):
            above.append(_Line(second.number, 0, second.text[_WIDTH:]))
    skipped = [line for line in skipped + above if not (is_keyed and _is_setting(line.text))]
    if found and skipped:  # it may be the name of a satellite whose elements are lost
        log.warning(
            "%s: skipped %d line(s) of text with no element set, starting at line %d: %s.",
            *(path, len(skipped), skipped[0].number, excerpt(skipped[0].text)),
        )


def parse_json_tles(value: Any, path: Path, key: str = "") -> Iterator[Satellite]:
    """The sets in JSON, under whatever keys. An object or a list that holds one set also gives its name."""
    leaves = list(_leaves(value))
    lines = [text for _, text in leaves if looks_like_elements(text[:500])]
    count = sum(len(_START.findall(line)) for text in lines for line in text.split("\n"))
    if isinstance(value, str) or (isinstance(value, list) and all(isinstance(v, str) for v in value)):
        text = "\n".join(text for _, text in leaves) if lines else ""
        yield from (replace(s, name=s.name or (key if count == 2 else "")) for s in parse_tle(text, path))
    elif count > 2:
        for name, member in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from parse_json_tles(
                member, Path(f"{path}, record {name}"), name if isinstance(name, str) else ""
            )
    elif lines:
        names = [text for label, text in leaves if _JSON_NAME.fullmatch(label) and text]
        decays = [text for label, text in leaves if label in ("decay", "decaydate") and is_date_given(text)]
        try:
            decay = parse_time(decays[0]) if decays else None
        except CellError as error:
            raise InputError(f"{path}: the decay date {excerpt(decays[0])} {error}") from None
        for satellite in parse_tle("\n".join(sorted(lines, key=str.strip)), path):  # keys have no order
            name = clean_name(names[0]).removeprefix("0 ") if names else satellite.name or key
            yield replace(satellite, name=name, decay=decay)


def is_date_given(text: str) -> bool:
    return text.lower().strip("0-: ") not in (*MISSING, "false")


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each text within JSON, with the words of its key run together."""
    if isinstance(value, str):
        yield "".join(words_of(key)), value.replace("\r\n", "\n")
    elif isinstance(value, dict | list):
        for name, member in value.items() if isinstance(value, dict) else ((key, item) for item in value):
            yield from _leaves(member, name)


def _split_lines(text: str, path: Path | str) -> Iterator[_Line]:
    """Every line that is not blank. A line 1 or 2 is also found after other text, such as a quote mark."""
    for number, raw in enumerate(text.split("\n"), 1):
        line = plain(raw).strip()
        if not line or line.startswith("#"):
            continue
        starts = [] if line.startswith("0 ") else [match.start() for match in _START.finditer(line)]
        if not starts and _REMNANT.search(line):
            raise InputError(
                f"{path}, line {number}: holds elements, but does not start with 1 or 2 and a catalogue "
                f"number. {_COPY_AGAIN}"
            )
        if not starts:
            yield _Line(number, 0, raw.strip())
        for start, end in zip(starts, [*starts[1:], len(line)], strict=False):
            yield _Line(number, int(line[start]), line[start:end].rstrip())


def _keyed_name(text: str) -> re.Match[str] | None:
    return None if text.startswith("0 ") else _KEYED_NAME.fullmatch(text[:200])


def _is_setting(text: str) -> bool:
    return bool(_SETTING.fullmatch(text[:200]) or _keyed_name(text))


def _partner(first: _Line, following: Iterator[_Line], path: Path | str) -> _Line:
    """The line 2 that belongs to `first`."""
    place = f"{path}, line {first.number}"
    if first.kind == 2:
        raise InputError(f"{place}: a line 2 with no line 1 before it. {_COPY_AGAIN}")
    second = next(following, None)
    if second is None or second.kind != 2:
        _fields(first, place)  # a line that is cut short or wrapped is the likelier cause
        raise InputError(f"{place}: a line 1 with no line 2 after it. {_COPY_AGAIN}")
    return second


def _is_name(line: _Line, first: _Line, second: _Line) -> bool:
    """A name stands as close above line 1 as that does above line 2, which allows for double spacing."""
    close = first.number - line.number <= max(1, second.number - first.number)
    return line.text.startswith("0 ") or (close and not _NOT_A_NAME.fullmatch(line.text))


def _fields(line: _Line, place: str) -> list[str]:
    """The text of each field of a line 1 or 2, once its layout and checksum have passed."""
    text = line.text
    fault = _layout_fault(text, line.kind)
    # The last digit of a collapsed line is taken as the checksum, which then vouches for the result.
    if fault and (collapsed := _COLLAPSED[line.kind].match(" ".join(text.split()))):
        text = _LAYOUTS[line.kind].format(*collapsed.groups(""))
        fault = _layout_fault(text, line.kind)
    if len(text) < _WIDTH - 1:
        fault = f"the line is cut short, at {len(text)} of {_WIDTH} characters"
    elif not text[: _WIDTH - 1].isascii():
        fault = "the line holds a character that is not ASCII"
    given = text[_WIDTH - 1 : _WIDTH]
    if not fault and given.isalnum() and given != (tally := str(compute_checksum(text))):
        fault = f"the checksum is {given}, but the line adds up to {tally}, so it has been changed"
    if fault:
        raise InputError(f"{place}: {fault}. {_COPY_AGAIN}")
    return [text[columns] for _, columns, _ in _FORMS[line.kind]]


def _layout_fault(text: str, kind: int) -> str | None:
    for label, columns, form in _FORMS[kind]:
        if not form.fullmatch(text[columns]):
            return f"cannot read the {label}, {excerpt(text[columns])}, at column {columns.start + 1}"
    for column in _BLANK_COLUMNS[kind]:
        if text[column - 1 : column] != " ":
            return f"column {column} should be blank"
    return None


def _satellite(name: str, first: _Line, second: _Line, path: Path | str) -> Satellite:
    place_1, place_2 = f"{path}, line {first.number}", f"{path}, line {second.number}"
    number, _, designator, epoch, dot, ddot, bstar, ephemeris_type = _fields(first, place_1)
    number_2, inclination, raan, eccentricity, perigee, anomaly, motion = _fields(second, place_2)
    if from_alpha5(number) != from_alpha5(number_2):
        raise InputError(
            f"{place_2}: this line 2 is for satellite {number_2.strip()}, but the line 1 before it is for "
            f"{number.strip()}. {_COPY_AGAIN}"
        )
    if fault := ephemeris_type_fault(int(ephemeris_type.strip() or 0)):
        raise InputError(f"{place_1}: ephemeris type {ephemeris_type} {fault}")
    angles = [float(raan), float(perigee), float(anomaly)]
    for label, value, low, high in (
        ("mean motion", float(motion), *MEAN_MOTION_RANGE),
        ("inclination", float(inclination), 0, 180),
        ("largest angle", max(angles, key=abs), -360, 360),
        ("drag term", _parse_power(bstar), -MAX_BSTAR, MAX_BSTAR),
    ):
        if not low <= value <= high:
            raise InputError(
                f"{place_2}: the {label} is {value:.10g}, outside {low:g} to {high:g}. Correct it."
            )
    raan_deg, perigee_deg, anomaly_deg = map(wrap_deg, angles)
    return Satellite(
        name=name,
        catalog_number=from_alpha5(number),
        designator=parse_designator(designator),
        epoch=_parse_epoch(epoch, place_1),
        mean_motion_rev_day=float(motion),
        eccentricity=float("." + eccentricity.replace(" ", "0")),
        inclination_deg=float(inclination),
        raan_deg=raan_deg,
        arg_perigee_deg=perigee_deg,
        mean_anomaly_deg=anomaly_deg,
        bstar=_parse_power(bstar),
        mean_motion_dot=float(dot),
        mean_motion_ddot=_parse_power(ddot),
    )


def _parse_epoch(field: str, place: str) -> datetime:
    day, steps = int(field[2:5]), int(field[6:])
    # Published sets do run a day past the end of their year, and day 0 is 31 December.
    if day > 366:
        raise InputError(f"{place}: the epoch is on day {day} of the year. {_COPY_AGAIN}")
    new_year = datetime(full_year(int(field[:2])), 1, 1, tzinfo=UTC)
    return new_year + timedelta(days=day - 1) + steps * _EPOCH_STEP


def _parse_power(field: str) -> float:
    """-12345-6 stands for -0.12345e-6. Blanks before the digits count as zeros."""
    match = _EXPONENT_FORM.fullmatch(field[0].strip() + field[1:-2].replace(" ", "0") + field[-2:])
    return float(f"{match[1]}.{match[2]}e{int(match[3])}") if match else 0.0


def format_tle(satellites: Sequence[Satellite]) -> str:
    """Three lines a satellite. Angles keep 4 decimals, which is 12 m in low orbit. Names are ASCII.

    The lines are those of `sgp4.exporter.export_tle`, which is not called because it writes 360.0000 and
    overruns its columns for a tiny drag term or an eccentricity that rounds to 1.
    """
    fitting = numbered(numbered(satellites), MAX_TLE_NUMBER)  # twice, so that spare numbers match an OMM's
    return "".join(f"{_name_line(s)}\n{_line_1(s)}\n{_line_2(s)}\n" for s in fitting)


def _name_line(satellite: Satellite) -> str:
    name = ascii_name(satellite.name)
    if not name.strip("? "):
        name = str(satellite.catalog_number)
    # Space-Track's "0 " marks a name that a reader would otherwise take for something else.
    unclear = name.startswith(("0 ", "1 ", "2 ", "#", "[", "{", "<", "```")) or _NOT_A_NAME.fullmatch(name)
    return f"0 {name}" if unclear or looks_like_elements(name) or _KEYED_NAME.fullmatch(name) else name


def _line_1(satellite: Satellite) -> str:
    designator = designator_to_write(satellite)[2:].replace("-", "")
    dot = f"{min(max(satellite.mean_motion_dot, -0.99999999), 0.99999999): z.8f}".replace("0.", ".")
    return fix_checksum(
        f"1 {to_alpha5(satellite.catalog_number)}U {designator:8} {_format_epoch(satellite)} {dot} "
        f"{_format_power(satellite.mean_motion_ddot)} {_format_power(satellite.bstar)} 0  999"
    )


def _line_2(satellite: Satellite) -> str:
    eccentricity = min(round(satellite.eccentricity * 1e7), 9_999_999)
    raan, perigee, anomaly = (
        wrap_deg(angle, 4)
        for angle in (satellite.raan_deg, satellite.arg_perigee_deg, satellite.mean_anomaly_deg)
    )
    return fix_checksum(
        f"2 {to_alpha5(satellite.catalog_number)} {satellite.inclination_deg:z8.4f} {raan:8.4f} "
        f"{eccentricity:07d} {perigee:8.4f} {anomaly:8.4f} {satellite.mean_motion_rev_day:11.8f}    0"
    )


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
