"""A design for several windows also serves between them."""

import numpy as np
import pytest
from cli.command import result, succeed

from orbitune import Settings
from orbitune.build import design_problem

PAPERS_REVISIT_MIN = 3.7  # of its design for Europe, in the one window that it was made for


@pytest.mark.parametrize(
    ("window", "keys", "inclinations"),
    [
        ({"lifetime_days": 0}, {}, 3),
        ({}, {}, 1),
        ({"offsets_days": [0, 30]}, {}, 1),
        ({"offsets_days": [0, 30]}, {"share": {"inclination_deg": "plane"}}, 3),
        ({"offsets_days": [0, 30]}, {"start": {"inclination_deg": 50}}, 1),
        ({"offsets_days": [0, 30]}, {"start": {"inclination_deg": [40, 50, 60]}}, 3),
    ],
)
def test_designs_that_must_last_share_the_shape_unless_told_otherwise(window, keys, inclinations):
    orbits = {"planes": 3, "inclination_deg": [30, 90]} | keys
    space = design_problem(Settings(constellation=orbits, window=window)).space
    elements = space.elements(np, np.random.default_rng(0).normal(size=space.size))
    assert len(set(elements.inclination_rad)) == inclinations
    assert len(set(elements.raan_rad)) == 3


def test_europe_designed_for_days_0_30_and_180_is_served_on_days_7_and_90(here):
    europe = "experiment=europe", "targets.count=60", "report=false", "trainer.threads=1"
    days = "window.offsets_days=[0,30,180]"
    succeed("optimize", *europe, days, "method=search", "method.effort=0.1", "steps=80", "hydra.run.dir=run")
    for day in (7, 90):
        succeed("evaluate", *europe, "design=run", f"window.offsets_days=[{day}]", f"hydra.run.dir=day{day}")
        assert result(f"day{day}")["metrics"]["verified"]["mean_max_revisit_min"] < PAPERS_REVISIT_MIN
