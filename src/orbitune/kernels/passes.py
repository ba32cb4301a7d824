"""When each satellite rises and sets for one site, to a small fraction of a sample, in float64.

Time is counted in samples, and a cubic gives the position between them. A rise or a set, called a *crossing*,
is a zero of `access.margin`. The margin changes sign between two samples at most crossings. A pass or a dip
that falls wholly between two samples shows as a turning point of the margin, and is searched for there.

Keep-out zones are then subtracted from those passes. Their margins cannot simply join the footprint's, since
the least of them all would hide a thin band between two samples.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import access
from orbitune.kernels.access import NO_HORIZON_RAD, SITE_COLUMNS, TURN, Sensor, Site
from orbitune.kernels.compile import allocating, inline, kernel, subroutine
from orbitune.kernels.lanes import WIDTH, Vector, dot, minus, plus_scaled, scaled, trailing_zeros, vector_at
from orbitune.kernels.tiles import least_cosine, times_near

PAD = 2  # samples beyond each end of a span of time, so that a cubic can be laid through any four
TOLERANCE = 5e-4  # of a sample: 0.03 s at one sample a minute
GOLDEN_SECTION = (3 - math.sqrt(5)) / 2
RISE, SET, SATELLITE = range(3)  # the rows of an array of passes

_WRONG_SIDE, _INSIDE_INNER_EDGE = range(2)  # a sensor's keep-out zones
_SHORTEST_STEP = TOLERANCE / 4  # of a sample, in following a pass along a horizon
_STRAIGHT_STEP = 1 / 64  # of a sample: in so short a step, the crossing of a single ramp is interpolated
_ACCELERATION_MARGIN = 1.5  # a factor, as the acceleration is known only at the samples

PassList: TypeAlias = list[tuple[float, float, int]]  # the rise, the set and the satellite of each


class PassEphemeris(NamedTuple):
    """A fleet over a span of time, with `PAD + lead` more samples at each end."""

    positions: Floats  # [satellites, samples, 3]; NaN where a satellite has decayed
    xyzr: Floats  # the same, as `TileEphemeris` has one fleet
    reach_rad: Floats  # [satellites], widened by the motion within half a sample
    sensors: Floats
    sun: Floats  # [samples, 3]
    normals: Floats  # to the direction of flight, shaped like positions; no samples if no sensor needs them
    step_min: float
    lead: int  # enough samples to time a pass at an end of the span against a least duration


class Geometry(NamedTuple):
    """All that the margin of access between one site and one satellite depends on."""

    site: Site
    sensor: Sensor
    positions: Floats  # [samples, 3]
    sun: Floats  # [samples, 3]


class Workspace(NamedTuple):
    near: Ints  # for `list_intervals`
    crossings: Floats  # for `_scan`
    passes: Floats  # [3, capacity]


def passes_of_site(sites: Floats, g: int, ephemeris: PassEphemeris) -> Floats:
    """Return the passes over row g of a table of sites, [3, passes], in samples from the span's start."""
    # Two kernels, so that a problem without keep-out zones does not wait for their code to compile.
    find = (
        _passes_with_keep_out if access.has_keep_out_zones(sites, ephemeris.sensors) else _passes_in_footprint
    )
    return np.asarray(find(sites, g, ephemeris))


@kernel
def _passes_in_footprint(sites: Floats, g: int, ephemeris: PassEphemeris) -> Floats:
    work = new_workspace(ephemeris)
    return work.passes[:, : _find_footprint_passes(access.site_at(sites, g), ephemeris, work)]


@kernel
def _passes_with_keep_out(sites: Floats, g: int, ephemeris: PassEphemeris) -> Floats:
    return find_passes(sites, g, ephemeris, new_workspace(ephemeris))


@allocating
def new_workspace(ephemeris: PassEphemeris) -> Workspace:
    satellites, samples, _ = ephemeris.positions.shape
    return Workspace(np.empty(samples, np.int64), np.empty(2 * samples), np.empty((3, satellites * samples)))


@inline
def span_of(ephemeris: PassEphemeris) -> float:
    """Return the span's length in samples."""
    return len(ephemeris.sun) - 1.0 - 2 * (PAD + ephemeris.lead)


