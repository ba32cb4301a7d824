"""The descent of a trade, and its choice of designs on the validation days.

Pareto fronts in the plane. Points are [n, 2], and lower is better in both columns.

The two metrics of a trade, found by their names among those that the problem's terms report.

What a trade's designs descend: each has its own weights for the proxies of the two axes.

Where designs lie in the plane of a trade: roughly on training days, or exactly on validation days.

Where the designs of a round start, and the weights with which each descends.

What the scan of symmetric patterns looks for in a trade: their front.

The schedule of a trade: rounds of designs that descend side by side, each with its own weights.

The ends of a front: the designs that `optimize` finds for each metric alone, and for the whole loss.
"""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import AnyArray, Floats, Ints
from orbitune.budgets.environment import LOW_ORBIT_KM, is_parked
from orbitune.errors import InputError, Interrupted
from orbitune.evaluation.comparison import nearest_to_limits
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import Validation
from orbitune.io.output import write_text
from orbitune.loss.total import relaxed_value
from orbitune.metrics.coverage import Coverage
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.constraints import (
    RANKING_PENALTY,
    ConstrainedLoss,
    ReferenceDesign,
    separate_satellites,
    separated_name,
    with_constraints,
)
from orbitune.optimization.outcome import Outcome, RunContext
from orbitune.optimization.patterns import Patterns, Repeats
from orbitune.optimization.recipes import footprints, make_stage, planned_stages, varied
from orbitune.optimization.scan import Fitness, Scan
from orbitune.optimization.schedule import Schedule, Stage
from orbitune.optimization.search import Moves, Search
from orbitune.optimization.surrogate import COARSE, FINE, Fidelity, Surrogate
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.view import Orbits
from orbitune.records import Record, Verified
from orbitune.runs.devices import gpus_for
from orbitune.settings.base import names_like
from orbitune.settings.objectives import LossWeights
from orbitune.settings.running import RecipeStage
from orbitune.studies.folder import read_record
from orbitune.term import SERVICE_METRICS, Metric, WeightedTerm

if TYPE_CHECKING:
    from torch import Tensor

_MARGIN = 0.1  # of the front's extent: how far the reference point of hypervolume lies beyond its ends
_SAME_END = 5e-3, 5e-4  # of a metric's best value, or of its extent: so near a point may stand for that end
_LEAST_AREA = 2e-5  # of the front's bounding box: a point that adds less is taken for its neighbour's twin


def non_dominated(points: Floats) -> Ints:
    """The indices of the front, by rising first column. Of equal points, the first is kept."""
    order = np.lexsort((points[:, 1], points[:, 0]))
    second = points[order, 1]
    return order[second < np.append(np.inf, np.minimum.accumulate(second)[:-1])]


def thinned_front(points: Floats, count: int) -> Ints:
    """At most `count` points of the front. Those that add the least hypervolume are dropped, one by one."""
    kept = non_dominated(points)
    best, spans = points[kept].min(0), extent(points[kept])
    unit, near = (points - best) / spans, np.maximum(_SAME_END[0] * np.abs(best), _SAME_END[1] * spans)
    while len(kept) > 1:
        first, second = unit[kept].T
        areas = np.diff(first, append=1 + _MARGIN) * -np.diff(second, prepend=1 + _MARGIN)
        # However little area an end adds, it shows the best that its metric can be.
        is_needed = np.diag(points[kept[[1, -2]]]) - best > near
        areas[[0, -1]] += is_needed
        if len(kept) <= count and areas.min() > _LEAST_AREA:
            break
        kept = np.delete(kept, areas.argmin())
    return kept


def distinct(points: Floats, noise: Floats, order: Ints) -> Ints:
    """The front without the points that only noise sets apart, by rising first column.

    Args:
        noise: [n, n, 2], by how much two points may differ by chance.
        order: the points, from the first that should go to the last.
    """
    # Whether the row's point is as good as the column's.
    covers = np.asarray((points[:, None] - points[None] <= noise).all(-1))
    kept = non_dominated(points).tolist()
    front = list(kept)
    for n in order:
        others = [each for each in kept if each != n]
        if n in kept and covers[others][:, front].any(0).all():
            kept = others
    return np.array(kept)


def best_layers(points: Floats, count: int) -> Ints:
    """At most `count` points: the front, then the front of the rest, and so on."""
    kept, rest = np.zeros(0, int), np.arange(len(points))
    while len(kept) < count and len(rest):
        kept = np.append(kept, rest[thinned_front(points[rest], count - len(kept))])
        rest = np.delete(rest, non_dominated(points[rest]))
    return kept


def extent(points: Floats) -> Floats:
    """Each column's range, or 1 where it has none."""
    span = np.ptp(points, axis=0)
    return np.where(span > 1e-12, span, 1.0)


