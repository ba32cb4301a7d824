"""Sites packed into tiles, and the search for the satellites that are near a tile.

Most satellites are too far from a tile to matter at most times. Each tile lies within a cone about the
Earth's centre, and each satellite has a *reach*: the greatest angle at the centre between it and a site that
it serves. One dot product then tells whether the two can meet, and `list_pairs` takes 32 times at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels import access
from orbitune.kernels.access import SITE_COLUMNS, Sensor, Site
from orbitune.kernels.compile import allocating, inline, kernel, subroutine
from orbitune.kernels.lanes import (
    WIDTH,
    Vector,
    bits_above,
    dot,
    larger,
    load,
    load_vector,
    splat,
    store,
    trailing_zeros,
)

# The bits that mark a time at which a satellite of the fixed fleet, or of the design, is near a tile.
FIXED = 1
MOVING = 2
# The rows of `TileEphemeris.xyzr` at which its parts begin, after the position.
_RADIUS = 3
_NORMAL = 4
_TURN = 7

VERTICAL_RAD = math.radians(0.25)  # the geodetic vertical leans up to 0.19 degrees from the radius
_HIGHEST_SITE = 1.016  # Earth radii: an altitude of 100 km
# In a tile that is so many times wider than the reach, a satellite is mostly between sites.
_SPARSE = 3.0
_SPARSE_FOR_A_CONE = 0.5  # a pair costs far more with a sensor's cone, so it pays to check the sites sooner
# The cosines and sines, [2, WIDTH], of the angles at which the reach is probed: over half a turn, and then
# over one step of that.
_COARSE_RAD = np.pi / WIDTH
_FINE_RAD = np.pi / WIDTH**2
_COARSE = np.stack([np.cos(np.arange(WIDTH) * _COARSE_RAD), np.sin(np.arange(WIDTH) * _COARSE_RAD)])
_FINE = np.stack([np.cos(np.arange(WIDTH) * _FINE_RAD), np.sin(np.arange(WIDTH) * _FINE_RAD)])


class Floor(NamedTuple):
    """The lowest that any of some sites lies, and looks."""

    radius: float
    mask_rad: float  # of the sites that have a mask of their own; 90 degrees if none has
    takes_sensor_mask: float  # 1 if any site has none, and else 0


class Cone(NamedTuple):
    """A cone with its apex at the Earth's centre."""

    axis: Vector
    half_angle_rad: float


@dataclass(frozen=True, eq=False)
class Tiles:
    """Sites in groups of WIDTH neighbours."""

    order: Ints  # the site in each lane, tile by tile; neighbours in this order are neighbours on the ground
    sites: Floats  # [tiles, SITE_COLUMNS, WIDTH]; spare lanes repeat the last site
    cones: Floats  # [tiles, 4]: the `Cone` that holds each tile
    floor: Floor
    horizons: Floats  # [tiles, columns of `access.ramps`, WIDTH]; no columns if no site has a horizon

    @classmethod
    def of(cls, table: Floats) -> "Tiles":
        """Pack a table that has a row of `access.Site` for each site."""
        position = table[:, :3]
        mask_rad, _, takes_sensor_mask = table[:, 6:SITE_COLUMNS].T
        radius = np.linalg.norm(position, axis=1)
        directions = position / radius[:, None]
        order = _kd_order(directions, np.arange(len(table)))
        members = np.pad(order, (0, -len(order) % WIDTH), mode="edge").reshape(-1, WIDTH)
        axis = directions[members].sum(axis=1) + 1e-9  # antipodal sites would sum to nothing
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        cosine = np.einsum("tlx,tx->tl", directions[members], axis).min(axis=1).clip(-1, 1)
        lowest_mask_rad = mask_rad[takes_sensor_mask == 0].min(initial=np.pi / 2)
        horizons = access.horizon_ramps(np, table) if table.shape[1] > SITE_COLUMNS else table[:, :0]
        return cls(
            order,
            np.ascontiguousarray(table[members, :SITE_COLUMNS].transpose(0, 2, 1), np.float32),
            np.column_stack([axis, np.arccos(cosine)]),
            Floor(float(radius.min()), float(lowest_mask_rad), float(takes_sensor_mask.max())),
            np.ascontiguousarray(horizons[members].transpose(0, 2, 1), np.float32),
        )

    def __len__(self) -> int:
        return len(self.cones)

    @property
    def half_angles_rad(self) -> Floats:
        return self.cones[:, -1]

    def horizons_for(self, sensors: Floats) -> Floats | None:
        """Return the horizons, or None if there is no keep-out zone. A kernel then compiles without them."""
        return self.horizons if self.horizons.size or access.any_sensor_keeps_out(sensors) else None

    def pack(self, values: Floats) -> Floats:
        """Rearrange [..., sites] as [..., tiles, WIDTH] in float32, with zeros in spare lanes."""
        packed = values.take(np.resize(self.order, len(self) * WIDTH), -1).astype(np.float32, copy=False)
        packed[..., len(self.order) :] = 0.0
        return packed.reshape(*values.shape[:-1], len(self), WIDTH)

    def unpack(self, packed: Floats, dtype: type = float) -> Floats:
        """Invert `pack`."""
        return packed.reshape(*packed.shape[:-2], -1).take(self.inverse_order, -1).astype(dtype, copy=False)

    @cached_property
    def inverse_order(self) -> Ints:
        return np.argsort(self.order)


