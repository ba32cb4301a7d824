"""The scheduler and the orbit fit with which `scripts/benchmarks/astroreason.py` writes its solutions."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec


@pytest.fixture(autouse=True)
def _benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts" / "benchmarks")


def middles_s(*passes):
    """Schedule one satellite for 2,000 s. A pass is a target, its angle in degrees, and its looks."""
    looks = import_module("looks")
    offered = []
    for target, angle_deg, middles in passes:
        direction = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg)), 0
        offered.append(looks.Pass(0, target, 30, np.array(middles), np.tile(direction, (len(middles), 1))))
    chosen = looks.schedule(offered, gaps_s=[1100, 1100], window_s=2000, agility=looks.Agility(1, 0.5, 10))
    return sorted((look.target, look.start_s + 15) for look in chosen)


def test_two_looks_leave_time_for_the_slew_between_them():
    """20° take 2 s to speed up, 18 s of coasting, 2 s to stop and 10 s to settle. With a look: 62 s."""
    first = 0, 0, [1000, 1010]
    assert middles_s(first, (1, 20, [1050, 1063])) == [(0, 1000), (1, 1063)]
    assert len(middles_s(first, (1, 20, [1050, 1061]))) == 1


def test_a_target_with_other_passes_gives_way_to_one_without():
    chosen = middles_s((0, 0, [1000]), (1, 20, [500]), (1, 20, [1020]), (1, 20, [1590, 1610]))
    assert chosen == [(0, 1000), (1, 500), (1, 1590)]


def test_a_fitted_state_follows_sgp4_under_j2_alone():
    j2_orbits, record = import_module("j2_orbits"), Satrec()
    record.sgp4init(WGS72, "i", 1, 27592.5, 0, 0, 0, 0.001, 0, np.radians(50), 1, 0.0616, 2)  # 850 km high
    seconds = np.arange(0, 43200, 300.0)
    days = np.full(len(seconds), record.jdsatepoch), record.jdsatepochF + seconds / 86400
    _, sgp4_km, sgp4_km_s = record.sgp4_array(*days)
    guess = np.hstack([sgp4_km[0], 1.0001 * sgp4_km_s[0]])[None]

    def error_km(states):
        return np.linalg.norm(j2_orbits.flown_km(states, seconds) - sgp4_km, axis=-1).max()

    assert error_km(guess) > 50
    assert error_km(j2_orbits.fitted_states(guess, seconds, sgp4_km[None])) < 0.5  # what J3 and J4 leave
