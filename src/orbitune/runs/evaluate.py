"""Measuring satellites as they are. This imports no torch, unless a user's term needs it.

A design that a program hands to `evaluate`: in memory, in a checkpoint, or in any other file.
"""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias, cast

from orbitune.build import evaluation_problem
from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms, with_blanks
from orbitune.fingerprint import digest_of
from orbitune.maneuvers.space import naming_any
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Elements, Satellite, check_elements, in_numpy
from orbitune.orbits.fleet import Fleet, LaterFleet
from orbitune.problem.fleets import named_by, some_names
from orbitune.problem.problem import Problem
from orbitune.problem.windows import LATER_DAYS
from orbitune.result import Result
from orbitune.runs.assessment import Assessment
from orbitune.runs.run import Run
from orbitune.settings.root import Settings

Design: TypeAlias = Elements | Sequence[Satellite] | Path | str


def given_design(
    settings: Settings, design: Design | None
) -> tuple[Settings, Elements | tuple[Satellite, ...] | None]:
    """The settings, and the design if they cannot name it. Its elements are then arrays [satellites]."""
    if isinstance(design, (str, os.PathLike)):
        settings, design = settings.replace({"design": os.fspath(design)}), None
    if design is None:
        is_checkpoint = settings.design and settings.design.suffix == ".ckpt"
        return settings, _in_checkpoint(settings.design) if settings.design and is_checkpoint else None
    settings = settings.model_copy(update={"design": None})
    if isinstance(design, Elements):
        elements = Elements(*(each[None] if each.ndim == 1 else each for each in in_numpy(design)))
        check_elements(elements, 1, None)
        return settings, Elements(*(each[0] for each in elements))
    if not (isinstance(design, Sequence) and design and all(isinstance(s, Satellite) for s in design)):
        raise InputError(
            f"design: must be orbitune.Elements, a module's satellites() or a path (got {design!r:.80})."
        )
    return settings, tuple(cast(Sequence[Satellite], design))


def _in_checkpoint(path: Path) -> tuple[Satellite, ...]:
    """Its terms have no say in where its satellites are, so blanks stand in for them."""
    import torch

    from orbitune.build import design_problem
    from orbitune.optimization.callbacks import keep_one_design, settings_beside
    from orbitune.settings.running import without_code
    from orbitune.term import Term

    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        keep_one_design(checkpoint)
        stored = (settings_beside(path) or checkpoint["hyper_parameters"])["settings"]
        theta = checkpoint["state_dict"]["theta"].numpy()
    except OSError as error:
        raise InputError(f"design: {path} cannot be read ({error.strerror}).") from None
    except Exception:  # the unpickler raises nearly any kind
        raise InputError(f"design: {path} is damaged, or is no checkpoint of a constellation.") from None
    settings = Settings(**without_code(stored))
    problem = design_problem(settings, dict.fromkeys(settings.terms, Term()))
    if theta.shape != (1, problem.space.size):
        raise InputError(f"design: {path} is that of a trade or of a plan. Give a run's folder instead.")
    return problem.satellites(theta[0])


log = logging.getLogger(__name__)


def evaluate(
    settings: Settings,
    folder: Path | str | None = None,
    *,
    terms: UserTerms | None = None,
    design: Design | None = None,
) -> Result:
    """Measure satellites as they are, and return their verified result.

    Args:
        settings: `design` and `fleet.file` name the satellites. With neither, they are the configured start.
            Those that `maneuver.failed` names are left out.
        folder: where to write the run's files. With None, nothing is written.
        terms: further terms by name, whose values and metrics are measured too.
        design: takes the place of `settings.design`. It is the `Elements` of one design, element sets as
            `Result.satellites` has them, or the path of a checkpoint, a run's folder or a fleet file.

    Raises:
        InputError: if a setting, a file, a term or the design is wrong.
    """
    settings, given = given_design(settings, design)
    inputs = {} if given is None else {"design": digest_of(given)}
    if settings.maneuver.failed:  # a stored run that lacks this has counted them
        inputs["the satellites left out"] = ", ".join(settings.maneuver.failed)
    with Run("evaluate", Extensions(terms or {}).recorded_in(settings), folder, inputs) as run:
        problem, satellites = evaluation_problem(run.settings, with_blanks(run.settings, terms), given)
        if settings.maneuver.failed:
            problem, satellites = _without_failed(problem, satellites)
        if earlier := run.begin():
            return earlier
        with run.timed("verify_s"):
            fields = Assessment(problem, satellites).fields()
        return run.finish(run.result(**fields), problem)


def _without_failed(problem: Problem, design: tuple[Satellite, ...]) -> tuple[Problem, tuple[Satellite, ...]]:
    """The problem and its design, less the satellites of either that `maneuver.failed` names."""
    maneuver, satellites = problem.settings.maneuver, (*design, *problem.fleet.satellites)
    names = maneuver.failed or ()
    if maneuver.delta_v_m_s is not None:  # the settings of a plan, whose design lacks them already
        names = naming_any(names, satellites)
    failed = named_by("maneuver.failed", names, satellites)
    if not failed:
        return problem, design
    rows = [n for n, satellite in enumerate(satellites) if satellite not in failed]
    designed = [n for n in rows if n < len(design)]
    if not (designed if design else rows):
        whose = "design" if design else "fleet"
        raise InputError(
            f"maneuver.failed: names every satellite of the {whose}, so none is left to measure."
        )
    log.info("Left out as failed: %s.", some_names(failed))
    fixed = [n - len(design) for n in rows[len(designed) :]]
    return _with_fixed(problem.with_only(designed), fixed), tuple(design[n] for n in designed)


def _with_fixed(problem: Problem, kept: list[int]) -> Problem:
    """The problem with only these satellites of its fixed fleet."""
    designed, window = len(problem.layout), problem.settings.window
    rows = [*range(designed), *(designed + n for n in kept)]
    fleet = Fleet([problem.fleet.satellites[n] for n in kept], problem.start, problem.fleet.ends_min[kept])
    last_min = max(problem.lifetime_min, (min(window.offsets_days) + LATER_DAYS[-1]) * MINUTES_PER_DAY)
    return replace(
        problem,
        fleet=fleet,
        later_fleet=LaterFleet(fleet, last_min + problem.length_min),
        objectives=tuple(replace(aim, sensors=aim.sensors[rows]) for aim in problem.objectives),
        downlink=problem.downlink and replace(problem.downlink, sensors=problem.downlink.sensors[rows]),
    )
