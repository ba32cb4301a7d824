"""Position dilution of precision (PDOP), for a receiver that solves for its position and its clock.

The margin of the fold-th highest satellite above the mask, and searches for where it is least.

The least margin lies in a cusp between footprints, which any grid steps over. So the worst cells of a grid
are followed downhill: over an area by ever smaller discs of sites, and in time by golden sections.
Margins are in radians, positions Earth-fixed in Earth radii, and time is in samples.

The least margin of elevation over all times and places: as it is, and softened with its gradient.
"""

import math
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.kernels.access import TINY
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
    trailing_zeros,
)

COLUMNS = 9  # of a site here: as the first of `access.Site`
NODES = 5  # the samples that a position between them is interpolated from
_GOLDEN = (3 - math.sqrt(5)) / 2
_SHRINK = 0.35
# A sunflower in the unit disc, from its centre outwards.
_RADII, _ANGLES = np.sqrt(np.arange(WIDTH) / (WIDTH - 1)), np.arange(WIDTH) * 2 * np.pi * _GOLDEN
_DISC = np.stack([_RADII * np.cos(_ANGLES), _RADII * np.sin(_ANGLES)]).astype(np.float32)
_RIM = 22  # the first lane of its outer ring


class Ground(NamedTuple):
    """Where the margin counts: at the sites of some tiles, and between them if they stand for an area."""

    tiles: Floats  # [tiles, columns, WIDTH]
    spacing_rad: float  # of the sites; 0 if they are no area
    box_rad: Floats  # the area's south, north, west and east
    raster: Bools  # [latitudes, longitudes]: which cells of the box belong to it
    squash: float  # the square of the Earth's polar radius


class Probe(NamedTuple):
    """A fleet, and the working memory for asking its margin at one tile of sites."""

    tracks: Floats  # [satellites, samples, 3]
    masks_rad: Floats  # [satellites]
    now: Floats  # [satellites, 3], at the time last set
    disc: Floats  # [2, WIDTH]
    sites: Floats  # [COLUMNS, 1, WIDTH]
    heights: Floats  # [satellites, 1, WIDTH]: numbers that rise with the satellites' margins
    ranked: Floats  # [fold + 1, 1, WIDTH]: the greatest of those in order, and then the last one's margin
    has_one_mask: bool


@allocating
def new_probe(tracks: Floats, masks_rad: Floats, fold: int) -> Probe:
    now = np.empty((len(tracks), 3), np.float32)
    has_one_mask = True
    for mask in masks_rad:
        has_one_mask &= mask == masks_rad[0]
    memory = scratch(COLUMNS, 1), scratch(len(tracks), 1), scratch(fold + 1, 1)
    return Probe(tracks, masks_rad, now, _DISC.copy(), *memory, has_one_mask)


@inline
def node_weights(time: float, samples: int) -> tuple[int, tuple[float, ...]]:
    """The first of the five samples nearest to a time, and each one's weight in the quartic through them."""
    middle = min(max(int(time + 0.5), 2), samples - 3)
    u = time - middle
    near, far = u * (u * u - 4) / -6, u * (u * u - 1) / 24
    return middle - 2, (
        far * (u - 2),
        near * (u - 1),
        (u * u - 1) * (u * u - 4) / 4,
        near * (u + 1),
        far * (u + 2),
    )


@subroutine
def set_time(probe: Probe, time: float) -> None:
    first, weights = node_weights(time, probe.tracks.shape[1])
    for n in range(len(probe.tracks)):
        for axis in range(3):
            value = 0.0
            for j in range(NODES):
                value += weights[j] * probe.tracks[n, first + j, axis]
            probe.now[n, axis] = value


@subroutine
def set_tile(probe: Probe, ground: Ground, t: int) -> None:
    for column in range(COLUMNS):
        store(probe.sites, (column, 0), load(ground.tiles, (t, column)))


