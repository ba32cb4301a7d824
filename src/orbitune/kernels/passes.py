"""When each satellite rises and sets for one site. Time is counted in samples, as in `kernels.crossings`.

Cutting what lies below a site's horizon out of its passes.

A notch or a mast may be far narrower than a step. So each step is enclosed in a box of azimuth and elevation,
and is halved until the box lies wholly above or below the horizon.

Cutting the blind zones of `kernels.blind_zones` out of one site's passes.

The least of all margins would hide a thin band between two samples, as it has a peak at each crossing. So
each zone's own edges are found by themselves, and the band is what is left, however thin.
A radar's pass is instead kept or dropped whole, by where the site lies as the satellite passes abeam.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import (
    NO_HORIZON_RAD,
    SITE_COLUMNS,
    TURN,
    Sensor,
    Site,
    abeam,
    above_floor,
    compass,
    footprint_margin,
    has_blind_zones,
    horizon_between,
    is_broadside,
    plain_sensor,
    sensor_at,
    site_at,
)
from orbitune.kernels.compile import allocating, inline, kernel, subroutine
from orbitune.kernels.crossings import PAD, TOLERANCE, PassEphemeris, position_at, row, scan, span_of
from orbitune.kernels.lanes import Vector, dot, minus, scaled
from orbitune.kernels.tiles import list_times

Passes: TypeAlias = list[tuple[float, float, int]]  # rise, set and satellite

_FINEST = TOLERANCE / 4
_STRAIGHT = 1 / 64  # of a sample: in so short a step, the crossing of a single ramp is interpolated
_SAFETY = 1.5  # on the acceleration, which is known only at the samples


class _Look(NamedTuple):
    """The line of sight from a site. Lengths are in Earth radii."""

    sight: Vector
    azimuth_rad: float
    elevation_rad: float
    level: float  # its length along the ground
    distance: float


@allocating
def above_horizon(passes: Passes, site: Site, knots: Floats, positions: Floats) -> Passes:
    """The parts of the passes in which the satellite is above the horizon with these knots."""
    kept = passes[:0]
    for rises, sets, n in passes:
        time, length, begins, track = rises, 1.0, rises, positions[n]
        here = _look(site, track, time)
        while time < sets:
            until = min(time + length, sets)
            length, there = until - time, _look(site, track, until)
            side, is_one_ramp = _side_of_horizon(knots, here, there, _sag(track, time, length))
            first = last = float(side)
            if not side and length <= (_STRAIGHT if is_one_ramp else _FINEST):
                first, last = _clearance(knots, here), _clearance(knots, there)
            if not side and first * last >= 0 and length > _FINEST:
                length /= 2
                continue
            if not (first >= 0 and last >= 0):
                ends = time + length * first / (first - last) if first >= 0 > last else time
                if ends > begins:
                    kept.append((begins, ends, n))
                begins = until - length * last / (last - first) if first < 0 <= last else until
            time, length, here = until, min(2 * length, 1.0), there
        if sets > begins:
            kept.append((begins, sets, n))
    return kept


@subroutine
def _look(site: Site, track: Floats, time: float) -> _Look:
    sight, (east, north) = minus(position_at(track, time + PAD), site.position), compass(site.up)
    x, y, height = dot(east, sight), dot(north, sight), dot(site.up, sight)
    level = math.sqrt(x * x + y * y)
    return _Look(sight, math.atan2(x, y), math.atan2(height, level), level, math.sqrt(dot(sight, sight)))


@inline
def _clearance(knots: Floats, look: _Look) -> float:
    return float(look.elevation_rad - horizon_between(knots, look.azimuth_rad, 0.0)[1])


@inline
def _sag(track: Floats, time: float, length: float) -> float:
    """How far the track can be from the chord of a step."""
    k, most = int(time) + PAD, 0.0
    for j in range(k, min(k + 3, len(track) - 1)):
        bend = minus(minus(row(track, j + 1), row(track, j)), minus(row(track, j), row(track, j - 1)))
        most = max(most, dot(bend, bend))
    return _SAFETY * math.sqrt(most) * length * length / 8


@subroutine
def _side_of_horizon(knots: Floats, a: _Look, b: _Look, sag: float) -> tuple[int, bool]:
    """1 if a whole step is above the horizon, -1 if below, or else 0; and whether one ramp lies under it."""
    motion = minus(b.sight, a.sight)
    chord = math.sqrt(dot(motion, motion))
    if math.isnan(chord):  # the satellite has decayed
        return -1, False
    nearest, least_level = (a.distance + b.distance - chord) / 2 - sag, (a.level + b.level - chord) / 2 - sag
    if nearest <= 0:
        return 0, False
    # Along the chord the azimuth moves one way, and the elevation follows a great circle, which bulges.
    arc = chord / nearest
    turn, half_width, spread = b.azimuth_rad - a.azimuth_rad, math.pi, arc / 2
    turn -= TURN * round(turn / TURN)
    if least_level > 0:
        half_width = min(abs(turn) / 2 + sag / least_level, math.pi)
        spread = min(spread, arc * arc / 8 * max(a.distance, b.distance) / least_level)
    spread += sag / nearest
    lowest, highest, ramps = horizon_between(knots, a.azimuth_rad + turn / 2, half_width)
    if min(a.elevation_rad, b.elevation_rad) - spread >= highest:
        return 1, ramps == 1
    return -1 if max(a.elevation_rad, b.elevation_rad) + spread < lowest else 0, ramps == 1


_WRONG_SIDE, _INSIDE_BAND = range(2)


@allocating
def cut_passes(whole: Floats, site: Site, knots: Floats, ephemeris: PassEphemeris, edges: Floats) -> Passes:
    """What is left of the passes [3, count] that `find_passes` gives. `knots` are the site's horizon."""
    passes = [(whole[0, i], whole[1, i], int(whole[2, i])) for i in range(whole.shape[1])]
    for zone in range(2):
        passes = _outside_zone(passes, zone, site, ephemeris, edges)
    if len(knots) and knots[-1] > NO_HORIZON_RAD:
        return above_horizon(passes, site, knots, ephemeris.positions)
    return passes


