"""The report's maps: each target's coverage and revisit time, the visibility density and the ground tracks.

A `View` is the part of the Earth that a map shows, and `new_map` draws the land and the graticule for it.
Labels and color bars are plain text and lines, since matplotlib's ticks take longer than the rest of a map.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Bools, Floats, Ints
from orbitune.io.countries import outlines
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.sampled import sampled_tiles
from orbitune.kernels.tiles import Tiles, hard_tile_ephemeris
from orbitune.orbits import frames
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import GOLDEN_RATIO
from orbitune.problem.problem import Problem
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG
from orbitune.problem.windows import positions
from orbitune.records import RunRecord
from orbitune.report import canvas, formats
from orbitune.report.canvas import COLORS, INK, MUTED, WIDTH_IN, Picture, dots, render
from orbitune.report.tables import Targets
from orbitune.settings.objectives import TargetSettings
from orbitune.sites import Region, Sites, site_table

# Viridis without its darkest part, on which outlines would vanish.
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.22, 1, 256)))
_SEA = "#f4f8fb"
_LAND = "#e2e4e0"
_ZOOMED_ASPECT = 1.6  # the width of a map of a part of the Earth, over its height
_CONTEXT_DEG = 20.0  # shows enough coast around a single site to tell where it is
_MAX_TARGETS = 12_000  # on a map of metrics; more would only hide each other
_RIMLESS_COUNT = 2000  # with this many targets, a dot is too small to have a rim
_MIN_CELLS = 30  # with fewer targets, filled cells would suggest knowledge of the land between them
_DENSITY_POSITIONS = 250_000  # of all satellites together, which bounds the time and memory


@dataclass(frozen=True)
class View:
    """The part of the Earth that a map shows, and its projection.

    Without a pole it is equirectangular: x is the longitude, which may pass 180°, and y the latitude. With
    one it is azimuthal equidistant about that pole, and both coordinates are degrees of arc from it.
    """

    left: float = -180.0
    right: float = 180.0
    bottom: float = -90.0
    top: float = 90.0
    stretch: float = 1.0  # the length on paper of a unit of y, over that of a unit of x
    pole: int = 0  # 1 for the north, -1 for the south

    @property
    def aspect(self) -> float:
        """The map's width on paper, over its height."""
        return (self.right - self.left) / ((self.top - self.bottom) * self.stretch)

    def project(self, lon_deg: Floats, lat_deg: Floats) -> Floats:
        """The map's coordinates [..., 2] of places, each in the turn of longitude nearest to its middle."""
        if not self.pole:
            turns = np.round(((self.left + self.right) / 2 - lon_deg) / 360)
            return np.stack([lon_deg + 360 * turns, lat_deg], axis=-1)
        radius = 90 - self.pole * lat_deg
        angle = np.radians(lon_deg)
        return np.stack([radius * np.sin(angle), -self.pole * radius * np.cos(angle)], axis=-1)

    def project_outline(self, outline_deg: Floats) -> list[Floats]:
        """Project longitudes and latitudes [n, 2] as a line, once for each time that it crosses the map."""
        west, south = outline_deg.min(axis=0)
        east, north = outline_deg.max(axis=0)
        if self.pole:
            if 90 - max(self.pole * south, self.pole * north) >= math.hypot(self.right, self.top):
                return []
            steps = shapely.segmentize(shapely.linestrings(outline_deg), 2)  # straight edges become curves
            return [self.project(*shapely.get_coordinates(steps).T)]
        if north < self.bottom or south > self.top:
            return []
        shifts = [shift for shift in (-360, 0, 360) if east + shift > self.left and west + shift < self.right]
        return [outline_deg + np.array([shift, 0]) for shift in shifts]


# Each target's metrics


