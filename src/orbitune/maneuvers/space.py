"""The problem of reconfiguring satellites in orbit: a design problem whose designs are plans of burns.

A satellite makes a Hohmann transfer to a drift orbit, waits there, and makes another to its final orbit. The
problem's time begins at the arrival, and its coordinates map to the orbits that the budget can reach by then.

An orbit is described by its *rise*: the delta-v of the transfer to it from the old orbit, positive upwards.
That is the difference of their circular speeds. With a drift orbit's rise d, a final rise f and a budget B,
the cost |d| + |d - f| is within B just when |f| <= B and (f - B) / 2 <= d <= (f + B) / 2.

The drift orbit decides both the change of phase and that of the RAAN. A phase counts only within a turn, so
whole revolutions can be added to it in order to move the RAAN.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats, Ints, constants_like, detached
from orbitune.budgets.budget import spendable_m_s
from orbitune.build import build_problem, check_memory, layout_for
from orbitune.errors import InputError
from orbitune.extensions import UserTerms
from orbitune.io.element_sets import format_tle
from orbitune.orbits.constants import DEEP_SPACE_PERIOD_MIN, EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import (
    Elements,
    Satellite,
    from_satellites,
    rates_rad_min,
    semi_major_km,
    to_satellites,
)
from orbitune.orbits.fleet import REENTRY_DAYS, decay_times_min
from orbitune.orbits.parameters import Space
from orbitune.problem.fleets import (
    STALE_AGE,
    name_satellites,
    read_fixed_fleet,
    read_satellites,
    select_satellites,
)
from orbitune.problem.objective import sensor_key
from orbitune.problem.problem import DesignProblem
from orbitune.settings.constellation import Layout
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.settings.running import ManeuverSettings

log = logging.getLogger(__name__)

LAST_YEAR = 2056  # that a TLE can state
_MAX_ECCENTRICITY = 0.02  # beyond it, what a burn does depends much on its place in the orbit
_LOWEST_PERIGEE_KM = 200.0  # below it, drag outweighs the burns
_HIGHEST_KM = 0.99 * semi_major_km(math.tau / DEEP_SPACE_PERIOD_MIN)  # short of SGP4's deep-space model
_SHELL_KM = 20.0  # satellites that are this near in size, and the next in inclination, form a shell
_SHELL_RAD = math.radians(1.0)
_PLANE_RAD = math.radians(2.0)  # those that are this near in RAAN and in inclination share a plane

# The last three coordinates of a plan are switches. They are on above 0.5, and have no gradient.
HEIGHTS_SWITCH = -3  # final altitudes may change
REVOLUTIONS_SWITCH = -2  # whole revolutions may be added
TRIM_SWITCH = -1  # each shell's periods are trimmed to its median


@dataclass(frozen=True, eq=False)
class FlyingFleet:
    """The satellites in service as they stand at the start, and the time in which they may move."""

    satellites: tuple[Satellite, ...]
    budgets_m_s: Floats  # 0 for one that cannot burn
    failed: tuple[Satellite, ...]
    failed_places: tuple[int, ...]  # in the file
    start: datetime
    arrival: datetime


@dataclass(frozen=True, eq=False)
class ManeuverProblem(DesignProblem):
    """The problem of moving flying satellites. They are its design, and `initial` is no maneuver."""

    space: "ManeuverSpace"
    flying: FlyingFleet

    def satellites(self, theta: Floats) -> tuple[Satellite, ...]:
        """Return the element sets at the arrival, with the satellites' own names, numbers and drag terms."""
        orbits = to_satellites(self.space.elements(np, theta), self.start, self.space.layout)
        pairs = zip(orbits, self.flying.satellites, strict=True)
        return tuple(replace(new.named_as(old), bstar=old.bstar) for new, old in pairs)


