"""Choosing between the CPU and GPUs, and leasing GPUs so that jobs at the same time never share one."""

import logging
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.problem.problem import DesignProblem
from orbitune.settings.running import TrainerSettings

log = logging.getLogger(__name__)

_RETRY_S, _RETRY_BUSY_S = 0.2, 5.0
# What CUDA says of a card that another process has filled, or holds in exclusive mode.
_BUSY = re.compile("out of memory|busy or unavailable")
# Pairs of a position and a target in a step, from which a GPU should outrun each CPU back end. These are
# estimates: a step on a GPU is some 1,300 launches, in whose time the fused kernel does 20 million pairs.
_PAIRS_FOR_A_GPU = {"fused": 200_000_000, "chunked": 1_000_000, "dense": 1_000_000}
_SEARCH_TARGETS = 256  # the most that a step of the search looks at


def check_gpus(settings: TrainerSettings) -> None:
    """Refuse `trainer=gpu` if the machine has too few. None is tried, as it may be another job's."""
    if settings.accelerator == "cuda":
        _check_enough(settings, len(gpu_names()), [])


@contextmanager
def gpus_for(problem: DesignProblem) -> Iterator[tuple[int, ...]]:
    """The CUDA devices to train on; none for the CPU. Apple's GPUs lack float64, so are never used.

    `trainer=gpu` waits for its leases. `trainer=auto` takes the CPU where a GPU is busy or would be no help.
    """
    settings = problem.settings.trainer
    check_gpus(settings)
    names = [] if settings.accelerator == "cpu" else gpu_names()
    if not names:
        yield ()
        return
    is_auto, folder = settings.accelerator == "auto", platformdirs.user_cache_path("orbitune") / "leases"
    if is_auto and not _suits_a_gpu(problem):
        log.info("Training on the CPU, as the problem is too small for a GPU. trainer=gpu uses one anyway.")
        yield ()
        return
    usable, faults = dict(enumerate(names)), list[str]()
    busy: set[int] = set()
    has_waited = False
    while len(usable) >= settings.devices:
        free = {index: name for index, name in usable.items() if index not in busy}
        with leased(free, settings.devices, folder, wait=not (is_auto or busy)) as indices:
            failed = _trials(indices)  # a trial opens a context on the card, so the lease comes first
            if indices and not failed:
                log.info("Training on GPU %s.", ", ".join(map(str, indices)))
                yield indices
                return
        for index, fault in failed.items():
            if _BUSY.search(fault):
                busy.add(index)
            else:
                faults.append(fault)
                del usable[index]
        if not indices and is_auto:
            break
        if not indices:
            if not has_waited:
                log.info("Waiting for a GPU that another program is using.")
            has_waited, busy = True, set()
            time.sleep(_RETRY_BUSY_S)
    if not is_auto:
        _check_enough(settings, len(usable), faults)
    if faults and len(usable) < settings.devices:
        log.info("Training on the CPU, as torch cannot run on the GPU (%s).", faults[0])
    else:
        log.info("Training on the CPU, as too few GPUs are free. trainer=gpu waits for them.")
    yield ()


def gpu_names() -> list[str]:
    """Identifiers that hold across processes, whatever CUDA_VISIBLE_DEVICES each was given."""
    from torch import cuda

    return [
        str(cuda.get_device_properties(n).uuid)
        for n in range(cuda.device_count() if cuda.is_available() else 0)
    ]


def try_gpu(index: int) -> None:
    """Run a trial operation. torch lists a card even if it was built without kernels for it."""
    import torch

    torch.ones(2, dtype=torch.float64, device=f"cuda:{index}").sin().sum().item()


@contextmanager
def leased(
    names: Mapping[int, str], count: int, folder: Path, wait: bool = True
) -> Iterator[tuple[int, ...]]:
    """Hold `count` free devices of these, by index, or none if that would mean a wait that is not wanted.

    A lease is a file lock, so it ends even if its process is killed.
    """
    is_first_try = True
    while True:
        with ExitStack() as locks:
            held: list[int] = []
            for index, name in names.items():
                folder.mkdir(parents=True, exist_ok=True)
                with suppress(Timeout):
                    locks.enter_context(FileLock(folder / f"{name}.lock", timeout=0))
                    held.append(index)
                if len(held) == count:
                    yield tuple(held)
                    return
        if not wait:
            yield ()
            return
        if is_first_try:
            log.info("Waiting for a free GPU.")
        is_first_try = False
        time.sleep(_RETRY_S)


def _trials(indices: tuple[int, ...]) -> dict[int, str]:
    """Why each of these devices fails a trial, if it does."""
    faults = {}
    for index in indices:
        try:
            try_gpu(index)
        except RuntimeError as error:
            faults[index] = str(error).partition("\n")[0]
    return faults


def _check_enough(settings: TrainerSettings, count: int, faults: list[str]) -> None:
    if not count:
        cause = f"cannot run on the GPU ({faults[0]})" if faults else "finds no CUDA device"
        raise InputError(f"trainer.accelerator: torch {cause}. Set it to cpu or auto.")
    if count < settings.devices:
        raise InputError(
            f"trainer.devices: {settings.devices} GPUs are asked for, and torch can use {count}. "
            "Lower it, or set trainer.accelerator=cpu."
        )


def _suits_a_gpu(problem: DesignProblem) -> bool:
    settings = problem.settings
    most = _SEARCH_TARGETS if settings.method.name == "search" else None
    pairs = sum(len(each.sensors) * min(len(each), most or len(each)) for each in problem.objectives)
    return pairs * problem.windows_a_step * problem.samples >= _PAIRS_FOR_A_GPU[settings.backend_name("cpu")]
