"""Laying arrays out for `kernels.relaxed`, and sharing its work between threads.

The pairs of `kernels.relaxed` in the paper's own case: an elevation mask alone, and a fold of 1.

The chance of a miss is then a product of factors 1 - c, with c = sigmoid((elevation - mask) / tau). The slope
of a factor's logarithm is -c / tau, so the backward pass needs one number of each pair and no recurrence.

The relaxed loss of a tile and its gradient, in one pass that stays in cache.

Forwards: list the nearby pairs, fold their visibilities into the chance of a miss, run the gap
recurrence, take its LogSumExp. Then the same stages backwards, down to the satellites' positions.

`counts[k, j]` is the chance that exactly j satellites are in view at time k, for j below the fold. For
fold 1 it is the paper's product of (1 - c), and for any fold its sum over j is the chance of a miss.

With a narrow sensor no satellite is near at most times, and the gap just grows. So the loops over time visit
only some *moments*: each time with a pair, and the last of each stretch without, which stands for all of it.
"""

import math
from functools import lru_cache

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import threads
from orbitune.kernels.access import (
    Sensor,
    Site,
    above_floor,
    clear_visibility,
    has_masks_alone,
    has_turns,
    lasting_visibility,
    normal_at,
    sensor_at,
    sidestepped,
    tile_at,
    turn_at,
    visibility,
)
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.lanes import (
    FLUSH_DENORMALS,
    WIDTH,
    Lanes,
    Vector,
    dot,
    exp,
    larger,
    load,
    log,
    minus,
    plus_scaled,
    prefetch,
    scaled,
    scratch,
    sigmoids,
    splat,
    sqrt,
    store,
    swap_float_mode,
    total,
    twice_arctangent,
)
from orbitune.kernels.tiles import FIXED, MOVING, TileEphemeris, Tiles, list_pairs, mark, tile_ephemeris

_ZENITH = 1e-12  # of the squared range: it keeps the divisor above 0 right overhead
_SATELLITES_IN_CACHE = 128  # about as many tracks as the cache of one core holds
_AHEAD = 2  # satellites, whose pairs take about as long as a read from memory


@inline
def _sight(site: Site, xyzr: Floats, n: int, k: int) -> tuple[Vector, Lanes]:
    """The line of sight, and its height above the site's horizontal plane."""
    sight = minus((xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k]), site.position)
    return sight, dot(site.up, sight)


@inline
def _fetch_ahead(tracks: Floats, n: int, ends: Ints, times: Ints) -> None:
    """A large fleet's tracks do not stay in cache, and the processor cannot foresee which parts are read."""
    later = n + _AHEAD
    if len(tracks) > _SATELLITES_IN_CACHE and later < len(tracks):
        for pair in range(ends[later], ends[later + 1], 4):
            k = np.uint32(times[pair])
            for axis in range(3):
                prefetch(tracks, (later, axis, k))


@subroutine
def add_pairs(
    site: Site,
    xyzr: Floats,
    sensors: Floats,
    per_tau: float,
    ends: Ints,
    times: Ints,
    misses: Floats,
    tape: Floats,  # a row for each pair, or none if no gradient is wanted
    spare: Floats,  # [times, 2, WIDTH]
) -> None:
    """The soft visibility and the noisy OR.

    Each step of the arithmetic waits for the one before. Short loops let the processor overlap several pairs.
    """
    for n in range(len(xyzr)):
        _fetch_ahead(xyzr, n, ends, times)
        first, count = np.uint64(ends[n]), np.uint64(ends[n + 1] - ends[n])
        mask = site.mask_rad + site.takes_sensor_mask * sensors[n, 0]
        for i in range(count):
            sight, height = _sight(site, xyzr, n, np.uint32(times[first + i]))
            level = plus_scaled(sight, 0.0 - height, site.up)  # range^2 - height^2 would cancel overhead
            level_square = dot(level, level)
            square = level_square + height * height
            across = sqrt(larger(level_square, _ZENITH * square))
            store(spare, (i, 0), height / (sqrt(square) + across))
            store(spare, (i, 1), across * square)
        for i in range(count):
            store(spare, (i, 0), (mask - twice_arctangent(load(spare, (i, 0)))) * per_tau)
        for i in range(count):
            k = np.uint32(times[first + i])
            c, rest = sigmoids(load(spare, (i, 0)))
            store(misses, (k, 0), load(misses, (k, 0)) * rest)
            if len(tape):
                store(tape, (first + i, 0), c / load(spare, (i, 1)))


