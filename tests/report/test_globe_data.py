"""The access that the globe and the timeline show, and how they thin it."""

import base64
import json
import zlib

import numpy as np
import pytest
from report.results import evaluated, problem_of

from orbitune.report import globe, plots
from orbitune.report.globe import PassFinder, access_intervals
from orbitune.report.tables import Targets


def passes_of(result):
    problem = problem_of(result)
    return PassFinder(problem, result.satellites, problem.length_min)


def globe_of(result):
    made = globe.make_globe(result, passes_of(result), [Targets(result)])
    return made, json.loads(zlib.decompress(base64.b64decode(made.data["scene"])))


@pytest.mark.parametrize(
    ("fold", "expected"),
    [(1, [[0, 7], [8, 9]]), (2, [[1, 4]]), (3, [[2, 3]]), (4, []), (64, [])],
)
def test_overlapping_passes(fold, expected):
    rises, sets = np.array([[8, 9], [0, 4], [2, 3], [1, 5], [5, 7]], float).T
    assert access_intervals(rises, sets, fold).tolist() == expected


@pytest.mark.parametrize("sensor", [{"fold": 2}, {"swath_km": 2000, "min_sun_elevation_deg": 0}])
def test_intervals_give_the_verified_metrics(sensor):
    result = evaluated(sensor=sensor, targets={"count": 40}, window={"offsets_days": [3]})
    whole = passes_of(result)
    rows = [whole.access(0, target) for target in range(40)]
    gaps_min = [np.ptp(plots.longest_gap(row, whole.span_min)) for row in rows]
    coverage_pct = [100 * np.diff(row).sum() / whole.span_min for row in rows]
    assert gaps_min == pytest.approx(result.targets["max_revisit_min"], abs=1 / 60)
    assert coverage_pct == pytest.approx(result.targets["coverage_pct"], abs=0.01)
    assert max(coverage_pct) > 1


def test_a_hundred_satellites_add_less_than_one_and_a_half_megabytes():
    # A high mask makes for the most edges of access.
    keys = {"constellation": {"planes": 10, "per_plane": 10}, "sensor": {"min_elevation_deg": 25}}
    made, scene = globe_of(evaluated(**keys))
    assert len(made.script) + len(json.dumps(made.data)) < 1.5e6
    assert (len(scene["satellites"]["names"]), scene["spanMin"]) == (100, 1440)


def test_thinning_keeps_the_worst_targets_and_says_so(monkeypatch):
    monkeypatch.setattr(globe, "_MAX_SATELLITES", 5)
    monkeypatch.setattr(globe, "_MAX_TARGETS", 60)
    result = evaluated(targets={"count": 600}, window={"hours": 48})
    made, scene = globe_of(result)
    for words in (
        "first 24.0 h",
        "5 of the 24 designed",
        "Access includes",
        "Of the 600 targets, 60 are drawn",
    ):
        assert words in made.caption
    _, _, lat_deg, lon_deg, edges, *_ = zip(*scene["objectives"][0]["targets"], strict=True)
    worst = result.targets["max_revisit_min"].argmax()
    assert lat_deg[0] == pytest.approx(result.targets["lat_deg"][worst], abs=1e-3)
    octants = np.histogram2d(lat_deg[10:], lon_deg[10:], [2, 4], [(-90, 90), (-180, 180)])[0]
    assert octants.min() >= 4
    assert max(edges) / 2 > 5 * 10, "more passes than the five that are drawn can make"


def test_a_timeline_that_is_cut_says_so(monkeypatch):
    monkeypatch.setattr(globe, "_MAX_POSITIONS", 24 * 330)
    result = evaluated(targets={"count": 12}, sensor={"fold": 2})
    caption = plots.access_timeline(passes_of(result), 0, Targets(result)).caption
    assert "by 2 satellites at once in the first 5.0 h of" in caption
