"""From a plan in mean elements to a list of burns, for a reconfiguration or for a launch's deployment.

A satellite makes one Hohmann transfer to its drift orbit and one to its final orbit. The two burns of a
transfer are half an orbit apart, so that the second takes back the eccentricity that the first gave. The
field of an oblate Earth conserves energy, so each burn is sized by the energy that it must add. The burns are
then aimed by shooting: they are flown numerically with J2, in the TEME frame and with SGP4's constants, and
corrected.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from sgp4.earth_gravity import wgs72

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.budgets.budget import (
    NEVER_DAYS,
    RESERVE_M_S,
    RESERVE_SHARE,
    Release,
    Spreading,
    estimate_spreading,
)
from orbitune.budgets.environment import NEAR_CIRCULAR
from orbitune.errors import InputError
from orbitune.io.element_sets import format_tle
from orbitune.kernels import threads
from orbitune.kernels.compile import kernel
from orbitune.maneuvers.space import LAST_YEAR, ManeuverProblem, secular_rates, whole_second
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
from orbitune.records import LATER_DAYS, Burn, Deployment, Maneuvers, Move
from orbitune.settings.constellation import Layout

log = logging.getLogger(__name__)

TOLERANCE_DEG = 1.0  # the largest error of listed burns from their element set, in phase or RAAN
_AIM_RAD = math.radians(0.01)  # shooting ends once the phase at the arrival is this near
_LATER_AIM_RAD = math.radians(0.3)  # and the phase `LATER_DAYS` afterwards is this near
_MAX_SHOTS = 6
_UNITS_PER_M_S = 1_000_000  # burns are listed in whole micrometres a second
_UNCHANGED = 1e-7  # a change of fewer radians or kilometres leaves an element set as it is

_MU_KM3_S2 = wgs72.mu
_J2_R2_KM2 = wgs72.j2 * wgs72.radiusearthkm**2
_STEP_S = 45.0
# Solution A of H. Yoshida, Physics Letters A 150 (1990): seven leapfrog steps make one of the sixth order.
# It is symplectic, so the energy does not creep, and the phase stays true for years.
_OUTER_WEIGHTS = (0.784513610477560, 0.235573213359357, -1.17767998417887)
_WEIGHTS = np.array([*_OUTER_WEIGHTS, 1 - 2 * sum(_OUTER_WEIGHTS), *_OUTER_WEIGHTS[::-1]])


def plan_maneuvers(problem: ManeuverProblem, plan: Floats) -> Maneuvers:
    """Return the burns of a reconfiguration.

    Raises:
        InputError: if the budget leaves too little to aim them.
    """
    flying, moves = problem.flying, moves_of(problem, plan)
    for move in moves:
        if (miss_deg := _phase_miss_deg(move)) > TOLERANCE_DEG:
            raise InputError(
                f"maneuver.delta_v_m_s: is too small to target the burns of {move.satellite}, whose phase "
                f"error would be {miss_deg:.1f}°. Raise it, or list the satellite in maneuver.fixed."
            )
    return Maneuvers(
        start=flying.start,
        arrival=flying.arrival,
        budget_m_s=problem.settings.maneuver.delta_v_m_s or 0.0,
        moves=moves,
        failed=tuple(satellite.name for satellite in flying.failed),
    )


def moves_of(problem: ManeuverProblem, plan: Floats) -> tuple[Move, ...]:
    """Return the aimed burns of each satellite that a plan moves."""
    flying, arrived = problem.flying, problem.satellites(plan)
    drift_km, final_km, phase_rad, node_rad, _ = problem.space.transfers(np, plan)
    height_change_km = final_km - problem.space.unmoved.semi_major_km
    is_moved = (np.abs(phase_rad) > _UNCHANGED) | (np.abs(height_change_km) > _UNCHANGED)
    transfers = [
        _Transfer(
            old=flying.satellites[n],
            new=arrived[n],
            start=flying.start,
            arrival=flying.arrival,
            budget_m_s=flying.budgets_m_s[n],
            drift_km=drift_km[n],
            final_km=final_km[n],
            phase_rad=phase_rad[n],
            node_rad=node_rad[n],
        )
        for n in np.flatnonzero(is_moved).tolist()
    ]
    return _aim_all(transfers)


@dataclass(frozen=True, eq=False)
class DeploymentPlan:
    """One group's transfer from its release to its slots. Without burns, only its dates are known."""

    record: Deployment
    slots: Sequence[Satellite]
    released: Sequence[Satellite] = ()  # the element sets from which the burns start
    spreading: Spreading | None = None  # with the drift orbits and the costs of those burns
    exceeded_budget_m_s: float | None = None  # the budget, if it was too small to aim them

    def satellites_at(self, moment: datetime) -> Sequence[Satellite]:
        """Return the element sets, or none before the release or while the orbits are not known."""
        if moment >= self.record.arrival:
            return self.slots
        if moment < self.record.release or not (self.released and self.spreading):
            return ()
        elements = from_satellites(self.released, self.record.release)
        drifting = elements._replace(semi_major_km=self.spreading.drift_km)
        return _element_sets(drifting, self.record.release, self.slots)


