"""Sweeps whose jobs run in other processes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import nullcontext, suppress

import joblib
import pytest
from cli.command import COMMAND, HANG_S, METHODS, PROBLEM, TINY, outcome, result, run, spawn, succeed

from orbitune.cli import workers
from orbitune.signals import Signals, handled_by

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


@pytest.mark.slow
def test_two_workers_equal_a_serial_sweep_and_share_the_cores(here):
    sweep = "optimize", "-m", *PROBLEM, "steps=6", "method.evaluations=12", "method=gradient,sa,ga"
    succeed(*sweep, "hydra.sweep.dir=serial")
    (here / "spy.py").write_text(SPY)
    spy = "+hydra.callbacks.spy._target_=spy.Spy"
    ended = spawn(*sweep, *JOBLIB, spy, "hydra.sweep.dir=parallel", OMP_NUM_THREADS=None)
    assert ended.status == 0, ended.err
    assert sorted(line[:5] for line in ended.said) == ["Job 0", "Job 1", "Job 2"]
    assert [outcome(f"parallel/{job}") for job in range(3)] == [outcome(f"serial/{job}") for job in range(3)]
    threads_by_worker = dict(path.read_text().split() for path in here.glob("worker-*"))
    assert len(threads_by_worker) == 2
    assert sum(map(int, threads_by_worker.values())) <= max(2, joblib.cpu_count())


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        pytest.param(os.kill, signal.SIGTERM, 143, marks=pytest.mark.slow),
        pytest.param(os.kill, signal.SIGKILL, -9, marks=pytest.mark.slow),
    ],
)
def test_a_signal_lets_the_workers_save_and_starts_no_further_job(send, number, status, here):
    """A terminal sends Ctrl-C to the whole group, and `kill` reaches only the first process."""
    endless = "method=sa", "method.evaluations=10000000", "seed=0,1,2"
    command = [*COMMAND, "optimize", "-m", *TINY, *endless, *JOBLIB, "hydra.sweep.dir=sweep"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as sweep:
        try:
            deadline = time.monotonic() + HANG_S
            while len(list(here.glob("sweep/*/checkpoints/fitness.json"))) < 2:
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
    assert not (here / "sweep" / "2" / "settings.json").exists()


@pytest.mark.slow
def test_submitit_runs_jobs_and_reports_a_failed_one(finished, here):
    jobs = "seed=0,-1", "hydra/launcher=submitit_local", "hydra.launcher.timeout_min=20"
    ended = spawn("optimize", "-m", *TINY, *METHODS["sa"], *jobs, "hydra.sweep.dir=sweep")
    assert ended.status == 2
    assert ended.said[-1].startswith("Job 1 (seed=-1): seed: must be greater than or equal to 0")
    assert outcome("sweep/0") == outcome(finished("sa"))


def test_the_slurm_launcher_asks_for_an_array_with_a_gpu_a_job(here, monkeypatch):
    """A stand-in for `sbatch` takes its options from the script, runs it, and then refuses it."""
    stand_ins = {
        "sbatch": 'sed -n "s/^#SBATCH //p" "$1" >options; SLURM_CPUS_PER_TASK=3 sh "$1"; '
        "echo no partition >&2; exit 1",
        "srun": 'echo "$OMP_NUM_THREADS" "$@" >started',
    }
    for name, text in stand_ins.items():
        (here / name).write_text(f"#!/bin/sh\n{text}\n")
        (here / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{here}{os.pathsep}{os.environ['PATH']}")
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


@pytest.mark.parametrize("is_deferred", [False, True])
def test_a_worker_that_is_stopping_ignores_the_same_ctrl_c_from_the_sweep(is_deferred, monkeypatch):
    """It gets one signal from the terminal, and one that the sweep passes on."""
    monkeypatch.setattr(workers, "_is_worker", lambda process: True)
    monkeypatch.setattr(workers, "_between_jobs", Signals())
    monkeypatch.setattr(Signals, "any_arrived", False, raising=False)
    saved = []
    with handled_by(lambda *_: None), suppress(KeyboardInterrupt), workers.stoppable_job(os.getppid()):
        try:
            with Signals().deferred() if is_deferred else nullcontext():
                signal.raise_signal(signal.SIGINT)
        finally:
            signal.raise_signal(signal.SIGINT)
            saved.append(True)
    assert saved
