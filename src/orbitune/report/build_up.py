"""Coverage and revisit against the day, while satellites are deployed."""

from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from orbitune.report import formats
from orbitune.report.canvas import COLOURS, MUTED, Picture, legend, legible, save, service_panels, sheet
from orbitune.result import Result

_MOST_NAMED = 4  # launches in the legend


def build_up(folder: Path, result: Result) -> Picture | None:
    if not (result.build_up and result.verified and result.window_start):
        return None
    days = [each.offset_days for each in result.build_up]
    unit, per_unit = formats.time_unit(max(each.verified.mean_max_revisit_min for each in result.build_up))
    with sheet(4.4) as figure:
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