@allocating
def find_passes(sites: Floats, g: int, ephemeris: PassEphemeris, work: Workspace) -> Floats:
    """Return `passes_of_site`: the footprint's passes, less the keep-out zones, less those that are short."""
    site = access.site_at(sites, g)
    count = _find_footprint_passes(site, ephemeris, work)
    whole = work.passes
    passes = [(whole[RISE, i], whole[SET, i], int(whole[SATELLITE, i])) for i in range(count)]
    for zone in range(_INSIDE_INNER_EDGE + 1):
        passes = _outside_zone(passes, zone, site, ephemeris, work.crossings)
    horizon = sites[g, SITE_COLUMNS:]
    if len(horizon) and horizon[-1] > NO_HORIZON_RAD:
        passes = _above_horizon(passes, site, horizon, ephemeris.positions)

    kept = np.empty((3, len(passes)))
    count = 0
    for rises, sets, n in passes:
        lasts = (sets - rises) * ephemeris.step_min >= access.sensor_at(ephemeris.sensors, n).duration_min
        start = max(rises - ephemeris.lead, 0.0)
        end = min(sets - ephemeris.lead, span_of(ephemeris))
        if lasts and end > start:
            kept[RISE, count], kept[SET, count], kept[SATELLITE, count] = start, end, n
            count += 1
    return kept[:, :count]


# The crossings of the footprint. Time here is the index into the padded arrays.


@subroutine
def _find_footprint_passes(site: Site, ephemeris: PassEphemeris, work: Workspace) -> int:
    """Fill in `work.passes`, in samples from the start of the lead, and return their number."""
    near, crossings, passes = work
    samples = len(ephemeris.sun)
    axis = scaled(1 / math.sqrt(dot(site.position, site.position)), site.position)
    count = 0
    for n in range(len(ephemeris.positions)):
        sensor = access.sensor_at(ephemeris.sensors, n)
        geometry = Geometry(access.above_floor(site, sensor), sensor, ephemeris.positions[n], ephemeris.sun)
        for i in range(0, list_intervals(ephemeris, n, axis, 0.0, near), 2):
            for j in range(0, _scan(geometry, near[i], near[i + 1], crossings), 2):
                rises = max(crossings[j] - PAD, 0.0)
                sets = min(crossings[j + 1] - PAD, samples - 1.0 - 2 * PAD)
                if sets > rises:
                    passes[RISE, count], passes[SET, count], passes[SATELLITE, count] = rises, sets, n
                    count += 1
    return count


@inline
def list_intervals(ephemeris: PassEphemeris, n: int, axis: Vector, half_angle_rad: float, near: Ints) -> int:
    """List the intervals of samples outside which satellite n cannot reach a cone about `axis`.

    Their first and last samples alternate in `near`, [samples]. Return the number of entries.
    """
    cosine = least_cosine(ephemeris.reach_rad[n] + half_angle_rad)
    entries = 0
    previous = -3
    for block in range(0, ephemeris.xyzr.shape[2], WIDTH):
        bits = times_near(ephemeris.xyzr, n, block, axis, cosine)
        while bits:
            k = block + trailing_zeros(bits)
            if k > previous + 2:
                near[entries] = max(k - 1, 1)
                entries += 2
            near[np.uint64(entries - 1)] = min(k + 1, len(ephemeris.sun) - 2)
            previous = k
            bits &= bits - 1
    return entries


@subroutine
def _scan(geometry: Geometry, first: int, last: int, crossings: Floats) -> int:
    """Fill in the crossings from sample `first` to `last`, and return their number.

    Rises and sets alternate. A pass that either end falls in is cut there.
    """
    count = 0
    before = here = -np.inf
    for k in range(first, last + 1):
        after = margin_at_sample(geometry, k)
        if (after >= 0) != (here >= 0):
            crossings[count] = find_crossing(geometry, k - 1.0, here, float(k), after) if k > first else k
            count += 1
        elif k > first + 1 and _may_hide_crossings(before, here, after):
            time, value = find_other_sign(geometry, k - 1, here)
            if (value >= 0) != (here >= 0):
                crossings[count] = find_crossing(geometry, k - 2.0, before, time, value)
                crossings[count + 1] = find_crossing(geometry, float(k), after, time, value)
                count += 2
        before, here = here, after
    if here >= 0:
        crossings[count] = last
        count += 1
    return count


