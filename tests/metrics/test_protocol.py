"""One kind of term: ours take the user's route, and every term sees the targets and their service."""

import ast
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from cli.command import column
from loss.pipeline import GRADIENT_TOLERANCE, assert_matches_differences, random_problem, relative_error

import orbitune
from orbitune import ConstellationModule, InputError, Settings, Term, evaluate, optimize
from orbitune.build import optimization_problem
from orbitune.evaluation.evaluation import Evaluation
from orbitune.loss.relaxations import leaky_gaps, noisy_or, soft_maximum
from orbitune.metrics.coverage import RequiredGap
from orbitune.metrics.eclipse import Eclipse
from orbitune.metrics.registry import OPTIONAL_TERMS
from orbitune.metrics.separation import Separation

ROOT = Path(__file__).parents[2]
SMALL = Settings(
    constellation={"planes": 3, "per_plane": 2, "altitude_km": [8000, 9000], "init": "random"},
    targets={"count": 16},
    window={"hours": 3, "test_days": 8},
    downlink={"sites": [["Svalbard", 78.2, 15.4]]},
    penalties={"dropoff_altitude_km": 500},
    method={"name": "gradient", "effort": 0.01},
    report=False,
    steps=3,
)
# Our keys for each term, and its class and weight on the user's route.
BUILT_IN = {
    "coverage": ({}, "coverage.Coverage", 1),
    "elevation": ({"objective.elevation_weight": 0.3}, "least_elevation.LeastElevation", 0.3),
    "pdop": ({"objective.pdop_weight": 2}, "dilution.Pdop", 2),
    "latency": ({"objective.latency_weight": 0.2}, "latency.Latency", 0.2),
    "wait": ({"objective.wait_weight": 0.3}, "response_time.ResponseTime", 0.3),
    "burns": ({"penalties.delta_v_weight": 3}, "budgets.DeltaV", 3),
}


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_term_gives_the_same_figures_on_the_users_route(name):
    keys, kind, weight = BUILT_IN[name]
    if name == "coverage":  # ours is always there, so a second one doubles it
        keys = {"objective.coverage_weight": 2, "objective.revisit_weight": 0.2}
    ours = optimize(SMALL.replace(keys))
    theirs = optimize(
        SMALL.replace({f"terms.{name}": {"_target_": f"orbitune.metrics.{kind}", "weight": weight}})
    )
    assert theirs.elements["raan_deg"] == pytest.approx(ours.elements["raan_deg"], abs=1e-3)
    assert theirs.verified_loss == pytest.approx(ours.verified_loss, rel=1e-5)
    for metric, value in ours.verified:
        assert getattr(theirs.verified, metric) == pytest.approx(value, rel=1e-4), metric


def test_the_extremes_over_the_life_are_the_same_on_the_users_route():
    lasting = SMALL.replace({"window.lifetime_days": 365})
    ours = evaluate(lasting.replace({"extra_metrics": ["eclipse"]}))
    theirs = evaluate(lasting, terms={"shade": Eclipse(lasting)})
    assert dict(theirs.verified) == dict(ours.verified)


class LastDay(Term):
    """The last moment that it is shown, which no test day need reach."""

    metrics = (orbitune.Metric("last_day", over_windows="max"),)

    def __init__(self, name="last_day"):
        self.name = name

    def measure(self, orbits):
        return {"last_day": [orbits.window_min[0] / 1440], "one": [1]}

    def over_life(self, orbits):
        return {self.name: [float(orbits.minutes.max()) / 1440]}


def test_a_terms_metrics_over_the_life_replace_those_of_the_test_days_and_decide_a_limit():
    lasting = SMALL.replace({"window.lifetime_days": 10, "require.last_day": 9.95})
    found = evaluate(lasting, terms={"clock": LastDay()})
    assert (found.verified.last_day, found.verified.one) == pytest.approx((10, 1), abs=0.001)
    assert found.metrics.verified.last_day == 0
    assert not found.limits[0].is_met


def test_a_metric_over_the_life_that_no_window_has_is_refused():
    with pytest.raises(InputError, match=r"terms\.clock: over_life gave final_day, which measure"):
        evaluate(SMALL.replace({"window.lifetime_days": 10}), terms={"clock": LastDay("final_day")})


def test_the_separation_is_the_same_on_the_users_route():
    limited = SMALL.replace({"penalties.min_distance_km": 5000})
    ours, theirs = evaluate(limited), evaluate(SMALL, terms={"apart": Separation(limited)})
    assert theirs.verified.apart > 0
    assert theirs.verified.closest_approach_km == ours.verified.closest_approach_km
    assert theirs.verified_loss == ours.verified_loss


