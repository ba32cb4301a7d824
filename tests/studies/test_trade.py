"""`orbitune trade`: its fronts, its files, its gradient, and what it refuses."""

import itertools
import logging
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from cli.command import column, contents, result, rows, run, succeed
from cli.test_docs import commands

import orbitune
from orbitune import Metric, Settings, Term, load_result
from orbitune.studies.trade import without_ties
from orbitune.studies.trade_search import non_dominated, thinned_front

REVISIT = "mean_max_revisit_min"
SMALL = {
    "constellation": {"planes": 2, "per_plane": 1, "altitude_km": 1500, "inclination_deg": [10, 80]},
    "targets": {"latitude_deg": [50, 70], "count": 16},
    "extra_objectives": {"tropics": {"targets": {"latitude_deg": [-10, 10], "count": 16}}},
    "window": {"hours": 4, "lifetime_days": 0},
    "trainer": {"threads": 1, "checkpoint_steps": 2},
    "trade": {"between": ["coverage_pct", "tropics.coverage_pct"], "designs": 8},
    "steps": 8,
    "method": {"effort": 0.04},
    "report": False,
}
TINY = ("constellation.planes=2", "constellation.per_plane=1", "targets.count=16", "hydra.run.dir=run")


def small(**changes):
    return Settings(**SMALL).replace({key.replace("__", "."): value for key, value in changes.items()})


def is_front(points):
    return not any((a <= b).all() for a, b in itertools.permutations(np.array(points), 2))


def test_the_worked_example_gives_a_front_of_runs(here):
    first, second = commands(Path(__file__).parents[2] / "docs" / "trade.md")
    few = "steps=4", "targets.count=16", "window.lifetime_days=2", "trade.designs=8", "method.effort=0.04"
    succeed(*first, *few)
    folder = here / "outputs" / "japan"
    points = list(
        zip(*(column(folder / "front.csv", n) for n in (REVISIT, "mean_delta_v_km_s")), strict=True)
    )
    assert len(points) >= 6
    assert is_front(points)
    for row, point in zip(rows(folder / "front.csv"), points, strict=True):
        tested = load_result(folder / row["folder"]).lifetime.verified
        assert (tested.mean_max_revisit_min, tested.mean_delta_v_km_s) == pytest.approx(point)
    page = (folder / "trade.html").read_text("utf-8")
    assert "Walker" in page
    assert "data:image/png" in page

    succeed(*second, "report=false", "hydra.run.dir=again")
    assert result("again")["lifetime"]["verified"][REVISIT] == pytest.approx(points[0][0])
    assert f"Runs: {len(points)} done." in succeed("summarize", str(folder)).out
    before = contents(folder)
    assert "already done" in succeed("trade", f"resume={folder}").err
    assert contents(folder) == before


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regions")
    return folder, orbitune.trade(small(), folder)


def test_one_region_is_traded_for_another_by_the_inclination(regions):
    folder, front = regions
    assert is_front([-np.array(design.values) for design in front.designs])
    assert front.designs[0].inclination_deg > 55
    assert front.designs[-1].inclination_deg < 20
    last = load_result(folder / front.designs[-1].folder)
    assert last.extra_objectives["tropics"].verified.coverage_pct == front.designs[-1].values[1]


@pytest.mark.parametrize("step", ["trade_search.make_stage", "trade.evaluate_design"])
@pytest.mark.usefixtures("undrawn")
def test_a_resumed_trade_ends_as_an_unbroken_one(regions, tmp_path, monkeypatch, caplog, step):
    work, calls = pkgutil.resolve_name(f"orbitune.studies.{step}"), itertools.count(1)

    def fail_once(*arguments):
        if next(calls) == 3:
            raise OSError("The disk is full.")
        return work(*arguments)

    monkeypatch.setattr(f"orbitune.studies.{step}", fail_once)
    with pytest.raises(OSError, match="disk"):
        orbitune.trade(small(), tmp_path / "first")
    shutil.move(tmp_path / "first", tmp_path / "moved")
    caplog.set_level(logging.INFO, "orbitune")
    assert orbitune.trade(small(resume=tmp_path / "moved"), tmp_path / "second") == regions[1]
    assert "Round 1 of" not in caplog.text


