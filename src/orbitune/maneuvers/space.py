"""The problem of reconfiguring: a design problem whose time begins at the arrival.

The flying satellites: which of them still serve, and which can burn.

The orbits that burns along the track can reach, as a space of unconstrained coordinates.

A satellite makes a Hohmann transfer to a drift orbit, waits there, and makes another to its final orbit.
A *level* is the circular speed that it has given up against its old orbit, so a higher orbit has a positive
level. A transfer costs the difference of its levels. With a drift level d, a final level r and a budget B,
the cost |d| + |d - r| is within B just when |r| <= B and (r - B) / 2 <= d <= (r + B) / 2. Every coordinate
maps into those bounds.

The drift decides both the node and the *lead*, which is how far ahead of its old place a satellite arrives.
A lead counts only within a turn, so the whole *laps* are free to move the node.
"""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats, Ints, detached, like
from orbitune.budgets.deployment import spendable_m_s
from orbitune.build import layout_for, problem_for
from orbitune.errors import InputError
from orbitune.extensions import UserTerms
from orbitune.io.tle import format_tle
from orbitune.orbits import secular
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import Elements, Satellite, from_satellites, semi_major_km, to_satellites
from orbitune.orbits.fleet import PAST_SAVING_DAYS, decay_times_min
from orbitune.orbits.parameters import Space
from orbitune.problem.checks import check_memory
from orbitune.problem.fleets import STALE, chosen_satellites, named_by, read_satellites, some_names
from orbitune.problem.objective import sensor_key
from orbitune.problem.problem import DesignProblem
from orbitune.settings.constellation import Layout
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.settings.running import ManeuverSettings

log = logging.getLogger(__name__)

MAX_ECCENTRICITY = 0.02  # beyond it, what a burn does depends much on its place in the orbit
LOWEST_PERIGEE_KM = 200.0  # below it, drag outweighs the burns
LAST_YEAR = 2056  # that a TLE can state


@dataclass(frozen=True, eq=False)
class Flying:
    """The satellites that serve, as they stand at the start, and the time that they have to move in."""

    satellites: tuple[Satellite, ...]
    budgets_m_s: Floats  # 0 for one that cannot burn
    failed: tuple[Satellite, ...]
    failed_places: tuple[int, ...]  # in the file
    start: datetime
    arrival: datetime

    @classmethod
    def of(cls, settings: Settings) -> "Flying":
        """The satellites of `design`, or else of `fleet.file`. Refuses any that the model does not suit."""
        limits, key = settings.maneuver, "design" if settings.design else "fleet.file"
        if limits.delta_v_m_s is None:
            raise InputError("maneuver.delta_v_m_s: is needed: what each satellite may spend, such as 20.")
        given = _given(settings)
        start = whole_second(settings.window.start or max(each.epoch for each in given))
        arrival = whole_second(start + timedelta(days=limits.days))
        if arrival.year > LAST_YEAR:
            raise InputError(f"maneuver.days: would end after {LAST_YEAR}, which a TLE cannot state.")
        failed = named_by("maneuver.failed", limits.failed or (), given)
        fixed = set(named_by("maneuver.fixed", limits.fixed or (), given))
        failed += _reentering(_without(given, failed), start)
        serving = _without(given, failed)
        if not serving:
            blamed = "maneuver.failed" if limits.failed else key
            raise InputError(f"{blamed}: no satellite is left in service, so there is nothing to move.")
        if fixed.issuperset(serving):
            raise InputError("maneuver.fixed: names every satellite in service, so there is nothing to move.")
        movable = _without(serving, tuple(fixed))
        _check_orbits(key, movable, start)
        _warn_of_stale(movable, start)
        budgets = np.array([0.0 if each in fixed else limits.delta_v_m_s for each in serving])
        places = tuple(n for n, each in enumerate(given) if each in failed)
        at_start = tuple(_with_drag_until(satellite, start) for satellite in serving)
        return cls(at_start, budgets, failed, places, start, arrival)

    @property
    def minutes(self) -> float:
        return (self.arrival - self.start) / timedelta(minutes=1)


def naming_any(names: Sequence[str], satellites: Sequence[Satellite]) -> tuple[str, ...]:
    """Those of the numbers and names that one of these satellites has."""
    found = []
    for name in names:
        with suppress(InputError):
            named_by("maneuver.failed", [name], satellites)
            found.append(name)
    return tuple(found)


