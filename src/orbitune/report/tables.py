"""The report's tables, as text."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Ints
from orbitune.metrics.records import Metrics, Verified
from orbitune.report.formats import counted, duration, minutes, number, percent, place
from orbitune.report.listing import Listing
from orbitune.result import Result, Table, Window

_WORST_TARGETS = 10
_MOST_ROWS = 100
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


def worst_served(targets: Table) -> Ints:
    """The targets with the longest gaps, the worst first. Those of weight 0 are left out."""
    candidates = np.flatnonzero(targets["weight"] > 0)
    order = np.lexsort((targets["coverage_pct"][candidates], -targets["max_revisit_min"][candidates]))
    return candidates[order[:_WORST_TARGETS]]


def worst_targets(targets: Table) -> Listing:
    count, rows = int((targets["weight"] > 0).sum()), []
    for n in worst_served(targets):
        name, where = targets["name"][n], place(targets["lat_deg"][n], targets["lon_deg"][n])
        rows.append(
            (
                f"{name[:80]} ({where})" if name else where,
                duration(targets["max_revisit_min"][n]),
                duration(targets["mean_revisit_min"][n]),
                percent(targets["coverage_pct"][n]),
            )
        )
    note = f"The {len(rows)} with the longest gaps, of {count:,}. targets.csv has them all."
    return Listing(("Target", "Longest gap", "Mean gap", "Coverage"), rows, note * (count > len(rows)))


def windows(some: Sequence[Window]) -> Listing | None:
    return compared("Window starts", {f"Day {each.offset_days:g}": each.verified for each in some})


def compared(title: str, rows: dict[str, Verified]) -> Listing | None:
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
    return (
        Listing((title, "Coverage", "Mean longest gap", "Worst gap", "Targets never seen"), cells)
        if cells
        else None
    )


def estimates(columns: dict[str, Metrics]) -> Listing | None:
    """The soft and sampled figures beside the verified ones, or None if there are only those."""
    rows = [
        (f"{heading}, {kind}", percent(figures.coverage_pct), duration(figures.mean_max_revisit_min))
        for heading, metrics in columns.items()
        for kind in ("verified", "sampled", "soft")
        if (figures := getattr(metrics, kind)) and (metrics.sampled or metrics.soft)
    ]
    return Listing(("Figures", "Coverage", "Mean longest gap"), rows) if rows else None


def delta_v(result: Result) -> Listing | None:
    burns = result.delta_v_km_s or ()
    rows = [(f"Plane {n + 1}", number(burn, 3)) for n, burn in enumerate(burns[:_MOST_ROWS])]
    return (
        Listing(("Plane", "Delta-v (km/s)"), rows, _cut(len(burns), "plane", "result.json")) if rows else None
    )


def elements(table: Table) -> Listing | None:
    if not table:
        return None
    columns = {name: column for name, column in _ELEMENT_COLUMNS.items() if name in table}
    rows = [
        (
            name,
            str(table["plane"][n]),
            *(number(table[key][n], digits) for key, (_, digits) in columns.items()),
        )
        for n, name in enumerate(table["name"][:_MOST_ROWS])
    ]
    header = ("Satellite", "Plane", *(heading for heading, _ in columns.values()))
    return Listing(header, rows, _cut(len(table["name"]), "satellite", "elements.csv"))


def _cut(count: int, noun: str, file: str) -> str:
    return f"The first {_MOST_ROWS} of {counted(count, noun)}. {file} has them all." * (count > _MOST_ROWS)
