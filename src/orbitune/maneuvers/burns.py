"""The burns that take a launch's satellites to their stations, and where the satellites are meanwhile.

The burns are those of a reconfiguration. A satellite's drift orbit sets both its node and its lead along the
track. The lead must be exact and counts only within a turn, so the whole laps are chosen to suit the node.

Numerical flight about an oblate Earth, in the TEME frame and with SGP4's constants.

From a plan in mean elements to its burns, aimed by flying them numerically.

Burns come in pairs, half an orbit apart, so that the second takes back the eccentricity that the first gave.
The oblate Earth conserves energy, so each burn is sized by the energy that it must add.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.budgets.deployment import Release, Spreading, spreading
from orbitune.budgets.environment import ROUND
from orbitune.io.tle import format_tle
from orbitune.kernels import threads
from orbitune.kernels.compile import kernel
from orbitune.maneuvers.space import LAST_YEAR, ManeuverProblem, Transfers, whole_second
from orbitune.orbits import secular
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY
from orbitune.orbits.elements import (
    RAD_MIN_PER_REV_DAY,
    Elements,
    Satellite,
    from_satellites,
    mean_motion_rad_min,
    semi_major_km,
    to_satellites,
)
from orbitune.records import LATER_DAYS, Burn, Deployment, Move
from orbitune.settings.constellation import Layout

MU_KM3_S2 = wgs72.mu
OBLATENESS_KM2 = wgs72.j2 * wgs72.radiusearthkm**2

_STEP_S = 45.0
# Solution A of H. Yoshida, Physics Letters A 150 (1990): seven leapfrog steps make one of the sixth order.
# It is symplectic, so the energy does not creep, and the phase stays true for years.
_OUTER = (0.784513610477560, 0.235573213359357, -1.17767998417887)
_WEIGHTS = np.array([*_OUTER, 1 - 2 * sum(_OUTER), *_OUTER[::-1]])


@kernel
def coast(state: Floats, seconds: float) -> None:
    """Advance a state, [2, 3] in km and km/s, in place."""
    steps = math.ceil(seconds / _STEP_S)
    x, y, z, vx, vy, vz = state[0, 0], state[0, 1], state[0, 2], state[1, 0], state[1, 1], state[1, 2]
    for _ in range(steps):
        for weight in _WEIGHTS:
            dt = weight * seconds / steps
            x, y, z = x + 0.5 * dt * vx, y + 0.5 * dt * vy, z + 0.5 * dt * vz
            per_r2 = 1 / (x * x + y * y + z * z)
            pull, bulge = -dt * MU_KM3_S2 * per_r2 * math.sqrt(per_r2), 1.5 * OBLATENESS_KM2 * per_r2
            across = pull * (1 + bulge * (1 - 5 * z * z * per_r2))
            vx, vy, vz = vx + across * x, vy + across * y, vz + (across + 2 * pull * bulge) * z
            x, y, z = x + 0.5 * dt * vx, y + 0.5 * dt * vy, z + 0.5 * dt * vz
    state[0, 0], state[0, 1], state[0, 2], state[1, 0], state[1, 1], state[1, 2] = x, y, z, vx, vy, vz


log = logging.getLogger(__name__)

PROMISE_DEG = 1.0
_AIM_RAD, _LATER_AIM_RAD, _MOST_SHOTS = math.radians(0.01), math.radians(0.3), 6
_UNITS_A_M_S = 1_000_000  # burns are listed in whole micrometres a second
_LEAST_LEAD_RAD, _LEAST_RISE_KM = 1e-7, 1e-7  # below these, an element set stays the same
_SPENDABLE = 0.998  # of the budget while aiming, as a burn's cost depends a little on its place
_EQUATORIAL = 0.01  # the sine of an inclination at which the node means nothing


def moves_of(problem: ManeuverProblem, plan: Floats) -> tuple[Move, ...]:
    """The burns of each satellite that a plan moves."""
    flying, transfers, promised = problem.flying, problem.space.transfers(np, plan), problem.satellites(plan)
    rise_km = transfers.final_km - problem.space.idle.semi_major_km
    is_moved = (np.abs(transfers.lead_rad) > _LEAST_LEAD_RAD) | (np.abs(rise_km) > _LEAST_RISE_KM)
    trips = {
        n: Trip(flying.satellites[n], promised[n], flying.start, flying.arrival, flying.budgets_m_s[n])
        for n in np.flatnonzero(is_moved).tolist()
    }
    return aimed(trips, transfers)


def aimed(trips: Mapping[int, "Trip"], transfers: Transfers) -> tuple[Move, ...]:
    """The moves of some satellites, by their places in `transfers`. Warns if any miss their element set."""
    places = list(trips)

    def move(n: int) -> Move:
        return trips[places[n]].move(Transfers(*(each[places[n]] for each in transfers)))

    with progress.bar("Aiming the burns", len(places)) as show:
        moves = threads.parallel_map(move, len(places), show)
    _warn_of_node_misses(moves)
    return tuple(moves)


@dataclass(frozen=True)
class Trip:
    """One satellite's way from its old element set to its new one."""

    old: Satellite
    new: Satellite
    start: datetime
    arrival: datetime
    budget_m_s: float

    def move(self, planned: Transfers) -> Move:
        """The drift orbit is trimmed until the flight arrives, and the final one until it then stays."""
        drift_km, final_km, later_s = planned.drift_km, planned.final_km, LATER_DAYS * 86_400.0
        minutes = (self.arrival - self.start) / timedelta(minutes=1)
        later = _state(replace(self.new, bstar=0.0), self.arrival + timedelta(seconds=later_s))
        for shot in range(1, _MOST_SHOTS + 1):
            burns, state = self._flown(drift_km, final_km)
            phase, node = _misses_rad(state, _state(self.new, self.arrival))
            coast(state, later_s)
            stray = _misses_rad(state, later)[0]
            if (abs(phase) < _AIM_RAD and abs(stray) < _LATER_AIM_RAD) or shot == _MOST_SHOTS:
                break
            per_km = -1.5 * mean_motion_rad_min(drift_km) / drift_km
            final_km -= math.remainder(stray - phase, math.tau) / (per_km * later_s / 60)
            middle = (_speed_km_s(self._old_km) + _speed_km_s(final_km)) / 2
            reach = _SPENDABLE * self.budget_m_s / 2e3
            lowest_km, highest_km = (MU_KM3_S2 / (middle + each) ** 2 for each in (reach, -reach))
            drift_km = min(max(drift_km - phase / (per_km * minutes), lowest_km), highest_km)
        return Move(
            satellite=self.old.name,
            catalog_number=self.old.catalog_number,
            burns=burns,
            delta_v_m_s=round(sum(burn.delta_v_m_s for burn in burns), 6),
            drift_height_km=drift_km - self._old_km,
            height_change_km=planned.final_km - self._old_km,
            phase_change_deg=math.degrees(planned.lead_rad),
            node_change_deg=math.degrees(planned.node_rad),
            phase_miss_deg=math.degrees(phase),
            node_miss_deg=math.degrees(node),
            later_miss_deg=math.degrees(stray),
        )

    def misses_rad(self, drift_km: float, final_km: float) -> tuple[float, float]:
        """In phase and in node, of a flight through these orbits with no aiming."""
        return _misses_rad(self._flown(drift_km, final_km)[1], _state(self.new, self.arrival))

    @property
    def _old_km(self) -> float:
        return float(semi_major_km(self.old.mean_motion_rev_day * RAD_MIN_PER_REV_DAY))

    def _flown(self, drift_km: float, final_km: float) -> tuple[tuple[Burn, ...], Floats]:
        """The burns through this drift orbit, and the state at the arrival. None can overdraw the budget."""
        old_km, whole_s = self._old_km, (self.arrival - self.start).total_seconds()
        sizes_km = old_km, (old_km + drift_km) / 2, drift_km, (drift_km + final_km) / 2, final_km
        energies, periods_s = np.array([self._energy_and_period(size) for size in sizes_km]).T
        last_s = round(whole_s - periods_s[4] / 4)
        times_s = 0, round(periods_s[1] / 2), last_s - round(periods_s[3] / 2), last_s
        state, now_s, burns = _state(self.old, self.start), 0, []
        left = math.ceil(self.budget_m_s * _UNITS_A_M_S) - 1
        for time_s, gain in zip(times_s, np.diff(energies), strict=True):
            coast(state, float(time_s - now_s))
            speed, now_s = np.linalg.norm(state[1]), time_s
            units = min(round(abs(math.sqrt(speed**2 + 2 * gain) - speed) * 1e3 * _UNITS_A_M_S), left)
            if units > 0:
                left -= units
                state[1] *= 1 + math.copysign(units / _UNITS_A_M_S / 1e3, gain) / speed
                burns.append(
                    Burn(
                        time=self.start + timedelta(seconds=time_s),
                        delta_v_m_s=units / _UNITS_A_M_S,
                        direction="prograde" if gain > 0 else "retrograde",
                    )
                )
        coast(state, whole_s - now_s)
        return tuple(burns), state

    def _energy_and_period(self, size_km: float) -> tuple[float, float]:
        """Of the old orbit at another size: Brouwer's mean energy in km²/s², and the anomalistic period."""
        motion = self.old.mean_motion_rev_day * (self._old_km / size_km) ** 1.5
        record = replace(self.old, mean_motion_rev_day=motion).satrec()
        a = record.a * record.radiusearthkm
        bulge = (
            OBLATENESS_KM2 * (3 * math.cos(record.inclo) ** 2 - 1) / (2 * a**2 * (1 - record.ecco**2) ** 1.5)
        )
        return -MU_KM3_S2 / (2 * a) * (1 + bulge), 120 * math.pi / record.mdot


