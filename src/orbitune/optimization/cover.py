"""A local search with row weighting for the set cover of `set_cover.py`.

A gradient cannot see a pass that does not exist yet, and a pattern scan cannot mix orbits. This search
chooses which passes a design has, by swapping one plane at a time:

1. Take a random plane out of the solution.
2. Put in whichever covers the most weight of the uncovered rows: one of a library's best columns, or a small
   change to the best of those or to the plane that was taken out.
3. Add weight to each row that is still uncovered, so that a row cannot be neglected for long.

`covering_design` shortens the revisit time of a given number of satellites, and `smaller_fleets` takes
satellites away under a given requirement.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from orbitune import progress
from orbitune.arrays import Floats, Ints
from orbitune.evaluation.comparison import best_of, is_better
from orbitune.evaluation.validation import Validation
from orbitune.kernels import cover as kernel
from orbitune.kernels import threads
from orbitune.kernels.positions import DISTANCE, encounters
from orbitune.metrics.coverage import EXCESS_GAP, TARGETS_MET
from orbitune.metrics.ephemerides import rough_positions
from orbitune.metrics.separation import ENCOUNTER_STEP_MIN, ROUGH_ERROR_KM
from orbitune.optimization.constraints import separate_satellites
from orbitune.optimization.set_cover import Library, SetCover, own_coordinates
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Satellite
from orbitune.orbits.patterns import CIRCULAR_ECCENTRICITY
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Grid

_LONGEST_NODAL_DAY_H = 24.6  # in which the Earth turns once under the node of a low retrograde orbit
_MAX_GAPS = 5000  # required revisit times in all sites' windows. More would fill the memory

# Work is in the units of `SetCover.work`.
_WORK = 34e6  # at an effort of 1
_MAX_COLUMN_WORK = 1000.0  # of one column of each kind. With more, the first pages would take too long
_LIBRARY_SHARE = 0.35  # of the work
_SEPARATION_WORK = 1000.0  # of checking one column's separation from the others
_VERIFYING_WORK = 20e3  # of a solution that covers all rows

_SOLUTIONS = 2  # that are searched side by side, whatever the number of threads
_ROUND_WORK = 1e5  # of each solution, between checks of them all
_PATIENCE = 250  # swaps for each plane, after which a solution begins again from nothing
_HOPELESS_SHARE = 0.01  # of the rows. A solution that has not come nearer by then gives up
_FROM_LIBRARY = 4  # candidates of a swap
_NEAR_LIBRARY = 4  # and small changes to the best of those
_NEAR_OLD = 16  # and to the plane that was taken out
_MOVED_SHARE = 0.6  # of the coordinates, in such a change
_MIN_STEP = 1e-3  # the scale of a small change, in the unit cube
_MAX_STEP = 2e-2
_ADDED_WEIGHT = 0.2  # to an uncovered row at each swap. All begin at 1
_DECAY = 3e-4  # of every weight at each swap

_TIGHTENING = 0.98  # of the span, each time that it is covered


def _required_gaps_min(problem: DesignProblem, with_own: bool) -> Floats:
    """Return each target's required revisit time: `require.max_revisit_min`, and perhaps its own."""
    objective, settings = problem.objectives[0], problem.settings
    required_min = np.full(len(objective), settings.limits.get("max_revisit_min", math.inf), float)
    if not with_own:
        return required_min
    own_min = np.nan if objective.sites.required_gap_min is None else objective.sites.required_gap_min
    return np.minimum(required_min, np.nan_to_num(own_min, nan=settings.objective.required_gap_min or 0.0))


