"""The two patterns that every design is shown beside, and that every search starts from.

The best Walker pattern within the bounds: the baseline that every design is shown beside.
"""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from statistics import stdev
from typing import NamedTuple, Self

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.optimization.moves import best_separated, separated_name
from orbitune.optimization.patterns import Patterns, Scope
from orbitune.optimization.scan import Fitness, Scan
from orbitune.optimization.surrogate import ReferenceDesign, Surrogate
from orbitune.orbits.parameters import Part
from orbitune.orbits.patterns import Walker
from orbitune.problem.problem import DesignProblem

_BUDGET_S = 2.0  # of `Surrogate.cost_s`; every pattern is tried once, whatever that costs
_SHAPES = (1, 41, 120, 240)  # the most in the first scan, by the number of free elements
_SECOND_LOOKS, _REFINED, _HALVINGS = 48, 6, 5
_CLOSE = 0.03  # patterns whose rough loss is within this share of the best are verified
_VERIFIED_PAIR_HOURS = 1e8  # satellites times targets times hours, in all: some seconds of work


class Baseline(NamedTuple):
    """A regular pattern, as a design of the problem's space."""

    name: str
    design: Floats
    elements: dict[str, float]  # those that were searched
    squeezed: bool  # the bounds on its angles left no room for the true pattern
    runners_up: Floats  # the best design of each other pattern, best first


class _Try(NamedTuple):
    loss: float
    walker: Walker
    shape: tuple[float, ...]


def best_walker(problem: DesignProblem, validation: Validation, scope: Scope) -> Baseline:
    """The best circular Walker pattern: all are ranked by the surrogate, and the leaders validated."""
    patterns = Patterns(problem, scope)
    with progress.bar("Searching Walker patterns", len(patterns.walkers)) as show:
        scan = _Scan(problem, patterns, show)
        leaders = sorted(scan.leaders(), key=lambda each: each.loss)
    designs, surrogate = scan.designs(leaders), scan.surrogate
    size = surrogate.size(surrogate.values(designs[:1]), 0)
    size += sum(objective.weights.coverage_weight for objective in problem.objectives) / 2
    pairs = sum(len(objective) * len(objective.sensors) for objective in problem.objectives)
    pair_hours = pairs * len(problem.starts_min) * problem.settings.window.hours
    most = int(np.clip(_VERIFIED_PAIR_HOURS / pair_hours, 2, _REFINED))
    close = sum(each.loss <= leaders[0].loss + _CLOSE * size for each in leaders[:most])
    return chosen_pattern(validation, patterns, designs, [str(each.walker) for each in leaders], close)


def chosen_pattern(
    validation: Validation, patterns: Patterns, designs: Floats, names: list[str], count: int
) -> Baseline:
    """The best on the validation days among the first `count`, once their satellites are kept apart."""
    # A worst case turns on rare days, and so does a fleet of groups, which drift through every relative node.
    problem = validation.problem
    is_rugged = len(problem.groups) > 1 or any(objective.is_worst_case for objective in problem.objectives)
    if is_rugged or (validation.limits and validation.shortfall(designs[0])):
        count = max(count, _REFINED)
    n, design = best_separated(validation, list(designs), count, keep_regular=True)
    slots = patterns.scope.part.slots
    name = separated_name(patterns.space, names[n], designs[n, slots], design[slots])
    return Baseline(name, design, patterns.elements(design), patterns.squeezed, np.delete(designs, n, axis=0))


