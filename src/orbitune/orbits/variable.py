"""One element of every satellite, as a function of unconstrained coordinates."""

import math
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

import numpy as np

from orbitune.arrays import AnyArray, Floats, Ints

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