def _search_for(
    problem: DesignProblem, design: Floats, required_min: Floats, planes: Sequence[int]
) -> "SwapSearch | None":
    """Return the search for these revisit times, or None if the set cover does not suit the problem."""
    objective = problem.objectives[0]
    counted_min = required_min[objective.weight > 0]
    if objective.fold > 1 or "cover" not in problem.settings.method.starts:
        return None
    if not (np.isfinite(counted_min).all() and counted_min.all() and any(map(len, own_coordinates(problem)))):
        return None
    if problem.lifetime_min:  # on a repeating track, one cycle and one gap more hold every gap of the life
        orbits, *others = (group.constellation for group in problem.groups.values())
        is_circular = problem.space.extremes().eccentricity.max() <= CIRCULAR_ECCENTRICITY
        changes = others or len(problem.fleet) or objective.needs_daylight or problem.settings.has_launch
        if changes or not (orbits.repeat_orbits and is_circular):
            return None
        hours = orbits.repeat_days * _LONGEST_NODAL_DAY_H + counted_min.max() / 60
        problem = replace(problem.with_window_hours(hours), starts_min=(0.0,))
    if len(problem.starts_min) * np.sum(problem.length_min / counted_min) > _MAX_GAPS:
        return None
    search = SwapSearch(SetCover(problem, design, required_min), planes)
    return search if search.is_affordable else None


def covering_design(validation: Validation, pattern: Floats) -> Floats | None:
    """Return the best design that the cover finds, or None if it is not needed or the pattern is better.

    The span begins at the pattern's maximum revisit time. It is tightened down to the requirement or, if that
    metric is the objective, for as long as the work lasts.
    """
    problem, weights = validation.problem, validation.problem.settings.objective
    is_direct = weights.required_gap_weight > 0  # the uncovered rows are then the loss itself
    is_open_ended = weights.over_targets == "max" and weights.revisit_weight > 0
    limits = problem.settings.limits
    required_min = _required_gaps_min(problem, is_direct or TARGETS_MET in limits or EXCESS_GAP in limits)
    if is_open_ended:
        required_min = np.minimum(required_min, validation.evaluate(pattern).verified().max_revisit_min)
    if not (search := _search_for(problem, pattern, required_min, range(problem.layout.planes))):
        return None
    excess = _worst_ratio(validation, pattern, required_min)
    if excess <= 1 and not is_open_ended:
        return None

    cover = search.cover
    span = cover.span if is_direct else int(cover.span * min(excess, 2.0))
    search.begin(span, [], problem.layout.planes)
    designs = []
    for solution in search.covers():
        design = separate_satellites(validation, cover.design(problem, solution.units))
        designs.append(design)
        excess = _worst_ratio(validation, design, required_min)
        if span > cover.span or is_open_ended:
            span = max(int(_TIGHTENING * min(span, excess * cover.span)), 1 if is_open_ended else cover.span)
            search.begin(span, solution.units, problem.layout.planes)
        elif (search.has_uncoverable_rows or excess <= 1) and validation.is_separated(design):
            break
    designs = [*designs[-2:], *(cover.design(problem, solution.nearest) for solution in search.solutions)]
    design = designs[best_of(validation, designs)]
    return design if is_better(validation, design, pattern) else None


def smaller_fleets(problem_of: Callable[[int], DesignProblem], most: int) -> Iterator[tuple[Satellite, ...]]:
    """Yield ever smaller constellations, each verified to have the required revisit times and separation.

    Each satellite has its own plane. There is none if the cover does not suit the problem.

    Args:
        problem_of: gives the problem for so many planes of one satellite.
        most: the largest number of satellites.
    """
    problem = problem_of(2)
    limits = problem.settings.limits  # one that some sites may fail is no cover
    required_min = _required_gaps_min(problem, limits.get(TARGETS_MET) == 100 or limits.get(EXCESS_GAP) == 0)
    is_unshared = sum(map(len, own_coordinates(problem))) == problem.space.size
    if not is_unshared or len(problem.groups) > 1:
        return
    if not (search := _search_for(problem, problem.initial, required_min, [0] * most)):
        return
    cover = search.cover
    search.begin(cover.span, [], None)
    for solution in () if search.has_uncoverable_rows else search.covers():
        problem = problem_of(len(solution.units))
        validation = Validation(problem)
        design = separate_satellites(validation, cover.design(problem, solution.units))
        if _worst_ratio(validation, design, required_min) <= 1 and validation.is_separated(design):
            yield problem.satellites(design)
            if len(solution.units) == 1:
                return
            search.begin(cover.span, solution.units[1:], len(solution.units) - 1)


