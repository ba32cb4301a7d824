"""The named regions that an objective's targets are spread over, and the service to each."""

from contextlib import suppress

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Ints
from orbitune.errors import InputError
from orbitune.files.gis.countries import named_region
from orbitune.files.notes import unwarned
from orbitune.metrics.records import weighted_mean
from orbitune.report import formats, tables
from orbitune.report.listing import MOST_ROWS, Listing, cut_note
from orbitune.result import Table
from orbitune.settings.inputs import TargetSettings

_MEANS = ("max_revisit_min", "coverage_pct", "mean_response_min")
_METRICS = ("max_revisit_min", "mean_max_revisit_min", "coverage_pct", "mean_response_min")


def members(settings: TargetSettings, targets: Table) -> dict[str, Ints]:
    """The targets in each region that has a name. Regions may overlap, as a country and its continent do."""
    if not (shapes := _shapes(settings)):
        return {}
    points = shapely.STRtree(shapely.points(targets["lon_deg"], targets["lat_deg"]))
    return {name: np.unique(points.query(parts, "intersects")[1]) for name, parts in shapes.items()}


def with_regions(targets: Table, regions: dict[str, Ints]) -> Table:
    """The table with a column `region`, which has the smallest that each target lies in."""
    names = np.full(len(targets["name"]), "", object)
    for name, index in sorted(regions.items(), key=lambda region: -len(region[1])):
        names[index] = name
    return targets | {"region": names}


def by_region(regions: dict[str, Ints], targets: Table) -> Listing | None:
    """The worst first. One region alone has the metrics of the whole."""
    if len(regions) < 2:
        return None
    counted = {name: index[targets["weight"][index] > 0] for name, index in regions.items()}
    gaps = tables.worst_gaps(targets)
    worst = {name: float(gaps[index].max(initial=-1.0)) for name, index in counted.items()}
    rows = []
    for name in sorted(worst, key=lambda name: -worst[name])[:MOST_ROWS]:
        cells = [formats.MISSING] * len(_METRICS)
        if len(index := counted[name]):
            weight = targets["weight"][index]
            gap, coverage, wait = (float(weighted_mean(targets[key][index], weight)) for key in _MEANS)
            cells = [
                *map(formats.minutes, (worst[name], gap)),
                formats.percent(coverage),
                formats.minutes(wait),
            ]
        rows.append((name[:80], *cells, formats.number(len(index))))
    empty = " A region without a target has no figures: raise targets.count." * (min(worst.values()) < 0)
    header = ("Region", *(formats.LABELS[key] for key in _METRICS), "Targets")
    note = f"Each over its own targets, the worst first. {cut_note(len(regions), 'regions')}"
    return Listing(header, rows, note.rstrip() + empty)


def _shapes(settings: TargetSettings) -> dict[str, list[BaseGeometry]]:
    shapes: dict[str, list[BaseGeometry]] = {}
    for text in settings.name or ():
        try:
            shapes |= {name: [named_region([name])] for name in filter(None, map(str.strip, text.split(",")))}
        except InputError:  # the comma is part of a name, as in "Korea, Republic of"
            shapes[text] = [named_region([text])]
    if settings.kind == "region" and settings.file:
        from orbitune.files.gis.regions import read_named

        with unwarned(), suppress(InputError):  # a file that has gone should not cost the report
            return read_named(settings.file, settings.layer, settings.axis_order)
    return shapes