def target_maps(
    targets: Targets, settings: TargetSettings, length_min: float, area: Region | None = None
) -> tuple[Picture, Picture]:
    """Draw the map of coverage and the map of maximum revisit time, for windows of `length_min`."""
    region = _filled_region(settings, area) if len(targets.names) >= _MIN_CELLS else None
    framed = np.column_stack([targets["lon_deg"], targets["lat_deg"]])
    if region and settings.kind != "global":  # its parts can reach well beyond its targets
        framed = np.concatenate([framed, shapely.get_coordinates(region)])
    view = view_of(*framed.T)
    places = view.project(targets["lon_deg"], targets["lat_deg"])
    has_access = targets["coverage_pct"] > 0

    def draw(scale: _Scale, caption: str) -> Picture:
        with new_map(view) as (figure, axes):
            colors, meaning = _color_targets(axes, scale, ~has_access & has_access.any())
            if settings.kind == "global" and settings.count is None:
                _draw_grid(axes, view, targets, colors)
                return render(figure, scale.title, f"{caption} {meaning}")
            shown = _thinned(view, places, -scale.values if scale.higher_is_better else scale.values)
            if region:
                _draw_cells(axes, view, region, places[shown], colors[shown])
            else:
                size = float(np.clip(6000 / len(shown), 5, 90))
                rim = 0.4 if len(shown) < _RIMLESS_COUNT else 0.0
                dots(axes, places[shown], size, colors[shown], ec=INK, lw=rim, zorder=4 if rim else 2)
                if len(places) <= 12:  # more names would hide the map
                    _name_sites(axes, places, targets["name"])
            if len(shown) < len(places):
                meaning += " Where targets overlap, the worst is drawn."
            return render(figure, scale.title, f"{caption} {meaning}")

    coverage = _Scale(formats.LABELS["coverage_pct"], "%", targets["coverage_pct"], 100.0, True)
    gaps_min = targets["max_revisit_min"]
    unit, unit_min = formats.time_unit(gaps_min[has_access].max() if has_access.any() else length_min)
    gaps = _Scale(targets.gap_label, unit, gaps_min / unit_min, length_min / unit_min, False)
    averaged = ", averaged over the windows" if len(targets.longest_gaps()) > 1 else ""
    return (
        draw(coverage, "The share of the time that each target has access."),
        draw(gaps, f"Each target's maximum revisit time{averaged}."),
    )


class _Scale(NamedTuple):
    """The metric that colors a map."""

    title: str
    unit: str
    values: Floats  # [targets]
    maximum: float  # the largest possible value
    higher_is_better: bool


def _color_targets(axes: Axes, scale: _Scale, lacks_access: Bools) -> tuple[Floats, str]:
    """Draw the color bar. Return the targets' colors [targets, 4], and their meaning in words."""
    ordered = np.sort(scale.values[~lacks_access])[:: -1 if scale.higher_is_better else 1]
    best, bulk, worst = ordered[[0, int(0.95 * (len(ordered) - 1)), -1]].tolist()
    # If the worst 5 % would take over two thirds of the scale, they share its darkest color.
    is_clipped = len(ordered) >= 5 and 0 < 3 * abs(bulk - best) < abs(worst - best)
    remark = clipping = (
        f"; the darkest extends to {formats.quantity(worst, scale.unit)}" if is_clipped else ""
    )
    low, high = sorted((best, bulk if is_clipped else worst))
    if high - low <= 1e-6 * scale.maximum:  # a single value has no range of its own
        remark = f": {formats.rounded(low, scale.unit)} at every target"
        if lacks_access.any():
            remark += " with access"
        low = 0.0
        # A long window's length would make any gap look short.
        high = scale.maximum if scale.higher_is_better or not high else min(scale.maximum, 2 * high)

    shading = ScalarMappable(Normalize(low, high), SHADES if scale.higher_is_better else SHADES.reversed())
    _color_bar(axes, shading, f"{scale.title} ({scale.unit}){remark}")
    colors = shading.to_rgba(scale.values)
    meaning = f"Darker is worse{clipping}."
    if lacks_access.any():
        colors[lacks_access] = to_rgba(COLORS[1])
        meaning += f" Orange marks the {formats.counted(int(lacks_access.sum()), 'target')} without access."
    return colors, meaning


