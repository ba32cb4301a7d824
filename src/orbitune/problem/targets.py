"""From the settings of targets to sites on the ground."""

from dataclasses import replace
from typing import TYPE_CHECKING

from orbitune import sites
from orbitune.settings.objectives import FILE_OPTIONS, REGION_FILE_OPTIONS, TargetSettings
from orbitune.sites import Sites

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

REGION_POINTS = 500  # as in the paper
GLOBAL_LATITUDES_DEG = (-70.0, 70.0)


def load_sites(settings: TargetSettings) -> Sites:
    if settings.kind == "global":
        band = settings.latitude_deg or GLOBAL_LATITUDES_DEG
        return (
            sites.fibonacci_lattice(*band, settings.count) if settings.count else sites.latitude_grid(*band)
        )

    if settings.sites:
        names, lat_deg, lon_deg = zip(*settings.sites, strict=True)
        return replace(Sites.at(lat_deg, [lon - 360 * (lon > 180) for lon in lon_deg]), names=names)

    # Imported late, since the global grid needs no shapely, and a named region none of the readers.
    from orbitune.problem.spread import spread, spread_weighted

    if not settings.file:
        return spread(load_region(settings), settings.count or REGION_POINTS)

    from orbitune.io.points import read_points
    from orbitune.io.regions import read_areas

    if settings.kind == "points":
        options = settings.model_dump(include=set(FILE_OPTIONS))
        return read_points(settings.file, section=settings.section, **options)
    areas, weights = read_areas(settings.file, **settings.model_dump(include=set(REGION_FILE_OPTIONS)))
    if weights is None:
        return spread(areas[0], settings.count or REGION_POINTS)
    return spread_weighted(areas, weights, settings.count or max(REGION_POINTS, 2 * len(areas)))


def load_region(settings: TargetSettings) -> "BaseGeometry":
    """The area that a region's targets stand for."""
    from orbitune.io.countries import europe, named_region

    if settings.file:
        from orbitune.io.regions import read_region
        from orbitune.io.text import unwarned

        # `load_sites` has read the file, and given its warnings.
        with unwarned():
            return read_region(settings.file, settings.layer, settings.axis_order)
    return named_region(settings.name) if settings.name else europe()
