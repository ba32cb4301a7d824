"""The tables of a result."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Rows
from orbitune.metrics import shadow
from orbitune.metrics.verified import Gaps
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.starts import values_of
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.result import LIFETIME, WORST_GAP, Table
from orbitune.terms.delta_v import DeltaV
from orbitune.terms.eclipse import extremes

_COUNTS = ("step", "evaluations", "stage")
_METRICS = ("coverage_pct", "mean_max_revisit_min")
_MEASURES = (
    "seconds",
    "loss",
    *(f"{kind}_{name}" for kind in ("soft", "sampled", "verified") for name in _METRICS),
)


def target_table(objective: Objective, gaps: Gaps, over_life: Gaps | None) -> Table:
    """Each target's metrics in the configured windows, and then over the life."""
    sites = objective.sites
    table = {
        "name": list(sites.names),
        "lat_deg": sites.lat_deg,
        "lon_deg": sites.lon_deg,
        "weight": sites.weight,
    }
    table |= gaps.by_target() | {WORST_GAP: gaps.longest.max(0)}
    lasting = over_life.by_target() | {WORST_GAP: over_life.longest.max(0)} if over_life else {}
    return table | {LIFETIME + name: column for name, column in lasting.items()}


def element_table(problem: Problem, design: Sequence[Satellite]) -> Table:
    """The table of elements, with each satellite at its own epoch, as it is exported."""
    if not design:
        return {}
    elements = from_satellites(design, design[0].epoch)
    values = values_of(elements, midnight_raan_rad(design[0].epoch))
    stated = ("eccentricity", "inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
    table: Table = {
        "name": [s.name for s in design],
        "catalog_number": np.array([s.catalog_number for s in design]),
        **({"group": list(problem.layout.groups)} if problem.settings.constellation.groups else {}),
        "plane": np.array(_planes(problem, design)) + 1,
        "epoch": [f"{s.epoch:%Y-%m-%dT%H:%M:%S.%fZ}" for s in design],
        "altitude_km": values["altitude_km"].round(4),
        "perigee_km": values["perigee_km"].round(3),
        "apogee_km": (elements.semi_major_km * (1 + elements.eccentricity) - EARTH_RADIUS_KM).round(3),
        "semi_major_km": elements.semi_major_km.round(4),
        **{name: np.array([getattr(s, name) for s in design]) for name in stated},
        "period_min": MINUTES_PER_DAY / np.array([s.mean_motion_rev_day for s in design]),
        "node_local_time_h": values["node_local_time_h"].round(4),
    }
    if problem.settings.penalties.dropoff_altitude_km is not None:
        at_start = from_satellites(design, problem.start)
        table["delta_v_km_s"] = DeltaV(problem.settings).of_each(np, at_start, problem.layout.groups)
    return table


def _planes(problem: Problem, design: Sequence[Satellite]) -> list[int]:
    """The settings need not describe a design that is only measured, so there its orbits tell."""
    orbits = problem.settings.constellation
    if isinstance(problem, DesignProblem) or orbits.groups or orbits.plane_sizes:
        return problem.layout.plane.tolist()
    planes = [(s.inclination_deg, s.raan_deg) for s in design]
    numbers = {plane: n for n, plane in enumerate(dict.fromkeys(planes))}
    return [numbers[plane] for plane in planes]


def eclipse_table(problem: Problem, design: Sequence[Satellite]) -> Table:
    """Each satellite's eclipse and beta angles, if asked for: over the life, or else in the windows."""
    if "eclipse" not in problem.settings.further_metrics:
        return {}
    spans, measure = (
        (problem.whole_life(), shadow.over_life) if problem.lifetime_min else (problem, shadow.in_window)
    )
    fleets = {start: spans.design_in(design, start) or spans.fleet_in(start) for start in spans.starts_min}
    found = [measure(fleet, start_min, spans.length_min) for start_min, fleet in fleets.items()]
    satellites = design or problem.fleet.satellites
    return {
        "name": [s.name for s in satellites],
        "catalog_number": np.array([s.catalog_number for s in satellites]),
        **extremes(np.swapaxes(found, 0, 1)),
    }


def history_table(rows: Rows) -> Table:
    counts = {name: np.array([row[name] for row in rows], int) for name in _COUNTS}
    names = dict.fromkeys([*_MEASURES, *(name for row in rows for name in row if name not in counts)])
    return counts | {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}
