"""From a ring on the globe to the area it encloses on the map, which ends at ±180° and at the poles."""

import logging
import math

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Bools, Floats
from orbitune.errors import InputError

log = logging.getLogger(__name__)

_SURE_JUMP_DEG = 270.0


def enclosed(ring: Floats, where: str) -> BaseGeometry:
    """What `ring`, [n, 2] longitudes and latitudes in degrees, encloses. It may be open or run either way."""
    corners = ring[(ring != np.roll(ring, 1, axis=0)).any(axis=1)]
    if len(corners) < 3:
        raise InputError(f"{where}: a ring has fewer than three corners. Redraw or remove it.")
    path = _unwrapped(corners, where)
    if abs(path[-1, 0] - path[0, 0]) > 180.0:
        path = _closed_over_pole(path, where)
    return _folded(_repaired(shapely.Polygon(path), where))


def _unwrapped(corners: Floats, where: str) -> Floats:
    """The corners and then the first again, with longitudes that run on past the edges of the map."""
    path = np.vstack([corners, corners[:1]])
    turns = _turns(path, where)
    path[1:, 0] += 360.0 * np.cumsum(turns)
    if abs(turns.sum()) > 1 or np.ptp(path[:, 0]) > 720.0:
        raise InputError(f"{where}: a ring goes round the globe more than once. Redraw it.")
    return path


def _turns(path: Floats, where: str) -> Floats:
    """For each edge of a closed path, the whole turns that its step in longitude leaves out."""
    lon, lat = path.T
    steps = np.diff(lon)
    jumps = (np.abs(steps) > 180.0) & ~_leaves_map_edge(path[:-1])
    turns = np.where(jumps, -np.rint(steps / 360.0), 0.0)
    along_pole = (np.abs(lat[:-1]) == 90.0) & (lat[:-1] == lat[1:])
    if along_pole.any():
        # Such an edge has no length on the globe, so it spans whatever closes the ring.
        turns[along_pole.argmax()] -= turns.sum()
    doubtful = np.flatnonzero(jumps & ~along_pole & (np.abs(steps) != 360.0))
    if not len(doubtful) or (turns.sum() and not shapely.Polygon(path).is_valid):
        return turns
    # A step this modest is more likely a long side than a jump, if jumping would enclose a pole or if the
    # author writes longitudes past 180 and so has no need to jump there.
    as_drawn = np.abs(steps[doubtful]).max() < _SURE_JUMP_DEG and (turns.sum() or np.abs(lon).max() > 180.0)
    log.warning(
        "%s: the edge from longitude %g to %g was taken the %s way round. "
        "If it should go the other way, add corners along it.",
        where,
        *lon[doubtful[0] : doubtful[0] + 2],
        "long" if as_drawn else "short",
    )
    return np.zeros_like(turns) if as_drawn else turns


def _leaves_map_edge(corners: Floats) -> Bools:
    """Which edges meet a side that runs along the end of the map, as those of a whole-world box do.

    Such a ring was drawn on the flat map, so its long edges are no jumps.
    """
    lon = corners[:, 0]
    at_end = lon % 360.0 == (180.0 if np.abs(lon).max() <= 180.0 else 0.0)
    runs_along = at_end & (lon == np.roll(lon, -1))
    return np.roll(runs_along, 1) | np.roll(runs_along, -1)


def _closed_over_pole(path: Floats, where: str) -> Floats:
    """A path that goes once round the globe, closed around the smaller of the two caps that it bounds."""
    lon, lat = path.T
    turn = math.copysign(360.0, lon[-1] - lon[0])
    mean_sine = np.trapezoid(np.sin(np.radians(lat)), lon) / turn
    if abs(mean_sine) < 1e-9:
        raise InputError(f"{where}: a ring halves the globe. Add corners at the pole that it should enclose.")
    pole = math.copysign(90.0, mean_sine)
    # From the corner nearest to the pole, the way there cannot cross the ring.
    start = int(np.argmax(lat[:-1] * pole))
    path = np.vstack([path[start:-1], path[: start + 1] + np.array([turn, 0.0])])
    return np.vstack([path, [path[-1, 0], pole], [path[0, 0], pole]])


def _repaired(polygon: shapely.Polygon, where: str) -> BaseGeometry:
    if polygon.is_valid:
        return polygon
    repaired = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    if repaired.area == 0:
        raise InputError(f"{where}: a ring encloses no area. Redraw or remove it.")
    log.warning(
        "%s: repaired a ring that crosses or touches itself (%s). Check the outline.",
        where,
        shapely.is_valid_reason(polygon),
    )
    return repaired


def _folded(shape: BaseGeometry) -> BaseGeometry:
    """`shape` with whatever lies past ±180° moved onto the map."""
    west, _, east, _ = shape.bounds
    if west >= -180.0 and east <= 180.0:
        return shape
    turns = range(math.floor((west + 180.0) / 360.0), math.ceil((east + 180.0) / 360.0))
    world = shapely.box(-180.0, -90.0, 180.0, 90.0)
    # On a grid, the two sides of a polar cap's cut meet exactly whatever the shift has rounded away.
    moved = (shapely.set_precision(translate(shape, -360.0 * turn), 1e-10) for turn in turns)
    pieces = shapely.get_parts([part & world for part in moved])
    return shapely.set_precision(shapely.union_all([piece for piece in pieces if piece.area > 0]), 0.0)
