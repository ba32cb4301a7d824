"""The report's plots: of the metrics over time, of the targets' gaps, and of the orbits."""

import math
from collections.abc import Iterable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.patterns import all_patterns, pattern_values
from orbitune.problem.problem import Problem
from orbitune.records import Lifetime, RunRecord, Verified
from orbitune.report import canvas, formats, verdict
from orbitune.report.canvas import COLOURS, INK, MUTED, Picture, dots, new_figure, panel, render, round_ticks
from orbitune.report.formats import LABELS, paragraph
from orbitune.report.globe import PassFinder
from orbitune.report.maps import borders_deg, joined
from orbitune.report.tables import Targets

_MISSION_DAY = "Day of the mission"
_FIDELITY_COLOURS = {"soft": COLOURS[5], "sampled": COLOURS[0], "verified": COLOURS[1]}
_DESCENT_CAPTIONS = {  # any other method is plotted against its evaluations
    "search": "Soft figures are those of the best candidate, and jump where a stage (grey line) changes the "
    "relaxation. Verified figures are those of the best design so far.",
    "reconfigure": "Soft figures are those of the best plan, and jump where a stage changes the relaxation.",
    "gradient": "The gradient follows the soft figures. The sampled ones are the paper's hard metrics.",
}
_MARKERS: dict[str, dict[str, Any]] = {  # by `Column.field`
    "metrics": {"color": COLOURS[0], "marker": "o", "mew": 0, "zorder": 3},
    "initial": {"color": MUTED, "marker": "s", "mew": 0},
    "best_walker": {"color": MUTED, "marker": "s", "mew": 0},
    "best_symmetric": {"color": COLOURS[2], "marker": "D", "mew": 0},
    "fleet_alone": {"color": COLOURS[3], "marker": "v", "mew": 0},
    # Larger rings, since its points often lie under the design's.
    "free_flight": {"color": COLOURS[1], "marker": "o", "mew": 0.6, "mfc": "none"},
}
_MOST_ORBITS = 100  # lines round the Earth
_MOST_PHASES = 12_000  # satellites by RAAN and mean anomaly
_MOST_PATHS = 120  # of those, from their starts


# Coverage and revisit over time


class _Panel(NamedTuple):
    """The axes of one metric. `unit` is the size of the axis's unit, in that of the metric."""

    axes: Axes
    metric: str
    unit: float

    def value(self, verified: Verified) -> float:
        return float(getattr(verified, self.metric) / self.unit)


def _two_panels(figure: Figure, longest_gap_min: float, xlabel: str) -> tuple[_Panel, _Panel]:
    """Add axes for the coverage above axes for the mean longest gap, whose unit suits `longest_gap_min`."""
    unit, unit_min = formats.time_unit(longest_gap_min)
    upper = panel(figure, bottom=2.4)
    upper.set(ylabel=formats.heading(formats.METRICS["coverage_pct"]))
    upper.tick_params(labelbottom=False)
    lower = panel(figure, top=2.2)
    lower.set(ylabel=f"{LABELS['mean_max_revisit_min']} ({unit})", xlabel=xlabel)
    return _Panel(upper, "coverage_pct", 1.0), _Panel(lower, "mean_max_revisit_min", unit_min)


