"""Sites packed into compact groups of one vector's width, each within a bounding cone.

Skipping satellites that are too far from a tile to matter, which is most of them at most times.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import (
    SITE_COLUMNS,
    Sensor,
    Site,
    any_sensor_is_blind,
    plain_sensor,
    ramps,
    sensor_at,
    tile_at,
    visibility,
)
from orbitune.kernels.compile import inline, kernel, subroutine
from orbitune.kernels.lanes import WIDTH, bits_above, dot, larger, load, splat, store, trailing_zeros

_VERTICAL_RAD = math.radians(0.25)  # the geodetic vertical leans up to 0.19 degrees from the radius
_SPARSE = 3.0  # a tile that is so many times wider than the reach has mostly empty ground between its sites
_SPARSE_FOR_A_CONE = 0.5  # a pair costs far more with a cone, so it pays to look at the sites sooner
_HIGHEST_SITE = 1.016  # 100 km
FIXED, MOVING = 1, 2  # the bits that mark a time at which such a satellite is near
_LANE = np.arange(WIDTH)
_COARSE = np.stack([np.cos(_LANE * np.pi / WIDTH), np.sin(_LANE * np.pi / WIDTH)])
_FINE = np.stack([np.cos(_LANE * np.pi / WIDTH**2), np.sin(_LANE * np.pi / WIDTH**2)])


class TileEphemeris(NamedTuple):
    """Satellites as the tile kernels take them."""

    # [fleets, satellites, 4, times] float32, padded with zeros to whole vectors. Any further rows are
    # those that `Objective.tracks` adds.
    xyzr: Floats
    reach_rad: Floats  # [fleets, satellites]: no site further from the subpoint matters
    sensors: Floats  # [satellites, columns of `Sensor`] float32


def tile_ephemeris(
    positions: Floats, sensors: Floats, floor: Floats, tau_rad: float, cutoff: float
) -> TileEphemeris:
    """From positions [fleets, satellites, 3, times]. Access below exp(-cutoff) will be skipped.

    The reach needs no more. The kernels also need any rows that `Objective.tracks` adds.
    """
    fleets, satellites, rows, times = positions.shape
    xyzr = np.empty((fleets, satellites, rows + 1, times + -times % WIDTH), np.float32)
    xyzr[..., times:] = 0.0
    xyzr[:, :, :3, :times], xyzr[:, :, 4:, :times] = positions[:, :, :3], positions[:, :, 3:]
    tracks = TileEphemeris(xyzr, np.empty((fleets, satellites)), sensors.astype(np.float32))
    _measure(*tracks, floor, np.float32(1 / tau_rad), math.exp(-cutoff))
    return tracks


def hard_tile_ephemeris(positions: Floats, sensors: Floats, floor: Floats) -> TileEphemeris:
    return tile_ephemeris(positions, sensors, floor, tau_rad=1e-5, cutoff=10.0)


@kernel
def _measure(
    xyzr: Floats, reach: Floats, sensors: Floats, floor: Floats, per_tau: float, least: float
) -> None:
    """Fill in the radii and each satellite's reach."""
    probe = np.zeros((1, SITE_COLUMNS, WIDTH), np.float32)
    for m in range(xyzr.shape[0]):
        for n in range(xyzr.shape[1]):
            track, sensor, lowest, highest = xyzr[m, n], sensor_at(sensors, n), 1e3, 1.001
            for k in range(track.shape[1]):
                track[3, k] = math.sqrt(track[0, k] ** 2 + track[1, k] ** 2 + track[2, k] ** 2)
            tops = splat(highest)
            for block in range(0, track.shape[1], WIDTH):
                tops = larger(load(track, (3, block)), tops)
            store(probe, (0, 0), tops)
            highest = probe[0, 0].max()
            reach[m, n] = _reach(probe, sensor, floor, highest, per_tau, least)
            if sensor.per_max_range > 0:  # it reaches furthest from the lowest point of an orbit
                for radius in track[3]:
                    lowest = radius if 0.5 < radius < lowest else lowest
                furthest, height = (
                    (1 - math.log(least) / per_tau) / sensor.per_max_range,
                    max(lowest - _HIGHEST_SITE, 0.0),
                )
                half_chord = math.sqrt(max(furthest**2 - height**2, 0.0) / (4 * lowest * floor[0]))
                reach[m, n] = min(reach[m, n], 2 * math.asin(min(half_chord, 1.0)))


