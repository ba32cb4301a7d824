"""Bands, look sides and horizons as settings: what is refused, what a plane inherits, and what follows."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from metrics.scenes import orbit, scene, site

from orbitune.build import design_problem
from orbitune.errors import InputError
from orbitune.optimization.recipes import footprints
from orbitune.report.statement import objective_facts
from orbitune.settings.root import Settings

ONE_SITE = {"kind": "points", "sites": [["here", 0, 0]]}


def problem_with(**sensor):
    return design_problem(Settings(sensor=sensor, targets=ONE_SITE))


@pytest.mark.parametrize(
    ("sensor", "key"),
    [
        ({"min_off_nadir_deg": 30, "max_off_nadir_deg": 30}, "min_off_nadir_deg"),
        ({"min_off_nadir_deg": -1}, "min_off_nadir_deg"),
        ({"min_off_nadir_deg": 67}, "min_off_nadir_deg"),  # 10 degrees of elevation is 65 off nadir at 550 km
        ({"min_off_nadir_deg": 10, "swath_km": 900}, "swath_km"),
        ({"incidence_deg": [40, 20]}, "incidence_deg"),
        ({"incidence_deg": [30, 30]}, "incidence_deg"),
        ({"incidence_deg": 30}, "incidence_deg"),
        ({"incidence_deg": [20, 95]}, "incidence_deg"),
        ({"incidence_deg": [80, 85]}, "incidence_deg"),
        ({"incidence_deg": [60, 70], "horizon_deg": "0:35 180:40"}, "incidence_deg"),
        ({"incidence_deg": [20, 40], "max_off_nadir_deg": 30}, "incidence_deg"),
        ({"look_side": "up"}, "look_side"),
        ({"planes": [{"look_side": "port"}] * 6}, "planes"),
        ({"max_off_nadir_deg": 20, "planes": [{"min_off_nadir_deg": 25}] * 6}, "planes"),
        ({"planes": [{"horizon_deg": "0:5 90:9"}] * 6}, "planes"),
        ({"horizon_deg": 5}, "horizon_deg"),
        ({"horizon_deg": [5, 5410]}, "horizon_deg"),  # what YAML makes of [0:5, 90:10]
        ({"horizon_deg": [[0, 5], [400, 5]]}, "horizon_deg"),
        ({"horizon_deg": [[0, 5], [90, math.nan]]}, "horizon_deg"),
    ],
)
def test_refusals_name_the_key(sensor, key):
    with pytest.raises(InputError, match=rf"^sensor\.{key}"):
        problem_with(**sensor)


def test_a_band_is_judged_by_the_sites_own_masks_and_the_designs_own_height(tmp_path):
    scene(tmp_path, [orbit(700, 700, 98)], [site(0, 0, mask_deg=2)], sensor={"incidence_deg": [80, 85]})
    with pytest.raises(InputError, match=r"sensor\.min_off_nadir_deg.* 8\.6° off nadir"):
        scene(tmp_path, [orbit(35786, 35786, 0)], sensor={"min_off_nadir_deg": 20})


def test_a_look_side_needs_samples_that_show_the_direction_of_flight():
    with pytest.raises(InputError, match=r"window\.samples.* at least 49"):
        design_problem(Settings(sensor={"look_side": "left"}, targets=ONE_SITE, window={"samples": 24}))


def test_a_horizon_below_the_mask_is_warned_of(caplog):
    problem_with(horizon_deg="0:2 180:12")
    assert not caplog.text
    problem_with(horizon_deg="0:2 180:8")
    assert "sensor.min_elevation_deg" in caplog.text


def test_a_plane_keeps_the_shared_band_unless_it_has_one_of_another_kind():
    planes = [{"max_off_nadir_deg": 50}, {"incidence_deg": [20, 30]}, {"look_side": "left"}] * 2
    sensor = Settings(sensor={"min_off_nadir_deg": 15, "max_off_nadir_deg": 40, "planes": planes}).sensor
    bands = [(o.min_off_nadir_deg, o.max_off_nadir_deg) for o in map(sensor.of_plane, range(3))]
    assert bands == [(15, 50), (None, None), (15, 40)]


def test_the_report_states_each_rule():
    planes = [{"incidence_deg": [29, 46], "look_side": "left"}, {}]
    problem = problem_with(
        min_off_nadir_deg=15, max_off_nadir_deg=40, horizon_deg="0:5 90:25", planes=planes * 3
    )
    result = SimpleNamespace(job="evaluate", extra_objectives={}, targets={"weight": [1.0]})
    facts = dict(objective_facts(result, problem.settings, problem.objectives[0]))
    for words in (
        "15° to 40° off nadir",
        "incidence 29° to 46°, left-looking",
        "mask of 5° to 25°",
    ):
        assert words in facts["Sensor"] + facts["Access"]


def test_the_searchs_scales_follow_the_width_of_a_band_and_the_mean_horizon():
    def pass_min(**sensor):
        problem = problem_with(**sensor)
        return footprints(problem, problem.initial[None])[0].pass_min

    ring = pass_min(max_off_nadir_deg=45) - pass_min(max_off_nadir_deg=30)
    assert pass_min(min_off_nadir_deg=30, max_off_nadir_deg=45) == pytest.approx(ring)
    ring = pass_min(min_elevation_deg=44) - pass_min(min_elevation_deg=61)
    assert pass_min(incidence_deg=[29, 46]) == pytest.approx(ring)
    assert pass_min(horizon_deg=np.array([[0, 20], [180, 40]])) == pytest.approx(
        pass_min(min_elevation_deg=30)
    )


def test_a_range_below_the_altitude_of_a_repeating_orbit_is_refused():
    settings = Settings(constellation={"repeat_orbits": 12}, sensor={"max_range_km": 1000})
    with pytest.raises(InputError, match=r"1,000 km is less than the lowest altitude, 1,6\d\d km"):
        design_problem(settings)
