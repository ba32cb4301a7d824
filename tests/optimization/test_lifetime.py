"""Designs over the mission's life, measured by brute force on days that nothing in the run has seen."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from cli.command import QUICK_SCAN, TINY, result, run, succeed
from metrics import truth

from orbitune import ConstellationModule, Settings, evaluate, optimize
from orbitune.build import optimization_problem
from orbitune.evaluation.comparison import best_of, is_better
from orbitune.evaluation.validation import Validation
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.patterns import Repeats
from orbitune.problem import windows

EUROPE = Settings(
    constellation={"planes": 4, "per_plane": 3, "inclination_deg": [20, 100]},
    targets={"kind": "europe", "count": 32},
    trainer={"threads": 1},
    method={"effort": 0.04},
    steps=30,
    report=False,
)
STEP_S = 20.0


def brute_force_gap_min(found, count=4):
    """The mean longest gap on random days of the first year, by sampling the exported element sets."""
    sites = SimpleNamespace(**found.targets, height_km=np.zeros(32), min_elevation_deg=np.full(32, np.nan))
    position, up, _ = map(np.array, zip(*truth.places(sites, "wgs84"), strict=True))
    longest = []
    for day in np.random.default_rng(5).uniform(0, 364, count):
        seconds, served = 86400 * day + np.arange(0, 86400, STEP_S), False
        for satellite in found.satellites:
            sight = truth.earth_fixed_km(satellite, found.window_start, seconds) - position[:, None]
            served |= truth.angle_deg(sight, up[:, None]) <= 80
        longest.append([np.diff(np.flatnonzero(np.r_[True, row, True])).max() - 1 for row in served])
    return np.average(np.mean(longest, 0), weights=found.targets["weight"]) * STEP_S / 60


def test_the_default_search_lasts_where_one_for_a_day_does_not():
    lasting, fitted = optimize(EUROPE), optimize(EUROPE.replace({"window.lifetime_days": 0}))
    true_min, life = brute_force_gap_min(lasting), lasting.lifetime
    assert true_min == pytest.approx(life.verified.mean_max_revisit_min, rel=0.03)
    assert lasting.verified_loss <= lasting.best_walker_pattern.verified_loss
    assert brute_force_gap_min(fitted, 2) > 1.3 * true_min


def test_steps_validation_and_test_have_days_of_their_own_from_the_whole_life():
    settings = EUROPE.replace({"window.lifetime_days": 200})
    module = ConstellationModule(settings)
    trained = [module.batch(step).grid.minutes[0, 0] / 1440 for step in range(100)]
    validated = [window.starts_min[0] / 1440 for window in Validation(module.problem).windows]
    tested = [window.offset_days for window in evaluate(settings).lifetime.windows]
    assert len({*trained, *validated, *tested}) == len(trained) + len(validated) + len(tested)
    for each in (trained, validated, tested):
        assert (np.histogram(each, 4, (0, 199))[0] >= len(each) / 8).all()
        assert 0 <= min(each) <= max(each) <= 199
        assert np.ptp(np.diff(sorted(each))) > 1  # irregular


@pytest.mark.parametrize("count", [1, 2, 16, 256])
def test_days_fill_every_part_of_the_life_and_extend_each_other(count):
    points = windows.fractions(3, count)
    assert sorted((points * count).astype(int)) == list(range(count))
    assert (windows.fractions(3, 2 * count)[:count] == points).all()


def test_a_lead_within_the_noise_does_not_replace_the_holder():
    """Turning a low constellation about the pole changes each day's gaps, and not their mean."""
    problem = optimization_problem(EUROPE.replace({"method.effort": 1}))
    validation, turned = Validation(problem), np.tile(problem.initial, (4, 1))
    turned[:, problem.space.node.slots] += np.arange(1, 5)[:, None]
    holder = max(turned, key=lambda design: validation.evaluate(design).loss)
    assert not any(is_better(validation, design, holder) for design in turned)
    bunched = np.zeros_like(holder)
    assert is_better(validation, holder, bunched)


