"""Rows of a table that each stand for a Walker shell, or for one plane of evenly spaced satellites."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from orbitune.errors import InputError
from orbitune.files.elements.element_columns import COUNTS
from orbitune.files.elements.element_set import excerpt, wrap_deg
from orbitune.orbits.satellite import Satellite
from orbitune.settings.limits import MAX_SATELLITES

log = logging.getLogger(__name__)

# "Walker delta", "24/3/1", or all of "star 86.4°: 66/6/2".
WALKER = re.compile(
    r"(?:walker)?[-_ ]*(?P<kind>delta|star)?[ (]*"
    r"(?:(?:(?P<INCLINATION>\d{1,3}(?:\.\d+)?) ?(?:°|deg)? ?: ?)?"
    r"(?P<satellites>\d{1,15}) ?/ ?(?P<planes>\d{1,15}) ?/ ?(?P<phasing>\d{1,15}))?\)?",
    re.IGNORECASE,
)
_DEFAULT_PHASING = 1
_POLAR_DEG = (80.0, 95.0)  # where stars are usual: Iridium is at 86.4 and OneWeb at 87.9


def walker_values(cell: str, heading: str, place: str) -> dict[str, float]:
    """The quantities that a cell in Walker's notation gives."""
    match = WALKER.fullmatch(cell.strip())
    if not match:
        raise InputError(
            f"{place}: {heading} is {excerpt(cell)}. Write delta, star, or T/P/F as in 24/3/1, or remove it."
        )
    given = {key: text for key, text in match.groupdict().items() if text}
    kind = given.pop("kind", "") or "".join(re.findall("delta|star", heading.lower())[:2])
    spread = {"delta": 360.0, "star": 180.0}.get(kind.lower())
    return {key: float(text) for key, text in given.items()} | ({"node spread": spread} if spread else {})