def convergence(result: RunRecord, method: str) -> Picture | None:
    """Draw coverage and revisit against the work done, if the history holds either."""
    coverages, gaps = (
        np.concatenate([_history(result, f"{fidelity}_{metric}") for fidelity in _FIDELITY_COLOURS])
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
        caption = _DESCENT_CAPTIONS.get(method, "The sampled figures of the best design so far.")
        if result.lifetime:
            caption += " The star and the dashed line are over the life, and the curves are not."
        return render(figure, "Convergence", caption)


def _history(result: RunRecord, column: str) -> Floats:
    return np.asarray(result.history.get(column, ()), float)


def _draw_history(plot: _Panel, result: RunRecord, work: Floats) -> None:
    axes = plot.axes
    stage = np.asarray(result.history.get("stage", ()), str)
    changes = work[np.flatnonzero(stage[1:] != stage[:-1]) + 1]
    if 0 < len(changes) <= 24:  # more lines would hide the curves
        axes.vlines(changes, 0, 1, transform=axes.get_xaxis_transform(), color=canvas.FAINT, lw=1.2, zorder=1)
    for fidelity, colour in _FIDELITY_COLOURS.items():
        values = _history(result, f"{fidelity}_{plot.metric}") / plot.unit
        known = np.isfinite(values)
        is_verified = fidelity == "verified"
        # A verified value on the last row alone is the result, which has its own mark.
        if known[: -1 if is_verified and result.metrics else None].any():
            axes.plot(
                work[known],
                values[known],
                color=colour,
                marker="o" if known.sum() <= 15 else "",
                ms=4,
                drawstyle="steps-post" if is_verified else "default",
                label=fidelity.title(),
            )
    columns = verdict.quoted_columns(result, result)
    if patterns := [column for column in columns if column.field in ("best_symmetric", "best_walker")]:
        best = patterns[0]
        label = best.heading() if best.fails_requirement else f"{best.heading()}, verified"
        axes.axhline(plot.value(best.verified), color=MUTED, ls="--", lw=1.1, label=label)
    if result.verified:
        level = plot.value(result.verified)
        axes.plot(np.nanmax(work), level, "*", color=INK, ms=10, mew=0, label="Result, verified")
    axes.xaxis.grid(False)
    axes.xaxis.set_major_locator(round_ticks(5, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(round_ticks(4))


def lifetime(result: RunRecord, life: Lifetime) -> Picture:
    """Draw coverage and revisit on each measured day, for the design, headed `own`, and its baselines."""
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
            # An axis that spanned less than a tenth of the values would make a steady design look restless.
            margin = max(0.06 * np.ptp(values), (0.1 * values.max() - np.ptp(values)) / 2) or 1.0
            plot.axes.set_xlim(life.first_day if life.is_late else 0, life.last_day)
            plot.axes.set_ylim(max(values.min() - margin, -margin / 4), values.max() + margin)
            plot.axes.yaxis.set_major_locator(round_ticks(4))
        low, high = upper.axes.get_ylim()
        upper.axes.set_yticks([tick for tick in upper.axes.get_yticks() if low <= tick <= min(100, high)])
        canvas.legend(figure, upper.axes.lines, markerscale=1.8)
        point = "a test day, which neither the descent nor the choice of a design has seen."
        if life.is_timeline:
            point = "a window of the timeline. A gap counts whole in each window that it reaches."
        elif result.job == "evaluate":
            point = "a test day."
        return render(figure, "Over the mission's life", f"Each point is {point}")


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
            plot.axes.plot(days, values, "o-", color=COLOURS[0], ms=3.5, mew=0, label="During deployment")
            plot.axes.axhline(settled, color=MUTED, ls="--", lw=1, label="On station")
            plot.axes.set_ylim(0, 1.15 * max(*values, settled) or 1)
            for n, launch in enumerate(result.deployments):
                ends = [(end - start) / timedelta(days=1) for end in (launch.release, launch.arrival)]
                span = np.clip(ends, days[0], days[-1])
                label = canvas.legible(launch.group, "Drifting", 14)
                plot.axes.axvspan(*span, color=COLOURS[2 + n % 4], alpha=0.16, lw=0, label=label)
        canvas.legend(figure, [*upper.axes.lines, *upper.axes.patches[:4]])  # the four colours then repeat
        caption = (
            "Each point is one window, with the satellites where they then are. They serve from their drift "
            "orbits too. Each shaded band runs from a release to its arrival."
        )
        return render(figure, "The service as it builds up", caption)


# The targets' gaps


def gap_spread(targets: Targets) -> Picture:
    """Draw how the gaps differ between the targets, without those of weight 0."""
    counted = np.flatnonzero(targets["weight"] > 0)
    seen = counted[targets["coverage_pct"][counted] > 0]  # the others' gaps would flatten the rest
    longest_min = float(targets["max_revisit_min"][seen if len(seen) else counted].max())
    unit, unit_min = formats.time_unit(longest_min)
    labels = LABELS | {"max_revisit_min": targets.gap_label}
    names = ("max_revisit_min", "mean_revisit_min", "mean_response_min")
    series = {labels[name]: targets[name][counted] / unit_min for name in names}
    has_bars = len(counted) <= 8
    with new_figure(1.3 + 0.36 * len(counted)) if has_bars else new_figure() as figure:
        if has_bars:
            axes = panel(figure, left=1.75)
            rows = np.arange(len(counted))
            for n, (label, values) in enumerate(series.items()):
                axes.barh(rows + 0.26 * (n - 1), values, 0.24, color=COLOURS[n], label=label)
            axes.set_yticks(rows, _row_labels(targets, counted))
            axes.set_ylim(len(rows) - 0.4, -0.6)
            axes.yaxis.grid(False)
            caption = "Each target's gaps in access."
        else:
            axes = panel(figure)
            weight = targets["weight"][counted] / targets["weight"].max()
            share_pct = np.linspace(0, 100, 2001)
            for n, (label, values) in enumerate(series.items()):
                times = np.percentile(values, share_pct, weights=weight, method="inverted_cdf")
                axes.plot(times, share_pct, label=label, zorder=5 - n)
            axes.set(ylim=(0, 102), yticks=range(0, 101, 25), ylabel="Share of targets (%)")
            caption = "The share of the targets, by weight, whose figure is no longer than a given time."
        if 0 < len(seen) < len(counted):
            caption += " The gaps of targets with no access run off the scale."
        if longest_min == 0 and len(seen) == len(counted):
            axes.text(0.5, 0.5, "No target has a gap", transform=axes.transAxes, ha="center", va="center")
        reach = longest_min / unit_min or 1.0
        axes.set(xlim=(-0.01 * reach, 1.03 * reach), xlabel=f"Time ({unit})")
        axes.xaxis.set_major_locator(round_ticks(6))
        figure.legend(loc="upper center", ncols=len(series))
        return render(figure, "Spread of gaps", caption)


def _row_labels(targets: Targets, rows: Iterable[int]) -> list[str]:
    return [canvas.legible(targets["name"][target], targets.position(target), 18) for target in rows]


def access_timeline(passes: PassFinder, objective: int, targets: Targets) -> Picture:
    """Draw when each of the worst-served targets has access. `objective` is an index of the problem's."""
    rows = [passes.access(objective, int(target)).intervals for target in targets.worst]
    gaps_min = np.array([longest_gap(intervals, passes.span_min) for intervals in rows])
    unit, unit_min = formats.time_unit(passes.span_min)
    with new_figure(1.1 + 0.3 * len(rows)) as figure:
        axes = panel(figure, left=1.55, right=0.9)
        boxes = [
            [(begin, row - 0.32), (end, row - 0.32), (end, row + 0.32), (begin, row + 0.32)]
            for row, intervals in enumerate(rows)
            for begin, end in (intervals / unit_min).tolist()
        ]
        # The outline keeps a pass of a few seconds from vanishing.
        bars = PolyCollection(boxes, color=COLOURS[0], lw=0.3, snap=False, label="Access")
        axes.add_collection(bars, autolim=False)
        axes.hlines(range(len(rows)), *(gaps_min.T / unit_min), color=COLOURS[1], lw=2, label="Longest gap")
        # Labels are plain text, since matplotlib's ticks would take longer than the rest of the figure.
        beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 9}
        for row, name in enumerate(_row_labels(targets, targets.worst)):
            gap_min = np.ptp(gaps_min[row])
            length = formats.long_time(gap_min) or formats.minutes(gap_min)
            axes.text(-0.02, row, name, ha="right", color=MUTED, **beside)
            axes.text(1.02, row, length if gap_min else "no gap", color=COLOURS[1], **beside)
        axes.set(xlim=(0, passes.span_min / unit_min), ylim=(len(rows) - 0.4, -0.6), yticks=[])
        axes.set(xlabel=f"Time from {formats.utc(passes.start)} ({unit})")
        ticks = MaxNLocator(6, steps=[1, 2, 4, 6, 10]) if unit == "h" else round_ticks(6)
        axes.xaxis.set_major_locator(ticks)
        figure.legend(loc="upper center", ncols=2)

        problem = passes.problem
        fold = problem.objectives[objective].fold
        caption = f"Verified access{f' by {fold} satellites at once' if fold > 1 else ''} in {passes.period}."
        if problem.lifetime_min or len(problem.starts_min) > 1:
            when = "over the life" if problem.lifetime_min else "in all windows"
            caption += f" They are the targets with the worst gaps {when}."
        return render(figure, "Access to the worst-served targets", caption)


def longest_gap(intervals: Floats, span_min: float) -> Floats:
    """The beginning and end of the longest gap between intervals [n, 2], or before or after them."""
    gaps = np.concatenate([[0.0], intervals.ravel(), [span_min]]).reshape(-1, 2).round(9)
    return gaps[np.diff(gaps).argmax()]


# The orbits


def orbits_3d(result: RunRecord, problem: Problem) -> Picture:
    """Draw the orbits round the Earth, in our own parallel projection: mplot3d cannot hide what is behind."""
    shown = canvas.ShownSatellites(result, problem, most=2000)
    start_min = np.array(problem.starts_min[:1])
    sidereal_rad = float(frames.sidereal_rad(problem.start, start_min)[0])
    elements = from_satellites(shown.fleet.satellites, problem.start + timedelta(minutes=start_min[0]))
    camera = _camera(problem, sidereal_rad)
    satellites = shown.fleet.teme_km(start_min)[:, 0] / EARTH_RADIUS_KM @ camera
    share = min(1.0, _MOST_ORBITS / len(satellites))  # of the orbits, that get a line

    with new_figure() as figure:
        axes = panel(figure, 0, 0, 0, 0)
        axes.set_axis_off()
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.03)
        axes.add_patch(Circle((0, 0), 1, fc="#e8f0f7", ec=MUTED, lw=0.8))
        lon, lat = np.radians(joined(borders_deg())).T
        coasts = _unit_vector(lon + sidereal_rad, lat) @ camera
        axes.plot(*np.where(coasts[:, 2:] > 0, coasts[:, :2], np.nan).T, color=MUTED, lw=0.4)
        for colour, index in canvas.by_colour(shown.colours).items():
            chosen = index[canvas.sample(len(index), math.ceil(share * len(index)))]
            ellipses = _ellipses(Elements(*(element[chosen] for element in elements))) @ camera
            axes.plot(*joined(_unhidden(ellipses)).T, color=colour, lw=0.9 if share == 1 else 0.4, alpha=0.8)
        size = float(np.clip(2000 / len(satellites), 3, 28))
        dots(axes, _unhidden(satellites), size, shown.colours, edgecolors="white", lw=size / 50, zorder=3)
        caption = f"To scale at the window's start, with north up. {shown.remark}"
        if share < 1:
            caption += f" Lines show about {_MOST_ORBITS} of the orbits."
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


def _ellipses(elements: Elements) -> Floats:
    """Points along each orbit, [satellites, points, 3], in TEME and in Earth radii."""
    semi_major_km, eccentricity, inclination, raan, arg_perigee, _ = (column[:, None] for column in elements)
    anomaly = np.linspace(0, 2 * np.pi, 361)  # the eccentric anomaly, which spaces points well on any ellipse
    along = semi_major_km * (np.cos(anomaly) - eccentricity)
    across = semi_major_km * np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    # Multiplying by a complex exponential turns a point: first in the orbit's plane, then in the equator's.
    plane = (along + 1j * across) * np.exp(1j * arg_perigee)
    equator = (plane.real + 1j * plane.imag * np.cos(inclination)) * np.exp(1j * raan)
    return np.stack([equator.real, equator.imag, plane.imag * np.sin(inclination)], -1) / EARTH_RADIUS_KM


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
        axes.set_ylabel("Mean anomaly + argument of perigee (°)")
        shown = canvas.sample(len(problem.fleet), _MOST_PHASES)
        fleet = from_satellites([problem.fleet.satellites[n] for n in shown], problem.start)
        places = _wrapped(*np.degrees([fleet.raan_rad, fleet.arg_perigee_rad + fleet.mean_anomaly_rad]))
        dots(axes, places, _dot_size(len(shown)), COLOURS[0], lw=0, clip_on=False)
        caption = paragraph(
            "Each satellite's plane, and its angle past the ascending node, at the window's start.",
            canvas.sample_remark(len(shown), len(problem.fleet), "satellites"),
        )
        return render(figure, "RAAN against phase", caption)


def _draw_design(
    figure: Figure, axes: Axes, result: RunRecord, problem: Problem, trajectory: Elements | None
) -> str:
    """Draw the design, its path from the start and the best Walker pattern. Return the caption."""
    count = len(result.satellites)
    shown = canvas.sample(count, _MOST_PHASES)
    colours = canvas.plane_colours(result)
    size = _dot_size(len(shown))
    places = _wrapped(result.elements["raan_deg"], result.elements["mean_anomaly_deg"])
    dots(axes, places[shown], size, colours[shown], edgecolors="white", lw=size / 80, zorder=4, clip_on=False)
    handles = [_handle("Design", marker="o")]
    remarks = [
        "Each designed satellite's plane and place in it at the epoch. Both axes wrap round.",
        canvas.colour_remark(result, with_fleet=False),
        canvas.sample_remark(len(shown), count, "satellites"),
    ]
    if trajectory is not None and len(trajectory.raan_rad):
        followed = canvas.sample(count, _MOST_PATHS)
        paths = _wrapped(*np.degrees([trajectory.raan_rad.T, trajectory.mean_anomaly_rad.T]))[followed]
        dots(axes, paths[:, 0], size, "white", edgecolors=colours[followed], lw=0.9, zorder=3, clip_on=False)
        handles.append(_handle("Start", marker="o", mfc="white"))
        if paths.shape[1] > 1:
            handles.append(_handle("Path", ls="-", lw=0.8))
            for colour, index in canvas.by_colour(colours[followed]).items():
                axes.plot(*canvas.wrapped_line(paths[index], (True, True)).T, color=colour, lw=0.8, alpha=0.6)
        remarks.append(canvas.sample_remark(len(followed), count, "starts"))
    if count <= _MOST_PATHS and (slots := _walker_slots(result, problem)) is not None:
        dots(axes, slots, 4.5 * size, canvas.FIXED_COLOUR, marker="*", lw=0, zorder=2, clip_on=False)
        handles.append(_handle("Best Walker pattern", marker="*", ms=12, mew=0, mfc=canvas.FIXED_COLOUR))
        remarks.append("The stars, shifted all together, are still a Walker pattern.")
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
            # Where the search turned the whole pattern, it states the first plane's node.
            first_deg = best.elements.get("raan_deg", raan_deg[0])
            return _wrapped(raan_deg + first_deg - raan_deg[0], values["mean_anomaly_deg"])
    return None


def _wrapped(raan_deg: Floats, anomaly_deg: Floats) -> Floats:
    return np.stack([raan_deg, anomaly_deg], axis=-1) % 360


def _dot_size(count: int) -> float:
    return float(np.clip(8000 / count, 2, 44))


def _handle(label: str, ls: Any = "", **style: Any) -> Line2D:
    """An entry of the legend in a neutral colour, since the marks have those of their planes."""
    return Line2D([], [], label=label, color=INK, ls=ls, **style)