@subroutine
def set_disc(probe: Probe, ground: Ground, up: Vector, radius_rad: float) -> None:
    """Sites at sea level round the place with this vertical. The first lane is that place."""
    east = cross((0.6, 0.0, 0.8) if abs(up[1]) > 0.5 else (0.0, 1.0, 0.0), up)
    east = scaled(radius_rad / math.sqrt(dot(east, east)), east)
    ups = plus_scaled(plus_scaled(up, load(probe.disc, (0,)), east), load(probe.disc, (1,)), cross(up, east))
    x, y, z = scaled(1.0 / sqrt(dot(ups, ups)), ups)
    normal_radius = 1.0 / sqrt(1.0 - (1.0 - ground.squash) * z * z)
    columns = x * normal_radius, y * normal_radius, z * normal_radius * ground.squash, x, y, z
    for column in range(6):
        store(probe.sites, (column, 0), columns[column])
    store(probe.sites, (6, 0), splat(0.0))
    store(probe.sites, (8, 0), splat(1.0))


@subroutine
def measure(probe: Probe) -> None:
    """Rank the satellites at the sites, and fill in the fold-th's margin. A decayed one is far below.

    Under one mask they are ranked by the signed square of the elevation's sine, which needs no root.
    """
    sites, fold = probe.sites, len(probe.ranked) - 1
    position = load(sites, (0, 0)), load(sites, (1, 0)), load(sites, (2, 0))
    up = load(sites, (3, 0)), load(sites, (4, 0)), load(sites, (5, 0))
    for j in range(fold):
        store(probe.ranked, (j, 0), splat(-4.0))
    for n in range(len(probe.now)):
        sight = minus((probe.now[n, 0], probe.now[n, 1], probe.now[n, 2]), position)
        height, range_squared = dot(up, sight), dot(sight, sight)
        if probe.has_one_mask:
            value = height * larger(height, 0.0 - height) / range_squared
        else:
            across = sqrt(larger(range_squared - height * height, TINY))
            value = angle_above_plane(height, across, sqrt(range_squared)) - _mask(probe, n)
        store(probe.heights, (n, 0), value)
        for j in range(fold):
            held = load(probe.ranked, (j, 0))
            store(probe.ranked, (j, 0), larger(value, held))
            value = smaller(held, value)
    last = load(probe.ranked, (fold - 1, 0))
    if probe.has_one_mask:
        squared = larger(larger(last, 0.0 - last), TINY)
        last = angle_above_plane(last / sqrt(squared), sqrt(larger(1.0 - squared, TINY)), splat(1.0))
        last -= _mask(probe, 0)
    store(probe.ranked, (fold, 0), last)


@inline
def _mask(probe: Probe, n: int) -> Lanes:
    return load(probe.sites, (6, 0)) + load(probe.sites, (8, 0)) * probe.masks_rad[n]


@inline
def margin_in(probe: Probe, lane: int) -> float:
    return probe.ranked[len(probe.ranked) - 1, 0, lane]


@inline
def vertical_in(probe: Probe, lane: int) -> Vector:
    return (
        np.float64(probe.sites[3, 0, lane]),
        np.float64(probe.sites[4, 0, lane]),
        np.float64(probe.sites[5, 0, lane]),
    )


@subroutine
def is_within(ground: Ground, up: Vector) -> bool:
    box, (rows, columns) = ground.box_rad, ground.raster.shape
    row = (math.asin(min(max(up[2], -1.0), 1.0)) - box[0]) / (box[1] - box[0])
    column = (math.atan2(up[1], up[0]) - box[2]) / (box[3] - box[2]) if columns > 1 else 0.0
    if not (0 <= row <= 1 and 0 <= column <= 1):
        return False
    return ground.raster[min(int(row * rows), rows - 1), min(int(column * columns), columns - 1)]


@subroutine
def lowest_lane(probe: Probe) -> int:
    margins = probe.ranked[len(probe.ranked) - 1, 0]
    a, b, c, d = margins[0], margins[1], margins[2], margins[3]  # four at once, as each waits for the last
    for lane in range(4, WIDTH, 4):
        a, b = min(a, margins[lane]), min(b, margins[lane + 1])
        c, d = min(c, margins[lane + 2]), min(d, margins[lane + 3])
    higher = bits_above(load(probe.ranked, (len(probe.ranked) - 1, 0)), min(min(a, b), min(c, d)))
    return min(trailing_zeros(higher + 1), WIDTH - 1)


