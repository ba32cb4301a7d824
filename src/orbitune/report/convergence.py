"""Coverage and revisit in the course of the optimization."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.report import formats, verdict
from orbitune.report.canvas import COLOURS, FAINT, INK, MUTED, Picture, legend, save, service_panels, sheet
from orbitune.result import Result, Table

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


def convergence(folder: Path, result: Result, method: str) -> Picture | None:
    """Draw coverage and revisit against the work done. Returns None if the history holds neither."""
    history = result.history
    if not any(np.isfinite(_column(history, f"{kind}_{name}")).any() for kind in _KINDS for name in _FIGURES):
        return None
    by_evaluations = method not in _CAPTIONS
    x = _column(history, "evaluations" if by_evaluations else "step")
    revisits = np.concatenate([_column(history, f"{kind}_{_FIGURES[1]}") for kind in _KINDS])
    unit, per_unit = formats.time_unit(np.max(revisits, where=np.isfinite(revisits), initial=0))

    with sheet(4.4) as figure:
        upper, lower = service_panels(figure, unit, "Evaluations" if by_evaluations else "Gradient steps")
        _draw(upper, result, x, _FIGURES[0], 1.0)
        _draw(lower, result, x, _FIGURES[1], per_unit)
        upper.set(xlim=lower.get_xlim())
        keys = {line.get_label(): line for line in (*upper.lines, *lower.lines)}
        legend(figure, list(keys.values()))
        caption = _CAPTIONS.get(method, "The sampled figures of the best design so far.")
        caption += _OVER_LIFE * bool(result.lifetime)
        return save(figure, folder / "convergence.png", "Convergence", caption)


def _draw(axes: Axes, result: Result, x: Floats, name: str, per_unit: float) -> None:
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
