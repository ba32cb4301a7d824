"""A whole fleet's metrics over thousands of sites by brute force, from the plain angles of `truth`.

Each function covers the first window of the main objective, with one sensor and no rule of daylight.
It returns each site's coverage in per cent and longest gap in minutes, as [2, sites].
"""

import numpy as np
from metrics import truth
from scipy.interpolate import CubicSpline

_BISECTIONS = 7  # of a step of at most 20 s, to within 0.08 s
_KNOT_S = 30.0  # a spline through positions this far apart is within centimetres of them
_BLOCK_S = 60.0
_POLAR_RADIUS_KM = 6356.0


def weighted(problem, by_site):
    return tuple(np.average(by_site, axis=1, weights=problem.objectives[0].sites.weight))


def continuous(problem, satellites, step_s):
    """From passes that are found every `step_s`, with their edges refined by bisection."""
    length_s, fold = 60 * problem.length_min, problem.settings.sensor.fold
    seconds = np.linspace(0, length_s, round(length_s / step_s) + 1)
    where = _places(problem)
    found = np.concatenate([_passes(problem, satellite, where, seconds) for satellite in satellites])
    found = found[np.argsort(found[:, 0], kind="stable")]
    by_site = np.split(found[:, 1:], np.searchsorted(found[:, 0], np.arange(1, len(where[0]))))
    gaps = [truth.gaps(passes, fold, 0, length_s) for passes in by_site]
    return np.transpose([(100 - 100 * each.sum() / length_s, each.max(initial=0) / 60) for each in gaps])


def sampled(problem, satellites, samples):
    """The paper's hard metrics, in which a gap lasts a step for each sample without access."""
    seconds, where = np.linspace(0, 60 * problem.length_min, samples), _places(problem)
    served = (
        sum(_in_view(problem, each, where, seconds) for each in satellites) >= problem.settings.sensor.fold
    )
    longest_min = np.array([truth.longest_run(row) for row in ~served]) * seconds[1] / 60
    return np.array([100 * served.mean(1), longest_min])


def relaxed(problem, satellites, samples, tau_coverage_deg, tau_revisit_deg, beta_min):
    """The paper's soft metrics: a sigmoid of the elevation, a noisy OR, leaky gaps and their LogSumExp."""
    seconds, (position, up) = np.linspace(0, 60 * problem.length_min, samples), _places(problem)
    tau_deg, missed = np.reshape([tau_coverage_deg, tau_revisit_deg], (2, 1, 1)), 1.0
    for satellite in satellites:
        sight = truth.earth_fixed_km(satellite, problem.start, seconds)[:, None] - position
        margin_deg = 90 - truth.angle_deg(sight, up) - problem.settings.sensor.min_elevation_deg
        missed = missed / (1 + np.exp(margin_deg / tau_deg))
    gaps_min = [np.zeros(len(position))]
    for chance in missed[1]:
        gaps_min.append((gaps_min[-1] + seconds[1] / 60) * chance)
    longest_min = beta_min * np.logaddexp.reduce(np.array(gaps_min[1:]) / beta_min)
    return np.array([100 * (1 - missed[0]).mean(0), longest_min])


def _places(problem):
    position, up, _ = zip(*truth.places(problem.objectives[0].sites, problem.settings.earth), strict=True)
    return np.array(position), np.array(up)


def _has_access(problem, track_km, where, site):
    return truth.has_access(track_km, None, (where[0][site], where[1][site], np.nan), problem.settings.sensor)


def _in_view(problem, satellite, where, seconds):
    """[sites, times]. To save time, angles are worked out only where the satellite is above the horizon."""
    (position, up), track_km = where, truth.earth_fixed_km(satellite, problem.start, seconds)
    in_view = up @ track_km.T >= np.sum(up * position, axis=1, keepdims=True)
    site, time = np.nonzero(in_view)
    in_view[site, time] = _has_access(problem, track_km[time], where, site)
    return in_view


def _passes(problem, satellite, where, seconds):
    """[passes, 3]: the site's index, the rise and the set.

    Every time is tried, but in a block of times in which the satellite is too far from a site throughout.
    """
    knots_s = np.arange(-2 * _KNOT_S, seconds[-1] + 3 * _KNOT_S, _KNOT_S)
    track = CubicSpline(knots_s, truth.earth_fixed_km(satellite, problem.start, knots_s))
    track_km = track(seconds)
    directions = track_km / np.linalg.norm(track_km, axis=1, keepdims=True)
    size = max(1, round(_BLOCK_S / seconds[1]))
    blocks = np.minimum(np.arange(0, len(seconds), size)[:, None] + np.arange(size), len(seconds) - 1)
    middles = directions[blocks[:, size // 2]]
    block_deg = truth.angle_deg(directions[blocks], middles[:, None]).max()
    furthest_deg = _reach_deg(problem.settings.sensor, np.linalg.norm(track_km, axis=1).max()) + block_deg
    site, block = np.nonzero(where[1] @ middles.T > np.cos(np.radians(furthest_deg)))
    site, time = np.repeat(site, size), blocks[block].ravel()
    in_view = _has_access(problem, track_km[time], where, site)

    # With the sites laid end to end and a step apart, a pass is a run of consecutive numbers.
    numbers = (site * (len(seconds) + 1) + time)[in_view]
    first, last = numbers[np.diff(numbers, prepend=-2) > 1], numbers[np.diff(numbers, append=np.inf) > 1]
    site, inside = np.divmod(np.column_stack([first, last]), len(seconds) + 1)
    inside_s, outside_s = seconds[inside], seconds[np.add(inside, [-1, 1]).clip(0, len(seconds) - 1)]
    for _ in range(_BISECTIONS):
        middle_s = (inside_s + outside_s) / 2
        is_inside = _has_access(problem, track(middle_s), where, site)
        inside_s, outside_s = (
            np.where(is_inside, middle_s, inside_s),
            np.where(is_inside, outside_s, middle_s),
        )
    return np.column_stack([site[:, 0], (inside_s + outside_s) / 2])


def _reach_deg(sensor, radius_km):
    """More than the angle at the Earth's centre from the subpoint to any site in view, on either Earth."""
    ratio = radius_km / _POLAR_RADIUS_KM
    elevation = np.radians(sensor.min_elevation_deg)
    if sensor.max_off_nadir_deg:
        at_edge = np.arccos(min(1, ratio * np.sin(np.radians(sensor.max_off_nadir_deg))))
        elevation = max(elevation, at_edge)
    return np.degrees(np.arccos(np.cos(elevation) / ratio) - elevation) + 0.5
