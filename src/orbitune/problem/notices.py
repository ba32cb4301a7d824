"""Warnings about elements in the settings that a problem cannot honour."""

import logging
from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits import starts
from orbitune.orbits.elements import from_satellites
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.space import SHAPE, DesignSpace
from orbitune.orbits.variable import TURNS
from orbitune.settings.constellation import PATTERN
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)


def warn_of_unused_elements(settings: Settings, design: Sequence[Satellite]) -> None:
    values = starts.values_of(from_satellites(design, design[0].epoch), 0.0)
    for name in () if settings.constellation.groups else SHAPE:  # a group may have its own
        wanted = getattr(settings.constellation, name)
        if isinstance(wanted, float) and not np.allclose(values[name], wanted, rtol=1e-3, atol=1e-2):
            log.warning(
                "constellation.%s=%g has no effect, as evaluate takes the design's orbits as they are. "
                "To change them, use optimize with the same settings.",
                *(name, wanted),
            )


def warn_of_moved_starts(
    space: DesignSpace, wanted: dict[str, Floats], initial: Floats, from_design: bool
) -> None:
    replaced = () if space.settings.start_kind == "given" else PATTERN
    for name, got in space.values(np, initial).items():
        variable = space.variables[name]
        if not from_design and (getattr(space.settings.start, name) is None or name in replaced):
            continue
        error = got - wanted[name]
        if name in TURNS:
            error = (error + TURNS[name] / 2) % TURNS[name] - TURNS[name] / 2
        if np.abs(error).max() > 1e-3 * max(variable.high - variable.low, abs(variable.high), 1.0):
            log.warning(
                "%s: the starting %s does not fit constellation.%s and its sharing, "
                "so the nearest that does is used.",
                "design" if from_design else f"constellation.start.{name}",
                name,
                name,
            )
