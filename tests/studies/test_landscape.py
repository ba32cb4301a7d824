"""Slices through the space of designs, and the landscapes of the paper's first two experiments."""

import numpy as np
import pytest
from cli.command import column, contents, run

import orbitune
from orbitune.build import optimization_problem
from orbitune.studies.descents import RAANS_DEG
from orbitune.studies.landscape import landscape, principal_slice, random_slice

SIDE = 9  # so that the toy's grid has a step of 45 degrees
TOY = orbitune.Settings(
    name="<i>toy",
    earth="sphere",
    steps=30,
    targets={"count": 256},
    constellation={"planes": 1, "per_plane": 2, "raan_deg": 0, "start": {"mean_anomaly_deg": [179, 181]}},
    objective={"revisit_weight": 2},
    descent={"learning_rate": 0.05, "jitter": False},
    trainer={"threads": 1},
)


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    return folder, landscape(TOY, folder, SIDE)


def grid(folder, name):
    return np.reshape(column(folder / "grids" / "landscape.csv", name), (SIDE, SIDE))


@pytest.mark.parametrize("kind", ["soft", "sampled"])
def test_the_toy_is_best_half_an_orbit_apart(toy, kind):
    """The paper's first experiment. Swapping the two satellites changes nothing."""
    loss, apart_deg = grid(toy[0], f"{kind}_loss"), abs(grid(toy[0], "x") - grid(toy[0], "y"))
    assert apart_deg.flat[loss.argmin()] == 180
    assert apart_deg.flat[loss.argmax()] % 360 == 0
    assert loss == pytest.approx(loss.T, rel=1e-5)
    gap_min, coverage_pct = (grid(toy[0], f"{kind}_{n}") for n in ("mean_max_revisit_min", "coverage_pct"))
    assert loss == pytest.approx(2 * gap_min - coverage_pct / 100, rel=1e-5)


def test_two_satellites_apart_cover_twice_as_much_as_two_together(toy):
    coverage_pct = grid(toy[0], "sampled_coverage_pct")
    assert coverage_pct[4, 0] == pytest.approx(coverage_pct[0, 0] + coverage_pct[4, 4], rel=1e-6)


def test_a_place_on_the_map_has_the_figures_that_evaluate_gives(toy):
    metrics = orbitune.evaluate(TOY.replace({"constellation.start.mean_anomaly_deg": [45, 180]})).metrics
    for kind in ("soft", "sampled"):
        for name, value in getattr(metrics, kind):
            assert grid(toy[0], f"{kind}_{name}")[4, 1] == pytest.approx(value, rel=1e-4)


def test_the_path_runs_from_the_start_to_the_star(toy):
    folder, findings = toy
    path = np.transpose([column(folder / "grids" / "landscape-path.csv", axis) for axis in "xy"])
    assert path[0] == pytest.approx([179, 181])
    assert path[-1] == pytest.approx(findings.slices[0].marked)
    assert np.ptp(path[-1]) > 20
    assert "&lt;i&gt;toy" in (folder / "landscape.html").read_text()


@pytest.mark.usefixtures("undrawn")
def test_nothing_is_evaluated_twice(toy, monkeypatch):
    folder, findings = toy
    monkeypatch.setattr("orbitune.studies.landscape.DesignBatch", None)
    before = contents(folder)
    assert landscape(TOY, folder, SIDE) == findings
    assert contents(folder) == before
    (folder / "result.json").unlink()
    assert landscape(TOY, folder, SIDE) == findings


def test_a_flat_path_lies_in_its_principal_plane():
    random = np.random.default_rng(1)
    basis = np.linalg.qr(random.normal(size=(7, 2)))[0].T
    path = random.normal(size=7) + random.normal(size=(20, 2)) * [5, 1] @ basis
    plane = principal_slice("any", path, 5)
    assert np.hypot(*plane.path.T) == pytest.approx(np.linalg.norm(path - path[-1], axis=1))
    offsets = plane.designs - path[-1]
    assert offsets @ basis.T @ basis == pytest.approx(offsets)
    assert np.ptp(plane.path[:, 0]) > np.ptp(plane.path[:, 1])


def test_the_random_slice_is_centred_on_the_walker_pattern():
    problem = optimization_problem(orbitune.Settings(constellation={"init": "random"}, targets={"count": 8}))
    centre = problem.satellites(random_slice(problem, 3).designs[1, 1])
    plane, place = np.divmod(np.arange(24), 4)
    assert [s.raan_deg for s in centre] == pytest.approx(60 * plane)
    assert [s.mean_anomaly_deg for s in centre] == pytest.approx((90 * place + 15 * plane) % 360)


@pytest.mark.usefixtures("undrawn")
def test_walker_recovery_has_a_slice_for_each_start_and_a_random_one(tmp_path):
    settings = orbitune.Settings(
        steps=3,
        targets={"count": 32},
        window={"hours": 3},
        constellation={"start": {"raan_deg": RAANS_DEG["moderate"]}},
    )
    names = [each.name for each in landscape(settings, tmp_path, 3).slices]
    assert names == ["near-uniform", "moderate", "clustered", "two-cluster", "random"]
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == set(names)


def test_one_free_coordinate_is_refused(tmp_path):
    one = "constellation.planes=1", "constellation.per_plane=1", "constellation.raan_deg=0"
    ended = run("landscape", *one, f"hydra.run.dir={tmp_path}")
    assert ended.status == 2
    assert "a landscape needs two" in ended.err
