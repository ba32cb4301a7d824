"""Running a schedule of gradient steps through Lightning.

Lightning's DDP on one machine.
"""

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
from orbitune.errors import InputError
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
from orbitune.optimization.outcome import Outcome, RunContext
from orbitune.optimization.schedule import Schedule, check_steps
from orbitune.problem.problem import DesignProblem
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