def plan_deployment(
    group: str, slots: Sequence[Satellite], release: Release, moment: datetime, deadline: datetime | None
) -> DeploymentPlan:
    """Return the quickest deployment within the budget. One that ends after the deadline gets no burns."""
    start = whole_second(moment)
    estimate = estimate_spreading(np, from_satellites(slots, slots[0].epoch), release)
    arrival = whole_second(start + timedelta(days=min(float(estimate.days[0]), NEVER_DAYS)))
    record = Deployment(group=group, release=start, arrival=arrival)
    if deadline and arrival > deadline:
        return DeploymentPlan(record, slots)
    no_burns = f"No burns are listed for the deployment of {group or 'the constellation'}, because"
    if obstacle := _obstacle_to_burns(slots, record):
        log.warning(f"{no_burns} {obstacle}.")
        return DeploymentPlan(record, slots)
    budget_m_s = release.budget_m_s or (1 + RESERVE_SHARE) * float(estimate.delta_v_m_s.max()) + RESERVE_M_S
    transfers = _deployment_transfers(slots, release, record, estimate, budget_m_s)
    moves = _aim_all(transfers)
    is_aimed = max(map(_phase_miss_deg, moves)) <= TOLERANCE_DEG
    if not is_aimed:
        log.warning(f"{no_burns} its delta-v budget is too small to target them. Raise launch.delta_v_m_s.")
        # Burns that are aimed with ample delta-v show what the deployment would cost.
        moves = tuple(replace(transfer, budget_m_s=2 * budget_m_s + 1).aim() for transfer in transfers)
    spreading = estimate._replace(
        delta_v_m_s=np.array([move.delta_v_m_s for move in moves]),
        drift_km=np.array([transfer.drift_km for transfer in transfers]),
    )
    if not is_aimed:
        return DeploymentPlan(record, slots, spreading=spreading, exceeded_budget_m_s=budget_m_s)
    released = [transfer.old for transfer in transfers]
    record = record.model_copy(update={"release_tle": format_tle(released), "moves": moves})
    return DeploymentPlan(record, slots, released, spreading)


def _obstacle_to_burns(slots: Sequence[Satellite], record: Deployment) -> str | None:
    if record.release.year > LAST_YEAR:
        return f"a TLE cannot state a release after {LAST_YEAR}"
    if record.arrival - record.release > timedelta(days=3660):
        return "it would take over ten years. Raise launch.delta_v_m_s, or set require.deployment_days"
    if max(slot.eccentricity for slot in slots) > NEAR_CIRCULAR:
        return f"they are planned only for orbits with an eccentricity of at most {NEAR_CIRCULAR:g}"
    if MINUTES_PER_DAY / min(slot.mean_motion_rev_day for slot in slots) >= DEEP_SPACE_PERIOD_MIN:
        return f"they are planned only for periods under {DEEP_SPACE_PERIOD_MIN:g} min"
    if len({(slot.mean_motion_rev_day, slot.inclination_deg) for slot in slots}) > 1:
        return "its satellites differ in altitude or inclination"
    return None


