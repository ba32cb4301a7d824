"""The closest that any two satellites come."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.kernels.encounters import DISTANCE, find_encounters
from orbitune.metrics import ephemerides
from orbitune.metrics.records import Record
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem

_ANY_DISTANCE_KM = 1e7
_CLOSE_LOOK_SAMPLES = 121  # over two steps of the search


class Approach(Record):
    distance_km: float
    satellites: tuple[str, str]
    time: datetime


def closest_approach(problem: Problem, design: Sequence[Satellite]) -> Approach | None:
    """Among pairs that include a designed satellite, or among all if there is no design."""
    found = (
        closest_in(problem.fleets_in(design, start_min), start_min, problem.length_min)
        for start_min in problem.starts_min
    )
    return min(filter(None, found), key=lambda each: each.distance_km, default=None)


def closest_in(fleets: tuple[Fleet, Fleet], start_min: float, length_min: float) -> Approach | None:
    """The same for a design and a fixed fleet as they fly in one window."""
    satellites = (*fleets[0].satellites, *fleets[1].satellites)
    own, (steps, step_min) = len(fleets[0]) or len(satellites), ephemerides.steps_in(length_min)
    least_km, pair = _ANY_DISTANCE_KM, None
    with progress.bar("Finding the closest approach", steps) as show:
        for first, last in ephemerides.spans(steps, len(satellites)):
            # The padding is cut off again, but lets a fixed fleet reuse the positions from verifying.
            minutes = ephemerides.padded_minutes(start_min, step_min, first, last)
            tracks = ephemerides.teme_km(fleets, minutes)[:, ephemerides.PAD : -ephemerides.PAD]
            if found := _nearest(tracks, own, least_km):
                least_km, numbers, sample = found
                pair = [satellites[n] for n in numbers]
                low, high = max(first + sample - 1, 0), min(first + sample + 1, steps)
                close_min = start_min + step_min * np.linspace(low, high, _CLOSE_LOOK_SAMPLES)
            show(last)
    return None if pair is None else _close_look(Fleet(pair, fleets[0].start), close_min, least_km)


def _nearest(teme_km: Floats, own: int, within_km: float) -> tuple[float, tuple[int, int], float] | None:
    """The least distance in tracks [satellites, samples, 3], its pair, and its time in samples."""
    nearest = np.full((own, 3), np.inf)
    find_encounters(teme_km.transpose(1, 0, 2).copy(), own, within_km, True, nearest)
    one = int(nearest[:, DISTANCE].argmin())
    distance_km, other, sample = nearest[one].tolist()
    return (distance_km, (one, int(other)), sample) if np.isfinite(distance_km) else None


def _close_look(two: Fleet, minutes: Floats, rough_km: float) -> Approach:
    """The search takes relative motion as straight for a minute, which is out by a part in a thousand."""
    found = _nearest(two.teme_km(minutes), 1, _ANY_DISTANCE_KM)
    distance_km, _, sample = found or (rough_km, None, len(minutes) / 2)
    moment = two.start + timedelta(minutes=minutes[0] + sample * (minutes[1] - minutes[0]))
    to_the_second = (moment + timedelta(seconds=0.5)).replace(microsecond=0)
    one, other = (satellite.name or str(satellite.catalog_number) for satellite in two.satellites)
    return Approach(distance_km=distance_km, satellites=(one, other), time=to_the_second)