def maneuver_problem(settings: Settings, terms: UserTerms | None = None) -> ManeuverProblem:
    """Read the files, and refuse whatever is wrong. `design` moves, or else `fleet.file` does."""
    if settings.method.name not in ("search", "gradient"):
        raise InputError(
            f"method: reconfigure needs a gradient method, and cannot use {settings.method.name}."
        )
    flying = _read_fleet(settings)
    for name, objective in ({MAIN_OBJECTIVE: settings} | settings.extra_objectives).items():
        if objective.sensor.planes and not settings.design:
            key = sensor_key(name)
            raise InputError(f"{key}.planes: needs the planes of a design. Give all satellites one sensor.")
    layout = layout_for(settings, len(flying.satellites) + len(flying.failed_places))
    base = build_problem(_at_arrival(settings, flying.arrival), layout.without(flying.failed_places), terms)
    base = replace(base, settings=settings, min_distance_km=settings.distance_or_default_km)
    moving = set(map(_known_as, (*flying.satellites, *flying.failed)))
    if twice := [name for name in map(_known_as, base.fleet.satellites) if name in moving]:
        raise InputError(
            f"fleet.file: {twice[0]} is also in the design. The design maneuvers and the existing fleet "
            "does not, so remove the satellite from one of them."
        )
    space = ManeuverSpace(flying, settings.maneuver)
    problem = ManeuverProblem(**vars(base), space=space, initial=np.zeros(space.size), flying=flying)
    format_tle(problem.satellites(problem.initial))  # an epoch that it cannot hold is refused before any work
    check_memory(problem)
    return problem


def whole_second(moment: datetime) -> datetime:
    """Round up to a whole second."""
    return moment.replace(microsecond=0) + timedelta(seconds=bool(moment.microsecond))


def _at_arrival(settings: Settings, arrival: datetime) -> Settings:
    """Return the settings that begin at the arrival, with no launch, and no existing fleet if that moves."""
    changes: dict[str, Any] = {"window.start": arrival.isoformat(), "launch": {}}
    changes |= {f"constellation.groups.{name}.launch": {} for name in settings.constellation.groups}
    changes |= {"require.deployment_days": None, "require.deployment_delta_v_m_s": None}
    if not settings.design:
        changes |= {"fleet.file": None, "fleet.select": None}
    return settings.replace(changes)


def _known_as(satellite: Satellite) -> str:
    """A planned satellite may have no number, which is then 0."""
    return f"catalog number {satellite.catalog_number}" if satellite.catalog_number else satellite.name


def _read_fleet(settings: Settings) -> FlyingFleet:
    maneuver = settings.maneuver
    key = "design" if settings.design else "fleet.file"
    if maneuver.delta_v_m_s is None:
        raise InputError("maneuver.delta_v_m_s: is required. Give each satellite's budget, such as 20.")
    satellites = _read_satellites(settings)
    start = whole_second(settings.window.start or max(satellite.epoch for satellite in satellites))
    arrival = whole_second(start + timedelta(days=maneuver.days))
    if arrival.year > LAST_YEAR:
        raise InputError(f"maneuver.days: would end after {LAST_YEAR}, which a TLE cannot state.")
    failed = select_satellites("maneuver.failed", maneuver.failed or (), satellites)
    fixed = select_satellites("maneuver.fixed", maneuver.fixed or (), satellites)
    failed += _reentering(_without(satellites, failed), start)
    serving = _without(satellites, failed)
    if not serving:
        blamed = "maneuver.failed" if maneuver.failed else key
        raise InputError(f"{blamed}: no satellite is left in service, so there is nothing to move.")
    movable = _without(serving, fixed)
    if not movable:
        raise InputError("maneuver.fixed: names every satellite in service, so there is nothing to move.")
    _check_orbits(key, movable, start)
    if stale := [satellite for satellite in movable if abs(satellite.epoch - start) > STALE_AGE]:
        log.warning(
            f"Stale element sets, with epochs over {STALE_AGE.days} days from the first burns "
            f"({start:%Y-%m-%d}): {name_satellites(stale)}. Their positions, and so their burns, are "
            "uncertain. Use recent element sets, or set window.start."
        )
    return FlyingFleet(
        satellites=tuple(_propagated(satellite, start) for satellite in serving),
        budgets_m_s=np.array([0.0 if satellite in fixed else maneuver.delta_v_m_s for satellite in serving]),
        failed=failed,
        failed_places=tuple(n for n, satellite in enumerate(satellites) if satellite in failed),
        start=start,
        arrival=arrival,
    )


