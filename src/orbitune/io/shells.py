"""Rows of a table that each stand for a Walker shell, or for one plane of evenly spaced satellites."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from orbitune.errors import InputError
from orbitune.io.cells import DEGREES, Cell, CellError, plain, text_of
from orbitune.io.schema import Column, Columns, Quantity
from orbitune.io.text import check_limit, counted
from orbitune.io.tle import wrap_deg
from orbitune.orbits.elements import Satellite
from orbitune.settings import base

_NUMBER = "(?:total)?(?:n|no|nr|nbr?|num|number|count|total)"
_SAT, _PLANE = "(?:sat|satellite|spacecraft|sv)", "(?:orb(?:it)?|(?:orbit)?plane)"
_PATTERN = Quantity("pattern", "(?:walker(?:delta|star)?)?(?:walker|delta|star|pattern|notation|i?tperpperf)")


def _count(name: str, headings: str) -> Quantity:
    return Quantity(name, headings, low=1, high=1e300, is_whole=True, advice="Correct it, or remove the row.")


COUNTS = ("planes", "satellites per plane", "satellites")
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
    Quantity(
        "phase step",
        "(?:interplane)?(?:phasing|phase(?:step|difference|shift|offset))|interplanephase",
        DEGREES,
        -360,
        360,
    ),
    Quantity("node spread", "(?:raan|node)(?:spread|span)", DEGREES, -360, 360),
    Quantity(
        "node step", "(?:raan|node|plane)(?:step|spacing|separation|increment)|deltaraan", DEGREES, -360, 360
    ),
    Quantity("name (shell)", "(?:shell|group|layer|constellation|system)(?:name|id|no|number)?"),
)
# "Walker delta", "24/3/1", or all of "star 86.4°: 66/6/2".
_WALKER = re.compile(
    r"(?:walker|polar)?[-_ ]*(?P<kind>delta|star)?[ (]*"
    r"(?:(?:(?P<inclination>\d{1,3}(?:\.\d+)?) ?(?:°|deg)? ?: ?)?"
    r"(?P<satellites>[1-9]\d{0,14}) ?/ ?(?P<planes>[1-9]\d{0,14}) ?/ ?(?P<phasing>\d{1,15}))?\)?",
    re.IGNORECASE,
)
_ANOMALIES = ("mean anomaly", "true anomaly", "argument of latitude")
_COUNTED_AGAIN = "would add satellites that other rows seem to list already. Remove the counts of the whole."
_DEFAULT_PHASING = 1
_POLAR_DEG = (80.0, 95.0)  # where stars are usual: Iridium is at 86.4 and OneWeb at 87.9


@dataclass
class Layout:
    """What a row says of its pattern: the `values` of quantities, and the `headings` that gave them."""

    place: str
    values: dict[str, float] = field(default_factory=dict)
    headings: dict[str, str] = field(default_factory=dict)

    def add(self, quantity: str, value: float, heading: str) -> None:
        other = self.headings.setdefault(quantity, heading)
        if self.values.setdefault(quantity, value) != value:
            raise InputError(f"{self.place}: {other!r} and {heading!r} disagree. Correct or remove one.")

    @property
    def is_plane(self) -> bool:
        return "planes" not in self.values and not set(COUNTS[1:]) <= self.values.keys()

    def counts(self) -> tuple[int, int]:
        """The planes, and the satellites in each."""
        planes, per_plane, total = map(self.values.get, COUNTS)
        planes = planes or (max(total // per_plane, 1) if total and per_plane else 1)
        per_plane = per_plane or (total or 0) // planes
        if not per_plane or (total and planes * per_plane != total):
            raise self.error(COUNTS, "do not fill equal planes. Correct them, or give a row for each plane.")
        return int(planes), int(per_plane)

    def error(self, quantities: Sequence[str], cause_and_remedy: str) -> InputError:
        given = (f"{self.headings[q]!r} {self.values[q]:,.15g}" for q in quantities if q in self.values)
        return InputError(f"{self.place}: {' and '.join(given)} {cause_and_remedy}")


def read_layouts(columns: Columns) -> list[Layout] | None:
    """Each row's layout, or None if the table counts nothing, and so has a row for each satellite."""
    for index in columns.unread():  # under a heading such as "type", the cells show what they are
        texts = map(text_of, columns.table.columns[index])
        if all(_WALKER.fullmatch(text) and re.search("(?i)/|delta|star", text) for text in texts):
            columns.adopt(index, _PATTERN)
    if not columns.has(*COUNTS, "pattern"):
        return None
    layouts = [Layout(columns.table.where(row)) for row in range(len(columns.table.columns[0]))]
    for column in columns.all("pattern"):
        for layout, values in zip(
            layouts, column.parse(_walker_values, [column] * len(layouts)), strict=True
        ):
            for quantity, value in values.items():
                layout.add(quantity, value, column.heading)
    if not columns.has(*COUNTS) and "planes" not in layouts[0].values:
        return None
    names = [*COUNTS, "phasing", "phase step", "node spread", "node step"]
    names += ["inclination"] if "inclination" in layouts[0].values else []
    for column in filter(None, map(columns.get, names)):
        if len(column.heading) == 1 and column.quantity.name != "inclination" and columns.has(*_ANOMALIES):
            raise column.ambiguous("Walker's letter", "an orbital element", "Spell its heading out.")
        for layout, value in zip(layouts, column.numbers().tolist(), strict=True):
            layout.add(column.quantity.name, value, column.heading)
    return layouts


