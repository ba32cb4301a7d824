"""A user's term takes part in everything, and a wrong one is named."""

import math
from functools import partial

import numpy as np
import pytest
import torch

import orbitune
from orbitune import InputError, Metric, Settings, Term, evaluate, optimize

SETTINGS = Settings(
    constellation={"planes": 2, "per_plane": 2, "inclination_deg": [20, 100]},
    targets={"count": 32},
    window={"hours": 3, "test_days": 8},
    trainer={"threads": 1},
    method={"effort": 0.01},
    report=False,
    steps=12,
)
GRADIENT = SETTINGS.replace({"method.name": "gradient"})


def near(orbits, tilt_deg=75.0):
    return (orbits.elements.inclination_rad - math.radians(tilt_deg)).square().mean(-1)


class Northmost(Term):
    metrics = (Metric("highest_latitude_deg", "Highest latitude", "°", "higher", over_windows="max"),)

    def measure(self, orbits):
        sine = orbits.earth_fixed_km[..., 2] / orbits.earth_fixed_km.norm(dim=-1)
        return {"highest_latitude_deg": sine.flatten(1).amax(1).asin().rad2deg()}


@pytest.mark.parametrize(
    "keys",
    [
        {"method.name": "gradient", "steps": 80, "descent.learning_rate": 0.05},
        {"method.name": "search"},
        {"method.name": "ga", "method.evaluations": 600},
    ],
    ids=lambda keys: keys["method.name"],
)
def test_a_heavy_term_decides_the_design_and_both_baselines(keys):
    found = optimize(SETTINGS.replace(keys | {"terms.launch.weight": 1e4}), terms={"launch": near})
    assert found.elements["inclination_deg"] == pytest.approx(75, abs=1.5)
    for pattern in (found.best_walker_pattern, found.best_symmetric_pattern):
        assert pattern.elements["inclination_deg"] == pytest.approx(75, abs=1.5)
    value, metrics = np.radians(found.elements["inclination_deg"] - 75) ** 2, found.verified
    assert metrics.launch == pytest.approx(value.mean())
    assert found.history["verified_launch"][-1] == metrics.launch
    ours = 0.1 * metrics.mean_max_revisit_min - metrics.coverage_pct / 100
    assert found.verified_loss == pytest.approx(ours + 1e4 * value.mean())


def test_designs_are_chosen_by_the_exact_form_and_descend_the_relaxed_one():
    class TwoMinds(Term):
        weight = 1e4

        def relaxed(self, orbits):
            return near(orbits, 30)

        def exact(self, orbits):
            return near(orbits, 80)

    terms = {"minds": TwoMinds()}
    assert optimize(SETTINGS, terms=terms).elements["inclination_deg"] == pytest.approx(80, abs=1.5)
    assert optimize(GRADIENT, terms=terms).elements["inclination_deg"].max() < 59  # from 60


def test_a_metric_of_positions_is_measured_and_read_back(tmp_path):
    evaluate(SETTINGS, tmp_path, terms={"north": Northmost()})
    stored = orbitune.load_result(tmp_path)
    assert stored.further_metrics == Northmost.metrics
    assert stored.lifetime.verified.highest_latitude_deg == pytest.approx(60, abs=0.1)  # the inclination


def test_a_terms_positions_are_the_same_in_all_its_forms():
    seen = {}

    def spy(orbits):
        seen[type(orbits).__name__] = orbits
        return near(orbits)

    optimize(
        GRADIENT.replace({"steps": 1, "constellation.planes": 1, "constellation.per_plane": 3}),
        terms={"spy": spy},
    )
    assert len(seen) == 3
    for orbits in seen.values():
        size, _, tilt, node, perigee, anomaly = (each.detach() for each in orbits.elements)
        u = perigee + anomaly
        direction = [
            node.cos() * u.cos() - node.sin() * u.sin() * tilt.cos(),
            node.sin() * u.cos() + node.cos() * u.sin() * tilt.cos(),
            u.sin() * tilt.sin(),
        ]
        if orbits.minutes[0, 0] == 0:  # on a circle, to within the eccentricity and J2
            assert (
                orbits.teme_km[:, 0, :, 0] - size[..., None] * torch.stack(direction, -1)
            ).abs().max() < 30
        assert orbits.earth_fixed_km.shape == (len(size), 1, 3, orbits.minutes.shape[1], 3)
        assert orbits.sun.shape == (*orbits.minutes.shape, 3)


@pytest.mark.parametrize("method", ["gradient", "search"])
@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda orbits: orbits.elements.inclination_rad, r"has the shape \[1, 4\]"),
        (lambda orbits: orbits.elements.inclination_rad.mean(), r"has the shape \[\]"),
        (lambda orbits: near(orbits).detach(), "has no gradient"),
        (lambda orbits: orbits.elements.semi_major_km.mean(-1), "has no gradient"),  # it is fixed
        (lambda orbits: 1.0, "has no gradient"),
        (lambda orbits: near(orbits) * math.nan, "is not finite"),
        (Northmost, "must be a function of the orbits or an instance"),
    ],
)
def test_a_wrong_term_is_refused_by_name(term, message, method):
    with pytest.raises(InputError, match=rf"terms\.mine: .*{message}"):
        optimize(SETTINGS.replace({"method.name": method}), terms={"mine": term})


def test_a_gradient_that_is_nan_fails_the_run_by_name():
    def kinked(orbits):
        return (0 * near(orbits)).sqrt()

    found = optimize(GRADIENT, terms={"fine": near, "kinked": kinked})
    assert found.status == "failed"
    assert found.error.startswith("terms.kinked: its value or its gradient was not finite at step 0.")


def test_a_name_that_is_taken_is_refused():
    with pytest.raises(InputError, match="the name coverage_pct is taken"):
        evaluate(SETTINGS, terms={"coverage_pct": near})


def test_a_folder_refuses_to_go_on_with_other_terms(tmp_path):
    optimize(GRADIENT, tmp_path, terms={"launch": near})
    with pytest.raises(InputError, match=r"terms\.launch"):
        optimize(GRADIENT, tmp_path)


def test_a_folder_tells_a_term_from_the_same_with_another_argument(tmp_path):
    optimize(GRADIENT, tmp_path, terms={"launch": partial(near, tilt_deg=30)})
    with pytest.raises(InputError, match="tilt_deg=30"):
        optimize(GRADIENT, tmp_path, terms={"launch": partial(near, tilt_deg=80)})


def test_an_angle_lies_by_its_bounds_in_every_form():
    def node(orbits):
        assert orbits.elements.raan_rad.abs().max() < math.radians(31)
        return orbits.elements.raan_rad.mean(-1)

    settings = SETTINGS.replace({"constellation.raan_deg": [-30, 30], "terms.node.weight": 1e3})
    assert optimize(settings, terms={"node": node}).verified.node < 0
    descended = optimize(settings.replace({"method.name": "gradient"}), terms={"node": node})
    assert descended.verified.node < descended.initial.verified.node - math.radians(0.5)


def test_with_every_weight_0_there_is_nothing_to_optimize():
    nothing = {"objective.coverage_weight": 0, "objective.revisit_weight": 0, "terms.launch.weight": 0}
    with pytest.raises(InputError, match="objective: every weight is 0"):
        optimize(SETTINGS.replace(nothing), terms={"launch": near})
