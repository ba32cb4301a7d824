"""The tutorials' own files and commands, run with few steps, give what their text says."""

import sys

import pytest
from cli.command import result, rows, succeed
from cli.test_docs import ROOT, blocks, commands, without_wandb

pytestmark = pytest.mark.usefixtures("undrawn")
TUTORIALS = ROOT / "docs" / "tutorials"
SMALL = ("window.hours=6", "window.lifetime_days=2", "trainer.threads=1")


def test_a_spreadsheet_becomes_a_report(here):
    page = TUTORIALS / "spreadsheet.md"
    (here / "ports.csv").write_text(blocks(page, "csv")[0], "utf-8")
    check, design, worst_case, passes = commands(page)

    (quoted,) = blocks(page, "text")
    assert " ".join(quoted.split()) in succeed(*check, *SMALL, "report=false").said

    table = succeed(*design, *SMALL, "steps=4", "method.effort=0.01").out
    for row in (
        "Coverage",
        "Mean maximum revisit time",
        "Maximum revisit time",
        "Mean response time",
        "Targets without access",
    ):
        assert row in table
    assert "Durban" in (here / "outputs" / "ports" / "report.html").read_text("utf-8")
    ports = {row["name"]: row for row in rows("outputs/ports/targets.csv")}
    assert float(ports["Singapore"]["weight"]) == pytest.approx(8 * float(ports["Durban"]["weight"]))
    assert "lifetime_coverage_pct" in ports["Durban"]

    succeed(*worst_case, "steps=1", "report=false")
    settings = result("outputs/ports-worst")["config"]
    assert (settings["objective"]["over_targets"], settings["sensor"]["min_elevation_deg"]) == ("max", 15)

    succeed(*passes, "report=false")
    assert rows("outputs/ports-passes/access.csv")


def test_an_idea_becomes_an_ablation(here, monkeypatch, dry_run):
    page = TUTORIALS / "ablation.md"
    (here / "mine" / "experiment").mkdir(parents=True)
    (here / "mine" / "raans.py").write_text(blocks(page, "python")[0], "utf-8")
    (here / "mine" / "experiment" / "raans.yaml").write_text(blocks(page, "yaml")[0], "utf-8")
    monkeypatch.setattr(sys, "path", [*sys.path])
    trial, sweep, summarize = commands(page)
    few = (*SMALL, "steps=8", "method.effort=0.01", "targets.count=16", "report=false")

    succeed(*trial, *few)
    assert "soft_raan_spread" in rows("outputs/raans-trial/history.csv")[0]

    assert dry_run(*sweep, corners=True).status == 0
    succeed(*without_wandb(sweep), "seed=1", "terms.raan_spread.weight=0,100", *few)
    succeed(*summarize)
    control, heavy = (float(row["verified_raan_spread_mean"]) for row in rows("outputs/raans/summary.csv"))
    assert heavy < control
