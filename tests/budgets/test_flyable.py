"""A design that is called met can be flown: its drag, its deployment and its disposal are all paid for."""

import math

import numpy as np
import pytest

from orbitune import InputError, Settings, evaluate, load_result, optimize

RADIUS_KM, MU = 6378.137, 398600.4418
KENYA = Settings(targets={"name": "Kenya", "count": 8}, window={"test_days": 2}, report=False)
CUBESATS = KENYA.replace(
    {
        "constellation": {"planes": 3, "per_plane": 1, "altitude_km": 500, "inclination_deg": 51.6},
        "launch": {"altitude_km": 500, "delta_v_m_s": 250},
        "spacecraft": {"mass_kg": 4, "area_m2": 0.06, "isp_s": 220},
    }
)
LONE = KENYA.replace({"constellation.planes": 1, "constellation.per_plane": 1})


def limits_of(result):
    return {limit.name: limit.is_met for limit in result.limits}


@pytest.fixture(scope="module")
def cubesats():
    return evaluate(CUBESATS.replace({"constellation.start.raan_deg": [0, 30, 60]}))


def test_a_launchs_budget_pays_for_the_drag_in_the_drift_orbit(cubesats):
    burns_m_s = np.array([move.delta_v_m_s for move in cubesats.moves])
    spent_m_s = burns_m_s + cubesats.budgets["drift_drag_m_s"]
    assert cubesats.budgets["drift_drag_m_s"].max() > 20
    assert 240 < spent_m_s.max() <= 250
    assert spent_m_s == pytest.approx(cubesats.budgets["deployment_delta_v_m_s"])


def test_the_propellant_has_one_value_wherever_it_is_shown(cubesats):
    assert cubesats.verified.propellant_kg == cubesats.budgets["propellant_kg"].max()
    assert cubesats.metrics.verified.propellant_kg == cubesats.verified.propellant_kg


def test_a_lifes_figures_are_for_the_days_on_station(cubesats):
    life = cubesats.lifetime
    assert life.first_day == pytest.approx(cubesats.verified.deployment_days)
    assert life.first_day > 30
    assert all(life.first_day <= window.offset_days <= 364 for window in life.windows)
    assert limits_of(cubesats) == {"deployment_days": True}


def test_a_budget_that_drag_would_use_up_is_a_broken_limit():
    result = evaluate(CUBESATS.replace({"launch.delta_v_m_s": 20, "window": {"lifetime_days": 0}}))
    assert limits_of(result) == {"deployment_delta_v_m_s": False, "propellant_kg": False}


@pytest.mark.parametrize("keys", [{}, {"require.deployment_days": 9000}])
def test_a_deployment_that_outlasts_the_life_is_a_broken_limit_and_gets_no_burns(keys):
    result = evaluate(KENYA.replace({"launch.altitude_km": 500} | keys))
    (limit,) = result.limits
    assert (limit.name, limit.limit, limit.is_met) == ("deployment_days", 365, False)
    assert result.lifetime.first_day == pytest.approx(limit.value)
    assert not result.moves


def test_a_late_launch_has_only_the_rest_of_the_life():
    launch = {"altitude_km": 540, "day": 364}
    result = evaluate(KENYA.replace({"constellation.planes": 1, "launch": launch}))
    assert 1 < result.verified.deployment_days < 30
    assert limits_of(result) == {"deployment_days": False}


def test_the_search_deploys_within_the_life_without_being_asked():
    keys = {"constellation": {"planes": 3, "per_plane": 1}, "launch.altitude_km": 450, "steps": 4}
    result = optimize(KENYA.replace(keys | {"window.lifetime_days": 120, "method.effort": 0.01}))
    assert result.verified.deployment_days <= 120
    assert not result.best_walker_pattern.meets_limits


def test_a_geostationary_satellite_goes_to_the_graveyard_and_never_reenters(tmp_path):
    keys = {"constellation.altitude_km": 35_786, "constellation.inclination_deg": 0, "report": True}
    keys |= {"spacecraft": {"mass_kg": 2000, "area_m2": 30}, "require.reentry_years": 25}
    result = evaluate(LONE.replace(keys | {"window.lifetime_days": 2}), tmp_path)
    rise_km = 235 + 1000 * 1.5 * 30 / 2000  # IADC-02-01, section 5.3.1
    speeds_m_s = [1e3 * math.sqrt(MU / (RADIUS_KM + 35_786 + km)) for km in (0, rise_km)]
    assert result.verified.disposal_delta_v_m_s == pytest.approx(speeds_m_s[0] - speeds_m_s[1], rel=1e-3)
    assert result.verified.reentry_years == math.inf
    assert not any("graveyard" in warning for warning in result.warnings)
    stored = load_result(tmp_path)
    assert (stored.verified.reentry_years, stored.limits[0].value) == (None, None)
    assert limits_of(stored) == {"reentry_years": False}


def test_a_spacecraft_cannot_be_all_propellant():
    low = LONE.replace(
        {"constellation.altitude_km": 130, "spacecraft": {"mass_kg": 100, "area_m2": 1, "isp_s": 220}}
    )
    assert limits_of(evaluate(low)) == {"propellant_kg": False}
    with pytest.raises(InputError, match="100 kg cannot carry 100 kg of propellant"):
        evaluate(low.replace({"require.propellant_kg": 100}))


def test_a_lone_satellite_has_no_closest_approach():
    (limit,) = evaluate(LONE.replace({"require.closest_approach_km": 50})).limits
    assert (limit.is_met, limit.value, limit.margin) == (True, None, None)


def test_a_limit_on_the_closest_approach_can_be_lowered_again():
    settings = KENYA.replace({"require.closest_approach_km": 50}).replace({"require.closest_approach_km": 20})
    assert evaluate(settings).separation.min_distance_km == 20


def test_no_limit_on_latency_is_met_by_data_that_never_comes_down():
    keys = {"downlink.sites": [["Svalbard", 78.23, 15.41]], "constellation.inclination_deg": 5}
    assert limits_of(evaluate(LONE.replace(keys | {"require.max_latency_min": 2000}))) == {
        "max_latency_min": False
    }


@pytest.mark.parametrize("run", [evaluate, optimize])
@pytest.mark.parametrize("starts_on_station", [False, True])
def test_the_closest_approach_counts_only_from_the_day_on_station(run, starts_on_station):
    """The slots are 2 km apart on day 0, and part by 1.5 n times that, which is 283 km a day."""
    late = {"altitude_km": 552, "launch": {"altitude_km": 540, "day": 10}}
    groups = {"early": {"altitude_km": 550}, "late": late}
    orbits = {"planes": 1, "per_plane": 1, "raan_deg": 0, "mean_anomaly_deg": 0, "groups": groups}
    window = {"hours": 2, "lifetime_days": 30, "test_days": 2, "starts_on_station": starts_on_station}
    settings = Settings(
        constellation=orbits, targets={"count": 4}, window=window, require={"closest_approach_km": 10}
    )
    if run is optimize:
        settings = settings.replace({"constellation.raan_deg": [0, 0.001], "steps": 0, "method.effort": 0.01})
    found = run(settings)
    day = (found.closest_approach.time - found.window_start).total_seconds() / 86_400
    (requirement,) = (limit for limit in found.limits if limit.name == "closest_approach_km")
    assert found.separation.is_kept == requirement.is_met == (not starts_on_station)
    assert day >= found.lifetime.first_day
    expected_km = 2 if starts_on_station else 2830
    assert found.closest_approach.distance_km == pytest.approx(expected_km, rel=0.05)
