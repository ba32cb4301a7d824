"""Meeting the requirements under `require`, and the minimum separation between satellites.

A verified metric has no gradient. So each requirement becomes a term of the loss, a `ConstraintSurrogate`,
which follows a proxy for its metric. That term penalizes a violation in a descent, in the ranking of
candidates, and for a gradient-free method. A search calibrates it against its best verified design, and
adapts its strength: see `with_constraints`.

The minimum separation is restored afterwards, by the smallest shift that is enough. At 550 km a tenth of a
degree of phase is 12 km, so this seldom changes a design's metrics.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from orbitune import progress
from orbitune.arrays import AnyArray, Floats
from orbitune.evaluation.comparison import best_of
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import Validation, measured_limits
from orbitune.loss.terms import Loss
from orbitune.metrics.coverage import Coverage
from orbitune.metrics.response_time import MeanResponseTime
from orbitune.metrics.separation import Clearance
from orbitune.optimization.schedule import Schedule, Stage
from orbitune.orbits.elements import Elements
from orbitune.orbits.parameters import Space
from orbitune.problem.problem import DesignProblem, Flight
from orbitune.problem.requirements import Limit
from orbitune.problem.view import Orbits, view_for
from orbitune.term import Term, WeightedTerm

if TYPE_CHECKING:
    from torch import Tensor

# An excess is a violation, as a fraction of the required value. These weights are for an excess of 1, and are
# multiplied by the sum of the objectives' `Term.scale`, so that a violation outweighs them in any units.
RANKING_PENALTY = 1000.0
_GRADIENT_PENALTY = 20.0
_HINGE_WIDTH = 0.01  # of excess
_LOG_EXCESS = 3.0  # beyond this excess a descent feels its logarithm, as a re-entry can be off a millionfold

_FIT_DESIGNS = 8  # on which the line from a proxy to its metric is fitted
_FIT_SPREAD = 1.5  # their standard deviation about the initial design, in coordinates

_STATE = "steering"  # the key of the multipliers' state in a schedule's memory
_SMOOTHING = 0.8  # the weight of the past in the running mean of an excess, at each step
_MULTIPLIER = 2.0  # at the required value, in sizes of the loss for each unit of excess
_MAX_MULTIPLIER = 30.0
_WIDTH_PER_RATE = 0.3  # the excess that multiplies it by e, as a fraction of the stage's last learning rate

# The shifts that separate two satellites, in multiples of the minimum separation.
_SHIFTS_ALONG_TRACK = (0.5, 1.0, 1.5, 2.2, 3.2, 4.5, 6.5, 9.0, 13.0, 18.0, 26.0)
_SHIFTS_IN_ALTITUDE = (2.0, 4.0, 8.0)
_SEPARATION_WORK = 6000  # satellites, over all the moves that are tried on one design

_FITS: WeakKeyDictionary[Space, dict[tuple[str, float], "_Fit"]] = WeakKeyDictionary()


# A requirement as a term of the loss


class ReferenceDesign(NamedTuple):
    """A design whose true excess over each of the `measured_limits` is known."""

    design: Floats
    excesses: Sequence[float]


class ConstrainedLoss(Loss):
    """The problem's loss with a further term for each requirement. `limit_terms` has those by name."""

    def __init__(self, problem: DesignProblem) -> None:
        self.limit_terms = {
            f"require:{limit.key}": ConstraintSurrogate(problem, limit) for limit in measured_limits(problem)
        }
        penalties = (WeightedTerm(name, 1.0, term) for name, term in self.limit_terms.items())
        super().__init__((*problem.terms, *penalties))


class _Fit(NamedTuple):
    """An excess as a linear function of a proxy, which is a term whose value moves with the metric."""

    proxy: Term | None
    slope: float = 0.0
    offset: float = 0.0


