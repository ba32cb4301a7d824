"""Running a gradient-free baseline on the sampled fitness, with a budget, a history and checkpoints."""

import json
import math
import time
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from orbitune import progress
from orbitune.arrays import Bools, Floats, Rows
from orbitune.errors import InputError
from orbitune.evaluation.gauges import gauged_loss
from orbitune.evaluation.true_orbits import ExportedOrbits
from orbitune.files.atomic import write_text
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.metrics.sampled import sample
from orbitune.orbits.satellite import Satellite
from orbitune.problem import days
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.signals import Signals

# Yields points of the unit cube, the start first, and is sent the fitness of each. Lower is better.
Proposals: TypeAlias = Generator[Floats, float, None]
# From the start, which coordinates wrap around, the budget and the random source.
Proposer: TypeAlias = Callable[[Floats, Bools, int, np.random.Generator], Proposals]

CHECKPOINT = "fitness.json"
FORMAT_VERSION = 1
_SAVE_EVERY_S = 2.0
_DAYS = 8


def inside(points: Floats, periodic: Bools) -> Floats:
    return np.where(periodic, points % 1, points.clip(0, 1))


def sampled_loss(problem: DesignProblem, design: Sequence[Satellite], grid: Grid) -> float:
    """The fitness: the loss in sampled metrics."""
    loss = gauged_loss(problem)
    return float(loss.total(loss.estimates(ExportedOrbits(problem, design, grid)))[0])


def minimize(problem: DesignProblem, proposer: Proposer, context: RunContext) -> Outcome:
    """A checkpoint holds each evaluation's fitness and time. A replay of those restores any baseline."""
    if problem.lifetime_min:  # the same days each time, as these methods need a fitness without noise
        problem = problem.in_life(days.fractions([days.TRAINING, problem.settings.seed], _DAYS))
    settings, space, grid = problem.settings, problem.space, Grid.of(problem, problem.samples)
    budget, path = settings.method.evaluations, context.checkpoints and context.checkpoints / CHECKPOINT
    known = read_evaluations(context.checkpoints)
    proposals = proposer(
        space.to_unit(problem.initial), space.periodic, budget, np.random.default_rng(settings.seed)
    )
    best, least, metrics = problem.initial, np.inf, dict[str, float]()
    rows: Rows = []
    signals, failure = Signals(), None
    saved = time.perf_counter()
    began = saved - (known[-1][1] if known else 0.0)
    with signals.deferred(), progress.bar("Optimizing", budget) as show:
        for n in range(budget):
            design = space.from_unit(proposals.send(known[n - 1][0]) if n else next(proposals))
            if n == len(known):
                fitness = sampled_loss(problem, problem.satellites(design), grid)
                known.append((float(fitness), time.perf_counter() - began))
            if not math.isfinite(known[n][0]):
                failure = f"The fitness was not finite at evaluation {n + 1}."
                break
            if known[n][0] < least:
                best, least, metrics = design, known[n][0], {}
            if n % settings.logger.every_steps == 0:
                if not metrics:
                    sampled = sample(problem, problem.satellites(best), grid)[0]
                    metrics = {f"sampled_{name}": value for name, value in sampled}
                rows.append(
                    {"step": n, "evaluations": n + 1, "seconds": known[n][1], "stage": 0, "loss": least}
                    | metrics
                )
                if context.on_rows:
                    context.on_rows(rows)
            show(n + 1, f"best fitness {least:.3f}")
            if path and (signals.number or n + 1 == budget or time.perf_counter() - saved > _SAVE_EVERY_S):
                write_text(path, json.dumps({"format_version": FORMAT_VERSION, "evaluations": known}))
                saved = time.perf_counter()
            if signals.number:
                break
    return Outcome(
        best, rows, best[None], len(known), known[-1][1], signal_number=signals.number, failure=failure
    )


def read_evaluations(checkpoints: Path | None) -> list[tuple[float, float]]:
    """The fitness of each evaluation so far, and the seconds that had passed by then."""
    path = checkpoints and checkpoints / CHECKPOINT
    if path is None or not path.exists():
        return []
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] == FORMAT_VERSION:
            return [(float(fitness), float(seconds)) for fitness, seconds in stored["evaluations"]]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"resume: {path} is damaged. Delete it to start that run again.") from None
    raise InputError(
        f"resume: {path} has format version {stored['format_version']}. Upgrade Orbitune to read it."
    )
