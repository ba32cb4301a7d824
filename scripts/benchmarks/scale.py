"""How time and memory grow with the problem, and a design of 1,584 satellites.

python scripts/benchmarks/scale.py
"""

from collections.abc import Iterator
from functools import partial

from measuring import in_turns, machine, optimized, print_table, step_s

ROUNDS = 3
BASE = "method=gradient constellation.init=random logger.every_steps=10 steps=30"
SATELLITES, TARGETS = "constellation.planes=20 constellation.per_plane=12", "targets.count=25920"
SAMPLES = "window.samples=2400"
SIZES = {
    "24 satellites, 2,592 targets, 240 samples": "targets.count=2592",
    "10× the satellites": f"targets.count=2592 {SATELLITES}",
    "10× the targets": TARGETS,
    "10× the samples": f"targets.count=2592 {SAMPLES}",
    "10× all three": f"{SATELLITES} {TARGETS} {SAMPLES} steps=3 logger.every_steps=1",
}
SHELL = (
    "constellation.planes=72 constellation.per_plane=22 constellation.inclination_deg=53 "
    "sensor.min_elevation_deg=40 constellation.init=random"
)
METHODS = {
    "`method=gradient steps=300`": "method=gradient steps=300",
    "`method=search method.starts=[given]`": "method.starts=[given]",
}


def times_and_memory(overrides: str) -> tuple[float, float, float]:
    result, process = optimized(f"{BASE} report=false {overrides}")
    return step_s(result), result.timings["verify_s"], process.peak_gb


def growth() -> Iterator[tuple[str, ...]]:
    optimized(f"{BASE} report=false")  # compiles the kernels, if need be
    *quick, slow = (partial(times_and_memory, overrides) for overrides in SIZES.values())
    figures = [*in_turns(quick, ROUNDS), slow()]
    for name, (*times, peak_gb) in zip(SIZES, figures, strict=True):
        cells = (f"{1000 * time:,.0f} ({time / figures[0][n]:.1f}×)" for n, time in enumerate(times))
        yield name, *cells, f"{peak_gb:.2f}"


def shell() -> Iterator[tuple[str, ...]]:
    for name, overrides in METHODS.items():
        result, process = optimized(f"{SHELL} {overrides}")
        figures = (each.verified for each in (result.initial, result.metrics, result.best_walker))
        pairs = (f"{each.coverage_pct:.2f} / {each.mean_max_revisit_min:.1f}" for each in figures)
        yield name, *pairs, f"{process.seconds:.0f}", f"{process.peak_gb:.2f}"


if __name__ == "__main__":
    print(machine())
    print_table(("problem", "step, ms", "final figures, ms", "peak memory, GB"), growth())
    print_table(
        ("1,584 satellites", "random start", "result", "best Walker", "s", "peak memory, GB"), shell()
    )
