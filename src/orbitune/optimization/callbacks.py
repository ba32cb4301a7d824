"""The Lightning callbacks of a run: stages, seeds, the guard against NaN, progress, history and checkpoints.

`module` is always a `ConstellationModule`, which imports this file and so cannot be named in it.
"""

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
from orbitune.errors import InputError, Signals
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions, call_factory, load_factory, reseed
from orbitune.io.output import check_format, replacing
from orbitune.loss.terms import relaxed_value
from orbitune.optimization.schedule import DESIGN_LOSS, Schedule, is_milestone
from orbitune.settings.migrations import FORMAT_VERSION
from orbitune.settings.root import Settings
from orbitune.settings.running import INERT, TARGET

CHECKPOINT = "last.ckpt"
_CHECKPOINT_EVERY_S = 30.0  # at most, however slow the steps are
MAX_COORDINATE = 1e12  # past this, float64 cannot hold an angle to a hundredth of a degree
_MAX_PATH_POINTS = 256  # enough for a plot. Of a longer path, every other point goes


def users_callbacks(settings: Settings, given: Extensions) -> list[Callback]:
    """Return the callbacks that the settings name, and then those that a program passed."""
    named = {f"callbacks.{name}": keys for name, keys in settings.callbacks.items() if keys}
    callbacks = [(key, call_factory(key, load_factory(key, keys))) for key, keys in named.items()]
    callbacks += [("callbacks", callback) for callback in given.callbacks]
    for key, callback in callbacks:
        if not isinstance(callback, Callback):
            raise InputError(f"{key}: must be an instance of Lightning's Callback (got {callback!r:.80}).")
    return [callback for _, callback in callbacks]


class Stages(Callback):
    """Takes the module through its schedule. Each stage begins with new designs and a fresh optimizer."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        stage, step, optimizer = module.stage, trainer.global_step, trainer.optimizers[0]
        if stage is None or (stage.steps and step == stage.first_step + stage.steps):
            module.begin_stage(*module.schedule.stage_after(stage, module.designs()))
            optimizer.state.clear()
        settings = module.problem.settings
        is_passed_in = str(settings.optimizer.get(TARGET)).startswith(INERT)
        user_sets_rate = settings.scheduler or settings.optimizer.get("lr") is not None or is_passed_in
        if module.schedule.sets_learning_rate and not user_sets_rate:
            optimizer.param_groups[0]["lr"] = module.stage.learning_rate_at(step)


class Seeds(Callback):
    """Seeds the global generators from the seed and the step, so that users' noise survives a resume."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        reseed(module.problem.settings.seed, trainer.global_step + 1)