def holes(front: Floats, count: int) -> list[tuple[int, float]]:
    """Places for new points, each of which splits the hole that is then the widest.

    A place is the index of the point before the hole, and the fraction of the way to the next.
    """
    widths = np.hypot(*(np.diff(front, axis=0) / extent(front)).T)
    parts = np.ones(len(widths), int)
    for _ in range(count if len(widths) else 0):
        parts[(widths / parts).argmax()] += 1
    return [(n, step / each) for n, each in enumerate(parts.tolist()) for step in range(1, each)]


COVERAGE, REVISIT, WORST = "coverage_pct", "mean_max_revisit_min", "max_revisit_min"
_EXTRA = "extra_objectives."


@dataclass(frozen=True, eq=False)
class Axis:
    """One metric of a trade. Its cost is the metric, negated if higher is better.

    The descent follows the axis's proxy, which is the relaxed value of its term. For an objective that is
    the coverage, the worst gap, or else the mean longest gap.
    """

    shown: Metric  # under the name that the trade knows it by
    key: str  # its name among the verified metrics of its objective
    owner: WeightedTerm | None  # None for coverage and gaps
    objective: int | None  # the index of their objective
    is_proxy: bool  # whether the proxy ranks designs as the metric does
    loss_weight: float  # what a unit of the proxy counts for in the loss of `optimize`

    @property
    def sign(self) -> float:
        return -1.0 if self.shown.sense == "higher" else 1.0

    @property
    def proxy_sign(self) -> float:
        """A negative weight says that more of a user's term is better."""
        return -1.0 if self.owner and self.owner.weight < 0 else 1.0

    def value(self, found: Evaluation) -> float:
        if self.objective is None:
            return found.further_metrics()[self.key]
        if self.key in (COVERAGE, REVISIT, WORST):  # these can be combined over days with different targets
            return found.service(self.objective)[self.key]
        return float(getattr(found.gaps(self.objective).metrics(), self.key))

    def value_in(self, by_objective: Sequence[Verified]) -> float:
        return float(getattr(by_objective[self.objective or 0], self.key))


Axes = tuple[Axis, Axis]


def axes_of(problem: DesignProblem) -> Axes:
    """The axes that `trade.between` names. The start is measured, as a term need not declare its metrics."""
    known = _all_axes(problem)
    first, second = (_named(name, known) for name in problem.settings.trade.between)
    if (first.key, first.objective) == (second.key, second.objective):
        raise InputError(f"trade.between: must name two different metrics, but both are {first.shown.name}.")
    for axis in (first, second):
        if axis.shown.sense == "neither":
            raise InputError(f"trade.between: {axis.shown.name} has no better or worse, so cannot be traded.")
        if axis.key == "reentry_years" and any(
            is_parked(p.space.extremes()).any() for p in problem.space.parts
        ):
            raise InputError(
                f"trade.between: reentry_years has no value above {LOW_ORBIT_KM:,g} km, where an orbit never "
                "decays. Keep the perigees below that."
            )
    return first, second


def must_keep_apart(axes: Axes) -> bool:
    """The least distance is a limit, unless it is traded."""
    return not any(axis.owner and axis.owner.term.is_limit for axis in axes)


def traded_names(axes: Axes) -> set[str]:
    """The names of the terms behind the two metrics."""
    return {axis.owner.name for axis in axes if axis.owner}


def costs(axes: Axes, found: Evaluation) -> Floats:
    return np.array([axis.sign * axis.value(found) for axis in axes])


def as_searched(problem: DesignProblem, axes: Axes) -> DesignProblem:
    """The problem with what a search for the two metrics needs.

    Of the costly aims it has only those that are traded, with a weight, as budgets count only those.
    """
    traded, terms = traded_names(axes), []
    limited = {owner.name for each in problem.limits for owner in each.owners}
    for each in problem.terms:
        if each.name in traded and not each.term.is_penalty:
            terms.append(replace(each, weight=each.weight or 1.0))
        elif each.term.is_penalty or not each.term.cost or each.name in limited:
            terms.append(each)
    return replace(with_worst_cases(problem, axes), terms=tuple(terms))


def with_worst_cases(problem: DesignProblem, axes: Axes) -> DesignProblem:
    """An objective whose worst gap is traded is a worst case, so that no draw of targets or days hides it."""
    objectives = list(problem.objectives)
    for axis in axes:
        if axis.objective is not None and axis.key == WORST:
            objectives[axis.objective] = replace(objectives[axis.objective], is_limited=True)
    return replace(problem, objectives=tuple(objectives))


