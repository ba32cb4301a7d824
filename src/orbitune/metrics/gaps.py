"""The verified gaps in coverage: from exported element sets, the `sgp4` package, and exact times of passes.

Each window is first measured as a `Stretch`, whose first and last gaps are open. Without a mission life, the
window cuts those two short. With one, they are followed beyond the window to their true start and end.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from orbitune import progress
from orbitune.arrays import Bools, Floats, Ints
from orbitune.kernels import gaps as kernel
from orbitune.kernels import threads
from orbitune.metrics import ephemerides
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective, is_out_of_reach
from orbitune.problem.problem import Problem
from orbitune.records import Verified, weighted_mean

# A mission life of at most this size is searched whole, once, for the targets without access.
SEARCHED_SATELLITE_DAYS = 10_000

# The results of those searches for each objective, by the design, its flight and the mission life.
_without_access: WeakKeyDictionary[Objective, dict[Any, Bools]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps of one objective's targets. Arrays are [windows, targets], in minutes.

    A gap that runs beyond a window has its whole length in `longest`. It adds to `total`, `count`,
    `squares` and `spectra` by the share of it that lies in the window, so sums over windows are exact.

    Attributes:
        length_min: the length of each window.
        weight: the targets' weights, [targets].
        total: the sum of the gaps.
        longest: the longest gap.
        count: the number of gaps.
        squares: the sum of the gaps' squares.
        is_unserved: whether a target has no access in the window, nor as far around it as gaps were followed.
        spectra: each window's histogram of gaps, [2, bins]: their rising lengths, and their weighted numbers.
        is_whole: whether gaps were followed beyond the windows.
    """

    length_min: float
    weight: Floats
    total: Floats
    longest: Floats
    count: Floats
    squares: Floats
    is_unserved: Bools
    spectra: Sequence[Floats]
    is_whole: bool

    @classmethod
    def joined(cls, parts: Sequence["Gaps"]) -> "Gaps":
        """Concatenate the windows of several, which must have the same targets."""
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("total", "longest", "count", "squares", "is_unserved")
        }
        spectra = [spectrum for part in parts for spectrum in part.spectra]
        return replace(parts[0], spectra=spectra, **arrays)  # type: ignore[arg-type]

    @property
    def is_unseen(self) -> Bools:
        """Whether each target has some weight and never has access, [targets]."""
        return np.asarray(self.is_unserved.all(0) & (self.weight > 0))

    def waiting(self, window: int, minutes: Floats) -> Floats:
        """Return the share of moments, over targets by weight, whose response time exceeds these minutes."""
        return waiting_shares(self.spectra[window], self.length_min, minutes)

    def by_target(self) -> dict[str, Floats]:
        """Return each target's metrics, as means over the windows."""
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

    def metrics(self) -> Verified:
        """Return the metrics over all targets. Targets of weight 0 count in none of them."""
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


def verify(problem: Problem, design: Sequence[Satellite]) -> list[Gaps]:
    """Return each objective's gaps under the design and the existing fleet, in all windows."""
    parts = [problem] if problem.is_timeline else problem.windows()
    windows = [window for part in parts for window in timeline_gaps(part, design)]
    return [Gaps.joined(parts) for parts in zip(*windows, strict=True)]


def timeline_gaps(problem: Problem, design: Sequence[Satellite]) -> list[list[Gaps]]:
    """Return the gaps by window and then by objective, for a timeline or for a problem of one window."""

    def measure(window: int, show: Callable[[int], None] | None = None) -> list[Stretch]:
        start_min = problem.starts_min[window]
        fleets = problem.fleets_in(design, start_min)
        return _measure_stretch(problem.objectives, fleets, start_min, problem.length_min, show)

    if problem.is_timeline:
        with progress.bar("Verifying the mission life", len(problem.starts_min)) as show:
            by_window = threads.parallel_map(measure, len(problem.starts_min), show, alone=is_large(problem))
    else:
        with progress.bar("Verifying", 100) as show:
            by_window = [measure(0, show)]
    if not (problem.whole_gaps or problem.gap_margin_min):
        return [[stretch.gaps() for stretch in stretches] for stretches in by_window]
    by_objective = [
        _whole_gaps(problem, design, objective, stretches)
        for objective, stretches in zip(problem.objectives, zip(*by_window, strict=True), strict=True)
    ]
    return [list(window) for window in zip(*by_objective, strict=True)]


def is_large(problem: Problem) -> bool:
    """Return whether one window has enough work for all threads."""
    return len(problem.objectives[0].sensors) * problem.length_min / 60 > 5000  # satellite-hours


def waiting_shares(spectrum: Floats, length_min: float, minutes: Floats) -> Floats:
    """Return the share of a window in which the response time exceeds each of these minutes."""
    lengths, numbers = spectrum.astype(float)
    first_longer = np.searchsorted(lengths, minutes, "right")

    def sum_over_longer(values: Floats) -> Floats:
        return np.append(values[::-1].cumsum()[::-1], 0.0)[first_longer]

    return ((sum_over_longer(numbers * lengths) - sum_over_longer(numbers) * minutes) / length_min).clip(0, 1)


