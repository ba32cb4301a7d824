"""The search for a Pareto front between two metrics.

1. An ordinary search finds the best design for each metric alone.
2. One scan finds the front of the symmetric patterns.
3. Rounds of gradient descent improve the front. Its designs descend side by side, each on its own weighted
   sum of the two metrics' relaxed forms, which are called their proxies.
4. The designs that add the most hypervolume in the validation windows are chosen.

Points in the plane of the two metrics are arrays [n, 2], in which lower is better in both columns.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import AnyArray, Bools, Floats, Ints
from orbitune.errors import Interrupted
from orbitune.evaluation.comparison import nearest_to_limits
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import Validation
from orbitune.metrics.coverage import Coverage
from orbitune.optimization import constraints
from orbitune.optimization.baselines import Baseline, Baselines
from orbitune.optimization.constraints import RANKING_PENALTY, ConstrainedLoss, ReferenceDesign
from orbitune.optimization.methods import run_method
from orbitune.optimization.patterns import Patterns
from orbitune.optimization.recipes import footprints, make_stage, planned_stages, varied
from orbitune.optimization.scan import Fitness, Scan
from orbitune.optimization.schedule import Outcome, RunContext, Schedule, Stage
from orbitune.optimization.search import Moves
from orbitune.optimization.surrogate import COARSE, FINE, Fidelity, Surrogate
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import shortfall
from orbitune.problem.view import Orbits
from orbitune.records import Record
from orbitune.runs.devices import gpus_for
from orbitune.settings.objectives import LossWeights
from orbitune.settings.running import RecipeStage
from orbitune.term import Metric, WeightedTerm

if TYPE_CHECKING:
    from torch import Tensor

log = logging.getLogger(__name__)

COVERAGE = "coverage_pct"
REVISIT = "mean_max_revisit_min"
MAX_REVISIT = "max_revisit_min"
_RELAXED = (COVERAGE, REVISIT, MAX_REVISIT)  # an objective's metrics with a relaxed form of their own

# A round is a stage of the ordinary search with more designs and fewer targets. For each kind of stage, these
# are the factor on its designs for each of `trade.designs`, and the factor on its targets.
_ROUND_SIZES = {"start": (0.05, 1.0), "hop": (0.075, 1.0), "refine": (0.25, 0.5), "polish": (0.3, 0.25)}
_POOL_SIZE = 2  # the designs that are kept from round to round, in multiples of `trade.designs`
_MIN_SHARE = 0.02  # of either metric in a weighted sum, so that it breaks ties at the other's end
_FRESH_SHARE = 0.75  # of the first round's starts, which get random RAANs and phases
_HOP_SHARE = 0.7  # of an exploring round's other starts, which make a random move
_TRIES = 6  # of each such start, of which the best by its estimate descends
_HELD_SHARE = 0.6  # of an exploring round's starts, which keep their size, eccentricity and inclination
_MIN_AREA = 2e-5  # of the front's bounding box: a point that adds less hypervolume is dropped
_MIN_LEAD = 5e-4  # of the front's extent: an end that leads its neighbor by this much is always kept


@dataclass(frozen=True, eq=False)
class Axis:
    """One of the two metrics of a trade."""

    metric: Metric  # under the name that `trade.between` gives it
    key: str  # its name among the verified metrics of its objective
    objective: int | None  # the index of that objective, or None for the metric of a term
    proxy: WeightedTerm  # the term that a descent follows, with its weight in the loss of `optimize`
    is_estimated: bool  # whether the proxy's value is the metric itself, and so can rank designs

    @property
    def sign(self) -> float:
        """The factor that makes lower values of the metric better."""
        return -1.0 if self.metric.sense == "higher" else 1.0

    def measured_in(self, evaluation: Evaluation) -> float:
        if self.objective is None:
            return evaluation.further_metrics()[self.key]
        if self.key in _RELAXED:  # these allow each window to have other targets
            return evaluation.service(self.objective)[self.key]
        return float(getattr(evaluation.gaps(self.objective).metrics(), self.key))


class Axes(NamedTuple):
    first: Axis
    second: Axis

    @property
    def must_keep_apart(self) -> bool:
        """Whether the minimum separation must be kept, which it need not if it is traded."""
        return not any(axis.proxy.term.is_limit for axis in self)

    def untraded(self, terms: Sequence[WeightedTerm]) -> list[WeightedTerm]:
        return [term for term in terms if all(term.name != axis.proxy.name for axis in self)]

    def penalties(self, problem: DesignProblem) -> list[WeightedTerm]:
        """Return the penalties that both metrics pay. A user's terms are penalties by default."""
        return [term for term in self.untraded(problem.terms) if term.counts and term.term.is_penalty]

    def untraded_loss(self, terms: Sequence[WeightedTerm], values: Mapping[str, AnyArray]) -> AnyArray:
        return sum(term.weight * values[term.name] for term in self.untraded(terms))

    def points_of(self, signed_values: Floats) -> Floats:
        """Return the points [n, 2] by which designs are spread along a front, from metrics times their signs.

        Times are put on a logarithmic scale. A target without access has a gap as long as the mission life,
        and on a linear scale all designs with access to every target would count as one.
        """
        is_time = [axis.metric.unit == "min" for axis in self]
        return np.where(is_time, np.arcsinh(signed_values), signed_values)


