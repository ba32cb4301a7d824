"""The validation days, on which designs are compared and chosen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation.budget import affordable, window_cost_s
from orbitune.evaluation.evaluation import Evaluation, Measurement
from orbitune.metrics.clearance import Clearance, clearance
from orbitune.problem import days
from orbitune.problem.limits import Limit, shortfall
from orbitune.problem.problem import DesignProblem
from orbitune.terms.loss import Loss

_VALIDATION_TARGETS = 256  # of each objective, drawn anew for each day
_STANDARD_ERRORS = 3.0  # by which a challenger must lead
_LEAST_LEAD = 1e-3  # of the loss, below which a pattern's regularity is worth more
# A lead of this share of the loss needs only so many standard errors, but must show them twice.
_LARGE_LEAD, _LIKELY = 0.015, 1.5
_TIE = 3e-3  # of the loss: no more days are spent on a rival that could lead by less
_ROUNDING = 1e-6  # of the loss, by which the same pattern may differ from itself
_NOISE_DAYS = 32  # a lead must show in this many, as the test days may be no more
# A limit must hold by so many standard errors of the difference from the test days, or for a worst case by so
# many standard deviations of a day.
_ROOM, _ROOM_FOR_WORST = 2.0, 1.0
_PLAINLY = 3.0  # times that room, by which fewer days settle whether a limit holds
_NEARER = 1e-3  # shortfalls that differ by less are the same
_NEAREST = 3  # designs that are compared on all days, when none meets the limits
_GOLDEN = (math.sqrt(5) - 1) / 2


class Validation:
    """The windows on which designs are compared. Without a lifetime they are the configured ones."""

    def __init__(self, problem: DesignProblem, extra_metrics: bool = False) -> None:
        """Extra metrics have no say in a choice, so they are measured only on request.

        The closest approach is one of them: `clearance` answers for every day, where a sample may be lucky.
        """
        self.problem = problem
        self.limits = [each for each in problem.limits if not each.is_kept_by_its_term]
        if not extra_metrics:
            limited = {owner.name for each in self.limits for owner in each.owners}
            chosen_by = tuple(
                t for t in problem.terms if (t.counts and not t.term.is_limit) or t.name in limited
            )
            problem = replace(problem, terms=chosen_by)
        self._clearances: dict[bytes, Clearance] = {}
        self._known: dict[bytes, Evaluation] = {}
        if not problem.lifetime_min:
            self.windows = problem.windows()
            self.first_look = len(self.windows)
            return
        self._chosen_by, cost_s = problem, window_cost_s(problem, _targets(problem))
        self.first_look = affordable(problem, 0.25 / cost_s, 2, 8)
        self.windows = _drawn(problem, affordable(problem, 1.5 / cost_s, 4, 64))

    def evaluate(self, design: Floats, count: int | None = None) -> Evaluation:
        """A design on the first `count` windows, or on those of the first look."""
        count, key = count or self.first_look, design.tobytes()
        known = self._known.get(key)
        if missing := self.windows[len(known) if known else 0 : count]:
            more = Evaluation.of(missing, self.problem.satellites(design))
            known = self._known[key] = known + more if known else more
        assert known
        return known[:count]

    def clearance(self, design: Floats) -> Clearance:
        problem, key = self.problem, design.tobytes()
        if key not in self._clearances:
            self._clearances[key] = clearance(problem, problem.satellites(design), problem.min_distance_km)
        return self._clearances[key]

    def is_apart(self, design: Floats) -> bool:
        """Whether the design keeps the least distance, if there is one."""
        return not self.problem.min_distance_km or self.clearance(design).is_clear

    def excesses(self, design: Floats, on_all_days: bool = False) -> list[float]:
        """Each limit's excess, with room for the noise between days. They are doubled while in doubt.

        `on_all_days` goes on doubling them, unless the days do not differ, as for a limit on a budget.
        """
        count = self.first_look
        while self.limits:
            found = self.evaluate(design, count)
            excess = np.array([found.excess(each) for each in self.limits])
            room = np.array([self._room(each, found) for each in self.limits])
            # Further days can only make a worst case worse.
            doubt = _PLAINLY * room * [not each.is_worst_case for each in self.limits]
            is_plain = (excess > doubt).any() or (excess + _PLAINLY * room < 0).all()
            is_steady = room.max() < _ROUNDING and all(each.owners for each in self.limits)
            if count >= len(self.windows) or (is_steady if on_all_days else is_plain):
                return list(excess + room)
            count *= 2
        return []

    def shortfall(self, design: Floats, on_all_days: bool = False) -> float:
        """0 if the design meets every limit with room to spare."""
        return shortfall(self.excesses(design, on_all_days))

    def nearest(self, designs: Sequence[Floats]) -> list[int]:
        """The indices of those that meet the limits, or else of those that come nearest."""
        found = {n: self.shortfall(design) for n, design in enumerate(designs)}
        if all(found.values()):
            found = {
                n: self.shortfall(designs[n], True) for n in sorted(found, key=found.__getitem__)[:_NEAREST]
            }
        least = min(found.values())
        return sorted(n for n, each in found.items() if each <= least + _NEARER * bool(least))

    def measurements(self) -> dict[bytes, tuple[Measurement, ...]]:
        """All that has been measured so far, in a form that another process can `remember`."""
        return {key: known.measurements for key, known in self._known.items()}

    def remember(self, measurements: Mapping[bytes, tuple[Measurement, ...]]) -> None:
        terms, names = Loss(self.windows[0].terms), tuple(each.name for each in self.problem.objectives)
        self._known |= {key: Evaluation(terms, names, each) for key, each in measurements.items()}

    def best(self, designs: Sequence[Floats], apart_first: bool = True) -> int:
        """The index of the design with the least loss, or of the first in a tie.

        With `apart_first`, any that keeps its satellites apart beats all that do not. After that, any that
        meets the limits beats all that do not.
        The days are doubled for as long as there are others that may yet be worth choosing, and each time the
        worse half of those drop out.
        """
        rivals, count = list(range(len(designs))), self.first_look
        rivals = [n for n in rivals if apart_first and self.is_apart(designs[n])] or rivals
        rivals = [rivals[n] for n in self.nearest([designs[n] for n in rivals])]
        while True:
            found = {n: self.evaluate(designs[n], count) for n in rivals}
            leader = min(rivals, key=lambda n: found[n].loss)
            tie = _TIE * found[leader].size
            rivals = [n for n in rivals if n == leader or not _is_clear(found[leader], found[n], 2.0, -tie)]
            if len(rivals) == 1 or count >= len(self.windows):
                return leader
            rivals = sorted(sorted(rivals, key=lambda n: found[n].loss)[: max(2, math.ceil(len(rivals) / 2))])
            count *= 2

    def beats(self, challenger: Floats, holder: Floats, standard_errors: float = _STANDARD_ERRORS) -> bool:
        """Whether the challenger's lead is beyond the noise from day to day, or it alone keeps a limit."""
        count = self.first_look
        if self.is_apart(challenger) != self.is_apart(holder):
            return self.is_apart(challenger)
        if len(nearest := self.nearest([challenger, holder])) == 1:
            return nearest == [0]
        if not self.problem.lifetime_min:
            new, old = self.evaluate(challenger), self.evaluate(holder)
            return new.loss < old.loss - _ROUNDING * old.size
        while True:
            new, old = self.evaluate(challenger, count), self.evaluate(holder, count)
            is_last = count >= len(self.windows)
            least = _LEAST_LEAD * old.size + 1e-12
            # Few days tell the noise poorly, so it takes a wider lead to stop early.
            if _is_clear(new, old, standard_errors if is_last else 2 * _STANDARD_ERRORS, least):
                return True
            if is_last:
                is_large = old.loss - new.loss > _LARGE_LEAD * old.size
                return (
                    is_large and _is_clear(new, old, _LIKELY, days=count) and self._holds(challenger, holder)
                )
            if _is_clear(old, new, 1.0, -least):
                return False
            count *= 2

    def _holds(self, challenger: Floats, holder: Floats) -> bool:
        """Whether a lead shows again on as many new days. The best of many was lucky on the first."""
        count = len(self.windows)
        windows = _drawn(self._chosen_by, 2 * count)[count:]
        new, old = (Evaluation.of(windows, self.problem.satellites(each)) for each in (challenger, holder))
        return _is_clear(new, old, _LIKELY, days=count)

    def _room(self, limit: Limit, found: Evaluation) -> float:
        if not self.problem.lifetime_min or len(found) < 2 or limit.metric.name == "unseen_targets":
            return 0.0
        deviation = float(np.std([day.excess(limit) for day in found.by_window()], ddof=1))
        if limit.is_worst_case:
            return _ROOM_FOR_WORST * deviation
        return _ROOM * deviation * math.sqrt(1 / len(found) + 1 / min(len(self.windows), _NOISE_DAYS))


def _targets(problem: DesignProblem) -> int:
    """Of each objective on a day. A draw of them would miss the worst one."""
    is_worst_case = any(each.is_worst_case for each in problem.objectives)
    return max(map(len, problem.objectives)) if is_worst_case else _VALIDATION_TARGETS


def _drawn(problem: DesignProblem, count: int) -> list[DesignProblem]:
    windows, targets = problem.in_life(days.fractions(days.VALIDATION, count)).windows(), _targets(problem)
    return [each.thinned(targets, n * _GOLDEN % 1) for n, each in enumerate(windows, 1)]


def _is_clear(
    ahead: Evaluation, behind: Evaluation, standard_errors: float, least: float = 0.0, days: int = _NOISE_DAYS
) -> bool:
    differences = behind.losses - ahead.losses
    error = differences.std(ddof=1) / math.sqrt(min(len(ahead), days)) if len(ahead) > 1 else 0.0
    return bool(behind.loss - ahead.loss >= standard_errors * error + least)