def _kd_order(directions: Floats, members: Ints) -> Ints:
    """Return the members in the order of a k-d tree's leaves. Only the last leaf has fewer than WIDTH."""
    if len(members) <= WIDTH:
        return members
    points = directions[members]
    half = WIDTH * max(1, round(len(members) / (2 * WIDTH)))
    ranked = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    return np.concatenate([_kd_order(directions, ranked[:half]), _kd_order(directions, ranked[half:])])


@inline
def cone_at(cones: Floats, t: int) -> Cone:
    return Cone((cones[t, 0], cones[t, 1], cones[t, 2]), cones[t, 3])


class TileEphemeris(NamedTuple):
    """Satellites as the kernels on tiles take them."""

    # [fleets, satellites, rows, times] in float32, with the times padded by zeros to whole vectors. The rows
    # are x, y, z and the radius. If a sensor needs them, three for the normal to the direction of flight
    # follow, and then perhaps three for the ground track's angular velocity.
    xyzr: Floats
    reach_rad: Floats  # [fleets, satellites]
    sensors: Floats  # [satellites, columns of `Sensor`] in float32


@inline
def position_at(xyzr: Floats, n: int, k: int) -> Vector:
    """Return satellite n at time k, from one fleet's `xyzr`."""
    return xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k]


@inline
def normal_at(xyzr: Floats, n: int, k: int) -> Vector:
    """Return the normal to the direction of flight, or any numbers if no sensor needs one."""
    first = _NORMAL if xyzr.shape[1] > _NORMAL else 0
    return xyzr[n, first, k], xyzr[n, first + 1, k], xyzr[n, first + 2, k]


@inline
def has_turns(xyzr: Floats) -> bool:
    return xyzr.shape[1] > _TURN


@inline
def turn_at(xyzr: Floats, n: int, k: int) -> Vector:
    """Return the ground track's angular velocity, if `has_turns`."""
    return xyzr[n, _TURN, k], xyzr[n, _TURN + 1, k], xyzr[n, _TURN + 2, k]


def tile_ephemeris(
    positions: Floats, sensors: Floats, floor: Floor, tau_rad: float, cutoff: float
) -> TileEphemeris:
    """Lay out positions [fleets, satellites, 3 or more rows, times], and find each satellite's reach.

    Beyond the reach, the relaxed access at the temperature `tau_rad` is below exp(-cutoff).
    """
    fleets, satellites, rows, times = positions.shape
    xyzr = np.empty((fleets, satellites, rows + 1, times + -times % WIDTH), np.float32)
    xyzr[..., times:] = 0.0
    xyzr[:, :, :_RADIUS, :times] = positions[:, :, :3]
    xyzr[:, :, _NORMAL:, :times] = positions[:, :, 3:]
    ephemeris = TileEphemeris(xyzr, np.empty((fleets, satellites)), sensors.astype(np.float32))
    # numba takes longer to pass a named tuple from Python than a plain one.
    _fill_radii_and_reach(*ephemeris, tuple(floor), np.float32(1 / tau_rad), math.exp(-cutoff))
    return ephemeris


def hard_tile_ephemeris(positions: Floats, sensors: Floats, floor: Floor) -> TileEphemeris:
    """Return `tile_ephemeris` for access that is not relaxed."""
    return tile_ephemeris(positions, sensors, floor, tau_rad=1e-5, cutoff=10.0)


@kernel
def _fill_radii_and_reach(
    xyzr: Floats,
    reach_rad: Floats,
    sensors: Floats,
    lowest: tuple[float, float, float],
    per_tau: float,
    least_c: float,
) -> None:
    floor = Floor(*lowest)
    probe = np.zeros((2, 3, WIDTH), np.float32)  # room for two vectors of lanes
    for m in range(xyzr.shape[0]):
        for n in range(xyzr.shape[1]):
            track = xyzr[m, n]
            for k in range(track.shape[1]):
                track[_RADIUS, k] = math.sqrt(track[0, k] ** 2 + track[1, k] ** 2 + track[2, k] ** 2)
            highest = splat(1.001)
            for block in range(0, track.shape[1], WIDTH):
                highest = larger(load(track, (_RADIUS, block)), highest)
            store(probe, (0, 0), highest)
            sensor = access.sensor_at(sensors, n)
            reach = _reach_of_footprint(probe, sensor, floor, np.float64(probe[0, 0].max()), per_tau, least_c)
            if sensor.per_max_range > 0:
                longest_range = (1 - math.log(least_c) / per_tau) / sensor.per_max_range
                reach = min(reach, _reach_of_range(track[_RADIUS], floor, longest_range))
            reach_rad[m, n] = reach


