"""Differentiable positions against the sgp4 package, and their gradients on awkward orbits."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from loss.pipeline import (
    ECCENTRIC,
    HIGH,
    LOW,
    random_designs,
    random_problem,
    relative_error,
    scene_of,
    total,
)
from metrics import truth
from sgp4.earth_gravity import wgs84
from sgp4.model import Satrec

from orbitune.orbits import frames, harmonics
from orbitune.orbits.parameters import SHAPE
from orbitune.orbits.propagation import Propagator, turned_with_earth

TLE_ROUNDING_RAD = np.radians(4 * 0.00005)  # four angles, each to half of its last digit
INTERPOLATION_KM = 2.0
SERIES_KM = 0.5
ROUNDING = 1e-9

ORBITS = {
    "paper's": {},
    "low": LOW,
    "very low": {"altitude_km": 200, "inclination_deg": [0, 180]},
    "circular and equatorial": {"eccentricity": 0, "inclination_deg": 0},
    "retrograde": {"inclination_deg": 179},
    "oval": {"perigee_km": 400, "excess_km": 10000, "inclination_deg": [30, 120]},
    "high": HIGH,
    "eccentric": ECCENTRIC,
    "Molniya": {"perigee_km": 500, "excess_km": 39300},
}
AT_180 = {"inclination_deg": 180}


def tracks_km(problem, theta, interpolate, samples, starts_min=(0.0,)):
    """[windows, satellites, 3, samples] over a day."""
    elements = problem.space.elements(torch, torch.as_tensor(theta))
    return Propagator(problem.space, interpolate).teme_km(elements, starts_min, 1440 / (samples - 1), samples)


def near_earth_km(satellite, minutes):
    """[3, times] from the sgp4 package, without the deep-space terms that dsgp4's batch leaves out."""
    record = Satrec.twoline2rv(*truth.tle_lines(satellite))
    record.method = "n"
    return np.transpose([record.sgp4_tsince(minute)[1] for minute in minutes])


@pytest.mark.parametrize("orbits", [*ORBITS.values(), AT_180], ids=[*ORBITS, "at 180 degrees"])
def test_positions_are_those_of_the_sgp4_package(tmp_path, orbits):
    problem = random_problem(tmp_path, 0, orbits, sites=1)
    theta, minutes = random_designs(problem, 0, 2), np.linspace(0, 1440, 240)
    expected = [near_earth_km(satellite, minutes) for row in theta for satellite in problem.satellites(row)]
    allowed_km = TLE_ROUNDING_RAD * np.linalg.norm(expected, axis=1).max()
    for interpolate in (False, True):
        error_km = np.linalg.norm(tracks_km(problem, theta, interpolate, 240)[0].numpy() - expected, axis=1)
        assert error_km.max() < allowed_km + interpolate * INTERPOLATION_KM


@pytest.mark.parametrize("name", ORBITS)
@pytest.mark.parametrize("samples", [2, 240, 241, 1000])
def test_interpolation_follows_dsgp4_at_every_sample(tmp_path, name, samples):
    problem = random_problem(tmp_path, 0, ORBITS[name], sites=1)
    theta, starts_min = random_designs(problem, 1), (0.0, 180 * 1440.0)
    ours, expected = (tracks_km(problem, theta, each, samples, starts_min) for each in (True, False))
    assert ours.shape == (2, 6, 3, samples)
    assert (ours - expected).norm(dim=2).max() < INTERPOLATION_KM


@pytest.mark.parametrize(
    "orbits",
    [
        {"eccentricity": 0, "inclination_deg": 0, "altitude_km": [500, 900]},
        {"eccentricity": 0, "inclination_deg": 180, "altitude_km": [500, 900]},
        {"eccentricity": 0, "inclination_deg": [0, 180], "altitude_km": 35786},
        {"perigee_km": [200, 900], "excess_km": [0, 100_000], "inclination_deg": [0, 180]},
    ],
)
def test_awkward_orbits_have_finite_gradients_even_at_their_bounds(tmp_path, orbits):
    problem = random_problem(tmp_path, 0, orbits)
    theta = random_designs(problem, 0, 3)
    theta[1:, ~problem.space.periodic] = [[-50], [50]]
    theta = torch.tensor(theta, requires_grad=True)
    (gradient,) = torch.autograd.grad(total(problem, scene_of(problem, theta), "fused").sum(), theta)
    assert gradient.isfinite().all()
    assert (gradient.norm(dim=1) > 0).all()


def test_a_large_batch_is_the_same_in_pieces(tmp_path, monkeypatch):
    problem = random_problem(tmp_path, 0, objective={"interpolate": False})

    def gradient():
        theta = torch.tensor(random_designs(problem, 0), requires_grad=True)
        total(problem, scene_of(problem, theta), "dense").backward()
        return theta.grad

    whole = gradient()
    monkeypatch.setattr(harmonics, "_ROWS_IN_GRAPH", 100)
    for rows in (40, 120):  # part of one satellite's times, and two satellites'
        monkeypatch.setattr(harmonics, "_ROWS_IN_PIECE", rows)
        assert relative_error(gradient(), whole) < ROUNDING


def test_importing_leaves_the_default_dtype_alone():
    code = "import orbitune.orbits.propagation, torch; print(torch.get_default_dtype())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "torch.float32"


