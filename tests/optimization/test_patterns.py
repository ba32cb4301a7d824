"""Regular patterns with any spacing of nodes and any step of phase, and searches that never lose to them."""

import re

import numpy as np
import pytest

from orbitune import Settings, evaluate, optimize
from orbitune.build import optimization_problem
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.patterns import Patterns
from orbitune.optimization.scan import Fitness, Scan
from orbitune.orbits.patterns import all_patterns

INDONESIA = Settings(
    constellation={"planes": 5, "per_plane": 3, "altitude_km": 620, "inclination_deg": 55},
    targets={"name": "Indonesia", "count": 64},
    steps=0,
    report=False,
)


def as_start(settings, spacing_deg, step_deg):
    orbits = settings.constellation
    plane, place = np.divmod(np.arange(orbits.satellites), orbits.per_plane)
    start = {
        "raan_deg": spacing_deg * plane % 360,
        "mean_anomaly_deg": (step_deg * plane + 360 * place / orbits.per_plane) % 360,
    }
    return settings.replace({"constellation.start": {name: list(each) for name, each in start.items()}})


@pytest.fixture(scope="module")
def indonesia():
    return optimize(INDONESIA)


def test_the_baseline_is_as_good_as_a_custom_pattern_that_an_independent_scan_found(indonesia):
    known = evaluate(as_start(INDONESIA, 38.09, 105.13)).verified_loss
    assert indonesia.best_symmetric_pattern.verified_loss <= 1.02 * known
    assert indonesia.best_walker_pattern.verified_loss > 1.2 * known


def test_the_scan_follows_a_thin_valley_to_its_floor():
    """Over Brazil, a tenth of a degree of spacing away from this pattern costs over 1 % of the loss."""
    brazil = Settings(targets={"kind": "region", "name": "Brazil"})
    problem = optimization_problem(brazil)
    _, found, _, validation = Baselines.of(problem)
    known = optimization_problem(as_start(brazil, 34.29, 77.53)).initial
    assert validation.evaluate(found.design, 64).loss <= 1.005 * validation.evaluate(known, 64).loss


def test_twelve_free_planes_have_ballards_rosette_of_three_as_their_baseline():
    """Ballard (1980) gives 12/3/1 at 50.73° as the best of twelve satellites for covering the globe."""
    globe = Settings(
        earth="sphere",
        objective={"coverage_weight": 0, "revisit_weight": 0, "elevation_weight": 1},
        constellation={"planes": 12, "per_plane": 1, "altitude_km": 20200, "inclination_deg": [0, 90]},
        targets={"count": 200, "latitude_deg": [-90, 90]},
        window={"lifetime_days": 0, "hours": 6},
        method={"effort": 0.2},
    )
    found = Baselines.of(optimization_problem(globe)).symmetric
    assert found.name == "Walker delta 12/3/1"
    assert found.elements["inclination_deg"] == pytest.approx(50.73, abs=0.5)


class OneBasin(Fitness):
    """All patterns are alike, but for 12/12/5 within 11° of an inclination of 50°."""

    def __init__(self, space):
        self.space = space

    def work(self, fidelity):
        return 19e6  # which affords the scan about six draws of each pattern

    def scores(self, designs, fidelity):
        elements = self.space.elements(np, designs)
        steps = [np.degrees(a[:, 1] - a[:, 0]) % 360 for a in (elements.raan_rad, elements.mean_anomaly_rad)]
        off_deg = np.abs(np.degrees(elements.inclination_rad[:, 0]) - 50)
        is_in_basin = np.isclose(steps[0], 30) & np.isclose(steps[1], 150) & (off_deg < 11)
        return np.where(is_in_basin, off_deg, 11)[:, None]

    def best(self, scores, count):
        return np.argsort(scores[:, 0], kind="stable")[:count]


def test_the_scan_tries_each_pattern_at_all_inclinations():
    problem = optimization_problem(
        Settings(constellation={"planes": 12, "per_plane": 1, "inclination_deg": [0, 90]})
    )
    (group,) = problem.space.groups
    patterns = Patterns(problem, group, problem.initial, all_patterns(group.layout.sizes), circular=True)
    for draw in range(10):
        leaders = Scan(problem, patterns, OneBasin(problem.space), draw).leaders(1)
        assert leaders.names == ["Walker delta 12/12/5"]


def test_a_custom_patterns_name_gives_its_orbits(indonesia):
    spacing_deg, step_deg = map(float, re.findall(r"([\d.]+)°", indonesia.best_symmetric_pattern.name))
    named = evaluate(as_start(INDONESIA, spacing_deg, step_deg))
    for name in ("raan_deg", "mean_anomaly_deg"):
        assert named.elements[name] == pytest.approx(indonesia.elements[name], abs=0.03)


def test_a_custom_pattern_keeps_within_bounded_nodes():
    space = (problem := optimization_problem(INDONESIA.replace({"constellation.raan_deg": [20, 120]}))).space
    patterns = Patterns.symmetric(problem, space, problem.initial)
    shapes = np.random.default_rng(0).uniform(0.01, 0.99, (50, len(patterns.is_periodic)))
    nodes = space.values(np, patterns.designs(patterns.walkers[0], shapes))["raan_deg"][:, ::3]
    assert np.ptp(np.diff(nodes), axis=1).max() < 0.05
    assert 20 <= nodes.min() < 25 < 115 < nodes.max() <= 120


def test_a_constant_term_changes_no_choice():
    def with_constant(value):
        terms = {"constant": lambda orbits: value + 0 * orbits.elements.raan_rad.sum(-1)}
        return Baselines.of(
            optimization_problem(
                INDONESIA.replace({"terms.constant.weight": 1, "steps": None, "method.effort": 0.02}), terms
            )
        )

    plain, shifted = with_constant(0.0), with_constant(1e4)
    assert shifted.symmetric.name == plain.symmetric.name != plain.walker.name