@subroutine
def _reach_of_footprint(
    probe: Floats, sensor: Sensor, floor: Floor, radius: float, per_tau: float, least_c: float
) -> float:
    """Return the reach of the mask and the cone from this radius.

    It tries `access.visibility` itself on a line of sites that leads away from under the satellite, coarsely
    and then finely. Keep-out zones are left out, as a thin band could lie between two of those sites.
    """
    mask_rad = min(floor.mask_rad, sensor.mask_rad) if floor.takes_sensor_mask else floor.mask_rad
    cone = access.simple_sensor(0.0, sensor.sin_off_nadir, sensor.sin_half_swath, sensor.cos_edge)
    angle = 0.0
    for offsets, spacing in ((_COARSE, _COARSE_RAD), (_FINE, _FINE_RAD)):
        cosine, sine = math.cos(angle), math.sin(angle)
        for lane in range(WIDTH):
            x = cosine * offsets[0, lane] - sine * offsets[1, lane]
            y = sine * offsets[0, lane] + cosine * offsets[1, lane]
            probe[0, 0, lane], probe[0, 1, lane] = floor.radius * x, floor.radius * y
            probe[1, 0, lane], probe[1, 1, lane] = x, y
        position, up = load_vector(probe, 0, 0), load_vector(probe, 1, 0)
        sites = Site(position, up, splat(mask_rad - VERTICAL_RAD), splat(0.0), splat(0.0))
        c, _ = access.visibility(sites, cone, (radius, 0.0, 0.0), (0.0, 0.0, 0.0), per_tau)
        served = bits_above(c, least_c)
        while served > 1:  # move out to the last site that is served
            served >>= 1
            angle += spacing
    return angle + _FINE_RAD


@subroutine
def _reach_of_range(radii: Floats, floor: Floor, longest_range: float) -> float:
    """Return the reach of a limit on the range, which is greatest from the lowest point of an orbit."""
    lowest = 1e3
    for k in range(len(radii)):
        if 0.5 < radii[k] < lowest:  # padding and decayed satellites are at the Earth's centre
            lowest = radii[k]
    height = max(lowest - _HIGHEST_SITE, 0.0)
    half_chord = math.sqrt(max(longest_range**2 - height**2, 0.0) / (4 * lowest * floor.radius))
    return 2 * math.asin(min(half_chord, 1.0))


class Pairs(NamedTuple):
    """The times at which each satellite is near a tile. Satellite n's are `times[ends[n] : ends[n + 1]]`."""

    ends: Ints
    times: Ints


@allocating
def empty_pairs(satellites: int, samples: int) -> Pairs:
    return Pairs(np.empty(satellites + 1, np.int64), np.empty(satellites * samples, np.int32))


@subroutine
def list_pairs(ephemeris: TileEphemeris, m: int, cone: Cone, tile: Site, pairs: Pairs) -> int:
    """Fill in the pairs of fleet m and a tile, and return their number."""
    xyzr, reach_rad = ephemeris.xyzr[m], ephemeris.reach_rad[m]
    ends, times = pairs
    ends[0] = count = 0
    for n in range(len(xyzr)):
        cosine = least_cosine(reach_rad[n] + cone.half_angle_rad)
        for block in range(0, xyzr.shape[2], WIDTH):
            near = times_near(xyzr, n, block, cone.axis, cosine)
            while near:
                times[np.uint64(count)] = block + trailing_zeros(near)
                count += 1
                near &= near - 1
        sparse = _SPARSE_FOR_A_CONE if access.sensor_at(ephemeris.sensors, n).cos_edge else _SPARSE
        if cone.half_angle_rad > sparse * reach_rad[n]:
            count = _keep_near_a_site(xyzr, n, tile, reach_rad[n], times, ends[n], count)
        ends[n + 1] = count
    return count


@inline
def least_cosine(angle_rad: float) -> float:
    """Return a bound that the cosine of every smaller angle exceeds."""
    return math.cos(angle_rad) if angle_rad < np.pi else -2.0


@inline
def times_near(xyzr: Floats, n: int, block: int, axis: Vector, cosine: float) -> int:
    """Return a bit for each of WIDTH times from `block` on: whether satellite n is that near to `axis`."""
    position = load(xyzr, (n, 0, block)), load(xyzr, (n, 1, block)), load(xyzr, (n, 2, block))
    return bits_above(dot(position, axis), load(xyzr, (n, _RADIUS, block)) * cosine)


@inline
def _keep_near_a_site(
    xyzr: Floats, n: int, tile: Site, reach_rad: float, times: Ints, first: int, last: int
) -> int:
    """Keep those of `times[first:last]` at which the satellite reaches some site, and return their end."""
    cosine = math.cos(reach_rad + VERTICAL_RAD)
    end = first
    for i in range(first, last):
        k = np.uint32(times[i])
        times[end] = k
        near = bits_above(dot(tile.up, position_at(xyzr, n, k)), splat(xyzr[n, _RADIUS, k] * cosine))
        end += near != 0  # a branch here would often be mispredicted
    return end


@inline
def mark_times(pairs: Pairs, count: int, marks: Ints, bit: int) -> None:
    """Set a bit in `marks`, [times], at the times of the first `count` pairs."""
    for pair in range(count):
        marks[np.uint32(pairs.times[pair])] |= bit
