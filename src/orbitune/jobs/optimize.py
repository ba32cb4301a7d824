"""Designing a constellation by the configured method."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from orbitune.arrays import Rows
from orbitune.errors import Interrupted
from orbitune.jobs.assessment import Assessor
from orbitune.jobs.run import Run
from orbitune.jobs.tables import element_table, history_table
from orbitune.methods.best_walker import Baseline, best_walker
from orbitune.methods.choice import BASELINES, check_method, run_method
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.metrics.records import Metrics, Sampled
from orbitune.problem.build import optimization_problem
from orbitune.problem.problem import DesignProblem
from orbitune.result import Pattern, Result
from orbitune.runs.devices import gpus_for
from orbitune.runs.folder import CHECKPOINTS
from orbitune.settings.root import Settings


def optimize(settings: Settings, folder: Path | str | None = None) -> Result:
    """A folder that holds the same run is continued. If the loss stops being finite, `status` is "failed"."""
    with Run("optimize", settings, folder) as run:
        problem, is_baseline = optimization_problem(settings), settings.method.name in BASELINES
        if earlier := run.earlier():  # this needs neither torch nor a GPU
            return earlier
        check_method(problem, run.saved_checkpoints())
        with nullcontext(()) if is_baseline else gpus_for(settings.trainer) as gpus:
            if earlier := run.begin():
                return earlier
            with run.timed("best_walker_s"):
                baseline = best_walker(problem)
            context = RunContext(run.folder and run.folder / CHECKPOINTS, run.log_rows, gpus)
            outcome = run_method(problem, baseline, context)
        run.timings["optimize_s"] = outcome.seconds
        counts = {
            "gradient_steps": outcome.gradient_steps,
            "evaluations": outcome.evaluations,
            "backend": outcome.backend,
        }
        if outcome.signal_number or outcome.failure:
            run.log_rows(outcome.rows)
            result = run.finish(run.result(**_unfinished(problem, outcome), **counts), problem)
            if outcome.signal_number:
                raise Interrupted(outcome.signal_number)
            return result
        with run.timed("verify_s"):
            fields = _assessed(problem, outcome, baseline)
        rows = _with_last_row(settings, outcome, fields["metrics"])
        run.log_rows(rows)
        result = run.result(**fields, **counts, history=history_table(rows))
        # The best design of any other method jumps about, and lines between its places would mean nothing.
        path = outcome.path if settings.method.name == "gradient" else problem.initial[None]
        return run.finish(result, problem, problem.space.elements(np, path))


def _assessed(problem: DesignProblem, outcome: Outcome, baseline: Baseline) -> dict[str, Any]:
    assessor = Assessor(problem)
    fields = assessor.fields(
        problem.satellites(outcome.design),
        initial=assessor.metrics(problem.satellites(problem.initial)),
        best_walker=assessor.metrics(
            problem.satellites(baseline.design), [gaps.metrics() for gaps in baseline.gaps]
        ),
    )
    fields["best_walker_pattern"] = Pattern(
        name=str(baseline.walker),
        elements=baseline.elements,
        squeezed=baseline.squeezed,
        verified_loss=baseline.loss,
        wins=baseline.loss <= fields["verified_loss"],
    )
    return fields


def _unfinished(problem: DesignProblem, outcome: Outcome) -> dict[str, Any]:
    design = problem.satellites(outcome.design)
    rate = " or descent.learning_rate" * (problem.settings.method.name == "gradient")
    remedy = f"The last good design is kept. Lower the objective's weights{rate}."
    return {
        "status": "failed" if outcome.failure else "interrupted",
        "error": outcome.failure and f"{outcome.failure} {remedy}",
        "satellites": design,
        "elements": element_table(problem, design),
        "history": history_table(outcome.rows),
    }


def _with_last_row(settings: Settings, outcome: Outcome, metrics: Metrics) -> Rows:
    """The history ends with the design that is returned, in the kinds of figure that the method follows."""
    method = settings.method.name
    row = {
        "step": outcome.evaluations if method in BASELINES else outcome.gradient_steps,
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
        "stage": outcome.rows[-1]["stage"] if outcome.rows else 0,
    }
    shown = {"soft": method == "gradient", "sampled": method != "search", "verified": True}
    for kind, figures in metrics:
        if figures and shown[kind]:
            row |= {f"{kind}_{name}": getattr(figures, name) for name in Sampled.model_fields}
    return [*outcome.rows, row]
