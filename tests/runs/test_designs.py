"""A run's design, measured again, added to and started from."""

import json
from datetime import datetime

import pytest
from cli.command import METHODS, SAMPLED, TINY, column, result, rows, succeed
from cli.test_docs import ROOT

import orbitune


@pytest.mark.parametrize("method", METHODS)
def test_evaluate_gives_a_runs_own_figures(method, finished, here):
    succeed("evaluate", f"design={finished(method)}", "report=false", "hydra.run.dir=again")
    assert result("again")["metrics"] == result(finished(method))["metrics"]
    assert rows("again/targets.csv") == rows(finished(method) / "targets.csv")


@pytest.mark.parametrize("name", ["design.tle", "design.omm.json"])
def test_an_exported_file_gives_the_runs_verified_figures(name, finished, here):
    problem = [key for key in TINY if not key.startswith("constellation.")]
    succeed("evaluate", *problem, f"fleet.file={finished('gradient') / name}", "hydra.run.dir=again")
    verified = result(finished("gradient"))["metrics"]["verified"]
    assert result("again")["metrics"]["verified"] == pytest.approx(verified, rel=1e-9)


@pytest.mark.parametrize("key", ["design", "fleet.file"])
def test_evaluate_leaves_out_a_failed_satellite(key, here):
    lines = (ROOT / "docs/examples/fleet.tle").read_text().splitlines(keepends=True)
    (here / "all.tle").write_text("".join(lines))
    (here / "rest.tle").write_text("".join(lines[:3] + lines[6:]))
    number = lines[4][2:7]
    small = "targets.count=32", "window.hours=6", "window.lifetime_days=2", "report=false"
    succeed("evaluate", *small, f"{key}=all.tle", f"maneuver.failed={number}", "hydra.run.dir=failed")
    succeed("evaluate", *small, f"{key}=rest.tle", "hydra.run.dir=rest")
    expected = orbitune.load_result("rest").verified
    assert orbitune.load_result("failed").verified == expected
    settings = orbitune.Settings(**result("failed")["config"])
    assert orbitune.evaluate(settings).verified == expected
    for wrong in ("12345", "*"):
        with pytest.raises(orbitune.InputError, match=r"^maneuver\.failed: "):
            orbitune.evaluate(settings.replace({"maneuver.failed": wrong}))
    if key == "design":
        succeed("evaluate", "design=failed", "report=false", "hydra.run.dir=again")
        assert orbitune.load_result("again").verified == expected


def test_satellites_are_added_to_a_fleet(finished, here):
    fleet = finished("gradient") / "design.tle"
    added = f"fleet.file={fleet}", "constellation.planes=1"
    succeed("optimize", *TINY, *METHODS["search"], *added, "hydra.run.dir=more")
    more, alone = result("more"), result(fleet.parent)
    assert (more["fixed_satellites"], len(rows("more/elements.csv"))) == (4, 2)
    assert more["metrics"]["verified"]["coverage_pct"] > alone["metrics"]["verified"]["coverage_pct"]
    old, new = (column(folder / "elements.csv", "catalog_number") for folder in (fleet.parent, here / "more"))
    assert not set(old) & set(new)
    succeed("evaluate", "design=more", "report=false", "hydra.run.dir=again")
    assert result("again")["metrics"] == more["metrics"]


def test_optimize_starts_where_an_earlier_run_ended(finished, here):
    earlier = finished("gradient")
    succeed("optimize", f"design={earlier}", "steps=6", "report=false", "hydra.run.dir=on")
    assert result("on")["initial"] == result(earlier)["metrics"]
    assert result("on")["gradient_steps"] == 6
    assert rows("on/elements.csv") != rows(earlier / "elements.csv")


def test_access_intervals_add_up_to_the_coverage_and_czml_holds_the_satellites(here):
    one = "constellation.planes=1", "constellation.per_plane=1"  # so that no two passes overlap
    succeed("evaluate", *SAMPLED, *one, "access_intervals=true", "czml=true", "hydra.run.dir=run")
    seen_s = [0.0] * 64
    for row in rows("run/access.csv"):
        start, end = (datetime.fromisoformat(row[key]) for key in ("start_utc", "end_utc"))
        assert (end - start).total_seconds() == pytest.approx(float(row["duration_s"]), abs=0.002)
        seen_s[int(row["target"]) - 1] += float(row["duration_s"])
    assert any(seen_s)
    covered_s = [percent / 100 * 3 * 3600 for percent in column("run/targets.csv", "coverage_pct")]
    assert seen_s == pytest.approx(covered_s, abs=1.0)
    document, *packets = json.loads((here / "run" / "design.czml").read_bytes())
    assert document["id"] == "document"
    assert [each["name"] for each in packets if "path" in each] == [rows("run/elements.csv")[0]["name"]]


def test_python_gives_what_the_command_gives_and_writes_nothing(finished, here):
    stored = orbitune.load_result(finished("gradient"))
    made = orbitune.optimize(orbitune.Settings(**stored.config))
    assert made.metrics == stored.metrics
    assert made.satellites == stored.satellites
    assert not list(here.iterdir())


def test_the_planes_of_a_design_file_are_its_own(here):
    succeed("evaluate", *SAMPLED, "constellation.planes=1", "constellation.per_plane=4", "hydra.run.dir=one")
    succeed("evaluate", *SAMPLED, "design=one/design.tle", "hydra.run.dir=again")
    assert column("again/elements.csv", "plane") == [1] * 4
