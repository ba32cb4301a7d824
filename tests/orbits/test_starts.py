"""Walker patterns, the paper's random starts, and given values."""

import numpy as np
import pytest

from orbitune.build import design_problem, evaluation_problem
from orbitune.orbits.patterns import Walker, all_patterns, start_values
from orbitune.settings.root import Settings

TLE_DEG = 5.1e-5  # half of a TLE's last digit


def started(seed=0, **constellation):
    """Each exported satellite's RAAN and mean anomaly."""
    _, design = evaluation_problem(Settings(constellation=constellation, seed=seed, targets={"count": 1}))
    return np.array([(s.raan_deg, s.mean_anomaly_deg) for s in design]).T


@pytest.mark.parametrize("phasing", range(6))
def test_walker_t_p_f(phasing):
    raan, anomaly = started(phasing=phasing)
    assert raan.tolist() == [60 * p for p in range(6) for _ in range(4)]
    assert anomaly.tolist() == [
        (360 * s * 6 / 24 + 360 * phasing * p / 24) % 360 for p in range(6) for s in range(4)
    ]


def test_a_star_spreads_its_nodes_over_half_a_turn():
    assert started(planes=3, per_plane=1, pattern="star")[0].tolist() == [0, 60, 120]


def test_every_pattern_is_listed_once():
    assert len(set(all_patterns((3,) * 4))) == 8
    assert all_patterns((3,)) == [Walker((3,), 0)]
    assert str(Walker((4,) * 6, 1)) == "Walker delta 24/6/1"


@pytest.mark.parametrize("seed", [0, 1, 5, 10])
def test_the_papers_random_starts(seed):
    raan, anomaly = started(seed, init="random")
    assert raan == pytest.approx(np.random.RandomState(seed).uniform(0, 360, 6).repeat(4), abs=TLE_DEG)
    assert anomaly == pytest.approx(np.random.RandomState(seed).uniform(0, 360, 24), abs=TLE_DEG)


@pytest.mark.parametrize("init", ["walker", "random"])
@pytest.mark.parametrize("bounds", [[10, 50], [0, 300], [20, 340]])
def test_planes_start_apart_and_clear_of_their_bounds(init, bounds):
    raan = start_values(Settings(constellation={"raan_deg": bounds, "init": init}).constellation, 0)[
        "raan_deg"
    ]
    assert bounds[0] < raan.min() < raan.max() < bounds[1]
    assert len(np.unique(raan)) == 6


def test_given_values_are_for_the_fleet_each_plane_or_each_satellite():
    start = {"raan_deg": [10, -20], "mean_anomaly_deg": [1, 2, 3, 364]}
    assert started(planes=2, per_plane=2, start=start).tolist() == [[10, 10, 340, 340], [1, 2, 3, 4]]
    assert started(planes=2, per_plane=2, start={"raan_deg": 7})[0].tolist() == [7] * 4


def test_fixing_an_element_overrides_its_start_with_a_warning(caplog):
    orbits = {"inclination_deg": 63.4, "start": {"inclination_deg": 60}}
    problem = design_problem(Settings(constellation=orbits))
    assert problem.space.values(np, problem.initial)["inclination_deg"] == pytest.approx(63.4)
    assert "constellation.start.inclination_deg" in caplog.text