@allocating
def _outside_zone(passes: Passes, zone: int, site: Site, ephemeris: PassEphemeris, edges: Floats) -> Passes:
    kept, sun = passes[:0], ephemeris.sun
    for rises, sets, n in passes:
        sensor, count = sensor_at(ephemeris.sensors, n), 0
        if is_broadside(sensor, row(ephemeris.positions[n], int(rises) + PAD)):
            if zone == _WRONG_SIDE or _is_in_band_abeam(site, sensor, ephemeris, n, int(rises) + PAD):
                kept.append((rises, sets, n))
            continue
        first, last = int(rises) + PAD - 1, min(math.ceil(sets) + PAD + 1, len(sun) - 2)
        if zone == _WRONG_SIDE and sensor.side:
            # Seen from the Earth's centre, the orbit's normal is then above the plane normal to the site.
            centre = Site((0.0, 0.0, 0.0), scaled(sensor.side, site.position), 0.0, 0.0, 1.0)
            level = plain_sensor(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, -1.0)
            count = scan(centre, level, ephemeris.normals[n], sun, first, last, edges)
        elif zone == _INSIDE_BAND and (sensor.sin_inner > 0 or sensor.min_incidence_rad > 0):
            unmasked = Site(site.position, site.up, 0.0, 0.0, 1.0)
            count = scan(unmasked, _hole(sensor), ephemeris.positions[n], sun, first, last, edges)
        begins = rises
        for e in range(0, count, 2):
            ends = min(edges[e] - PAD, sets)
            if ends > begins:
                kept.append((begins, ends, n))
            begins = max(begins, edges[e + 1] - PAD)
        if sets > begins:
            kept.append((begins, sets, n))
    return kept


@subroutine
def _is_in_band_abeam(site: Site, sensor: Sensor, ephemeris: PassEphemeris, n: int, k: int) -> bool:
    """Whether the site is on the look side and outside the inner edge, on the pass that includes sample k."""
    time = _time_of_least_range(site, ephemeris.positions[n], k)
    normal = position_at(ephemeris.normals[n], time)
    nearest = abeam(site, position_at(ephemeris.positions[n], time), normal)[0]
    if sensor.side * dot(normal, site.position) > 0:
        return False
    has_hole = sensor.sin_inner > 0 or sensor.min_incidence_rad > 0
    unmasked = Site(site.position, site.up, 0.0, 0.0, 1.0)
    return not has_hole or footprint_margin(unmasked, _hole(sensor), nearest) < 0


@inline
def _time_of_least_range(site: Site, track: Floats, k: int) -> float:
    """Walk downhill from sample k, and lay a parabola through the nearest three samples."""
    while k < len(track) - 1 - PAD and _squared_range(site, track, k + 1) < _squared_range(site, track, k):
        k += 1
    while k > PAD and _squared_range(site, track, k - 1) < _squared_range(site, track, k):
        k -= 1
    before, after = _squared_range(site, track, k - 1), _squared_range(site, track, k + 1)
    curvature = before + after - 2 * _squared_range(site, track, k)
    return k + min(max((before - after) / (2 * curvature), -0.5), 0.5) if curvature > 0 else float(k)


