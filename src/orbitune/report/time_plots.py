"""A timeline of access for the worst-served targets.

Coverage and revisit against the day, while satellites are deployed.

Coverage and revisit in the course of the optimization.

Coverage and revisit against the mission's day.

How the gaps differ from target to target.
"""

from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.records import Lifetime, RunRecord, Table
from orbitune.report import formats, tables, verdict
from orbitune.report.canvas import (
    COLOURS,
    FAINT,
    INK,
    MUTED,
    Picture,
    legend,
    legible,
    new_figure,
    panel,
    save,
    service_panels,
)
from orbitune.report.globe import Service

_MOST_NAMED = 4  # launches in the legend


def build_up(folder: Path, result: RunRecord) -> Picture | None:
    if not (result.build_up and result.verified and result.window_start):
        return None
    days = [each.offset_days for each in result.build_up]
    unit, per_unit = formats.time_unit(max(each.verified.mean_max_revisit_min for each in result.build_up))
    with new_figure(4.4) as figure:
        upper, lower = service_panels(figure, unit, "Day of the mission")
        for axes, name, scale in ((upper, "coverage_pct", 1.0), (lower, "mean_max_revisit_min", per_unit)):
            values = [getattr(each.verified, name) / scale for each in result.build_up]
            axes.plot(days, values, "o-", color=COLOURS[0], ms=3.5, mew=0, label="During deployment")
            settled = getattr(result.verified, name) / scale
            axes.axhline(settled, color=MUTED, ls="--", lw=1, label="On station")
            axes.set_ylim(0, 1.15 * max(*values, settled) or 1)
            bands = []
            for n, each in enumerate(result.deployments):
                ends = (
                    (end - result.window_start) / timedelta(days=1) for end in (each.release, each.arrival)
                )
                style: dict[str, Any] = {"color": COLOURS[2 + n % 4], "alpha": 0.16, "lw": 0}
                span = np.clip(list(ends), days[0], days[-1])
                bands.append(axes.axvspan(*span, label=legible(each.group, "Drifting", 14), **style))
        legend(figure, [*upper.lines, *bands[:_MOST_NAMED]])
        caption = (
            "Each point is one window, with the satellites where they then are. They serve from their drift "
            "orbits too. Each shaded band runs from a release to its arrival."
        )
        return save(figure, folder / "build_up.png", "The service as it builds up", caption)


_KINDS = {"soft": COLOURS[5], "sampled": COLOURS[0], "verified": COLOURS[1]}
_FIGURES = ("coverage_pct", "mean_max_revisit_min")
_MOST_STAGES = 24
_CAPTIONS = {  # of the descents. Any other method counts evaluations
    "search": "Soft figures are those of the best candidate, and jump where a stage (grey line) changes the "
    "relaxation. Verified figures are those of the best design so far.",
    "reconfigure": "Soft figures are those of the best plan, and jump where a stage changes the relaxation.",
    "gradient": "The gradient follows the soft figures. The sampled ones are the paper's hard metrics.",
}
_OVER_LIFE = " The star and the dashed line are over the life, and the curves are not."


def convergence(folder: Path, result: RunRecord, method: str) -> Picture | None:
    """Draw coverage and revisit against the work done. Returns None if the history holds neither."""
    history = result.history
    if not any(np.isfinite(_column(history, f"{kind}_{name}")).any() for kind in _KINDS for name in _FIGURES):
        return None
    by_evaluations = method not in _CAPTIONS
    x = _column(history, "evaluations" if by_evaluations else "step")
    revisits = np.concatenate([_column(history, f"{kind}_{_FIGURES[1]}") for kind in _KINDS])
    unit, per_unit = formats.time_unit(np.max(revisits, where=np.isfinite(revisits), initial=0))

    with new_figure(4.4) as figure:
        upper, lower = service_panels(figure, unit, "Evaluations" if by_evaluations else "Gradient steps")
        _draw(upper, result, x, _FIGURES[0], 1.0)
        _draw(lower, result, x, _FIGURES[1], per_unit)
        upper.set(xlim=lower.get_xlim())
        keys = {line.get_label(): line for line in (*upper.lines, *lower.lines)}
        legend(figure, list(keys.values()))
        caption = _CAPTIONS.get(method, "The sampled figures of the best design so far.")
        caption += _OVER_LIFE * bool(result.lifetime)
        return save(figure, folder / "convergence.png", "Convergence", caption)


