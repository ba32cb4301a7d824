"""The baselines: the best Walker pattern and the best symmetric pattern, from which a search starts.

Pattern scans (`scan.py`) propose them. Each scan's leaders are verified in the validation windows, and chosen
as any other designs are. Nothing here depends on the seed, so all runs of a problem have the same baselines.
"""

import math
from collections.abc import Sequence
from itertools import product, zip_longest
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.comparison import LIKELY, best_of, is_better
from orbitune.evaluation.validation import Validation
from orbitune.optimization.constraints import ReferenceDesign, best_separated, separated_name
from orbitune.optimization.patterns import Patterns
from orbitune.optimization.scan import Fitness, Leaders, Scan
from orbitune.optimization.surrogate import COARSE, FINE, PRECISE, Fidelity, Surrogate
from orbitune.orbits.parameters import GroupSpace
from orbitune.orbits.patterns import all_patterns
from orbitune.problem.problem import DesignProblem

_LEADERS = 6  # of a symmetric scan
_VERIFIED = 4  # of the leaders, where the surrogate's order can be trusted
_CORRECTION_STEP = 0.005  # of a variable's range
_CORRECTION_GAIN = 0.01  # of the loss, which the first such step must gain, so as not to follow noise

# A round scans again while its best pattern nearly meets the requirements.
_MAX_RESCANS = 2  # for a worst case over a life, which is rugged, and which no set cover can take
_RESCAN_EFFORT = 2 / 3  # a lesser `method.effort` allows fewer in proportion
_NEAR_MISS = 0.25  # the shortfall up to which another scan may yet meet them


class Baseline(NamedTuple):
    """A pattern, as a design of the problem's space."""

    name: str
    design: Floats
    elements: dict[str, float]  # the values of the variables that were scanned
    squeezed: bool  # whether the bounds on its angles exclude the true pattern
    runners_up: Floats  # the scan's other leaders, [designs, size], the best first


class Baselines(NamedTuple):
    """The best Walker and symmetric patterns, and the validation that chose them.

    The symmetric one is the stronger: it is the Walker pattern, unless another is better. With several
    satellite groups, each has the pattern that is best beside those of the others.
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


def _best_walker(validation: Validation, group: GroupSpace, design: Floats) -> Baseline:
    """Return the best circular Walker pattern of one group's planes, with the others as in `design`."""
    problem = validation.problem
    patterns = Patterns(problem, group, design, all_patterns(group.layout.sizes), circular=True)
    (typical,) = patterns.designs(patterns.walkers[0], np.full((1, len(patterns.free)), 0.5))
    scan = Scan(problem, patterns, _SurrogateLoss(problem, typical, draw=0))
    designs, names = scan.leaders(8)  # many have satellites that meet
    if problem.lifetime_min:
        # The scan has tuned the shape only of its own leader, which need not be the best when verified.
        verified = best_of(validation, list(designs[:_VERIFIED]))
        for design, name in [(designs[n], names[n]) for n in sorted({0, verified})]:
            corrected = _correct_shape(validation, patterns, design)
            if not np.array_equal(corrected, design):
                designs, names = np.array([corrected, *designs]), [name, *names]
    return _verified_best(validation, patterns, Leaders(designs, names))


def _correct_shape(validation: Validation, patterns: Patterns, design: Floats) -> Floats:
    """Step a pattern's free altitude and inclination for as long as its verified loss falls.

    The surrogate's windows cut long gaps short, so it favors orbits that barely reach the furthest targets.
    """
    group = patterns.group
    variables = [free for free in patterns.free if free.kind == "bounded" and free is not group.node]
    for variable, step in product(variables, (_CORRECTION_STEP, -_CORRECTION_STEP)):
        min_gain = _CORRECTION_GAIN
        while True:
            unit = group.to_unit(design[group.slots])
            unit[variable.slots] = np.clip(unit[variable.slots] + step, 0, 1)
            moved = design.copy()
            moved[group.slots] = group.from_unit(unit)
            before, after = validation.evaluate(design), validation.evaluate(moved)
            if after.loss >= before.loss - min_gain * before.size:
                break
            design, min_gain = moved, 0.0
    return design


def _best_symmetric(validation: Validation, group: GroupSpace, incumbent: Baseline, number: int) -> Baseline:
    """Return the best symmetric pattern of one round of scans, or the incumbent if that is no worse."""
    problem = validation.problem
    patterns = Patterns.symmetric(problem, group, incumbent.design)
    seeds = [incumbent.design, *incumbent.runners_up][:4]  # these enter each scan beside its random draws
    best, shortfalls = None, list[float]()
    while best is None or _is_worth_rescanning(validation, shortfalls, [incumbent.design, *best.runners_up]):
        draw = number * (1 + _MAX_RESCANS) + len(shortfalls)
        known = (best or incumbent).design
        reference = ReferenceDesign(known, validation.excesses(known))
        fitness = _SurrogateLoss(problem, incumbent.design, draw, reference)
        leaders = Scan(problem, patterns, fitness, draw).leaders(_LEADERS, seeds)
        candidate = _verified_best(validation, patterns, leaders)
        shortfalls.append(validation.final_shortfall(candidate.design))
        if best is None or is_better(validation, candidate.design, best.design):
            best = candidate
    # A Walker pattern is preferred only for its simpler name, so a likely improvement is enough.
    if is_better(validation, best.design, incumbent.design, LIKELY):
        return best
    return incumbent._replace(runners_up=np.array([best.design, *best.runners_up]))


def _is_worth_rescanning(validation: Validation, shortfalls: list[float], others: list[Floats]) -> bool:
    """Return whether another scan may meet the requirements, given the shortfall of each scan so far."""
    problem, nearest = validation.problem, min(shortfalls)
    if not nearest:
        return False
    # The leaders crowd at a required value, so the surrogate's best may fall just short of it.
    if len(shortfalls) == 1 and not all(map(validation.shortfall, others)):
        return True
    is_worst_case = any(objective.is_worst_case for objective in problem.objectives)
    most = _MAX_RESCANS if is_worst_case and problem.lifetime_min else 0
    if len(shortfalls) > round(most * min(problem.settings.method.effort / _RESCAN_EFFORT, 1.0)):
        return False
    return nearest <= _NEAR_MISS


def _verified_best(validation: Validation, patterns: Patterns, leaders: Leaders) -> Baseline:
    """Return the best of a scan's leaders in the validation windows, with its minimum separation."""
    problem, (designs, names) = validation.problem, leaders
    # A worst case depends on rare windows, and so do satellite groups, which drift through every RAAN.
    is_rugged = len(problem.groups) > 1 or any(objective.is_worst_case for objective in problem.objectives)
    count = _LEADERS if is_rugged or validation.shortfall(designs[0]) else _VERIFIED
    n, design = best_separated(validation, list(designs), count, keep_regular=True)
    slots = patterns.group.slots
    name = separated_name(patterns.group, names[n], designs[n, slots], design[slots])
    return Baseline(name, design, patterns.elements(design), patterns.squeezed, np.delete(designs, n, axis=0))


def _beside(baseline: Baseline, group: GroupSpace, design: Floats) -> Baseline:
    """Return one group's baseline, with the other groups as they now are in `design`."""
    runners_up = np.tile(design, (len(baseline.runners_up), 1))
    runners_up[:, group.slots] = baseline.runners_up[:, group.slots]
    return baseline._replace(design=design, runners_up=runners_up)


def _joined(groups: Sequence[GroupSpace], baselines: Sequence[Baseline]) -> Baseline:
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


class _SurrogateLoss(Fitness):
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
