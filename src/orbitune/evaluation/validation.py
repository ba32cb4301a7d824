"""Comparing and choosing designs: on the validation days, and then on the timeline where that is needed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation import evaluation
from orbitune.evaluation.evaluation import Evaluation, Measurement
from orbitune.loss.total import Loss
from orbitune.metrics.separation import Clearance, clearance
from orbitune.orbits.elements import Satellite
from orbitune.problem import windows as days
from orbitune.problem.problem import DesignProblem
from orbitune.problem.requirements import Limit, shortfall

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
_LOOK_AROUND = 2.0  # windows of the search, for which a gap is followed from a validation day
# For the timelines of a leader's rivals in one choice: the modelled seconds, and the most of them.
_FINALISTS_S, _MOST_FINALISTS = 12.0, 6
_KEPT_SIZE = 10_000_000  # windows times targets of the timelines that are remembered: about 500 MB
_GOLDEN = (math.sqrt(5) - 1) / 2


class Measured(NamedTuple):
    """What a validation has measured, by the bytes of each design, in a form that can be pickled."""

    on_days: dict[bytes, tuple[Measurement, ...]]
    on_timeline: dict[bytes, tuple[tuple[Measurement, ...], Mapping[str, Mapping[str, float]]]]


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
        self._clearances: dict[tuple[bytes, str | None], Clearance] = {}
        self._known: dict[bytes, Evaluation] = {}
        self._timelines: dict[bytes, Evaluation] = {}
        if not problem.lifetime_min:
            self._chosen_by, self.windows = problem, problem.windows()
            self.first_look = len(self.windows)
            return
        self._chosen_by = problem = problem.with_gap_margin(_LOOK_AROUND * problem.training_min)
        cost_s = evaluation.window_work(problem, _targets(problem)) / 770_000 * problem.training_windows
        self.first_look = evaluation.day_count(problem, 0.25 / cost_s, 2, 8)
        self.windows = _drawn(problem, evaluation.day_count(problem, 1.5 / cost_s, 4, 64))

    def evaluate(self, design: Floats, count: int | None = None) -> Evaluation:
        """A design on the first `count` windows, or on those of the first look."""
        count, key = count or self.first_look, design.tobytes()
        known = self._known.get(key)
        if missing := self.windows[len(known) if known else 0 : count]:
            more = Evaluation.of(missing, self.problem.satellites(design))
            known = self._known[key] = known + more if known else more
        assert known
        return known[:count]

    def on_timeline(self, design: Floats) -> Evaluation:
        """A design on every day of the life, with all targets. Any deployment is taken to be over."""
        if (key := design.tobytes()) not in self._timelines:
            most_kept = max(1, _KEPT_SIZE // evaluation.timeline_size(self.problem))
            while len(self._timelines) >= most_kept:
                del self._timelines[next(iter(self._timelines))]  # the oldest
            self._timelines[key] = Evaluation.over_life(self._timeline, self.problem.satellites(design))
        return self._timelines[key]

    def timelines(self) -> dict[tuple[Satellite, ...], Evaluation]:
        """The designs that have been measured on the timeline, by their element sets."""
        return {self.problem.satellites(np.frombuffer(key)): found for key, found in self._timelines.items()}

    def clearance(self, design: Floats, group: str | None = None) -> Clearance:
        """That of the whole design, or of one group of it. Either is beside any fixed fleet."""
        problem, key = self.problem, (design.tobytes(), group)
        if key not in self._clearances:
            satellites = problem.satellites(design)
            members = range(len(satellites)) if group is None else problem.layout.members(group)
            own = [satellites[n] for n in members]
            self._clearances[key] = clearance(problem.with_only(members), own, problem.min_distance_km)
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
            excess, room, doubt = self._against_limits(design, count)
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

    def settled_shortfall(self, design: Floats) -> float:
        """The shortfall on the timeline, if that can be had and the validation days leave any doubt."""
        if not (any(map(evaluation.varies_with_time, self.limits)) and self._needs_timeline(design)):
            return self.shortfall(design)
        excess, room, _ = self._against_limits(design, self.first_look)
        is_in_doubt = (np.abs(excess) <= _PLAINLY * room).any() or self._is_understated(design)
        if is_in_doubt or any(limit.is_worst_case for limit in self.limits):
            return shortfall(map(self.on_timeline(design).excess, self.limits))
        return shortfall(excess)

    def plainly_misses(self, design: Floats) -> bool:
        """Whether the first validation days show beyond doubt that a limit on a mean is missed."""
        excess, _, doubt = self._against_limits(design, self.first_look)
        is_worst_case = any(limit.is_worst_case for limit in self.limits)
        return bool(self.problem.lifetime_min and not is_worst_case and (excess > doubt).any())

    def measurements(self) -> Measured:
        """All that has been measured so far, for another process to `remember`."""
        return Measured(
            {key: found.measurements for key, found in self._known.items()},
            {key: (found.measurements, found.life_metrics) for key, found in self._timelines.items()},
        )

    def remember(self, measured: Measured) -> None:
        terms = Loss(self._chosen_by.terms)
        for key, found in measured.on_days.items():
            self._known[key] = Evaluation(terms, tuple(self.windows[: len(found)]), found)
        for key, (found, life_metrics) in measured.on_timeline.items():
            self._timelines[key] = Evaluation(terms, tuple(self._timeline.windows()), found, life_metrics)

    def best(self, designs: Sequence[Floats], apart_first: bool = True) -> int:
        """The index of the design with the least loss, or of the first in a tie.

        With `apart_first`, any that keeps its satellites apart beats all that do not. After that, any that
        meets the limits beats all that do not.
        """
        rivals = list(range(len(designs)))
        rivals = [n for n in rivals if apart_first and self.is_apart(designs[n])] or rivals
        leader = self._best_on_days(designs, rivals)
        if len(rivals) == 1 or not self._needs_timeline(designs[leader]):
            return leader

        def promise(n: int) -> tuple[float, float]:
            found = self.evaluate(designs[n])
            return shortfall(map(found.excess, self.limits)), found.loss

        cost_s = evaluation.timeline_work(self._chosen_by) / 770_000 * Loss(self._chosen_by.terms).cost
        tries = int(np.clip(_FINALISTS_S / cost_s, self._counts_worst_gap, _MOST_FINALISTS))
        for rival in sorted(set(rivals) - {leader}, key=lambda n: (promise(n), n)):
            if tries and self._may_beat(designs[rival], designs[leader], 0.0):
                tries -= 1
                leader = rival if self._beats_on_timeline(designs[rival], designs[leader], 0.0) else leader
        return leader

    def _best_on_days(self, designs: Sequence[Floats], rivals: list[int]) -> int:
        """The days are doubled while any rival may yet be worth choosing, and each time half drop out."""
        rivals, count = [rivals[n] for n in self.nearest([designs[n] for n in rivals])], self.first_look
        if len(self.problem.groups) > 1 and len(rivals) > 1:  # groups drift apart, so a few days tell little
            count = max(count, min(len(self.windows), _NOISE_DAYS))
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
        if self._needs_timeline(challenger) or self._needs_timeline(holder):
            given = challenger, holder, _LEAST_LEAD
            return self._may_beat(*given) and self._beats_on_timeline(*given)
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

    @cached_property
    def _timeline(self) -> DesignProblem:
        return self._chosen_by.timeline()

    @property
    def _counts_worst_gap(self) -> bool:
        return any(objective.weights.over_targets == "max" for objective in self.problem.objectives)

    def _needs_timeline(self, design: Floats) -> bool:
        problem = self._chosen_by
        if not (problem.lifetime_min and evaluation.has_timeline(problem)):
            return False
        if evaluation.needs_timeline(problem) or problem.windows_in_life <= self.first_look:
            return True
        return self._has_gap_over(design, problem.length_min / 2)

    def _is_understated(self, design: Floats) -> bool:
        """Whether its loss on the validation days is only a lower bound, as a worst case or a cut gap is."""
        return self._counts_worst_gap or self._has_gap_over(design, _LOOK_AROUND * self.problem.training_min)

    def _has_gap_over(self, design: Floats, minutes: float) -> bool:
        satellites = self.problem.satellites(design)
        return evaluation.has_long_gaps(self.problem, satellites, self.evaluate(design), minutes)

    def _may_beat(self, challenger: Floats, holder: Floats, least_lead: float) -> bool:
        """False if the validation days show that the timeline would not prefer the challenger."""
        to_beat, count = self.settled_shortfall(holder), self.first_look
        while count <= min(len(self.windows), _NOISE_DAYS) or count == self.first_look:
            excess, _, doubt = self._against_limits(challenger, count)
            if shortfall(excess - doubt) > to_beat + _NEARER * bool(to_beat):
                return False
            new, old = self.evaluate(challenger, count), self.evaluate(holder, count)
            if self._is_understated(holder):
                is_behind = new.loss > self.on_timeline(holder).loss + _TIE * old.size
            else:
                is_behind = _is_clear(old, new, 2.0, -least_lead * old.size)
            if is_behind and not to_beat:
                return False
            count *= 2
        return True

    def _beats_on_timeline(self, challenger: Floats, holder: Floats, least_lead: float) -> bool:
        """Limits come first, and then the loss, which must be lower by this share of its size."""
        new_miss, old_miss = map(self.settled_shortfall, (challenger, holder))
        if bool(new_miss) != bool(old_miss) or abs(new_miss - old_miss) > _NEARER:
            return new_miss < old_miss
        new, old = self.evaluate(challenger), self.evaluate(holder)
        least = max(least_lead, _ROUNDING) * old.size
        is_clear = _is_clear(new, old, 2 * _STANDARD_ERRORS, least + _TIE * old.size)
        if is_clear and not self._is_understated(challenger):
            return True
        return self.on_timeline(challenger).loss < self.on_timeline(holder).loss - least

    def _against_limits(self, design: Floats, count: int) -> tuple[Floats, Floats, Floats]:
        """Each limit's excess on so many days, its room for their noise, and how much less it may be."""
        found = self.evaluate(design, count)
        excess = np.array([found.excess(limit) for limit in self.limits])
        room = np.array([self._room(limit, found) for limit in self.limits])
        # Further days can only make a worst case worse.
        return excess, room, _PLAINLY * room * [not limit.is_worst_case for limit in self.limits]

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
    # A target's mean gap is pooled over the days, so a limit on it needs the same targets on each.
    is_pooled = any(limit.metric.name == "mean_revisit_min" for limit in problem.limits)
    return [day.thinned(targets, 0.5 if is_pooled else n * _GOLDEN % 1) for n, day in enumerate(windows, 1)]


def _is_clear(
    ahead: Evaluation, behind: Evaluation, standard_errors: float, least: float = 0.0, days: int = _NOISE_DAYS
) -> bool:
    differences = behind.losses - ahead.losses
    error = differences.std(ddof=1) / math.sqrt(min(len(ahead), days)) if len(ahead) > 1 else 0.0
    return bool(behind.loss - ahead.loss >= standard_errors * error + least)


def measured_limits(problem: DesignProblem) -> list[Limit]:
    return [limit for limit in problem.limits if not limit.is_kept_by_its_term]