def _worst_ratio(validation: Validation, design: Floats, required_min: Floats) -> float:
    """Return the largest ratio of a target's verified maximum revisit time to its required one."""
    gaps = validation.evaluate(design).gaps(0)
    return float((gaps.longest[:, gaps.weight > 0] / required_min[gaps.weight > 0]).max())


class SwapSearch:
    """The solutions that are searched side by side, and the libraries that they share.

    Args:
        planes: for each place in a solution, the plane of the problem whose columns it takes.

    Attributes:
        is_affordable: whether columns are cheap enough for the search to `begin`.
        has_uncoverable_rows: whether there are rows that no column covers, which are then left out.
    """

    def __init__(self, cover: SetCover, planes: Sequence[int]) -> None:
        self.cover = cover
        self._random = np.random.default_rng([cover.problem.settings.seed, 2])
        kinds = {plane: cover.kind(plane) for plane in set(planes)}
        examples = {kinds[plane]: plane for plane in planes}
        libraries = {kind: Library(cover, plane, self._random) for kind, plane in examples.items()}
        self._libraries = list(libraries.values())
        self.places = [(plane, libraries[kinds[plane]]) for plane in planes]
        self._column_work = sum(library.column_work for library in self._libraries)
        self.is_affordable = self._column_work <= _MAX_COLUMN_WORK
        self._library_work = 0.0

    def begin(self, span: int, units: Sequence[Floats], size: int | None) -> None:
        """Start every solution from these planes, and add more up to `size`, or else until they cover."""
        cover, self.span = self.cover, span
        if not self._library_work:
            self._first_passes = self._add_pages()
        is_uncoverable = cover.counts(span, self._first_passes) == 0
        self.has_uncoverable_rows = bool(is_uncoverable.any())
        self.empty_counts = cover.counts(span, self._first_passes[:0]) + is_uncoverable  # without any plane
        self.solutions = [Solution(self, random) for random in self._random.spawn(_SOLUTIONS)]
        for solution in self.solutions:
            solution.begin(units, size)

    def covers(self) -> Iterator["Solution"]:
        """Swap until the work is spent, and yield a solution whenever it covers all rows."""
        work, budget = 0.0, _WORK * self.cover.problem.settings.method.effort
        with progress.bar("Solving the set cover", 100) as show:
            while (spent := work + self._library_work) < budget or not work:
                show(min(int(100 * spent / budget), 100))
                if self._library_work < _LIBRARY_SHARE * spent:
                    self._add_pages()
                work += sum(
                    threads.parallel_map(lambda n: self.solutions[n].run(), _SOLUTIONS, lambda done: None)
                )
                for solution in self.solutions:
                    for (_, library), unit in zip(self.places, solution.units, strict=False):
                        library.taken.append(unit)
                if covering := [solution for solution in self.solutions if not solution.uncovered]:
                    work += _VERIFYING_WORK
                    yield min(covering, key=lambda solution: len(solution.units))
                elif all(solution.is_hopeless for solution in self.solutions):
                    return

    def _add_pages(self) -> Ints:
        """Add a page for each solution to every library, and return their passes."""
        self._library_work += _SOLUTIONS * kernel.PAGE * self._column_work
        pages = [page for library in self._libraries for page in library.add_pages(_SOLUTIONS, self.span)]
        return np.concatenate(pages)


