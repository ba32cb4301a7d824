"""Coverage and revisit against the mission's day."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from orbitune.report import formats, verdict
from orbitune.report.canvas import COLOURS, MUTED, Picture, legend, save, service_panels, sheet
from orbitune.result import Lifetime, Result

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


def lifetime_plot(folder: Path, suffix: str, result: Result, lifetime: Lifetime, own: str) -> Picture:
    """A point for each window measured. `own` is the result's label, and `suffix` ends the file's name."""
    days = [window.offset_days for window in lifetime.windows]
    columns = [verdict.over_life(result, window, own) for window in lifetime.windows]
    twins = [label for label in columns[0] if label != own and all(day[label] == day[own] for day in columns)]
    columns = [{label: each for label, each in day.items() if label not in twins} for day in columns]
    unit, per_unit = formats.time_unit(
        max(each.mean_max_revisit_min for day in columns for each in day.values())
    )
    with sheet(4.4) as figure:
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
