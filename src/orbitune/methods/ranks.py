"""Lightning's DDP on one machine."""

import logging
import os
import socket
import warnings
from pathlib import Path

import torch
from lightning.pytorch.strategies import DDPStrategy

from orbitune.kernels import threads


class LocalRanks(DDPStrategy):
    """Spawned ranks that meet through a file and talk on loopback, so no port is open to the network.

    Lightning's default would run the whole command again in each rank.
    """

    def __init__(self, meeting: Path, thread_count: int | None) -> None:
        super().__init__(start_method="spawn")
        self._meeting, self._threads = meeting, thread_count or threads.available()

    def setup_distributed(self) -> None:
        """This is the first that a new rank runs of ours, so it also sets the process up."""
        logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
        logging.getLogger("lightning.fabric").setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", module="lightning")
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
