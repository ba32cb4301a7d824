"""The descents that a study looks at: each by the gradient recipe, with a checkpoint of its own."""

import logging
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from orbitune.arrays import Floats
from orbitune.errors import InputError, Interrupted
from orbitune.methods.outcome import RunContext
from orbitune.metrics.records import Record, Sampled, Verified
from orbitune.metrics.sampled import sample
from orbitune.metrics.timeline import verify
from orbitune.model.descent import Descent
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.report import formats
from orbitune.report.listing import Listing
from orbitune.runs.devices import gpus_for
from orbitune.runs.folder import CHECKPOINTS, as_begun
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)


class Ending(Record):
    """Where a descent ended, by the main objective."""

    start: str
    steps: int
    sampled: Sampled
    verified: Verified


class Trail(NamedTuple):
    path: Floats  # coordinates [points, size], from the start to the design
    ending: Ending


def by_gradient(settings: Settings, folder: Path) -> Settings:
    """The settings of a study of the paper's loss, which is taken in the configured windows."""
    if settings.window.lifetime_days:
        raise InputError(
            "window.lifetime_days: this study looks at the configured windows alone. Set it to 0."
        )
    if swapped := settings.relaxations.swapped:
        raise InputError(f"relaxations.{swapped[0]}: this study looks at the paper's relaxations alone.")
    return as_begun(settings, folder).replace({"method.name": "gradient"})


def descend(problems: Mapping[str, DesignProblem], folder: Path) -> list[Trail]:
    """Descend from each named start. A descent that the folder holds is continued, or taken as it is."""
    from orbitune.methods.training import train  # a finished study is reported without loading torch

    trails = []
    for name, problem in problems.items():
        log.info("Descending from the %s start.", name)
        context = RunContext(folder / CHECKPOINTS / name, lease=partial(gpus_for, problem))
        outcome = train(problem, Descent(problem), context)
        if outcome.signal_number:
            raise Interrupted(outcome.signal_number)
        if outcome.failure:
            raise InputError(
                f"descent.learning_rate: {outcome.failure} Lower it, or the objective's weights."
            )
        design = problem.satellites(outcome.design)
        ending = Ending(
            start=name,
            steps=outcome.gradient_steps,
            sampled=sample(problem, design, Grid.of(problem, problem.samples))[0],
            verified=verify(problem, design)[0].metrics(),
        )
        trails.append(Trail(outcome.path, ending))
    return trails


def endings_listing(endings: Iterable[Ending]) -> Listing:
    """Coverage and the mean of the targets' longest gaps."""
    return Listing(
        ("Start", "Steps", "Verified", "Sampled"),
        [(e.start, formats.number(e.steps), _pair(e.verified), _pair(e.sampled)) for e in endings],
    )


def _pair(figures: Sampled) -> str:
    return f"{formats.percent(figures.coverage_pct)} / {formats.minutes(figures.mean_max_revisit_min)}"
