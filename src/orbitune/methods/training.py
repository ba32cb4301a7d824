"""Running a schedule of gradient steps through Lightning."""

import logging
import signal
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.trainer.connectors.signal_connector import _SignalConnector

from orbitune import progress
from orbitune.errors import InputError
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.methods.ranks import LocalRanks, OneMachine, fit_in_ranks
from orbitune.model.checkpoints import CHECKPOINT, Checkpoints, read_checkpoint
from orbitune.model.history import History
from orbitune.model.module import ConstellationModule
from orbitune.model.schedule import Schedule, check_steps
from orbitune.objective.loss import backend_name
from orbitune.problem.problem import DesignProblem
from orbitune.signals import Signals

_LARGEST_COORDINATE = 1e12  # past this, float64 cannot hold an angle to a hundredth of a degree


def train(problem: DesignProblem, schedule: Schedule, context: RunContext) -> Outcome:
    settings, is_shared = problem.settings, problem.settings.trainer.devices > 1
    backend = backend_name(settings.objective.backend, "cuda" if context.gpus else "cpu")
    module, signals = ConstellationModule(problem, schedule), Signals()
    history = History(settings.logger.every_steps, None if is_shared else context.on_rows)
    with ExitStack() as stack:
        # Ranks are other processes: they meet in a folder, and hand their result back in a checkpoint.
        meeting = Path(stack.enter_context(tempfile.TemporaryDirectory())) if is_shared else None
        folder = context.checkpoints or meeting
        path = folder / CHECKPOINT if folder else None
        steps = _restore(path, module, history)
        check_steps(steps, schedule)
        if steps < schedule.steps and not module.failure:
            stack.enter_context(_quiet_lightning())
            stack.enter_context(_torch_threads(1 if backend == "fused" else settings.trainer.threads))
            stack.enter_context(signals.deferred())
            checkpoints = Checkpoints(path, settings.trainer.checkpoint_steps, signals)
            trainer = Trainer(
                accelerator="cuda" if context.gpus else "cpu",
                devices=list(context.gpus) or settings.trainer.devices,
                strategy=LocalRanks(meeting, signals) if meeting else "auto",
                plugins=[OneMachine()],
                max_steps=schedule.steps,
                max_epochs=-1,
                callbacks=[history, _Overflow(), checkpoints, _Bar(progress.enabled)],
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
            )
            trainer._signal_connector = _NoSignals(trainer)
            fit = partial(trainer.fit, module, ckpt_path=path if steps else None, weights_only=True)
            if is_shared:
                fit_in_ranks(fit, trainer, signals)
            else:
                fit()
            steps = _restore(path, module, history) if is_shared else trainer.global_step
    stopped = steps < schedule.steps and not module.failure
    design = (schedule.best_so_far if stopped else schedule.choose)(module.designs())
    return Outcome(
        design,
        history.rows,
        np.array([*history.path, design]),
        history.evaluations,
        history.seconds,
        gradient_steps=steps - bool(module.failure),
        backend=backend,
        signal_number=signals.number or (signal.SIGINT if stopped else 0),
        failure=module.failure,
    )


def _restore(path: Path | None, module: ConstellationModule, history: History) -> int:
    """Load the checkpoint, if there is one, and return the steps that it has taken."""
    if path is None or not path.exists():
        return 0
    checkpoint = read_checkpoint(path)
    try:
        module.load_state_dict(checkpoint["state_dict"])
        history.load_state_dict(checkpoint["callbacks"][history.state_key])
    except (RuntimeError, LookupError, ValueError):
        raise InputError(f"resume: {path} is another run's. Delete it to start this one again.") from None
    return int(checkpoint["global_step"])


class _NoSignals(_SignalConnector):
    """Lightning's own handler would end the process with status 0 at SIGTERM."""

    def register_signal_handlers(self) -> None:
        pass


class _Overflow(Callback):
    """A finite gradient can still make a step that overflows, and no loss is taken after the last step."""

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if not module.failure and not np.abs(module.designs()).max() < _LARGEST_COORDINATE:
            module.failure = f"The design overflowed at step {trainer.global_step - 1}."
            trainer.should_stop = True
            with torch.no_grad():
                module.theta[: module.active] = torch.as_tensor(module.last_good)


class _Bar(Callback):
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
        coverage, revisit = (
            outputs["figures"]["soft_coverage_pct"],
            outputs["figures"]["soft_mean_max_revisit_min"],
        )
        self._show(trainer.global_step, f"soft: {coverage:.1f} %, {revisit:.1f} min")

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._stack.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        if hasattr(self, "_stack"):
            self._stack.close()


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


@contextmanager
def _torch_threads(count: int | None) -> Iterator[None]:
    """Beside the fused kernel torch gets one: its idle threads spin, and take the kernel's cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
