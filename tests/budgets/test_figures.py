"""Drag, disposal, radiation and deployment, against closed forms and the figures of other libraries."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

from orbitune import Elements, InputError, RelaxedLoss, Settings, evaluate, load_result
from orbitune.budgets.budget import Budget
from orbitune.metrics import budgets

RADIUS_KM, MU = 6378.137, 398600.4418
CRAFT = {"mass_kg": 100, "area_m2": 1, "isp_s": 220}
SMALL = {"targets": {"count": 4}, "window": {"hours": 1, "lifetime_days": 0}, "report": False}


def budget(perigee_km, apogee_km, inclination_deg, perigee_deg=0.0, nodes_deg=(0,), phases_deg=0, **keys):
    size_km, settings = RADIUS_KM + (perigee_km + apogee_km) / 2, Settings(**keys)
    angles = map(np.radians, (inclination_deg, nodes_deg, perigee_deg, phases_deg))
    elements = np.broadcast_arrays(size_km, (apogee_km - perigee_km) / (2 * size_km), *angles)
    return Budget(np, Elements(*elements), settings, settings.groups[""])


# From a separate integration of NRLMSISE-00, averaged over the orbit and the seasons.
@pytest.mark.parametrize(
    ("altitude_km", "inclination_deg", "mass_kg", "area_m2", "f107", "m_s_a_year", "years"),
    [
        (400, 51.6, 4, 0.03, 150, 55.8, 0.56),
        (520, 97.5, 100, 1, 150, 11.75, 3.03),
        (520, 97.5, 100, 1, 70, 1.53, 19.0),
        (590, 45, 100, 1, 150, 4.14, 8.96),
        (590, 45, 100, 1, 220, 12.67, 3.30),
    ],
)
def test_drag_and_reentry(altitude_km, inclination_deg, mass_kg, area_m2, f107, m_s_a_year, years):
    keys = {"spacecraft": {"mass_kg": mass_kg, "area_m2": area_m2}, "environment": {"f107": f107}}
    found = budget(altitude_km, altitude_km, inclination_deg, **keys)
    assert found.drag_delta_v_m_s == pytest.approx(m_s_a_year, rel=0.05)
    assert found.reentry_years == pytest.approx(years, rel=0.05)


def test_the_manual_states_how_much_solar_activity_changes_drag():
    low, high = (
        budget(550, 550, 53, spacecraft=CRAFT, environment={"f107": f107}).drag_delta_v_m_s[0]
        for f107 in (70, 220)
    )
    page = (Path(__file__).parents[2] / "docs" / "budgets.md").read_text("utf-8")
    assert f"At 550 km and 53°, drag is {high / low:.0f} times greater" in page


# From numerical flights by Brahe, with J2 and its own NRLMSISE-00, as in scripts/benchmarks/decay.py.
@pytest.mark.parametrize(
    ("orbit", "years"), [((480, 480, 51.6), 1.15), ((520, 520, 97.5), 2.23), ((300, 1500, 40), 1.76)]
)
def test_reentry_is_near_a_numerical_decay(orbit, years):
    found = budget(*orbit, spacecraft={"mass_kg": 4, "area_m2": 0.06})
    assert found.reentry_years == pytest.approx(years, rel=0.15)


# From 20,000 points of each orbit in aep8 1.1.0.
@pytest.mark.parametrize(
    ("orbit", "protons", "electrons"),
    [
        ((550, 550, 60), 45, 3.1e3),
        ((1200, 1200, 87.9), 820, 1.2e4),
        ((685, 10_011, 63.4, 270), 3.3e4, 2.2e5),
        ((20_200, 20_200, 55), 0, 1.4e6),
    ],
)
def test_trapped_particles(orbit, protons, electrons):
    found = budget(*orbit)
    assert found.proton_flux_cm2_s == pytest.approx(protons, rel=0.25, abs=0.1)
    assert found.electron_flux_cm2_s == pytest.approx(electrons, rel=0.25)


def test_disposal_lowers_the_perigee_until_five_years_are_left_and_propellant_adds_it_all_up():
    found = budget(800, 800, 70, spacecraft=CRAFT)
    perigee_km = brentq(lambda low: budget(low, 800, 70, spacecraft=CRAFT).reentry_years[0] - 5, 200, 800)
    far, near = RADIUS_KM + 800, RADIUS_KM + perigee_km
    burn_m_s = 1e3 * (math.sqrt(MU / far) - math.sqrt(2 * MU * near / (far * (far + near))))
    assert found.disposal_delta_v_m_s == pytest.approx(burn_m_s, rel=1e-3)
    total_m_s = burn_m_s + found.drag_delta_v_m_s
    assert found.propellant_kg == pytest.approx(100 * (1 - np.exp(-total_m_s / 9.80665 / 220)), rel=1e-3)
    assert budget(500, 500, 70, spacecraft=CRAFT).disposal_delta_v_m_s == 0


def test_nodes_part_at_the_rate_of_j2_and_spare_fuel_parts_them_faster():
    """At 72°, the nodes of 516 and 800 km part by 0.309° a day."""
    six = {"nodes_deg": 30.0 * np.arange(6) + 300}
    found = budget(800, 800, 72, **six, launch={"altitude_km": 516})
    assert found.deployment_days == pytest.approx(150 / 0.309, rel=0.01)
    assert found.deployment_delta_v_m_s == pytest.approx(152, rel=0.005)
    faster = budget(800, 800, 72, **six, launch={"altitude_km": 516, "delta_v_m_s": 304})
    assert faster.deployment_days == pytest.approx(150 / 0.309 / 2, rel=0.02)
    assert faster.deployment_delta_v_m_s.min() == pytest.approx(152, rel=0.005)
    assert 0.98 * 304 < faster.deployment_delta_v_m_s.max() <= 304


@pytest.mark.parametrize(("own_m_s", "limit_m_s"), [(304, 200), (200, 304), (None, 200), (0, 304)])
def test_a_deployment_spends_the_lesser_of_its_budget_and_its_limit(own_m_s, limit_m_s):
    """With nothing to spare, it pays for the Hohmann transfer from 516 to 800 km alone."""
    launch, require = {"altitude_km": 516, "delta_v_m_s": own_m_s}, {"deployment_delta_v_m_s": limit_m_s}
    found = budget(800, 800, 72, nodes_deg=(0, 30), launch=launch, require=require)
    assert found.deployment_delta_v_m_s.max() == pytest.approx(152 if own_m_s == 0 else 200, rel=0.02)


def test_one_plane_spreads_by_its_periods():
    """A drift orbit that is slower by dv falls behind at 3 dv / a, and two such orbits cost 2 dv each."""
    launch = {"altitude_km": 520, "delta_v_m_s": 10}
    found = budget(520, 520, 97.5, nodes_deg=[0] * 8, phases_deg=45.0 * np.arange(8), launch=launch)
    days = math.radians(315) / (3 * 10e-3 / (RADIUS_KM + 520)) / 86_400
    assert found.deployment_days == pytest.approx(days, rel=0.03)


@pytest.mark.parametrize("excess_km", [0.0, 900.0])
@pytest.mark.parametrize(
    "term",
    ["DeploymentDays", "DragDeltaV", "Reentry", "DisposalDeltaV", "Propellant", "ProtonFlux", "ElectronFlux"],
)
def test_each_term_passes_finite_differences_and_equals_its_verified_figure(term, excess_km):
    launch = {"altitude_km": 500, "delta_v_m_s": 600}
    settings = Settings(**SMALL, constellation={"planes": 2, "per_plane": 1}, launch=launch, spacecraft=CRAFT)
    own = getattr(budgets, term)(settings)
    loss = RelaxedLoss(
        settings.replace({"objective.revisit_weight": 0, "objective.coverage_weight": 1e-12}),
        {"own": own.relaxed},
    )

    def elements(x):
        shape = (
            each.expand(1, 2)
            for each in (7051 + 1000 * x[0] + excess_km / 2, x[1] + excess_km / 15_000, x[2])
        )
        return Elements(*shape, x[None, 3:5], torch.zeros(1, 2), x[None, 5:7])

    x = torch.tensor([0.0, 1e-3, 1.0, 0.3, 1.1, 0.2, 2.0], dtype=torch.float64, requires_grad=True)
    size = loss(elements(x)).item()
    assert torch.autograd.gradcheck(lambda x: loss(elements(x)) / size, x, eps=1e-6, atol=1e-4, rtol=2e-3)
    verified = evaluate(settings.replace({"extra_metrics": ["radiation"]}), design=elements(x)).verified
    assert getattr(verified, own.stands_for) == pytest.approx(size, rel=1e-3)


def test_a_result_has_each_satellites_budget_under_three_suns(tmp_path):
    groups = {
        "bare": {"altitude_km": 700},
        "low": {"altitude_km": 520, "inclination_deg": 97.5, "spacecraft": CRAFT},
    }
    evaluate(Settings(**SMALL, constellation={"planes": 1, "per_plane": 2, "groups": groups}), tmp_path)
    result = load_result(tmp_path)
    table = result.budgets
    assert table["group"] == ["bare", "bare", "low", "low"]
    assert np.isnan(table["reentry_years"][:2]).all()
    assert table["reentry_years"][2] == pytest.approx(result.verified.reentry_years)
    assert table["quiet_reentry_years"][2] == pytest.approx(19.0, rel=0.05)
    assert table["active_drag_delta_v_m_s"][2] > 2 * table["drag_delta_v_m_s"][2]
    assert "proton_flux_cm2_s" not in table


@pytest.mark.parametrize(("altitude_km", "is_warned"), [(700, False), (3000, True), (20_200, False)])
def test_the_inner_belt_is_warned_of_unasked(altitude_km, is_warned):
    result = evaluate(
        Settings(**SMALL, constellation={"planes": 1, "per_plane": 1, "altitude_km": altitude_km})
    )
    assert any("inner radiation belt" in each for each in result.warnings) == is_warned
    assert not result.budgets


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"require": {"reentry_years": 5}}, "spacecraft.mass_kg: is needed"),
        ({"require": {"deployment_days": 5}}, "launch.altitude_km: is needed"),
        (
            {"require": {"propellant_kg": 5}, "spacecraft": CRAFT | {"isp_s": None}},
            "spacecraft.isp_s: is needed",
        ),
        ({"spacecraft": {"mass_kg": 5}}, "spacecraft.area_m2: is needed"),
        ({"launch": {"delta_v_m_s": 5}}, "launch.altitude_km: is needed"),
        ({"launch": {"altitude_km": 550}}, "launch.delta_v_m_s: must be set"),
    ],
)
def test_a_figure_that_lacks_a_setting_names_it(keys, named):
    with pytest.raises(InputError, match=named):
        evaluate(Settings(**SMALL, **keys))
