"""From a plan in mean elements to its burns, aimed by flying them numerically.

Burns come in pairs, half an orbit apart, so that the second takes back the eccentricity that the first gave.
The oblate Earth conserves energy, so each burn is sized by the energy that it must add.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.maneuvers.flight import MU_KM3_S2, OBLATENESS_KM2, coast
from orbitune.maneuvers.problem import ManeuverProblem
from orbitune.maneuvers.records import LATER_DAYS, Burn, Move
from orbitune.maneuvers.space import Transfers
from orbitune.orbits.elements import mean_motion_rad_min, semi_major_km
from orbitune.orbits.satellite import RAD_MIN_PER_REV_DAY, Satellite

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
        moves = threads.each(move, len(places), show)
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
