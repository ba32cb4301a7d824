"""What every command does around its own work: hold the folder, note time and warnings, leave a result."""

import logging
import platform
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from importlib import metadata
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self, TypeVar, cast

from pydantic import BaseModel, create_model

from orbitune.arrays import Rows
from orbitune.errors import InputError, Interrupted, out_of_memory_message
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions
from orbitune.io.output import StateFile, write_record
from orbitune.io.text import collected_notes
from orbitune.kernels import threads
from orbitune.optimization.schedule import Outcome, RunContext
from orbitune.orbits.elements import Elements
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.result import Result
from orbitune.runs import store
from orbitune.runs.devices import gpus_for
from orbitune.runs.folder import (
    CHECKPOINTS,
    RESULT_FILE,
    SETTINGS_FILE,
    Outputs,
    RunFolder,
    first_record,
    record_of,
)
from orbitune.runs.tracking import Tracker, project_of, used_values
from orbitune.settings import migrations
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_STUDIES = ("trade", "landscape", "calibrate")  # the commands that end with findings, and not with a `Result`
_PACKAGES = ("orbitune", "torch", "lightning", "dsgp4", "sgp4", "numba", "numpy")  # whose versions are noted

Findings = TypeVar("Findings", bound=BaseModel)


class Invocation(NamedTuple):
    """What the command line tells a job about itself."""

    command: str | None = None
    sweep_folder: Path | None = None
    is_tuning: bool = False  # whether jobs are chosen by the losses of earlier ones


invocation: ContextVar[Invocation] = ContextVar("invocation")


