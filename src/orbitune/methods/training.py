"""Running a schedule of gradient steps through Lightning."""

import logging
import pickle
import signal
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.callbacks import ProgressBar as LightningBar
from lightning.pytorch.trainer.connectors.signal_connector import _SignalConnector
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from orbitune import progress
from orbitune.errors import InputError
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.methods.ranks import LocalRanks, OneMachine, fit_in_ranks, hide_lightnings_advice
from orbitune.model.callbacks import NanGuard, ProgressBar, Seeds, Stages, users_callbacks
from orbitune.model.checkpoints import CHECKPOINT, Checkpoints, read_checkpoint, record_choice
from orbitune.model.history import History, HistoryLogger
from orbitune.model.module import ConstellationModule
from orbitune.model.schedule import Schedule, check_steps
from orbitune.problem.problem import DesignProblem
from orbitune.seeds import seeded
from orbitune.signals import Signals

log = logging.getLogger(__name__)


def train(problem: DesignProblem, schedule: Schedule, context: RunContext) -> Outcome:
    """Take the schedule's steps, from the context's checkpoint if there is one, and choose a design."""
    settings, given, is_shared = problem.settings, context.given, problem.settings.trainer.devices > 1
    module = ConstellationModule(problem, schedule, optimizer=given.optimizer, scheduler=given.scheduler)
    guard, signals = NanGuard(), Signals()
    history = History(settings, None if is_shared else context.on_rows, guard, context.validation)
    with ExitStack() as stack:
        stack.enter_context(seeded(settings.seed))
        # Ranks are other processes: they meet in a folder, and hand their result back in a checkpoint.
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder = context.checkpoints or (scratch if is_shared else None)
        checkpoints = Checkpoints(folder and folder / CHECKPOINT, settings.trainer.checkpoint_steps, signals)
        steps = _restore(module, history, checkpoints)
        check_steps(steps, schedule)
        backend, last_logged = settings.backend_name("cpu"), {}
        if steps < schedule.steps and not module.failure and not checkpoints.stopped_early:
            gpus = stack.enter_context(context.lease())
            backend = settings.backend_name("cuda" if gpus else "cpu")
            has_callbacks = bool(settings.callbacks or given.callbacks)
            stack.enter_context(_quiet_lightning(has_callbacks))
            stack.enter_context(_torch_threads(1 if backend == "fused" else settings.trainer.threads))
            stack.enter_context(signals.deferred())
            ours = [history, guard, checkpoints, ProgressBar(progress.enabled)]
            ranks = LocalRanks(scratch, signals, has_callbacks) if is_shared else None
            trainer = _trainer(module, ours, context, gpus, ranks, folder.parent if folder else scratch)
            fit = partial(
                trainer.fit, module, ckpt_path=checkpoints.path if steps else None, weights_only=True
            )
            try:
                fit_in_ranks(fit, trainer, signals) if is_shared else fit()
            except MisconfigurationException as error:
                raise InputError(f"trainer: Lightning refuses these settings. {error}") from error
            logged = trainer.logger.pending if isinstance(trainer.logger, HistoryLogger) else {}
            last_logged = {name: value for name, value in logged.items() if name.startswith("val_")}
            steps = _restore(module, history, checkpoints) if is_shared else trainer.global_step
    is_cut_short = steps < schedule.steps and not module.failure and not checkpoints.stopped_early
    if checkpoints.stopped_early:
        log.info("Stopped early, after %d of %d steps.", steps, schedule.steps)
    began = time.perf_counter()
    with signals.deferred():  # so that a stop just now still leaves the design
        design = (schedule.best_so_far if is_cut_short else schedule.choose)(module.designs())
    seconds = history.seconds + time.perf_counter() - began
    if context.checkpoints and schedule.width > 1 and not is_cut_short:
        record_choice(context.checkpoints / CHECKPOINT, design)
    return Outcome(
        design,
        history.rows,
        np.array([*history.path, design]),
        history.evaluations,
        seconds,
        gradient_steps=steps - bool(module.failure),
        backend=backend,
        signal_number=signals.number or (signal.SIGINT if is_cut_short else 0),
        failure=module.failure,
        last_logged=last_logged,
    )


def _trainer(
    module: ConstellationModule,
    ours: list[Callback],
    context: RunContext,
    gpus: tuple[int, ...],
    ranks: LocalRanks | None,
    root: Path,
) -> Trainer:
    """Steps are logged and epochs validated only if a callback or a scheduler may be listening."""
    settings, options = module.problem.settings, module.problem.settings.trainer
    theirs = users_callbacks(settings, context.given)
    module.logs_steps = is_watched = bool(theirs or settings.scheduler)
    if ranks:
        _check_picklable(module.problem.terms, module.given, theirs)
    trainer = Trainer(
        accelerator="cuda" if gpus else "cpu",
        devices=list(gpus) or options.devices,
        strategy=ranks or "auto",
        plugins=[OneMachine()],
        max_steps=module.schedule.steps,
        max_epochs=-1,
        limit_val_batches=float(is_watched),
        num_sanity_val_steps=0,
        gradient_clip_val=options.gradient_clip_val,
        gradient_clip_algorithm=options.gradient_clip_algorithm,
        detect_anomaly=options.detect_anomaly,
        callbacks=[Seeds(), Stages(), *theirs, *ours],
        logger=HistoryLogger(str(root)) if is_watched else False,
        log_every_n_steps=settings.logger.every_steps,
        default_root_dir=root,
        enable_checkpointing=any(isinstance(each, Checkpoint) for each in theirs),
        enable_progress_bar=any(isinstance(each, LightningBar) for each in theirs),
        enable_model_summary=False,
    )
    trainer._signal_connector = _NoSignals(trainer)
    return trainer


def _check_picklable(*things: Any) -> None:
    try:
        pickle.dumps(things)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"trainer.devices: each rank is a process that must import your code ({error}). "
            "Define it at the top level of a module."
        ) from None


def _restore(module: ConstellationModule, history: History, checkpoints: Checkpoints) -> int:
    """Load the checkpoint, if there is one, and return the steps that it has taken."""
    path = checkpoints.path
    if path is None or not path.exists():
        return 0
    checkpoint = read_checkpoint(path)
    try:
        if module.schedule.width > 1:
            module.make_room(len(checkpoint["state_dict"]["theta"]))
        module.load_state_dict(checkpoint["state_dict"])
        history.load_state_dict(checkpoint["callbacks"][history.state_key])
    except (RuntimeError, LookupError, ValueError):
        raise InputError(f"resume: {path} is another run's. Delete it to start this one again.") from None
    checkpoints.stopped_early = checkpoint.get("stopped_early", False)
    return int(checkpoint["global_step"])


class _NoSignals(_SignalConnector):
    """Lightning's own handler would end the process with status 0 at SIGTERM."""

    def register_signal_handlers(self) -> None:
        pass


@contextmanager
def _quiet_lightning(has_callbacks: bool) -> Iterator[None]:
    """Hide Lightning's advice on our own choices. What it says of a user's callbacks is still shown."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        hide_lightnings_advice(has_callbacks)
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING if has_callbacks else logging.ERROR)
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
