"""Which satellites a figure draws, and in which colours."""

from dataclasses import dataclass

import numpy as np

from orbitune.arrays import Ints
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.satellite import Satellite
from orbitune.problem.problem import Problem
from orbitune.report.canvas import COLOURS
from orbitune.result import Result

FIXED_COLOUR = "#98a4b0"


@dataclass(frozen=True, eq=False)
class Drawn:
    """The satellites on a figure. The fixed ones come first, so that the design is drawn over them."""

    fleet: Fleet
    index: Ints  # of each satellite among the design's and then the fleet's, as an objective's sensors are
    colours: tuple[str, ...]  # for each satellite
    remark: str  # for the caption: what the colours mean, and how much was left out

    def by_colour(self) -> dict[str, Ints]:
        colours = np.array(self.colours)
        return {colour: np.flatnonzero(colours == colour) for colour in dict.fromkeys(self.colours)}


def drawn(result: Result, problem: Problem, most: int) -> Drawn:
    """Choose at most `most` designed satellites to draw, and as many fixed ones."""
    own, fixed = sample(len(result.satellites), most), sample(len(problem.fleet), most)
    satellites: list[Satellite] = [problem.fleet.satellites[n] for n in fixed]
    satellites += [result.satellites[n] for n in own]
    ends_min = np.append(problem.fleet.ends_min[fixed], np.full(len(own), np.inf))
    colours = [FIXED_COLOUR if len(own) else COLOURS[0]] * len(fixed) + plane_colours(result, own)
    remarks = [
        colour_remark(result, with_fleet=len(fixed) > 0),
        sample_remark(len(own), len(result.satellites), "designed satellites"),
        sample_remark(len(fixed), len(problem.fleet), "satellites of the fleet"),
    ]
    fleet, index = Fleet(satellites, problem.start, ends_min), np.append(len(result.satellites) + fixed, own)
    return Drawn(fleet, index, tuple(colours), " ".join(filter(None, remarks)))


def sample(count: int, most: int) -> Ints:
    """Indices in order, the same on every call. A regular stride could pick the same slot of every plane."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def plane_colours(result: Result, index: Ints) -> list[str]:
    if not len(index):
        return []
    _, plane = np.unique(result.elements["plane"], return_inverse=True)
    return [COLOURS[n % len(COLOURS)] for n in plane[index]]


def colour_remark(result: Result, with_fleet: bool) -> str:
    if not result.satellites:
        return ""
    repeat = ", and repeat" if len(set(result.elements["plane"])) > len(COLOURS) else ""
    return f"Colours mark planes{repeat}{'; the fixed fleet is grey' if with_fleet else ''}."


def sample_remark(shown: int, count: int, what: str) -> str:
    return f"A random sample of {shown:,} of the {count:,} {what} is drawn." if shown < count else ""
