"""Where one site's margin of access crosses zero, between the samples of a track.

Time is counted in samples. A track carries PAD extra samples beyond each end of the span, so that a cubic
can be laid through any four. The access margin changes sign across most edges; a pass or a dip that falls
between two samples shows as a turning point of the margin, and is searched for there.
"""

import math
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels.access import Sensor, Site, margin
from orbitune.kernels.compile import inline, subroutine
from orbitune.kernels.elementary import Vector, plus_scaled, scaled

PAD = 2
TOLERANCE = 5e-4  # of a sample: 0.03 s at one sample a minute
_GOLDEN = (3 - math.sqrt(5)) / 2


class PassEphemeris(NamedTuple):
    """A fleet over a span of time. A position is NaN where the satellite has decayed."""

    positions: Floats  # [satellites, samples, 3]
    xyzr: Floats  # the same, as `TileEphemeris` has them
    reach_rad: Floats  # [satellites], widened by the motion within a sample
    sensors: Floats
    sun: Floats  # [samples, 3]
    normals: Floats  # to the direction of flight, shaped like positions; no samples if no sensor needs them
    step_min: float
    lead: int  # further samples at each end of the span, by which a pass there can be timed


@inline
def span_of(ephemeris: PassEphemeris) -> float:
    """The span's length in samples."""
    return len(ephemeris.sun) - 1.0 - 2 * (PAD + ephemeris.lead)


@inline
def row(table: Floats, k: int) -> Vector:
    i = np.uint64(k)  # spares the check for a negative index
    return table[i, 0], table[i, 1], table[i, 2]


@subroutine
def margin_at_sample(site: Site, sensor: Sensor, track: Floats, sun: Floats, k: int) -> float:
    value = margin(site, sensor, row(track, k), row(sun, k))
    return value if value == value else -1.0


@inline
def position_at(track: Floats, time: float) -> Vector:
    k = min(int(time), len(track) - 3)
    u = time - k
    satellite = scaled(u * (1 - u) * (u - 2) * (1 / 6), row(track, k - 1))
    satellite = plus_scaled(satellite, (u * u - 1) * (u - 2) * 0.5, row(track, k))
    satellite = plus_scaled(satellite, u * (u + 1) * (2 - u) * 0.5, row(track, k + 1))
    return plus_scaled(satellite, u * (u * u - 1) * (1 / 6), row(track, k + 2))


@inline
def _margin_at(site: Site, sensor: Sensor, track: Floats, sun: Floats, time: float) -> float:
    k = min(int(time), len(track) - 3)
    satellite, u = position_at(track, time), time - k
    value = margin(site, sensor, satellite, plus_scaled(scaled(1 - u, row(sun, k)), u, row(sun, k + 1)))
    return value if value == value else -1.0


@subroutine
def edge_between(
    site: Site, sensor: Sensor, track: Floats, sun: Floats, a: float, at_a: float, b: float, at_b: float
) -> float:
    """The margin's zero between a and b, by regula falsi with the Anderson-Bjorck correction."""
    for _ in range(60):
        if abs(b - a) <= 2 * TOLERANCE:
            break
        time = b - at_b * (b - a) / (at_b - at_a)
        time = min(max(time, min(a, b) + TOLERANCE), max(a, b) - TOLERANCE)
        value = _margin_at(site, sensor, track, sun, time)
        if (value >= 0) != (at_b >= 0):
            a, at_a = b, at_b
        else:
            at_a *= 1 - value / at_b if abs(value) < abs(at_b) else 0.5
        b, at_b = time, value
    return b - at_b * (b - a) / (at_b - at_a)


@subroutine
def turning_point(
    site: Site, sensor: Sensor, track: Floats, sun: Floats, k: int, at_k: float
) -> tuple[float, float]:
    """Golden-section search within a sample of k for a margin of the other sign: its time and value."""
    low, best, high, at_best = k - 1.0, float(k), k + 1.0, at_k
    while high - low > TOLERANCE and (at_best >= 0) == (at_k >= 0):
        time = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        value = _margin_at(site, sensor, track, sun, time)
        if value < at_best if at_k >= 0 else value > at_best:
            time, best, at_best = best, time, value
        low, high = (low, time) if time > best else (time, high)
    return best, at_best


@inline
def _may_hide_edges(before: float, here: float, after: float) -> bool:
    if here < 0:
        return before < here >= after
    # A cone's margin has a sharp peak, but dips are smooth, so their depth is bounded by the curvature.
    return before > here <= after and here < before + after - 2 * here


@subroutine
def scan(site: Site, sensor: Sensor, track: Floats, sun: Floats, first: int, last: int, edges: Floats) -> int:
    """Put the edges between samples `first` and `last` in `edges`, a rise first. Returns their number."""
    count, before, here = 0, -np.inf, -np.inf
    for k in range(first, last + 1):
        after = margin_at_sample(site, sensor, track, sun, k)
        if (after >= 0) != (here >= 0):
            edges[count] = (
                edge_between(site, sensor, track, sun, k - 1.0, here, float(k), after) if k > first else k
            )
            count += 1
        elif k > first + 1 and _may_hide_edges(before, here, after):
            time, value = turning_point(site, sensor, track, sun, k - 1, here)
            if (value >= 0) != (here >= 0):
                edges[count] = edge_between(site, sensor, track, sun, k - 2.0, before, time, value)
                edges[count + 1] = edge_between(site, sensor, track, sun, float(k), after, time, value)
                count += 2
        before, here = here, after
    if here >= 0:
        edges[count] = last
    return count + count % 2
