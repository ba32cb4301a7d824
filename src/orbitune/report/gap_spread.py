"""How the gaps differ from target to target."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.report import formats, tables
from orbitune.report.canvas import COLOURS, Picture, legible, panel, save, sheet
from orbitune.result import Table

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
    with sheet(1.3 + 0.36 * len(counted) if listed else 4.4) as figure:
        axes = panel(figure, left=1.75 if listed else 0.75)
        if listed:
            places = (formats.place(targets["lat_deg"][n], targets["lon_deg"][n]) for n in counted)
            names = [legible(targets["name"][n], place, 18) for n, place in zip(counted, places, strict=True)]
            _bars(axes, series, names)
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


def _bars(axes: Axes, series: dict[str, Floats], names: list[str]) -> None:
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