def test_the_symmetric_pattern_uses_the_eccentricity_that_walker_leaves():
    """An apogee stays over one hemisphere only at the critical inclination, where cos^2 i = 1/5."""
    fleet = {
        "planes": 3,
        "per_plane": 1,
        "perigee_km": [400, 800],
        "excess_km": [0, 6000],
        "inclination_deg": [20, 90],
    }
    problem = optimization_problem(EUROPE.replace({"constellation": fleet, "method.effort": 0.1}))
    walker, symmetric, _, validation = Baselines.of(problem)
    assert symmetric.name.startswith("Flower")
    assert symmetric.elements["inclination_deg"] == pytest.approx(np.degrees(np.arccos(0.2**0.5)), abs=1.5)
    assert symmetric.elements["arg_perigee_deg"] == pytest.approx(270, abs=45)
    assert validation.evaluate(symmetric.design).loss < 0.7 * validation.evaluate(walker.design).loss


def test_a_design_that_is_put_on_a_repeat_crosses_the_equator_at_one_place_all_year():
    fleet = {
        "planes": 1,
        "per_plane": 1,
        "altitude_km": [500, 1500],
        "inclination_deg": 50,
        "eccentricity": 0,
    }
    problem = optimization_problem(EUROPE.replace({"constellation": fleet}))
    repeats = Repeats(problem)
    assert repeats.ratios.tolist() == [13, 14]
    (satellite,) = problem.satellites(repeats.pinned(problem.initial[None], np.array([14.0]))[0])

    def crossings_deg(day):
        x, y, z = truth.earth_fixed_km(satellite, problem.start, 86400 * day + np.arange(86400.0)).T
        return np.degrees(np.arctan2(y, x))[1:][(z[:-1] < 0) & (z[1:] >= 0)]

    assert np.abs(crossings_deg(300)[:, None] - crossings_deg(0)).min(1).max() < 0.1  # 1 s of the track


def test_evaluate_gives_a_runs_lifetime_metrics_again(finished, here):
    succeed("evaluate", f"design={finished('search')}", "report=false", "hydra.run.dir=again")
    ran, again = result(finished("search")), result("again")
    assert again["lifetime"]["verified"] == pytest.approx(ran["lifetime"]["verified"])
    assert again["closest_approach"] == ran["closest_approach"]
    assert ran["lifetime"].keys() >= {"best_walker", "best_symmetric", "windows"}


def test_the_closest_approach_covers_the_test_days():
    """The lower satellite starts half an orbit from the other, and gains a degree and a half a day."""
    fleet = {"planes": 1, "per_plane": 2, "altitude_km": "start", "start": {"altitude_km": [700, 701.4]}}
    one_day, lasting = (
        evaluate(EUROPE.replace({"constellation": fleet, "window.lifetime_days": life})) for life in (0, 365)
    )
    assert one_day.closest_approach.distance_km > 14000
    assert lasting.closest_approach.distance_km < 2000


@pytest.mark.parametrize("method", [("method=gradient", "steps=4"), ("method=sa", "method.evaluations=4")])
def test_other_methods_take_a_lifetime_only_when_asked(method, here):
    for name, more in {"day": (), "life": ("window.lifetime_days=30", "window.test_days=4")}.items():
        succeed("optimize", *TINY, QUICK_SCAN, *method, *more, f"hydra.run.dir={name}")
    assert ("lifetime" in result("day"), result("life")["lifetime"]["days"]) == (False, 30)


@pytest.mark.parametrize("value", ["-1", "1e9", "nan", "true", "long"])
def test_an_absurd_lifetime_is_refused(value, here):
    ended = run("optimize", *TINY, f"window.lifetime_days={value}")
    assert ended.status == 2
    assert ended.err.startswith("Error: window.lifetime_days: ")


@pytest.mark.parametrize("lifetime_days", [1e-6, 0.1, 0.2])
def test_a_life_about_as_short_as_its_window_works(lifetime_days):
    found = optimize(
        EUROPE.replace(
            {"window": {"hours": 3, "lifetime_days": lifetime_days}, "steps": 4, "method.effort": 0.01}
        )
    )
    count = math.ceil(lifetime_days / (3 / 24))
    starts = [window.offset_days for window in found.lifetime.windows]
    assert starts == pytest.approx([n * lifetime_days / count for n in range(count)])


def test_rivals_that_only_noise_sets_apart_do_not_all_get_every_day():
    problem = optimization_problem(
        EUROPE.replace(
            {"constellation.planes": 1, "window": {"hours": 6, "test_days": 8}, "method.effort": 1}
        )
    )
    validation, turned = Validation(problem), np.tile(problem.initial, (8, 1))
    turned[:, problem.space.node.slots] += np.arange(8)[:, None]
    best_of(validation, list(turned), ignore_separation=True)
    days = sorted(map(len, validation.measurements().on_days.values()))
    assert days[3] == validation.first_look < days[-1]
