"""The reparameterization: from unconstrained coordinates `theta` to orbital elements within their bounds.

Every value of theta gives an allowed design, so the optimizer never has to project or clip a step. The
paper's case takes two steps:

1. `Variable.value` maps coordinates to one element of every satellite. A bounded element is
   low + (high - low) sigmoid(theta), and a periodic angle is theta itself (the paper's Eq. 14).
2. `GroupSpace.elements` turns those values into SGP4's six elements. An orbit that is given by its perigee
   and its excess altitude has a = R + perigee + excess / 2 and e = excess / 2a (Eqs. 15 to 17).

Satellites that share an element, such as the RAAN of a plane, read the same coordinate, so autograd sums
their gradients. Beyond the paper, the apogee may be capped, an orbit may be sun-synchronous or repeat its
ground track, and a design may have several groups of satellites, which `FleetSpace` lays end to end.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from types import ModuleType
from typing import Literal

import numpy as np

from orbitune.arrays import AnyArray, Bools, Floats, Ints, constants_like, sent_to
from orbitune.errors import InputError
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, repeating_size_km, sun_synchronous_cosine
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.settings.base import MAX_ALTITUDE_KM, MIN_PERIGEE_KM
from orbitune.settings.constellation import WHOLE_FLEET, ConstellationSettings, Layout

# The variables that give an orbit its shape: its size, eccentricity and inclination.
SHAPE = ("altitude_km", "perigee_km", "excess_km", "eccentricity", "inclination_deg")
# The variables that are angles, and a whole turn in the unit of each.
TURNS = {"raan_deg": 360.0, "arg_perigee_deg": 360.0, "mean_anomaly_deg": 360.0, "node_local_time_h": 24.0}
# A bound lies at an infinite coordinate, so values are encoded at least this fraction of their range inside.
BOUND_MARGIN = 1e-4

_RAD_PER_DEG = math.pi / 180
_PHYSICAL_RANGES = {
    "altitude_km": (MIN_PERIGEE_KM, MAX_ALTITUDE_KM),
    "perigee_km": (MIN_PERIGEE_KM, MAX_ALTITUDE_KM),
    "excess_km": (0.0, MAX_ALTITUDE_KM),
    "eccentricity": (0.0, 0.95),
    "inclination_deg": (0.0, 180.0),
}

Values = Mapping[str, AnyArray]  # from a variable's name to its values, [..., satellites]


def sigmoid(xp: ModuleType, theta: AnyArray) -> AnyArray:
    """Return the logistic function, in a form that NumPy and torch share and that cannot overflow."""
    return 0.5 + 0.5 * xp.tanh(0.5 * theta)


def logit(fraction: Floats) -> Floats:
    """Invert `sigmoid`, after moving the fraction at least `BOUND_MARGIN` away from 0 and 1."""
    fraction = np.clip(fraction, BOUND_MARGIN, 1 - BOUND_MARGIN)
    return np.log(fraction / (1 - fraction))


@dataclass(frozen=True, eq=False)
class Variable:
    """One design variable, such as the inclination, of every satellite in a group.

    Its name is its key in the settings, and its values are in the unit that ends that name.
    """

    name: str
    kind: Literal["fixed", "periodic", "bounded"]
    low: float
    high: float
    slots: Ints  # [satellites]: the index in theta that each satellite reads; empty if fixed
    offsets: Floats  # [satellites]: the values if fixed; if periodic, each satellite's lead on a shared angle

    def value(self, xp: ModuleType, theta: AnyArray, high: AnyArray = None) -> AnyArray:
        """Return the values [..., satellites] at coordinates [..., size], by the paper's Eq. 14.

        `high` replaces the upper bound where that depends on another variable.
        """
        if self.kind == "bounded":
            high = self.high if high is None else high
            return self.low + (high - self.low) * sigmoid(xp, theta[..., sent_to(theta, self.slots)])
        offsets = constants_like(theta, self.offsets)
        if self.kind == "periodic":  # the coordinate is the angle in radians
            return theta[..., sent_to(theta, self.slots)] * (TURNS[self.name] / math.tau) + offsets
        return xp.broadcast_to(offsets, (*theta.shape[:-1], len(offsets)))

    def encode(self, theta: Floats, values: Floats, high: Floats | None = None) -> None:
        """Write into `theta` the coordinates that come nearest to `values`, [satellites]."""
        if self.kind == "fixed":
            return
        if self.kind == "periodic":
            coordinates: Floats = (values - self.offsets) * (math.tau / TURNS[self.name])
        else:
            width = np.maximum((self.high if high is None else high) - self.low, 1e-9)
            coordinates = logit((self.unwrapped(values) - self.low) / width)
        theta[self.slots[::-1]] = coordinates[::-1]  # a shared coordinate follows its first satellite

    def unwrapped(self, values: Floats) -> Floats:
        """Return angles moved by whole turns to lie nearest to the bounds, and other values unchanged."""
        if self.name not in TURNS:
            return values
        turn = TURNS[self.name]
        middle = (self.low + self.high) / 2
        return values - turn * np.round((values - middle) / turn)


class Space(ABC):
    """A set of designs, with coordinates `theta` of shape [..., size]. Every method searches one."""

    layout: Layout  # each satellite's group and plane
    size: int
    groups: tuple["GroupSpace", ...] = ()
    periodic: Bools  # [size]: whether a coordinate is an angle that is free over a whole turn
    is_shape: Bools  # [size]: whether it belongs to a variable of `SHAPE`
    ties: Ints  # [size]: `theta[..., ties]` gives all satellites of a group the shape of its first
    shape_is_fixed: bool  # whether no coordinate changes the shape of any orbit
    shape_sharers: int  # each run of this many satellites has one shape of orbit

    @property
    def satellites(self) -> int:
        return len(self.layout)

    @abstractmethod
    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        """Return the elements, each [..., satellites]. `xp` is numpy or torch."""

    @abstractmethod
    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        """Return the allowed design nearest to `theta` with `change`, [satellites], added to an element.

        The element is "semi_major_km" or "mean_anomaly_rad".
        """

    @abstractmethod
    def extremes(self) -> Elements:
        """Return the designs at the corners of the bounds on the shape, [corners, satellites]."""

    def to_unit(self, theta: Floats) -> Floats:
        """Map coordinates to the unit cube, each as a fraction of its turn or of its range."""
        return np.where(self.periodic, theta / math.tau % 1, sigmoid(np, theta))

    def from_unit(self, fraction: Floats) -> Floats:
        """Invert `to_unit`."""
        return np.where(self.periodic, math.tau * fraction, logit(fraction))


class GroupSpace(Space):
    """The designs that the settings of one group of satellites allow.

    Args:
        epoch: when the elements hold. It relates LTAN to RAAN.
        start: each variable's initial values, [satellites]. A variable that is set to "start" keeps them,
            and satellites that share an angle keep their starting differences.
    """

    def __init__(self, settings: ConstellationSettings, epoch: datetime, start: Values) -> None:
        self.settings = settings
        self.layout = settings.layout
        self.midnight_rad = midnight_raan_rad(epoch)

        self.size = 0
        self.variables: dict[str, Variable] = {}
        for name in settings.spans():
            self.variables[name] = self._new_variable(name, start)
            self.size += len(np.unique(self.variables[name].slots))
        self.node = self.variables.get("raan_deg") or self.variables["node_local_time_h"]

        self.periodic = np.zeros(self.size, bool)
        for variable in self.variables.values():
            self.periodic[variable.slots] = variable.kind == "periodic"
        self.is_shape = np.zeros(self.size, bool)
        self.ties = np.arange(self.size)
        shape = [variable for variable in self.variables.values() if variable.name in SHAPE]
        for variable in shape:
            self.is_shape[variable.slots] = True
            self.ties[variable.slots] = variable.slots[:1]
        self.shape_is_fixed = not self.is_shape.any()
        self.shape_sharers = math.gcd(*map(self._sharers, shape))

        # The group is the whole fleet, unless a `FleetSpace` gives it a name and a place among others.
        self.groups = (self,)
        self.name = WHOLE_FLEET
        self.slots = slice(0, self.size)  # of the fleet's coordinates
        self.members = slice(0, self.satellites)  # of the fleet's satellites

        self._excess_owners = settings.owners("excess_km")
        # A row of satellites for each owner of an excess. They repeat to fill a short row.
        _, firsts, counts = np.unique(self._excess_owners, return_index=True, return_counts=True)
        self._excess_sharers = firsts[:, None] + np.arange(counts.max()) % counts[:, None]
        _check_extremes(self)

    def values(self, xp: ModuleType, theta: AnyArray) -> dict[str, AnyArray]:
        """Return each variable's values, [..., satellites], by its name."""
        values: dict[str, AnyArray] = {}
        for name, variable in self.variables.items():
            high = self._max_excess_km(xp, values) if name == "excess_km" else None
            values[name] = variable.value(xp, theta, high)
        return values

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        values = self.values(xp, theta)
        inclination = None if self.settings.sun_synchronous else values["inclination_deg"] * _RAD_PER_DEG

        if "perigee_km" in values:  # the paper's Eq. 17
            semi_major_km = EARTH_RADIUS_KM + values["perigee_km"] + values["excess_km"] / 2
            eccentricity = values["excess_km"] / (2 * semi_major_km)
        elif self.settings.repeat_orbits is None:
            semi_major_km = EARTH_RADIUS_KM + values["altitude_km"]
            eccentricity = values["eccentricity"]
        else:
            eccentricity = values["eccentricity"]
            orbits_per_day = self.settings.repeat_orbits / self.settings.repeat_days
            cos_i = None if inclination is None else xp.cos(inclination)
            semi_major_km = repeating_size_km(xp, orbits_per_day, eccentricity, cos_i)

        if inclination is None:
            cos_i = sun_synchronous_cosine(xp, semi_major_km, eccentricity)
            inclination = xp.acos(xp.clip(cos_i, -1.0, 1.0))
        if "raan_deg" in values:
            raan = values["raan_deg"] * _RAD_PER_DEG
        else:
            raan = self.midnight_rad + values["node_local_time_h"] * (math.pi / 12)
        arg_perigee = values["arg_perigee_deg"] * _RAD_PER_DEG
        mean_anomaly = values["mean_anomaly_deg"] * _RAD_PER_DEG
        return Elements(semi_major_km, eccentricity, inclination, raan, arg_perigee, mean_anomaly)

    def encode(self, values: Values) -> Floats:
        """Return the coordinates of the allowed design that is nearest to these values."""
        theta = np.zeros(self.size)
        for name, variable in self.variables.items():
            high = self._max_excess_km(np, self.values(np, theta)) if name == "excess_km" else None
            variable.encode(theta, np.broadcast_to(values[name], self.satellites), high)
        return theta

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        if element == "semi_major_km":
            changes = {"altitude_km": change, "perigee_km": change}
        else:
            changes = {"mean_anomaly_deg": np.degrees(change)}
        values = self.values(np, theta)
        theta = theta.copy()
        for name in values.keys() & changes.keys():
            self.variables[name].encode(theta, values[name] + changes[name])
        return theta

    def extremes(self) -> Elements:
        free = [v for v in self.variables.values() if v.name in SHAPE and v.kind == "bounded"]
        corners = np.arange(2 ** len(free))
        theta = np.zeros((len(corners), self.size))
        for bit, variable in enumerate(free):  # the sigmoid of 40 is 1 in float64
            theta[:, variable.slots] = np.where(corners >> bit & 1, 40.0, -40.0)[:, None]
        return self.elements(np, theta)

    def _new_variable(self, name: str, start: Values) -> Variable:
        """Return the variable that the settings describe, with its coordinates after those made so far."""
        span = self.settings.spans()[name]
        if not isinstance(span, tuple):
            values = np.array(start[name], float) if span == "start" else np.full(self.satellites, span)
            # The settings check bounds, but not initial values, which may come rounded from a TLE.
            low, high = _PHYSICAL_RANGES.get(name, (-math.inf, math.inf))
            if values.min() < low * (1 - 1e-4) or values.max() > high * (1 + 1e-6):
                raise InputError(f"constellation.start.{name}: must lie between {low:g} and {high:g}.")
            return Variable(name, "fixed", values.min(), values.max(), np.zeros(0, int), values)
        low, high = span
        owners = self.settings.owners(name)
        if high - low == TURNS.get(name):
            return Variable(name, "periodic", low, high, self.size + owners, leads(start[name], owners))
        high = max(low, min(high, apogee_cap_on(self.settings, name, start)))
        return Variable(name, "bounded", low, high, self.size + owners, np.zeros(self.satellites))

    def _max_excess_km(self, xp: ModuleType, values: Values) -> AnyArray:
        """Return the excess that the cap on apogee leaves each satellite, or None if there is no cap."""
        if self.settings.max_apogee_km is None:
            return None
        allowed_km = self.settings.max_apogee_km - values["perigee_km"]
        allowed_km = xp.clip(allowed_km, None, self.variables["excess_km"].high)
        # A shared excess must suit every satellite that shares it.
        shared_km = xp.amin(allowed_km[..., sent_to(allowed_km, self._excess_sharers)], -1)
        return shared_km[..., sent_to(allowed_km, self._excess_owners)]

    def _sharers(self, variable: Variable) -> int:
        """Return a length such that each run of so many satellites has one value of the variable."""
        if variable.kind != "fixed":
            return math.gcd(*np.bincount(self.settings.owners(variable.name)).tolist())
        runs = self.satellites, math.gcd(*self.layout.sizes), 1
        return next(run for run in runs if not np.ptp(variable.offsets.reshape(-1, run), axis=1).any())