def to_phase(radians):
    """A term that is 0 when the second satellite leads the first by this much, which no pattern does."""

    def term(orbits):
        anomaly = orbits.elements.mean_anomaly_rad
        return 1 - torch.cos(anomaly[:, 1] - anomaly[:, 0] - radians)

    return term


@pytest.mark.usefixtures("undrawn")
def test_descents_find_a_front_that_is_known_in_closed_form(tmp_path):
    """Between the two terms' minima, the angles to them add up to the 1 rad that they lie apart."""
    settings = small(trade__between=["a", "b"], constellation__inclination_deg=60, steps=160)
    front = orbitune.trade(settings, tmp_path, terms={"a": to_phase(1.0), "b": to_phase(2.0)})
    angles = np.arccos(1 - np.array([design.values for design in front.designs]))
    assert len(angles) == 8
    assert angles.sum(1) == pytest.approx(1, abs=1e-3)
    assert np.diff([0, *angles[:, 0], 1]).max() < 0.25


class Tilt(Term):
    """It has no gradient, and more of it is better."""

    metrics = (Metric("tilt_deg", "<b>Tilt</b>", "deg", sense="higher"),)

    def measure(self, orbits):
        return {"tilt_deg": orbits.elements.inclination_rad.mean(-1).rad2deg()}


def test_a_users_metric_is_traded_in_its_own_sense(tmp_path):
    settings = small(trade__between=["tilt_deg", "extra_objectives.tropics.coverage_pct"], report=True)
    front = orbitune.trade(settings, tmp_path, terms={"own": Tilt()})
    tilts = column(tmp_path / "front.csv", "tilt_deg")
    assert tilts == sorted(tilts, reverse=True)
    assert tilts == pytest.approx([design.inclination_deg for design in front.designs], abs=1e-3)
    assert tilts[0] > 70
    assert "<b>Tilt" not in (tmp_path / "trade.html").read_text("utf-8")


@pytest.mark.usefixtures("undrawn")
def test_a_term_that_is_not_traded_still_counts(tmp_path):
    def under_45_degrees(orbits):
        return 100 * (orbits.elements.inclination_rad - np.pi / 4).relu().mean(-1)

    front = orbitune.trade(small(), tmp_path, terms={"launch": under_45_degrees})
    assert 35 < max(design.inclination_deg for design in front.designs) < 46


@pytest.mark.parametrize(
    "between", [("max_revisit_min", "mean_response_min"), ("unseen_targets", "coverage_pct")]
)
def test_any_metric_of_gaps_is_reported_as_its_run_has_it(tmp_path, between):
    settings = small(
        trade__between=between, window__lifetime_days=0.2, trade__designs=3, steps=3, method__effort=0.01
    )
    designs = orbitune.trade(settings, tmp_path).designs
    assert designs
    for design in designs:
        tested = result(tmp_path / design.folder)["lifetime"]["verified"]
        assert design.values == tuple(tested[name] for name in between)


@pytest.mark.usefixtures("undrawn")
def test_a_metric_that_is_only_asked_for_can_be_traded(tmp_path):
    """Altitude raises the worst-case elevation, and costs delta-v."""
    settings = small(
        trade={"between": ["least_elevation_deg", "mean_delta_v_km_s"], "designs": 4},
        extra_metrics=["least_elevation"],
        extra_objectives={},
        penalties__dropoff_altitude_km=500,
        constellation__altitude_km=[500, 5000],
        steps=3,
    )
    front = orbitune.trade(settings, tmp_path)
    elevations, burns = np.array([design.values for design in front.designs]).T
    assert len(burns) == 4
    assert is_front(np.column_stack([-elevations, burns]))
    assert front.designs[0].altitude_km > 4000
    with pytest.raises(orbitune.InputError, match=r"trade\.between: least_elevation_day has no better"):
        orbitune.trade(settings.replace({"trade.between": ["least_elevation_day", REVISIT]}), tmp_path)


def test_a_front_is_thinned_where_it_matters():
    points = np.array([[0, 10], [1, 4], [1.1, 3.9], [2, 4], [1, 4], [10, 0]])
    assert non_dominated(points).tolist() == [0, 1, 2, 5]
    assert thinned_front(points, 3).tolist() == [0, 2, 5]
    long_tails = np.array([[10, 900], [11, 30], [20, 20], [30, 11], [900, 10]])
    assert thinned_front(long_tails, 3)[[0, -1]].tolist() == [0, 4]


