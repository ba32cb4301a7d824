"""Sizing a ring above the equator for one site on it, where every figure has a closed form."""

import json
import math
import shutil
from base64 import b64encode
from pathlib import Path

import pytest
from cli.command import contents, result, rows, run, succeed

import orbitune
from orbitune.build import optimization_problem
from orbitune.errors import Interrupted
from orbitune.studies import size_trials
from orbitune.studies.size_patterns import best_pattern

RADIUS_KM, MU_KM3_S2, EARTH_DEG_MIN = 6378.137, 398600.4418, 360 / 1436.07
ALTITUDE_KM, MASK_DEG = 2000, 10
_ORBIT_KM, _MASK_RAD = RADIUS_KM + ALTITUDE_KM, math.radians(MASK_DEG)
# The arc of the orbit that the site sees, and the satellites' rate over the ground.
ARC_DEG = 2 * math.degrees(math.acos(RADIUS_KM / _ORBIT_KM * math.cos(_MASK_RAD)) - _MASK_RAD)
RATE_DEG_MIN = 60 * math.degrees(math.sqrt(MU_KM3_S2 / _ORBIT_KM**3)) - EARTH_DEG_MIN
FULL_RING = math.ceil(360 / ARC_DEG)
GAP_SLACK_MIN = 0.3  # J2 and the eccentricity of 0.001
SITE = "<b>=$x^$"


def gap_min(satellites):
    return (360 / satellites - ARC_DEG) / RATE_DEG_MIN


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = tmp_path_factory.mktemp("site") / "site.csv"
    path.write_text(f"name,lat,lon\n{SITE},0,0\n")
    return path


@pytest.fixture
def ring(site):
    return orbitune.Settings(
        earth="sphere",
        steps=4,
        report=False,
        targets={"kind": "points", "file": site},
        constellation={"altitude_km": ALTITUDE_KM, "inclination_deg": 0},
        window={"hours": 5, "lifetime_days": 0.5},
        method={"effort": 0.01},
        require={"max_planes": 1},  # more planes on the equator are the same ring
        trainer={"threads": 1},
    )


@pytest.fixture(scope="module")
def sized(site, tmp_path_factory):
    """The command's folder and ending, for a worst gap that four satellites just meet."""
    folder = tmp_path_factory.mktemp("sized")
    ended = succeed(
        *("size", "earth=sphere", "steps=4", "method.effort=0.01", "window.hours=5", "trainer.threads=1"),
        *("window.lifetime_days=0.5", "require.max_planes=1"),
        *("targets=points", f"targets.file={site}", f"require.max_revisit_min={gap_min(4) + 1:.1f}"),
        *(f"constellation.altitude_km={ALTITUDE_KM}", "constellation.inclination_deg=0"),
        f"hydra.run.dir={folder}",
    )
    return folder, ended


def test_the_command_leaves_the_smallest_fleet_as_a_run(sized):
    folder, ended = sized
    stored, loaded = result(folder), orbitune.load_result(folder)
    assert (stored["format_version"], stored["status"], stored["job"]) == (4, "done", "size")
    assert len(loaded.satellites) == 4
    assert loaded.metrics.verified.max_revisit_min == pytest.approx(gap_min(4), abs=GAP_SLACK_MIN)
    assert stored["sizing"]["chosen"]["verified"] == stored["lifetime"]["verified"]
    before, ending = " ".join(ended.out.split()).split("Recommended: ")
    assert "Verified over" in before
    assert ending.startswith("4 satellites in 1 plane at 2,000 km altitude and 0.0° inclination.")
    assert "the closest was 3 satellites in 1 plane. It fails with maximum revisit time" in ending
    assert "margin" in ending
    assert (folder / "figures" / "size.png").read_bytes().startswith(b"\x89PNG")
    assert "4 satellites" in (folder / "report.html").read_text()
    assert "<b>=" not in (folder / "size.html").read_text()