class ConstraintSurrogate(Term):
    """A penalty on one requirement's excess. With no proxy it has no gradient, and measures each design."""

    is_limit = True
    uses_numpy = True

    def __init__(self, problem: DesignProblem, limit: Limit) -> None:
        self.limit = limit
        self.shift = 0.0  # of the estimated excess, by which a `Surrogate` calibrates it
        self._problem = replace(problem, terms=limit.owners).thinned(64)  # enough targets for an estimate
        fits, key = _FITS.setdefault(problem.space, {}), (limit.key, limit.limit)
        if key not in fits:
            with progress.shown(False):
                fits[key] = _fit(self._problem, limit)
        self.proxy, self._slope, self._offset = fits[key]
        self.cost = self.proxy.cost if self.proxy else 8.0  # that of measuring each candidate

    def relaxed(self, orbits: Orbits) -> AnyArray:
        """Return a softplus hinge. It bends early, as a descent settles a little past the bend."""
        if not self.proxy:
            return 0 * orbits.elements.raan_rad[:, 0]
        widths = self.soft_excess(orbits) / _HINGE_WIDTH
        return _GRADIENT_PENALTY * _HINGE_WIDTH * widths.logaddexp(0 * widths)

    def exact(self, orbits: Orbits) -> AnyArray:
        return RANKING_PENALTY * (self.rough_excess(orbits) + self.shift).clip(min=0)

    def soft_excess(self, orbits: Orbits) -> AnyArray:
        """Return the differentiable excess, [designs]. It needs a proxy."""
        assert self.proxy
        value = self.proxy.relaxed(view_for(self.proxy, orbits, is_relaxed=True))
        excess = self._slope * value + self._offset
        damped = _LOG_EXCESS * (1 + (excess.clamp(min=_LOG_EXCESS) / _LOG_EXCESS).log())
        return excess.where(excess < _LOG_EXCESS, damped)

    def rough_excess(self, orbits: Orbits) -> Floats:
        """Return an estimate of the excess, [designs]."""
        if self.proxy:
            return self._slope * np.asarray(self.proxy.estimate(view_for(self.proxy, orbits))) + self._offset
        flight: Flight = "on_station" if self._problem.lifetime_min else "configured"
        starts_min = tuple(orbits.minutes[:2, 0])  # each candidate is measured in two windows
        problem = replace(self._problem, starts_min=starts_min, flight=flight)
        designs = (problem.element_sets(Elements(*design)) for design in zip(*orbits.elements, strict=True))
        with progress.shown(False):
            return np.array([Evaluation.of(problem, design).excess(self.limit) for design in designs])


def _fit(problem: DesignProblem, limit: Limit) -> _Fit:
    """Fit the excess to the proxy's exact value, on random designs in one window."""
    proxy = _proxy(problem, limit)
    if proxy is None:
        return _Fit(None)
    window = replace(problem, terms=(*problem.terms, WeightedTerm("require:proxy", 1.0, proxy))).windows()[0]
    offsets = np.random.default_rng(0).normal(0, _FIT_SPREAD, (_FIT_DESIGNS, len(problem.initial)))
    evaluations = [Evaluation.of(window, problem.satellites(problem.initial + offset)) for offset in offsets]
    values = np.array([evaluation.values["require:proxy"] for evaluation in evaluations])
    owners = Loss(limit.owners)  # without the proxy, whose metrics may have the same names as the owner's
    excesses = np.array([replace(evaluation, terms=owners).excess(limit) for evaluation in evaluations])

    both_vary = np.ptp(values) > 1e-9 * np.abs(values).max() and np.ptp(excesses) > 1e-9
    if both_vary and abs(np.corrcoef(values, excesses)[0, 1]) >= 0.4:  # below this the fit says nothing
        slope = float(np.polyfit(values, excesses, 1)[0])
    elif both_vary and proxy.stands_for != limit.metric.name and any(term.is_named for term in limit.owners):
        return _Fit(None)  # a user's term whose value has nothing to do with this metric
    else:
        slope = 1 / limit.scale  # these designs say nothing, so the proxy is taken to be in the metric's unit
    return _Fit(proxy, slope, float(np.mean(excesses - slope * values)))


def _proxy(problem: DesignProblem, limit: Limit) -> Term | None:
    name = limit.metric.name
    if limit.owners:
        start = Evaluation.of(problem.windows()[:1], problem.satellites(problem.initial))
        start.limited(limit)  # refuses a name that no term measures
        owners = (term for term in start.terms.terms if name == term.name or name in start.metrics_of(term))
        return next(owners).term.proxy_for(name)
    objective = problem.objectives[limit.objective].name
    is_response_time = name in ("mean_response_min", "time_average_gap_min", "mean_revisit_min")
    proxy = MeanResponseTime() if is_response_time else Coverage.of_metric(problem.settings, name, objective)
    proxy.objective = objective
    proxy.stands_for = name
    return proxy


# Descending under requirements


def with_constraints(schedule: Schedule, validation: Validation) -> Schedule:
    """Return the schedule, made to meet any of the problem's requirements that have a gradient.

    A relaxed metric is biased by the temperatures, and varies between windows, so a fixed hinge would bend in
    the wrong place. The best design so far therefore goes along as a reference that does not move. Another
    design's excess is the reference's true one, plus a running mean of their difference in the relaxed one.
    The requirement's multiplier grows exponentially with that.
    """
    loss = _MultiplierLoss(validation.problem, schedule)
    return _ConstrainedSchedule(schedule, validation, loss) if loss.limit_terms else schedule


