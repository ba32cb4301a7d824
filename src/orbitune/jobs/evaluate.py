"""Measuring satellites as they are. This imports no torch, unless a user's term needs it."""

from pathlib import Path

from orbitune.extensions import Extensions, UserTerms, with_blanks
from orbitune.fingerprint import digest_of
from orbitune.jobs.assessment import Assessment
from orbitune.jobs.given_design import Design, given_design
from orbitune.jobs.run import Run
from orbitune.problem.build import evaluation_problem
from orbitune.result import Result
from orbitune.settings.root import Settings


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
        folder: where to write the run's files. With None, nothing is written.
        terms: further terms by name, whose values and metrics are measured too.
        design: takes the place of `settings.design`. It is the `Elements` of one design, element sets as
            `Result.satellites` has them, or the path of a checkpoint, a run's folder or a fleet file.

    Raises:
        InputError: if a setting, a file, a term or the design is wrong.
    """
    settings, given = given_design(settings, design)
    inputs = {} if given is None else {"design": digest_of(given)}
    with Run("evaluate", Extensions(terms or {}).recorded_in(settings), folder, inputs) as run:
        problem, satellites = evaluation_problem(run.settings, with_blanks(run.settings, terms), given)
        if earlier := run.begin():
            return earlier
        with run.timed("verify_s"):
            fields = Assessment(problem, satellites).fields()
        return run.finish(run.result(**fields), problem)
