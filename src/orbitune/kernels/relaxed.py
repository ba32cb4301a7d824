"""The fused kernel: each site's soft coverage and revisit time, and their gradient in the positions.

It computes what autograd would, but one tile and one design at a time, so that everything stays in cache.
`_relax_tiles` runs these stages, and then the last three backwards:

    stage             the paper's   gives, for each site of the tile
    `list_pairs`                    the satellites and times that are near enough to matter
    `_noisy_or`       Eqs. 2, 7, 8  the chance of a miss at each time, 1 - C
    `_leaky_gaps`     Eqs. 9, 10    the mean coverage, and the gap at each time
    `_log_sum_exp`    Eq. 11        the soft maximum of the gaps

Between the stages, `counts[k, j]` is the chance that exactly j satellites are in view at time k, for each j
below the fold. Its sum over j is the chance of a miss. For the paper's fold of 1 it is the product of 1 - c.
The forward pass records what the backward pass needs of each pair on a *tape*.

With a narrow sensor no satellite is near at most times, and the gap just grows. So the loops over time visit
only some `steps`: each time with a pair, and the last of each stretch without one, which stands for it all.
"""

import math
from functools import lru_cache

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import access, threads
from orbitune.kernels.access import Sensor, Site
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
    store_vector,
    swap_float_mode,
    total,
    twice_arctangent,
    vector_at,
)
from orbitune.kernels.tiles import (
    FIXED,
    MOVING,
    Pairs,
    TileEphemeris,
    Tiles,
    cone_at,
    empty_pairs,
    has_turns,
    list_pairs,
    mark_times,
    normal_at,
    position_at,
    tile_ephemeris,
    turn_at,
)

_COVERAGE, _REVISIT, _SERIES = range(3)  # rows of the metrics; the last begins a row for each time
_MISS, _GAP, _WEIGHT = range(3)  # columns of `series`, which has a row for each time
# Columns of the general tape, which has a row for each pair: c, its gradient in the position, and the counts
# before the pair was added. Its gradient in any further rows of the positions follows those.
_C, _GRADIENT, _COUNTS = 0, 1, 4

_TASKS = 16  # not the number of threads, so that the order of sums, and so the result, is the same on any
_GRADIENT_BYTES = 256_000_000  # for all the partial sums of the gradient
_APPROXIMATE_CUTOFF = 9.0  # the tails carry the gradient in the middle of a gap; at 6 a search ends worse
_CROWDED = 2  # with so many pairs for each time, too few times have none for skipping them to pay
_ZENITH = 1e-12  # of the squared range: it keeps a divisor above 0 right overhead
_LEAST_C = 1e-30  # as a divisor
_SATELLITES_IN_CACHE = 128  # about as many satellites' positions as the cache of one core holds
_PREFETCH_SATELLITES = 2  # the pairs of so many take about as long as a read from memory


