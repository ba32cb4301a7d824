"""The search does not lose to a known pattern, to a narrower problem, or to itself with less effort."""

import numpy as np
import pytest
from optimization.test_separation import least_distance_km

from orbitune import Settings, evaluate, optimize
from orbitune.build import evaluation_problem, optimization_problem
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.scan import Scan
from orbitune.optimization.search import Search
from orbitune.problem.objective import reach_rad

KAZAKHSTAN = Settings(
    targets={"name": "Kazakhstan", "count": 24},
    constellation={"planes": 3, "per_plane": 1, "altitude_km": 620, "inclination_deg": [20, 100]},
    window={"test_days": 8},
    report=False,
)


def losses_by_step(result):
    return dict(zip(result.history["step"][:-1], result.history["loss"][:-1], strict=True))


def test_thailand_gets_the_best_known_custom_pattern():
    orbits = {"planes": 5, "per_plane": 4, "altitude_km": 600, "inclination_deg": 65}
    settings = Settings(
        targets={"name": "Thailand", "count": 256},
        constellation=orbits,
        penalties={"min_distance_km": 0},
        window={"test_days": 64},
        steps=0,
    )
    start = {
        "raan_deg": [39.39 * plane for plane in range(5)],
        "mean_anomaly_deg": [(26.9 * plane + 90 * slot) % 360 for plane in range(5) for slot in range(4)],
    }
    known = evaluate(settings.replace({"constellation.start": start}))
    assert optimize(settings).verified_loss <= 1.003 * known.verified_loss


def test_a_wider_problem_begins_with_the_search_of_the_narrower_one():
    settings = KAZAKHSTAN.replace({"method.effort": 0.04, "logger.every_steps": 1})
    narrow, wide = (
        optimize(settings),
        optimize(settings.replace({"constellation.share.inclination_deg": "plane"})),
    )
    first = list(losses_by_step(narrow).values())[:20]
    assert list(losses_by_step(wide).values())[:20] == pytest.approx(first, rel=1e-3)
    assert wide.verified_loss <= 1.003 * narrow.verified_loss
    tied = [stage.tie_shapes for stage in wide.recipe]
    assert tied == [True] * len(narrow.recipe) + [False] * 3


def test_more_effort_scans_again_and_begins_with_the_search_of_less(monkeypatch):
    scans, leaders = [], Scan.leaders
    monkeypatch.setattr(Scan, "leaders", lambda *given: scans.append(None) or leaders(*given))
    keys = {"constellation.planes": 1, "targets.count": 4, "window": {"hours": 6, "lifetime_days": 2}}
    searches, first_stages = [], []
    for effort in (1, 2):
        problem = optimization_problem(KAZAKHSTAN.replace(keys | {"method.effort": effort}))
        scans.clear()
        searches.append(Search(problem, Baselines.of(problem)))
        assert len(scans) == 1 + effort  # of Walker patterns, and of symmetric ones in each round
        stage, designs = searches[-1].stage_after(None, problem.initial[None])
        first_stages.append((stage, designs.tolist()))
    assert searches[1].recipe == 2 * searches[0].recipe
    assert first_stages[0] == first_stages[1]


def test_each_of_three_groups_is_parted_within_itself():
    """Each is Walker 8/2/0 with nothing else that it could be, and so has its planes meet at the equator."""
    groups = {
        name: {"altitude_km": height, "inclination_deg": tilt, "start": {"raan_deg": [0, 180]}}
        for name, height, tilt in (("low", 550, 60), ("middle", 650, 45), ("high", 750, 80))
    }
    orbits = {"planes": 2, "per_plane": 4, "phasing": 0, "raan_deg": "start", "groups": groups}
    settings = KAZAKHSTAN.replace(
        {"constellation": orbits, "steps": 1, "method": {"starts": ["given"], "effort": 0.01}}
    )
    settings = settings.replace(
        {
            "window": {"lifetime_days": 40, "test_days": 2, "hours": 6},
            "targets.count": 8,
            "sensor.min_elevation_deg": 0,
        }
    )
    days = np.arange(0, 40, 2.0)
    assert least_distance_km(evaluate(settings).satellites, days) < 10
    result = optimize(settings)
    assert result.separation.is_kept
    assert least_distance_km(result.satellites, days) >= 10


def test_a_sensors_reach_allows_for_its_range():
    """By the law of cosines, 700 km of range from 550 km up reach 3.73° over the ground."""
    keys = {
        "constellation": {"planes": 1, "per_plane": 1, "eccentricity": 0},
        "sensor": {"max_range_km": 700},
    }
    problem, design = evaluation_problem(KAZAKHSTAN.replace(keys))
    assert np.degrees(reach_rad(problem.objectives[0], design)) == pytest.approx(3.73, abs=0.01)
