"""Time the verified figures beside TAT-C, and compare the two tools' answers.

    OMP_NUM_THREADS=1 python scripts/benchmarks/verified.py [--points 400] [--seed 0]

TAT-C (`pip install tatc`; written for 3.6) is needed by this script alone. The problem is Walker 24/6/1 at
550 km and 60 degrees, over the 2,592-point grid on WGS-84, for 24 h. Both tools run on one thread.

TAT-C's fast path, `collect_observations`, limits access by a cone about the nadir and has no elevation mask.
So both tools get the cone that meets the equator at 10 degrees of elevation. Its `compute_access_periods`
does take a mask, one satellite and one point at a time, and is compared on a few points.
"""

import argparse
import json
import math
import platform
import time
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np
import shapely
from tatc.analysis import aggregate_observations, collect_observations, compute_access_periods
from tatc.schemas import GeneralPerturbationsOrbit, Instrument
from tatc.schemas import Satellite as TatcSatellite

from orbitune.arrays import Floats, Ints
from orbitune.files.omm import format_omm_json
from orbitune.files.tle import format_tle
from orbitune.kernels import threads
from orbitune.metrics.verified import Gaps, verify
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.satellite import Satellite
from orbitune.problem.build import evaluation_problem
from orbitune.problem.problem import Problem
from orbitune.settings.root import Settings

Answer = TypeVar("Answer")

WALKER = {"planes": 6, "per_plane": 4, "phasing": 1, "altitude_km": 550, "inclination_deg": 60}
MASK_DEG = 10.0
CONE_DEG = math.degrees(math.asin(math.cos(math.radians(MASK_DEG)) / (1 + 550 / EARTH_RADIUS_KM)))
MASK_POINTS = 12
OUR_REPEATS = 5


