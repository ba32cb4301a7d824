"""The gaps in a problem's windows. Over a life, each is followed past the windows' edges to its true ends.

The `verified` metrics: from exported elements, the `sgp4` package, and exact edges of access.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from orbitune import progress
from orbitune.arrays import Bools, Floats, Ints
from orbitune.kernels import gaps, threads
from orbitune.kernels.passes import PassEphemeris
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective, is_out_of_reach
from orbitune.problem.problem import Problem
from orbitune.records import Verified, weighted_mean


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps of one objective's targets. Arrays are [windows, targets], in minutes.

    A gap that runs past a window's edge has its whole length in `longest`. It adds to `total`, `count`,
    `squares` and the spectrum by the share of it that lies in the window, so sums over windows are exact.
    """

    length_min: float
    weight: Floats
    total: Floats
    longest: Floats
    count: Floats
    squares: Floats
    is_unserved: Bools  # in the window, and as far round it as the gaps were followed
    spectra: Sequence[Floats]  # for each window, [2, n]: lengths in rising order, and their weighted numbers
    is_whole: bool  # False if the windows' edges end the gaps, as they do without a life

    @classmethod
    def joined(cls, parts: Sequence["Gaps"]) -> "Gaps":
        """The windows of several, on the same targets."""
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("total", "longest", "count", "squares", "is_unserved")
        }
        first, spectra = parts[0], [spectrum for part in parts for spectrum in part.spectra]
        return cls(first.length_min, first.weight, spectra=spectra, is_whole=first.is_whole, **arrays)

    def waiting(self, window: int, minutes: Floats) -> Floats:
        """The share of moments, over targets by weight, from which the wait is longer than these minutes."""
        return waiting_shares(self.spectra[window], self.length_min, minutes)

    def by_target(self) -> dict[str, Floats]:
        """Each target's metrics, as means over the windows."""
        time_average = self.squares.mean(0) / self.length_min
        if self.is_whole:
            mean_gap = self.total.sum(0) / np.maximum(self.count.sum(0), 1e-12)
        else:
            mean_gap = (self.total / np.maximum(self.count, 1)).mean(0)
        return {
            "coverage_pct": (100 * (1 - self.total.mean(0) / self.length_min)).clip(0, 100),
            "max_revisit_min": self.longest.mean(0),
            "mean_revisit_min": mean_gap,
            "time_average_gap_min": time_average,
            "mean_response_min": time_average / 2,
            "gaps": self.count.mean(0),
        }

    @property
    def is_unseen(self) -> Bools:
        """[targets]: whether a target of some weight is never served."""
        return np.asarray(self.is_unserved.all(0) & (self.weight > 0))

    def metrics(self) -> Verified:
        """Targets of weight 0 count in none of them."""
        return self._metrics

    @cached_property
    def _metrics(self) -> Verified:
        means = {name: weighted_mean(values, self.weight) for name, values in self.by_target().items()}
        return Verified(
            coverage_pct=means["coverage_pct"],
            mean_max_revisit_min=means["max_revisit_min"],
            max_revisit_min=self.longest[:, self.weight > 0].max(),
            mean_revisit_min=means["mean_revisit_min"],
            time_average_gap_min=means["time_average_gap_min"],
            mean_response_min=means["mean_response_min"],
            unseen_targets=int(self.is_unseen.sum()),
        )