@inline
def _squared_range(site: Site, track: Floats, k: int) -> float:
    sight = minus(row(track, k), site.position)
    return dot(sight, sight)


@inline
def _hole(sensor: Sensor) -> Sensor:
    """The sensor that sees just what lies inside this one's band."""
    if sensor.sin_inner > 0:
        return plain_sensor(0.0, -2.0, sensor.sin_inner, 0.0, sensor.cos_inner, 0.0, -1.0)
    return plain_sensor(0.0, math.cos(sensor.min_incidence_rad), 0.0, 0.0, 0.0, 0.0, -1.0)


__all__ = ["PAD", "PassEphemeris", "clear_passes", "find_passes", "passes_of_site", "span_of", "workspace"]


@subroutine
def find_passes(site: Site, ephemeris: PassEphemeris, near: Ints, edges: Floats, passes: Floats) -> int:
    """Fill the rows of `passes` with rise, set and satellite, cut to the span. Returns their number.

    Blind zones and any lead are still in them: `clear_passes` takes those out.
    """
    samples, found = len(ephemeris.sun), 0
    axis = scaled(1 / math.sqrt(dot(site.position, site.position)), site.position)
    for n in range(len(ephemeris.positions)):
        sensor, track = sensor_at(ephemeris.sensors, n), ephemeris.positions[n]
        reach, masked = ephemeris.reach_rad[n], above_floor(site, sensor)
        count = list_times(ephemeris.xyzr, n, axis, math.cos(reach) if reach < np.pi else -2.0, near, 0)
        begin = 0
        for i in range(count):
            if i + 1 < count and near[i + 1] <= near[i] + 2:
                continue
            first, last = max(near[begin] - 1, 1), min(near[i] + 1, samples - 2)
            begin = i + 1
            for e in range(0, scan(masked, sensor, track, ephemeris.sun, first, last, edges), 2):
                rises, sets = max(edges[e] - PAD, 0.0), min(edges[e + 1] - PAD, samples - 1.0 - 2 * PAD)
                if sets > rises:
                    passes[0, found], passes[1, found], passes[2, found] = rises, sets, n
                    found += 1
    return found


@allocating
def workspace(ephemeris: PassEphemeris) -> tuple[Ints, Floats, Floats]:
    samples = len(ephemeris.sun)
    return (
        np.empty(samples, np.int32),
        np.empty(2 * samples),
        np.empty((3, len(ephemeris.positions) * samples)),
    )


@allocating
def clear_passes(
    sites: Floats, g: int, ephemeris: PassEphemeris, near: Ints, edges: Floats, passes: Floats
) -> Floats:
    """[3, passes]: those of `find_passes`, with the blind zones cut out, and then without the short ones."""
    site = site_at(sites, g)
    whole = passes[:, : find_passes(site, ephemeris, near, edges, passes)]
    kept = cut_passes(whole, site, sites[g, SITE_COLUMNS:], ephemeris, edges)
    found, count = np.empty((3, len(kept))), 0
    for rises, sets, n in kept:
        begins, ends = max(rises - ephemeris.lead, 0.0), min(sets - ephemeris.lead, span_of(ephemeris))
        if (
            ends > begins
            and (sets - rises) * ephemeris.step_min >= sensor_at(ephemeris.sensors, n).duration_min
        ):
            found[0, count], found[1, count], found[2, count] = begins, ends, n
            count += 1
    return found[:, :count]


def passes_of_site(sites: Floats, g: int, ephemeris: PassEphemeris) -> Floats:
    """[3, passes]: the rise, set and satellite of each pass over row g of a table of sites."""
    find = _clear_passes_of_site if has_blind_zones(sites, ephemeris.sensors) else _whole_passes_of_site
    return np.asarray(find(sites, g, ephemeris))


@kernel
def _whole_passes_of_site(sites: Floats, g: int, ephemeris: PassEphemeris) -> Floats:
    near, edges, passes = workspace(ephemeris)
    return passes[:, : find_passes(site_at(sites, g), ephemeris, near, edges, passes)]


@kernel
def _clear_passes_of_site(sites: Floats, g: int, ephemeris: PassEphemeris) -> Floats:
    return clear_passes(sites, g, ephemeris, *workspace(ephemeris))
