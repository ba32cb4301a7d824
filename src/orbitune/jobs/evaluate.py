"""Measuring satellites as they are. This imports no torch, unless a user's term needs it."""

import logging
from dataclasses import replace
from pathlib import Path

from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms, with_blanks
from orbitune.fingerprint import digest_of
from orbitune.jobs.assessment import Assessment
from orbitune.jobs.given_design import Design, given_design
from orbitune.jobs.run import Run
from orbitune.maneuvers.flying import naming_any
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.station_keeping import LaterFleet
from orbitune.problem.build import evaluation_problem
from orbitune.problem.days import LATER_DAYS
from orbitune.problem.fleets import named_by, some_names
from orbitune.problem.problem import Problem
from orbitune.result import Result
from orbitune.settings.root import Settings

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
