"""Seeds that descend side by side, against the same seeds alone. With a GPU, the ensembles use it."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from cli.command import COMMAND, HANG_S, QUICK_SCAN, TINY, column, result, run, spawn, succeed
from metrics.scenes import START, orbit, tle_file

from orbitune import ConstellationModule, Settings, optimize
from orbitune.optimization import ensemble
from orbitune.runs.ensemble import descend_ahead

ON_GPU = torch.cuda.is_available()
ROUNDING = 1e-4 if ON_GPU else 1e-6  # relative, after a few steps in float32
SEEDS = (1, 2, 3)
SMALL = Settings(
    constellation={"planes": 2, "per_plane": 2, "init": "random"},
    targets={"count": 40},
    window={"start": START, "hours": 3, "samples": 40, "test_days": 2},
    method={"name": "gradient", "effort": 0.01},
    trainer={"threads": 1, "checkpoint_steps": 4, "accelerator": "cpu"},
    logger={"every_steps": 2},
    steps=10,
    report=False,
)
FREE = {"constellation.inclination_deg": [30, 90], "constellation.altitude_km": [500, 900]}
LIFE = {"window.lifetime_days": 30}
SHARED = {
    "jitter": {},
    "the paper's recipe": {"descent.jitter": False, "descent.random_rotation": True},
    "free orbits in two windows": FREE | {"window.offsets_days": [0, 3]},
    "grids with different strides": FREE | {"window.samples": 18},
    "upsampling": {"window.samples": 150, "sensor.swath_km": 1500},
    "a life, by day": LIFE | {"sensor.min_sun_elevation_deg": 0},
    "a life, with free orbits": LIFE | FREE | {"descent.random_rotation": True},
    "a turning fleet": {"fleet.file": "fleet.tle", "descent.random_rotation": True},
    "a radar's worst target": {"sensor.look_side": "left", "objective.over_targets": "max"},
    "a user's code": {
        "terms": {"unfair": {"_target_": "runs.test_ensemble.unfair"}},
        "relaxations.maximum": "p_norm",
        "optimizer": {"_target_": "torch.optim.NAdam"},
        "scheduler": {"_target_": "torch.optim.lr_scheduler.CosineAnnealingLR", "T_max": None},
    },
}


def unfair(orbits):
    return orbits.longest_gap_min.std(-1).mean(-1) / 10 + orbits.elements.raan_rad.cos().mean(-1)


def northerly(orbits):
    return -orbits.earth_fixed_km[..., 2].flatten(1).mean(1) / 1000


def noisy(orbits):
    raan_rad = orbits.elements.raan_rad
    return (raan_rad + torch.randn_like(raan_rad)).cos().mean(-1)


def faintly_noisy(orbits):
    return orbits.elements.raan_rad.cos().mean(-1) + 0 * np.random.normal()


def undefined_past_a_node(orbits, node_rad):
    """It draws the first node on, and has no gradient once that is just past `node_rad`."""
    raan_rad = orbits.elements.raan_rad[:, 0]
    is_past = (raan_rad > node_rad) & (raan_rad < node_rad + 0.05)
    return -1000 * raan_rad + (0 * raan_rad + ~is_past).sqrt()


def jobs(settings, name="together"):
    return [(settings.replace({"seed": seed}), Path(name, str(seed))) for seed in SEEDS]


def steps_taken(folder):
    return torch.load(Path(folder, "checkpoints/last.ckpt"), weights_only=True)["global_step"]


def assert_as_alone(settings, folder):
    """Finish a member's job, and compare it with a run of its own."""
    member, alone = optimize(settings, folder), optimize(settings)
    assert (member.status, member.error) == (alone.status, alone.error)
    assert (member.gradient_steps, member.evaluations) == (alone.gradient_steps, alone.evaluations)
    assert list(member.history) == [name for name in alone.history if not name.startswith("val_")]
    for name in member.history.keys() - {"seconds"}:
        ours, expected = (np.array(run.history[name], float) for run in (member, alone))
        np.testing.assert_allclose(ours, expected, rtol=ROUNDING if name == "loss" else 1e-3, err_msg=name)
    for name in ("raan_deg", "mean_anomaly_deg", "inclination_deg"):
        assert member.elements[name] == pytest.approx(alone.elements[name], abs=1e-3)
    return member


@pytest.mark.parametrize("keys", SHARED.values(), ids=SHARED)
def test_a_member_is_the_run_that_it_would_be_alone(keys, here):
    tle_file(here / "fleet.tle", [orbit(700, 900, 70, 10, 20, 30)])
    members = jobs(SMALL.replace(keys))
    descend_ahead(members, ON_GPU, 1)
    assert [steps_taken(folder) for _, folder in members] == [SMALL.steps] * len(SEEDS)
    assert assert_as_alone(*members[-1]).backend == ("triton" if ON_GPU else "fused")
    if "terms" not in keys:
        stored = ConstellationModule.load_from_checkpoint(members[-1][1] / "checkpoints/last.ckpt")
        assert stored.problem.settings.seed == SEEDS[-1]


