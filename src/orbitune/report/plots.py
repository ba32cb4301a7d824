"""The report's plots: of the metrics over time, of the targets' revisit times, and of the orbits."""

import math
import textwrap
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Elements, Satellite, from_satellites
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.patterns import all_patterns, pattern_values
from orbitune.problem.problem import Problem
from orbitune.records import Lifetime, RunRecord, Verified
from orbitune.report import canvas, formats, verdict
from orbitune.report.canvas import COLORS, INK, MUTED, Picture, dots, new_figure, panel, render, round_ticks
from orbitune.report.formats import LABELS, paragraph
from orbitune.report.globe import PassFinder
from orbitune.report.maps import borders_deg, joined
from orbitune.report.tables import Targets

_MISSION_DAY = "Mission day"
_FIDELITIES = {  # the label and the color of each, by the prefix of its columns in the history
    "soft": ("Relaxed", COLORS[5]),
    "sampled": ("Sampled", COLORS[0]),
    "verified": ("Verified", COLORS[1]),
}
_DESCENT_CAPTIONS = {  # any other method is plotted against its evaluations
    "search": "Relaxed values are those of the best candidate, and jump where a stage (gray line) changes "
    "the relaxation. Verified values are those of the best design so far.",
    "reconfigure": "Relaxed values are those of the best plan, and jump where a new stage begins.",
    "gradient": "The optimizer follows the relaxed values. Sampled values test access on a time grid.",
}
_MARKERS: dict[str, dict[str, Any]] = {  # by `Column.field`
    "metrics": {"color": COLORS[0], "marker": "o", "mew": 0, "zorder": 3},
    "initial": {"color": MUTED, "marker": "s", "mew": 0},
    "best_walker": {"color": MUTED, "marker": "s", "mew": 0},
    "best_symmetric": {"color": COLORS[2], "marker": "D", "mew": 0},
    "fleet_alone": {"color": COLORS[3], "marker": "v", "mew": 0},
    # Larger rings, since its points often lie under the design's.
    "free_flight": {"color": COLORS[1], "marker": "o", "mew": 0.6, "mfc": "none"},
}
_MAX_ORBITS = 100  # that are drawn as lines
_MAX_PHASES = 12_000  # satellites in the plot of RAAN against mean anomaly
_MAX_PATHS = 120  # of those, that are drawn with their initial positions


# Coverage and revisit over time


class _Panel(NamedTuple):
    """The axes of one metric. `unit` is the size of the axis's unit, in that of the metric."""

    axes: Axes
    metric: str
    unit: float

    def value(self, verified: Verified) -> float:
        return float(getattr(verified, self.metric) / self.unit)


def _two_panels(figure: Figure, longest_min: float, xlabel: str) -> tuple[_Panel, _Panel]:
    """Add axes for coverage above axes for the mean maximum revisit time, whose unit suits `longest_min`."""
    unit, unit_min = formats.time_unit(longest_min)
    upper = panel(figure, left=0.95, bottom=2.4)
    upper.set(ylabel=formats.heading(formats.METRICS["coverage_pct"]))
    upper.tick_params(labelbottom=False)
    lower = panel(figure, left=0.95, top=2.2)
    lower.set(ylabel=textwrap.fill(f"{LABELS['mean_max_revisit_min']} ({unit})", 19), xlabel=xlabel)
    for axes in (upper, lower):
        axes.yaxis.set_major_locator(round_ticks(4))
    return _Panel(upper, "coverage_pct", 1.0), _Panel(lower, "mean_max_revisit_min", unit_min)