@subroutine
def pairs_backward(
    site: Site,
    xyzr: Floats,
    ends: Ints,
    times: Ints,
    tape: Floats,
    grad_logs: Floats,  # [times, 1, WIDTH]: the loss's gradient in the log of a miss, times -1 / tau
    grad_position: Floats,
) -> None:
    """The elevation's gradient is (range^2 up - height sight) over the divisor that the tape holds."""
    for n in range(len(grad_position)):
        _fetch_ahead(xyzr, n, ends, times)
        _fetch_ahead(grad_position, n, ends, times)
        for pair in range(np.uint64(ends[n]), np.uint64(ends[n + 1])):
            k = np.uint32(times[pair])
            sight, height = _sight(site, xyzr, n, k)
            weight = load(grad_logs, (k, 0)) * load(tape, (pair, 0))
            upwards, along = weight * dot(sight, sight), weight * height
            grad_position[n, 0, k] += total(upwards * site.up[0] - along * sight[0])
            grad_position[n, 1, k] += total(upwards * site.up[1] - along * sight[1])
            grad_position[n, 2, k] += total(upwards * site.up[2] - along * sight[2])


# A row of the tape holds, for one pair, c, its gradient, and then the counts before the pair was added.
# The gradient in any rows that `Objective.tracks` adds follows those.
_C, _GRADIENT, _BEFORE = 0, 1, 4
# A row of the series holds, for one time, these.
_MISS, _GAP, _SHARE = 0, 1, 2
_CROWDED = 2  # with so many pairs for each time, few times have none
_FAINTEST = 1e-30