def _given(settings: Settings) -> tuple[Satellite, ...]:
    window = settings.window.model_copy(update={"offsets_days": (0.0,)})  # those count from the arrival
    if settings.design:
        return read_satellites([settings.design], window)
    if not settings.fleet.file:
        raise InputError("fleet.file: is needed, or else design=, as there is nothing to move without them.")
    if not settings.fleet.station_keeping:
        raise InputError(
            "fleet.station_keeping: must be true, as the burns take drag to be cancelled. "
            "The result shows free flight beside the plan."
        )
    return chosen_satellites(settings.fleet, window)


def _with_drag_until(satellite: Satellite, start: datetime) -> Satellite:
    """SGP4's mean elements at the start. Drag is cancelled only from then on."""
    record = satellite.satrec()
    if not satellite.bstar or satellite.epoch == start or record.method == "d":
        return satellite
    record.sgp4_tsince(0.0)
    motion_at_epoch = record.nm
    record.sgp4_tsince((start - satellite.epoch) / timedelta(minutes=1))
    return replace(
        satellite,
        epoch=start,
        mean_motion_rev_day=satellite.mean_motion_rev_day * record.nm / motion_at_epoch,
        eccentricity=record.em,
        raan_deg=math.degrees(record.Om) % 360,
        arg_perigee_deg=math.degrees(record.om) % 360,
        mean_anomaly_deg=math.degrees(record.mm) % 360,
    )


def _without(satellites: Sequence[Satellite], others: Sequence[Satellite]) -> tuple[Satellite, ...]:
    gone = set(others)
    return tuple(each for each in satellites if each not in gone)


def whole_second(moment: datetime) -> datetime:
    return moment.replace(microsecond=0) + timedelta(seconds=bool(moment.microsecond))


def _reentering(satellites: Sequence[Satellite], start: datetime) -> tuple[Satellite, ...]:
    ends = decay_times_min(satellites, start, PAST_SAVING_DAYS * MINUTES_PER_DAY)
    lost = tuple(each for each, end in zip(satellites, ends, strict=True) if each.decay or end < np.inf)
    if lost:
        log.warning(
            "These are left out as failed, as they have a decay date or SGP4 has them decay within %d days "
            "of the start: %s.",
            *(PAST_SAVING_DAYS, some_names(lost)),
        )
    return lost


def _check_orbits(key: str, satellites: Sequence[Satellite], start: datetime) -> None:
    size_km, eccentricity, *_ = from_satellites(satellites, start)
    period_min = MINUTES_PER_DAY / np.array([each.mean_motion_rev_day for each in satellites])
    faults = {
        f"a period of {DEEP_SPACE_PERIOD_MIN:g} min or more, where the Moon and the Sun matter": (
            period_min >= DEEP_SPACE_PERIOD_MIN
        ),
        f"an eccentricity above {MAX_ECCENTRICITY:g}": eccentricity > MAX_ECCENTRICITY,
        f"a perigee below {LOWEST_PERIGEE_KM:g} km, where drag outweighs the burns": (
            size_km * (1 - eccentricity) < EARTH_RADIUS_KM + LOWEST_PERIGEE_KM
        ),
    }
    for fault, has_it in faults.items():
        if unsuited := [satellites[n] for n in np.flatnonzero(has_it).tolist()]:
            raise InputError(
                f"{key}: reconfigure suits low, nearly circular orbits, and these have {fault}: "
                f"{some_names(unsuited)}. Name them in maneuver.fixed to keep them as they are, or in "
                "maneuver.failed to leave them out."
            )


def _warn_of_stale(satellites: Sequence[Satellite], start: datetime) -> None:
    if stale := [each for each in satellites if abs(each.epoch - start) > STALE]:
        log.warning(
            "Stale element sets, with epochs over %d days from the first burns (%s): %s. Their places are "
            "uncertain, and so are their burns. Get fresh ones, or set window.start.",
            *(STALE.days, f"{start:%Y-%m-%d}", some_names(stale)),
        )


_TURN = 2 * math.pi
_SHELL_KM, _SHELL_RAD = 20.0, math.radians(1.0)
_PLANE_RAD = math.radians(2.0)
_HIGHEST_KM = 0.99 * semi_major_km(_TURN / DEEP_SPACE_PERIOD_MIN)
_ROUNDS = 3  # each gains about three digits of an orbit's size