def convergence(result: RunRecord, method: str) -> Picture | None:
    """Draw coverage and revisit against the work done, if the history holds either."""
    coverages, gaps = (
        np.concatenate([_history(result, f"{fidelity}_{metric}") for fidelity in _FIDELITIES])
        for metric in ("coverage_pct", "mean_max_revisit_min")
    )
    if not (np.isfinite(coverages).any() or np.isfinite(gaps).any()):
        return None
    is_descent = method in _DESCENT_CAPTIONS
    with new_figure() as figure:
        longest_min = np.max(gaps, where=np.isfinite(gaps), initial=0)
        upper, lower = _two_panels(figure, longest_min, "Gradient steps" if is_descent else "Evaluations")
        for plot in (upper, lower):
            _draw_history(plot, result, _history(result, "step" if is_descent else "evaluations"))
        upper.axes.set(xlim=lower.axes.get_xlim())
        lines = {line.get_label(): line for line in (*upper.axes.lines, *lower.axes.lines)}
        canvas.legend(figure, list(lines.values()))
        caption = _DESCENT_CAPTIONS.get(method, "Sampled values of the best design so far.")
        if result.lifetime:
            caption += " The star and the dashed line are over the mission life, but the curves are not."
        return render(figure, "Convergence", caption)


def _history(result: RunRecord, column: str) -> Floats:
    return np.asarray(result.history.get(column, ()), float)


def _draw_history(plot: _Panel, result: RunRecord, work: Floats) -> None:
    axes = plot.axes
    stage = np.asarray(result.history.get("stage", ()), str)
    changes = work[np.flatnonzero(stage[1:] != stage[:-1]) + 1]
    if 0 < len(changes) <= 24:  # more lines would hide the curves
        axes.vlines(changes, 0, 1, transform=axes.get_xaxis_transform(), color=canvas.FAINT, lw=1.2, zorder=1)
    for fidelity, (label, color) in _FIDELITIES.items():
        values = _history(result, f"{fidelity}_{plot.metric}") / plot.unit
        known = np.isfinite(values)
        is_verified = fidelity == "verified"
        # A verified value on the last row alone is the result, which has its own mark.
        if known[: -1 if is_verified and result.metrics else None].any():
            axes.plot(
                work[known],
                values[known],
                color=color,
                marker="o" if known.sum() <= 15 else "",
                ms=4,
                drawstyle="steps-post" if is_verified else "default",
                label=label,
            )
    columns = verdict.quoted_columns(result, result)
    if patterns := [column for column in columns if column.field in ("best_symmetric", "best_walker")]:
        best = patterns[0]
        label = best.heading() if best.fails_requirement else f"{best.heading()}, verified"
        axes.axhline(plot.value(best.verified), color=MUTED, ls="--", lw=1.1, label=label)
    if result.verified:
        level = plot.value(result.verified)
        axes.plot(np.nanmax(work), level, "*", color=INK, ms=10, mew=0, label=f"{verdict.DESIGN}, verified")
    axes.xaxis.grid(False)
    axes.xaxis.set_major_locator(round_ticks(5, integer=True, min_n_ticks=1))


def lifetime(result: RunRecord, life: Lifetime) -> Picture:
    """Draw coverage and revisit time in each measured window, for the design and its baselines."""
    days = [window.offset_days for window in life.windows]
    labels: dict[str, str] = {}
    series: dict[str, list[Verified]] = {}
    for columns in zip(*(verdict.columns(result, window) for window in life.windows), strict=True):
        by_day = [column.verified for column in columns]
        if by_day == series.get("metrics"):  # a baseline that equals the design shares its points
            labels["metrics"] += f" = {columns[0].heading()}"
        else:
            labels[columns[0].field] = columns[0].heading()
            series[columns[0].field] = by_day
    longest_min = max(day.mean_max_revisit_min for by_day in series.values() for day in by_day)
    with new_figure() as figure:
        upper, lower = _two_panels(figure, longest_min, _MISSION_DAY)
        for plot in (upper, lower):
            values = np.array([[plot.value(day) for day in by_day] for by_day in series.values()])
            for (field, label), line in zip(labels.items(), values, strict=True):
                size = (3.5 if len(days) <= 64 else 2.5) + (2 if field == "free_flight" else 0)
                plot.axes.plot(days, line, ls="", ms=size, label=label, **_MARKERS[field])
            # An axis that spanned less than a tenth of the values would make a steady design look erratic.
            margin = max(0.06 * np.ptp(values), (0.1 * values.max() - np.ptp(values)) / 2) or 1.0
            plot.axes.set_xlim(life.first_day, life.last_day)
            plot.axes.set_ylim(max(values.min() - margin, -margin / 4), values.max() + margin)
        low, high = upper.axes.get_ylim()
        upper.axes.set_yticks([tick for tick in upper.axes.get_yticks() if low <= tick <= min(100, high)])
        canvas.legend(figure, upper.axes.lines, markerscale=1.8)
        point = "a test window, which was used neither to optimize nor to select the design."
        if life.is_timeline:
            point = "one window. A gap counts at its full length in every window that it overlaps."
        elif result.job == "evaluate":
            point = "a test window."
        return render(figure, "Metrics over the mission life", f"Each point is {point}")