def test_the_table_has_what_was_tried(sized):
    tried = rows(sized[0] / "size.csv")
    rings = {int(row["satellites"]): row for row in tried if (row["kind"], row["planes"]) == ("walker", "1")}
    for satellites in (1, 2, 3, 4):
        gap = float(rings[satellites]["max_revisit_min"])
        assert gap == pytest.approx(gap_min(satellites), abs=2 * GAP_SLACK_MIN)
    assert {int(row["satellites"]) for row in tried if row["kind"] == "search"} == {3, 4}
    assert {row["satellites"] for row in tried if row["meets"] == "1"} == {"4"}
    assert sum(int(row["chosen"]) for row in tried) == 1


def test_the_exported_design_has_the_stated_figures(sized, tmp_path):
    succeed("evaluate", f"design={sized[0]}", "report=false", f"hydra.run.dir={tmp_path}")
    assert result(tmp_path)["metrics"]["verified"] == pytest.approx(result(sized[0])["metrics"]["verified"])


def test_a_run_from_its_design_has_the_chosen_fleet(sized, tmp_path):
    succeed(
        "optimize",
        f"design={sized[0]}",
        "method=sa",
        "method.evaluations=1",
        f"hydra.run.dir={tmp_path}",
        "report=false",
    )
    assert [row["plane"] for row in rows(tmp_path / "elements.csv")] == ["1"] * 4


def test_a_finished_sizing_is_shown_again_and_left_alone(sized):
    folder, ended = sized
    before = contents(folder)
    assert succeed("size", f"resume={folder}").out == ended.out
    assert contents(folder) == before


@pytest.mark.usefixtures("undrawn")
def test_a_sizing_of_an_earlier_format_still_opens_and_goes_on(sized, tmp_path):
    """Its trials had equal planes and no design. Before format 3, a search could be repeated."""

    def as_it_was(trial):
        old = {key: trial[key] for key in ("kind", "planes", "per_plane", "verified", "meets")}
        return old | {"kind": old["kind"].replace("search", "reweighted"), "pattern": trial.get("pattern")}

    folder = shutil.copytree(sized[0], tmp_path / "old")
    stored = result(folder)
    trials = list(map(as_it_was, stored["sizing"]["trials"]))
    stored["sizing"] |= {"chosen": as_it_was(stored["sizing"]["chosen"]), "trials": trials}
    (folder / "result.json").write_text(json.dumps(stored))
    (folder / "checkpoints" / "trials.json").write_text(json.dumps({"format_version": 3, "trials": trials}))
    assert "Recommended: 4 satellites in 1 plane" in succeed("size", f"resume={folder}").out
    (folder / "result.json").unlink()
    succeed("size", f"resume={folder}")
    assert result(folder)["sizing"] == result(sized[0])["sizing"]


def test_full_coverage_takes_a_full_ring_and_then_nothing_is_left_to_add(ring, tmp_path):
    settings = ring.replace({"require.coverage_pct": 100})
    full = orbitune.size(settings, tmp_path)
    assert len(full.satellites) == FULL_RING == 6
    assert full.metrics.verified.coverage_pct == 100

    existing = settings.replace({"fleet.file": tmp_path / "design.tle"})
    enough = orbitune.size(existing)
    assert (enough.sizing.chosen.satellites, enough.sizing.chosen.meets, enough.satellites) == (0, True, ())

    others = [str(satellite.catalog_number) for satellite in full.satellites[1:]]
    mended = orbitune.size(existing.replace({"fleet.select": others, "steps": 0}))
    assert (len(mended.satellites), mended.fixed_satellites) == (1, FULL_RING - 1)
    assert mended.sizing.verdict() == "Recommended: add 1 satellite in 1 plane."
    assert "Recommended: add no satellites." in enough.closing()[1]


def test_a_failure_after_the_existing_fleet_sufficed_is_recorded_as_itself(
    ring, sized, tmp_path, monkeypatch
):
    def full_disk(*arguments):
        raise OSError("no space left")

    monkeypatch.setattr("orbitune.studies.size_results.write_sizing", full_disk)
    settings = ring.replace({"fleet.file": sized[0] / "design.tle", "require.coverage_pct": 10})
    with pytest.raises(OSError, match="no space left"):
        orbitune.size(settings, tmp_path)
    assert result(tmp_path)["status"] == "failed"


