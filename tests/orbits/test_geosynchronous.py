"""A kept geosynchronous satellite stays at its longitude, in verification, the descent and the surrogate."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import torch
from metrics import truth
from metrics.scenes import START, orbit

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.evaluation.true_orbits import RoughOrbits
from orbitune.orbits.fleet import on_station
from orbitune.orbits.propagation import Ephemeris, Propagator
from orbitune.problem.windows import Grid

SIDEREAL_DAY_S = 86164.0905
BOX_DEG = 0.1


def longitude_change_deg(satellite, days):
    """Of its mean over a sidereal day, which takes out the figure of an inclined or eccentric orbit."""
    means = []
    for day in (0, days):
        (kept,) = on_station([satellite], START + timedelta(days=day))
        seconds = 86400 * day + np.arange(200) * SIDEREAL_DAY_S / 200
        x, y, _ = truth.earth_fixed_km(kept, START, seconds).T
        means.append(np.exp(1j * np.unwrap(np.arctan2(y, x)).mean()))
    return np.degrees(np.angle(means[1] / means[0]))


@pytest.mark.parametrize("rev_day", [1.00262, 1.00273, 1.00295])
@pytest.mark.parametrize("shape", [(35786, 35786, 0.05), (35786, 35786, 55), (32600, 38972, 41, 50, 270)])
def test_it_keeps_its_longitude(shape, rev_day):
    satellite = replace(orbit(*shape), mean_motion_rev_day=rev_day)
    assert abs(longitude_change_deg(satellite, 300)) < BOX_DEG


@pytest.mark.parametrize("higher_km", [300, -40])
def test_one_in_a_graveyard_or_relocating_drifts_on(higher_km):
    satellite = orbit(35786 + higher_km, 35786 + higher_km, 1)
    kepler_deg = 20 * 360 * (satellite.mean_motion_rev_day - 86400 / SIDEREAL_DAY_S)
    assert longitude_change_deg(satellite, 20) == pytest.approx(kepler_deg, abs=0.5)  # J2 adds 0.013° a day


@pytest.mark.parametrize("altitude_km", [35780, [35775, 35795], 35850])
def test_the_descent_and_the_surrogate_fly_it_as_verification_does(altitude_km):
    orbits = {"planes": 2, "per_plane": 2, "altitude_km": altitude_km, "inclination_deg": 20}
    problem = optimization_problem(Settings(constellation=orbits, targets={"count": 1})).in_life([0.9])
    grid, theta = Grid.of(problem, 49), problem.initial[None]
    (true,) = grid.positions(problem.satellites(problem.initial))
    elements = problem.space.elements(torch, torch.as_tensor(theta))
    propagator = Propagator(problem.space, True, problem.lifetime_min)
    times = grid.minutes, grid.dt_min, grid.sidereal_rad
    for positions in (
        Ephemeris(propagator, elements, *times, knots_only=True).earth_fixed[0, 0].numpy(),
        Ephemeris(propagator, elements, *times, approximate=True).earth_fixed[0, 0].numpy(),
        RoughOrbits(problem, grid, problem.space.elements(np, theta)).earth_fixed_km[0, 0].mT.numpy(),
    ):
        assert truth.angle_deg(positions.swapaxes(1, 2), true.swapaxes(1, 2)).max() < 2 * BOX_DEG
