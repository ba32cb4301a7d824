"""Steering a descent along its limits.

A relaxed metric is biased by the temperatures, and noisy from day to day. So the best design so far goes
along as an anchor that does not move, and each other design is judged by how it differs from that one, in a
running mean. The pull of a limit then grows exponentially with that excess.

Gauges: how the descent and the ranking of candidates feel a limit on a metric.

A metric is known only for exported element sets, and has no gradient. So a limit follows a proxy, which is a
term whose value moves with the metric, through a line that is fitted on a few designs. Near the limit that
line is too rough, so it is shifted to pass through an anchor: a design whose true excess is known.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from orbitune import progress
from orbitune.arrays import AnyArray, Floats
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import Validation
from orbitune.loss.total import Loss
from orbitune.metrics.coverage import Coverage
from orbitune.metrics.response_time import MeanWait
from orbitune.optimization.schedule import Schedule, Stage
from orbitune.orbits.elements import Elements
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import Limit
from orbitune.problem.view import Orbits, seen_by
from orbitune.term import Term, WeightedTerm

if TYPE_CHECKING:
    from torch import Tensor

_DESIGNS, _TARGETS, _SPREAD = 8, 64, 1.5  # of the fit; the last is in coordinates, about the start
_LEAST_CORRELATION = 0.4
RANKING_PENALTY, GRADIENT_PENALTY = (
    1000.0,
    20.0,
)  # scales of the other terms for each unit of excess: ranked, and descended
_SOFTNESS = 0.01  # of the hinge, in units of excess
_FAR = 3.0  # beyond this excess the descent feels its logarithm, as a re-entry can be off a millionfold
_MEASURING_COST, _MEASURED_WINDOWS = 8.0, 2
_BY_WAIT = ("mean_response_min", "time_average_gap_min", "mean_revisit_min")


class _Line(NamedTuple):
    proxy: Term | None
    slope: float = 0.0
    offset: float = 0.0


_LINES: WeakKeyDictionary[Any, dict[str, _Line]] = WeakKeyDictionary()  # by the design space


class ConstraintSurrogate(Term):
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
        return GRADIENT_PENALTY * _SOFTNESS * beyond.logaddexp(0 * beyond)

    def exact(self, orbits: Orbits) -> AnyArray:
        return RANKING_PENALTY * (self.rough_excess(orbits) + self.shift).clip(min=0)


class ConstrainedLoss(Loss):
    """The problem's loss with its limits in it, as a descent or a ranking takes it.

    `gauges` has a new one, by its name in the loss, for each limit that its own term does not keep.
    """

    def __init__(self, problem: DesignProblem) -> None:
        limits = (each for each in problem.limits if not each.is_kept_by_its_term)
        self.gauges = {f"require:{each.key}": ConstraintSurrogate(problem, each) for each in limits}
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


_STATE = "steering"  # its key in the schedule's memory
_MEMORY = 0.8  # of the running mean, at each step
_PULL, _MOST_PULL = 2.0, 30.0  # sizes of the loss for each unit of excess: at the limit, and far beyond it
_WIDTH_A_RATE, _NARROWEST = 0.3, 0.004  # the excess that multiplies the pull by e, by the learning rate


def with_constraints(schedule: Schedule, validation: Validation) -> Schedule:
    """The schedule, made to keep the problem's limits if it has any that a gradient can feel."""
    gauges = list(ConstrainedLoss(validation.problem).gauges.values())
    return _Steered(schedule, validation, gauges) if any(each.proxy for each in gauges) else schedule


class _Steered(Schedule):
    """Another schedule, with an anchor as the last of each stage's designs."""

    def __init__(self, inner: Schedule, validation: Validation, gauges: list[ConstraintSurrogate]) -> None:
        self._inner, self._validation = inner, validation
        self.sets_learning_rate, self.steps, self.width = (
            inner.sets_learning_rate,
            inner.steps,
            inner.width + 1,
        )
        self.terms = self._loss = _Pulled(validation, gauges, self)

    @property
    def memory(self) -> dict[str, Any]:
        return self._inner.memory

    @memory.setter
    def memory(self, memory: dict[str, Any]) -> None:
        self._inner.memory = memory
        # An earlier release's checkpoint may lack a limit that is now implied. It pulls from the next stage.
        if (state := memory.get(_STATE)) and (missing := len(self._validation.limits) - len(state["anchor"])):
            state.update(anchor=[*state["anchor"], *[-1.0] * missing], leads=None)

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        stage, designs = self._inner.stage_after(stage, self._own(designs))
        anchor = self._inner.best_so_far(designs)
        self.memory[_STATE] = {
            "anchor": [float(each) for each in self._validation.excesses(anchor)],
            "size": self._validation.evaluate(anchor).size,
            "width": max(_WIDTH_A_RATE * stage.learning_rate[1], _NARROWEST),
            "leads": None,
        }
        return stage, np.array([*designs, anchor])

    def after_step(self, logged: Mapping[str, "Tensor"]) -> None:
        soft = np.array([logged[key].cpu().numpy() for key in self._loss.logged_keys])
        leads, state = soft - soft[:, -1:], self.memory[_STATE]
        before = leads if state["leads"] is None else np.array(state["leads"])
        state["leads"] = (_MEMORY * before + (1 - _MEMORY) * leads).tolist()

    def choose(self, designs: Floats) -> Floats:
        return self._inner.choose(self._own(designs))

    def best_so_far(self, designs: Floats) -> Floats:
        return self._inner.best_so_far(self._own(designs))

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        return self._inner.metrics(design, step)

    def _own(self, designs: Floats) -> Floats:
        return designs[:-1] if _STATE in self.memory else designs


class _Pulled(Loss):
    """The loss, with a gradient from each limit but no value, so that the history shows the aims alone."""

    def __init__(self, validation: Validation, gauges: list[ConstraintSurrogate], schedule: Schedule) -> None:
        super().__init__(validation.problem.terms)
        self._gauges, self._schedule = {n: each for n, each in enumerate(gauges) if each.proxy}, schedule
        self._names = [f"excess_{each.limit.key}" for each in self._gauges.values()]
        self.logged_keys = [f"soft_{name}" for name in self._names]
        self._scale = sum(abs(t.weight) * t.term.scale for t in self.weighted if not t.term.is_limit) or 1.0

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        # The aims come first, as their pass of the back end leaves the values that the gauges need.
        values, state, pull = super().relaxed(orbits), self._schedule.memory[_STATE], 0
        for row, (n, gauge) in enumerate(self._gauges.items()):
            soft = gauge.soft_excess(orbits)
            orbits.log(self._names[row], soft)
            leads = soft.new_tensor(state["leads"][row]) if state["leads"] else (soft - soft[-1]).detach()
            strength = (_PULL * ((state["anchor"][n] + leads) / state["width"]).exp()).clamp(max=_MOST_PULL)
            pull = pull + strength * (soft - soft.detach())
        return values | {_STATE: max(state["size"], self._scale / 4) * pull}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        import torch

        total = super().total(values) + values[_STATE]
        return torch.cat([total[:-1], total[-1:].detach()])
