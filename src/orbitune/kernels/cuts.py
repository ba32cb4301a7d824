"""Cutting the blind zones of `kernels.blind_zones` out of one site's passes.

The least of all margins would hide a thin band between two samples, as it has a peak at each crossing. So
each zone's own edges are found by themselves, and the band is what is left, however thin.
A radar's pass is instead kept or dropped whole, by where the site lies as the satellite passes abeam.
"""

import math

from orbitune.arrays import Floats
from orbitune.kernels.access import Sensor, Site, footprint_margin, plain_sensor, sensor_at
from orbitune.kernels.blind_zones import abeam, is_broadside
from orbitune.kernels.compile import allocating, inline, subroutine
from orbitune.kernels.crossings import PAD, PassEphemeris, position_at, row, scan
from orbitune.kernels.elementary import dot, minus, scaled
from orbitune.kernels.horizon import NO_HORIZON_RAD
from orbitune.kernels.horizon_cuts import Passes, above_horizon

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