def relaxed_metrics(
    moving: Floats,
    fixed: Floats,
    sun: Floats,
    tiles: Tiles,
    sensors: Floats,
    fold: int,
    scales: tuple[float, float, float],
    grad_metrics: Floats | None = None,
    approximate: bool = False,
    series: str | None = None,
) -> tuple[Floats, Floats]:
    """Return the soft metrics, [2, windows, designs, sites], and a loss's gradient in `moving`.

    The first row of the metrics is the coverage as a fraction, and the second the longest gap in minutes.

    Args:
        moving: the designs' positions, [windows, designs, satellites, 3, times]. Rows for the direction of
            flight may follow those 3, as `TileEphemeris` describes.
        fixed: the fixed fleet's, [windows, satellites, 3, times].
        sun: unit vectors, [windows, times, 3].
        sensors: a row of `Sensor` for each of a design's satellites, and then for each fixed one.
        scales: tau in radians, the time step in minutes, and beta in minutes.
        grad_metrics: the loss's gradient in the metrics. Without it, the result's gradient is empty.
        approximate: whether to skip far more of the faint tails of access.
        series: "misses" or "gaps" adds a row to the metrics for each time, with the chance of a miss or with
            the leaky gap. The metrics then stay in float32. With `grad_metrics`, only that has those rows.
    """
    windows, designs, satellites, rows, times = moving.shape
    fleets = windows * designs
    tau_rad, dt_min, beta_min = map(float, scales)
    cutoff = _APPROXIMATE_CUTOFF if approximate else _cutoff(tiles, len(sensors), tau_rad)
    by_fleet = moving.reshape(fleets, satellites, rows, times)
    horizons = tiles.horizons_for(sensors)
    is_papers_case = fold == 1 and horizons is None and access.has_masks_alone(sensors)

    # The designs of a window share the work on a fixed fleet, if they stay in one task.
    designs_in_task = designs if fixed.size else 1
    most_groups = min(len(tiles), _GRADIENT_BYTES // max(4 * moving.size, 1))
    groups = max(1, min(math.ceil(_TASKS * designs_in_task / fleets), most_groups))
    tasks = _tasks(windows, designs, designs_in_task, groups)

    metric_rows = _SERIES + times if series else _SERIES
    shape = metric_rows, fleets, len(tiles), WIDTH
    packed_grad_metrics = metrics = np.empty(shape, np.float32)
    if grad_metrics is not None:
        every_fleet = np.broadcast_to(grad_metrics, (metric_rows, windows, designs, len(tiles.order)))
        packed_grad_metrics = tiles.pack(every_fleet).reshape(shape)
        metrics = metrics[:_SERIES]
    gradients = np.zeros((groups, fleets, 0 if grad_metrics is None else satellites, rows, times), np.float32)
    threads.spread(
        _relax_tiles,
        len(tasks),
        tasks,
        tiles.sites,
        tiles.cones,
        horizons,
        tile_ephemeris(by_fleet, sensors[:satellites], tiles.floor, tau_rad, cutoff),
        tile_ephemeris(fixed, sensors[satellites:], tiles.floor, tau_rad, cutoff),
        None if is_papers_case else sun.astype(np.float32),
        fold,
        (1 / tau_rad, dt_min, beta_min),
        _GAP if series == "gaps" else _MISS,
        packed_grad_metrics,
        metrics,
        gradients,
    )
    gradient = gradients.sum(0) if groups > 1 else gradients[0]
    return (
        tiles.unpack(metrics, np.float32 if series else float).reshape(len(metrics), windows, designs, -1),
        gradient.reshape(windows, designs, *gradient.shape[1:]),
    )


def _cutoff(tiles: Tiles, satellites: int, tau_rad: float) -> float:
    """Return x such that access below exp(-x) may be skipped. That adds up, so a large fleet skips less.

    A wide tile keeps pairs well past the cutoff for most of its sites. Narrow tiles are given that margin,
    and so are a few sites, which may all lie on their tile's rim.
    """
    half_angle_rad = float(tiles.half_angles_rad.mean()) if len(tiles.order) >= WIDTH else 0.0
    return max(13.0, 11.0 + math.log(satellites)) + max(0.0, 6.0 - half_angle_rad / tau_rad)


@lru_cache(maxsize=16)
def _tasks(windows: int, designs: int, designs_in_task: int, groups: int) -> Ints:
    """Return a row for each task: its window, the start and stop of its fleets, and its group of tiles."""
    firsts = range(0, windows * designs, designs_in_task)
    return np.array(
        [(m // designs, m, m + designs_in_task, group) for m in firsts for group in range(groups)]
    )


@kernel
def _relax_tiles(
    first: int,
    stride: int,
    tasks: Ints,
    tiles: Floats,
    cones: Floats,
    horizons: Floats | None,  # None compiles the kernel without keep-out zones
    moving: TileEphemeris,  # a fleet for each window and design
    fixed: TileEphemeris,  # a fleet for each window
    sun: Floats | None,  # [windows, times, 3]; None compiles it for the paper's case alone
    fold: int,
    scales: tuple[float, float, float],
    column: int,  # of `series`, for any rows of the metrics after the first two
    grad_metrics: Floats,  # [rows, fleets, tiles, WIDTH]
    metrics: Floats,  # out, of the same shape, or with only the first two rows
    gradients: Floats,  # added to, [groups, fleets, satellites, rows, times]; no satellites if not wanted
) -> None:
    float_mode = swap_float_mode(FLUSH_DENORMALS)
    per_tau, dt_min, beta_min = scales
    groups, _, differentiated, rows, samples = gradients.shape
    pairs = empty_pairs(max(len(moving.sensors), len(fixed.sensors)), samples)
    fixed_counts, counts, series = scratch(samples, fold), scratch(samples, fold), scratch(samples, 3)
    tape = no_tape = scratch(0, 1 if sun is None else 1 + rows + fold)
    all_steps, some_steps = np.arange(samples), np.empty(samples, np.int64)
    marks = np.zeros(samples, np.uint8)
    # In the LogSumExp, a stretch of i times weighs as much as its last one, times this geometric sum.
    stretch_weights = np.expm1(np.arange(samples + 1) * (-dt_min / beta_min)) / np.expm1(-dt_min / beta_min)
    _set_none_in_view(fixed_counts)

    for task in range(first, len(tasks), stride):
        window, first_fleet, stop_fleet, group = tasks[task]
        for t in range(group, len(tiles), groups):
            site, cone = access.tile_at(tiles, t), cone_at(cones, t)
            fixed_pairs = list_pairs(fixed, window, cone, site, pairs)
            mark_times(pairs, fixed_pairs, marks, FIXED)
            _noisy_or(
                site, horizons, t, fixed, window, sun, window, per_tau, pairs, fixed_counts, no_tape, series
            )

            for m in range(first_fleet, stop_fleet):
                moving_pairs = list_pairs(moving, m, cone, site, pairs)
                steps = all_steps
                if moving_pairs + fixed_pairs < _CROWDED * samples and len(grad_metrics) == _SERIES:
                    mark_times(pairs, moving_pairs, marks, MOVING)
                    steps = some_steps[: _list_steps(marks, some_steps)]
                taped_pairs = pairs.ends[differentiated]
                if taped_pairs > len(tape):
                    tape = scratch(taped_pairs + taped_pairs // 2, tape.shape[1])

                _copy_counts(fixed_counts, steps, counts)
                _noisy_or(site, horizons, t, moving, m, sun, window, per_tau, pairs, counts, tape, series)
                coverage, longest_min = _leaky_gaps(counts, steps, dt_min, series)
                revisit_min, sum_of_weights = _log_sum_exp(
                    longest_min, steps, stretch_weights, beta_min, series
                )
                store(metrics, (_COVERAGE, m, t), coverage)
                store(metrics, (_REVISIT, m, t), revisit_min)
                for k in range(len(metrics) - _SERIES):
                    store(metrics, (_SERIES + k, m, t), load(series, (k, column)))
                if not taped_pairs:
                    continue

                grad_counts = counts  # the counts are no longer needed
                _gaps_backward(grad_metrics, column, m, t, sum_of_weights, steps, dt_min, series, grad_counts)
                if sun is None:
                    _to_grad_logs(grad_counts, steps, series, per_tau)
                    _masks_backward(site, moving.xyzr[m], pairs, tape, grad_counts, gradients[group, m])
                else:
                    _general_backward(horizons, pairs, tape, grad_counts, gradients[group, m])

            if fixed_pairs:
                _set_none_in_view(fixed_counts)
                marks[:] = 0
    swap_float_mode(float_mode)


@subroutine
def _noisy_or(
    site: Site,
    horizons: Floats | None,
    t: int,
    ephemeris: TileEphemeris,
    m: int,
    sun: Floats | None,
    window: int,
    per_tau: float,
    pairs: Pairs,
    counts: Floats,  # [times, fold, WIDTH]
    tape: Floats,  # no rows if no gradient is wanted
    spare: Floats,  # [times, 2 or more, WIDTH]
) -> None:
    """Add the listed pairs of fleet m and tile t to `counts`."""
    xyzr, sensors = ephemeris.xyzr[m], ephemeris.sensors
    if sun is None:
        _masks_forward(site, xyzr, sensors, per_tau, pairs, counts, tape, spare)
    else:
        _general_forward(site, horizons, t, xyzr, sensors, sun[window], per_tau, pairs, counts, tape)


# The paper's case: an elevation mask alone, and a fold of 1. The chance of a miss is a product of factors
# 1 - c, and the slope of each one's logarithm in the elevation is -c / tau. So the backward pass needs one
# number of each pair, and no recurrence. The kernel then takes two thirds of the time of the general case.


@subroutine
def _masks_forward(
    site: Site,
    xyzr: Floats,
    sensors: Floats,
    per_tau: float,
    pairs: Pairs,
    misses: Floats,
    tape: Floats,
    spare: Floats,
) -> None:
    """Multiply `misses` by 1 - c for each pair.

    Each step of the arithmetic waits for the one before. Three short loops, which pass their results on in
    `spare`, let the processor overlap several pairs.
    """
    ends, times = pairs
    for n in range(len(xyzr)):
        _prefetch_positions(xyzr, n, pairs)
        first, count = np.uint64(ends[n]), np.uint64(ends[n + 1] - ends[n])
        mask_rad = site.mask_rad + site.takes_sensor_mask * access.sensor_at(sensors, n).mask_rad
        for i in range(count):  # Eq. 2, as the tangent of half the elevation
            sight = minus(position_at(xyzr, n, np.uint32(times[first + i])), site.position)
            height = dot(site.up, sight)
            level = plus_scaled(sight, -height, site.up)  # range^2 - height^2 would cancel overhead
            level_squared = dot(level, level)
            range_squared = level_squared + height * height
            across = sqrt(larger(level_squared, _ZENITH * range_squared))
            store(spare, (i, 0), height / (sqrt(range_squared) + across))
            store(spare, (i, 1), across * range_squared)
        for i in range(count):  # the argument of the sigmoid, negated
            store(spare, (i, 0), (mask_rad - twice_arctangent(load(spare, (i, 0)))) * per_tau)
        for i in range(count):  # Eqs. 7 and 8
            k = np.uint32(times[first + i])
            c, one_less_c = sigmoids(load(spare, (i, 0)))
            store(misses, k, load(misses, k) * one_less_c)
            if len(tape):
                store(tape, first + i, c / load(spare, (i, 1)))


@subroutine
def _to_grad_logs(grad_misses: Floats, steps: Ints, series: Floats, per_tau: float) -> None:
    """Turn the gradient in each chance of a miss into that in its logarithm, times -1 / tau."""
    for k in steps:
        store(grad_misses, k, load(grad_misses, k) * load(series, (k, _MISS)) * -per_tau)


@subroutine
def _masks_backward(
    site: Site, xyzr: Floats, pairs: Pairs, tape: Floats, grad_logs: Floats, gradient: Floats
) -> None:
    """Add to `gradient`, [satellites, 3, times].

    The elevation's gradient is (range^2 up - height sight) / (across range^2). The tape holds c over that
    divisor.
    """
    for n in range(len(gradient)):
        _prefetch_positions(xyzr, n, pairs)
        _prefetch_positions(gradient, n, pairs)
        for pair in range(np.uint64(pairs.ends[n]), np.uint64(pairs.ends[n + 1])):
            k = np.uint32(pairs.times[pair])
            sight = minus(position_at(xyzr, n, k), site.position)
            height = dot(site.up, sight)
            weight = load(grad_logs, k) * load(tape, pair)
            upwards, along = weight * dot(sight, sight), weight * height
            gradient[n, 0, k] += total(upwards * site.up[0] - along * sight[0])
            gradient[n, 1, k] += total(upwards * site.up[1] - along * sight[1])
            gradient[n, 2, k] += total(upwards * site.up[2] - along * sight[2])


@inline
def _prefetch_positions(positions: Floats, n: int, pairs: Pairs) -> None:
    """Start to read a later satellite's positions, if the fleet is too large to stay in cache."""
    later = n + _PREFETCH_SATELLITES
    if len(positions) > _SATELLITES_IN_CACHE and later < len(positions):
        for pair in range(pairs.ends[later], pairs.ends[later + 1], 4):
            k = np.uint32(pairs.times[pair])
            for axis in range(3):
                prefetch(positions, (later, axis, k))


# The gaps, in every case.


@subroutine
def _leaky_gaps(counts: Floats, steps: Ints, dt_min: float, series: Floats) -> tuple[Lanes, Lanes]:
    """Fill in the misses and the gaps of `series`, and return the mean coverage and the longest gap."""
    gap = longest = covered = splat(0.0)
    previous = -1
    for k in steps:
        miss = load(counts, (k, 0))
        for j in range(1, counts.shape[1]):
            miss += load(counts, (k, j))
        gap = (gap + (k - previous) * dt_min) * miss  # Eq. 10
        longest = larger(gap, longest)
        covered += 1.0 - miss  # Eq. 9
        store(series, (k, _MISS), miss)
        store(series, (k, _GAP), gap)
        previous = k
    return covered / len(counts), longest


@subroutine
def _log_sum_exp(
    longest: Lanes, steps: Ints, stretch_weights: Floats, beta_min: float, series: Floats
) -> tuple[Lanes, Lanes]:
    """Fill in each step's weight in `series`, and return the soft maximum and the sum of the weights."""
    sum_of_weights = splat(0.0)
    previous = -1
    for k in steps:
        weight = exp((load(series, (k, _GAP)) - longest) * (1.0 / beta_min)) * stretch_weights[k - previous]
        store(series, (k, _WEIGHT), weight)
        sum_of_weights += weight
        previous = k
    return longest + beta_min * log(sum_of_weights), sum_of_weights  # Eq. 11


@subroutine
def _gaps_backward(
    grad_metrics: Floats,
    column: int,
    m: int,
    t: int,
    sum_of_weights: Lanes,
    steps: Ints,
    dt_min: float,
    series: Floats,
    grad_counts: Floats,
) -> None:
    """Run `_log_sum_exp` and `_leaky_gaps` backwards for fleet m and tile t, to fill in `grad_counts`."""
    grad_covered = load(grad_metrics, (_COVERAGE, m, t)) / len(series)
    grad_revisit = load(grad_metrics, (_REVISIT, m, t)) / sum_of_weights
    has_series = len(grad_metrics) > _SERIES
    grad_from_later = splat(0.0)
    for i in range(len(steps) - 1, -1, -1):
        k = steps[i]
        grad_gap = grad_from_later + grad_revisit * load(series, (k, _WEIGHT))
        if has_series and column == _GAP:
            grad_gap += load(grad_metrics, (_SERIES + k, m, t))
        previous_gap = load(series, (steps[i - 1], _GAP)) if i else splat(0.0)
        grad_miss = grad_gap * (previous_gap + dt_min) - grad_covered
        if has_series and column == _MISS:
            grad_miss += load(grad_metrics, (_SERIES + k, m, t))
        for j in range(grad_counts.shape[1]):
            store(grad_counts, (k, j), grad_miss)
        grad_from_later = grad_gap * load(series, (k, _MISS))


@subroutine
def _list_steps(marks: Ints, steps: Ints) -> int:
    """Fill `steps` with each marked time, the one before it, and the last. Return their number.

    It clears the design's marks.
    """
    last = len(marks) - 1
    count = 0
    for k in range(last):
        steps[count] = k
        count += (marks[k] | marks[k + 1]) != 0
    steps[count] = last
    for k in range(len(marks)):
        marks[k] &= FIXED
    return count + 1


@subroutine
def _set_none_in_view(counts: Floats) -> None:
    for k in range(len(counts)):
        for j in range(counts.shape[1]):
            store(counts, (k, j), splat(j == 0))


@subroutine
def _copy_counts(source: Floats, steps: Ints, counts: Floats) -> None:
    for k in steps:
        for j in range(counts.shape[1]):
            store(counts, (k, j), load(source, (k, j)))


# The general case: any constraints of access, and any fold.


@inline
def _general_forward(
    tile: Site,
    horizons: Floats | None,
    t: int,
    xyzr: Floats,
    sensors: Floats,
    sun: Floats,
    per_tau: float,
    pairs: Pairs,
    counts: Floats,
    tape: Floats,
) -> None:
    """For each pair, move the fraction c of every count to the next higher one."""
    fold = counts.shape[1]
    is_taping = len(tape) > 0
    for n in range(len(xyzr)):
        sensor = access.sensor_at(sensors, n)
        site = tile if horizons is None else access.above_floor(tile, sensor)
        for pair in range(pairs.ends[n], pairs.ends[n + 1]):
            k = np.uint32(pairs.times[pair])
            if horizons is None:
                c, gradient = access.visibility(
                    site, sensor, position_at(xyzr, n, k), vector_at(sun, k), per_tau
                )
            else:
                c, gradient, grad_motion = _visibility_with_keep_out(
                    site, sensor, horizons[t], xyzr, n, k, sun, per_tau
                )
                if is_taping:
                    for row in range(tape.shape[1] - _COUNTS - fold):
                        store(tape, (pair, _COUNTS + fold + row), grad_motion[row])
            one_fewer = splat(0.0)
            for j in range(fold):
                count = load(counts, (k, j))
                store(counts, (k, j), count + c * (one_fewer - count))
                one_fewer = count
                if is_taping:
                    store(tape, (pair, _COUNTS + j), count)
            if is_taping:
                store(tape, (pair, _C), c)
                store_vector(tape, pair, _GRADIENT, gradient)


@inline
def _visibility_with_keep_out(
    site: Site, sensor: Sensor, horizon: Floats, xyzr: Floats, n: int, k: int, sun: Floats, per_tau: float
) -> tuple[Lanes, Vector, tuple[Lanes, ...]]:
    """Return c, its gradient in the position, and its gradient in the six rows of the direction of flight."""
    satellite, sunwards = position_at(xyzr, n, k), vector_at(sun, k)
    if sensor.duration_min and not has_turns(xyzr):
        shifted = access.shifted_for_duration(site, sensor, satellite)
        c, gradient = access.visibility(site, sensor, shifted, sunwards, per_tau)
    else:
        c, gradient = access.visibility(site, sensor, satellite, sunwards, per_tau)
    normal = normal_at(xyzr, n, k)
    c, gradient, grad_normal = access.apply_keep_out(
        c, gradient, site, sensor, horizon, satellite, normal, per_tau
    )
    grad_turn = scaled(0.0, gradient)
    if sensor.duration_min and has_turns(xyzr):
        any_duration = c
        turn = turn_at(xyzr, n, k)
        c, gradient, grad_turn = access.apply_duration(c, gradient, site, sensor, satellite, turn, per_tau)
        grad_normal = scaled(c / larger(any_duration, _LEAST_C), grad_normal)
    return c, gradient, grad_normal + grad_turn  # joins the tuples


@subroutine
def _general_backward(
    horizons: Floats | None, pairs: Pairs, tape: Floats, grad_counts: Floats, gradient: Floats
) -> None:
    """Add to `gradient`, [satellites, rows, times], by taking the pairs out again in reverse order.

    The counts on the tape spare a division by 1 - c, which may be 0.
    """
    fold = grad_counts.shape[1]
    for n in range(len(gradient) - 1, -1, -1):
        for pair in range(pairs.ends[n + 1] - 1, pairs.ends[n] - 1, -1):
            k = np.uint32(pairs.times[pair])
            c = load(tape, (pair, _C))
            grad_c = grad_one_more = splat(0.0)
            for j in range(fold - 1, -1, -1):
                grad_count = load(grad_counts, (k, j))
                change = grad_one_more - grad_count
                grad_c += change * load(tape, (pair, _COUNTS + j))
                store(grad_counts, (k, j), grad_count + c * change)
                grad_one_more = grad_count
            for axis in range(3):
                gradient[n, axis, k] += total(grad_c * load(tape, (pair, _GRADIENT + axis)))
            if horizons is not None:
                for row in range(gradient.shape[1] - 3):
                    gradient[n, 3 + row, k] += total(grad_c * load(tape, (pair, _COUNTS + fold + row)))
