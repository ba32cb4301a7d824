"""Running a schedule of gradient steps through Lightning's Trainer, in one process or with DDP."""

import logging
import multiprocessing
import os
import pickle
import signal
import socket
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.callbacks import ProgressBar as LightningBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.trainer.connectors.signal_connector import _SignalConnector
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from orbitune import progress
from orbitune.errors import STOPS, InputError, Signals
from orbitune.extensions import seeded
from orbitune.kernels import threads
from orbitune.optimization.callbacks import (
    CHECKPOINT,
    Checkpoints,
    History,
    HistoryLogger,
    NanGuard,
    ProgressBar,
    Seeds,
    Stages,
    read_checkpoint,
    record_choice,
    users_callbacks,
)
from orbitune.optimization.module import ConstellationModule
from orbitune.optimization.schedule import Outcome, RunContext, Schedule
from orbitune.problem.problem import DesignProblem
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_LIGHTNING_LOGGERS = ("lightning.pytorch", "lightning.fabric")
# Lightning's warnings about how we set its Trainer up, on which a user cannot act.
_ADVICE = (
    r".*(GPU available but not used|`srun` command is available|does not have many workers|LeafSpec"
    r"|resuming from a checkpoint that ended|smaller than the logging interval|in eval mode at the start"
    r"|Be aware that when using `ckpt_path`|`validation_step` but have no)"
)


def train(problem: DesignProblem, schedule: Schedule, context: RunContext) -> Outcome:
    """Take the schedule's steps, from the context's checkpoint if there is one, and choose a design."""
    with seeded(problem.settings.seed), tempfile.TemporaryDirectory() as scratch:
        training = _Training(problem, schedule, context, Path(scratch))
        training.restore()
        schedule.check_steps(training.steps)
        training.history.measure(schedule)  # an ensemble leaves this to each member's own job
        if training.has_steps_left:
            with context.lease() as gpus:
                training.fit(gpus)
    module, history, signals = training.module, training.history, training.signals
    if training.checkpoints.stopped_early:
        log.info("Stopped early, after %d of %d steps.", training.steps, schedule.steps)

    is_cut_short = training.has_steps_left
    choose = schedule.best_so_far if is_cut_short else schedule.choose
    began = time.perf_counter()
    with signals.deferred():  # so that a stop just now still leaves the design
        design = choose(module.designs())
    seconds = history.seconds + time.perf_counter() - began
    if context.checkpoints and schedule.width > 1 and not is_cut_short:
        record_choice(context.checkpoints / CHECKPOINT, design)
    return Outcome(
        design=design,
        rows=history.rows,
        path=np.array([*history.path, design]),
        evaluations=history.evaluations,
        seconds=seconds,
        gradient_steps=training.steps - 1 - module.idle_steps if module.failure else training.steps,
        backend=module.relaxed.backend_name,
        signal_number=signals.number or (signal.SIGINT if is_cut_short else 0),
        failure=module.failure,
        last_logged=training.last_logged,
    )


