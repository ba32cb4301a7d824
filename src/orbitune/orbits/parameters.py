"""The designs that one group's settings allow: from any coordinates, elements that keep every bound.

One element of every satellite, as a function of unconstrained coordinates.

A fleet's elements as a function of unconstrained coordinates, group by group.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from types import ModuleType
from typing import Literal, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Bools, Floats, Ints
from orbitune.errors import InputError
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.settings.base import MAX_ALTITUDE_KM, MIN_PERIGEE_KM
from orbitune.settings.constellation import WHOLE_FLEET, ConstellationSettings, Layout

TURNS = {"raan_deg": 360.0, "arg_perigee_deg": 360.0, "mean_anomaly_deg": 360.0, "node_local_time_h": 24.0}
EDGE = 1e-4  # of its range: how near to a bound an element can be placed, as the bound itself is at infinity


@dataclass(frozen=True, eq=False)
class Variable:
    """Values are in the unit that ends the name. A periodic coordinate is the angle in radians."""

    name: str
    kind: Literal["fixed", "periodic", "bounded"]
    low: float
    high: float
    slots: Ints  # [satellites]: whose coordinate each satellite takes; empty if fixed
    held: Floats  # [satellites]: the values if fixed; if periodic, each one's lead on its shared angle

    def value(self, xp: ModuleType, theta: AnyArray, high: AnyArray = None) -> AnyArray:
        """[..., satellites] from [..., coordinates]. `high` replaces an upper bound that others move."""
        if self.kind == "bounded":
            high = self.high if high is None else high
            return self.low + (high - self.low) * (0.5 + 0.5 * xp.tanh(0.5 * theta[..., self.slots]))
        held = xp.asarray(self.held, device=theta.device)
        if self.kind == "fixed":
            return xp.broadcast_to(held, (*theta.shape[:-1], len(held)))
        return theta[..., self.slots] * (TURNS[self.name] / (2 * math.pi)) + held

    def place(self, theta: Floats, values: Floats, high: Floats | None = None) -> None:
        """Set the coordinates that come nearest to `values`. A shared one follows its first satellite."""
        if self.kind == "fixed":
            return
        if self.kind == "periodic":
            coordinates: Floats = (values - self.held) * (2 * math.pi / TURNS[self.name])
        else:
            width = np.maximum((self.high if high is None else high) - self.low, 1e-9)
            coordinates = logit((self.unwrapped(values) - self.low) / width)
        theta[self.slots[::-1]] = coordinates[::-1]

    def unwrapped(self, values: Floats) -> Floats:
        """Angles moved by whole turns to lie nearest to the bounds."""
        if self.name not in TURNS:
            return values
        turn, middle = TURNS[self.name], (self.low + self.high) / 2
        return values - turn * np.round((values - middle) / turn)


def logit(fraction: Floats) -> Floats:
    fraction = np.clip(fraction, EDGE, 1 - EDGE)
    return np.log(fraction / (1 - fraction))


class Part(NamedTuple):
    """One group's share of a space."""

    name: str
    space: "DesignSpace"
    slots: slice  # of the coordinates
    satellites: slice


class Space(ABC):
    """What every method needs of the designs that it may try. Coordinates `theta` are [..., size]."""

    layout: Layout
    size: int
    parts: tuple[Part, ...]
    periodic: Bools  # this and the next two have an entry for each coordinate
    is_shape: Bools
    ties: Ints  # the coordinate that each follows, if each group has one shape of orbit
    shape_is_fixed: bool
    shape_sharers: int  # satellites in a row with one shape of orbit

    @property
    def satellites(self) -> int:
        return len(self.layout)

    @abstractmethod
    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements: ...

    @abstractmethod
    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        """The allowed design nearest to this one with a change in `semi_major_km` or `mean_anomaly_rad`."""

    @abstractmethod
    def extremes(self) -> Elements:
        """Designs at the corners of the bounds on size and shape, [corners, satellites]."""

    def to_unit(self, theta: Floats) -> Floats:
        """Each coordinate as a fraction of its turn or of its range."""
        return np.where(self.periodic, theta / (2 * np.pi) % 1, 0.5 + 0.5 * np.tanh(0.5 * theta))

    def from_unit(self, fraction: Floats) -> Floats:
        return np.where(self.periodic, 2 * np.pi * fraction, logit(fraction))