def build_up(result: RunRecord) -> Picture | None:
    """Draw coverage and revisit while the satellites are deployed, if they are."""
    start = result.window_start
    if not (result.build_up and result.verified and start):
        return None
    days = [window.offset_days for window in result.build_up]
    longest_min = max(window.verified.mean_max_revisit_min for window in result.build_up)
    with new_figure() as figure:
        upper, lower = _two_panels(figure, longest_min, _MISSION_DAY)
        for plot in (upper, lower):
            values = [plot.value(window.verified) for window in result.build_up]
            settled = plot.value(result.verified)
            plot.axes.plot(days, values, "o-", color=COLORS[0], ms=3.5, mew=0, label="During deployment")
            plot.axes.axhline(settled, color=MUTED, ls="--", lw=1, label="On station")
            plot.axes.set_ylim(0, 1.15 * max(*values, settled) or 1)
            for n, launch in enumerate(result.deployments):
                ends = [(end - start) / timedelta(days=1) for end in (launch.release, launch.arrival)]
                span = np.clip(ends, days[0], days[-1])
                label = canvas.legible(launch.group, "Transfer", 14)
                plot.axes.axvspan(*span, color=COLORS[2 + n % 4], alpha=0.16, lw=0, label=label)
        canvas.legend(figure, [*upper.axes.lines, *upper.axes.patches[:4]])  # the four colors then repeat
        caption = (
            "Each point is one window, and includes access from satellites in their drift orbits. "
            "Each shaded band runs from a launch's release until its satellites are on station."
        )
        return render(figure, "Metrics during deployment", caption)


# The targets' revisit times


def gap_spread(targets: Targets) -> Picture:
    """Draw the cumulative distributions of the targets' revisit times, without the targets of weight 0."""
    counted = np.flatnonzero(targets["weight"] > 0)
    with_access = counted[targets["coverage_pct"][counted] > 0]  # the others would flatten the curves
    longest_min = float(targets["max_revisit_min"][with_access if len(with_access) else counted].max())
    unit, unit_min = formats.time_unit(longest_min)
    labels = LABELS | {"max_revisit_min": targets.gap_label}
    weight = targets["weight"][counted] / targets["weight"].max()
    share_pct = np.linspace(0, 100, 2001)
    with new_figure() as figure:
        axes = panel(figure)
        for n, name in enumerate(("max_revisit_min", "mean_revisit_min", "mean_response_min")):
            times_min = np.percentile(
                targets[name][counted], share_pct, weights=weight, method="inverted_cdf"
            )
            axes.plot(times_min / unit_min, share_pct, label=labels[name], zorder=5 - n)
        caption = "The share of the targets, by weight, whose value is at most the given time."
        if 0 < len(with_access) < len(counted):
            caption += " Targets without access are off the scale."
        if longest_min == 0 and len(with_access) == len(counted):
            axes.text(0.5, 0.5, "No target has a gap", transform=axes.transAxes, ha="center", va="center")
        right = longest_min / unit_min or 1.0
        axes.set(xlim=(-0.01 * right, 1.03 * right), xlabel=f"Time ({unit})")
        axes.set(ylim=(0, 102), yticks=range(0, 101, 25), ylabel="Share of targets (%)")
        axes.xaxis.set_major_locator(round_ticks(6))
        figure.legend(loc="upper center", ncols=3)
        return render(figure, "Distribution of revisit times", caption)


