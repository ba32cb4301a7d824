"""Time the verified figures beside lox-space, Brahe and TAT-C, and compare the answers.

    python scripts/benchmarks/verified.py [PEER ...] [--points 150] [--steps 120 60 10] [--seed 0]

The peers (`pip install lox-space==0.1.0a51 brahe tatc`) are needed by this script alone, and `peers.py`
says how each is tuned. The problem is Walker 24/6/1 at 550 km and 60 degrees, over the 2,592-point grid on
WGS-84, for 24 h. Every tool runs on one thread.
"""

import os

# Before any library starts its threads.
os.environ.update({f"{pool}_NUM_THREADS": "1" for pool in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")})

import argparse
import time
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import PackageNotFoundError, version

import numpy as np
from measuring import machine, median_s, print_table
from peers import ALTITUDE_KM, MASK, PEERS, Pass, Peer, Rule, Task

from orbitune.arrays import Floats, Ints
from orbitune.build import evaluation_problem
from orbitune.kernels import threads
from orbitune.metrics.gaps import Gaps, verify
from orbitune.orbits.elements import Satellite
from orbitune.problem.problem import Problem, _design_in_window
from orbitune.settings.root import Settings

WALKER = {"planes": 6, "per_plane": 4, "phasing": 1, "altitude_km": ALTITUDE_KM, "inclination_deg": 60}
OUR_REPEATS = 15
NO_GAP_S = 1e-6  # what rounding leaves between a pass and the window's end
SAME_S = 0.1
HEADER = (
    *("peer", "function", "access", "points timed", "peer, s", "Orbitune, s", "ratio"),
    *("coverage, %", "gaps", "same number of gaps", f"longest gap within {SAME_S} s", "at worst, s"),
)


def posed(rule: Rule) -> tuple[Problem, Sequence[Satellite]]:
    return evaluation_problem(Settings(constellation=WALKER, earth="wgs84", sensor=rule.sensor))


def ours(rule: Rule) -> Gaps:
    """From the settings to the metrics, with nothing kept from the call before."""
    _design_in_window.cache_clear()  # or the last design's propagation would be reused
    (gaps,) = verify(*posed(rule))
    gaps.metrics()
    return gaps


def theirs(
    peer: Peer, task: Task, sample: Floats, step_s: float | None, targets: int
) -> tuple[list[Pass], float, str]:
    """The passes over the sample, the seconds for all the targets, and what was timed."""

    def timed(count: int) -> tuple[list[Pass], float]:
        began = time.perf_counter()
        passes = peer.search(task, sample[:count], step_s)
        seconds = time.perf_counter() - began
        return list(passes), seconds

    timed(1)  # imports it and fills its caches
    passes, sample_s = timed(len(sample))
    if len(sample) == targets:
        return passes, sample_s, f"all {targets:,}"
    # The line through two sizes counts fixed costs once. One point would not show them all, if it is unseen.
    few = len(sample) // 10
    _, few_s = timed(few)
    all_s = sample_s + (targets - len(sample)) * (sample_s - few_s) / (len(sample) - few)
    return passes, all_s, f"{few} in {few_s:.2f} s, {len(sample):,} in {sample_s:.2f} s"


def gaps_s(passes: Iterable[Pass], points: int, length_s: float) -> Iterator[Floats]:
    """Each point's gaps, with those at the window's ends. Passes may overlap."""
    edges: list[list[tuple[float, float]]] = [[] for _ in range(points)]
    for point, rise_s, set_s in passes:
        edges[point].append((rise_s, set_s))
    for each in edges:
        rises, sets = np.sort(np.reshape(each, (-1, 2)), axis=0).T
        gaps = np.append(rises, length_s) - np.append(0.0, sets)
        yield gaps[gaps > NO_GAP_S]


def agreement(passes: list[Pass], gaps: Gaps, index: Ints) -> list[str]:
    length_s = 60 * gaps.length_min
    total_s, longest_s, count = np.transpose(
        [(each.sum(), each.max(initial=0), len(each)) for each in gaps_s(passes, len(index), length_s)]
    )
    their_pct, our_pct = (
        100 - 100 * np.average(each, weights=gaps.weight[index]) / length_s
        for each in (total_s, 60 * gaps.total[0, index])
    )
    our_count, apart_s = gaps.count[0, index], np.abs(longest_s - 60 * gaps.longest[0, index])
    return [
        f"{their_pct:.4f} / {our_pct:.4f}",
        f"{count.sum():,.0f} / {our_count.sum():,.0f}",
        f"{np.sum(count == our_count):,} of {len(index):,}",
        f"{np.sum(apart_s <= SAME_S):,} of {len(index):,}",
        f"{apart_s.max():,.3f}",
    ]


def rows(name: str, index: Ints, steps_s: Sequence[float]) -> Iterator[list[str]]:
    peer = PEERS[name]
    problem, design = posed(peer.rule)
    task, sites = Task.of(design, problem.start, 60 * problem.length_min), problem.objectives[0].sites
    points, gaps = np.column_stack([sites.lon_deg, sites.lat_deg]), ours(peer.rule)
    for step_s in steps_s if peer.has_step else [None]:
        before_s = median_s(lambda: ours(peer.rule), OUR_REPEATS)
        passes, their_s, sizes = theirs(peer, task, points[index], step_s, len(points))
        our_s = (before_s + median_s(lambda: ours(peer.rule), OUR_REPEATS)) / 2  # a machine's speed wanders
        function = f"`{peer.function}`" + (f", {step_s:g} s step" if step_s else "")
        times = f"{their_s:,.1f}", f"{our_s:.3f}", f"{their_s / our_s:,.0f}×"
        tool = f"{name} {version(name)}"
        yield [tool, function, peer.rule.name, sizes, *times, *agreement(passes, gaps, index)]


def installed(names: Iterable[str]) -> Iterator[str]:
    for name in names:
        try:
            version(name)
        except PackageNotFoundError:
            print(f"Skipped {name}, which is not installed: pip install {name}=={PEERS[name].written_for}")
        else:
            yield name


def print_notes(names: Sequence[str], sampled: int, targets: int, seed: int) -> None:
    notes = [
        f"Orbitune is timed on all {targets:,} points, from the settings to the metrics, with its own "
        f"propagation (the mean of two medians of {OUR_REPEATS}, one before the peer and one after it). "
        "A peer is timed from the exported elements to its passes, after a warm-up, and is not charged for "
        "working out the gaps."
    ]
    if sampled < targets:
        notes.append(
            f"The peers' seconds are estimates for {targets:,} points, on the line through the two samples "
            f"(seed {seed}), so fixed costs are not scaled. `--points {targets}` times them all."
        )
    notes.append(f"The answers are compared on {sampled:,} points. Pairs of figures are peer / Orbitune.")
    if any(PEERS[name].has_step for name in names):
        notes.append("A search with a step can miss a pass shorter than the step, which joins two gaps.")
    notes += [f"{name} {PEERS[name].note}" for name in names]
    print("", *(f"- {note}" for note in notes), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("peers", nargs="*", metavar="PEER", help=f"of {', '.join(PEERS)}; all by default")
    parser.add_argument("--points", type=int, default=150, help="how many a peer is timed on, 10 to 2592")
    parser.add_argument(
        "--steps", type=float, nargs="+", default=[120, 60, 10], help="lox-space's and Brahe's, in seconds"
    )
    parser.add_argument("--seed", type=int, default=0, help="draws the points")
    options = parser.parse_args()
    if unknown := [name for name in options.peers if name not in PEERS]:
        parser.error(f"no peer is called {unknown[0]}: choose from {', '.join(PEERS)}")
    if options.points < 10:
        parser.error("--points must be at least 10")
    if not all(0 < step_s <= 3600 for step_s in options.steps):
        parser.error("--steps must be above 0 and at most 3600")
    with threads.limited(os.cpu_count()):  # or it would name our one thread as the machine's cores
        print(f"{machine()}; every tool on one thread")
    if not (names := list(installed(options.peers or PEERS))):
        return
    targets = len(posed(MASK)[0].objectives[0])
    index = np.random.default_rng(options.seed).permutation(targets)[: options.points]
    print_table(HEADER, (row for name in names for row in rows(name, index, options.steps)))
    print_notes(names, len(index), targets, options.seed)


if __name__ == "__main__":
    main()