def test_the_required_gap_is_the_same_on_the_users_route():
    required = SMALL.replace({"objective.required_gap_min": 20, "objective.required_gap_weight": 1})
    ours, theirs = optimize(required), optimize(SMALL, terms={"late": RequiredGap(required)})
    assert theirs.verified.targets_met_pct == ours.verified.targets_met_pct
    assert theirs.verified_loss == pytest.approx(ours.verified_loss, rel=1e-5)


EQUIPPED = SMALL.replace(
    {
        "constellation.altitude_km": 700,
        "launch": {"altitude_km": 500, "delta_v_m_s": 200},
        "spacecraft": {"mass_kg": 100, "area_m2": 1, "isp_s": 220},
        "objective.required_gap_min": 20,
    }
)


@pytest.mark.parametrize("name", OPTIONAL_TERMS)
def test_a_line_in_the_registry_gives_what_a_users_entry_gives_and_its_limits(name):
    """The recipe of docs/architecture.md. The user's entry replaces ours, as no two may share a metric."""
    ours = optimization_problem(EQUIPPED.replace({"extra_metrics": [name]}))
    term = OPTIONAL_TERMS[name]
    entry = {"terms.own": {"_target_": f"{term.__module__}.{term.__name__}", "weight": 0}}
    own = optimization_problem(EQUIPPED.replace(entry)).terms[-1]
    design = ours.satellites(ours.initial)
    built_in, users = (Evaluation.of(each, design).verified() for each in (ours, replace(ours, terms=(own,))))
    for metric in own.term.metrics:
        assert getattr(users, metric.name) == getattr(built_in, metric.name)
        if metric.sense != "neither":
            limited = optimization_problem(EQUIPPED.replace({f"require.{metric.name}": 10}))
            assert limited.limits[0].metric == metric


def test_a_users_term_may_have_the_name_of_one_of_ours():
    few = SMALL.replace({"constellation.planes": 1, "require.pdop": 1})
    found = evaluate(few, terms={"pdop": lambda orbits: orbits.elements.eccentricity.mean(-1)})
    assert found.limits[0].is_met


def test_a_limit_on_a_metric_that_its_term_leaves_out_names_the_term():
    class Silent(Term):
        metrics = (orbitune.Metric("delay_ms"),)

    with pytest.raises(InputError, match=r"terms\.silent: gave no delay_ms"):
        evaluate(SMALL.replace({"require.delay_ms": 1}), terms={"silent": Silent()})


