"""The data of the report's interactive globe. `templates/globe.js` draws it.

When each target is served in the first window, from the passes that the verified metrics rest on.
"""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from importlib import resources
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, Ints
from orbitune.io.countries import outlines
from orbitune.kernels.access import Sensor
from orbitune.kernels.passes import passes_of_site
from orbitune.metrics import ephemerides
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import RAD_MIN_PER_REV_DAY, Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord, Table
from orbitune.report import formats, tables
from orbitune.report.basemap import borders_deg
from orbitune.report.canvas import Drawn, drawn

_SHORTEST_SPAN_MIN = 180.0  # about two low orbits
_MOST_POSITIONS = 2_500_000  # a satellite at a minute
# The cost of finding a target's passes, in units of one satellite in view for one minute.
_COST_OF_PASS, _COST_OF_POSITION = 50.0, 0.08


@dataclass(frozen=True, eq=False)
class Access:
    """One target's access. Intervals are [n, 2], in order and apart, in minutes from the span's start."""

    intervals: Floats
    cost: float


class Service:
    """Access to every objective's targets, under all satellites, for `span_min` from the window's start."""

    def __init__(self, problem: Problem, design: Sequence[Satellite], span_min: float) -> None:
        self.problem, self.span_min, self.start_min = problem, span_min, problem.starts_min[0]
        steps, self._step_min = ephemerides.steps_in(span_min)
        minutes = ephemerides.padded_minutes(self.start_min, self._step_min, 0, steps)
        fleets = problem.fleets_in(design, self.start_min)
        self._views = list(ephemerides.pass_ephemerides(fleets, minutes, problem.objectives))

    @property
    def start(self) -> datetime:
        return self.problem.start + timedelta(minutes=self.start_min)

    @property
    def period(self) -> str:
        """The span in words."""
        window = "the first window" if len(self.problem.starts_min) > 1 else "the configured window"
        is_cut = self.span_min < self.problem.length_min
        return f"the first {self.span_min / 60:,g} h of {window}" if is_cut else window

    def access(self, objective: int, target: int) -> Access:
        aim, view = self.problem.objectives[objective], self._views[objective]
        rises, sets = passes_of_site(aim.table, target, view)[:2] * self._step_min
        cost = (sets - rises).sum() + _COST_OF_PASS * len(rises) + _COST_OF_POSITION * view.positions.size / 3
        return Access(served_intervals(rises, sets, aim.fold), float(cost))


def longest_span_min(problem: Problem) -> float:
    """The whole window, or as much of it as fits in memory with every satellite."""
    return cut_span_min(problem.length_min, _MOST_POSITIONS / len(problem.objectives[0].sensors))