@dataclass(frozen=True, eq=False)
class Stretch:
    """One objective's service in a stretch of time, with the gaps at its two ends left open.

    Arrays are [targets], in minutes. A target that is never served has both gaps as long as the stretch.
    """

    length_min: float
    weight: Floats
    is_served: Bools
    first_gap: Floats  # from the start until the target is first served
    last_gap: Floats  # from its last service until the end
    inner: Floats  # [4, targets]: the sum, the longest, the number and the sum of squares of the other gaps
    spectrum: Floats  # of those, as `Gaps` has it

    def gaps(self, beyond: tuple[Floats, Floats] | None = None) -> Gaps:
        """The gaps, given how long each target goes unserved before and after. By default they end here."""
        before, after = beyond or (0.0, 0.0)
        inside = np.array([self.first_gap, self.last_gap * self.is_served])
        outside = np.array([before + after * ~self.is_served, after * self.is_served])
        whole = (inside + outside) * (inside > 0)
        shares = inside / np.where(whole > 0, whole, 1.0)
        is_gap = shares * self.weight > 0
        spectrum = np.hstack([self.spectrum, [whole[is_gap], (shares * self.weight)[is_gap]]])
        total, longest, count, squares = self.inner
        return Gaps(
            self.length_min,
            self.weight,
            total=(total + inside.sum(0))[None],
            longest=np.maximum(longest, whole.max(0))[None],
            count=(count + shares.sum(0))[None],
            squares=(squares + (inside * whole).sum(0))[None],
            is_unserved=~self.is_served[None],
            spectra=[spectrum[:, spectrum[0].argsort()].astype(np.float32)],
            is_whole=beyond is not None,
        )


def waiting_shares(spectrum: Floats, length_min: float, minutes: Floats) -> Floats:
    """The share of a window from which the wait is longer than each of these minutes."""
    lengths, numbers = spectrum.astype(float)
    longer = np.searchsorted(lengths, minutes, "right")
    count, total = (
        np.append(values[::-1].cumsum()[::-1], 0.0)[longer] for values in (numbers, numbers * lengths)
    )
    return ((total - count * minutes) / length_min).clip(0, 1)


def spectrum_of(tally: Ints, step_min: float = 1.0) -> Floats:
    """The mean length and the weighted number of the gaps in each bin of a kernel's tally that has any."""
    numbers, lengths = tally[tally[:, 0] > 0].T
    return np.array([step_min * lengths / numbers, numbers / gaps.UNIT])


def measure_stretch(
    objectives: Sequence[Objective],
    fleets: Sequence[Fleet],
    start_min: float,
    length_min: float,
    show: Callable[[float], None] | None = None,
) -> list[Stretch]:
    """Each objective's service by these fleets. `show` is told which share of the stretch is done."""
    steps, step_min = ephemerides.steps_in(length_min)
    totals = [np.zeros((len(objective), 6)) for objective in objectives]
    for total in totals:
        total[:, gaps.FIRST] = -1.0
    tallies = np.zeros((len(objectives), threads.usable(), gaps.BINS, 2), np.int64)
    for first, last in ephemerides.spans(steps, sum(map(len, fleets))):
        minutes = ephemerides.padded_minutes(start_min, step_min, first, last)
        for n, view in enumerate(ephemerides.pass_ephemerides(fleets, minutes, objectives)):
            _add_gaps(objectives[n], view, first, totals[n], tallies[n])
        if show:
            show(last / steps)
    stretches = []
    for objective, total, tally in zip(objectives, totals, tallies, strict=True):
        is_served = total[:, gaps.FIRST] >= 0
        ends = np.array([np.where(is_served, total[:, gaps.FIRST], steps), steps - total[:, gaps.SINCE]])
        first_gap, last_gap = step_min * ends * (ends > gaps.NO_GAP)
        inner = total[:, gaps.SUM :].T * np.array([[step_min], [step_min], [1.0], [step_min**2]])
        spectrum = spectrum_of(tally.sum(0), step_min)
        stretches.append(
            Stretch(steps * step_min, objective.weight, is_served, first_gap, last_gap, inner, spectrum)
        )
    return stretches


def _add_gaps(objective: Objective, view: PassEphemeris, first: int, totals: Floats, tallies: Ints) -> None:
    span, tiles = (view, objective.fold, first, totals, objective.weight, tallies), objective.tiles
    if objective.has_blind_zones:
        threads.spread(gaps.add_clear_gaps, len(objective), objective.table, *span)
    else:
        threads.spread(
            gaps.add_gaps, len(tiles), objective.table, tiles.order, tiles.sites, tiles.cones, *span
        )


BACKWARDS, FORWARDS = -1, 1
_FIRST_STEP_MIN = 20.0, 240.0  # the least and the most by which gaps are first followed past a window's edge
# Gaps shorten as a fleet grows, so from a sampled window one is followed for so many days over the number of
# satellites, and for at least two.
_FOLLOWED_SATELLITE_DAYS, _LEAST_FOLLOWED_DAYS = 1000.0, 2.0
_SEARCHED_SATELLITE_DAYS = 10_000  # in a life that is searched whole for the targets that are never seen
_LARGE_SATELLITE_HOURS = 5000  # a window of this size is shared out between the threads by itself

