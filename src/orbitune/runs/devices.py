"""Leasing GPUs, so that jobs that run at the same time never share one."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from orbitune.errors import InputError
from orbitune.settings.running import TrainerSettings

log = logging.getLogger(__name__)

_RETRY_S = 0.2


@contextmanager
def gpus_for(settings: TrainerSettings) -> Iterator[tuple[int, ...]]:
    """The CUDA devices to train on; none for the CPU. Apple's GPUs lack float64, so are never used."""
    names = [] if settings.accelerator == "cpu" else gpu_names()
    if not names and settings.accelerator != "cuda":
        yield ()
        return
    if not names:
        raise InputError("trainer.accelerator: torch finds no CUDA device. Set it to cpu or auto.")
    if len(names) < settings.devices:
        raise InputError(
            f"trainer.devices: {settings.devices} CUDA devices are asked for, and torch finds {len(names)}. "
            "Lower it, or set trainer.accelerator=cpu."
        )
    with leased(names, settings.devices, platformdirs.user_cache_path("orbitune") / "leases") as indices:
        yield indices


def gpu_names() -> list[str]:
    """Identifiers that hold across processes, whatever CUDA_VISIBLE_DEVICES each was given."""
    from torch import cuda

    return [
        str(cuda.get_device_properties(n).uuid)
        for n in range(cuda.device_count() if cuda.is_available() else 0)
    ]


@contextmanager
def leased(names: Sequence[str], count: int, folder: Path) -> Iterator[tuple[int, ...]]:
    """Wait for `count` free devices. A lease is a file lock, so it ends even if its process is killed."""
    folder.mkdir(parents=True, exist_ok=True)
    is_first_try = True
    while True:
        with ExitStack() as locks:
            held: list[int] = []
            for index, name in enumerate(names):
                with suppress(Timeout):
                    locks.enter_context(FileLock(folder / f"{name}.lock", timeout=0))
                    held.append(index)
                if len(held) == count:
                    break
            if len(held) == count:
                yield tuple(held)
                return
        if is_first_try:
            log.info("Waiting for a free GPU.")
        is_first_try = False
        time.sleep(_RETRY_S)
