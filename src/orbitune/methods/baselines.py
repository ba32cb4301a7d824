"""The two patterns that every design is shown beside, and that every search starts from."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from statistics import stdev
from typing import NamedTuple, Self

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.evaluation.validation import Validation
from orbitune.methods.best_walker import Baseline, best_walker, chosen_pattern
from orbitune.methods.patterns import Scope
from orbitune.methods.scan import Judge, Scan
from orbitune.methods.surrogate import Anchor, Surrogate
from orbitune.orbits.fleet_space import Part
from orbitune.problem.problem import DesignProblem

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


class _LeastLoss(Judge):
    def __init__(self, problem: DesignProblem, typical: Floats, anchor: Anchor | None, draw: int) -> None:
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
