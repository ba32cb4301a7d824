"""Grids of designs on planes through the space of coordinates."""

import math
from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Floats
from orbitune.orbits.fleet_space import Space
from orbitune.orbits.starts import configured_walker, pattern_values
from orbitune.orbits.variable import TURNS
from orbitune.problem.problem import DesignProblem
from orbitune.report.formats import element
from orbitune.report.wrapping import wrapped_line

_MARGIN, _LEAST_MARGIN = 0.3, 0.15  # round a path: as a share of its extent, and in coordinates
_RANDOM_REACH = math.pi / 2


@dataclass(frozen=True, eq=False)
class Slice:
    name: str  # of its files
    title: str
    caption: str
    labels: tuple[str, str]
    x: Floats  # [side], evenly spaced
    y: Floats  # [side]
    designs: Floats  # [side, side, size], by y and then by x
    path: Floats  # [points, 2] in x and y, ending at the marked design
    line: Floats  # the path as it is drawn, broken by NaN where it wraps


def whole_space(space: Space, path: Floats, side: int) -> Slice:
    """Every design of a space with two coordinates, by the values of their elements."""
    labels, lows, highs = zip(*(_axis(space, slot) for slot in range(2)), strict=True)
    low, width = np.array(lows), np.subtract(highs, lows)
    unit, travelled = np.linspace(0, 1, side), space.to_unit(path)
    x, y = (low + width * unit[:, None]).T
    return Slice(
        "landscape",
        "Every design",
        "The descent runs in white from the circle to the star.",
        labels,
        x,
        y,
        space.from_unit(np.stack(np.meshgrid(unit, unit), -1)),
        low + width * travelled,
        low + width * wrapped_line(360 * travelled[None], tuple(space.periodic)) / 360,
    )


def principal(name: str, path: Floats, side: int) -> Slice:
    """The plane through the path's end that lies nearest to all of it (Li et al., 2018)."""
    offsets = path - path[-1]
    # The rows of zeros leave two directions even for a path that never moved.
    _, lengths, directions = np.linalg.svd(np.pad(offsets, ((0, 2), (0, 0))), full_matrices=False)
    directions = directions[:2] * np.where(directions[:2] @ offsets[0] > 0, -1, 1)[:, None]
    shares = lengths[:2] ** 2 / max(np.sum(lengths**2), np.finfo(float).tiny)
    seen = offsets @ directions.T
    margin = np.maximum(_MARGIN * np.ptp(seen, axis=0), _LEAST_MARGIN)
    x, y = np.linspace(seen.min(0) - margin, seen.max(0) + margin, side).T
    return Slice(
        name,
        f"From the {name} start",
        "The descent runs in white from the circle to the star. Only its end lies in the plane.",
        (f"First component ({shares[0]:.0%})", f"Second component ({shares[1]:.0%})"),
        x,
        y,
        _plane(path[-1], directions, x, y),
        seen,
        seen,
    )


def about_walker(problem: DesignProblem, side: int) -> Slice:
    """Two random directions from the configured pattern, with the other elements as they start."""
    space, centre = problem.space, problem.initial.copy()
    walkers = [configured_walker(part.space.settings) for part in space.parts]
    for (_, own, slots, _), walker in zip(space.parts, walkers, strict=True):
        centre[slots] = own.encode(own.values(np, centre[slots]) | pattern_values(own.settings, walker))
    drawn = np.random.default_rng(problem.settings.seed).standard_normal((space.size, 2))
    # A step of 1 moves the coordinates by 1 in the root mean square, however many there are.
    directions = np.linalg.qr(drawn)[0].T * math.sqrt(space.size)
    steps, origin = np.linspace(-_RANDOM_REACH, _RANDOM_REACH, side), np.zeros((1, 2))
    return Slice(
        "random",
        f"About {' and '.join(map(str, walkers))}",
        "Along two random directions from the pattern, which is the star.",
        ("First direction", "Second direction"),
        steps,
        steps,
        _plane(centre, directions, steps, steps),
        origin,
        origin,
    )


def _plane(centre: Floats, directions: Floats, x: Floats, y: Floats) -> Floats:
    return centre + np.stack(np.meshgrid(x, y), -1) @ directions


def _axis(whole: Space, slot: int) -> tuple[str, float, float]:
    """A coordinate's label, and its element's values at the two ends of its range."""
    group, space, slots, _ = next(part for part in whole.parts if slot < part.slots.stop)
    slot -= slots.start
    name, variable = next((name, v) for name, v in space.variables.items() if slot in v.slots)
    words = element(name, (0, 360))  # which leaves the bounds out
    words = words[0].upper() + words[1:]
    if len(set(variable.slots.tolist())) > 1:
        words += f" of {getattr(space.settings.share, name)} {slot + 1}"
    words += f" in {group}" * bool(group)
    if name == "excess_km" and space.settings.max_apogee_km:  # its upper bound moves with the perigee
        return f"{words} (% of its range)", 0.0, 100.0
    unit = {"deg": " (°)", "km": " (km)", "h": " (h)"}.get(name.rpartition("_")[2], "")
    low, high = (0.0, TURNS[name]) if variable.kind == "periodic" else (variable.low, variable.high)
    return words + unit, low, high