@dataclass(frozen=True)
class Shell:
    """One row: the first satellite of its first plane, and the row's `values` with their `headings`."""

    place: str
    first: Satellite
    values: Mapping[str, float]
    headings: Mapping[str, str]

    @property
    def orbit(self) -> tuple[float, ...]:
        return self.first.mean_motion_rev_day, self.first.eccentricity, self.first.inclination_deg

    def counts(self) -> tuple[int, int]:
        """The planes, and the satellites in each."""
        planes, each, total = map(self.values.get, COUNTS)
        planes = planes or (max(total // each, 1) if total and each else 1)
        each = each or (total or 0) // planes
        if not each or planes * each != (total or planes * each):
            raise InputError(
                f"{self.place}: with {self.said(*COUNTS)}, the satellites do not fill equal planes. "
                "Correct the counts, or give a row for each plane with sats_per_plane and raan_deg."
            )
        return int(planes), int(each)

    def said(self, *quantities: str) -> str:
        """Those that the row has, as a message quotes them."""
        given = (quantity for quantity in quantities if quantity in self.values)
        return " and ".join(f"{self.headings[q]!r} {self.values[q]:,.15g}" for q in given)


def expand(shells: Sequence[Shell], has_node: bool, has_phase: bool) -> tuple[Iterator[Satellite], list[str]]:
    """Every satellite, and what was assumed. Nothing is made until all rows have been counted."""
    total = 0
    for shell in shells:
        planes, each = shell.counts()
        if (total := total + planes * each) > MAX_SATELLITES:
            raise InputError(
                f"{shell.place}: {planes:,} plane(s) of {each:,} take the fleet past the limit of "
                f"{MAX_SATELLITES:,} satellites. Correct the counts, or keep only the shells that you need."
            )
    assumed: dict[str, None] = {}
    alike, seen = Counter(shell.orbit for shell in shells), Counter[tuple[float, ...]]()
    layouts = []
    for shell in shells:
        layouts.append(_planes(shell, seen[shell.orbit], alike[shell.orbit], has_node, has_phase, assumed))
        seen[shell.orbit] += 1
    _doubt_counts(shells)
    if has_node:
        _refuse_shared_planes(shells, layouts)
    planes = sum(map(len, layouts))
    return _satellites(shells, layouts), [f"{planes:,} plane(s) of evenly spaced satellites", *assumed]


def _planes(
    shell: Shell, turn: int, alike: int, has_node: bool, has_phase: bool, assumed: dict[str, None]
) -> list[tuple[float, float]]:
    """Each plane's node and first mean anomaly. This row is number `turn` of those `alike` in their orbit."""
    values, (planes, each) = shell.values, shell.counts()
    is_plane = "planes" not in values and not {"satellites", "satellites per plane"} <= values.keys()
    if is_plane and not has_node and (alike == 1 or "satellites" in values):
        raise InputError(
            f"{shell.place}: {shell.said(*COUNTS)} does not say in how many planes. "
            "Add a column planes, or raan_deg if each row is one plane."
        )
    is_sum = is_plane and "total" in shell.headings.get("satellites", "").lower()
    if alike > 1 and (is_sum or (not is_plane and alike in (planes, planes * each))):
        raise _counted_again(shell)
    # Rows of one plane each are the planes of one pattern. Whole shells in one orbit interleave theirs.
    ring, steps = (alike, [turn]) if is_plane else (planes, [*range(planes)])
    node_step = values.get("node step", values.get("node spread", 360.0) / ring)
    if not values.keys() & {"node step", "node spread"} and ring > 1 and not (is_plane and has_node):
        assumed["no pattern, so delta, with nodes over 360°"] = None
        if not turn and _POLAR_DEG[0] <= shell.first.inclination_deg <= _POLAR_DEG[1]:
            log.warning(
                "%s: this polar shell was taken as a delta, with nodes over 360°, but many are stars, over "
                "180°. Add a column pattern that says delta or star.",
                shell.place,
            )
    first_node = shell.first.raan_deg + (0.0 if has_node or is_plane else node_step * turn / alike)
    if turn and not has_node:
        assumed["rows that share an orbit take turns in their nodes"] = None
    if is_plane and has_node:
        node_step = 0.0
    if is_plane and "phase step" in values:
        raise InputError(
            f"{shell.place}: {shell.said('phase step')} could be this plane's phase, or the step from one "
            "plane to the next. Give each plane's own under mean_anomaly_deg."
        )
    phase_step = 0.0 if is_plane and has_phase else _phase_step(shell, ring, each, assumed)
    return [(first_node + node_step * p, shell.first.mean_anomaly_deg + phase_step * p) for p in steps]


def _phase_step(shell: Shell, planes: int, each: int, assumed: dict[str, None]) -> float:
    if "phase step" in shell.values or planes == 1:
        return shell.values.get("phase step", 0.0)
    if "phasing" not in shell.values:
        assumed[f"no phasing, so F = {_DEFAULT_PHASING}"] = None
    phasing = shell.values.get("phasing", _DEFAULT_PHASING)
    if phasing not in range(planes):
        raise InputError(
            f"{shell.place}: {shell.said('phasing')} is not Walker's F, a whole number from 0 to "
            f"{planes - 1}. If it is the step of phase from plane to plane, call it phasing_deg."
        )
    return 360.0 * phasing / (planes * each)


def _doubt_counts(shells: Sequence[Shell]) -> None:
    seen = set()
    for shell in (shell for shell in shells if shell.values.get("planes", 1) > 1):
        if (row := (shell.first.name, shell.first.epoch, *shell.values.items())) in seen:
            log.warning("%s: this shell is listed twice, and both count. Remove any copy.", shell.place)
        seen.add(row)
    # As totals, such counts would leave the planes nearly empty.
    is_sparse = all(
        "satellites per plane" not in s.values and s.counts()[1] <= 2 < s.counts()[0] for s in shells
    )
    if is_sparse and re.fullmatch(r"(?i)(?!.*total).*(?:sat|spacecraft).*", shells[0].headings["satellites"]):
        log.warning(
            "%s: %s was read as the shell's total. Call the column total if it is, or else sats_per_plane.",
            *(shells[0].place, shells[0].said("satellites")),
        )


def _refuse_shared_planes(shells: Sequence[Shell], layouts: list[list[tuple[float, float]]]) -> None:
    """A list of satellites may repeat its pattern's counts in each row, which must not multiply it."""
    owners: dict[tuple[object, ...], Shell] = {}
    for shell, layout in zip(shells, layouts, strict=True):
        first, (planes, each) = shell.first, shell.counts()
        for node, _ in layout if planes * each > 1 else ():
            key = (
                *shell.orbit,
                first.epoch,
                first.arg_perigee_deg * bool(first.eccentricity),
                wrap_deg(node, 1),
            )
            other = owners.setdefault(key, shell)
            if other is not shell and other.counts() == (planes, each):
                raise _counted_again(shell)


def _counted_again(shell: Shell) -> InputError:
    return InputError(
        f"{shell.place}: {shell.said(*COUNTS)} would add satellites that other rows seem to list already. "
        "Remove the columns that count more than one row's satellites."
    )


def _satellites(shells: Sequence[Shell], layouts: list[list[tuple[float, float]]]) -> Iterator[Satellite]:
    planes = Counter[str]()
    for shell, layout in zip(shells, layouts, strict=True):
        first, (_, each) = shell.first, shell.counts()
        is_alone = len(layout) * each == 1 and first.name != "" and first.name not in planes
        for node, phase in layout:
            planes[first.name] += 1
            for slot in range(each):
                placed = replace(
                    first, raan_deg=wrap_deg(node), mean_anomaly_deg=wrap_deg(phase + 360.0 * slot / each)
                )
                name = f"{first.name} P{planes[first.name]}-S{slot + 1}".lstrip()
                yield placed if is_alone else replace(placed, name=name, catalog_number=0, designator="")
