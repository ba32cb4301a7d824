"""Orbits under the Earth's point mass and J2 alone, and the initial states that best follow SGP4's.

States are [satellites, 6], in km and km/s. They are in TEME, whose pole is the Earth's own, and which turns
by under 10 m at a low orbit in two days.
"""

import numpy as np
from scipy.integrate import solve_ivp

# EGM2008's.
GM_KM3_S2 = 398600.4415
RADIUS_KM = 6378.1363
J2 = 1.08262617e-3

TOLERANCE = 1e-10  # of the integrator, relative. A low orbit is then good to metres after two days
DIFFERENCE_STEPS = np.repeat([1e-3, 1e-6], 3)  # km and km/s
FIT_ITERATIONS = 3  # SGP4's own state is within kilometres, so Gauss and Newton's method converges at once


def _rates(_: float, flat: np.ndarray) -> np.ndarray:
    position, velocity = flat.reshape(2, 3, -1)
    radius_squared = (position**2).sum(0)
    oblateness = 1.5 * J2 * RADIUS_KM**2 / radius_squared
    factors = 1 + oblateness * (np.array([[1], [1], [3]]) - 5 * position[2] ** 2 / radius_squared)
    return np.concatenate([velocity, -GM_KM3_S2 * position * factors / radius_squared**1.5]).ravel()


def flown_km(states: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return the positions [satellites, times, 3] at these rising times after the states'."""
    flight = solve_ivp(
        _rates, (0, seconds[-1]), states.T.ravel(), "DOP853", seconds, rtol=TOLERANCE, atol=TOLERANCE
    )
    return flight.y.reshape(6, len(states), -1)[:3].transpose(1, 2, 0)


def fitted_states(guess: np.ndarray, seconds: np.ndarray, wanted_km: np.ndarray) -> np.ndarray:
    """Return the states whose flights are nearest to positions [satellites, times, 3], by least squares."""
    states = guess.copy()
    offsets = np.vstack([np.zeros(6), np.diag(DIFFERENCE_STEPS)])
    for _ in range(FIT_ITERATIONS):
        flights = flown_km((states[:, None] + offsets).reshape(-1, 6), seconds).reshape(len(states), 7, -1)
        for state, (flight, *offset_flights), wanted in zip(states, flights, wanted_km, strict=True):
            jacobian = np.transpose(offset_flights - flight)
            state += DIFFERENCE_STEPS * np.linalg.lstsq(jacobian, wanted.ravel() - flight)[0]
    return states