class _ConstrainedSchedule(Schedule):
    """Another schedule, with the reference design as the last of each stage's designs."""

    def __init__(self, inner: Schedule, validation: Validation, loss: "_MultiplierLoss") -> None:
        self._inner = inner
        self._validation = validation
        self.terms = self._loss = loss
        self.steps = inner.steps
        self.width = inner.width + 1
        self.memory = inner.memory

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        stage, designs = self._inner.stage_after(stage, self._without_reference(designs))
        reference = self._inner.best_so_far(designs)
        self.memory[_STATE] = {
            "anchor": self._validation.excesses(reference),  # the reference's verified excesses
            "size": self._validation.evaluate(reference).size,
            "width": max(_WIDTH_PER_RATE * stage.learning_rate[1], 0.004),
            "leads": None,  # the running mean of each design's relaxed excess less the reference's
        }
        return stage, np.array([*designs, reference])

    def after_step(self, logged: Mapping[str, "Tensor"]) -> None:
        import torch

        limits = (term.limit for term in self._loss.limit_terms.values())
        soft = torch.stack([logged[f"soft_excess_{limit.key}"] for limit in limits])
        leads, state = soft - soft[:, -1:], self.memory[_STATE]
        before = leads if state["leads"] is None else _like(leads, state["leads"])
        state["leads"] = _SMOOTHING * before + (1 - _SMOOTHING) * leads

    def choose(self, designs: Floats) -> Floats:
        return self._inner.choose(self._without_reference(designs))

    def best_so_far(self, designs: Floats) -> Floats:
        return self._inner.best_so_far(self._without_reference(designs))

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        return self._inner.metrics(design, step)

    def _without_reference(self, designs: Floats) -> Floats:
        return designs[:-1] if _STATE in self.memory else designs


class _MultiplierLoss(Loss):
    """The loss with a gradient from each requirement but no value, so the history shows only objectives.

    `limit_terms` has the requirements that have a gradient, by their index among the `measured_limits`.
    """

    def __init__(self, problem: DesignProblem, schedule: Schedule) -> None:
        super().__init__(problem.terms)
        terms = ConstrainedLoss(problem).limit_terms.values()
        self.limit_terms = {n: term for n, term in enumerate(terms) if term.proxy}
        self._schedule = schedule

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        # The objectives come first, as their call of the back end leaves the values that the proxies need.
        values = super().relaxed(orbits)
        state, penalty = self._schedule.memory[_STATE], 0
        for row, (n, term) in enumerate(self.limit_terms.items()):
            soft = term.soft_excess(orbits)
            orbits.log(f"excess_{term.limit.key}", soft)
            leads = (soft - soft[-1]).detach() if state["leads"] is None else _like(soft, state["leads"][row])
            excess = state["anchor"][n] + leads
            multiplier = (_MULTIPLIER * (excess / state["width"]).exp()).clamp(max=_MAX_MULTIPLIER)
            penalty = penalty + multiplier * (soft - soft.detach())
        return values | {_STATE: max(state["size"], self.scale / 4) * penalty}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        import torch

        total = super().total(values) + values[_STATE]
        return torch.cat([total[:-1], total[-1:].detach()])  # the reference stays where it is


def _like(other: "Tensor", leads: AnyArray) -> "Tensor":
    """Return the running means on the device of `other`. Only those from a checkpoint are elsewhere."""
    return leads.to(other) if hasattr(leads, "to") else other.new_tensor(leads)


# Separation


def best_separated(
    validation: Validation, designs: Sequence[Floats], count: int, keep_regular: bool = False
) -> tuple[int, Floats]:
    """Return the index of the best of the first `count` designs, and that design after its separation.

    If none of those can be separated, later ones are tried too, up to the eighth.
    """
    best = best_of(validation, designs[:count], ignore_separation=True)
    if validation.is_separated(designs[best]):
        return best, designs[best]
    is_hopeless = validation.clearance(designs[best]).drifts or len(designs[best]) > _SEPARATION_WORK / 16
    separated: list[Floats] = []
    for design in designs[: max(count, 8)]:
        if len(separated) >= count and (is_hopeless or any(map(validation.is_separated, separated))):
            break
        separated.append(separate_satellites(validation, design, keep_regular))
    best = best_of(validation, separated)
    return best, separated[best]