class _Training:
    """A module with its callbacks, and how far it has come.

    Under DDP the ranks are other processes. They meet in the folder `scratch`, and hand their result back in
    a checkpoint, which lies there too if the run has no folder of its own.
    """

    def __init__(
        self, problem: DesignProblem, schedule: Schedule, context: RunContext, scratch: Path
    ) -> None:
        self._settings = settings = problem.settings
        self._given = given = context.given
        self._scratch = scratch
        self._is_ddp = settings.trainer.devices > 1
        self._has_callbacks = bool(settings.callbacks or given.callbacks)
        self._root = context.checkpoints.parent if context.checkpoints else scratch
        path = (context.checkpoints or scratch) / CHECKPOINT if context.checkpoints or self._is_ddp else None

        self.module = ConstellationModule(
            problem, schedule, optimizer=given.optimizer, scheduler=given.scheduler
        )
        self.signals = Signals()
        self.guard = NanGuard()
        self.history = History(None if self._is_ddp else context.on_rows, context.validation)
        self.checkpoints = Checkpoints(path, self.signals, self.guard)
        self.steps = 0
        self.last_logged: dict[str, float] = {}

    @property
    def has_steps_left(self) -> bool:
        has_ended = self.module.failure or self.checkpoints.stopped_early
        return self.steps < self.module.schedule.steps and not has_ended

    def restore(self) -> None:
        """Load the checkpoint, if there is one. A finished run then needs no Trainer."""
        module, path = self.module, self.checkpoints.path
        if path is None or not path.exists():
            return
        checkpoint = read_checkpoint(path)
        try:
            # A search that an earlier release began may have more designs side by side.
            rows = len(checkpoint["state_dict"]["theta"])
            if rows > module.schedule.width > 1:
                module.theta = torch.nn.Parameter(module.theta.new_zeros(rows, module.theta.shape[1]))
            module.load_state_dict(checkpoint["state_dict"])
            self.history.load_state_dict(checkpoint["callbacks"][self.history.state_key])
        except (RuntimeError, LookupError, ValueError):
            raise InputError(f"resume: {path} belongs to another run. Delete it to start over.") from None
        self.checkpoints.stopped_early = checkpoint.get("stopped_early", False)
        self.steps = int(checkpoint["global_step"])

    def fit(self, gpus: tuple[int, ...]) -> None:
        """Take the remaining steps on these CUDA devices, or on the CPU if there are none."""
        with process_set_up(self._settings, gpus, self._has_callbacks), self.signals.deferred():
            trainer = self._make_trainer(gpus)
            resume_from = self.checkpoints.path if self.steps else None
            fit = partial(trainer.fit, self.module, ckpt_path=resume_from, weights_only=True)
            try:
                if self._is_ddp:
                    _fit_in_ranks(fit, trainer, self.signals)
                else:
                    fit()
            except MisconfigurationException as error:
                raise InputError(f"trainer: Lightning refuses these settings. {error}") from error
            if isinstance(trainer.logger, HistoryLogger):
                pending = trainer.logger.pending
                self.last_logged = {name: value for name, value in pending.items() if name.startswith("val_")}
            if self._is_ddp:
                self.restore()
            else:
                self.steps = trainer.global_step

    def _make_trainer(self, gpus: tuple[int, ...]) -> Trainer:
        settings = self._settings
        users = users_callbacks(settings, self._given)
        ours = [self.history, self.guard, self.checkpoints, ProgressBar(progress.enabled)]
        # Steps are logged and epochs validated only if a callback or a scheduler may be listening.
        self.module.logs_steps = bool(users or settings.scheduler)
        if len(gpus) > 1 and len(self.module.relaxed.term_parameters):  # a validation moves them
            raise InputError("trainer.devices: a term's own parameters can be trained on one GPU only.")
        if self._is_ddp:
            try:
                pickle.dumps([self.module.problem.terms, self.module.given, users])
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise InputError(
                    f"trainer.devices: each rank is a process that must import your code ({error}). "
                    "Define it at the top level of a module."
                ) from None
        strategy = _LocalDDP(self._scratch, self.signals, self._has_callbacks) if self._is_ddp else "auto"
        return make_trainer(self.module, gpus, [Seeds(), Stages(), *users, *ours], self._root, strategy)


def make_trainer(
    module: ConstellationModule,
    gpus: tuple[int, ...],
    callbacks: list[Callback],
    root: Path,
    strategy: DDPStrategy | str = "auto",
) -> Trainer:
    """Return a Trainer for the module's schedule, on these CUDA devices or on the CPU if there are none."""
    options = module.problem.settings.trainer
    trainer = Trainer(
        accelerator="cuda" if gpus else "cpu",
        devices=list(gpus) or options.devices,
        strategy=strategy,
        plugins=[_OneMachine()],
        max_steps=module.schedule.steps,
        max_epochs=-1,
        limit_val_batches=1.0 if module.logs_steps else 0.0,
        num_sanity_val_steps=0,
        gradient_clip_val=options.gradient_clip_val,
        gradient_clip_algorithm=options.gradient_clip_algorithm,
        detect_anomaly=options.detect_anomaly,
        callbacks=callbacks,
        logger=HistoryLogger(str(root)) if module.logs_steps else False,
        log_every_n_steps=module.problem.settings.logger.every_steps,
        default_root_dir=root,
        enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
        enable_progress_bar=any(isinstance(callback, LightningBar) for callback in callbacks),
        enable_model_summary=False,
    )
    trainer._signal_connector = _NoSignalHandlers(trainer)
    return trainer


