"""Rows of a table that each stand for a Walker shell, or for one plane of evenly spaced satellites."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from orbitune.errors import InputError
from orbitune.io.cells import DEGREES, Cell, CellError, plain_text, text_of
from orbitune.io.element_sets import wrap_deg
from orbitune.io.schema import Columns, Quantity, UnreadRule, any_value
from orbitune.io.text import check_limit, counted
from orbitune.orbits.elements import Satellite
from orbitune.settings import base

# The quantities that count a row's satellites, and those that give the RAAN and the phase of its first.
COUNTS = ("planes", "satellites per plane", "satellites")
NODES = ("RAAN", "LTAN", "LTDN", "node longitude from Greenwich")
PHASES = ("mean anomaly", "true anomaly", "argument of latitude")

_RAAN_SPREAD_DEG = {"delta": 360.0, "star": 180.0}

_NUMBER = "(?:total)?(?:n|no|nr|nbr?|num|number|count|total)"
_SAT = "(?:sat|satellite|spacecraft|sv)"
_PLANE = "(?:orb(?:it)?|(?:orbit)?plane)"
_count = partial(Quantity, low=1, is_whole=True, advice="Correct it, or remove the row.")
_angle = partial(Quantity, units=DEGREES, low=-360, high=360)
_PATTERN = Quantity("pattern", "(?:walker(?:delta|star)?)?(?:walker|delta|star|pattern|notation|i?tperpperf)")
# In the singular, "plane" and "satellite number" are labels. Papers put Walker's letter after the name.
SCHEMA = (
    _count("planes", rf"(?:{_NUMBER}?{_PLANE}s(?:pershell)?|{_PLANE}s?count)p?|(?:n|num|number){_PLANE}|p"),
    _count(
        "satellites per plane",
        f"(?:{_NUMBER}?(?:{_SAT}s?(?:count|number)?)?per{_PLANE}|(?:{_NUMBER}{_SAT}s?|{_SAT}s){_PLANE})s?"
        "|spp|planesize|s",
    ),
    _count(
        "satellites",
        f"(?:{_NUMBER}{_SAT}s?|{_SAT}s)(?:total|pershell)?[tn]?|{_SAT}s?(?:count|total)|total(?:number)?"
        "|count|quantity|qty|t|n",
    ),
    _PATTERN,
    Quantity(
        "phasing",
        "(?:walker|rel|relative|f)?(?:phasing|phas(?:e|ing)(?:factor|param(?:eter)?|shift|offset))f?"
        "|(?:walker)?f|(?:relative|interplane)spacing",
        low=0,
        high=999,
    ),
    _angle("phase step", "(?:interplane)?(?:phasing|phase(?:step|difference|shift|offset))|interplanephase"),
    _angle("RAAN spread", "(?:raan|node)(?:spread|span)"),
    _angle("RAAN spacing", "(?:raan|node|plane)(?:step|spacing|separation|increment)|deltaraan"),
    Quantity("shell name", "(?:shell|group|layer|constellation|system)(?:name|id|no|number)?"),
)
# "Walker delta", "24/3/1", or all of "star 86.4°: 66/6/2".
_WALKER = re.compile(
    r"(?:walker|polar)?[-_ ]*(?P<kind>delta|star)?[ (]*"
    r"(?:(?:(?P<inclination>\d{1,3}(?:\.\d+)?) ?(?:°|deg)? ?: ?)?"
    r"(?P<satellites>[1-9]\d{0,14}) ?/ ?(?P<planes>[1-9]\d{0,14}) ?/ ?(?P<phasing>\d{1,15}))?\)?",
    re.IGNORECASE,
)
_SAYS_STAR = r"(?i).*\b(?:walker.?star|star (?:pattern|constellation)|over 180)"
_HOW_MANY = "how many satellites there are", "call it planes, sats_per_plane, satellites or phasing"
_COUNTED_TWICE = "would add satellites that other rows seem to list already. Remove the totals."


@dataclass
class Shell:
    """What one row says of its pattern. Without a number of planes, it is a single plane."""

    where: str
    has_raan: bool  # whether the table gives its first satellite's RAAN
    has_phase: bool
    values: dict[str, float] = field(default_factory=dict)  # by the name of the quantity
    headings: dict[str, str] = field(default_factory=dict)  # that gave each value
    assumptions: set[str] = field(default_factory=set)

    def add(self, quantity: str, value: float, heading: str) -> None:
        other = self.headings.setdefault(quantity, heading)
        if self.values.setdefault(quantity, value) != value:
            raise InputError(f"{self.where}: {other!r} and {heading!r} disagree. Correct or remove one.")

    @property
    def is_plane(self) -> bool:
        has_both_counts = "satellites" in self.values and "satellites per plane" in self.values
        return "planes" not in self.values and not has_both_counts

    @cached_property
    def counts(self) -> tuple[int, int]:
        """The number of planes, and of satellites in each."""
        planes, per_plane, total = (int(self.values.get(name, 0)) for name in COUNTS)
        if not planes:
            planes = max(total // per_plane, 1) if per_plane else 1
        per_plane = per_plane or total // planes
        if not per_plane or (total and planes * per_plane != total):
            raise self.error(COUNTS, "do not give equal planes. Correct them, or give a row for each plane.")
        return planes, per_plane

    def plane_starts(self, first: Satellite, index: int, rows: int) -> list[tuple[float, float]]:
        """Return each plane's RAAN and first mean anomaly, in degrees.

        This row is number `index` of the `rows` that have its orbit. If they are single planes, they make one
        pattern together. If they are whole shells, they interleave their planes.
        """
        self._refuse_unclear_rows(rows)
        planes = rows if self.is_plane else self.counts[0]
        raan_spacing = self._raan_spacing_deg(planes, first.inclination_deg)
        first_raan = first.raan_deg
        if index and not self.has_raan:
            self.assumptions.add("rows with the same orbit are interleaved in RAAN")
            if not self.is_plane:
                first_raan += raan_spacing * index / rows
        phase_step = self._phase_step_deg(planes)
        steps = [index] if self.is_plane else range(planes)
        return [(first_raan + raan_spacing * n, first.mean_anomaly_deg + phase_step * n) for n in steps]

    def _refuse_unclear_rows(self, rows: int) -> None:
        planes, per_plane = self.counts
        if not self.is_plane:
            if rows > 1 and rows in (planes, planes * per_plane):  # a row for each plane or each satellite
                raise self.error(COUNTS, _COUNTED_TWICE)
            return
        if not self.has_raan and (rows == 1 or "satellites" in self.values):
            raise self.error(COUNTS, "does not give the number of planes. Add a column planes, or raan_deg.")
        if rows > 1 and "total" in self.headings.get("satellites", "").lower():
            raise self.error(COUNTS, _COUNTED_TWICE)
        problem = "could be this plane's phase, or the step between planes. Use mean_anomaly_deg."
        if "phase step" in self.values:
            raise self.error(["phase step"], problem)
        if re.search("(?i)shift|offset", self.headings.get("phasing", "")):
            raise self.error(["phasing"], problem)

    def _raan_spacing_deg(self, planes: int, inclination_deg: float) -> float:
        if self.is_plane and self.has_raan:
            return 0.0
        if "RAAN spacing" in self.values:
            return self.values["RAAN spacing"]
        if planes > 1 and "RAAN spread" not in self.values:
            if 80 <= inclination_deg <= 95:  # where stars are usual: Iridium is at 86.4, and OneWeb at 87.9
                raise InputError(
                    f"{self.where}: a polar shell could be a star, with RAANs over 180°, or a delta, over "
                    "360°. Add a column pattern that says star or delta."
                )
            self.assumptions.add("Walker delta assumed")
        return self.values.get("RAAN spread", 360.0) / planes

    def _phase_step_deg(self, planes: int) -> float:
        if "phase step" in self.values:
            return self.values["phase step"]
        if planes == 1 or (self.is_plane and self.has_phase):
            return 0.0
        if "phasing" not in self.values:
            self.assumptions.add("phasing F = 1 assumed")
        phasing = self.values.get("phasing", 1)
        if phasing not in range(planes):
            problem = f"is not Walker's F, a whole number from 0 to {planes - 1}."
            remedy = "If it is the phase step between planes, call it phasing_deg."
            raise self.error(["phasing"], f"{problem} {remedy}")
        return 360.0 * phasing / (planes * self.counts[1])

    def error(self, quantities: Sequence[str], problem: str) -> InputError:
        """Return a refusal that quotes those of the `quantities` that the row gives."""
        names = (name for name in quantities if name in self.values)
        quoted = " and ".join(f"{self.headings[name]!r} {self.values[name]:,.15g}" for name in names)
        return InputError(f"{self.where}: {quoted} {problem}")


def read_shells(columns: Columns) -> list[Shell]:
    """Return a shell for each row, or none if the table counts nothing, so that its rows are satellites."""
    table = columns.table
    for index in columns.unread():  # under a heading such as "type", the cells show what they are
        texts = map(text_of, table.columns[index])
        if all(_WALKER.fullmatch(text) and re.search("(?i)/|delta|star", text) for text in texts):
            columns.adopt(index, _PATTERN)
    if not columns.has(*COUNTS, "pattern"):
        return []
    has_raan, has_phase = columns.has(*NODES), columns.has(*PHASES)
    shells = [Shell(table.where(row), has_raan, has_phase) for row in range(table.row_count)]
    for column in columns.all("pattern"):
        patterns = column.parse(partial(_parse_walker, heading=column.heading))
        for shell, values in zip(shells, patterns, strict=True):
            for quantity, value in values.items():
                shell.add(quantity, value, column.heading)
    if not columns.has(*COUNTS) and "planes" not in shells[0].values:
        return []
    quantities = [*COUNTS, "phasing", "phase step", "RAAN spread", "RAAN spacing"]
    if "inclination" in shells[0].values:  # a column of them must agree with the notation
        quantities.append("inclination")
    for column in filter(None, map(columns.get, quantities)):
        if len(column.heading) == 1 and column.quantity.name != "inclination" and has_phase:
            raise column.ambiguous("Walker's letter", "an orbital element", "Spell its heading out.")
        for shell, value in zip(shells, column.numbers.tolist(), strict=True):
            shell.add(column.quantity.name, value, column.heading)
    return shells


def _parse_walker(cell: Cell, heading: str) -> dict[str, float]:
    match = _WALKER.fullmatch(plain_text(cell))
    if not match or float(match["inclination"] or 0) > 180:
        raise CellError("is not a Walker pattern. Write delta, star, or T/P/F as in 24/3/1.")
    values = {name: float(text) for name, text in match.groupdict().items() if text and name != "kind"}
    kind = (match["kind"] or "").lower() or "".join(re.findall("delta|star", heading.lower()))
    if kind in _RAAN_SPREAD_DEG:
        values["RAAN spread"] = _RAAN_SPREAD_DEG[kind]
    return values


def expand(firsts: list[Satellite], shells: list[Shell]) -> tuple[list[Satellite], list[str]]:
    """Return every satellite of the shells, given the first of each, and what was assumed."""
    _check_counts(firsts, shells)
    rows_by_orbit = Counter(map(_orbit, firsts))
    rows_done = Counter[tuple[float, ...]]()
    planes_by_name = Counter[str]()
    shell_by_plane: dict[tuple[object, ...], Shell] = {}
    satellites = []
    for first, shell in zip(firsts, shells, strict=True):
        orbit = _orbit(first)
        perigee_deg = first.arg_perigee_deg if first.eccentricity else 0.0
        per_plane = shell.counts[1]
        keeps_identity = shell.counts == (1, 1) and first.name and first.name not in planes_by_name
        for raan_deg, phase_deg in shell.plane_starts(first, rows_done[orbit], rows_by_orbit[orbit]):
            other = shell_by_plane.setdefault((orbit, first.epoch, perigee_deg, wrap_deg(raan_deg, 1)), shell)
            if shell.has_raan and other is not shell and other.counts == shell.counts != (1, 1):
                raise shell.error(COUNTS, _COUNTED_TWICE)
            planes_by_name[first.name] += 1
            for slot in range(per_plane):
                anomaly_deg = wrap_deg(phase_deg + 360.0 * slot / per_plane)
                satellite = replace(first, raan_deg=wrap_deg(raan_deg), mean_anomaly_deg=anomaly_deg)
                if not keeps_identity:
                    name = f"{first.name} P{planes_by_name[first.name]}-S{slot + 1}".lstrip()
                    satellite = replace(satellite, name=name, catalog_number=0, designator="")
                satellites.append(satellite)
        rows_done[orbit] += 1
    planes = f"{counted(planes_by_name.total(), 'plane')} of evenly spaced satellites"
    return satellites, [planes, *sorted({assumption for shell in shells for assumption in shell.assumptions})]


def _orbit(satellite: Satellite) -> tuple[float, ...]:
    return satellite.mean_motion_rev_day, satellite.eccentricity, satellite.inclination_deg


def _check_counts(firsts: list[Satellite], shells: list[Shell]) -> None:
    """Before any satellite is made, refuse too many, a repeated shell, or totals that may be per plane."""
    total = 0
    seen: dict[tuple[object, ...], Satellite] = {}
    for first, shell in zip(firsts, shells, strict=True):
        planes, per_plane = shell.counts
        total += planes * per_plane
        check_limit(total, base.MAX_SATELLITES, "satellites", shell.where)
        earlier = seen.setdefault((first.name, _orbit(first), *shell.values.items()), first)
        if earlier is not first and not shell.is_plane and (earlier == first or earlier.epoch != first.epoch):
            raise InputError(
                f"{shell.where}: this could be a second shell, or an earlier row's shell again. "
                "Give each shell a name of its own, or remove the row."
            )
    are_nearly_empty = all(
        "satellites per plane" not in shell.values and shell.counts[1] <= 2 < shell.counts[0]
        for shell in shells
    )
    heading = shells[0].headings.get("satellites", "")
    if are_nearly_empty and re.match(r"(?i)(?!.*total).*(?:sat|spacecraft)", heading):
        problem = "could be the shell's total or the count in a plane."
        raise shells[0].error(["satellites"], f"{problem} Call the column total or sats_per_plane.")


def are_counts(values: Counter[str]) -> bool:
    """Whether a column such as 8, 8, 8 counts satellites. Labels would differ, or start again at 0 or 1."""
    return all(re.fullmatch(r"[2-9]|[1-9]\d{1,2}", value) for value in values) and max(values.values()) > 1


def unread_rules(columns: Columns, are_shells: bool) -> list[UnreadRule]:
    """Return the rules for unread columns that give counts or a pattern. A title with a star is refused."""
    rules = [
        UnreadRule(
            r"\b(?:sats|satellites|slots|planes|shells|vehicles|spares?|copies|replicas|walker|phasing"
            r"|plane spacing|per (?:plane|orbit|shell)|(?:sat|satellite|spacecraft) count)\b"
            r"|^(?:n|num|count|total|qty|quantity|amount|multipli\w+|units|orbits|anzahl|stuck|nombre|cantidad)$",
            *_HOW_MANY,
            any_value(r"[\d.]*[2-9]|1\d"),
        ),
        UnreadRule(r"^(?:number|no|nr)\b", *_HOW_MANY, are_counts),
        UnreadRule(r"\bnumber in\b", *_HOW_MANY, lambda values: not values.keys() & {"0", "1"}),
    ]
    if are_shells and not columns.has("pattern", "RAAN spread", "RAAN spacing"):
        columns.refuse_remark(_SAYS_STAR, "the shells would be deltas", "Add a column pattern that says star")
        spread = "the RAAN spread", "add a column pattern that says star or delta"
        rules += [UnreadRule(r"^(?:spread|seam)\b", *spread), UnreadRule("", *spread, any_value(_SAYS_STAR))]
    return rules