class _Scan:
    def __init__(self, problem: DesignProblem, patterns: Patterns, show: Callable[..., None]) -> None:
        self.patterns, self.show, self.budget_s = patterns, show, _BUDGET_S / len(problem.space.parts)
        self.is_periodic = patterns.is_periodic
        (middle,) = patterns.designs(patterns.walkers[0], np.full((1, len(patterns.free)), 0.5))
        self.surrogate = Surrogate(problem, middle[None], coarse=True)
        self.finer = Surrogate(problem, middle[None], draw=1) if problem.lifetime_min else None

    def designs(self, tries: list[_Try]) -> Floats:
        return np.concatenate([self.patterns.designs(each.walker, np.array([each.shape])) for each in tries])

    def leaders(self) -> list[_Try]:
        """Each pattern's best shape: scan them all, then refine the best few."""
        walkers, budget = self.patterns.walkers, self.budget_s / self.surrogate.cost_s
        shapes = self._shapes(min(_SHAPES[min(len(self.is_periodic), 3)], max(12, int(budget / 4))))
        if len(shapes) > 1 and len(shapes) * len(walkers) > budget:
            scouts = walkers[1 :: max(1, int(2 * len(walkers) * len(shapes) / budget))] or walkers
            by_shape = np.array([[each.loss for each in self._tries(scout, shapes)] for scout in scouts]).min(
                0
            )
            shapes = shapes[np.argsort(by_shape)[: max(1, int(budget / 2 / len(walkers)))]]
        tries = []
        for done, walker in enumerate(walkers, 1):
            tries += self._tries(walker, shapes)
            self.show(done)
        tries.sort(key=lambda each: each.loss)
        if self.finer:
            self.surrogate, budget = self.finer, self.budget_s / self.finer.cost_s
            tries = self._looked_at_again(tries, int(np.clip(budget / 4, 3, _SECOND_LOOKS)))
        if len(self.is_periodic):
            count = int(np.clip(budget / (4 * _HALVINGS * len(self.is_periodic)), 1, _REFINED))
            tries += [self._refined(each) for each in tries[:count]]
        return list({each.walker: each for each in sorted(tries, key=lambda each: -each.loss)}.values())

    def _looked_at_again(self, tries: list[_Try], count: int) -> list[_Try]:
        """The best of these on more days of the life, best first. The rest follow, as they were ranked."""
        losses = self.surrogate.losses(self.designs(tries[:count]))
        again = [each._replace(loss=loss) for each, loss in zip(tries, losses, strict=False)]
        behind = max(losses.max() - tries[min(count, len(tries) - 1)].loss, 0.0)
        rest = [each._replace(loss=each.loss + behind) for each in tries[count:]]
        return sorted(again, key=lambda each: each.loss) + rest

    def _shapes(self, count: int) -> Floats:
        """Evenly spread, and often on a bound, where the best altitude usually is."""
        size = len(self.is_periodic)
        if size <= 1:
            return np.linspace(0, 1, count if size else 1)[:, None][:, :size]
        ratio = np.roots([1, *[0] * (size - 1), -1, -1]).real.max()  # the golden ratio of `size` dimensions
        spread = (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, size + 1))) % 1
        return np.where(self.is_periodic, spread, np.clip(1.4 * spread - 0.1, 0, 1))

    def _refined(self, best: _Try) -> _Try:
        """A compass search."""
        size = len(self.is_periodic)
        step, halvings = 0.02 if size == 1 else 0.12, 0
        for _ in range(4 * _HALVINGS):
            moved = best.shape + step * np.concatenate([np.eye(size), -np.eye(size)])
            nearby = min(
                self._tries(best.walker, np.where(self.is_periodic, moved % 1, moved.clip(0, 1))),
                key=lambda each: each.loss,
            )
            if nearby.loss < best.loss:
                best = nearby
            elif (halvings := halvings + 1) == _HALVINGS:
                break
            else:
                step /= 2
        return best

    def _tries(self, walker: Walker, shapes: Floats) -> list[_Try]:
        losses = self.surrogate.losses(self.patterns.designs(walker, shapes))
        return [_Try(loss, walker, tuple(shape)) for loss, shape in zip(losses, shapes, strict=True)]


_LEADERS, _VERIFIED = 6, 4
_MORE_DAYS = 4  # times those of the ranking, on which the leader is followed along its valley
_NEAR_MISS = 0.25  # a shortfall under which further scans are made
_FEWEST_SCANS, _SPREADS = 4, 2.5
_RESCANS, _RESCANS_FOR_A_LIFE = 16, 2  # the most in a round; a life needs them only for a worst case
_STANDARD_ERRORS = 1.0  # both are regular, so only its plainer name speaks for the Walker pattern


class Baselines(NamedTuple):
    """The best Walker and symmetric patterns, and the validation that chose them.

    The symmetric one is the stronger: it is the Walker pattern, unless another clearly beats that.
    In a fleet of groups, each has the pattern that is best beside those of the others.
    """

    walker: Baseline
    symmetric: Baseline
    first: Baseline  # the best symmetric pattern of the first round, where `method.effort` asks for several
    validation: Validation

    @classmethod
    def of(cls, problem: DesignProblem) -> Self:
        validation = Validation(problem)
        parts = [part for part in problem.space.parts if part.space.size] or problem.space.parts[:1]
        walkers: list[Baseline] = []
        for part in parts:
            others = walkers[-1].design if walkers else problem.initial
            walkers.append(best_walker(problem, validation, Scope(part, others)))
        rounds = [walkers]
        for number in range(math.ceil(problem.settings.method.effort)):
            best: list[Baseline] = []
            for part, holder in zip(parts, rounds[-1], strict=True):
                others = (best or rounds[-1])[-1].design
                runners_up = np.tile(others, (len(holder.runners_up), 1))
                runners_up[:, part.slots] = holder.runners_up[:, part.slots]
                holder = holder._replace(design=others, runners_up=runners_up)
                best.append(_symmetric(problem, validation, Scope(part, others), holder, number))
            rounds.append(best)
        return cls(_joined(parts, walkers), _joined(parts, rounds[-1]), _joined(parts, rounds[1]), validation)


