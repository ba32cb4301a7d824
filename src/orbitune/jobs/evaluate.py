"""Measuring satellites as they are. This imports no torch, unless a user's term needs it."""

from pathlib import Path

from orbitune.extensions import Extensions, UserTerms, with_blanks
from orbitune.jobs.assessment import Assessment
from orbitune.jobs.run import Run
from orbitune.problem.build import evaluation_problem
from orbitune.result import Result
from orbitune.settings.root import Settings


def evaluate(
    settings: Settings, folder: Path | str | None = None, *, terms: UserTerms | None = None
) -> Result:
    """Measure satellites as they are, and return their verified result.

    Args:
        settings: `design` and `fleet.file` name the satellites. With neither, they are the configured start.
        folder: where to write the run's files. With None, nothing is written.
        terms: further terms by name, whose values and metrics are measured too.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    with Run("evaluate", Extensions(terms or {}).recorded_in(settings), folder) as run:
        problem, design = evaluation_problem(run.settings, with_blanks(run.settings, terms))
        if earlier := run.begin():
            return earlier
        with run.timed("verify_s"):
            fields = Assessment(problem, design).fields()
        return run.finish(run.result(**fields), problem)
