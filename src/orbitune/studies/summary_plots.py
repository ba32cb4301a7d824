"""The plots of a summary: the final losses with their confidence intervals, and the convergence curves."""

import math
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from orbitune.arrays import Floats
from orbitune.optimization.schedule import DESIGN_LOSS
from orbitune.report import canvas, formats
from orbitune.studies.comparison import BASELINE, CONFIDENCE, Comparison, seeds_margin
from orbitune.studies.stored_runs import StoredRun

_REVISIT = "mean_max_revisit_min"
_LINE_STYLES: list[Any] = [{"color": c, "ls": dash} for dash in ("-", "--", "-.") for c in canvas.COLORS]
_CURVE_POINTS = 200  # about one for every three pixels
_SEARCH_CAPTIONS = {
    "evaluations": "A gradient counts as one evaluation of each design. The search's count omits the "
    "patterns and hops that it screens, so compare it by seconds.",
    "seconds": "The search's time includes the pattern scan, from which it starts.",
}

Curve = tuple[Floats, Floats]  # the evaluations or seconds, and a metric's values after them


def plot_standings(comparison: Comparison, path: Path) -> canvas.Picture:
    """Plot the table's losses and its differences from the best row, with the same intervals."""
    ranked = [row for row in comparison.standings if row.group]
    rows = ranked[: len(_LINE_STYLES)] + comparison.standings[len(ranked) :]  # the baseline is the last
    drawn = [group for group in comparison.labels if any(row.group is group for row in rows)]
    colors = dict(zip(drawn, cycle(canvas.COLORS)))  # in the order of the curves
    panels = {"Loss": [row.loss for row in rows]}
    if len(ranked) > 1:
        panels["Difference from the best"] = [row.from_best for row in rows]
    with canvas.new_figure(len(panels) * (0.8 + 0.25 * len(rows)), canvas.PANEL_IN) as figure:
        figure.set_layout_engine("constrained")
        figure.subplots(len(panels), sharey=True)
        for axes, title in zip(figure.axes, panels, strict=True):
            for n, (row, interval) in enumerate(zip(rows, panels[title], strict=True)):
                if interval:  # its ends are unknown for one seed, which matplotlib leaves out
                    color = colors[row.group] if row.group else canvas.MUTED
                    axes.plot(np.array(interval, float), [n] * 3, color=color, marker="o", markevery=[0])
            if title != "Loss":
                axes.axvline(0, color=canvas.INK, lw=0.8)
            axes.set(xlabel=title, ylim=(len(rows) - 0.5, -0.5))
            axes.xaxis.set_major_locator(canvas.round_ticks(4))
        labels = [canvas.legible(row.label, f"Row {n + 1}", 30) for n, row in enumerate(rows)]
        axes.set_yticks(range(len(rows)), labels)
        caption = "Dots are the table's means, and bars its confidence intervals."
        if len(ranked) > len(_LINE_STYLES):
            caption += f" Only the best {len(_LINE_STYLES)} rows are drawn."
        return canvas.save(figure, path, "Final losses", caption)


