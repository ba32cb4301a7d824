"""Cutting what lies below a site's horizon out of its passes.

A notch or a mast may be far narrower than a step. So each step is enclosed in a box of azimuth and elevation,
and is halved until the box lies wholly above or below the horizon.
"""

import math
from typing import NamedTuple, TypeAlias

from orbitune.arrays import Floats
from orbitune.kernels.access import Site
from orbitune.kernels.compile import allocating, inline, subroutine
from orbitune.kernels.crossings import PAD, TOLERANCE, position_at, row
from orbitune.kernels.elementary import Vector, dot, minus
from orbitune.kernels.horizon import TURN, compass, horizon_between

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
