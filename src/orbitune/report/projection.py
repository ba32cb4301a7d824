"""The part of the Earth that a map shows, and where on the map a place falls."""

import math
from dataclasses import dataclass, replace

import numpy as np

from orbitune.arrays import Floats

_POLAR_FROM_DEG = 45.0
_WHOLE_WORLD_FROM_DEG = 220.0
_SHAPE = 1.6  # a zoomed map's width over its height
_CONTEXT_DEG = 20.0  # shows enough coast round a single site to tell where it is


@dataclass(frozen=True)
class View:
    """Equirectangular, in degrees, where x may pass 180; or equidistant about a pole, in degrees from it."""

    left: float = -180.0
    right: float = 180.0
    bottom: float = -90.0
    top: float = 90.0
    stretch: float = 1.0  # a unit of y on paper, over a unit of x
    pole: int = 0  # 1 for the north, -1 for the south

    @property
    def shape(self) -> float:
        return (self.right - self.left) / ((self.top - self.bottom) * self.stretch)

    def project(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """Places as [..., 2], each in the turn of longitude nearest to the map's middle."""
        if not self.pole:
            turns = np.round(((self.left + self.right) / 2 - lon_deg) / 360)
            return np.stack([lon_deg + 360 * turns, lat_deg], axis=-1)
        radius, angle = 90 - self.pole * lat_deg, np.radians(lon_deg)
        return np.stack([radius * np.sin(angle), -self.pole * radius * np.cos(angle)], axis=-1)

    def copies(self, ring_deg: Floats) -> list[Floats]:
        """An outline [n, 2] of longitudes and latitudes, once for each time that it comes into view."""
        (west, south), (east, north) = ring_deg.min(axis=0), ring_deg.max(axis=0)
        if self.pole:
            near = 90 - max(self.pole * south, self.pole * north) < math.hypot(self.right, self.top)
            return [self.project(*_in_short_steps(ring_deg).T)] if near else []
        if north < self.bottom or south > self.top:
            return []
        shifts = (turn for turn in (-360, 0, 360) if east + turn > self.left and west + turn < self.right)
        return [ring_deg + np.array([shift, 0]) for shift in shifts]


def view_of(lon_deg: Floats, lat_deg: Floats) -> View:
    """The view that frames these places."""
    west, width = _arc(lon_deg)
    south, north = float(lat_deg.min()), float(lat_deg.max())
    pole = 1 if south >= _POLAR_FROM_DEG else -1 if north <= -_POLAR_FROM_DEG else 0
    if pole and (width > 120 or max(north, -south) > 84):
        radius = 1.15 * (90 - min(abs(south), abs(north))) or _CONTEXT_DEG
        radius = max(radius, min(_CONTEXT_DEG, 4 * radius))
        return View(-_SHAPE * radius, _SHAPE * radius, -radius, radius, pole=pole)
    if width > _WHOLE_WORLD_FROM_DEG:
        return View()
    stretch = 1 / math.cos(math.radians((south + north) / 2))
    extent = max(north - south, width / stretch / _SHAPE)
    height = max(1.15 * extent, min(_CONTEXT_DEG, 1.6 * extent), 0.01) if extent else _CONTEXT_DEG
    height = min(height, 180.0)
    bottom = min(max((south + north - height) / 2, -90.0), 90.0 - height)
    middle, half = (west + width / 2 + 180) % 360 - 180, min(height * stretch * _SHAPE / 2, 180.0)
    view = View(middle - half, middle + half, bottom, bottom + height, stretch)
    return replace(view, stretch=1.0) if view.shape < 1 else view


def _arc(lon_deg: Floats) -> tuple[float, float]:
    """The western end and the width of the shortest arc that holds every longitude."""
    ordered = np.sort(lon_deg)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return float(ordered[(widest + 1) % len(ordered)]), round(360 - float(gaps[widest]), 9)


def _in_short_steps(ring_deg: Floats) -> Floats:
    """An edge that is straight in longitude and latitude is a curve about the pole."""
    pieces = np.nan_to_num(np.abs(np.diff(ring_deg[:, 0]))) // 2 + 1
    marks = np.concatenate([[0], np.cumsum(pieces)])
    steps = np.arange(marks[-1] + 1)
    return np.column_stack([np.interp(steps, marks, column) for column in ring_deg.T])
