"""Choosing between the CPU and GPUs, and leasing GPUs so that jobs at the same time never share one."""

import logging
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

import platformdirs
from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.kernels import threads
from orbitune.problem.problem import DesignProblem
from orbitune.settings.root import Settings
from orbitune.settings.running import TrainerSettings

log = logging.getLogger(__name__)

_RETRY_LEASE_S = 0.2
_RETRY_BUSY_S = 5.0  # longer, as each trial opens a context on the card
# What CUDA says of a card that another process has filled, or holds in exclusive mode.
_BUSY = re.compile("out of memory|busy or unavailable")
# Pairs of a position and a target in a step, for each core of the host, from which a GPU should be quicker.
# These are estimates: a step there is a few hundred launches whatever its size, and CUDA is slow to start.
_PAIRS_FOR_A_GPU = {"fused": 10_000_000, "chunked": 100_000, "dense": 100_000}
_SEARCH_TARGETS = 256  # the most that a step of the search looks at
_SEARCH_DESIGNS = 4  # about as many descend side by side, for as long as a plain descent takes


def check_gpus(settings: Settings) -> None:
    """Refuse settings that need more GPUs than there are. None is tried, as it may be another job's."""
    if _triton_needs_a_gpu(settings) and (settings.trainer.accelerator == "cpu" or not gpu_names()):
        raise InputError("objective.backend: triton needs a CUDA device, or TRITON_INTERPRET=1. Use auto.")
    if settings.trainer.accelerator == "cuda":
        _check_enough(settings.trainer, len(gpu_names()), {})


@contextmanager
def gpus_for(problem: DesignProblem, insist: bool = False) -> Iterator[tuple[int, ...]]:
    """Lease the CUDA devices to train on, or none for the CPU. Apple's GPUs lack float64, so are never used.

    `trainer=gpu` and `insist` wait for their leases. Otherwise the CPU is taken where a GPU is busy or would
    be no help.
    """
    settings = problem.settings.trainer
    names = [] if settings.accelerator == "cpu" else gpu_names()
    insist = insist or settings.accelerator == "cuda" or _triton_needs_a_gpu(problem.settings)
    if not insist and not (names and _suits_a_gpu(problem)):
        if names:
            log.info("Training on the CPU, as a GPU would be no quicker. trainer=gpu uses one anyway.")
        yield ()
        return
    errors: dict[int, str] = {}  # of the cards that are busy, or that torch cannot run on
    has_waited = False
    while True:
        candidates = {n: name for n, name in enumerate(names) if n not in errors}
        with leased(candidates, settings.devices) as indices:
            for index in indices:
                try:
                    try_gpu(index)  # this opens a context on the card, so the lease comes first
                except RuntimeError as error:
                    errors[index] = str(error).partition("\n")[0]
            if indices and errors.keys().isdisjoint(indices):
                log.info("Training on GPU %s.", ", ".join(map(str, indices)))
                yield indices
                return
        if indices:  # one of them has failed, and there may be others
            continue
        faults = {index: error for index, error in errors.items() if not _BUSY.search(error)}
        if not insist:
            break
        _check_enough(settings, len(names) - len(faults), faults)
        if not has_waited:
            log.info("Waiting for a free GPU.")
            has_waited = True
        time.sleep(_RETRY_LEASE_S if errors == faults else _RETRY_BUSY_S)
        errors = faults
    if faults and len(names) - len(faults) < settings.devices:
        log.info("Training on the CPU, as torch cannot run on the GPU (%s).", faults[min(faults)])
    else:
        log.info("Training on the CPU, as too few GPUs are free. trainer=gpu waits for them.")
    yield ()


@contextmanager
def leased(names: Mapping[int, str], count: int) -> Iterator[tuple[int, ...]]:
    """Hold `count` of these devices and yield their indices, or yield none if fewer are free.

    A lease is a file lock, so it ends even if its process is killed.
    """
    folder = platformdirs.user_cache_path("orbitune") / "leases"
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as locks:
        held: list[int] = []
        for index, name in names.items():
            with suppress(Timeout):
                locks.enter_context(FileLock(folder / f"{name}.lock", timeout=0))
                held.append(index)
            if len(held) == count:
                yield tuple(held)
                return
    yield ()


def gpu_names() -> list[str]:
    """Return identifiers that hold across processes, whatever CUDA_VISIBLE_DEVICES each was given."""
    from torch import cuda

    with suppress(RuntimeError):  # the driver is too old
        if cuda.is_available():
            return [str(cuda.get_device_properties(n).uuid) for n in range(cuda.device_count())]
    return []


def try_gpu(index: int) -> None:
    """Run a trial operation. torch lists a card even if it was built without kernels for it."""
    import torch

    torch.ones(2, dtype=torch.float64, device=f"cuda:{index}").sin().sum().item()


def _check_enough(settings: TrainerSettings, usable: int, faults: Mapping[int, str]) -> None:
    if not usable:
        cause = f"cannot run on the GPU ({faults[min(faults)]})" if faults else "finds no CUDA device"
        raise InputError(f"trainer.accelerator: torch {cause}. Set it to cpu or auto.")
    if usable < settings.devices:
        raise InputError(
            f"trainer.devices: {settings.devices} GPUs are asked for, and torch can use {usable}. "
            "Lower it, or set trainer.accelerator=cpu."
        )


def _triton_needs_a_gpu(settings: Settings) -> bool:
    return settings.objective.backend == "triton" and os.environ.get("TRITON_INTERPRET") != "1"


def can_gain_from_a_gpu(problem: DesignProblem) -> bool:
    """Return whether a GPU could be quicker. PyTorch on one is no match for the host's kernel."""
    settings = problem.settings
    fits = all(objective.fits_triton for objective in problem.objectives)
    return settings.backend_name("cpu") != "fused" or (fits and settings.backend_name("cuda") == "triton")


def _suits_a_gpu(problem: DesignProblem) -> bool:
    settings, pairs = problem.settings, 0
    on_host = settings.backend_name("cpu")
    for objective in problem.objectives:
        targets = len(objective)
        if settings.method.name == "search":
            targets = _SEARCH_DESIGNS * min(targets, _SEARCH_TARGETS)
        pairs += len(objective.sensors) * targets * problem.windows_per_step * problem.samples
    return can_gain_from_a_gpu(problem) and pairs >= _PAIRS_FOR_A_GPU.get(on_host, 0) * threads.available()