@kernel
def relaxed_tiles(
    first: int,
    stride: int,
    tasks: Ints,  # [tasks, 4]: window, first fleet, last fleet + 1, group of tiles
    tiles: Floats,
    cones: Floats,
    horizons: Floats | None,  # as `Tiles.horizons_for` gives them
    moving: TileEphemeris,  # a fleet for each window and design
    fixed: TileEphemeris,  # a fleet for each window
    sun: Floats | None,  # [windows, times, 3]; None compiles the loops of `relaxed_masks` alone
    samples: int,
    fold: int,
    scales: tuple[float, float, float],  # 1 / tau, the time step, beta
    weights: Floats,  # [2 or 2 + times, fleets, tiles, WIDTH]: the loss's gradient in the metrics
    metrics: Floats,  # out, shaped like weights: each site's coverage and revisit, then its misses
    gradients: Floats,  # in and out, [groups, fleets, satellites, rows, times]; no satellites if not wanted
) -> None:
    mode = swap_float_mode(FLUSH_DENORMALS)
    per_tau, dt, beta = scales
    most = max(len(moving.sensors), len(fixed.sensors))
    ends, times = np.empty(most + 1, np.int64), np.empty(most * samples, np.int32)
    base, counts, series = scratch(samples, fold), scratch(samples, fold), scratch(samples, 3)
    tape = no_tape = scratch(0, 1 if sun is None else _BEFORE + fold + gradients.shape[3] - 3)
    every, some, marks = np.arange(samples), np.empty(samples, np.int64), np.zeros(samples, np.uint8)
    # In the soft maximum, a stretch of so many times counts as its last one does, times this.
    stretches = np.expm1(np.arange(samples + 1) * (-dt / beta)) / np.expm1(-dt / beta)
    _begin(base, base, every, True)
    for task in range(first, len(tasks), stride):
        window, group = tasks[task, 0], tasks[task, 3]
        shared = window, per_tau, ends, times, series
        for t in range(group, len(tiles), len(gradients)):
            site = tile_at(tiles, t)
            list_pairs(fixed, window, cones[t], site, ends, times)
            fixed_pairs = ends[len(fixed.sensors)]
            mark(times, fixed_pairs, marks, FIXED)
            _add_pairs(site, horizons, t, fixed.xyzr[window], fixed.sensors, sun, shared, base, no_tape)
            for m in range(tasks[task, 1], tasks[task, 2]):
                list_pairs(moving, m, cones[t], site, ends, times)
                moments, listed = every, ends[len(moving.sensors)]
                if listed + fixed_pairs < _CROWDED * samples and len(metrics) == 2:
                    mark(times, listed, marks, MOVING)
                    moments = some[: _list_moments(marks, some)]
                pairs = ends[gradients.shape[2]]
                if pairs > len(tape):
                    tape = scratch(pairs + pairs // 2, tape.shape[1])
                _begin(counts, base, moments, False)
                _add_pairs(site, horizons, t, moving.xyzr[m], moving.sensors, sun, shared, counts, tape)
                coverage, longest = _gaps(counts, moments, dt, series)
                revisit, shares = _log_sum_exp(longest, moments, stretches, beta, series)
                store(metrics, (0, m, t), coverage)
                store(metrics, (1, m, t), revisit)
                for k in range(len(metrics) - 2):
                    store(metrics, (2 + k, m, t), load(series, (k, _MISS)))
                if pairs:
                    grad_metrics = load(weights, (0, m, t)), load(weights, (1, m, t)) / shares
                    _gaps_backward(*grad_metrics, moments, dt, series, counts)
                    for k in range(len(weights) - 2):
                        for j in range(fold):
                            store(counts, (k, j), load(counts, (k, j)) + load(weights, (2 + k, m, t)))
                    if sun is None:
                        _to_logs(counts, moments, series, per_tau)
                        pairs_backward(site, moving.xyzr[m], ends, times, tape, counts, gradients[group, m])
                    else:
                        _pairs_backward(ends, times, tape, counts, gradients[group, m], horizons)
            if fixed_pairs:
                _begin(base, base, every, True)
                marks[:] = 0
    swap_float_mode(mode)


@subroutine
def _list_moments(marks: Ints, moments: Ints) -> int:
    """Returns their number, and clears the design's marks."""
    count, last = 0, len(marks) - 1
    for k in range(last):
        moments[count] = k
        count += (marks[k] | marks[k + 1]) != 0
    moments[count] = last
    for k in range(len(marks)):
        marks[k] &= FIXED
    return count + 1


@subroutine
def _begin(counts: Floats, base: Floats, moments: Ints, with_nobody: bool) -> None:
    for k in moments:
        for j in range(counts.shape[1]):
            store(counts, (k, j), splat(j == 0) if with_nobody else load(base, (k, j)))


@subroutine
def _add_pairs(
    site: Site,
    horizons: Floats | None,
    t: int,
    xyzr: Floats,
    sensors: Floats,
    sun: Floats | None,
    shared: tuple[int, float, Ints, Ints, Floats],  # the window, 1 / tau, the listed pairs, and spare lanes
    counts: Floats,
    tape: Floats,
) -> None:
    (window, per_tau, ends, times, spare), fold = shared, counts.shape[1]
    if sun is None:
        add_pairs(site, xyzr, sensors, per_tau, ends, times, counts, tape, spare)
    else:
        for n in range(len(xyzr)):
            sensor, pairs = sensor_at(sensors, n), (ends[n], ends[n + 1])
            masked = site if horizons is None else above_floor(site, sensor)
            given = xyzr, n, sun[window], per_tau, pairs, times, counts, tape
            _add_satellite(masked, horizons, t, sensor, fold, *given)


@inline
def _add_satellite(
    site: Site,
    horizons: Floats | None,
    t: int,
    sensor: Sensor,
    fold: int,
    xyzr: Floats,
    n: int,
    sun: Floats,
    per_tau: float,
    pairs: tuple[int, int],
    times: Ints,
    counts: Floats,
    tape: Floats,
) -> None:
    """The soft visibility and the noisy OR."""
    taping = len(tape) > 0
    for pair in range(*pairs):
        k = np.uint32(times[pair])
        satellite = xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k]
        sunwards = sun[k, 0], sun[k, 1], sun[k, 2]
        if horizons is not None and sensor.duration_min and not has_turns(xyzr):
            c, gradient = visibility(site, sensor, sidestepped(site, sensor, satellite), sunwards, per_tau)
        else:
            c, gradient = visibility(site, sensor, satellite, sunwards, per_tau)
        if horizons is not None:
            normal, added = normal_at(xyzr, n, k), _BEFORE + fold
            c, gradient, grad_normal = clear_visibility(
                c, gradient, site, sensor, horizons, t, satellite, normal, per_tau
            )
            grad_turn = scaled(0.0, gradient)
            if sensor.duration_min and has_turns(xyzr):
                given = site, sensor, satellite, turn_at(xyzr, n, k), per_tau
                whole, (c, gradient, grad_turn) = c, lasting_visibility(c, gradient, *given)
                grad_normal = scaled(c / larger(whole, _FAINTEST), grad_normal)
            if taping:
                for axis in range(tape.shape[1] - added):
                    store(tape, (pair, added + axis), (grad_normal + grad_turn)[axis])
        fewer = splat(0.0)
        for j in range(fold):
            before = load(counts, (k, j))
            store(counts, (k, j), before + c * (fewer - before))
            fewer = before
            if taping:
                store(tape, (pair, _BEFORE + j), before)
        if taping:
            store(tape, (pair, _C), c)
            store(tape, (pair, _GRADIENT), gradient[0])
            store(tape, (pair, _GRADIENT + 1), gradient[1])
            store(tape, (pair, _GRADIENT + 2), gradient[2])