def _deployment_transfers(
    slots: Sequence[Satellite],
    release: Release,
    record: Deployment,
    estimate: Spreading,
    budget_m_s: float,
) -> list["_Transfer"]:
    """Choose the drift orbits, and then the RAAN and the phase of the release that suit the slots."""
    start, arrival = record.release, record.arrival
    minutes = (arrival - start) / timedelta(minutes=1)
    goal = from_satellites(slots, arrival)
    release_km = np.full(len(slots), EARTH_RADIUS_KM + release.altitude_km)
    drift_km = _drift_orbits_km(goal, estimate, minutes)
    phase_rad, node_rad = _travel_rad(goal, release_km, drift_km, minutes)
    released_rates = secular_rates(np, goal, release_km)
    budgets_m_s = np.full(len(slots), budget_m_s)
    if release.drag and release.budget_m_s:
        budgets_m_s -= minutes * release.drag(drift_km, goal.inclination_rad)

    def transfers_from(phase: float, node: float) -> list[_Transfer]:
        shared = goal.eccentricity[0], goal.inclination_rad[0], node, 0.0, phase
        elements = Elements(release_km, *(np.full(len(slots), element) for element in shared))
        return [
            _Transfer(
                old=released,
                new=slots[n],
                start=start,
                arrival=arrival,
                budget_m_s=float(budgets_m_s[n]),
                drift_km=drift_km[n],
                final_km=goal.semi_major_km[n],
                phase_rad=phase_rad[n] - minutes * released_rates.phase[n],
                node_rad=node_rad[n] - minutes * released_rates.node[n],
            )
            for n, released in enumerate(_element_sets(elements, start, slots))
        ]

    # The launch is timed so that the first satellite's phase comes out right, and the RAANs on average.
    nodes = np.unwrap(goal.raan_rad - node_rad)
    phase = goal.arg_perigee_rad[0] + goal.mean_anomaly_rad[0] - phase_rad[0]
    # The element sets have more than J2, so a trial flight moves the release by what that adds up to.
    trial = replace(transfers_from(phase, nodes[0])[0], budget_m_s=budget_m_s)
    ahead, east = _misses_rad(trial.fly(trial.drift_km, trial.final_km)[1], _state(trial.new, arrival))
    ahead -= east * math.cos(goal.inclination_rad[0])
    return transfers_from(phase - ahead, (nodes.max() + nodes.min()) / 2 - east)