class Run:
    """The context of one command. Without a folder, nothing is written.

    A command checks its input, calls `begin`, works, and calls `finish`. A study calls `begin_study` and
    `finish_study` in their place. If an error or a signal comes between the two, `result.json` says so.

    Args:
        job: the command's name.
        settings: as they were given. The attribute has them with the meaning that an older folder gives them.
        folder: where to write, if not in `settings.resume`.
        inputs: digests of inputs that the settings do not name.
        callbacks: those that a program has passed, whose code the folder records.
        outputs: names the files that the command writes itself.
    """

    def __init__(
        self,
        job: Any,
        settings: Settings,
        folder: Path | str | None,
        inputs: dict[str, str] | None = None,
        callbacks: Sequence[Any] = (),
        outputs: Outputs = lambda settings: (),
    ) -> None:
        self.job = job
        self.invocation = invocation.get(Invocation())
        self.folder = settings.resume if folder is None else Path(folder).expanduser()
        self.checkpoints = self.folder / CHECKPOINTS if self.folder else None
        stored = first_record(self.folder, settings.resume)
        self.settings = migrations.as_begun(settings, stored) if stored else settings
        self.timings: dict[str, float] = {}
        self.result_type: type[Result] = Result  # a command may have one with further fields
        self._record = partial(record_of, job, self.settings, inputs, callbacks)
        self._own_outputs = outputs
        self._began = time.perf_counter()
        self._warnings = _WarningList()
        self._tracker: Tracker | None = None
        self._is_working = False  # whether the folder is ours, and lacks its result
        self._kept: dict[str, Any] = {}
        self._result: Result | None = None

    def __enter__(self) -> Self:
        resume, logger = self.settings.resume, self.settings.logger
        if resume and not (resume / SETTINGS_FILE).is_file():
            raise InputError(
                f"resume: {resume} is not a run folder; it has no {SETTINGS_FILE}. "
                "To resume a sweep, run its command again with hydra.sweep.dir= in place of resume=."
            )
        if logger.name == "wandb" and self.job in _STUDIES:
            log.warning("logger.name: `orbitune %s` sends nothing to W&B. See its folder.", self.job)
        elif logger.name == "wandb":
            project_of(logger)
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
            if error and self.folder and self._is_working:
                is_signal = not isinstance(error, Exception)  # submitit requeues a job by SystemExit
                ending = {"status": "interrupted"} if is_signal else failure(error)
                if self.job in _STUDIES:
                    self._write_study(ending)
                else:
                    self._result = self.result(**ending)
                    store.write_tables(self.folder, self._result)
                    store.write_summary(self.folder, self._result)
            if self._tracker:
                self._tracker.finish(self._result)

    def earlier(self) -> Result | None:
        """Return the folder's result if it is final. Refuse another run's folder, and write nothing."""
        if self.folder is None or not self._run_folder.is_done():
            return None
        log.info("%s is already done.", self.folder)
        return store.load_result(self.folder)

    def saved_checkpoints(self) -> Path | None:
        """Return the folder of the checkpoints that this run will resume from, before it has begun."""
        if self.folder and (self.folder / SETTINGS_FILE).exists():
            return self.checkpoints
        return self.settings.resume / CHECKPOINTS if self.settings.resume else None

    def held(self) -> AbstractContextManager[bool]:
        """Hold the folder for work ahead of the run itself, and yield whether the run is already done."""
        return self._run_folder.claimed()

    def begin(self) -> Result | None:
        """Take the folder, once the input is known to be good. Return its result if that is final."""
        if self._claim() and self.folder:
            return store.load_result(self.folder)
        if self.folder and self.settings.logger.name == "wandb":
            self._tracker = Tracker(self.settings, self.result(), self.folder)
        return None

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Add the block's seconds to one of the result's `timings`."""
        began = time.perf_counter()
        yield
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - began

    def keep(self, **fields: Any) -> None:
        """Set fields of the result, such as the design. They are written even if the run goes no further."""
        self._kept |= fields

    def keep_history(self, rows: Rows) -> None:
        self.keep(history=store.history_table(rows))
        self._track(rows)

    def method_context(
        self, problem: DesignProblem, extensions: Extensions, validation: Validation | None = None
    ) -> RunContext:
        """Return what a method may use of this run: its checkpoints, its logger and a lease on GPUs."""
        return RunContext(self.checkpoints, self._track, partial(gpus_for, problem), extensions, validation)

    def keep_outcome(self, outcome: Outcome) -> None:
        """Keep a method's history and its cost.

        Raises:
            Interrupted: if a signal has stopped the method.
        """
        self.timings["optimize_s"] = outcome.seconds
        self.keep(
            gradient_steps=outcome.gradient_steps,
            evaluations=outcome.evaluations,
            backend=outcome.backend,
            recipe=outcome.recipe,
        )
        self.keep_history(outcome.rows)
        if outcome.signal_number:
            raise Interrupted(outcome.signal_number)

    def result(self, **fields: Any) -> Result:
        """Return a result with these fields, those that were kept, and the facts of this run."""
        versions = {name: metadata.version(name) for name in _PACKAGES}
        result = self.result_type(
            job=self.job,
            command=self.invocation.command,
            config=self.settings.as_dict() | {"resume": None},  # so that they serve for a new run
            versions={"python": platform.python_version(), **versions},
            **self._so_far(),
            **(self._kept | fields),
        )
        return result.model_copy(update={"used": result.used or used_values(self.settings, result)})

    def finish(self, result: Result, problem: Problem, trajectory: Elements | None = None) -> Result:
        """Write the result's files, and return it with its final timings and warnings.

        Args:
            trajectory: the designs that a descent went through, for the report.
        """
        is_done = result.status == "done"
        if is_done and self.invocation.is_tuning:
            result = result.model_copy(update={"validation_loss": _validation_loss(result, problem)})
        if self.folder:
            store.write_tables(self.folder, result)
            if is_done:
                store.write_exports(self.folder, problem, result.satellites)
            if is_done and self.settings.report:
                with self.timed("report_s"):
                    from orbitune.report.write import write_report

                    write_report(self.folder, result.model_copy(update=self._so_far()), problem, trajectory)
            result = result.model_copy(update=self._so_far())
            store.write_summary(self.folder, result)
        self._result = result
        self._is_working = False
        return result

    def begin_study(self, model: type[Findings]) -> Findings | None:
        """Take the folder, once the input is known to be good. Return its findings if they are final."""
        if not self._claim():
            return None
        study: Any = StateFile(self.folder, RESULT_FILE, create_model("Study", findings=(model, ...))).read()
        return study.findings if study else None

    def finish_study(self, findings: BaseModel) -> None:
        self._write_study({"status": "done", "findings": findings.model_dump(mode="json")})
        self._is_working = False

    def _write_study(self, fields: dict[str, Any]) -> None:
        if self.folder:
            facts = {"job": self.job, "command": self.invocation.command, "config": self.settings.as_dict()}
            write_record(self.folder / RESULT_FILE, fields | facts)

    def _claim(self) -> bool:
        """Hold the folder until the run ends, and return whether the run is already done."""
        self.timings["setup_s"] = time.perf_counter() - self._began
        self._notes.show()
        if self.folder is None:
            return False
        if self._stack.enter_context(self._run_folder.claimed()):
            log.info("%s is already done.", self.folder)
            return True
        self._is_working = True
        return False

    @cached_property
    def _run_folder(self) -> RunFolder:
        assert self.folder
        return RunFolder(self.folder, self.settings, self._record(), self._outputs)

    def _outputs(self, settings: Settings) -> list[str]:
        names = list(self._own_outputs(settings))
        if self.job not in _STUDIES:
            names += store.result_files(self.job, settings)
        if self.folder and self.folder.parent.name == "designs":  # a study gives its designs a brief report
            names.append("report.html")
        return names

    def _track(self, rows: Rows) -> None:
        if self._tracker:
            self._tracker.log_rows(rows)

    def _so_far(self) -> dict[str, Any]:
        timings = self.timings | {"total_s": time.perf_counter() - self._began}
        return {"timings": timings, "warnings": tuple(self._warnings.messages), "inputs": self._notes.lines}


def failure(error: BaseException) -> dict[str, Any]:
    """Return the fields of a result that say why its run failed."""
    if isinstance(error, InputError):
        reason = str(error)
    else:
        reason = out_of_memory_message(error) or f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": "\n".join([reason, *getattr(error, "__notes__", ())])}


def _validation_loss(result: Result, problem: Problem) -> float | None:
    """Return a loss to tune by. Tuning on the test windows would bias the metrics reported on them."""
    if not problem.lifetime_min:
        return result.verified_loss
    windows = Validation(cast(DesignProblem, problem), extra_metrics=True).windows  # which need no space
    return Evaluation.of(windows, result.satellites).loss


class _WarningList(logging.Handler):
    """Collects the warnings of a run for its result."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
        # Python prints a warning if no handler is set up. Collecting warnings must not hide them.
        handlers = [*logging.getLogger("orbitune").handlers, *logging.root.handlers]
        if logging.lastResort and handlers == [self]:
            logging.lastResort.handle(record)