# Each objective's targets that are never seen, by the design, its flight and the life.
_NEVER_SEEN: WeakKeyDictionary[Objective, dict[Any, Bools]] = WeakKeyDictionary()


def verify(problem: Problem, design: Sequence[Satellite]) -> list[Gaps]:
    """Each objective's gaps under the design and the fixed fleet, in all of the problem's windows."""
    windows = timeline_gaps(problem, design) if problem.is_timeline else None
    windows = windows or [window_gaps(window, design) for window in problem.windows()]
    return [Gaps.joined(parts) for parts in zip(*windows, strict=True)]


def is_large(problem: Problem) -> bool:
    """Whether one window has enough work for all threads."""
    return len(problem.objectives[0].sensors) * problem.length_min / 60 > _LARGE_SATELLITE_HOURS


def window_gaps(window: Problem, design: Sequence[Satellite]) -> list[Gaps]:
    """Each objective's gaps in a problem of one window."""
    (start_min,) = window.starts_min
    with progress.bar("Verifying", 100) as show:
        fleets = window.fleets_in(design, start_min)
        stretches = measure_stretch(
            window.objectives, fleets, start_min, window.length_min, lambda done: show(round(100 * done))
        )
    if window.look_around_min is None:
        return [stretch.gaps() for stretch in stretches]
    pairs = zip(window.objectives, stretches, strict=True)
    return [_whole_gaps(window, design, objective, [stretch])[0] for objective, stretch in pairs]


def timeline_gaps(problem: Problem, design: Sequence[Satellite]) -> list[list[Gaps]]:
    """The gaps by window and then by objective, in windows that follow each other without a break."""

    def measured(n: int) -> list[Stretch]:
        start_min = problem.starts_min[n]
        fleets = problem.fleets_in(design, start_min)
        return measure_stretch(problem.objectives, fleets, start_min, problem.length_min)

    count = len(problem.starts_min)
    with progress.bar("Verifying the timeline", count) as show:
        stretches = threads.parallel_map(measured, count, show, alone=is_large(problem))
    by_objective = map(
        partial(_whole_gaps, problem, design), problem.objectives, zip(*stretches, strict=True)
    )
    return [list(window) for window in zip(*by_objective, strict=True)]


def _whole_gaps(
    problem: Problem, design: Sequence[Satellite], objective: Objective, stretches: Sequence[Stretch]
) -> list[Gaps]:
    """The gaps of consecutive stretches, each joined to its other parts in the stretches beside it."""
    is_unserved = ~np.any([stretch.is_served for stretch in stretches], axis=0)
    is_beyond = is_unserved
    if is_unserved.any():
        is_beyond = is_unserved & _is_never_seen(problem, design, objective)
    # Most of the open gaps end within the length of the longest whole one.
    first_step_min = float(np.clip(1.2 * stretches[0].inner[1].max() or math.inf, *_FIRST_STEP_MIN))
    follow = partial(_unserved_beyond, problem, design, objective, is_beyond, first_step_min)
    start_min, end_min = problem.starts_min[0], problem.starts_min[-1] + problem.length_min
    earlier, is_unseen_before = follow(stretches[0].first_gap > 0, start_min, BACKWARDS)
    later, is_unseen_after = follow(stretches[-1].last_gap > 0, end_min, FORWARDS)
    before, after = [earlier], [later]
    for stretch in stretches[:-1]:
        before.append(stretch.last_gap + before[-1] * ~stretch.is_served)
    for stretch in stretches[:0:-1]:
        after.append(stretch.first_gap + after[-1] * ~stretch.is_served)
    is_unserved = is_unserved & is_unseen_before & is_unseen_after
    return [
        replace(stretch.gaps(beyond), is_unserved=is_unserved[None])
        for stretch, beyond in zip(stretches, zip(before, reversed(after), strict=True), strict=True)
    ]


