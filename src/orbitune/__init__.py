"""Design satellite constellations by gradient descent through differentiable SGP4."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orbitune.errors import InputError
    from orbitune.jobs.evaluate import evaluate
    from orbitune.jobs.optimize import optimize
    from orbitune.jobs.reconfigure import reconfigure
    from orbitune.model.module import ConstellationModule
    from orbitune.model.relaxed_loss import RelaxedLoss
    from orbitune.orbits.elements import Elements
    from orbitune.result import Result
    from orbitune.runs.store import load_result
    from orbitune.settings.root import Settings
    from orbitune.studies.sizing.study import size
    from orbitune.studies.trade.study import trade
    from orbitune.term import Metric, Term

__all__ = [
    "ConstellationModule",
    "Elements",
    "InputError",
    "Metric",
    "RelaxedLoss",
    "Result",
    "Settings",
    "Term",
    "evaluate",
    "load_result",
    "optimize",
    "reconfigure",
    "size",
    "trade",
]

# Each name is imported when first used, since torch takes seconds and many commands need none.
_HOMES = {
    "ConstellationModule": "model.module",
    "Elements": "orbits.elements",
    "InputError": "errors",
    "Metric": "term",
    "RelaxedLoss": "model.relaxed_loss",
    "Result": "result",
    "Settings": "settings.root",
    "Term": "term",
    "evaluate": "jobs.evaluate",
    "load_result": "runs.store",
    "optimize": "jobs.optimize",
    "reconfigure": "jobs.reconfigure",
    "size": "studies.sizing.study",
    "trade": "studies.trade.study",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("orbitune")
    if name not in _HOMES:
        raise AttributeError(f"module 'orbitune' has no attribute {name!r}")
    return getattr(import_module(f"orbitune.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
