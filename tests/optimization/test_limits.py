"""`require`: a design that meets every limit beats any that does not, in every command."""

import re
from pathlib import Path

import pytest
from cli.command import result, run, succeed

import orbitune
from orbitune import InputError, Metric, Settings, Term, evaluate, optimize

TESTS = Path(__file__).parents[1]
DROPOFF = {"dropoff_altitude_km": 500}
# A higher orbit serves better in every way, so only a limit keeps this design from the upper bound.
CLIMBING = Settings(
    constellation={"planes": 2, "per_plane": 2, "altitude_km": [500, 2000]},
    targets={"count": 24},
    window={"hours": 8, "lifetime_days": 10},
    penalties=DROPOFF,
    method={"effort": 0.03},
    report=False,
    trainer={"threads": 1},
)


def hohmann_km_s(altitude_km):
    mu, low, high = 398600.5, 6878.137, 6378.137 + altitude_km
    burns = (
        (mu / low) ** 0.5 * ((2 * high / (low + high)) ** 0.5 - 1),
        (mu / high) ** 0.5 * (1 - (2 * low / (low + high)) ** 0.5),
    )
    return sum(burns)


def test_the_design_and_its_baselines_end_just_within_a_limit():
    found = optimize(CLIMBING.replace({"require.mean_delta_v_km_s": hohmann_km_s(1200)}))
    (limit,) = found.limits
    assert 1160 < found.elements["altitude_km"].mean() <= 1201
    assert (limit.is_met, limit.value) == (True, found.verified.mean_delta_v_km_s)
    assert limit.margin == pytest.approx(limit.limit - limit.value)
    for pattern in (found.lifetime.best_walker, found.lifetime.best_symmetric):
        assert 0.9 * limit.limit < pattern.mean_delta_v_km_s <= limit.limit


@pytest.mark.parametrize("starts", [["random"], ["walker"]])
def test_the_cheapest_orbit_that_gives_a_coverage_has_room_for_the_noise(starts):
    fixed = evaluate(CLIMBING.replace({"constellation.altitude_km": 1200})).verified.coverage_pct
    changes = {"require.coverage_pct": fixed, "penalties.delta_v_weight": 1000, "method.starts": starts}
    found = optimize(CLIMBING.replace(changes))
    assert fixed <= found.verified.coverage_pct < 1.08 * fixed
    assert not [each for each in found.warnings if "requirement" in each]


@pytest.mark.parametrize("method", [{"name": "gradient"}, {"name": "ga", "evaluations": 150}])
def test_the_papers_methods_feel_a_limit(method):
    changes = {
        "method": method | {"effort": 0.01},
        "steps": 200,
        "window.lifetime_days": 0,
        "descent.learning_rate": 0.03,
    }
    found = optimize(CLIMBING.replace(changes | {"require.mean_delta_v_km_s": hohmann_km_s(900)}))
    assert found.limits[0].is_met
    assert found.elements["altitude_km"].mean() > 750


@pytest.mark.usefixtures("undrawn")
def test_a_limit_that_cannot_be_met_gives_the_nearest_design_and_says_by_how_much(here):
    shown = succeed(
        *(
            "optimize",
            "constellation.planes=2",
            "constellation.per_plane=2",
            "targets.count=16",
            "steps=8",
            "method.effort=0.01",
        ),
        *("constellation.altitude_km=[500,2000]", "window.lifetime_days=0", "hydra.run.dir=run"),
        *("require.p95_response_min=5", "require.coverage_pct=1"),
    )
    coverage, wait = result("run")["limits"]
    assert (coverage["is_met"], wait["is_met"]) == (True, False)
    failure = f"(requirement at most 5 min, margin −{-wait['margin']:.1f} min). Not met."
    assert failure in shown.said[0]
    assert re.search(r"^Coverage: .* \(requirement at least 1 %, margin .*\)\. Met\.$", shown.out, re.M)
    assert failure in " ".join((here / "run" / "report.html").read_text("utf-8").split())
    assert orbitune.load_result("run").elements["altitude_km"].min() > 1900


class Height(Term):
    """It has no gradient, and declares nothing."""

    def measure(self, orbits):
        return {"height_km": orbits.elements.semi_major_km.mean(-1) - 6378.137}


