"""Repeating ground tracks within a design space: finding them, and putting designs on them."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import secular
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements
from orbitune.orbits.fleet_space import Part
from orbitune.orbits.variable import EDGE, Variable
from orbitune.problem.problem import DesignProblem

_RATIOS = np.array([1 / 3, 1 / 2, *range(1, 17)])
_SIZES = ("excess_km", "altitude_km", "perigee_km")  # the first of these that is free sets the period
_EXACT = 1e-8  # of a ratio: over a year, the track then moves by about a thousandth of a degree
_SECANT_STEPS = 12


class Repeats:
    """The daily repeats that a free size allows. A ratio is a number of orbits a day, and 0 stands for none.

    Over a life, such a track passes the same places each day, where any other passes everywhere in turn.
    It is a few metres of height wide, so no descent finds one by chance. Those of one group are looked for:
    by default the first whose size is free.
    """

    def __init__(self, problem: DesignProblem, part: Part | None = None) -> None:
        parts = problem.space.parts
        self._part = part = part or next((each for each in parts if _free_sizes(each)), parts[0])
        free = _free_sizes(part)
        self._slots = free[0].slots + part.slots.start if free else np.zeros(0, int)
        rates = _orbits_a_day(part.space.extremes())
        is_within = (rates.min() <= _RATIOS) & (rates.max() >= _RATIOS)
        self.ratios = _RATIOS[is_within] if free and problem.lifetime_min else _RATIOS[:0]

    def of(self, designs: Floats) -> Floats:
        """The ratio on which all satellites of each design repeat."""
        rates = self.rates(designs)
        return (np.abs(rates[..., None] / self.ratios - 1) < _EXACT).all(-2) @ self.ratios

    def nearest(self, designs: Floats) -> Floats:
        """The ratio that each design comes nearest to."""
        rates = self.rates(designs).mean(-1)
        return self.ratios[np.abs(np.log(rates[:, None] / self.ratios)).argmin(1)]

    def pinned(self, designs: Floats, ratios: Floats) -> Floats:
        """The designs with the size that gives each its ratio. One that cannot have it stays as it is."""
        wanted = np.flatnonzero(ratios)
        if not len(wanted):
            return designs
        moved = designs[wanted]

        def miss(fraction: Floats) -> Floats:
            moved[:, self._slots] = np.log(fraction / (1 - fraction))[:, None]
            # The period is nearly linear in the size.
            return ratios[wanted] / self.rates(moved)[:, 0] - 1

        before, now = np.full(len(wanted), EDGE), np.full(len(wanted), 1 - EDGE)
        miss_before, miss_now = miss(before), miss(now)
        for _ in range(_SECANT_STEPS):
            change = miss_now - miss_before
            step = np.divide(miss_now * (now - before), change, out=np.zeros_like(now), where=change != 0)
            before, miss_before, now = now, miss_now, np.clip(now - step, EDGE, 1 - EDGE)
            miss_now = miss(now)
        designs, is_pinned = designs.copy(), self.of(moved) > 0
        designs[wanted[is_pinned]] = moved[is_pinned]
        return designs

    def rates(self, designs: Floats) -> Floats:
        """Each satellite's orbits a day."""
        return _orbits_a_day(self._part.space.elements(np, designs[..., self._part.slots]))


def _free_sizes(part: Part) -> list[Variable]:
    variables = part.space.variables
    return [variables[name] for name in _SIZES if name in variables and len(variables[name].slots)]


def _orbits_a_day(elements: Elements) -> Floats:
    """Node to node, while the Earth turns once under the node."""
    cos_i = np.cos(elements.inclination_rad)
    along, node, _ = secular.rates_rad_min(elements.semi_major_km, elements.eccentricity, cos_i)
    return along / (EARTH_RATE_RAD_MIN - node * cos_i)
