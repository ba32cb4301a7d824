"""The closest that any two satellites come."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from orbitune import progress
from orbitune.kernels.encounters import DISTANCE, find_encounters
from orbitune.metrics import sky
from orbitune.metrics.figures import Record
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem

_ANY_DISTANCE_KM = 1e7


class Approach(Record):
    distance_km: float
    satellites: tuple[str, str]
    time: datetime


def closest_approach(problem: Problem, design: Sequence[Satellite]) -> Approach | None:
    """Among pairs that include a designed satellite, or among all if there is no design."""
    satellites = (*design, *problem.fleet.satellites)
    fleets = Fleet(design, problem.start), problem.fleet
    own = len(design) or len(satellites)
    steps, step_min = sky.steps_in(problem.length_min)
    best = None
    with progress.bar("Finding the closest approach", steps * len(problem.starts_min)) as show:
        for w, start_min in enumerate(problem.starts_min):
            for first, last in sky.spans(steps, len(satellites)):
                # The padding is cut off again, but lets a fixed fleet reuse the positions from verifying.
                minutes = sky.padded_minutes(start_min, step_min, first, last)
                positions = sky.teme_km(fleets, minutes)[:, sky.PAD : -sky.PAD].transpose(1, 0, 2).copy()
                nearest = np.full((own, 3), np.inf)
                find_encounters(positions, own, best.distance_km if best else _ANY_DISTANCE_KM, True, nearest)
                one = int(nearest[:, DISTANCE].argmin())
                distance, other, time = nearest[one]
                if np.isfinite(distance):
                    pair = (
                        satellites[n].name or str(satellites[n].catalog_number) for n in (one, int(other))
                    )
                    moment = problem.start + timedelta(
                        seconds=round(60 * (start_min + (first + time) * step_min))
                    )
                    best = Approach(distance_km=distance, satellites=tuple(pair), time=moment)
                show(w * steps + last)
    return best