def _draw(axes: Axes, result: RunRecord, x: Floats, name: str, per_unit: float) -> None:
    stage = np.asarray(result.history.get("stage", ()), str)
    changes = np.flatnonzero(stage[1:] != stage[:-1]) + 1
    if 0 < len(changes) <= _MOST_STAGES:
        axes.vlines(x[changes], 0, 1, transform=axes.get_xaxis_transform(), color=FAINT, lw=1.2, zorder=1)
    axes.xaxis.grid(False)
    for kind, colour in _KINDS.items():
        y = _column(result.history, f"{kind}_{name}") / per_unit
        known = np.isfinite(y)
        # A verified figure on the last row alone is the result, which has its own mark.
        if known[: -1 if kind == "verified" and result.metrics else None].any():
            marker = "o" if known.sum() <= 15 else ""
            style = "steps-post" if kind == "verified" else "default"
            axes.plot(x[known], y[known], color=colour, marker=marker, ms=4, ds=style, label=kind.title())
    if kinds := list(verdict.patterns(result)):
        key = f"best_{kinds[0].lower()}"
        baseline = getattr(result.lifetime, key) if result.lifetime else getattr(result, key).verified
        misses = not verdict.patterns(result)[kinds[0]].meets_limits
        label = f"Best {kinds[0]}{verdict.MISSES if misses else ', verified'}"
        axes.axhline(getattr(baseline, name) / per_unit, color=MUTED, ls="--", lw=1.1, label=label)
    if result.verified:
        level = getattr(result.verified, name) / per_unit
        axes.plot(np.nanmax(x), level, "*", color=INK, ms=10, mew=0, label="Result, verified")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _column(history: Table, name: str) -> Floats:
    return np.asarray(history.get(name, ()), float)


_OWN: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "zorder": 3}
_STYLES: dict[str, dict[str, Any]] = {
    "Best Walker": {"color": MUTED, "marker": "s"},
    "Doing nothing": {"color": MUTED, "marker": "s"},
    "Best symmetric": {"color": COLOURS[2], "marker": "D"},
    "Fleet alone": {"color": COLOURS[3], "marker": "v"},
    # Rings, since it often lies under the design's points.
    "Free flight": {"color": COLOURS[1], "marker": "o", "mfc": "none", "mew": 0.6},
}
_LEAST_SPAN = 0.1  # of the values: a narrower axis would make a steady design look restless


def lifetime_plot(folder: Path, suffix: str, result: RunRecord, lifetime: Lifetime, own: str) -> Picture:
    """A point for each window measured. `own` is the result's label, and `suffix` ends the file's name."""
    days = [window.offset_days for window in lifetime.windows]
    columns = [verdict.over_life(result, window, own) for window in lifetime.windows]
    twins = [label for label in columns[0] if label != own and all(day[label] == day[own] for day in columns)]
    columns = [{label: each for label, each in day.items() if label not in twins} for day in columns]
    unit, per_unit = formats.time_unit(
        max(each.mean_max_revisit_min for day in columns for each in day.values())
    )
    with new_figure(4.4) as figure:
        upper, lower = service_panels(figure, unit, "Day of the mission")
        for axes, name, scale in ((upper, "coverage_pct", 1.0), (lower, "mean_max_revisit_min", per_unit)):
            values = np.array([[getattr(each, name) for each in day.values()] for day in columns]) / scale
            for label, line in zip(columns[0], values.T, strict=True):
                style: dict[str, Any] = {"mew": 0} | _STYLES.get(label.removesuffix(verdict.MISSES), _OWN)
                size = (3.5 if len(days) <= 64 else 2.5) + 2 * ("mfc" in style)
                name_shown = " = ".join([own, *twins]) if label == own else label
                axes.plot(days, line, ls="", ms=size, label=name_shown, **style)
            spare = max(0.06 * np.ptp(values), (_LEAST_SPAN * values.max() - np.ptp(values)) / 2) or 1.0
            axes.set(
                xlim=(lifetime.first_day if lifetime.is_late else 0, lifetime.last_day),
                ylim=(max(values.min() - spare, -spare / 4), values.max() + spare),
            )
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        low, high = upper.get_ylim()
        upper.set_yticks([tick for tick in upper.get_yticks() if low <= tick <= min(100, high)])
        legend(figure, upper.lines, markerscale=1.8)
        caption = "Each point is a window of the timeline. A gap counts whole in each window that it reaches."
        if not lifetime.is_timeline:
            unseen = ", which neither the descent nor the choice of a design has seen"
            caption = f"Each point is a test day{'' if result.job == 'evaluate' else unseen}."
        return save(figure, folder / f"lifetime{suffix}.png", "Over the mission's life", caption)


_MOST_LISTED = 8
_MOST_STEPS = 2000


def gap_spread(folder: Path, suffix: str, targets: Table) -> Picture:
    """Draw the spread of gaps, without targets of weight 0. `suffix` ends the file's name."""
    counted = np.flatnonzero(targets["weight"] > 0)
    seen = counted[targets["coverage_pct"][counted] > 0]  # the others' gaps would flatten the rest
    longest_min = float(targets["max_revisit_min"][seen if len(seen) else counted].max())
    unit, per_unit = formats.time_unit(longest_min)
    labels = {"max_revisit_min": [*tables.gap_columns(targets)][-1]}
    labels |= {name: formats.LABELS[name] for name in ("mean_revisit_min", "mean_response_min")}
    series = {label: targets[name][counted] / per_unit for name, label in labels.items()}
    listed = len(counted) <= _MOST_LISTED
    with new_figure(1.3 + 0.36 * len(counted) if listed else 4.4) as figure:
        axes = panel(figure, left=1.75 if listed else 0.75)
        if listed:
            places = (formats.place(targets["lat_deg"][n], targets["lon_deg"][n]) for n in counted)
            names = [legible(targets["name"][n], place, 18) for n, place in zip(counted, places, strict=True)]
            _bars_gap_spread(axes, series, names)
            caption = "Each target's gaps in access."
        else:
            _curves(axes, series, targets["weight"][counted])
            caption = "The share of the targets, by weight, whose figure is no longer than a given time."
        caption += " The gaps of targets with no access run off the scale." * (0 < len(seen) < len(counted))
        if longest_min == 0 and len(seen) == len(counted):
            axes.text(0.5, 0.5, "No target has a gap", transform=axes.transAxes, ha="center", va="center")
        reach = longest_min / per_unit or 1.0
        axes.set(xlim=(-0.01 * reach, 1.03 * reach), xlabel=f"Time ({unit})")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        figure.legend(loc="upper center", ncols=len(series))
        return save(figure, folder / f"gap_spread{suffix}.png", "Spread of gaps", caption)


