"""The burns that take a launch's satellites to their stations, and where the satellites are meanwhile.

The burns are those of a reconfiguration. A satellite's drift orbit sets both its node and its lead along the
track. The lead must be exact and counts only within a turn, so the whole laps are chosen to suit the node.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from orbitune.arrays import Floats
from orbitune.budgets.deployment import Release, Spreading, spreading
from orbitune.budgets.tour import ROUND
from orbitune.files.elements.tle import format_tle
from orbitune.maneuvers.burns import PROMISE_DEG, Trip, aimed, worst_phase_miss_deg
from orbitune.maneuvers.flying import LAST_YEAR, whole_second
from orbitune.maneuvers.records import Deployment
from orbitune.maneuvers.space import Transfers
from orbitune.orbits import secular
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import Elements, from_satellites, to_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.settings.layout import Layout

log = logging.getLogger(__name__)

_SIZES = 257  # of drift orbits, between which the rates are linear
_SPARE_SHARE, _SPARE_M_S = 0.01, 0.05  # for aiming, where the launch gives no budget
_LONGEST_DAYS = 3660


@dataclass(frozen=True, eq=False)
class Journey:
    """One group's deployment. Without burns, it has no element sets at the release and no drift orbits."""

    record: Deployment
    stations: Sequence[Satellite]
    released: Sequence[Satellite] = ()
    planned: Spreading | None = None

    def at(self, moment: datetime) -> Sequence[Satellite]:
        """Its satellites' element sets, or none while they are not in orbit or their orbits are not known."""
        if moment >= self.record.arrival:
            return self.stations
        if moment < self.record.release or self.planned is None:
            return ()
        elements = from_satellites(self.released, self.record.release)._replace(
            semi_major_km=self.planned.drift_km
        )
        return _as_sets(elements, self.record.release, self.stations)


def journey_of(
    group: str, stations: Sequence[Satellite], release: Release, moment: datetime, deadline: datetime | None
) -> Journey:
    """The quickest deployment within the budget. One that would end after the deadline gets no burns."""
    start = whole_second(moment)
    spread = spreading(np, from_satellites(stations, stations[0].epoch), release)
    arrival = whole_second(start + timedelta(days=min(float(spread.days[0]), 1e6)))
    record = Deployment(group=group, release=start, arrival=arrival)
    if deadline and arrival > deadline:
        return Journey(record, stations)
    if obstacle := _obstacle(stations, record):
        return _without_burns(record, stations, obstacle)
    goal, minutes = from_satellites(stations, arrival), (arrival - start) / timedelta(minutes=1)
    release_km = np.full(len(stations), EARTH_RADIUS_KM + release.altitude_km)
    drift_km = _drift_km(goal, spread, minutes)
    along, node = _travel_rad(goal, release_km, drift_km, minutes)
    idle = minutes * _rates(goal, release_km)
    transfers = Transfers(drift_km, goal.semi_major_km, along - idle[0], node - idle[1], 0 * node)
    # The launch is timed so that the first satellite's phase comes out right, and the nodes on the whole.
    nodes = np.unwrap(goal.raan_rad - node)
    phase = goal.arg_perigee_rad[0] + goal.mean_anomaly_rad[0] - along[0]
    budget_m_s = release.budget_m_s or (1 + _SPARE_SHARE) * float(spread.delta_v_m_s.max()) + _SPARE_M_S

    def released(phase: float, node: float) -> tuple[Satellite, ...]:
        first = (np.full(len(stations), each) for each in (goal[1][0], goal[2][0], node, 0.0, phase))
        return _as_sets(Elements(release_km, *first), start, stations)

    # The element sets have more than J2, so a trial flight moves the release by what that adds up to.
    trial = Trip(released(phase, nodes[0])[0], stations[0], start, arrival, budget_m_s)
    ahead, east = trial.misses_rad(drift_km[0], goal.semi_major_km[0])
    ahead -= east * math.cos(goal.inclination_rad[0])
    sets = released(phase - ahead, (nodes.max() + nodes.min()) / 2 - east)
    budgets_m_s = np.full(len(stations), budget_m_s)
    if release.drag and release.budget_m_s:
        budgets_m_s -= minutes * release.drag(drift_km, goal.inclination_rad)
    trips = {n: Trip(old, stations[n], start, arrival, float(budgets_m_s[n])) for n, old in enumerate(sets)}
    moves = aimed(trips, transfers)
    if max(map(worst_phase_miss_deg, moves)) > PROMISE_DEG:
        return _without_burns(
            record, stations, "its budget leaves too little to aim them. Give it more delta-v"
        )
    record = record.model_copy(update={"release_tle": format_tle(sets), "moves": moves})
    costs = np.array([each.delta_v_m_s for each in record.moves])
    return Journey(record, stations, sets, spread._replace(delta_v_m_s=costs, drift_km=drift_km))