@inline
def _may_hide_crossings(before: float, here: float, after: float) -> bool:
    """Return whether three margins in a row show a peak below 0, or a dip that might reach below it."""
    if here < 0:
        return before < here >= after
    # A cone's margin has a sharp peak, but dips are smooth, so their depth is bounded by the curvature.
    return before > here <= after and here < before + after - 2 * here


@inline
def find_crossing(geometry: Geometry, a: float, at_a: float, b: float, at_b: float) -> float:
    """Return the margin's zero between times a and b, by regula falsi with the Anderson-Bjorck correction."""
    for _ in range(60):
        if abs(b - a) <= 2 * TOLERANCE:
            break
        time = b - at_b * (b - a) / (at_b - at_a)
        time = min(max(time, min(a, b) + TOLERANCE), max(a, b) - TOLERANCE)
        value = _margin_at(geometry, time)
        if (value >= 0) != (at_b >= 0):
            a, at_a = b, at_b
        else:
            at_a *= 1 - value / at_b if abs(value) < abs(at_b) else 0.5
        b, at_b = time, value
    return b - at_b * (b - a) / (at_b - at_a)


@inline
def find_other_sign(geometry: Geometry, k: int, at_k: float) -> tuple[float, float]:
    """Search within a sample of k, by golden sections, for a margin whose sign is not that of `at_k`.

    Return its time and its value, or those of the turning point if there is none.
    """
    low, high = k - 1.0, k + 1.0
    best, at_best = float(k), at_k
    while high - low > TOLERANCE and (at_best >= 0) == (at_k >= 0):
        time = best + GOLDEN_SECTION * (high - best if high - best > best - low else low - best)
        value = _margin_at(geometry, time)
        is_better = value < at_best if at_k >= 0 else value > at_best
        if is_better:
            time, best, at_best = best, time, value
        low, high = (low, time) if time > best else (time, high)
    return best, at_best


@inline
def margin_at_sample(geometry: Geometry, k: int) -> float:
    """Return the margin at sample k, or -1 if the satellite has decayed."""
    site, sensor, positions, sun = geometry
    value = access.margin(site, sensor, vector_at(positions, k), vector_at(sun, k))
    return -1.0 if math.isnan(value) else value


@inline
def _margin_at(geometry: Geometry, time: float) -> float:
    site, sensor, positions, sun = geometry
    k = min(int(time), len(positions) - 3)
    u = time - k
    sunwards = plus_scaled(scaled(1 - u, vector_at(sun, k)), u, vector_at(sun, k + 1))
    value = access.margin(site, sensor, _interpolate(positions, time), sunwards)
    return -1.0 if math.isnan(value) else value


@inline
def _interpolate(vectors: Floats, time: float) -> Vector:
    """Return the value of the cubic through the four nearest rows of `vectors`, [samples, 3]."""
    k = min(int(time), len(vectors) - 3)
    u = time - k
    value = scaled(u * (1 - u) * (u - 2) * (1 / 6), vector_at(vectors, k - 1))
    value = plus_scaled(value, (u * u - 1) * (u - 2) * 0.5, vector_at(vectors, k))
    value = plus_scaled(value, u * (u + 1) * (2 - u) * 0.5, vector_at(vectors, k + 1))
    return plus_scaled(value, u * (u * u - 1) * (1 / 6), vector_at(vectors, k + 2))


# A sensor's keep-out zones. Each is the footprint of some simpler sensor, so `_scan` finds its crossings too.


@allocating
def _outside_zone(
    passes: PassList, zone: int, site: Site, ephemeris: PassEphemeris, crossings: Floats
) -> PassList:
    """Return the parts of the passes that lie outside one keep-out zone."""
    kept = passes[:0]
    sun = ephemeris.sun
    for rises, sets, n in passes:
        sensor = access.sensor_at(ephemeris.sensors, n)
        k = int(rises) + PAD
        if access.is_broadside(sensor, vector_at(ephemeris.positions[n], k)):
            # A radar's pass is kept or dropped whole, and one test does for both zones.
            if zone == _WRONG_SIDE or _is_imaged_abeam(site, sensor, ephemeris, n, k):
                kept.append((rises, sets, n))
            continue

        last = min(math.ceil(sets) + PAD + 1, len(sun) - 2)
        count = 0
        if zone == _WRONG_SIDE and sensor.side:
            # The site is on the wrong side while side * site . normal > 0. That is the elevation mask of 0
            # for an observer at the Earth's centre, whose vertical is side * site, and who sees the normal.
            observer = Site((0.0, 0.0, 0.0), scaled(sensor.side, site.position), 0.0, 0.0, 1.0)
            hemisphere = access.simple_sensor(0.0, 0.0, 0.0, 0.0)
            count = _scan(Geometry(observer, hemisphere, ephemeris.normals[n], sun), k - 1, last, crossings)
        elif zone == _INSIDE_INNER_EDGE and access.has_inner_edge(sensor):
            inside = Geometry(_unmasked(site), _inner_sensor(sensor), ephemeris.positions[n], sun)
            count = _scan(inside, k - 1, last, crossings)

        start = rises
        for i in range(0, count, 2):
            end = min(crossings[i] - PAD, sets)
            if end > start:
                kept.append((start, end, n))
            start = max(start, crossings[i + 1] - PAD)
        if sets > start:
            kept.append((start, sets, n))
    return kept


