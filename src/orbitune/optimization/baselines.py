"""The two regular patterns that every design is shown beside, and that a search starts from.

One scan (`scan.py`) finds the best Walker pattern, and further ones the best symmetric pattern. Each scan's
leaders are verified on the validation days, and chosen as any other designs are.
"""

import math
from collections.abc import Sequence
from itertools import zip_longest
from statistics import stdev
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.comparison import LIKELY, is_better
from orbitune.evaluation.validation import Validation
from orbitune.optimization.constraints import (
    ReferenceDesign,
    best_separated,
    reference_design,
    separated_name,
)
from orbitune.optimization.patterns import Patterns
from orbitune.optimization.scan import Fitness, Leaders, Scan
from orbitune.optimization.surrogate import COARSE, FINE, PRECISE, Fidelity, Surrogate
from orbitune.orbits.parameters import DesignSpace
from orbitune.problem.problem import DesignProblem

_LEADERS = 6  # of a symmetric scan
_WALKER_LEADERS = 8  # more, as the satellites of many Walker patterns meet
_VERIFIED = 4  # of the leaders, where the surrogate's order can be trusted
_SEEDS = 4  # of the incumbent and its runners-up, which enter a scan

# A round scans again while its best pattern nearly meets the limits.
_MAX_RESCANS = 16  # without a life, where each scan finds other basins
_MAX_WORST_CASE_RESCANS = 2  # over a life, only a worst case is so rugged
_RESCAN_EFFORT = 2 / 3  # a lesser `method.effort` allows fewer in proportion
_NEAR_MISS = 0.25  # the shortfall up to which another scan may yet meet the limits
_NEAR_MISS_DEVIATIONS = 2.5  # the same in standard deviations of the scans' shortfalls
_SCANS_FOR_A_DEVIATION = 4


class Baseline(NamedTuple):
    """A regular pattern, as a design of the problem's space."""

    name: str
    design: Floats
    elements: dict[str, float]  # the values of the variables that were scanned
    squeezed: bool  # whether the bounds on its angles left no room for the true pattern
    runners_up: Floats  # the scan's other leaders, [designs, size], the best first


class Baselines(NamedTuple):
    """The best Walker and symmetric patterns, and the validation that chose them.

    The symmetric one is the stronger: it is the Walker pattern, unless another beats that. In a fleet of
    groups, each group has the pattern that is best beside those of the others.
    """

    walker: Baseline
    symmetric: Baseline
    first: Baseline  # the best symmetric pattern of the first round, where `method.effort` asks for several
    validation: Validation

    @classmethod
    def of(cls, problem: DesignProblem) -> Self:
        validation = Validation(problem)
        groups = [group for group in problem.space.groups if group.size] or problem.space.groups[:1]
        design, by_group = problem.initial, []
        for group in groups:
            by_group.append(_best_walker(validation, group, design))
            design = by_group[-1].design
        walker = _joined(groups, by_group)

        rounds = []
        for number in range(math.ceil(problem.settings.method.effort)):
            for n, group in enumerate(groups):
                incumbent = _beside(by_group[n], group, design)
                by_group[n] = _best_symmetric(validation, group, incumbent, number)
                design = by_group[n].design
            rounds.append(_joined(groups, by_group))
        return cls(walker, rounds[-1], rounds[0], validation)


def _best_walker(validation: Validation, group: DesignSpace, design: Floats) -> Baseline:
    """Return the best Walker pattern for one group, with the others as they are in `design`."""
    problem = validation.problem
    patterns = Patterns.walker(problem, group, design)
    (typical,) = patterns.designs(patterns.walkers[0], np.full((1, len(patterns.free)), 0.5))
    leaders = Scan(problem, patterns, _LeastLoss(problem, typical, draw=0)).leaders(_WALKER_LEADERS)
    return _verified_best(validation, patterns, leaders)


def _best_symmetric(validation: Validation, group: DesignSpace, incumbent: Baseline, number: int) -> Baseline:
    """Return the best symmetric pattern of one round of scans, or the incumbent if that is no worse."""
    problem = validation.problem
    patterns = Patterns.symmetric(problem, group, incumbent.design)
    seeds = [incumbent.design, *incumbent.runners_up][:_SEEDS]
    best, shortfalls = None, list[float]()
    while best is None or _is_worth_rescanning(validation, shortfalls, [incumbent.design, *best.runners_up]):
        draw = number * (1 + _MAX_RESCANS) + len(shortfalls)
        reference = reference_design(validation, (best or incumbent).design)
        fitness = _LeastLoss(problem, incumbent.design, draw, reference)
        leaders = Scan(problem, patterns, fitness, draw).leaders(_LEADERS, seeds)
        candidate = _verified_best(validation, patterns, leaders)
        shortfalls.append(validation.final_shortfall(candidate.design))
        if best is None or is_better(validation, candidate.design, best.design):
            best = candidate
    # Both are regular, so only its plainer name speaks for a Walker pattern, and a likely lead is enough.
    if is_better(validation, best.design, incumbent.design, LIKELY):
        return best
    return incumbent._replace(runners_up=np.array([best.design, *best.runners_up]))


