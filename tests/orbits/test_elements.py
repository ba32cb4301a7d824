"""Designed elements, on their way to element sets and back."""

from datetime import timedelta

import numpy as np
import pytest
from metrics import truth
from metrics.scenes import START, orbit

from orbitune.io.element_sets import format_tle
from orbitune.io.fleet import read_fleet
from orbitune.orbits.elements import Elements, from_satellites, to_satellites
from orbitune.orbits.fleet import Fleet
from orbitune.settings.constellation import Layout

METRE_KM = 1e-3
TLE_ROUNDING_KM = 0.03  # four angles of 4 decimals


def test_what_is_verified_is_what_is_exported(tmp_path):
    rng, epoch = np.random.default_rng(0), START + timedelta(seconds=12345.678901)
    angles = rng.uniform(-20, 20, (3, 30))
    angles[:, 0] = -1e-9  # would round to 360
    elements = Elements(
        rng.uniform(8000, 45000, 30), rng.uniform(0, 0.1, 30), rng.uniform(0, np.pi, 30), *angles
    )
    design = to_satellites(elements, epoch, Layout.of([5] * (len(elements.raan_rad) // 5)))
    (tmp_path / "design.tle").write_text(format_tle(design))
    assert read_fleet([tmp_path / "design.tle"]) == design
    assert design[7].name == "ORBITUNE P2-S3"

    minutes = np.linspace(0, 14400, 9)
    from_tles = [truth.teme_km(satellite, epoch, 60 * minutes) for satellite in design]
    np.testing.assert_allclose(Fleet(design, epoch).teme_km(minutes), from_tles, rtol=0, atol=METRE_KM)


def test_a_large_design_has_distinct_designators():
    design = to_satellites(
        Elements(np.full(14000, 7000.0), *np.zeros((5, 14000))), START, Layout.of([100] * 140)
    )
    assert len({satellite.designator for satellite in design}) == 14000
    assert max(len(satellite.designator) for satellite in design) == len("2024-999AAA")


@pytest.mark.parametrize("satellite", [orbit(550, 560, 53, 10, 20, 30), orbit(500, 3000, 110, 40, 50, 60)])
def test_elements_carried_to_another_epoch_fly_the_same_track(satellite):
    later, seconds = START + timedelta(days=40.3), np.linspace(0, 86400, 20)
    (carried,) = to_satellites(from_satellites([satellite], later), later, Layout.of([1]))
    apart = truth.teme_km(carried, later, seconds) - truth.teme_km(satellite, later, seconds)
    assert np.linalg.norm(apart, axis=1).max() < TLE_ROUNDING_KM