@inline
def _unmasked(site: Site) -> Site:
    return Site(site.position, site.up, 0.0, 0.0, 1.0)


@inline
def _inner_sensor(sensor: Sensor) -> Sensor:
    """Return the sensor that sees just what lies inside this one's inner edge."""
    if sensor.sin_inner > 0:
        return access.simple_sensor(-2.0, sensor.sin_inner, 0.0, sensor.cos_inner)  # a cone, and no mask
    return access.simple_sensor(math.cos(sensor.min_incidence_rad), 0.0, 0.0, 0.0)


@subroutine
def _is_imaged_abeam(site: Site, sensor: Sensor, ephemeris: PassEphemeris, n: int, k: int) -> bool:
    """Return whether the site is on the look side and outside the inner edge, on the pass of sample k."""
    time = _time_of_least_range(site, ephemeris.positions[n], k)
    normal = _interpolate(ephemeris.normals[n], time)
    if sensor.side * dot(normal, site.position) > 0:
        return False
    if not access.has_inner_edge(sensor):
        return True
    nearest, _ = access.abeam(site, _interpolate(ephemeris.positions[n], time), normal)
    return access.footprint_margin(_unmasked(site), _inner_sensor(sensor), nearest) < 0


@inline
def _time_of_least_range(site: Site, positions: Floats, k: int) -> float:
    """Walk downhill from sample k, and lay a parabola through the nearest three samples."""
    last = len(positions) - 1 - PAD
    while k < last and _squared_range(site, positions, k + 1) < _squared_range(site, positions, k):
        k += 1
    while k > PAD and _squared_range(site, positions, k - 1) < _squared_range(site, positions, k):
        k -= 1
    before, after = _squared_range(site, positions, k - 1), _squared_range(site, positions, k + 1)
    curvature = before + after - 2 * _squared_range(site, positions, k)
    return k + min(max((before - after) / (2 * curvature), -0.5), 0.5) if curvature > 0 else float(k)


@inline
def _squared_range(site: Site, positions: Floats, k: int) -> float:
    sight = minus(vector_at(positions, k), site.position)
    return dot(sight, sight)


# A site's horizon, as its row of the table has it: the azimuths of the knots, and then their elevations.


class _Look(NamedTuple):
    """The line of sight from a site."""

    sight: Vector
    azimuth_rad: float
    elevation_rad: float
    level: float  # its length in the horizontal plane
    distance: float


@allocating
def _above_horizon(passes: PassList, site: Site, horizon: Floats, positions: Floats) -> PassList:
    """Return the parts of the passes in which the satellite is above the horizon.

    A notch or a mast may be far narrower than a sample. So each step is enclosed in a box of azimuth and
    elevation, and is halved until the box lies wholly above or below the horizon.
    """
    kept = passes[:0]
    for rises, sets, n in passes:
        track = positions[n]
        time = start = rises
        length = 1.0
        here = _look(site, track, time)
        while time < sets:
            until = min(time + length, sets)
            length = until - time
            there = _look(site, track, until)
            side, is_one_ramp = _side_of_horizon(horizon, here, there, _sag(track, time, length))
            first = last = float(side)  # the clearance at each end of the step, or just its sign
            if not side and length <= (_STRAIGHT_STEP if is_one_ramp else _SHORTEST_STEP):
                first, last = _clearance_rad(horizon, here), _clearance_rad(horizon, there)
            if not side and first * last >= 0 and length > _SHORTEST_STEP:
                length /= 2
                continue
            if not (first >= 0 and last >= 0):
                end = time + length * first / (first - last) if first >= 0 > last else time
                if end > start:
                    kept.append((start, end, n))
                start = until - length * last / (last - first) if first < 0 <= last else until
            time, here = until, there
            length = min(2 * length, 1.0)
        if sets > start:
            kept.append((start, sets, n))
    return kept


