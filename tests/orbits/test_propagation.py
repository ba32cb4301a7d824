"""Differentiable positions against the sgp4 package, and each shortcut against dsgp4 at every sample."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from metrics import truth
from metrics.scenes import START
from sgp4.earth_gravity import wgs84
from sgp4.model import Satrec

from orbitune import Settings
from orbitune.orbits import batch_sgp4, frames
from orbitune.orbits.elements import to_satellites
from orbitune.orbits.parameters import SHAPE, GroupSpace
from orbitune.orbits.patterns import start_values
from orbitune.orbits.propagation import Ephemeris, Propagator

TLE_ROUNDING_RAD = np.radians(4 * 0.00005)  # four angles, each to half of its last digit
HERMITE_KM = 2.0
SERIES_KM = 0.5
ROUGH_SERIES_KM = 35.0
DAY_MIN = 1440.0

ORBITS = {
    "paper's": {},
    "low": {"altitude_km": [500, 1500], "eccentricity": [0, 0.02], "inclination_deg": [0, 180]},
    "very low": {"altitude_km": 200, "inclination_deg": [0, 180]},
    "circular and equatorial": {"eccentricity": 0, "inclination_deg": 0},
    "retrograde": {"inclination_deg": 179},
    "oval": {"perigee_km": 400, "excess_km": 10000, "inclination_deg": [30, 120]},
    "high": {"altitude_km": [15000, 40000], "inclination_deg": [0, 90]},
    "eccentric": {"perigee_km": [400, 800], "excess_km": [0, 40000], "inclination_deg": [30, 120]},
    "Molniya": {"perigee_km": 500, "excess_km": 39300},
}
ONE_SHAPE = {"share": dict.fromkeys(SHAPE, "fleet")}
WITH_SERIES = {
    "paper's": {},
    "circular and equatorial": {"eccentricity": 0, "inclination_deg": 0},
    "retrograde": {"inclination_deg": 179},
    "a shape for each plane": {"altitude_km": [400, 1500], "inclination_deg": [0, 110]},
    "held shapes": {"altitude_km": "start", "start": {"altitude_km": [500, 700, 900]}},
    "low to high": ONE_SHAPE | {"altitude_km": [500, 36_000], "inclination_deg": [30, 90]},
    "sun-synchronous": ONE_SHAPE | {"altitude_km": [500, 900], "sun_synchronous": True},
    "repeating": ONE_SHAPE | {"repeat_orbits": 14, "inclination_deg": [20, 140]},
    "oval": ONE_SHAPE | {"perigee_km": [400, 800], "excess_km": [0, 6000], "inclination_deg": [20, 90]},
}


def space_of(orbits):
    """Three planes of two satellites, with a shape for each plane, unless `orbits` says otherwise."""
    planes = {"planes": 3, "per_plane": 2, "share": dict.fromkeys(SHAPE, "plane")}
    settings = Settings(constellation=planes | orbits).constellation
    return GroupSpace(settings, START, start_values(settings, 0))


def random_designs(space, seed, count=1):
    return torch.tensor(np.random.default_rng(seed).uniform(-3, 3, (count, space.size)), requires_grad=True)


def ephemeris(space, theta, samples, starts_min=(0.0,), *, interpolate=True, lifetime_min=0.0, **shortcuts):
    """Over a day from each start."""
    minutes = np.add.outer(starts_min, np.linspace(0, DAY_MIN, samples))
    times = minutes, DAY_MIN / (samples - 1), frames.sidereal_rad(START, minutes)
    propagator = Propagator(space, interpolate, lifetime_min)
    return Ephemeris(propagator, space.elements(torch, theta), *times, **shortcuts)


def apart_km(one, other):
    """The greatest distance between Earth-fixed positions."""
    assert one.shape == other.shape
    return wgs84.radiusearthkm * (one - other).norm(dim=-2).max().item()


def near_earth_km(satellite, minutes):
    """[3, times] from the sgp4 package, without the deep-space terms that dsgp4's batch leaves out."""
    record = Satrec.twoline2rv(*truth.tle_lines(satellite))
    record.method = "n"
    return np.transpose([record.sgp4_tsince(minute)[1] for minute in minutes])


@pytest.mark.parametrize("orbits", [*ORBITS.values(), {"inclination_deg": 180}], ids=[*ORBITS, "at 180°"])
def test_positions_are_those_of_the_sgp4_package(orbits):
    space = space_of(orbits)
    theta, minutes = random_designs(space, 0, 2).detach(), np.linspace(0, DAY_MIN, 240)
    designs = [to_satellites(space.elements(np, row), START, space.layout) for row in theta.numpy()]
    expected = np.array([[near_earth_km(satellite, minutes) for satellite in design] for design in designs])
    rounding_km = TLE_ROUNDING_RAD * np.linalg.norm(expected, axis=-2).max()
    for interpolate, allowed_km in ((False, rounding_km), (True, rounding_km + HERMITE_KM)):
        ours = ephemeris(space, theta, 240, interpolate=interpolate, knots_only=True).teme_km[0].numpy()
        assert np.linalg.norm(ours - expected, axis=-2).max() < allowed_km


@pytest.mark.parametrize("name", ORBITS)
@pytest.mark.parametrize("samples", [2, 240, 241, 1000])
def test_hermite_interpolation_follows_dsgp4(name, samples):
    space = space_of(ORBITS[name])
    problem = space, random_designs(space, 1).detach(), samples, (0.0, 180 * DAY_MIN)
    ours = ephemeris(*problem, knots_only=True).earth_fixed
    assert ours.shape == (2, 1, 6, 3, samples)
    assert apart_km(ours, ephemeris(*problem, interpolate=False).earth_fixed) < HERMITE_KM


