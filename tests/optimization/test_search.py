"""What `method=search` promises, on problems small enough to run whole."""

import numpy as np
import pytest

from orbitune import InputError, Settings, evaluate, load_result, optimize
from orbitune.build import optimization_problem
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.recipes import RECIPES, footprints, make_stage, planned_stages
from orbitune.optimization.schedule import BatchSampler
from orbitune.optimization.search import Moves, Search
from orbitune.settings.running import RECIPE_NAMES

SMALL = {
    "targets": {"count": 32, "latitude_deg": [-40, 40]},
    "window": {"hours": 6, "test_days": 8},
    "trainer": {"threads": 1},
    "report": False,
}
FLEETS = {
    "circular": {"inclination_deg": [30, 100], "altitude_km": [500, 900]},
    "eccentric": {"perigee_km": [400, 800], "max_apogee_km": 5000, "inclination_deg": [20, 90]},
    "sun-synchronous": {"sun_synchronous": True, "altitude_km": [500, 700], "node_local_time_h": [9, 15]},
    "geosynchronous": {"altitude_km": 35786, "inclination_deg": [0, 60]},
}


def settings(**changes):
    method = {"effort": 0.02} | changes.pop("method", {})
    return Settings(**SMALL | changes, method=method)


@pytest.mark.parametrize("fleet", ["circular", "eccentric"])
def test_on_scattered_sites_descent_beats_both_patterns(fleet):
    sites = [["Lima", -12, -77], ["Oslo", 60, 11], ["Perth", -32, 116], ["Pune", 19, 74], ["Reno", 40, -120]]
    keys = {"targets": {"kind": "points", "sites": sites}, "window": {"hours": 6, "lifetime_days": 0}}
    result = optimize(settings(constellation={"planes": 3, "per_plane": 1} | FLEETS[fleet], steps=60, **keys))
    assert result.verified_loss < result.best_symmetric_pattern.verified_loss
    assert result.best_symmetric_pattern.verified_loss <= result.best_walker_pattern.verified_loss
    assert not result.best_symmetric_pattern.wins


@pytest.mark.parametrize("fleet", ["sun-synchronous", "geosynchronous"])
def test_a_search_over_a_life_improves_on_its_start_and_keeps_its_bounds(fleet):
    keys = {"targets": {"name": "Norway", "count": 8}, "window": {"hours": 12, "lifetime_days": 4}}
    chosen = settings(constellation={"planes": 2, "per_plane": 1} | FLEETS[fleet], steps=8, **keys)
    result, start_loss = optimize(chosen), evaluate(chosen).verified_loss
    assert result.verified_loss < start_loss - 0.02 * abs(start_loss)
    for name, bounds in FLEETS[fleet].items():
        if isinstance(bounds, list):
            assert bounds[0] <= result.elements[name].min() <= result.elements[name].max() <= bounds[1]


def test_where_nothing_clearly_beats_the_pattern_it_is_the_design():
    """In one plane, even spacing is the best, and a descent can come no nearer to it than its noise."""
    result = optimize(settings(constellation={"planes": 1, "per_plane": 4}, steps=20))
    assert result.best_walker_pattern.wins
    assert np.diff(result.elements["mean_anomaly_deg"]) == pytest.approx(90, abs=1e-3)


def test_from_random_starts_one_plane_ends_evenly_spaced():
    """Over the equator, six equatorial satellites have the least gap when 60 degrees apart."""
    ring = {"planes": 1, "per_plane": 6, "inclination_deg": 0, "raan_deg": 0}
    equator = {"count": 64, "latitude_deg": [-2, 2]}
    result = optimize(
        settings(constellation=ring, targets=equator, method={"starts": "random", "effort": 0.1}, steps=120)
    )
    anomalies = np.sort(result.elements["mean_anomaly_deg"])
    assert np.diff(anomalies) == pytest.approx(60, abs=2)


@pytest.mark.parametrize("delta_v_weight", [0, 0.001])
def test_a_target_that_no_start_sees_is_found(delta_v_weight):
    burns = {"dropoff_altitude_km": 500, "dropoff_inclination_deg": 5, "delta_v_weight": delta_v_weight}
    one = {"planes": 1, "per_plane": 1, "inclination_deg": [0, 90], "start": {"inclination_deg": 5}}
    site = {"kind": "points", "sites": [["Tromsø", 69.65, 18.96]]}
    blind = {
        "sensor": {"max_off_nadir_deg": 10},
        "window": {"hours": 2, "lifetime_days": 0},
        "method": {"starts": "given"},
    }
    result = optimize(settings(constellation=one, targets=site, steps=60, penalties=burns, **blind))
    assert result.initial.verified.unseen_targets == 1
    assert result.metrics.verified.unseen_targets == 0


@pytest.mark.parametrize("fleet", FLEETS)
def test_hops_move_a_design_and_keep_it_finite(fleet):
    space = optimization_problem(settings(constellation={"planes": 3, "per_plane": 2} | FLEETS[fleet])).space
    moves = Moves(space, np.random.default_rng(0))
    for kind in range(len(moves.kinds())):
        design = space.from_unit(moves.random.uniform(0.1, 0.9, space.size))
        hopped = np.array([moves.nearby(design, kind) for _ in range(20)])
        assert np.isfinite(hopped).all()
        assert np.abs(hopped - design).max() > 0.01