class Transfers(NamedTuple):
    """What a plan asks of each satellite, [..., satellites]."""

    drift_km: AnyArray  # this and the next are semi-major axes
    final_km: AnyArray
    lead_rad: AnyArray
    node_rad: AnyArray  # this and the next are changes, beside doing nothing
    perigee_rad: AnyArray


class ManeuverSpace(Space):
    """The fleet at the arrival. Coordinates of zero leave it alone.

    Each satellite has a coordinate for its phase and one for its laps. Each shell has one for its height, as
    satellites that ended at different heights would never stop drifting apart. The last three are switches,
    which have no gradient: whether heights change, whether laps are flown, and whether each shell's periods
    are trimmed to its median.
    """

    def __init__(self, flying: Flying, limits: ManeuverSettings) -> None:
        self.idle = idle = from_satellites(flying.satellites, flying.arrival)
        count = len(flying.satellites)
        self.layout, self.parts = Layout.of([1] * count), ()
        self._shell = groups((idle.semi_major_km, _SHELL_KM), (idle.inclination_rad, _SHELL_RAD))
        self.size = 2 * count + int(self._shell.max()) + 4
        self.phases, self.laps, self.heights = slice(count), slice(count, 2 * count), slice(2 * count, -3)
        self.is_shape = np.zeros(self.size, bool)
        self.is_shape[self.heights] = True
        self.shape_is_fixed, self.shape_sharers = False, 1

        self._speed = 1e3 * np.sqrt(MU_KM3_S2 / idle.semi_major_km)
        self._rates = self._rates_at(np, idle.semi_major_km)
        # A pair of burns acts as one at its middle. The last pair ends a quarter of an orbit early.
        period_min = _TURN / self._rates[0]
        self._drift_min, self._final_min = flying.minutes - 0.75 * period_min, 0.5 * period_min
        self._budget = spendable_m_s(flying.budgets_m_s)
        lowest_km = (EARTH_RADIUS_KM + limits.min_perigee_km) / (1 - idle.eccentricity)
        self._floor = np.minimum(self.level_m_s(lowest_km), 0.0)
        self._ceiling = np.maximum(self.level_m_s(_HIGHEST_KM), 0.0)
        self._half_range = 1.5 * self._budget / self._speed * self._rates[0] * self._drift_min  # of the lead
        self._phase_unit = min(1.0, 5 / math.sqrt(count))  # a dense fleet needs shorter steps
        self._bound_heights(math.inf if limits.max_height_change_km is None else limits.max_height_change_km)

    @property
    def useful_switches(self) -> tuple[bool, bool, bool]:
        """Whether each switch changes anything for this fleet and budget."""
        can_rise = (self._most_rise > self._least_rise).any()
        return bool(can_rise), bool((self._half_range > _TURN).any()), bool(np.abs(self._trim).max() > 1e-3)

    def level_m_s(self, size_km: Floats | float) -> Floats:
        return self._speed - 1e3 * np.sqrt(MU_KM3_S2 / size_km)

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        moved = self.transfers(xp, theta)
        _, e, inclination, node, perigee, anomaly = (like(theta, each) for each in self.idle)
        zero = xp.zeros_like(moved.final_km)
        anomaly = anomaly + moved.lead_rad - moved.perigee_rad
        angles = node + moved.node_rad, perigee + moved.perigee_rad, anomaly
        return Elements(moved.final_km, e + zero, inclination + zero, *angles)

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        """A plan may change each satellite's phase a little, but its heights cost too much fuel."""
        theta = theta.copy()
        theta[self.phases] += change / self._phase_unit * (element == "mean_anomaly_rad")
        return theta

    def evenly_spaced(self, is_trimmed: bool) -> Floats:
        """The plan that spreads each plane's satellites evenly, in their present order, as far as it can."""
        theta = np.zeros(self.size)
        theta[-1] = is_trimmed
        elements, plane = self.elements(np, theta), planes_of(self.idle)
        phases, leads = elements.arg_perigee_rad + elements.mean_anomaly_rad, np.zeros(self.satellites)
        for own in (np.flatnonzero(plane == n) for n in np.unique(plane)):
            own = own[np.argsort(phases[own] % _TURN)]
            wanted = np.arange(len(own)) * _TURN / len(own) - phases[own] % _TURN
            stays = wanted[self._budget[own] == 0]
            leads[own] = wanted - (stays.mean() if len(stays) else (wanted.max() + wanted.min()) / 2)
        reach = np.maximum(self._half_range, 1e-9)
        bent = np.maximum(reach, 1) * np.arcsin(np.clip(leads / reach, -1, 1))
        theta[self.phases] = np.where(reach > math.pi, leads, bent) / self._phase_unit
        return theta

    def extremes(self) -> Elements:
        sizes = self._size_km(np.stack([self._least_rise, self._most_rise]))
        return Elements(*np.broadcast_arrays(sizes, *self.idle[1:]))

    def transfers(self, xp: ModuleType, theta: AnyArray) -> Transfers:
        rise = self._rise(xp, theta)
        # The lead hangs on the final height so finely that this gradient would be noise.
        lead, lap_gradient = self._lead(xp, theta, detached(rise))
        final_km = self._size_km(rise)
        along, node, perigee = (like(theta, each) for each in self._rates)
        drift_min, final_min = like(theta, self._drift_min), like(theta, self._final_min)
        final = self._rates_at(xp, final_km)
        wanted = along + (lead + lap_gradient - (final[0] - along) * final_min) / drift_min
        drift_km = like(theta, self.idle.semi_major_km)
        for _ in range(_ROUNDS):
            drift_km = drift_km * (self._rates_at(xp, drift_km)[0] / wanted) ** (2 / 3)
        drift = self._rates_at(xp, drift_km)
        turns = (
            (drift[n] - idle) * drift_min + (final[n] - idle) * final_min
            for n, idle in ((1, node), (2, perigee))
        )
        return Transfers(drift_km, final_km, lead, *turns)

    def _bound_heights(self, most_km: float) -> None:
        """A shell's satellites all rise alike, so the one with the least room sets the bounds."""
        size_km, can_burn = self.idle.semi_major_km, self._budget > 0
        low = np.maximum.reduce(
            [-self._budget, self._floor, self.level_m_s(np.maximum(size_km - most_km, 1))]
        )
        high = np.minimum.reduce([self._budget, self._ceiling, self.level_m_s(size_km + most_km)])
        self._trim, self._least_rise, self._most_rise, self._trim_room = np.zeros((4, self.satellites))
        for shell in np.unique(self._shell[can_burn]):
            own = can_burn & (self._shell == shell)
            along = self._rates[0][own]
            trim = self._speed[own] * (1 - (np.median(along) / along) ** (1 / 3))
            self._trim[own] = np.where((low[own] / 2 <= trim) & (trim <= high[own] / 2), trim, 0.0)
            self._least_rise[own], self._most_rise[own] = low[own].max(), high[own].min()
            self._trim_room[own] = np.abs(self._trim[own]).max()

    def _rise(self, xp: ModuleType, theta: AnyArray) -> AnyArray:
        """The final level."""
        may_rise, is_trimmed = theta[..., -3:-2] > 0.5, theta[..., -1:] > 0.5
        room = like(theta, self._trim_room) * is_trimmed
        down, up = (
            xp.clip(like(theta, each) - room, 0, None) for each in (-self._least_rise, self._most_rise)
        )
        share = xp.sin(theta[..., self.heights][..., self._shell]) * may_rise
        return share * xp.where(share < 0, down, up) + like(theta, self._trim) * is_trimmed

    def _lead(self, xp: ModuleType, theta: AnyArray, rise: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The lead, and a zero that carries the gradient of the laps as if they need not be whole."""
        budget, floor, ceiling, half_range, along, drift_min, final_min = (
            like(theta, each)
            for each in (
                *(self._budget, self._floor, self._ceiling, self._half_range),
                *(self._rates[0], self._drift_min, self._final_min),
            )
        )
        levels = xp.minimum((rise + budget) / 2, ceiling), rise / 2, xp.maximum((rise - budget) / 2, floor)
        *drifts, final = self._rates_at(xp, self._size_km(xp.stack([*levels, rise])))[0] - along
        # Rounding must not give a lead to a satellite that is left alone.
        least, middle, most = (each * drift_min + final * final_min for each in drifts)
        middle = middle * (rise != 0)

        phase = self._phase_unit * theta[..., self.phases]
        within_reach = half_range * xp.sin(phase / xp.clip(half_range, 1, None))
        wanted = middle + xp.where(
            half_range > math.pi, phase - _TURN * xp.round(phase / _TURN), within_reach
        )
        wish = half_range / _TURN * xp.sin(theta[..., self.laps]) * (theta[..., -2:-1] > 0.5)
        fewest, most_laps = xp.ceil((least - wanted) / _TURN), xp.floor((most - wanted) / _TURN)
        laps = xp.clip(xp.round(wish), fewest, most_laps) * (fewest <= most_laps)
        lead = xp.clip(wanted + _TURN * laps, least, most) * (budget > 0)
        return lead, _TURN * (wish - detached(wish))

    def _size_km(self, level_m_s: AnyArray) -> AnyArray:
        return like(level_m_s, self.idle.semi_major_km) / (1 - level_m_s / like(level_m_s, self._speed)) ** 2

    def _rates_at(self, xp: ModuleType, size_km: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
        """Of the argument of latitude, the node and the perigee, in radians a minute."""
        cos_i = xp.cos(like(size_km, self.idle.inclination_rad))
        along, node, perigee = secular.rates_rad_min(size_km, like(size_km, self.idle.eccentricity), cos_i)
        return along, node * cos_i, perigee


def planes_of(elements: Elements) -> Ints:
    """Flying satellites share a plane only roughly."""
    return groups((np.exp(1j * elements.raan_rad), _PLANE_RAD), (elements.inclination_rad, _PLANE_RAD))


def groups(*measures: tuple[Floats, float]) -> Ints:
    """A number for each satellite, shared by those that are within each tolerance of the first of them."""
    numbers = np.full(len(measures[0][0]), -1)
    while (numbers < 0).any():
        first = numbers.argmin()
        is_near = np.all([np.abs(values - values[first]) <= limit for values, limit in measures], axis=0)
        numbers[is_near & (numbers < 0)] = numbers.max() + 1
    return numbers


@dataclass(frozen=True, eq=False)
class ManeuverProblem(DesignProblem):
    """The problem of moving flying satellites. They are its design, and `initial` is doing nothing."""

    space: ManeuverSpace
    flying: Flying

    def satellites(self, theta: Floats) -> tuple[Satellite, ...]:
        """The element sets at the arrival, with the satellites' own names, numbers and drag terms."""
        orbits = to_satellites(self.space.elements(np, theta), self.start, self.space.layout)
        pairs = zip(orbits, self.flying.satellites, strict=True)
        return tuple(replace(new.named_as(old), bstar=old.bstar) for new, old in pairs)


def _in_orbit(settings: Settings) -> dict[str, Any]:
    """The changes that leave out the launches, which flying satellites are done with."""
    sections = ["launch", *(f"constellation.groups.{name}.launch" for name in settings.constellation.groups)]
    limits = ("require.deployment_days", "require.deployment_delta_v_m_s")
    return {key: {} for key in sections} | dict.fromkeys(limits)


def _known_as(satellite: Satellite) -> str:
    """A planned satellite may have no number, which is then 0."""
    return f"the number {satellite.catalog_number}" if satellite.catalog_number else satellite.name


def maneuver_problem(settings: Settings, terms: UserTerms | None = None) -> ManeuverProblem:
    """Reads the files, and refuses whatever is wrong. Beside a `design`, a fleet stays as it is."""
    if settings.method.name not in ("search", "gradient"):
        raise InputError(f"method: reconfigure descends the gradient, and cannot use {settings.method.name}.")
    flying = Flying.of(settings)
    for name, aim in ({MAIN_OBJECTIVE: settings} | settings.extra_objectives).items():
        if aim.sensor.planes and not settings.design:
            key = sensor_key(name)
            raise InputError(f"{key}.planes: needs the planes of a design. Give all satellites one sensor.")
    no_fleet = {} if settings.design else {"fleet.file": None, "fleet.select": None}
    afterwards = settings.replace(
        {"window.start": flying.arrival.isoformat(), **no_fleet, **_in_orbit(settings)}
    )
    layout = layout_for(settings, len(flying.satellites) + len(flying.failed_places))
    base = replace(problem_for(afterwards, layout.without(flying.failed_places), terms), settings=settings)
    base = replace(base, min_distance_km=settings.distance_or_default_km)
    own = set(map(_known_as, (*flying.satellites, *flying.failed)))
    if twice := [each for each in map(_known_as, base.fleet.satellites) if each in own]:
        raise InputError(
            f"fleet.file: has {twice[0]}, and so has the design. The design moves and the fleet stays, "
            "so a satellite can be in only one of them."
        )
    space = ManeuverSpace(flying, settings.maneuver)
    problem = ManeuverProblem(**vars(base), space=space, initial=np.zeros(space.size), flying=flying)
    format_tle(problem.satellites(problem.initial))  # an epoch that it cannot hold is refused before any work
    check_memory(problem)
    return problem
