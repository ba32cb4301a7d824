"""Each site's soft coverage and revisit time, and their gradient in the positions, in three Triton kernels.

    kernel             the paper's    one program takes             and gives
    `_noisy_or`        Eqs. 2, 7, 8   some sites at one time        `counts`, as in `kernels/relaxed.py`
    `_gaps`            Eqs. 9 to 11   some sites through all times  the metrics, and their gradient in a miss
    `_pairs_backward`                 a satellite at one time       the gradient in its position

The last computes the pairs again, so nothing of their size is stored, and no sum needs atomics. Loops are
`while` loops, as Triton's interpreter cannot always run a `for` over a variable range.
"""

import math
from functools import lru_cache

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from orbitune.arrays import Floats, constants_like, sent_to
from orbitune.kernels.access import Sensor, any_sensor_keeps_out, has_masks_alone
from orbitune.kernels.gpu.access import Block, Pointer, dot, load_tuple, plus_scaled, relaxed_access
from orbitune.kernels.tiles import VERTICAL_RAD, Tiles

# The times and the sites of a block. The interpreter's cost is by the block, whatever its size.
_TIMES, _SITES = map(tl.constexpr, (256, 128) if triton.knobs.runtime.interpret else (1, 64))
# Triton would compile a kernel again for each of these that is 1 or a multiple of 16.
_SIZES = ["designs", "satellites", "times", "targets"]
# A program is one warp, so that its threads agree on skipping a satellite without shared memory.
_OPTIONS = {"num_warps": 1, "enable_fp_fusion": True}


def relaxed_metrics(
    moving: Tensor,
    fixed: Floats,
    sun: Floats,
    tiles: Tiles,
    sensors: Floats,
    fold: int,
    scales: tuple[float, float, float],
    grad_metrics: Tensor | None,
    approximate: bool,
    series: str | None,
) -> tuple[Tensor, Tensor | None]:
    """Do the work of `kernels.relaxed.relaxed_metrics` on the device of `moving`, a contiguous float32."""
    sites, order, inverse_order = _on_device(tiles, moving.device)
    fixed_tracks, suns = (constants_like(moving, array).contiguous() for array in (fixed[:, None], sun))
    windows, designs, satellites, rows, times = moving.shape
    fleets, targets = windows * designs, sites.shape[1]
    floor = tiles.floor
    tau_rad, dt_min, beta_min = map(float, scales)
    # Access below exp(-cutoff) is skipped. That adds up, so a large fleet skips less.
    cutoff = 11.0 if approximate else 14.0 + math.log(len(sensors))
    sensor_mask_rad = np.min(Sensor(*sensors.T).mask_rad) if floor.takes_sensor_mask else math.inf
    lowest_rad = max(min(floor.mask_rad, sensor_mask_rad) - cutoff * tau_rad - VERTICAL_RAD, -math.pi / 2)
    scene = suns, sites, 1 / tau_rad, floor.radius, math.sin(lowest_rad), math.cos(lowest_rad)
    rules = not has_masks_alone(sensors), any_sensor_keeps_out(sensors), rows, fold
    shared = times, targets, scene, *rules
    time_blocks, site_blocks = triton.cdiv(times, _TIMES.value), triton.cdiv(targets, _SITES.value)

    def count_in_view(tracks: Tensor, sensors: Tensor, before: Tensor | None) -> Tensor:
        counts = moving.new_empty((windows * tracks.shape[1], fold, times, targets))
        grid = (len(counts) * time_blocks * site_blocks,)
        _noisy_or[grid](tracks, sensors, before, counts, *tracks.shape[1:3], *shared, **_OPTIONS)
        return counts

    own_sensors, fixed_counts = constants_like(moving, sensors[:satellites]), None
    if fixed.size:  # the designs of a window share the work on it
        fixed_counts = count_in_view(fixed_tracks, constants_like(moving, sensors[satellites:]), None)
    counts = count_in_view(moving, own_sensors, fixed_counts)
    misses = counts.sum(1) if fold > 1 else counts[:, 0]

    metrics, gaps = moving.new_empty((2, fleets, targets)), torch.empty_like(misses)
    grad_misses = grad_gaps = None
    if grad_metrics is not None:
        grad_metrics = (
            grad_metrics.float()[..., order].expand(-1, windows, designs, -1).flatten(1, 2).contiguous()
        )
        grad_misses = torch.empty_like(misses)
        grad_gaps = grad_metrics[2:].transpose(0, 1).contiguous() if series == "gaps" else None
    grads = grad_metrics, grad_gaps, grad_misses
    _gaps[site_blocks * fleets,](misses, gaps, metrics, *grads, times, targets, dt_min, beta_min, **_OPTIONS)
    if series and grad_metrics is None:
        metrics = torch.cat([metrics, (gaps if series == "gaps" else misses).transpose(0, 1)])
    metrics = metrics[..., inverse_order].unflatten(1, (windows, designs))
    if grad_metrics is None or grad_misses is None:
        return metrics, None

    if series == "misses":
        grad_misses += grad_metrics[2:].transpose(0, 1)
    gradient = torch.empty_like(moving)
    arrays = moving, own_sensors, fixed_counts, misses, grad_misses, gradient
    _pairs_backward[fleets * time_blocks * satellites,](*arrays, designs, satellites, *shared, **_OPTIONS)
    return metrics, gradient


