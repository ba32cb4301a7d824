"""Whether places that lie in the open sea would be on land with their coordinates the other way round."""

import logging
from functools import cache

import numpy as np
import shapely

from orbitune.arrays import Floats
from orbitune.files.gis.countries import outlines

log = logging.getLogger(__name__)

_FEWEST, _MOST = 3, 200  # places that tell, and that are looked at
_OFFSHORE_DEG, _ASHORE_DEG = 1.0, 0.5  # the outlines are coarse
_MOSTLY = 0.75


def warn_if_swapped(lon_lat_deg: Floats, lead: str) -> None:
    """`lon_lat_deg` is [n, 2]. `lead` names the file, and what in it gave the two coordinates."""
    if np.abs(lon_lat_deg[:, 0]).max() > 90:
        return
    places = np.unique(lon_lat_deg[:: 1 + len(lon_lat_deg) // _MOST], axis=0)
    if len(places) < _FEWEST or _near_land(places, _OFFSHORE_DEG):
        return
    if _near_land(places[:, ::-1], _ASHORE_DEG) >= _MOSTLY * len(places):
        log.warning(
            "%s put every place in the open sea, such as at latitude %g and longitude %g, and would put them "
            "on land if swapped. Swap them if that is where they are.",
            *(lead, *places[0, ::-1]),
        )


def _near_land(places: Floats, within_deg: float) -> int:
    return len({*_land().query(shapely.points(places), "dwithin", within_deg)[0]})


@cache
def _land() -> shapely.STRtree:
    return shapely.STRtree([shapely.Polygon(ring) for ring in outlines()])
