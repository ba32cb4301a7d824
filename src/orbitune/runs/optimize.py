"""Designing a constellation: check the input, find the baselines, run the method, and verify its design."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions, UserTerms, name_of
from orbitune.io.output import StateFile
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.methods import check_method, find_baselines, import_training, run_method
from orbitune.optimization.recipes import with_training_window
from orbitune.optimization.schedule import DESIGN_LOSS, Outcome
from orbitune.problem.problem import DesignProblem
from orbitune.records import Pattern, Sampled
from orbitune.result import Result
from orbitune.runs.assessment import Assessment, element_table
from orbitune.runs.devices import check_gpus
from orbitune.runs.folder import acquire, record_of
from orbitune.runs.run import Run
from orbitune.settings.base import dotted
from orbitune.settings.migrations import FORMAT_VERSION
from orbitune.settings.root import Settings, problem_keys

BASELINES_FOLDER = ".baselines"  # in a sweep's folder


def optimize(
    settings: Settings,
    folder: Path | str | None = None,
    *,
    terms: UserTerms | None = None,
    callbacks: Sequence[Any] = (),
    optimizer: Callable[..., Any] | None = None,
    scheduler: Callable[..., Any] | None = None,
    method: Callable[..., Any] | None = None,
) -> Result:
    """Design a constellation for these settings, and return its verified result.

    Args:
        settings: the problem and the method.
        folder: where to write the run's files. One that holds the same run is continued. With None,
            nothing is written.
        terms: further terms of the loss by name, each a function of the orbits or an `orbitune.Term`.
        callbacks: Lightning callbacks, beside those of `settings.callbacks`.
        optimizer: makes an optimizer of the parameters, as `functools.partial(torch.optim.SGD, lr=0.1)` does.
        scheduler: makes a learning-rate scheduler of the optimizer.
        method: a function of a task, which takes the place of the method that the settings name.

    Returns:
        The result. If the loss stops being finite, its `status` is "failed", and it has the last good design.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    extensions = Extensions(terms or {}, tuple(callbacks), optimizer, scheduler, method)
    with Run("optimize", extensions.recorded_in(settings), folder, callbacks=callbacks) as run:
        settings = run.settings
        if earlier := run.earlier():  # a finished run needs neither torch, a GPU nor its problem
            return earlier

        # Whatever is wrong is refused before the folder changes.
        problem = optimization_problem(settings, terms)
        check_method(problem, run.saved_checkpoints(), extensions)
        if settings.method.is_descent:
            check_gpus(settings)
        if earlier := run.begin():  # another process may have finished the run meanwhile
            return earlier

        # The baselines are what a design must improve on, and where the search starts.
        with run.timed("best_walker_s"):
            if settings.method.name == "search":
                problem = with_training_window(problem)
            baselines, run.timings["baselines_s"] = _shared_baselines(problem, run.invocation.sweep_folder)

        context = run.method_context(problem, extensions, baselines.validation)
        outcome = run_method(problem, baselines, context)
        design = problem.satellites(outcome.design)
        run.keep(satellites=design, elements=element_table(problem, design))
        run.keep_outcome(outcome)
        if outcome.failure:
            error = _with_remedy(outcome.failure, settings)
            return run.finish(run.result(status="failed", error=error), problem)

        with run.timed("verify_s"):
            fields = _assess(problem, outcome, baselines)
            run.keep_history([*outcome.rows, _last_row(settings, outcome, fields, baselines)])
        # Only a plain descent has a path. The best design of any other method changes in jumps.
        path = outcome.path if settings.method.name == "gradient" else problem.initial[None]
        return run.finish(run.result(**fields), problem, problem.space.elements(np, path))


def _assess(problem: DesignProblem, outcome: Outcome, baselines: Baselines) -> dict[str, Any]:
    """Return the fields of the result: the design, the initial design and the two baselines."""
    patterns = {"best_walker": baselines.walker, "best_symmetric": baselines.symmetric}
    assessment = Assessment(
        problem,
        problem.satellites(outcome.design),
        initial=problem.satellites(problem.initial),
        baselines={key: problem.satellites(pattern.design) for key, pattern in patterns.items()},
        timelines=baselines.validation.timelines(),
    )
    fields = assessment.fields()
    for key, pattern in patterns.items():
        measured = assessment.baselines[key]
        fields[f"{key}_pattern"] = Pattern(
            name=pattern.name,
            elements=pattern.elements,
            squeezed=pattern.squeezed,
            verified_loss=measured.quoted.loss,
            wins=measured.rank <= assessment.design.rank,
            meets_limits=not measured.rank.shortfall,
        )
    return fields


