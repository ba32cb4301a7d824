"""Tables of Keplerian elements, with a row for each satellite, plane or Walker shell.

People type a planned fleet so, and a run's `elements.csv` is one. The elements are taken as SGP4 mean
elements in the TEME frame, as those of a design are.
"""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache

from orbitune.errors import InputError
from orbitune.files.doubts import doubt_remarks, may_be_radians
from orbitune.files.elements.element_columns import (
    COUNTS,
    LAYOUT,
    NODES,
    PHASES,
    SIZES,
    ElementColumn,
    element_columns,
)
from orbitune.files.elements.element_set import clean_name, excerpt
from orbitune.files.elements.keplerian_row import Columns, Row
from orbitune.files.elements.shells import WALKER, Shell, expand
from orbitune.files.elements.unread_columns import IN_TEME_AND_UTC, check_unread, refuse_counts_as_labels
from orbitune.files.notes import listing
from orbitune.files.tables.cells import TOTAL, decimal_marks
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.satellite import Satellite

log = logging.getLogger(__name__)

_NEEDED = {"semi_major_axis_km or altitude_km": SIZES, "inclination_deg": ("INCLINATION", "pattern")}
_NEEDED_BY_ONE = {"raan_deg": NODES, "mean_anomaly_deg or true_anomaly_deg": PHASES}  # but not by a shell
_NEVER_EMPTY = ("INCLINATION", "RA_OF_ASC_NODE")  # any other column with nothing in it counts as absent
_SHELL_NAME = re.compile(
    r"(?:shell|group|layer|constellation|system)(?:[ _]?(?:name|id|no\.?|#))?", re.IGNORECASE
)
# The radii of low, navigation and geostationary orbits. Few satellites fly at such heights.
_USUAL_RADII_KM = ((6500.0, 8000.0), (25_400.0, 29_700.0), (42_000.0, 42_400.0))
_GEOSYNCHRONOUS_REV_DAY = 1.1  # and slower, where inclinations of a few degrees are usual

PlacedRow = tuple[str, list[str]]


@lru_cache(maxsize=64)
def is_keplerian(header: tuple[str, ...]) -> bool:
    """Whether the headings are those of elements, but not all that an OMM has."""
    keys = {"_".join(text.upper().split()) for text in header}
    if {"MEAN_MOTION", "RA_OF_ASC_NODE"} <= keys and not keys & {"TRUE_ANOMALY"}:
        return False
    quantities = {column.quantity for column in element_columns(header) if column}
    kinds = (*_NEEDED.values(), *_NEEDED_BY_ONE.values(), COUNTS[:2])
    return (
        sum(bool(quantities & {*kind}) for kind in kinds) >= 2
        and len(quantities) + ("pattern" in quantities) >= 3
    )


def parse_keplerian(
    header: PlacedRow, body: Sequence[PlacedRow], remarks: str, default_epoch: datetime
) -> tuple[Iterable[Satellite], list[str], list[str]]:
    """The satellites, facts about how they were read, and the headings that were ignored.

    `remarks` is the text around the table.
    """
    where, headings = header
    totals = body[-1] if len(body) > 1 and _is_total(body[-1][1]) else None
    body = [_full_row(row, headings) for row in body if row is not totals]
    cells = [[row[i].strip() for _, row in body] for i in range(len(headings))]
    columns, spare = _columns(headings, cells, where)
    marks = decimal_marks(cell for i, column in columns.items() if column.scale for cell in cells[i])
    rows = [Row(place, row, columns, min(marks) if len(marks) == 1 else None) for place, row in body]
    firsts = [row.satellite(default_epoch) for row in rows]
    given = {column.quantity for column in columns.values()} | {q for row in rows for q in row.values}
    is_shells = bool(given & {*COUNTS})
    _require(_NEEDED_BY_ONE if not is_shells else {}, columns, headings, where)
    lacking = _lacking(given, default_epoch)
    named = [i for i, text in enumerate(headings) if is_shells and _SHELL_NAME.fullmatch(text.strip())][:1]
    if named and "OBJECT_NAME" not in given:
        labels = (f"{headings[named[0]].strip()} " * cell.isdigit() + cell for cell in cells[named[0]])
        firsts = [replace(first, name=clean_name(label)) for first, label in zip(firsts, labels, strict=True)]
        columns[named[0]] = ElementColumn(headings[named[0]], "OBJECT_NAME", "", {})
    ignored = [i for i in range(len(headings)) if i not in columns]
    for i in ignored:
        if i not in spare:
            check_unread(headings[i], cells[i], where, max(s.epoch for s in firsts), [*lacking])
            remarks += "\n".join(["", *dict.fromkeys(cells[i])]) * (not _SHELL_NAME.fullmatch(headings[i]))
    bare = {c.quantity: c for i, c in columns.items() if c.is_assumed and _are_bare(cells[i])}
    _doubt_units(rows, firsts, {*bare}, where)
    may_be_planes = not is_shells and len({s.raan_deg for s in firsts}) == len(firsts)
    doubt_remarks(remarks, _assumptions([*bare.values()], lacking, may_be_planes), where)
    facts = ["Keplerian elements, taken as SGP4 mean elements in TEME"]
    facts += [", ".join(column.label for column in columns.values()), *lacking.values()]
    facts += ["no drag"] * ("BSTAR" not in given)
    satellites: Iterable[Satellite] = firsts
    shells = []
    if is_shells:
        shells = [
            Shell(row.place, first, row.values, {q: column.heading for q, column in row.columns.items()})
            for row, first in zip(rows, firsts, strict=True)
        ]
        satellites, assumed = expand(shells, bool(given & {*NODES}), bool(given & {*PHASES}))
        facts += assumed
    if totals:
        facts.append(_checked_totals(totals, sum(math.prod(shell.counts()) for shell in shells)))
    return satellites, facts, [headings[i] for i in ignored]