@subroutine
def _gaps(counts: Floats, moments: Ints, dt: float, series: Floats) -> tuple[Lanes, Lanes]:
    """The leaky integrator. Returns the mean coverage and the longest gap."""
    gap = longest = covered = splat(0.0)
    before = -1
    for k in moments:
        miss = load(counts, (k, 0))
        for j in range(1, counts.shape[1]):
            miss += load(counts, (k, j))
        gap, before = (gap + (k - before) * dt) * miss, k
        longest = larger(gap, longest)
        covered += 1.0 - miss
        store(series, (k, _MISS), miss)
        store(series, (k, _GAP), gap)
    return covered / len(counts), longest


@subroutine
def _log_sum_exp(
    longest: Lanes, moments: Ints, stretches: Floats, beta: float, series: Floats
) -> tuple[Lanes, Lanes]:
    """The soft maximum of the gaps, and the sum of the times' shares in it."""
    shares, before = splat(0.0), -1
    for k in moments:
        share, before = exp((load(series, (k, _GAP)) - longest) * (1.0 / beta)) * stretches[k - before], k
        store(series, (k, _SHARE), share)
        shares += share
    return longest + beta * log(shares), shares


@subroutine
def _gaps_backward(
    grad_coverage: Lanes, grad_share: Lanes, moments: Ints, dt: float, series: Floats, grad_counts: Floats
) -> None:
    """Overwrite the counts with the loss's gradient in them."""
    grad_later_gap, grad_covered = splat(0.0), grad_coverage / len(series)
    for i in range(len(moments) - 1, -1, -1):
        k = moments[i]
        grad_gap = grad_later_gap + grad_share * load(series, (k, _SHARE))
        gap_before = load(series, (moments[i - 1], _GAP)) if i else splat(0.0)
        grad_miss = grad_gap * (gap_before + dt) - grad_covered
        for j in range(grad_counts.shape[1]):
            store(grad_counts, (k, j), grad_miss)
        grad_later_gap = grad_gap * load(series, (k, _MISS))


@subroutine
def _to_logs(grad_misses: Floats, moments: Ints, series: Floats, per_tau: float) -> None:
    """Make the gradient in each chance of a miss into what `relaxed_masks.pairs_backward` takes."""
    for k in moments:
        store(grad_misses, (k, 0), load(grad_misses, (k, 0)) * load(series, (k, _MISS)) * -per_tau)


@subroutine
def _pairs_backward(
    ends: Ints, times: Ints, tape: Floats, grad_counts: Floats, grad_position: Floats, horizons: Floats | None
) -> None:
    """Take the pairs out again in reverse. The tape spares a division by 1 - c, which may be 0."""
    for n in range(len(grad_position) - 1, -1, -1):
        for pair in range(ends[n + 1] - 1, ends[n] - 1, -1):
            k = np.uint32(times[pair])
            c = load(tape, (pair, _C))
            grad_c = grad_more = splat(0.0)
            for j in range(grad_counts.shape[1] - 1, -1, -1):
                grad_count = load(grad_counts, (k, j))
                change = grad_more - grad_count
                grad_c += change * load(tape, (pair, _BEFORE + j))
                store(grad_counts, (k, j), grad_count + c * change)
                grad_more = grad_count
            for axis in range(3):
                grad_position[n, axis, k] += total(grad_c * load(tape, (pair, _GRADIENT + axis)))
            if horizons is not None:
                for axis in range(3, grad_position.shape[1]):
                    column = _BEFORE + grad_counts.shape[1] + axis - 3
                    grad_position[n, axis, k] += total(grad_c * load(tape, (pair, column)))