def _all_axes(problem: DesignProblem) -> dict[str, Axis]:
    found = Evaluation.of(problem.thinned(16).windows()[:1], problem.satellites(problem.initial))
    found.further_metrics()  # refuses a name that is taken
    defined, axes = {metric.name: metric for metric in found.definitions()}, list[Axis]()
    for n, objective in enumerate(problem.objectives):
        axes += _objective_axes(n, objective)
    for each in found.terms.terms:
        if each.is_reported:
            own = Metric(each.name, sense="higher" if each.weight < 0 else "lower")
            axes.append(Axis(own, each.name, each, None, True, abs(each.weight)))
        for name in found.metrics_of(each):
            axes.append(Axis(defined[name], name, each, None, name == each.term.stands_for, abs(each.weight)))
    return {axis.shown.name: axis for axis in axes}


def _objective_axes(n: int, objective: Objective) -> Iterator[Axis]:
    weights, extra = objective.weights, objective.name
    for each in SERVICE_METRICS:
        shown = replace(each, name=f"{extra}.{each.name}", label=f"{each.label} ({extra})") if n else each
        weight = weights.coverage_weight / 100 if each.name == COVERAGE else weights.revisit_weight
        yield Axis(shown, each.name, None, n, each.name in (COVERAGE, REVISIT), weight)


def _named(name: str, known: dict[str, Axis]) -> Axis:
    """`name` may be any path to the metric in `result.json`."""
    steps = name.removeprefix(_EXTRA).split(".")
    path = [step for step in steps[:-1] if step not in ("main", "lifetime", "metrics", "verified")]
    for spelling in (name.removeprefix(_EXTRA), ".".join([*path, steps[-1]])):
        if spelling in known:
            return replace(known[spelling], shown=_renamed(known[spelling].shown, name))
    needs = {
        "mean_delta_v_km_s": "penalties.dropoff_altitude_km, the orbit from which it is counted",
        "closest_approach_km": "penalties.min_distance_km, and at least two satellites",
    }
    if name in needs:
        raise InputError(f"trade.between: {name} needs {needs[name]}.")
    near = f" Did you mean {' or '.join(like)}?" if (like := names_like(name, known)) else ""
    raise InputError(
        f"trade.between: {name!r:.80} is not a metric of this problem.{near} It has {', '.join(known)}. "
        "Add others with extra_metrics, extra_objectives or terms."
    )


def _renamed(metric: Metric, name: str) -> Metric:
    return replace(metric, name=name, label=metric.label or metric.name)


_OBJECTIVES = "trade:objectives"


def penalties_of(problem: Problem, axes: Axes) -> list[WeightedTerm]:
    """The penalties that are not traded, as users' terms are by default. They count against both axes."""
    return [t for t in problem.terms if t.counts and t.term.is_penalty and t.name not in traded_names(axes)]


class Proxies(ConstrainedLoss):
    """The terms behind two axes, and the penalties. Its estimates include each axis's proxy."""

    def __init__(self, problem: DesignProblem, axes: Axes) -> None:
        super().__init__(problem)
        names = [*(each.name for each in penalties_of(problem, axes)), *self.limit_terms]
        self.axes, self.penalties = axes, [each for each in self.terms if each.name in names]
        owners = {axis.owner.name: replace(axis.owner, weight=1.0) for axis in axes if axis.owner}
        self.terms = [*owners.values(), *self.penalties]

    def estimates(self, orbits: Any) -> dict[str, Floats]:
        """`first` and `second`, where lower is better, and the weighted sum of the penalties."""
        values, nothing = super().estimates(orbits), np.zeros(orbits.designs)

        def proxy(axis: Axis) -> Floats:
            if axis.owner:
                return axis.proxy_sign * values.get(axis.owner.name, nothing)
            name = axis.key if axis.key in (COVERAGE, WORST) else REVISIT
            return axis.sign * getattr(orbits.sampled()[axis.objective or 0], name)

        first, second = map(proxy, self.axes)
        return {"first": first, "second": second, "penalty": nothing + self.penalty(values)}

    def penalty(self, values: Mapping[str, AnyArray]) -> AnyArray:
        return sum(each.weight * values[each.name] for each in self.penalties)


