"""Each required figure against the size of the fleet."""

import math
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from orbitune.problem.limits import Bound
from orbitune.report import formats
from orbitune.report.canvas import COLOURS, INK, MUTED, PANEL_IN, Picture, panel, save_panels, sheet
from orbitune.studies.sizing.findings import SEARCHES, Kind, Sizing

_ROW_IN = 3.4
_STYLES: dict[tuple[Kind, ...], dict[str, Any]] = {
    ("fleet",): {"label": "Existing fleet", "color": INK, "marker": "D", "ls": ""},
    ("walker",): {"label": "Best pattern", "color": MUTED, "marker": "s", "lw": 1.1},
    SEARCHES: {"label": "Optimized", "color": COLOURS[0], "marker": "o"},
}


def size_panels(sizing: Sizing, path: Path) -> list[Picture]:
    """For each limited metric: all sizes, and those near the answer if they are fewer."""
    stated, sizes = sizing.bounds(), {trial.satellites for trial in sizing.trials}
    near = {
        size for size in sizes if abs(size - sizing.chosen.satellites) <= 3 + sizing.chosen.satellites / 5
    }
    near |= set(sizing.best_by_size(*SEARCHES))
    views = {"All sizes": sizes} | ({"Near the answer": near} if near != sizes else {})
    with sheet(_ROW_IN * len(stated), PANEL_IN * len(views)) as figure:
        for row, bound in enumerate(stated):
            for column, shown in enumerate(views.values()):
                left, right = 0.75 + column * PANEL_IN, 0.15 + (len(views) - 1 - column) * PANEL_IN
                axes = panel(
                    figure, left, 0.55 + _ROW_IN * (len(stated) - 1 - row), right, 0.55 + _ROW_IN * row
                )
                _draw(axes, sizing, bound, shown)
                axes.legend(loc="lower center", bbox_to_anchor=(0.45, 1), ncols=3, borderaxespad=0.2)
        titles = [[f"{bound.metric.label or bound.key}: {view}" for view in views] for bound in stated]
        return [picture for row in save_panels(figure, path, titles) for picture in row]


def _draw(axes: Axes, sizing: Sizing, bound: Bound, sizes: set[int]) -> None:
    name, limit, metric = bound.key, bound.limit, bound.metric
    curves = {
        kinds: {
            n: getattr(t.verified, name, math.nan)
            for n, t in sizing.best_by_size(*kinds).items()
            if n in sizes
        }
        for kinds in _STYLES
    }
    unit, per_unit = formats.time_unit(limit) if metric.unit == "min" else (metric.unit, 1.0)
    for kinds, curve in curves.items():
        if curve:
            axes.plot(list(curve), [value / per_unit for value in curve.values()], ms=5, **_STYLES[kinds])
    axes.axhline(limit / per_unit, color=COLOURS[1], ls="--", lw=1.2, label="Required")
    chosen = sizing.chosen
    place = chosen.satellites, getattr(chosen.verified, name, math.nan) / per_unit
    axes.plot(
        *place, "*", ms=14, mfc="#ffd23f", mec=INK, mew=0.7, label="Answer" if chosen.meets else "Nearest"
    )
    # The gaps of one or two satellites would flatten the rest.
    values = [limit, *(value for curve in curves.values() for value in curve.values())]
    if bound.sign > 0 and 0 < 10 * min(values) < max(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.set(xlabel="Added satellites" if sizing.best_by_size("fleet") else "Satellites")
    axes.set_ylabel((metric.label or name) + f" ({unit})" * bool(unit), parse_math=False)
