"""Methods that propose their own points: SA, GA, DE, CMA-ES and users', and the task that runs them.

Such a method is a function of a `Task`. Its checkpoint is a journal of the answer to each evaluation so far.
To resume, the method is run again from its beginning and given those answers, so it needs to save nothing.
"""

import itertools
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
from pydantic import BaseModel, ConfigDict

from orbitune import progress
from orbitune.arrays import Bools, Floats, Rows
from orbitune.errors import InputError, Signals
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.extensions import seeded
from orbitune.io.output import StateFile
from orbitune.optimization.constraints import ConstrainedLoss
from orbitune.optimization.schedule import (
    DESIGN_LOSS,
    Descent,
    Outcome,
    RunContext,
    is_milestone,
    sampled_columns,
)
from orbitune.orbits.elements import Satellite
from orbitune.problem import windows
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Batch, Grid

_TRAINING_DAYS = 8  # always the same windows of the mission life, as these methods need a loss without noise

_SA_PROBES = 50  # moves that measure the typical change in the loss
_GA_POPULATION = 50
_GA_ELITES = 2
_GA_FIRST_SIGMA = 30 / 360  # of a mutation, in the unit cube, where a whole turn of an angle is 1
_GA_LAST_SIGMA = 5 / 360


class Task(ABC):
    """A loss to minimize on the unit cube. The best point that a method evaluates is its design.

    A call beyond the allowed number of evaluations does not return, so a method may loop forever.

    Attributes:
        start: the initial design, [size].
        periodic: which coordinates are angles that wrap around, [size]. The others are bounded.
        budget: the evaluations in all. Under a time limit, it is as many as the pace so far allows.
        spent: the evaluations so far.
        random: a NumPy generator that follows from the run's seed.
    """

    def __init__(self, name: str, start: Floats, periodic: Bools, budget: int, seed: int) -> None:
        self._name = name
        self._periodic = periodic  # a method may change its own copy
        self.start = start.copy()
        self.periodic = periodic.copy()
        self.budget = budget
        self.spent = 0
        self.random = np.random.default_rng(seed)

    def loss(self, points: Any) -> Any:
        """Return the losses [n] of points [n, size], or a float for one point [size]. Lower is better."""
        rows, is_single = self._checked(points, "loss")
        losses = [self._evaluate(point, with_gradient=False)[0] for point in rows]
        return losses[0] if is_single else np.array(losses)

    def loss_and_gradient(self, points: Any) -> tuple[Any, Floats]:
        """Return the relaxed losses, shaped as those of `loss`, and their gradients, shaped as the points."""
        rows, is_single = self._checked(points, "loss_and_gradient")
        answers = np.array([self._evaluate(point, with_gradient=True) for point in rows])
        if is_single:
            return float(answers[0, 0]), answers[0, 1:]
        return answers[:, 0], answers[:, 1:]

    def inside(self, points: Floats) -> Floats:
        """Return the points of the cube that these stand for: angles are wrapped, and the others clipped."""
        return np.where(self._periodic, points % 1, np.clip(points, 0, 1))

    @abstractmethod
    def _evaluate(self, point: Floats, with_gradient: bool) -> list[float]:
        """Return one point's loss, followed by its gradient if that is wanted. This counts in `spent`."""

    def _checked(self, points: Any, call: str) -> tuple[Floats, bool]:
        """Return what a method passed as points of the cube, [n, size], and whether it was a single one."""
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


Method: TypeAlias = Callable[[Task], object]


