"""A required maximum revisit time, posed as a set cover. `cover.py` searches it.

A *row* is a site and an interval as long as the site's required revisit time. One such interval ends every
minute or two. A *column* is an orbital plane with its satellites, and covers the rows in which it has a pass.
A design meets the requirement if its planes cover all rows that the existing fleet leaves.

Rows are numbered by window, then by site, and then by the time at which they end. Each site's are spaced so
that its required revisit time is `span` rows long. A pass from row a to row b then covers the rows from a up
to b + span, and a tighter or a looser requirement is just another span.
"""

import math
from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Bools, Floats, Ints
from orbitune.kernels import cover as kernel
from orbitune.kernels import threads
from orbitune.kernels.access import SITE_COLUMNS, horizon_ramps
from orbitune.kernels.cover import PAGE
from orbitune.kernels.lanes import WIDTH
from orbitune.metrics import ephemerides
from orbitune.orbits import frames
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, mean_motion_rad_min, perigee_rate_rad_min, rates_rad_min
from orbitune.problem.objective import orbit_reach_rad
from orbitune.problem.problem import DesignProblem

_ROWS = 60_000  # as many as stay in the processor's cache
_MIN_SPAN = 40  # passes are rounded inwards to whole rows, which at this span costs 2.5 % of the span
_STEP_RAD = (0.001, 0.009)  # of a satellite's motion between samples: 1 to 8 s in a low orbit
_RADIUS_SLACK_KM = 15.0  # by which J2 and J3 take a satellite from its mean orbit

# Work is counted in units of which a core does about a million a second.
_WORK_PER_SAMPLE = 2e-4  # of a satellite, and again for each `_SITES_PER_SAMPLE` sites
_SITES_PER_SAMPLE = 18
_WORK_PER_PASS = 0.35

_RECENT_PLANES = 200  # whose shapes of orbit a library's new pages take
_SHAPE_SCATTER = 0.02  # of a range, round those shapes
_ANY_SHAPE_SHARE = 0.1  # of a page, which is drawn from the whole of the bounds all the same
_MAX_PAGES = 48  # a larger library takes too long to look through, so a new page then replaces the oldest
_LIBRARY_ROWS = 16  # in each span. A library records only these rows
_MAX_LIBRARY_BYTES = 200e6
_SAMPLED_ROWS = 64  # by which a library's columns are ranked


def own_coordinates(problem: DesignProblem) -> list[Ints]:
    """Return, for each plane, the indices of the coordinates that no other plane reads."""
    is_read = np.zeros((problem.layout.planes, problem.space.size), bool)
    for group in problem.space.groups:
        for variable in group.variables.values():
            if len(variable.slots):
                is_read[problem.layout.plane[group.members], group.slots.start + variable.slots] = True
    return [np.flatnonzero(by_plane & (is_read.sum(0) == 1)) for by_plane in is_read]