def _is_total(cells: list[str]) -> bool:
    """A row with a word such as "Total", which may go on if the row has gaps."""
    first = next(filter(None, map(str.strip, cells)), "")
    return bool(TOTAL.fullmatch(first if all(map(str.strip, cells)) else first.partition(" ")[0]))


def _checked_totals(row: PlacedRow, count: int) -> str:
    """A row of totals is left out only if it confirms the `count` of satellites in the shells above it."""
    place, cells = row
    if not count or str(count) not in (re.sub(r"\.0$|[,. ']", "", cell) for cell in cells):
        raise InputError(
            f"{place}: {excerpt(next(filter(str.strip, cells)))} looks like a row of totals"
            + f", but the rows above it add up to {count:,} satellites" * bool(count)
            + ". Remove it, or rename it if it is an orbit."
        )
    return f"the row of totals ({place.rpartition(', ')[2]}) agrees"


def _full_row(row: PlacedRow, headings: list[str]) -> PlacedRow:
    (place, cells), named = row, max(i for i, text in enumerate(headings, 1) if text.strip())
    if len(cells) < named or any(cell.strip() for cell in cells[named:]):
        raise InputError(
            f"{place}: {len(cells)} cell(s) where the header has {named}. "
            "Complete or remove the row, and quote any cell that holds the delimiter."
        )
    return place, cells + [""] * (len(headings) - len(cells))


def _columns(headings: list[str], cells: list[list[str]], where: str) -> tuple[Columns, set[int]]:
    """The columns to read, and the spare ones, which give a name, the node or the phase once more."""
    found: Columns = {}
    for i, column in enumerate(element_columns(headings)):
        # Under a heading such as "type", the cells show what they are.
        if not column and all(
            WALKER.fullmatch(cell) and re.search("/|delta|star", cell, re.I) for cell in cells[i]
        ):
            column = ElementColumn(headings[i], "pattern", "", {})
        if column and (any(cells[i]) or column.quantity in _NEVER_EMPTY):
            found[i] = column
    first: dict[str, int] = {}
    for i, column in found.items():
        other = found[first.setdefault(column.quantity, i)]
        if column.quantity == "OBJECT_NAME":
            refuse_counts_as_labels(
                column.heading, cells[i] * bool(re.match("s", column.heading, re.I)), where
            )
            first["OBJECT_NAME"] = i if "name" in column.heading.lower() else first["OBJECT_NAME"]
        elif first[column.quantity] != i and column.quantity != "pattern":
            raise InputError(
                f"{where}: columns {excerpt(other.heading)} and {excerpt(column.heading)} "
                "give the same element. Keep one."
            )
    spare = {first[q] for choices in (NODES, PHASES) for q in [q for q in choices if q in first][1:]}
    spare |= {
        i for i, column in found.items() if column.quantity == "OBJECT_NAME" and i != first["OBJECT_NAME"]
    }
    columns = {i: column for i, column in found.items() if i not in spare}
    if (i := first.get("longitude of the node", -1)) in columns:
        raise InputError(
            f"{where}: is column {excerpt(headings[i])} measured from Greenwich or from the equinox? Tools "
            "differ. Call it lan_greenwich_deg if from Greenwich, or raan_deg if from the equinox."
        )
    _require(_NEEDED | ({} if first.keys() & {*LAYOUT} else _NEEDED_BY_ONE), columns, headings, where)
    if ("perigee" in first) != ("apogee" in first) and not {"perigee", "ECCENTRICITY"} <= first.keys():
        raise InputError(f"{where}: give perigee_km and apogee_km together, or neither.")
    return columns, spare