def anneal(task: Task) -> None:
    """`method=sa`: simulated annealing, with a measured starting temperature and an adaptive step.

    A move changes up to 30 % of the coordinates. A typical one uphill is taken with a probability of 80 % at
    first, and of 1 % at the end. The step adapts, from 1 to 60 degrees, until 44 % of all moves are taken.
    """
    random = task.random

    def moved(point: Floats, step: float) -> Floats:
        count = random.integers(math.ceil(0.3 * len(point))) + 1
        is_chosen = random.permutation(len(point)) < count
        return task.inside(point + is_chosen * random.normal(0, step, len(point)))

    point, step = task.start, 20 / 360
    loss = task.loss(point)
    changes = [abs(task.loss(moved(point, step)) - loss) for _ in range(_SA_PROBES)]
    typical_change = max(float(np.mean(changes)), 1e-12)
    first = -typical_change / math.log(0.8)
    last = -typical_change / math.log(0.01)

    for n in itertools.count():
        temperature = first * (last / first) ** (n / max(task.budget - _SA_PROBES, 1))
        candidate = moved(point, step)
        candidate_loss = task.loss(candidate)
        is_accepted = candidate_loss - loss < temperature * random.exponential()
        if is_accepted:
            point, loss = candidate, candidate_loss
        step *= math.exp(0.02 * (is_accepted - 0.44))
        step = min(max(step, 1 / 360), 60 / 360)


def evolve(task: Task, step: float | None = None) -> None:
    """`method=ga`: a genetic algorithm with tournaments, uniform crossover and a fading Gaussian mutation.

    Args:
        step: to refine a good initial design, the standard deviation of the first population about it, and of
            the first mutations. By default the first population fills the whole cube.
    """
    random, size = task.random, len(task.start)
    shape = _GA_POPULATION - 1, size
    others = task.inside(random.normal(task.start, step, shape)) if step else random.random(shape)
    scale = step / _GA_FIRST_SIGMA if step else 1.0
    children = np.vstack([task.start, others])
    elites = children[:0]
    losses: list[float] = []
    while True:
        losses += task.loss(children).tolist()
        ranked = np.vstack([elites, children])[np.argsort(losses, kind="stable")]
        elites, losses = ranked[:_GA_ELITES], sorted(losses)[:_GA_ELITES]

        # Each parent is the best of three, and nine children in ten have genes of both.
        tournaments = random.integers(_GA_POPULATION, size=(2, _GA_POPULATION - _GA_ELITES, 3))
        mothers, fathers = ranked[tournaments.min(-1)]
        is_crossed = (random.random((len(mothers), 1)) < 0.9) & (random.random(mothers.shape) < 0.5)
        is_mutated = random.random(mothers.shape) < 1 / size  # one gene of a child, on average
        sigma = _GA_FIRST_SIGMA + (_GA_LAST_SIGMA - _GA_FIRST_SIGMA) * min(task.spent / task.budget, 1)
        mutations = is_mutated * random.normal(0, scale * sigma, mothers.shape)
        children = task.inside(np.where(is_crossed, fathers, mothers) + mutations)


def cma_es(task: Task, step: float = 0.25) -> None:
    """`method=cma`: pycma's CMA-ES, restarted with twice the population whenever it has converged (IPOP).

    Args:
        step: the initial step size. The default is pycma's advice for a search of the whole cube.
    """
    import cma  # an extra

    unbounded = np.where(task.periodic, math.inf, 0.0)
    options: dict[str, object] = {
        "bounds": [(-unbounded).tolist(), (1 + unbounded).tolist()],
        # This is pycma's own limit for a bounded coordinate; an angle would otherwise have none.
        # pycma fails when it applies a limit in one dimension, and None would stand for its own limit.
        "maxstd": [1 / 3] * len(task.start) if len(task.start) > 1 else math.inf,
        "randn": lambda *shape: task.random.standard_normal(shape),
        "seed": math.nan,  # so that it leaves NumPy's global generator alone
        "signals_filename": "",  # it would read options from a file in the working directory
        "verbose": -9,
    }
    mean = task.start
    task.loss(mean)
    while True:
        strategy = cma.CMAEvolutionStrategy(mean, step, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, task.loss(points).tolist())
        mean = task.random.random(len(mean))
        options["popsize"] = 2 * strategy.popsize