class _NoSignalHandlers(_SignalConnector):
    """Lightning's own handler ends the process with status 0 at SIGTERM, and has no public switch."""

    def register_signal_handlers(self) -> None:
        pass


class _OneMachine(LightningEnvironment):
    """Keeps Lightning from taking a SLURM job for one rank of a larger run."""

    @property
    def main_port(self) -> int:
        return 0  # unused, so there is no need to look for a free one


class _LocalDDP(DDPStrategy):
    """Spawned ranks that meet through a file and talk on loopback, so no port is open to the network.

    Lightning's default would run the whole command again in each rank.
    """

    def __init__(self, scratch: Path, signals: Signals, has_callbacks: bool) -> None:
        super().__init__(start_method="spawn")
        self._scratch = scratch
        self._signals = signals
        self._has_callbacks = has_callbacks
        self._threads = threads.available()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A new rank unpickles this before Lightning looks for SLURM, and gives its hint about `srun`."""
        super().__setstate__(state)
        _hide_advice(self._has_callbacks)

    def setup_distributed(self) -> None:
        """Set a new rank's process up, and join the others."""
        self._signals.catch()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS)
        if (parent := multiprocessing.parent_process()) and not parent.is_alive():
            self._signals.number = signal.SIGTERM  # if the parent dies later, torch sends this itself
        for name in _LIGHTNING_LOGGERS:
            logging.getLogger(name).setLevel(logging.ERROR)
        tempfile.tempdir = str(self._scratch)  # Lightning leaves a folder behind
        self.set_world_ranks()
        os.environ["OMP_NUM_THREADS"] = str(max(1, self._threads // self.world_size))
        torch.set_num_threads(1)
        loopback = next((name for _, name in socket.if_nameindex() if name.startswith("lo")), "lo")
        os.environ["GLOO_SOCKET_IFNAME"] = os.environ["NCCL_SOCKET_IFNAME"] = loopback
        torch.distributed.init_process_group(
            torch.distributed.get_default_backend_for_device(self.root_device),
            store=torch.distributed.FileStore(str(self._scratch / "ranks"), self.world_size),
            rank=self.global_rank,
            world_size=self.world_size,
        )

    def teardown(self) -> None:
        super().teardown()
        if torch.distributed.is_initialized():
            torch.distributed.barrier()


def _fit_in_ranks(fit: Callable[[], None], trainer: Trainer, signals: Signals) -> None:
    """Call `fit`, and pass on any signal to the ranks that it spawns.

    They inherit blocked signals from the thread that spawns them. So one that comes while they still import
    torch waits for their handlers, where it would have killed them with a traceback.
    """
    resource_tracker.ensure_running()  # starting it later would unblock them
    launcher: Any = trainer.strategy.launcher
    is_passed_on = False
    with ThreadPoolExecutor(1, "orbitune-ranks", signal.pthread_sigmask, (signal.SIG_BLOCK, STOPS)) as pool:
        fitting = pool.submit(fit)
        while wait([fitting], timeout=0.05).not_done:
            if signals.number and launcher.procs and not is_passed_on:
                launcher.kill(signals.number)
                is_passed_on = True
        fitting.result()


def _hide_advice(has_callbacks: bool) -> None:
    """Hide Lightning's warnings about our own choices. Without a user's callbacks, that is all of them."""
    warnings.filterwarnings("ignore", _ADVICE if has_callbacks else "", module="lightning")


@contextmanager
def process_set_up(settings: Settings, gpus: tuple[int, ...], has_callbacks: bool) -> Iterator[None]:
    """For a block, give torch its threads, and limit Lightning's output to errors and callbacks."""
    # Beside a kernel torch gets one thread: its idle ones spin, and take the fused kernel's cores.
    thread_count = 1 if gpus or settings.backend_name("cpu") == "fused" else settings.trainer.threads
    with warnings.catch_warnings(), ExitStack() as stack:
        _hide_advice(has_callbacks)
        for logger in map(logging.getLogger, _LIGHTNING_LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.WARNING if has_callbacks else logging.ERROR)
        if not gpus:
            # Lightning and Adam start CUDA if it is available, which takes memory or fails on an old driver.
            stack.callback(setattr, torch.cuda, "is_available", torch.cuda.is_available)
            torch.cuda.is_available = lambda: False
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(thread_count or torch.get_num_threads())
        yield
