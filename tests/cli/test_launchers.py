"""Sweeps whose jobs run in other processes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext, suppress

import joblib
import pytest
from cli.command import (
    COMMAND,
    HANG_S,
    METHODS,
    PROBLEM,
    QUICK_SCAN,
    TINY,
    outcome,
    result,
    run,
    spawn,
    succeed,
)
from hydra._internal.core_plugins.basic_launcher import BasicLauncher

from orbitune.cli import launchers
from orbitune.errors import Signals, handled_by

pytestmark = pytest.mark.usefixtures("undrawn")
JOBLIB = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
# Hydra calls this in each worker.
SPY = """
import os
from pathlib import Path
from hydra.experimental.callback import Callback
from orbitune.kernels import threads

class Spy(Callback):
    def on_job_start(self, config, **more):
        Path(f"worker-{config.hydra.job.num}").write_text(f"{os.getpid()} {threads.available()}")
"""
WAITING = """
import os, pathlib, time

def wait(task):
    while True:
        task.loss(task.start)
        pathlib.Path(f"began-{os.getpid()}").touch()
        time.sleep(0.05)
"""


def test_two_workers_equal_a_serial_tuning_of_descents_and_share_the_cores(here):
    """The workers compose their own configs, so they too must let a named option win."""
    (here / "experiment").mkdir()
    (here / "experiment" / "north.yaml").write_text("targets: {latitude_deg: [0, 50]}\n")
    problem = "--config-dir", ".", "experiment=north", "targets=europe", *PROBLEM, *METHODS["gradient"]
    trials = "sweep=tune", "hydra.sweeper.n_trials=2", "constellation.inclination_deg=interval(40.,80.)"
    succeed("optimize", *problem, *trials, "hydra.sweep.dir=serial")
    (here / "spy.py").write_text(SPY)
    spy = "+hydra.callbacks.spy._target_=spy.Spy"
    ended = spawn(
        "optimize", *problem, *trials, *JOBLIB, spy, "hydra.sweep.dir=parallel", OMP_NUM_THREADS=None
    )
    assert ended.status == 0, ended.err
    assert ended.err.count("targets=europe drops") == 1
    assert [outcome(f"parallel/{job}") for job in "01"] == [outcome(f"serial/{job}") for job in "01"]
    serial, parallel = (
        (here / name / "optimization_results.yaml").read_text() for name in ("serial", "parallel")
    )
    assert parallel == serial
    threads_by_worker = dict(path.read_text().split() for path in here.glob("worker-*"))
    assert len(threads_by_worker) == 2
    assert sum(map(int, threads_by_worker.values())) <= max(2, joblib.cpu_count())


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_a_signal_lets_the_workers_save_and_starts_no_further_job(send, number, status, here):
    """A terminal sends Ctrl-C to the whole group, and `kill` reaches only the first process."""
    (here / "waiting.py").write_text(WAITING)
    endless = "method._target_=waiting.wait", "method.evaluations=10000000", QUICK_SCAN, "seed=0,1,2"
    command = [*COMMAND, "optimize", "-m", *TINY, *endless, *JOBLIB, "hydra.sweep.dir=sweep"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as sweep:
        try:
            deadline = time.monotonic() + HANG_S
            while len(list(here.glob("began-*"))) < 2:
                assert sweep.poll() is None, sweep.stderr.read()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            send(sweep.pid, number)
            _, err = sweep.communicate(timeout=HANG_S)  # the pipe stays open while any worker lives
        except BaseException:
            with suppress(ProcessLookupError):
                os.killpg(sweep.pid, signal.SIGKILL)
            raise
    assert sweep.returncode == status
    assert "Traceback" not in err
    assert [result(f"sweep/{job}")["status"] for job in range(2)] == ["interrupted"] * 2
    assert len(list(here.glob("sweep/*/checkpoints/fitness.json"))) == 2
    assert not (here / "sweep" / "2" / "settings.json").exists()


def test_submitit_runs_jobs_and_reports_a_failed_one(finished, here):
    jobs = "seed=0,-1", "hydra/launcher=submitit_local", "hydra.launcher.timeout_min=20"
    ended = run("optimize", "-m", *TINY, *METHODS["sa"], *jobs, "hydra.sweep.dir=sweep")
    assert ended.status == 2
    assert ended.said[-1].startswith("Job 1 (seed=-1): seed: must be greater than or equal to 0")
    assert outcome("sweep/0") == outcome(finished("sa"))


def stand_in(folder, monkeypatch, **scripts):
    """Put shell scripts in the place of SLURM's commands."""
    for name, text in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def test_the_slurm_launcher_asks_for_an_array_with_a_gpu_a_job(here, monkeypatch):
    """A stand-in for `sbatch` takes its options from the script, runs it, and then refuses it."""
    sbatch = 'sed -n "s/^#SBATCH //p" "$1" >options; SLURM_CPUS_PER_TASK=3 sh "$1"; '
    sbatch += "echo no partition >&2; exit 1"
    stand_in(here, monkeypatch, sbatch=sbatch, srun='echo "$OMP_NUM_THREADS" "$@" >started')
    status, _, err = run("optimize", "-m", "seed=1,2,3", "hydra/launcher=slurm_gpu")
    assert status == 1
    assert "Error: hydra/launcher: " in err
    assert "no partition" in err
    options, (threads, *started) = ((here / name).read_text().split() for name in ("options", "started"))
    assert {"--array=0-2", "--gpus-per-node=1", "--cpus-per-task=4"} <= {
        each.partition("%")[0] for each in options
    }
    assert threads == "3"
    assert sys.executable in started