def test_propagating_leaves_the_default_dtype_alone(tmp_path):
    problem = random_problem(tmp_path, 0, sites=1)
    assert tracks_km(problem, random_designs(problem, 0), True, 10).dtype == torch.float64
    assert torch.get_default_dtype() == torch.float32


def test_holding_the_phase_removes_keplers_slope_along_the_track(tmp_path):
    """A circle that is 1 km larger falls behind by 1.5 km for each radian flown."""
    orbits = {"planes": 1, "per_plane": 1, "altitude_km": [500, 900], "inclination_deg": 90}
    problem = random_problem(tmp_path, 0, orbits, sites=1)
    start_min = 180 * 1440.0

    def position_and_slope(hold_phase):
        elements = problem.space.elements(torch, torch.tensor(problem.initial[None], requires_grad=True))
        propagator = Propagator(problem.space, interpolate=False)
        now, next_km = propagator.teme_km(elements, (start_min,), 0.01, 2, hold_phase=hold_phase)[0, 0].T
        ahead = torch.nn.functional.normalize(next_km - now, dim=0).detach()
        return now, torch.autograd.grad(now @ ahead, elements.semi_major_km)[0].item()

    (position, slope), (held_position, held_slope) = map(position_and_slope, (False, True))
    radians = start_min * 60 * np.sqrt(wgs84.mu / (wgs84.radiusearthkm + 700) ** 3)
    assert slope == pytest.approx(-1.5 * radians, rel=0.01)
    assert abs(held_slope) < 0.001 * abs(slope)
    assert torch.equal(held_position, position)


FLEET = {"share": dict.fromkeys(SHAPE, "fleet")}
SERIES = {
    "paper's": {},
    "circular and equatorial": {"eccentricity": 0, "inclination_deg": 0},
    "retrograde": {"inclination_deg": 179},
    "a shape for each plane": {"altitude_km": [400, 1500], "inclination_deg": [0, 110]},
    "held shapes": {"altitude_km": "start", "start": {"altitude_km": [500, 700, 900]}},
    "low to high": FLEET | {"altitude_km": [500, 36_000], "inclination_deg": [30, 90]},
    "sun-synchronous": FLEET | {"altitude_km": [500, 900], "sun_synchronous": True},
    "repeating": FLEET | {"repeat_orbits": 14, "inclination_deg": [20, 140]},
    "oval": FLEET | {"perigee_km": [400, 800], "excess_km": [0, 6000], "inclination_deg": [20, 90]},
}


def by_series_and_by_dsgp4(tmp_path, orbits, lifetime_min=0.0, rough=False):
    """Earth-fixed positions in km on day 0 and on day 300, and the coordinates that they follow from."""
    problem = random_problem(tmp_path, 0, orbits, sites=1)
    theta = torch.tensor(random_designs(problem, 2, 3), requires_grad=True)
    elements, starts_min = problem.space.elements(torch, theta), (300 * 1440.0, 0.0)[: 2 - bool(lifetime_min)]
    minutes = np.add.outer(starts_min, np.linspace(0, 1440, 97))
    sidereal = frames.sidereal_rad(problem.start, minutes)
    ours, direct = (Propagator(problem.space, each, lifetime_min) for each in (True, False))
    summed = ours.summed(ours.series_for(True, rough), elements, minutes, sidereal)
    expected = turned_with_earth(direct.teme_km(elements, starts_min, 15.0, 97), torch.as_tensor(sidereal))
    return summed * wgs84.radiusearthkm, expected * wgs84.radiusearthkm, theta


@pytest.mark.parametrize("name", SERIES)
def test_the_series_follows_dsgp4_for_most_of_a_year(tmp_path, name):
    ours, expected, _ = by_series_and_by_dsgp4(tmp_path, SERIES[name])
    assert ours.shape == expected.shape
    assert (ours - expected).norm(dim=2).max() < SERIES_KM


@pytest.mark.parametrize("lifetime_days", [0, 365])
@pytest.mark.parametrize("name", SERIES)
def test_the_series_has_dsgp4s_gradients(tmp_path, name, lifetime_days):
    *both, theta = by_series_and_by_dsgp4(tmp_path, SERIES[name], lifetime_days * 1440.0)
    weights = torch.as_tensor(np.random.default_rng(0).normal(size=both[0].shape))
    ours, expected = (torch.autograd.grad(each, theta, weights, retain_graph=True)[0] for each in both)
    assert ((ours - expected).norm(dim=0) < 1e-3 * expected.norm(dim=0)).all()


def test_the_rough_series_of_a_circle_stays_within_its_stated_error(tmp_path):
    ours, expected, _ = by_series_and_by_dsgp4(tmp_path, SERIES["a shape for each plane"], rough=True)
    assert SERIES_KM < (ours - expected).norm(dim=2).max() < 35


def test_a_free_shape_goes_through_dsgp4_unless_a_table_is_allowed(tmp_path):
    problem = random_problem(tmp_path, 0, SERIES["a shape for each plane"], sites=1)
    assert Propagator(problem.space, interpolate=True).series_for(tabulated=False, rough=False) is None
    assert Propagator(problem.space, interpolate=False).series_for(tabulated=True, rough=False) is None
