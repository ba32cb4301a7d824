"""Satellites keep their distance on every day of the life, as brute force with `sgp4` finds it."""

import numpy as np
import pytest
from metrics.scenes import START, orbit, tle_file

from orbitune import Settings, evaluate, optimize, reconfigure
from orbitune.build import evaluation_problem, optimization_problem
from orbitune.evaluation.validation import Validation
from orbitune.metrics.separation import check_clearance
from orbitune.optimization.constraints import separate_satellites

JAPAN = Settings(
    constellation={"planes": 4, "per_plane": 3},
    targets={"name": "Japan", "count": 16},
    window={"test_days": 8, "lifetime_days": 120},
    method={"effort": 0.02},
    steps=1,
    report=False,
)
STEP_DAYS = 10 / 86400


def least_distance_km(satellites, days, orbit_days=0.07):
    """Over an orbit of each day, with straight motion between samples 10 s apart."""
    records, least = [each.satrec() for each in satellites], np.inf
    one, other = np.triu_indices(len(records), 1)
    for day in days:
        later = records[0].jdsatepochF + day + np.arange(0, orbit_days, STEP_DAYS)
        places = np.array(
            [r.sgp4_array(np.full(len(later), records[0].jdsatepoch), later)[1] for r in records]
        )
        apart = places[one] - places[other]
        now, motion = apart[:, :-1], np.diff(apart, axis=1)
        share = (-(now * motion).sum(-1) / (motion**2).sum(-1)).clip(0, 1)
        least = min(least, np.linalg.norm(now + share[..., None] * motion, axis=-1).min())
    return least


def test_by_default_a_pattern_that_collides_is_shifted_at_almost_no_cost():
    year = JAPAN.replace({"window.lifetime_days": 365})
    kept, free = optimize(year), optimize(year.replace({"penalties.min_distance_km": 0}))
    days = np.arange(0, 365, 2.0)
    assert least_distance_km(free.satellites, days) < 5 < 10 <= least_distance_km(kept.satellites, days)
    assert (kept.separation.is_kept, free.separation) == (True, None)
    assert "for separation" in kept.best_walker_pattern.name
    assert kept.verified_loss == pytest.approx(free.verified_loss, rel=0.005)


def test_a_heavy_penalty_cannot_outweigh_the_distance():
    heavy = {"dropoff_altitude_km": 500, "dropoff_inclination_deg": 60, "delta_v_weight": 1e7}
    keys = {"penalties": heavy | {"min_distance_km": 4500}, "window.lifetime_days": 0, "window.hours": 3}
    ring = {"planes": 1, "per_plane": 12, "altitude_km": [500, 3000], "eccentricity": 0}
    found = optimize(JAPAN.replace(keys | {"constellation": ring, "steps": 40}))
    assert found.closest_approach.distance_km >= 4500
    assert found.elements["altitude_km"].min() > 4500 / (2 * np.sin(np.pi / 12)) - 6378.2  # from the chord


@pytest.mark.parametrize("eccentricity", [0.001, 0.003])
def test_clearance_agrees_with_every_day_of_the_life(eccentricity):
    """Two planes meet at the equator. Their distance there swings as the perigees turn."""
    verdicts = set()
    for lead_deg in (-3, -0.7, -0.25, 0.0, 0.25, 0.55, 0.7):
        orbits = {"planes": 2, "per_plane": 1, "eccentricity": eccentricity, "inclination_deg": 40}
        start = {"raan_deg": [0, 180], "mean_anomaly_deg": [-50, 130 + lead_deg]}
        problem, design = evaluation_problem(
            JAPAN.replace({"constellation": orbits | {"start": start}, "window.lifetime_days": 120})
        )
        true_km, found = (
            least_distance_km(design, np.arange(0, 120, 0.5)),
            check_clearance(problem, design, 10.0),
        )
        assert found.is_clear == (true_km > 10.2)
        verdicts.add(found.is_clear)
    assert verdicts == {True, False}


def test_beside_a_fleet_at_the_same_height_it_says_so_and_gives_the_best_design(tmp_path):
    fleet = tle_file(tmp_path / "fleet.tle", [orbit(550, 550, 98, 40 * n, 0, 70 * n) for n in range(9)])
    beside = JAPAN.replace(
        {"fleet.file": [str(each) for each in np.ravel(fleet)], "window.start": str(START)}
        | {"window.hours": 6, "window.lifetime_days": 365, "constellation.planes": 2}
    )
    found = optimize(beside)
    assert not found.separation.is_kept
    assert any("10 km" in warning for warning in found.warnings)
    free = optimize(beside.replace({"penalties.min_distance_km": 0}))
    assert found.verified_loss == free.verified_loss

    lower = optimize(beside.replace({"constellation.altitude_km": [450, 550]}))
    assert lower.separation.is_kept
    assert 460 < lower.elements["altitude_km"].max() < 530


def test_the_papers_methods_and_evaluate_keep_no_distance_unless_asked():
    assert optimize(JAPAN.replace({"method.name": "gradient"})).separation is None
    assert evaluate(JAPAN).separation is None


def test_a_plan_parts_satellites_that_would_collide(tmp_path):
    evaluate(JAPAN.replace({"constellation.phasing": 3}), tmp_path)
    found = reconfigure(JAPAN.replace({"design": str(tmp_path), "maneuver.delta_v_m_s": 2, "steps": 6}))
    assert least_distance_km(found.satellites, np.arange(0, 120, 2.0)) >= 10


def test_groups_are_parted_by_the_change_of_height_that_keeps_a_limit():
    """The upper group comes down just within the limit, so it must not be the one that rises."""
    groups = {
        "upper": {"altitude_km": [520, 580], "inclination_deg": 97.6},
        "lower": {"altitude_km": [490, 570], "inclination_deg": 45},
    }
    settings = Settings(
        constellation={"planes": 1, "per_plane": 4, "groups": groups},
        spacecraft={"mass_kg": 100, "area_m2": 1},
        targets={"count": 32},
        require={"reentry_years": 5},
    )
    validation = Validation(problem := optimization_problem(settings))
    assert not validation.is_separated(problem.initial)
    assert not validation.shortfall(problem.initial)
    design = separate_satellites(validation, problem.initial)
    assert validation.is_separated(design)
    assert not validation.shortfall(design)