@subroutine
def downhill(
    probe: Probe, ground: Ground, up: Vector, radius_rad: float, least_rad: float
) -> tuple[float, Vector]:
    """The least margin near a place of an area, at the time that is set, and its place."""
    for _ in range(24):
        set_disc(probe, ground, up, radius_rad)
        measure(probe)
        lane = lowest_lane(probe)
        while lane and not is_within(ground, vertical_in(probe, lane)):
            probe.ranked[len(probe.ranked) - 1, 0, lane] = 4.0
            lane = lowest_lane(probe)
        up = vertical_in(probe, lane)
        radius_rad *= 0.8 if lane >= _RIM else _SHRINK  # on the rim, the bottom may lie further on
        if radius_rad < least_rad:
            break
    return margin_in(probe, lane), up


@subroutine
def lowest_at(
    probe: Probe, ground: Ground, t: int, up: Vector, time: float, least_rad: float
) -> tuple[float, Vector]:
    """The least margin at a time: in tile t, or near `up` in an area."""
    set_time(probe, time)
    if ground.spacing_rad:
        return downhill(probe, ground, up, ground.spacing_rad, least_rad)
    set_tile(probe, ground, t)
    measure(probe)
    lane = lowest_lane(probe)
    return margin_in(probe, lane), vertical_in(probe, lane)


@subroutine
def lowest_near(
    probe: Probe, ground: Ground, t: int, up: Vector, time: float, least_rad: float, sections: int
) -> tuple[float, Vector, float]:
    """The least margin within a sample of a time, with its place and its time."""
    low, high = max(time - 1.0, 0.0), min(time + 1.0, probe.tracks.shape[1] - 1.0)
    least, up = lowest_at(probe, ground, t, up, time, least_rad)
    for _ in range(sections):
        other = time + _GOLDEN * (high - time if high - time > time - low else low - time)
        margin, place = lowest_at(probe, ground, t, up, other, least_rad)
        if margin < least:
            other, time, least, up = time, other, margin, place
        low, high = (low, other) if other > time else (other, high)
    return least, up, time


@allocating
def worst_cells(probe: Probe, ground: Ground, count: int) -> Floats:
    """The cells (a tile at a sample) with the least margins, as rows of margin, vertical, time and tile."""
    samples, tiles = probe.tracks.shape[1], len(ground.tiles)
    cells = np.empty((samples * tiles, 6))
    for k in range(samples):
        set_time(probe, float(k))
        for t in range(tiles):
            set_tile(probe, ground, t)
            measure(probe)
            lane = lowest_lane(probe)
            cell = cells[k * tiles + t]
            cell[0], (cell[1], cell[2], cell[3]), cell[4], cell[5] = (
                margin_in(probe, lane),
                vertical_in(probe, lane),
                k,
                t,
            )
    return lowest_rows(cells, count)


@allocating
def lowest_rows(cells: Floats, count: int) -> Floats:
    """Those with the least margins, in no order."""
    if count >= len(cells):
        return cells
    margins = cells[:, 0].copy()
    low, high = margins.min(), margins.max()
    for _ in range(24):  # bisect for the margin that so many lie under
        middle, under = (low + high) / 2, 0
        for margin in margins:
            under += margin <= middle
        low, high = (low, middle) if under >= count else (middle, high)
    kept, found = np.empty((count, cells.shape[1])), 0
    for bound, floor in ((low, -np.inf), (high, low)):
        for n in range(len(cells)):
            if found < count and (floor < margins[n] <= bound):
                for column in range(cells.shape[1]):
                    kept[found, column] = cells[n, column]
                found += 1
    return kept[:found]


MARGIN, TIME, ELEVATION = 0, 4, 5  # columns of a result; 1 to 3 are the place's vertical
_FINEST_RAD = 2e-5
_MOMENTS = 7  # round each worst moment of a site
_REACH = 3.0  # of the samples round a worst place or moment, in temperatures
_SATELLITE, _WHEN, _SLOPE = 1, 2, 3  # columns of a sample, after its margin


