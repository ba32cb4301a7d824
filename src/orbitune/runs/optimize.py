"""Designing a constellation by the configured method.

The baselines of a run. In a sweep, the first job of a problem finds them, and the others read them.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from orbitune.arrays import Rows
from orbitune.build import optimization_problem
from orbitune.errors import Interrupted
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions, UserTerms
from orbitune.fingerprint import name_of
from orbitune.io.output import write_text
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.head_start import baselines_beside_import, import_training, timed_baselines
from orbitune.optimization.methods import check_method, run_method
from orbitune.optimization.outcome import Outcome, RunContext
from orbitune.optimization.scales import with_training_window
from orbitune.optimization.schedule import DESIGN_LOSS
from orbitune.problem.problem import DesignProblem
from orbitune.records import Sampled
from orbitune.result import Pattern, Result
from orbitune.runs.assessment import Assessment, element_table, history_table
from orbitune.runs.devices import check_gpus, gpus_for
from orbitune.runs.folder import CHECKPOINTS
from orbitune.runs.identity import problem_keys, record_of
from orbitune.runs.run import Run
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

FOLDER = ".baselines"
FORMAT_VERSION = 2
_PATTERNS = ("walker", "symmetric", "first")
_SET_BY_A_PATTERN = ("raan_deg", "node_local_time_h", "mean_anomaly_deg")


def baselines_of(problem: DesignProblem, sweep: Path | None) -> tuple[Baselines, float]:
    """The baselines, and the seconds that finding them took, whichever job did so."""
    is_descent = problem.settings.method.is_descent
    find = baselines_beside_import if is_descent else timed_baselines
    if sweep is None:
        return find(problem)
    path = sweep / FOLDER / f"{_digest(problem)}.json"
    path.parent.mkdir(exist_ok=True)
    lock = FileLock(path.with_suffix(".lock"))
    try:
        lock.acquire(timeout=0)
    except TimeoutError:
        if is_descent:  # there is time for this while the other job works
            import_training()
        lock.acquire()
    try:
        with suppress(OSError, ValueError, LookupError, TypeError):  # what cannot be read is found again
            stored = json.loads(path.read_bytes())
            patterns = {key: _baseline(stored[key], problem) for key in _PATTERNS}
            return Baselines(**patterns, validation=Validation(problem)), float(stored["seconds"])
        found, seconds = find(problem)
        stored = {key: getattr(found, key)._asdict() for key in _PATTERNS} | {"seconds": seconds}
        write_text(path, json.dumps(stored, default=lambda array: array.tolist()))
        return found, seconds
    finally:
        lock.release()


def _baseline(fields: dict[str, Any], problem: DesignProblem) -> Baseline:
    for key, shape in {"design": [], "runners_up": [-1]}.items():
        fields[key] = np.array(fields[key], float).reshape(*shape, problem.space.size)
    return Baseline(**fields)


def _digest(problem: DesignProblem) -> str:
    """Of all that the baselines depend on. The seed and the method count only by what they have changed."""
    settings, parts = problem.settings, problem.space.parts
    record = record_of("optimize", settings)
    # Gauges of limits are fitted round the start, and a group's pattern is chosen beside the others'.
    ignored = () if problem.limits or len(parts) > 1 else _SET_BY_A_PATTERN
    starts = [part.space.values(np, problem.initial[part.slots]) for part in parts]
    facts = [
        FORMAT_VERSION,
        metadata.version("orbitune"),
        problem_keys(dotted(record["settings"])),
        record["inputs"],
        [problem.lifetime_min, problem.training_min, problem.min_distance_km, settings.method.effort],
        settings.steps == 0,
        [{name: values for name, values in each.items() if name not in ignored} for each in starts],
        [part.space.values(np, np.zeros(part.space.size)) for part in parts],  # for those that are held
        [name_of(each.term) for each in problem.terms if each.name in settings.terms],
    ]
    text = json.dumps(facts, sort_keys=True, default=lambda array: array.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:24]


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
    given = Extensions(terms or {}, tuple(callbacks), optimizer, scheduler, method)
    with Run("optimize", given.recorded_in(settings), folder, callbacks=callbacks) as run:
        settings = run.settings
        if earlier := run.earlier():  # this needs neither torch, a GPU nor the user's code
            return earlier
        problem = optimization_problem(settings, terms)
        check_method(problem, run.saved_checkpoints(), given)
        if settings.method.is_descent:
            check_gpus(settings.trainer)
        if earlier := run.begin():
            return earlier
        with run.timed("best_walker_s"):
            if settings.method.name == "search":
                problem = with_training_window(problem)
            baselines, run.timings["baselines_s"] = baselines_of(problem, run.sweep.folder)
        checkpoints = run.folder and run.folder / CHECKPOINTS
        lease = partial(gpus_for, problem)
        context = RunContext(checkpoints, run.log_rows, lease, given, baselines.validation)
        outcome = run_method(problem, baselines, context)
        run.timings["optimize_s"] = outcome.seconds
        counts = {
            "gradient_steps": outcome.gradient_steps,
            "evaluations": outcome.evaluations,
            "backend": outcome.backend,
        }
        run.keep(**_unverified(problem, outcome), **counts)
        if outcome.signal_number or outcome.failure:
            run.log_rows(outcome.rows)
            result = run.finish(run.result(**_unfinished(problem, outcome), **counts), problem)
            if outcome.signal_number:
                raise Interrupted(outcome.signal_number)
            return result
        with run.timed("verify_s"):
            fields = _assessed(problem, outcome, baselines)
            rows = _with_last_row(settings, outcome, fields, baselines)
        run.log_rows(rows)
        result = run.result(**fields, **counts, history=history_table(rows))
        # The best design of any other method jumps about, and lines between its places would mean nothing.
        path = outcome.path if settings.method.name == "gradient" else problem.initial[None]
        return run.finish(result, problem, problem.space.elements(np, path))


def _assessed(problem: DesignProblem, outcome: Outcome, baselines: Baselines) -> dict[str, Any]:
    patterns = {"best_walker": baselines.walker, "best_symmetric": baselines.symmetric}
    designs = {key: problem.satellites(each.design) for key, each in patterns.items()}
    own = problem.satellites(outcome.design)
    start = problem.satellites(problem.initial)
    assessment = Assessment(problem, own, start, designs, baselines.validation.timelines())
    fields = assessment.fields()
    for key, each in patterns.items():
        fields[f"{key}_pattern"] = Pattern(
            name=each.name,
            elements=each.elements,
            squeezed=each.squeezed,
            verified_loss=assessment.loss_of(designs[key]),
            wins=assessment.rank_of(designs[key]) <= assessment.rank_of(own),
            meets_limits=not assessment.shortfall_of(designs[key]),
        )
    return fields


def _unverified(problem: DesignProblem, outcome: Outcome) -> dict[str, Any]:
    design = problem.satellites(outcome.design)
    return {
        "satellites": design,
        "elements": element_table(problem, design),
        "history": history_table(outcome.rows),
    }


def _unfinished(problem: DesignProblem, outcome: Outcome) -> dict[str, Any]:
    rate = " or descent.learning_rate" * (problem.settings.method.name == "gradient")
    is_terms = (outcome.failure or "").startswith("terms.")
    advice = (
        "Guard its divisions, roots and logarithms" if is_terms else f"Lower the objective's weights{rate}"
    )
    remedy = f"The last good design is kept. {advice}."
    return _unverified(problem, outcome) | {
        "status": "failed" if outcome.failure else "interrupted",
        "error": outcome.failure and f"{outcome.failure} {remedy}",
    }


def _with_last_row(
    settings: Settings, outcome: Outcome, fields: dict[str, Any], baselines: Baselines
) -> Rows:
    """The history ends with the design that is returned, in the kinds of metric that the method follows."""
    method, kinds = settings.method.name, dict(fields["metrics"])
    row = {
        "step": outcome.gradient_steps if settings.method.is_descent else outcome.evaluations,
        "evaluations": outcome.evaluations,
        "seconds": outcome.seconds,
        "stage": outcome.rows[-1]["stage"] if outcome.rows else 0,
        DESIGN_LOSS: baselines.validation.evaluate(outcome.design).loss,
        "baseline_loss": baselines.validation.evaluate(baselines.symmetric.design).loss,
    }
    shown = {"soft": method == "gradient", "sampled": method != "search", "verified": True}
    if fields["lifetime"]:
        kinds = {"verified": fields["lifetime"].verified}
    for kind, metrics in kinds.items():
        if metrics and shown[kind]:
            names = [*Sampled.model_fields, *(metrics.model_extra or ())]
            row |= {f"{kind}_{name}": getattr(metrics, name) for name in names}
    return [*outcome.rows, row | dict(outcome.last_logged)]
