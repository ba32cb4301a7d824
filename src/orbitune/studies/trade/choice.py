"""The descent of a trade, and its choice of designs on the validation days."""

import json
import logging
from functools import partial
from pathlib import Path

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.errors import Interrupted
from orbitune.evaluation.validation import Validation
from orbitune.files.atomic import write_text
from orbitune.methods.baselines import Baselines
from orbitune.methods.easing import eased, eased_name
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.methods.search import Search
from orbitune.methods.steering import steered
from orbitune.metrics.records import Record
from orbitune.model.schedule import Schedule
from orbitune.problem.problem import DesignProblem
from orbitune.runs.devices import gpus_for
from orbitune.studies.folder import read_record
from orbitune.studies.trade.axes import Axes, as_searched, must_keep_apart
from orbitune.studies.trade.ends import end_problems
from orbitune.studies.trade.pareto import thinned_front
from orbitune.studies.trade.rounds import Rounds
from orbitune.studies.trade.scores import Scorer, Scores

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
CHOICE = "choice.json"


class Candidate(Record):
    design: tuple[float, ...]  # coordinates
    pattern: str | None = None  # its name, if it is a symmetric pattern


class Choice(Record):
    """The designs and the symmetric patterns that go on to the test days, each in the front's order.

    The designs end with those of whole searches, so that no luck on the validation days can leave one out.
    """

    designs: tuple[Candidate, ...]
    patterns: tuple[Candidate, ...]
    gradient_steps: int


def chosen(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    """The choice that the folder holds, or else a new one, by a descent that goes on from the folder's."""
    path = checkpoints / CHOICE
    if path.exists():
        return read_record(path, FORMAT_VERSION, Choice)
    choice = _descended(problem, axes, checkpoints)
    write_text(path, json.dumps({"format_version": FORMAT_VERSION} | choice.model_dump()) + "\n")
    return choice


def _descended(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    problems, outcomes, baselines = end_problems(problem, axes), [], []
    for n, end in enumerate(problems, 1):
        log.info("Search %d of %d, for the ends of the front.", n, len(problems))
        found = Baselines.of(end)
        outcomes.append(
            _trained(end, steered(Search(end, found), found.validation), checkpoints / "ends" / str(n))
        )
        baselines.append(found.symmetric)
    ends = np.array([each.design for each in outcomes])
    rounds = Rounds(as_searched(problem, axes), axes, ends, baselines)
    with progress.shown(False):  # a bar would follow one design, so each round writes a line instead
        outcomes.append(_trained(rounds.problem, rounds, checkpoints))

    names = dict(zip(map(tuple, rounds.memory["patterns"]), rounds.memory["names"], strict=True))
    every = [Candidate(design=each, pattern=names.get(each)) for each in map(tuple, rounds.memory["pool"])]
    patterns = [Candidate(design=design, pattern=name) for design, name in names.items()]
    searched = [Candidate(design=each, pattern=names.get(each)) for each in map(tuple, ends.tolist())]
    return Choice(
        designs=tuple(dict.fromkeys([*_front(rounds.scorer, [*patterns, *every]), *searched])),
        patterns=_front(rounds.scorer, patterns),
        gradient_steps=sum(each.gradient_steps for each in outcomes),
    )


def _trained(problem: DesignProblem, schedule: Schedule, checkpoints: Path) -> Outcome:
    from orbitune.methods.training import train  # a finished study is reported without loading torch

    outcome = train(problem, schedule, RunContext(checkpoints, lease=partial(gpus_for, problem)))
    if outcome.signal_number:
        raise Interrupted(outcome.signal_number)
    if outcome.failure:
        raise ArithmeticError(f"{outcome.failure} The trade cannot go on.")
    return outcome


def _front(scorer: Scorer, candidates: list[Candidate]) -> tuple[Candidate, ...]:
    """Those on the front of the validation days, among those that keep limits and distance, if any do."""
    candidates, validation = list(dict.fromkeys(candidates)), scorer.validation
    candidates = [candidates[n] for n in validation.nearest([np.array(each.design) for each in candidates])]
    points = scorer.points(_validated(scorer, np.array([each.design for each in candidates])))
    wanted = scorer.problem.settings.trade.designs
    if not must_keep_apart(scorer.axes):
        return tuple(candidates[n] for n in thinned_front(points, wanted))
    rest, first = np.arange(len(points)), thinned_front(points, wanted)
    while len(rest):
        kept = rest[thinned_front(points[rest], wanted)]
        for n in kept:
            candidates[n] = _eased(validation, candidates[n])
        if not (crowded := [n for n in kept if not validation.is_apart(np.array(candidates[n].design))]):
            return tuple(candidates[n] for n in kept)
        rest = np.setdiff1d(rest, crowded)
    return tuple(candidates[n] for n in first)


def _eased(validation: Validation, candidate: Candidate) -> Candidate:
    before, name = np.array(candidate.design), candidate.pattern
    after = eased(validation, before, keep_regular=name is not None)
    name = name and eased_name(validation.problem.space, name, before, after)
    return Candidate(design=tuple(after.tolist()), pattern=name)


def _validated(scorer: Scorer, designs: Floats) -> Scores:
    with progress.bar("Validating", len(designs)) as show:
        for done, design in enumerate(designs, 1):
            scorer.validation.evaluate(design)
            show(done)
    return scorer.validated(scorer.rough(designs, scorer.surrogate(designs, 1, coarse=True)))
