"""When each satellite rises and sets for one site. Time is counted in samples, as in `kernels.crossings`."""

import math

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.kernels.access import SITE_COLUMNS, Site, above_floor, sensor_at, site_at
from orbitune.kernels.blind_zones import has_blind_zones
from orbitune.kernels.compile import allocating, kernel, subroutine
from orbitune.kernels.crossings import PAD, PassEphemeris, scan, span_of
from orbitune.kernels.cuts import cut_passes
from orbitune.kernels.elementary import dot, scaled
from orbitune.kernels.nearby import list_times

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
