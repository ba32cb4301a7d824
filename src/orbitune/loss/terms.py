"""The loss as a weighted sum of terms, checked calls of their methods, and the built-in terms' base."""

import inspect
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, to_numpy
from orbitune.errors import InputError
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits, view_for
from orbitune.settings.root import Settings
from orbitune.term import NAME, Term, WeightedTerm

if TYPE_CHECKING:
    from torch import Tensor
    from torch.nn import Module

_TERMS_ON_GPU: set[int] = set()  # the ids of the terms whose networks were moved there


class Loss:
    """A weighted sum of terms. A penalty for an unmet requirement is scaled to outweigh the rest."""

    def __init__(self, terms: Iterable[WeightedTerm]) -> None:
        terms = list(terms)
        others = [weighted for weighted in terms if weighted.counts and not weighted.term.is_limit]
        self.scale = sum(abs(other.weight) * other.term.scale for other in others) or 1.0
        self.terms = [
            replace(weighted, weight=weighted.weight * self.scale) if weighted.term.is_limit else weighted
            for weighted in terms
        ]

    @property
    def weighted(self) -> list[WeightedTerm]:
        """The terms that count in the sum."""
        return [term for term in self.terms if term.counts]

    @property
    def cost(self) -> float:
        """The work of ranking a design by the loss, in multiples of that for coverage and revisit alone."""
        return 1 + sum(weighted.term.cost for weighted in self.weighted)

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        """Return each term's differentiable value, [designs], by its name."""
        return {term.name: relaxed_value(term, orbits) for term in self.weighted}

    def estimates(self, orbits: Orbits) -> dict[str, Floats]:
        """Return each term's cheap value, [designs], by its name."""
        return {term.name: term_value(term, "estimate", orbits) for term in self.weighted}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        """Return the loss, from the terms' relaxed, estimated or exact values."""
        return sum(term.weight * values[term.name] for term in self.weighted)

    def size(self, values: Mapping[str, AnyArray]) -> float:
        """Return the magnitude of the first design's loss, without the terms whose zero is arbitrary."""
        terms = [weighted for weighted in self.weighted if weighted.term.has_natural_zero]
        return abs(float(np.ravel(sum(term.weight * values[term.name] for term in terms))[0]))


class BuiltInTerm(Term):
    """One of Orbitune's own terms, which also tells `metrics.registry` when it is wanted and what it needs.

    Attributes:
        weight_key: the key under `objective` that gives its weight, if it has one.
    """

    weight_key: str | None = None
    has_natural_zero = True
    is_penalty = False
    uses_numpy = True

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        """Return whether the settings call for this term without naming it or its metrics."""
        return False

    def check(self, problem: Problem, is_optimized: bool) -> None:
        """Raise an `InputError` if the term cannot be measured in this problem or, if asked, optimized."""


# A term may be a user's, so every call of one is checked, and every error names it.


def relaxed_value(weighted: WeightedTerm, orbits: Orbits) -> "Tensor":
    """Call a term's `relaxed`, and return its value, [designs]."""
    import torch

    if not weighted.has_gradient:
        raise InputError(f"terms.{weighted.name}: has no gradient, as it defines no `relaxed`. Add one.")
    value = _call(weighted, "relaxed", orbits)
    is_detached = True
    if isinstance(value, torch.Tensor):
        _check_shape(weighted, "its value", tuple(value.shape), orbits.designs)
        is_constant = not value.requires_grad and any(element.requires_grad for element in orbits.elements)
        is_detached = is_constant and bool(value.any())  # a constant 0 is how a penalty says that all is well
    if is_detached:
        raise InputError(
            f"terms.{weighted.name}: has no gradient. Compute it from `orbits` with torch, without NumPy, "
            ".detach() or .item(), and free an element that it depends on with [low,high]."
        )
    if weighted.is_reported:
        orbits.log(weighted.name, value)
    return value


def term_value(weighted: WeightedTerm, form: str, orbits: Orbits) -> Floats:
    """Call a term's "exact" or "estimate", and return its value, [designs]."""
    return _checked(weighted, "its value", _call(weighted, form, orbits), orbits.designs)


