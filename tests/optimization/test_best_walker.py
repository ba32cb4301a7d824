"""The best Walker pattern, against verifying every pattern in turn."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from metrics.scenes import verified_loss

from orbitune import Settings
from orbitune.build import evaluation_problem, optimization_problem
from orbitune.optimization.baselines import Baselines

BRAZIL = {
    "targets": {"kind": "region", "name": "Brazil", "count": 64},
    "window": {"hours": 12, "lifetime_days": 0},
}


def least_loss(planes, inclinations_deg, **fleet):
    tries = itertools.product(("delta", "star"), range(planes), inclinations_deg)
    fleets = (
        fleet | {"planes": planes, "pattern": p, "phasing": f, "inclination_deg": i} for p, f, i in tries
    )
    return min(verified_loss(*evaluation_problem(Settings(constellation=each, **BRAZIL))) for each in fleets)


def best_of(settings):
    baselines = Baselines.of(optimization_problem(settings.replace({"method.effort": 0.1})))
    measured = baselines.validation.evaluate(baselines.walker.design)
    return SimpleNamespace(**baselines.walker._asdict(), loss=measured.loss, verified=measured.verified())


def baseline(**constellation):
    return best_of(Settings(constellation=constellation, **BRAZIL))


def test_with_fixed_orbits_it_is_the_best_of_all_patterns():
    assert baseline(planes=4, per_plane=2).loss == pytest.approx(least_loss(4, [60], per_plane=2), abs=1e-9)


def test_every_pattern_is_tried_however_short_the_scan_is():
    """There are 30 of them, and the least effort draws only a dozen candidates."""
    fleet = {"planes": 15, "per_plane": 1}
    settings = Settings(
        constellation=fleet, method={"effort": 0.01}, penalties={"min_distance_km": 0}, **BRAZIL
    )
    walker, _, _, validation = Baselines.of(optimization_problem(settings))
    assert validation.evaluate(walker.design).loss == pytest.approx(
        least_loss(15, [60], per_plane=1), abs=1e-9
    )


def test_with_a_free_inclination_it_is_as_good_as_a_scan():
    found = baseline(planes=3, per_plane=2, inclination_deg=[0, 90])
    assert found.loss <= least_loss(3, np.arange(0.0, 91, 10).tolist(), per_plane=2)
    assert 0 <= found.elements["inclination_deg"] <= 90


def test_it_does_not_settle_on_an_inclination_that_barely_reaches_the_furthest_targets():
    """Below 40.3 degrees the north of Japan waits for days, which the scan's windows of one day hide."""

    def loss(inclination_deg):
        fleet = {"planes": 5, "per_plane": 1, "inclination_deg": inclination_deg}
        settings = Settings(constellation=fleet, targets={"name": "Japan"}, sensor={"max_off_nadir_deg": 45})
        walker, _, _, validation = Baselines.of(optimization_problem(settings))
        return validation.evaluate(walker.design, 32).loss

    assert loss([30, 100]) < 1.01 * loss(40.3)


def test_a_free_altitude_goes_to_the_top_where_footprints_are_widest():
    found = baseline(planes=2, per_plane=3, inclination_deg=20, altitude_km=[500, 1500])
    assert found.elements["altitude_km"] > 1400


def test_it_says_when_the_bounds_leave_no_room_for_a_pattern():
    assert not baseline(planes=3, per_plane=2).squeezed
    assert baseline(planes=3, per_plane=2, raan_deg=[0, 30]).squeezed


def test_in_a_short_window_the_pattern_is_turned_to_the_targets():
    """Unturned, its one plane passes a quarter of the world away from Sri Lanka."""
    site = {"kind": "points", "sites": [["Colombo", 6.9, 79.9]]}
    fleet = {"planes": 1, "per_plane": 2, "inclination_deg": 90}
    window = {"hours": 1, "start": "2024-01-01T06:00", "lifetime_days": 0}
    found = best_of(Settings(constellation=fleet, targets=site, window=window))
    assert found.verified.unseen_targets == 0
