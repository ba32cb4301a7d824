"""Any plan's burns keep to the budget, and lead to its element sets."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import torch
from maneuvers.integration import flown, misses, records, state_at

from orbitune import InputError, Settings
from orbitune.io.element_sets import format_tle
from orbitune.maneuvers.burns import moves_of
from orbitune.maneuvers.space import maneuver_problem
from orbitune.orbits.elements import Satellite

EPOCH = datetime(2026, 3, 1, 4, 30, tzinfo=UTC)
FLEET = (
    Satellite("POLAR", 1, "", EPOCH, 14.9, 0.0012, 97.8, 10.0, 80.0, 200.0, bstar=2e-4),
    Satellite("OVAL", 2, "", EPOCH, 14.2, 0.018, 28.5, 300.0, 140.0, 35.0),
    Satellite("LOW", 3, "", EPOCH, 15.8, 0.0004, 51.6, 120.0, 0.0, 0.0),  # about 330 km up
    Satellite("TWIN", 4, "", EPOCH, 14.9002, 0.0011, 97.8, 70.0, 95.0, 20.0),
)
PROMISE_DEG = 1.0
J3_ECCENTRICITY = 2.5e-3  # twice the offset that SGP4's J3 gives, which a flight with J2 alone turns round


def problem_for(folder, **maneuver):
    (folder / "fleet.tle").write_text(format_tle(FLEET))
    maneuver = {"max_height_change_km": None} | maneuver
    return maneuver_problem(Settings(design=folder / "fleet.tle", targets={"count": 8}, maneuver=maneuver))


def wild_plan(problem, seed, switches=(1, 1, 1)):
    plan = np.random.default_rng(seed).normal(0, 30, problem.space.size)
    plan[-3:] = switches
    return plan


def test_an_independent_flight_of_large_burns_arrives_at_the_element_sets(tmp_path):
    problem = problem_for(tmp_path, delta_v_m_s=150, days=8)
    plan, flying = wild_plan(problem, 0), problem.flying
    plan[problem.space.revolutions] = [1.5, 1.5, -1.5, -1.5]  # nearly as many as the budget allows
    old, new = (records(format_tle(each)) for each in (FLEET, problem.satellites(plan)))
    moves = moves_of(problem, plan)
    assert len(moves) == len(FLEET)
    assert max(abs(move.node_change_deg) for move in moves) > 2 * PROMISE_DEG
    for move in moves:
        burns = [(burn.time, burn.delta_v_m_s, burn.direction) for burn in move.burns]
        state = flown(old[move.catalog_number], flying.start, burns, flying.arrival)
        phase, node, size_km, shape = misses(state, state_at(new[move.catalog_number], flying.arrival))
        assert max(phase, node) < PROMISE_DEG
        assert size_km < 0.5
        assert shape < J3_ECCENTRICITY  # one burn of 20 m/s alone would give 5e-3


@pytest.mark.parametrize(("budget", "days"), [(0.01, 30), (1, 0.5), (20, 10), (1000, 2)])
def test_no_coordinates_overdraw_the_budget_or_leave_the_limits(budget, days, tmp_path):
    problem = problem_for(tmp_path, delta_v_m_s=budget, days=days, max_height_change_km=25, fixed=[4])
    perigees_km = problem.space.unmoved.semi_major_km * (1 - problem.space.unmoved.eccentricity) - 6378.137
    for seed in range(4):
        moves = moves_of(problem, wild_plan(problem, seed, (seed % 2, seed % 3 > 0, 1)))
        assert moves
        for move in moves:
            assert move.satellite != "TWIN"
            assert sum(burn.delta_v_m_s for burn in move.burns) <= budget
            assert problem.flying.start <= move.burns[0].time <= move.burns[-1].time <= problem.flying.arrival
            assert abs(move.height_change_km) <= 25 + 1e-9
            assert perigees_km[move.catalog_number - 1] + move.drift_height_km > 299.5
            assert budget < 1 or abs(move.phase_miss_deg) < PROMISE_DEG


def test_burns_that_begin_long_after_the_epoch_start_where_drag_has_taken_the_satellite(tmp_path):
    (tmp_path / "one.tle").write_text(tle := format_tle([replace(FLEET[2], bstar=3e-4)]))
    start = EPOCH + timedelta(days=12)
    keys = {"targets": {"count": 8}, "window": {"start": start.isoformat()}}
    problem = maneuver_problem(
        Settings(design=tmp_path / "one.tle", maneuver={"delta_v_m_s": 1, "days": 5}, **keys)
    )
    (move,) = moves_of(problem, np.r_[0.5, problem.initial[1:]])
    burns, arrival = [(burn.time, burn.delta_v_m_s, burn.direction) for burn in move.burns], problem.start
    promised = records(format_tle(problem.satellites(np.r_[0.5, problem.initial[1:]])))[3]
    state = flown(records(tle)[3], problem.flying.start, burns, arrival)
    assert misses(state, state_at(promised, arrival))[0] < PROMISE_DEG


def test_a_change_of_phase_costs_what_the_closed_form_says(tmp_path):
    """Two transfers, each of a * angle / (3 * time): Wertz and Larson's rule for a drift orbit."""
    problem = problem_for(tmp_path, delta_v_m_s=20, days=10)
    plan = problem.initial.copy()
    plan[0] = 1.5
    (move,) = moves_of(problem, plan)
    assert move.phase_change_deg == pytest.approx(np.degrees(1.5))
    assert move.delta_v_m_s == pytest.approx(2 * 6976e3 * 1.5 / (3 * 10 * 86400), rel=0.02)
    assert [burn.direction for burn in move.burns] == ["retrograde"] * 2 + ["prograde"] * 2