@pytest.mark.parametrize(
    ("override", "key", "advice"),
    [
        ("trade.between=[coverage_pct,coverage_pct]", "trade.between", "different"),
        ("trade.between=[coverage_pct,main.coverage_pct]", "trade.between", "different"),
        ("trade.between=[coverage,max_revisit_min]", "trade.between", "Did you mean coverage_pct?"),
        ("trade.between=[coverage_pct,p96_response_min]", "trade.between", "of this problem. It has"),
        ("trade.between=[coverage_pct,min_revisit_min]", "trade.between", "of this problem. It has"),
        ("trade.between=[coverage_pct,asia.coverage_pct]", "trade.between", "extra_objectives"),
        ("trade.between=[coverage_pct,mean_delta_v_km_s]", "trade.between", "penalties.dropoff_altitude_km"),
        ("trade.between=coverage_pct", "trade.between", "two metrics"),
        ("trade.designs=1", "trade.designs", "2"),
        ("method=ga", "method", "method=search"),
    ],
)
def test_wrong_input_is_refused_before_anything_is_written(here, override, key, advice):
    ended = run("trade", *TINY, override)
    assert ended.status == 2
    assert f"{key}: " in ended.err
    assert advice in ended.err
    assert not list(here.glob("run/*"))


def test_a_metric_that_cannot_be_optimized_for_the_sensor_cannot_be_traded(here):
    ended = run(
        "trade", *TINY, "trade.between=[coverage_pct,least_elevation_deg]", "sensor.max_range_km=2000"
    )
    assert ended.status == 2
    assert "sensor.max_range_km: the worst-case elevation supports only an elevation mask" in ended.err


def test_a_folder_with_the_users_own_designs_is_refused(here):
    (here / "run" / "designs").mkdir(parents=True)
    ended = run("trade", *TINY)
    assert ended.status == 2
    assert "would overwrite its designs" in ended.err


@pytest.fixture(scope="module")
def brazil(tmp_path_factory):
    settings = Settings(
        constellation={"planes": 3, "per_plane": 2},
        targets={"name": "Brazil", "count": 16},
        window={"hours": 12, "test_days": 8, "lifetime_days": 30},
        trade={"designs": 6},
        steps=30,
        method={"effort": 0.04},
        report=False,
    )
    folder = tmp_path_factory.mktemp("brazil")
    return settings, folder, orbitune.trade(settings, folder)


def test_a_front_reaches_what_optimize_finds(brazil):
    settings, _, front = brazil
    coverages, gaps = np.array([design.values for design in front.designs]).T
    assert gaps.min() <= 1.015 * orbitune.optimize(settings).verified.mean_max_revisit_min
    widest = orbitune.optimize(settings.replace({"objective.revisit_weight": 0}))
    assert coverages.max() >= widest.verified.coverage_pct / 1.015


def test_targets_that_are_never_seen_do_not_crowd_out_the_designs_that_see_all(tmp_path):
    """Such a target's gap is as long as the life, beside which a gain of an hour looks like nothing."""
    settings = small(
        trade={"between": [REVISIT, "mean_delta_v_km_s"], "designs": 5},
        extra_objectives={},
        constellation__inclination_deg=[20, 80],
        penalties={"dropoff_altitude_km": 1500, "dropoff_inclination_deg": 20},
        window={"hours": 12, "lifetime_days": 3650, "test_days": 2},
        targets__count=4,
    )
    designs = orbitune.trade(settings, tmp_path).designs
    unseen = [load_result(tmp_path / design.folder).verified.unseen_targets for design in designs]
    assert unseen[-1] > 0
    assert unseen.count(0) >= 2


def test_a_fronts_designs_share_their_days_and_keep_apart(brazil):
    _, folder, front = brazil
    runs = [load_result(folder / design.folder) for design in front.designs]
    assert len({tuple(day.offset_days for day in each.lifetime.windows) for each in runs}) == 1
    assert min(each.closest_approach.distance_km for each in runs) >= 10


def test_designs_that_only_noise_sets_apart_are_dropped():
    points = np.array([[0.0, 10], [0.05, 5], [3, 4.95], [9, 0]])
    noise = np.full((4, 4, 2), 0.1)
    assert without_ties(points, noise, np.arange(4)).tolist() == [1, 3]
    assert without_ties(points, 0 * noise, np.arange(4)).tolist() == [0, 1, 2, 3]