def cut_span_min(wanted_min: float, affordable_min: float) -> float:
    """The span that is wanted, or else the whole hours that can be afforded."""
    if wanted_min <= affordable_min:
        return wanted_min
    return min(wanted_min, max(_SHORTEST_SPAN_MIN, affordable_min // 60 * 60))


def served_intervals(rises: Floats, sets: Floats, fold: int) -> Floats:
    """The intervals [n, 2] in which at least `fold` of the passes overlap."""
    # With both sorted, `fold` satellites are in view from rise i + fold - 1 until set i.
    begins = np.sort(rises)[fold - 1 :]
    ends = np.sort(sets)[: len(begins)]
    begins, ends = begins[ends > begins], ends[ends > begins]
    is_apart = np.ones(len(begins) + 1, bool)
    is_apart[1:-1] = begins[1:] > ends[:-1]
    return np.column_stack([begins[is_apart[:-1]], ends[is_apart[1:]]])


_MOST_SATELLITES = 2000
_MOST_KNOTS = 55_000  # of all satellites together
# All objectives share the next three. With the knots, they bound the page's size and the time to make it.
_MOST_TARGETS = 3000
_MOST_BYTES = 660_000  # of names and edges of access
_MOST_COST = 100e6  # as `Access` counts it
_MOST_LISTED = 100_000  # sites that are not drawn, and can still be found by name
_BYTES_IN_EDGE = 1.25  # once deflated
_KNOT_ARC_RAD, _LONGEST_SPACING_MIN = 0.4, 60.0
_STENCIL = 6  # the knots that the script lays a polynomial through
_TICKS = 65_535  # in the span: the edges of access are stored as whole ticks
_FULL_SCALE = 32_767
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Globe:
    """What `globe.html` shows: the script, its data, and sentences for the caption."""

    script: str = field(repr=False)
    data: dict[str, Any] = field(repr=False)
    remarks: list[str]

    @property
    def script_hash(self) -> str:
        """The source by which the page's content security policy allows this script, and no other."""
        return f"sha256-{base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()}"


def globe(result: RunRecord, service: Service, targets: Sequence[Table]) -> Globe:
    """The globe for as much of the service's span as it can hold. `targets` has each objective's table."""
    problem = service.problem
    shown = drawn(result, problem, _MOST_SATELLITES)
    spacing_min = _knot_spacing_min(shown.fleet)
    affordable_min = min(MINUTES_PER_DAY, _MOST_KNOTS / len(shown.fleet) * spacing_min)
    if (span_min := cut_span_min(service.span_min, affordable_min)) < service.span_min:
        service = Service(problem, result.satellites, span_min)

    knots = service.start_min + np.linspace(0, span_min, max(_STENCIL, math.ceil(span_min / spacing_min) + 1))
    satellites, tracks = _satellites(shown, knots)
    aims, edges = zip(*(_aim(service, n, table, shown) for n, table in enumerate(targets)), strict=True)
    land, borders = outlines(), borders_deg()
    ends = knots[[0, -1]]
    sidereal = frames.sidereal_rad(problem.start, ends)
    scene = {
        "startMs": 1000 * service.start.timestamp(),
        "spanMin": span_min,
        "ticks": _TICKS,
        "knots": len(knots),
        "stencil": _STENCIL,
        "earthRadiusKm": EARTH_RADIUS_KM,
        "siderealRad": sidereal[0],
        "sunTeme": frames.earth_fixed(frames.sun_direction(problem.start, ends), -sidereal).tolist(),
        "figuresOver": _figures_over(result, service),
        "satellites": satellites,
        "objectives": aims,
        "landSizes": [len(ring) for ring in land],
        "borderSizes": [len(line) for line in borders],
    }
    data = {
        "scene": _deflated(json.dumps(scene, ensure_ascii=False).encode("utf-8", "replace")),
        "tracks": _packed(tracks),
        "edges": [_packed(each) for each in edges],
        "land": _packed(np.concatenate(land).T / 180 * _FULL_SCALE),
        "borders": _packed(np.concatenate(borders).T / 180 * _FULL_SCALE),
    }
    script = (resources.files("orbitune.report") / "templates" / "globe.js").read_text("utf-8")
    return Globe(script, data, _remarks(service, shown, satellites["endsMin"], aims))


def _knot_spacing_min(fleet: Fleet) -> float:
    """From the fastest turn at perigee, raised for the sharper harmonics of an eccentric orbit."""
    rates = (
        s.mean_motion_rev_day * RAD_MIN_PER_REV_DAY * ((1 + s.eccentricity) / (1 - s.eccentricity)) ** 1.5
        for s in fleet.satellites
    )
    return min(_KNOT_ARC_RAD / max(rates), _LONGEST_SPACING_MIN)


def _satellites(shown: Drawn, knots: Floats) -> tuple[dict[str, Any], Floats]:
    """Their description, and TEME positions [satellites, 3, knots] in each one's own unit."""
    positions = shown.fleet.teme_km(knots) / EARTH_RADIUS_KM
    is_known = np.logical_and.accumulate(np.isfinite(positions[..., 0]), axis=1)
    positions[~is_known] = 0.0
    known = is_known.sum(axis=1)
    ends_min = np.minimum(shown.fleet.ends_min, np.append(knots, np.inf)[known]) - knots[0]
    reach = np.linalg.norm(positions, axis=-1).max(axis=1).clip(1.0)
    units = reach / _FULL_SCALE
    satellites = {
        "names": [satellite.name[:80] for satellite in shown.fleet.satellites],
        "colours": shown.colours,
        "units": units.tolist(),
        "reach": reach.max(),
        "knots": known.tolist(),
        "endsMin": [max(end, 0.0) if end < knots[-1] - knots[0] else None for end in ends_min.tolist()],
    }
    return satellites, positions.transpose(0, 2, 1) / units[:, None, None]


def _aim(service: Service, n: int, table: Table, shown: Drawn) -> tuple[dict[str, Any], Floats]:
    """An objective with as many targets as its share allows, and the edges of their access in ticks."""
    objective, share = service.problem.objectives[n], 1 / len(service.problem.objectives)
    worst, rank = tables.worst_served(table), np.argsort(tables.ranked(table)).tolist()
    order, columns = _by_priority(objective, worst).tolist(), _figures(table)

    def described(target: int, edges: int) -> list[Any]:
        name = table["name"][target] or tables.region_of(table, target)
        place = (round(float(table[key][target]), 3) for key in ("lat_deg", "lon_deg"))
        figures = (form(float(values[target])) for form, values in columns.values())
        return [name[:80], *place, edges, rank[target], *figures]

    targets: list[list[Any]] = []
    edges, size, cost = [], 0.0, 0.0
    for target in order:
        is_full = max(len(targets) / _MOST_TARGETS, size / _MOST_BYTES, cost / _MOST_COST) >= share
        if is_full and len(targets) >= len(worst):
            break
        access = service.access(n, target)
        edges.append(access.intervals.ravel())
        targets.append(described(target, access.intervals.size))
        size += _BYTES_IN_EDGE * access.intervals.size + len(targets[-1][0].encode("utf-8", "replace"))
        cost += access.cost
    named = [target for target in order[len(targets) :] if table["name"][target]]
    aim = {
        "name": objective.name,
        "fold": objective.fold,
        "count": len(objective),
        "figures": list(columns),
        "targets": targets,
        "undrawn": [described(target, 0) for target in named[:_MOST_LISTED]],
        "unlisted": len(named[_MOST_LISTED:]),
        "sensors": _sensors(objective, shown.index),
    }
    return aim, np.concatenate(edges) / service.span_min * _TICKS


def _by_priority(objective: Objective, worst: Ints) -> Ints:
    """The worst-served targets, then the rest in an order of which any first part is evenly spread."""
    spread = objective.tiles.order[np.argsort(np.arange(len(objective)) * _GOLDEN % 1)]
    return np.concatenate([worst, spread[~np.isin(spread, worst)]])


def _figures(table: Table) -> dict[str, tuple[Callable[[float], str], Floats]]:
    """Those on a target's card, by their names, each with its format."""
    gaps = tables.gap_columns(table) | {formats.LABELS["mean_revisit_min"]: table["mean_revisit_min"]}
    return {formats.LABELS["coverage_pct"]: (formats.percent, table["coverage_pct"])} | {
        label: (formats.minutes, values) for label, values in gaps.items()
    }


def _sensors(objective: Objective, index: Ints) -> list[list[float]]:
    """For each satellite drawn: its lowest mask, the sines of its cone's two kinds, and 1 over its range."""
    sensor, own_deg = Sensor(*objective.sensors[index].T), objective.sites.min_elevation_deg
    lowest_own = np.radians(np.nanmin(own_deg, initial=90.0))
    mask = np.minimum(sensor.mask_rad if np.isnan(own_deg).any() else np.full(len(index), np.inf), lowest_own)
    return (
        np.column_stack([mask, sensor.sin_off_nadir, sensor.sin_half_swath, sensor.per_max_range])
        .round(6)
        .tolist()
    )


def _figures_over(result: RunRecord, service: Service) -> str:
    if result.lifetime:
        return "Over the life"
    return "In all windows" if len(service.problem.starts_min) > 1 else "In the whole window"


def _remarks(
    service: Service, shown: Drawn, ends_min: list[float | None], aims: Sequence[dict[str, Any]]
) -> list[str]:
    remarks = [f"The globe shows {service.period}.", shown.remark]
    if len(shown.fleet) < len(service.problem.objectives[0].sensors):
        remarks.append("Those that are not drawn still serve the targets.")
    if decayed := sum(end is not None for end in ends_min):
        remarks.append(f"A satellite vanishes when it decays, as {decayed:,} will have by the end.")
    for aim in aims:
        if len(aim["targets"]) < aim["count"]:
            whose = f" of {aim['name']}" * (len(aims) > 1)
            remarks.append(
                f"Of the {aim['count']:,} targets{whose}, {len(aim['targets']):,} are drawn: "
                "the worst served, and an even sample of the rest."
            )
        if aim["unlisted"]:
            remarks.append(f"The search by name leaves out {formats.counted(aim['unlisted'], 'site')}.")
    return [remark for remark in remarks if remark]


def _packed(values: AnyArray) -> str:
    """Values rounded to 16 bits, as differences, with all low bytes before the high ones to deflate well."""
    steps = np.diff(np.rint(values).astype(np.int64).ravel(), prepend=0).astype("<u2")
    return _deflated(steps.view(np.uint8).reshape(-1, 2).T.tobytes(), zlib.Z_RLE)


def _deflated(data: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(data) + packer.flush()).decode()