def test_a_trim_gives_a_shell_one_period(tmp_path):
    problem = problem_for(tmp_path, delta_v_m_s=5)
    polar, _, _, twin = problem.satellites(wild_plan(problem, 1))
    assert polar.mean_motion_rev_day == pytest.approx(twin.mean_motion_rev_day, abs=2e-6)


def test_the_descent_sees_the_orbits_that_are_exported(tmp_path):
    problem = problem_for(tmp_path, delta_v_m_s=40, fixed=["LOW"])
    plan = wild_plan(problem, 2)
    theta = torch.tensor(plan[None], requires_grad=True)
    relaxed = torch.stack(problem.space.elements(torch, theta))[:, 0]
    assert relaxed.detach().numpy() == pytest.approx(np.array(problem.space.elements(np, plan)), abs=1e-8)
    relaxed.sum().backward()
    assert theta.grad.isfinite().all()
    assert (theta.grad[0, :8] != 0).tolist() == [True, True, False, True] * 2  # phases, and revolutions


def planned(path, name, raan_deg):
    path.write_text(
        f"name,altitude_km,inclination_deg,raan_deg,mean_anomaly_deg\n{name},550,60,{raan_deg},0\n"
    )
    return path


def beside(design, fleet):
    keys = {"targets": {"count": 8}, "maneuver": {"delta_v_m_s": 10}}
    return maneuver_problem(Settings(design=design, fleet={"file": fleet}, **keys))


def test_a_design_and_a_fleet_without_numbers_are_told_apart_by_name(tmp_path):
    ours = planned(tmp_path / "ours.csv", "Ours", 0)
    problem = beside(ours, planned(tmp_path / "theirs.csv", "Theirs", 90))
    assert [each.name for each in (*problem.flying.satellites, *problem.fleet.satellites)] == [
        "Ours",
        "Theirs",
    ]
    with pytest.raises(InputError, match=r"fleet\.file: Ours is also in the design"):
        beside(ours, ours)


def test_a_numbered_satellite_cannot_both_move_and_stay(tmp_path):
    (tmp_path / "all.tle").write_text(format_tle(FLEET))
    (tmp_path / "one.tle").write_text(format_tle([replace(FLEET[1], name="RENAMED")]))
    with pytest.raises(InputError, match=r"fleet\.file: catalog number 2 is also in the design"):
        beside(tmp_path / "all.tle", tmp_path / "one.tle")
