"""Design satellite constellations by gradient descent through differentiable SGP4."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from orbitune.errors import InputError
    from orbitune.optimization.module import ConstellationModule
    from orbitune.optimization.relaxed_loss import RelaxedLoss
    from orbitune.orbits.elements import Elements
    from orbitune.result import Result
    from orbitune.runs.evaluate import evaluate
    from orbitune.runs.optimize import optimize
    from orbitune.runs.reconfigure import reconfigure
    from orbitune.runs.store import load_result
    from orbitune.settings.root import Settings
    from orbitune.studies.size import size
    from orbitune.studies.trade import trade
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
    "ConstellationModule": "optimization.module",
    "Elements": "orbits.elements",
    "InputError": "errors",
    "Metric": "term",
    "RelaxedLoss": "optimization.relaxed_loss",
    "Result": "result",
    "Settings": "settings.root",
    "Term": "term",
    "evaluate": "runs.evaluate",
    "load_result": "runs.store",
    "optimize": "runs.optimize",
    "reconfigure": "runs.reconfigure",
    "size": "studies.size",
    "trade": "studies.trade",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("orbitune")
    if name not in _HOMES:
        raise AttributeError(f"module 'orbitune' has no attribute {name!r}")
    return getattr(import_module(f"orbitune.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