class WeightedSums(Proxies):
    """The relaxed loss of designs side by side. `schedule.weights` is [designs, 2], one for each proxy."""

    def __init__(self, problem: DesignProblem, axes: Axes, schedule: Any) -> None:
        super().__init__(problem, axes)
        self.problem, self.schedule = problem, schedule
        self.terms = [each for each in self.terms if each.has_gradient]
        self.penalties = [each for each in self.penalties if each in self.terms]

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        # This zero has a gradient, so a step can be taken even if neither metric has one.
        total: Any = 0 * sum(each.sum(-1) for each in orbits.elements)
        for coverage in self._objectives():
            total = total + relaxed_value(WeightedTerm(_OBJECTIVES, 1.0, coverage), orbits)
        return super().relaxed(orbits) | {_OBJECTIVES: total}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        total = values[_OBJECTIVES] + self.penalty(values)
        for axis, weights in zip(self.axes, self.schedule.weights.T, strict=True):
            if axis.owner and axis.owner.name in values:
                total = total + total.new_tensor(axis.proxy_sign * weights) * values[axis.owner.name]
        return total

    def _objectives(self) -> list[Coverage]:
        """The weighted proxies of coverage and gaps. An objective's coverage and gap share one term."""
        terms: dict[tuple[int, bool], Coverage] = {}
        for axis, weights in zip(self.axes, self.schedule.weights.T, strict=True):
            if axis.objective is None:
                continue
            others = [a.key for a in self.axes if a.objective == axis.objective and axis.key == COVERAGE]
            if (kind := (axis.objective, WORST in (axis.key, *others))) not in terms:
                term = terms[kind] = Coverage(self.problem.settings, self.problem.objectives[kind[0]].name)
                term.is_worst_case, term.coverage_weight, term.revisit_weight = kind[1], 0.0, 0.0
            terms[kind].coverage_weight += 100 * weights * (axis.key == COVERAGE)
            terms[kind].revisit_weight += weights * (axis.key != COVERAGE)
        return list(terms.values())


_RANKING_SHARE = 4  # the rounds see one in so many of the validation days that the last choice does


class Scores(NamedTuple):
    """Designs with their costs and proxies, each [designs, 2], and their penalties."""

    designs: Floats
    costs: Floats
    proxies: Floats
    penalties: Floats

    def take(self, index: Ints) -> "Scores":
        return Scores(*(each[index] for each in self))