@kernel
def least_margins(
    first: int,
    stride: int,
    tracks: Floats,
    masks_rad: Floats,
    fold: int,
    ground: Ground,
    cells: int,
    found: Floats,
) -> None:
    """Fill found [fleets, 6] from tracks [fleets, satellites, samples, 3], following so many `cells`."""
    for m in range(first, len(tracks), stride):
        probe = new_probe(tracks[m], masks_rad, fold)
        rows = worst_cells(probe, ground, cells)
        if ground.spacing_rad:  # a rough look at many, and a closer one at fewer
            for least_rad, share in ((ground.spacing_rad / 12, 8), (ground.spacing_rad / 200, 6)):
                _follow(probe, ground, rows, least_rad, 0)
                rows = lowest_rows(rows, max(2, len(rows) // share))
        _follow(probe, ground, rows, _FINEST_RAD, 16)
        worst = rows[rows[:, MARGIN].argmin()]
        lowest_at(probe, ground, int(worst[5]), (worst[1], worst[2], worst[3]), worst[TIME], 1.0)
        lane = 0 if ground.spacing_rad else lowest_lane(probe)
        mask = probe.sites[6, 0, lane] + probe.sites[8, 0, lane] * masks_rad[_satellite_in(probe, lane)]
        for column in range(5):
            found[m, column] = worst[column]
        found[m, ELEVATION] = worst[MARGIN] + mask


@kernel
def soft_least_margins(
    first: int,
    stride: int,
    tracks: Floats,
    masks_rad: Floats,
    fold: int,
    ground: Ground,
    cells: int,
    scales: tuple[float, float, float],  # the temperature, and how far a margin of that size is, and how long
    values: Floats,  # out, [fleets]
    gradients: Floats,  # in and out, [fleets, designed satellites, 3, samples]
) -> None:
    """A soft minimum over small clouds of samples round the worst places or moments.

    A cloud spans a cusp, so each satellite that meets there gets its due share of the gradient.
    """
    tau, width_rad, duration = scales
    for m in range(first, len(tracks), stride):
        probe = new_probe(tracks[m], masks_rad, fold)
        rows, count = worst_cells(probe, ground, cells), 0
        samples = np.empty((len(rows) * WIDTH * (1 if ground.spacing_rad else _MOMENTS), 6))
        _follow(probe, ground, rows, width_rad / 2, 0 if ground.spacing_rad else 8)
        for row in rows:
            if ground.spacing_rad:
                set_disc(probe, ground, (row[1], row[2], row[3]), _REACH * width_rad)
                count = _add_samples(probe, ground, row[TIME], samples, count)
                continue
            set_tile(probe, ground, int(row[5]))
            for moment in range(_MOMENTS):
                time = row[TIME] + _REACH * duration * (2 * moment / (_MOMENTS - 1) - 1)
                if 0 <= time <= tracks.shape[2] - 1:
                    count = _add_samples(probe, ground, time, samples, count)
        values[m] = _soft_minimum(samples[:count], tau, gradients[m])


@subroutine
def _follow(probe: Probe, ground: Ground, rows: Floats, least_rad: float, sections: int) -> None:
    for n in range(len(rows)):
        up = rows[n, 1], rows[n, 2], rows[n, 3]
        rows[n, MARGIN], up, rows[n, TIME] = lowest_near(
            probe, ground, int(rows[n, 5]), up, rows[n, TIME], least_rad, sections
        )
        rows[n, 1], rows[n, 2], rows[n, 3] = up


@subroutine
def _satellite_in(probe: Probe, lane: int) -> int:
    """The fold-th highest."""
    for n in range(len(probe.heights)):
        if probe.heights[n, 0, lane] == probe.ranked[len(probe.ranked) - 2, 0, lane]:
            return n
    return 0


@subroutine
def _add_samples(probe: Probe, ground: Ground, time: float, samples: Floats, count: int) -> int:
    """Append each site's margin and satellite, the time, and the margin's gradient in that one's position."""
    set_time(probe, time)
    measure(probe)
    sites = probe.sites
    for lane in range(WIDTH):
        up = vertical_in(probe, lane)
        if lane and (
            up == vertical_in(probe, lane - 1) or (ground.spacing_rad and not is_within(ground, up))
        ):
            continue  # a spare lane, or beyond the area
        n = _satellite_in(probe, lane)
        position = np.float64(sites[0, 0, lane]), np.float64(sites[1, 0, lane]), np.float64(sites[2, 0, lane])
        sight = minus((probe.now[n, 0], probe.now[n, 1], probe.now[n, 2]), position)
        height = dot(up, sight)
        level = minus(sight, scaled(height, up))
        across = math.sqrt(dot(level, level) + 1e-18)
        slope = scaled(1 / dot(sight, sight), plus_scaled(scaled(across, up), -height / across, level))
        samples[count, MARGIN], samples[count, _SATELLITE], samples[count, _WHEN] = (
            margin_in(probe, lane),
            n,
            time,
        )
        samples[count, _SLOPE], samples[count, _SLOPE + 1], samples[count, _SLOPE + 2] = slope
        count += 1
    return count


@subroutine
def _soft_minimum(samples: Floats, tau: float, gradient: Floats) -> float:
    """-tau log mean exp(-margin / tau). Its gradient in the tracks is added to `gradient`."""
    least, total = np.inf, 0.0
    for i in range(len(samples)):
        least = min(least, samples[i, MARGIN])
    for i in range(len(samples)):
        samples[i, MARGIN] = math.exp((least - samples[i, MARGIN]) / tau)
        total += samples[i, MARGIN]
    for i in range(len(samples)):
        n = int(samples[i, _SATELLITE])
        if n < len(gradient):
            first, weights = node_weights(samples[i, _WHEN], gradient.shape[2])
            for axis in range(3):
                slope = samples[i, MARGIN] / total * samples[i, _SLOPE + axis]
                for j in range(NODES):
                    gradient[n, axis, first + j] += slope * weights[j]
    return least - tau * math.log(total / len(samples))


@kernel
def add_pdop(
    first: int,
    stride: int,
    tiles: Floats,
    tracks: Floats,  # [fleets, samples, satellites, 3], Earth-fixed, in Earth radii
    sin_masks: Floats,  # [satellites]
    limits: tuple[float, float],  # the PDOP up to which a fix is available, and the most that one counts as
    totals: Floats,  # in and out, [2, fleets, tiles, WIDTH]: the sum of PDOP, and the samples with a fix
) -> None:
    """With the clock eliminated, PDOP squared is the trace of the inverse of the sight lines' scatter."""
    limit, cap = limits
    for task in range(first, len(tracks) * len(tiles), stride):
        m, t = divmod(task, len(tiles))
        position = load(tiles, (t, 0)), load(tiles, (t, 1)), load(tiles, (t, 2))
        up = load(tiles, (t, 3)), load(tiles, (t, 4)), load(tiles, (t, 5))
        pdops = fixes = zero = splat(0.0)
        for k in range(tracks.shape[1]):
            count, sums, squares, products = zero, (zero, zero, zero), (zero, zero, zero), (zero, zero, zero)
            for n in range(tracks.shape[2]):
                sight = minus((tracks[m, k, n, 0], tracks[m, k, n, 1], tracks[m, k, n, 2]), position)
                x, y, z = line = scaled(1.0 / sqrt(dot(sight, sight)), sight)
                seen = step(dot(up, line) - (load(tiles, (t, 7)) + load(tiles, (t, 8)) * sin_masks[n]))
                count, sums = count + seen, plus_scaled(sums, seen, line)
                squares = plus_scaled(squares, seen, (x * x, y * y, z * z))
                products = plus_scaled(products, seen, (y * z, z * x, x * y))
            x, y, z = sums
            per_count = -1.0 / larger(count, 1.0)
            xx, yy, zz = plus_scaled(squares, per_count, (x * x, y * y, z * z))
            yz, zx, xy = plus_scaled(products, per_count, (y * z, z * x, x * y))
            minors = yy * zz - yz * yz, zz * xx - zx * zx, xx * yy - xy * xy
            determinant = xx * minors[0] + xy * (yz * zx - xy * zz) + zx * (xy * yz - yy * zx)
            trace = larger(minors[0] + minors[1] + minors[2], 1e-6)
            pdop = sqrt(trace / larger(determinant * step(count - 4.0), 1e-20))
            pdops += smaller(pdop, cap)
            fixes += step(limit - pdop)
        store(totals, (0, m, t), load(totals, (0, m, t)) + pdops)
        store(totals, (1, m, t), load(totals, (1, m, t)) + fixes)
