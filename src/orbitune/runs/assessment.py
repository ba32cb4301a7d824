"""Everything that a result says about a design, all of it measured from the exported elements.

The tables of a result.

A design from launch to disposal: each satellite's budget, the deployments, and the service meanwhile.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from orbitune.arrays import Rows
from orbitune.budgets.budget import MOST_PROPELLANT_SHARE, release_of
from orbitune.budgets.environment import INNER_BELT_FLUX_CM2_S
from orbitune.evaluation.evaluation import Evaluation, measure_design, standard_error_min
from orbitune.maneuvers.burns import Journey, journey_of
from orbitune.metrics import eclipse
from orbitune.metrics.budgets import DeltaV, DeploymentDeltaV, Propellant
from orbitune.metrics.eclipse import extremes
from orbitune.metrics.gaps import Gaps
from orbitune.metrics.sampled import sampled_metrics, soft_metrics
from orbitune.metrics.separation import Approach, Clearance, clearance
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Satellite, from_satellites
from orbitune.orbits.fleet import needs_station_keeping
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.orbits.patterns import values_of
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.requirements import Bound, Limit, shortfall
from orbitune.problem.spaces import budgets_of, on_station_min
from orbitune.problem.windows import LATER_DAYS, Grid
from orbitune.records import Metrics
from orbitune.result import (
    BY_SUN,
    LIFETIME,
    SUNS,
    WORST_GAP,
    CheckedLimit,
    Lifetime,
    LifetimeWindow,
    ObjectiveResult,
    Separation,
    Table,
    Window,
)
from orbitune.runs import warnings
from orbitune.settings.objectives import RADIATION

_COUNTS = ("step", "evaluations", "stage")
_METRICS = ("coverage_pct", "mean_max_revisit_min")
_MEASURES = (
    "seconds",
    "loss",
    *(f"{kind}_{name}" for kind in ("soft", "sampled", "verified") for name in _METRICS),
)


def target_table(objective: Objective, gaps: Gaps, over_life: Gaps | None) -> Table:
    """Each target's metrics in the configured windows, and then over the life."""
    sites = objective.sites
    table = {
        "name": list(sites.names),
        "lat_deg": sites.lat_deg,
        "lon_deg": sites.lon_deg,
        "weight": sites.weight,
    }
    table |= gaps.by_target() | {WORST_GAP: gaps.longest.max(0)}
    lasting = over_life.by_target() | {WORST_GAP: over_life.longest.max(0)} if over_life else {}
    return table | {LIFETIME + name: column for name, column in lasting.items()}


