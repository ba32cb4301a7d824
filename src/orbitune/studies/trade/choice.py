"""The descent of a trade, and its choice of designs on the validation days."""

import json
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.errors import InputError, Interrupted
from orbitune.files.atomic import write_text
from orbitune.methods.outcome import RunContext
from orbitune.metrics.records import Record
from orbitune.problem.problem import DesignProblem
from orbitune.runs.devices import gpus_for
from orbitune.runs.folder import read_json
from orbitune.studies.trade.axes import Axes, as_searched
from orbitune.studies.trade.pareto import thinned_front
from orbitune.studies.trade.rounds import Rounds
from orbitune.studies.trade.scores import Scorer, Scores

FORMAT_VERSION = 1
CHOICE = "choice.json"


class Candidate(Record):
    design: tuple[float, ...]  # coordinates
    pattern: str | None = None  # its name, if it is a symmetric pattern


class Choice(Record):
    """The designs and the symmetric patterns that go on to the test days, each in the front's order."""

    designs: tuple[Candidate, ...]
    patterns: tuple[Candidate, ...]
    gradient_steps: int


def chosen(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    """The choice that the folder holds, or else a new one, by a descent that goes on from the folder's."""
    path = checkpoints / CHOICE
    if path.exists():
        try:
            return Choice.model_validate(read_json(path, FORMAT_VERSION))
        except ValidationError:
            raise InputError(f"resume: {path} is damaged. Delete it to choose the designs again.") from None
    choice = _descended(as_searched(problem, axes), axes, checkpoints)
    write_text(path, json.dumps({"format_version": FORMAT_VERSION} | choice.model_dump()) + "\n")
    return choice


def _descended(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    from orbitune.methods.training import train  # a finished study is reported without loading torch

    rounds = Rounds(problem, axes)
    with progress.shown(False):  # a bar would follow one design, so each round writes a line instead
        outcome = train(problem, rounds, RunContext(checkpoints, lease=partial(gpus_for, problem)))
    if outcome.signal_number:
        raise Interrupted(outcome.signal_number)
    if outcome.failure:
        raise ArithmeticError(f"{outcome.failure} The trade cannot go on.")
    pool, patterns = (list(map(tuple, rounds.memory[key])) for key in ("pool", "patterns"))
    names, every = (
        dict(zip(patterns, rounds.memory["names"], strict=True)),
        list(dict.fromkeys(patterns + pool)),
    )
    scores = _validated(rounds.scorer, np.array(every))
    points = rounds.scorer.points(scores)

    def front(among: int) -> tuple[Candidate, ...]:
        kept = thinned_front(points[:among], problem.settings.trade.designs)
        return tuple(Candidate(design=every[n], pattern=names.get(every[n])) for n in kept)

    return Choice(
        designs=front(len(every)),
        patterns=front(len(names)),
        gradient_steps=outcome.gradient_steps,
    )


def _validated(scorer: Scorer, designs: Floats) -> Scores:
    with progress.bar("Validating", len(designs)) as show:
        for done, design in enumerate(designs, 1):
            with progress.shown(False):
                scorer.validation.evaluate(design)
            show(done)
    return scorer.validated(scorer.rough(designs, scorer.surrogate(designs, 1, coarse=True)))