def access_timeline(passes: PassFinder, objective: int, targets: Targets) -> Picture:
    """Draw when each of the worst targets has access. `objective` is an index of the problem's."""
    rows = [passes.access(objective, int(target)) for target in targets.worst]
    gaps_min = np.array([longest_gap(intervals, passes.span_min) for intervals in rows])
    unit, unit_min = formats.time_unit(passes.span_min)
    with new_figure(1.1 + 0.3 * len(rows)) as figure:
        axes = panel(figure, left=1.55, right=0.9)
        gaps = axes.hlines(range(len(rows)), *(gaps_min.T / unit_min), color=COLORS[1], lw=2)
        # Labels are plain text, since matplotlib's ticks would take longer than the rest of the figure.
        beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 9}
        for row, target in enumerate(targets.worst):
            spans = [(start, end - start) for start, end in rows[row] / unit_min]
            # The outline keeps a pass of a few seconds from vanishing.
            bars = axes.broken_barh(spans, (row - 0.32, 0.64), color=COLORS[0], lw=0.3, snap=False)
            name = canvas.legible(targets["name"][target], targets.position(target), 18)
            gap_min = np.ptp(gaps_min[row])
            length = formats.long_time(gap_min) or formats.minutes(gap_min)
            axes.text(-0.02, row, name, ha="right", color=MUTED, **beside)
            axes.text(1.02, row, length if gap_min else "no gap", color=COLORS[1], **beside)
        axes.set(xlim=(0, passes.span_min / unit_min), ylim=(len(rows) - 0.4, -0.6), yticks=[])
        axes.set(xlabel=f"Time from {formats.utc(passes.start)} ({unit})")
        ticks = MaxNLocator(6, steps=[1, 2, 4, 6, 10]) if unit == "h" else round_ticks(6)
        axes.xaxis.set_major_locator(ticks)
        labels = "Access", f"{LABELS['max_revisit_min']} in this window"
        figure.legend([bars, gaps], labels, loc="upper center", ncols=2)

        problem = passes.problem
        fold = problem.objectives[objective].fold
        access = f"access by {fold} satellites at once" if fold > 1 else "access"
        caption = f"Verified {access} in {canvas.period(problem, passes.span_min)}."
        if problem.lifetime_min or len(problem.starts_min) > 1:
            when = "over the mission life" if problem.lifetime_min else "in all windows"
            caption += f" The targets are those with the longest revisit times {when}."
        return render(figure, "Access to the worst targets", caption)


def longest_gap(intervals: Floats, span_min: float) -> Floats:
    """The start and end of the longest gap between intervals [n, 2], or before or after them."""
    gaps = np.concatenate([[0.0], intervals.ravel(), [span_min]]).reshape(-1, 2).round(9)
    return gaps[np.diff(gaps).argmax()]


# The orbits