def timed(work: Callable[[], Answer]) -> tuple[Answer, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def ours(sensor: dict[str, float]) -> tuple[Problem, Sequence[Satellite], Gaps, float]:
    problem, design = evaluation_problem(Settings(constellation=WALKER, earth="wgs84", sensor=sensor))
    (gaps,) = verify(problem, design)  # loads or compiles the kernels
    seconds = [timed(lambda: verify(problem, design)[0].metrics())[1] for _ in range(OUR_REPEATS)]
    return problem, design, gaps, float(np.median(seconds))


def exported(design: Sequence[Satellite], form: str) -> list[TatcSatellite]:
    """TAT-C takes the element sets in one file for one satellite's history, so each is loaded alone."""
    if form == "TLE":
        lines = format_tle(design).splitlines()
        orbits = [GeneralPerturbationsOrbit.from_tle(lines[n + 1 : n + 3]) for n in range(0, len(lines), 3)]
    else:
        records = json.loads(format_omm_json(design))
        orbits = [GeneralPerturbationsOrbit.from_omm_json(json.dumps([record])) for record in records]
    cone = Instrument(field_of_regard=2 * CONE_DEG, nadir_reference="geocentric")
    return [
        TatcSatellite(name=satellite.name, orbit=orbit, instruments=[cone])
        for satellite, orbit in zip(design, orbits, strict=True)
    ]


def points_of(problem: Problem, index: Ints) -> list[shapely.Point]:
    sites = problem.objectives[0].sites
    return list(shapely.points(sites.lon_deg[index], sites.lat_deg[index]))


def by_cone(problem: Problem, fleet: list[TatcSatellite], index: Ints) -> list[list[Any]]:
    """Each point's periods of access, as pairs of times."""
    points, end = points_of(problem, index), problem.start + timedelta(minutes=problem.length_min)
    merged = aggregate_observations(collect_observations(points, fleet, problem.start, end))
    periods: dict[tuple[float, float], list[Any]] = {(point.x, point.y): [] for point in points}
    for x, y, *period in zip(merged.geometry.x, merged.geometry.y, merged.start, merged.end, strict=True):
        periods[x, y].append(period)
    return list(periods.values())


def by_mask(problem: Problem, fleet: list[TatcSatellite], index: Ints) -> list[list[Any]]:
    window = problem.start, problem.start + timedelta(minutes=problem.length_min)
    return [
        [(p.left, p.right) for one in fleet for p in compute_access_periods(point, one, *window, MASK_DEG)]
        for point in points_of(problem, index)
    ]


def gaps_min(problem: Problem, periods: list[Any]) -> Floats:
    """TAT-C's revisits leave out the gaps at the window's ends, so they are worked out from its periods."""
    minutes = [[(moment - problem.start).total_seconds() / 60 for moment in period] for period in periods]
    rises, sets = np.sort(np.reshape(minutes, (-1, 2)), axis=0).T
    gaps = np.append(rises, problem.length_min) - np.append(0.0, sets)
    return gaps[gaps > 0]


def print_agreement(problem: Problem, gaps: Gaps, index: Ints, periods: list[list[Any]]) -> None:
    theirs = [gaps_min(problem, each) for each in periods]
    total, longest = np.array([(each.sum(), each.max(initial=0)) for each in theirs]).T
    mean = partial(np.average, weights=gaps.weight[index])
    for tool, totals, longests in (
        ("Orbitune", gaps.total[0, index], gaps.longest[0, index]),
        ("TAT-C", total, longest),
    ):
        coverage_pct = 100 - 100 * mean(totals) / problem.length_min
        print(f"  {tool:9} coverage {coverage_pct:.4f} %, mean longest gap {mean(longests):.4f} min")
    apart_s = 60 * np.abs(longest - gaps.longest[0, index])
    same = np.equal([len(each) for each in theirs], gaps.count[0, index]).sum()
    print(f"  longest gaps differ by at most {apart_s.max():.3f} s")
    print(f"  the number of gaps is the same at {same} of {len(index)} points")


def compare(
    title: str, sensor: dict[str, float], form: str, theirs: Callable[..., Any], count: int, seed: int
) -> None:
    problem, design, gaps, our_s = ours(sensor)
    targets, fleet = len(problem.objectives[0]), exported(design, form)
    index = np.random.default_rng(seed).permutation(targets)[:count]
    theirs(problem, fleet, index[:1])  # fills its caches
    _, one_s = timed(lambda: theirs(problem, fleet, index[:1]))
    periods, sample_s = timed(lambda: theirs(problem, fleet, index))
    # TAT-C propagates once for all points, and scaling that cost too would flatter us.
    their_s = one_s + (sample_s - one_s) * (targets - 1) / (len(index) - 1)
    how = (
        f"scaled from {one_s:.2f} s for 1 point and {sample_s:.1f} s for {len(index)} drawn with seed {seed}"
    )
    print(f"\n{title}; TAT-C reads our exported {form}")
    print(f"  Orbitune  {our_s:.3f} s for {targets:,} points (median of {OUR_REPEATS})")
    print(f"  TAT-C     {their_s:.1f} s ({how if len(index) < targets else 'all points, not scaled'})")
    print(f"  ratio     {their_s / our_s:,.0f}\n  On those {len(index)} points:")
    print_agreement(problem, gaps, index, periods)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--points", type=int, default=400, help="how many TAT-C is timed on, 2 to 2592")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.points < 2:
        parser.error("--points must be at least 2")
    print(f"tatc {version('tatc')}, Python {platform.python_version()}, {platform.machine()}, one thread")
    cone, mask = {"min_elevation_deg": 0.0, "max_off_nadir_deg": CONE_DEG}, {"min_elevation_deg": MASK_DEG}
    with threads.limited(1):
        compare(f"Cone of {CONE_DEG:.2f} deg", cone, "OMM JSON", by_cone, options.points, options.seed)
        compare(f"Mask of {MASK_DEG:g} deg", mask, "TLE", by_mask, MASK_POINTS, options.seed)


if __name__ == "__main__":
    main()
