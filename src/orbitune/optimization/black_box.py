"""Running a method that proposes its own points, with a budget, a history and a checkpoint.

What a method that proposes its own points is given. Ours and users' are written on this alone.

The checkpoint of a method that proposes its own points: the answer to each evaluation so far.

To resume, the method is run again from its beginning and given these answers, so it needs to save nothing.
"""

import json
import math
import os
import time
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from orbitune import progress
from orbitune.arrays import Bools, Floats, Rows
from orbitune.errors import InputError
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.extensions import seeded
from orbitune.io.output import write_text
from orbitune.metrics.sampled import sampled_metrics
from orbitune.optimization.constraints import ConstrainedLoss
from orbitune.optimization.outcome import Outcome, RunContext
from orbitune.optimization.schedule import DESIGN_LOSS, is_milestone
from orbitune.orbits.elements import Satellite
from orbitune.problem import windows
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Grid
from orbitune.signals import Signals


class Task(ABC):
    """A loss to minimize on the unit cube. The best point that a method evaluates is its design.

    A call that would overspend the budget does not return, so a method may loop for ever.

    Attributes:
        start: the configured start, [size].
        periodic: which coordinates are angles that wrap around, [size]. The others are bounded.
        budget: the evaluations in all. Under a time limit, it is as many as the pace so far allows.
        spent: the evaluations so far.
        random: a NumPy generator that follows from the run's seed.
    """

    def __init__(self, name: str, start: Floats, periodic: Bools, budget: int, seed: int) -> None:
        self._name, self._periodic = name, periodic
        self.start, self.periodic = start.copy(), periodic.copy()
        self.budget, self.spent = budget, 0
        self.random = np.random.default_rng(seed)

    def loss(self, points: Any) -> Any:
        """The losses [n] of points [n, size], or a float for one point [size]. Lower is better."""
        rows, is_one = self._rows(points, "loss")
        losses = [self._evaluate(point, False)[0] for point in rows]
        return losses[0] if is_one else np.array(losses)

    def loss_and_gradient(self, points: Any) -> tuple[Any, Floats]:
        """The relaxed losses, shaped as those of `loss`, and their gradients, shaped as the points."""
        rows, is_one = self._rows(points, "loss_and_gradient")
        found = np.array([self._evaluate(point, True) for point in rows])
        return (float(found[0, 0]), found[0, 1:]) if is_one else (found[:, 0], found[:, 1:])

    def inside(self, points: Floats) -> Floats:
        """The points of the cube that these stand for: angles are wrapped, and the others are clipped."""
        return np.where(self._periodic, points % 1, np.clip(points, 0, 1))

    @abstractmethod
    def _evaluate(self, point: Floats, with_gradient: bool) -> list[float]:
        """One point's loss, and then its gradient if that is wanted. This counts in `spent`."""

    def _rows(self, points: Any, call: str) -> tuple[Floats, bool]:
        size, where = len(self._periodic), f"method: {self._name} gave task.{call}"
        try:
            array = np.asarray(points.detach().cpu() if hasattr(points, "detach") else points, float)
        except (TypeError, ValueError):
            raise InputError(f"{where} {points!r:.80}, which is not an array of numbers.") from None
        if array.ndim not in (1, 2) or array.shape[-1] != size or not array.size:
            raise InputError(
                f"{where} points of the shape {list(array.shape)}. It takes one point, [{size}], or one or "
                f"more, [n, {size}], as task.start has {size} coordinates."
            )
        if not np.isfinite(array).all():
            raise InputError(f"{where} a point that is not finite (NaN or infinite).")
        return self.inside(np.atleast_2d(array)), array.ndim == 1


CHECKPOINT = "fitness.json"
FORMAT_VERSION = 2
_SAVE_EVERY_S = 2.0
_WAITS_A_SAVE = 20  # gradients make the file long, so it is then saved less often


class Entry(NamedTuple):
    fitness: float
    seconds: float  # that had passed by then
    checksum: int | None = None  # of the point; version 1 has none
    relaxed: list[float] | None = None  # the relaxed loss and then its gradient, if they were asked for


def checksum_of(point: Floats) -> int:
    """In single precision, as a job may be resumed on a processor that rounds differently."""
    return zlib.crc32(point.astype(np.float32).tobytes())


class Journal:
    def __init__(self, checkpoints: Path | None) -> None:
        self.path = checkpoints and checkpoints / CHECKPOINT
        self.entries = _read(self.path) if self.path and self.path.exists() else []
        self._saved, self._due = len(self.entries), time.perf_counter() + _SAVE_EVERY_S

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if time.perf_counter() > self._due:
            self.save()

    def save(self) -> None:
        if self.path and len(self.entries) > self._saved:
            began = time.perf_counter()
            write_text(self.path, json.dumps({"format_version": FORMAT_VERSION, "evaluations": self.entries}))
            ended = time.perf_counter()
            self._saved = len(self.entries)
            self._due = ended + max(_SAVE_EVERY_S, _WAITS_A_SAVE * (ended - began))


def _read(path: Path) -> list[Entry]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] in range(1, FORMAT_VERSION + 1):
            return [
                Entry(float(loss), float(seconds), *rest) for loss, seconds, *rest in stored["evaluations"]
            ]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"resume: {path} is damaged. Delete it to start that run again.") from None
    raise InputError(
        f"resume: {path} has format version {stored['format_version']}. Upgrade Orbitune to read it."
    )


Method: TypeAlias = Callable[[Task], object]

_DAYS = 8


def sampled_loss(problem: DesignProblem, design: Sequence[Satellite], grid: Grid) -> float:
    """The fitness: the loss in sampled metrics."""
    loss = ConstrainedLoss(problem)
    return float(loss.total(loss.estimates(ExportedOrbits(problem, design, grid)))[0])


