"""The loss in true figures, on geostationary satellites, whose figures can be worked out by hand."""

import pytest
from metrics.scenes import orbit, scene, site, site_file, verified_loss

from orbitune.optimization.black_box import sampled_loss
from orbitune.problem.windows import Grid
from orbitune.runs.assessment import element_table

ONE_METRE_A_SECOND = 1e-3
HOHMANN_TO_GEOSTATIONARY_KM_S = 3.893  # from 300 km: 2.426 and 1.467
SITES = [site(0, -100, weight=3), site(0, 80)]  # one always in view, one never


def geostationary(*anomalies_deg):
    return [orbit(35786, 35786, 0, anomaly_deg=anomaly) for anomaly in anomalies_deg]


@pytest.mark.parametrize(("over_targets", "revisit_min"), [("mean", 30), ("max", 120)])
def test_the_loss_weighs_coverage_against_revisit(tmp_path, over_targets, revisit_min):
    objective = {"coverage_weight": 2, "revisit_weight": 0.5, "over_targets": over_targets}
    problem, design = scene(tmp_path, geostationary(0), SITES, objective=objective, window={"hours": 2})
    assert verified_loss(problem, design) == pytest.approx(0.5 * revisit_min - 2 * 0.75)
    # The paper's gap counts every uncovered sample, so five of them are five steps of 30 min.
    assert sampled_loss(problem, design, Grid.of(problem, 5)) == pytest.approx(
        0.5 * revisit_min * 5 / 4 - 1.5
    )


def test_extra_objectives_and_delta_v_are_added(tmp_path):
    extra = {"far": {"targets": site_file(tmp_path / "far.csv", [site(0, 80)]), "revisit_weight": 0.01}}
    penalties = {"dropoff_altitude_km": 300, "delta_v_weight": 1}
    problem, design = scene(
        tmp_path, geostationary(0), SITES[:1], extra_objectives=extra, penalties=penalties
    )
    assert element_table(problem, design)["delta_v_km_s"] == pytest.approx(
        [HOHMANN_TO_GEOSTATIONARY_KM_S], abs=ONE_METRE_A_SECOND
    )
    assert verified_loss(problem, design) == pytest.approx(
        -1 + 14.4 + HOHMANN_TO_GEOSTATIONARY_KM_S, abs=ONE_METRE_A_SECOND
    )


def test_a_design_that_keeps_its_distance_ranks_before_any_that_does_not(tmp_path):
    def loss(*anomalies_deg):
        design = geostationary(*anomalies_deg)
        return verified_loss(*scene(tmp_path, design, SITES[:1], penalties={"min_distance_km": 100}))

    blind_but_apart, near, nearer = loss(180, 181), loss(0, 0.1), loss(0, 0.01)  # a degree is 736 km
    assert blind_but_apart < near < nearer


def test_the_distance_ranks_first_under_an_objective_without_coverage(tmp_path):
    keys = {
        "objective": {"coverage_weight": 0, "revisit_weight": 0, "elevation_weight": 1},
        "penalties": {"min_distance_km": 100},
    }
    blind_but_apart, near = (
        verified_loss(*scene(tmp_path, geostationary(*each), SITES[:1], **keys))
        for each in ((180, 181), (0, 0.1))
    )
    assert blind_but_apart < near
