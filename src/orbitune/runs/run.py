"""What every job does around its own work: hold the folder, keep time and warnings, and leave a record."""

import logging
import platform
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property
from importlib import metadata
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar, cast

from pydantic import BaseModel

from orbitune.arrays import Rows
from orbitune.errors import InputError, memory_failure
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import Validation
from orbitune.io.text import collected_notes
from orbitune.io.versioned import StateFile, read_record, write_record
from orbitune.kernels import threads
from orbitune.orbits.elements import Elements
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.result import Result
from orbitune.runs.folder import (
    CHECKPOINTS,
    RESULT_FILE,
    SETTINGS_FILE,
    as_begun,
    check_resumable,
    claimed,
    holds_same_run,
    remove_outputs,
)
from orbitune.runs.identity import record_of
from orbitune.runs.store import load_result, write_exports, write_summary, write_tables
from orbitune.runs.tracking import Tracker, project_of
from orbitune.settings.root import Settings


class Sweep(NamedTuple):
    """What a job knows of the sweep that it is a part of."""

    folder: Path | None = None
    is_tuning: bool = False  # whether jobs are chosen by the losses of earlier ones


# The command line sets these.
command: ContextVar[str | None] = ContextVar("command", default=None)
sweep: ContextVar[Sweep | None] = ContextVar("sweep", default=None)

_STUDIES = ("trade", "landscape", "calibrate")
Findings = TypeVar("Findings", bound=BaseModel)
_PACKAGES = ("orbitune", "torch", "lightning", "dsgp4", "sgp4", "numba", "numpy")


