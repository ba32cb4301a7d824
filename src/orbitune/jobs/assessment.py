"""Everything that a result says about a design, all of it measured from the exported elements."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from orbitune.jobs.tables import element_table, target_table
from orbitune.metrics.approach import closest_approach
from orbitune.metrics.records import Metrics, Verified
from orbitune.metrics.sampled import sample
from orbitune.metrics.score import verified_loss
from orbitune.metrics.soft import soften
from orbitune.metrics.verified import verify
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet, decay_times_min
from orbitune.orbits.satellite import Satellite
from orbitune.problem.grid import Grid
from orbitune.problem.problem import Problem
from orbitune.result import ObjectiveResult, Window

log = logging.getLogger(__name__)

LATER_DAYS = (7.0, 30.0)
NEAR_COLLISION_KM = 10.0
# A later window is called worse past either of these, which are above the usual change from day to day.
_REVISIT_GROWTH, _REVISIT_SLACK_MIN, _COVERAGE_KEPT = 1.25, 2.0, 0.9
_GRID_POSITIONS = 20_000_000  # past this, only the verified figures are given


class Assessor:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def metrics(
        self, design: Sequence[Satellite], verified: Sequence[Verified] | None = None
    ) -> list[Metrics]:
        """For each objective. `verified` saves finding those again."""
        problem = self.problem
        verified = verified or [gaps.metrics() for gaps in verify(problem, design)]
        if len(problem.objectives[0].sensors) * len(problem.starts_min) * problem.samples > _GRID_POSITIONS:
            return [Metrics(verified=figures) for figures in verified]
        kinds = zip(
            soften(problem, design, self._grid), sample(problem, design, self._grid), verified, strict=True
        )
        return [
            Metrics(soft=soft, sampled=sampled, verified=figures) for soft, (sampled, _), figures in kinds
        ]

    def fields(self, design: Sequence[Satellite], **beside: Sequence[Metrics]) -> dict[str, Any]:
        """Fields of a `Result`. `beside` has each objective's metrics for `initial` and `best_walker`."""
        problem, offsets = self.problem, self.problem.settings.window.offsets_days
        gaps = verify(problem, design)
        verified = [each.metrics() for each in gaps]
        metrics, later = self.metrics(design, verified), self._later(design)
        results = {
            objective.name: ObjectiveResult(
                metrics=metrics[g],
                windows=tuple(
                    Window(offset_days=days, verified=gaps[g].window(w).metrics())
                    for w, days in enumerate(offsets)
                    if len(offsets) > 1
                ),
                later=later[g],
                targets=target_table(objective, gaps[g]),
                **{key: figures[g] for key, figures in beside.items()},
            )
            for g, objective in enumerate(problem.objectives)
        }
        for objective, figures, windows in zip(problem.objectives, verified, later, strict=True):
            which = f" for {objective.name}" if len(results) > 1 else ""
            _warn_of_drift(which, figures, windows, objective.weights.over_targets == "max")
        main, elements = results.pop(problem.objectives[0].name), element_table(problem, design)
        burns, planes = elements.get("delta_v_km_s"), elements.get("plane", [])
        return dict(main) | {
            "extra_objectives": results,
            "verified_loss": verified_loss(problem, design, verified),
            "closest_approach": self._approach(design),
            "delta_v_km_s": None
            if burns is None
            else [burns[planes == plane].max() for plane in np.unique(planes)],
            "window_start": problem.start,
            "fixed_satellites": len(problem.fleet),
            "satellites": tuple(design),
            "elements": elements,
        }

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.problem, self.problem.samples)

    def _later(self, design: Sequence[Satellite]) -> list[tuple[Window, ...]]:
        """Not for a fleet file alone, whose operator will have moved its satellites by then."""
        if not design:
            return [()] * len(self.problem.objectives)
        problem, fleet = self.problem, self.problem.fleet
        offsets = [min(problem.settings.window.offsets_days) + days for days in LATER_DAYS]
        ends = decay_times_min(
            fleet.satellites, fleet.start, offsets[-1] * MINUTES_PER_DAY + problem.length_min
        )
        problem = replace(
            problem, fleet=Fleet(fleet.satellites, fleet.start, np.minimum(ends, fleet.ends_min))
        )
        return [
            tuple(
                Window(offset_days=days, verified=gaps.window(w).metrics()) for w, days in enumerate(offsets)
            )
            for gaps in verify(problem, design, [days * MINUTES_PER_DAY for days in offsets])
        ]

    def _approach(self, design: Sequence[Satellite]) -> object:
        approach, limit = (
            closest_approach(self.problem, design),
            self.problem.settings.penalties.min_distance_km,
        )
        if approach and approach.distance_km < (limit or NEAR_COLLISION_KM):
            remedy = " Set penalties.min_distance_km to keep them apart." if design and not limit else ""
            log.warning(
                "%s: %s and %s pass within %.1f km at %s UTC.%s",
                "Closer than penalties.min_distance_km" if limit else "Near collision",
                *approach.satellites,
                approach.distance_km,
                f"{approach.time:%Y-%m-%d %H:%M}",
                remedy,
            )
        return approach


def _warn_of_drift(which: str, now: Verified, later: Sequence[Window], by_worst: bool) -> None:
    """Judges the gap that the objective counts: the worst target's, or the mean."""
    gap_min = attrgetter("max_revisit_min" if by_worst else "mean_max_revisit_min")
    for window in later:
        then = window.verified
        if (
            gap_min(then) > _REVISIT_GROWTH * gap_min(now) + _REVISIT_SLACK_MIN
            or then.coverage_pct < _COVERAGE_KEPT * now.coverage_pct
        ):
            log.warning(
                "The design drifts: on day %g it gives %.1f %% and %.1f min%s, against %.1f %% and %.1f min. "
                "To design for later days too, list them in window.offsets_days, such as [0,7,30].",
                *(window.offset_days, then.coverage_pct, gap_min(then), " at worst" * by_worst + which),
                *(now.coverage_pct, gap_min(now)),
            )
            return