def _last_row(
    settings: Settings, outcome: Outcome, fields: dict[str, Any], baselines: Baselines
) -> dict[str, float]:
    """Return the history's row for the returned design, with the kinds of metric that the method follows."""
    row = {
        "step": outcome.gradient_steps if settings.method.is_descent else outcome.evaluations,
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
        "stage": outcome.rows[-1]["stage"] if outcome.rows else 0,
        DESIGN_LOSS: baselines.validation.evaluate(outcome.design).loss,
        "baseline_loss": baselines.validation.evaluate(baselines.symmetric.design).loss,
    }
    if fields["lifetime"] or settings.method.name == "search":
        kinds = ["verified"]
    elif settings.method.name == "gradient":
        kinds = ["soft", "sampled", "verified"]
    else:
        kinds = ["sampled", "verified"]
    for kind in kinds:
        if metrics := getattr(fields["lifetime"] or fields["metrics"], kind):
            names = [*Sampled.model_fields, *(metrics.model_extra or ())]
            row |= {f"{kind}_{name}": getattr(metrics, name) for name in names}
    return row | dict(outcome.last_logged)


def _with_remedy(failure: str, settings: Settings) -> str:
    if failure.startswith("terms."):
        remedy = "Guard its divisions, roots and logarithms"
    elif settings.method.name == "gradient":
        remedy = "Lower the objective's weights or descent.learning_rate"
    else:
        remedy = "Lower the objective's weights"
    return f"{failure} The last good design is kept. {remedy}."


class _SavedBaselines(BaseModel):
    patterns: dict[str, dict[str, Any]]  # the fields of each `Baseline`, with lists for its arrays
    seconds: float


def _shared_baselines(problem: DesignProblem, sweep: Path | None) -> tuple[Baselines, float]:
    """Return the baselines, and the seconds that finding them took.

    In a sweep, the first job of each problem finds them, and the others wait for it and read them.
    """
    if sweep is None:
        return find_baselines(problem)
    digest = _baselines_digest(problem)
    file = StateFile(sweep / BASELINES_FOLDER, f"{digest}.json", _SavedBaselines)
    meanwhile = import_training if problem.settings.method.is_descent else lambda: None
    with acquire(sweep / BASELINES_FOLDER / f"{digest}.lock", meanwhile):
        with suppress(InputError):  # what cannot be read is found again
            if saved := file.read():
                patterns = {key: _baseline(fields, problem) for key, fields in saved.patterns.items()}
                return Baselines(**patterns, validation=Validation(problem)), saved.seconds
        baselines, seconds = find_baselines(problem)
        fields = {key: _fields(getattr(baselines, key)) for key in ("walker", "symmetric", "first")}
        file.write(_SavedBaselines(patterns=fields, seconds=seconds))
        return baselines, seconds


def _fields(baseline: Baseline) -> dict[str, Any]:
    arrays = {"design": baseline.design.tolist(), "runners_up": baseline.runners_up.tolist()}
    return baseline._asdict() | arrays


def _baseline(fields: dict[str, Any], problem: DesignProblem) -> Baseline:
    runners_up = np.array(fields["runners_up"], float).reshape(-1, problem.space.size)
    return Baseline(**fields)._replace(design=np.array(fields["design"], float), runners_up=runners_up)


def _baselines_digest(problem: DesignProblem) -> str:
    """Digest all that the baselines depend on. The seed and the method count only by their effects."""
    settings, groups = problem.settings, problem.space.groups
    record = record_of("optimize", settings)
    starts = [group.values(np, problem.initial[group.slots]) for group in groups]
    # A pattern sets these angles. They matter only where constraint surrogates are fitted around the initial
    # design, or where a group's pattern is chosen beside the other groups.
    if not problem.limits and len(groups) == 1:
        for name in ("raan_deg", "node_local_time_h", "mean_anomaly_deg"):
            starts[0].pop(name, None)
    facts = [
        FORMAT_VERSION,
        metadata.version("orbitune"),
        problem_keys(dotted(record["settings"])),
        record["inputs"],
        [problem.lifetime_min, problem.training_min, problem.min_distance_km, settings.method.effort],
        settings.steps == 0,
        starts,
        [group.values(np, np.zeros(group.size)) for group in groups],  # for the elements that are held
        [name_of(weighted.term) for weighted in problem.terms if weighted.name in settings.terms],
    ]
    text = json.dumps(facts, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]