@pytest.mark.parametrize(
    ("term", "reason"),
    [("northerly", "reads the times"), ("noisy", "random numbers"), ("faintly_noisy", "random numbers")],
)
def test_a_loss_that_would_differ_side_by_side_is_left_to_each_job(term, reason, here, caplog):
    members = jobs(SMALL.replace({"terms": {"mine": {"_target_": f"runs.test_ensemble.{term}"}}}))
    with caplog.at_level("INFO", "orbitune"):
        descend_ahead(members, ON_GPU, 1)
    assert reason in caplog.text
    assert not list(here.glob("together/*/checkpoints/*"))


def test_seeds_whose_losses_differ_share_no_step(here, caplog):
    with caplog.at_level("INFO", "orbitune"):
        descend_ahead(jobs(SMALL.replace({"constellation.raan_deg": "start"})), ON_GPU, 1)
    assert "The loss differs between seeds" in caplog.text
    assert not list(here.glob("together/*/checkpoints/*"))


def test_a_member_whose_gradient_stops_being_finite_fails_alone(here):
    start_rad = ConstellationModule(SMALL.replace({"seed": SEEDS[0]}))().elements.raan_rad[0, 0].item()
    term = {"_target_": "runs.test_ensemble.undefined_past_a_node", "node_rad": start_rad + 0.055}
    members = jobs(SMALL.replace({"terms": {"cliff": term}}))
    descend_ahead(members, ON_GPU, 1)
    assert [steps_taken(folder) for _, folder in members] == [4, 10, 10]
    failed, done = (assert_as_alone(*member) for member in members[:2])
    assert failed.error.startswith("terms.cliff: its value or its gradient was not finite at step 6.")
    assert done.status == "done"


def test_members_go_on_from_their_checkpoints_in_turns_that_fit_in_memory(here, monkeypatch):
    descend_ahead(jobs(SMALL.replace({"steps": 5})), ON_GPU, 1)
    sizes = []

    def with_room_for_two(problems, *rest, descend=ensemble.descend_together):
        sizes.append(len(problems))
        if len(problems) > 2:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        descend(problems, *rest)

    monkeypatch.setattr(ensemble, "descend_together", with_room_for_two)
    descend_ahead(jobs(SMALL), ON_GPU, 1)
    assert sizes == [3, 2]
    assert [steps_taken(folder) for _, folder in jobs(SMALL)] == [10, 10, 5]  # the last is left to its job
    assert_as_alone(*jobs(SMALL)[1])


def test_an_ensemble_on_two_devices_is_killed_and_goes_on(here):
    """CPU processes stand for GPUs."""
    keys = *TINY, QUICK_SCAN, "constellation.init=random", "trainer=cpu", "method=gradient", "steps=150"
    launcher = "hydra/launcher=ensemble", "hydra.launcher.devices=2", "hydra.sweep.dir=sweep"
    sweep = "optimize", "-m", *keys, "seed=range(4)", *launcher, "logger=wandb", "logger.offline=true"
    with subprocess.Popen([*COMMAND, *sweep], stderr=subprocess.DEVNULL, start_new_session=True) as process:
        deadline = time.monotonic() + HANG_S
        while not list(here.glob("sweep/*/checkpoints/last.ckpt")) and time.monotonic() < deadline:
            assert process.poll() is None
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert not list(here.glob("sweep/*/result.json"))

    ended = spawn(*sweep)
    assert ended.status == 0, ended.err
    assert "side by side" in ended.err
    assert len(list(here.glob("sweep/*/wandb/offline-run-*"))) == 4
    assert len(list(here.glob("sweep/.baselines/*.json"))) == 1
    assert (here / "sweep/summary.html").exists()
    succeed("optimize", *keys, "seed=2", "hydra.run.dir=alone")
    assert result("sweep/2")["gradient_steps"] == 150
    ours, expected = (column(f"{folder}/history.csv", "loss") for folder in ("sweep/2", "alone"))
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


def test_other_methods_run_one_after_another(here):
    keys = *TINY, QUICK_SCAN, "method=ga", "method.evaluations=12", "hydra/launcher=ensemble"
    ended = succeed("optimize", "-m", *keys, "seed=1", "hydra.sweep.dir=sweep")
    assert "one after another" in ended.err
    assert result("sweep/0")["status"] == "done"


@pytest.mark.parametrize("devices", ["0", "all", "[0,1]"])
def test_devices_must_be_a_count(devices, here):
    ended = run("optimize", "-m", "seed=1,2", "hydra/launcher=ensemble", f"hydra.launcher.devices={devices}")
    assert ended.status == 2
    assert ended.err.startswith("Error: hydra.launcher.devices: ")


def test_the_gpus_are_counted_once_for_each_setting(here, monkeypatch):
    """Counting them builds the problem. With one worker, everything happens in this process."""
    asked = []
    monkeypatch.setattr("orbitune.cli.ensemble.effective_n_jobs", lambda jobs: 1)
    monkeypatch.setattr("orbitune.cli.ensemble.gpus_to_share", lambda settings: asked.append(settings) or 0)
    monkeypatch.setattr("orbitune.cli.ensemble.descend_ahead", lambda *arguments: None)
    monkeypatch.setattr("orbitune.cli.ensemble.JoblibLauncher.launch", lambda *arguments: [])
    succeed("optimize", "-m", "method=gradient", "steps=1,2", "seed=1,2,3", "hydra/launcher=ensemble")
    assert [settings.steps for settings in asked] == [1, 2]
