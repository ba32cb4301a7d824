"""A quick scan for the symmetric pattern with the largest margin on the requirements.

A baseline would not serve a sizing: it is the best by the objective, which tends to use up the margin.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.budgets.budget import MOST_PROPELLANT_SHARE, Budget
from orbitune.evaluation.validation import Validation
from orbitune.metrics.budgets import MEAN_DELTA_V, DeltaV, Propellant
from orbitune.optimization.constraints import RANKING_PENALTY, separate_satellites, separated_name
from orbitune.optimization.patterns import Patterns
from orbitune.optimization.recipes import with_training_window
from orbitune.optimization.scan import Fitness, Scan
from orbitune.optimization.surrogate import COARSE, FINE, Fidelity, Surrogate
from orbitune.orbits.elements import Elements, from_satellites, rates_rad_min
from orbitune.orbits.parameters import GroupSpace
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import Bound, Limit
from orbitune.runs.assessment import Design

_QUICK_SHARE = 0.08  # of the work of an optimization's own pattern scan
_THOROUGH_SHARE = 0.5
_LEADERS = 4  # kept from a scan, since many patterns fail the minimum separation
# Shells that drift through each other need different altitudes, and a later shift may exceed a budget.
_SHELL_KM = 35.0  # the thickness of a circular shell in SGP4
_SAME_SHELL_RAD = 0.02  # of inclination
_IN_STEP_DRAWS = 200  # beside an existing fleet: enough to sample the RAAN, its spacing and the phase step
_EXCESS_OFFSET = 100.0  # makes a surrogate see the margin of a requirement that is met
_LOSS_WEIGHT = 0.01  # of the loss's logarithm, which decides between equal excesses


def best_pattern(problem: DesignProblem, is_thorough: bool) -> tuple[str, Design]:
    """Return the pattern's name and element sets. Each group is scanned in turn, beside the others."""
    problem = with_training_window(problem)
    validation, limits = Validation(problem), _service_limits(problem)
    design, names = problem.initial, []

    def standing(candidate: Floats) -> tuple[bool, float]:
        worst_excess = max(map(validation.evaluate(candidate).excess, limits), default=0.0)
        return not keeps_budgets(problem, problem.satellites(candidate)), worst_excess

    groups = [group for group in problem.space.groups if group.size]
    for group in groups:
        fitness = _WorstExcess(problem, group, design, _THOROUGH_SHARE if is_thorough else _QUICK_SHARE)
        patterns = Patterns.symmetric(problem, group, design)
        found = Scan(problem, patterns, fitness).leaders(_LEADERS, _in_step_with_fleet(problem, patterns))
        leaders = list(zip(*found, strict=True))
        if is_thorough:
            leaders.sort(key=lambda leader: standing(leader[0]))
        design, name = leaders[0]
        for candidate, its_name in leaders if group is groups[-1] else ():
            moved = separate_satellites(validation, candidate, keep_regular=True)
            if validation.is_separated(moved):
                design = moved
                name = separated_name(group, its_name, candidate[group.slots], moved[group.slots])
                break
        names.append(f"{group.name} as {name}" if group.name else name)
    return "; ".join(names), problem.satellites(design)


def _in_step_with_fleet(problem: DesignProblem, patterns: Patterns) -> Floats:
    """Return random patterns whose RAAN drifts as an existing satellite's does, [designs, size].

    Only those fill the fleet's gaps for the whole mission life, and a scan seldom draws their inclination.
    """
    group, walker = patterns.group, patterns.walkers[0]
    inclination = group.variables.get("inclination_deg")
    if not (len(problem.fleet) and problem.lifetime_min and inclination and inclination in patterns.free):
        return np.zeros((0, patterns.design_size))
    random = np.random.default_rng(0)
    shapes = random.random((_IN_STEP_DRAWS, len(patterns.is_periodic)))
    ours = group.elements(np, patterns.designs(walker, shapes)[:, group.slots])
    fixed = from_satellites(problem.fleet.satellites, problem.start)
    cos_fixed = np.cos(fixed.inclination_rad)
    drifts = cos_fixed * rates_rad_min(fixed.semi_major_km, fixed.eccentricity, cos_fixed)[1]
    per_cos = rates_rad_min(ours.semi_major_km[:, 0], ours.eccentricity[:, 0], np.zeros(len(shapes)))[1]
    wanted_deg = np.degrees(np.arccos((random.choice(drifts, len(shapes)) / per_cos).clip(-1, 1)))
    fractions = (wanted_deg - inclination.low) / (inclination.high - inclination.low)
    shapes[:, patterns.free.index(inclination)] = fractions
    return patterns.designs(walker, shapes[(fractions >= 0) & (fractions <= 1)])


