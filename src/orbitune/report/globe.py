"""The data of the report's interactive globe, which `templates/globe.js` draws.

The page holds each satellite's position at a few knots, between which the script interpolates, and the times
at which each target's passes start and end. Both are rounded to 16 bits and deflated. For a large problem
the globe shows fewer hours, satellites and targets, so that the page stays small and quick to make.
"""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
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
from orbitune.problem.objective import GOLDEN_RATIO, Objective
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord
from orbitune.report import canvas, formats
from orbitune.report.canvas import ShownSatellites
from orbitune.report.formats import LABELS
from orbitune.report.maps import borders_deg
from orbitune.report.tables import LONGEST_NAME, Targets

_MAX_POSITIONS = 2_500_000  # satellites times minutes, which bounds the memory for finding passes
_MAX_SATELLITES = 2000  # of the design, and as many of the existing fleet
_MAX_KNOTS = 55_000  # of all satellites together
_MAX_TARGETS = 3000  # of all objectives together, as are the next two
_MAX_BYTES = 660_000  # of the targets' names and access times
_MAX_WORK = 100e6  # of finding passes; the unit is the work for one minute of one pass
_WORK_PER_PASS = 50.0
_WORK_PER_POSITION = 0.08
_MAX_LISTED = 100_000  # sites of an objective that are not drawn, but can be found by name
_BYTES_PER_TIME = 1.25  # once deflated
_STENCIL = 6  # the number of knots in the script's interpolating polynomial
_TICKS = 2**16 - 1  # in the span; access times are stored as whole ticks, so to within 0.7 s in a day
_FULL_SCALE = 2**15 - 1  # the stored value of the largest coordinate


@dataclass(frozen=True)
class Globe:
    """What `globe.html` shows: the script, its data, and a caption."""

    script: str = field(repr=False)
    data: dict[str, Any] = field(repr=False)
    caption: str

    @property
    def script_hash(self) -> str:
        """The source by which the page's content security policy allows this script, and no other."""
        return f"sha256-{base64.b64encode(hashlib.sha256(self.script.encode()).digest()).decode()}"


class PassFinder:
    """Finds any target's access in the problem's first window, by the kernel of the verified metrics.

    It spans `span_min` from the window's start, or as much of that as fits in memory with every satellite.
    """

    def __init__(self, problem: Problem, design: Sequence[Satellite], span_min: float) -> None:
        self.problem = problem
        self.span_min = _limited_span_min(span_min, _MAX_POSITIONS / len(problem.objectives[0].sensors))
        self.start_min = problem.starts_min[0]
        self.start = problem.start + timedelta(minutes=self.start_min)
        self.work = 0.0  # done so far, in the unit of `_MAX_WORK`
        steps, self._step_min = ephemerides.steps_in(self.span_min)
        minutes = ephemerides.padded_minutes(self.start_min, self._step_min, 0, steps)
        fleets = problem.fleets_in(design, self.start_min)
        self._ephemerides = list(ephemerides.pass_ephemerides(fleets, minutes, problem.objectives))

    def access(self, objective_index: int, target: int) -> Floats:
        """One target's access as sorted, disjoint intervals [n, 2], in minutes from the window's start."""
        objective = self.problem.objectives[objective_index]
        ephemeris = self._ephemerides[objective_index]
        rises, sets = passes_of_site(objective.table, target, ephemeris)[:2] * self._step_min
        positions = ephemeris.positions.size / 3
        self.work += (sets - rises).sum() + _WORK_PER_PASS * len(rises) + _WORK_PER_POSITION * positions
        return access_intervals(rises, sets, objective.fold)


def access_intervals(rises: Floats, sets: Floats, fold: int) -> Floats:
    """The intervals [n, 2] in which at least `fold` of the passes overlap."""
    # With both sorted, `fold` passes overlap from rise i + fold - 1 until set i.
    begins = np.sort(rises)[fold - 1 :]
    ends = np.sort(sets)[: len(begins)]
    begins, ends = begins[ends > begins], ends[ends > begins]
    is_apart = np.ones(len(begins) + 1, bool)
    is_apart[1:-1] = begins[1:] > ends[:-1]
    return np.column_stack([begins[is_apart[:-1]], ends[is_apart[1:]]])