class Candidate(Record):
    design: tuple[float, ...]  # its coordinates
    pattern: str | None = None  # its name, if it is a symmetric pattern


class Choice(Record):
    """The designs and the symmetric patterns that go on to the test, each in the order of its front."""

    designs: tuple[Candidate, ...]
    patterns: tuple[Candidate, ...]
    gradient_steps: int


def search_front(problem: DesignProblem, axes: Axes, checkpoints: Path) -> Choice:
    """Search for the front, resuming any descents that are saved in `checkpoints`."""
    from orbitune.optimization.training import train  # a finished trade is shown without importing torch

    outcomes, end_patterns = [], []
    end_problems = _end_problems(problem, axes)
    for number, end in enumerate(end_problems, 1):
        log.info("Search %d of %d, for the ends of the Pareto front.", number, len(end_problems))
        baselines = Baselines.of(end)
        context = RunContext(checkpoints / "ends" / str(number), lease=partial(gpus_for, end))
        outcomes.append(_finished(run_method(end, baselines, context)))
        end_patterns.append(baselines.symmetric)
    ends = [outcome.design for outcome in outcomes]

    scorer = Scorer(problem, axes, [*ends, problem.initial])
    patterns = _scan_patterns(scorer, end_patterns)
    rounds = _Rounds(scorer, np.array([*(pattern.design for pattern in patterns), *ends]))
    with progress.shown(False):  # a bar would follow one design, so each round logs a line instead
        context = RunContext(checkpoints / "rounds", lease=partial(gpus_for, scorer.problem))
        outcomes.append(_finished(train(scorer.problem, rounds, context)))

    names = {pattern.design: pattern.pattern for pattern in patterns}
    pool = [Candidate(design=design, pattern=names.get(tuple(design))) for design in rounds.memory["pool"]]
    # The ends are always tested, so that bad luck in the validation windows cannot leave one out.
    searched = [Candidate(design=tuple(design), pattern=names.get(tuple(design))) for design in ends]
    return Choice(
        designs=tuple(dict.fromkeys([*_validated_front(scorer, [*patterns, *pool]), *searched])),
        patterns=tuple(_validated_front(scorer, patterns)),
        gradient_steps=sum(outcome.gradient_steps for outcome in outcomes),
    )


def non_dominated(points: Floats) -> Ints:
    """Return the indices of the Pareto front, by rising first column. Of equal points, the first is kept."""
    order = np.lexsort((points[:, 1], points[:, 0]))
    second = points[order, 1]
    return order[second < np.minimum.accumulate(np.append(np.inf, second))[:-1]]


def thinned_front(points: Floats, count: int) -> Ints:
    """Return at most `count` indices of the front, dropping one by one those that add least hypervolume."""
    kept = non_dominated(points)
    scaled = (points - points[kept].min(0)) / extent(points[kept])
    while len(kept) > 1:
        first, second = scaled[kept].T
        areas = np.diff(first, append=1.1) * -np.diff(second, prepend=1.1)  # from the corner (1.1, 1.1)
        # However little area an end adds, it shows the best that its metric can be.
        areas[0] += first[1] > _MIN_LEAD
        areas[-1] += second[-2] > _MIN_LEAD
        if len(kept) <= count and areas.min() > _MIN_AREA:
            break
        kept = np.delete(kept, areas.argmin())
    return kept


def extent(points: Floats) -> Floats:
    """Return each column's range, or 1 where it has none."""
    span = np.ptp(points, axis=0)
    return np.where(span > 1e-12, span, 1.0)


