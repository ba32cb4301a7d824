"""The runs' convergence, overlaid, by evaluations and by seconds."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from orbitune.arrays import Floats
from orbitune.report import formats
from orbitune.report.canvas import COLOURS, MUTED, WIDTH_IN, Picture, legible, panel, save, sheet
from orbitune.studies.summary.groups import Group
from orbitune.studies.summary.runs import StoredRun
from orbitune.studies.summary.summary import Summary

_FIGURES = ("coverage_pct", "mean_max_revisit_min")
_AXES = {"evaluations": "Evaluations", "seconds": "Seconds"}
_DASHES = ("-", "--", "-.")
_MOST_GROUPS, _MOST_SEEDS = len(COLOURS) * len(_DASHES), 20
_KEYS_A_ROW, _KEY_ROW_IN = 5, 0.22


class Curve(NamedTuple):
    kind: str  # of figure
    x: Floats  # [2, points]: evaluations and seconds
    y: Floats  # [2, points]: coverage in % and revisit in minutes


def convergence(summary: Summary, path: Path) -> Picture | None:
    """Draw the groups' convergence. Returns None if no finished run has a history."""
    rank = {run: n for n, run in enumerate(summary.ranking.runs)}
    curves: dict[Group, list[Curve]] = {}  # each group's best run first
    for group in summary.groups:
        runs = sorted(group.done, key=rank.__getitem__)[:_MOST_SEEDS]
        if found := [curve for run in runs if (curve := _curve(run))]:
            curves[group] = found
    if not curves:
        return None
    leaders = sorted(curves, key=lambda group: min(rank[run] for run in group.done))[:_MOST_GROUPS]
    shown = {group: each for group, each in curves.items() if group in leaders}
    kinds = sorted({curve.kind for each in shown.values() for curve in each})
    pattern = _common_pattern(summary, kinds)
    unit, per_unit = formats.time_unit(max(curve.y[1].max() for each in shown.values() for curve in each))

    styles: list[dict[str, Any]] = [
        {"color": COLOURS[n % len(COLOURS)], "ls": _DASHES[n // len(COLOURS)]} for n in range(len(shown))
    ]
    keys = [
        (legible(group.label, f"Row {summary.groups.index(group) + 1}", 28), style, each[0].kind)
        for (group, each), style in zip(shown.items(), styles, strict=True)
    ]
    names = [f"{name} ({kind})" if len(kinds) > 1 else name for name, _, kind in keys]
    handles = [Line2D([], [], **style) for style in styles]
    if pattern:
        names, handles = [*names, "Best pattern"], [*handles, Line2D([], [], color=MUTED, ls=":")]
    legend_in = _KEY_ROW_IN * -(-len(names) // _KEYS_A_ROW) + 0.25
    with sheet(5.6 + legend_in, 2 * WIDTH_IN) as figure:
        for row, column in np.ndindex(2, 2):
            left, right = 0.8 + column * WIDTH_IN, 0.2 + (1 - column) * WIDTH_IN
            axes = panel(figure, left, 3.2 - 2.65 * row, right, legend_in + 2.65 * row)
            scale = (1.0, per_unit)[row]
            for each, style in zip(shown.values(), styles, strict=True):
                for n, curve in enumerate(each):
                    weight = {"lw": 0.8, "alpha": 0.3} if n else {"zorder": 3}
                    marker = "o" if curve.x.shape[1] == 1 else ""
                    axes.plot(curve.x[column], curve.y[row] / scale, marker=marker, **style, **weight)
            if pattern:
                axes.axhline(pattern[row] / scale, color=MUTED, ls=":", lw=1.2)
            axes.set_ylabel(("Coverage (%)", f"Mean longest gap ({unit})")[row])
            axes.set_xlabel(list(_AXES.values())[column] * row)
        figure.legend(handles, names, loc="upper center", ncols=min(len(names), _KEYS_A_ROW))
        caption = f"The {' or '.join(kinds)} figures along each run."
        if any(len(each) > 1 for each in shown.values()):
            caption += f" A row's best run is drawn in full, and up to {_MOST_SEEDS - 1} others faintly."
        if len(shown) < len(curves):
            caption += f" Only the best {len(shown)} of {len(curves)} rows are drawn."
        caption += " A gradient step counts as one evaluation of each design that takes it."
        return save(figure, path, "Convergence", caption)


def _curve(run: StoredRun) -> Curve | None:
    """In the kind of figure that the method tracks. Every history ends with a verified row."""
    history, found = run.history(), []
    for kind in ("sampled", "verified", "soft"):
        names = [*_AXES, *(f"{kind}_{name}" for name in _FIGURES)]
        if all(name in history for name in names):
            table = np.array([history[name] for name in names])
            table = table[:, np.isfinite(table).all(0)]
            found += [Curve(kind, table[:2], table[2:])] * bool(table.size)
    return max(found, key=lambda curve: curve.x.shape[1] > 1, default=None)


def _common_pattern(summary: Summary, kinds: list[str]) -> tuple[float, ...] | None:
    """The best symmetric pattern's figures, if most runs found the same and the curves compare with them."""
    if len(kinds) > 1 or summary.ranking.caveat:
        return None
    baselines = [run.result for run in summary.ranking.runs if run.result]
    records = [
        each.lifetime.best_symmetric
        if each.lifetime
        else getattr(each.best_symmetric or each.best_walker, kinds[0], None)
        for each in baselines
    ]
    levels = [tuple(getattr(record, name) for name in _FIGURES) for record in records if record]
    return next((level for level in set(levels) if 2 * levels.count(level) > len(baselines)), None)
