"""The orbits round the Earth, to scale. A parallel projection hides what is behind it, as mplot3d cannot."""

import math
from datetime import timedelta
from pathlib import Path

import numpy as np
from matplotlib.patches import Circle

from orbitune.arrays import Floats
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.problem.problem import Problem
from orbitune.report.basemap import borders_deg, joined
from orbitune.report.canvas import MUTED, WIDTH_IN, Picture, dots, panel, save, sheet
from orbitune.report.drawn import drawn, sample
from orbitune.result import Result

_MOST_SATELLITES = 2000
_MOST_ORBITS = 100
_HEIGHT_IN = 4.4
_CAMERA_LATITUDE_DEG = 22.0  # low enough to see an apogee over a pole from the side


def orbits_3d(folder: Path, result: Result, problem: Problem) -> Picture:
    shown = drawn(result, problem, _MOST_SATELLITES)
    start_min = np.array(problem.starts_min[:1])
    sidereal = float(frames.sidereal_rad(problem.start, start_min)[0])
    elements = from_satellites(shown.fleet.satellites, problem.start + timedelta(minutes=start_min[0]))
    camera = _camera(problem, sidereal)
    now = shown.fleet.teme_km(start_min)[:, 0] / EARTH_RADIUS_KM @ camera
    share = min(1.0, _MOST_ORBITS / len(now))

    with sheet(_HEIGHT_IN) as figure:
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