def _require(needed: dict[str, tuple[str, ...]], columns: Columns, headings: list[str], where: str) -> None:
    for wanted, choices in needed.items():
        if not any(column.quantity in choices for column in columns.values()):
            others = [text for i, text in enumerate(headings) if i not in columns and text.strip()]
            raise InputError(
                f"{where}: a table of Keplerian elements needs a column {wanted}"
                + ", or planes and sats_per_plane if its rows are shells" * (wanted in _NEEDED_BY_ONE)
                + (f". Add one, or rename one of {listing(others)}." if others else ". Add one.")
            )


def _lacking(given: set[str], epoch: datetime) -> dict[str, str]:
    """The columns that the table might have had, and what is assumed without each."""
    defaults = (
        ("epoch", ["EPOCH"], f"no epoch, so {epoch:%Y-%m-%d %H:%M} UTC"),
        ("eccentricity", ["ECCENTRICITY", "apogee"], "no eccentricity, so circular"),
        ("arg_perigee_deg", ["ARG_OF_PERICENTER"], "no argument of perigee, so 0"),
        ("raan_deg", NODES, "no node, so the first plane's RAAN is 0"),
        ("mean_anomaly_deg", PHASES, "no anomaly, so the first satellite's is 0"),
    )
    return {heading: text for heading, quantities, text in defaults if not given & {*quantities}}


def _are_bare(cells: list[str]) -> bool:
    return any(cell[-1:].isdigit() for cell in cells)


def _assumptions(bare: list[ElementColumn], lacking: dict[str, str], may_be_planes: bool) -> dict[str, str]:
    """For `doubt_remarks`. The `bare` columns have no unit."""
    assumed = dict(IN_TEME_AND_UTC)
    for unit, others in (("km", "nautical miles?|nmi|miles|feet|met(?:er|re)s"), ("deg", "radians")):
        if headings := [column.heading for column in bare if column.unit == unit]:
            assumed[rf"(?i)\b(?:{others})\b"] = f"{listing(headings)} read as {unit}. Add the unit to each"
    if "epoch" in lacking:
        assumed[r"(?i)\b(?:epoch|start)\b.{0,20}\d{4}[-\d]*"] = (
            "no column gives the epoch. Add a column epoch"
        )
    if may_be_planes:
        count = r"(?i)(?:sat\w*|spacecraft) ?(?:per|in each|/) ?(?:plane|orbit)|\b\d+ sat(?:ellite)?s each"
        assumed[count] = "each row is read as one satellite. Add a column sats_per_plane if it is a plane"
    return assumed


def _doubt_units(rows: list[Row], satellites: list[Satellite], assumed: set[str], where: str) -> None:
    """Warn of what may be radians, clock times or radii. The quantities in `assumed` have no unit."""
    columns = rows[0].columns
    values = {q: {row.values[q] - c.offset for row in rows if q in row.values} for q, c in columns.items()}
    angles = {q: values[q] for q, column in columns.items() if q in assumed and column.unit == "deg"}
    has_degrees = any(abs(angle) > 7 for each in angles.values() for angle in each)
    is_low = all(s.mean_motion_rev_day > _GEOSYNCHRONOUS_REV_DAY for s in satellites)
    doubted = []
    for quantity, each in angles.items():
        # Beside angles that are plainly degrees, a few small ones are no sign.
        if quantity == "INCLINATION":
            is_odd = may_be_radians(each, math.pi) and (is_low or not has_degrees)
        else:
            is_odd = may_be_radians(each) and (
                not has_degrees or (len(each) > 1 and max(each) - min(each) > 1.5)
            )
        doubted += [columns[quantity].heading] * is_odd
    if doubted:
        log.warning(
            "%s: %s read as degrees, but small enough to be radians. Add (rad) or (deg) to each heading.",
            *(where, listing(doubted)),
        )
    if (clock := "local time of the node") in assumed:
        minutes = {round(hours % 1 * 100, 6) for hours in values[clock]} - {0}
        if minutes and minutes <= {15, 30, 45}:
            log.warning(
                "%s: %r was read as decimal hours, in which 10.30 is 10:18. If it has hours and minutes, "
                "write them as 10:30. If not, add (h) to the heading.",
                *(where, columns[clock].heading),
            )
    for quantity in values.keys() & {"altitude", "perigee"}:
        are_radii = (any(low < km < high for low, high in _USUAL_RADII_KM) for km in values[quantity])
        if columns[quantity].offset == EARTH_RADIUS_KM and all(are_radii):
            log.warning(
                "%s: %r was read as a height above the ground. If it is a distance from the Earth's centre, "
                "use semi_major_axis_km, or perigee_radius_km and apogee_radius_km.",
                *(where, columns[quantity].heading),
            )
