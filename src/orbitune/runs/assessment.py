"""Everything that a result says about a design, all of it measured from the exported element sets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np

from orbitune.budgets.budget import MOST_PROPELLANT_SHARE, Budget
from orbitune.build import budgets_of, on_station_min
from orbitune.evaluation.comparison import Rank, rank
from orbitune.evaluation.evaluation import (
    Evaluation,
    clearance_on_station,
    measure_design,
    standard_error_min,
)
from orbitune.maneuvers.burns import DeploymentPlan, plan_deployment
from orbitune.metrics import eclipse
from orbitune.metrics.budgets import DeltaV, DeploymentDeltaV, Propellant
from orbitune.metrics.coverage import sampled_metrics, soft_metrics
from orbitune.metrics.gaps import Gaps
from orbitune.metrics.registry import RADIATION, requested_terms
from orbitune.metrics.separation import Clearance
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite, from_satellites
from orbitune.orbits.fleet import needs_station_keeping
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.patterns import values_of
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.requirements import Bound
from orbitune.problem.windows import LATER_DAYS, Grid
from orbitune.records import (
    BUDGET_TOLERANCE,
    BY_SUN,
    LIFETIME,
    SUNS,
    WORST_GAP,
    Approach,
    CheckedLimit,
    Lifetime,
    LifetimeWindow,
    Metrics,
    ObjectiveResult,
    Separation,
    Table,
    Verified,
    Window,
)
from orbitune.runs import warnings

_GRID_POSITIONS = 20_000_000  # satellites x samples x windows, above which metrics are only verified
_BUILD_UP_DAYS = 16  # the number of windows that are measured during a deployment
_BUILD_UP_TARGETS = 256
_LONGEST_BUILD_UP_DAYS = 3660  # unless the mission life is longer

Design: TypeAlias = tuple[Satellite, ...]


@dataclass(frozen=True, eq=False)
class Measured:
    """One design's evaluations. A design with no satellites stands for the existing fleet alone."""

    problem: Problem
    satellites: Design
    configured: Evaluation  # in the configured windows
    over_life: Evaluation | None

    @property
    def quoted(self) -> Evaluation:
        """The evaluation that a result quotes: over the mission life if there is one."""
        return self.over_life or self.configured

    @property
    def rank(self) -> Rank:
        return rank(self.quoted, self.problem.limits, self.clearance.is_clear)

    @cached_property
    def clearance(self) -> Clearance:
        if not (self.satellites and self.problem.min_distance_km):
            return Clearance(True, None)
        return clearance_on_station(self.problem, self.satellites, self.problem.min_distance_km)

    @cached_property
    def metrics(self) -> list[Metrics]:
        """The relaxed, sampled and verified metrics of each objective, in the configured windows."""
        problem = self.problem
        verified = map(self.configured.verified, range(len(problem.objectives)))
        if len(problem.objectives[0].sensors) * len(problem.starts_min) * problem.samples > _GRID_POSITIONS:
            return [Metrics(verified=metrics) for metrics in verified]
        grid = Grid.of(problem, problem.samples)
        problem = _problem_of(self.satellites, problem)
        soft = soft_metrics(problem, self.satellites, grid)
        sampled = sampled_metrics(problem, self.satellites, grid)
        return [
            Metrics(soft=soft[n], sampled=sampled[n], verified=metrics) for n, metrics in enumerate(verified)
        ]


