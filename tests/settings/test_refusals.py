"""Wrong settings are refused before any work, with a message that starts with the key."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest
from metrics.scenes import site, site_file

from orbitune.build import design_problem
from orbitune.errors import InputError
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

NAN, INF = float("nan"), float("inf")


def assert_refused(changes, key):
    with pytest.raises(InputError, match=rf"(?m)^{re.escape(key)}[.:]") as refusal:
        design_problem(Settings(targets={"count": 1}).replace(changes))
    assert not re.search(r"\b(nan|inf) km", str(refusal.value))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("constellation.altitude", "constellation.altitude_km"),
        ("sensor.min_elevaton_deg", "sensor.min_elevation_deg"),
        ("window.fold", "sensor.fold"),
        ("sead", "seed"),
        ("sensor.max_range", "sensor.max_range_km"),
        ("window.days", "window.lifetime_days or window.test_days or window.offsets_days"),
    ],
)
def test_a_misspelt_key_gets_a_suggestion(typed, meant):
    with pytest.raises(InputError, match=re.escape(f"{typed}: no such setting. Did you mean {meant}?")):
        Settings().replace({typed: 1})


@pytest.mark.parametrize("typed", ["sensor.min_range_km", "sensor.max_duration_s", "cost.per_launch"])
def test_a_suggestion_never_names_another_quantity(typed):
    with pytest.raises(InputError, match=re.escape(f"{typed}: no such setting. `orbitune optimize --help")):
        Settings().replace({typed: 1})


@pytest.mark.parametrize("value", [NAN, INF, True])
def test_no_number_may_be_nan_infinite_or_a_flag(value):
    words = ("name", "project", "entity", "group", "weight", "lat", "lon", "sheet", "encoding", "select")
    words += ("layer", "failed", "fixed")
    for key, default in dotted(Settings().as_dict()).items():
        if not isinstance(default, bool) and key.rpartition(".")[2] not in words:
            assert_refused({key: value}, key)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("constellation.altitude_km", [800, 400]),
        ("constellation.altitude_km", [400, NAN]),
        ("constellation.altitude_km", [400, 500, 600]),
        ("constellation.altitude_km", "high"),
        ("constellation.altitude_km", 50),
        ("constellation.altitude_km", 550_000),
        ("constellation.inclination_deg", [0, 181]),
        ("constellation.eccentricity", 1),
        ("constellation.eccentricity", 0.2),  # a perigee underground
        ("constellation.eccentricity", [0, 0.2]),
        ("constellation.raan_deg", [-10, 360]),
        ("constellation.max_apogee_km", 500),
        ("constellation.repeat_orbits", 17),
        ("constellation.repeat_orbits", 233),  # without its days
        ("constellation.planes", 0),
        ("constellation.planes", 2.5),
        ("constellation.planes", 10**6),
        ("constellation.phasing", 6),
        ("constellation.start.raan_deg", [0, 1]),
        ("constellation.share.raan_deg", "orbit"),
        ("targets.count", 10**7),
        ("targets.latitude_deg", [50, 10]),
        ("targets.latitude_deg", [0, 100]),
        ("targets.weight", "population"),
        ("sensor.min_elevation_deg", 90),
        ("sensor.max_off_nadir_deg", 0),
        ("sensor.fold", 25),
        ("sensor.planes", [{}]),
        ("sensor.planes", [{"swath": 10}] * 6),
        ("sensor.planes", [{"swath_km": -10}] * 6),
        ("window.hours", 0),
        ("window.hours", 10**5),
        ("window.samples", 1),
        ("window.start", "1 May"),
        ("window.start", "2100-01-01"),
        ("window.offsets_days", []),
        ("window.offsets_days", [-1]),
        ("seed", -1),
        ("earth", "flat"),
    ],
)
def test_wrong_values(key, value):
    assert_refused({key: value}, key)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"perigee_km": 400, "excess_km": 10, "altitude_km": 500}, "altitude_km"),
        ({"perigee_km": 400, "excess_km": 10, "eccentricity": 0}, "eccentricity"),
        ({"perigee_km": 400}, "excess_km"),
        ({"excess_km": 400}, "perigee_km"),
        ({"perigee_km": [600, 800], "max_apogee_km": 500}, "max_apogee_km"),
        ({"perigee_km": 600, "excess_km": [200, 400], "max_apogee_km": 700}, "max_apogee_km"),
        ({"sun_synchronous": True, "inclination_deg": 98}, "inclination_deg"),
        ({"sun_synchronous": True, "altitude_km": [500, 7000]}, "sun_synchronous"),
        ({"sun_synchronous": True, "repeat_orbits": 2}, "sun_synchronous"),
        ({"node_local_time_h": 10, "raan_deg": 0}, "raan_deg"),
        ({"repeat_orbits": 15, "altitude_km": 500}, "altitude_km"),
        ({"repeat_orbits": 15, "eccentricity": 0.3}, "eccentricity"),
        ({"repeat_orbits": 16, "repeat_days": 233}, "repeat_orbits"),
        ({"altitude_km": "start"}, "start.altitude_km"),
        ({"altitude_km": "start", "start": {"altitude_km": 20}}, "start.altitude_km"),
        ({"eccentricity": "start", "start": {"eccentricity": -0.01}}, "start.eccentricity"),
        ({"inclination_deg": "start", "start": {"inclination_deg": 200}}, "start.inclination_deg"),
        ({"perigee_km": 900, "excess_km": "start", "start": {"excess_km": -50}}, "start.excess_km"),
        ({"start": {"altitude_km": 700}}, "start.altitude_km"),  # fixed by default
        ({"start": {"inclination_deg": [60] * 5 + [61]}}, "start.inclination_deg"),
        ({"start": {"perigee_km": 500}}, "start.perigee_km"),  # no element of these orbits
        ({"sun_synchronous": True, "start": {"inclination_deg": 98}}, "start.inclination_deg"),
    ],
)
def test_conflicts_in_the_constellation(keys, key):
    assert_refused({"constellation": keys}, f"constellation.{key}")


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"sensor": {"swath_km": 100, "max_off_nadir_deg": 10}}, "sensor.swath_km"),
        ({"sensor": {"min_elevation_deg": -1, "max_off_nadir_deg": 66}}, "sensor.min_elevation_deg"),
        ({"sensor": {"min_elevation_deg": -1, "planes": [{"max_off_nadir_deg": 66}] * 6}}, "sensor.planes"),
        ({"sensor": {"max_off_nadir_deg": 66, "planes": [{"min_elevation_deg": -1}] * 6}}, "sensor.planes"),
        ({"objective": {"coverage_weight": 0, "revisit_weight": 0}}, "objective.revisit_weight"),
        ({"penalties.delta_v_weight": 1}, "penalties.dropoff_altitude_km"),
        ({"targets": {"kind": "points"}}, "targets.file"),
        ({"targets": {"kind": "region"}}, "targets.name"),
        ({"extra_objectives.main.targets": {}}, "extra_objectives.main"),
    ],
)
def test_conflicts_elsewhere(changes, key):
    assert_refused(changes, key)


def test_a_sites_own_mask_may_not_let_a_cone_see_through_the_earth(tmp_path):
    targets = site_file(tmp_path / "sites.csv", [site(0, 0), site(10, 0, mask_deg=-2)])
    assert_refused({"targets": targets, "sensor.max_off_nadir_deg": 66}, "sensor.max_off_nadir_deg")


@pytest.mark.parametrize(
    "keys",
    [
        {"start": {"altitude_km": 550}},
        {"init": "walker", "raan_deg": 0, "start": {"raan_deg": 10}},
    ],
)
def test_a_start_that_agrees_or_that_init_replaces_is_no_conflict(keys):
    problem = design_problem(Settings(constellation=keys, targets={"count": 1}))
    values = problem.space.values(np, problem.initial)
    assert (values["altitude_km"][0], values["raan_deg"][0]) == (550, 0)


def test_every_wrong_key_is_reported_at_once():
    with pytest.raises(InputError, match=r"seed: .*\nwindow\.hours: "):
        Settings(seed=-1, window={"hours": -1})


def test_settings_survive_a_round_trip_through_plain_values():
    settings = Settings(
        constellation={"planes": 2, "altitude_km": [400, 900], "start": {"raan_deg": [0, 90]}},
        sensor={"planes": [{"swath_km": 290}, {}]},
        window={"start": "2026-04-28T08:30:00+02:00"},
    )
    assert settings.window.start == datetime(2026, 4, 28, 6, 30, tzinfo=UTC)
    assert Settings(**settings.as_dict()) == settings
