"""Warnings that keep a result from claiming more than was measured."""

import math
import re
from datetime import timedelta

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit, site, site_file, tle_file

from orbitune import Settings, evaluate

pytestmark = pytest.mark.usefixtures("undrawn")
R_KM = truth.RADIUS_KM
ONE = {"planes": 1, "per_plane": 1}


def warned(found, words):
    return [warning for warning in found.warnings if words in warning]


def measured(folder, satellite, sites, **keys):
    design = tle_file(folder / "design.tle", [satellite])
    return evaluate(Settings(design=design, targets=site_file(folder / "sites.csv", sites), **keys))


def test_a_target_that_only_some_days_miss_is_not_never_seen():
    sites = [["Madrid", 40.42, -3.7], ["Alert", 82.5, -62.3]]
    keys = {"constellation": ONE, "sensor": {"swath_km": 290}, "window": {"lifetime_days": 16}}
    found = evaluate(Settings(targets={"kind": "points", "sites": sites}, **keys))
    assert 0 in {day.verified.coverage_pct for day in found.lifetime.windows}
    assert found.verified.unseen_targets == 1
    assert warned(found, "without access")[0].startswith(
        "Targets without access in the 16-day mission life: Alert. "
    )


def test_the_weightiest_unseen_targets_are_named_by_their_places(tmp_path):
    sites = [site(80 + n, 10, weight=n) for n in range(6)] + [site(0, 0)]
    (warning,) = warned(
        measured(tmp_path, orbit(550, 550, 10), sites, window={"lifetime_days": 0}), "without access"
    )
    assert "24 h analyzed: 85°N 10°E, 84°N 10°E, 83°N 10°E and 2 more. " in warning


@pytest.mark.parametrize("test_days", [None, 4])
def test_a_target_that_most_days_miss_is_found_in_the_rest_of_the_life(tmp_path, test_days):
    """A swath of 2 km crosses the site on day 40."""
    design = [orbit(700, 700, 98)]
    x, y, z = truth.earth_fixed_km(design[0], START, np.array([40.5 * 86400]))[0]
    below = site(math.degrees(math.atan2(z, math.hypot(x, y))), math.degrees(math.atan2(y, x)))
    window = {"lifetime_days": 100, "test_days": test_days}
    found = measured(tmp_path, design[0], [below], sensor={"swath_km": 2}, window=window, earth="sphere")
    assert found.verified.unseen_targets == 0
    assert found.verified.max_revisit_min <= 59.5 * 1440
    assert not warned(found, "without access")


def test_a_target_at_the_rim_of_the_orbits_reach_is_never_seen_in_the_whole_life(tmp_path):
    """From 550 km, a mask of 10° reaches 15.0° over the ground."""
    found = measured(tmp_path, orbit(550, 550, 60), [site(75.8, 0)], window={"lifetime_days": 60})
    assert warned(found, "Targets without access in the 60-day mission life")


@pytest.mark.parametrize("extra_metrics", [[], ["least_elevation"]])
@pytest.mark.parametrize("edge_deg", [40, 50])
def test_gaps_between_an_areas_points_are_told(tmp_path, edge_deg, extra_metrics):
    """A ring of six on the equator serves a band worst on its edge, half way between two satellites."""
    ring = tle_file(tmp_path / "ring.tle", [orbit(8000, 8000, 0, anomaly_deg=60 * n) for n in range(6)])
    keys = {"targets": {"count": 4, "latitude_deg": [-edge_deg, edge_deg]}, "window": {"lifetime_days": 2}}
    found = evaluate(Settings(design=ring, earth="sphere", extra_metrics=extra_metrics, **keys))
    angle = math.acos(math.cos(math.radians(edge_deg)) * math.cos(math.radians(30)))
    short_deg = 10 - math.degrees(math.atan2(math.cos(angle) - R_KM / (R_KM + 8000), math.sin(angle)))
    assert (found.verified.coverage_pct, short_deg > 0) == (100, edge_deg == 50)
    told = [float(re.search(r"is (\S+)° below", each)[1]) for each in warned(found, "between them")]
    assert told == pytest.approx([short_deg] * (short_deg > 0), abs=0.05)


def test_a_cone_without_a_gap_at_the_points_promises_nothing_between_them():
    keys = {"constellation": {"altitude_km": 20200}, "window": {"lifetime_days": 0, "hours": 1}}
    found = evaluate(Settings(targets={"count": 20}, sensor={"max_off_nadir_deg": 13}, **keys))
    assert warned(found, "there may be gaps between them")


@pytest.mark.parametrize(("swath_km", "is_narrow"), [(100, True), (600, False)])
def test_a_swath_narrower_than_the_spacing_of_points_is_told(swath_km, is_narrow):
    """Brazil has 8.5 million km², so 100 points lie about 290 km apart."""
    keys = {"sensor": {"swath_km": swath_km}, "window": {"lifetime_days": 0, "hours": 1}}
    found = evaluate(Settings(targets={"name": "Brazil", "count": 100}, constellation=ONE, **keys))
    told = [re.findall(r"([\d.]+) km", each) for each in warned(found, "narrower")]
    assert [(float(a), float(b)) for a, b in told] == [(100, pytest.approx(290, rel=0.15))] * is_narrow


@pytest.mark.parametrize(("start_day", "offset_days"), [(0, 0), (0, 200), (200, 0)])
def test_an_approach_long_after_the_epoch_is_no_prediction(tmp_path, start_day, offset_days):
    pair = tle_file(tmp_path / "pair.tle", [orbit(550, 550, 53, anomaly_deg=each) for each in (0, 0.02)])
    window = {"start": START + timedelta(days=start_day), "offsets_days": [offset_days], "hours": 2}
    is_late = bool(start_day or offset_days)
    settings = Settings(design=pair, targets={"count": 4}, window=window | {"lifetime_days": 0})
    found = evaluate(settings, tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text("utf-8").partition("<h3>Closest approach")[2]
    for text in (warned(found, "Near collision")[0], page.partition("</p>")[0]):
        assert ("UTC" not in text) == is_late
        assert (f"on mission day {offset_days}." in text and "not a prediction" in text) == is_late


def test_a_design_for_one_window_is_told_when_it_degrades(tmp_path):
    """Two opposite satellites whose altitudes differ by 5 km meet after 30 days, which doubles the gap."""
    pair = [orbit(550, 550, 0), orbit(555, 555, 0, anomaly_deg=180)]
    targets = site_file(tmp_path / "sites.csv", [site(0, 0)])
    design = tle_file(tmp_path / "pair.tle", pair)
    found = evaluate(Settings(design=design, targets=targets, window={"lifetime_days": 0}))
    (warning,) = warned(found, "Performance degrades by mission day")
    assert f"mean maximum revisit time from {found.verified.mean_max_revisit_min:.1f} min to " in warning
