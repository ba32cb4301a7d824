"""Latency over several windows is that of the accesses that happened."""

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import orbit, scene, site

import orbitune
from orbitune import Settings
from orbitune.evaluation.evaluation import Evaluation

SVALBARD = {"sites": [["Svalbard", 78.23, 15.41]]}
EDGE_MIN = 2 / 60
DAY_MIN = 1440
OUT_OF_REACH = {
    "targets": {"kind": "points", "sites": [["Pole", 89, 0]]},
    "window": {"hours": 3, "lifetime_days": 0},
    "downlink": SVALBARD,
    "method": {"effort": 0.01},
    "report": False,
}


def test_windows_are_pooled_by_weight_and_only_the_loss_counts_an_empty_one(tmp_path):
    design, sites = [orbit(786, 790, 98.6)], [site(40, -4, weight=3), site(-30, 140)]
    window = {"hours": 6, "offsets_days": [n / 4 for n in range(8)]}
    keys = {"objective": {"latency_weight": 1}, "downlink": SVALBARD, "window": window}
    problem, _ = scene(tmp_path, design, sites, sensor={"min_elevation_deg": 45}, **keys)
    seconds, sensor = np.arange(0, 3 * 86400, 10.0), problem.settings.sensor
    antenna = sensor.model_copy(update={"min_elevation_deg": 10})
    (contacts,) = truth.all_passes(problem, design, [antenna], problem.downlink.sites, seconds)
    accesses = truth.all_passes(problem, design, [sensor], problem.objectives[0].sites, seconds)
    part, waits, weights = np.transpose(
        [
            (end // 21600, max(0, contacts[contacts[:, 1] >= end, 0].min() - end) / 60, weight)
            for passes, weight in zip(accesses, (3, 1), strict=True)
            for end in passes[passes[:, 1] < 2 * 86400, 1]
        ]
    )
    assert 2 < len(set(part)) < 8

    found = Evaluation.of(problem, design)
    assert found.verified().mean_latency_min == pytest.approx(
        np.average(waits, weights=weights), abs=EDGE_MIN
    )
    assert found.verified().max_latency_min == pytest.approx(waits.max(), abs=EDGE_MIN)
    assert found.verified().latency_accesses == len(waits)
    means = [
        np.average(waits[part == n], weights=weights[part == n]) if n in part else DAY_MIN for n in range(8)
    ]
    assert found.values["metric:latency"] == pytest.approx(np.mean(means), abs=EDGE_MIN)


def test_a_fleet_with_no_access_meets_no_limit_on_latency():
    require = {"mean_latency_min": 2 * DAY_MIN, "max_satellites": 1}
    found = orbitune.size(Settings(**OUT_OF_REACH, require=require, steps=0))
    assert not found.sizing.chosen.meets
    assert found.verified.latency_accesses == 0
    assert any("latency is undefined" in warning for warning in found.warnings)


def test_latency_can_be_traded_with_no_access(tmp_path):
    keys = {"constellation": {"planes": 1, "per_plane": 2}, "extra_metrics": "latency", "steps": 2}
    between = {"between": ["coverage_pct", "mean_latency_min"], "designs": 2}
    (design,) = orbitune.trade(Settings(**OUT_OF_REACH, **keys, trade=between), tmp_path).designs
    assert design.values == (0, DAY_MIN)
    assert any("latency is undefined" in warning for warning in design.warnings)
