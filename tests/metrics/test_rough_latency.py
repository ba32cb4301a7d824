"""The estimate of the latency, from a coarse grid of positions, beside the verified one."""

import numpy as np
import pytest
from metrics.scenes import START, orbit, tle_file

from orbitune import Settings
from orbitune.build import design_problem
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.true_orbits import ExportedOrbits, RoughOrbits
from orbitune.loss.terms import term_value
from orbitune.problem.windows import Grid

CASES = {
    "mask": {},
    "imager": {"sensor": {"max_off_nadir_deg": 50, "min_sun_elevation_deg": 5, "look_side": "left"}},
    "duration": {"sensor": {"min_duration_s": 200}},
    "fleet": {"window.offsets_days": [0, 1.3]},
}


@pytest.mark.parametrize("case", CASES)
def test_each_design_of_a_batch_is_near_its_verified_latency(case, tmp_path):
    settings = Settings(
        constellation={"planes": 2, "per_plane": 2, "inclination_deg": [30, 100]},
        targets={"count": 24},
        objective={"latency_weight": 1},
        downlink={"sites": [["Svalbard", 78, 15], ["Quito", 0, -78]]},
        window={"start": START, "lifetime_days": 0},
        fleet={"file": tle_file(tmp_path / "fleet.tle", [orbit(900, 900, 20)])} if case == "fleet" else {},
    )
    problem = design_problem(settings.replace(CASES[case]))
    designs, latency = np.random.default_rng(0).normal(0, 2, (4, problem.space.size)), problem.terms[-1]
    grid, exported = Grid.of(problem, 481), [problem.satellites(each) for each in designs]
    verified = [Evaluation.of(problem, each).values[latency.name] for each in exported]
    on_sgp4 = [term_value(latency, "estimate", ExportedOrbits(problem, each, grid))[0] for each in exported]
    assert on_sgp4 == pytest.approx(verified, rel=0.03)

    # Rough orbits may gain or lose a grazing contact, which moves one design's mean by more.
    together, *alone = (
        term_value(latency, "estimate", RoughOrbits(problem, grid, problem.space.elements(np, each)))
        for each in (designs, *designs[:, None])
    )
    assert together == pytest.approx(np.ravel(alone))
    assert np.abs(together / verified - 1).mean() < 0.03
