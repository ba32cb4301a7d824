"""The loss: a weighted sum of named terms, in each of its three forms."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.problem.problem import Problem
from orbitune.term import Term, WeightedTerm
from orbitune.terms.coverage import Coverage
from orbitune.terms.delta_v import DeltaV
from orbitune.terms.dilution import Dilution
from orbitune.terms.eclipse import Eclipse
from orbitune.terms.latency import Latency
from orbitune.terms.least_elevation import LeastElevation
from orbitune.terms.one_lost import OneLost
from orbitune.terms.separation import Separation
from orbitune.terms.true_orbits import GridOrbits

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.relaxed.orbits import RelaxedOrbits


# By their names in `extra_metrics`, with their costs.
_FURTHER: dict[str, tuple[Callable[[Problem], Term], float]] = {
    "least_elevation": (LeastElevation, 3.0),
    "pdop": (Dilution, 1.0),
    "latency": (Latency, 4.0),
    "one_lost": (OneLost, 4.0),
    "eclipse": (lambda problem: Eclipse(), 1.0),
}


class Loss:
    """The terms that a problem's settings turn on: the objectives, metrics, penalties and the user's.

    `has_design` is False for a fixed fleet alone, which has only the first two kinds.
    """

    def __init__(self, problem: Problem, has_design: bool = True) -> None:
        limits = problem.settings.penalties
        self.terms = [
            WeightedTerm(f"objective:{each.name}", float(each.weights.counts), Coverage(problem, n))
            for n, each in enumerate(problem.objectives)
        ]
        for name, weight in problem.settings.further_metrics.items():
            kind, cost = _FURTHER[name]
            self.terms.append(WeightedTerm(f"metric:{name}", weight, kind(problem), cost=cost))
        if not has_design:
            return
        is_traded = any(name.endswith(DeltaV.metrics[0].name) for name in problem.settings.trade.between)
        if (limits.delta_v_weight or is_traded) and limits.dropoff_altitude_km is not None:
            delta_v = DeltaV(limits.dropoff_altitude_km, limits.dropoff_inclination_deg)
            self.terms.append(WeightedTerm("penalty:delta_v", limits.delta_v_weight, delta_v))
        if limits.min_distance_km:
            self.terms.append(
                WeightedTerm("penalty:separation", 1.0, Separation(problem, limits.min_distance_km))
            )
        self.terms += problem.user_terms

    @property
    def weighted(self) -> list[WeightedTerm]:
        """The terms that count in the sum."""
        return [each for each in self.terms if each.weight and each.has_value]

    @property
    def cost(self) -> float:
        """Of ranking a design by the loss, in multiples of doing so by coverage and revisit alone."""
        return 1 + sum(each.cost for each in self.weighted)

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        """The loss, from the terms' values in any one form."""
        return sum(each.weight * values[each.name] for each in self.weighted)

    def size(self, values: Mapping[str, AnyArray]) -> float:
        """How large the first design's loss is. A term counts only if no constant could be added to it."""
        parts = (each.weight * values[each.name] for each in self.weighted if each.term.has_natural_zero)
        return abs(float(np.ravel(sum(parts))[0]))

    def relaxed(self, orbits: "RelaxedOrbits", users_only: bool = False) -> dict[str, "Tensor"]:
        """Each term's differentiable value, [designs]."""
        return {
            each.name: _relaxed(each, orbits) for each in self.weighted if each.is_users or not users_only
        }

    def estimates(self, orbits: GridOrbits) -> dict[str, Floats]:
        """Each term's cheap value, [designs]."""
        return {each.name: value_of(each, "estimate", orbits) for each in self.weighted}


def value_of(each: WeightedTerm, form: str, orbits: GridOrbits) -> Floats:
    """The result of a term's method `exact` or `estimate`."""
    with blamed(each):
        value = getattr(each.term, form)(as_seen_by(each, orbits, orbits.problem))
    return checked(each, "its value", value, orbits.designs)


def as_seen_by(each: WeightedTerm, orbits: Any, problem: Problem) -> Any:
    """The orbits for a term. A user's gets each angle within half a turn of the middle of its bounds.

    A coordinate may run through any number of turns and an element set's angle begins at 0, so a plain
    function of an angle would otherwise differ between its forms.
    """
    if not each.is_users:
        return orbits
    spans, angles = problem.settings.constellation.spans(), {}
    for name in ("raan", "arg_perigee", "mean_anomaly"):
        span, angle = spans.get(f"{name}_deg", "start"), getattr(orbits.elements, f"{name}_rad")
        middle = math.pi if span == "start" else math.radians(np.mean(span))
        angles[f"{name}_rad"] = angle - math.tau * ((angle.detach() - middle + 1e-9) / math.tau).round()
    seen = copy.copy(orbits)  # it shares the positions that have been computed
    seen.elements = orbits.elements._replace(**angles)
    return seen


def checked(each: WeightedTerm, what: str, value: Any, designs: int) -> Floats:
    """A term's result as an array [designs]. A user's is refused if it has another shape or is not finite."""
    if not each.is_users:
        return np.asarray(value, float)
    try:
        array = np.asarray(value.detach().cpu().numpy() if hasattr(value, "detach") else value, float)
    except (TypeError, ValueError):
        raise InputError(
            f"terms.{each.name}: {what} must be a tensor of numbers (got {value!r:.80})."
        ) from None
    _check_shape(each, what, array.shape, designs)
    if not np.isfinite(array).all():
        raise InputError(
            f"terms.{each.name}: {what} is not finite (NaN or infinite) for a design within the bounds. "
            "Guard its divisions, roots and logarithms."
        )
    return array


@contextmanager
def blamed(each: WeightedTerm) -> Iterator[None]:
    """Name a user's term in whatever it raises."""
    try:
        yield
    except Exception as error:
        if each.is_users:
            error.add_note(f"This was raised by terms.{each.name}.")
        raise


def _relaxed(each: WeightedTerm, orbits: "RelaxedOrbits") -> "Tensor":
    if not each.is_users:
        return each.term.relaxed(orbits)
    import torch

    if type(each.term).relaxed is Term.relaxed:
        raise InputError(f"terms.{each.name}: has no gradient, as it defines no `relaxed`. Add one.")
    with blamed(each):
        value = each.term.relaxed(as_seen_by(each, orbits, orbits.batch.grid.problem))
    is_tensor = isinstance(value, torch.Tensor)
    if is_tensor:
        _check_shape(each, "its value", tuple(value.shape), orbits.designs)
    # A constant 0 is how a penalty says that nothing is amiss.
    if not is_tensor or (orbits.needs_gradient and not value.requires_grad and value.any()):
        raise InputError(
            f"terms.{each.name}: has no gradient. Compute it from `orbits` with torch, without NumPy, "
            ".detach() or .item(), and free an element that it depends on with [low,high]."
        )
    return value


def _check_shape(each: WeightedTerm, what: str, shape: tuple[int, ...], designs: int) -> None:
    if shape != (designs,):
        raise InputError(
            f"terms.{each.name}: {what} has the shape {list(shape)}, but must have one number for each "
            f"design, [{designs}]. Reduce over every axis but the first, as .mean(-1) does for an element."
        )
