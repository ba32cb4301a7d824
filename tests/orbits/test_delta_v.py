"""Delta-v against the closed forms of the Hohmann transfer and of a change of plane."""

import math

import numpy as np
import pytest
import torch
from sgp4.earth_gravity import wgs84

from orbitune.budgets.budget import delta_v_km_s
from orbitune.orbits.elements import Elements

ROUNDED_CORNERS_KM_S = 2.1e-4  # 0.1 m/s for each burn


def cost(dropoff_km, perigee_km, apogee_km, turn_deg=None):
    size_km = wgs84.radiusearthkm + (perigee_km + apogee_km) / 2
    elements = Elements(size_km, (apogee_km - perigee_km) / (2 * size_km), 1.0, 0.3, 0.4, 0.5)
    return delta_v_km_s(np, elements, dropoff_km, None if turn_deg is None else math.degrees(1.0) + turn_deg)


def circular_km_s(altitude_km):
    return math.sqrt(wgs84.mu / (wgs84.radiusearthkm + altitude_km))


def transfer_km_s(here_km, there_km):
    share = (wgs84.radiusearthkm + there_km) / (2 * wgs84.radiusearthkm + here_km + there_km)
    return circular_km_s(here_km) * math.sqrt(2 * share)


@pytest.mark.parametrize(("start_km", "end_km"), [(300, 35786), (500, 550), (1200, 400), (550, 550)])
def test_hohmann_transfers(start_km, end_km):
    ends = (start_km, end_km), (end_km, start_km)
    expected = sum(abs(transfer_km_s(here, there) - circular_km_s(here)) for here, there in ends)
    assert cost(start_km, end_km, end_km) == pytest.approx(expected, abs=ROUNDED_CORNERS_KM_S)


def test_raising_only_the_apogee_takes_one_burn():
    expected = transfer_km_s(500, 9000) - circular_km_s(500)
    assert cost(500, 500, 9000) == pytest.approx(expected, abs=ROUNDED_CORNERS_KM_S)


@pytest.mark.parametrize("turn_deg", [0, 1, -28.5, 60])
def test_a_change_of_plane(turn_deg):
    expected = 2 * circular_km_s(550) * abs(math.sin(math.radians(turn_deg) / 2))
    assert cost(550, 550, 550, turn_deg) == pytest.approx(expected, abs=ROUNDED_CORNERS_KM_S)


def test_a_change_of_plane_joins_the_second_burn_by_the_law_of_cosines():
    before, after = transfer_km_s(35786, 300), circular_km_s(35786)
    second = math.sqrt(before**2 + after**2 - 2 * before * after * math.cos(math.radians(28.5)))
    expected = transfer_km_s(300, 35786) - circular_km_s(300) + second
    assert cost(300, 35786, 35786, 28.5) == pytest.approx(expected, abs=ROUNDED_CORNERS_KM_S)


def test_the_gradient_is_finite_in_the_dropoff_orbit():
    values = torch.tensor([wgs84.radiusearthkm + 550, 0, 1, 0, 0, 0], dtype=torch.float64, requires_grad=True)
    delta_v_km_s(torch, Elements(*values), 550, math.degrees(1)).backward()
    assert values.grad.isfinite().all()
