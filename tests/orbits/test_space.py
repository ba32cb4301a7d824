"""Any coordinates give a design within the bounds, in NumPy and in torch alike."""

import numpy as np
import pytest
import torch
from metrics.scenes import START
from sgp4.earth_gravity import wgs84

from orbitune.orbits.elements import to_satellites
from orbitune.orbits.parameters import GroupSpace
from orbitune.orbits.patterns import start_values, values_of
from orbitune.settings.root import Settings

ROUNDING = 1e-7  # km, degrees or hours
TURNS = {"raan_deg": 360, "arg_perigee_deg": 360, "mean_anomaly_deg": 360, "node_local_time_h": 24}
SPACES = {
    "angles": {"altitude_km": 550, "inclination_deg": 60, "eccentricity": 0.001, "arg_perigee_deg": 0},
    "nothing free": {"raan_deg": 10, "mean_anomaly_deg": "start"},
    "bounded": {"altitude_km": [400, 1200], "inclination_deg": [0, 180], "eccentricity": [0, 0.02]},
    "bounded angles": {"raan_deg": [-20, 40], "mean_anomaly_deg": [300, 420], "arg_perigee_deg": [240, 300]},
    "perigee": {"perigee_km": [400, 800], "excess_km": [0, 11000]},
    "capped": {"perigee_km": [400, 800], "max_apogee_km": 1000},
    "capped perigee": {"perigee_km": [400, 3000], "excess_km": [100, 700], "max_apogee_km": 1300},
    "capped altitude": {"altitude_km": [500, 3000], "eccentricity": [0, 0.03], "max_apogee_km": 1200},
    "capped, fixed excess": {"perigee_km": [400, 3000], "excess_km": 300, "max_apogee_km": 900},
    "sun-synchronous": {"sun_synchronous": True, "altitude_km": [400, 5000], "node_local_time_h": [9.5, 14]},
    "past midnight": {
        "sun_synchronous": True,
        "perigee_km": 500,
        "excess_km": [0, 3000],
        "node_local_time_h": [22, 26],
    },
    "any local time": {"sun_synchronous": True, "node_local_time_h": [0, 24]},
    "repeating": {"repeat_orbits": 14, "inclination_deg": [30, 150], "eccentricity": [0, 0.05]},
    "repeating with the Sun": {
        "repeat_orbits": 143,
        "repeat_days": 10,
        "sun_synchronous": True,
        "eccentricity": [0, 0.02],
    },
}
every_space = pytest.mark.parametrize("keys", SPACES.values(), ids=SPACES)


def space_and_start(keys):
    settings = Settings(constellation={"planes": 3, "per_plane": 2} | keys).constellation
    values = start_values(settings, 0)
    space = GroupSpace(settings, START, values)
    return space, space.encode(values)


def draw(space, *shape):
    return np.random.default_rng(0).normal(size=(*shape, space.size))


@every_space
@pytest.mark.parametrize("scale", [1, 30, 1e6, 1e100])
def test_bounds_hold_for_any_coordinates(keys, scale):
    space, _ = space_and_start(keys)
    elements = space.elements(np, scale * draw(space, 300))
    assert np.isfinite(elements).all()
    for name, values in values_of(elements, space.midnight_rad).items():
        if keys.get(name, "start") != "start":
            low, high = np.broadcast_to(keys[name], 2)
            above = values - low + ROUNDING
            above = above % TURNS[name] if name in TURNS else above
            assert 0 <= above.min() <= above.max() <= high - low + 2 * ROUNDING, name
    apogee_km = elements.semi_major_km * (1 + elements.eccentricity) - wgs84.radiusearthkm
    assert apogee_km.max() <= keys.get("max_apogee_km", np.inf) + ROUNDING
    for satellite in to_satellites(type(elements)(*(e[0] for e in elements)), START, space.layout):
        assert satellite.satrec().sgp4_tsince(100.0)[0] == 0
        assert 0 <= satellite.raan_deg < 360


@pytest.mark.parametrize("name", ["bounded", "perigee"])
def test_bounds_are_reached(name):
    space, _ = space_and_start(SPACES[name])
    values = values_of(space.extremes(), space.midnight_rad)
    for key, bounds in SPACES[name].items():
        assert [values[key].min(), values[key].max()] == pytest.approx(bounds, abs=ROUNDING)


@every_space
def test_coordinates_survive_a_round_trip_through_elements(keys):
    space, _ = space_and_start(keys)
    for theta in draw(space, 5):
        encoded = space.encode(values_of(space.elements(np, theta), space.midnight_rad))
        for again in (encoded, space.from_unit(space.to_unit(theta))):
            turns = np.round((again - theta) / (2 * np.pi)) * space.periodic
            assert again - 2 * np.pi * turns == pytest.approx(theta, abs=ROUNDING)


@every_space
def test_torch_agrees_with_numpy_and_with_finite_differences(keys):
    space, _ = space_and_start(keys)
    theta = draw(space, 2)
    ours = torch.stack(space.elements(torch, torch.tensor(theta)))
    np.testing.assert_allclose(ours, space.elements(np, theta), rtol=1e-12, atol=1e-12)
    if space.size:
        point = torch.tensor(theta[0], requires_grad=True)
        assert torch.autograd.gradcheck(lambda t: torch.stack(space.elements(torch, t)), point)
        huge = torch.tensor(1e6 * theta, requires_grad=True)
        torch.stack(space.elements(torch, huge)).sum().backward()
        assert huge.grad.isfinite().all()


@pytest.mark.parametrize("name", [name for name in SPACES if name.startswith("capped")])
def test_a_start_that_is_not_given_is_midway_in_what_the_cap_leaves(name):
    space, start = space_and_start(SPACES[name])
    assert space.to_unit(start)[~space.periodic] == pytest.approx(0.5)


@pytest.mark.parametrize(("owner", "owners"), [("satellite", 6), ("plane", 3), ("fleet", 1)])
def test_owners_share_a_bounded_element(owner, owners):
    space, _ = space_and_start({"inclination_deg": [20, 80], "share": {"inclination_deg": owner}})
    assert space.size == owners + 3 + 6
    inclination = space.elements(np, draw(space)).inclination_rad.reshape(owners, -1)
    assert (inclination == inclination[:, :1]).all()
    assert len(np.unique(inclination)) == owners


@pytest.mark.parametrize(("owner", "owners"), [("plane", 3), ("fleet", 1)])
def test_a_shared_angle_turns_its_pattern_as_one(owner, owners):
    space, start = space_and_start({"share": {"mean_anomaly_deg": owner}})
    assert space.size == 3 + owners
    before, after = (space.elements(np, theta).mean_anomaly_rad for theta in (start, draw(space)))
    assert np.degrees(before) == pytest.approx([0, 180, 60, 240, 120, 300])
    assert np.ptp((after - before).reshape(owners, -1), axis=1) == pytest.approx(0, abs=ROUNDING)
