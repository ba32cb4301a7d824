"""The latency from a coarse grid of positions, beside the verified one."""

import numpy as np
import pytest

from orbitune import Settings
from orbitune.evaluation.evaluation import Evaluation
from orbitune.metrics.latency import LONGEST_WAIT_MIN, rough_latency_min
from orbitune.problem.build import design_problem
from orbitune.problem.grid import Grid


@pytest.mark.parametrize(
    "sensor", [{}, {"max_off_nadir_deg": 50, "min_sun_elevation_deg": 5, "look_side": "left"}]
)
def test_each_design_of_a_batch_is_near_its_verified_latency(sensor):
    settings = Settings(
        constellation={"planes": 2, "per_plane": 2, "inclination_deg": [30, 100]},
        targets={"count": 48},
        sensor=sensor,
        objective={"latency_weight": 1},
        downlink={"sites": [["Svalbard", 78, 15], ["Quito", 0, -78]]},
        window={"lifetime_days": 0},
    )
    problem = design_problem(settings)
    designs = [
        problem.satellites(each) for each in np.random.default_rng(0).normal(0, 2, (4, problem.space.size))
    ]
    grid = Grid.of(problem, 481).resampled(None, LONGEST_WAIT_MIN)
    positions = np.array([grid.positions(design)[0].swapaxes(1, 2) for design in designs])
    rough = rough_latency_min(
        problem.objectives[0], problem.downlink, positions, grid.sun[0], 481, grid.dt_min
    )
    verified = [Evaluation.of(problem, design).verified().mean_latency_min for design in designs]
    assert rough == pytest.approx(verified, rel=0.03)