class FleetSpace(Space):
    """The space of several satellite groups. Their coordinates, and their satellites, lie end to end."""

    def __init__(self, groups: Mapping[str, GroupSpace]) -> None:
        self.groups = tuple(groups.values())
        self.layout = Layout.of({name: group.layout.sizes for name, group in groups.items()})
        self.size = satellites = 0
        for name, group in groups.items():
            group.name = name
            group.slots = slice(self.size, self.size + group.size)
            group.members = slice(satellites, satellites + group.satellites)
            self.size += group.size
            satellites += group.satellites
        self.periodic = np.concatenate([group.periodic for group in self.groups])
        self.is_shape = np.concatenate([group.is_shape for group in self.groups])
        self.ties = np.concatenate([group.slots.start + group.ties for group in self.groups])
        self.shape_is_fixed = not self.is_shape.any()
        self.shape_sharers = math.gcd(*(group.shape_sharers for group in self.groups))

    def elements(self, xp: ModuleType, theta: AnyArray) -> Elements:
        by_group = [group.elements(xp, theta[..., group.slots]) for group in self.groups]
        return Elements(*(xp.concatenate(element, axis=-1) for element in zip(*by_group, strict=True)))

    def moved(self, theta: Floats, element: str, change: Floats) -> Floats:
        by_group = [group.moved(theta[group.slots], element, change[group.members]) for group in self.groups]
        return np.concatenate(by_group)

    def extremes(self) -> Elements:
        by_group = [np.array(group.extremes()) for group in self.groups]  # each [6, corners, satellites]
        corners = np.arange(max(extremes.shape[1] for extremes in by_group))
        repeated = [extremes[:, corners % extremes.shape[1]] for extremes in by_group]
        return Elements(*np.concatenate(repeated, axis=-1))


