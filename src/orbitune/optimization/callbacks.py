"""Saving a run's state often, and stopping it cleanly on a signal.

The callbacks of a run, apart from its history and checkpoints: the user's, seeds, stages and more.

The callback that keeps a run's history and the path of its design.
"""

import json
import os
import time
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger

from orbitune import progress
from orbitune.arrays import Floats, Rows
from orbitune.errors import InputError
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions, call_factory, load_factory, reseed
from orbitune.io.output import replacing
from orbitune.loss.total import relaxed_value
from orbitune.optimization.schedule import DESIGN_LOSS, Stage, is_milestone
from orbitune.settings.migrations import from_stored
from orbitune.settings.root import Settings
from orbitune.signals import Signals

_LARGEST_COORDINATE = 1e12  # past this, float64 cannot hold an angle to a hundredth of a degree


def users_callbacks(settings: Settings, given: Extensions) -> list[Callback]:
    """Those that the settings name, and then those that a program passed."""
    keys = {f"callbacks.{name}": each for name, each in settings.callbacks.items()}
    found = [(key, call_factory(key, load_factory(key, each))) for key, each in keys.items() if each]
    for key, callback in (found := found + [("callbacks", each) for each in given.callbacks]):
        if not isinstance(callback, Callback):
            raise InputError(f"{key}: must be an instance of Lightning's Callback (got {callback!r:.80}).")
    return [callback for _, callback in found]


class Seeds(Callback):
    """Seeds the global generators from the seed and the step, so that users' noise survives a resume."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        reseed(module.problem.settings.seed, trainer.global_step + 1)


class Stages(Callback):
    """Takes the module through its schedule: each stage's designs and learning rate, and a new optimizer."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        stage, step = module.stage, trainer.global_step
        if stage is None or (stage.steps and step == stage.first_step + stage.steps):
            module.enter(*module.schedule.stage_after(stage, module.designs()))
            trainer.optimizers[0].state.clear()
        if module.is_annealed:
            trainer.optimizers[0].param_groups[0]["lr"] = module.stage.learning_rate_at(step)


class NanGuard(Callback):
    """Stops at a loss, a gradient or a design that is not finite, and goes back to the last good designs."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.last_good, self._loss = module.designs(), torch.zeros(())

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        self._batch = batch
        if module.stage and module.stage.first_step == trainer.global_step:
            self.last_good = module.designs()

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._loss = loss.detach()

    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        gradients = (each.grad.sum() for each in module.parameters() if each.grad is not None)
        if sum(gradients, self._loss).isfinite():
            self.last_good = module.designs()
            return
        culprit = self._culprit(module)
        what = f"terms.{culprit}: its value or its gradient" if culprit else "The loss or its gradient"
        self._revert(trainer, module, f"{what} was not finite at step {trainer.global_step}.")

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        """A finite gradient can make a step that overflows, and no loss follows the last step."""
        if not module.failure and not np.abs(module.designs()).max() < _LARGEST_COORDINATE:
            self._revert(trainer, module, f"The design overflowed at step {trainer.global_step - 1}.")

    def _revert(self, trainer: Trainer, module: Any, failure: str) -> None:
        module.failure, trainer.should_stop = failure, True
        module.zero_grad()
        module.place(self.last_good)

    def _culprit(self, module: Any) -> str | None:
        """The first term with a name of its own whose value or gradient is not finite."""
        with torch.enable_grad():
            for each in filter(lambda each: each.is_reported, module.relaxed.terms.weighted):
                total = relaxed_value(each, module(self._batch)).sum()
                if total.requires_grad:
                    total = total + torch.autograd.grad(total, module.theta, materialize_grads=True)[0].sum()
                if not total.isfinite():
                    return str(each.name)
        return None


class ProgressBar(Callback):
    """Shows the steps, with the soft metrics of the design that leads."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._stack = ExitStack()
        # A spawned rank starts with bars off.
        self._stack.enter_context(progress.shown(self._enabled and trainer.is_global_zero))
        self._show: Callable[..., None] = self._stack.enter_context(
            progress.bar("Optimizing", trainer.max_steps)
        )

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        metrics = outputs["metrics"]
        if "soft_coverage_pct" in metrics:
            note = (
                f"soft: {metrics['soft_coverage_pct']:.1f} %, {metrics['soft_mean_max_revisit_min']:.1f} min"
            )
        else:
            note = f"loss: {metrics['loss']:.3f}"
        self._show(trainer.global_step, note)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._stack.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        if hasattr(self, "_stack"):
            self._stack.close()