def test_an_unreachable_requirement_gets_the_nearest_design(ring):
    nearest = orbitune.size(ring.replace({"require.mean_max_revisit_min": 5, "require.max_satellites": 3}))
    assert not nearest.sizing.chosen.meets
    assert len(nearest.satellites) == 3
    assert nearest.metrics.verified.mean_max_revisit_min == pytest.approx(gap_min(3), abs=GAP_SLACK_MIN)
    assert nearest.warnings[0].startswith("No constellation of at most 3 satellites in at most 1 plane")


def test_satellites_that_pass_too_close_do_not_meet_it(ring):
    """Neighbours in a ring of n are a chord of 360 / n degrees apart."""
    assert 2 * _ORBIT_KM * math.sin(math.pi / 11) < 5000 < 2 * _ORBIT_KM * math.sin(math.pi / 10)
    crowded = {"penalties.min_distance_km": 5000, "sensor.fold": 2, "require.max_satellites": 12}
    sizing = orbitune.size(ring.replace({"require.coverage_pct": 100} | crowded)).sizing
    full = next(trial for trial in sizing.trials if trial.satellites == 2 * FULL_RING)
    assert (full.verified.coverage_pct, full.too_close, full.meets) == (100, True, False)
    assert not sizing.chosen.meets


def test_each_alternative_has_its_element_sets(sized, ring):
    folder, settings = sized[0], ring.replace({"require": {}})
    three = next(
        row for row in rows(folder / "size.csv") if (row["kind"], row["satellites"]) == ("walker", "3")
    )
    measured = orbitune.evaluate(settings, design=folder / three["design"])
    assert measured.verified.max_revisit_min == pytest.approx(gap_min(3), abs=GAP_SLACK_MIN)
    assert b64encode((folder / three["design"]).read_bytes()) in (folder / "size.html").read_bytes()


def test_a_run_from_one_of_its_searches_is_measured_on_the_timeline(sized, tmp_path):
    succeed("evaluate", f"design={sized[0] / 'designs' / '1x3'}", "report=false", f"hydra.run.dir={tmp_path}")
    assert result(tmp_path)["lifetime"]["is_timeline"]


def test_any_metric_can_be_sized_for_and_the_objective_is_kept(ring):
    """With equal gaps g in a period P, a share (g - x) / P of moments waits longer than x."""
    wait_min = gap_min(3) - 0.1 * 360 / 3 / RATE_DEG_MIN
    found = orbitune.size(
        ring.replace(
            {
                "require.p90_response_min": wait_min + 1,
                "objective.revisit_weight": 0.3,
                "require.max_satellites": 4,
            }
        )
    )
    assert len(found.satellites) == 3
    assert found.limits[0].value == pytest.approx(wait_min, abs=1)
    assert found.config["objective"]["revisit_weight"] == 0.3
    assert "It fails with 90th percentile response time" in found.sizing.why_not_cheaper()


def test_planes_have_a_price_and_a_cap(ring, tmp_path):
    """One polar plane leaves the equator alone for eight hours, however many satellites it has."""
    polar = ring.replace(
        {"constellation.inclination_deg": 90, "require.max_revisit_min": 330, "window.hours": 12, "steps": 0}
        | {"window.lifetime_days": 1, "require.max_satellites": 4, "require.max_planes": 2, "report": True}
    )
    free = orbitune.size(polar, tmp_path).sizing
    assert (free.chosen.meets, free.chosen.planes) == (True, 2)
    assert [trial.planes for trial in free.alternatives()] == [2]
    assert "2 planes at 2,000\N{NO-BREAK SPACE}km altitude and 90.0°" in (tmp_path / "size.html").read_text()
    capped = orbitune.size(polar.replace({"require.max_planes": 1, "require.max_satellites": 3}))
    assert {trial.planes for trial in capped.sizing.trials} == {1}
    assert "in at most 1 plane was found" in capped.warnings[0]


