"""A site's horizon: an elevation for each azimuth, linear between knots.

A table of sites with horizons has two more columns for each knot: the azimuths, in order from 0 to 2 pi, and
then the elevations. Verification reads the knots. For a tile, the horizon is its mean plus a ramp from each
knot to the next, which needs no search, and lets the relaxation widen the steep ramps.
"""

import math
from typing import Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.kernels.access import SITE_COLUMNS, TINY
from orbitune.kernels.compile import inline, subroutine
from orbitune.kernels.elementary import Vector, angle_above_plane, cross, dot, minus, scaled
from orbitune.kernels.lanes import Lanes, larger, load, nearest_whole, smaller, splat, sqrt, step

TURN = 2 * math.pi
NO_HORIZON_RAD = -1000.0  # so low that its gate is wide open at any temperature
RAMP_TAUS = 8.0  # the relaxation spreads a ramp over at least this many temperatures of azimuth
WALL_RAD = 1e-6  # the width of a vertical ramp


def ramps(xp: Any, table: AnyArray) -> AnyArray:
    """[sites, 1 + 3 knots]: the mean elevation, then each ramp's middle azimuth, width and rise."""
    knots = (table.shape[1] - SITE_COLUMNS) // 2
    azimuth, elevation = table[:, SITE_COLUMNS : SITE_COLUMNS + knots], table[:, SITE_COLUMNS + knots :]
    width = xp.concatenate([azimuth[:, 1:], azimuth[:, :1] + TURN], axis=1) - azimuth
    rise = xp.concatenate([elevation[:, 1:], elevation[:, :1]], axis=1) - elevation
    mean = (width * (elevation + rise / 2)).sum(1)[:, None] / TURN
    each = xp.stack([azimuth + width / 2, width, rise], axis=2).reshape(len(table), 3 * knots)
    return xp.concatenate([mean, each], axis=1)


@inline
def compass(up: Vector) -> tuple[Vector, Vector]:
    """East and north. At a pole, rounding leaves enough of the site's longitude in `up` to tell them."""
    per_length = 1.0 / sqrt(up[0] * up[0] + up[1] * up[1])
    east = 0.0 - up[1] * per_length, up[0] * per_length, 0.0 * per_length
    return east, cross(up, east)


@inline
def horizon_towards(
    horizons: Floats, t: int, up: Vector, sight: Vector, narrowest_rad: float
) -> tuple[Lanes, Vector]:
    """The elevation of tile t's horizons under the line of sight, and its gradient with respect to that."""
    east, north = compass(up)
    x, y = dot(east, sight), dot(north, sight)
    level_squared, ahead = x * x + y * y + TINY, 2.0 * step(y) - 1.0
    azimuth = ahead * angle_above_plane(x, ahead * y, sqrt(level_squared)) + (1.0 - ahead) * (TURN / 4)
    elevation, slope = load(horizons, (t, 0)), splat(0.0)
    for column in range(1, horizons.shape[1], 3):
        turns = (azimuth - load(horizons, (t, column))) * (1 / TURN)
        turns -= nearest_whole(turns)
        per_width = 1.0 / larger(load(horizons, (t, column + 1)), narrowest_rad)
        rise, along = load(horizons, (t, column + 2)), turns * TURN * per_width
        # Less `turns`, each ramp is periodic. The rises sum to 0, and so do the slopes that this adds.
        elevation += rise * (smaller(larger(along, -0.5), 0.5) - turns)
        slope += rise * per_width * step(0.25 - along * along)
    return elevation, scaled(slope / level_squared, minus(scaled(y, east), scaled(x, north)))


@subroutine
def horizon_between(knots: Floats, azimuth_rad: float, half_width_rad: float) -> tuple[float, float, int]:
    """The lowest and highest elevation of a horizon near an azimuth, and the number of ramps there."""
    count = len(knots) // 2
    begins = (azimuth_rad - half_width_rad - knots[0]) % TURN + knots[0]
    ends = begins + 2 * half_width_rad
    j, beyond = 0, count
    while beyond - j > 1:
        middle = (j + beyond) // 2
        j, beyond = (middle, beyond) if knots[middle] <= begins else (j, middle)
    lowest, highest, from_knot = np.inf, -np.inf, j
    left, at_left = knots[j], knots[count + j]
    while left <= ends:
        j += 1
        right, at_right = knots[j % count] + TURN * (j // count), knots[count + j % count]
        if right > left:
            slope = (at_right - at_left) / (right - left)
            first, last = at_left + slope * max(begins - left, 0.0), at_right - slope * max(right - ends, 0.0)
            lowest, highest = min(lowest, first, last), max(highest, first, last)
        left, at_left = right, at_right
    return lowest, highest, j - from_knot