def leads(angles: Floats, owners: Ints) -> Floats:
    """Return each satellite's angle minus that of the first satellite with the same owner."""
    return angles - angles[np.searchsorted(owners, owners)]


def apogee_cap_on(settings: ConstellationSettings, name: str, start: Values) -> float:
    """Return the upper bound in km that the cap on apogee puts on a variable. It is infinite for most."""
    cap_km, spans = settings.max_apogee_km, settings.spans()
    if cap_km is not None and name == "perigee_km":
        span = spans["excess_km"]
        return cap_km - float(np.max(start["excess_km"]) if span == "start" else np.min(span))
    if cap_km is not None and name == "altitude_km":
        span = spans["eccentricity"]
        eccentricity = np.max(start["eccentricity"] if span == "start" else span)
        return (EARTH_RADIUS_KM + cap_km) / (1 + float(eccentricity)) - EARTH_RADIUS_KM
    return math.inf


def _check_extremes(space: GroupSpace) -> None:
    """Refuse bounds that are each valid, but that together allow an impossible orbit."""
    settings = space.settings
    with np.errstate(all="ignore"):
        semi_major_km, eccentricity, *_ = space.extremes()
    altitude_km = semi_major_km - EARTH_RADIUS_KM
    perigee_km = (semi_major_km * (1 - eccentricity) - EARTH_RADIUS_KM).min()
    apogee_km = (semi_major_km * (1 + eccentricity) - EARTH_RADIUS_KM).max()
    lowest_km = MIN_PERIGEE_KM - 10  # leaves room for the default eccentricity

    if settings.repeat_orbits and not lowest_km <= altitude_km.min() <= altitude_km.max() <= MAX_ALTITUDE_KM:
        raise InputError(
            f"constellation.repeat_orbits: {settings.repeat_orbits} revolutions in a "
            f"{settings.repeat_days}-day cycle need an altitude outside {MIN_PERIGEE_KM:.0f} to "
            f"{MAX_ALTITUDE_KM:,.0f} km. Choose about 0.1 to 16 revolutions a day."
        )
    if not perigee_km >= lowest_km:
        raise InputError(
            f"constellation.eccentricity: allows a perigee altitude of {perigee_km:.0f} km, below the "
            f"minimum of {MIN_PERIGEE_KM:.0f} km. Lower it, or use perigee_km and excess_km."
        )
    # A initial value may have been rounded in a TLE.
    rounding_km = 1e-7 * semi_major_km.max() if "start" in settings.spans().values() else 1e-6
    if apogee_km > (settings.max_apogee_km or math.inf) + rounding_km:
        raise InputError(
            f"constellation.max_apogee_km: the other elements allow an apogee of {apogee_km:.1f} km. "
            "Raise it, or lower them."
        )
    if settings.sun_synchronous and sun_synchronous_cosine(np, semi_major_km, eccentricity).min() < -1:
        raise InputError(
            f"constellation.sun_synchronous: no orbit with an apogee of {apogee_km:.0f} km can be "
            "Sun-synchronous. Lower the altitude's upper bound; circular ones end near 5,970 km."
        )
