"""A design from launch to disposal: each satellite's budget, the deployments, and the service meanwhile."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from orbitune.budgets.budget import MOST_PROPELLANT_SHARE, release_of
from orbitune.budgets.radiation import INNER_BELT_FLUX_CM2_S
from orbitune.evaluation.evaluation import Evaluation
from orbitune.maneuvers.deployment import Journey, journey_of
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.satellite import Satellite
from orbitune.problem.launches import budgets_of, on_station_min
from orbitune.problem.limits import Bound
from orbitune.problem.problem import Problem
from orbitune.result import BY_SUN, SUNS, Table, Window
from orbitune.settings.metrics import RADIATION
from orbitune.terms.budgets import DeploymentDeltaV, Propellant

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