class Solution:
    """A set of planes that changes by swaps.

    Attributes:
        units: each plane's own coordinates, in the unit cube.
        uncovered: the number of rows that it leaves.
        nearest: the `units` that have left the fewest.
        is_hopeless: whether even those left so many that further swaps are not worth their work.
    """

    def __init__(self, search: SwapSearch, random: np.random.Generator) -> None:
        self._cover, self._places, self._span = search.cover, search.places, search.span
        self._empty_counts = search.empty_counts
        self._random = random
        self._fewest = math.inf
        self.is_hopeless = False
        # A minimum separation within the error of rough positions is restored afterwards, by a small shift.
        problem = search.cover.problem
        samples = math.ceil(problem.length_min / ENCOUNTER_STEP_MIN) + 1
        self._grid = Grid.of(problem, samples) if problem.min_distance_km > ROUGH_ERROR_KM else None

    def begin(self, units: Sequence[Floats], size: int | None) -> None:
        """Start with even weights from these planes, and add the best until there are `size`, or enough."""
        self.units: list[Floats] = []
        self._passes: dict[int, Ints] = {}
        self._positions_km: dict[int, Floats] = {}
        self._counts = self._empty_counts.copy()
        self._weights = np.ones(self._cover.rows, np.float32)
        self._swaps = 0
        for place in range(size or len(self._places)):
            if size is None and place and self._counts.all():
                break
            self._put(place, units[place][None] if place < len(units) else None)
        self._update_weights()

    def run(self) -> float:
        """Swap until all rows are covered or a round's work is done, and return the work."""
        work = 0.0
        while not work or (self.uncovered and work < _ROUND_WORK):
            if self._swaps > _PATIENCE * len(self.units):
                self.is_hopeless = self._fewest > _HOPELESS_SHARE * self._cover.rows
                self.begin([], len(self.units))
            place = int(self._random.integers(len(self.units)))
            kernel.count_passes(self._passes[place], self._span, -1, self._counts)
            work += self._put(place)
            self._swaps += 1
            self._update_weights()
        return work

    def _put(self, place: int, candidates: Floats | None = None) -> float:
        """Fill an empty place with the best candidate that keeps the separation, and return the work."""
        plane, library = self._places[place]
        cumulative = kernel.accumulate(self._weights, self._counts)
        if candidates is None:
            best = library.best(cumulative, _FROM_LIBRARY, self._random)
            old = self.units[place] if place < len(self.units) else best[0]
            parents = np.repeat([best[0], old], [_NEAR_LIBRARY, _NEAR_OLD], axis=0)
            candidates = np.concatenate([best, self._perturbed(parents, library)])
        passes, firsts = self._cover.passes(plane, candidates)
        work = len(candidates) * library.column_work
        for chosen in np.argsort(-kernel.sum_gains(passes, firsts, self._span, cumulative), kind="stable"):
            work += _SEPARATION_WORK
            if self._is_separated(place, candidates[chosen]):
                break
        self.units[place : place + 1] = [candidates[chosen]]
        self._passes[place] = passes[firsts[chosen] : firsts[chosen + 1]]
        kernel.count_passes(self._passes[place], self._span, 1, self._counts)
        return work

    def _perturbed(self, units: Floats, library: Library) -> Floats:
        """Return the coordinates [candidates, own], some of each moved by a step of a random scale."""
        random = self._random
        scales = _MIN_STEP * (_MAX_STEP / _MIN_STEP) ** random.random((len(units), 1))
        moved = units + scales * random.normal(size=units.shape) * (random.random(units.shape) < _MOVED_SHARE)
        return np.where(library.is_periodic, moved % 1, moved.clip(0, 1))

    def _is_separated(self, place: int, unit: Floats) -> bool:
        """Try a plane in its place, and return whether it keeps the minimum separation from all others."""
        if not (grid := self._grid):
            return True
        elements = self._cover.elements(self._places[place][0], unit[None])
        positions = rough_positions(elements, grid.minutes, grid.sidereal_rad)[:, 0]
        others = [other_km for other, other_km in self._positions_km.items() if other != place]
        self._positions_km[place] = own_km = EARTH_RADIUS_KM * positions.swapaxes(2, 3).astype(float)
        others_km = np.concatenate([EARTH_RADIUS_KM * grid.fleet.swapaxes(2, 3), *others], 1)
        nearest = encounters(own_km[None], others_km, grid.problem.min_distance_km + ROUGH_ERROR_KM)
        return bool(np.isinf(nearest[..., DISTANCE]).all())

    def _update_weights(self) -> None:
        uncovered = np.flatnonzero(self._counts == 0)
        self._weights *= 1 - _DECAY
        self._weights[uncovered] += _ADDED_WEIGHT
        self.uncovered = len(uncovered)
        if self.uncovered < self._fewest:
            self._fewest, self.nearest = self.uncovered, list(self.units)