def plot_convergence(
    section: Sequence[Comparison], across: str, with_service: bool, path: Path
) -> canvas.Picture | None:
    """Plot the runs' histories against "evaluations" or "seconds", or return None if they have none.

    The loss is drawn if all runs have the same. Coverage and revisit are drawn if not, or `with_service`.
    """
    best = [row.group for comparison in section for row in comparison.standings if row.group]
    labels = {g: label for c in section for g, label in c.labels.items() if g in best[: len(_LINE_STYLES)]}
    rows = [list({run.settings["seed"]: run for run in group.done}.values()) for group in labels]
    runs = [run for row in rows for run in row]
    is_one_problem = len(section) == 1 and section[0].is_one_problem
    columns, caption = [], []  # of history.csv, one for each panel
    if is_one_problem and section[0].has_one_loss and all(DESIGN_LOSS in run.history for run in runs):
        columns.append(DESIGN_LOSS)
        caption.append("The loss is verified in the validation windows, in the same way for every method.")
    # A sampled value beside a verified one would show a lead that is only in the measuring.
    kinds = {_tracked_kind(run) for run in runs if run.history}
    if len(kinds) == 1 and (with_service or not columns):
        (kind,) = kinds
        columns += [f"{kind}_coverage_pct", f"{kind}_{_REVISIT}"]
        caption.append(f"Coverage and revisit time are {kind.replace('soft', 'relaxed')} values.")
    curves = {key: [[c for run in row if (c := _curve(run, key, across))] for row in rows] for key in columns}
    if not (columns and all(map(any, curves.values()))):
        return None
    scanned = list(section[0].baseline_runs.values())
    levels = {column: _baseline_level(scanned, column) if is_one_problem else None for column in columns}

    keys = [
        Line2D([], [], label=canvas.legible(label, f"Row {n + 1}", 40), **_LINE_STYLES[n])
        for n, label in enumerate(labels.values())
    ]
    if any(level is not None for level in levels.values()):
        keys.append(Line2D([], [], label=BASELINE, color=canvas.MUTED, ls=":"))
    key_columns = 2 if max(len(str(key.get_label())) for key in keys) <= 22 else 1
    if len(runs) > len(rows):
        caption.append(f"Lines are means over seeds, with {100 * CONFIDENCE:g} % confidence bands.")
    if len(best) > len(rows):
        caption.append(f"Only {len(rows)} rows are drawn.")
    if any(run.settings["method.name"] == "search" for run in runs):
        caption.append(_SEARCH_CAPTIONS[across])

    height_in = 0.55 + 0.2 * math.ceil(len(keys) / key_columns) + max(2.5, 1.9 * len(columns))
    with canvas.new_figure(height_in, canvas.PANEL_IN) as figure:
        figure.set_layout_engine("constrained")
        figure.subplots(len(columns), sharex=True)
        for axes, column in zip(figure.axes, columns, strict=True):
            _draw_curves(axes, column, curves[column], levels[column])
        canvas.use_log_scale(axes.xaxis)
        axes.set_xlabel(across.capitalize())
        figure.legend(handles=keys, loc="outside upper center", ncols=key_columns)
        figure.align_ylabels()
        return canvas.save(figure, path, f"Convergence by {across}", " ".join(caption))


def _draw_curves(axes: Axes, column: str, rows: list[list[Curve]], baseline: float | None) -> None:
    """Draw each row's mean over its seeds, in its confidence band. A run that has ended keeps its value."""
    label, per_unit = "Loss" if column == DESIGN_LOSS else "Coverage (%)", 1.0
    if column.endswith(_REVISIT):
        unit, per_unit = formats.time_unit(max(y.max() for curves in rows for _, y in curves))
        label = f"Mean maximum\nrevisit time ({unit})"
    for curves, style in zip(rows, _LINE_STYLES, strict=False):
        if not curves:
            continue
        work = np.geomspace(min(x[0] for x, _ in curves), max(x[-1] for x, _ in curves), _CURVE_POINTS)
        seeds = [np.interp(np.log(work), np.log(x), y) / per_unit for x, y in curves]
        mean = np.mean(seeds, 0)
        axes.plot(work, mean, marker="o", ms=4, markevery=[-1], zorder=3, **style)
        if len(seeds) > 1:
            margin = seeds_margin(seeds)
            axes.fill_between(work, mean - margin, mean + margin, color=style["color"], alpha=0.15, lw=0)
    if baseline is not None:
        axes.axhline(baseline / per_unit, color=canvas.MUTED, ls=":", lw=1.4)
    axes.yaxis.set_major_locator(canvas.round_ticks(5))
    axes.set_ylabel(label)


def _tracked_kind(run: StoredRun) -> str:
    """Return the kind of value that a run's history tracks. Every history has a verified last row."""
    kinds = ("sampled", "verified", "soft")
    return max(kinds, key=lambda kind: min(2, np.isfinite(run.history.get(f"{kind}_{_REVISIT}", ())).sum()))


def _curve(run: StoredRun, column: str, across: str) -> Curve | None:
    x = run.history.get(across, np.zeros(0)) + (run.head_start_s if across == "seconds" else 0)
    y = run.history.get(column, np.nan)
    if not (x > 0).any() or not (is_known := np.isfinite(y) & (x >= 0)).any():
        return None
    # A logarithmic axis has no 0, so the start is drawn one step in.
    one_step = 1.0 if across == "evaluations" else x[x > 0].min() / run.settings["logger.every_steps"]
    return np.where(x > 0, x, one_step)[is_known], y[is_known]


def _baseline_level(runs: Sequence[StoredRun], column: str) -> float | None:
    """Return the baseline's value, if it was measured as that column is. Over a life it is only verified."""
    kind, _, name = column.partition("_")
    levels = []
    for run in runs:
        metrics = getattr(run.result.best_symmetric or run.result.best_walker, kind, None)
        if run.result.lifetime:
            metrics = run.result.lifetime.best_symmetric if kind == "verified" else None
        if column == DESIGN_LOSS:
            levels += list(run.history.get("baseline_loss", ())[-1:])
        elif metrics:
            levels.append(getattr(metrics, name))
    return float(np.mean(levels)) if levels else None
