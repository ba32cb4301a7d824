"""The paper's first two experiments, run whole. `scripts/reproduce_paper` checks all of them."""

import pytest
from cli.command import QUICK_SCAN, column, result, succeed


def test_the_toys_satellites_end_half_an_orbit_apart(here):
    succeed(
        "optimize",
        "experiment=toy",
        "report=false",
        QUICK_SCAN,
        "trainer.threads=1",
        "hydra.run.dir=run",
    )
    first, second = column("run/elements.csv", "mean_anomaly_deg")
    assert abs(first - second) == pytest.approx(180, abs=2)


def test_walker_recovery_reaches_the_papers_figures(here):
    """Its Table 1 has 40.34 % and 48.0 min."""
    succeed(
        "optimize",
        "experiment=walker_recovery",
        "report=false",
        QUICK_SCAN,
        "trainer.threads=1",
        "hydra.run.dir=run",
    )
    sampled = result("run")["metrics"]["sampled"]
    assert result("run")["backend"] == "fused"
    assert sampled["coverage_pct"] >= 40.3
    assert sampled["mean_max_revisit_min"] <= 48.3