def test_a_design_that_suits_only_its_own_window_is_warned_of(ring):
    """In a window shorter than a pass, one satellite is enough if it starts overhead."""
    short = {"window.hours": ARC_DEG / RATE_DEG_MIN / 3 / 60, "window.lifetime_days": 0}
    lucky = orbitune.size(ring.replace({"require.coverage_pct": 100, "method.effort": 1} | short))
    assert (len(lucky.satellites), lucky.sizing.chosen.meets) == (1, True)
    assert "meets the requirements in its own window, but not on mission day" in lucky.warnings[0]


def test_over_the_life_no_short_window_can_be_fitted(ring):
    short = {"window.hours": ARC_DEG / RATE_DEG_MIN / 3 / 60, "require.coverage_pct": 100}
    short["window.lifetime_days"] = 1.05 * 360 / RATE_DEG_MIN / 1440  # just over one lap
    assert len(orbitune.size(ring.replace(short)).satellites) == FULL_RING


@pytest.mark.usefixtures("undrawn")
def test_an_interrupted_sizing_leaves_its_best_fleet_and_tries_nothing_twice(
    ring, tmp_path, monkeypatch, caplog
):
    settings, searched = ring.replace({"require.mean_max_revisit_min": gap_min(2) + 5}), []

    def stop_after_one(trial, folder, terms):
        searched.append(trial.constellation.satellites)
        if len(searched) == 2:
            raise Interrupted(2)
        return orbitune.optimize(trial, folder)

    monkeypatch.setattr(size_trials, "optimize", stop_after_one)
    with pytest.raises(Interrupted), caplog.at_level("INFO", "orbitune"):
        orbitune.size(settings, tmp_path)
    assert "Best so far: 2 satellites in 1 plane" in caplog.text
    stored = result(tmp_path)
    assert (stored["status"], stored["sizing"]["chosen"]["meets"]) == ("interrupted", True)
    left = orbitune.evaluate(settings, design=tmp_path)
    assert (len(left.satellites), left.limits[0].is_met) == (2, True)

    monkeypatch.setattr(size_trials, "best_pattern", None)
    assert len(orbitune.size(settings, tmp_path).satellites) == 2
    assert searched.count(1) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"spacecraft": {"mass_kg": 100, "area_m2": 1}, "require.reentry_years": 5}, "reentry_years is"),
        ({"targets.file": None, "targets.sites": [["North", 80, 0]]}, "1 target cannot be accessed"),
    ],
)
def test_it_says_at_once_when_no_size_can_help(ring, changes, cause):
    settings = ring.replace({"require.max_revisit_min": 60, "constellation.altitude_km": [900, 1000]})
    found = orbitune.size(settings.replace(changes))
    assert (found.sizing.chosen.meets, len(found.sizing.trials)) == (False, 1)
    assert found.warnings[0].startswith("No number of satellites can")
    assert cause in found.warnings[0]


def test_added_planes_are_tried_in_step_with_the_fleets():
    """A node drifts as cos i / a^3.5, and a plane at another rate leaves its place in the fleet."""
    examples = Path(__file__).parents[2] / "docs" / "examples"
    settings = orbitune.Settings(
        fleet={"file": examples / "fleet.tle"},
        targets={"kind": "points", "file": examples / "cities.csv"},
        constellation={"planes": 3, "per_plane": 1, "inclination_deg": [0, 100]},
        require={"mean_max_revisit_min": 100},
    )
    problem = optimization_problem(settings)
    ours, theirs = best_pattern(problem, is_thorough=False)[1][0], problem.fleet.satellites[0]
    drifts = [
        math.cos(math.radians(s.inclination_deg)) * s.mean_motion_rev_day ** (7 / 3) for s in (ours, theirs)
    ]
    assert drifts[0] == pytest.approx(drifts[1], rel=0.03)