def _limited_span_min(wanted_min: float, limit_min: float) -> float:
    """The wanted span, or else the whole hours within the limit, but at least 3 h (two revolutions)."""
    if wanted_min <= limit_min:
        return wanted_min
    return min(wanted_min, 60 * max(3.0, limit_min // 60))


def make_globe(result: RunRecord, passes: PassFinder, targets: Sequence[Targets]) -> Globe:
    """The globe for as much of the passes' span as it can hold. `targets` has those of each objective."""
    problem = passes.problem
    shown = ShownSatellites(result, problem, _MAX_SATELLITES)
    spacing_min = _knot_spacing_min(shown.fleet)
    limit_min = min(MINUTES_PER_DAY, _MAX_KNOTS / len(shown.fleet) * spacing_min)
    span_min = _limited_span_min(passes.span_min, limit_min)
    if span_min < passes.span_min:
        passes = PassFinder(problem, result.satellites, span_min)

    knots = passes.start_min + np.linspace(0, span_min, max(_STENCIL, math.ceil(span_min / spacing_min) + 1))
    satellites, positions = _satellites(shown, knots)
    objectives = [_objective(passes, n, own, shown) for n, own in enumerate(targets)]
    if result.lifetime:
        measured = "over the mission life"
    else:
        measured = "in all analysis windows" if len(problem.starts_min) > 1 else "in the analysis window"
    scene = {
        "startMs": 1000 * passes.start.timestamp(),
        "spanMin": span_min,
        "ticks": _TICKS,
        "knots": len(knots),
        "stencil": _STENCIL,
        "earthRadiusKm": EARTH_RADIUS_KM,
        "siderealRad": frames.sidereal_rad(problem.start, knots[0]),
        "sunTeme": frames.sun_in_teme(problem.start, knots[[0, -1]]).tolist(),
        "metricsNote": f"Metrics are verified {measured}.",
        "satellites": satellites,
        "objectives": [description for description, _ in objectives],
        "landSizes": [len(ring) for ring in outlines()],
        "borderSizes": [len(line) for line in borders_deg()],
    }
    data = {
        "scene": _deflated(json.dumps(scene, ensure_ascii=False).encode("utf-8", "replace")),
        "tracks": _packed(positions),
        "access": [_packed(ticks) for _, ticks in objectives],
        "land": _packed(np.concatenate(outlines()).T / 180 * _FULL_SCALE),
        "borders": _packed(np.concatenate(borders_deg()).T / 180 * _FULL_SCALE),
    }
    script = (resources.files("orbitune.report") / "templates" / "globe.js").read_text("utf-8")
    return Globe(script, data, _caption(passes, shown, scene))


def _knot_spacing_min(fleet: Fleet) -> float:
    """At most an hour, and 0.4 rad at perigee, where an eccentric orbit's sharper harmonics count too."""
    eccentricity = np.array([satellite.eccentricity for satellite in fleet.satellites])
    mean_motion = np.array([satellite.mean_motion_rev_day for satellite in fleet.satellites])
    rate_rad_min = mean_motion * RAD_MIN_PER_REV_DAY * ((1 + eccentricity) / (1 - eccentricity)) ** 1.5
    return min(0.4 / float(rate_rad_min.max()), 60.0)


def _satellites(shown: ShownSatellites, knots: Floats) -> tuple[dict[str, Any], Floats]:
    """The satellites for the scene, and their TEME positions [satellites, 3, knots], each at full scale."""
    positions = shown.fleet.teme_km(knots) / EARTH_RADIUS_KM
    is_known = np.logical_and.accumulate(np.isfinite(positions[..., 0]), axis=1)  # until SGP4 first fails
    positions[~is_known] = 0.0
    known = is_known.sum(axis=1)
    ends_min = np.minimum(shown.fleet.ends_min, np.append(knots, np.inf)[known]) - knots[0]
    radius = np.linalg.norm(positions, axis=-1).max(axis=1).clip(1.0)
    units = radius / _FULL_SCALE
    satellites = {
        "names": [satellite.name[:LONGEST_NAME] for satellite in shown.fleet.satellites],
        "colors": shown.colors.tolist(),
        "units": units.tolist(),
        "maxRadius": radius.max(),
        "knots": known.tolist(),
        "endsMin": [max(end, 0.0) if end < knots[-1] - knots[0] else None for end in ends_min.tolist()],
    }
    return satellites, positions.transpose(0, 2, 1) / units[:, None, None]


def _objective(
    passes: PassFinder, index: int, targets: Targets, shown: ShownSatellites
) -> tuple[dict[str, Any], Floats]:
    """An objective for the scene, with as many targets as its share allows, and their access in ticks."""
    objective = passes.problem.objectives[index]
    share = 1 / len(passes.problem.objectives)
    rank = np.argsort(targets.ranking).tolist()
    places_deg = np.column_stack([targets["lat_deg"], targets["lon_deg"]]).round(3).tolist()
    times_min = targets.longest_gaps() | {LABELS["mean_revisit_min"]: targets["mean_revisit_min"]}

    def row(n: int, tick_count: int) -> list[Any]:
        coverage = formats.percent(targets["coverage_pct"][n])
        values = [coverage, *(formats.minutes(column[n]) for column in times_min.values())]
        return [targets.names[n], targets.position(n), *places_deg[n], tick_count, rank[n], *values]

    # The worst targets come first, then the rest in an order of which any first part is evenly spread.
    spread = objective.tiles.order[np.argsort(np.arange(len(objective)) * GOLDEN_RATIO % 1)]
    order = np.concatenate([targets.worst, spread[~np.isin(spread, targets.worst)]]).tolist()
    drawn: list[list[Any]] = []
    access_min = []
    size_bytes = 0.0
    earlier_work = passes.work
    for target in order:
        work = passes.work - earlier_work
        used = max(len(drawn) / _MAX_TARGETS, size_bytes / _MAX_BYTES, work / _MAX_WORK)
        if used >= share and len(drawn) >= len(targets.worst):
            break
        intervals = passes.access(index, target)
        access_min.append(intervals.ravel())
        drawn.append(row(target, intervals.size))
        size_bytes += _BYTES_PER_TIME * intervals.size + len(targets.names[target].encode("utf-8", "replace"))
    names = targets["name"]
    undrawn = [target for target in order[len(drawn) :] if names[target]]
    description = {
        "name": objective.name,
        "fold": objective.fold,
        "count": len(objective),
        "metricLabels": [LABELS["coverage_pct"], *times_min],
        "targets": drawn,
        "undrawn": [row(target, 0) for target in undrawn[:_MAX_LISTED]],
        "unlisted": len(undrawn[_MAX_LISTED:]),
        "sensors": _footprints(objective, shown.index),
    }
    return description, np.concatenate(access_min) / passes.span_min * _TICKS


def _footprints(objective: Objective, satellites: Ints) -> list[list[float]]:
    """Each satellite's lowest elevation mask, the sines of its off-nadir and swath angles, and 1 / range."""
    sensor = Sensor(*objective.sensors[satellites].T)
    _, own_mask_rad, any_takes_sensor_mask = objective.tiles.floor
    mask_rad = np.minimum(own_mask_rad, np.where(any_takes_sensor_mask, sensor.mask_rad, np.pi / 2))
    limits = np.column_stack([mask_rad, sensor.sin_off_nadir, sensor.sin_half_swath, sensor.per_max_range])
    return limits.round(6).tolist()


def _caption(passes: PassFinder, shown: ShownSatellites, scene: dict[str, Any]) -> str:
    """Say what the globe shows, and what it leaves out."""
    remarks = [f"The globe shows {canvas.period(passes.problem, passes.span_min)}.", shown.remark]
    if len(shown.fleet) < len(passes.problem.objectives[0].sensors):
        remarks.append("Access includes the satellites that are not drawn.")
    if decayed := sum(end is not None for end in scene["satellites"]["endsMin"]):
        remarks.append(f"A satellite vanishes when it re-enters, as {decayed:,} will have by the end.")
    for objective in scene["objectives"]:
        if len(objective["targets"]) < objective["count"]:
            whose = f" of {objective['name']}" if len(scene["objectives"]) > 1 else ""
            remarks.append(
                f"Of the {objective['count']:,} targets{whose}, {len(objective['targets']):,} are drawn: "
                "those with the longest revisit times, and an even sample of the rest."
            )
        if objective["unlisted"]:
            remarks.append(f"The search by name leaves out {formats.counted(objective['unlisted'], 'site')}.")
    return formats.paragraph(*remarks)


def _packed(values: AnyArray) -> str:
    """Round values to 16 bits and deflate their differences, with all low bytes before the high ones."""
    steps = np.diff(np.rint(values).astype(np.int64).ravel(), prepend=0).astype("<u2")
    return _deflated(steps.view(np.uint8).reshape(-1, 2).T.tobytes(), zlib.Z_RLE)


def _deflated(data: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(data) + packer.flush()).decode()