def spectrum_of(tally: Ints, step_min: float = 1.0) -> Floats:
    """Convert a kernel's tally of gaps to a histogram as `Gaps.spectra` has them, without its empty bins."""
    numbers, lengths = tally[tally[:, 0] > 0].T
    return np.array([step_min * lengths / numbers, numbers / kernel.TALLY_UNIT])


@dataclass(frozen=True, eq=False)
class Stretch:
    """One objective's gaps in a stretch of time, with those at its two ends left open.

    Arrays are [targets], in minutes. A target without access has both open gaps as long as the stretch.
    """

    length_min: float
    weight: Floats
    has_access: Bools
    first_gap: Floats  # from the start until the target's first access
    last_gap: Floats  # from its last access until the end
    inner: Floats  # [4, targets]: the sum, the longest, the number and the sum of squares of the other gaps
    spectrum: Floats  # the histogram of the other gaps

    def gaps(self, beyond: tuple[Floats, Floats] | None = None) -> Gaps:
        """Close the open gaps, given how long each target lacks access before and after the stretch."""
        before, after = beyond or (0.0, 0.0)
        # Each is [2, targets]. The one gap of a target without access counts as its first.
        inside = np.array([self.first_gap, self.last_gap * self.has_access])
        outside = np.array([before + after * ~self.has_access, after * self.has_access])
        whole = (inside + outside) * (inside > 0)
        shares = inside / np.where(whole > 0, whole, 1.0)
        numbers = shares * self.weight
        spectrum = np.hstack([self.spectrum, [whole[numbers > 0], numbers[numbers > 0]]])
        total, longest, count, squares = self.inner
        return Gaps(
            self.length_min,
            self.weight,
            total=(total + inside.sum(0))[None],
            longest=np.maximum(longest, whole.max(0))[None],
            count=(count + shares.sum(0))[None],
            squares=(squares + (inside * whole).sum(0))[None],
            is_unserved=~self.has_access[None],
            spectra=[spectrum[:, spectrum[0].argsort()].astype(np.float32)],
            is_whole=beyond is not None,
        )


def _measure_stretch(
    objectives: Sequence[Objective],
    fleets: Sequence[Fleet],
    start_min: float,
    length_min: float,
    show: Callable[[int], None] | None = None,
) -> list[Stretch]:
    """Measure each objective's gaps under these fleets. `show` is told the percentage that is done."""
    steps, step_min = ephemerides.steps_in(length_min)
    # The kernel's running sums for each target, and its histogram for each thread. Both are in steps.
    totals = [np.zeros((len(objective), 6)) for objective in objectives]
    for total in totals:
        total[:, kernel.FIRST_SERVED] = -1.0
    tallies = np.zeros((len(objectives), threads.usable(), kernel.BINS, 2), np.int64)
    for first, last in ephemerides.spans(steps, sum(map(len, fleets))):
        minutes = ephemerides.padded_minutes(start_min, step_min, first, last)
        for n, ephemeris in enumerate(ephemerides.pass_ephemerides(fleets, minutes, objectives)):
            objective = objectives[n]
            table, tiles = objective.table, objective.tiles
            span = ephemeris, objective.fold, first, totals[n], objective.weight, tallies[n]
            if objective.has_blind_zones:
                threads.spread(kernel.add_gaps_by_site, len(objective), table, *span)
            else:
                packed = tiles.order, tiles.sites, tiles.cones
                threads.spread(kernel.add_gaps, len(tiles), table, *packed, *span)
        if show:
            show(round(100 * last / steps))

    stretches = []
    for objective, total, tally in zip(objectives, totals, tallies, strict=True):
        has_access = total[:, kernel.FIRST_SERVED] >= 0
        ends = np.array(
            [np.where(has_access, total[:, kernel.FIRST_SERVED], steps), steps - total[:, kernel.LAST_SERVED]]
        )
        first_gap, last_gap = step_min * ends * (ends > kernel.NO_GAP)
        inner = total[:, kernel.SUM :].T * np.array([[step_min], [step_min], [1.0], [step_min**2]])
        spectrum = spectrum_of(tally.sum(0), step_min)
        stretches.append(
            Stretch(steps * step_min, objective.weight, has_access, first_gap, last_gap, inner, spectrum)
        )
    return stretches


# Following the open gaps beyond the windows.


def furthest_followed_min(problem: Problem) -> float:
    """Return how far beyond the problem's windows the end of a gap is looked for."""
    if not problem.whole_gaps:
        return problem.gap_margin_min
    if problem.is_timeline:
        return math.inf
    days = max(1000 / len(problem.objectives[0].sensors), 2.0)  # gaps shorten as a fleet grows
    return min(days * MINUTES_PER_DAY, problem.lifetime_min)