def _thinned(view: View, places: Floats, badness: Floats) -> Ints:
    """The targets to draw, the worst last. If there are too many, only the worst in each small square is."""
    order = np.argsort(badness, kind="stable")
    if len(order) <= _MAX_TARGETS:
        return order
    side = (view.right - view.left) / np.sqrt(_MAX_TARGETS * view.aspect)
    column, row = ((places[order] - [view.left, view.bottom]) * [1, view.stretch] // side).T
    _, from_end = np.unique((column * _MAX_TARGETS + row)[::-1], return_index=True)
    return order[np.sort(len(order) - 1 - from_end)]


def _draw_grid(axes: Axes, view: View, targets: Targets, colors: Floats) -> None:
    lat = np.unique(targets["lat_deg"])
    lon = np.unique(targets["lon_deg"])
    cells = colors.reshape(len(lat), len(lon), 4)
    # The first column straddles the antimeridian, so half of it is drawn at each end.
    cells = np.concatenate([cells, cells[:, :1]], axis=1)
    half_lat = (lat[1] - lat[0]) / 2
    lat_edges = np.append(lat - half_lat, lat[-1] + half_lat).clip(-90, 90)
    lon_edges = np.concatenate([[-180], lon + (lon[1] - lon[0]) / 2, [180]])
    corners = view.project(*np.meshgrid(lon_edges, lat_edges))
    axes.pcolormesh(corners[..., 0], corners[..., 1], cells, zorder=2)


def _draw_cells(axes: Axes, view: View, region: BaseGeometry, places: Floats, colors: Floats) -> None:
    """Give each part of the region the color of the nearest target, by a Voronoi diagram on paper."""
    stretch = np.array([1, view.stretch])
    distinct, first = np.unique(places * stretch, axis=0, return_index=True)
    frame = shapely.box(view.left, view.bottom * view.stretch, view.right, view.top * view.stretch)
    diagram = shapely.voronoi_polygons(shapely.multipoints(distinct), extend_to=frame, ordered=True)
    corners, cell = shapely.get_coordinates(shapely.get_parts(diagram), return_index=True)
    polygons = np.split(corners / stretch, np.flatnonzero(np.diff(cell)) + 1)
    cells = PolyCollection(polygons, facecolors=colors[first], edgecolors="face", lw=0.4, zorder=2)
    axes.add_collection(cells, autolim=False)
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(region)))
    cells.set_clip_path(_area(view, map(shapely.get_coordinates, rings)), axes.transData)
    if len(places) < _RIMLESS_COUNT:  # an island or a corridor can be too small to show any color
        dots(axes, places, 5, colors, lw=0, zorder=2)


def _name_sites(axes: Axes, places: Floats, names: Iterable[str]) -> None:
    """Write each name beside its site, toward the middle of the map."""
    style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": 9, "zorder": 5}
    backing = {"fc": "white", "alpha": 0.75, "lw": 0, "pad": 1}
    labeled_in: list[Floats] = []
    for place, name in zip(places, names, strict=True):
        place_in = axes.transData.transform(place) / canvas.DPI
        label = canvas.legible(name, "")
        if not label or any((np.abs(place_in - other) < [1.1, 0.16]).all() for other in labeled_in):
            continue  # the label would run into an earlier one
        labeled_in.append(place_in)
        offset, side = (8, "left") if place[0] <= np.mean(axes.get_xlim()) else (-8, "right")
        axes.annotate(label, tuple(place), (offset, 0), ha=side, bbox=backing, **style)


def _filled_region(settings: TargetSettings, region: Region | None) -> BaseGeometry | None:
    """The area that the targets stand for, if there is one."""
    if settings.kind == "global":
        south, north = settings.latitude_deg or GLOBAL_LATITUDES_DEG
        return shapely.box(-180, south, 180, north)
    return region.shape if region else None


# The satellites over the Earth