def minimize(problem: DesignProblem, method: Method, context: RunContext) -> Outcome:
    """Run a method until it returns or has spent its budget. It goes on from any checkpoint."""
    settings, signals, journal = problem.settings, Signals(), Journal(context.checkpoints)
    if problem.lifetime_min:  # the same days each time, as these methods need a fitness without noise
        problem = problem.in_life(windows.fractions([windows.TRAINING, settings.seed], _DAYS))
    name = settings.method.title
    with signals.deferred(), seeded(settings.seed), progress.bar("Optimizing", 100) as show:
        task = _DesignTask(problem, context, journal, signals, show)
        try:
            method(task)
        except _Ended:
            pass
        except SystemExit as error:  # which would end a whole sweep without a word
            if "SUBMITIT_EXECUTOR" in os.environ:  # submitit requeues a job this way
                raise
            raise RuntimeError(f"The method {name} called exit. It must return instead.") from error
        except Exception as error:
            if not isinstance(error, InputError):
                error.add_note(f"This was raised in the method {name}.")
            raise
        finally:
            journal.save()
    if not task.spent and not task.failure:
        raise InputError(
            f"method: {name} returned without evaluating a point, so it has no design. It must call "
            "task.loss or task.loss_and_gradient, and not yield or return its points."
        )
    if task.spent < len(journal.entries) and not (signals.number or task.failure):
        raise task.diverged()
    return Outcome(
        task.best,
        task.rows,
        task.best[None],
        len(journal.entries),
        journal.entries[-1].seconds,
        signal_number=signals.number,
        failure=task.failure,
    )


class _Ended(BaseException):
    """Unwinds a method. Its own `except Exception` does not catch this."""


class _DesignTask(Task):
    """The task of a design problem. It answers from the journal for as long as that lasts."""

    def __init__(
        self,
        problem: DesignProblem,
        context: RunContext,
        journal: Journal,
        signals: Signals,
        show: Callable[..., None],
    ) -> None:
        settings, space, known = problem.settings, problem.space, journal.entries
        method = settings.method
        super().__init__(
            method.title, space.to_unit(problem.initial), space.periodic, method.evaluations, settings.seed
        )
        self._problem, self._grid = problem, Grid.of(problem, problem.samples)
        self._context, self._journal, self._signals, self._show = context, journal, signals, show
        had_no_limit = known and known[0].checksum is None  # as in any run of format 1
        self._limit_s = math.inf if had_no_limit else 60 * (settings.trainer.max_minutes or math.inf)
        self._seconds, self._since = 0.0, time.perf_counter()
        self._least, self._metrics = math.inf, dict[str, float]()
        self.best = problem.initial
        self.rows: Rows = []
        self.failure: str | None = None

    def diverged(self) -> InputError:
        return InputError(
            f"method: {self._name} cannot be resumed, as it departs at evaluation {self.spent + 1} from what "
            "it did before. Has its code changed, or does it draw from a generator that has no seed? Use "
            f"task.random. To start it again, delete {self._journal.path}."
        )

    def _evaluate(self, point: Floats, with_gradient: bool) -> list[float]:
        is_known = self.spent < len(self._journal.entries)
        is_stopped = self._signals.number and self.spent and not is_known
        if self.spent >= self.budget or self.failure or is_stopped:
            raise _Ended
        design, checksum = self._problem.space.from_unit(point), checksum_of(point)
        if not is_known:
            fitness = sampled_loss(self._problem, self._problem.satellites(design), self._grid)
            relaxed = self._relaxed(design) if with_gradient else None
            self._journal.add(
                Entry(fitness, self._seconds + time.perf_counter() - self._since, checksum, relaxed)
            )
        entry = self._journal.entries[self.spent]
        if entry.checksum not in (None, checksum) or bool(entry.relaxed) != with_gradient:
            raise self.diverged()
        answer = entry.relaxed or [entry.fitness]
        if not np.isfinite([entry.fitness, *answer]).all():
            what = "loss or its gradient" if with_gradient else "fitness"
            self.failure = f"The {what} was not finite at evaluation {self.spent + 1}."
            raise _Ended
        self._note(design, entry)
        self.spent += 1
        at_this_pace = self.spent * self._limit_s / entry.seconds if entry.seconds else math.inf
        self.budget = math.ceil(min(self._problem.settings.method.evaluations, at_this_pace))
        self._show(min(100, 100 * self.spent // self.budget), f"best fitness {self._least:.3f}")
        # Keeping the records is not the method's time.
        self._seconds, self._since = entry.seconds, time.perf_counter()
        return answer

    def _note(self, design: Floats, entry: Entry) -> None:
        """Keep the best design, and write the history."""
        problem, context = self._problem, self._context
        if entry.fitness < self._least:
            self.best, self._least, self._metrics = design, entry.fitness, {}
        if self.spent % problem.settings.logger.every_steps:
            return
        if not self._metrics:
            sampled = sampled_metrics(problem, problem.satellites(self.best), self._grid)[0]
            self._metrics = {f"sampled_{name}": value for name, value in sampled}
        row = {"step": self.spent, "evaluations": self.spent + 1, "seconds": entry.seconds, "stage": 0}
        row |= {"loss": self._least} | self._metrics
        if context.validation and is_milestone(len(self.rows)):
            row[DESIGN_LOSS] = context.validation.evaluate(self.best).loss
        self.rows.append(row)
        if context.on_rows:
            context.on_rows(self.rows)

    @cached_property
    def _relaxed(self) -> Callable[[Floats], list[float]]:
        began = time.perf_counter()
        from orbitune.optimization.relaxed_loss import CubeGradient

        self._since += time.perf_counter() - began  # nor is a descent charged for importing torch
        return CubeGradient(self._problem, self._grid)