def _read_satellites(settings: Settings) -> tuple[Satellite, ...]:
    window = settings.window.model_copy(update={"offsets_days": (0.0,)})  # those count from the arrival
    if settings.design:
        return read_satellites([settings.design], window)
    if not settings.fleet.file:
        raise InputError("fleet.file: is required unless design is set. Name the satellites to maneuver.")
    if not settings.fleet.station_keeping:
        raise InputError(
            "fleet.station_keeping: must be true, because the plan assumes drag make-up. "
            "The result also gives the metrics without station keeping."
        )
    return read_fixed_fleet(settings.fleet, window)


def _without(satellites: Sequence[Satellite], others: Sequence[Satellite]) -> tuple[Satellite, ...]:
    left_out = set(others)
    return tuple(satellite for satellite in satellites if satellite not in left_out)


def _reentering(satellites: Sequence[Satellite], start: datetime) -> tuple[Satellite, ...]:
    ends_min = decay_times_min(satellites, start, REENTRY_DAYS * MINUTES_PER_DAY)
    pairs = zip(satellites, ends_min, strict=True)
    lost = tuple(satellite for satellite, end_min in pairs if satellite.decay or end_min < np.inf)
    if lost:
        log.warning(
            "Treated as failed, because they have a decay date or SGP4 predicts decay within "
            f"{REENTRY_DAYS:g} days of the start: {name_satellites(lost)}."
        )
    return lost


def _check_orbits(key: str, satellites: Sequence[Satellite], start: datetime) -> None:
    a, e, *_ = from_satellites(satellites, start)
    period_min = MINUTES_PER_DAY / np.array([satellite.mean_motion_rev_day for satellite in satellites])
    too_long = f"a period of {DEEP_SPACE_PERIOD_MIN:g} min or more, where the Moon and the Sun matter"
    too_low = f"a perigee below {_LOWEST_PERIGEE_KM:g} km, where drag outweighs the burns"
    faults = {
        too_long: period_min >= DEEP_SPACE_PERIOD_MIN,
        f"an eccentricity above {_MAX_ECCENTRICITY:g}": e > _MAX_ECCENTRICITY,
        too_low: a * (1 - e) < EARTH_RADIUS_KM + _LOWEST_PERIGEE_KM,
    }
    for fault, has_fault in faults.items():
        if unsuited := [satellites[n] for n in np.flatnonzero(has_fault).tolist()]:
            raise InputError(
                f"{key}: reconfigure needs low, near-circular orbits, and these have {fault}: "
                f"{name_satellites(unsuited)}. Name them in maneuver.fixed to keep them as they are, or in "
                "maneuver.failed to leave them out."
            )


def _propagated(satellite: Satellite, start: datetime) -> Satellite:
    """Return SGP4's mean elements at the start, with drag. Drag is cancelled only from then on."""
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


class Transfers(NamedTuple):
    """What a plan asks of each satellite, [..., satellites]. The angles are relative to no maneuver."""

    drift_km: AnyArray  # the semi-major axis of the drift orbit
    final_km: AnyArray
    phase_rad: AnyArray  # of the argument of latitude, with whole revolutions
    node_rad: AnyArray
    perigee_rad: AnyArray


class Rates(NamedTuple):
    """SGP4's secular rates of an orbit, in radians a minute."""

    phase: AnyArray  # of the argument of latitude
    node: AnyArray
    perigee: AnyArray