def _symmetric(
    problem: DesignProblem, validation: Validation, scope: Scope, holder: Baseline, number: int
) -> Baseline:
    """The best pattern of one round of scans, or else the one that holds the place."""
    draw = number * (1 + _RESCANS)
    symmetric, designs = _scanned(problem, validation, scope, holder, draw=draw)
    if validation.settled_shortfall(symmetric.design):
        symmetric, designs = _scanned_again(problem, validation, scope, holder, symmetric, designs, draw)
    if validation.beats(symmetric.design, holder.design, _STANDARD_ERRORS):
        return symmetric
    return holder._replace(runners_up=designs)


def _joined(parts: Sequence[Part], found: Sequence[Baseline]) -> Baseline:
    """Each group's pattern as one baseline. The last one's design holds them all."""
    if not parts[0].name:
        return found[0]
    design, elements = found[-1].design, dict[str, float]()
    for part, each in zip(parts, found, strict=True):
        values = part.space.values(np, design[part.slots])
        elements |= {f"{part.name}.{name}": float(values[name][0]) for name in each.elements}
    return Baseline(
        "; ".join(f"{part.name} as {each.name}" for part, each in zip(parts, found, strict=True)),
        design,
        elements,
        any(each.squeezed for each in found),
        np.array(
            [row for rows in zip_longest(*(f.runners_up for f in found)) for row in rows if row is not None]
        ),
    )


def _scanned(
    problem: DesignProblem,
    validation: Validation,
    scope: Scope,
    walker: Baseline,
    anchor: Floats | None = None,
    draw: int = 0,
) -> tuple[Baseline, Floats]:
    """The best symmetric pattern, and all the scan's leaders. The gauges of limits are set by `anchor`."""
    anchor = walker.design if anchor is None else anchor
    known = (anchor, validation.excesses(anchor)) if validation.limits else None
    scan = Scan(problem, scope, _LeastLoss(problem, walker.design, known, draw), draw)
    designs, names = scan.leaders(_LEADERS, np.array([walker.design, *walker.runners_up[:3]]))
    return chosen_pattern(validation, scan.patterns, designs, names, _VERIFIED), designs


def _scanned_again(
    problem: DesignProblem,
    validation: Validation,
    scope: Scope,
    walker: Baseline,
    best: Baseline,
    designs: Floats,
    first_draw: int,
) -> tuple[Baseline, Floats]:
    """Further scans, for a best pattern that misses a limit.

    The leaders crowd at a limit, so the luckiest in the ranking may lie just beyond it. And a worst case or a
    single window is so rugged that each scan finds other basins, until their spread shows that none will do.
    """
    is_worst_case = any(each.is_worst_case for each in problem.objectives)
    most = _RESCANS_FOR_A_LIFE * is_worst_case if problem.lifetime_min else _RESCANS
    effort = problem.settings.method.effort
    most = round(most * min(math.sqrt(effort), 2 * effort, 1.0))
    can_be_met = not all(map(validation.shortfall, (walker.design, *designs)))
    shortfalls = [validation.settled_shortfall(best.design)]
    for draw in range(1, 1 + max(most, can_be_met)):
        reach = (
            _NEAR_MISS if len(shortfalls) < _FEWEST_SCANS else min(_NEAR_MISS, _SPREADS * stdev(shortfalls))
        )
        if not min(shortfalls) or (min(shortfalls) > reach and not (can_be_met and draw == 1)):
            break
        found, leaders = _scanned(problem, validation, scope, walker, best.design, first_draw + draw)
        shortfalls.append(validation.settled_shortfall(found.design))
        if validation.beats(found.design, best.design):
            best, designs = found, leaders
    return best, designs


class _LeastLoss(Fitness):
    def __init__(
        self, problem: DesignProblem, typical: Floats, anchor: ReferenceDesign | None, draw: int
    ) -> None:
        self._coarse = Surrogate(problem, typical[None], coarse=True, draw=2 * draw, anchor=anchor)
        self._fine = Surrogate(problem, typical[None], draw=2 * draw + 1, anchor=anchor)
        self._finest = Surrogate(
            problem, typical[None], draw=2 * draw + 1, anchor=anchor, more_days=_MORE_DAYS
        )
        self.coarse_s, self.fine_s = self._coarse.cost_s, self._fine.cost_s

    def scores(self, designs: Floats, is_fine: bool) -> Floats:
        return (self._fine if is_fine else self._coarse).losses(designs)[:, None]

    def precise_losses(self, designs: Floats) -> Floats:
        return self._finest.losses(designs)

    def best(self, scores: Floats, count: int) -> Ints:
        return np.argsort(scores[:, 0], kind="stable")[:count]
