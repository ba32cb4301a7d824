"""The true PDOP of an objective's sites."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.access import Sensor
from orbitune.kernels.dilution import add_pdop
from orbitune.kernels.lanes import WIDTH
from orbitune.metrics import ephemerides
from orbitune.metrics.records import weighted_mean
from orbitune.metrics.tracks import tracks_of
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective


def pdop_in_window(
    objective: Objective,
    fleets: Sequence[Fleet],
    window_min: tuple[float, float],
    limits: tuple[float, float],
) -> Floats:
    """`mean_pdop` at the middle of every minute."""
    (start_min, _), (steps, step_min) = window_min, ephemerides.steps_in(window_min[1])
    means = np.zeros((2, 1))
    for first, last in ephemerides.spans(steps, len(objective.sensors)):
        tracks = tracks_of(fleets, start_min + step_min * (np.arange(first, last) + 0.5))
        means += mean_pdop(objective, tracks[None], limits) * ((last - first) / steps)
    return means


def mean_pdop(objective: Objective, tracks: Floats, limits: tuple[float, float]) -> Floats:
    """The mean PDOP and the share of it within the first limit, [2, fleets]. It is capped at the second.

    Tracks are [fleets, satellites, samples, 3].
    """
    tiles, sin_masks = objective.tiles, np.array(Sensor(*objective.sensors.T).sin_mask, np.float32)
    totals = np.zeros((2, len(tracks), len(tiles), WIDTH), np.float32)
    by_time = np.ascontiguousarray(tracks.transpose(0, 2, 1, 3), np.float32)
    threads.spread(add_pdop, len(tracks) * len(tiles), tiles.sites, by_time, sin_masks, limits, totals)
    return weighted_mean(tiles.unpack(totals).astype(float) / tracks.shape[2], objective.weight)