def _is_worth_rescanning(validation: Validation, shortfalls: list[float], others: list[Floats]) -> bool:
    """Return whether another scan may meet the limits, given by how much each scan so far has missed them."""
    problem, nearest = validation.problem, min(shortfalls)
    if not nearest:
        return False
    # The leaders crowd at a limit, so the luckiest in the surrogate may lie just beyond it.
    if len(shortfalls) == 1 and not all(map(validation.shortfall, others)):
        return True
    most = _MAX_RESCANS
    if problem.lifetime_min:
        is_worst_case = any(objective.is_worst_case for objective in problem.objectives)
        most = _MAX_WORST_CASE_RESCANS if is_worst_case else 0
    if len(shortfalls) > round(most * min(problem.settings.method.effort / _RESCAN_EFFORT, 1.0)):
        return False
    if len(shortfalls) >= _SCANS_FOR_A_DEVIATION and nearest > _NEAR_MISS_DEVIATIONS * stdev(shortfalls):
        return False
    return nearest <= _NEAR_MISS


def _verified_best(validation: Validation, patterns: Patterns, leaders: Leaders) -> Baseline:
    """Return the best of a scan's leaders on the validation days, once its satellites are kept apart."""
    problem, (designs, names) = validation.problem, leaders
    # A worst case turns on rare days, and so does a fleet of groups, which drift through every relative node.
    is_rugged = len(problem.groups) > 1 or any(objective.is_worst_case for objective in problem.objectives)
    count = _LEADERS if is_rugged or validation.shortfall(designs[0]) else _VERIFIED
    n, design = best_separated(validation, list(designs), count, keep_regular=True)
    slots = patterns.group.slots
    name = separated_name(patterns.group, names[n], designs[n, slots], design[slots])
    return Baseline(name, design, patterns.elements(design), patterns.squeezed, np.delete(designs, n, axis=0))


def _beside(baseline: Baseline, group: DesignSpace, design: Floats) -> Baseline:
    """Return one group's baseline, with the other groups as they now are in `design`."""
    runners_up = np.tile(design, (len(baseline.runners_up), 1))
    runners_up[:, group.slots] = baseline.runners_up[:, group.slots]
    return baseline._replace(design=design, runners_up=runners_up)


def _joined(groups: Sequence[DesignSpace], baselines: Sequence[Baseline]) -> Baseline:
    """Return the groups' patterns as one baseline. The last one's design holds them all."""
    if not groups[0].name:
        return baselines[0]
    design = baselines[-1].design
    names = []
    elements: dict[str, float] = {}
    for group, baseline in zip(groups, baselines, strict=True):
        names.append(f"{group.name} as {baseline.name}")
        values = group.values(np, design[group.slots])
        elements |= {f"{group.name}.{name}": float(values[name][0]) for name in baseline.elements}
    by_place = zip_longest(*(baseline.runners_up for baseline in baselines))
    runners_up = np.array([other for others in by_place for other in others if other is not None])
    squeezed = any(baseline.squeezed for baseline in baselines)
    return Baseline("; ".join(names), design, elements, squeezed, runners_up)


class _LeastLoss(Fitness):
    """The surrogate's loss as the fitness of a scan."""

    def __init__(
        self, problem: DesignProblem, typical: Floats, draw: int, reference: ReferenceDesign | None = None
    ) -> None:
        days = {COARSE: 2 * draw, FINE: 2 * draw + 1, PRECISE: 2 * draw + 1}
        self._surrogates = {
            fidelity: Surrogate(problem, typical[None], fidelity, days[fidelity], reference)
            for fidelity in days
        }

    def work(self, fidelity: Fidelity) -> float:
        return self._surrogates[fidelity].work

    def scores(self, designs: Floats, fidelity: Fidelity) -> Floats:
        return self._surrogates[fidelity].losses(designs)[:, None]

    def best(self, scores: Floats, count: int) -> Ints:
        return np.argsort(scores[:, 0], kind="stable")[:count]
