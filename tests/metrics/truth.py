"""Access by brute force: each gate as a plain angle, at every second, with edges found by bisection.

Of Orbitune's geometry this takes only the Sun's direction, which is tested against ephem on its own.
"""

import numpy as np
from sgp4.api import Satrec, jday
from skyfield.api import wgs84
from skyfield.sgp4lib import theta_GMST1982

from orbitune.io.element_sets import format_tle
from orbitune.orbits.frames import sun_direction

RADIUS_KM = wgs84.radius.km


def tle_lines(satellite):
    return format_tle([satellite]).splitlines()[1:]


def _dates(start, seconds):
    whole, fraction = jday(*start.timetuple()[:5], start.second + start.microsecond / 1e6)
    return np.full(len(seconds), whole), fraction + seconds / 86400


def teme_km(satellite, start, seconds):
    """[times, 3], from the satellite's TLE."""
    return Satrec.twoline2rv(*tle_lines(satellite)).sgp4_array(*_dates(start, seconds))[1]


def earth_fixed_km(satellite, start, seconds):
    x, y, z = teme_km(satellite, start, seconds).T
    turned = (x + 1j * y) * np.exp(-1j * theta_GMST1982(*_dates(start, seconds))[0])
    return np.column_stack([turned.real, turned.imag, z])


def angle_deg(a, b):
    lengths = np.sqrt(np.einsum("...x,...x", a, a) * np.einsum("...x,...x", b, b))
    return np.degrees(np.arccos((np.einsum("...x,...x", a, b) / lengths).clip(-1, 1)))


def places(sites, earth):
    """Each site's position, vertical and own mask."""
    for lat, lon, height_km, mask_deg in zip(
        sites.lat_deg, sites.lon_deg, sites.height_km, sites.min_elevation_deg, strict=True
    ):
        position, above = (wgs84.latlon(lat, lon, 1000 * km).itrs_xyz.km for km in (height_km, height_km + 1))
        up = above - position
        yield position if earth == "wgs84" else up * (RADIUS_KM + height_km), up, mask_deg


def in_cone(track_km, position_km, optics):
    if optics.max_off_nadir_deg:
        return angle_deg(track_km, track_km - position_km) <= optics.max_off_nadir_deg
    if optics.swath_km:
        return np.radians(angle_deg(track_km, position_km)) * RADIUS_KM <= optics.swath_km / 2
    return True


def orbit_normals(satellite, start, seconds):
    """[times, 3], Earth-fixed: position x velocity, both as SGP4 gives them in its inertial frame."""
    dates = _dates(start, seconds)
    x, y, z = np.cross(*Satrec.twoline2rv(*tle_lines(satellite)).sgp4_array(*dates)[1:]).T
    turned = (x + 1j * y) * np.exp(-1j * theta_GMST1982(*dates)[0])
    return np.column_stack([turned.real, turned.imag, z])


def in_band(track_km, normals, place, optics):
    """The band and the look side."""
    position, up, _ = place
    access = angle_deg(track_km, track_km - position) >= (optics.min_off_nadir_deg or 0)
    if optics.incidence_deg:
        incidence_deg = angle_deg(track_km - position, up)
        access &= (optics.incidence_deg[0] <= incidence_deg) & (incidence_deg <= optics.incidence_deg[1])
    if optics.look_side != "both":
        right = np.cross(np.cross(normals, track_km), track_km)  # forwards x upwards
        access &= (np.einsum("tx,tx->t", right, position - track_km) > 0) == (optics.look_side == "right")
    return access


def has_access(track_km, sun, place, optics):
    position, up, own_mask_deg = place
    mask_deg = optics.min_elevation_deg if np.isnan(own_mask_deg) else own_mask_deg
    access = (90 - angle_deg(track_km - position, up) >= mask_deg) & in_cone(track_km, position, optics)
    if optics.max_range_km:
        access &= np.linalg.norm(track_km - position, axis=-1) <= optics.max_range_km
    if optics.min_sun_elevation_deg is not None:
        access &= 90 - angle_deg(sun, up) >= optics.min_sun_elevation_deg
    return access


def intervals(is_inside, seconds, inside=None):
    """[intervals, 2] in which `is_inside(times)` holds. `inside` is its value at `seconds`, if known."""
    inside = is_inside(seconds) if inside is None else inside
    flips = np.flatnonzero(np.diff(inside))
    low, high = seconds[flips], seconds[flips + 1]
    for _ in range(10 if len(flips) else 0):
        middle = (low + high) / 2
        is_before = is_inside(middle) == inside[flips]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    edges = [seconds[:1][inside[:1]], (low + high) / 2, seconds[-1:][inside[-1:]]]
    return np.concatenate(edges).reshape(-1, 2)


def all_passes(problem, satellites, optics, sites, seconds):
    """For each site, the intervals of all satellites together. `optics` has an entry a satellite."""
    start, sun = problem.start, sun_direction(problem.start, seconds / 60)
    where = list(places(sites, problem.settings.earth))
    found = [[] for _ in where]
    for satellite, own in zip(satellites, optics, strict=True):
        track = earth_fixed_km(satellite, start, seconds)
        for place, passes in zip(where, found, strict=True):

            def is_inside(s, satellite=satellite, place=place, own=own):
                return has_access(
                    earth_fixed_km(satellite, start, s), sun_direction(start, s / 60), place, own
                )

            passes.extend(intervals(is_inside, seconds, has_access(track, sun, place, own)))
    return [np.reshape(passes, (-1, 2)) for passes in found]


def gaps(passes, fold, first, last):
    """The lengths of the stretches from `first` to `last` with fewer than `fold` satellites in view."""
    cuts = np.unique([first, last, *passes.ravel()])
    middles = (cuts[1:, None] + cuts[:-1, None]) / 2
    unserved = ((passes[:, 0] < middles) & (middles < passes[:, 1])).sum(1) < fold
    return np.diff(cuts[np.flatnonzero(np.diff(np.r_[False, unserved, False]))])[::2]


def longest_run(flags):
    longest = run = 0
    for flag in flags:
        run = run + 1 if flag else 0
        longest = max(longest, run)
    return longest
