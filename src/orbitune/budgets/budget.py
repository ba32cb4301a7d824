"""The budget of each satellite of a group, from its release to its disposal.

`Budget` has all its parts. The functions below it estimate the first, the deployment. Each satellite goes
from the release to a circular drift orbit, waits there, and goes on to its orbital slot. A lower orbit
has a faster RAAN drift by J2 and a shorter period, so the satellites spread in RAAN and in phase.

Orbits are described here by their circular speeds, since a Hohmann transfer between nearby circular orbits
costs the difference of those. A drift orbit between the release and the slot therefore costs nothing more,
and one beyond them costs twice its excess. The budget must also cancel drag during the drift, which keeps the
lowest orbit out of the dense atmosphere.

This estimate has a gradient. `orbitune.maneuvers.burns` lists the burns of a finished design.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from orbitune.arrays import AnyArray, Floats, constants_like, to_numpy
from orbitune.budgets import environment
from orbitune.budgets.environment import NEAR_CIRCULAR, orbital_speed_km_s
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import Elements, rates_rad_min
from orbitune.settings.constellation import Group
from orbitune.settings.root import DEFAULT_LIFETIME_DAYS, Settings

MOST_PROPELLANT_SHARE = 0.9  # of a spacecraft's mass. Even a bare rocket stage has little more
_GRAVITY_M_S2 = 9.80665  # standard gravity, by which a specific impulse is defined
NEVER_DAYS = 1e6  # caps the time in which two orbits drift a full turn apart
RESERVE_SHARE = 0.01  # of a budget, which is kept back for aiming the burns
RESERVE_M_S = 0.05  # kept back as well
_TRANSFER_REVOLUTIONS = 1.5  # the time of two transfers, with a coast between them and after them
_SAME_RAD = 1e-5  # angles that differ by less are equal, as element sets are rounded
_GRID_SPEEDS = 25  # low and high drift orbits in the grid search of `_affordable_speeds`
_GRID_REFINEMENTS = 4  # rounds of that search

# The delta-v against drag on circular orbits in m/s a minute, from their radii in km and their inclinations.
Drag: TypeAlias = Callable[[Floats, Floats], Floats]


class Release(NamedTuple):
    """The circular orbit in which a launcher leaves a group, and the constraints on its deployment."""

    altitude_km: float
    budget_m_s: float | None  # None allows only the direct transfer to the slot
    floor_km: float  # the minimum altitude of a drift orbit
    drag: Drag | None


class Spreading(NamedTuple):
    """The deployment of a group. Each array is [..., satellites], or [..., 1] if all share it."""

    days: AnyArray
    delta_v_m_s: AnyArray  # of the transfers, without the drag
    drift_km: AnyArray  # the radius of each satellite's drift orbit
    lowest_km: AnyArray  # the radii of the lowest and the highest that the budget allows
    highest_km: AnyArray
    node_rad: AnyArray  # each satellite's lead on the trailing one, in the direction that low orbits gain
    phase_rad: AnyArray


@dataclass(frozen=True, eq=False)
class Budget:
    """The budgets of a group's satellites. Each property is the metric of that name.

    A metric is [..., satellites], as the elements are, and is computed when it is read. It is None if the
    group lacks the `launch` or the `spacecraft` that it needs.
    """

    xp: ModuleType  # numpy or torch
    elements: Elements
    settings: Settings
    group: Group
    f107: float | None = None  # a solar flux in place of that of the settings
    planned: Spreading | None = None  # the deployment by its listed burns, in place of the estimate

    @cached_property
    def release(self) -> Release | None:
        """The group's release. Its budget is the smaller of the launch's own and any requirement."""
        launch, sun = self.group.launch, self.settings.environment
        if not launch.altitude_km:
            return None
        budgets = launch.delta_v_m_s, self.settings.require.limits.get("deployment_delta_v_m_s")
        budget_m_s = min((budget for budget in budgets if budget is not None), default=None)
        drag = None
        if self._ballistic:
            drag = partial(environment.circular_drag_m_s_min, sun.f107, sun.ap, self._ballistic)
        return Release(launch.altitude_km, budget_m_s, self.settings.maneuver.min_perigee_km, drag)

    @cached_property
    def spreading(self) -> Spreading | None:
        if self.planned or not self.release:
            return self.planned
        return estimate_spreading(self.xp, self.elements, self.release)

    @property
    def deployment_days(self) -> AnyArray:
        return self._for_each_satellite(self.spreading.days) if self.spreading else None

    @property
    def on_station_day(self) -> AnyArray:
        return self.group.launch.day + self.deployment_days if self.spreading else None

    @property
    def deployment_delta_v_m_s(self) -> AnyArray:
        """The transfers, and the drag in the drift orbit."""
        if not self.spreading:
            return None
        return self.spreading.delta_v_m_s + (self.drift_drag_m_s if self._ballistic else 0.0)

    @cached_property
    def drift_drag_m_s(self) -> AnyArray:
        if not (self.spreading and self._ballistic):
            return None
        circular = 0 * self.elements.eccentricity
        drift_orbit = self.elements._replace(semi_major_km=self.spreading.drift_km, eccentricity=circular)
        minutes = self.spreading.days * MINUTES_PER_DAY
        return self._ballistic * self._atmosphere.make_up_m_s(self.xp, drift_orbit, minutes, self._life_min)

    @cached_property
    def drag_delta_v_m_s(self) -> AnyArray:
        if not self._ballistic:
            return None
        life_min = self._life_min
        make_up = partial(self._atmosphere.make_up_m_s, self.xp, minutes=life_min, life_min=life_min)
        return self._ballistic * self._by_shape(make_up)

    @property
    def reentry_years(self) -> AnyArray:
        """It is infinite above low Earth orbit."""
        if not self._ballistic:
            return None
        return self.xp.where(environment.is_parked(self.elements), np.inf, self.decay_years)

    @property
    def decay_years(self) -> AnyArray:
        """The time to re-entry, extrapolated above low Earth orbit so that it has a gradient there."""
        if not self._ballistic:
            return None
        return self._atmosphere.reentry_years(self.xp, self.elements, self._ballistic)

    @cached_property
    def disposal_delta_v_m_s(self) -> AnyArray:
        if not (ballistic := self._ballistic):
            return None
        area_to_mass = ballistic / self.group.spacecraft.drag_coefficient

        def cost_m_s(orbits: Elements) -> AnyArray:
            upwards = environment.graveyard_m_s(self.xp, orbits, area_to_mass)
            downwards = self._atmosphere.disposal_m_s(self.xp, orbits, ballistic)
            return self.xp.where(environment.is_parked(orbits), upwards, downwards)

        return self._by_shape(cost_m_s)

    @property
    def propellant_kg(self) -> AnyArray:
        """By the rocket equation, m (1 - exp(-Δv / (g0 Isp))), where m is the mass at the release."""
        craft = self.group.spacecraft
        if not (craft.mass_kg and craft.isp_s):
            return None
        parts = self.deployment_delta_v_m_s, self.drag_delta_v_m_s, self.disposal_delta_v_m_s
        total = sum(part for part in parts if part is not None)
        return -craft.mass_kg * self.xp.expm1(-total / (_GRAVITY_M_S2 * craft.isp_s))

    @property
    def proton_flux_cm2_s(self) -> AnyArray:
        return self._by_shape(partial(environment.flux_cm2_s, self.xp, "protons", life_min=self._life_min))

    @property
    def electron_flux_cm2_s(self) -> AnyArray:
        return self._by_shape(partial(environment.flux_cm2_s, self.xp, "electrons", life_min=self._life_min))

    @property
    def _ballistic(self) -> float | None:
        return self.group.spacecraft.ballistic_m2_kg

    @property
    def _atmosphere(self) -> environment.Atmosphere:
        sun = self.settings.environment
        return environment.atmosphere(self.f107 or sun.f107, sun.ap)

    @property
    def _life_min(self) -> float:
        return (self.settings.lifetime_days or DEFAULT_LIFETIME_DAYS) * MINUTES_PER_DAY

    def _by_shape(self, metric: Callable[[Elements], AnyArray]) -> AnyArray:
        """Compute a metric that the RAAN and the phase do not change, only once if all orbits are alike.

        The first satellite then takes the whole gradient, which suits the metric of the worst satellite.
        """
        a, e, inclination, _, perigee, _ = map(to_numpy, self.elements)
        shapes = np.stack([a, e, inclination, perigee * (e > NEAR_CIRCULAR)])
        orbits = self.elements
        if (shapes == shapes[..., :1]).all():
            orbits = Elements(*(element[..., :1] for element in orbits))
        return self._for_each_satellite(metric(orbits))

    def _for_each_satellite(self, values: AnyArray) -> AnyArray:
        return values + 0 * self.elements.raan_rad


class _DriftRange(NamedTuple):
    """The drift orbits that each satellite can reach, as circular speeds in m/s. Lower orbits are faster."""

    low: AnyArray
    high: AnyArray
    free_low: AnyArray  # those between this one and the next lie on the way to the slot
    free_high: AnyArray
    spare_m_s: AnyArray  # what the budget leaves after the direct transfer

    def detour_m_s(self, xp: ModuleType, speed_m_s: AnyArray) -> AnyArray:
        """Return what a drift orbit adds to the cost of the direct transfer."""
        below, above = speed_m_s - self.free_low, self.free_high - speed_m_s
        return 2 * (xp.clip(below, 0, None) + xp.clip(above, 0, None))


def estimate_spreading(xp: ModuleType, elements: Elements, release: Release) -> Spreading:
    """Return the quickest deployment to these slots within the budget, with the launch timed for them."""
    a, e, inclination, node, perigee, anomaly = _circularized(elements)
    direct = direct_m_s(xp, elements, release.altitude_km)
    cos_i = xp.cos(inclination)
    reach = _drift_range(xp, a, e, direct, release)
    regression = constants_like(a, np.where(to_numpy(cos_i).mean(-1, keepdims=True) > 0, -1.0, 1.0))
    node_rad = _lead_on_trailing(xp, regression * node)
    phase_rad = _lead_on_trailing(xp, perigee + anomaly)
    low, high = reach.low, reach.high
    if release.drag and release.budget_m_s is not None:
        angles = map(to_numpy, (inclination, node_rad, phase_rad))
        paid_low, paid_high = _affordable_speeds(release.drag, _DriftRange(*map(to_numpy, reach)), *angles)
        # The gradient stays that of the budget without drag, which moves the same way.
        low = low + constants_like(low, paid_low - to_numpy(low))
        high = high + constants_like(high, paid_high - to_numpy(high))

    # A satellite may also wait on an eccentric final orbit, whose rates no circular orbit has.
    waiting_km = xp.where(e > 0, a, _radius_km(low))
    sizes_km = xp.stack([_radius_km(low), _radius_km(high), waiting_km])
    phase_rates, node_rates, _ = rates_rad_min(sizes_km, xp.stack([0 * e, 0 * e, e]), cos_i)
    node_min = _drift_min(xp, node_rad, node_rates * cos_i)
    phase_min = _drift_min(xp, phase_rad, phase_rates)
    longest_min = xp.amax(node_min, -1)[..., None] + xp.amax(phase_min, -1)[..., None]

    # Each satellite drifts just fast enough. J2's nodal rate goes as a^(-7/2), and so as the speed^7.
    share = (node_min + phase_min) / xp.clip(longest_min, 1e-9, None)
    drift = (high**7 + share * (low**7 - high**7)) ** (1 / 7)
    drift = xp.where(longest_min > 0, drift, reach.free_high)
    detour = reach.detour_m_s(xp, drift)
    slowest_rate = xp.minimum(phase_rates[1], rates_rad_min(a, e, cos_i)[0])
    transfers_min = _TRANSFER_REVOLUTIONS * math.tau / xp.amin(slowest_rate, -1)[..., None]
    days = (longest_min + transfers_min) / MINUTES_PER_DAY
    return Spreading(days, direct + detour, _radius_km(drift), sizes_km[0], sizes_km[1], node_rad, phase_rad)


def spendable_m_s(budget_m_s: AnyArray) -> AnyArray:
    """Return the part of a budget that a plan may count on. The rest is kept for aiming the burns."""
    return np.maximum((1 - RESERVE_SHARE) * budget_m_s - RESERVE_M_S, budget_m_s / 2)


def direct_m_s(xp: ModuleType, elements: Elements, altitude_km: float) -> AnyArray:
    """Return the cost of the two burns from the release to each slot."""
    return 1e3 * delta_v_km_s(xp, _circularized(elements), altitude_km, None, rounding_km_s=1e-7)


def delta_v_km_s(
    xp: ModuleType,
    elements: Elements,
    altitude_km: AnyArray,
    inclination_deg: float | None,
    rounding_km_s: float = 1e-4,
) -> AnyArray:
    """Return the cost of a Hohmann transfer from a circular orbit, with any plane change at the apogee.

    A burn that turns the velocity by Δi costs Δv² = (v2 - v1)² + 4 v1 v2 sin²(Δi / 2). The RAAN and the
    argument of perigee are taken as free, since the time of launch and J2 can set them.

    Args:
        altitude_km: of the circular orbit.
        inclination_deg: of the circular orbit, or None if it is that of each destination.
        rounding_km_s: rounds off the corner of |Δv| at zero, where it has no slope.
    """

    def burn(before: AnyArray, after: AnyArray, half_turn_sine: AnyArray) -> AnyArray:
        squared = (after - before) ** 2 + 4 * before * after * half_turn_sine**2
        return (squared + rounding_km_s**2) ** 0.5 - rounding_km_s

    speed = orbital_speed_km_s
    start = EARTH_RADIUS_KM + altitude_km
    apogee = elements.semi_major_km * (1 + elements.eccentricity)
    transfer = (start + apogee) / 2
    half_turn_sine = 0.0
    if inclination_deg is not None:
        half_turn_sine = xp.sin((elements.inclination_rad - math.radians(inclination_deg)) / 2)
    first = burn(speed(start, start), speed(start, transfer), 0.0)
    return first + burn(speed(apogee, transfer), speed(apogee, elements.semi_major_km), half_turn_sine)


def _drift_range(xp: ModuleType, a: AnyArray, e: AnyArray, direct: AnyArray, release: Release) -> _DriftRange:
    """Return the drift orbits that the budget reaches, were there no drag."""
    spare = xp.clip(float(spendable_m_s(release.budget_m_s or 0.0)) - direct, 0, None)
    released = _speed_m_s(EARTH_RADIUS_KM + release.altitude_km)
    floor = _speed_m_s(EARTH_RADIUS_KM + release.floor_km)
    free_low = xp.clip(_speed_m_s(a * (1 + e)), released, None)
    free_high = xp.clip(_speed_m_s(a * (1 - e)), None, released)
    low = xp.minimum(free_low + spare / 2, xp.clip(free_low, floor, None))
    high = xp.maximum(free_high - spare / 2, 0.8 * free_high)  # the cost model holds only for nearby orbits
    return _DriftRange(low, high, free_low, free_high, spare)


def _drift_min(xp: ModuleType, angle_rad: AnyArray, rates: AnyArray) -> AnyArray:
    """Return the time in which the fastest orbit gains an angle on the slowest, from rates [orbits, ...]."""
    difference = xp.amin(xp.amax(rates, 0) - xp.amin(rates, 0), -1)[..., None]
    return angle_rad / xp.clip(difference, math.tau / (NEVER_DAYS * MINUTES_PER_DAY), None)


def _affordable_speeds(
    drag: Drag, reach: _DriftRange, inclination: Floats, node_rad: Floats, phase_rad: Floats
) -> tuple[Floats, Floats]:
    """Return the lowest and the highest drift orbit of the quickest deployment that can pay for its drag.

    The arrays are [..., satellites], and the group goes by the satellite with the smallest margin. A grid of
    pairs of orbits closes in on the best pair. If no pair can be held until the spreading ends, both orbits
    are the same.
    """
    tightest = reach.spare_m_s.argmin(-1)[..., None]
    reach = _DriftRange(*(np.take_along_axis(values, tightest, -1) for values in reach))
    inclination = np.take_along_axis(inclination, tightest, -1)
    cos_i = np.cos(inclination)
    middle = np.stack([(reach.low + reach.high) / 2] * 2)
    half_width = (reach.low - reach.high) / 2
    for _ in range(_GRID_REFINEMENTS):
        # The candidates are [low or high, ..., speeds], and their pairs [..., low speeds, high speeds].
        speeds = np.clip(middle + half_width * np.linspace(-1, 1, _GRID_SPEEDS), reach.high, reach.low)
        lasts_min = (reach.spare_m_s - reach.detour_m_s(np, speeds)) / drag(_radius_km(speeds), inclination)
        phase_rates, node_rates, _ = rates_rad_min(_radius_km(speeds), 0 * speeds, cos_i)
        needs_min = _TRANSFER_REVOLUTIONS * math.tau / phase_rates[1, ..., None, :]
        for angle_rad, rates in ((node_rad, np.abs(node_rates * cos_i)), (phase_rad, phase_rates)):
            difference = (rates[0, ..., None] - rates[1, ..., None, :]).clip(min=1e-20)
            needs_min = needs_min + angle_rad.max(-1)[..., None, None] / difference
        is_paid = needs_min <= np.minimum(lasts_min[0, ..., None], lasts_min[1, ..., None, :])
        quickest = np.where(is_paid, needs_min, np.inf).reshape(*tightest.shape[:-1], -1).argmin(-1)
        middle = np.take_along_axis(speeds, np.stack(np.divmod(quickest, _GRID_SPEEDS))[..., None], -1)
        half_width = half_width * 4 / (_GRID_SPEEDS - 1)
    lowest, highest = np.where(is_paid.any((-2, -1))[..., None], middle, reach.free_high)
    return lowest, highest


def _lead_on_trailing(xp: ModuleType, angles: AnyArray) -> AnyArray:
    """Measure angles from the beginning of the shortest arc that holds them all, or of the first such arc."""
    values = to_numpy(angles)
    turns = np.floor((values - values[..., :1] + _SAME_RAD) / math.tau)
    ordered = np.sort(values - math.tau * turns, -1)
    gaps = ordered - np.roll(ordered, 1, -1)
    gaps[..., 0] += math.tau
    is_widest = gaps > gaps.max(-1, keepdims=True) - 10 * _SAME_RAD
    begin = np.take_along_axis(ordered, is_widest.argmax(-1)[..., None], -1)
    unwrapped = angles - constants_like(angles, math.tau * np.floor((values - begin + _SAME_RAD) / math.tau))
    leads = unwrapped - xp.amin(unwrapped, -1)[..., None]
    return leads * constants_like(leads, to_numpy(leads).max(-1, keepdims=True) > _SAME_RAD)


def _circularized(elements: Elements) -> Elements:
    """Take an orbit that is nearly circular to be so."""
    return elements._replace(eccentricity=elements.eccentricity * (elements.eccentricity > NEAR_CIRCULAR))


def _speed_m_s(radius_km: AnyArray) -> AnyArray:
    return 1e3 * (MU_KM3_S2 / radius_km) ** 0.5


def _radius_km(speed_m_s: AnyArray) -> AnyArray:
    return MU_KM3_S2 / (speed_m_s / 1e3) ** 2