def density_map(result: RunRecord, problem: Problem) -> Picture:
    """Draw the paper's visibility density: how often each place on Earth has access, target or not."""
    satellites = len(result.satellites) + len(problem.fleet)
    moments = int(np.clip(_DENSITY_POSITIONS // satellites, 8, 1440))
    cell_deg = 3 if satellites * moments <= _DENSITY_POSITIONS / 2 else 5
    share_pct = density_pct(
        problem, problem.design_in(result.satellites, problem.starts_min[0]), moments, cell_deg
    )
    with new_map(View()) as (figure, axes):
        shading = ScalarMappable(Normalize(0, share_pct.max() or 100), SHADES)
        edges = np.arange(-180, 181, cell_deg), np.arange(-90, 91, cell_deg)
        axes.pcolormesh(*edges, shading.to_rgba(share_pct), zorder=2)
        _color_bar(axes, shading, formats.heading(formats.METRICS["coverage_pct"]))
        when = "all windows" if len(problem.starts_min) > 1 else canvas.period(problem, problem.length_min)
        caption = (
            "Coverage of the whole Earth with the main objective's sensor, "
            f"sampled on a {cell_deg}° grid at {moments:,} times in {when}."
        )
        return render(figure, "Visibility density", caption)


def density_pct(problem: Problem, design: Fleet, moments: int, cell_deg: int) -> Floats:
    """The share of time with access at cells' centers, as [latitudes, longitudes] from the south-west."""
    lon, lat = np.meshgrid(np.arange(-180, 180, cell_deg), np.arange(-90, 90, cell_deg))
    centers = Sites.at(lat + cell_deg / 2, lon + cell_deg / 2)
    tiles = Tiles.of(site_table(centers, problem.settings.earth, problem.settings.sensor.horizon_deg))
    # The golden ratio jitters the moments, so that they cannot fall in step with an orbit's period.
    index = np.arange(moments)
    window, part = np.divmod((index + index * GOLDEN_RATIO % 1) * len(problem.starts_min) / moments, 1)
    minutes = (np.array(problem.starts_min)[window.astype(int)] + part * problem.length_min)[None]
    sun = frames.sun_direction(problem.start, minutes).astype(np.float32)

    fleets = design, problem.fleet_in(problem.starts_min[0])

    def positions_at(times_min: Floats) -> Floats:
        sidereal = frames.sidereal_rad(problem.start, times_min)
        return np.concatenate([positions([fleet], times_min, sidereal) for fleet in fleets], axis=1)

    objective = problem.objectives[0]
    ephemeris = positions_at(minutes)
    if objective.needs_motion:  # the moments are too far apart to tell the direction of flight
        step_min = 0.1
        steps = np.stack([ephemeris, positions_at(minutes + step_min)], -1).swapaxes(2, 3)
        ephemeris = objective.tracks(steps, step_min)[..., 0].swapaxes(2, 3)
    moving = hard_tile_ephemeris(ephemeris, objective.sensors, tiles.floor)
    fixed = hard_tile_ephemeris(ephemeris[:, :0], objective.sensors[:0], tiles.floor)
    counts = np.empty((2, 1, len(tiles), WIDTH), np.float32)
    ground = tiles.sites, tiles.cones, tiles.horizons_for(objective.sensors)
    no_runs = counts[0, 0], np.empty((1, len(tiles), 0), np.float32)
    threads.spread(sampled_tiles, len(tiles), *ground, moving, fixed, sun, objective.fold, counts, *no_runs)
    return 100 * tiles.unpack(counts[0, 0]).reshape(lat.shape) / moments


def ground_tracks(result: RunRecord, problem: Problem) -> Picture:
    """Draw the points under the satellites, for a few revolutions from the start of the first window."""
    shown = canvas.ShownSatellites(result, problem, count=32)
    periods_min = [MINUTES_PER_DAY / satellite.mean_motion_rev_day for satellite in shown.fleet.satellites]
    # More than 24 revolutions, of all satellites together, would hide the map.
    span_min = float(np.median(periods_min)) * max(1, 24 // len(shown.fleet))
    span_min = min(span_min, problem.length_min, max(MINUTES_PER_DAY, *periods_min))
    minutes = problem.starts_min[0] + np.linspace(0, span_min, min(20_000 // len(shown.fleet), 3000))
    sidereal = frames.sidereal_rad(problem.start, minutes)
    x, y, z = np.moveaxis(frames.earth_fixed(shown.fleet.teme_km(minutes), sidereal), -1, 0)
    tracks = np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))

    with new_map(View()) as (figure, axes):
        for color, index in canvas.by_color(shown.colors).items():
            axes.plot(*canvas.wrapped_line(tracks[index], (True, False)).T, color=color, lw=0.8, zorder=4)
        label = "Satellite at the start of the window"
        dots(axes, tracks[:, 0], 20, shown.colors, edgecolors="white", lw=0.5, zorder=6, label=label)
        if problem.settings.targets.kind != "global":
            sites = problem.objectives[0].sites
            places = np.column_stack([sites.lon_deg, sites.lat_deg])[canvas.sample(len(sites), count=1500)]
            size = float(np.clip(400 / len(places), 1, 30))
            layer = 5 if len(places) < 50 else 2
            dots(axes, places, size, INK, marker="s", lw=0, zorder=layer, label="Target")
        for handle in figure.legend(loc="center", bbox_to_anchor=(0.53, 0.12), ncols=2).legend_handles:
            handle.set(sizes=[24], color=INK)  # type: ignore[union-attr]
        caption = f"{formats.sentence(canvas.period(problem, span_min))} {shown.remark}"
        return render(figure, "Ground tracks", caption)


# The base map


def view_of(lon_deg: Floats, lat_deg: Floats) -> View:
    """The view that frames these places: about a pole, of the whole world, or zoomed in."""
    west, width = _longitude_span(lon_deg)
    south = float(lat_deg.min())
    north = float(lat_deg.max())
    if (south >= 45 or north <= -45) and (width > 120 or max(north, -south) > 84):
        radius = 1.15 * (90 - min(abs(south), abs(north))) or _CONTEXT_DEG
        radius = max(radius, min(_CONTEXT_DEG, 4 * radius))
        half_width = _ZOOMED_ASPECT * radius
        return View(-half_width, half_width, -radius, radius, pole=1 if south > 0 else -1)
    if width > 220:
        return View()
    stretch = 1 / math.cos(math.radians((south + north) / 2))
    extent = max(north - south, width / stretch / _ZOOMED_ASPECT)
    height = max(1.15 * extent, min(_CONTEXT_DEG, 1.6 * extent), 0.01) if extent else _CONTEXT_DEG
    height = min(height, 180.0)
    bottom = min(max((south + north - height) / 2, -90.0), 90.0 - height)
    middle = (west + width / 2 + 180) % 360 - 180
    half_width = min(height * stretch * _ZOOMED_ASPECT / 2, 180.0)
    view = View(middle - half_width, middle + half_width, bottom, bottom + height, stretch)
    return replace(view, stretch=1.0) if view.aspect < 1 else view


def _longitude_span(lon_deg: Floats) -> tuple[float, float]:
    """The western end and the width of the shortest arc that holds every longitude."""
    ordered = np.sort(lon_deg)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    return float(ordered[(widest + 1) % len(ordered)]), round(360 - float(gaps[widest]), 9)


@contextmanager
def new_map(view: View) -> Iterator[tuple[Figure, Axes]]:
    """A figure with a map, and space under it for a scale or a legend. Land has z-order 1, and lines 3."""
    margins_in = {"left": 0.62, "right": 0.22, "top": 0.12, "bottom": 0.95}
    width_in = WIDTH_IN - margins_in["left"] - margins_in["right"]
    with canvas.new_figure(width_in / view.aspect + margins_in["top"] + margins_in["bottom"]) as figure:
        axes = canvas.panel(figure, **margins_in)
        axes.set_axis_off()
        axes.set(xlim=(view.left, view.right), ylim=(view.bottom, view.top))
        frame = Path.unit_rectangle()
        axes.add_artist(PathPatch(frame, transform=axes.transAxes, fc=_SEA, ec=MUTED, lw=0.8, zorder=0))
        land, borders = _geography(view)
        axes.add_artist(PathPatch(land, fc=_LAND, lw=0, zorder=1))
        axes.add_artist(Line2D(*borders.T, color=INK, lw=0.4, zorder=3))
        graticule = _polar_graticule(axes, view) if view.pole else _graticule(axes, view)
        axes.add_artist(Line2D(*joined(graticule).T, color=MUTED, lw=0.4, alpha=0.3, zorder=3))
        yield figure, axes


def _color_bar(axes: Axes, shading: ScalarMappable, label: str) -> None:
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()

    def below(inches: float) -> float:
        return bottom - inches / (axes.bbox.height / canvas.DPI) * (top - bottom)

    edges = left + (right - left) * np.linspace(0.1, 0.9, 129)
    shades = np.linspace(0, 1, 128)[None]
    axes.pcolormesh(edges, [below(0.44), below(0.32)], shades, cmap=shading.cmap, clip_on=False)
    low, high = shading.get_clim()
    for value in canvas.round_ticks(6).tick_values(low, high):
        if -1e-6 <= (share := (value - low) / (high - low)) <= 1 + 1e-6:
            x = edges[0] + share * (edges[-1] - edges[0])
            axes.add_artist(Line2D([x, x], [below(0.44), below(0.48)], color=MUTED, lw=0.8, clip_on=False))
            axes.text(x, below(0.51), f"{value:zg}", ha="center", va="top", size=9, color=MUTED)
    axes.text((left + right) / 2, below(0.72), label, ha="center", va="top")


@cache
def borders_deg() -> list[Floats]:
    """Countries' outlines, each [n, 2], without the cuts along the antimeridian and the south pole."""
    lines = []
    for ring in outlines():
        is_on_cut = (np.abs(ring[:, 0]) > 179.99) | (ring[:, 1] < -89.9)
        lines += np.split(ring, np.flatnonzero(is_on_cut[:-1] & is_on_cut[1:]) + 1)
    return [line for line in lines if len(line) > 1]


def joined(lines: Iterable[Floats]) -> Floats:
    """Lines as one [n, 2], broken by NaN, which draws far faster than each on its own."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([gap, *(part for line in lines for part in (line, gap))])


@lru_cache(maxsize=4)
def _geography(view: View) -> tuple[Path, Floats]:
    """The land and the borders, in the view's coordinates."""
    borders = joined(line for border in borders_deg() for line in view.project_outline(border))
    return _area(view, outlines()), borders


def _area(view: View, rings_deg: Iterable[Floats]) -> Path:
    """What closed rings enclose. A hole must be oriented opposite to its shell."""
    paths = [Path(line, closed=True) for ring in rings_deg for line in view.project_outline(ring)]
    return Path.make_compound_path(*paths)


def _graticule(axes: Axes, view: View) -> list[Floats]:
    """Label the meridians and the parallels, and return their lines."""
    lines = []
    pad = 0.01 * (view.right - view.left)
    for lon in _round_angles(view.left, view.right, 6):
        y = view.bottom - pad / view.stretch
        axes.text(lon, y, formats.longitude(lon), ha="center", va="top", size=8, color=MUTED)
        lines.append(np.array([[lon, view.bottom], [lon, view.top]]))
    for lat in _round_angles(view.bottom, view.top, 6):
        axes.text(view.left - pad, lat, formats.latitude(lat), ha="right", va="center", size=8, color=MUTED)
        lines.append(np.array([[view.left, lat], [view.right, lat]]))
    return lines


def _polar_graticule(axes: Axes, view: View) -> list[Floats]:
    """The same about a pole, where the labels lie on the map."""
    lines = []
    turn = np.linspace(0, 360, 121)
    for radius in _round_angles(0, view.right, 5)[1:]:
        lat = view.pole * (90 - radius)
        lines.append(view.project(turn, np.full_like(turn, lat)))
        if radius < 0.92 * view.right:
            axes.text(radius, 0, formats.latitude(lat), ha="center", va="bottom", size=8, zorder=4)
    for lon in range(-180, 180, 30):
        lines.append(view.project(np.full(2, lon), view.pole * (90 - np.array([0, 2 * view.right]))))
    for lon in (0, 180, -90):
        direction = view.project(np.array(lon), np.array(view.pole * 89.0))
        x, y = direction * 0.94 * np.array([view.right, view.top])
        axes.text(x, y, formats.longitude(lon), ha="center", va="center", size=8, zorder=4)
    return lines


def _round_angles(low_deg: float, high_deg: float, intervals: int) -> Floats:
    locator = MaxNLocator(intervals, steps=[1, 1.5, 3, 6, 10] if high_deg - low_deg > 60 else [1, 2, 5, 10])
    angles = np.asarray(locator.tick_values(low_deg, high_deg))
    return angles[(angles >= low_deg) & (angles <= high_deg)]
