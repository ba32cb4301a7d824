"""How long satellites that are released together take to reach their stations, and at what cost.

A *level* is the circular speed that an orbit has given up against the one of the release, so a higher orbit
has a positive level and a transfer costs the difference of its levels. A drift orbit between the release and
the station costs nothing more. Whatever is left of the budget buys orbits beyond them, at twice their level.
Satellites on the lowest and the highest of those part the fastest, in node and in phase. The budget must also
make up for drag while they drift, which keeps the lowest orbit out of the dense air.

The cost of reaching an orbit from the one that the launcher leaves a satellite in.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats, like, plain
from orbitune.budgets.environment import ROUND
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RADIUS_KM, MINUTES_PER_DAY, MU_KM3_S2
from orbitune.orbits.elements import Elements

_ROUNDING_KM_S = 1e-4  # rounds off the corner of |burn| at zero, where it has no slope


def delta_v_km_s(
    xp: ModuleType,
    elements: Elements,
    altitude_km: AnyArray,
    inclination_deg: float | None,
    rounding_km_s: float = _ROUNDING_KM_S,
) -> AnyArray:
    """Two burns from a circular orbit: one to reach the apogee, one there to set perigee and inclination.

    Node and perigee argument are taken as free, since launch time and J2 drift can set them.
    """
    start = EARTH_RADIUS_KM + altitude_km
    apogee = elements.semi_major_km * (1 + elements.eccentricity)

    def speed(radius: AnyArray, size: AnyArray) -> AnyArray:
        return (MU_KM3_S2 * (2 / radius - 1 / size)) ** 0.5

    def burn(before: AnyArray, after: AnyArray, half_turn_sine: AnyArray) -> AnyArray:
        squared = (after - before) ** 2 + 4 * before * after * half_turn_sine**2
        return (squared + rounding_km_s**2) ** 0.5 - rounding_km_s

    transfer = (start + apogee) / 2
    turn = (
        0.0
        if inclination_deg is None
        else xp.sin((elements.inclination_rad - math.radians(inclination_deg)) / 2)
    )
    first = burn(speed(start, start), speed(start, transfer), 0.0)
    return first + burn(speed(apogee, transfer), speed(apogee, elements.semi_major_km), turn)


NEVER_DAYS = 1e6  # a turn is never said to take longer than this
_RESERVED_SHARE, _RESERVED_M_S = 0.01, 0.05  # of a budget, for aiming the burns
_BURNING_ORBITS = 1.5  # two transfers, with time between them and after them
_SAME_RAD = 1e-5  # angles that differ by less are one, as element sets are rounded
_SPEEDS, _NARROWINGS = 25, 4  # of the search for drift orbits: its grid, and how often that closes in


class Release(NamedTuple):
    altitude_km: float
    budget_m_s: float | None  # None pays for the transfer to the station and no more
    floor_km: float  # the lowest that a drift orbit may be
    # The drag on circular orbits in m/s a minute, from their sizes in km and their inclinations.
    drag: Callable[[Floats, Floats], Floats] | None = None


class Spreading(NamedTuple):
    """The deployment of a group. Each array is [..., satellites], or [..., 1] if all share it."""

    days: AnyArray
    delta_v_m_s: AnyArray  # of the transfers, without the drag
    drift_km: AnyArray  # this and the next two are semi-major axes
    lowest_km: AnyArray
    highest_km: AnyArray
    # How far it must gain on the hindmost, the way that low orbits gain.
    node_rad: AnyArray
    phase_rad: AnyArray


def spendable_m_s(budget_m_s: AnyArray) -> AnyArray:
    """What a plan may count on. The rest is kept for aiming."""
    return np.maximum((1 - _RESERVED_SHARE) * budget_m_s - _RESERVED_M_S, budget_m_s / 2)


def direct_m_s(xp: ModuleType, elements: Elements, altitude_km: float) -> AnyArray:
    """The cost of the two burns from the release to the station."""
    return 1e3 * delta_v_km_s(xp, _rounded(elements), altitude_km, None, rounding_km_s=1e-7)


def spreading(xp: ModuleType, elements: Elements, release: Release) -> Spreading:
    """The quickest deployment within the budget. The launch is timed to suit the stations."""
    size, e, inclination, node, perigee, anomaly = _rounded(elements)
    direct, cos_i = direct_m_s(xp, elements, release.altitude_km), xp.cos(inclination)
    budget = float(spendable_m_s(release.budget_m_s or 0.0))
    spare = xp.clip(budget - direct, 0, None)
    # Speeds stand for the levels, and fall as those rise.
    released, floor = (_speed_m_s(EARTH_RADIUS_KM + each) for each in (release.altitude_km, release.floor_km))
    free_low = xp.clip(_speed_m_s(size * (1 + e)), released, None)
    free_high = xp.clip(_speed_m_s(size * (1 - e)), None, released)
    low = xp.minimum(free_low + spare / 2, xp.clip(free_low, floor, None))
    high = xp.maximum(free_high - spare / 2, 0.8 * free_high)
    forward = like(size, np.where(plain(cos_i).mean(-1, keepdims=True) > 0, -1.0, 1.0))
    gains = _from_hindmost(xp, forward * node), _from_hindmost(xp, perigee + anomaly)
    if release.drag and release.budget_m_s is not None:
        given = (plain(values) for values in (low, high, free_low, free_high, spare, inclination, *gains))
        paid_low, paid_high = _affordable_speeds(release.drag, *given)
        # The gradient stays that of the budget without drag, which moves the same way.
        low, high = low + like(low, paid_low - plain(low)), high + like(high, paid_high - plain(high))

    # A satellite may also wait on an eccentric station, whose rates no circular orbit has.
    waiting_km = xp.where(e > 0, size, _size_km(low))
    orbits = (_size_km(low), 0 * e), (_size_km(high), 0 * e), (waiting_km, e)
    sizes, shapes = map(xp.stack, zip(*orbits, strict=True))
    along, turning, _ = secular.rates_rad_min(sizes, shapes, cos_i)
    minutes = []  # that each gain would take between the lowest orbit and the highest
    for gain, rates in zip(gains, (turning * cos_i, along), strict=True):
        apart = xp.amin(xp.amax(rates, 0) - xp.amin(rates, 0), -1)[..., None]
        minutes.append(gain / xp.clip(apart, math.tau / (NEVER_DAYS * MINUTES_PER_DAY), None))
    longest = sum(xp.amax(each, -1)[..., None] for each in minutes)
    share = sum(minutes) / xp.clip(longest, 1e-9, None)
    drift = (high**7 + share * (low**7 - high**7)) ** (1 / 7)  # a node's rate goes as the speed's 7th power
    drift = xp.where(longest > 0, drift, free_high)
    detour = 2 * (xp.clip(drift - free_low, 0, None) + xp.clip(free_high - drift, 0, None))
    on_station = secular.rates_rad_min(size, e, cos_i)[0]
    burning = _BURNING_ORBITS * math.tau / xp.amin(xp.minimum(along[1], on_station), -1)[..., None]
    days = (longest + burning) / MINUTES_PER_DAY
    return Spreading(days, direct + detour, _size_km(drift), sizes[0], sizes[1], *gains)


def _affordable_speeds(
    drag: Callable[[Floats, Floats], Floats],
    low: Floats,
    high: Floats,
    free_low: Floats,
    free_high: Floats,
    spare: Floats,
    inclination: Floats,
    node_rad: Floats,
    phase_rad: Floats,
) -> tuple[Floats, Floats]:
    """The lowest and the highest drift orbit of the quickest deployment that can pay for its drag too.

    Arguments are [..., satellites], and are those of `spreading`. The group goes by the satellite with the
    least to spare. If no two orbits can be held for as long as they take to part, both are the same.
    """
    poorest = spare.argmin(-1)[..., None]
    low, high, free_low, free_high, spare, inclination = (
        np.take_along_axis(values, poorest, -1)
        for values in (low, high, free_low, free_high, spare, inclination)
    )
    gains = node_rad.max(-1)[..., None, None], phase_rad.max(-1)[..., None, None]
    middle, half_width = np.stack([(low + high) / 2] * 2), (low - high) / 2
    for _ in range(_NARROWINGS):
        speeds = np.clip(middle + half_width * np.linspace(-1, 1, _SPEEDS), high, low)  # [2, ..., speeds]
        detour = 2 * ((speeds - free_low).clip(min=0) + (free_high - speeds).clip(min=0))
        lasts_min = (spare - detour) / drag(_size_km(speeds), inclination)
        along, turning, _ = secular.rates_rad_min(_size_km(speeds), 0 * speeds, np.cos(inclination))
        needs_min = _BURNING_ORBITS * math.tau / along[1, ..., None, :]  # [..., low speeds, high speeds]
        for gain, rates in zip(gains, (np.abs(turning * np.cos(inclination)), along), strict=True):
            needs_min = needs_min + gain / (rates[0, ..., None] - rates[1, ..., None, :]).clip(min=1e-20)
        is_paid = needs_min <= np.minimum(lasts_min[0, ..., None], lasts_min[1, ..., None, :])
        quickest = np.where(is_paid, needs_min, np.inf).reshape(*low.shape[:-1], -1).argmin(-1)
        middle = np.take_along_axis(speeds, np.stack(np.divmod(quickest, _SPEEDS))[..., None], -1)
        half_width = half_width * 4 / (_SPEEDS - 1)
    lowest, highest = np.where(is_paid.any((-2, -1))[..., None], middle, free_high)
    return lowest, highest


def _rounded(elements: Elements) -> Elements:
    """A station that is nearly circular is taken to be so."""
    return elements._replace(eccentricity=elements.eccentricity * (elements.eccentricity > ROUND))


def _from_hindmost(xp: ModuleType, angles: AnyArray) -> AnyArray:
    """Each angle from the beginning of the shortest arc that holds them all, or of the first such arc."""
    values = plain(angles)
    turns = np.floor((values - values[..., :1] + _SAME_RAD) / math.tau)
    ordered = np.sort(values - math.tau * turns, -1)
    gaps = ordered - np.roll(ordered, 1, -1)
    gaps[..., 0] += math.tau
    is_widest = gaps > gaps.max(-1, keepdims=True) - 10 * _SAME_RAD
    begin = np.take_along_axis(ordered, is_widest.argmax(-1)[..., None], -1)
    unwrapped = angles - like(angles, math.tau * np.floor((values - begin + _SAME_RAD) / math.tau))
    gains = unwrapped - xp.amin(unwrapped, -1)[..., None]
    return gains * like(gains, plain(gains).max(-1, keepdims=True) > _SAME_RAD)


def _speed_m_s(size_km: AnyArray) -> AnyArray:
    return 1e3 * (MU_KM3_S2 / size_km) ** 0.5


def _size_km(speed_m_s: AnyArray) -> AnyArray:
    return MU_KM3_S2 / (speed_m_s / 1e3) ** 2
