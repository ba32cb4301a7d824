"""The entry point of every method: check it, find the baselines, and run it. Only a descent imports torch."""

import gc
import logging
import multiprocessing
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from orbitune import progress
from orbitune.errors import STOPS, InputError
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import TEST_DAYS, Validation
from orbitune.extensions import Extensions, load_callable
from orbitune.io.text import paused_gc
from orbitune.kernels import threads
from orbitune.loss.terms import relaxed_value
from orbitune.optimization import black_box
from orbitune.optimization.baselines import Baselines
from orbitune.optimization.constraints import with_constraints
from orbitune.optimization.schedule import Descent, Outcome, RunContext
from orbitune.optimization.search import Search
from orbitune.problem.problem import DesignProblem
from orbitune.settings.root import Settings

# Each built-in method that proposes its own points: its function, and any library that it needs.
GRADIENT_FREE = {
    "sa": (black_box.anneal, None),
    "ga": (black_box.evolve, None),
    "de": (black_box.two_points_de, "nevergrad"),
    "cma": (black_box.cma_es, "cma"),
}


def run_method(problem: DesignProblem, baselines: Baselines, context: RunContext) -> Outcome:
    """Run the configured method, from the context's checkpoint if there is one."""
    if not problem.settings.method.is_descent:
        return black_box.minimize(problem, method_of(problem.settings, context.given), context)
    from orbitune.optimization.training import train

    if problem.settings.method.name == "gradient":
        return train(problem, Descent(problem), context)
    began = time.perf_counter()
    search = Search(problem, baselines)  # this runs any set cover
    cover_s = time.perf_counter() - began
    outcome = train(problem, with_constraints(search, baselines.validation), context)
    return replace(outcome, recipe=search.recipe, seconds=outcome.seconds + cover_s)


def method_of(settings: Settings, given: Extensions) -> black_box.Method:
    """Return the function of a method that is not a descent: a built-in one, or a user's."""
    name = settings.method.name
    if name in GRADIENT_FREE:
        built_in, library = GRADIENT_FREE[name]
        if library and not find_spec(library):
            raise InputError(f"method={name}: needs {library}. Install it with `pip install {library}`.")
        return built_in
    method: black_box.Method = given.method or load_callable("method", settings.method.code, settings)
    if not callable(method):
        raise InputError(
            f"method: {settings.method.title} must be a function that takes the task as its argument."
        )
    return method


def check_method(problem: DesignProblem, checkpoints: Path | None, given: Extensions) -> None:
    """Refuse a method that cannot start, or go on from these checkpoints, before any file is changed."""
    settings, name = problem.settings, problem.settings.method.name
    if not settings.method.is_descent:
        if settings.trainer.devices > 1:
            raise InputError(f"trainer.devices: method={name} runs in one process. Set it to 1.")
        method_of(settings, given)
        _check_metrics(problem)
        black_box.journal_file(checkpoints).read()
        return
    if given != Extensions() or settings.is_extended:
        check_extensions(problem, given, trains_terms=name == "gradient")
    if checkpoints:
        from orbitune.optimization.callbacks import CHECKPOINT, read_checkpoint

        path = checkpoints / CHECKPOINT
        steps_taken = read_checkpoint(path)["global_step"] if path.exists() else 0
        if name == "gradient":
            Descent(problem).check_steps(steps_taken)


def check_extensions(problem: DesignProblem, given: Extensions, trains_terms: bool) -> None:
    """Build all that the user has plugged in to a descent, and take each of their terms once.

    Args:
        trains_terms: whether the terms' own parameters may be trained. A search compares many designs with
            its baselines, so its loss must stay as it is.
    """
    from orbitune.optimization.callbacks import users_callbacks
    from orbitune.optimization.module import ConstellationModule
    from orbitune.optimization.relaxed_loss import check_all_are_trained

    if problem.settings.objective.backend == "triton":  # this trial is on the host
        problem = replace(problem, settings=problem.settings.replace({"objective.backend": "auto"}))
    module = ConstellationModule(problem, optimizer=given.optimizer, scheduler=given.scheduler)
    module.configure_optimizers()
    users_callbacks(problem.settings, given)
    orbits = module()  # this builds the back end too
    trained = set[Any](module.parameters() if trains_terms else [module.theta])
    advice = "Make it an nn.Parameter of the term" if trains_terms else "Use method=gradient to train it"
    for term in module.relaxed.terms.weighted:
        if term.is_reported:
            check_all_are_trained(term.name, relaxed_value(term, orbits), trained, advice)
    _check_metrics(problem)


def _check_metrics(problem: DesignProblem) -> None:
    """Measure the initial design by a user's terms, so that a wrong metric is refused at once."""
    if problem.settings.terms:
        evaluation = Evaluation.of(problem.windows()[:1], problem.satellites(problem.initial))
        evaluation.further_metrics()
        for limit in problem.limits:
            evaluation.limited(limit)


def find_baselines(problem: DesignProblem) -> tuple[Baselines, float]:
    """Return the baselines, and the seconds that finding them took.

    Importing Lightning takes seconds and holds the interpreter's lock, so before a descent a forked process
    finds them meanwhile. If that one fails, this one does the work, and so shows why.
    """
    if problem.settings.method.is_descent and _can_fork():
        with suppress(EOFError, BlockingIOError):
            return _find_beside_import(problem)
    return _find_timed(problem)


def import_training() -> None:
    """Import torch and Lightning. They make half a million lasting objects, which the collector can skip."""
    with paused_gc():
        import_module("orbitune.optimization.training")
        if not gc.get_freeze_count():  # this moves them all to the oldest generation, without a look
            gc.freeze()
            gc.unfreeze()


def _find_timed(problem: DesignProblem) -> tuple[Baselines, float]:
    began = time.perf_counter()
    return Baselines.of(problem), time.perf_counter() - began


def _can_fork() -> bool:
    """A fork is safe only on Linux, before torch or anything else has started threads."""
    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and "torch" not in sys.modules and is_alone and threads.available() > 1


def _find_beside_import(problem: DesignProblem) -> tuple[Baselines, float]:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_find_in_child, args=(problem, receiver, sender), daemon=True)
    with receiver, sender:
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's threads
                child.start()
            sender.close()
            import_training()
            with progress.bar("Scanning patterns", 1) as show:
                while not receiver.poll(timeout=0.25):
                    show(0)
            walker, symmetric, first, measurements, seconds = receiver.recv()
        finally:
            if child.pid:
                child.kill()
                child.join()
    validation = Validation(problem)
    validation.remember(measurements)
    return Baselines(walker, symmetric, first, validation), seconds


def _find_in_child(problem: DesignProblem, receiver: Connection, sender: Connection) -> None:
    receiver.close()
    for number in STOPS:
        signal.signal(number, signal.SIG_DFL)
    logging.disable()
    with progress.shown(False), suppress(Exception):
        (walker, symmetric, first, validation), seconds = _find_timed(problem)
        # The import takes longer than the scan, so there is time for what a search will ask for.
        validation.evaluate(problem.initial)
        validation.evaluate(symmetric.design, min(len(validation.windows), TEST_DAYS))
        sender.send((walker, symmetric, first, validation.measurements(), seconds))
