"""Lightning's DDP on one machine."""

import logging
import multiprocessing
import os
import signal
import socket
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from orbitune.kernels import threads
from orbitune.signals import STOPS, Signals

_POLL_S = 0.05
# Lightning's warnings about how we set its Trainer up, on which a user cannot act.
_ADVICE = (
    r".*(GPU available but not used|`srun` command is available|does not have many workers|LeafSpec"
    r"|resuming from a checkpoint that ended|smaller than the logging interval|in eval mode at the start"
    r"|Be aware that when using `ckpt_path`|`validation_step` but have no)"
)


def hide_lightnings_advice(has_callbacks: bool) -> None:
    """Without a user's callbacks, all that Lightning warns of is ours."""
    warnings.filterwarnings("ignore", _ADVICE if has_callbacks else "", module="lightning")


class OneMachine(LightningEnvironment):
    """Under SLURM too, a job is a run of its own."""

    @property
    def main_port(self) -> int:
        return 0  # unused, so there is no need to look for a free one


class LocalRanks(DDPStrategy):
    """Spawned ranks that meet through a file and talk on loopback, so no port is open to the network.

    Lightning's default would run the whole command again in each rank.
    """

    def __init__(self, meeting: Path, signals: Signals, has_callbacks: bool) -> None:
        super().__init__(start_method="spawn")
        self._has_callbacks = has_callbacks
        self._meeting, self._signals, self._threads = meeting, signals, threads.available()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A new rank unpickles this before Lightning looks for SLURM, and gives its hint about `srun`."""
        super().__setstate__(state)
        hide_lightnings_advice(self._has_callbacks)

    def setup_distributed(self) -> None:
        """This also sets a new rank's process up."""
        self._signals.catch()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS)
        if (parent := multiprocessing.parent_process()) and not parent.is_alive():
            self._signals.number = signal.SIGTERM  # from here on, torch sees to that
        logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
        logging.getLogger("lightning.fabric").setLevel(logging.ERROR)
        tempfile.tempdir = str(self._meeting)  # Lightning leaves a folder behind
        self.set_world_ranks()
        os.environ["OMP_NUM_THREADS"] = str(max(1, self._threads // self.world_size))
        torch.set_num_threads(1)
        loopback = next((name for _, name in socket.if_nameindex() if name.startswith("lo")), "lo")
        os.environ["GLOO_SOCKET_IFNAME"] = os.environ["NCCL_SOCKET_IFNAME"] = loopback
        store = torch.distributed.FileStore(str(self._meeting / "ranks"), self.world_size)
        backend = self._get_process_group_backend()
        torch.distributed.init_process_group(
            backend, store=store, rank=self.global_rank, world_size=self.world_size
        )

    def teardown(self) -> None:
        super().teardown()
        if torch.distributed.is_initialized():
            torch.distributed.barrier()


def fit_in_ranks(fit: Callable[[], None], trainer: Trainer, signals: Signals) -> None:
    """Call `fit`, and pass on any signal to the ranks that it spawns.

    They inherit blocked signals from the thread that spawns them. So one that comes while they still import
    torch waits for their handlers, where it would have killed them with a traceback.
    """
    resource_tracker.ensure_running()  # starting it later would unblock them
    with ThreadPoolExecutor(1, "orbitune-ranks", signal.pthread_sigmask, (signal.SIG_BLOCK, STOPS)) as pool:
        fitting, is_told = pool.submit(fit), False
        while wait([fitting], _POLL_S).not_done:
            launcher: Any = trainer.strategy.launcher
            if signals.number and launcher.procs and not is_told:
                launcher.kill(signals.number)
                is_told = True
        fitting.result()
