"""The best Walker pattern within the bounds: the baseline that every design is shown beside."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.evaluation.validation import Validation
from orbitune.methods.easing import best_apart, eased_name
from orbitune.methods.patterns import Patterns, Scope
from orbitune.methods.surrogate import Surrogate
from orbitune.orbits.walker import Walker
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
    n, design = best_apart(validation, list(designs), count, keep_regular=True)
    slots = patterns.scope.part.slots
    name = eased_name(patterns.space, names[n], designs[n, slots], design[slots])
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