def _walker_values(cell: Cell, column: Column) -> dict[str, float]:
    match = _WALKER.fullmatch(plain(text_of(cell)))
    if not match or float(match["inclination"] or 0) > 180:
        raise CellError("is no Walker pattern. Write delta, star, or T/P/F as in 24/3/1.")
    values = {key: float(text) for key, text in match.groupdict().items() if text and key != "kind"}
    kind = match["kind"] or "".join(re.findall("delta|star", column.heading.lower()))
    if spread := {"delta": 360.0, "star": 180.0}.get(kind.lower()):
        values["node spread"] = spread
    return values


def expand(
    firsts: list[Satellite], layouts: list[Layout], has_node: bool, has_phase: bool
) -> tuple[list[Satellite], list[str]]:
    """Every satellite, from the first of each row, and what was assumed. All rows are counted first."""
    total = 0
    for layout in layouts:
        planes, per_plane = layout.counts()
        total += planes * per_plane
        check_limit(total, base.MAX_SATELLITES, "satellites", layout.place)
    _refuse_unclear_counts(firsts, layouts)
    rows_by_orbit, rows_done = Counter(map(_orbit, firsts)), Counter[tuple[float, ...]]()
    planes_by_name, assumed, satellites = Counter[str](), set[str](), []
    owners: dict[tuple[object, ...], Layout] = {}
    for first, layout in zip(firsts, layouts, strict=True):
        orbit, (planes, per_plane) = _orbit(first), layout.counts()
        starts = _planes(first, layout, rows_done[orbit], rows_by_orbit[orbit], has_node, has_phase, assumed)
        rows_done[orbit] += 1
        is_alone = planes * per_plane == 1 and first.name and first.name not in planes_by_name
        for node_deg, phase_deg in starts:
            perigee_deg = first.arg_perigee_deg if first.eccentricity else 0.0
            owner = owners.setdefault((orbit, first.epoch, perigee_deg, wrap_deg(node_deg, 1)), layout)
            if has_node and owner is not layout and owner.counts() == (planes, per_plane) != (1, 1):
                raise layout.error(COUNTS, _COUNTED_AGAIN)
            planes_by_name[first.name] += 1
            for slot in range(per_plane):
                anomaly_deg = wrap_deg(phase_deg + 360.0 * slot / per_plane)
                name = f"{first.name} P{planes_by_name[first.name]}-S{slot + 1}".lstrip()
                placed = replace(first, raan_deg=wrap_deg(node_deg), mean_anomaly_deg=anomaly_deg)
                satellites.append(
                    placed if is_alone else replace(placed, name=name, catalog_number=0, designator="")
                )
    return satellites, [
        f"{counted(planes_by_name.total(), 'plane')} of evenly spaced satellites",
        *sorted(assumed),
    ]


