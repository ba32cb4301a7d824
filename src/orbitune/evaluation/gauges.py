"""Gauges: how the descent and the ranking of candidates feel a limit on a metric.

A metric is known only for exported element sets, and has no gradient. So a limit follows a proxy, which is a
term whose value moves with the metric, through a line that is fitted on a few designs. Near the limit that
line is too rough, so it is shifted to pass through an anchor: a design whose true excess is known.
"""

from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from orbitune import progress
from orbitune.arrays import AnyArray, Floats
from orbitune.evaluation.evaluation import Evaluation
from orbitune.orbits.elements import Elements
from orbitune.problem.limits import Limit
from orbitune.problem.problem import DesignProblem
from orbitune.problem.view import Orbits, seen_by
from orbitune.term import Term, WeightedTerm
from orbitune.terms.coverage import Coverage
from orbitune.terms.loss import Loss
from orbitune.terms.wait import MeanWait

_DESIGNS, _TARGETS, _SPREAD = 8, 64, 1.5  # of the fit; the last is in coordinates, about the start
_LEAST_CORRELATION = 0.4
BROKEN, _STIFFNESS = 1000.0, 20.0  # scales of the other terms for each unit of excess: ranked, and descended
_SOFTNESS = 0.01  # of the hinge, in units of excess
_FAR = 3.0  # beyond this excess the descent feels its logarithm, as a re-entry can be off a millionfold
_MEASURING_COST, _MEASURED_WINDOWS = 8.0, 2
_BY_WAIT = ("mean_response_min", "time_average_gap_min", "mean_revisit_min")


class _Line(NamedTuple):
    proxy: Term | None
    slope: float = 0.0
    offset: float = 0.0


_LINES: WeakKeyDictionary[Any, dict[str, _Line]] = WeakKeyDictionary()  # by the design space


class Gauge(Term):
    """A penalty on the excess over one limit. With no proxy it has no gradient, and measures each design."""

    is_limit = uses_numpy = True

    def __init__(self, problem: DesignProblem, limit: Limit) -> None:
        self.limit, self.shift = limit, 0.0
        self._problem = _measuring(problem, limit)
        if limit.key not in (lines := _LINES.setdefault(problem.space, {})):
            lines[limit.key] = _fitted(self._problem, limit)
        self.proxy, self._slope, self._offset = lines[limit.key]
        self.cost = self.proxy.cost if self.proxy else _MEASURING_COST

    def soft_excess(self, orbits: Orbits) -> AnyArray:
        """[designs], differentiable. It needs a proxy."""
        assert self.proxy
        excess = self._slope * self.proxy.relaxed(seen_by(self.proxy, orbits, is_relaxed=True)) + self._offset
        return excess.where(excess < _FAR, _FAR * (1 + (excess.clamp(min=_FAR) / _FAR).log()))

    def rough_excess(self, orbits: Orbits) -> Floats:
        if self.proxy:
            return self._slope * np.asarray(self.proxy.estimate(seen_by(self.proxy, orbits))) + self._offset
        starts_min = tuple(orbits.minutes[:_MEASURED_WINDOWS, 0])
        flight: Any = "on_station" if self._problem.lifetime_min else "configured"
        problem = replace(self._problem, starts_min=starts_min, flight=flight)
        designs = (problem.element_sets(Elements(*each)) for each in zip(*orbits.elements, strict=True))
        with progress.shown(False):
            return np.array([Evaluation.of(problem, design).excess(self.limit) for design in designs])

    def relaxed(self, orbits: Orbits) -> AnyArray:
        """The hinge bends inside the limit, as a descent settles a little beyond where it does."""
        if not self.proxy:
            return 0 * orbits.elements.raan_rad[:, 0]
        beyond = (self.soft_excess(orbits) + self.shift) / _SOFTNESS
        return _STIFFNESS * _SOFTNESS * beyond.logaddexp(0 * beyond)

    def exact(self, orbits: Orbits) -> AnyArray:
        return BROKEN * (self.rough_excess(orbits) + self.shift).clip(min=0)


class GaugedLoss(Loss):
    """The problem's loss with its limits in it, as a descent or a ranking takes it.

    `gauges` has a new one, by its name in the loss, for each limit that its own term does not keep.
    """

    def __init__(self, problem: DesignProblem) -> None:
        limits = (each for each in problem.limits if not each.is_kept_by_its_term)
        self.gauges = {f"require:{each.key}": Gauge(problem, each) for each in limits}
        super().__init__((*problem.terms, *(WeightedTerm(name, 1.0, g) for name, g in self.gauges.items())))


def _measuring(problem: DesignProblem, limit: Limit) -> DesignProblem:
    return replace(problem, terms=limit.owners).thinned(_TARGETS)


def _proxy(problem: DesignProblem, limit: Limit) -> Term | None:
    name, objective = limit.metric.name, problem.objectives[limit.objective].name
    if limit.owners:
        with progress.shown(False):
            found = Evaluation.of(problem.windows()[:1], problem.satellites(problem.initial))
        found.limited(limit)  # refuses a name that no term measures
        owner = next(t for t in found.terms.terms if name == t.name or name in found.metrics_of(t))
        return owner.term.proxy_for(name)
    proxy = MeanWait() if name in _BY_WAIT else Coverage.of_metric(problem.settings, name, objective)
    proxy.objective, proxy.stands_for = objective, name
    return proxy


def _fitted(problem: DesignProblem, limit: Limit) -> _Line:
    """The excess against the proxy's exact value. A proxy that does not move with the metric is dropped."""
    if (proxy := _proxy(problem, limit)) is None:
        return _Line(None)
    window = replace(problem, terms=(*problem.terms, WeightedTerm("require:proxy", 1.0, proxy))).windows()[0]
    designs = problem.initial + np.random.default_rng(0).normal(0, _SPREAD, (_DESIGNS, len(problem.initial)))
    with progress.shown(False):
        found = [Evaluation.of(window, problem.satellites(design)) for design in designs]
    values = np.array([each.values["require:proxy"] for each in found])
    alone = (replace(each, terms=Loss(limit.owners)) for each in found)
    excesses = np.array([each.excess(limit) for each in alone])
    is_varied = np.ptp(values) > 1e-9 * np.abs(values).max() and np.ptp(excesses) > 1e-9
    if is_varied and abs(np.corrcoef(values, excesses)[0, 1]) >= _LEAST_CORRELATION:
        slope = float(np.polyfit(values, excesses, 1)[0])
    elif is_varied and proxy.stands_for != limit.metric.name and any(t.is_named for t in limit.owners):
        return _Line(None)
    else:  # these designs say nothing, so the proxy is taken to be in the metric's unit
        slope = 1 / limit.scale
    return _Line(proxy, slope, float(np.mean(excesses - slope * values)))
