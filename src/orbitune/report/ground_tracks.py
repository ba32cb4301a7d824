"""The points under the satellites, from the start of the first window."""

from pathlib import Path

import numpy as np

from orbitune.orbits import frames
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.problem.problem import Problem
from orbitune.report import formats
from orbitune.report.basemap import map_sheet
from orbitune.report.canvas import INK, Picture, dots, save
from orbitune.report.drawn import drawn, sample
from orbitune.report.projection import View
from orbitune.report.wrapping import wrapped_line
from orbitune.result import Result

_MOST_SATELLITES = 32
_REVOLUTIONS = 24  # of all satellites together: more would hide the map
_POINTS_IN_ALL = 20_000
_MOST_TARGETS = 1500


def ground_tracks(folder: Path, result: Result, problem: Problem) -> Picture:
    shown = drawn(result, problem, _MOST_SATELLITES)
    periods_min = [MINUTES_PER_DAY / satellite.mean_motion_rev_day for satellite in shown.fleet.satellites]
    span_min = float(np.median(periods_min)) * max(1, _REVOLUTIONS // len(periods_min))
    span_min = min(span_min, problem.length_min, max(MINUTES_PER_DAY, *periods_min))
    minutes = problem.starts_min[0] + np.linspace(0, span_min, min(_POINTS_IN_ALL // len(periods_min), 3000))
    fixed = frames.earth_fixed(shown.fleet.teme_km(minutes), frames.sidereal_rad(problem.start, minutes))
    x, y, z = np.moveaxis(fixed, -1, 0)
    tracks = np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))

    with map_sheet(View()) as (figure, axes):
        for colour, index in shown.by_colour().items():
            axes.plot(*wrapped_line(tracks[index], (True, False)).T, color=colour, lw=0.8, zorder=4)
        starts = dots(axes, tracks[:, 0], 20, shown.colours, edgecolors="white", linewidths=0.5, zorder=6)
        handles, labels = [starts], ["Satellite at the start"]
        if problem.settings.targets.kind != "global":
            sites = problem.objectives[0].sites
            some = sample(len(sites), _MOST_TARGETS)
            places = np.column_stack([sites.lon_deg[some], sites.lat_deg[some]])
            size = float(np.clip(400 / len(some), 1, 30))
            handles.append(dots(axes, places, size, INK, marker="s", lw=0, zorder=5 if len(some) < 50 else 2))
            labels.append("Target")
        legend = figure.legend(handles, labels, loc="center", bbox_to_anchor=(0.53, 0.12), ncols=2)
        for handle in legend.legend_handles:
            handle.set(sizes=[24], color=INK)  # type: ignore[union-attr]
        caption = f"The first {formats.duration(span_min)} of the window. {shown.remark}"
        return save(figure, folder / "ground_tracks.png", "Ground tracks", caption)
