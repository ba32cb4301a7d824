"""Leases on GPUs, with names that stand in for real ones."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from cli.command import HANG_S, METHODS, TINY, run

from orbitune.runs.devices import gpus_for, leased
from orbitune.settings.running import TrainerSettings

HOLDER = """
import sys
from pathlib import Path
from orbitune.runs.devices import leased

with leased(["a", "b"], 1, Path(sys.argv[1])) as (index,):
    print(index, flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def gpus(tmp_path, monkeypatch):
    names = ["a", "b"]
    monkeypatch.setattr("orbitune.runs.devices.gpu_names", lambda: names)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    return names


def test_concurrent_jobs_never_hold_the_same_device(gpus):
    held, overlaps, pair = set(), [], threading.Barrier(2, timeout=HANG_S)

    def job(number):
        with gpus_for(TrainerSettings()) as (index,):
            overlaps.append(index in held)
            held.add(index)
            pair.wait()  # so both devices are in use at once, while the other jobs wait
            held.discard(index)
        return index

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(job, range(6))) == [0, 0, 0, 1, 1, 1]
    assert not any(overlaps)


def test_a_lease_holds_across_processes_and_ends_with_a_killed_one(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert int(holder.stdout.readline()) == 0
        with leased(["b", "a"], 1, tmp_path) as first, leased(["a", "b", "c"], 1, tmp_path) as second:
            assert (first, second) == ((0,), (2,))
        holder.kill()
    with leased(["a", "b"], 2, tmp_path) as both:
        assert both == (0, 1)


@pytest.mark.parametrize(("present", "key"), [(0, "trainer.accelerator"), (1, "trainer.devices")])
def test_asking_for_more_gpus_than_there_are_is_refused(present, key, gpus, here):
    del gpus[present:]
    status, _, err = run("optimize", *TINY, *METHODS["gradient"], "trainer=gpu", "trainer.devices=2")
    assert status == 2
    assert err.startswith(f"Error: {key}: ")