@lru_cache(maxsize=64)
def _on_device(tiles: Tiles, device: torch.device) -> list[Tensor]:
    """Return the sites tile by tile, [columns of `Site`, targets], with that order and its inverse."""
    sites = np.hstack(list(tiles.sites))[:, : len(tiles.order)]
    like = torch.empty(0, device=device)
    return [sent_to(like, torch.tensor(array.copy())) for array in (sites, tiles.order, tiles.inverse_order)]


@triton.jit(do_not_specialize=_SIZES)
def _noisy_or(
    tracks: Pointer,  # [fleets, satellites, ROWS, times]
    sensors: Pointer,
    fixed_counts: Pointer,  # [windows, FOLD, times, targets], or None
    counts: Pointer,  # out, [fleets, FOLD, times, targets]
    designs: Block,
    satellites: Block,
    times: Block,
    targets: Block,
    scene: tl.tuple,
    IS_OPTICAL: tl.constexpr,
    IS_RADAR: tl.constexpr,
    ROWS: tl.constexpr,
    FOLD: tl.constexpr,
) -> None:
    fleet, k, site_block = _place_of_program(times, tl.cdiv(targets, _SITES))
    g = _indices(site_block, _SITES, targets)[None, :]
    place = fleet, fleet // designs, k, g, satellites, times, targets
    in_view = _count(tracks, sensors, fixed_counts, -1, place, scene, IS_OPTICAL, IS_RADAR, ROWS, FOLD)
    for j in tl.static_range(FOLD):
        tl.store(counts + ((fleet * FOLD + j) * times + k) * targets + g, in_view[j])