def test_a_launch_that_breaks_a_budget_is_left_out_with_its_limit(ring):
    groups = {"high": {"spacecraft": {"mass_kg": 100, "area_m2": 1}}, "bare": {"cost": {"launch": 9}}}
    require = {"require.reentry_years": 5, "require.coverage_pct": 10, "require.max_planes": 2}
    found = orbitune.size(ring.replace({"constellation.groups": groups} | require))
    assert (found.elements["group"], found.sizing.chosen.meets) == (["bare"], True)
    assert "the group high allows, reentry_years is" in found.warnings[0]


def test_it_books_the_cheapest_launches_that_are_enough(ring, tmp_path):
    """It takes four in the ring. The cheapest launch has room for three."""
    groups = {
        "small": {"cost": {"launch": 1}, "max_satellites": 3},
        "dear": {"cost": {"launch": 9}},
        "single": {"cost": {"per_satellite": 3}},
    }
    changes = {"constellation.groups": groups, "require.max_planes": 2, "penalties.min_distance_km": 0}
    found = orbitune.size(
        ring.replace(changes | {"require.coverage_pct": 100 * 3.9 * ARC_DEG / 360}), tmp_path
    )
    assert found.elements["group"] == ["small"] * 3 + ["single"]
    assert (found.sizing.chosen.cost, found.limits[0].is_met) == (7, True)
    without = result(tmp_path)["lifetime"]["without_group"]
    coverage = {name: metrics["coverage_pct"] for name, metrics in without.items()}
    assert coverage == pytest.approx({"small": ARC_DEG / 3.6, "single": 3 * ARC_DEG / 3.6}, rel=0.15)
    again = tmp_path / "again"
    assert (
        "Without small"
        in succeed("evaluate", f"design={tmp_path}", f"hydra.run.dir={again}", "report=false").out
    )
    assert result(again)["lifetime"]["without_group"] == without


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ([], "require"),
        (["require.coverage_pct=9", "require.max_satellites=2", "sensor.fold=3"], "require.max_satellites"),
        (["require.coverage_pct=9", "sensor.planes=[{},{},{},{},{},{}]"], "sensor.planes"),
        (["require.coverage_pct=9", "design=earlier.tle"], "design"),
        (["require.coverage_pct=9", "targets=region", "targets.name=Atlantis"], "targets.name"),
        (["require.coverage_pct=9", "cost.per_plane=-1"], "cost.per_plane"),
        (["require.coverage_pct=9", "cost.per_satellite=0"], "cost.per_satellite"),
        (
            ["require.coverage_pct=9", "constellation.groups.a.max_satellites=-1"],
            "constellation.groups.a.max_satellites",
        ),
        (
            ["require.coverage_pct=9", "constellation.groups.a.cost.lunch=1"],
            "constellation.groups.a.cost.lunch",
        ),
        (["require.coverage_pct=9", "constellation.groups.a.per_plane=2"], "constellation.groups"),
        (["require.p97_response_min=9"], "require.p97_response_min"),
        (["require.coverage_pct=9", "sensor.max_range_km=500"], "sensor.max_range_km"),
    ],
)
def test_what_cannot_be_sized_is_refused_before_any_work(overrides, key, tmp_path):
    ended = run("size", *overrides, f"hydra.run.dir={tmp_path / 'run'}")
    assert (ended.status, ended.err.split(": ")[:2]) == (2, ["Error", key])
    assert not (tmp_path / "run").exists()


def test_a_notebook_gets_the_plots_of_a_sized_group():
    groups = {"kept": {"planes": 1, "per_plane": 1}, "sized": {"inclination_deg": 80}}
    settings = orbitune.Settings(
        constellation={"groups": groups},
        targets={"count": 8},
        window={"hours": 3, "lifetime_days": 0},
        method={"effort": 0.01},
        require={"coverage_pct": 0.1, "max_satellites": 1},
    )
    assert orbitune.size(settings).plots()["revisit_map"].png.startswith(b"\x89PNG")