def _speed_km_s(size_km: float) -> float:
    return math.sqrt(MU_KM3_S2 / size_km)


def _state(satellite: Satellite, moment: datetime) -> Floats:
    return np.array(satellite.satrec().sgp4_tsince((moment - satellite.epoch) / timedelta(minutes=1))[1:])


def _misses_rad(state: Floats, promised: Floats) -> tuple[float, float]:
    """How far a state is ahead of the promised one along its orbit, and how far east its node is."""
    pole, wanted = (np.cross(*each) / np.linalg.norm(np.cross(*each)) for each in (state, promised))
    phase = math.atan2(np.cross(promised[0], state[0]) @ wanted, promised[0] @ state[0])
    node = math.atan2(np.cross(wanted, pole)[2], wanted[:2] @ pole[:2])
    return phase, node if math.hypot(*wanted[:2]) > _EQUATORIAL else 0.0


def worst_phase_miss_deg(move: Move) -> float:
    """By how much the burns miss the promised place, at the arrival or some days later."""
    return max(abs(move.phase_miss_deg), abs(move.later_miss_deg or 0.0))


def _warn_of_node_misses(moves: list[Move]) -> None:
    worst = max(moves, key=lambda move: abs(move.node_miss_deg), default=None)
    if worst and abs(worst.node_miss_deg) > PROMISE_DEG:
        log.warning(
            "Flown numerically with J2 alone, the burns of %s miss the promised node by %.1f deg. The "
            "element sets also have J4, whose share grows with the days of the drift.",
            *(worst.satellite, abs(worst.node_miss_deg)),
        )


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
