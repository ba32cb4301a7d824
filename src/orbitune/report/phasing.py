"""RAAN against mean anomaly: where each satellite started, and the way it went."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from orbitune.arrays import Floats
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.starts import pattern_values
from orbitune.orbits.walker import all_patterns
from orbitune.problem.problem import Problem
from orbitune.report.canvas import COLOURS, INK, Picture, dots, panel, save, sheet
from orbitune.report.drawn import FIXED_COLOUR, colour_remark, plane_colours, sample, sample_remark
from orbitune.report.wrapping import wrapped_line
from orbitune.result import Result

_MOST_SATELLITES = 12_000
_MOST_PATHS = 120


def phasing(folder: Path, result: Result, problem: Problem, trajectory: Elements | None) -> Picture:
    with sheet(4.4) as figure:
        axes = panel(figure)
        marks = range(0, 361, 90)
        axes.set(xlim=(0, 360), ylim=(0, 360), xticks=marks, yticks=marks, xlabel="RAAN (°)")
        if result.satellites:
            title, caption = "RAAN against mean anomaly", _design(axes, result, problem, trajectory)
            axes.set_ylabel("Mean anomaly (°)")
        else:
            title, caption = "RAAN against phase", _fleet(axes, problem)
            axes.set_ylabel("Mean anomaly + argument of perigee (°)")
        return save(figure, folder / "raan_mean_anomaly.png", title, caption)


def _design(axes: Axes, result: Result, problem: Problem, trajectory: Elements | None) -> str:
    count = len(result.satellites)
    some = sample(count, _MOST_SATELLITES)
    colours, size = np.array(plane_colours(result, some)), _dot_size(len(some))
    places = _places(result.elements["raan_deg"], result.elements["mean_anomaly_deg"])[some]
    dots(axes, places, size, colours, edgecolors="white", lw=size / 80, zorder=4, clip_on=False)
    keys = [_key("Design", marker="o")]
    remarks = [
        "Each designed satellite's plane and place in it at the epoch. Both axes wrap round.",
        colour_remark(result, with_fleet=False),
        sample_remark(len(some), count, "satellites"),
    ]
    if trajectory is not None and len(trajectory.raan_rad):
        followed = sample(count, _MOST_PATHS)
        colours = np.array(plane_colours(result, followed))
        angles = (np.degrees(a[:, followed].T) for a in (trajectory.raan_rad, trajectory.mean_anomaly_rad))
        paths = _places(*angles)
        dots(axes, paths[:, 0], size, "white", edgecolors=colours, lw=0.9, zorder=3, clip_on=False)
        keys.append(_key("Start", marker="o", mfc="white"))
        if paths.shape[1] > 1:
            keys.append(_key("Path", ls="-", lw=0.8))
            for colour in dict.fromkeys(colours.tolist()):
                line = wrapped_line(paths[colours == colour], (True, True))
                axes.plot(*line.T, color=colour, lw=0.8, alpha=0.6)
        remarks.append(sample_remark(len(followed), count, "starts"))
    if count <= _MOST_PATHS and (slots := _walker_slots(result, problem)) is not None:
        dots(axes, slots, 4.5 * size, FIXED_COLOUR, marker="*", lw=0, zorder=2, clip_on=False)
        keys.append(_key("Best Walker pattern", marker="*", ms=12, mew=0, mfc=FIXED_COLOUR))
        remarks.append("The stars, shifted all together, are still a Walker pattern.")
    if len(keys) > 1:
        axes.figure.legend(handles=keys, loc="upper center", ncols=len(keys))
    return " ".join(filter(None, remarks))


def _fleet(axes: Axes, problem: Problem) -> str:
    """A near-circular orbit's perigee lies anywhere, so mean anomaly alone would hide the fleet's pattern."""
    some = sample(len(problem.fleet), _MOST_SATELLITES)
    elements = from_satellites([problem.fleet.satellites[n] for n in some], problem.start)
    places = _places(*np.degrees([elements.raan_rad, elements.arg_perigee_rad + elements.mean_anomaly_rad]))
    dots(axes, places, _dot_size(len(some)), COLOURS[0], lw=0, clip_on=False)
    remark = sample_remark(len(some), len(problem.fleet), "satellites")
    return f"Each satellite's plane, and its angle past the ascending node, at the window's start. {remark}"


def _walker_slots(result: Result, problem: Problem) -> Floats | None:
    settings, best = problem.settings.constellation, result.best_walker_pattern
    for walker in all_patterns(settings.sizes):
        if (
            best
            and str(walker) == best.name.partition(",")[0]
            and "raan_deg" in (values := pattern_values(settings, walker))
        ):
            # Where the search turned the whole pattern, it states the first plane's node.
            raan = values["raan_deg"]
            return _places(
                raan + best.elements.get("raan_deg", raan[0]) - raan[0], values["mean_anomaly_deg"]
            )
    return None


def _places(raan_deg: Floats, anomaly_deg: Floats) -> Floats:
    return np.stack([raan_deg, anomaly_deg], axis=-1) % 360


def _dot_size(count: int) -> float:
    return float(np.clip(8000 / count, 2, 44))


def _key(label: str, ls: Any = "", **style: Any) -> Line2D:
    return Line2D([], [], label=label, color=INK, ls=ls, **style)
