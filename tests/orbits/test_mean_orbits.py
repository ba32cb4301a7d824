"""The rough positions that rank candidates, against the `sgp4` package."""

import numpy as np
import pytest

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.metrics.ephemerides import rough_positions
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.windows import Grid

ORBITS = {
    "low": {"altitude_km": 550, "inclination_deg": 60},
    "retrograde": {"altitude_km": 800, "inclination_deg": 98.6},
    "equatorial": {"altitude_km": 1200, "inclination_deg": 0},
    "eccentric": {"perigee_km": 500, "excess_km": 6000, "inclination_deg": 63.4},
    "medium": {"altitude_km": 20200, "inclination_deg": 55},
}


@pytest.mark.parametrize("orbit", ORBITS)
def test_they_stay_within_a_hundredth_of_the_orbits_radius_for_a_day(orbit):
    settings = Settings(constellation={"init": "random"} | ORBITS[orbit], targets={"count": 1})
    problem = optimization_problem(settings)
    grid, elements = Grid.of(problem, 200), problem.space.elements(np, problem.initial)
    true = grid.positions(problem.satellites(problem.initial))
    rough = rough_positions(elements, grid.minutes[0], grid.sidereal_rad[0])
    apart_km = EARTH_RADIUS_KM * np.linalg.norm(rough - true[0], axis=1)
    assert apart_km.max() < 0.01 * elements.semi_major_km.max()
