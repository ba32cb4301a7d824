"""Budgets beside a fixed fleet, and the mission of two rideshares as its page gives it."""

import pytest
from cli.command import succeed
from cli.test_docs import ROOT, mission_command

from orbitune import InputError, Settings, evaluate, load_result, size

FLEET = Settings(
    fleet={"file": ROOT / "docs" / "examples" / "walker.tle"},
    targets={"count": 16},
    window={"hours": 3, "lifetime_days": 0},
)


def test_a_limit_on_reentry_is_for_added_satellites_and_a_fleet_may_need_none(tmp_path):
    require = {"reentry_years": 5, "coverage_pct": 1, "max_satellites": 2}
    settings = FLEET.replace({"spacecraft": {"mass_kg": 100, "area_m2": 1}, "require": require})
    alone = evaluate(settings)
    assert [each.name for each in alone.limits] == ["coverage_pct"]
    assert any("require.reentry_years: ignored, as there is no design" in each for each in alone.warnings)
    chosen = size(settings, tmp_path).sizing.chosen
    assert (chosen.planes, chosen.meets) == (0, True)


def test_a_limit_on_a_users_penalty_is_not_taken_as_met_by_a_fleet():
    with pytest.raises(InputError, match=r"require\.tilt: terms\.tilt measures a design"):
        evaluate(
            FLEET.replace({"require.tilt": 1}),
            terms={"tilt": lambda orbits: orbits.elements.inclination_rad.mean(-1)},
        )


def test_two_rideshares_get_a_budget_for_each_satellite(here):
    arguments = mission_command("rideshares")
    few = "targets.count=16", "window.lifetime_days=0", "steps=4", "method.effort=0.01", "report=false"
    succeed(*arguments, *few, "window.hours=4", "hydra.run.dir=run")
    found = load_result("run")
    assert [each.is_met for each in found.limits] == [True, True]
    assert found.budgets["group"] == ["polar"] * 8 + ["inclined"] * 8
    assert (found.budgets["deployment_delta_v_m_s"] <= [25] * 8 + [100] * 8).all()
    assert (found.budgets["quiet_reentry_years"] > found.budgets["active_reentry_years"]).all()
    assert (found.budgets["propellant_kg"] > 0).all()
    assert [len(each.moves) for each in found.deployments] == [8, 8]