@pytest.mark.parametrize(
    ("sacct", "fate"),
    [
        ("exit 1", "was cancelled or killed"),
        ("printf 'JobID|State|NodeList\\n7_0|FAILED|a\\n7_1|FAILED|a\\n'", "ended as FAILED"),
    ],
)
def test_slurm_jobs_that_leave_no_result_each_count_as_failed(sacct, fate, here, monkeypatch):
    stand_in(here, monkeypatch, sbatch="echo Submitted batch job 7", srun="", squeue="", sacct=sacct)
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    status, _, err = run("optimize", "-m", "seed=1,2", "hydra/launcher=slurm_cpu")
    assert status == 1
    for job in (0, 1):
        assert f"Job {job} (seed={job + 1}): SLURM's job 7_{job} {fate}, and left no result." in err


@pytest.mark.parametrize("has_accounting", [True, False])
def test_a_suspended_slurm_job_is_waited_for(has_accounting, here, monkeypatch):
    """The job is suspended at the first two looks, and has run out of time at the third."""
    state = 'echo >>looks; [ "$(wc -l <looks)" -lt 3 ] && state=SUSPENDED || state=TIMEOUT; '
    sacct = state + "printf 'JobID|State|NodeList\\n7|%s|a\\n' $state" if has_accounting else "exit 1"
    squeue = (
        state + 'case "$*" in *"-t all"*) echo 7 $state;; esac'
    )  # its manual lists fewer states by default
    stand_in(here, monkeypatch, sbatch="echo Submitted batch job 7", srun="", squeue=squeue, sacct=sacct)
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    status, _, err = run("optimize", "-m", "seed=1", "hydra/launcher=slurm_cpu")
    assert status == 1
    assert ("ended as TIMEOUT" if has_accounting else "was cancelled or killed") in err
    assert len((here / "looks").read_text()) >= 3


@pytest.mark.parametrize(
    ("keys", "accelerator"),
    [
        ("hydra/launcher=slurm_gpu", "cuda"),
        ("hydra/launcher=ray_gpu", "cuda"),
        ("hydra/launcher=ray_cpu", "auto"),
        ("hydra/launcher=slurm_gpu trainer=auto", "auto"),
        ("hydra/launcher=ray_gpu trainer=cpu", "cpu"),
    ],
)
def test_a_job_uses_the_gpu_that_its_launcher_reserves(keys, accelerator, here, monkeypatch):
    """The job has its launcher's settings, but runs in this process."""

    def in_this_process(context, config, task, batch_size):
        launcher = BasicLauncher()
        launcher.setup(hydra_context=context, task_function=task, config=config)
        return launcher

    monkeypatch.setattr("orbitune.cli.sweep.plugin_launcher", in_this_process)
    succeed("optimize", "-m", *TINY, *METHODS["sa"], *keys.split(), "hydra.sweep.dir=sweep")
    assert result("sweep/0")["config"]["trainer"]["accelerator"] == accelerator


@pytest.mark.parametrize("is_deferred", [False, True])
def test_a_worker_that_is_stopping_ignores_the_same_ctrl_c_from_the_sweep(is_deferred, monkeypatch):
    """It gets one signal from the terminal, and one that the sweep passes on."""
    monkeypatch.setattr(launchers, "_is_worker", lambda process: True)
    monkeypatch.setattr(launchers, "_between_jobs", Signals())
    monkeypatch.setattr(Signals, "any_arrived", False, raising=False)
    saved = []
    with handled_by(lambda *_: None), suppress(KeyboardInterrupt), launchers.stoppable_job(os.getppid()):
        try:
            with Signals().deferred() if is_deferred else nullcontext():
                signal.raise_signal(signal.SIGINT)
        finally:
            signal.raise_signal(signal.SIGINT)
            saved.append(True)
    assert saved
