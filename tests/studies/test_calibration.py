"""The paper's appendix on hyperparameters: its starts, its grid, and its rules of validity and choice."""

import json

import numpy as np
import pytest
from cli.command import rows, run, succeed

import orbitune
from orbitune.build import optimization_problem
from orbitune.problem.windows import Grid
from orbitune.studies.calibrate import AXES, chosen_index, index_of, soft_losses
from orbitune.studies.descents import DesignBatch, four_starts

SHAPE = (7, 7, 6, 6)
TINY = orbitune.Settings(
    constellation={"planes": 3, "per_plane": 2},
    targets={"count": 32},
    window={"hours": 6, "lifetime_days": 0},
)


def test_the_starts_are_the_papers():
    starts = four_starts(orbitune.Settings())
    assert {name: each.constellation.start.raan_deg for name, each in starts.items()} == {
        "near-uniform": (0, 60, 120, 180, 240, 300),
        "moderate": (0, 30, 120, 200, 210, 300),
        "clustered": (0, 10, 20, 30, 40, 50),
        "two-cluster": (0, 5, 180, 185, 270, 275),
    }
    for each in starts.values():
        assert each.steps == 800
        assert each.constellation.start.mean_anomaly_deg == (*np.random.RandomState(42).uniform(0, 360, 24),)


def test_49_evaluations_give_the_loss_of_any_combination(monkeypatch):
    problem, calls, soft = optimization_problem(TINY), [], DesignBatch.soft
    monkeypatch.setattr(DesignBatch, "soft", lambda *arguments: calls.append(1) or soft(*arguments))
    losses = soft_losses(DesignBatch(problem, Grid.of(problem, problem.samples), problem.initial[None]))
    assert (losses.shape, len(calls)) == ((*SHAPE, 1), 7 + 7 * 6)
    for values in [(1, 2, 3, 0.05), (5, 0.1, 20, 2), (2.5, 0.75, 7.5, 0.2)]:
        changes = {f"objective.{key}": value for key, value in zip(AXES, values, strict=True)}
        alone = orbitune.evaluate(TINY.replace(changes)).metrics.soft
        expected = values[-1] * alone.mean_max_revisit_min - alone.coverage_pct / 100
        assert losses[index_of(*values)] == pytest.approx([expected], rel=1e-5)


def test_the_choice_is_by_tau_for_coverage_then_tau_for_revisit_then_margin():
    margins = np.zeros(SHAPE)  # a tie is not valid
    assert chosen_index(margins) is None
    for values, margin in {
        (2, 2, 3, 1): 2.0,
        (3, 0.5, 3, 1): 1.5,
        (3, 1, 5, 1): 0.25,
        (3, 1, 10, 0.1): 0.5,
    }.items():
        margins[index_of(*values)] = margin
        assert chosen_index(margins) == index_of(*values)


def test_the_command_writes_every_combination_and_a_choice_among_the_valid(tmp_path):
    ended = succeed("calibrate", "steps=3", "targets.count=32", "window.hours=6", f"hydra.run.dir={tmp_path}")
    table = rows(tmp_path / "calibration.csv")
    assert len({tuple(row[key] for key in AXES) for row in table}) == 1764
    # Hardly moved from their starts, the spread planes are far better than the clustered.
    for row in table[::97]:
        upper, lower = (
            [float(row[f"soft_loss_{name}"]) for name in tier]
            for tier in (("near_uniform", "moderate"), ("clustered", "two_cluster"))
        )
        assert float(row["margin"]) == pytest.approx(min(lower) - max(upper), abs=1e-6)
    (chosen,) = (row for row in table if row["chosen"] == "1")
    choice = json.loads((tmp_path / "choice.json").read_bytes())["choice"]
    assert choice == pytest.approx({key: float(chosen[key]) for key in (*AXES, "margin")})
    assert choice["margin"] > 0
    assert f"objective.beta_min={chosen['beta_min']} " in ended.out
    assert "Of 1,764 combinations" in (tmp_path / "calibration.html").read_text()


@pytest.mark.parametrize("override", ["constellation.planes=2", "constellation.raan_deg=[0,90]"])
def test_planes_that_cannot_be_spread_in_four_ways_are_refused(override, tmp_path):
    ended = run("calibrate", "constellation.init=walker", override, f"hydra.run.dir={tmp_path}")
    assert ended.status == 2
    assert override.partition("=")[0] in ended.err