class NanGuard(Callback):
    """Stops at a loss, a gradient or a design that is not finite, and goes back to the last good designs.

    The tests run on the module's device. After a fault the designs stand still, until the host next checks.
    """

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._last_good = module.theta.detach().clone()
        self._loss = self._last_good.new_zeros(())
        self._is_finite = self._is_overflow = self._last_good.new_ones((), dtype=torch.bool)
        self._last_step = self._last_good.new_zeros((), dtype=torch.long)  # the last to begin without a fault

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, *_: Any) -> None:
        self._batch, self._step = batch, trainer.global_step
        self._before_step = module.theta.detach().clone()
        if module.stage and module.stage.first_step == trainer.global_step:
            self._last_good = self._before_step

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._loss = loss.detach()

    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        gradients = (parameter.grad.sum() for parameter in module.parameters() if parameter.grad is not None)
        self._note(sum(gradients, self._loss).isfinite(), is_overflow=False)
        self._last_good = module.theta.detach().where(self._is_finite, self._last_good)
        if module.is_watched(self._step):
            self.check(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        if module.failure:
            return
        # A finite gradient can make a step that overflows, and no loss follows the last step.
        theta = module.theta.detach()
        self._note(theta.abs().max() < MAX_COORDINATE, is_overflow=True)
        theta.copy_(theta.where(self._is_finite, self._before_step))
        if module.is_watched(self._step) or trainer.global_step == trainer.max_steps:
            self.check(trainer, module)

    def check(self, trainer: Trainer, module: Any) -> None:
        """Wait for the device, and stop the run if there has been a fault."""
        if module.failure or self._is_finite:
            return
        step = int(self._last_step)
        if self._is_overflow:
            module.failure = f"The design overflowed at step {step}."
        else:
            term = self._faulty_term(module, self._batch if step == self._step else module.batch(step))
            what = f"terms.{term}: its value or its gradient" if term else "The loss or its gradient"
            module.failure = f"{what} was not finite at step {step}."
        module.idle_steps = self._step - step
        trainer.should_stop = True
        module.zero_grad()
        module.theta.detach().copy_(self._last_good)

    def _note(self, has_passed: torch.Tensor, is_overflow: bool) -> None:
        """Note a test's step, its kind and its outcome, unless an earlier one has failed."""
        self._last_step = self._last_step.masked_fill(self._is_finite, self._step)
        self._is_overflow = self._is_overflow.masked_fill(self._is_finite, is_overflow)
        self._is_finite = self._is_finite & has_passed

    @torch.enable_grad()
    def _faulty_term(self, module: Any, batch: Any) -> str | None:
        """Return the name of the first of the user's terms whose value or gradient is not finite."""
        for term in module.relaxed.terms.weighted:
            if not term.is_reported:
                continue
            total = relaxed_value(term, module(batch)).sum()
            if total.requires_grad:
                total = total + torch.autograd.grad(total, module.theta, materialize_grads=True)[0].sum()
            if not total.isfinite():
                return str(term.name)
        return None


class ProgressBar(Callback):
    """Shows the steps, with the relaxed metrics of the design that leads."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled  # a spawned rank would otherwise not know
        self._stack = ExitStack()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._stack.enter_context(progress.shown(self._enabled and trainer.is_global_zero))
        self._show = self._stack.enter_context(progress.bar("Optimizing", trainer.max_steps))

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        if not (metrics := outputs["metrics"]):
            return
        note = f"loss: {metrics['loss']:.3f}"
        if "soft_coverage_pct" in metrics:
            coverage_pct, revisit_min = metrics["soft_coverage_pct"], metrics["soft_mean_max_revisit_min"]
            note = f"relaxed: coverage {coverage_pct:.1f} %, revisit {revisit_min:.1f} min"
        self._show(trainer.global_step, note)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._stack.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        self._stack.close()


class HistoryLogger(Logger):
    """A Lightning logger that holds whatever is logged until the history's next row."""

    name = "lightning"
    version = ""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self.pending: dict[str, float] = {}
        self._folder = folder

    @property
    def save_dir(self) -> str:
        return self._folder

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.pending |= {name: float(value) for name, value in metrics.items() if name != "epoch"}

    def log_hyperparams(self, *arguments: Any, **options: Any) -> None:
        pass  # settings.json has them


class History(Callback):
    """Keeps the rows of `history.csv`, the path of the leading design, and the clock of the run.

    A row describes the design that a step started from. `on_rows` is shown the rows as they grow.
    """

    def __init__(
        self, on_rows: Callable[[Rows], None] | None = None, validation: Validation | None = None
    ) -> None:
        self._on_rows = on_rows
        self._validation = validation
        self.rows: Rows = []
        self.path: list[Floats] = []
        self.unmeasured: list[Floats] = []  # the designs of the last rows, if those still lack true metrics
        self.evaluations = 0
        self.seconds = self._began = 0.0
        self._rows_per_point = 1
        self._passes = 0  # in this step, as an optimizer such as L-BFGS takes the loss many times

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._began = time.perf_counter() - self.seconds

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._passes += 1
        self._before_step = module.theta.detach().clone()
        # A scheduler has moved on to the next step's rate by the time that the row is added.
        self._learning_rate = trainer.optimizers[0].param_groups[0].get("lr", np.nan)

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        settings, step = module.problem.settings, trainer.global_step - 1
        if step % settings.logger.every_steps == 0 and trainer.is_global_zero and not module.failure:
            metrics = outputs["metrics"] | schedule_columns(outputs, self._learning_rate)
            if isinstance(trainer.logger, HistoryLogger):
                metrics = trainer.logger.pending | metrics
                trainer.logger.pending = {}
            self.add_row(step, module.stage.number, module.designs(self._before_step)[module.leader], metrics)
            self.measure(module.schedule)
        self.evaluations += self._passes * module.active
        self._passes = 0
        self.seconds = time.perf_counter() - self._began
        if max_minutes := settings.trainer.max_minutes:
            trainer.should_stop |= trainer.strategy.broadcast(self.seconds >= 60 * max_minutes)

    def state_dict(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "path": torch.as_tensor(np.array(self.path)),
            "unmeasured": torch.as_tensor(np.array(self.unmeasured)),
            "rows_a_point": self._rows_per_point,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows = state["rows"]
        self.path = list(state["path"].cpu().numpy())
        self.unmeasured = list(state.get("unmeasured", torch.zeros(0)).cpu().numpy())
        self._rows_per_point = state["rows_a_point"]
        self.evaluations = state["evaluations"]
        self.seconds = state["seconds"]

    def add_row(self, step: int, stage: int, design: Floats, metrics: dict[str, float]) -> None:
        """Add a row with what a step has logged. `measure` adds the true metrics of its design."""
        if len(self.rows) % self._rows_per_point == 0:
            self.path.append(design)
        if len(self.path) > _MAX_PATH_POINTS:
            self.path = self.path[::2]
            self._rows_per_point *= 2
        row = {"step": step, "evaluations": self.evaluations, "seconds": self.seconds, "stage": stage}
        # A NumPy number would make the checkpoint unreadable, as it is loaded without running code.
        self.rows.append(row | {name: float(value) for name, value in metrics.items()})
        self.unmeasured.append(design)

    def measure(self, schedule: Schedule) -> None:
        """Complete the rows that lack true metrics, and show them."""
        for index, design in enumerate(self.unmeasured, len(self.rows) - len(self.unmeasured)):
            row = self.rows[index]
            row |= {name: float(value) for name, value in schedule.metrics(design, int(row["step"])).items()}
            # A schedule of many designs has validated its best already, so there this costs nothing.
            if self._validation and (schedule.width > 1 or is_milestone(index)):
                began = time.perf_counter()
                row[DESIGN_LOSS] = self._validation.evaluate(schedule.best_so_far(design[None])).loss
                self._began += time.perf_counter() - began  # the method is not charged for it
        self.unmeasured = []
        if self._on_rows:
            self._on_rows(self.rows)


def schedule_columns(outputs: Mapping[str, Any], learning_rate: float) -> dict[str, float]:
    """Return a step's temperatures and learning rate, as columns of the history."""
    return dict(outputs["temperatures"]._asdict(), learning_rate=learning_rate)


class Checkpoints(Callback):
    """Stops the run at a signal, and writes `path` every so many steps, every half minute and at the end.

    Lightning's `ModelCheckpoint` cannot do all three with one file, and a user may want one of their own.
    """

    def __init__(self, path: Path | None, signals: Signals, guard: NanGuard | None = None) -> None:
        self.path = path
        self._guard = guard
        self.stopped_early = False  # by another callback, so the run is over, though it has steps left
        self._signals = signals
        self._is_signalled = False

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._saved = time.monotonic()

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        signal_number = self._signals.number
        is_overdue = time.monotonic() - self._saved > _CHECKPOINT_EVERY_S
        if trainer.world_size > 1:  # all ranks must decide alike
            votes = torch.tensor([signal_number, is_overdue], device=module.device)
            torch.distributed.all_reduce(votes, torch.distributed.ReduceOp.MAX)
            signal_number, is_overdue = votes.tolist()
        self._is_signalled = bool(signal_number)
        # Lightning validates before a stop, so a callback gets its metric even if the last epoch is short.
        trainer.should_stop |= self._is_signalled or trainer.global_step == trainer.max_steps
        every_steps = module.problem.settings.trainer.checkpoint_steps
        if trainer.global_step % every_steps == 0 or is_overdue or trainer.should_stop:
            if self._guard:
                self._guard.check(trainer, module)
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
    """Load tensors and plain values only, so that a checkpoint from elsewhere cannot run code."""
    try:
        with zipfile.ZipFile(path) as archive:
            is_whole = archive.testzip() is None  # torch ignores the checksums that it wrote
        checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        version = int(checkpoint["format_version"])
    except Exception:  # the unpickler raises nearly any kind
        is_whole = False
    if not is_whole:
        raise InputError(f"resume: {path} is damaged. Delete it to start that run again.")
    check_format(path, version)
    return checkpoint


def record_choice(path: Path, design: Floats) -> None:
    """Note in a search's last checkpoint which design it returned."""
    with suppress(InputError):  # there is none, or a user's callback has stored objects in it
        checkpoint = read_checkpoint(path) | {"chosen": design.tolist()}
        with replacing(path) as scratch:
            torch.save(checkpoint, scratch)


def keep_one_design(checkpoint: dict[str, Any]) -> None:
    """Turn a search's checkpoint into that of a plain descent from its best design."""
    state = checkpoint["state_dict"]
    if best := state["_extra_state"]["course"].get("best"):
        state["theta"] = state["theta"].new_tensor([checkpoint.get("chosen", best["design"])])
        state["_extra_state"] = {"stage": None, "active": 1, "course": {}, "failure": None}
        for optimizer in checkpoint.get("optimizer_states", ()):
            optimizer["state"] = {}


def without_numpy(value: Any) -> Any:
    """Return the same containers, with Python's numbers and lists in place of NumPy's."""
    if isinstance(value, (np.generic, np.ndarray)):
        return value.tolist()
    if type(value) is dict:
        return {key: without_numpy(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(without_numpy, value))
    return value