_MOST_POINTS = 256


class HistoryLogger(Logger):
    """A Lightning logger that holds what is logged until the history's next row."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self.pending: dict[str, float] = {}
        self._folder = folder

    @property
    def name(self) -> str:
        return "lightning"

    @property
    def version(self) -> str:
        return ""

    @property
    def save_dir(self) -> str:
        return self._folder

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.pending |= {name: float(value) for name, value in metrics.items() if name != "epoch"}

    def log_hyperparams(self, *arguments: Any, **options: Any) -> None:
        pass  # settings.json has them


class History(Callback):
    """The rows of `history.csv`, and the clock of the run.

    A row describes the design that a step started from. `on_rows` is shown them as they grow.
    """

    def __init__(
        self,
        settings: Settings,
        on_rows: Callable[[Rows], None] | None,
        guard: NanGuard,
        validation: Validation | None,
    ) -> None:
        self.every_steps, self._max_minutes = settings.logger.every_steps, settings.trainer.max_minutes
        self.on_rows, self._guard, self._validation = on_rows, guard, validation
        self.rows: Rows = []
        self.path: list[Floats] = []
        self.evaluations = 0
        self.seconds = 0.0
        self._rows_a_point = 1

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._began = time.perf_counter() - self.seconds

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        self._passes = 0

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._passes += 1  # an optimizer such as L-BFGS takes the loss many times in a step

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        step = trainer.global_step - 1
        if step % self.every_steps == 0 and trainer.is_global_zero and not module.failure:
            design = self._guard.last_good[module.leader]
            self._add_point(design)
            row = {"step": step, "evaluations": self.evaluations, "seconds": self.seconds}
            metrics = outputs["metrics"] | module.schedule.metrics(design, step)
            if isinstance(trainer.logger, HistoryLogger):
                metrics, trainer.logger.pending = trainer.logger.pending | metrics, {}
            # A NumPy number would make the checkpoint unreadable, as it is loaded without running code.
            row |= {"stage": module.stage.number} | {name: float(value) for name, value in metrics.items()}
            # A schedule of many designs has validated its best already, so that one costs nothing.
            if self._validation and (module.schedule.width > 1 or is_milestone(len(self.rows))):
                began = time.perf_counter()
                held = module.schedule.best_so_far(self._guard.last_good)
                row[DESIGN_LOSS] = self._validation.evaluate(held).loss
                self._began += time.perf_counter() - began
            self.rows.append(row)
            if self.on_rows:
                self.on_rows(self.rows)
        self.evaluations += self._passes * module.active
        self.seconds = time.perf_counter() - self._began
        if self._max_minutes:  # by this clock, which does not charge the method for `DESIGN_LOSS`
            trainer.should_stop |= trainer.strategy.broadcast(self.seconds >= 60 * self._max_minutes)

    def state_dict(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "path": torch.as_tensor(np.array(self.path)),
            "rows_a_point": self._rows_a_point,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows, self.path = state["rows"], list(state["path"].cpu().numpy())
        self._rows_a_point = state["rows_a_point"]
        self.evaluations, self.seconds = state["evaluations"], state["seconds"]

    def _add_point(self, design: Floats) -> None:
        """Whenever the path grows long, every other point goes."""
        if len(self.rows) % self._rows_a_point == 0:
            self.path.append(design)
        if len(self.path) > _MOST_POINTS:
            self.path, self._rows_a_point = self.path[::2], 2 * self._rows_a_point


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