def _drift_orbits_km(goal: Elements, estimate: Spreading, minutes: float) -> Floats:
    """Return drift orbits that give each phase exactly, with the revolutions that best suit its RAAN."""
    if not (estimate.node_rad.any() or estimate.phase_rad.any()):
        return estimate.drift_km
    sizes_km = np.linspace(estimate.highest_km[0], estimate.lowest_km[0], 257)  # to interpolate between
    first = Elements(*(element[:1] for element in goal))
    travels = _travel_rad(first, first.semi_major_km, sizes_km, minutes)
    phases, nodes = (np.abs(travel - travel[0]) for travel in travels)
    wanted = estimate.phase_rad
    if estimate.node_rad.any():
        slack = nodes[-1] - estimate.node_rad.max()
        wanted = np.interp(estimate.node_rad + slack / 2, nodes, phases)
    max_revolutions = np.maximum((phases[-1] - estimate.phase_rad) // math.tau, 0)
    revolutions = np.clip(np.round((wanted - estimate.phase_rad) / math.tau), 0, max_revolutions)
    return np.interp(estimate.phase_rad + math.tau * revolutions, phases, sizes_km)


def _travel_rad(goal: Elements, release_km: Floats, drift_km: Floats, minutes: float) -> Floats:
    """Return how far the phase and the RAAN advance. A pair of burns acts as one at its middle."""
    before, during, after = (
        np.array(secular_rates(np, goal, size_km)[:2])
        for size_km in (release_km, drift_km, goal.semi_major_km)
    )
    period_min = math.tau / after[0]
    return (before / 4 + after / 2) * period_min + during * (minutes - 0.75 * period_min)


def _element_sets(elements: Elements, epoch: datetime, named: Sequence[Satellite]) -> tuple[Satellite, ...]:
    sets = to_satellites(elements, epoch, Layout.of([len(named)]))
    return tuple(new.named_as(old) for new, old in zip(sets, named, strict=True))


def _aim_all(transfers: Sequence["_Transfer"]) -> tuple[Move, ...]:
    with progress.bar("Targeting the burns", len(transfers)) as show:
        moves = threads.parallel_map(lambda n: transfers[n].aim(), len(transfers), show)
    worst = max(moves, key=lambda move: abs(move.node_miss_deg), default=None)
    if worst and abs(worst.node_miss_deg) > TOLERANCE_DEG:
        log.warning(
            f"Integrated numerically with J2 alone, the burns of {worst.satellite} end with a RAAN error of "
            f"{abs(worst.node_miss_deg):.1f}°. The exported element sets also include J4, whose "
            "effect grows with the time in the drift orbit."
        )
    return tuple(moves)


def _phase_miss_deg(move: Move) -> float:
    """Return the larger phase error: at the arrival, or `LATER_DAYS` afterwards."""
    return max(abs(move.phase_miss_deg), abs(move.later_miss_deg or 0.0))


@dataclass(frozen=True)
class _Transfer:
    """One satellite's transfer from its old element set to its new one, as planned in mean elements."""

    old: Satellite
    new: Satellite
    start: datetime
    arrival: datetime
    budget_m_s: float
    drift_km: float  # the semi-major axis of the drift orbit
    final_km: float
    phase_rad: float  # relative to no maneuver
    node_rad: float

    def aim(self) -> Move:
        """Correct the drift orbit until the flight arrives, and the final orbit until it then stays."""
        drift_km, final_km = self.drift_km, self.final_km
        drift_min = (self.arrival - self.start) / timedelta(minutes=1)
        later_s = LATER_DAYS * 86_400.0
        planned = _state(self.new, self.arrival)
        planned_later = _state(replace(self.new, bstar=0.0), self.arrival + timedelta(seconds=later_s))
        for shot in range(1, _MAX_SHOTS + 1):
            burns, state = self.fly(drift_km, final_km)
            phase_miss, node_miss = _misses_rad(state, planned)
            _coast(state, later_s)
            later_miss = _misses_rad(state, planned_later)[0]
            if (abs(phase_miss) < _AIM_RAD and abs(later_miss) < _LATER_AIM_RAD) or shot == _MAX_SHOTS:
                break
            rate_per_km = -1.5 * mean_motion_rad_min(drift_km) / drift_km  # dn/da, by Kepler's third law
            final_km -= math.remainder(later_miss - phase_miss, math.tau) / (rate_per_km * later_s / 60)
            drift_km = self._affordable_km(drift_km - phase_miss / (rate_per_km * drift_min), final_km)
        return Move(
            satellite=self.old.name,
            catalog_number=self.old.catalog_number,
            burns=burns,
            delta_v_m_s=round(sum(burn.delta_v_m_s for burn in burns), 6),
            drift_height_km=drift_km - self._old_km,
            height_change_km=self.final_km - self._old_km,
            phase_change_deg=math.degrees(self.phase_rad),
            node_change_deg=math.degrees(self.node_rad),
            phase_miss_deg=math.degrees(phase_miss),
            node_miss_deg=math.degrees(node_miss),
            later_miss_deg=math.degrees(later_miss),
        )

    def fly(self, drift_km: float, final_km: float) -> tuple[tuple[Burn, ...], Floats]:
        """Return the burns through these orbits, cut to the budget, and the state at the arrival."""
        old_km, total_s = self._old_km, (self.arrival - self.start).total_seconds()
        sizes_km = old_km, (old_km + drift_km) / 2, drift_km, (drift_km + final_km) / 2, final_km
        energies, periods_s = np.array([self._energy_and_period(size_km) for size_km in sizes_km]).T
        last_s = round(total_s - periods_s[4] / 4)
        times_s = 0, round(periods_s[1] / 2), last_s - round(periods_s[3] / 2), last_s
        state = _state(self.old, self.start)
        units_left = math.ceil(self.budget_m_s * _UNITS_PER_M_S) - 1
        now_s = 0
        burns = []
        for time_s, energy in zip(times_s, np.diff(energies), strict=True):
            _coast(state, float(time_s - now_s))
            now_s = time_s
            speed = np.linalg.norm(state[1])
            delta_v_km_s = abs(math.sqrt(speed**2 + 2 * energy) - speed)
            units = min(round(delta_v_km_s * 1e3 * _UNITS_PER_M_S), units_left)
            if units > 0:
                units_left -= units
                state[1] *= 1 + math.copysign(units / _UNITS_PER_M_S / 1e3, energy) / speed
                burns.append(
                    Burn(
                        time=self.start + timedelta(seconds=time_s),
                        delta_v_m_s=units / _UNITS_PER_M_S,
                        direction="prograde" if energy > 0 else "retrograde",
                    )
                )
        _coast(state, total_s - now_s)
        return tuple(burns), state

    @property
    def _old_km(self) -> float:
        return float(semi_major_km(self.old.mean_motion_rev_day * RAD_MIN_PER_REV_DAY))

    def _affordable_km(self, drift_km: float, final_km: float) -> float:
        """Return the drift orbit nearest to this one that the budget can pay for."""
        middle_km_s = (math.sqrt(_MU_KM3_S2 / self._old_km) + math.sqrt(_MU_KM3_S2 / final_km)) / 2
        reach_km_s = 0.998 * self.budget_m_s / 2e3  # not all, as a burn's cost depends a little on its place
        lowest_km = _MU_KM3_S2 / (middle_km_s + reach_km_s) ** 2
        highest_km = _MU_KM3_S2 / (middle_km_s - reach_km_s) ** 2
        return min(max(drift_km, lowest_km), highest_km)

    def _energy_and_period(self, size_km: float) -> tuple[float, float]:
        """Return the energy in km²/s² and the anomalistic period in s, of the old orbit at another size.

        The energy is Brouwer's mean one: -μ / 2a (1 + J2 R² (3 cos² i - 1) / (2 a² (1 - e²)^1.5)).
        """
        motion = self.old.mean_motion_rev_day * (self._old_km / size_km) ** 1.5
        record = replace(self.old, mean_motion_rev_day=motion).satrec()
        a, e = record.a * record.radiusearthkm, record.ecco
        oblateness = _J2_R2_KM2 * (3 * math.cos(record.inclo) ** 2 - 1) / (2 * a**2 * (1 - e**2) ** 1.5)
        return -_MU_KM3_S2 / (2 * a) * (1 + oblateness), 120 * math.pi / record.mdot


def _state(satellite: Satellite, moment: datetime) -> Floats:
    """Return SGP4's position and velocity, [2, 3] in km and km/s."""
    return np.array(satellite.satrec().sgp4_tsince((moment - satellite.epoch) / timedelta(minutes=1))[1:])


def _misses_rad(state: Floats, planned: Floats) -> tuple[float, float]:
    """Return how far a state is ahead of the planned one along its orbit, and its error in RAAN."""
    momenta = np.cross(*state), np.cross(*planned)
    pole, planned_pole = (momentum / np.linalg.norm(momentum) for momentum in momenta)
    phase = math.atan2(np.cross(planned[0], state[0]) @ planned_pole, planned[0] @ state[0])
    if math.hypot(*planned_pole[:2]) <= 0.01:  # an equatorial orbit has no RAAN
        return phase, 0.0
    return phase, math.atan2(np.cross(planned_pole, pole)[2], planned_pole[:2] @ pole[:2])


@kernel
def _coast(state: Floats, seconds: float) -> None:
    """Advance a state in place, under the gravity of a point mass and of J2."""
    steps = math.ceil(seconds / _STEP_S)
    x, y, z = state[0, 0], state[0, 1], state[0, 2]
    vx, vy, vz = state[1, 0], state[1, 1], state[1, 2]
    for _ in range(steps):
        for weight in _WEIGHTS:
            dt = weight * seconds / steps
            x, y, z = x + 0.5 * dt * vx, y + 0.5 * dt * vy, z + 0.5 * dt * vz
            per_r2 = 1 / (x * x + y * y + z * z)
            central = -dt * _MU_KM3_S2 * per_r2 * math.sqrt(per_r2)
            oblateness = 1.5 * _J2_R2_KM2 * per_r2
            radial = central * (1 + oblateness * (1 - 5 * z * z * per_r2))
            vx, vy, vz = vx + radial * x, vy + radial * y, vz + (radial + 2 * central * oblateness) * z
            x, y, z = x + 0.5 * dt * vx, y + 0.5 * dt * vy, z + 0.5 * dt * vz
    state[0, 0], state[0, 1], state[0, 2] = x, y, z
    state[1, 0], state[1, 1], state[1, 2] = vx, vy, vz