class SetCover:
    """The rows of a problem's main objective, and the columns that its planes may be.

    Args:
        design: gives the coordinates that planes share, which stay as they are.
        required_min: each target's required revisit time. Targets of weight 0 have no rows.

    Attributes:
        span: the rows in a required revisit time.
        rows: their number.
    """

    def __init__(self, problem: DesignProblem, design: Floats, required_min: Floats) -> None:
        self.problem = problem
        self._design = design
        self.coordinates = own_coordinates(problem)
        counted = np.flatnonzero(problem.objectives[0].weight)
        objective = problem.objectives[0].take(counted)
        self._objectives = [objective.with_sensors([first]) for first in problem.layout.firsts]
        starts_min, length_min = np.array(problem.starts_min, float), problem.length_min

        gaps = np.tile(length_min / required_min[counted], len(starts_min))  # that fit in each window
        self.span = max(_MIN_SPAN, int(_ROWS / gaps.sum()))
        counts = np.ceil(self.span * gaps - 1e-9).astype(int)
        first_rows = counts.cumsum() - counts
        self.rows = int(counts.sum())
        self._since_start = np.arange(self.rows) - first_rows.repeat(counts)

        size_km, e, *_ = problem.space.extremes()
        reach_rad = orbit_reach_rad(objective.with_sensors(slice(len(problem.layout))), size_km, e, 0.0)
        fastest = max(perigee_rate_rad_min(mean_motion_rad_min(size_km), e).max(), EARTH_RATE_RAD_MIN)
        step_min = float(np.clip(reach_rad.max(0).min() / 3, *_STEP_RAD) / fastest)
        if (duration_min := objective.longest_duration_min) > step_min:  # whole steps then measure it exactly
            step_min = duration_min / round(duration_min / step_min)
        count = math.ceil(length_min / step_min - 1e-6)
        since_min = step_min * np.arange(count + -count % WIDTH).reshape(-1, WIDTH)
        table = objective.table
        horizons = horizon_ramps(np, table) if table.shape[1] > SITE_COLUMNS else table[:, :0]
        sun = frames.sun_direction(problem.start, np.add.outer(starts_min, since_min))
        self._samples = kernel.Samples(
            sites=np.ascontiguousarray(table[:, :SITE_COLUMNS]),
            horizons=np.ascontiguousarray(horizons[..., None].repeat(WIDTH, -1), np.float32),
            starts_min=starts_min,
            step_min=step_min,
            per_window=count,
            sun=np.ascontiguousarray(sun.swapaxes(2, 3), np.float32),
            rows_per_min=self.span / required_min[counted],
            first_rows=first_rows.reshape(len(starts_min), -1),
        )
        self._sidereal_rad = frames.sidereal_rad(problem.start, 0.0)

        fixed, of_fleet = [], objective.with_sensors(slice(len(problem.layout), None))
        for window, first_row in zip(problem.windows(), self._samples.first_rows, strict=True):
            for site, _, *pass_min in ephemerides.passes(window, (), of_fleet):
                first, last = (np.array(pass_min) - window.starts_min[0]) * self._samples.rows_per_min[site]
                fixed.append((first_row[site] + math.ceil(first), first_row[site] + math.floor(last)))
        self._fixed_passes = np.array(fixed, np.int32).reshape(-1, 2)

    def counts(self, span: int, passes: Ints) -> Ints:
        """Return how often each row is covered by these passes, the existing fleet or a window's start."""
        counts = (self._since_start < span).astype(np.int32)
        kernel.count_passes(np.concatenate([self._fixed_passes, passes]), span, 1, counts)
        return counts

    def elements(self, plane: int, unit: Floats) -> Elements:
        """Return the elements [columns, the plane's satellites] at its own coordinates [columns, own]."""
        space = self.problem.space
        designs = np.tile(space.to_unit(self._design), (len(unit), 1))
        designs[:, self.coordinates[plane]] = unit
        elements = space.elements(np, space.from_unit(designs))
        return Elements._make(values[:, space.layout.plane == plane] for values in elements)

    def design(self, problem: DesignProblem, units: Sequence[Floats]) -> Floats:
        """Return the coordinates of a problem whose planes have these as their own, in the unit cube."""
        is_resized = problem.space is not self.problem.space  # its planes then share nothing
        unit = problem.space.to_unit(problem.initial if is_resized else self._design)
        for own, values in zip(own_coordinates(problem), units, strict=True):
            unit[own] = values
        return problem.space.from_unit(unit)

    def passes(self, plane: int, unit: Floats) -> tuple[Ints, Ints]:
        """Return the passes of the columns that a plane is at its own coordinates [columns, own].

        They are the first and the last row of each pass, [passes, 2], by column and then by time, and where
        each column's passes begin, [columns + 1].
        """
        objective, per_plane = self._objectives[plane], self.problem.layout.sizes[plane]
        size_km, e, inclination, raan, perigee, anomaly = map(np.ravel, self.elements(plane, unit))
        reach_rad = orbit_reach_rad(objective, size_km, e, _RADIUS_SLACK_KM)
        shapes = np.array([size_km / EARTH_RADIUS_KM, e, inclination, reach_rad]).T.copy()
        along, node, perigee_rate = rates_rad_min(size_km, e, np.cos(inclination))
        rates = node * np.cos(inclination) - EARTH_RATE_RAD_MIN, perigee_rate, along - perigee_rate
        turns = np.array([(raan - self._sidereal_rad, perigee, anomaly), rates]).T.copy() / math.tau
        passes, firsts = kernel.list_passes(shapes, turns, objective.sensors, self._samples, per_plane)
        if per_plane > 1:
            column = np.arange(len(unit)).repeat(np.diff(firsts))
            passes = passes[np.argsort(column * (self.rows + 1) + passes[:, 0], kind="stable")]
        return passes, firsts

    def work(self, plane: int, unit: Floats) -> float:
        """Return the mean work of finding the passes of one of these columns."""
        samples = self._samples.per_window * len(self._samples.starts_min) * self.problem.layout.sizes[plane]
        sampling = _WORK_PER_SAMPLE * samples * (1 + len(self._samples.sites) / _SITES_PER_SAMPLE)
        return sampling + _WORK_PER_PASS * len(self.passes(plane, unit)[0]) / len(unit)

    def kind(self, plane: int) -> bytes:
        """Return a key that is the same for planes with the same columns."""
        elements = self.elements(plane, np.full((1, len(self.coordinates[plane])), 0.3))
        return np.array(elements).tobytes() + self._objectives[plane].sensors.tobytes()