def _best_layers(points: Floats, count: int) -> Ints:
    """Return at most `count` indices: those of the front, then those of the front of the rest, and so on."""
    kept = np.zeros(0, int)
    rest = np.arange(len(points))
    while len(kept) < count and len(rest):
        kept = np.append(kept, rest[thinned_front(points[rest], count - len(kept))])
        rest = np.delete(rest, non_dominated(points[rest]))
    return kept


def _finished(outcome: Outcome) -> Outcome:
    if outcome.signal_number:
        raise Interrupted(outcome.signal_number)
    if outcome.failure:
        raise ArithmeticError(f"{outcome.failure} The trade cannot continue.")
    return outcome


def _end_problems(problem: DesignProblem, axes: Axes) -> list[DesignProblem]:
    """Return the problems that get a whole search: the configured one, and each metric alone.

    A penalty such as delta-v needs none. It is smooth in the elements, so the rounds find its end.
    """

    def weights_of(searched: DesignProblem) -> object:
        objectives = [o.weights.model_dump(include={*LossWeights.model_fields}) for o in searched.objectives]
        terms = [term for term in searched.terms if term.counts and not isinstance(term.term, Coverage)]
        return objectives, {term.name: term.weight for term in terms}

    aims = [axis for axis in axes if axis.proxy.has_gradient and not axis.proxy.term.is_penalty]
    ends = [_following(problem, [axis], axes) for axis in aims]
    if ends and weights_of(problem) not in map(weights_of, ends):
        return [problem, *ends]
    return ends


def _following(problem: DesignProblem, followed: Sequence[Axis], axes: Axes) -> DesignProblem:
    """Return the problem whose loss has only the `followed` axes' proxies and the untraded penalties."""
    terms = {term.name: term for term in (*(axis.proxy for axis in followed), *axes.penalties(problem))}
    for limit in problem.limits:
        for owner in limit.owners:
            terms.setdefault(owner.name, replace(owner, weight=0.0))
    objectives = []
    for n, objective in enumerate(problem.objectives):
        weights: dict[str, Any] = {"coverage_weight": 0.0, "revisit_weight": 0.0}
        for axis in followed:
            if axis.objective == n and axis.key == COVERAGE:
                weights["coverage_weight"] = 100 * axis.proxy.weight
            elif axis.objective == n:
                weights["revisit_weight"] = axis.proxy.weight
                weights["over_targets"] = "max" if axis.key == MAX_REVISIT else "mean"
        objectives.append(replace(objective, weights=LossWeights(**weights)))
    return replace(problem, objectives=tuple(objectives), terms=tuple(terms.values()))


class Scores(NamedTuple):
    points: Floats  # [designs, 2], as `points_of` gives them
    proxies: Floats  # [designs, 2], weighted as in the loss of `optimize`
    penalties: Floats  # [designs], in the units of that loss

    @property
    def loss_range(self) -> float:
        """How much the loss varies along the front, which is the scale of the penalties."""
        return float(extent(self.proxies[non_dominated(self.points)]).sum())

    def penalized(self) -> Floats:
        """Return the points, each made worse in both metrics by its penalty."""
        front = self.points[non_dominated(self.points)]
        return self.points + np.outer(self.penalties / self.loss_range, extent(front))


