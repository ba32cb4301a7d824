"""Two-line element sets, with or without a line for the name."""

import logging
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sgp4.alpha5 import from_alpha5, to_alpha5
from sgp4.io import fix_checksum

from orbitune.errors import InputError
from orbitune.files.elements.element_set import (
    FIRST_YEAR,
    ascii_name,
    checked,
    clean_name,
    designator_to_write,
    excerpt,
    full_year,
    numbered,
    parse_designator,
    require_sgp4,
    wrap_deg,
)
from orbitune.files.elements.tle_lines import (
    COPY_AGAIN,
    TEXT,
    Line,
    is_remnant,
    joined_name,
    looks_like_elements,
    read_fields,
    split_lines,
)
from orbitune.orbits.satellite import Satellite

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
_POWER = re.compile(r"([+-]?)(\d+)([ +-]\d+)")


def parse_tle(text: str, path: Path | str) -> Iterator[Satellite]:
    """The satellites in `text`, in order. One without a name line has an empty name."""
    skipped: list[Line] = []
    found = is_keyed = False
    since = 0  # where in `skipped` the text after the last set begins
    lines = split_lines(text)
    for line in lines:
        if line.kind == TEXT:
            _refuse_remnant(line, path)
            skipped.append(line)
            continue
        second = _partner(line, lines, path)
        name = ""
        if keyed := [match for each in skipped[since:] if (match := _keyed_name(each))]:
            name, is_keyed = (
                min(reversed(keyed), key=lambda match: "nick" in match["key"].lower())["name"],
                True,
            )
            skipped[since:] = [each for each in skipped[since:] if not _keyed_name(each)]
        elif skipped and _is_name(skipped[-1], line, second):
            name = skipped.pop().text
        name, since = clean_name(name).removeprefix("0 "), len(skipped)
        yield _satellite(name, line, second, path)
        found = True
        if next_name := joined_name(second):
            skipped.append(Line(second.number, TEXT, next_name))
    if is_keyed:
        skipped = [each for each in skipped if _keyed_name(each) or not _SETTING.fullmatch(each.text)]
    if found and skipped:
        # It may be the name of a satellite whose elements are lost.
        log.warning(
            "%s: skipped %d line(s) of text with no element set, starting at line %d: %s.",
            *(path, len(skipped), skipped[0].number, excerpt(skipped[0].text)),
        )


def _keyed_name(line: Line) -> re.Match[str] | None:
    return None if line.text.startswith("0 ") else _KEYED_NAME.fullmatch(line.text[:200])


def _refuse_remnant(line: Line, path: Path | str) -> None:
    if is_remnant(line.text):
        raise InputError(
            f"{path}, line {line.number}: holds elements, but does not start with 1 or 2 and a "
            f"catalogue number. {COPY_AGAIN}"
        )


def _partner(first: Line, following: Iterator[Line], path: Path | str) -> Line:
    """The line 2 that belongs to `first`."""
    place = f"{path}, line {first.number}"
    if first.kind == 2:
        raise InputError(f"{place}: a line 2 with no line 1 before it. {COPY_AGAIN}")
    second = next(following, None)
    if second is None or second.kind != 2:
        read_fields(first, place)  # a line that is cut short or wrapped is the likelier cause
        raise InputError(f"{place}: a line 1 with no line 2 after it. {COPY_AGAIN}")
    return second


def _is_name(line: Line, first: Line, second: Line) -> bool:
    """A name stands as close above line 1 as that does above line 2, which allows for double spacing."""
    close = first.number - line.number <= max(1, second.number - first.number)
    return line.text.startswith("0 ") or (close and not _NOT_A_NAME.fullmatch(line.text))


def _satellite(name: str, first: Line, second: Line, path: Path | str) -> Satellite:
    place_1, place_2 = f"{path}, line {first.number}", f"{path}, line {second.number}"
    number, _, designator, epoch, dot, ddot, bstar, ephemeris_type = read_fields(first, place_1)
    number_2, inclination, raan, eccentricity, perigee, anomaly, motion = read_fields(second, place_2)
    if from_alpha5(number) != from_alpha5(number_2):
        raise InputError(
            f"{place_2}: this line 2 is for satellite {number_2.strip()}, but the line 1 before it is for "
            f"{number.strip()}. {COPY_AGAIN}"
        )
    require_sgp4(int(ephemeris_type.strip() or 0), place_1)
    satellite = Satellite(
        name=name,
        catalog_number=from_alpha5(number),
        designator=parse_designator(designator),
        epoch=_parse_epoch(epoch, place_1),
        mean_motion_rev_day=float(motion),
        eccentricity=float("." + eccentricity.replace(" ", "0")),
        inclination_deg=float(inclination),
        raan_deg=float(raan),
        arg_perigee_deg=float(perigee),
        mean_anomaly_deg=float(anomaly),
        bstar=_parse_power(bstar),
        mean_motion_dot=float(dot),
        mean_motion_ddot=_parse_power(ddot),
    )
    return checked(satellite, f"{place_1} and line {second.number}")


def _parse_epoch(field: str, place: str) -> datetime:
    day, steps = int(field[2:5]), int(field[6:])
    # Published sets do run a day past the end of their year, and day 0 is 31 December.
    if day > 366:
        raise InputError(f"{place}: the epoch is on day {day} of the year. {COPY_AGAIN}")
    new_year = datetime(full_year(int(field[:2])), 1, 1, tzinfo=UTC)
    return new_year + timedelta(days=day - 1) + steps * _EPOCH_STEP


def _parse_power(field: str) -> float:
    """-12345-6 stands for -0.12345e-6. Blanks before the digits count as zeros."""
    match = _POWER.fullmatch(field[0].strip() + field[1:-2].replace(" ", "0") + field[-2:])
    return float(f"{match[1]}.{match[2]}e{int(match[3])}") if match else 0.0


def format_tle(satellites: Sequence[Satellite]) -> str:
    """Three lines a satellite. Angles keep 4 decimals, which is 12 m in low orbit.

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