@subroutine
def _look(site: Site, track: Floats, time: float) -> _Look:
    sight = minus(_interpolate(track, time + PAD), site.position)
    east, north = access.east_and_north(site.up)
    x, y, height = dot(east, sight), dot(north, sight), dot(site.up, sight)
    level = math.sqrt(x * x + y * y)
    return _Look(sight, math.atan2(x, y), math.atan2(height, level), level, math.sqrt(dot(sight, sight)))


@inline
def _clearance_rad(horizon: Floats, look: _Look) -> float:
    return float(look.elevation_rad - _horizon_range(horizon, look.azimuth_rad, 0.0)[1])


@inline
def _sag(track: Floats, time: float, length: float) -> float:
    """Return how far the track can stray from the chord of a step."""
    k = int(time) + PAD
    greatest = 0.0
    for j in range(k, min(k + 3, len(track) - 1)):
        here = vector_at(track, j)
        acceleration = minus(minus(vector_at(track, j + 1), here), minus(here, vector_at(track, j - 1)))
        greatest = max(greatest, dot(acceleration, acceleration))
    return _ACCELERATION_MARGIN * math.sqrt(greatest) * length * length / 8


@subroutine
def _side_of_horizon(horizon: Floats, a: _Look, b: _Look, sag: float) -> tuple[int, bool]:
    """Return 1 if a whole step is above the horizon, -1 if below, else 0; and whether it spans one ramp."""
    motion = minus(b.sight, a.sight)
    chord = math.sqrt(dot(motion, motion))
    if math.isnan(chord):  # the satellite has decayed
        return -1, False
    least_distance = (a.distance + b.distance - chord) / 2 - sag
    least_level = (a.level + b.level - chord) / 2 - sag
    if least_distance <= 0:
        return 0, False
    # Along the chord the azimuth moves one way, and the elevation follows a great circle, which bulges.
    arc = chord / least_distance
    turn = b.azimuth_rad - a.azimuth_rad
    turn -= TURN * round(turn / TURN)
    half_width, bulge = math.pi, arc / 2
    if least_level > 0:
        half_width = min(abs(turn) / 2 + sag / least_level, math.pi)
        bulge = min(bulge, arc * arc / 8 * max(a.distance, b.distance) / least_level)
    bulge += sag / least_distance
    lowest, highest, ramps = _horizon_range(horizon, a.azimuth_rad + turn / 2, half_width)
    side = 0
    if min(a.elevation_rad, b.elevation_rad) - bulge >= highest:
        side = 1
    elif max(a.elevation_rad, b.elevation_rad) + bulge < lowest:
        side = -1
    return side, ramps == 1


@subroutine
def _horizon_range(horizon: Floats, azimuth_rad: float, half_width_rad: float) -> tuple[float, float, int]:
    """Return the horizon's lowest and highest elevation near an azimuth, and the number of ramps there."""
    knots = len(horizon) // 2
    azimuths, elevations = horizon[:knots], horizon[knots:]
    start = (azimuth_rad - half_width_rad - azimuths[0]) % TURN + azimuths[0]
    end = start + 2 * half_width_rad
    first, beyond = 0, knots
    while beyond - first > 1:  # bisect for the last knot before the start
        middle = (first + beyond) // 2
        first, beyond = (middle, beyond) if azimuths[middle] <= start else (first, middle)
    lowest, highest = np.inf, -np.inf
    left, at_left = azimuths[first], elevations[first]
    j = first
    while left <= end:
        j += 1
        right, at_right = azimuths[j % knots] + TURN * (j // knots), elevations[j % knots]
        if right > left:
            slope = (at_right - at_left) / (right - left)
            at_start = at_left + slope * max(start - left, 0.0)
            at_end = at_right - slope * max(right - end, 0.0)
            lowest, highest = min(lowest, at_start, at_end), max(highest, at_start, at_end)
        left, at_left = right, at_right
    return lowest, highest, j - first
