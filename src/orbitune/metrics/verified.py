"""The `verified` metrics: from exported elements, the `sgp4` package, and exact edges of access."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orbitune.arrays import Bools, Floats, Ints
from orbitune.kernels import gaps, threads
from orbitune.kernels.passes import PassEphemeris
from orbitune.metrics import ephemerides
from orbitune.metrics.records import Verified, weighted_mean
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective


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
