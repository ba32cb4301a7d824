"""The named regions that an objective's targets are spread over, and the service to each.

The report's tables, as text.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats, Ints
from orbitune.errors import InputError
from orbitune.io.countries import named_region
from orbitune.io.text import unwarned
from orbitune.records import (
    LIFETIME,
    WORST_GAP,
    Metrics,
    ObjectiveResult,
    RunRecord,
    Table,
    Verified,
    Window,
    weighted_mean,
)
from orbitune.report import formats
from orbitune.report.formats import (
    LABELS,
    MOST_ROWS,
    Link,
    TextTable,
    cut_note,
    duration,
    long_time,
    minutes,
    number,
    percent,
    place,
)
from orbitune.settings.objectives import TargetSettings

_WORST_TARGETS = 10
_COMPARED = ("coverage_pct", "mean_max_revisit_min", "max_revisit_min", "unseen_targets")
_ELEMENT_COLUMNS = {
    "perigee_km": ("Perigee (km)", 1),
    "apogee_km": ("Apogee (km)", 1),
    "eccentricity": ("Eccentricity", 4),
    "inclination_deg": ("Inclination (°)", 2),
    "raan_deg": ("RAAN (°)", 2),
    "arg_perigee_deg": ("Argument of perigee (°)", 2),
    "mean_anomaly_deg": ("Mean anomaly (°)", 2),
    "period_min": ("Period (min)", 1),
    "node_local_time_h": ("Node local time (h)", 2),
    "delta_v_km_s": ("Delta-v (km/s)", 3),
}


def quoted_targets(found: ObjectiveResult) -> Table:
    """Each target's metrics over the life, if there is one, and else in the configured windows."""
    return {name: found.targets.get(LIFETIME + name, column) for name, column in found.targets.items()}


def worst_gaps(targets: Table) -> Floats:
    """Each target's longest gap in any window. A run of format 2 or older kept only the means."""
    return np.asarray(targets.get(WORST_GAP, targets["max_revisit_min"]))


def gap_columns(targets: Table) -> dict[str, Floats]:
    """The targets' longest gaps by their metrics' names. In a single window the mean is the worst."""
    worst = {LABELS["max_revisit_min"]: targets[WORST_GAP]} if WORST_GAP in targets else {}
    if worst and np.array_equal(targets[WORST_GAP], targets["max_revisit_min"]):
        return worst
    return worst | {LABELS["mean_max_revisit_min"]: targets["max_revisit_min"]}


def ranked(targets: Table) -> Ints:
    """All targets, the worst served first and those of weight 0 last."""
    keys = targets["coverage_pct"], -targets["max_revisit_min"], -worst_gaps(targets), targets["weight"] == 0
    return np.lexsort(keys)


def worst_served(targets: Table) -> Ints:
    """The targets with the longest gaps, the worst first. Those of weight 0 are left out."""
    return ranked(targets)[: min(_WORST_TARGETS, np.count_nonzero(targets["weight"]))]


def target_name(targets: Table, n: int) -> str:
    name = targets["name"][n] or region_of(targets, n)
    where = place(targets["lat_deg"][n], targets["lon_deg"][n])
    return f"{name[:80]} ({where})" if name else where


def region_of(targets: Table, n: int) -> str:
    return str(targets["region"][n]) if "region" in targets else ""


def worst_targets(targets: Table, file: str, has_globe: bool) -> TextTable:
    count, gaps, rows = int(np.count_nonzero(targets["weight"])), gap_columns(targets), []
    for n in worst_served(targets):
        name = target_name(targets, n)
        rows.append(
            (
                Link(name, "#motion") if has_globe else name,
                *(f"{minutes(each[n])}\n{long_time(each[n])}" for each in gaps.values()),
                percent(targets["coverage_pct"][n]),
            )
        )
    note = f"The {len(rows)} with the longest gaps, of {count:,}." * (count > len(rows))
    return TextTable(("Target", *gaps, LABELS["coverage_pct"]), rows, note, file)


def windows(some: Sequence[Window]) -> TextTable | None:
    return compared("Window starts", {f"Day {each.offset_days:g}": each.verified for each in some})


def compared(title: str, rows: dict[str, Verified]) -> TextTable | None:
    """The main verified metrics of some windows or designs, by their headings."""
    cells = [
        (
            heading,
            percent(each.coverage_pct),
            minutes(each.mean_max_revisit_min),
            minutes(each.max_revisit_min),
            number(each.unseen_targets),
        )
        for heading, each in rows.items()
    ]
    return TextTable((title, *(LABELS[name] for name in _COMPARED)), cells) if cells else None


def estimates(columns: dict[str, Metrics]) -> TextTable | None:
    """The soft and sampled figures beside the verified ones, or None if there are only those."""
    rows = [
        (f"{heading}, {kind}", percent(figures.coverage_pct), duration(figures.mean_max_revisit_min))
        for heading, metrics in columns.items()
        for kind in ("verified", "sampled", "soft")
        if (figures := getattr(metrics, kind)) and (metrics.sampled or metrics.soft)
    ]
    return TextTable(("Figures", *(LABELS[name] for name in _COMPARED[:2])), rows) if rows else None


def delta_v(result: RunRecord) -> TextTable | None:
    burns = result.delta_v_km_s or ()
    rows = [(f"Plane {n + 1}", number(burn, 3)) for n, burn in enumerate(burns[:MOST_ROWS])]
    return TextTable(("Plane", "Delta-v (km/s)"), rows, cut_note(len(burns), "planes")) if rows else None


def elements(table: Table) -> TextTable | None:
    if not table:
        return None
    columns = {name: column for name, column in _ELEMENT_COLUMNS.items() if name in table}
    rows = [
        (
            name,
            str(table["plane"][n]),
            *(number(table[key][n], digits) for key, (_, digits) in columns.items()),
        )
        for n, name in enumerate(table["name"][:MOST_ROWS])
    ]
    header = ("Satellite", "Plane", *(heading for heading, _ in columns.values()))
    return TextTable(header, rows, cut_note(len(table["name"]), "satellites"), "elements.csv")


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


def by_region(regions: dict[str, Ints], targets: Table) -> TextTable | None:
    """The worst first. One region alone has the metrics of the whole."""
    if len(regions) < 2:
        return None
    counted = {name: index[targets["weight"][index] > 0] for name, index in regions.items()}
    gaps = worst_gaps(targets)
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
    return TextTable(header, rows, note.rstrip() + empty)


def _shapes(settings: TargetSettings) -> dict[str, list[BaseGeometry]]:
    shapes: dict[str, list[BaseGeometry]] = {}
    for text in settings.name or ():
        try:
            shapes |= {name: [named_region([name])] for name in filter(None, map(str.strip, text.split(",")))}
        except InputError:  # the comma is part of a name, as in "Korea, Republic of"
            shapes[text] = [named_region([text])]
    if settings.kind == "region" and settings.file:
        from orbitune.io.regions import read_named

        with unwarned(), suppress(InputError):  # a file that has gone should not cost the report
            return read_named(settings.file, settings.layer, settings.axis_order)
    return shapes