@subroutine
def _reach(
    probe: Floats, sensor: Sensor, floor: Floats, radius: float, per_tau: float, least: float
) -> float:
    """Try the access rule itself on a line of sites leading away from the subpoint, coarsely, then finely.

    Blind zones are left out, as a thin band could lie between two of those sites. So is the range.
    """
    mask = min(floor[1], sensor.mask_rad) if floor[2] else floor[1]
    by_day = plain_sensor(0.0, 0.0, sensor.sin_off_nadir, sensor.sin_half_swath, sensor.cos_edge, 0.0, -1.0)
    angle = 0.0
    for turns, spacing in ((_COARSE, np.pi / WIDTH), (_FINE, np.pi / WIDTH**2)):
        cosine, sine = math.cos(angle), math.sin(angle)
        for lane in range(WIDTH):
            x, y = (
                cosine * turns[0, lane] - sine * turns[1, lane],
                sine * turns[0, lane] + cosine * turns[1, lane],
            )
            probe[0, 0, lane], probe[0, 1, lane] = floor[0] * x, floor[0] * y
            probe[0, 3, lane], probe[0, 4, lane], probe[0, 6, lane] = x, y, mask - _VERTICAL_RAD
        c = visibility(tile_at(probe, 0), by_day, (radius, 0.0, 0.0), (0.0, 0.0, 0.0), per_tau)[0]
        served = bits_above(c, least)
        while served > 1:
            served >>= 1
            angle += spacing
    return angle + np.pi / WIDTH**2


@inline
def list_times(
    xyzr: Floats, n: int, axis: tuple[float, float, float], cosine: float, times: Ints, count: int
) -> int:
    """Append the times at which satellite n is within an angle of `axis`, and return the new count."""
    for block in range(0, xyzr.shape[2], WIDTH):
        x, y, z = load(xyzr, (n, 0, block)), load(xyzr, (n, 1, block)), load(xyzr, (n, 2, block))
        near = bits_above(x * axis[0] + y * axis[1] + z * axis[2], load(xyzr, (n, 3, block)) * cosine)
        while near:
            times[count] = block + trailing_zeros(near)
            count += 1
            near &= near - 1
    return count


@subroutine
def list_pairs(fleets: TileEphemeris, m: int, cone: Floats, tile: Site, ends: Ints, times: Ints) -> None:
    """For satellite n of fleet m, put its times near the tile in times[ends[n]:ends[n + 1]]."""
    xyzr, reach = fleets.xyzr[m], fleets.reach_rad[m]
    half_angle = math.atan2(cone[4], cone[3])
    ends[0] = 0
    for n in range(len(xyzr)):
        angle = reach[n] + half_angle
        cosine = math.cos(angle) if angle < np.pi else -2.0
        ends[n + 1] = list_times(xyzr, n, (cone[0], cone[1], cone[2]), cosine, times, ends[n])
        if half_angle > (_SPARSE_FOR_A_CONE if sensor_at(fleets.sensors, n).cos_edge else _SPARSE) * reach[n]:
            ends[n + 1] = _near_a_site(
                xyzr, n, tile, math.cos(reach[n] + _VERTICAL_RAD), times, ends[n], ends[n + 1]
            )


@inline
def mark(times: Ints, count: int, marks: Ints, bit: int) -> None:
    """Set a bit in the marks of so many listed times."""
    for pair in range(count):
        marks[np.uint32(times[pair])] |= bit


