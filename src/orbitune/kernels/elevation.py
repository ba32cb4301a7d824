"""Metrics of where the satellites stand in a site's sky: the least elevation, and the dilution of precision.

A site's *margin* here is the elevation of its fold-th highest satellite above the mask, in radians. The least
margin over all places and times lies in a cusp between footprints, which any grid steps over. So the worst
*cells* of a grid, each a tile at a sample, are followed downhill: over an area by ever smaller discs of 32
sites, and in time by golden sections. Time is counted in samples.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.kernels.access import SITE_COLUMNS, TINY, tile_at
from orbitune.kernels.compile import allocating, inline, kernel, subroutine
from orbitune.kernels.lanes import (
    WIDTH,
    Lanes,
    Vector,
    angle_above_plane,
    bits_above,
    cross,
    dot,
    larger,
    load,
    minus,
    plus_scaled,
    scaled,
    scratch,
    smaller,
    splat,
    sqrt,
    step,
    store,
    store_vector,
    trailing_zeros,
    vector_at,
)
from orbitune.kernels.passes import GOLDEN_SECTION

NODES = 5  # the samples that a position between them is interpolated from
MARGIN, TIME, ELEVATION = 0, 4, 5  # columns of `least_margins`'s result; 1 to 3 are the place's vertical

# A cell, as far as it has been followed: its margin, its place by its vertical, its time and its tile.
_CELL = np.dtype([("margin", "f8"), ("x", "f8"), ("y", "f8"), ("z", "f8"), ("time", "f8"), ("tile", "i8")])
# A point of the soft minimum: its margin, that margin's gradient in a satellite's position, and when that is.
_POINT = np.dtype(
    [("margin", "f8"), ("x", "f8"), ("y", "f8"), ("z", "f8"), ("time", "f8"), ("satellite", "i8")]
)
_POSITION, _UP, _MASK, _TAKES_SENSOR_MASK = 0, 3, 6, 8  # the rows of a tile at which `access.Site` has these

# Sites in the unit disc, [2, WIDTH], in a sunflower's spiral from the centre outwards.
_DISC_RADII = np.sqrt(np.arange(WIDTH) / (WIDTH - 1))
_DISC_ANGLES = np.arange(WIDTH) * 2 * np.pi * GOLDEN_SECTION
_DISC = np.stack([_DISC_RADII * np.cos(_DISC_ANGLES), _DISC_RADII * np.sin(_DISC_ANGLES)]).astype(np.float32)
_RIM = 22  # the first lane of its outer ring
_SHRINK = 0.35  # each disc's radius over that of the one before
_SHRINK_FROM_RIM = 0.8  # the same if the lowest site was on the rim, as the bottom may lie further on
_FINEST_RAD = 2e-5  # the radius of the last disc
_BEYOND_MARGINS_RAD = 4.0  # more than any margin
_CLOUD_TIMES = 7  # of the soft minimum's points round each worst moment
_CLOUD_TAUS = 3.0  # how far those points reach from a worst place or moment


class SearchArea(NamedTuple):
    """Where the margin counts: at the sites of some tiles, and between them if they stand for an area."""

    tiles: Floats  # [tiles, SITE_COLUMNS, WIDTH]
    spacing_rad: float  # of the sites; 0 if they are no area
    box_rad: Floats  # the area's south, north, west and east
    raster: Bools  # [latitudes, longitudes]: which cells of the box belong to it
    squash: float  # the square of the Earth's polar radius


class _Probe(NamedTuple):
    """A fleet, and the working memory for measuring its margins at one time and one tile of sites."""

    tracks: Floats  # [satellites, samples, 3]
    masks_rad: Floats  # [satellites]
    has_one_mask: bool
    disc: Floats  # `_DISC`
    positions: Floats  # [satellites, 3], from `_set_time`
    sites: Floats  # [1, SITE_COLUMNS, WIDTH], from `_set_tile` or `_set_disc`
    scores: Floats  # [satellites, 1, WIDTH], from `_measure`: numbers that rise with the satellites' margins
    ranked: Floats  # [fold, 1, WIDTH]: the greatest scores, in order
    margins: Floats  # [WIDTH], of the sites


@kernel
def least_margins(
    first: int,
    stride: int,
    tracks: Floats,  # [fleets, satellites, samples, 3]
    masks_rad: Floats,  # [satellites]
    fold: int,
    ground: SearchArea,
    followed: int,  # how many cells to follow
    results: Floats,  # out, [fleets, 6]
) -> None:
    """Find each fleet's least margin, with its place, its time and the elevation there."""
    for m in range(first, len(tracks), stride):
        probe = _new_probe(tracks[m], masks_rad, fold)
        cells = _worst_cells(probe, ground, followed)
        if ground.spacing_rad:  # a rough look at many, and a closer one at fewer
            for finest_rad, thinning in ((ground.spacing_rad / 12, 8), (ground.spacing_rad / 200, 6)):
                _follow(probe, ground, cells, finest_rad, 0)
                cells = _lowest_cells(cells, max(2, len(cells) // thinning))
        _follow(probe, ground, cells, _FINEST_RAD, 16)
        worst = cells[cells["margin"].argmin()]

        # Measure there once more, for the mask that applies.
        _lowest_at(probe, ground, worst.tile, (worst.x, worst.y, worst.z), worst.time, 1.0)
        lane = 0 if ground.spacing_rad else _lowest_lane(probe)
        site = probe.sites[0, :, lane]
        mask_rad = site[_MASK] + site[_TAKES_SENSOR_MASK] * masks_rad[_satellite_in(probe, lane)]
        result = results[m]
        result[MARGIN], result[TIME], result[ELEVATION] = worst.margin, worst.time, worst.margin + mask_rad
        result[1], result[2], result[3] = worst.x, worst.y, worst.z


@kernel
def soft_least_margins(
    first: int,
    stride: int,
    tracks: Floats,
    masks_rad: Floats,
    fold: int,
    ground: SearchArea,
    followed: int,
    scales: tuple[float, float, float],  # tau, and the distance and the time in which a margin changes by tau
    values: Floats,  # out, [fleets]
    gradients: Floats,  # added to, [fleets, designed satellites, 3, samples]
) -> None:
    """Find each fleet's soft minimum over small clouds of points round the worst places or moments.

    A cloud spans a cusp, so each satellite that meets there gets its due share of the gradient.
    """
    tau_rad, width_rad, duration = scales
    for m in range(first, len(tracks), stride):
        probe = _new_probe(tracks[m], masks_rad, fold)
        cells = _worst_cells(probe, ground, followed)
        _follow(probe, ground, cells, width_rad / 2, 0 if ground.spacing_rad else 8)
        points = np.empty(len(cells) * WIDTH * (1 if ground.spacing_rad else _CLOUD_TIMES), _POINT)
        count = 0
        for cell in cells:
            if ground.spacing_rad:
                _set_disc(probe, ground, (cell.x, cell.y, cell.z), _CLOUD_TAUS * width_rad)
                count = _add_points(probe, ground, cell.time, points, count)
                continue
            _set_tile(probe, ground, cell.tile)
            for i in range(_CLOUD_TIMES):
                time = cell.time + _CLOUD_TAUS * duration * (2 * i / (_CLOUD_TIMES - 1) - 1)
                if 0 <= time <= tracks.shape[2] - 1:
                    count = _add_points(probe, ground, time, points, count)
        values[m] = _soft_minimum(points[:count], tau_rad, gradients[m])


# The search.


@allocating
def _worst_cells(probe: _Probe, ground: SearchArea, count: int) -> np.ndarray:
    """Measure every cell, and return the `count` with the least margins."""
    samples, tiles = probe.tracks.shape[1], len(ground.tiles)
    cells = np.empty(samples * tiles, _CELL)
    for k in range(samples):
        _set_time(probe, float(k))
        for t in range(tiles):
            _set_tile(probe, ground, t)
            _measure(probe)
            lane = _lowest_lane(probe)
            cell = cells[k * tiles + t]
            cell.margin, cell.time, cell.tile = probe.margins[lane], k, t
            cell.x, cell.y, cell.z = _vector_in(probe, _UP, lane)
    return _lowest_cells(cells, count)


@allocating
def _lowest_cells(cells: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` cells with the least margins, in no order."""
    if count >= len(cells):
        return cells
    margins = cells["margin"].copy()
    low, high = margins.min(), margins.max()
    for _ in range(24):  # bisect for the margin that so many lie under
        middle = (low + high) / 2
        under = 0
        for margin in margins:
            under += margin <= middle
        low, high = (low, middle) if under >= count else (middle, high)
    kept = np.empty(count, _CELL)
    filled = 0
    for floor, ceiling in ((-np.inf, low), (low, high)):  # the second fills up with near ties
        for n in range(len(cells)):
            if filled < count and floor < margins[n] <= ceiling:
                kept[filled] = cells[n]
                filled += 1
    return kept[:filled]


@subroutine
def _follow(probe: _Probe, ground: SearchArea, cells: Any, finest_rad: float, sections: int) -> None:
    """Move each cell to the least margin near it, within a sample of its time, in so many golden sections."""
    for n in range(len(cells)):
        cell = cells[n]
        time = cell.time
        low, high = max(time - 1.0, 0.0), min(time + 1.0, probe.tracks.shape[1] - 1.0)
        least, up = _lowest_at(probe, ground, cell.tile, (cell.x, cell.y, cell.z), time, finest_rad)
        for _ in range(sections):
            other = time + GOLDEN_SECTION * (high - time if high - time > time - low else low - time)
            margin, other_up = _lowest_at(probe, ground, cell.tile, up, other, finest_rad)
            if margin < least:
                least, up = margin, other_up
                time, other = other, time
            low, high = (low, other) if other > time else (other, high)
        cell.margin, cell.time = least, time
        cell.x, cell.y, cell.z = up


@subroutine
def _lowest_at(
    probe: _Probe, ground: SearchArea, t: int, up: Vector, time: float, finest_rad: float
) -> tuple[float, Vector]:
    """Return the least margin at a time, and its vertical: in tile t, or near `up` in an area."""
    _set_time(probe, time)
    margins = probe.margins
    if not ground.spacing_rad:
        _set_tile(probe, ground, t)
        _measure(probe)
        lane = _lowest_lane(probe)
        return margins[lane], _vector_in(probe, _UP, lane)
    radius_rad = ground.spacing_rad
    for _ in range(24):
        _set_disc(probe, ground, up, radius_rad)
        _measure(probe)
        lane = _lowest_lane(probe)
        while lane and not _is_in_area(ground, _vector_in(probe, _UP, lane)):
            margins[lane] = _BEYOND_MARGINS_RAD
            lane = _lowest_lane(probe)
        up = _vector_in(probe, _UP, lane)
        radius_rad *= _SHRINK_FROM_RIM if lane >= _RIM else _SHRINK
        if radius_rad < finest_rad:
            break
    return margins[lane], up


@subroutine
def _is_in_area(ground: SearchArea, up: Vector) -> bool:
    south, north, west, east = ground.box_rad[0], ground.box_rad[1], ground.box_rad[2], ground.box_rad[3]
    rows, columns = ground.raster.shape
    row = (math.asin(min(max(up[2], -1.0), 1.0)) - south) / (north - south)
    column = (math.atan2(up[1], up[0]) - west) / (east - west) if columns > 1 else 0.0
    if not (0 <= row <= 1 and 0 <= column <= 1):
        return False
    return ground.raster[min(int(row * rows), rows - 1), min(int(column * columns), columns - 1)]


# The soft minimum.


@subroutine
def _add_points(probe: _Probe, ground: SearchArea, time: float, points: Any, count: int) -> int:
    """Append a point for each of the probe's sites at this time, and return the new count."""
    _set_time(probe, time)
    _measure(probe)
    for lane in range(WIDTH):
        up = _vector_in(probe, _UP, lane)
        if lane and up == _vector_in(probe, _UP, lane - 1):  # a spare lane
            continue
        if lane and ground.spacing_rad and not _is_in_area(ground, up):
            continue
        n = _satellite_in(probe, lane)
        sight = minus(vector_at(probe.positions, n), _vector_in(probe, _POSITION, lane))
        height = dot(up, sight)
        level = minus(sight, scaled(height, up))
        across = math.sqrt(dot(level, level) + TINY)
        gradient = scaled(1 / dot(sight, sight), plus_scaled(scaled(across, up), -height / across, level))
        point = points[count]
        point.margin, point.time, point.satellite = probe.margins[lane], time, n
        point.x, point.y, point.z = gradient
        count += 1
    return count


@subroutine
def _soft_minimum(points: Any, tau_rad: float, gradient: Floats) -> float:
    """Return -tau log mean exp(-margin / tau), and add its gradient to `gradient`. It spoils the margins."""
    least = np.inf
    for i in range(len(points)):
        least = min(least, points[i].margin)
    total = 0.0
    for i in range(len(points)):
        points[i].margin = math.exp((least - points[i].margin) / tau_rad)
        total += points[i].margin
    for i in range(len(points)):
        point = points[i]
        if point.satellite < len(gradient):  # the others are the fixed fleet's
            first, weights = _node_weights(point.time, gradient.shape[2])
            slope = scaled(point.margin / total, (point.x, point.y, point.z))
            for axis in range(3):
                for j in range(NODES):
                    gradient[point.satellite, axis, first + j] += slope[axis] * weights[j]
    return least - tau_rad * math.log(total / len(points))


# The probe.


@allocating
def _new_probe(tracks: Floats, masks_rad: Floats, fold: int) -> _Probe:
    has_one_mask = True
    for mask_rad in masks_rad:
        has_one_mask &= mask_rad == masks_rad[0]
    positions = np.empty((len(tracks), 3), np.float32)
    sites, scores, ranked = scratch(1, SITE_COLUMNS), scratch(len(tracks), 1), scratch(fold, 1)
    margins = np.empty(WIDTH, np.float32)
    return _Probe(tracks, masks_rad, has_one_mask, _DISC.copy(), positions, sites, scores, ranked, margins)


@subroutine
def _set_time(probe: _Probe, time: float) -> None:
    first, weights = _node_weights(time, probe.tracks.shape[1])
    for n in range(len(probe.tracks)):
        for axis in range(3):
            value = 0.0
            for j in range(NODES):
                value += weights[j] * probe.tracks[n, first + j, axis]
            probe.positions[n, axis] = value


@inline
def _node_weights(time: float, samples: int) -> tuple[int, tuple[float, ...]]:
    """Return the first of the five samples nearest to a time, and their weights in a quartic."""
    middle = min(max(int(time + 0.5), 2), samples - 3)
    u = time - middle
    near, far = u * (u * u - 4) / -6, u * (u * u - 1) / 24
    weights = far * (u - 2), near * (u - 1), (u * u - 1) * (u * u - 4) / 4, near * (u + 1), far * (u + 2)
    return middle - 2, weights


@subroutine
def _set_tile(probe: _Probe, ground: SearchArea, t: int) -> None:
    for column in range(SITE_COLUMNS):
        store(probe.sites, (0, column), load(ground.tiles, (t, column)))


@subroutine
def _set_disc(probe: _Probe, ground: SearchArea, up: Vector, radius_rad: float) -> None:
    """Set sites at sea level round the place with this vertical. The first lane is that place."""
    level = cross((0.6, 0.0, 0.8) if abs(up[1]) > 0.5 else (0.0, 1.0, 0.0), up)  # any horizontal direction
    level = scaled(radius_rad / math.sqrt(dot(level, level)), level)
    ups = plus_scaled(plus_scaled(up, load(probe.disc, 0), level), load(probe.disc, 1), cross(up, level))
    x, y, z = scaled(1.0 / sqrt(dot(ups, ups)), ups)
    radius = 1.0 / sqrt(1.0 - (1.0 - ground.squash) * z * z)  # of curvature, in the prime vertical
    store_vector(probe.sites, 0, _POSITION, (x * radius, y * radius, z * radius * ground.squash))
    store_vector(probe.sites, 0, _UP, (x, y, z))
    store(probe.sites, (0, _MASK), splat(0.0))
    store(probe.sites, (0, _TAKES_SENSOR_MASK), splat(1.0))


@subroutine
def _measure(probe: _Probe) -> None:
    """Rank the satellites at the probe's sites, and fill in the margins. A decayed satellite is far below.

    A score is the satellite's margin. Under one mask it is the signed square of the elevation's sine, which
    needs no root and no arctangent.
    """
    site = tile_at(probe.sites, 0)
    fold = len(probe.ranked)
    for j in range(fold):
        store(probe.ranked, j, splat(-_BEYOND_MARGINS_RAD))
    for n in range(len(probe.positions)):
        sight = minus(vector_at(probe.positions, n), site.position)
        height, range_squared = dot(site.up, sight), dot(sight, sight)
        if probe.has_one_mask:
            score = height * larger(height, -height) / range_squared
        else:
            across = sqrt(larger(range_squared - height * height, TINY))
            score = angle_above_plane(height, across, sqrt(range_squared)) - _mask_rad(probe, n)
        store(probe.scores, n, score)
        for j in range(fold):  # insert it in order
            held = load(probe.ranked, j)
            store(probe.ranked, j, larger(score, held))
            score = smaller(held, score)
    margin = load(probe.ranked, fold - 1)
    if probe.has_one_mask:
        squared = larger(larger(margin, -margin), TINY)
        margin = angle_above_plane(margin / sqrt(squared), sqrt(larger(1.0 - squared, TINY)), splat(1.0))
        margin -= _mask_rad(probe, 0)
    store(probe.margins, 0, margin)


@inline
def _mask_rad(probe: _Probe, n: int) -> Lanes:
    return load(probe.sites, (0, _MASK)) + load(probe.sites, (0, _TAKES_SENSOR_MASK)) * probe.masks_rad[n]


@inline
def _vector_in(probe: _Probe, row: int, lane: int) -> Vector:
    """Return one site's position or vertical, in float64."""
    site = probe.sites[0, :, lane]
    return np.float64(site[row]), np.float64(site[row + 1]), np.float64(site[row + 2])


@subroutine
def _lowest_lane(probe: _Probe) -> int:
    margins = probe.margins
    a, b, c, d = margins[0], margins[1], margins[2], margins[3]  # four chains, which the processor overlaps
    for lane in range(4, WIDTH, 4):
        a, b = min(a, margins[lane]), min(b, margins[lane + 1])
        c, d = min(c, margins[lane + 2]), min(d, margins[lane + 3])
    higher = bits_above(load(margins, 0), min(min(a, b), min(c, d)))
    return min(trailing_zeros(higher + 1), WIDTH - 1)  # the first lane that is not higher


@subroutine
def _satellite_in(probe: _Probe, lane: int) -> int:
    """Return the fold-th highest satellite of one site."""
    for n in range(len(probe.scores)):
        if probe.scores[n, 0, lane] == probe.ranked[len(probe.ranked) - 1, 0, lane]:
            return n
    return 0


# The position dilution of precision (PDOP), of a receiver that solves for its position and its clock.


@kernel
def add_pdop(
    first: int,
    stride: int,
    tiles: Floats,
    tracks: Floats,  # [fleets, samples, satellites, 3]
    sin_masks: Floats,  # [satellites]
    limits: tuple[float, float],  # the PDOP up to which there is a fix, and the most that a sample counts as
    totals: Floats,  # added to, [2, fleets, tiles, WIDTH]: the sum of PDOP, and the samples with a fix
) -> None:
    """Sum the PDOP over the samples. A task is one tile of one fleet."""
    limit, cap = limits
    for task in range(first, len(tracks) * len(tiles), stride):
        m, t = divmod(task, len(tiles))
        pdops = fixes = splat(0.0)
        for k in range(tracks.shape[1]):
            pdop = _pdop(tiles, t, tracks, m, k, sin_masks)
            pdops += smaller(pdop, cap)
            fixes += step(limit - pdop)
        store(totals, (0, m, t), load(totals, (0, m, t)) + pdops)
        store(totals, (1, m, t), load(totals, (1, m, t)) + fixes)


@inline
def _pdop(tiles: Floats, t: int, tracks: Floats, m: int, k: int, sin_masks: Floats) -> Lanes:
    """Return the PDOP of fleet m at time k, which is huge with fewer than four satellites in view.

    With the clock eliminated, its square is the trace of the inverse of the unit sight lines' scatter matrix.
    """
    site, satellites = tile_at(tiles, t), tracks[m, k]
    count = zero = splat(0.0)
    sums = squares = products = zero, zero, zero
    for n in range(len(satellites)):
        sight = minus(vector_at(satellites, n), site.position)
        x, y, z = line = scaled(1.0 / sqrt(dot(sight, sight)), sight)
        seen = step(dot(site.up, line) - (site.sin_mask + site.takes_sensor_mask * sin_masks[n]))
        count = count + seen
        sums = plus_scaled(sums, seen, line)
        squares = plus_scaled(squares, seen, (x * x, y * y, z * z))
        products = plus_scaled(products, seen, (y * z, z * x, x * y))
    x, y, z = sums
    per_count = -1.0 / larger(count, 1.0)
    xx, yy, zz = plus_scaled(squares, per_count, (x * x, y * y, z * z))
    yz, zx, xy = plus_scaled(products, per_count, (y * z, z * x, x * y))
    minors = yy * zz - yz * yz, zz * xx - zx * zx, xx * yy - xy * xy
    determinant = xx * minors[0] + xy * (yz * zx - xy * zz) + zx * (xy * yz - yy * zx)
    trace = larger(minors[0] + minors[1] + minors[2], 1e-6)
    return sqrt(trace / larger(determinant * step(count - 4.0), 1e-20))