def orbits_3d(result: RunRecord, problem: Problem) -> Picture:
    """Draw the orbits around the Earth in a parallel projection: mplot3d cannot hide what is behind."""
    shown = canvas.ShownSatellites(result, problem, count=2000)
    start_min = np.array(problem.starts_min[:1])
    sidereal_rad = float(frames.sidereal_rad(problem.start, start_min)[0])
    camera = _camera(problem, sidereal_rad)
    satellites = shown.fleet.teme_km(start_min)[:, 0] / EARTH_RADIUS_KM @ camera
    share = min(1.0, _MAX_ORBITS / len(satellites))  # of the orbits, that get a line

    with new_figure() as figure:
        axes = panel(figure, 0, 0, 0, 0)
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.03)
        axes.add_patch(Circle((0, 0), 1, fc="#e8f0f7", ec=MUTED, lw=0.8))
        lon, lat = np.radians(joined(borders_deg())).T
        coasts = _unit_vector(lon + sidereal_rad, lat) @ camera
        axes.plot(*np.where(coasts[:, 2:] > 0, coasts[:, :2], np.nan).T, color=MUTED, lw=0.4)
        for color, index in canvas.by_color(shown.colors).items():
            chosen = index[canvas.sample(len(index), math.ceil(share * len(index)))]
            orbits = [_unhidden(_revolution(shown.fleet.satellites[n], problem) @ camera) for n in chosen]
            axes.plot(*joined(orbits).T, color=color, lw=0.9 if share == 1 else 0.4, alpha=0.8)
        size = float(np.clip(2000 / len(satellites), 3, 28))
        dots(axes, _unhidden(satellites), size, shown.colors, edgecolors="white", lw=size / 50, zorder=3)
        caption = f"To scale, with north up, at {canvas.window_start(problem)}. {shown.remark}"
        if share < 1:
            caption += f" Lines show about {_MAX_ORBITS} of the orbits."
        return render(figure, "Orbits", caption)


def _camera(problem: Problem, sidereal_rad: float) -> Floats:
    """A matrix whose columns point right, up and at the viewer, in TEME. The viewer faces the targets."""
    objective = problem.objectives[0]
    x, y, z = objective.weight @ objective.table[:, :3]
    lon = sidereal_rad + (math.atan2(y, x) if math.hypot(x, y) > 0.05 else 0.0)
    lat = math.radians(-22 if z < -0.2 else 22)  # low enough to see an apogee over a pole from the side
    return _unit_vector(np.array([lon + np.pi / 2, lon, lon]), np.array([0, lat + np.pi / 2, lat])).T


def _unit_vector(lon: Floats, lat: Floats) -> Floats:
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def _revolution(satellite: Satellite, problem: Problem) -> Floats:
    """Positions [points, 3] over one revolution from the window's start, in TEME and in Earth radii."""
    minutes = problem.starts_min[0] + np.linspace(0, MINUTES_PER_DAY / satellite.mean_motion_rev_day, 541)
    return Fleet([satellite], problem.start).teme_km(minutes)[0] / EARTH_RADIUS_KM


def _unhidden(points: Floats) -> Floats:
    """Project points [..., 3] in the camera's frame to [..., 2], with NaN for those behind the Earth."""
    is_hidden = (points[..., 2] < 0) & (np.hypot(points[..., 0], points[..., 1]) < 1)
    return np.where(is_hidden[..., None], np.nan, points[..., :2])


def phasing(result: RunRecord, problem: Problem, trajectory: Elements | None) -> Picture:
    """Draw RAAN against mean anomaly. `trajectory` is the optimizer's path, [points, satellites]."""
    with new_figure() as figure:
        axes = panel(figure)
        ticks = range(0, 361, 90)
        axes.set(xlim=(0, 360), ylim=(0, 360), xticks=ticks, yticks=ticks, xlabel="RAAN (°)")
        if result.satellites:
            axes.set_ylabel("Mean anomaly (°)")
            caption = _draw_design(figure, axes, result, problem, trajectory)
            return render(figure, "RAAN against mean anomaly", caption)

        # A near-circular orbit's perigee lies anywhere, so mean anomaly alone would hide a fleet's pattern.
        axes.set_ylabel("Mean argument of latitude (°)")
        shown = canvas.sample(len(problem.fleet), _MAX_PHASES)
        fleet = from_satellites([problem.fleet.satellites[n] for n in shown], problem.start)
        places = _wrapped(*np.degrees([fleet.raan_rad, fleet.arg_perigee_rad + fleet.mean_anomaly_rad]))
        dots(axes, places, _dot_size(len(shown)), COLORS[0], lw=0, clip_on=False)
        caption = paragraph(
            "Each satellite's RAAN and mean argument of latitude at the start of the mission.",
            canvas.sample_remark(len(shown), len(problem.fleet), "satellites"),
        )
        return render(figure, "RAAN against argument of latitude", caption)


