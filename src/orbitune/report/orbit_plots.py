"""RAAN against mean anomaly: where each satellite started, and the way it went.

The orbits round the Earth, to scale. A parallel projection hides what is behind it, as mplot3d cannot.
"""

import math
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.patterns import all_patterns, pattern_values
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord
from orbitune.report.basemap import borders_deg, joined
from orbitune.report.canvas import (
    COLOURS,
    FIXED_COLOUR,
    INK,
    MUTED,
    WIDTH_IN,
    Picture,
    colour_remark,
    dots,
    drawn,
    new_figure,
    panel,
    plane_colours,
    sample,
    sample_remark,
    save,
    wrapped_line,
)

_MOST_SATELLITES_ORBITS_3D = 2000
_MOST_ORBITS = 100
_HEIGHT_IN = 4.4
_CAMERA_LATITUDE_DEG = 22.0  # low enough to see an apogee over a pole from the side


def orbits_3d(folder: Path, result: RunRecord, problem: Problem) -> Picture:
    shown = drawn(result, problem, _MOST_SATELLITES_ORBITS_3D)
    start_min = np.array(problem.starts_min[:1])
    sidereal = float(frames.sidereal_rad(problem.start, start_min)[0])
    elements = from_satellites(shown.fleet.satellites, problem.start + timedelta(minutes=start_min[0]))
    camera = _camera(problem, sidereal)
    now = shown.fleet.teme_km(start_min)[:, 0] / EARTH_RADIUS_KM @ camera
    share = min(1.0, _MOST_ORBITS / len(now))

    with new_figure(_HEIGHT_IN) as figure:
        axes = panel(figure, 0, 0, 0, 0)
        axes.set_axis_off()
        axes.add_artist(Circle((0, 0), 1, fc="#e8f0f7", ec=MUTED, lw=0.8))
        lon, lat = np.radians(joined(borders_deg())).T
        coasts = _direction(lon + sidereal, lat) @ camera
        axes.plot(*np.where(coasts[:, 2:] > 0, coasts[:, :2], np.nan).T, color=MUTED, lw=0.4)
        reach = [np.array([[-1.0, -1.0], [1.0, 1.0]]), now[:, :2]]
        for colour, index in shown.by_colour().items():
            some = index[sample(len(index), math.ceil(share * len(index)))]
            rings = _ellipses(Elements(*(column[some] for column in elements))) @ camera
            reach.append(rings[..., :2].reshape(-1, 2))
            axes.plot(*joined(_visible(rings)).T, color=colour, lw=0.9 if share == 1 else 0.4, alpha=0.8)
        size = float(np.clip(2000 / len(now), 3, 28))
        dots(axes, _visible(now), size, shown.colours, edgecolors="white", lw=size / 50, zorder=3)

        points = np.concatenate(reach)
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        paper = np.array([WIDTH_IN, _HEIGHT_IN])
        middle, half = (low + high) / 2, 0.53 * paper * ((high - low) / paper).max()
        axes.set(
            xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1])
        )
        caption = f"To scale at the window's start, with north up. {shown.remark}"
        if share < 1:
            caption += f" Lines show about {_MOST_ORBITS} of the orbits."
        return save(figure, folder / "orbits_3d.png", "Orbits", caption)


def _direction(lon_rad: Floats, lat_rad: Floats) -> Floats:
    return np.stack(
        [np.cos(lat_rad) * np.cos(lon_rad), np.cos(lat_rad) * np.sin(lon_rad), np.sin(lat_rad)], -1
    )


def _camera(problem: Problem, sidereal_rad: float) -> Floats:
    """Columns point right, up and at the viewer, in TEME. The viewer is on the targets' side of the Earth."""
    objective = problem.objectives[0]
    x, y, z = objective.weight @ objective.table[:, :3]
    lon = sidereal_rad + (math.atan2(y, x) if math.hypot(x, y) > 0.05 else 0.0)
    lat = math.radians(-_CAMERA_LATITUDE_DEG if z < -0.2 else _CAMERA_LATITUDE_DEG)
    return _direction(np.array([lon + np.pi / 2, lon, lon]), np.array([0, lat + np.pi / 2, lat])).T


def _ellipses(elements: Elements) -> Floats:
    """[satellites, points, 3] in TEME, in Earth radii."""
    size, eccentricity, inclination, raan, perigee, _ = (column[:, None] for column in elements)
    anomaly = np.linspace(0, 2 * np.pi, 361)  # eccentric anomaly, which spaces points well on any ellipse
    along = size * (np.cos(anomaly) - eccentricity)
    across = size * np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    plane = (along + 1j * across) * np.exp(1j * perigee)
    equator = (plane.real + 1j * plane.imag * np.cos(inclination)) * np.exp(1j * raan)
    return np.stack([equator.real, equator.imag, plane.imag * np.sin(inclination)], -1) / EARTH_RADIUS_KM


def _visible(points: Floats) -> Floats:
    """[..., 3] as the camera has them to [..., 2], with NaN behind the Earth."""
    hidden = (points[..., 2] < 0) & (np.hypot(points[..., 0], points[..., 1]) < 1)
    return np.where(hidden[..., None], np.nan, points[..., :2])


_MOST_SATELLITES = 12_000
_MOST_PATHS = 120


def phasing(folder: Path, result: RunRecord, problem: Problem, trajectory: Elements | None) -> Picture:
    with new_figure(4.4) as figure:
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


def _design(axes: Axes, result: RunRecord, problem: Problem, trajectory: Elements | None) -> str:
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


def _walker_slots(result: RunRecord, problem: Problem) -> Floats | None:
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