@pytest.mark.parametrize("steps", [0, 1, 7, 500, 5000])
def test_steps_fixes_the_total(steps):
    assert sum(stage.steps for stage in planned_stages(optimization_problem(settings(steps=steps)))) == steps


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"window.lifetime_days": 0}, "thorough"),
        ({"objective.pdop_weight": 1}, "thorough"),
        ({}, "lifetime"),
        ({"method.recipe": "auto", "objective.over_targets": "max"}, "worst_case"),
        ({"constellation": {"planes": 25, "per_plane": 20}}, "large_fleet"),
        ({"method.recipe": "worst_case"}, "worst_case"),
    ],
)
def test_the_recipe_suits_the_problem_unless_one_is_named(keys, name):
    stages = planned_stages(optimization_problem(settings(method={"effort": 1}).replace(keys)))
    assert [(stage.kind, stage.steps) for stage in stages] == [
        (stage.kind, stage.steps) for stage in RECIPES[name]
    ]
    assert tuple(RECIPES) == RECIPE_NAMES


def test_a_run_records_its_stages_and_they_repeat_it_as_a_recipe(tmp_path):
    chosen = settings(
        constellation={"planes": 2, "per_plane": 2},
        method={"starts": "random"},
        steps=9,
        window={"hours": 6, "lifetime_days": 0},
    )
    result = optimize(chosen, tmp_path)
    stages = [stage.model_dump() for stage in load_result(tmp_path).recipe]
    assert sum(stage["steps"] for stage in stages) == 9
    written = chosen.replace({"steps": None, "method.recipe": stages})
    assert optimize(written).satellites == result.satellites

    stages[0] |= {"steps": 2, "designs": 5}
    other = optimize(written.replace({"method.recipe": stages[:1]}))
    assert (other.gradient_steps, other.evaluations) == (2, 10)


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ("quick", r"method\.recipe: must be auto, thorough"),
        ([], r"method\.recipe: must begin with"),
        ([RECIPES["thorough"][-1].model_dump()], r"method\.recipe: must begin with"),
        ([RECIPES["thorough"][0].model_dump() | {"learning_rate": [0.1, 0]}], r"recipe\.0\.learning_rate"),
    ],
)
def test_a_wrong_recipe_is_refused(recipe, message):
    with pytest.raises(InputError, match=message):
        settings(method={"recipe": recipe})


def test_more_effort_is_more_work():
    plans = (planned_stages(optimization_problem(settings(method={"effort": e}))) for e in (0.1, 0.5, 1, 4))
    assert (np.diff([sum(stage.steps * stage.designs for stage in each) for each in plans]) > 0).all()


def test_the_time_scale_is_that_of_an_overhead_pass():
    """Wertz's longest time in view, which is the period times the footprint's share of a turn."""
    mask, radius_km = np.radians(25), 6378.137 + 550
    half_angle = np.pi / 2 - mask - np.arcsin(6378.137 / radius_km * np.cos(mask))
    period_min = 2 * np.pi * np.sqrt(radius_km**3 / 398600.4) / 60
    polar = settings(constellation={"inclination_deg": 90}, sensor={"min_elevation_deg": 25})
    problem = optimization_problem(polar)
    (footprint,) = footprints(problem, problem.initial[None])
    assert footprint.pass_min == pytest.approx(period_min * half_angle / np.pi, rel=0.01)


def test_a_step_of_a_shell_draws_about_as_many_targets_as_it_has_satellites():
    """With far fewer, most satellites get no gradient in a step, and the holes between them stay open."""
    shell = Settings(constellation={"planes": 72, "per_plane": 22})
    assert all(stage.targets > 1584 / 2 for stage in planned_stages(optimization_problem(shell)))


def test_a_search_that_is_cut_short_keeps_its_best_verified_design():
    problem = optimization_problem(settings(constellation={"planes": 2, "per_plane": 2}))
    baselines = Baselines.of(problem)
    search = Search(problem, baselines)
    _, designs = search.stage_after(None, problem.initial[None])
    kept, pattern = map(
        baselines.validation.evaluate, (search.best_so_far(designs[::-1]), baselines.symmetric.design)
    )
    assert kept.loss <= pattern.loss


def test_a_large_fleets_steps_look_at_parts_that_cover_the_window():
    problem = optimization_problem(
        Settings(constellation={"planes": 40, "per_plane": 40}, window={"lifetime_days": 0})
    )
    prints = footprints(problem, problem.initial[None])
    stage = make_stage(problem, planned_stages(problem)[-1], prints, [3.0], 3.0, None)
    draws = BatchSampler(problem, stage)
    parts = np.unique([draws.at(step).grid.minutes[0, [0, -1]] for step in range(200)], axis=0)
    assert np.ptp(parts, axis=1).max() < 200
    assert (parts[0, 0], parts[-1, 1]) == pytest.approx((0, 1440))
    assert (parts[1:, 0] <= parts[:-1, 1] + 1e-9).all()


def test_a_draw_of_targets_for_a_worst_case_keeps_their_weights():
    """On the paper's grid a weight is the cosine of the latitude."""
    objective = optimization_problem(Settings(objective={"over_targets": "max"})).objectives[0]
    some = objective.thinned(1024)
    assert some.weight @ np.abs(some.sites.lat_deg) == pytest.approx(
        objective.weight @ np.abs(objective.sites.lat_deg), abs=1
    )


def test_a_shared_excess_stays_shared_under_a_cap():
    fleet = {"perigee_km": [400, 800], "max_apogee_km": 5000, "share": {"excess_km": "fleet"}}
    space = optimization_problem(settings(constellation=fleet)).space
    values = space.values(np, np.random.default_rng(0).normal(0, 5, (50, space.size)))
    assert np.ptp(values["excess_km"], axis=1).max() == 0
    assert (values["perigee_km"] + values["excess_km"]).max() <= 5000 + 1e-9
