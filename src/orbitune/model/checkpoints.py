"""Saving a run's state often, and stopping it cleanly on a signal."""

import time
import zipfile
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from orbitune.errors import InputError
from orbitune.files.atomic import replacing
from orbitune.signals import Signals

CHECKPOINT = "last.ckpt"
FORMAT_VERSION = 1
_LONGEST_WAIT_S = 30.0


class Checkpoints(Callback):
    """Writes `path`, if there is one: every so many steps, every half minute, and when the run stops."""

    def __init__(self, path: Path | None, every_steps: int, signals: Signals) -> None:
        self.path, self.every_steps, self.signals = path, every_steps, signals

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._saved = time.monotonic()

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        signal_number, is_late = self.signals.number, time.monotonic() - self._saved > _LONGEST_WAIT_S
        if trainer.world_size > 1:  # all ranks must take the same turn
            votes = torch.tensor([signal_number, is_late], device=module.device)
            torch.distributed.all_reduce(votes, torch.distributed.ReduceOp.MAX)
            signal_number, is_late = votes.tolist()
        trainer.should_stop |= bool(signal_number)
        is_due = trainer.global_step % self.every_steps == 0 or trainer.global_step == trainer.max_steps
        if self.path is None or not (is_due or is_late or trainer.should_stop):
            return
        if trainer.is_global_zero:
            with replacing(self.path) as scratch:
                trainer.save_checkpoint(scratch, weights_only=False)
        else:
            trainer.save_checkpoint(self.path, weights_only=False)  # writes nothing, but rank 0 waits for it
        self._saved = time.monotonic()

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["format_version"] = FORMAT_VERSION


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Tensors and plain values only, so that a checkpoint from elsewhere cannot run code."""
    try:
        with zipfile.ZipFile(path) as archive:
            is_whole = archive.testzip() is None  # torch ignores the checksums that it wrote
        checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        version = checkpoint["format_version"]
    except Exception:  # the unpickler raises nearly any kind
        is_whole = False
    if not is_whole:
        raise InputError(f"resume: {path} is damaged. Delete it to start that run again.")
    if version != FORMAT_VERSION:
        raise InputError(f"resume: {path} has format version {version}. Upgrade Orbitune to read it.")
    return checkpoint