def test_our_terms_read_nothing_of_the_orbits_that_the_manual_lacks():
    page = (ROOT / "docs" / "extending.md").read_text("utf-8")
    read = {
        node.attr
        for file in (ROOT / "src" / "orbitune" / "metrics").glob("*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in ("orbits", "fine")
    }
    assert {"weighted_mean", "fleets"} <= read
    assert not [name for name in read if not re.search(rf"`{name}\b", page)]


class Spy(Term):
    def __init__(self):
        self._seen = []

    def measure(self, orbits):
        self._seen.append(orbits)
        return {}


def test_each_targets_exact_coverage_and_gap_are_those_of_the_table(tmp_path):
    keys = {"constellation.altitude_km": 900, "sensor.max_off_nadir_deg": 55, "window.lifetime_days": 0}
    evaluate(SMALL.replace(keys), tmp_path, terms={"spy": (spy := Spy())})
    orbits, table = spy._seen[0], tmp_path / "targets.csv"
    assert 100 * orbits.coverage[0, 0].numpy() == pytest.approx(column(table, "coverage_pct"))
    assert orbits.longest_gap_min[0, 0].numpy() == pytest.approx(column(table, "max_revisit_min"))
    assert orbits.targets.lat_deg.numpy() == pytest.approx(column(table, "lat_deg"))
    assert orbits.targets.weight.sum() == pytest.approx(1)
    assert (orbits.targets.earth_fixed_km.norm(dim=1) - 6367).abs().max() < 12
    # A sample each minute can miss up to a minute of each pass.
    assert (orbits.visibility().amax(2).mean(2) - orbits.coverage).abs().max() < 0.015 < orbits.coverage.max()


RULES = {
    "cone": {"sensor": {"max_off_nadir_deg": 50}},
    "daylight": {"sensor": {"min_sun_elevation_deg": 0}},
    "fold": {"sensor": {"fold": 2, "min_elevation_deg": 0}},
    "fleet": {"fleet": 4},
    "side": {"sensor": {"look_side": "left", "max_off_nadir_deg": 55}},
    "windows": {"window": {"offsets_days": [0, 3]}, "objective": {"tau_coverage_deg": 3}},
}


def uneven(orbits):
    """No weighted mean gives this."""
    return (orbits.longest_gap_min.square() / 1e4 - (orbits.coverage + 0.01).log()).mean((1, 2))


def orbits_of(folder, rule, backend):
    keys = RULES[rule] | {"objective": RULES[rule].get("objective", {}) | {"backend": backend}}
    module = ConstellationModule(random_problem(folder, 1, sites=20, **keys))
    batch, elements = module.batch(), module.problem.space.elements
    theta = np.random.default_rng(1).uniform(-2, 2, module.problem.space.size)
    return theta, lambda designs: module.relaxed.orbits(elements(torch, designs), batch)


@pytest.mark.parametrize("rule", RULES)
def test_the_relaxed_forms_match_the_dense_back_end(tmp_path, rule):
    found = []
    for backend in ("fused", "dense"):
        theta, orbits = orbits_of(tmp_path, rule, backend)
        seen = orbits(point := torch.tensor(np.stack([theta, -theta]), requires_grad=True))
        found.append((seen.coverage, seen.longest_gap_min, *torch.autograd.grad(uneven(seen).sum(), point)))
    for fused, dense in zip(*found, strict=True):
        assert relative_error(fused.detach(), dense.detach()) < 3 * GRADIENT_TOLERANCE

    served = noisy_or(seen.visibility().movedim(2, 0), RULES[rule].get("sensor", {}).get("fold", 1))
    assert relative_error(served.mean(2).detach(), seen.coverage.detach()) < 1e-9
    if rule != "windows":
        gaps = leaky_gaps(served.movedim(2, 0), float(seen.minutes[0, 1] - seen.minutes[0, 0]))
        assert (
            relative_error(soft_maximum(gaps, seen.beta_min).detach(), seen.longest_gap_min.detach()) < 1e-9
        )


@pytest.mark.parametrize("rule", ["cone", "daylight", "fold", "fleet"])
def test_the_relaxed_forms_match_finite_differences(tmp_path, rule):
    theta, orbits = orbits_of(tmp_path, rule, "dense")
    assert_matches_differences(lambda designs: uneven(orbits(designs)), theta)


def test_too_many_visibilities_are_refused_with_their_number():
    orbits = ConstellationModule(Settings(descent={"jitter": False}))()
    with pytest.raises(InputError, match=r"1 x 1 x 24 x 240 x 2592 is 14,929,920 values"):
        orbits.visibility()
    assert orbits.visibility(slice(0, 3)).shape == (1, 1, 24, 3, 2592)


def test_a_node_given_by_its_local_time_does_not_jump_within_its_bounds():
    def node_deg(hour):
        orbits = {
            "planes": 1,
            "per_plane": 1,
            "node_local_time_h": [16, 20],
            "start": {"node_local_time_h": hour},
        }
        seen = ConstellationModule(SMALL.replace({"constellation": orbits}))()
        return math.degrees(seen.elements.raan_rad.item())

    assert np.diff([node_deg(hour) for hour in (16.1, 17.1, 18.1, 19.1)]) == pytest.approx(15)


class Tilts(Term):
    def __init__(self, listed, private):
        self.listed, self._private = listed, private

    def relaxed(self, orbits):
        return orbits.elements.raan_rad.sin().mean(-1)


@pytest.mark.parametrize("other", [Tilts([1, 3], 0), Tilts([1, 2], 1), Tilts(np.array([1.0, 2]), 0)])
def test_a_term_that_differs_in_a_list_or_a_private_attribute_is_another_run(tmp_path, other):
    first = evaluate(SMALL, tmp_path, terms={"tilts": Tilts([1, 2], 0)})
    assert evaluate(SMALL, tmp_path, terms={"tilts": Tilts([1, 2], 0)}).timings == first.timings
    with pytest.raises(InputError, match=r"holds a run that differs.*terms\.tilts"):
        evaluate(SMALL, tmp_path, terms={"tilts": other})


class Learner(Term):
    def __init__(self):
        self.level = torch.nn.Parameter(torch.tensor(1.0, dtype=torch.float64))

    def relaxed(self, orbits):
        return (self.level - 3).square().expand(len(orbits.elements.raan_rad))


def test_a_terms_own_parameter_is_trained_by_a_descent_and_refused_by_a_search():
    term = Learner()
    found = optimize(SMALL.replace({"steps": 10}), terms={"own": term})
    assert term.level.item() == pytest.approx(1.1, abs=0.002)  # Adam moves by its rate at each step
    assert found.verified.own == pytest.approx((term.level.item() - 3) ** 2)
    with pytest.raises(InputError, match=r"terms\.own: has a parameter.*method=gradient"):
        optimize(SMALL.replace({"method.name": "search"}), terms={"own": Learner()})


def test_a_tensor_that_wants_a_gradient_and_is_no_parameter_is_refused():
    level = torch.ones(1, requires_grad=True)
    with pytest.raises(InputError, match=r"terms\.own: has a parameter of the shape \[1\]"):
        optimize(SMALL, terms={"own": lambda orbits: level * orbits.elements.raan_rad.mean(-1)})


def test_the_version_is_the_packages():
    assert f'version = "{orbitune.__version__}"' in (ROOT / "pyproject.toml").read_text()