class JoinedSpace(Space):
    """The spaces of named groups, end to end."""

    def __init__(self, groups: Mapping[str, "DesignSpace"]) -> None:
        parts, slot, first = [], 0, 0
        for name, own in groups.items():
            parts.append(Part(name, own, slice(slot, slot + own.size), slice(first, first + own.satellites)))
            slot, first = slot + own.size, first + own.satellites
        self.parts, self.size, spaces = tuple(parts), slot, groups.values()
        self.layout = Layout.of({name: own.layout.sizes for name, own in groups.items()})
        self.periodic = np.concatenate([own.periodic for own in spaces])
        self.is_shape = np.concatenate([own.is_shape for own in spaces])
        self.ties = np.concatenate([part.space.ties + part.slots.start for part in parts])
        self.shape_is_fixed = all(own.shape_is_fixed for own in spaces)
        self.shape_sharers = math.gcd(*(own.shape_sharers for own in spaces))

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        own = [part.space.elements(xp, theta[..., part.slots]) for part in self.parts]
        return Elements(*(xp.concatenate(each, axis=-1) for each in zip(*own, strict=True)))

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        own = (each.space.moved(theta[each.slots], element, change[each.satellites]) for each in self.parts)
        return np.concatenate(list(own))

    def extremes(self) -> Elements:
        own = [np.array(part.space.extremes()) for part in self.parts]
        corners = np.arange(max(each.shape[1] for each in own))
        return Elements(*np.concatenate([each[:, corners % each.shape[1]] for each in own], -1))


Values = Mapping[str, AnyArray]  # an element's name, as in the settings, to [..., satellites]
SHAPE = ("altitude_km", "perigee_km", "excess_km", "eccentricity", "inclination_deg")
_RAD_PER_DEG = math.pi / 180
_TLE_ROUNDING = 1e-7  # of the apogee's radius, in an earlier design whose values are held
_LIMITS = {
    "altitude_km": (MIN_PERIGEE_KM, MAX_ALTITUDE_KM),
    "perigee_km": (MIN_PERIGEE_KM, MAX_ALTITUDE_KM),
    "excess_km": (0.0, MAX_ALTITUDE_KM),
    "eccentricity": (0.0, 0.95),
    "inclination_deg": (0.0, 180.0),
}


def apogee_cap_on(settings: ConstellationSettings, name: str, held: Values) -> float:
    """The upper bound on perigee or altitude that the cap on apogee implies."""
    cap, spans = settings.max_apogee_km, settings.spans()
    if cap is None or name not in ("perigee_km", "altitude_km"):
        return math.inf
    other = "excess_km" if name == "perigee_km" else "eccentricity"
    bounds = held[other] if spans[other] == "start" else spans[other]
    if name == "perigee_km":
        return cap - float(np.max(bounds) if spans[other] == "start" else np.min(bounds))
    return (EARTH_RADIUS_KM + cap) / (1 + float(np.max(bounds))) - EARTH_RADIUS_KM


def _check_held(name: str, values: Floats) -> None:
    """No bounds stand between a starting value that is held and the orbit."""
    low, high = _LIMITS.get(name, (-math.inf, math.inf))
    # An earlier design's values come back from a TLE a little rounded.
    if values.min() < low * (1 - 1e-4) or values.max() > high * (1 + 1e-6):
        raise InputError(f"constellation.start.{name}: must lie between {low:g} and {high:g}.")