@inline
def _near_a_site(xyzr: Floats, n: int, tile: Site, cosine: float, times: Ints, first: int, last: int) -> int:
    """Keep those of times[first:last] at which the satellite is near a site, and return their end."""
    end = first
    for i in range(first, last):
        k = np.uint32(times[i])
        times[end] = k
        end += (
            bits_above(
                dot(tile.up, (xyzr[n, 0, k], xyzr[n, 1, k], xyzr[n, 2, k])), splat(xyzr[n, 3, k] * cosine)
            )
            != 0
        )
    return end


@dataclass(frozen=True, eq=False)
class Tiles:
    order: Ints  # the site in each lane; neighbours in this order are neighbours on the ground
    sites: Floats  # [tiles, SITE_COLUMNS, WIDTH]; spare lanes repeat the last site
    cones: Floats  # [tiles, 5]: the axis, then the cosine and sine of the half angle
    floor: Floats  # the lowest radius, the lowest mask of a site's own, and 1 if any site has none
    horizons: Floats  # [tiles, columns of `horizon.ramps`, WIDTH]; no columns if no site has one

    @classmethod
    def of(cls, table: Floats) -> "Tiles":
        """From a table with a row of `access.Site` for each site."""
        radius = np.linalg.norm(table[:, :3], axis=1)
        directions = table[:, :3] / radius[:, None]
        order = _split(directions, np.arange(len(table)))
        lanes = np.pad(order, (0, -len(order) % WIDTH), mode="edge").reshape(-1, WIDTH)
        axis = directions[lanes].sum(axis=1) + 1e-9  # antipodal sites would sum to nothing
        axis /= np.linalg.norm(axis, axis=1, keepdims=True)
        cosine = np.einsum("tlx,tx->tl", directions[lanes], axis).min(axis=1).clip(-1, 1)
        own_masks = table[table[:, 8] == 0, 6]
        horizons = ramps(np, table) if table.shape[1] > SITE_COLUMNS else table[:, :0]
        return cls(
            order,
            np.ascontiguousarray(table[lanes, :SITE_COLUMNS].transpose(0, 2, 1), np.float32),
            np.column_stack([axis, cosine, np.sqrt(1 - cosine**2)]),
            np.array([radius.min(), own_masks.min(initial=np.pi / 2), table[:, 8].max()]),
            np.ascontiguousarray(horizons[lanes].transpose(0, 2, 1), np.float32),
        )

    def horizons_for(self, sensors: Floats) -> Floats | None:
        """The horizons as kernels take them: None if neither the sites nor the sensors have a blind zone."""
        return self.horizons if self.horizons.size or any_sensor_is_blind(sensors) else None

    def __len__(self) -> int:
        return len(self.cones)

    def pack(self, values: Floats) -> Floats:
        """[..., sites] to [..., tiles, WIDTH], with zeros in spare lanes."""
        packed = np.zeros((*values.shape[:-1], len(self) * WIDTH), np.float32)
        packed[..., : len(self.order)] = values.take(self.order, -1)
        return packed.reshape(*values.shape[:-1], len(self), WIDTH)

    def unpack(self, packed: Floats) -> Floats:
        return packed.reshape(*packed.shape[:-2], -1).take(self._lanes, -1).astype(float)

    @cached_property
    def _lanes(self) -> Ints:
        return np.argsort(self.order)


def _split(directions: Floats, members: Ints) -> Ints:
    """The leaves of a k-d tree, in order. Cuts fall on multiples of WIDTH, so only the last tile is short."""
    if len(members) <= WIDTH:
        return members
    points = directions[members]
    cut = WIDTH * max(1, round(len(members) / (2 * WIDTH)))
    ranked = members[np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")]
    return np.concatenate([_split(directions, ranked[:cut]), _split(directions, ranked[cut:])])