def separate_satellites(validation: Validation, design: Floats, keep_regular: bool = False) -> Floats:
    """Return the design with its minimum separation, as far as small shifts can restore that.

    With `keep_regular`, only a satellite group's phase step, overall phase and altitude may change.
    """
    if validation.is_separated(design):
        return design
    # Each group is first separated by itself, as a conflict in another would hide whether a shift helps.
    if len(validation.problem.groups) > 1:
        for group in validation.problem.groups:
            design = _separate(validation, design, keep_regular, group)
    return _separate(validation, design, keep_regular, group=None)


def separated_name(space: Space, name: str, before: Floats, after: Floats) -> str:
    """Return the name of a pattern, with any change that `separate_satellites` made to its phase step."""
    change_rad = space.elements(np, after).mean_anomaly_rad - space.elements(np, before).mean_anomaly_rad
    step_deg = np.degrees(np.diff(change_rad[space.layout.firsts])[:1].sum())
    return f"{name}, phase step {step_deg:+.2f}° for separation" if abs(step_deg) > 1e-6 else name


def _separate(validation: Validation, design: Floats, keep_regular: bool, group: str | None) -> Floats:
    """Return the design moved until the group or all satellites are separated, or else as it was."""
    problem, moved = validation.problem, design
    tries = max(4, _SEPARATION_WORK // max(problem.space.satellites, 30))
    while not (before := validation.clearance(moved, group)).is_clear:
        progressed = None
        moves = _separating_moves(problem, moved, before, keep_regular)
        for candidate, moves_one in moves:
            after = validation.clearance(candidate, group)
            if after.is_clear and before.drifts and validation.limits:
                # One altitude may violate a requirement that moving the other group or the other way meets.
                others = (other for other, _ in islice(moves, 3))  # two groups can each move up or down
                clear = (other for other in others if validation.clearance(other, group).is_clear)
                return min([candidate, *clear], key=validation.shortfall)
            if after.is_clear:
                return candidate
            tries -= 1
            if tries < 0:
                return design
            if progressed is None and _is_progress(before, after, moves_one, problem.min_distance_km):
                progressed = candidate
        if progressed is None:
            return design
        moved = progressed
    return moved


def _is_progress(before: Clearance, after: Clearance, moves_one: bool, min_distance_km: float) -> bool:
    """Return whether a move has freed the one satellite that it moved, or leaves only others in doubt."""
    old, new = before.approach, after.approach
    assert old
    assert new
    if moves_one and old.satellites[0] not in new.satellites:
        return True
    is_other_pair = set(old.satellites).isdisjoint(new.satellites)
    return is_other_pair and not before.drifts and new.distance_km > max(old.distance_km, min_distance_km)


def _separating_moves(
    problem: DesignProblem, design: Floats, clearance: Clearance, keep_regular: bool
) -> Iterator[tuple[Floats, bool]]:
    """Yield ever larger moves of the closest pair, each with whether it moves only one satellite."""
    assert clearance.approach
    space, plane = problem.space, problem.space.layout.plane
    elements = space.elements(np, design)
    names = [satellite.name or str(satellite.catalog_number) for satellite in problem.satellites(design)]
    pair = [names.index(name) for name in clearance.approach.satellites if name in names]  # if designed
    group_names = np.array(space.layout.groups)
    groups = [group_names == name for name in dict.fromkeys(group_names[pair])]
    have_one_shape = len(pair) == 2 and all(values[pair[0]] == values[pair[1]] for values in elements[:3])

    # A direction gives each satellite's share of a move, [satellites].
    directions: list[AnyArray] = []
    shifts: Sequence[float]
    if clearance.drifts and not have_one_shape:  # only another altitude separates them
        element, shifts, unit = "semi_major_km", _SHIFTS_IN_ALTITUDE, problem.min_distance_km
        directions += groups
    else:
        element, shifts = "mean_anomaly_rad", _SHIFTS_ALONG_TRACK
        unit = problem.min_distance_km / elements.semi_major_km.mean()
        if not keep_regular:
            directions += [np.arange(space.satellites) == pair[0], plane == plane[pair[0]]]
        directions += [group * (plane - plane[group].mean()) for group in groups]  # the phase step
        if len(groups) > 1 or len(pair) == 1:  # the other satellite is not of this group
            directions += groups

    for shift, sign, direction in product(shifts, (1, -1), directions):
        wanted = sign * shift * unit * direction
        moved = space.moved(design, element, wanted)
        achieved = getattr(space.elements(np, moved), element) - getattr(elements, element)
        if np.abs(achieved).max() > 0.25 * np.abs(wanted).max() > 0:  # else the bounds do not allow it
            yield moved, np.count_nonzero(direction) == 1
