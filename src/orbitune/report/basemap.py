"""What every map shares: land, outlines, a graticule and a colour scale.

The part of the Earth that a map shows, and where on the map a place falls.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.io.countries import outlines
from orbitune.report import formats
from orbitune.report.canvas import INK, MUTED, WIDTH_IN, new_figure, panel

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


SEA, LAND = "#f4f8fb", "#e2e4e0"
# Viridis without its darkest part, on which outlines would vanish.
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.22, 1, 256)))
_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN = 0.62, 0.22, 0.12, 0.95
_MAP_WIDTH_IN = WIDTH_IN - _LEFT_IN - _RIGHT_IN
_BREAK = np.full((1, 2), np.nan)


@contextmanager
def map_sheet(view: View) -> Iterator[tuple[Figure, Axes]]:
    """A sheet with a map, and room under it for a scale or a legend. Outlines lie at z-order 3."""
    with new_figure(_MAP_WIDTH_IN / view.shape + _TOP_IN + _BOTTOM_IN) as figure:
        axes = panel(figure, _LEFT_IN, _BOTTOM_IN, _RIGHT_IN, _TOP_IN)
        # Labels are plain text, since matplotlib's ticks would take longer than the rest of the map.
        axes.set_axis_off()
        axes.set(xlim=(view.left, view.right), ylim=(view.bottom, view.top))
        frame = Path.unit_rectangle()
        axes.add_artist(PathPatch(frame, transform=axes.transAxes, fc=SEA, ec=MUTED, lw=0.8, zorder=0))
        land, borders = _geography(view)
        axes.add_artist(PathPatch(land, fc=LAND, lw=0, zorder=1))
        axes.add_artist(Line2D(*borders.T, color=INK, lw=0.4, zorder=3))
        graticule = _polar_graticule(axes, view) if view.pole else _graticule(axes, view)
        axes.add_artist(Line2D(*joined(graticule).T, color=MUTED, lw=0.4, alpha=0.3, zorder=3))
        yield figure, axes


def colour_scale(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """A bar under a map."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    height_in = axes.bbox.height / axes.figure.dpi

    def below(inches: float) -> float:
        return bottom - inches / height_in * (top - bottom)

    edges = left + (right - left) * np.linspace(0.1, 0.9, 129)
    shades = np.linspace(0, 1, 128)[None]
    axes.pcolormesh(edges, [below(0.44), below(0.32)], shades, cmap=colours.cmap, clip_on=False)
    low, high = colours.get_clim()
    for value in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high):
        if -1e-6 <= (share := (value - low) / (high - low)) <= 1 + 1e-6:
            x = edges[0] + share * (edges[-1] - edges[0])
            axes.add_artist(Line2D([x, x], [below(0.44), below(0.48)], color=MUTED, lw=0.8, clip_on=False))
            axes.text(x, below(0.51), f"{value:zg}", ha="center", va="top", size=9, color=MUTED)
    axes.text((left + right) / 2, below(0.72), label, ha="center", va="top")


def area(view: View, rings_deg: Iterable[Floats]) -> Path:
    """What closed rings enclose. A hole must run the other way round than its shell."""
    copies = [Path(copy, closed=True) for ring in rings_deg for copy in view.copies(ring)]
    return Path.make_compound_path(*copies)


def joined(lines: Iterable[Floats]) -> Floats:
    """Lines as one [n, 2], broken by NaN, which draws far faster than each on its own."""
    return np.concatenate([_BREAK, *(part for line in lines for part in (line, _BREAK))])


@cache
def borders_deg() -> list[Floats]:
    """The outlines, without the edges along which they were cut at the antimeridian and the south pole."""
    lines = []
    for ring in outlines():
        on_cut = (np.abs(ring[:, 0]) > 179.99) | (ring[:, 1] < -89.9)
        lines += np.split(ring, np.flatnonzero(on_cut[:-1] & on_cut[1:]) + 1)
    return [line for line in lines if len(line) > 1]


@lru_cache(maxsize=4)
def _geography(view: View) -> tuple[Path, Floats]:
    return area(view, outlines()), joined(copy for line in borders_deg() for copy in view.copies(line))


def _marks(low: float, high: float, most: int) -> Floats:
    steps = [1, 1.5, 3, 6, 10] if high - low > 60 else [1, 2, 5, 10]
    marks = np.asarray(MaxNLocator(most, steps=steps).tick_values(low, high))
    return marks[(marks >= low) & (marks <= high)]


def _graticule(axes: Axes, view: View) -> list[Floats]:
    lines = []
    pad = 0.01 * (view.right - view.left)
    for lon in _marks(view.left, view.right, 6):
        y = view.bottom - pad / view.stretch
        axes.text(lon, y, formats.longitude(lon), ha="center", va="top", size=8, color=MUTED)
        lines.append(np.array([[lon, view.bottom], [lon, view.top]]))
    for lat in _marks(view.bottom, view.top, 6):
        axes.text(view.left - pad, lat, formats.latitude(lat), ha="right", va="center", size=8, color=MUTED)
        lines.append(np.array([[view.left, lat], [view.right, lat]]))
    return lines


def _polar_graticule(axes: Axes, view: View) -> list[Floats]:
    lines, turn = [], np.linspace(0, 360, 121)
    for radius in _marks(0, view.right, 5)[1:]:
        lat = view.pole * (90 - radius)
        lines.append(view.project(turn, np.full_like(turn, lat)))
        if radius < 0.92 * view.right:
            axes.text(radius, 0, formats.latitude(lat), ha="center", va="bottom", size=8, zorder=4)
    for lon in range(-180, 180, 30):
        lines.append(view.project(np.full(2, lon), view.pole * (90 - np.array([0, 2 * view.right]))))
    for lon in (0, 180, -90):
        x, y = (
            view.project(np.array(lon), np.array(view.pole * 89.0)) * 0.94 * np.array([view.right, view.top])
        )
        axes.text(x, y, formats.longitude(lon), ha="center", va="center", size=8, zorder=4)
    return lines