class DesignSpace(Space):
    """One group's space. `held` supplies the starting values that some elements keep."""

    def __init__(self, settings: ConstellationSettings, epoch: datetime, held: Values) -> None:
        self.settings, self.layout = settings, settings.layout
        self.midnight_rad = midnight_raan_rad(epoch)
        self.size = 0
        self.variables: dict[str, Variable] = {}
        for name in settings.spans():
            self.variables[name] = variable = self._variable(name, held)
            self.size += len(set(variable.slots.tolist()))
        self.periodic = np.zeros(self.size, bool)
        self.is_shape = np.zeros(self.size, bool)
        self.ties = np.arange(self.size)
        for variable in self.variables.values():
            if variable.name in SHAPE:
                self.ties[variable.slots] = variable.slots[:1]
            self.periodic[variable.slots] = variable.kind == "periodic"
            self.is_shape[variable.slots] = variable.name in SHAPE
        shape = [variable for name, variable in self.variables.items() if name in SHAPE]
        self.shape_is_fixed = all(variable.kind == "fixed" for variable in shape)
        self.shape_sharers = math.gcd(*map(self._sharers, shape))
        self.node = self.variables.get("raan_deg") or self.variables["node_local_time_h"]
        self.parts = (Part(WHOLE_FLEET, self, slice(0, self.size), slice(0, self.satellites)),)
        # Who owns each satellite's excess, and each owner's satellites, repeated to fill its row.
        owners = settings.owners("excess_km")
        counts, firsts = np.bincount(owners), np.unique(owners, return_index=True)[1]
        self._excess_owners = owners, firsts[:, None] + np.arange(counts.max()) % counts[:, None]
        self._check_extremes()

    def values(self, xp: ModuleType, theta: AnyArray) -> dict[str, AnyArray]:
        values: dict[str, AnyArray] = {}
        for name, variable in self.variables.items():
            values[name] = variable.value(
                xp, theta, self._excess_limit(xp, values) if name == "excess_km" else None
            )
        return values

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        values = self.values(xp, theta)
        inclination = values["inclination_deg"] * _RAD_PER_DEG if "inclination_deg" in values else None
        size, eccentricity = self._size_and_shape(xp, values, inclination)
        if inclination is None:
            inclination = xp.acos(xp.clip(secular.sun_synchronous_cosine(xp, size, eccentricity), -1.0, 1.0))
        if "raan_deg" in values:
            raan = values["raan_deg"] * _RAD_PER_DEG
        else:
            raan = self.midnight_rad + values["node_local_time_h"] * (math.pi / 12)
        angles = values["arg_perigee_deg"] * _RAD_PER_DEG, values["mean_anomaly_deg"] * _RAD_PER_DEG
        return Elements(size, eccentricity, inclination, raan, *angles)

    def encode(self, values: Values) -> Floats:
        """The coordinates of the allowed design nearest to these values."""
        theta = np.zeros(self.size)
        for name, variable in self.variables.items():
            high = self._excess_limit(np, self.values(np, theta)) if name == "excess_km" else None
            variable.place(theta, np.broadcast_to(values[name], self.satellites), high)
        return theta

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        values, theta = self.values(np, theta), theta.copy()
        is_size = element == "semi_major_km"
        for name in values.keys() & ({"altitude_km", "perigee_km"} if is_size else {"mean_anomaly_deg"}):
            self.variables[name].place(theta, values[name] + (change if is_size else np.degrees(change)))
        return theta

    def extremes(self) -> Elements:
        free = [v for name, v in self.variables.items() if name in SHAPE and v.kind == "bounded"]
        theta = np.zeros((2 ** len(free), self.size))
        for bit, variable in enumerate(free):
            theta[:, variable.slots] = np.where(np.arange(len(theta)) >> bit & 1, 40.0, -40.0)[:, None]
        return self.elements(np, theta)

    def _sharers(self, variable: Variable) -> int:
        if variable.kind != "fixed":
            return math.gcd(*np.bincount(self.settings.owners(variable.name)).tolist())
        runs = self.satellites, math.gcd(*self.layout.sizes), 1
        return next(run for run in runs if not np.ptp(variable.held.reshape(-1, run), axis=1).any())

    def _size_and_shape(
        self, xp: ModuleType, values: Values, inclination: AnyArray
    ) -> tuple[AnyArray, AnyArray]:
        if "perigee_km" in values:
            size = EARTH_RADIUS_KM + values["perigee_km"] + values["excess_km"] / 2
            return size, values["excess_km"] / (2 * size)
        if self.settings.repeat_orbits is None:
            return EARTH_RADIUS_KM + values["altitude_km"], values["eccentricity"]
        per_day = self.settings.repeat_orbits / self.settings.repeat_days
        cosine = None if inclination is None else xp.cos(inclination)
        return secular.repeating_size_km(xp, per_day, values["eccentricity"], cosine), values["eccentricity"]

    def _excess_limit(self, xp: ModuleType, values: Values) -> AnyArray:
        """What the cap leaves. Satellites that share an excess take the least of theirs."""
        cap, (owners, members) = self.settings.max_apogee_km, self._excess_owners
        if cap is None:
            return None
        limit = xp.clip(cap - values["perigee_km"], None, self.variables["excess_km"].high)
        return xp.amin(limit[..., members], -1)[..., owners]

    def _variable(self, name: str, starts: Values) -> Variable:
        span, count, held = self.settings.spans()[name], self.satellites, starts[name]
        if not isinstance(span, tuple):
            values = np.array(held, float) if span == "start" else np.full(count, span)
            _check_held(name, values)
            return Variable(name, "fixed", values.min(), values.max(), np.zeros(0, int), values)
        owner = self.settings.owners(name)
        if span[1] - span[0] == TURNS.get(name):
            return Variable(
                name, "periodic", *span, self.size + owner, held - held[np.searchsorted(owner, owner)]
            )
        high = max(span[0], min(span[1], apogee_cap_on(self.settings, name, starts)))
        return Variable(name, "bounded", span[0], high, self.size + owner, np.zeros(count))

    def _check_extremes(self) -> None:
        with np.errstate(all="ignore"):
            size, eccentricity, *_ = self.extremes()
        perigee, apogee = (size * (1 + sign * eccentricity) - EARTH_RADIUS_KM for sign in (-1, 1))
        lowest_km = MIN_PERIGEE_KM - 10  # leaves room for the default eccentricity
        altitude = size - EARTH_RADIUS_KM
        is_in_range = lowest_km <= altitude.min() <= altitude.max() <= MAX_ALTITUDE_KM
        if self.settings.repeat_orbits and not is_in_range:
            raise InputError(
                f"constellation.repeat_orbits: {self.settings.repeat_orbits} orbits in "
                f"{self.settings.repeat_days} day(s) need an altitude outside {MIN_PERIGEE_KM:.0f} to "
                f"{MAX_ALTITUDE_KM:,.0f} km. Choose about 0.1 to 16 orbits a day."
            )
        if not perigee.min() >= lowest_km:
            raise InputError(
                f"constellation.eccentricity: allows a perigee altitude of {perigee.min():.0f} km, under the "
                f"least of {MIN_PERIGEE_KM:.0f} km. Lower it, or use perigee_km and excess_km."
            )
        rounding_km = _TLE_ROUNDING * size.max() if "start" in self.settings.spans().values() else 1e-6
        if apogee.max() > (self.settings.max_apogee_km or math.inf) + rounding_km:
            raise InputError(
                f"constellation.max_apogee_km: the other elements reach {apogee.max():.1f} km. "
                "Raise it, or lower them."
            )
        if (
            self.settings.sun_synchronous
            and secular.sun_synchronous_cosine(np, size, eccentricity).min() < -1
        ):
            raise InputError(
                f"constellation.sun_synchronous: no orbit with an apogee of {apogee.max():.0f} km can "
                "follow the Sun. Lower the altitude's upper bound; circular ones end near 5,970 km."
            )
