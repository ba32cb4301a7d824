"""Measuring satellites as they are. This imports no torch, unless a checkpoint or a user's term needs it."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from orbitune.build import design_problem, evaluation_problem
from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms, digest_of, with_blanks
from orbitune.orbits.elements import Elements, Satellite, check_elements, in_numpy
from orbitune.problem.fleets import name_satellites, select_satellites
from orbitune.problem.problem import Problem
from orbitune.result import Result
from orbitune.runs.assessment import Assessment, Design
from orbitune.runs.run import Run
from orbitune.runs.store import names_among
from orbitune.settings.migrations import checkpoint_settings
from orbitune.settings.root import Settings
from orbitune.term import Term

log = logging.getLogger(__name__)

AnyDesign: TypeAlias = Elements | Sequence[Satellite] | Path | str


def evaluate(
    settings: Settings,
    folder: Path | str | None = None,
    *,
    terms: UserTerms | None = None,
    design: AnyDesign | None = None,
) -> Result:
    """Measure satellites as they are, and return their verified result.

    Args:
        settings: `design` and `fleet.file` name the satellites. With neither, they are the initial design.
            Those that `maneuver.failed` names are left out.
        folder: where to write the run's files. With None, nothing is written.
        terms: further terms by name, whose values and metrics are measured too.
        design: takes the place of `settings.design`. It is the `Elements` of one design, element sets as
            `Result.satellites` has them, or the path of a checkpoint, a run's folder or a fleet file.

    Raises:
        InputError: if a setting, a file, a term or the design is wrong.
    """
    in_memory = None
    if isinstance(design, (str, os.PathLike)):
        settings = settings.replace({"design": os.fspath(design)})
    elif design is not None:
        settings = settings.model_copy(update={"design": None})
        in_memory = _checked(design)
    if settings.design and settings.design.suffix == ".ckpt":
        in_memory = _read_checkpoint(settings.design)

    inputs = {} if in_memory is None else {"design": digest_of(in_memory)}
    if settings.maneuver.failed:  # this tells the run from a stored one that ignored the key
        inputs["the satellites left out"] = ", ".join(settings.maneuver.failed)
    with Run("evaluate", Extensions(terms or {}).recorded_in(settings), folder, inputs) as run:
        problem, satellites = evaluation_problem(run.settings, with_blanks(run.settings, terms), in_memory)
        if settings.maneuver.failed:
            problem, satellites = _without_failed(problem, satellites)
        return evaluate_design(run, problem, satellites)


def evaluate_design(run: Run, problem: Problem, design: Design) -> Result:
    """Do the work of an `evaluate` run whose input has been read."""
    if earlier := run.begin():
        return earlier
    with run.timed("verify_s"):
        fields = Assessment(problem, design).fields()
    return run.finish(run.result(**fields), problem)


def _checked(design: Elements | Sequence[Satellite]) -> Elements | Design:
    """Return element sets as a tuple, or elements as NumPy arrays [satellites]."""
    if isinstance(design, Elements):
        batch = Elements(*(element[None] if element.ndim == 1 else element for element in in_numpy(design)))
        check_elements(batch, 1, None)
        return Elements(*(element[0] for element in batch))
    if not (isinstance(design, Sequence) and design and all(isinstance(s, Satellite) for s in design)):
        raise InputError(
            f"design: must be orbitune.Elements, a module's satellites() or a path (got {design!r:.80})."
        )
    return tuple(design)


def _read_checkpoint(path: Path) -> Design:
    import torch

    from orbitune.optimization.callbacks import keep_one_design

    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        keep_one_design(checkpoint)
        theta = checkpoint["state_dict"]["theta"].numpy()
        stored = checkpoint_settings(checkpoint, path)
    except OSError as error:
        raise InputError(f"design: {path} cannot be read ({error.strerror}).") from None
    except Exception:  # the unpickler raises nearly any kind
        stored = None
    if stored is None:
        raise InputError(f"design: {path} is damaged, or is not a checkpoint of a constellation.")
    settings = Settings(**stored)
    # The terms do not affect the elements, so empty ones stand in for them.
    problem = design_problem(settings, dict.fromkeys(settings.terms, Term()))
    if theta.shape != (1, problem.space.size):
        raise InputError(
            f"design: {path} is a checkpoint of trade or reconfigure. Give a run's folder instead."
        )
    return problem.satellites(theta[0])


def _without_failed(problem: Problem, design: Design) -> tuple[Problem, Design]:
    """Return the problem and its design, without the satellites that `maneuver.failed` names."""
    maneuver, fleet = problem.settings.maneuver, problem.fleet.satellites
    names = maneuver.failed or ()
    if maneuver.delta_v_m_s is not None:  # the settings of a reconfiguration, whose design lacks them already
        names = names_among(names, (*design, *fleet))
    failed = select_satellites("maneuver.failed", names, (*design, *fleet))
    if not failed:
        return problem, design
    designed = [n for n, satellite in enumerate(design) if satellite not in failed]
    fixed = [n for n, satellite in enumerate(fleet) if satellite not in failed]
    whose, left = ("design", designed) if design else ("existing fleet", fixed)
    if not left:
        raise InputError(f"maneuver.failed: names every satellite of the {whose}. Leave at least one.")
    log.info("Left out as failed: %s.", name_satellites(failed))
    return problem.with_only_designed(designed).with_only_fixed(fixed), tuple(design[n] for n in designed)