class _WorstExcess(Fitness):
    """The worst excess over the service requirements, among patterns within one group's budgets."""

    def __init__(self, problem: DesignProblem, group: GroupSpace, typical: Floats, share: float) -> None:
        self._problem = problem
        self._group = group
        self._share = share
        earlier = takewhile(lambda other: other is not group, problem.space.groups)
        may_cross = problem.lifetime_min and problem.min_distance_km
        self._placed = [other.elements(np, typical[other.slots]) for other in earlier if may_cross]
        service = replace(problem, limits=tuple(_service_limits(problem)))
        self._surrogates = {f: Surrogate(service, typical[None], f, n) for n, f in enumerate((COARSE, FINE))}
        for surrogate in self._surrogates.values():
            for term in surrogate.loss.limit_terms.values():
                term.shift = _EXCESS_OFFSET

    def work(self, fidelity: Fidelity) -> float:
        return self._surrogates[fidelity].work / self._share

    def scores(self, designs: Floats, fidelity: Fidelity) -> Floats:
        surrogate = self._surrogates.get(fidelity, self._surrogates[FINE])
        loss, values = surrogate.loss, surrogate.values(designs)
        excesses = [values[name] / RANKING_PENALTY - _EXCESS_OFFSET for name in loss.limit_terms]
        objective = loss.total(values | dict.fromkeys(loss.limit_terms, np.zeros(len(designs))))
        scores = np.max(excesses or [0 * objective], axis=0) + _LOSS_WEIGHT * np.arcsinh(
            objective / loss.scale
        )
        elements = self._group.elements(np, designs[:, self._group.slots])
        for bound, needs in budgets(self._problem, self._group.name, elements, only_required=True):
            scores += RANKING_PENALTY * np.maximum([bound.excess(need) for need in needs], 0.0)
        for other in self._placed:
            apart_rad = np.abs(elements.inclination_rad[:, 0] - other.inclination_rad[0])
            apart_km = np.abs(elements.semi_major_km[:, 0] - other.semi_major_km[0])
            overlap = np.maximum(1 - apart_km / (self._problem.min_distance_km + _SHELL_KM), 0)
            scores += (apart_rad > _SAME_SHELL_RAD) * overlap
        return scores[:, None]

    def best(self, scores: Floats, count: int) -> Ints:
        return np.argsort(scores[:, 0], kind="stable")[:count]


def _service_limits(problem: DesignProblem) -> list[Limit]:
    """Return the requirements on the whole constellation: all but those on one satellite's budgets."""
    limits = (limit for limit in problem.limits if not limit.has_own_penalty)
    return [limit for limit in limits if limit.is_users or not hasattr(Budget, limit.metric.name)]


def budgets(
    problem: DesignProblem, group: str, elements: Elements, only_required: bool = False
) -> list[tuple[Bound, Floats]]:
    """Return each requirement on a group's budgets, with its value [designs] for [designs, satellites]."""
    budget = Budget(np, elements, problem.settings, problem.groups[group])
    bounds: list[Bound] = [limit for limit in problem.limits if not limit.is_users]
    if (mass_kg := budget.group.spacecraft.mass_kg) and not only_required:  # it is slow, and seldom binds
        bounds.append(Bound("propellant_kg", Propellant.metrics[0], MOST_PROPELLANT_SHARE * mass_kg))
    pairs = []
    for bound in bounds:
        if (needs := getattr(budget, bound.metric.name, None)) is not None:
            pairs.append((bound, needs.max(-1)))
        elif bound.key == MEAN_DELTA_V and len(problem.settings.groups) == 1:  # it is a mean over all groups
            pairs.append((bound, DeltaV(problem.settings).by_satellite(np, elements, [group]).mean(-1)))
    return pairs


def keeps_budgets(problem: DesignProblem, design: Design) -> bool:
    for group in problem.groups:
        elements = from_satellites([design[n] for n in problem.layout.members(group)], problem.start)
        if any(bound.excess(float(need)) > 0 for bound, need in budgets(problem, group, elements)):
            return False
    return True
