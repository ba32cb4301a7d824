"""Following a sweep's SLURM jobs to their end, on a cluster with or without accounting.

submitit learns from `sacct` alone that a job has ended without a result. Without accounting it warns at each
poll, and waits for a cancelled job for ever. With it, one such job ends the wait for all the others.
"""

import getpass
import logging
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from hydra.core.utils import JobReturn, JobStatus
from submitit.core.utils import UncompletedJobError
from submitit.slurm.slurm import SlurmInfoWatcher, SlurmJob

log = logging.getLogger(__name__)

_LONGEST_POLL_S = 60


class _Watcher(SlurmInfoWatcher):
    """Asks `sacct`, and where that does not answer, takes a job that has left the queue for ended."""

    has_said = False  # in this process, as a tuning launches many batches

    def update(self) -> None:
        if (command := self._make_command()) is None:
            return
        if (accounts := _output(*command)) is not None:
            self._info_dict |= self.read_info(accounts)
        elif (queue := _output("squeue", "-ahr", "-o", "%i", "-u", getpass.getuser())) is not None:
            if not _Watcher.has_said:
                log.info("This cluster has no accounting (sacct fails), so jobs are followed with squeue.")
            _Watcher.has_said = True
            self._info_dict |= {
                job: {"State": "RUNNING" if job in queue.split() else "ENDED"} for job in self._registered
            }
        self._last_status_check = time.time()
        self._finished |= {job for job in self._registered if self.is_done(job, mode="cache")}


@contextmanager
def following_jobs(lost: Callable[[int, str], Any]) -> Iterator[None]:
    """A job that leaves no result returns what `lost` makes of its place in the array and the reason."""
    usual = SlurmJob.results

    def results(job: Any) -> list[Any]:
        try:
            return usual(job)
        except UncompletedJobError:
            state = "was cancelled or killed" if job.state == "ENDED" else f"ended as {job.state}"
            logs = f" Its log is {job.paths.stderr}." * job.paths.stderr.exists()
            reason = f"SLURM's job {job.job_id} {state}, and left no result.{logs}"
            ending = lost(int(job.job_id.partition("_")[2] or 0), reason)
            return [JobReturn(status=JobStatus.COMPLETED, _return_value=ending)]

    with patch.multiple(SlurmJob, watcher=_Watcher(delay_s=_LONGEST_POLL_S), results=results):
        yield


def _output(*command: str) -> str | None:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