def by_series_and_by_dsgp4(name, lifetime_min=0.0, rough=False):
    """Earth-fixed positions on day 300, and without a life also on day 0, and their coordinates."""
    space = space_of(WITH_SERIES[name])
    theta = random_designs(space, 2, 3)
    starts_min = (300 * DAY_MIN,) if lifetime_min else (300 * DAY_MIN, 0.0)
    problem = space, theta, 97, starts_min
    ours = ephemeris(*problem, lifetime_min=lifetime_min, approximate=True, rough=rough)
    assert ours.propagator.quicker_series(ours.elements, ours.minutes, rough)
    return (
        ours.earth_fixed,
        ephemeris(*problem, lifetime_min=lifetime_min, interpolate=False).earth_fixed,
        theta,
    )


@pytest.mark.parametrize("lifetime_days", [0, 365])
@pytest.mark.parametrize("name", WITH_SERIES)
def test_the_series_has_dsgp4s_positions_and_gradients_after_300_days(name, lifetime_days):
    ours, expected, theta = by_series_and_by_dsgp4(name, lifetime_days * DAY_MIN)
    assert apart_km(ours, expected) < SERIES_KM
    weights = torch.as_tensor(np.random.default_rng(0).normal(size=ours.shape))
    (gradient,) = torch.autograd.grad(ours, theta, weights)
    (expected_gradient,) = torch.autograd.grad(expected, theta, weights)
    assert ((gradient - expected_gradient).norm(dim=0) < 1e-3 * expected_gradient.norm(dim=0)).all()


def test_the_rough_series_of_a_circle_stays_within_its_stated_error():
    ours, expected, _ = by_series_and_by_dsgp4("a shape for each plane", rough=True)
    assert SERIES_KM < apart_km(ours, expected) < ROUGH_SERIES_KM


def test_a_free_shape_goes_through_dsgp4_unless_a_series_is_allowed():
    space = space_of(WITH_SERIES["a shape for each plane"])
    problem = space, random_designs(space, 0), 97
    by_dsgp4 = ephemeris(*problem, knots_only=True).teme_km
    assert torch.equal(ephemeris(*problem).teme_km, by_dsgp4)
    assert not torch.equal(ephemeris(*problem, approximate=True).teme_km, by_dsgp4)
    direct = ephemeris(*problem, interpolate=False, knots_only=True).teme_km
    assert torch.equal(ephemeris(*problem, interpolate=False, approximate=True).teme_km, direct)


@pytest.mark.parametrize(("approximate", "allowed_km"), [(False, 0.03), (True, 0.4)])
def test_upsampling_adds_no_more_than_its_stated_error(approximate, allowed_km):
    space = space_of({})
    problem = space, random_designs(space, 0).detach(), 5001
    upsampled = ephemeris(*problem, approximate=approximate).upsampled_earth_fixed
    assert upsampled.dtype == torch.float32
    assert apart_km(upsampled, ephemeris(*problem).earth_fixed) < allowed_km


@pytest.mark.parametrize("states", [40, 120], ids=["part of a satellite's times", "two satellites"])
def test_a_large_batch_has_the_same_gradient_in_pieces(monkeypatch, states):
    space = space_of(ORBITS["low"])
    theta = random_designs(space, 0)
    weights = torch.as_tensor(np.random.default_rng(0).normal(size=(1, 1, 6, 3, 51)))

    def gradient():
        return torch.autograd.grad(
            ephemeris(space, theta, 51, interpolate=False).earth_fixed, theta, weights
        )[0]

    whole = gradient()
    monkeypatch.setattr(batch_sgp4, "_STATES_IN_GRAPH", 100)
    monkeypatch.setattr(batch_sgp4, "_STATES_IN_PIECE", states)
    assert (gradient() - whole).norm() < 1e-9 * whole.norm()


def test_importing_leaves_the_default_dtype_alone():
    code = "import orbitune.orbits.batch_sgp4, torch; print(torch.get_default_dtype())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "torch.float32"


def test_propagating_leaves_the_default_dtype_alone():
    space = space_of(ORBITS["low"])
    assert ephemeris(space, random_designs(space, 0), 10).teme_km.dtype == torch.float64
    assert torch.get_default_dtype() == torch.float32


def test_holding_the_phase_removes_keplers_slope_along_the_track():
    """A circle that is 1 km larger falls behind by 1.5 km for each radian flown."""
    space = space_of({"planes": 1, "per_plane": 1, "altitude_km": [500, 900], "inclination_deg": 90})
    start_min = 180 * DAY_MIN

    def position_and_slope(hold_phase):
        elements = space.elements(torch, torch.zeros(1, space.size, dtype=torch.float64, requires_grad=True))
        minutes = np.array([[start_min, start_min + 0.01]])
        now, later = Propagator(space, interpolate=False).by_sgp4(elements, minutes, 0.01, hold_phase)[0, 0].T
        ahead = torch.nn.functional.normalize(later - now, dim=0).detach()
        return now, torch.autograd.grad(now @ ahead, elements.semi_major_km)[0].item()

    (position, slope), (held_position, held_slope) = map(position_and_slope, (False, True))
    radians = start_min * 60 * np.sqrt(wgs84.mu / (wgs84.radiusearthkm + 700) ** 3)
    assert slope == pytest.approx(-1.5 * radians, rel=0.01)
    assert abs(held_slope) < 0.001 * abs(slope)
    assert torch.equal(held_position, position)
