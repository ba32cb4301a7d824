"""The least margin of elevation over all times and places: as it is, and softened with its gradient."""

import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import elevation as probing
from orbitune.kernels.compile import kernel, subroutine
from orbitune.kernels.elementary import dot, minus, plus_scaled, scaled
from orbitune.kernels.elevation import NODES, Ground, Probe
from orbitune.kernels.lanes import WIDTH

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
        probe = probing.new_probe(tracks[m], masks_rad, fold)
        rows = probing.worst_cells(probe, ground, cells)
        if ground.spacing_rad:  # a rough look at many, and a closer one at fewer
            for least_rad, share in ((ground.spacing_rad / 12, 8), (ground.spacing_rad / 200, 6)):
                _follow(probe, ground, rows, least_rad, 0)
                rows = probing.lowest_rows(rows, max(2, len(rows) // share))
        _follow(probe, ground, rows, _FINEST_RAD, 16)
        worst = rows[rows[:, MARGIN].argmin()]
        probing.lowest_at(probe, ground, int(worst[5]), (worst[1], worst[2], worst[3]), worst[TIME], 1.0)
        lane = 0 if ground.spacing_rad else probing.lowest_lane(probe)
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
        probe = probing.new_probe(tracks[m], masks_rad, fold)
        rows, count = probing.worst_cells(probe, ground, cells), 0
        samples = np.empty((len(rows) * WIDTH * (1 if ground.spacing_rad else _MOMENTS), 6))
        _follow(probe, ground, rows, width_rad / 2, 0 if ground.spacing_rad else 8)
        for row in rows:
            if ground.spacing_rad:
                probing.set_disc(probe, ground, (row[1], row[2], row[3]), _REACH * width_rad)
                count = _add_samples(probe, ground, row[TIME], samples, count)
                continue
            probing.set_tile(probe, ground, int(row[5]))
            for moment in range(_MOMENTS):
                time = row[TIME] + _REACH * duration * (2 * moment / (_MOMENTS - 1) - 1)
                if 0 <= time <= tracks.shape[2] - 1:
                    count = _add_samples(probe, ground, time, samples, count)
        values[m] = _soft_minimum(samples[:count], tau, gradients[m])


@subroutine
def _follow(probe: Probe, ground: Ground, rows: Floats, least_rad: float, sections: int) -> None:
    for n in range(len(rows)):
        up = rows[n, 1], rows[n, 2], rows[n, 3]
        rows[n, MARGIN], up, rows[n, TIME] = probing.lowest_near(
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
    probing.set_time(probe, time)
    probing.measure(probe)
    sites = probe.sites
    for lane in range(WIDTH):
        up = probing.vertical_in(probe, lane)
        if lane and (
            up == probing.vertical_in(probe, lane - 1)
            or (ground.spacing_rad and not probing.is_within(ground, up))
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
            probing.margin_in(probe, lane),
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
            first, weights = probing.node_weights(samples[i, _WHEN], gradient.shape[2])
            for axis in range(3):
                slope = samples[i, MARGIN] / total * samples[i, _SLOPE + axis]
                for j in range(NODES):
                    gradient[n, axis, first + j] += slope * weights[j]
    return least - tau * math.log(total / len(samples))
