"""The front, beside that of the symmetric patterns."""

from pathlib import Path
from typing import Any

import numpy as np

from orbitune.report import formats
from orbitune.report.canvas import COLOURS, MUTED, PANEL_IN, Picture, legible, panel, save, sheet
from orbitune.studies.trade.findings import Front
from orbitune.studies.trade.pareto import extent

_LABEL_ROOM = 0.045  # of the plot: a design that is nearer than this to the last numbered one has no number
_NUMBER: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "va": "center",
    "size": 9,
    "color": COLOURS[0],
}


def front_figure(front: Front, path: Path) -> Picture:
    designs, patterns = (
        np.array([p.values for p in each]).reshape(-1, 2) for each in (front.designs, front.patterns)
    )
    better = np.array([1 if metric.sense == "higher" else -1 for metric in front.between])
    with sheet(4.2, PANEL_IN) as figure:
        axes = panel(figure, left=0.95, bottom=0.7, right=0.15, top=0.45)
        stairs: dict[str, Any] = {"drawstyle": "steps-post", "lw": 1.1}
        axes.plot(*patterns.T, "s--", color=MUTED, mfc="none", ms=7, label="Symmetric patterns", **stairs)
        axes.plot(*designs.T, "o-", color=COLOURS[0], ms=5, label="Designs", **stairs)
        span, last = extent(np.concatenate([designs, patterns])), np.full(2, np.inf)
        for number, place in enumerate(designs, 1):
            if np.hypot(*(place - last) / span) > _LABEL_ROOM:
                axes.annotate(str(number), tuple(place), 8 * better, **_NUMBER)
                last = place
        first, second = (
            f"{legible(formats.column(metric), metric.name, 42)}\n{metric.sense} is better"
            for metric in front.between
        )
        axes.margins(0.08)
        axes.locator_params(nbins=5)
        axes.set(xlabel=first, ylabel=second)
        figure.legend(loc="upper center", ncols=2)
        caption = (
            f"Verified {front.basis}. The numbers are those of the table. Each line bounds what its points "
            "achieve, and promises no design between them."
        )
        return save(figure, path, "The front", caption)