class Library:
    """Very many random columns for one kind of plane, as a bit for each column and each of some rows.

    It grows by pages. Their columns have any angles, with sizes, eccentricities and inclinations like those
    of the planes in `taken`.

    Attributes:
        taken: the own coordinates of planes that the search has used.
        column_work: the work of finding one column's passes.
    """

    def __init__(self, cover: SetCover, plane: int, random: np.random.Generator) -> None:
        self._cover, self._plane, self._random = cover, plane, random
        own = cover.coordinates[plane]
        self.is_periodic: Bools = cover.problem.space.periodic[own]
        self._is_shape = cover.problem.space.is_shape[own]
        self.taken: list[Floats] = []
        self.column_work = cover.work(plane, random.random((WIDTH, len(own))))
        self._stride = cover.span // _LIBRARY_ROWS
        page_shape = cover.rows // self._stride + 2, PAGE // 8
        pages = min(_MAX_PAGES, int(_MAX_LIBRARY_BYTES / math.prod(page_shape)))
        self._pages = np.zeros((pages, *page_shape), np.uint8)
        self._unit = np.empty((pages, PAGE, len(own)))
        self._drawn = 0

    def add_pages(self, count: int, span: int) -> list[Ints]:
        """Draw so many pages for this span, and return the passes of each."""
        random, units = self._random, self._random.random((count, *self._unit.shape[1:]))
        if self.taken:
            shapes = random.choice(self.taken[-_RECENT_PLANES:], (count, PAGE))
            shapes = random.normal(shapes, _SHAPE_SCATTER).clip(0, 1)
            is_alike = random.random((count, PAGE, 1)) > _ANY_SHAPE_SHARE
            units = np.where(is_alike & self._is_shape, shapes, units)

        def fill(n: int) -> Ints:
            page = (self._drawn + n) % len(self._pages)
            self._unit[page], self._pages[page] = units[n], 0
            passes, firsts = self._cover.passes(self._plane, units[n])
            kernel.fill_page(passes, firsts, span, self._stride, self._pages[page])
            return passes

        passes = threads.parallel_map(fill, count, lambda done: None)
        self._drawn += count
        return passes

    def best(self, cumulative: Floats, count: int, random: np.random.Generator) -> Floats:
        """Return the coordinates of at most so many columns that cover much of the rows' weight."""
        quantiles = (np.arange(_SAMPLED_ROWS) + random.random()) / _SAMPLED_ROWS
        rows = np.searchsorted(cumulative, quantiles * cumulative[-1])
        # Rounded at random, as the nearest row that the library knows of may be covered already.
        rows = (rows + random.integers(self._stride, size=len(rows))) // self._stride
        columns, covered = kernel.best_of_pages(self._pages[: self._drawn], rows)
        return self._unit[np.divmod(columns[np.argsort(-covered, kind="stable")[:count]], PAGE)]