_TASKS = 16  # not the number of threads, so that the order of sums, and so the result, is the same on any
_GRADIENT_BYTES = 256_000_000
_ROUGH_CUTOFF = 9.0  # the tails carry the gradient in the middle of a gap, and at 6 a search ends worse


def relaxed_metrics(
    moving: Floats,  # [windows, designs, satellites, 3, times], Earth-fixed, in Earth radii
    fixed: Floats,  # [windows, satellites, 3, times]
    sun: Floats,  # [windows, times, 3]
    tiles: Tiles,
    sensors: Floats,  # of the moving satellites, then of the fixed ones
    fold: int,
    scales: tuple[float, float, float],  # tau in radians, the time step and beta in minutes
    grad_metrics: Floats | None = None,
    approximate: bool = False,  # whether to skip far more of the faint tails of access
    with_misses: bool = False,
) -> tuple[Floats, Floats]:
    """Soft coverage and revisit, [2, windows, designs, sites], and the gradient in `moving`.

    `with_misses` adds a row for each time, with the chance that a site is not served. `moving` and `fixed`
    have any rows that `Objective.tracks` adds.
    """
    windows, designs, satellites, rows, times = moving.shape
    fleets, (tau_rad, dt_min, beta_min) = windows * designs, map(float, scales)
    reach = tiles.floor, tau_rad, _ROUGH_CUTOFF if approximate else _cutoff(tiles, len(sensors), tau_rad)
    own = tile_ephemeris(moving.reshape(fleets, satellites, rows, times), sensors[:satellites], *reach)
    others = tile_ephemeris(fixed, sensors[satellites:], *reach)

    # The designs of a window share the work on a fixed fleet, if they stay in one task.
    together = designs if fixed.size else 1
    most_groups = min(len(tiles), _GRADIENT_BYTES // max(4 * moving.size, 1))
    groups = max(1, min(math.ceil(_TASKS * together / fleets), most_groups))
    weights: Floats = np.zeros((2 + times * with_misses, windows, designs, len(tiles), WIDTH), np.float32)
    if grad_metrics is not None:
        weights[:] = tiles.pack(grad_metrics)
    weights = weights.reshape(-1, fleets, len(tiles), WIDTH)
    metrics = np.empty_like(weights)
    gradients = np.zeros((groups, fleets, 0 if grad_metrics is None else satellites, rows, times), np.float32)
    tasks = _tasks(windows, designs, together, groups)
    horizons = tiles.horizons_for(sensors)
    is_papers = fold == 1 and horizons is None and has_masks_alone(sensors)
    given = (
        tiles.sites,
        tiles.cones,
        horizons,
        own,
        others,
        None if is_papers else sun.astype(np.float32),
        times,
        fold,
        (1 / tau_rad, dt_min, beta_min),
    )
    threads.spread(relaxed_tiles, len(tasks), tasks, *given, weights, metrics, gradients)
    gradient = (gradients.sum(0) if groups > 1 else gradients[0]).reshape(
        windows, designs, *gradients.shape[2:]
    )
    return tiles.unpack(metrics).reshape(len(metrics), windows, designs, -1), gradient


def _cutoff(tiles: Tiles, satellites: int, tau_rad: float) -> float:
    """Access below exp(-cutoff) may be skipped. That adds up over the fleet, so a large one skips less.

    A wide tile keeps pairs well past the cutoff for most of its sites. Narrow tiles are given that margin,
    and so are a few sites, which may all lie on their tile's rim.
    """
    half_angle = float(np.arccos(tiles.cones[:, 3]).mean()) if len(tiles.order) >= WIDTH else 0.0
    return max(13.0, 11.0 + math.log(satellites)) + max(0.0, 6.0 - half_angle / tau_rad)


@lru_cache(maxsize=16)
def _tasks(windows: int, designs: int, together: int, groups: int) -> Ints:
    firsts = range(0, windows * designs, together)
    return np.array([(m // designs, m, m + together, group) for m in firsts for group in range(groups)])