class Scorer:
    """Scores designs [designs, size], either cheaply by their proxies or in the validation windows."""

    def __init__(self, problem: DesignProblem, axes: Axes, known_designs: Sequence[Floats]) -> None:
        self.problem = problem = _following(problem, axes, axes)
        self.axes = axes
        self.can_estimate = all(axis.is_estimated for axis in axes)
        self.validation = validation = Validation(problem, extra_metrics=True)
        if any(axis.objective is not None and axis.key not in _RELAXED for axis in axes):
            # The other metrics of gaps can be combined only over windows that have the same targets.
            objectives = validation.windows[0].objectives
            validation.windows = [replace(window, objectives=objectives) for window in validation.windows]
        # The estimate of a requirement is calibrated on the known design that is nearest to it.
        known = known_designs if validation.limits else ()
        references = [ReferenceDesign(design, validation.excesses(design)) for design in known]
        self._reference = min(references, key=lambda reference: abs(max(reference.excesses)), default=None)

    def surrogate(self, typical: Floats, draw: int, fidelity: Fidelity = FINE) -> Surrogate:
        """Return the cheap evaluator for designs like the `typical` ones. `draw` chooses its windows."""
        return Surrogate(self.problem, typical, fidelity, draw, self._reference)

    def estimated(self, designs: Floats, surrogate: Surrogate) -> Scores:
        """Return scores in which the proxies stand for the metrics."""
        values = surrogate.values(designs)
        zeros = np.zeros(len(designs))  # for a term that only reports metrics
        proxies = np.column_stack([values.get(axis.proxy.name, zeros) for axis in self.axes])
        weights = np.array([axis.proxy.weight for axis in self.axes])
        penalties = zeros + self.axes.untraded_loss(surrogate.loss.weighted, values)
        return Scores(self.axes.points_of(np.sign(weights) * proxies), weights * proxies, penalties)

    def verified(self, designs: Floats, surrogate: Surrogate, days: int | None = None) -> Scores:
        """Return scores with the true metrics and penalties, in so many of the validation windows."""
        values, penalties = [], []
        for design in designs:
            evaluation = self.validation.evaluate(design, days)
            values.append([axis.sign * axis.measured_in(evaluation) for axis in self.axes])
            miss = shortfall(map(evaluation.excess, self.validation.limits))
            penalty = self.axes.untraded_loss(evaluation.terms.weighted, evaluation.aims)
            penalties.append(penalty + RANKING_PENALTY * miss)
        proxies = self.estimated(designs, surrogate).proxies
        return Scores(self.axes.points_of(np.array(values)), proxies, np.array(penalties))

    def ranked(self, designs: Floats, surrogate: Surrogate) -> Scores:
        """Return the cheapest scores that rank designs as the metrics do."""
        if self.can_estimate:
            return self.estimated(designs, surrogate)
        days = max(1, self.validation.first_look // 4) if self.problem.lifetime_min else None
        return self.verified(designs, surrogate, days)


def _scan_patterns(scorer: Scorer, seeds: Sequence[Baseline]) -> list[Candidate]:
    """Return the patterns of the whole searches, and the front of each group's symmetric patterns."""
    log.info("Scanning symmetric patterns.")
    problem = scorer.problem
    patterns = [Candidate(design=tuple(seed.design), pattern=seed.name) for seed in seeds]
    others = seeds[-1].design if seeds else problem.initial
    for group in problem.space.groups:
        if not group.size:
            continue
        scan = Scan(problem, Patterns.symmetric(problem, group, others), _FrontFitness(scorer))
        leaders = scan.leaders(max(problem.settings.trade.designs, 8), [seed.design for seed in seeds])
        prefix = f"{group.name} as " if group.name else ""
        for design, name in zip(leaders.designs, leaders.names, strict=True):
            patterns.append(Candidate(design=tuple(design), pattern=prefix + name))
    return patterns


class _FrontFitness(Fitness):
    """Makes a scan keep the patterns on the front. A row of its scores has the fields of `Scores` in turn."""

    is_front = True

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._coarse = scorer.surrogate(scorer.problem.initial[None], draw=0, fidelity=COARSE)
        self._fine = scorer.surrogate(scorer.problem.initial[None], draw=1)
        self._is_faithful = True  # whether the last scores rank designs as the metrics do

    def work(self, fidelity: Fidelity) -> float:
        if fidelity == COARSE:
            return self._coarse.work
        # Verifying a design is about eight times the work of estimating it, even on the smallest problem.
        return self._fine.work if self._scorer.can_estimate else 8 * max(self._fine.work, 40e6)

    def scores(self, designs: Floats, fidelity: Fidelity) -> Floats:
        self._is_faithful = fidelity != COARSE or self._scorer.can_estimate
        if fidelity != COARSE:
            return np.column_stack(self._scorer.ranked(designs, self._fine))
        return np.column_stack(self._scorer.estimated(designs, self._coarse))

    def best(self, scores: Floats, count: int) -> Ints:
        best = _best_layers(Scores(scores[:, :2], scores[:, 2:4], scores[:, 4]).penalized(), count)
        if self._is_faithful:
            return best
        # Proxies may agree where the metrics differ, so half of those that go on are drawn at random.
        drawn = np.random.default_rng(0).permutation(len(scores))
        return np.array(list(dict.fromkeys([*best[: count // 2], *drawn[:count]]))[:count])


class _Rounds(Schedule):
    """The stages of the ordinary search, each spread over the whole front.

    Its memory holds a pool of designs on or near the front, and the weights [designs, 2] of the two proxies
    for each design of the present round.
    """

    sets_learning_rate = True

    def __init__(self, scorer: Scorer, pool: Floats) -> None:
        self._scorer = scorer
        self._problem = scorer.problem
        self._recipe = []
        for planned in planned_stages(scorer.problem):
            designs_factor, targets_factor = _ROUND_SIZES[planned.kind]
            designs = max(4, round(planned.designs * designs_factor * scorer.problem.settings.trade.designs))
            targets = max(16, round(planned.targets * targets_factor))
            self._recipe.append(varied(planned, designs=designs, targets=targets))
        self.steps = sum(planned.steps for planned in self._recipe)
        self.width = max((planned.designs for planned in self._recipe), default=1)
        self.terms = _WeightedSums(scorer.problem, scorer.axes, self)
        self.memory = {"pool": pool.tolist(), "weights": []}

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        problem, seed = self._problem, self._problem.settings.seed
        number = stage.number + 1 if stage else 0
        planned = self._recipe[min(number, len(self._recipe) - 1)]
        pool, scores = self._update_pool(designs, draw=2 + number + (len(self._recipe) + 1) * seed)
        front = non_dominated(scores.penalized())
        log.info("Round %d of %d (Pareto front of %d).", number + 1, len(self._recipe), len(front))

        random = np.random.default_rng([seed, number, 1])
        starts, weights, is_held = self._starts(pool, scores, planned, random)
        self.memory["weights"] = weights.tolist()
        middle = self._scorer.validation.evaluate(pool[front[len(front) // 2]], 2)
        gaps_min = middle.capped_gaps_min(problem.training_min)
        stage = make_stage(problem, planned, footprints(problem, starts), gaps_min, max(gaps_min), stage)
        return stage.model_copy(update={"held_shapes": tuple(np.flatnonzero(is_held).tolist())}), starts

    def choose(self, designs: Floats) -> Floats:
        """Add the last round's designs to the pool, which is the real outcome, and return one of them."""
        pool, _ = self._update_pool(designs, draw=1)
        return pool[0]

    def _update_pool(self, newcomers: Floats, draw: int) -> tuple[Floats, Scores]:
        """Keep the best of the pool and the newcomers. All are scored anew, so that none stays by luck."""
        designs = np.array([*self.memory["pool"], *newcomers])
        scores = self._scorer.ranked(designs, self._scorer.surrogate(designs, draw))
        kept = _best_layers(scores.penalized(), _POOL_SIZE * self._problem.settings.trade.designs)
        self.memory["pool"] = designs[kept].tolist()
        return designs[kept], Scores(*(field[kept] for field in scores))

    def _starts(
        self, pool: Floats, scores: Scores, planned: RecipeStage, random: np.random.Generator
    ) -> tuple[Floats, Floats, Bools]:
        """Return a round's starting designs, their weights, and whether each must keep its shape.

        Each start has a place along the front, which is an index into it that may have a fraction. It takes
        the RAANs and phases of the nearest design there, a shape between those of its two neighbors, and the
        weights of the front's slope. A weighted sum never descends into a concave part of the front, but a
        design whose shape is held has to stay there.
        """
        space, points = self._problem.space, scores.penalized()
        front = non_dominated(points)
        spans = extent(scores.proxies[front] if len(front) > 1 else scores.proxies)
        if len(front) == 1:
            front = front.repeat(2)  # so that it has two ends
        last = len(front) - 1
        is_exploring = planned.kind in ("start", "hop")
        ends = np.tile([0, last], max(1, planned.designs // 8))
        places = ends if is_exploring else thinned_front(points[front], planned.designs)
        places = np.append(places, _spread_places(points[front], planned.designs - len(places), random))

        units = space.to_unit(pool[front])
        shapes = space.from_unit(np.column_stack([np.interp(places, range(last + 1), u) for u in units.T]))
        starts = np.where(space.is_shape, shapes, pool[front[np.rint(places).astype(int)]])
        is_held = (places > 0) & (places < last)

        # At these shares of the first proxy, two neighbors on the front are equally good.
        steps = np.abs(np.diff(scores.proxies[front], axis=0)) / spans + 1e-12
        shares = np.interp(places, [0, *np.arange(last) + 0.5, last], [1, *steps[:, 1] / steps.sum(1), 0])
        shares = shares.clip(_MIN_SHARE, 1 - _MIN_SHARE)
        weights = np.column_stack([shares, 1 - shares]) * scores.loss_range / spans
        if not is_exploring:
            return starts, weights, is_held

        moves = Moves(space, random, planned.tie_shapes)
        fresh_share = _FRESH_SHARE if planned.kind == "start" else planned.random_fraction
        tries = np.array([_random_moves(start, moves, space.is_shape, fresh_share) for start in starts])
        surrogate = self._scorer.surrogate(starts, draw=int(random.integers(2**31)), fidelity=COARSE)
        tried = self._scorer.estimated(tries.reshape(-1, space.size), surrogate)
        losses = (tried.proxies * weights.repeat(_TRIES, axis=0)).sum(1) + tried.penalties
        best = tries[np.arange(len(tries)), losses.reshape(-1, _TRIES).argmin(1)]
        return best, weights, is_held & (random.random(len(places)) < _HELD_SHARE)


def _random_moves(start: Floats, moves: Moves, is_shape: Bools, fresh_share: float) -> Floats:
    """Return variations [_TRIES, size] of a design: new RAANs and phases, or moves of one kind, or none."""
    if moves.random.random() < fresh_share:
        return np.where(is_shape, start, [moves.fresh() for _ in range(_TRIES)])
    if moves.random.random() > _HOP_SHARE:
        return np.tile(start, (_TRIES, 1))
    kind = int(moves.random.integers(len(moves.kinds())))
    tries = np.array([moves.nearby(start, kind) for _ in range(_TRIES)])
    # Every move takes a design off its bounds. Unless it is meant to change the shape, that is undone.
    return np.where(is_shape & np.isclose(tries, moves.off_the_bounds(start)), start, tries)


def _spread_places(front: Floats, count: int, random: np.random.Generator) -> Floats:
    """Return `count` fractional indices into a front, one at random in each equal part of its length."""
    steps = np.linalg.norm(np.diff(front, axis=0) / extent(front), axis=1) + 1e-12
    lengths = np.append(0, steps.cumsum())
    fractions = (np.arange(count) + random.random(count)) / count
    return np.interp(fractions, lengths / lengths[-1], range(len(front)))


class _WeightedSums(ConstrainedLoss):
    """The relaxed loss of designs side by side, each with its own weights for the two proxies."""

    def __init__(self, problem: DesignProblem, axes: Axes, rounds: _Rounds) -> None:
        super().__init__(problem)
        self.terms = [term for term in self.terms if term.has_gradient]
        self._axes = axes
        self._rounds = rounds

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        # This zero has a gradient, so that a step can be taken even if neither metric has one.
        zero: Any = 0 * sum(element.sum(-1) for element in orbits.elements)
        return super().relaxed(orbits) | {"trade:zero": zero}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        total = values["trade:zero"] + self._axes.untraded_loss(self.weighted, values)
        for axis, weights in zip(self._axes, np.transpose(self._rounds.memory["weights"]), strict=True):
            if axis.proxy.has_gradient:
                total = total + total.new_tensor(axis.proxy.weight * weights) * values[axis.proxy.name]
        return total


def _validated_front(scorer: Scorer, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the validated front, of those that meet the requirements and the separation if any do."""
    validation, wanted = scorer.validation, scorer.problem.settings.trade.designs
    candidates = list(dict.fromkeys(candidates))
    nearest = nearest_to_limits(validation, [np.array(candidate.design) for candidate in candidates])
    candidates = [candidates[n] for n in nearest]
    designs = np.array([candidate.design for candidate in candidates])
    with progress.bar("Validating", len(designs)) as show:
        for done, design in enumerate(designs, 1):
            validation.evaluate(design)
            show(done)
    points = scorer.verified(designs, scorer.surrogate(designs, draw=1, fidelity=COARSE)).penalized()

    remaining = np.arange(len(candidates))
    while len(remaining) and scorer.axes.must_keep_apart:
        front = remaining[thinned_front(points[remaining], wanted)]
        for n in front:  # their satellites are shifted apart, as far as small moves can do that
            name = candidates[n].pattern
            before = np.array(candidates[n].design)
            after = constraints.separate_satellites(validation, before, keep_regular=name is not None)
            if name:
                name = constraints.separated_name(scorer.problem.space, name, before, after)
            candidates[n] = Candidate(design=tuple(after), pattern=name)
        too_close = [n for n in front if not validation.is_separated(np.array(candidates[n].design))]
        if not too_close:
            return [candidates[n] for n in front]
        remaining = np.setdiff1d(remaining, too_close)
    return [candidates[n] for n in thinned_front(points, wanted)]