def term_metrics(weighted: WeightedTerm, orbits: Orbits) -> dict[str, Any]:
    """Call a term's `measure`, and return one design's metrics in one window."""
    metrics = _call(weighted, "measure", orbits)
    for name in metrics:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(
                f"terms.{weighted.name}: the metric {name!r:.80} needs another name: up to 40 letters, "
                "digits and _, a letter first."
            )
    # A term that combines the windows itself may give it an array for each metric.
    allow_arrays = type(weighted.term).combine is not Term.combine
    return {
        name: _checked(weighted, f"its metric {name}", value, 1, allow_arrays)[0]
        for name, value in metrics.items()
    }


def term_metrics_over_life(
    weighted: WeightedTerm, orbits: Orbits, measured: Container[str]
) -> dict[str, float]:
    """Call a term's `over_life`. Each metric must be declared, or be among the `measured` ones."""
    metrics = _call(weighted, "over_life", orbits)
    declared = [metric.name for metric in weighted.term.metrics]
    for name in metrics:
        if name not in measured and name not in declared:
            raise InputError(
                f"terms.{weighted.name}: over_life gave {name!s:.80}, which measure does not give."
            )
    return {
        name: float(_checked(weighted, f"its metric {name}", value, 1)[0]) for name, value in metrics.items()
    }


def _call(weighted: WeightedTerm, method: str, orbits: Orbits) -> Any:
    if weighted.is_named:
        _move_networks(weighted.term, orbits.device)
    try:
        result = getattr(weighted.term, method)(view_for(weighted.term, orbits, method == "relaxed"))
        return dict(result) if method in ("measure", "over_life") else result
    except Exception as error:
        error.add_note(f"This was raised by terms.{weighted.name}.")
        raise


def _checked(
    weighted: WeightedTerm, what: str, value: Any, designs: int, allow_arrays: bool = False
) -> Floats:
    """Return a term's result in NumPy. It must be finite, with a number, or an array, for each design."""
    try:
        array = to_numpy(value)
    except (TypeError, ValueError):
        raise InputError(
            f"terms.{weighted.name}: {what} must be a tensor of numbers (got {value!r:.80})."
        ) from None
    _check_shape(weighted, what, array.shape[:1] if allow_arrays else array.shape, designs)
    # A built-in metric may be infinite, as the time to re-entry from a high orbit is.
    if weighted.is_named and not np.isfinite(array).all():
        raise InputError(
            f"terms.{weighted.name}: {what} is not finite (NaN or infinite) for a design within the bounds. "
            "Guard its divisions, roots and logarithms."
        )
    return array


def _check_shape(weighted: WeightedTerm, what: str, shape: tuple[int, ...], designs: int) -> None:
    if shape != (designs,):
        raise InputError(
            f"terms.{weighted.name}: {what} has the shape {list(shape)}, but must have one number for each "
            f"design, [{designs}]. Reduce over every axis but the first, as .mean(-1) does for an element."
        )


def _move_networks(term: Term, device: str) -> None:
    """Move a term's networks to a GPU for a descent, and back to the host for the verified metrics."""
    if device != "cpu" or id(term) in _TERMS_ON_GPU:
        for network in networks_in(term):
            network.to(device)
    if device == "cpu":
        _TERMS_ON_GPU.discard(id(term))
    else:
        _TERMS_ON_GPU.add(id(term))


def networks_in(holder: Any, depth: int = 4) -> Iterator["Module"]:
    """Yield an object's modules and parameters, looking into its attributes, containers and closures."""
    import torch

    if isinstance(holder, torch.nn.Parameter):
        yield torch.nn.ParameterList([holder])
    elif isinstance(holder, torch.nn.Module):
        yield holder
    elif depth and not isinstance(holder, (ModuleType, type, torch.Tensor, Settings)):
        for member in _members(holder):
            yield from networks_in(member, depth - 1)


def _members(holder: Any) -> Iterable[Any]:
    """Return the objects that a container, a function or an instance refers to."""
    if isinstance(holder, Mapping):
        return holder.values()
    if isinstance(holder, (list, tuple)):
        return holder
    if isinstance(holder, partial):
        return holder.func, *holder.args, *holder.keywords.values()
    if inspect.isfunction(holder):
        return inspect.getclosurevars(holder).nonlocals.values()
    if inspect.ismethod(holder):
        return [holder.__self__]
    return getattr(holder, "__dict__", {}).values()
