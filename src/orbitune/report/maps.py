"""The points under the satellites, from the start of the first window.

Maps of each target's verified coverage and longest gap.

The paper's visibility density: how often each place on Earth has access, target or not.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgba
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats, Ints
from orbitune.errors import InputError
from orbitune.kernels import threads
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.sampled import sampled_tiles
from orbitune.kernels.tiles import Tiles, hard_tile_ephemeris
from orbitune.orbits import frames
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG, load_region
from orbitune.problem.windows import positions
from orbitune.records import RunRecord, Table
from orbitune.report import formats, tables
from orbitune.report.basemap import SHADES, View, area, colour_scale, map_sheet, view_of
from orbitune.report.canvas import COLOURS, INK, Picture, dots, drawn, legible, sample, save, wrapped_line
from orbitune.settings.objectives import TargetSettings
from orbitune.sites import Sites, site_table

_MOST_DRAWN = 12_000
_CROWD = 2000
_MOST_NAMED = 12
_NEVER = COLOURS[1]
_BULK = 0.95  # of the targets: if the rest would take most of the scale, they share its darkest colour
_FEWEST_CELLS = 30  # with fewer points, filled cells would suggest knowledge of the land between them


@dataclass(frozen=True, eq=False)
class _Layer:
    values: Floats
    higher_is_better: bool
    limit: float  # the most that a value can be
    label: str


def target_maps(
    folder: Path, suffix: str, targets: Table, settings: TargetSettings, length_min: float
) -> list[Picture]:
    """The coverage map and the revisit map. `suffix` ends their file names."""
    region = _region(settings, targets["lat_deg"])
    # A region's parts can reach well beyond its points.
    corners = shapely.get_coordinates(region) if region and settings.kind != "global" else np.empty((0, 2))
    lon, lat = np.append(targets["lon_deg"], corners[:, 0]), np.append(targets["lat_deg"], corners[:, 1])
    view = view_of(lon, lat)
    seen = targets["coverage_pct"] > 0
    unit, per_unit = formats.time_unit(targets["max_revisit_min"][seen].max() if seen.any() else length_min)
    *others, gap = tables.gap_columns(targets)
    meaning = f"Each target's longest gap in access{', averaged over the windows' * bool(others)}."
    maps = {
        ("coverage", "Coverage", "The share of the window in which each target has access."): _Layer(
            targets["coverage_pct"], True, 100.0, "Coverage (% of the time)"
        ),
        ("revisit", gap, meaning): _Layer(
            targets["max_revisit_min"] / per_unit, False, length_min / per_unit, f"{gap} ({unit})"
        ),
    }
    pictures = []
    for (name, title, caption), layer in maps.items():
        with map_sheet(view) as (figure, axes):
            remark = _paint(axes, view, targets, layer, settings, region)
            pictures.append(save(figure, folder / f"{name}_map{suffix}.png", title, f"{caption} {remark}"))
    return pictures


def _paint(
    axes: Axes,
    view: View,
    targets: Table,
    layer: _Layer,
    settings: TargetSettings,
    region: BaseGeometry | None,
) -> str:
    """Draw the targets, and return what the caption must add."""
    unseen = targets["coverage_pct"] == 0
    unseen &= not unseen.all()
    low, high, cut = _scale(layer.values[~unseen], layer.higher_is_better)
    uniform = high - low <= 1e-6 * layer.limit
    # A single value has no range of its own, and a long window's length would make any gap look short.
    reach = layer.limit if layer.higher_is_better or high == 0 else min(layer.limit, 2 * high)
    norm = Normalize(0, reach) if uniform else Normalize(low, high)
    colours = ScalarMappable(norm, SHADES if layer.higher_is_better else SHADES.reversed())
    everywhere = f" at every target{' seen' * bool(unseen.any())}" if len(layer.values) > 1 else ""
    colour_scale(axes, colours, f"{layer.label}: {low:.4g}{everywhere}" if uniform else layer.label + cut)
    remark = f"Darker is worse{cut}."
    shades = colours.to_rgba(layer.values)
    if unseen.any():
        shades[unseen] = to_rgba(_NEVER)
        remark += f" Orange marks the {formats.counted(int(unseen.sum()), 'target')} with no access."
    if settings.kind == "global" and settings.count is None:
        _paint_grid(axes, view, targets, shades)
        return remark

    places = view.project(targets["lon_deg"], targets["lat_deg"])
    shown = _shown(view, places, -layer.values if layer.higher_is_better else layer.values)
    shades = shades[shown]
    if region:
        _paint_cells(axes, view, places[shown], shades, region)
        if len(shown) < _CROWD:  # an island or a corridor can be too small to show any colour
            dots(axes, places[shown], 5, shades, lw=0, zorder=2)
    else:
        size = float(np.clip(6000 / len(shown), 5, 90))
        rim = 0.4 if len(shown) < _CROWD else 0.0
        dots(axes, places[shown], size, shades, edgecolors=INK, linewidths=rim, zorder=4 if rim else 2)
        if len(places) <= _MOST_NAMED:
            _name_sites(axes, places, targets["name"])
    return remark + (" Where targets crowd, the worst is drawn." if len(shown) < len(places) else "")


def _scale(values: Floats, higher_is_better: bool) -> tuple[float, float, str]:
    """The ends of the colour scale, which a few bad targets must not stretch, and words if they would."""
    ordered = np.sort(values)[:: -1 if higher_is_better else 1]
    best, bulk, worst = ordered[[0, int(_BULK * (len(values) - 1)), -1]].tolist()
    is_cut = len(values) >= 5 and 0 < 3 * abs(bulk - best) < abs(worst - best)
    low, high = sorted((best, bulk if is_cut else worst))
    return low, high, f"; the darkest runs on to {worst:.4g}" * is_cut


def _region(settings: TargetSettings, lat_deg: Floats) -> BaseGeometry | None:
    """The area that the targets stand for, or None to draw them as dots."""
    if settings.kind == "points" or len(lat_deg) < _FEWEST_CELLS:
        return None
    if settings.kind == "global":
        south, north = settings.latitude_deg or GLOBAL_LATITUDES_DEG
        return shapely.box(-180, south, 180, north)
    try:
        return load_region(settings)
    except InputError:  # the file has gone since the run began, which should not cost the report
        return None


def _shown(view: View, places: Floats, badness: Floats) -> Ints:
    """The targets to draw, worst last. Of a great many, the worst in each small square stands for it."""
    order = np.argsort(badness, kind="stable")
    if len(order) <= _MOST_DRAWN:
        return order
    side = (view.right - view.left) / np.sqrt(_MOST_DRAWN * view.shape)
    column, row = ((places[order] - [view.left, view.bottom]) * [1, view.stretch] // side).astype(int).T
    _, from_end = np.unique((column * _MOST_DRAWN + row)[::-1], return_index=True)
    return order[np.sort(len(order) - 1 - from_end)]


def _paint_grid(axes: Axes, view: View, targets: Table, shades: Floats) -> None:
    lat, lon = np.unique(targets["lat_deg"]), np.unique(targets["lon_deg"])
    cells = shades.reshape(len(lat), len(lon), 4)
    # The first column straddles the antimeridian, so half of it is drawn at each end.
    cells = np.concatenate([cells, cells[:, :1]], axis=1)
    half_lat, half_lon = (lat[1] - lat[0]) / 2, (lon[1] - lon[0]) / 2
    lat_edges = np.append(lat - half_lat, lat[-1] + half_lat).clip(-90, 90)
    lon_edges = np.concatenate([[-180], lon + half_lon, [180]])
    corners = view.project(*np.meshgrid(lon_edges, lat_edges))
    axes.pcolormesh(corners[..., 0], corners[..., 1], cells, zorder=2)


def _paint_cells(axes: Axes, view: View, places: Floats, shades: Floats, region: BaseGeometry) -> None:
    """Give each part of the region the colour of the nearest target."""
    scale = np.array([1, view.stretch])
    # Voronoi cells need distinct points.
    places, first = np.unique(places * scale, axis=0, return_index=True)
    frame = shapely.box(view.left, view.bottom * view.stretch, view.right, view.top * view.stretch)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(places), extend_to=frame, ordered=True)
    )
    corners, cell = shapely.get_coordinates(cells, return_index=True)
    polygons = np.split(corners / scale, np.flatnonzero(np.diff(cell)) + 1)
    painted = PolyCollection(polygons, facecolors=shades[first], edgecolors="face", linewidths=0.4, zorder=2)
    axes.add_collection(painted, autolim=False)
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(region)))
    painted.set_clip_path(area(view, map(shapely.get_coordinates, rings)), axes.transData)


def _name_sites(axes: Axes, places: Floats, names: list[str]) -> None:
    """Name each site, unless its label would run into an earlier one."""
    taken: list[Floats] = []
    for place, name in zip(places, names, strict=True):
        inches = axes.transData.transform(place) / axes.figure.dpi
        label = legible(name, "")
        if label and not any((np.abs(inches - other) < [1.1, 0.16]).all() for other in taken):
            taken.append(inches)
            side = -1 if place[0] > np.mean(axes.get_xlim()) else 1
            axes.annotate(
                label,
                tuple(place),
                (8 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                size=9,
                zorder=5,
                bbox={"fc": "white", "alpha": 0.75, "lw": 0, "pad": 1},
            )


_POSITIONS = 250_000  # bounds the time and memory for a large fleet
_FEWEST_MOMENTS, _MOST_MOMENTS = 8, 1440
_GOLDEN_FRACTION = 0.6180339887
_STEP_MIN = 0.1


def density_map(folder: Path, problem: Problem, design: Fleet) -> Picture:
    satellites = len(design) + len(problem.fleet)
    moments = int(np.clip(_POSITIONS // satellites, _FEWEST_MOMENTS, _MOST_MOMENTS))
    cell_deg = 3 if satellites * moments <= _POSITIONS / 2 else 5
    share_pct = density_pct(problem, design, moments, cell_deg)
    with map_sheet(View()) as (figure, axes):
        colours = ScalarMappable(Normalize(0, share_pct.max() or 100), SHADES)
        lon_edges, lat_edges = np.arange(-180, 181, cell_deg), np.arange(-90, 91, cell_deg)
        axes.pcolormesh(lon_edges, lat_edges, colours.to_rgba(share_pct), zorder=2)
        colour_scale(axes, colours, "Time with access (%)")
        caption = (
            f"How often each place on Earth has access under the main objective's rule, target or not. "
            f"Estimated from {moments:,} moments on a {cell_deg}° grid."
        )
        return save(figure, folder / "visibility_density.png", "Visibility density", caption)


def density_pct(problem: Problem, design: Fleet, moments: int, cell_deg: int) -> Floats:
    """The share of time with access at cells' centres, as [latitudes, longitudes] from the south-west."""
    lon, lat = np.meshgrid(np.arange(-180, 180, cell_deg), np.arange(-90, 90, cell_deg))
    cells, settings = Sites.at(lat + cell_deg / 2, lon + cell_deg / 2), problem.settings
    tiles = Tiles.of(site_table(cells, settings.earth, settings.sensor.horizon_deg))
    # Uneven steps cannot fall in step with an orbit's period.
    index = np.arange(moments)
    window, part = np.divmod((index + index * _GOLDEN_FRACTION % 1) * len(problem.starts_min) / moments, 1)
    minutes = (np.array(problem.starts_min)[window.astype(int)] + part * problem.length_min)[None]
    sun = frames.sun_direction(problem.start, minutes).astype(np.float32)

    objective, everyone = problem.objectives[0], _positions(problem, design, minutes)
    if objective.needs_motion:  # the moments are too far apart to tell the direction of flight
        steps = np.stack([everyone, _positions(problem, design, minutes + _STEP_MIN)], -1).swapaxes(2, 3)
        everyone = objective.tracks(steps, _STEP_MIN)[..., 0].swapaxes(2, 3)
    moving = hard_tile_ephemeris(everyone, objective.sensors, tiles.floor)
    fixed = hard_tile_ephemeris(everyone[:, :0], objective.sensors[:0], tiles.floor)
    counts = np.empty((2, 1, len(tiles), WIDTH), np.float32)
    ground = tiles.sites, tiles.cones, tiles.horizons_for(objective.sensors)
    no_runs = counts[0, 0], np.empty((1, len(tiles), 0), np.float32)
    threads.spread(sampled_tiles, len(tiles), *ground, moving, fixed, sun, objective.fold, counts, *no_runs)
    return 100 * tiles.unpack(counts[0, 0]).reshape(lat.shape) / moments


def _positions(problem: Problem, design: Fleet, minutes: Floats) -> Floats:
    sidereal = frames.sidereal_rad(problem.start, minutes)
    return np.concatenate([positions([fleet], minutes, sidereal) for fleet in (design, problem.fleet)], 1)


_MOST_SATELLITES = 32
_REVOLUTIONS = 24  # of all satellites together: more would hide the map
_POINTS_IN_ALL = 20_000
_MOST_TARGETS = 1500


def ground_tracks(folder: Path, result: RunRecord, problem: Problem) -> Picture:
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
