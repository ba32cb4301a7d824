"""The `verified` metrics: from exported elements, the `sgp4` package, and exact edges of access."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.kernels import gaps, threads
from orbitune.kernels.passes import PassEphemeris
from orbitune.metrics import ephemerides
from orbitune.metrics.records import Verified, weighted_mean
from orbitune.orbits.satellite import Satellite
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Gaps:
    """The gaps of one objective's targets. Arrays are [windows, targets], in minutes."""

    length_min: float
    weight: Floats
    total: Floats
    longest: Floats
    count: Floats
    squares: Floats
    spectra: Sequence[Floats]  # for each window, [2, n]: lengths in rising order, and their weighted numbers

    @classmethod
    def joined(cls, parts: Sequence["Gaps"]) -> "Gaps":
        """The windows of several, on the same targets."""
        arrays = zip(*((each.total, each.longest, each.count, each.squares) for each in parts), strict=True)
        total, longest, count, squares = map(np.concatenate, arrays)
        spectra = [spectrum for each in parts for spectrum in each.spectra]
        return cls(parts[0].length_min, parts[0].weight, total, longest, count, squares, spectra)

    def waiting(self, window: int, minutes: Floats) -> Floats:
        """The share of moments, over targets by weight, from which the wait is longer than these minutes."""
        lengths, numbers = self.spectra[window].astype(float)
        longer = np.searchsorted(lengths, minutes, "right")
        count, total = (
            np.append(each[::-1].cumsum()[::-1], 0.0)[longer] for each in (numbers, numbers * lengths)
        )
        return ((total - count * minutes) / self.length_min).clip(0, 1)

    def by_target(self) -> dict[str, Floats]:
        """Each target's metrics, as means over the windows."""
        time_average = self.squares.mean(0) / self.length_min
        return {
            "coverage_pct": (100 * (1 - self.total.mean(0) / self.length_min)).clip(0, 100),
            "max_revisit_min": self.longest.mean(0),
            "mean_revisit_min": (self.total / np.maximum(self.count, 1)).mean(0),
            "time_average_gap_min": time_average,
            "mean_response_min": time_average / 2,
            "gaps": self.count.mean(0),
        }

    @property
    def is_unseen(self) -> Any:
        """[targets]: whether a target of some weight has no access in any of the windows."""
        return (self.longest >= self.length_min * (1 - 1e-12)).all(0) & (self.weight > 0)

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


def verify(problem: Problem, design: Sequence[Satellite]) -> list[Gaps]:
    """Each objective's gaps under the design and the fixed fleet, in the problem's windows."""
    starts_min = problem.starts_min
    steps, step_min = ephemerides.steps_in(problem.length_min)
    totals = [np.zeros((len(starts_min), len(objective), 5)) for objective in problem.objectives]
    spectra: list[list[Floats]] = [[] for _ in totals]
    with progress.bar("Verifying", steps * len(starts_min)) as show:
        for w, start_min in enumerate(starts_min):
            fleets = problem.design_in(design, start_min), problem.fleet_in(start_min)
            tallies = np.zeros((len(totals), threads.available(), gaps.BINS, 2), np.int64)
            for first, last in ephemerides.spans(steps, len(design) + len(problem.fleet)):
                seen = ephemerides.pass_ephemerides(
                    fleets, ephemerides.padded_minutes(start_min, step_min, first, last), problem.objectives
                )
                for n, (objective, view) in enumerate(zip(problem.objectives, seen, strict=True)):
                    _add_gaps(objective, view, first, totals[n][w], tallies[n])
                show(w * steps + last)
            for n, objective in enumerate(problem.objectives):
                gaps.close_gaps(steps, totals[n][w], objective.weight, tallies[n, 0])
                numbers, lengths = tallies[n].sum(0)[tallies[n, ..., 0].any(0)].T
                spectra[n].append(np.array([step_min * lengths / numbers, numbers / gaps.UNIT], np.float32))
    return [
        Gaps(
            steps * step_min,
            objective.weight,
            total=total[..., gaps.SUM] * step_min,
            longest=total[..., gaps.LONGEST] * step_min,
            count=total[..., gaps.COUNT].copy(),
            squares=total[..., gaps.SQUARES] * step_min**2,
            spectra=own,
        )
        for objective, total, own in zip(problem.objectives, totals, spectra, strict=True)
    ]


def _add_gaps(objective: Objective, view: PassEphemeris, first: int, totals: Floats, tallies: Ints) -> None:
    span, tiles = (view, objective.fold, first, totals, objective.weight, tallies), objective.tiles
    if objective.has_blind_zones:
        threads.spread(gaps.add_clear_gaps, len(objective), objective.table, *span)
    else:
        threads.spread(
            gaps.add_gaps, len(tiles), objective.table, tiles.order, tiles.sites, tiles.cones, *span
        )
