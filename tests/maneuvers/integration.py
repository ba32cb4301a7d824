"""Flying listed burns with SciPy. This shares no code with Orbitune."""

import math

import numpy as np
from scipy.integrate import ode
from sgp4.api import Satrec, jday

MU, RADIUS_KM, J2 = 398600.8, 6378.135, 0.001082616  # WGS-72, as in Spacetrack Report 3


def records(text):
    """The TLEs of a file, by catalogue number."""
    lines = text.splitlines()
    found = (Satrec.twoline2rv(*pair) for pair in zip(lines[1::3], lines[2::3], strict=True))
    return {record.satnum: record for record in found}


def state_at(record, moment):
    error, position, velocity = record.sgp4(*jday(*moment.timetuple()[:6]))
    assert not error
    return np.array([*position, *velocity])


def _derivative(_, state):
    x, y, z, *velocity = state.tolist()
    r = math.sqrt(x * x + y * y + z * z)
    k, s = 1.5 * J2 * MU * RADIUS_KM**2 / r**5, 5 * (z / r) ** 2
    pull = k * (s - 1) - MU / r**3
    return [*velocity, x * pull, y * pull, z * (pull - 2 * k)]


def _coasted(state, seconds):
    """`ode` takes its steps in compiled code, and so is several times as quick as `solve_ivp`."""
    flight = ode(_derivative).set_integrator("dop853", rtol=1e-10, atol=1e-10, nsteps=10**7)
    state = flight.set_initial_value(state).integrate(seconds)
    assert flight.successful()
    return state


def flown(record, start, burns, end):
    """The state at `end`. A burn is (time, size in m/s, direction)."""
    state, now = state_at(record, start), start
    for time, size_m_s, direction in [*burns, (end, 0.0, "prograde")]:
        assert time >= now
        if time > now:
            state = _coasted(state, (time - now).total_seconds())
        sign, now = {"prograde": 1, "retrograde": -1}[direction], time
        state[3:] += sign * size_m_s / 1e3 * state[3:] / np.linalg.norm(state[3:])
    return state


def _osculating(state):
    r, v = state[:3], state[3:]
    h = np.cross(r, v)
    to_node = np.array([-h[1], h[0], 0.0])
    latitude = math.atan2(np.cross(to_node, r) @ h / np.linalg.norm(h), to_node @ r)
    eccentricity = np.cross(v, h) / MU - r / np.linalg.norm(r)
    return latitude, math.atan2(h[0], -h[1]), 1 / (2 / np.linalg.norm(r) - v @ v / MU), eccentricity


def misses(state, promised):
    """In phase and node (deg), in semi-major axis (km), and in the eccentricity vector."""
    phase, node, size, shape = (a - b for a, b in zip(_osculating(state), _osculating(promised), strict=True))
    angles = (abs((math.degrees(angle) + 180) % 360 - 180) for angle in (phase, node))
    return *angles, abs(size), np.linalg.norm(shape)
