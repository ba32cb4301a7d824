"""The one way in to every method. Only those that use gradients import torch."""

from importlib.util import find_spec
from pathlib import Path

from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation
from orbitune.extensions import Extensions, load_callable
from orbitune.loss.total import relaxed_value
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.black_box import Journal, Method, minimize
from orbitune.optimization.constraints import with_constraints
from orbitune.optimization.gradient_free import anneal, cma_es, evolve, two_points_de
from orbitune.optimization.outcome import Outcome, RunContext
from orbitune.optimization.schedule import Descent, check_steps
from orbitune.optimization.search import Search
from orbitune.problem.problem import DesignProblem
from orbitune.settings.root import Settings
from orbitune.settings.running import SECTIONS

# Each of ours that proposes its own points: its function, and the library of its extra.
GRADIENT_FREE = {
    "sa": (anneal, None),
    "ga": (evolve, None),
    "de": (two_points_de, "nevergrad"),
    "cma": (cma_es, "cma"),
}


def method_of(settings: Settings, given: Extensions) -> Method:
    """The function of a method that is not a descent: one of ours, or a user's."""
    chosen = settings.method
    method: Method
    if chosen.name in GRADIENT_FREE:
        method, library = GRADIENT_FREE[chosen.name]
        if library and not find_spec(library):
            raise InputError(
                f"method={chosen.name}: needs {library}. Install it with `pip install {library}`."
            )
    else:
        method = given.method or load_callable("method", chosen.code, settings)
    if not callable(method):
        raise InputError(f"method: {chosen.title} must be a function that takes the task as its argument.")
    return method


def check_method(problem: DesignProblem, checkpoints: Path | None, given: Extensions) -> None:
    """Refuse a method that cannot start, or go on from these checkpoints, before any file is changed."""
    name = problem.settings.method.name
    if not problem.settings.method.is_descent:
        if problem.settings.trainer.devices > 1:
            raise InputError(f"trainer.devices: method={name} runs in one process. Set it to 1.")
        method_of(problem.settings, given)
        if problem.settings.terms:
            _measure_start(problem)
        Journal(checkpoints)
        return
    if given != Extensions() or _is_extended(problem.settings):
        check_extensions(problem, given, trains_terms=name == "gradient")
    if checkpoints:
        from orbitune.optimization.callbacks import CHECKPOINT, read_checkpoint

        path = checkpoints / CHECKPOINT
        taken = read_checkpoint(path)["global_step"] if path.exists() else 0
        if name == "gradient":
            check_steps(taken, Descent(problem))


def run_method(problem: DesignProblem, baselines: Baselines, context: RunContext) -> Outcome:
    if not problem.settings.method.is_descent:
        return minimize(problem, method_of(problem.settings, context.given), context)
    from orbitune.optimization.training import train

    if problem.settings.method.name == "search":
        return train(problem, with_constraints(Search(problem, baselines), baselines.validation), context)
    return train(problem, Descent(problem), context)


def _is_extended(settings: Settings) -> bool:
    defaults = Settings()
    return any(getattr(settings, key) != getattr(defaults, key) for key in SECTIONS)


def check_extensions(problem: DesignProblem, given: Extensions, trains_terms: bool) -> None:
    """Build all that the user has plugged in, and take each of their terms once."""
    from orbitune.optimization.callbacks import users_callbacks
    from orbitune.optimization.module import ConstellationModule
    from orbitune.optimization.relaxed_loss import check_all_are_trained

    module = ConstellationModule(problem, optimizer=given.optimizer, scheduler=given.scheduler)
    module.configure_optimizers()
    users_callbacks(problem.settings, given)
    orbits = module()  # this builds the back end too
    # A search compares many designs with its baselines, so its loss must stay as it is.
    trained = list(module.parameters()) if trains_terms else [module.theta]
    advice = "Make it an nn.Parameter of the term" if trains_terms else "Use method=gradient to train it"
    for each in module.relaxed.terms.weighted:
        if each.is_reported:
            check_all_are_trained(each.name, relaxed_value(each, orbits), trained, advice)
    if problem.settings.terms:
        _measure_start(problem)


def _measure_start(problem: DesignProblem) -> None:
    """A wrong metric would otherwise be refused only once the design is found."""
    found = Evaluation.of(problem.windows()[:1], problem.satellites(problem.initial))
    found.further_metrics()
    for limit in problem.limits:
        found.limited(limit)