def _unserved_beyond(
    problem: Problem,
    design: Sequence[Satellite],
    objective: Objective,
    is_never_seen: Bools,
    step_min: float,
    is_open: Bools,
    edge_min: float,
    direction: int,
) -> tuple[Floats, Bools]:
    """How much further the open gaps run from an edge, and the targets for which no end was found.

    A finite `look_around_min` ends a gap. Otherwise one that outlasts the search runs to the life's end.
    """
    assert problem.look_around_min is not None
    first_min, last_min = problem.life_min
    to_life_end_min = max(0.0, edge_min - first_min if direction == BACKWARDS else last_min - edge_min)
    minutes = np.where(
        is_never_seen, to_life_end_min, min(to_life_end_min, problem.look_around_min) * is_open
    )
    sought = np.flatnonzero(is_open & ~is_never_seen)
    searched_min = min(to_life_end_min, furthest_followed_min(problem))
    found_min = _until_served_min(
        problem, design, objective, sought, edge_min, direction * searched_min, step_min
    )
    is_found = np.isfinite(found_min)
    minutes[sought[is_found]] = found_min[is_found]
    is_endless = is_never_seen.copy()
    is_endless[sought[~is_found]] = True
    return minutes, is_endless


def furthest_followed_min(problem: Problem) -> float:
    """How far a gap is followed past the edge of the problem's windows."""
    if problem.look_around_min != math.inf or problem.is_timeline:
        return problem.look_around_min or 0.0
    days = max(_FOLLOWED_SATELLITE_DAYS / len(problem.objectives[0].sensors), _LEAST_FOLLOWED_DAYS)
    return min(days * MINUTES_PER_DAY, problem.lifetime_min)


def _until_served_min(
    problem: Problem,
    design: Sequence[Satellite],
    objective: Objective,
    targets: Ints,
    from_min: float,
    span_min: float,
    step_min: float,
) -> Floats:
    """The time from a moment until each of these targets is served, or infinity if that is beyond the span.

    A negative span looks backwards. The steps grow from the given one up to a day.
    """
    minutes, done_min = np.full(len(targets), np.inf), 0.0
    while (is_sought := np.isinf(minutes)).any() and abs(span_min) - done_min > 1e-3:
        step_min, sought = min(step_min, abs(span_min) - done_min), targets[is_sought]
        start_min = from_min + done_min if span_min > 0 else from_min - done_min - step_min
        # Packing a part of the targets anew costs more than it saves, unless the part is small.
        is_most = 2 * len(sought) > len(objective)
        some, rows = (objective, sought) if is_most else (objective.take(sought), slice(None))
        fleets = problem.lasting(step_min / 60).fleets_in(design, start_min)
        (stretch,) = measure_stretch([some], fleets, start_min, step_min)
        open_min = stretch.first_gap if span_min > 0 else stretch.last_gap
        minutes[is_sought] = np.where(stretch.is_served, done_min + open_min, np.inf)[rows]
        done_min, step_min = done_min + step_min, min(4 * step_min, max(problem.length_min, MINUTES_PER_DAY))
    return minutes


def _is_never_seen(problem: Problem, design: Sequence[Satellite], objective: Objective) -> Bools:
    """[targets]: those that are known to be served at no time in the life, so that no gap need be followed.

    For test days the whole life is searched once, if the fleet is small, and not again from each of them.
    """
    is_beyond = is_out_of_reach(objective, (*design, *problem.fleet.satellites))
    satellite_days = len(objective.sensors) * problem.lifetime_min / MINUTES_PER_DAY
    if (
        problem.look_around_min != math.inf
        or problem.is_timeline
        or satellite_days > _SEARCHED_SATELLITE_DAYS
    ):
        return is_beyond
    known, key = _NEVER_SEEN.setdefault(objective, {}), (tuple(design), problem.flight, problem.life_min)
    if key not in known:
        sought, life = np.flatnonzero(~is_beyond), (problem.life_min[0], problem.lifetime_min)
        is_beyond[sought] = np.isinf(
            _until_served_min(problem, design, objective, sought, *life, MINUTES_PER_DAY)
        )
        known[key] = is_beyond
    return known[key]