def _orbit(satellite: Satellite) -> tuple[float, ...]:
    return satellite.mean_motion_rev_day, satellite.eccentricity, satellite.inclination_deg


def _refuse_unclear_counts(firsts: list[Satellite], layouts: list[Layout]) -> None:
    seen: dict[tuple[object, ...], Satellite] = {}
    for first, layout in zip(firsts, layouts, strict=True):
        other = seen.setdefault((first.name, _orbit(first), *layout.values.items()), first)
        is_again = other == first or other.epoch != first.epoch
        if other is not first and is_again and not layout.is_plane:
            raise InputError(
                f"{layout.place}: this could be a second shell, or an earlier row's shell again. "
                "Give each shell a name of its own, or remove the row."
            )
    # As totals, such counts would leave the planes nearly empty.
    is_sparse = all(
        "satellites per plane" not in layout.values and layout.counts()[1] <= 2 < layout.counts()[0]
        for layout in layouts
    )
    if is_sparse and re.fullmatch(
        r"(?i)(?!.*total).*(?:sat|spacecraft).*", layouts[0].headings["satellites"]
    ):
        remedy = "Call the column total or sats_per_plane."
        raise layouts[0].error(
            ["satellites"], f"could be the shell's total or the count in a plane. {remedy}"
        )


def _planes(
    first: Satellite,
    layout: Layout,
    index: int,
    rows: int,
    has_node: bool,
    has_phase: bool,
    assumed: set[str],
) -> list[tuple[float, float]]:
    """Each plane's node and first mean anomaly. `index` is this row's among the `rows` with its orbit."""
    values, is_plane, (planes, per_plane) = layout.values, layout.is_plane, layout.counts()
    if is_plane and not has_node and (rows == 1 or "satellites" in values):
        raise layout.error(COUNTS, "does not say in how many planes. Add a column planes, or raan_deg.")
    is_sum = is_plane and "total" in layout.headings.get("satellites", "").lower()
    if rows > 1 and (is_sum or (not is_plane and rows in (planes, planes * per_plane))):
        raise layout.error(COUNTS, _COUNTED_AGAIN)
    for name in ("phase step", "phasing"):
        is_offset = name == "phase step" or re.search("(?i)shift|offset", layout.headings.get(name, ""))
        if is_plane and name in values and is_offset:
            raise layout.error(
                [name], "could be this plane's phase, or a step. Give its own as mean_anomaly_deg."
            )
    # Rows of one plane each are the planes of one pattern. Whole shells in one orbit interleave theirs.
    pattern_planes = rows if is_plane else planes
    node_step = values.get("node step", values.get("node spread", 360.0) / pattern_planes)
    if is_plane and has_node:
        node_step = 0.0
    elif pattern_planes > 1 and not values.keys() & {"node step", "node spread"}:
        if _POLAR_DEG[0] <= first.inclination_deg <= _POLAR_DEG[1]:
            raise InputError(
                f"{layout.place}: a polar shell could be a star, with nodes over 180°, or a delta, over "
                "360°. Add a column pattern that says star or delta."
            )
        assumed.add("no pattern, so delta, with nodes over 360°")
    first_node = first.raan_deg
    if index and not has_node:
        assumed.add("rows that share an orbit take turns in their nodes")
        first_node += 0.0 if is_plane else node_step * index / rows
    phase_step = values.get("phase step", 0.0)
    if "phase step" not in values and pattern_planes > 1 and not (is_plane and has_phase):
        if "phasing" not in values:
            assumed.add(f"no phasing, so F = {_DEFAULT_PHASING}")
        if (phasing := values.get("phasing", _DEFAULT_PHASING)) not in range(pattern_planes):
            remedy = "If it is the step of phase from plane to plane, call it phasing_deg."
            raise layout.error(
                ["phasing"], f"is not Walker's F, a whole number from 0 to {pattern_planes - 1}. {remedy}"
            )
        phase_step = 360.0 * phasing / (pattern_planes * per_plane)
    steps = [index] if is_plane else range(planes)
    return [(first_node + node_step * step, first.mean_anomaly_deg + phase_step * step) for step in steps]
