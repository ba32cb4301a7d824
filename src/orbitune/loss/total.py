"""The loss: a weighted sum of named terms, in each of its three forms."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats, plain
from orbitune.errors import InputError
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits, seen_by
from orbitune.settings.root import Settings
from orbitune.term import NAME, Term, WeightedTerm

if TYPE_CHECKING:
    from torch import Tensor


class Loss:
    """Some terms, and their sum. A limit's weight is raised by the scale of the others."""

    def __init__(self, terms: Iterable[WeightedTerm]) -> None:
        terms = list(terms)
        scale = sum(abs(t.weight) * t.term.scale for t in terms if t.counts and not t.term.is_limit) or 1.0
        self.terms = [replace(t, weight=t.weight * scale) if t.term.is_limit else t for t in terms]

    @property
    def weighted(self) -> list[WeightedTerm]:
        """The terms that count in the sum."""
        return [each for each in self.terms if each.counts]

    @property
    def cost(self) -> float:
        """Of ranking a design by the loss, in multiples of doing so by coverage and revisit alone."""
        return 1 + sum(each.term.cost for each in self.weighted)

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        """The loss, from the terms' values in any one form."""
        return sum(each.weight * values[each.name] for each in self.weighted)

    def size(self, values: Mapping[str, AnyArray]) -> float:
        """How large the first design's loss is. A term counts only if no constant could be added to it."""
        parts = (each.weight * values[each.name] for each in self.weighted if each.term.has_natural_zero)
        return abs(float(np.ravel(sum(parts))[0]))

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        """Each term's differentiable value, [designs]."""
        return {each.name: relaxed_value(each, orbits) for each in self.weighted}

    def estimates(self, orbits: Orbits) -> dict[str, Floats]:
        """Each term's cheap value, [designs]."""
        return {each.name: value_of(each, "estimate", orbits) for each in self.weighted}


def relaxed_value(each: WeightedTerm, orbits: Orbits) -> "Tensor":
    import torch

    if not each.has_gradient:
        raise InputError(f"terms.{each.name}: has no gradient, as it defines no `relaxed`. Add one.")
    with _blamed(each):
        value = each.term.relaxed(seen_by(each.term, orbits, is_relaxed=True))
    if is_tensor := isinstance(value, torch.Tensor):
        _check_shape(each, "its value", tuple(value.shape), orbits.designs)
    # A constant 0 is how a penalty says that nothing is amiss.
    if not is_tensor or (not value.requires_grad and _needs_gradient(orbits) and value.any()):
        raise InputError(
            f"terms.{each.name}: has no gradient. Compute it from `orbits` with torch, without NumPy, "
            ".detach() or .item(), and free an element that it depends on with [low,high]."
        )
    if each.is_reported:
        orbits.log(each.name, value)
    return value


def value_of(each: WeightedTerm, form: str, orbits: Orbits) -> Floats:
    """The result of a term's method `exact` or `estimate`."""
    with _blamed(each):
        value = getattr(each.term, form)(seen_by(each.term, orbits))
    return _checked(each, "its value", value, orbits.designs)


def metrics_of(each: WeightedTerm, orbits: Orbits) -> dict[str, Any]:
    """One design's metrics in one window. A term that combines windows itself may give an array for each."""
    with _blamed(each):
        found = dict(each.term.measure(seen_by(each.term, orbits)))
    for name in found:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(
                f"terms.{each.name}: the metric {name!r:.80} needs another name: up to 40 letters, digits "
                "and _, a letter first."
            )
    axes = 1 if type(each.term).combine is not Term.combine else None
    return {name: _checked(each, f"its metric {name}", value, 1, axes)[0] for name, value in found.items()}


def metrics_over_life(each: WeightedTerm, orbits: Orbits, measured: Container[str]) -> dict[str, float]:
    """Those that replace the `measured` ones, or are declared. The one window of `orbits` is the life."""
    with _blamed(each):
        found = dict(each.term.over_life(seen_by(each.term, orbits)))
    for name in found:
        if name not in measured and all(name != metric.name for metric in each.term.metrics):
            raise InputError(f"terms.{each.name}: over_life gave {name!s:.80}, which measure does not give.")
    return {name: float(_checked(each, f"its metric {name}", value, 1)[0]) for name, value in found.items()}


def _checked(each: WeightedTerm, what: str, value: Any, designs: int, axes: int | None = None) -> Floats:
    """A term's result as an array. It is refused if its first `axes` are not [designs], or if not finite."""
    try:
        array = plain(value)
    except (TypeError, ValueError):
        raise InputError(
            f"terms.{each.name}: {what} must be a tensor of numbers (got {value!r:.80})."
        ) from None
    _check_shape(each, what, array.shape[:axes], designs)
    if each.is_named and not np.isfinite(array).all():  # an implied term overflows only by its weights
        raise InputError(
            f"terms.{each.name}: {what} is not finite (NaN or infinite) for a design within the bounds. "
            "Guard its divisions, roots and logarithms."
        )
    return array


@contextmanager
def _blamed(each: WeightedTerm) -> Iterator[None]:
    """Name a term in whatever it raises."""
    try:
        yield
    except Exception as error:
        error.add_note(f"This was raised by terms.{each.name}.")
        raise


def _needs_gradient(orbits: Orbits) -> bool:
    return any(element.requires_grad for element in orbits.elements)


def _check_shape(each: WeightedTerm, what: str, shape: tuple[int, ...], designs: int) -> None:
    if shape != (designs,):
        raise InputError(
            f"terms.{each.name}: {what} has the shape {list(shape)}, but must have one number for each "
            f"design, [{designs}]. Reduce over every axis but the first, as .mean(-1) does for an element."
        )


class BuiltInTerm(Term):
    """One of Orbitune's own terms, which also says when the settings imply it and what it needs."""

    weight_key: str | None = None

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        """Return whether the settings call for this term without naming it."""
        return False

    def check(self, problem: Problem, is_optimized: bool) -> None:
        """Raise an `InputError` if the term cannot measure this problem, or cannot be optimized in it."""
