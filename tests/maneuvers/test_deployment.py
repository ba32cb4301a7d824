"""A deployment's burns lead from the release to the stations, and a search keeps to its limits."""

import csv
from datetime import datetime

import numpy as np
import pytest
from maneuvers.integration import flown, misses, records, state_at

from orbitune import Settings, evaluate, load_result, optimize

PROMISE_DEG = 1.0
SMALL = {
    "targets": {"count": 32},
    "window": {"hours": 6, "lifetime_days": 60, "test_days": 2, "starts_on_station": True},
    "report": False,
}
LAUNCHES = {
    "three planes": (
        {"plane_sizes": [1, 1, 1], "altitude_km": 700, "inclination_deg": 45},
        {"raan_deg": [355, 359, 2], "mean_anomaly_deg": [10, 250, 100]},
        {"altitude_km": 500, "delta_v_m_s": 150, "day": 3},
    ),
    "one plane, lowered": (
        {"planes": 1, "per_plane": 3, "altitude_km": 500, "sun_synchronous": True},
        {},
        {"altitude_km": 540},
    ),
    "one satellite": (
        {"planes": 1, "per_plane": 1, "altitude_km": 600},
        {},
        {"altitude_km": 500, "delta_v_m_s": 90},
    ),
}


@pytest.mark.parametrize(("orbits", "start", "launch"), LAUNCHES.values(), ids=LAUNCHES)
def test_an_independent_flight_of_the_exported_burns_arrives_on_station(orbits, start, launch, tmp_path):
    evaluate(Settings(**SMALL, constellation=orbits | {"start": start}, launch=launch), tmp_path)
    result = load_result(tmp_path)
    (plan,) = result.deployments
    old, new = (records((tmp_path / name).read_text()) for name in ("release.tle", "design.tle"))
    with (tmp_path / "maneuvers.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (plan.release - result.window_start).days == launch.get("day", 0)
    days = (plan.arrival - plan.release).total_seconds() / 86_400
    assert days == pytest.approx(result.verified.deployment_days, abs=1e-3)
    assert np.ptp([state_at(each, plan.release) for each in old.values()], axis=0).max() == 0
    for n, number in enumerate(new):
        burns = [
            (datetime.fromisoformat(row["time_utc"]), float(row["delta_v_m_s"]), row["direction"])
            for row in rows
            if int(row["catalog_number"]) == number
        ]
        state = flown(old[number], plan.release, burns, plan.arrival)
        phase, node, size_km, _ = misses(state, state_at(new[number], plan.arrival))
        assert max(phase, node) < PROMISE_DEG
        assert size_km < 0.5
        spent = sum(size for _, size, _ in burns)
        assert spent <= launch.get("delta_v_m_s", np.inf)
        assert spent == pytest.approx(result.budgets["deployment_delta_v_m_s"][n])
        assert spent < 1.01 * result.verified.deployment_delta_v_m_s


def test_the_service_builds_up_from_one_satellites_to_the_fleets():
    orbits, launch = {"planes": 1, "per_plane": 6}, {"altitude_km": 550, "delta_v_m_s": 4}
    result = evaluate(Settings(**SMALL | {"targets": {"count": 200}}, constellation=orbits, launch=launch))
    first, *_, last = (each.verified.coverage_pct for each in result.build_up)
    assert last == pytest.approx(result.verified.coverage_pct, rel=0.1)
    assert last / first == pytest.approx(6, rel=0.15)


def test_an_eccentric_station_gets_its_days_and_is_told_why_it_has_no_burns():
    orbits = {"planes": 2, "per_plane": 1, "perigee_km": 500, "excess_km": 4000}
    result = evaluate(Settings(**SMALL, constellation=orbits, launch={"altitude_km": 500}))
    assert not result.moves
    assert any("No burns are listed" in each and "eccentricity" in each for each in result.warnings)
    assert result.verified.deployment_days == pytest.approx(
        180 / (3.83 - 1.72), rel=0.1
    )  # their nodes' rates


@pytest.mark.parametrize(("budget_m_s", "is_enough"), [(133.25, False), (133.35, True)])
def test_a_budget_that_is_too_small_to_aim_the_burns_is_a_broken_limit(budget_m_s, is_enough):
    """About a sphere the transfer takes 133.25 m/s. On a polar orbit, J2 adds a little to that."""
    orbits = {"planes": 1, "per_plane": 2, "altitude_km": 800, "inclination_deg": 98}
    launch = {"altitude_km": 550, "delta_v_m_s": budget_m_s}
    result = evaluate(Settings(**SMALL, constellation=orbits, launch=launch))
    assert bool(result.moves) == is_enough
    broken = [(limit.name, limit.limit, limit.value) for limit in result.limits if not limit.is_met]
    need_m_s = result.verified.deployment_delta_v_m_s
    assert 133.25 < need_m_s < 133.35
    assert broken == ([] if is_enough else [("deployment_delta_v_m_s", budget_m_s, need_m_s)])


def test_a_release_that_no_tle_can_date_is_told_as_that():
    keys = SMALL | {"window": {"start": "2056-12-01", "hours": 1, "lifetime_days": 0}}
    launch = {"altitude_km": 500, "day": 60}
    result = evaluate(Settings(**keys, constellation={"planes": 1, "per_plane": 1}, launch=launch))
    assert any("No burns are listed" in each and "after 2056" in each for each in result.warnings)


def test_six_from_one_launch_meet_their_days_and_do_no_worse_than_a_pattern_that_does():
    settings = Settings(
        **SMALL | {"targets": {"name": "Turkey", "count": 24}},
        constellation={"planes": 6, "per_plane": 1, "altitude_km": 800, "inclination_deg": 72},
        launch={"altitude_km": 516},
        require={"deployment_days": 200},
        steps=12,
        method={"effort": 0.01},
    ).replace({"window.hours": 24, "window.test_days": 16})
    result = optimize(settings)
    nodes_deg = np.sort(result.elements["raan_deg"])
    spread_deg = 360 - np.diff(nodes_deg, append=nodes_deg[0] + 360).max()
    assert 0.8 * 200 < spread_deg / 0.309 <= 200  # J2 parts the nodes of these orbits by 0.309° a day
    assert result.limits[0].is_met
    assert result.best_symmetric_pattern.meets_limits
    assert result.verified_loss <= result.best_symmetric_pattern.verified_loss


def test_limits_on_the_days_and_on_reentry_bound_the_spread_and_the_height():
    settings = Settings(
        **SMALL | {"targets": {"name": "Turkey", "count": 24}},
        constellation={"planes": 3, "per_plane": 1, "altitude_km": [510, 900], "inclination_deg": 45},
        launch={"altitude_km": 500, "delta_v_m_s": 100},
        spacecraft={"mass_kg": 100, "area_m2": 1},
        require={"deployment_days": 60, "reentry_years": 5},
        steps=12,
        method={"effort": 0.01},
    ).replace({"window.hours": 24})
    result = optimize(settings)
    assert [each.is_met for each in result.limits] == [True, True]
    assert result.verified.deployment_days > 45
    assert result.verified.reentry_years > 3
    assert result.verified_loss <= result.best_symmetric_pattern.verified_loss * 1.01