class Assessment:
    """A design and its baselines, measured in the configured windows, later windows and the mission life.

    Args:
        initial: the design that a method started from. It is measured only in the configured windows.
        baselines: designs to compare with, by their fields in the result.
        timelines: evaluations over the whole mission life that a method has made already.

    Attributes:
        design: the design's `Measured`.
        baselines: those of the baselines, and of the existing fleet alone.
    """

    def __init__(
        self,
        problem: Problem,
        design: Design,
        initial: Design | None = None,
        baselines: Mapping[str, Design] | None = None,
        timelines: Mapping[Design, Evaluation] | None = None,
    ) -> None:
        self.problem = problem
        self._is_optimized = bool(baselines)
        self._mission = _Mission(problem, design)
        self._later_days = [min(problem.settings.window.offsets_days) + days for days in LATER_DAYS]
        timelines = timelines or {}

        planned = self._mission.planned_metrics()
        # Until a deployment ends, the satellites are not where the configured windows have them.
        starts_on_station = not on_station_min(problem, design)
        configured = Evaluation.of(problem, design, approach=starts_on_station).with_metrics(planned)
        life = None
        if problem.lifetime_min:
            life = measure_design(problem, design, True, timelines.get(design)).with_metrics(planned)
            if not life.is_timeline or life.days.on_station_min:  # then the baselines need other windows
                timelines = {}
        self.design = Measured(problem, design, configured, life)

        measured = {design: self.design}  # the design is often one of the others

        def measure(other: Design, days: Problem | None) -> Measured:
            if other not in measured:
                known = timelines.get(other)
                over_life = (
                    Evaluation.over_life(_problem_of(other, days), other, known=known) if days else None
                )
                in_windows = Evaluation.of(_problem_of(other, problem), other)
                measured[other] = Measured(problem, other, in_windows, over_life)
            return measured[other]

        others = dict(baselines or {})
        if design and len(problem.fleet):
            others["fleet_alone"] = ()
        self.baselines = {key: measure(other, life.days if life else None) for key, other in others.items()}
        self._initial = {"initial": measure(initial, None)} if initial else {}

    def fields(self) -> dict[str, Any]:
        """Return the fields of a `Result`, and warn of what a user should know about them."""
        problem, design, quoted = self.problem, self.design.satellites, self.design.quoted
        main, *extra = results = list(self._objective_results())
        approach, is_apart, limits = self.checks()
        for n, objective in enumerate(problem.objectives):
            if objective.weights.counts and not problem.lifetime_min:
                warnings.warn_of_drift(problem, n, self.design.metrics[n].verified, results[n].later)
            warnings.warn_of_unseen_targets(problem, n, quoted)
            warnings.warn_of_gaps_between_points(problem, design, n, quoted)
        warnings.warn_of_terms(quoted)
        if approach:
            warnings.warn_of_approach(problem, design, approach, is_apart, self._is_optimized)
        warnings.warn_of_limits(limits, self._is_optimized)
        warnings.warn_of_inner_belt(problem, self._mission.budgets.values())

        elements = element_table(problem, design)
        fields = dict(main) | {
            "extra_objectives": dict(zip(problem.settings.extra_objectives, extra, strict=True)),
            "verified_loss": quoted.loss,
            "further_metrics": quoted.definitions(),
            "closest_approach": approach,
            "limits": limits,
            "window_start": problem.start,
            "fixed_satellites": len(problem.fleet),
            "satellites": design,
            "elements": elements,
            "eclipses": _eclipse_table(quoted.days, design),
            "budgets": self._mission.table(),
            "deployments": tuple(plan.record for plan in self._mission.deployments.values()),
            "build_up": self._mission.build_up(),
        }
        if design and problem.min_distance_km:
            fields["separation"] = Separation(min_distance_km=problem.min_distance_km, is_kept=is_apart)
        if "delta_v_km_s" in elements:
            costs, planes = elements["delta_v_km_s"], elements["plane"]
            fields["delta_v_km_s"] = [costs[planes == plane].max() for plane in np.unique(planes)]
        return fields

    def checks(self) -> tuple[Approach | None, bool, tuple[CheckedLimit, ...]]:
        """Return the closest approach, whether the minimum separation holds, and each requirement."""
        problem, design = self.problem, self.design
        approaches = (design.configured.approach, design.quoted.approach, design.clearance.approach)
        approach = min(filter(None, approaches), key=attrgetter("distance_km"), default=None)
        # A sample of windows cannot show that the minimum separation holds between them.
        is_known = design.clearance.is_clear or design.quoted.is_timeline or not problem.lifetime_min
        is_apart = is_known and not (approach and approach.distance_km < problem.min_distance_km)
        return approach, is_apart, self._limits(approach, is_known)

    def in_free_flight(self, design: Design) -> Evaluation:
        """Measure a design without station keeping, in the windows of this one's mission life."""
        return Evaluation.over_life(replace(self.design.quoted.days, flight="free"), design)

    def on_later_days(self, design: Design) -> Evaluation:
        """Measure a design without station keeping, in windows some days after the first."""
        starts_min = tuple(days * MINUTES_PER_DAY for days in self._later_days)
        return Evaluation.of(replace(self.problem, starts_min=starts_min, flight="free"), design)

    def _objective_results(self) -> Iterator[ObjectiveResult]:
        design, offsets_days = self.design, self.problem.settings.window.offsets_days
        configured, life = design.configured, design.over_life
        lifetimes = list(self._lifetimes(life)) if life else []
        later = self.on_later_days(design.satellites) if design.satellites else None
        for n, objective in enumerate(self.problem.objectives):
            yield ObjectiveResult(
                metrics=design.metrics[n],
                lifetime=lifetimes[n] if life else None,
                without_group=None if life else self._without_group(n),
                windows=_windows(configured, n, offsets_days) if len(configured) > 1 else (),
                later=_windows(later, n, self._later_days) if later else (),
                targets=_target_table(objective, configured.gaps(n), life.gaps(n) if life else None),
                **{key: other.metrics[n] for key, other in (self._initial | self.baselines).items()},
            )

    def _lifetimes(self, life: Evaluation) -> Iterator[Lifetime]:
        """Yield each objective's record of the mission life."""
        problem, design = self.problem, self.design.satellites
        evaluations = {"verified": life} | {key: other.quoted for key, other in self.baselines.items()}
        kept: list[Any] = []  # the satellites whose orbits station keeping changes
        if any(map(needs_station_keeping, design)):
            kept.append("design")
        if problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping:
            kept.append("fleet")
        if kept:
            evaluations["free_flight"] = self.in_free_flight(design)
        for n in range(len(problem.objectives)):
            windows = [
                LifetimeWindow(
                    offset_days=window.start_min / MINUTES_PER_DAY,
                    **{key: evaluation[w : w + 1].verified(n) for key, evaluation in evaluations.items()},
                )
                for w, window in enumerate(life.measurements)
            ]
            yield Lifetime(
                days=problem.lifetime_min / MINUTES_PER_DAY,
                first_day=life.days.on_station_min / MINUTES_PER_DAY,
                is_timeline=life.is_timeline,
                standard_error_min=standard_error_min(life, n),
                without_group=self._without_group(n),
                station_keeping=tuple(kept),
                windows=tuple(sorted(windows, key=attrgetter("offset_days"))),
                **{key: evaluation.verified(n) for key, evaluation in evaluations.items()},
            )

    def _without_group(self, objective: int) -> dict[str, Verified] | None:
        return {name: rest.verified(objective) for name, rest in self._without_each_group.items()} or None

    @cached_property
    def _without_each_group(self) -> dict[str, Evaluation]:
        """The constellation without each satellite group, in the design's windows, with no penalties."""
        groups, days = self.problem.layout.groups, self.design.quoted.days
        if len(set(groups)) < 2:
            return {}
        days = replace(days, terms=tuple(term for term in days.terms if not term.term.is_penalty))
        measure = Evaluation.over_life if self.design.over_life else Evaluation.of
        evaluations = {}
        for name in dict.fromkeys(groups):
            kept = [n for n, group in enumerate(groups) if group != name]
            satellites = tuple(self.design.satellites[n] for n in kept)
            evaluations[name] = measure(days.with_only_designed(kept), satellites)
        return evaluations

    def _limits(self, approach: Approach | None, is_known: bool) -> tuple[CheckedLimit, ...]:
        """`is_known` says whether the closest approach is known throughout, and not only for a sample."""
        checked = {}
        for limit in self.problem.limits:
            if limit.metric.name == "closest_approach_km":
                value = approach.distance_km if approach else None
                is_met = is_known and limit.excess(value) <= 0
            else:
                metrics = self.design.quoted.limited(limit)
                value, is_met = metrics.get(limit.metric.name), limit.excess_in(metrics) <= 0
            checked[limit.key] = _checked_limit(limit, value, is_met)
        for bound, need in self._mission.exceeded_budgets():
            if bound.key not in checked or checked[bound.key].is_met:
                checked.pop(bound.key, None)
                checked[bound.key] = _checked_limit(bound, need, False)
        return tuple(checked.values())


