"""Running a sweep's jobs through Hydra's launchers, so that stopping or losing a job loses no work.

joblib kills all its workers as soon as the sweep's process raises or one of them dies. So that process passes
a signal on and waits for the jobs to save, and a worker outlives the signal but starts no further job.
"""

import getpass
import logging
import os
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

import psutil
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from orbitune.cli.composition import LAUNCHER_EXTRAS, composing
from orbitune.cli.terminal import interrupt
from orbitune.errors import InputError, Interrupted, Signals, handled_by

log = logging.getLogger(__name__)

_between_jobs = Signals()  # in a worker, the signal that keeps it from starting another job

# SLURM's states of a job that is over. Any other job may go on, as a suspended or a held one does.
_ENDED = (
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "TIMEOUT",
)

LostJob = Callable[[int, str], Any]  # makes the value of a job that left none, from its index and the reason


def plugin_launcher(
    context: HydraContext, config: DictConfig, task: TaskFunction, batch_size: int
) -> Launcher:
    """Return the plugin that `hydra.launcher` names, for batches of up to so many jobs."""
    options = config.hydra.launcher
    if options._target_ not in Plugins.instance().class_name_to_class:
        raise InputError(f"hydra/launcher: {options._target_} is not installed. {LAUNCHER_EXTRAS}")
    if options._target_.endswith("JoblibLauncher"):
        from joblib import effective_n_jobs

        if options.n_jobs == 0:
            raise InputError("hydra.launcher.n_jobs: must be at least 1, or -1 for a worker on each core.")
        # The cores are shared between the workers, so an idle worker would waste its share.
        options.n_jobs = min(batch_size, effective_n_jobs(options.n_jobs))
        options.batch_size = "1"  # after jobs that were already done, "auto" hands one worker all the rest
    elif options._target_.endswith("RayLauncher"):
        os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
        if OmegaConf.select(options, "ray.init.address") == "local":
            # Despite its name this holds on Linux too: Ray then uses loopback, not the machine's address.
            os.environ.setdefault("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    with composing():
        return Plugins.instance().instantiate_launcher(context, task, config)


def run_jobs(
    launcher: Launcher, jobs: list[list[str]], first: int, folder: Path, lost: LostJob
) -> Sequence[JobReturn]:
    """Run jobs, each a list of overrides, that are numbered from `first` in the sweep's folder."""
    following = _following_slurm_jobs(lost) if type(launcher).__name__ == "SlurmLauncher" else nullcontext()
    with handled_by(partial(_stop_workers, folder)), following:
        return launcher.launch(jobs, initial_job_idx=first)


def _stop_workers(folder: Path, number: int, frame: FrameType | None) -> None:
    """Pass a signal on to joblib's workers, and wait until their jobs have saved and left their folders."""
    from filelock import FileLock, Timeout

    from orbitune.runs.folder import LOCK_FILE

    workers = [child for child in psutil.Process().children() if _is_worker(child)]
    deadline = time.monotonic() + 60  # seconds for the jobs to save
    with handled_by(lambda number, frame: None):
        for worker in workers:
            with suppress(psutil.Error):
                worker.send_signal(number)
        for lock in folder.rglob(LOCK_FILE) if workers else ():
            with suppress(Timeout), FileLock(lock, timeout=max(0.0, deadline - time.monotonic())):
                pass
    interrupt(number, frame)


@contextmanager
def stoppable_job(launcher_pid: int) -> Iterator[None]:
    """A context for each job, wherever it runs, in which a signal or the sweep's death interrupts it."""
    if os.getppid() != launcher_pid or not _is_worker(psutil.Process()):
        with handled_by(interrupt):
            yield
        return
    Signals.any_arrived = False
    _between_jobs.catch()
    ended = threading.Event()
    threading.Thread(target=_stop_if_orphaned, args=(launcher_pid, ended), daemon=True).start()
    try:
        with handled_by(_interrupt_once):
            if _between_jobs.number:
                raise Interrupted(_between_jobs.number)
            yield
    except KeyboardInterrupt as error:
        _between_jobs.number = getattr(error, "signal_number", signal.SIGINT)
        if os.getppid() != launcher_pid:  # the job is saved, and nobody is left to end this worker
            os._exit(128 + _between_jobs.number)
        raise
    finally:
        ended.set()


def _interrupt_once(number: int, frame: FrameType | None) -> None:
    """Ctrl-C reaches a worker from the terminal and again from the sweep, perhaps while it is saving."""
    if not Signals.any_arrived:
        interrupt(number, frame)


def _stop_if_orphaned(launcher_pid: int, ended: threading.Event) -> None:
    """A sweep that is killed cannot tell its workers."""
    while not ended.wait(timeout=0.5):
        if os.getppid() != launcher_pid:
            os.kill(os.getpid(), signal.SIGTERM)
            return


def _is_worker(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return any("popen_loky" in word for word in process.cmdline())
    return False


@contextmanager
def _following_slurm_jobs(lost: LostJob) -> Iterator[None]:
    """Follow each SLURM job to its end, even if it leaves no result or the cluster has no accounting.

    submitit waits for ever for a cancelled job unless `sacct` works, and if it does, one such job ends the
    wait for all the others. Its executor names `SlurmJob` itself, so a subclass cannot mend that: we replace
    two attributes of the class, and use the private state of its watcher.
    """
    from submitit.core.utils import UncompletedJobError
    from submitit.slurm.slurm import SlurmInfoWatcher, SlurmJob

    class Watcher(SlurmInfoWatcher):
        """Asks `sacct`, and where that fails, takes a job that has left the queue to have ended."""

        def is_done(self, job_id: str, mode: str = "standard") -> bool:
            return self.get_state(job_id, mode).startswith((*_ENDED, "ENDED"))

        def update(self) -> None:
            if (sacct := self._make_command()) is None:
                return
            squeue = "squeue", "-ahr", "-t", "all", "-o", "%i %T", "-u", getpass.getuser()
            if (accounts := _output_of(*sacct)) is not None:
                self._info_dict |= self.read_info(accounts)
            elif (queue := _output_of(*squeue)) is not None:
                log.info("This cluster has no accounting (sacct fails), so jobs are followed with squeue.")
                live = {line.partition(" ")[0] for line in queue.splitlines() if not line.endswith(_ENDED)}
                for job in self._registered:
                    self._info_dict[job] = {"State": "RUNNING" if job in live else "ENDED"}
            self._last_status_check = time.time()
            self._finished |= {job for job in self._registered if self.is_done(job, mode="cache")}

    def results(job: Any) -> list[Any]:
        try:
            return original_results(job)
        except UncompletedJobError:
            state = "was cancelled or killed" if job.state == "ENDED" else f"ended as {job.state}"
            reason = f"SLURM's job {job.job_id} {state}, and left no result."
            if job.paths.stderr.exists():
                reason += f" Its log is {job.paths.stderr}."
            ended = JobReturn(status=JobStatus.COMPLETED)
            ended.return_value = lost(int(job.job_id.partition("_")[2] or 0), reason)
            return [ended]

    job_class: Any = SlurmJob
    original_watcher, original_results = job_class.watcher, job_class.results
    job_class.watcher, job_class.results = Watcher(delay_s=60), results
    try:
        yield
    finally:
        job_class.watcher, job_class.results = original_watcher, original_results


def _output_of(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