def secular_rates(xp: ModuleType, orbits: Elements, size_km: AnyArray) -> Rates:
    """Return the rates that these orbits would have at other semi-major axes."""
    cos_i = xp.cos(constants_like(size_km, orbits.inclination_rad))
    phase, node, perigee = rates_rad_min(size_km, constants_like(size_km, orbits.eccentricity), cos_i)
    return Rates(phase, node * cos_i, perigee)


class ManeuverSpace(Space):
    """The fleet at the arrival, as a function of a plan's coordinates. A plan of zeros leaves it alone.

    Attributes:
        unmoved: the elements at the arrival with no maneuver.
        phases: the slice of a plan with each satellite's change of phase.
        revolutions: that with each satellite's whole revolutions.
        heights: that with each shell's final altitude. Satellites that ended at different altitudes would
            never stop drifting apart.
    """

    def __init__(self, flying: FlyingFleet, limits: ManeuverSettings) -> None:
        self.unmoved = unmoved = from_satellites(flying.satellites, flying.arrival)
        count = len(flying.satellites)
        self._shell = _clusters((unmoved.semi_major_km, _SHELL_KM), (unmoved.inclination_rad, _SHELL_RAD))
        shells = int(self._shell.max()) + 1
        self.phases = slice(count)
        self.revolutions = slice(count, 2 * count)
        self.heights = slice(2 * count, 2 * count + shells)
        self.size = 2 * count + shells + 3
        self.layout = Layout.of([1] * count)
        self.is_shape = np.zeros(self.size, bool)
        self.is_shape[self.heights] = True
        self.shape_is_fixed = False
        self.shape_sharers = 1

        self._speed_m_s = 1e3 * np.sqrt(MU_KM3_S2 / unmoved.semi_major_km)
        self._rates = secular_rates(np, unmoved, unmoved.semi_major_km)
        # A pair of burns acts as one at its middle. The last pair ends a quarter of an orbit early.
        period_min = math.tau / self._rates.phase
        self._drift_min = (flying.arrival - flying.start) / timedelta(minutes=1) - 0.75 * period_min
        self._final_min = 0.5 * period_min
        self._budget_m_s = spendable_m_s(flying.budgets_m_s)
        lowest_km = (EARTH_RADIUS_KM + limits.min_perigee_km) / (1 - unmoved.eccentricity)
        self._floor_m_s = np.minimum(self.rise_m_s(lowest_km), 0.0)
        self._ceiling_m_s = np.maximum(self.rise_m_s(_HIGHEST_KM), 0.0)
        # A rise Δv changes the mean motion by 3 n Δv / v, and the way there may take half of the budget.
        self._reach_rad = 1.5 * self._budget_m_s / self._speed_m_s * self._rates.phase * self._drift_min
        self._phase_unit_rad = min(1.0, 5 / math.sqrt(count))  # a dense fleet needs shorter steps
        self._bound_heights(math.inf if limits.max_height_change_km is None else limits.max_height_change_km)

    def _bound_heights(self, max_change_km: float) -> None:
        """Set the bounds on each shell's rise, which are those of its satellite with the narrowest bounds."""
        size_km, can_burn = self.unmoved.semi_major_km, self._budget_m_s > 0
        lowest_m_s = self.rise_m_s(np.maximum(size_km - max_change_km, 1))
        highest_m_s = self.rise_m_s(size_km + max_change_km)
        low = np.maximum.reduce([-self._budget_m_s, self._floor_m_s, lowest_m_s])
        high = np.minimum.reduce([self._budget_m_s, self._ceiling_m_s, highest_m_s])
        self._min_rise, self._max_rise, self._trim, self._largest_trim = np.zeros((4, self.satellites))
        for shell in np.unique(self._shell[can_burn]):
            members = can_burn & (self._shell == shell)
            rates = self._rates.phase[members]
            trim = self._speed_m_s[members] * (1 - (np.median(rates) / rates) ** (1 / 3))  # n goes as v³
            is_affordable = (low[members] / 2 <= trim) & (trim <= high[members] / 2)
            self._trim[members] = np.where(is_affordable, trim, 0.0)
            self._largest_trim[members] = np.abs(self._trim[members]).max()
            self._min_rise[members] = low[members].max()
            self._max_rise[members] = high[members].min()

    @property
    def useful_switches(self) -> tuple[bool, bool, bool]:
        """Whether each switch changes anything for this fleet and budget."""
        return (
            bool((self._max_rise > self._min_rise).any()),
            bool((self._reach_rad > math.tau).any()),
            bool(np.abs(self._trim).max() > 1e-3),
        )

    def rise_m_s(self, size_km: Floats | float) -> Floats:
        """Return the delta-v from each old orbit to one of this semi-major axis, positive upwards."""
        return self._speed_m_s - 1e3 * np.sqrt(MU_KM3_S2 / size_km)

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        change = self.transfers(xp, theta)
        _, e, inclination, node, perigee, anomaly = (
            constants_like(theta, element) for element in self.unmoved
        )
        zero = xp.zeros_like(change.final_km)
        anomaly = anomaly + change.phase_rad - change.perigee_rad
        node = node + change.node_rad
        perigee = perigee + change.perigee_rad
        return Elements(change.final_km, e + zero, inclination + zero, node, perigee, anomaly)

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        """A plan may change each satellite's phase a little, but a change of altitude costs too much."""
        theta = theta.copy()
        if element == "mean_anomaly_rad":
            theta[self.phases] += change / self._phase_unit_rad
        return theta

    def extremes(self) -> Elements:
        sizes_km = self._size_km(np.stack([self._min_rise, self._max_rise]))
        return Elements(*np.broadcast_arrays(sizes_km, *self.unmoved[1:]))

    def evenly_spaced(self, is_trimmed: bool) -> Floats:
        """Return the plan that spreads each plane's satellites evenly, in their order, as far as it can."""
        theta = np.zeros(self.size)
        theta[TRIM_SWITCH] = is_trimmed
        elements, planes = self.elements(np, theta), planes_of(self.unmoved)
        phases = (elements.arg_perigee_rad + elements.mean_anomaly_rad) % math.tau
        changes = np.zeros(self.satellites)
        for plane in np.unique(planes):
            members = np.flatnonzero(planes == plane)
            members = members[np.argsort(phases[members])]
            wanted = np.arange(len(members)) * math.tau / len(members) - phases[members]
            of_fixed = wanted[self._budget_m_s[members] == 0]
            offset = of_fixed.mean() if len(of_fixed) else (wanted.max() + wanted.min()) / 2
            changes[members] = wanted - offset
        # This inverts the mapping in `_phase_change`.
        reach = np.maximum(self._reach_rad, 1e-9)
        bounded = np.maximum(reach, 1) * np.arcsin(np.clip(changes / reach, -1, 1))
        theta[self.phases] = np.where(reach > math.pi, changes, bounded) / self._phase_unit_rad
        return theta

    def transfers(self, xp: ModuleType, theta: AnyArray) -> Transfers:
        """Return the drift orbits and the final orbits of plans, which are [..., size]."""
        constant = partial(constants_like, theta)
        rise = self._final_rise(xp, theta)
        # The phase depends on the final altitude so finely that this gradient would be noise.
        phase_rad, revolutions_gradient = self._phase_change(xp, theta, detached(rise))
        final_km = self._size_km(rise)
        unmoved = Rates(*map(constant, self._rates))
        drift_min, final_min = constant(self._drift_min), constant(self._final_min)
        final = secular_rates(xp, self.unmoved, final_km)
        while_drifting = phase_rad + revolutions_gradient - (final.phase - unmoved.phase) * final_min
        wanted_rate = unmoved.phase + while_drifting / drift_min
        drift_km = constant(self.unmoved.semi_major_km)
        for _ in range(3):  # by Kepler's third law; each round gains about three digits
            drift_km = drift_km * (secular_rates(xp, self.unmoved, drift_km).phase / wanted_rate) ** (2 / 3)
        drift = secular_rates(xp, self.unmoved, drift_km)
        node_rad = (drift.node - unmoved.node) * drift_min + (final.node - unmoved.node) * final_min
        perigee_rad = (drift.perigee - unmoved.perigee) * drift_min + (
            final.perigee - unmoved.perigee
        ) * final_min
        return Transfers(drift_km, final_km, phase_rad, node_rad, perigee_rad)

    def _final_rise(self, xp: ModuleType, theta: AnyArray) -> AnyArray:
        constant = partial(constants_like, theta)
        is_trimmed = _is_on(theta, TRIM_SWITCH)
        kept_for_trim = constant(self._largest_trim) * is_trimmed
        max_down = xp.clip(constant(-self._min_rise) - kept_for_trim, 0, None)
        max_up = xp.clip(constant(self._max_rise) - kept_for_trim, 0, None)
        share = xp.sin(theta[..., self.heights][..., self._shell]) * _is_on(theta, HEIGHTS_SWITCH)
        return share * xp.where(share < 0, max_down, max_up) + constant(self._trim) * is_trimmed

    def _phase_change(self, xp: ModuleType, theta: AnyArray, rise: AnyArray) -> tuple[AnyArray, AnyArray]:
        """Return the change of phase, and a zero that carries the gradient of unrounded revolutions."""
        constant = partial(constants_like, theta)
        budget, reach = constant(self._budget_m_s), constant(self._reach_rad)
        highest = xp.minimum((rise + budget) / 2, constant(self._ceiling_m_s))
        lowest = xp.maximum((rise - budget) / 2, constant(self._floor_m_s))
        sizes_km = self._size_km(xp.stack([highest, rise / 2, lowest, rise]))
        *drifts, final = secular_rates(xp, self.unmoved, sizes_km).phase - constant(self._rates.phase)
        in_final_orbit = final * constant(self._final_min)
        smallest, middle, largest = (drift * constant(self._drift_min) + in_final_orbit for drift in drifts)
        middle = middle * (rise != 0)  # rounding must not move a satellite that is left alone

        # A satellite that can reach any phase has a periodic coordinate, and any other a bounded one.
        angle = self._phase_unit_rad * theta[..., self.phases]
        bounded = reach * xp.sin(angle / xp.clip(reach, 1, None))
        wanted = middle + xp.where(reach > math.pi, angle - math.tau * xp.round(angle / math.tau), bounded)

        turns = reach / math.tau * xp.sin(theta[..., self.revolutions]) * _is_on(theta, REVOLUTIONS_SWITCH)
        min_turns = xp.ceil((smallest - wanted) / math.tau)
        max_turns = xp.floor((largest - wanted) / math.tau)
        whole_turns = xp.clip(xp.round(turns), min_turns, max_turns) * (min_turns <= max_turns)
        phase_rad = xp.clip(wanted + math.tau * whole_turns, smallest, largest) * (budget > 0)
        return phase_rad, math.tau * (turns - detached(turns))

    def _size_km(self, rise_m_s: AnyArray) -> AnyArray:
        """Invert `rise_m_s`."""
        constant = partial(constants_like, rise_m_s)
        return constant(self.unmoved.semi_major_km) / (1 - rise_m_s / constant(self._speed_m_s)) ** 2


def _is_on(theta: AnyArray, switch: int) -> AnyArray:
    return theta[..., switch, None] > 0.5


def planes_of(elements: Elements) -> Ints:
    """Number the planes of flying satellites, which share a plane only roughly."""
    return _clusters((np.exp(1j * elements.raan_rad), _PLANE_RAD), (elements.inclination_rad, _PLANE_RAD))


def _clusters(*measures: tuple[Floats, float]) -> Ints:
    """Give one number to all satellites whose values are within each tolerance of the first of them."""
    numbers = np.full(len(measures[0][0]), -1)
    while (numbers < 0).any():
        first = numbers.argmin()
        is_near = np.all([np.abs(values - values[first]) <= limit for values, limit in measures], axis=0)
        numbers[is_near & (numbers < 0)] = numbers.max() + 1
    return numbers
