"""A timeline of access for the worst-served targets."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.report import formats, tables
from orbitune.report.canvas import COLOURS, MUTED, Picture, legible, panel, save, sheet
from orbitune.report.service import Service
from orbitune.result import Table

_HALF_BAR = 0.32  # of a row


def timeline(folder: Path, suffix: str, service: Service, objective: int, targets: Table) -> Picture:
    """A row for each target in the table of the worst served. `suffix` ends the file's name."""
    worst = tables.worst_served(targets)
    rows = [service.access(objective, int(n)).intervals for n in worst]
    gaps = np.array([longest_gap(row, service.span_min) for row in rows])
    places = (formats.place(targets["lat_deg"][n], targets["lon_deg"][n]) for n in worst)
    names = [legible(targets["name"][n], place, 18) for n, place in zip(worst, places, strict=True)]
    unit, per_unit = formats.time_unit(service.span_min)
    with sheet(1.1 + 0.3 * len(rows)) as figure:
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