class Lowness(Term):
    metrics = (Metric("lowness_km", unit="km", sense="higher"), Metric("side_km", sense="neither"))
    weight, stands_for = 0.0, "lowness_km"

    def relaxed(self, orbits):
        return orbits.elements.semi_major_km.mean(-1) / 1000

    def measure(self, orbits):
        return {"lowness_km": 8378.137 - 1000 * self.relaxed(orbits)}


@pytest.mark.parametrize(("term", "limit"), [(Height, {"height_km": 1100}), (Lowness, {"lowness_km": 900})])
def test_a_users_own_metric_can_be_limited(term, limit):
    found = optimize(CLIMBING.replace({"require": limit, "steps": 12}), terms={"own": term()})
    assert found.limits[0].is_met
    assert 1000 < found.elements["altitude_km"].mean() <= 1100.1


def test_a_metric_with_no_sense_or_that_no_term_measures_is_refused():
    for term, name, words in (
        (Lowness(), "side_km", "cannot be required"),
        (Height(), "weight_kg", "no such"),
    ):
        with pytest.raises(InputError, match=f"require.{name}: .*{words}"):
            optimize(CLIMBING.replace({f"require.{name}": 1}), terms={"own": term})


def test_a_limit_on_an_extra_objective_and_on_the_closest_approach():
    north = {"targets": {"kind": "points", "sites": [["Pole", 89, 0]]}}
    require = {"north": {"coverage_pct": 99}, "closest_approach_km": 40}
    found = evaluate(CLIMBING.replace({"extra_objectives": {"north": north}, "require": require}))
    assert {each.name: each.value for each in found.limits} == {
        "north.coverage_pct": found.extra_objectives["north"].verified.coverage_pct,
        "closest_approach_km": found.closest_approach.distance_km,
    }
    assert found.separation.min_distance_km == 40


@pytest.mark.usefixtures("undrawn")
def test_a_front_and_its_patterns_keep_a_limit(tmp_path):
    changes = {"trade": {"between": ["coverage_pct", "mean_delta_v_km_s"], "designs": 4}, "steps": 12}
    changes |= {"require.mean_delta_v_km_s": hohmann_km_s(1000), "window.lifetime_days": 0}
    front = orbitune.trade(CLIMBING.replace(changes), tmp_path)
    for points in (front.designs, front.patterns):
        assert 850 < max(each.altitude_km for each in points) <= 1001


def test_a_plan_keeps_a_limit_that_the_best_plan_breaks():
    keys = {"design": TESTS.parent / "docs" / "examples" / "fleet.tle", "steps": 60, "report": False}
    keys |= {
        "targets": {"count": 16},
        "window": {"hours": 6, "lifetime_days": 0},
        "objective": {"revisit_weight": 0},
    }
    settings = Settings(**keys, maneuver={"delta_v_m_s": 100, "days": 5, "max_height_change_km": None})
    free = orbitune.reconfigure(settings, terms={"own": Lowness()})
    middle = (free.verified.lowness_km + free.initial.verified.lowness_km) / 2
    held = orbitune.reconfigure(settings.replace({"require.lowness_km": middle}), terms={"own": Lowness()})
    assert free.verified.lowness_km < middle <= held.verified.lowness_km
    assert held.verified.coverage_pct > held.initial.verified.coverage_pct


@pytest.mark.parametrize(
    ("typed", "suggested"),
    [
        ("coverge_pct", "coverage_pct"),
        ("max_revisit_h", "max_revisit_min"),
        ("p95_response", "p95_response_min"),
        ("p97_response_min", None),
        ("min_revisit_min", None),
        ("max_response_min", None),
        ("median_latency_min", None),
        ("min_planes", None),
    ],
)
def test_a_suggestion_never_names_another_quantity(typed, suggested):
    advice = f"Did you mean require.{suggested}?" if suggested else "The valid keys are coverage_pct"
    with pytest.raises(InputError, match=f"require.{typed}: no such metric.") as refusal:
        optimize(Settings(require={typed: 5}, targets={"count": 4}))
    assert advice in str(refusal.value)


@pytest.mark.parametrize("given", ["p95_response_min=-1", "targets_met_pct=101", "mean_response_min=soon"])
def test_a_limit_that_makes_no_sense_is_refused(given, here):
    ended = run("evaluate", f"require.{given}", "objective.required_gap_min=60", "targets.count=4")
    assert (ended.status, ended.err.split(": ")[1]) == (2, f"require.{given.split('=')[0]}")
