"""The runs' convergence, overlaid, by evaluations or by seconds."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from orbitune.arrays import Floats
from orbitune.model.schedule import DESIGN_LOSS
from orbitune.report import formats
from orbitune.report.canvas import COLOURS, MUTED, Picture, legible, panel, save, sheet
from orbitune.studies.summary.comparison import BASELINE, Comparison
from orbitune.studies.summary.runs import StoredRun

AXES = ("evaluations", "seconds")
_LOSS, _COVERAGE, _GAP = DESIGN_LOSS, "coverage_pct", "mean_max_revisit_min"
_DASHES = ("-", "--", "-.")
_MOST_ROWS, _MOST_SEEDS = len(COLOURS) * len(_DASHES), 20
_WIDTH_IN = 4.2  # so that the text keeps a readable size across a phone
_KEY_ROW_IN, _KEY_LETTERS = 0.2, 22
_NOTES = {
    "evaluations": "A gradient counts as one evaluation of each design. The search's count leaves out the "
    "patterns and hops that it screens, so compare it by seconds.",
    "seconds": "The search's seconds begin with finding the patterns, as it starts from them.",
}


class Curve(NamedTuple):
    kind: str  # of figure
    x: Floats
    y: Floats


def convergence(some: Sequence[Comparison], axis: str, with_service: bool, path: Path) -> Picture | None:
    """Draw the loss if all runs have the same, and coverage and revisit if not or if asked for.

    Returns None if no finished run has a history.
    """
    ranked = [row.group for each in some for row in each.standings if row.group][:_MOST_ROWS]
    rows = [
        (label, group.done[:_MOST_SEEDS])
        for each in some
        for group, label in each.labels.items()
        if group in ranked
    ]
    runs = [run for _, members in rows for run in members]
    is_one = len(some) == 1 and not some[0].ranking.caveat
    has_loss = is_one and some[0].ranking.is_own_loss and all(_LOSS in run.history for run in runs)
    names = [_LOSS] * has_loss + [_COVERAGE, _GAP] * (with_service or not has_loss)
    curves = {
        name: [[curve for run in members if (curve := _curve(run, name, axis))] for _, members in rows]
        for name in names
    }
    if not all(any(each) for each in curves.values()):
        return None
    kinds = sorted({curve.kind for each in curves.get(_GAP, ()) for curve in each})
    levels = {name: _baseline(runs, name, kinds) if is_one else None for name in names}
    styles: list[dict[str, Any]] = [
        {"color": COLOURS[n % len(COLOURS)], "ls": _DASHES[n // len(COLOURS)]} for n in range(len(rows))
    ]
    keys = [(legible(label, f"Row {n + 1}", 40), styles[n]) for n, (label, _) in enumerate(rows)]
    keys += [(BASELINE, {"color": MUTED, "ls": ":"})] * any(level is not None for level in levels.values())
    columns = 2 if max(len(label) for label, _ in keys) <= _KEY_LETTERS else 1
    legend_in, panel_in = _KEY_ROW_IN * -(-len(keys) // columns) + 0.2, 2.5 if len(names) == 1 else 1.9

    with sheet(legend_in + panel_in * len(names) + 0.35, _WIDTH_IN) as figure:
        for n, name in enumerate(names):
            axes = panel(figure, 0.72, 0.6 + panel_in * (len(names) - 1 - n), 0.2, legend_in + panel_in * n)
            if n:
                axes.sharex(figure.axes[0])
            _draw(axes, name, curves[name], styles, levels[name])
            axes.tick_params(labelbottom=n == len(names) - 1)
        axes.set_xlabel(axis.capitalize())
        handles = [Line2D([], [], **style) for _, style in keys]
        figure.legend(handles, [label for label, _ in keys], loc="upper center", ncols=columns)
        caption = [
            "The loss is verified on validation days, in the same way for every method." * has_loss,
            f"Coverage and gaps are {' or '.join(kinds)}, as each method tracks them." * bool(kinds),
            f"A row's median is drawn in full, and up to {_MOST_SEEDS} runs faintly."
            * (len(runs) > len(rows)),
            f"Only {_MOST_ROWS} rows are drawn." * (sum(len(each.labels) for each in some) > _MOST_ROWS),
            _NOTES[axis] * any(run.settings["method.name"] == "search" for run in runs),
        ]
        return save(figure, path, f"By {axis}", " ".join(filter(None, caption)))


def _draw(
    axes: Axes, name: str, rows: list[list[Curve]], styles: list[dict[str, Any]], level: float | None
) -> None:
    every = [curve for each in rows for curve in each]
    unit, scale = formats.time_unit(max(curve.y.max() for curve in every)) if name == _GAP else ("", 1.0)
    for curves, style in zip(rows, styles, strict=True):
        for curve in curves * (len(curves) > 1):
            axes.plot(curve.x, curve.y / scale, lw=0.7, alpha=0.25, **style)
        if curves:
            x = np.unique(np.concatenate([curve.x for curve in curves]))
            y = np.median([np.interp(np.log(x), np.log(curve.x), curve.y) for curve in curves], 0)
            axes.plot(x, y / scale, marker="o", ms=4, markevery=[-1], zorder=3, **style)
    if level is not None:
        axes.axhline(level / scale, color=MUTED, ls=":", lw=1.4)
    axes.set_xscale("log")
    is_short = axes.get_xlim()[1] < 100 * axes.get_xlim()[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_short else (1,), numticks=8))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_ylabel({_LOSS: "Loss", _COVERAGE: "Coverage (%)", _GAP: f"Mean longest gap ({unit})"}[name])


def _curve(run: StoredRun, name: str, axis: str) -> Curve | None:
    """In the kind of figure that the method tracks. Every history ends with a verified row."""
    history, found = run.history, []
    for kind in ("",) if name == _LOSS else ("sampled", "verified", "soft"):
        if axis in history and (column := f"{kind}_{name}".lstrip("_")) in history:
            x, y = history[axis] + (axis == "seconds") * run.head_start_s, history[column]
            is_known = np.isfinite(y) & (x >= 0)
            if is_known.any() and (x > 0).any():  # a logarithmic axis has no 0
                least = 1.0 if axis == "evaluations" else x[x > 0].min() / run.settings["logger.every_steps"]
                found.append(Curve(kind, np.where(x > 0, x, least)[is_known], y[is_known]))
    return max(found, key=lambda curve: len(curve.x) > 1, default=None)


def _baseline(runs: Sequence[StoredRun], name: str, kinds: list[str]) -> float | None:
    """The best pattern's figure, if the curves compare with it."""
    if name == _LOSS:
        levels = [run.history["baseline_loss"][-1] for run in runs if "baseline_loss" in run.history]
    else:
        records = [
            each.lifetime.best_symmetric
            if each.lifetime
            else getattr(each.best_symmetric or each.best_walker, kinds[0], None)
            for run in runs
            if (each := run.result) and len(kinds) == 1
        ]
        levels = [getattr(record, name) for record in records if record]
    return float(np.median(levels)) if levels else None
