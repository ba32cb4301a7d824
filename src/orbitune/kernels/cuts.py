"""Cutting the blind zones of `kernels.blind_zones` out of one site's passes.

The least of all margins would hide a thin band between two samples, as it has a peak at each crossing. So
each zone's own edges are found by themselves, and the band is what is left, however thin.
"""

import math
from typing import TypeAlias

from orbitune.arrays import Floats
from orbitune.kernels.access import Sensor, Site, plain_sensor, sensor_at
from orbitune.kernels.compile import allocating, inline, subroutine
from orbitune.kernels.crossings import PAD, TOLERANCE, PassEphemeris, position_at, row, scan
from orbitune.kernels.elementary import dot, minus, scaled
from orbitune.kernels.horizon import NO_HORIZON_RAD, compass, horizon_between

Passes: TypeAlias = list[tuple[float, float, int]]  # rise, set and satellite

_WRONG_SIDE, _INSIDE_BAND = range(2)
_FINEST = TOLERANCE / 4
_SPEED_MARGIN = 1.1  # over the longest of three chords; a low orbit's arc is 1.0002 times its chord


@allocating
def cut_passes(whole: Floats, site: Site, knots: Floats, ephemeris: PassEphemeris, edges: Floats) -> Passes:
    """What is left of the passes [3, count] that `find_passes` gives. `knots` are the site's horizon."""
    passes = [(whole[0, i], whole[1, i], int(whole[2, i])) for i in range(whole.shape[1])]
    for zone in range(2):
        passes = _outside_zone(passes, zone, site, ephemeris, edges)
    if len(knots) and knots[-1] > NO_HORIZON_RAD:
        return _above_horizon(passes, site, knots, ephemeris.positions)
    return passes


@allocating
def _outside_zone(passes: Passes, zone: int, site: Site, ephemeris: PassEphemeris, edges: Floats) -> Passes:
    kept, sun = passes[:0], ephemeris.sun
    for rises, sets, n in passes:
        sensor, count = sensor_at(ephemeris.sensors, n), 0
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


@inline
def _hole(sensor: Sensor) -> Sensor:
    """The sensor that sees just what lies inside this one's band."""
    if sensor.sin_inner > 0:
        return plain_sensor(0.0, -2.0, sensor.sin_inner, 0.0, sensor.cos_inner, 0.0, -1.0)
    return plain_sensor(0.0, math.cos(sensor.min_incidence_rad), 0.0, 0.0, 0.0, 0.0, -1.0)


@allocating
def _above_horizon(passes: Passes, site: Site, knots: Floats, positions: Floats) -> Passes:
    """Step through each pass, and halve a step until all of it is surely on one side of the horizon."""
    kept = passes[:0]
    for rises, sets, n in passes:
        time, length, begins = rises, 1.0, rises
        while time < sets:
            until = min(time + length, sets)
            length = until - time
            doubt = length / 2 if length > _FINEST else 0.0
            side = _side_of_horizon(site, knots, positions[n], time + length / 2 + PAD, doubt)
            if side == 0 and doubt:
                length /= 2
                continue
            if side <= 0:
                if time > begins:
                    kept.append((begins, time, n))
                begins = until
            time, length = until, min(1.5 * length, 1.0)
        if sets > begins:
            kept.append((begins, sets, n))
    return kept


@subroutine
def _side_of_horizon(site: Site, knots: Floats, track: Floats, time: float, doubt: float) -> int:
    """1 if the satellite is above the horizon at all times within `doubt` of this, -1 if below, or else 0."""
    sight, k, chord_squared = minus(position_at(track, time), site.position), int(time), 0.0
    if math.isnan(sight[0]):
        return -1
    for j in range(k - 1, min(k + 2, len(track) - 1)):
        chord = minus(row(track, j + 1), row(track, j))
        chord_squared = max(chord_squared, dot(chord, chord))
    moved = _SPEED_MARGIN * math.sqrt(chord_squared) * doubt
    east, north = compass(site.up)
    x, y, height = dot(east, sight), dot(north, sight), dot(site.up, sight)
    level = math.sqrt(x * x + y * y)
    lowest, highest = horizon_between(knots, math.atan2(x, y), _subtended(moved, level))
    elevation, spread = math.atan2(height, level), _subtended(moved, math.sqrt(dot(sight, sight)))
    return 1 if elevation - spread >= highest else -1 if elevation + spread < lowest else 0


@inline
def _subtended(radius: float, distance: float) -> float:
    """At least the angular radius of a ball. The tangent is quicker to find, and no smaller."""
    if 2 * radius >= distance:
        return math.pi
    return radius / math.sqrt(distance * distance - radius * radius)