def two_points_de(task: Task) -> None:
    """`method=de`: nevergrad's differential evolution with two-point crossover."""
    import nevergrad  # an extra

    cube = nevergrad.p.Array(init=task.start, lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(task.random.integers(2**32))
    optimizer = nevergrad.optimizers.TwoPointsDE(cube, budget=task.budget)
    optimizer.suggest(task.start)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, task.loss(candidate.value))


class Entry(NamedTuple):
    """One evaluation in the journal."""

    fitness: float  # the sampled loss
    seconds: float  # that had passed by then
    checksum: int | None = None  # of the point, if the journal records it
    relaxed: list[float] | None = None  # the relaxed loss and then its gradient, if they were asked for


class Journal(BaseModel):
    """The contents of a method's checkpoint."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    evaluations: list[Entry] = []


def journal_file(checkpoints: Path | None) -> StateFile[Journal]:
    return StateFile(checkpoints, "fitness.json", Journal)


def minimize(problem: DesignProblem, method: Method, context: RunContext) -> Outcome:
    """Run a method until it returns or has used all its evaluations. It resumes from any checkpoint."""
    settings, signals = problem.settings, Signals()
    name = settings.method.title
    if problem.lifetime_min:
        problem = problem.in_life(windows.fractions([windows.TRAINING, settings.seed], _TRAINING_DAYS))
    with signals.deferred(), seeded(settings.seed), progress.bar("Optimizing", 100) as show:
        task = _DesignTask(problem, context, signals, show)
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
            task.save()
    if not task.spent and not task.failure:
        raise InputError(
            f"method: {name} returned without evaluating a point, so it has no design. It must call "
            "task.loss or task.loss_and_gradient, and not yield or return its points."
        )
    if task.spent < len(task.entries) and not (signals.number or task.failure):
        raise task.diverged()
    return Outcome(
        design=task.best,
        rows=task.rows,
        path=task.best[None],
        evaluations=len(task.entries),
        seconds=task.entries[-1].seconds,
        signal_number=signals.number,
        failure=task.failure,
    )


def sampled_loss(problem: DesignProblem, design: Sequence[Satellite], grid: Grid) -> float:
    """Return the loss in sampled metrics, with a penalty for each requirement that is not met."""
    loss = ConstrainedLoss(problem)
    return float(loss.total(loss.estimates(ExportedOrbits(problem, design, grid)))[0])


class _Ended(BaseException):
    """Unwinds a method. Its own `except Exception` does not catch this."""


class _DesignTask(Task):
    """The task of a design problem. It answers from the journal for as long as that lasts."""

    def __init__(
        self, problem: DesignProblem, context: RunContext, signals: Signals, show: Callable[..., None]
    ) -> None:
        method, space = problem.settings.method, problem.space
        start = space.to_unit(problem.initial)
        super().__init__(method.title, start, space.periodic, method.evaluations, problem.settings.seed)
        self._problem = problem
        self._context = context
        self._signals = signals
        self._show = show
        self._grid = Grid.of(problem, problem.samples)

        self._file = journal_file(context.checkpoints)
        self.entries = (self._file.read() or Journal()).evaluations
        self._saved_entries = len(self.entries)
        # The method's clock. It stands still while the records are kept.
        self._seconds = 0.0
        self._running_since = time.perf_counter()

        self.best = problem.initial
        self._best_loss = math.inf
        self._best_metrics: dict[str, float] = {}
        self.rows: Rows = []
        self.failure: str | None = None

    def save(self) -> None:
        if len(self.entries) > self._saved_entries:
            self._file.write(Journal.model_construct(evaluations=self.entries))
            self._saved_entries = len(self.entries)

    def diverged(self) -> InputError:
        """Return the error for a method that does not repeat what its journal records."""
        return InputError(
            f"method: {self._name} cannot be resumed, as it departs at evaluation {self.spent + 1} from what "
            "it did before. Has its code changed, or does it draw from a generator that has no seed? Use "
            f"task.random. To start it again, delete {self._file.path}."
        )

    def _evaluate(self, point: Floats, with_gradient: bool) -> list[float]:
        settings = self._problem.settings
        is_new = self.spent >= len(self.entries)
        is_stopped = self._signals.number and self.spent and is_new
        if self.spent >= self.budget or self.failure or is_stopped:
            raise _Ended
        design = self._problem.space.from_unit(point)
        # In single precision, as a job may be resumed on a processor that rounds differently.
        checksum = zlib.crc32(point.astype(np.float32).tobytes())
        if is_new:
            self._measure(design, checksum, with_gradient)
        entry = self.entries[self.spent]
        if entry.checksum not in (None, checksum) or bool(entry.relaxed) != with_gradient:
            raise self.diverged()
        answer = entry.relaxed or [entry.fitness]
        if not np.isfinite([entry.fitness, *answer]).all():
            what = "loss or its gradient" if with_gradient else "loss"
            self.failure = f"The {what} was not finite at evaluation {self.spent + 1}."
            raise _Ended

        if entry.fitness < self._best_loss:
            self.best = design
            self._best_loss = entry.fitness
            self._best_metrics = {}
        if self.spent % settings.logger.every_steps == 0:
            self._add_row(entry.seconds)
        self.spent += 1
        if settings.trainer.max_minutes and entry.seconds:
            affordable = self.spent * 60 * settings.trainer.max_minutes / entry.seconds  # at the pace so far
            self.budget = min(settings.method.evaluations, math.ceil(affordable))
        self._show(min(100, 100 * self.spent // self.budget), f"best loss {self._best_loss:.3f}")
        self._seconds = entry.seconds
        self._running_since = time.perf_counter()
        return answer

    def _measure(self, design: Floats, checksum: int, with_gradient: bool) -> None:
        """Add a design to the journal."""
        fitness = sampled_loss(self._problem, self._problem.satellites(design), self._grid)
        relaxed = self._relaxed_loss_and_gradient(design) if with_gradient else None
        seconds = self._seconds + time.perf_counter() - self._running_since
        self.entries.append(Entry(fitness, seconds, checksum, relaxed))
        if self._file.is_due:
            self.save()

    def _add_row(self, seconds: float) -> None:
        context = self._context
        if not self._best_metrics:
            self._best_metrics = sampled_columns(self._problem, self.best, self._grid)
        row = {"step": self.spent, "evaluations": self.spent + 1, "seconds": seconds, "stage": 0}
        row |= {"loss": self._best_loss} | self._best_metrics
        if context.validation and is_milestone(len(self.rows)):
            row[DESIGN_LOSS] = context.validation.evaluate(self.best).loss
        self.rows.append(row)
        if context.on_rows:
            context.on_rows(self.rows)

    @cached_property
    def _relaxed_loss_and_gradient(self) -> Callable[[Floats], list[float]]:
        """A function from a design's coordinates to its relaxed loss, followed by the gradient in the cube.

        It keeps to one grid, all targets and the temperatures of `method=gradient`, so it has no noise.
        """
        began = time.perf_counter()
        import torch

        from orbitune.optimization.relaxed_loss import RelaxedLoss

        self._running_since += time.perf_counter() - began  # a descent is not charged for the import either
        space, stage = self._problem.space, Descent(self._problem).stage
        relaxed = RelaxedLoss(self._problem)
        objectives = list(self._problem.objectives)
        batch = Batch(self._grid, objectives, stage.temperatures_at(0), hold_phase=stage.hold_phase)

        @torch.enable_grad()
        def loss_and_gradient(design: Floats) -> list[float]:
            theta = torch.tensor(design[None], requires_grad=True)
            loss = relaxed.losses(relaxed.orbits(space.elements(torch, theta), batch)).sum()
            (gradient,) = torch.autograd.grad(loss, theta)
            slope = np.where(space.periodic, 2 * np.pi, 2 + 2 * np.cosh(design))  # of `Space.from_unit`
            return [loss.item(), *(gradient[0].numpy() * slope).tolist()]

        return loss_and_gradient
