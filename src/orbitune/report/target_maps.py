"""Maps of each target's verified coverage and longest gap."""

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
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG, load_region
from orbitune.report import formats, tables
from orbitune.report.basemap import SHADES, area, colour_scale, map_sheet
from orbitune.report.canvas import COLOURS, INK, Picture, dots, legible, save
from orbitune.report.projection import View, view_of
from orbitune.result import Table
from orbitune.settings.inputs import TargetSettings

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
