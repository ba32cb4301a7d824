"""Saving a run's state often, and stopping it cleanly on a signal."""

import json
import os
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.atomic import replacing
from orbitune.model.schedule import Stage
from orbitune.settings.stored import from_stored
from orbitune.signals import Signals

CHECKPOINT = "last.ckpt"
FORMAT_VERSION = 3
_LONGEST_WAIT_S = 30.0


class Checkpoints(Callback):
    """Writes `path`, if there is one: every so many steps, every half minute, and when the run stops."""

    def __init__(self, path: Path | None, every_steps: int, signals: Signals) -> None:
        self.path, self.every_steps, self.signals = path, every_steps, signals
        self.stopped_early = False  # by another callback, so the run is over, though it has steps left
        self._is_signalled = False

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
        self._is_signalled = bool(signal_number)
        # Lightning validates before a stop, so a callback gets its metric even if the last epoch is short.
        trainer.should_stop |= self._is_signalled or trainer.global_step == trainer.max_steps
        if trainer.global_step % self.every_steps == 0 or is_late or trainer.should_stop:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if trainer.global_step < trainer.max_steps and not self._is_signalled and not module.failure:
            self.stopped_early = True
            self._save(trainer)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(format_version=FORMAT_VERSION, stopped_early=self.stopped_early)

    def _save(self, trainer: Trainer) -> None:
        if self.path is None:
            return
        if trainer.is_global_zero:
            with replacing(self.path) as scratch:
                trainer.save_checkpoint(scratch, weights_only=False)
        else:
            trainer.save_checkpoint(self.path, weights_only=False)  # writes nothing, but rank 0 waits for it
        self._saved = time.monotonic()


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
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"resume: {path} has format version {version}. Upgrade Orbitune to read it.")
    return checkpoint


def without_numpy(value: Any) -> Any:
    """The same containers, with Python's numbers and lists in place of NumPy's."""
    if isinstance(value, (np.generic, np.ndarray)):
        return value.tolist()
    if type(value) is dict:
        return {key: without_numpy(item) for key, item in value.items()}
    return type(value)(map(without_numpy, value)) if type(value) in (list, tuple) else value


def stored_stage(state: dict[str, Any]) -> Stage | None:
    """A stage of version 1 lacks `knots_only`, and goes on with the propagation that it began with."""
    return Stage(**{"knots_only": True} | state["stage"]) if state["stage"] else None


def record_choice(path: Path, design: Floats) -> None:
    """Note in a search's last checkpoint which design it returned."""
    with suppress(InputError):  # there is none, or a user's callback has stored objects in it
        checkpoint = read_checkpoint(path) | {"chosen": design.tolist()}
        with replacing(path) as scratch:
            torch.save(checkpoint, scratch)


def keep_one_design(checkpoint: dict[str, Any]) -> None:
    """Make a search's checkpoint that of a plain descent from its best design."""
    state = checkpoint["state_dict"]
    if best := state["_extra_state"]["course"].get("best"):
        state["theta"] = state["theta"].new_tensor([checkpoint.get("chosen", best["design"])])
        state["_extra_state"] = {"stage": None, "active": 1, "course": {}, "failure": None}
        for optimizer in checkpoint.get("optimizer_states", ()):
            optimizer["state"] = {}


def settings_of(path: Any) -> dict[str, Any]:
    """The hyperparameters for an earlier release's checkpoint, with its meaning. Others need none."""
    if not isinstance(path, (str, os.PathLike)) or not Path(path).is_file():
        return {}
    checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    stored = checkpoint.get("hyper_parameters", {}).get("settings")
    if stored is None:
        return settings_beside(path)
    is_present = "starts_on_station" in stored["window"]  # one from a user's Trainer states no version
    return {} if is_present else {"settings": from_stored(stored, 3)}


def settings_beside(path: Any) -> dict[str, Any]:
    """The hyperparameters for a checkpoint of version 1, which has none, from its run's folder."""
    if not isinstance(path, (str, os.PathLike)):
        return {}
    file = Path(path).absolute().parent.parent / "settings.json"
    try:
        record = json.loads(file.read_bytes())
        return {"settings": from_stored(record["settings"], 1)} if record["format_version"] == 1 else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}
