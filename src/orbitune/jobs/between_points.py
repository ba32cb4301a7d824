"""Warnings that an area's points do not speak for the places between them."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.lifetime import least_elevation_cost_s
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.metrics.least_elevation import Least, least_in_window
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.satellite import Satellite
from orbitune.problem.further import other_gate
from orbitune.problem.problem import Problem
from orbitune.problem.reach import reach_rad
from orbitune.report import formats
from orbitune.settings.root import MAIN_OBJECTIVE
from orbitune.terms.least_elevation import MARGIN_DEG, LeastElevation

log = logging.getLogger(__name__)

_BUDGET_S, _FEWEST_HOURS = 0.5, 0.5
_SPACED_POINTS = 64  # whose nearest neighbours give the spacing


def warn(problem: Problem, design: Sequence[Satellite], n: int, found: Evaluation) -> None:
    """For objective `n`. `found` is the design on the test days, or else in the configured windows."""
    objective, settings = problem.objectives[n], problem.settings
    is_main = objective.name == MAIN_OBJECTIVE
    key = "targets" if is_main else f"extra_objectives.{objective.name}.targets"
    if (settings if is_main else settings.extra_objectives[objective.name]).targets.kind == "points":
        return
    points = formats.counted(len(objective), "point")
    if found.gaps(n).metrics().max_revisit_min > 0:
        width_km = 2 * EARTH_RADIUS_KM * reach_rad(objective, (*design, *problem.fleet.satellites)).max()
        if width_km < (spacing_km := _spacing_km(problem, n)):
            log.warning(
                "The swath of %.0f km is narrower than the %.0f km between the area's %s, so places between "
                "them may have longer gaps, or never be seen. Raise %s.count.",
                *(width_km, spacing_km, points, key),
            )
    elif is_main and (least := _least_elevation(problem, design, found)).margin_deg < 0:
        log.warning(
            "There is no gap at the area's %s, but there are gaps between them: at %s on day %d, the "
            "elevation falls %.2f° short of the mask. objective=continuous designs for the whole area.",
            points,
            formats.place(least.lat_deg, least.lon_deg),
            *(least.day, -least.margin_deg),
        )
    elif not is_main or other_gate(settings, objective):  # which the least elevation does not account for
        log.warning(
            "There is no gap at the area's %s, but there may be gaps between them. To look closer, "
            "raise %s.count.",
            *(points, key),
        )


def _spacing_km(problem: Problem, n: int) -> float:
    """The usual distance from a point to the nearest other."""
    up = problem.objectives[n].table[:, 3:6]
    if len(up) < 2:
        return 0.0
    cosines = [np.partition(up @ each, -2)[-2] for each in up[:: 1 + len(up) // _SPACED_POINTS]]
    return EARTH_RADIUS_KM * float(np.arccos(min(1.0, np.median(cosines))))


def _least_elevation(problem: Problem, design: Sequence[Satellite], found: Evaluation) -> Least:
    """Its metrics as the run has them, or else in the last window and as many others as the budget allows."""
    if MARGIN_DEG in (known := found.further_metrics()):
        return Least._make(known[metric.name] for metric in LeastElevation.metrics)
    affordable = _BUDGET_S / least_elevation_cost_s(problem)
    starts_min = sorted((each.start_min for each in found.measurements), reverse=True)
    stride = math.ceil(len(starts_min) / max(1, int(affordable)))
    hours = problem.settings.window.hours
    problem = replace(
        problem.lasting(min(hours, max(_FEWEST_HOURS, hours * affordable))),
        starts_min=tuple(starts_min[::stride]),
        flight="on_station" if problem.lifetime_min else problem.flight,
    )
    measured = (
        least_in_window(problem.objectives[0], orbits.fleets, *orbits.window_min)
        for orbits in (ExportedOrbits(each, design) for each in problem.windows())
    )
    return min(measured, key=lambda each: each.margin_deg)
