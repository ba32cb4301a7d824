"""A design from launch to disposal: each satellite's budget, the deployments, and the service meanwhile."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from orbitune.budgets.budget import Budget, release_of
from orbitune.budgets.radiation import INNER_BELT_FLUX_CM2_S
from orbitune.evaluation.evaluation import Evaluation
from orbitune.maneuvers.deployment import Journey, journey_of
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem
from orbitune.result import BY_SUN, SUNS, Table, Window
from orbitune.settings.metrics import RADIATION

log = logging.getLogger(__name__)

_BELOW_THE_BELT_KM = 800.0
_BUILD_UP_DAYS, _BUILD_UP_TARGETS = 16, 256
_DEPLOYMENT = ("deployment_days", "deployment_delta_v_m_s")
_FLUXES = ("proton_flux_cm2_s", "electron_flux_cm2_s")


def mission_fields(problem: Problem, design: Sequence[Satellite]) -> dict[str, Any]:
    """Those of a `Result`. This also warns of the inner belt, and of a deployment that outlasts the life."""
    members = {name: own for name in problem.groups if (own := problem.layout.members(name))}
    budgets, journeys = {}, {}
    for name, own in members.items():
        group, stations = problem.groups[name], [design[n] for n in own]
        budgets[name] = Budget(np, from_satellites(stations, problem.start), problem.settings, group)
        if release := release_of(problem.settings, group):
            moment = problem.start + timedelta(days=group.launch.day)
            journeys[name] = journey_of(name, stations, release, moment)
            budgets[name] = replace(budgets[name], planned=journeys[name].planned)
    _warn_of_the_belt(problem, list(budgets.values()))
    _warn_of_late_arrivals(problem, list(journeys.values()))
    return {
        "budgets": _table(problem, design, list(budgets.values())),
        "deployments": tuple(each.record for each in journeys.values()),
        "build_up": _build_up(problem, design, members, journeys),
    }


def _table(problem: Problem, design: Sequence[Satellite], budgets: Sequence[Budget]) -> Table:
    """A column is left out if no group has it, and is NaN for a group that does not."""
    is_asked = any(name in problem.settings.further_metrics for name in RADIATION)
    wanted = {name: (name, budgets) for name in (*_DEPLOYMENT, *BY_SUN, *_FLUXES * is_asked)}
    for sun, f107 in SUNS.items():
        under_it = [replace(each, f107=f107) for each in budgets]
        wanted |= {f"{sun}_{name}": (name, under_it) for name in BY_SUN}
    columns = {}
    for column, (name, some) in wanted.items():
        found = [(getattr(each, name), each.elements.raan_rad) for each in some]
        if any(values is not None for values, _ in found):
            columns[column] = np.concatenate(
                [n * np.nan if values is None else values for values, n in found]
            )
    names: Table = {"name": [each.name for each in design]}
    names |= {"group": list(problem.layout.groups)} if problem.settings.constellation.groups else {}
    return names | columns if columns else {}


def _build_up(
    problem: Problem, design: Sequence[Satellite], members: dict[str, list[int]], journeys: dict[str, Journey]
) -> tuple[Window, ...]:
    """The service on some days from the first release to the last arrival, with the drifting satellites."""
    ends = [
        _day(problem, end) for each in journeys.values() for end in (each.record.release, each.record.arrival)
    ]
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
        for name, own in members.items():
            sets = journeys[name].at(moment) if name in journeys else [design[n] for n in own]
            flying |= dict(zip(own, sets, strict=False))
        window = replace(thinned.with_only(list(flying)), starts_min=(day * MINUTES_PER_DAY,))
        if flying or len(problem.fleet):
            windows.append(
                Window(offset_days=day, verified=Evaluation.of(window, [*flying.values()]).verified())
            )
    return tuple(windows)


def _day(problem: Problem, moment: datetime) -> float:
    return (moment - problem.start) / timedelta(days=1)


def _warn_of_the_belt(problem: Problem, budgets: Sequence[Budget]) -> None:
    if _FLUXES[0] in problem.settings.require.limits:
        return
    high = (
        b
        for b in budgets
        if (b.elements[0] * (1 + b.elements[1])).max() > EARTH_RADIUS_KM + _BELOW_THE_BELT_KM
    )
    flux = max((float(each.proton_flux_cm2_s.max()) for each in high), default=0.0)
    if flux > INNER_BELT_FLUX_CM2_S:
        log.warning(
            "The design crosses the inner radiation belt, where it meets a mean of %s protons over 10 MeV "
            "for each cm² and second, against about 45 at 550 km. To keep out, set "
            "require.proton_flux_cm2_s.",
            f"{float(f'{flux:.2g}'):,.0f}",
        )


def _warn_of_late_arrivals(problem: Problem, journeys: Sequence[Journey]) -> None:
    life_days = problem.lifetime_min / MINUTES_PER_DAY
    if 0 < life_days < (day := max((_day(problem, each.record.arrival) for each in journeys), default=0.0)):
        log.warning(
            "The last satellite is on station on day %s, after the mission's %g days, whose figures are "
            "those of the whole fleet on station. Set require.deployment_days, or give the launch more fuel.",
            *(f"{day:,.0f}", life_days),
        )
