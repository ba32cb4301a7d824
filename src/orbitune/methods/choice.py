"""The one way in to every method. Only those that use gradients import torch."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation
from orbitune.extensions import Extensions, function_of
from orbitune.methods.baselines import Baselines
from orbitune.methods.black_box import Method, minimize
from orbitune.methods.journal import Journal
from orbitune.methods.outcome import Outcome, RunContext
from orbitune.methods.search import Search
from orbitune.methods.steering import steered
from orbitune.model.descent import Descent
from orbitune.model.schedule import check_steps
from orbitune.problem.problem import DesignProblem
from orbitune.settings.extensions import SECTIONS
from orbitune.settings.root import Settings
from orbitune.terms.loss import relaxed_value

# Each of ours that proposes its own points: its module, its function, and the library of its extra.
GRADIENT_FREE = {
    "sa": ("annealing", "anneal", None),
    "ga": ("genetic", "evolve", None),
    "de": ("differential", "two_points_de", "nevergrad"),
    "cma": ("cma_es", "cma_es", "cma"),
}


def method_of(settings: Settings, given: Extensions) -> Method:
    """The function of a method that is not a descent: one of ours, or a user's."""
    chosen = settings.method
    if chosen.name in GRADIENT_FREE:
        module, function, library = GRADIENT_FREE[chosen.name]
        if library and not find_spec(library):
            raise InputError(
                f"method={chosen.name}: needs {library}. Install it with `pip install {library}`."
            )
        method = getattr(import_module(f"orbitune.methods.{module}"), function)
    else:
        method = given.method or function_of("method", chosen.code, settings)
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
        rehearse(problem, given, trains_terms=name == "gradient")
    if checkpoints:
        from orbitune.model.checkpoints import CHECKPOINT, read_checkpoint

        path = checkpoints / CHECKPOINT
        taken = read_checkpoint(path)["global_step"] if path.exists() else 0
        if name == "gradient":
            check_steps(taken, Descent(problem))


def run_method(problem: DesignProblem, baselines: Baselines, context: RunContext) -> Outcome:
    if not problem.settings.method.is_descent:
        return minimize(problem, method_of(problem.settings, context.given), context)
    from orbitune.methods.training import train

    if problem.settings.method.name == "search":
        return train(problem, steered(Search(problem, baselines), baselines.validation), context)
    return train(problem, Descent(problem), context)


def _is_extended(settings: Settings) -> bool:
    defaults = Settings()
    return any(getattr(settings, key) != getattr(defaults, key) for key in SECTIONS)


def rehearse(problem: DesignProblem, given: Extensions, trains_terms: bool) -> None:
    """Build all that the user has plugged in, and take each of their terms once."""
    from orbitune.model.callbacks import users_callbacks
    from orbitune.model.module import ConstellationModule
    from orbitune.model.term_parameters import check_all_are_trained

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
