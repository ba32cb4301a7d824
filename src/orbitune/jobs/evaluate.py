"""Measuring satellites as they are. This imports no torch."""

from pathlib import Path

from orbitune.jobs.assessment import Assessor
from orbitune.jobs.run import Run
from orbitune.problem.build import evaluation_problem
from orbitune.result import Result
from orbitune.settings.root import Settings


def evaluate(settings: Settings, folder: Path | str | None = None) -> Result:
    """The figures of `design` and `fleet.file` together, or of the configured start if neither is set."""
    with Run("evaluate", settings, folder) as run:
        problem, design = evaluation_problem(settings)
        if earlier := run.begin():
            return earlier
        with run.timed("verify_s"):
            fields = Assessor(problem).fields(design)
        return run.finish(run.result(**fields), problem)
