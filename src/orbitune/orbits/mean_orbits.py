"""Quick, rough positions: ellipses that drift with J2. They stay within some tens of kilometres of SGP4."""

import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.ellipses import ellipse_positions
from orbitune.kernels.lanes import WIDTH
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements


def rough_positions(
    elements: Elements, minutes: Floats, sidereal_rad: Floats, is_kept: bool = False
) -> Floats:
    """Earth-fixed positions in Earth radii, in float32.

    Times are [..., times], and the result has their other axes, then those of the elements, then [3, times].
    With `is_kept`, geosynchronous satellites stay at their longitudes.
    """
    size_km, e, inclination, *angles = (np.ravel(each) for each in elements)
    cos_i, times = np.cos(inclination), minutes.shape[-1]
    along, node, perigee = secular.rates_rad_min(size_km, e, cos_i)
    if is_kept:
        along = along - secular.held_drift_rad_min(along + node * cos_i)
    drifting = np.array([angles, [node * cos_i, perigee, along - perigee]]).T / math.tau
    shapes = np.column_stack([size_km / EARTH_RADIUS_KM, e, cos_i, np.sin(inclination)])

    padded = np.minimum(np.arange(times + -times % WIDTH), times - 1).reshape(-1, WIDTH)
    blocks, earth = (each.reshape(-1, times).take(padded, 1) for each in (minutes, sidereal_rad / math.tau))
    firsts, since = blocks[..., 0].copy(), (blocks - blocks[..., :1]).astype(np.float32)
    positions = np.empty((len(blocks), len(shapes), 3, padded.size), np.float32)
    ellipse_positions(shapes, drifting.copy(), firsts, since, earth.astype(np.float32), positions)
    return positions.reshape(*minutes.shape[:-1], *np.shape(elements.raan_rad), 3, -1)[..., :times]