@triton.jit
def _count(
    tracks: Pointer,
    sensors: Pointer,
    fixed_counts: Pointer,
    left_out: Block,
    place: tl.tuple,
    scene: tl.tuple,
    IS_OPTICAL: tl.constexpr,
    IS_RADAR: tl.constexpr,
    ROWS: tl.constexpr,
    FOLD: tl.constexpr,
) -> tl.tuple:
    """Return the chances that exactly 0, 1, ... FOLD - 1 satellites are in view, without the one left out."""
    fleet, window, k, g, satellites, times, targets = place
    suns, sites, per_tau, _, _, _ = scene
    site, sun = load_tuple(sites + g, targets, 9), load_tuple(suns + (window * times + k) * 3, 1, 3)
    counts = ()  # type: tl.tuple
    for j in tl.static_range(FOLD):
        if fixed_counts is None:
            counts += (tl.full((_TIMES, _SITES), j == 0, tl.float32),)
        else:
            counts += (tl.load(fixed_counts + ((window * FOLD + j) * times + k) * targets + g),)

    track = tracks + fleet * satellites * ROWS * times + k
    n = 0
    while n < satellites:
        satellite = load_tuple(track, times, 3)
        if _is_near(site, satellite, _least_product(satellite, scene)) & (n != left_out):
            normal = load_tuple(track + (ROWS - 3) * times, times, 3)  # unused if there are only positions
            c, miss, _a, _b = relaxed_access(
                site, sensors, n, satellite, normal, sun, per_tau, IS_OPTICAL, IS_RADAR
            )
            added = (counts[0] * miss,)  # type: tl.tuple
            for j in tl.static_range(1, FOLD):
                added += (counts[j] * miss + counts[j - 1] * c,)
            counts = added
        track += ROWS * times
        n += 1
    return counts