def element_table(problem: Problem, design: Sequence[Satellite]) -> Table:
    """The table of elements, with each satellite at its own epoch, as it is exported."""
    if not design:
        return {}
    elements = from_satellites(design, design[0].epoch)
    values = values_of(elements, midnight_raan_rad(design[0].epoch))
    stated = ("eccentricity", "inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
    table: Table = {
        "name": [s.name for s in design],
        "catalog_number": np.array([s.catalog_number for s in design]),
        **({"group": list(problem.layout.groups)} if problem.settings.constellation.groups else {}),
        "plane": np.array(_planes(problem, design)) + 1,
        "epoch": [f"{s.epoch:%Y-%m-%dT%H:%M:%S.%fZ}" for s in design],
        "altitude_km": values["altitude_km"].round(4),
        "perigee_km": values["perigee_km"].round(3),
        "apogee_km": (elements.semi_major_km * (1 + elements.eccentricity) - EARTH_RADIUS_KM).round(3),
        "semi_major_km": elements.semi_major_km.round(4),
        **{name: np.array([getattr(s, name) for s in design]) for name in stated},
        "period_min": MINUTES_PER_DAY / np.array([s.mean_motion_rev_day for s in design]),
        "node_local_time_h": values["node_local_time_h"].round(4),
    }
    if problem.settings.penalties.dropoff_altitude_km is not None:
        at_start = from_satellites(design, problem.start)
        table["delta_v_km_s"] = DeltaV(problem.settings).of_each(np, at_start, problem.layout.groups)
    return table


def _planes(problem: Problem, design: Sequence[Satellite]) -> list[int]:
    """The settings need not describe a design that is only measured, so there its orbits tell."""
    orbits = problem.settings.constellation
    if isinstance(problem, DesignProblem) or orbits.groups or orbits.plane_sizes:
        return problem.layout.plane.tolist()
    planes = [(s.inclination_deg, s.raan_deg) for s in design]
    numbers = {plane: n for n, plane in enumerate(dict.fromkeys(planes))}
    return [numbers[plane] for plane in planes]


def eclipse_table(problem: Problem, design: Sequence[Satellite]) -> Table:
    """Each satellite's eclipse and beta angles, if asked for: over the life, or else in the windows."""
    if "eclipse" not in problem.settings.further_metrics:
        return {}
    spans, measure = (
        (problem.whole_life(), eclipse.over_life) if problem.lifetime_min else (problem, eclipse.in_window)
    )
    fleets = {start: spans.design_in(design, start) or spans.fleet_in(start) for start in spans.starts_min}
    found = [measure(fleet, start_min, spans.length_min) for start_min, fleet in fleets.items()]
    satellites = design or problem.fleet.satellites
    return {
        "name": [s.name for s in satellites],
        "catalog_number": np.array([s.catalog_number for s in satellites]),
        **extremes(np.swapaxes(found, 0, 1)),
    }


def history_table(rows: Rows) -> Table:
    counts = {name: np.array([row[name] for row in rows], int) for name in _COUNTS}
    names = dict.fromkeys([*_MEASURES, *(name for row in rows for name in row if name not in counts)])
    return counts | {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


log = logging.getLogger(__name__)

_BELOW_THE_BELT_KM = 800.0
_BUILD_UP_DAYS, _BUILD_UP_TARGETS = 16, 256
_DEPLOYMENT = ("deployment_days", "deployment_delta_v_m_s")
_FLUXES = ("proton_flux_cm2_s", "electron_flux_cm2_s")


class Mission:
    """The planned deployments of a design, and the budgets that follow from their burns."""

    def __init__(self, problem: Problem, design: Sequence[Satellite]) -> None:
        self._problem, self._design = problem, design
        self._budgets = budgets_of(problem, design)
        self._journeys: dict[str, Journey] = {}
        must_end = on_station_min(problem, design) > 0
        deadline = problem.start + timedelta(minutes=problem.lifetime_min) if must_end else None
        for name, budget in self._budgets.items():
            if release := release_of(problem.settings, budget.group):
                stations = [design[n] for n in problem.layout.members(name)]
                moment = problem.start + timedelta(days=budget.group.launch.day)
                self._journeys[name] = journey_of(name, stations, release, moment, deadline)
                self._budgets[name] = replace(budget, planned=self._journeys[name].planned)

    def planned_metrics(self) -> dict[str, float]:
        """The worst satellite's figures that depend on the burns, which a search only estimates."""
        metrics = {}
        for name in ("deployment_delta_v_m_s", "propellant_kg") if self._journeys else ():
            by_group = [getattr(budget, name) for budget in self._budgets.values()]
            if worst := [float(values.max()) for values in by_group if values is not None]:
                metrics[name] = max(worst)
        return metrics

    def overdrawn(self) -> Iterator[tuple[Bound, float]]:
        """What a group needs and cannot have, whatever is required: each such bound, with the need."""
        for budget in self._budgets.values():
            craft, launch = budget.group.spacecraft, budget.group.launch
            most_kg = craft.mass_kg and MOST_PROPELLANT_SHARE * craft.mass_kg
            for metric, most in (
                (DeploymentDeltaV.metrics[0], launch.delta_v_m_s),
                (Propellant.metrics[0], most_kg),
            ):
                needs = getattr(budget, metric.name)
                if most and needs is not None and needs.max() > (1 + 1e-3) * most:
                    yield Bound(metric.name, metric, most), float(needs.max())

    def fields(self) -> dict[str, Any]:
        """Those of a `Result`. This also warns of the inner radiation belt."""
        self._warn_of_the_belt()
        return {
            "budgets": self._table(),
            "deployments": tuple(journey.record for journey in self._journeys.values()),
            "build_up": self._build_up(),
        }

    def _table(self) -> Table:
        """A column is left out if no group has it, and is NaN for a group that does not."""
        problem, budgets = self._problem, list(self._budgets.values())
        is_asked = any(name in problem.settings.further_metrics for name in RADIATION)
        wanted = {name: (name, budgets) for name in (*_DEPLOYMENT, *BY_SUN, *_FLUXES * is_asked)}
        for sun, f107 in SUNS.items():
            under_it = [replace(budget, f107=f107) for budget in budgets]
            wanted |= {f"{sun}_{name}": (name, under_it) for name in BY_SUN}
        columns = {}
        for column, (name, some) in wanted.items():
            found = [(getattr(budget, name), budget.elements.raan_rad) for budget in some]
            if any(values is not None for values, _ in found):
                columns[column] = np.concatenate(
                    [n * np.nan if values is None else values for values, n in found]
                )
        names: Table = {"name": [satellite.name for satellite in self._design]}
        names |= {"group": list(problem.layout.groups)} if problem.settings.constellation.groups else {}
        return names | columns if columns else {}

    def _build_up(self) -> tuple[Window, ...]:
        """The service on some days from the first release to the last arrival, with those that drift."""
        problem, records = self._problem, [journey.record for journey in self._journeys.values()]
        ends = [self._day(end) for record in records for end in (record.release, record.arrival)]
        last_day = min(max(ends, default=0.0), max(problem.lifetime_min / MINUTES_PER_DAY, 3660))
        if last_day <= 0:
            return ()
        days = {
            *np.linspace(max(min(ends), 0), last_day, _BUILD_UP_DAYS),
            *(d for d in ends if 0 <= d <= last_day),
        }
        thinned, windows = replace(problem, terms=(), flight="on_station").thinned(_BUILD_UP_TARGETS), []
        for day in sorted(days):
            moment, flying = problem.start + timedelta(days=day, seconds=1), dict[int, Satellite]()
            for name in self._budgets:
                own = problem.layout.members(name)
                sets = (
                    self._journeys[name].at(moment)
                    if name in self._journeys
                    else [self._design[n] for n in own]
                )
                flying |= dict(zip(own, sets, strict=False))
            window = replace(thinned.with_only(list(flying)), starts_min=(day * MINUTES_PER_DAY,))
            if flying or len(problem.fleet):
                found = Evaluation.of(window, [*flying.values()])
                windows.append(Window(offset_days=day, verified=found.verified()))
        return tuple(windows)

    def _day(self, moment: datetime) -> float:
        return (moment - self._problem.start) / timedelta(days=1)

    def _warn_of_the_belt(self) -> None:
        if _FLUXES[0] in self._problem.settings.require.limits:
            return
        high = (
            budget
            for budget in self._budgets.values()
            if (budget.elements[0] * (1 + budget.elements[1])).max() > EARTH_RADIUS_KM + _BELOW_THE_BELT_KM
        )
        flux = max((float(budget.proton_flux_cm2_s.max()) for budget in high), default=0.0)
        if flux > INNER_BELT_FLUX_CM2_S:
            log.warning(
                "The design crosses the inner radiation belt, where it meets a mean of %s protons over "
                "10 MeV for each cm² and second, against about 45 at 550 km. To keep out, set "
                "require.proton_flux_cm2_s.",
                f"{float(f'{flux:.2g}'):,.0f}",
            )


Design = tuple[Satellite, ...]

_GRID_POSITIONS = 20_000_000  # past this, only the verified metrics are given


class Assessment:
    """A design in the configured windows, on later days and over its life, beside others.

    Args:
        initial: the design that a method started from.
        baselines: patterns, by their keys in the result.
        timelines: designs that have been measured on the life's timeline already.
    """

    def __init__(
        self,
        problem: Problem,
        design: Design,
        initial: Design | None = None,
        baselines: Mapping[str, Design] | None = None,
        timelines: Mapping[Design, Evaluation] | None = None,
    ) -> None:
        self.problem, self.design = problem, design
        self._baselines = {
            **(baselines or {}),
            **({"fleet_alone": ()} if design and len(problem.fleet) else {}),
        }
        self._is_found = bool(baselines)
        self._others = {**({"initial": initial} if initial else {}), **self._baselines}
        self._mission = Mission(problem, design)
        planned = self._mission.planned_metrics()
        self._configured = {design: Evaluation.of(problem, design, approach=True).with_metrics(planned)}
        self._clearances: dict[Design, Clearance] = {}
        self._metrics: dict[Design, list[Metrics]] = {}
        for other in set(self._others.values()) - {design}:
            self._configured[other] = Evaluation.of(_for(problem, other), other)
        self._tested: dict[Design, Evaluation] = {}
        if problem.lifetime_min:
            known = timelines or {}
            own = self._tested[design] = measure_design(
                problem, design, True, known.get(design)
            ).with_metrics(planned)
            known = known if own.is_timeline and not own.days.on_station_min else {}
            for other in set(self._baselines.values()) - {design}:
                self._tested[other] = Evaluation.over_life(
                    _for(own.days, other), other, known=known.get(other)
                )

    def in_free_flight(self, design: Design) -> Evaluation:
        """A design with no station keeping, on the days on which this one's life is measured."""
        return Evaluation.over_life(replace(self._tested[self.design].days, flight="free"), design)

    def loss_of(self, design: Design) -> float:
        """The verified loss: over the life if there is one, and else in the configured windows."""
        return (self._tested or self._configured)[design].loss

    def shortfall_of(self, design: Design) -> float:
        """0 if the design meets every limit, in the same windows."""
        return shortfall(map((self._tested or self._configured)[design].excess, self.problem.limits))

    def rank_of(self, design: Design) -> tuple[bool, float, float]:
        """Lower is better: first the distance between satellites counts, then the limits, then the loss."""
        found = (self._tested or self._configured)[design]
        return not self._clearance(design).is_clear, self.shortfall_of(design), found.terms.total(found.aims)

    def fields(self) -> dict[str, Any]:
        """The fields of a `Result`. This also warns of what a user should know about them."""
        problem, design = self.problem, self.design
        results = {each.name: self._objective(n) for n, each in enumerate(problem.objectives)}
        found, clear = self._configured[design], self._clearance(design)
        quoted = self._tested.get(design, found)
        approaches = filter(None, (found.approach, quoted.approach, clear.approach))
        approach = min(approaches, key=attrgetter("distance_km"), default=None)
        is_shown = clear.is_clear or quoted.is_timeline or not problem.lifetime_min
        is_apart = is_shown and not (approach and approach.distance_km < problem.min_distance_km)
        for n, result in enumerate(results.values()):
            if problem.objectives[n].weights.counts and not self._tested:
                warnings.of_drift(problem, n, result)
        for n in range(len(results)):
            warnings.of_unseen(problem, n, quoted)
            warnings.warn(problem, design, n, quoted)
        warnings.of_terms(quoted)
        warnings.of_approach(problem, approach, design, is_apart, self._is_found)
        limits = tuple(self._checked(limit, quoted, approach, is_shown) for limit in problem.limits)
        for bound, need in self._mission.overdrawn():
            if all(limit.is_met for limit in limits if limit.name == bound.key):
                limits = (
                    *(limit for limit in limits if limit.name != bound.key),
                    _checked(bound, need, False),
                )
        warnings.of_limits(limits, self._is_found)
        main, elements = results.pop(problem.objectives[0].name), element_table(problem, design)
        burns, planes = elements.get("delta_v_km_s"), elements.get("plane", [])
        return (
            dict(main)
            | self._mission.fields()
            | {
                "extra_objectives": results,
                "verified_loss": self.loss_of(design),
                "further_metrics": quoted.definitions(),
                "closest_approach": approach,
                "separation": Separation(min_distance_km=problem.min_distance_km, is_kept=is_apart)
                if design and problem.min_distance_km
                else None,
                "limits": limits,
                "delta_v_km_s": None
                if burns is None
                else [burns[planes == plane].max() for plane in np.unique(planes)],
                "window_start": problem.start,
                "fixed_satellites": len(problem.fleet),
                "satellites": design,
                "elements": elements,
                "eclipses": eclipse_table(quoted.days, design),
            }
        )

    def _checked(
        self, limit: Limit, found: Evaluation, approach: Approach | None, is_shown: bool
    ) -> CheckedLimit:
        """`is_shown` says whether the closest approach is known for every day, and not only for a sample."""
        if limit.metric.name == "closest_approach_km":
            distance_km = approach.distance_km if approach else None
            return _checked(limit, distance_km, is_shown and limit.excess(distance_km) <= 0)
        metrics = found.limited(limit)
        return _checked(limit, metrics.get(limit.metric.name), limit.excess_in(metrics) <= 0)

    def _clearance(self, design: Design) -> Clearance:
        if not (design and self.problem.min_distance_km):
            return Clearance(True, None)
        if design not in self._clearances:
            self._clearances[design] = clearance(self.problem, design, self.problem.min_distance_km)
        return self._clearances[design]

    def _objective(self, n: int) -> ObjectiveResult:
        found, tested = self._configured[self.design], self._tested.get(self.design)
        return ObjectiveResult(
            metrics=self._metrics_of(self.design)[n],
            lifetime=self._lifetime(n) if tested else None,
            windows=_windows(found, n, self.problem.settings.window.offsets_days) if len(found) > 1 else (),
            later=_windows(self._later, n, self._later_days) if self.design else (),
            targets=target_table(
                self.problem.objectives[n], found.gaps(n), tested.gaps(n) if tested else None
            ),
            **{key: self._metrics_of(other)[n] for key, other in self._others.items()},
        )

    def _metrics_of(self, design: Design) -> list[Metrics]:
        """All three kinds in the configured windows, for each objective."""
        if design not in self._metrics:
            problem, found = _for(self.problem, design), self._configured[design]
            kinds: list[dict[str, Any]] = [
                {"verified": found.verified(n)} for n in range(len(problem.objectives))
            ]
            positions = len(self.problem.objectives[0].sensors) * len(problem.starts_min) * problem.samples
            if positions <= _GRID_POSITIONS:
                estimates = zip(
                    soft_metrics(problem, design, self._grid),
                    sampled_metrics(problem, design, self._grid),
                    strict=True,
                )
                for each, (soft, sampled) in zip(kinds, estimates, strict=True):
                    each.update(soft=soft, sampled=sampled)
            self._metrics[design] = [Metrics(**each) for each in kinds]
        return self._metrics[design]

    def _lifetime(self, n: int) -> Lifetime:
        own = self._tested[self.design]
        columns = {"verified": own} | {k: self._tested[d] for k, d in self._baselines.items()}
        if self._free_flight:
            columns["free_flight"] = self._free_flight
        windows = (
            LifetimeWindow(
                offset_days=window.start_min / MINUTES_PER_DAY,
                **{key: found[w : w + 1].verified(n) for key, found in columns.items()},
            )
            for w, window in enumerate(own.measurements)
        )
        return Lifetime(
            days=self.problem.lifetime_min / MINUTES_PER_DAY,
            first_day=own.days.on_station_min / MINUTES_PER_DAY,
            is_timeline=own.is_timeline,
            standard_error_min=standard_error_min(own, n),
            station_keeping=self._kept,
            windows=tuple(sorted(windows, key=lambda window: window.offset_days)),
            **{key: found.verified(n) for key, found in columns.items()},
        )

    @cached_property
    def _kept(self) -> tuple[Any, ...]:
        """Whose flight the station keeping changes."""
        problem = self.problem
        is_kept = {
            "design": any(map(needs_station_keeping, self.design)),
            "fleet": problem.settings.fleet.station_keeping and problem.later_fleet.needs_station_keeping,
        }
        return tuple(who for who in is_kept if is_kept[who])

    @cached_property
    def _free_flight(self) -> Evaluation | None:
        return self.in_free_flight(self.design) if self._kept else None

    @property
    def _later_days(self) -> list[float]:
        return [min(self.problem.settings.window.offsets_days) + days for days in LATER_DAYS]

    @cached_property
    def _later(self) -> Evaluation:
        starts_min = tuple(days * MINUTES_PER_DAY for days in self._later_days)
        return Evaluation.of(replace(self.problem, starts_min=starts_min, flight="free"), self.design)

    @cached_property
    def _grid(self) -> Grid:
        return Grid.of(self.problem, self.problem.samples)


def _checked(bound: Bound, value: float | None, is_met: bool) -> CheckedLimit:
    value = value if value is not None and math.isfinite(value) else None
    margin = None if value is None else bound.sign * (bound.limit - value) + 0.0
    return CheckedLimit(
        name=bound.key, metric=bound.metric, limit=bound.limit, value=value, margin=margin, is_met=is_met
    )


def _for(problem: Problem, design: Design) -> Problem:
    """With no design, the fixed fleet is alone."""
    return problem if design else problem.with_only(())


def _windows(found: Evaluation, n: int, offsets_days: Sequence[float]) -> tuple[Window, ...]:
    pairs = zip(offsets_days, found.by_window(), strict=True)
    return tuple(Window(offset_days=days, verified=each.verified(n)) for days, each in pairs)