def _problem_of(design: Design, problem: Problem) -> Problem:
    """With no design, the existing fleet is alone."""
    return problem if design else problem.with_only_designed(())


def _windows(evaluation: Evaluation, objective: int, offsets_days: Sequence[float]) -> tuple[Window, ...]:
    pairs = zip(offsets_days, evaluation.by_window(), strict=True)
    return tuple(Window(offset_days=days, verified=window.verified(objective)) for days, window in pairs)


def _checked_limit(bound: Bound, value: float | None, is_met: bool) -> CheckedLimit:
    unbounded = CheckedLimit(name=bound.key, metric=bound.metric, limit=bound.limit, is_met=is_met)
    if value is None or not math.isfinite(value):
        return unbounded
    margin = bound.sign * (bound.limit - value) + 0.0  # the sum turns -0 into 0
    return unbounded.model_copy(update={"value": float(value), "margin": float(margin)})


class _Mission:
    """A design from launch to disposal: each group's deployment, and the budgets with those burns."""

    def __init__(self, problem: Problem, design: Design) -> None:
        self._problem = problem
        self._design = design
        self.budgets = budgets_of(problem, design)
        self.deployments: dict[str, DeploymentPlan] = {}
        deadline = None
        if on_station_min(problem, design) > 0:
            deadline = problem.start + timedelta(minutes=problem.lifetime_min)
        for group, budget in self.budgets.items():
            if budget.release:
                moment = problem.start + timedelta(days=budget.group.launch.day)
                plan = plan_deployment(group, self._slots(group), budget.release, moment, deadline)
                self.deployments[group] = plan
                self.budgets[group] = replace(budget, planned=plan.spreading)

    def planned_metrics(self) -> dict[str, float]:
        """Return the worst satellite's metrics that depend on the burns, which a search only estimates."""
        if not self.deployments:
            return {}
        columns = {name: _column(self.budgets, name) for name in ("deployment_delta_v_m_s", "propellant_kg")}
        return {name: float(np.nanmax(column)) for name, column in columns.items() if column is not None}

    def exceeded_budgets(self) -> Iterator[tuple[Bound, float]]:
        """Yield each delta-v or propellant budget that a group exceeds, with what the group needs."""
        delta_v, propellant = DeploymentDeltaV.metrics[0], Propellant.metrics[0]
        for group, budget in self.budgets.items():
            plan = self.deployments.get(group)
            if plan and plan.exceeded_budget_m_s:
                need_m_s = float(budget.deployment_delta_v_m_s.max())
                yield Bound(delta_v.name, delta_v, plan.exceeded_budget_m_s), need_m_s
            max_kg = MOST_PROPELLANT_SHARE * (budget.group.spacecraft.mass_kg or 0.0)
            for metric, allowed in ((delta_v, budget.group.launch.delta_v_m_s), (propellant, max_kg)):
                needs = getattr(budget, metric.name)
                if allowed and needs is not None and needs.max() > (1 + BUDGET_TOLERANCE) * allowed:
                    yield Bound(metric.name, metric, allowed), float(needs.max())

    def table(self) -> Table:
        """Return each satellite's budget. A column is left out if no group has it."""
        problem = self._problem
        names = ["deployment_days", "deployment_delta_v_m_s", *BY_SUN]
        if any(term in RADIATION for term in requested_terms(problem.settings)):
            names += ["proton_flux_cm2_s", "electron_flux_cm2_s"]
        columns = {name: _column(self.budgets, name) for name in names}
        for sun, f107 in SUNS.items():
            budgets = {group: replace(budget, f107=f107) for group, budget in self.budgets.items()}
            columns |= {f"{sun}_{name}": _column(budgets, name) for name in BY_SUN}
        columns = {name: column for name, column in columns.items() if column is not None}
        if not columns:
            return {}
        return {"name": [satellite.name for satellite in self._design]} | _group_column(problem) | columns

    def build_up(self) -> tuple[Window, ...]:
        """Return the metrics in some windows from the first release to the last arrival."""
        problem = self._problem
        records = [plan.record for plan in self.deployments.values()]
        moments = [moment for record in records for moment in (record.release, record.arrival)]
        events = [(moment - problem.start) / timedelta(days=1) for moment in moments]
        max_days = max(problem.lifetime_min / MINUTES_PER_DAY, _LONGEST_BUILD_UP_DAYS)
        last_day = min(max(events, default=0.0), max_days)
        if last_day <= 0:
            return ()
        days = set(np.linspace(max(min(events), 0), last_day, _BUILD_UP_DAYS))
        days |= {day for day in events if 0 <= day <= last_day}
        thinned = replace(problem, terms=(), flight="on_station").thinned(_BUILD_UP_TARGETS)
        windows = []
        for day in sorted(days):
            moment = problem.start + timedelta(days=day, seconds=1)
            in_orbit: dict[int, Satellite] = {}
            for group in self.budgets:
                plan = self.deployments.get(group)
                satellites = plan.satellites_at(moment) if plan else self._slots(group)
                in_orbit |= dict(zip(problem.layout.members(group), satellites, strict=False))
            if in_orbit or len(problem.fleet):
                window = replace(
                    thinned.with_only_designed(list(in_orbit)), starts_min=(day * MINUTES_PER_DAY,)
                )
                verified = Evaluation.of(window, list(in_orbit.values())).verified()
                windows.append(Window(offset_days=day, verified=verified))
        return tuple(windows)

    def _slots(self, group: str) -> list[Satellite]:
        return [self._design[n] for n in self._problem.layout.members(group)]