def _whole_gaps(
    problem: Problem, design: Sequence[Satellite], objective: Objective, stretches: Sequence[Stretch]
) -> list[Gaps]:
    """Return the gaps of consecutive stretches, each joined to its parts in the time before and after."""
    search = _AccessSearch(problem, design, objective)
    is_unserved = ~np.any([stretch.has_access for stretch in stretches], axis=0)
    lacks_access = is_unserved & search.lacks_access() if is_unserved.any() else is_unserved
    # Most of the open gaps end within the length of the longest closed one.
    longest_min = stretches[0].inner[1].max() or math.inf
    step_min = float(np.clip(1.2 * longest_min, 20.0, 240.0))
    earlier, is_unseen_before = search.follow(stretches[0].first_gap > 0, lacks_access, -step_min)
    later, is_unseen_after = search.follow(stretches[-1].last_gap > 0, lacks_access, step_min)

    before, after = [earlier], [later]
    for stretch in stretches[:-1]:
        before.append(stretch.last_gap + before[-1] * ~stretch.has_access)
    for stretch in reversed(stretches[1:]):
        after.append(stretch.first_gap + after[-1] * ~stretch.has_access)
    is_unserved = is_unserved & is_unseen_before & is_unseen_after
    return [
        replace(stretch.gaps((before_min, after_min)), is_unserved=is_unserved[None])
        for stretch, before_min, after_min in zip(stretches, before, reversed(after), strict=True)
    ]


@dataclass(frozen=True)
class _AccessSearch:
    """Looks outside a problem's windows for the nearest access to some of an objective's targets."""

    problem: Problem
    design: Sequence[Satellite]
    objective: Objective

    def follow(self, is_open: Bools, lacks_access: Bools, step_min: float) -> tuple[Floats, Bools]:
        """Return how far each open gap runs past the windows, and whether no end of it was found.

        A negative first step looks backwards. A gap without an end runs to the end of the life or, if gaps
        are not whole, to that of the margin.
        """
        problem = self.problem
        if step_min < 0:
            edge_min = problem.starts_min[0]
            rest_of_life_min = max(0.0, edge_min - problem.life_min[0])
        else:
            edge_min = problem.starts_min[-1] + problem.length_min
            rest_of_life_min = max(0.0, problem.life_min[1] - edge_min)
        searched_min = min(rest_of_life_min, furthest_followed_min(problem))
        endless_min = rest_of_life_min if problem.whole_gaps else searched_min
        minutes = np.where(lacks_access, rest_of_life_min, endless_min * is_open)

        sought = np.flatnonzero(is_open & ~lacks_access)
        access_min = self._until_access_min(sought, edge_min, searched_min, step_min)
        has_end = np.isfinite(access_min)
        minutes[sought[has_end]] = access_min[has_end]
        is_endless = lacks_access.copy()
        is_endless[sought[~has_end]] = True
        return minutes, is_endless

    def lacks_access(self) -> Bools:
        """Return whether each target is known to have no access in the life, so that its gap has no end.

        For test windows and a few satellites, the mission life is searched once, and not from each window.
        """
        problem, objective = self.problem, self.objective
        is_unseen = is_out_of_reach(objective, (*self.design, *problem.fleet.satellites))
        satellite_days = len(objective.sensors) * problem.lifetime_min / MINUTES_PER_DAY
        if not problem.whole_gaps or problem.is_timeline or satellite_days > SEARCHED_SATELLITE_DAYS:
            return is_unseen
        cache = _without_access.setdefault(objective, {})
        key = tuple(self.design), problem.flight, problem.life_min
        if key not in cache:
            sought = np.flatnonzero(~is_unseen)
            access_min = self._until_access_min(
                sought, problem.life_min[0], problem.lifetime_min, MINUTES_PER_DAY
            )
            is_unseen[sought] = np.isinf(access_min)
            cache[key] = is_unseen
        return cache[key]

    def _until_access_min(self, targets: Ints, from_min: float, span_min: float, step_min: float) -> Floats:
        """Return the time from a moment until each target has access, or infinity beyond the span.

        A negative step looks backwards. The steps grow from the given one up to a day.
        """
        problem, objective = self.problem, self.objective
        minutes = np.full(len(targets), np.inf)
        is_forwards = step_min > 0
        done_min = 0.0
        while (is_sought := np.isinf(minutes)).any() and span_min - done_min > 1e-3:
            step_min = min(abs(step_min), span_min - done_min)
            start_min = from_min + done_min if is_forwards else from_min - done_min - step_min
            sought = targets[is_sought]
            # Tiling a subset of the targets anew costs more than it saves, unless the subset is small.
            if 2 * len(sought) > len(objective):
                measured, rows = objective, sought
            else:
                measured, rows = objective.take(sought), np.arange(len(sought))
            fleets = problem.with_window_hours(step_min / 60).fleets_in(self.design, start_min)
            (stretch,) = _measure_stretch([measured], fleets, start_min, step_min)
            open_min = stretch.first_gap if is_forwards else stretch.last_gap
            minutes[is_sought] = np.where(stretch.has_access, done_min + open_min, np.inf)[rows]
            done_min += step_min
            step_min = min(4 * step_min, max(problem.length_min, MINUTES_PER_DAY))
        return minutes