def _without_burns(record: Deployment, stations: Sequence[Satellite], reason: str) -> Journey:
    of_group = f" of {record.group}" if record.group else ""
    log.warning("No burns are listed for the deployment%s, as %s.", of_group, reason)
    return Journey(record, stations)


def _obstacle(stations: Sequence[Satellite], record: Deployment) -> str | None:
    if record.release.year > LAST_YEAR:
        return f"a TLE cannot state a release after {LAST_YEAR}"
    if record.arrival - record.release > timedelta(days=_LONGEST_DAYS):
        return "it would take over ten years. Give the launch more delta-v, or set require.deployment_days"
    if max(each.eccentricity for each in stations) > ROUND:
        return f"they are planned only for stations with an eccentricity of up to {ROUND:g}"
    if MINUTES_PER_DAY / min(each.mean_motion_rev_day for each in stations) >= DEEP_SPACE_PERIOD_MIN:
        return f"they are planned only for periods under {DEEP_SPACE_PERIOD_MIN:g} min"
    if len({(each.mean_motion_rev_day, each.inclination_deg) for each in stations}) > 1:
        return "its satellites differ in altitude or inclination"
    return None


def _drift_km(goal: Elements, spread: Spreading, minutes: float) -> Floats:
    sizes_km = np.linspace(spread.highest_km[0], spread.lowest_km[0], _SIZES)
    first = Elements(*(each[:1] for each in goal))
    leads, nodes = (np.abs(each - each[0]) for each in _travel_rad(first, first[0], sizes_km, minutes))
    if not (spread.node_rad.any() or spread.phase_rad.any()):
        return spread.drift_km
    slack = nodes[-1] - spread.node_rad.max()
    wish = np.interp(spread.node_rad + slack / 2, nodes, leads) if spread.node_rad.any() else spread.phase_rad
    most = np.maximum((leads[-1] - spread.phase_rad) // math.tau, 0)
    laps = np.clip(np.round((wish - spread.phase_rad) / math.tau), 0, most)
    return np.interp(spread.phase_rad + math.tau * laps, leads, sizes_km)


def _travel_rad(goal: Elements, release_km: Floats, drift_km: Floats, minutes: float) -> Floats:
    """How far the argument of latitude and the node go. A pair of burns acts as one at its middle."""
    before, during, after = (_rates(goal, each) for each in (release_km, drift_km, goal.semi_major_km))
    period_min = math.tau / after[0]
    return (before / 4 + after / 2) * period_min + during * (minutes - 0.75 * period_min)


def _rates(goal: Elements, size_km: Floats) -> Floats:
    cos_i = np.cos(goal.inclination_rad)
    along, node, _ = secular.rates_rad_min(size_km, goal.eccentricity, cos_i)
    return np.array([along, node * cos_i])


def _as_sets(elements: Elements, epoch: datetime, named: Sequence[Satellite]) -> tuple[Satellite, ...]:
    sets = to_satellites(elements, epoch, Layout.of([len(named)]))
    return tuple(new.named_as(old) for new, old in zip(sets, named, strict=True))