class Run:
    """The context of one job. Without a folder, nothing is written."""

    def __init__(
        self,
        job: Any,
        settings: Settings,
        folder: Path | str | None,
        inputs: dict[str, str] | None = None,
        callbacks: Sequence[Any] = (),
        outputs: Callable[[Settings], Iterable[str]] | None = None,
    ) -> None:
        """What the settings do not name is in `inputs`, as digests, and in a program's `callbacks`."""
        self.job, self.sweep = job, sweep.get() or Sweep()
        self._inputs, self._callbacks = inputs, callbacks
        self.folder = settings.resume if folder is None else Path(folder).expanduser()
        self.settings = as_begun(settings, self.folder)
        self.checkpoints = self.folder / CHECKPOINTS if self.folder else None
        self.timings: dict[str, float] = {}
        self._began, self._warnings = time.perf_counter(), _Warnings()
        self._tracker: Tracker | None = None
        self._result: Result | None = None
        self._is_ours = False
        self._kept: dict[str, Any] = {}

    def __enter__(self) -> Self:
        check_resumable(self.settings)
        if self.settings.logger.name == "wandb" and self.job in _STUDIES:
            logging.getLogger(__name__).warning(
                "logger.name: `orbitune %s` sends nothing to W&B. Its folder has every figure.", self.job
            )
        elif self.settings.logger.name == "wandb":
            project_of(self.settings.logger)
            if self.folder is None:
                raise InputError("logger.name: wandb needs a folder for the run.")
        self._stack = ExitStack()
        self._notes = self._stack.enter_context(collected_notes())
        self._stack.enter_context(threads.limited(self.settings.trainer.threads))
        logging.getLogger("orbitune").addHandler(self._warnings)
        self._stack.callback(logging.getLogger("orbitune").removeHandler, self._warnings)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        with self._stack:
            if error and self.folder and self._is_ours and self._result is None:
                is_signal = not isinstance(error, Exception)  # submitit requeues a job by SystemExit
                ending = {"status": "interrupted"} if is_signal else failure(error)
                if self.job in _STUDIES:
                    self._write_study(**ending)
                    return
                self._result = self.result(**self._kept, **ending)
                write_tables(self.folder, self._result)
                write_summary(self.folder, self._result)
            if self._tracker:
                self._tracker.finish(self._result)

    def earlier(self) -> Result | None:
        """The folder's result, if nothing is left to do. Refuses another run's folder, and writes nothing."""
        is_same = self.folder and holds_same_run(self.folder, self._record)
        return _finished(self.folder) if self.folder and is_same else None

    def saved_checkpoints(self) -> Path | None:
        """Where the state that this run will go on from lies, before it has begun."""
        is_started = self.folder and (self.folder / SETTINGS_FILE).exists()
        source = self.folder if is_started else self.settings.resume
        return source and source / CHECKPOINTS

    def begin(self) -> Result | None:
        """Take the folder, once the input is known to be good. Returns its result, if that is final."""
        self.timings["setup_s"] = time.perf_counter() - self._began
        self._notes.show()
        if self.folder is None:
            return None
        is_same = self._stack.enter_context(claimed(self.folder, self._record))
        if is_same and (earlier := _finished(self.folder)):
            return earlier
        self._is_ours = True
        remove_outputs(self.folder)
        if self.settings.logger.name == "wandb":
            self._tracker = Tracker(self.settings, self.job, self.folder)
        return None

    def begin_study(self, model: type[Findings]) -> Findings | None:
        """Take the folder, once the input is known to be good. Returns its findings, if they are final."""
        from pydantic import create_model

        self._notes.show()
        if self.folder is None:
            return None
        is_same = self._stack.enter_context(claimed(self.folder, self._record))
        path = self.folder / RESULT_FILE
        if is_same and path.exists() and read_record(path).get("status") == "done":
            logging.getLogger(__name__).info("%s is already done.", self.folder)
            stored: Any = StateFile(
                self.folder, RESULT_FILE, create_model("Study", findings=(model, ...))
            ).read()
            return cast(Findings, stored.findings)
        self._is_ours = True
        remove_outputs(self.folder)
        return None

    def finish_study(self, findings: BaseModel) -> None:
        self._write_study(status="done", findings=findings.model_dump(mode="json"))
        self._is_ours = False

    def _write_study(self, **fields: Any) -> None:
        if self.folder:
            about = {"job": self.job, "command": command.get(), "config": self.settings.as_dict()}
            write_record(self.folder / RESULT_FILE, fields | about)

    def keep(self, **fields: Any) -> None:
        """Note fields of a `Result`, such as the design, to be written even if the job goes no further."""
        self._kept = fields

    def log_rows(self, rows: Rows) -> None:
        if self._tracker:
            self._tracker.log_rows(rows)

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - began

    def result(self, **fields: Any) -> Result:
        return Result(
            job=self.job,
            command=command.get(),
            config=self.settings.as_dict() | {"resume": None},  # so that they serve for a new run
            versions={"python": platform.python_version()}
            | {name: metadata.version(name) for name in _PACKAGES},
            **self._so_far(),
            **fields,
        )

    def finish(self, result: Result, problem: Problem, trajectory: Elements | None = None) -> Result:
        if self.sweep.is_tuning and result.status == "done":
            result = result.model_copy(update={"validation_loss": _validation_loss(result, problem)})
        if self.folder:
            write_tables(self.folder, result)
            if result.status == "done":
                write_exports(self.folder, problem, result.satellites)
            if result.status == "done" and self.settings.report:
                with self.timed("report_s"):
                    from orbitune.report.write import write_report

                    write_report(self.folder, result.model_copy(update=self._so_far()), problem, trajectory)
            result = result.model_copy(update=self._so_far())
            write_summary(self.folder, result)
        self._result = result
        return result

    @cached_property
    def _record(self) -> dict[str, Any]:
        return record_of(self.job, self.settings, self._inputs, self._callbacks)

    def _so_far(self) -> dict[str, Any]:
        timings = self.timings | {"total_s": time.perf_counter() - self._began}
        return {"timings": timings, "warnings": tuple(self._warnings.messages), "inputs": self._notes.lines}


def _validation_loss(result: Result, problem: Problem) -> float | None:
    """A loss to choose by. Choosing by the test days would flatter the figures that are reported on them."""
    if not problem.lifetime_min:
        return result.verified_loss
    windows = Validation(cast(DesignProblem, problem), extra_metrics=True).windows  # which need no space
    return Evaluation.of(windows, result.satellites).loss


def _finished(folder: Path) -> Result | None:
    if not (folder / RESULT_FILE).exists() or (result := load_result(folder)).status != "done":
        return None
    logging.getLogger(__name__).info("%s is already done.", folder)
    return result


def failure(error: BaseException) -> dict[str, Any]:
    """The fields of a `Result` that say why its job failed."""
    if isinstance(error, InputError):
        reason = str(error)
    else:
        reason = memory_failure(error) or f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": "\n".join([reason, *getattr(error, "__notes__", ())])}


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
        if (
            logging.lastResort
            and logging.getLogger("orbitune").handlers == [self]
            and not logging.root.handlers
        ):
            logging.lastResort.handle(record)  # as Python would have, had we not been listening
