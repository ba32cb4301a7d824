"""The closest approach against a search of every pair at every second."""

from itertools import combinations

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit, scene

from orbitune.build import evaluation_problem
from orbitune.metrics import ephemerides
from orbitune.metrics.separation import closest_approach
from orbitune.settings.root import Settings

METRE_KM = 0.001
TIME_S = 1.0


def searched(problem, satellites, own):
    """The least distance, its two satellites, and its time in seconds."""
    best = []
    for start_min in problem.starts_min:
        seconds = 60 * start_min + np.arange(round(60 * problem.length_min) + 1.0)
        tracks = [truth.teme_km(satellite, problem.start, seconds) for satellite in satellites]
        for i, j in combinations(range(len(satellites)), 2):
            if i < own:
                apart = tracks[i] - tracks[j]
                motion = np.diff(apart, axis=0)
                fraction = (-(apart[:-1] * motion).sum(1) / (motion**2).sum(1)).clip(0, 1)
                distance = np.linalg.norm(apart[:-1] + fraction[:, None] * motion, axis=1)
                k = distance.argmin()
                best.append((distance[k], {satellites[i].name, satellites[j].name}, seconds[k] + fraction[k]))
    return min(best, key=lambda found: found[0])


@pytest.mark.parametrize(("seed", "designed"), [(0, 10), (1, 0), (2, 1), (3, 3), (4, 7), (5, 9)])
def test_random_orbits(tmp_path, monkeypatch, seed, designed):
    monkeypatch.setattr(ephemerides, "POSITIONS_IN_SPAN", 500)
    rng = np.random.default_rng(seed)
    satellites = [
        orbit(
            rng.uniform(500, 550), rng.choice([560, 560, 4000]), rng.uniform(0, 180), *rng.uniform(0, 360, 3)
        )
        for _ in range(10)
    ]
    window = {"hours": 2, "offsets_days": [0, 3]}
    problem, design = scene(tmp_path, satellites[:designed], fleet=satellites[designed:], window=window)
    distance_km, names, seconds = searched(problem, design + problem.fleet.satellites, designed or 10)
    ours = closest_approach(problem, design)
    assert ours.distance_km == pytest.approx(distance_km, abs=METRE_KM)
    assert set(ours.satellites) == names
    assert (ours.time - START).total_seconds() == pytest.approx(seconds, abs=TIME_S)


@pytest.mark.parametrize("phasing", [0, 1])
def test_walker_patterns_that_collide_and_that_do_not(phasing):
    # With F = 0, satellites of opposite planes reach their common node together.
    constellation = {"planes": 4, "per_plane": 2, "phasing": phasing, "eccentricity": 0}
    problem, design = evaluation_problem(Settings(constellation=constellation, window={"hours": 2}))
    expected_km = searched(problem, design, len(design))[0]
    assert (expected_km < 25) == (phasing == 0)
    assert closest_approach(problem, design).distance_km == pytest.approx(expected_km, abs=METRE_KM)


def test_a_collision_between_two_samples(tmp_path):
    mirrored = [orbit(600, 600, inclination, anomaly_deg=339.6) for inclination in (60, 120)]
    problem, design = scene(tmp_path, mirrored, window={"hours": 0.2})
    expected_km, _, seconds = searched(problem, design, 2)
    assert 5 < seconds % 60 < 55
    assert expected_km < 2
    assert closest_approach(problem, design).distance_km == pytest.approx(expected_km, abs=METRE_KM)


def test_one_satellite_meets_none(tmp_path):
    assert closest_approach(*scene(tmp_path, [orbit(500, 500, 50)])) is None