def _column(budgets: Mapping[str, Budget], metric: str) -> Any:
    """Return a metric for each satellite, with NaN for a group that lacks it, or None if all groups do."""
    by_group = [getattr(budget, metric) for budget in budgets.values()]
    if all(values is None for values in by_group):
        return None
    blanks = (np.full_like(budget.elements.raan_rad, np.nan) for budget in budgets.values())
    pairs = zip(by_group, blanks, strict=True)
    return np.concatenate([blank if values is None else values for values, blank in pairs])


def _target_table(objective: Objective, gaps: Gaps, over_life: Gaps | None) -> Table:
    """Return each target's metrics in the configured windows, and then over the mission life."""
    sites = objective.sites
    table = {
        "name": list(sites.names),
        "lat_deg": sites.lat_deg,
        "lon_deg": sites.lon_deg,
        "weight": sites.weight,
    }
    if any(regions := sites.region_names()):
        table["region"] = regions
    for prefix, measured in (("", gaps), (LIFETIME, over_life)):
        if measured:
            columns = measured.by_target() | {WORST_GAP: measured.longest.max(0)}
            table |= {prefix + name: column for name, column in columns.items()}
    return table


def element_table(problem: Problem, design: Sequence[Satellite]) -> Table:
    """Return the table of elements, with each satellite at its own epoch, as it is exported."""
    if not design:
        return {}
    elements = from_satellites(design, design[0].epoch)
    values = values_of(elements, midnight_raan_rad(design[0].epoch))
    stated = ("eccentricity", "inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
    table: Table = {
        "name": [satellite.name for satellite in design],
        "catalog_number": np.array([satellite.catalog_number for satellite in design]),
        **_group_column(problem),
        "plane": np.array(_planes(problem, design)) + 1,
        "epoch": [f"{satellite.epoch:%Y-%m-%dT%H:%M:%S.%fZ}" for satellite in design],
        "altitude_km": values["altitude_km"].round(4),
        "perigee_km": values["perigee_km"].round(3),
        "apogee_km": (elements.semi_major_km * (1 + elements.eccentricity) - EARTH_RADIUS_KM).round(3),
        "semi_major_km": elements.semi_major_km.round(4),
        **{name: np.array([getattr(satellite, name) for satellite in design]) for name in stated},
        "period_min": MINUTES_PER_DAY / np.array([satellite.mean_motion_rev_day for satellite in design]),
        "node_local_time_h": values["node_local_time_h"].round(4),
    }
    if problem.settings.penalties.dropoff_altitude_km is not None:
        at_start = from_satellites(design, problem.start)
        table["delta_v_km_s"] = DeltaV(problem.settings).by_satellite(np, at_start, problem.layout.groups)
    return table


def _group_column(problem: Problem) -> Table:
    return {"group": list(problem.layout.groups)} if problem.settings.constellation.groups else {}


def _planes(problem: Problem, design: Sequence[Satellite]) -> list[int]:
    """Number the planes by the settings, or by the orbits if the settings do not describe the design."""
    constellation = problem.settings.constellation
    if isinstance(problem, DesignProblem) or constellation.groups or constellation.plane_sizes:
        return problem.layout.plane.tolist()
    planes = [(satellite.inclination_deg, satellite.raan_deg) for satellite in design]
    numbers = {plane: n for n, plane in enumerate(dict.fromkeys(planes))}
    return [numbers[plane] for plane in planes]


def _eclipse_table(problem: Problem, design: Sequence[Satellite]) -> Table:
    """Return eclipses and beta angles by satellite, if asked for, over the mission life or the windows."""
    if "eclipse" not in requested_terms(problem.settings):
        return {}
    satellites = design or problem.fleet.satellites
    measure = eclipse.in_window
    if problem.lifetime_min:
        problem, measure = problem.whole_life(), eclipse.over_life
    by_window = []
    for start_min in problem.starts_min:
        fleet = problem.design_in(design, start_min) if design else problem.fleet_in(start_min)
        by_window.append(measure(fleet, start_min, problem.length_min))
    return {
        "name": [satellite.name for satellite in satellites],
        "catalog_number": np.array([satellite.catalog_number for satellite in satellites]),
        **eclipse.extremes(np.swapaxes(by_window, 0, 1)),
    }
