"""Running a method that proposes its own points, with a budget, a history and a checkpoint."""

import math
import os
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Rows
from orbitune.errors import InputError
from orbitune.evaluation.gauges import GaugedLoss
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.methods.journal import Entry, Journal, checksum_of
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.methods.task import Task
from orbitune.metrics.sampled import sample
from orbitune.model.schedule import DESIGN_LOSS, is_milestone
from orbitune.orbits.satellite import Satellite
from orbitune.problem import days
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.seeds import seeded
from orbitune.signals import Signals

Method: TypeAlias = Callable[[Task], object]

_DAYS = 8


def sampled_loss(problem: DesignProblem, design: Sequence[Satellite], grid: Grid) -> float:
    """The fitness: the loss in sampled metrics."""
    loss = GaugedLoss(problem)
    return float(loss.total(loss.estimates(ExportedOrbits(problem, design, grid)))[0])


def minimize(problem: DesignProblem, method: Method, context: RunContext) -> Outcome:
    """Run a method until it returns or has spent its budget. It goes on from any checkpoint."""
    settings, signals, journal = problem.settings, Signals(), Journal(context.checkpoints)
    if problem.lifetime_min:  # the same days each time, as these methods need a fitness without noise
        problem = problem.in_life(days.fractions([days.TRAINING, settings.seed], _DAYS))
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
            sampled = sample(problem, problem.satellites(self.best), self._grid)[0]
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
        from orbitune.model.cube_gradient import CubeGradient

        self._since += time.perf_counter() - began  # nor is a descent charged for importing torch
        return CubeGradient(self._problem, self._grid)