def _draw_design(
    figure: Figure, axes: Axes, result: RunRecord, problem: Problem, trajectory: Elements | None
) -> str:
    """Draw the design, its path from the initial design, and the best Walker pattern. Return the caption."""
    count = len(result.satellites)
    shown = canvas.sample(count, _MAX_PHASES)
    colors = canvas.plane_colors(result)
    size = _dot_size(len(shown))
    places = _wrapped(result.elements["raan_deg"], result.elements["mean_anomaly_deg"])
    dots(axes, places[shown], size, colors[shown], edgecolors="white", lw=size / 80, zorder=4, clip_on=False)
    handles = [_handle(verdict.DESIGN, marker="o")]
    remarks = [
        "Each satellite's orbital slot at the epoch of the element sets. Both axes wrap around.",
        canvas.color_remark(result),
        canvas.sample_remark(len(shown), count, "satellites"),
    ]
    if trajectory is not None and len(trajectory.raan_rad):
        followed = canvas.sample(count, _MAX_PATHS)
        paths = _wrapped(*np.degrees([trajectory.raan_rad.T, trajectory.mean_anomaly_rad.T]))[followed]
        dots(axes, paths[:, 0], size, "white", edgecolors=colors[followed], lw=0.9, zorder=3, clip_on=False)
        handles.append(_handle(verdict.BASELINES["initial"], marker="o", mfc="white"))
        if paths.shape[1] > 1:
            handles.append(_handle("Optimization path", ls="-", lw=0.8))
            for color, index in canvas.by_color(colors[followed]).items():
                axes.plot(*canvas.wrapped_line(paths[index], (True, True)).T, color=color, lw=0.8, alpha=0.6)
        remarks.append(canvas.sample_remark(len(followed), count, "initial slots"))
    if count <= _MAX_PATHS and (slots := _walker_slots(result, problem)) is not None:
        dots(axes, slots, 4.5 * size, canvas.FLEET_COLOR, marker="*", lw=0, zorder=2, clip_on=False)
        handles.append(_handle("Best Walker pattern", marker="*", ms=12, mew=0, mfc=canvas.FLEET_COLOR))
        remarks.append("The Walker pattern may be shifted as a whole along either axis.")
    if len(handles) > 1:
        canvas.legend(figure, handles)
    return paragraph(*remarks)


def _walker_slots(result: RunRecord, problem: Problem) -> Floats | None:
    """The RAAN and mean anomaly [satellites, 2] of the best Walker pattern, if it has such angles."""
    best = result.best_walker_pattern
    if best is None:
        return None
    constellation = problem.settings.constellation
    for walker in all_patterns(constellation.sizes):
        if str(walker) != best.name.partition(",")[0]:
            continue
        values = pattern_values(constellation, walker)
        if "raan_deg" in values:
            raan_deg = values["raan_deg"]
            # If the pattern scan rotated the whole pattern, it states the first plane's RAAN.
            first_deg = best.elements.get("raan_deg", raan_deg[0])
            return _wrapped(raan_deg + first_deg - raan_deg[0], values["mean_anomaly_deg"])
    return None


def _wrapped(raan_deg: Floats, anomaly_deg: Floats) -> Floats:
    return np.stack([raan_deg, anomaly_deg], axis=-1) % 360


def _dot_size(count: int) -> float:
    return float(np.clip(8000 / count, 2, 44))


def _handle(label: str, ls: Any = "", **style: Any) -> Line2D:
    """An entry of the legend in a neutral color, since the marks have those of their planes."""
    return Line2D([], [], label=label, color=INK, ls=ls, **style)