def _bars_gap_spread(axes: Axes, series: dict[str, Floats], names: list[str]) -> None:
    rows = np.arange(len(names))
    for n, (label, values) in enumerate(series.items()):
        axes.barh(rows + 0.26 * (n - 1), values, 0.24, color=COLOURS[n], label=label)
    axes.set_yticks(rows, names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.yaxis.grid(False)


def _curves(axes: Axes, series: dict[str, Floats], weight: Floats) -> None:
    kept = np.unique(np.linspace(0, len(weight) - 1, _MOST_STEPS).astype(int))
    for n, (label, values) in enumerate(series.items()):
        order = np.argsort(values)
        running = np.cumsum(weight[order] / weight.max())
        x, y = values[order][kept], 100 * running[kept] / running[-1]
        axes.step(np.append(x[0], x), np.append(0, y), where="post", label=label, zorder=5 - n)
    axes.set(ylim=(0, 102), yticks=range(0, 101, 25), ylabel="Share of targets (%)")


_HALF_BAR = 0.32  # of a row


def timeline(folder: Path, suffix: str, service: Service, objective: int, targets: Table) -> Picture:
    """A row for each target in the table of the worst served. `suffix` ends the file's name."""
    worst = tables.worst_served(targets)
    rows = [service.access(objective, int(n)).intervals for n in worst]
    gaps = np.array([longest_gap(row, service.span_min) for row in rows])
    places = (formats.place(targets["lat_deg"][n], targets["lon_deg"][n]) for n in worst)
    names = [legible(targets["name"][n], place, 18) for n, place in zip(worst, places, strict=True)]
    unit, per_unit = formats.time_unit(service.span_min)
    with new_figure(1.1 + 0.3 * len(rows)) as figure:
        axes = panel(figure, left=1.55, right=0.9)
        _bars(axes, [row / per_unit for row in rows])
        heights = np.arange(len(rows))
        axes.hlines(heights, *(gaps.T / per_unit), color=COLOURS[1], lw=2, label="Longest gap")
        # Labels are plain text, since matplotlib's ticks would take longer than the rest of the figure.
        beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 9}
        for row, (name, (begins, ends)) in enumerate(zip(names, gaps, strict=True)):
            length = formats.long_time(ends - begins) or formats.minutes(ends - begins)
            axes.text(-0.02, row, name, ha="right", color=MUTED, **beside)
            axes.text(1.02, row, length if ends > begins else "no gap", color=COLOURS[1], **beside)
        axes.set(xlim=(0, service.span_min / per_unit), ylim=(len(rows) - 0.4, -0.6), yticks=[])
        axes.set(xlabel=f"Time from {formats.utc(service.start)} ({unit})")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 4, 6, 10] if unit == "h" else [1, 2, 5, 10]))
        figure.legend(loc="upper center", ncols=2)
        path = folder / f"access_timeline{suffix}.png"
        return save(figure, path, "Access to the worst-served targets", _caption(service, objective))


def longest_gap(intervals: Floats, span_min: float) -> Floats:
    """The beginning and the end of the longest gap. One that is cut by either end of the span counts."""
    gaps = np.concatenate([[0.0], intervals.ravel(), [span_min]]).reshape(-1, 2).round(9)
    return gaps[np.diff(gaps).argmax()]


def _bars(axes: Axes, rows: list[Floats]) -> None:
    x = np.concatenate(rows)[:, [0, 1, 1, 0]]
    y = np.repeat(np.arange(len(rows)), [len(row) for row in rows])[:, None]
    corners = np.stack([x, y + _HALF_BAR * np.array([-1, -1, 1, 1])], axis=-1)
    # The outline keeps a pass of a few seconds from vanishing.
    bars = PolyCollection(list(corners), color=COLOURS[0], lw=0.3, snap=False, label="Access")
    axes.add_collection(bars, autolim=False)


def _caption(service: Service, objective: int) -> str:
    problem = service.problem
    fold = problem.objectives[objective].fold
    caption = f"Verified access{f' by {fold} satellites at once' * (fold > 1)} in {service.period}."
    if problem.lifetime_min or len(problem.starts_min) > 1:
        days = "over the life" if problem.lifetime_min else "in all windows"
        caption += f" They are the targets with the worst gaps {days}."
    return caption
