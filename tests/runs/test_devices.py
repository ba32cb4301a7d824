"""Leases on GPUs, with names that stand in for real ones."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib.util import find_spec
from subprocess import PIPE

import pytest
import torch
from cli.command import HANG_S, METHODS, TINY, result, run, spawn

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.search import Search
from orbitune.runs.devices import gpus_for, leased

HOLDER = """
import sys
from filelock import FileLock

with FileLock(sys.argv[1]):
    print("held", flush=True)
    sys.stdin.read()
"""


TRIED = []  # the devices on which a context was opened
SMALL = {"targets": {"count": 64}, "method": {"name": "gradient"}}
LARGE = SMALL | {"objective": {"backend": "chunked"}, "targets": {"count": 2000}}
MANY = SMALL | {"targets": {"count": 2000}, "constellation": {"planes": 20, "per_plane": 10}}


@pytest.fixture
def gpus(tmp_path, monkeypatch):
    """Devices by name. One named "old" fails as a card does that torch has no kernels for."""
    names = ["a", "b"]
    TRIED.clear()

    def try_gpu(index):
        TRIED.append(index)
        if names[index] == "busy":
            raise RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable\nSearch for")
        if names[index] == "full":
            raise RuntimeError("CUDA error: out of memory\nSearch for")
        if names[index].startswith("old"):
            raise RuntimeError(
                "CUDA error: no kernel image is available for execution on the device\nSearch for"
            )

    monkeypatch.setattr("orbitune.runs.devices.gpu_names", lambda: names)
    monkeypatch.setattr("orbitune.runs.devices.try_gpu", try_gpu)
    monkeypatch.setattr("orbitune.kernels.threads.available", lambda: 4)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path)
    return names


def problem(keys, accelerator="auto"):
    return optimization_problem(Settings(**keys, trainer={"accelerator": accelerator}))


@pytest.mark.parametrize(
    ("names", "keys", "taken", "said"),
    [
        (["a", "b"], LARGE, (0,), "Training on GPU 0."),
        (["old", "b"], LARGE, (1,), "Training on GPU 1."),
        (["busy", "b"], LARGE, (1,), "Training on GPU 1."),
        (["busy", "full"], LARGE, (), "too few GPUs are free"),
        (["old"], LARGE, (), "torch cannot run on the GPU (CUDA error: no kernel image"),
        (["a", "b"], SMALL, (), "a GPU would be no quicker"),
        (["a", "b"], {"method": {"name": "gradient"}}, (), "a GPU would be no quicker"),
        (["a", "b"], MANY, (0,), "Training on GPU 0."),
        (["a", "b"], MANY | {"sensor": {"min_duration_s": 60}}, (), "a GPU would be no quicker"),
        (["a", "b"], MANY | {"objective": {"backend": "fused"}}, (), "a GPU would be no quicker"),
    ],
)
def test_auto_takes_a_gpu_that_works_and_is_worth_it_and_says_so(names, keys, taken, said, gpus, caplog):
    gpus[:] = names
    with caplog.at_level("INFO", "orbitune"), gpus_for(problem(keys)) as indices:
        assert indices == taken
    assert said in caplog.text


def test_auto_does_not_queue_for_a_lease(gpus, caplog):
    large = problem(LARGE)
    with (
        caplog.at_level("INFO", "orbitune"),
        gpus_for(large) as one,
        gpus_for(large) as two,
        gpus_for(large) as three,
    ):
        assert (one, two, three) == ((0,), (1,), ())
    assert "too few GPUs are free" in caplog.text


@pytest.mark.parametrize("accelerator", ["auto", "cuda"])
def test_only_the_card_that_is_leased_is_tried(accelerator, gpus):
    gpus[:] = "abc"
    with leased({0: "a"}, 1), gpus_for(problem(LARGE, accelerator)) as indices:
        assert (indices, TRIED) == ((1,), [1])


def test_asking_for_a_gpu_waits_for_a_busy_one(gpus, monkeypatch):
    gpus[:] = ["full"]
    monkeypatch.setattr("orbitune.runs.devices.time.sleep", lambda seconds: gpus.__setitem__(0, "a"))
    with gpus_for(problem(SMALL, "cuda")) as indices:
        assert (indices, TRIED) == ((0,), [0, 0])


def test_a_lease_is_held_only_while_training(here, monkeypatch):
    events = []

    @contextmanager
    def lease(problem):
        events.append("lease")
        yield ()
        events.append("release")

    def noted(name, function):
        return lambda *arguments: events.append(name) or function(*arguments)

    monkeypatch.setattr("orbitune.runs.run.gpus_for", lease)
    monkeypatch.setattr(Baselines, "of", noted("baselines", Baselines.of))
    monkeypatch.setattr(Search, "choose", noted("choice", Search.choose))
    assert run("optimize", *TINY, *METHODS["search"]).status == 0
    assert events == ["baselines", "lease", "release", "choice"]


def test_concurrent_jobs_never_hold_the_same_device(gpus):
    held, overlaps, pair = set(), [], threading.Barrier(2, timeout=HANG_S)

    waiting = problem(SMALL, "cuda")

    def job(number):
        with gpus_for(waiting) as (index,):
            overlaps.append(index in held)
            held.add(index)
            pair.wait()  # so both devices are in use at once, while the other jobs wait
            held.discard(index)
        return index

    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(job, range(6))) == [0, 0, 0, 1, 1, 1]
    assert not any(overlaps)


def test_a_lease_holds_across_processes_and_ends_with_a_killed_one(gpus, tmp_path):
    with gpus_for(problem(LARGE)):
        (lease,) = tmp_path.glob("leases/*")
    with subprocess.Popen([sys.executable, "-c", HOLDER, lease], stdin=PIPE, stdout=PIPE) as holder:
        assert holder.stdout.readline()
        gpus[:] = "ba"  # as another CUDA_VISIBLE_DEVICES would number them
        with gpus_for(problem(LARGE)) as first, gpus_for(problem(LARGE)) as second:
            assert (first, second) == ((0,), ())
        holder.kill()
    with leased({0: "a", 1: "b"}, 2) as both:
        assert both == (0, 1)


@pytest.mark.parametrize(
    ("present", "key"),
    [([], "trainer.accelerator"), (["old", "older"], "trainer.accelerator"), (["a"], "trainer.devices")],
)
def test_asking_for_more_gpus_than_there_are_is_refused(present, key, gpus, here):
    gpus[:] = present
    status, _, err = run("optimize", *TINY, *METHODS["gradient"], "trainer=gpu", "trainer.devices=2")
    assert status == 2
    assert err.startswith(f"Error: {key}: ")


@pytest.mark.parametrize("trainer", ["cpu", "auto"])
def test_a_driver_that_is_too_old_leaves_a_run_on_the_cpu(trainer, here, monkeypatch):
    def start_cuda():
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)
    monkeypatch.setattr("torch.cuda._lazy_init", start_cuda)
    monkeypatch.setattr("torch.cuda.get_rng_state_all", start_cuda)  # which Lightning calls
    ended = run("optimize", *TINY, *METHODS["gradient"], f"trainer={trainer}")
    assert ended.status == 0, ended.err


def test_triton_is_not_imported_for_a_run_on_the_cpu(here):
    script = (
        "import atexit, sys; from orbitune.__main__ import run;"
        "atexit.register(lambda: print(sys.modules.get('triton'))); run()"
    )
    command, keys = (sys.executable, "-c", script), (*TINY, *METHODS["gradient"], "trainer=cpu")
    ended = spawn("optimize", *keys, command=command, TRITON_INTERPRET=None)
    assert ended.status == 0, ended.err
    assert ended.out.splitlines()[-1] == "None" or torch.version.cuda  # whose builds import it themselves


def test_triton_needs_a_gpu_or_its_interpreter(gpus, here, monkeypatch):
    gpus.clear()
    keys = *TINY, *METHODS["gradient"], "steps=1", "constellation.planes=1", "objective.backend=triton"
    if os.environ["TRITON_INTERPRET"] == "1" and find_spec("triton"):
        assert run("optimize", *keys, "hydra.run.dir=interpreted").status == 0
        assert result("interpreted")["backend"] == "triton"
    monkeypatch.setenv("TRITON_INTERPRET", "0")
    status, _, err = run("optimize", *keys)
    assert status == 2
    assert err.startswith("Error: objective.backend: triton needs a CUDA device")