class Scorer:
    """Scores designs on a trade's two axes."""

    def __init__(self, problem: DesignProblem, axes: Axes) -> None:
        self.problem, self.axes, self.terms = problem, axes, Proxies(problem, axes)
        self.anchor: ReferenceDesign | None = None  # by which the gauges of limits are set
        self.validation = validation = Validation(problem, extra_metrics=True)
        if any(a.objective is not None and a.key not in (COVERAGE, REVISIT, WORST) for a in axes):
            # The other metrics of gaps can be combined only over days that have the same targets.
            same = validation.windows[0].objectives
            validation.windows = [replace(each, objectives=same) for each in validation.windows]

    def surrogate(self, typical: Floats, draw: int, coarse: bool = False) -> Surrogate:
        return Surrogate(self.problem, typical, COARSE if coarse else FINE, draw, self.anchor, self.terms)

    def rough(self, designs: Floats, surrogate: Surrogate) -> Scores:
        """Scores with the proxies for costs."""
        values = surrogate.values(designs)
        proxies = np.column_stack([values["first"], values["second"]])
        return Scores(designs, proxies, proxies, values["penalty"])

    def ranked(self, designs: Floats, draw: int, typical: Floats) -> Scores:
        """Scores for ranking: `rough` if the proxies rank as the metrics do, else from validation days."""
        surrogate = self.surrogate(typical, draw)
        scores = self.rough(designs, surrogate)
        if all(axis.is_proxy for axis in self.axes):
            return scores
        days = self.validation.first_look
        return self.validated(scores, max(1, days // _RANKING_SHARE) if self.problem.lifetime_min else days)

    def validated(self, scores: Scores, days: int | None = None) -> Scores:
        found = [self.validation.evaluate(design, days) for design in scores.designs]
        return scores._replace(
            costs=np.array([costs(self.axes, each) for each in found]),
            penalties=np.array([self.terms.penalty(each.aims | self._broken(each)) for each in found], float),
        )

    def _broken(self, found: Evaluation) -> dict[str, float]:
        """The true value of each gauge."""
        return {
            name: RANKING_PENALTY * max(found.excess(each.limit), 0.0)
            for name, each in self.terms.limit_terms.items()
        }

    def loss_range(self, scores: Scores) -> float:
        """How much the loss of `optimize` differs along the front, which is the scale of the penalties."""
        spans = extent(scores.proxies[non_dominated(scores.costs)])
        return float(spans @ [axis.loss_weight for axis in self.axes]) or 1.0

    def points(self, scores: Scores) -> Floats:
        """The costs, each made worse by the penalties."""
        spans = extent(scores.costs[non_dominated(scores.costs)])
        return scores.costs + np.outer(scores.penalties / self.loss_range(scores), spans)


_END = 0.02  # the other axis's share of the weight at an end of the front, which breaks ties
_NARROW = 0.1  # of a metric's value
_NUDGE = 1e-3
_TRIES = 6  # of each random start or hop; the best by its rough loss descends
_HELD = 0.6  # the share of a round's designs in holes whose shape is held
_UNMOVED = 0.3  # the share of those that are no newcomers and make no hop


class Start(NamedTuple):
    design: Floats
    weights: Floats  # for the two proxies
    is_held: bool  # whether its size, eccentricity and inclination stay as they are


class Starts:
    """The starts of one round, from the front of the designs found so far.

    A weighted sum descends to where the front has the slope of its weights, and never into a hollow of the
    front. So many designs are also given a limit: they keep a shape between those of their neighbours.
    """

    def __init__(self, scorer: Scorer, pool: Scores, random: np.random.Generator, is_tied: bool) -> None:
        self.scorer, self.random, self.space = scorer, random, scorer.problem.space
        self.moves, self.repeats = Moves(self.space, random, is_tied), Repeats(scorer.problem)
        points = scorer.points(pool)
        front = non_dominated(points)
        self.designs = pool.designs[front]
        self.unit = points[front] / extent(points[front])
        # A front of one point has no extent, so the pool's must serve.
        spans = extent(pool.proxies[front] if len(front) > 1 else pool.proxies)
        self.scale = scorer.loss_range(pool) / spans
        # Where coverage or a gap hardly differs along the front, its noise would swamp the other end.
        is_noisy = [axis.objective is not None for axis in scorer.axes]
        self.tie_break = _END * spans / np.maximum(spans, _NARROW * np.abs(pool.proxies[front[0]]) * is_noisy)

    def exploring(self, count: int, newcomers: float, draw: int) -> list[Start]:
        """Hops and random designs, at the front's ends and in its widest holes."""
        last, ends = len(self.designs) - 1, min(count, 2 * max(1, count // 8))
        places = [Start(self.designs[n % 2 * last], self._end(n % 2), False) for n in range(ends)]
        places[2:] = [place._replace(design=self._freed(place.design)) for place in places[2:]]
        places += [self._in_hole(*hole) for hole in holes(self.unit, count - ends)]
        shares = self.random.random(count - len(places))  # there are no holes beside a single point
        places += [Start(self.designs[0], self._weights(share), False) for share in shares]
        tries = np.array([self._tries(place.design, newcomers) for place in places])
        flat = tries.reshape(-1, self.space.size)
        scores = self.scorer.rough(flat, self.scorer.surrogate(self.designs, draw, coarse=True))
        weights = np.repeat([place.weights for place in places], _TRIES, axis=0)
        best = ((scores.proxies * weights).sum(1) + scores.penalties).reshape(-1, _TRIES).argmin(1)
        return [place._replace(design=own[n]) for place, own, n in zip(places, tries, best, strict=True)]

    def refining(self, count: int) -> list[Start]:
        """The front's own designs, each pushed straight outwards. Any room that is left goes to the holes."""
        kept, starts = thinned_front(self.unit, count), []
        for place, n in enumerate(kept):
            if place in (0, len(kept) - 1):
                weights = self._end(place > 0) if len(kept) > 1 else self._weights(0.5)
                starts.append(Start(self.designs[n], weights, False))
                continue
            share = _normal(*self.unit[kept[[place - 1, place + 1]]])
            starts.append(Start(self.designs[n], self._weights(share), True))
        return starts + [self._in_hole(*hole) for hole in holes(self.unit, count - len(starts))]

    def _in_hole(self, n: int, fraction: float) -> Start:
        """One neighbour's nodes and phases, with a shape part of the way to the other's."""
        before, after = self.space.to_unit(self.designs[n : n + 2])
        parent = self.designs[n + (self.random.random() < fraction)]
        shape = self.space.from_unit(before + fraction * (after - before))
        design = np.where(self.space.is_shape, shape, parent)
        if self.random.random() < 0.5:
            design = self._like(parent, design[None])[0]
        # The weights turn with the front's slope, so that designs in one hole end in different places.
        chords = [1 - _END, *map(_normal, self.unit[:-1], self.unit[1:]), _END]
        share = np.interp(n + fraction, [0, *np.arange(len(self.unit) - 1) + 0.5, len(self.unit) - 1], chords)
        return Start(design, self._weights(float(share)), bool(self.random.random() < _HELD))

    def _tries(self, parent: Floats, newcomers: float) -> Floats:
        """Moves of one kind. Only a move that is meant to reshape the orbits leaves the parent's shape."""
        moves = self.moves
        if self.random.random() < newcomers:
            tries = np.array([moves.fresh() for _ in range(_TRIES)])
        elif self.random.random() < _UNMOVED:
            return np.tile(parent, (_TRIES, 1))
        else:
            kind = int(self.random.integers(len(moves.kinds())))
            tries = np.array([moves.nearby(parent, kind) for _ in range(_TRIES)])
            if np.abs(tries[0] - moves.off_the_bounds(parent))[self.space.is_shape].sum() > 1e-6:
                return self._like(parent, tries)
        return np.where(self.space.is_shape, parent, tries)

    def _freed(self, design: Floats) -> Floats:
        """The design a little off any bound or repeating track, which a descent could not leave."""
        return self.moves.off_the_bounds(design) + _NUDGE * self.space.is_shape

    def _like(self, parent: Floats, children: Floats) -> Floats:
        """The children on the parent's repeating track, if it has one."""
        return self.repeats.pinned(children, np.repeat(self.repeats.of(parent[None]), len(children)))

    def _end(self, second: int) -> Floats:
        return self._weights(self.tie_break[0] if second else 1 - self.tie_break[1])

    def _weights(self, share: float) -> Floats:
        """From the first axis's share."""
        return np.array([share, 1 - share]) * self.scale


def _normal(before: Floats, after: Floats) -> float:
    """The first axis's share of the weights for which two points of a front are equally good."""
    across, down = np.abs(after - before)
    return float(np.clip(down / (across + down), _END, 1 - _END))


_VERIFYING_COST = 8  # of ranking a design on validation days, in multiples of doing so roughly


class OnTheFront(Fitness):
    """Its scores are a design's two costs, its two proxies and its penalty."""

    is_front = True

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._typical = scorer, scorer.problem.initial[None]
        self._coarse = scorer.surrogate(self._typical, 0, coarse=True)
        self._is_rough = all(axis.is_proxy for axis in scorer.axes)
        work = scorer.surrogate(self._typical, 1).work
        self._fine_work = work if self._is_rough else _VERIFYING_COST * max(work, 40e6)

    def work(self, fidelity: Fidelity) -> float:
        return self._coarse.work if fidelity == COARSE else self._fine_work

    def scores(self, designs: Floats, fidelity: Fidelity) -> Floats:
        scorer, is_fine = self._scorer, fidelity != COARSE
        found = scorer.ranked(designs, 1, self._typical) if is_fine else scorer.rough(designs, self._coarse)
        return np.column_stack(found[1:])

    def best(self, scores: Floats, count: int) -> Ints:
        points = self._scorer.points(Scores(scores, scores[:, :2], scores[:, 2:4], scores[:, 4]))
        best = best_layers(points, count)
        if self._is_rough or (scores[:, :2] != scores[:, 2:4]).any():
            return best
        # These are only proxies, which may agree where the metrics do not, so half are taken at random.
        others = np.random.default_rng(0).permutation(len(scores))
        return np.array(list(dict.fromkeys([*best[: count // 2], *others[:count]]))[:count])


log = logging.getLogger(__name__)

_POOL = 2  # times `trade.designs` are kept from round to round
# For each kind of the search's phases: designs for each of the search's and of `trade.designs`, and the
# share of its targets. A front has use for many good designs more than for one perfect one.
_WIDENING = {"start": (0.05, 1.0), "hop": (0.075, 1.0), "refine": (0.25, 0.5), "polish": (0.3, 0.25)}
_FEWEST_DESIGNS, _FEWEST_PATTERNS = 4, 8


class Rounds(Schedule):
    """The search's phases, each spread over the whole front.

    Its memory holds the symmetric patterns' front, a pool of designs on or near the front, and the present
    round's weights.
    """

    sets_learning_rate = True

    def __init__(self, problem: DesignProblem, axes: Axes, ends: Floats, baselines: list[Baseline]) -> None:
        """`ends` are designs that whole searches found, and `baselines` their best patterns."""
        self._ends, self._baselines = ends, baselines
        self.problem, self.scorer = problem, Scorer(problem, axes)
        self.wanted = problem.settings.trade.designs
        self.phases = [self._widened(phase) for phase in planned_stages(problem)]
        self.steps = sum(phase.steps for phase in self.phases)
        self.width = max((phase.designs for phase in self.phases), default=1)
        if (validation := self.scorer.validation).limits:
            # The end that is nearest to a limit shows best where the gauges must bend.
            known = [ReferenceDesign(each, validation.excesses(each)) for each in (*ends, problem.initial)]
            self.scorer.anchor = min(known, key=lambda anchor: abs(max(anchor[1])))
        self.terms = WeightedSums(problem, axes, self)
        self.memory = {"patterns": [], "names": [], "pool": [], "weights": []}

    @property
    def weights(self) -> Floats:
        """The weights [designs, 2] of the two axes' proxies."""
        return np.array(self.memory["weights"])

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        number, seed = stage.number + 1 if stage else 0, self.problem.settings.seed
        phase = self.phases[min(number, len(self.phases) - 1)]
        draw = 2 + number + (len(self.phases) + 1) * seed
        pool = self._pooled(designs, draw)
        front = pool.designs[non_dominated(self.scorer.points(pool))]
        log.info("Round %d of %d begins with a front of %d.", number + 1, len(self.phases), len(front))
        source = Starts(self.scorer, pool, np.random.default_rng([seed, number, 1]), phase.tie_shapes)
        if phase.kind in ("start", "hop"):
            starts = source.exploring(
                phase.designs, 0.75 if phase.kind == "start" else phase.random_fraction, draw
            )
        else:
            starts = source.refining(phase.designs)
        designs = np.array([start.design for start in starts])
        self.memory["weights"] = [start.weights.tolist() for start in starts]
        is_held = np.array([start.is_held for start in starts]) | (Repeats(self.problem).of(designs) > 0)
        gaps_min = self._gaps_min(front[len(front) // 2])
        stage = make_stage(
            self.problem, phase, footprints(self.problem, designs), gaps_min, max(gaps_min), stage
        )
        return stage.model_copy(update={"held_shapes": tuple(np.flatnonzero(is_held).tolist())}), designs

    def choose(self, designs: Floats) -> Floats:
        """Add the last round's designs to the pool, which is the outcome. One of them stands for it."""
        return self._pooled(designs, 1).designs[0]

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        return {}

    def _pooled(self, ended: Floats, draw: int) -> Scores:
        """The best of the pool and of these. All are scored anew, so none stays by the luck of a draw."""
        if not self.memory["pool"]:
            log.info("Searching symmetric patterns.")
            seeds = np.array([each.design for each in self._baselines])
            names, patterns = [each.name for each in self._baselines], list(seeds)
            others = patterns[-1] if patterns else self.problem.initial  # two penalties have no searched end
            for part in (each for each in self.problem.space.groups if each.size):
                scan = Scan(
                    self.problem, Patterns.symmetric(self.problem, part, others), OnTheFront(self.scorer)
                )
                found = scan.leaders(max(self.wanted, _FEWEST_PATTERNS), seeds)
                names += [f"{part.name} as " * bool(part.name) + name for name in found.names]
                patterns += list(found.designs)
            self.memory["names"] = names
            self.memory["patterns"] = self.memory["pool"] = np.array(patterns).tolist()
            ended = np.array([self.problem.initial, *self._ends])
        designs = np.array([*self.memory["pool"], *ended])
        scores = self.scorer.ranked(designs, draw, designs)
        pool = scores.take(best_layers(self.scorer.points(scores), _POOL * self.wanted))
        self.memory["pool"] = pool.designs.tolist()
        return pool

    def _gaps_min(self, design: Floats) -> list[float]:
        """Each objective's mean longest gap, which sets how soft its maximum is."""
        found = self.scorer.validation.evaluate(design, 2)
        return found.capped_gaps_min(self.problem.training_min)

    def _widened(self, phase: RecipeStage) -> RecipeStage:
        designs, targets = _WIDENING[phase.kind]
        return varied(
            phase,
            designs=max(_FEWEST_DESIGNS, round(phase.designs * designs * self.wanted)),
            targets=max(16, round(phase.targets * targets)),
        )


def end_problems(problem: DesignProblem, axes: Axes) -> list[DesignProblem]:
    """The problems to search whole. A penalty is smooth in the elements, so the rounds find its end."""
    aims = [a for a in axes if not a.owner or (a.owner.has_gradient and not a.owner.term.is_penalty)]
    found = [_alone(problem, axis, axes) for axis in aims]
    return [problem] * bool(found and all(_aim(each) != _aim(problem) for each in found)) + found


def _alone(problem: DesignProblem, axis: Axis, axes: Axes) -> DesignProblem:
    """The problem with this metric as its only aim, and with the penalties that are not traded."""
    usual, objectives = LossWeights(), []
    terms = [replace(axis.owner, weight=axis.owner.weight or 1.0)] if axis.owner else []
    for n, objective in enumerate(problem.objectives):
        weights = LossWeights(coverage_weight=0, revisit_weight=0)
        if n == axis.objective:
            key = "coverage_weight" if axis.key == COVERAGE else "revisit_weight"
            own = {key: getattr(objective.weights, key) or getattr(usual, key)}
            weights = weights.model_copy(
                update=own | {"over_targets": "max" if axis.key == WORST else "mean"}
            )
            coverage = Coverage(problem.settings, objective.name).with_weights(weights)
            terms.append(WeightedTerm(f"objective:{objective.name}", 1.0, coverage))
        objectives.append(replace(objective, weights=weights))
    terms += penalties_of(problem, axes)
    limited = {owner.name: replace(owner, weight=0.0) for each in problem.limits for owner in each.owners}
    terms += [each for name, each in limited.items() if all(name != other.name for other in terms)]
    return replace(problem, objectives=tuple(objectives), terms=tuple(terms))


def _aim(problem: DesignProblem) -> object:
    weights = [
        [getattr(each.weights, key) for key in LossWeights.model_fields] for each in problem.objectives
    ]
    return weights, [(each.name, each.weight) for each in problem.terms if each.counts]


FORMAT_VERSION = 1
CHOICE = "choice.json"


class Candidate(Record):
    design: tuple[float, ...]  # coordinates
    pattern: str | None = None  # its name, if it is a symmetric pattern


class Choice(Record):
    """The designs and the symmetric patterns that go on to the test days, each in the front's order.

    The designs end with those of whole searches, so that no luck on the validation days can leave one out.
    """

    designs: tuple[Candidate, ...]
    patterns: tuple[Candidate, ...]
    gradient_steps: int


def chosen(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    """The choice that the folder holds, or else a new one, by a descent that goes on from the folder's."""
    path = checkpoints / CHOICE
    if path.exists():
        return read_record(path, FORMAT_VERSION, Choice)
    choice = _descended(problem, axes, checkpoints)
    write_text(path, json.dumps({"format_version": FORMAT_VERSION} | choice.model_dump()) + "\n")
    return choice


def _descended(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    problems, outcomes, baselines = end_problems(problem, axes), [], []
    for n, end in enumerate(problems, 1):
        log.info("Search %d of %d, for the ends of the front.", n, len(problems))
        found = Baselines.of(end)
        outcomes.append(
            _trained(
                end, with_constraints(Search(end, found), found.validation), checkpoints / "ends" / str(n)
            )
        )
        baselines.append(found.symmetric)
    ends = np.array([each.design for each in outcomes])
    rounds = Rounds(as_searched(problem, axes), axes, ends, baselines)
    with progress.shown(False):  # a bar would follow one design, so each round writes a line instead
        outcomes.append(_trained(rounds.problem, rounds, checkpoints))

    names = dict(zip(map(tuple, rounds.memory["patterns"]), rounds.memory["names"], strict=True))
    every = [Candidate(design=each, pattern=names.get(each)) for each in map(tuple, rounds.memory["pool"])]
    patterns = [Candidate(design=design, pattern=name) for design, name in names.items()]
    searched = [Candidate(design=each, pattern=names.get(each)) for each in map(tuple, ends.tolist())]
    return Choice(
        designs=tuple(dict.fromkeys([*_front(rounds.scorer, [*patterns, *every]), *searched])),
        patterns=_front(rounds.scorer, patterns),
        gradient_steps=sum(each.gradient_steps for each in outcomes),
    )


def _trained(problem: DesignProblem, schedule: Schedule, checkpoints: Path) -> Outcome:
    from orbitune.optimization.training import train  # a finished study is reported without loading torch

    outcome = train(problem, schedule, RunContext(checkpoints, lease=partial(gpus_for, problem)))
    if outcome.signal_number:
        raise Interrupted(outcome.signal_number)
    if outcome.failure:
        raise ArithmeticError(f"{outcome.failure} The trade cannot go on.")
    return outcome


def _front(scorer: Scorer, candidates: list[Candidate]) -> tuple[Candidate, ...]:
    """Those on the front of the validation days, among those that keep limits and distance, if any do."""
    candidates, validation = list(dict.fromkeys(candidates)), scorer.validation
    candidates = [
        candidates[n] for n in nearest_to_limits(validation, [np.array(each.design) for each in candidates])
    ]
    points = scorer.points(_validated(scorer, np.array([each.design for each in candidates])))
    wanted = scorer.problem.settings.trade.designs
    if not must_keep_apart(scorer.axes):
        return tuple(candidates[n] for n in thinned_front(points, wanted))
    rest, first = np.arange(len(points)), thinned_front(points, wanted)
    while len(rest):
        kept = rest[thinned_front(points[rest], wanted)]
        for n in kept:
            candidates[n] = _eased(validation, candidates[n])
        if not (crowded := [n for n in kept if not validation.is_apart(np.array(candidates[n].design))]):
            return tuple(candidates[n] for n in kept)
        rest = np.setdiff1d(rest, crowded)
    return tuple(candidates[n] for n in first)


def _eased(validation: Validation, candidate: Candidate) -> Candidate:
    before, name = np.array(candidate.design), candidate.pattern
    after = separate_satellites(validation, before, keep_regular=name is not None)
    name = name and separated_name(validation.problem.space, name, before, after)
    return Candidate(design=tuple(after.tolist()), pattern=name)


def _validated(scorer: Scorer, designs: Floats) -> Scores:
    with progress.bar("Validating", len(designs)) as show:
        for done, design in enumerate(designs, 1):
            scorer.validation.evaluate(design)
            show(done)
    return scorer.validated(scorer.rough(designs, scorer.surrogate(designs, 1, coarse=True)))