@triton.jit(do_not_specialize=_SIZES)
def _gaps(
    misses: Pointer,  # [fleets, times, targets]
    gaps: Pointer,  # out, of the same shape
    metrics: Pointer,  # out, [2, fleets, targets]
    grad_metrics: Pointer,  # begins with that shape, or is None if no gradient is wanted
    grad_gaps: Pointer,  # like `gaps`, or None
    grad_misses: Pointer,  # out, like `misses`
    times: Block,
    targets: Block,
    dt_min: Block,
    beta_min: Block,
) -> None:
    site_blocks = tl.cdiv(targets, _SITES)
    fleet, fleets = (tl.program_id(0) // site_blocks).to(tl.int64), tl.num_programs(0) // site_blocks
    g = _indices(tl.program_id(0) % site_blocks, _SITES, targets)
    cell, per_beta = fleet * times * targets + g, 1 / beta_min
    gap = tl.zeros((_SITES,), tl.float32)
    longest, covered, sum_of_weights = gap, gap, gap
    k = 0
    while k < times:
        miss = tl.load(misses + cell)
        covered += 1 - miss  # Eq. 9
        gap = (gap + dt_min) * miss  # Eq. 10
        tl.store(gaps + cell, gap)
        # The weights of Eq. 11 are relative to the longest gap so far.
        ratio = tl.exp(-tl.abs(gap - longest) * per_beta)
        sum_of_weights = tl.where(gap > longest, sum_of_weights * ratio + 1, sum_of_weights + ratio)
        longest = tl.maximum(gap, longest)
        cell += targets
        k += 1
    coverage_at, revisit_at = fleet * targets + g, (fleets + fleet) * targets + g
    tl.store(metrics + coverage_at, covered / times)
    tl.store(metrics + revisit_at, longest + beta_min * tl.log(sum_of_weights))

    if grad_metrics is not None:
        tl.debug_barrier()  # so that every thread sees the gaps
        grad_covered = tl.load(grad_metrics + coverage_at) / times
        grad_revisit = tl.load(grad_metrics + revisit_at) / sum_of_weights
        grad_gap = tl.zeros((_SITES,), tl.float32)
        while k > 0:
            cell -= targets
            k -= 1
            grad_gap += grad_revisit * tl.exp((gap - longest) * per_beta)
            if grad_gaps is not None:
                grad_gap += tl.load(grad_gaps + cell)
            has_earlier = tl.minimum(k, 1)
            gap = has_earlier * tl.load(gaps + cell - has_earlier * targets)
            tl.store(grad_misses + cell, grad_gap * (gap + dt_min) - grad_covered)
            grad_gap *= tl.load(misses + cell)


@triton.jit(do_not_specialize=_SIZES)
def _pairs_backward(
    tracks: Pointer,
    sensors: Pointer,
    fixed_counts: Pointer,
    misses: Pointer,
    grad_misses: Pointer,
    gradient: Pointer,  # out, like `tracks`
    designs: Block,
    satellites: Block,
    times: Block,
    targets: Block,
    scene: tl.tuple,
    IS_OPTICAL: tl.constexpr,
    IS_RADAR: tl.constexpr,
    ROWS: tl.constexpr,
    FOLD: tl.constexpr,
) -> None:
    """A miss falls with a satellite's access by the chance that exactly FOLD - 1 others are in view."""
    fleet, k, n = _place_of_program(times, satellites)
    suns, sites, per_tau, _, _, _ = scene
    window, first = fleet // designs, (fleet * satellites + n) * ROWS * times + k
    satellite = load_tuple(tracks + first, times, 3)
    normal = load_tuple(tracks + first + (ROWS - 3) * times, times, 3)
    sun = load_tuple(suns + (window * times + k) * 3, 1, 3)
    least_product = _least_product(satellite, scene)
    zero = tl.zeros((_TIMES, _SITES), tl.float32)
    by_position, by_normal = (zero, zero, zero), (zero, zero, zero)
    block = 0
    while block * _SITES < targets:
        g = _indices(block, _SITES, targets)[None, :]
        if _is_near(load_tuple(sites + g, targets, 3), satellite, least_product):
            site = load_tuple(sites + g, targets, 9)
            c, miss, slope, normal_slope = relaxed_access(
                site, sensors, n, satellite, normal, sun, per_tau, IS_OPTICAL, IS_RADAR
            )
            cell = (fleet * times + k) * targets + g
            if FOLD == 1:
                others = tl.load(misses + cell) / miss
            else:  # taking a satellite out of the counts again would magnify their rounding
                place = fleet, window, k, g, satellites, times, targets
                counts = _count(
                    tracks, sensors, fixed_counts, n, place, scene, IS_OPTICAL, IS_RADAR, ROWS, FOLD
                )
                others = counts[FOLD - 1]
            is_site = block * _SITES + tl.arange(0, _SITES)[None, :] < targets
            weight = tl.where(is_site, -per_tau * tl.load(grad_misses + cell) * others * c, 0.0)
            by_position = plus_scaled(by_position, weight, slope)
            by_normal = plus_scaled(by_normal, weight, normal_slope)
        block += 1
    sums = by_position + by_normal
    for row in tl.static_range(ROWS):
        tl.store(gradient + first + row * times, tl.sum(sums[row], 1)[:, None])


@triton.jit
def _place_of_program(times: Block, parts: Block) -> tuple[Block, Block, Block]:
    """Return this program's fleet, its times [times, 1], and which of so many parts of their work it does."""
    rest, time_blocks = tl.program_id(0) // parts, tl.cdiv(times, _TIMES)
    k = _indices(rest % time_blocks, _TIMES, times)[:, None]
    return (rest // time_blocks).to(tl.int64), k, tl.program_id(0) % parts


@triton.jit
def _indices(block: Block, LENGTH: tl.constexpr, count: Block) -> Block:
    """Return a block's indices. Spare lanes repeat the last, so that no load or store needs a mask."""
    return tl.minimum(block * LENGTH + tl.arange(0, LENGTH), count - 1)


@triton.jit
def _least_product(satellite: tl.tuple, scene: tl.tuple) -> Block:
    """Return the dot product with a satellite's position below which a site sees it too low to matter."""
    _, _, _, radius, sine, cosine = scene  # of the lowest site, and of the lowest elevation that matters
    tangent = tl.sqrt(tl.maximum(dot(satellite, satellite) - radius * radius * cosine * cosine, 0.0))
    return radius * (radius * cosine * cosine + sine * tangent)


@triton.jit
def _is_near(site: tl.tuple, satellite: tl.tuple, least_product: Block) -> Block:
    return tl.max((dot(site, satellite) > least_product).to(tl.int32)) > 0
