"""Time a whole training step of Walker recovery on each back end, through the real command.

    python scripts/benchmarks/step.py

A step is propagation, loss, gradient, AdamW, Lightning's loop, the history and the checkpoints. The time is
the mean over a run's steps, without the first few, and then the median of three runs.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from measuring import in_turns, machine, optimized, print_table, step_s

ROUNDS = 3
RECOVERY = f"--config-dir {Path(__file__).parent} experiment=walker_recovery report=false"
FEW = "logger.every_steps=2 steps=8"
RUNS = {  # the reference first
    "`dense`, with dsgp4 at every sample": f"objective.backend=dense objective.interpolate=false {FEW}",
    "`dense`": f"objective.backend=dense {FEW}",
    "`chunked`": f"objective.backend=chunked {FEW}",
    "`fused`, with dsgp4 at every sample": "objective.interpolate=false steps=300",
    "`fused`, with a user's `maximum`": "relaxations.maximum={_target_:step.top_five} steps=300",
    "`fused`, one thread": "trainer.threads=1",
    "`fused`": "",
}


def top_five(gaps_min: Any, beta_min: float) -> Any:
    return gaps_min.topk(5, dim=0).values.mean(0)


def step_and_memory(overrides: str) -> tuple[float, float]:
    result, process = optimized(f"{RECOVERY} {overrides}")
    return step_s(result), process.peak_gb


def rows() -> Iterator[tuple[str, ...]]:
    optimized(f"{RECOVERY} {FEW}")  # compiles the kernels, if need be
    medians = in_turns((partial(step_and_memory, overrides) for overrides in RUNS.values()), ROUNDS)
    for name, (seconds, peak_gb) in zip(RUNS, medians, strict=True):
        yield name, f"{1000 * seconds:,.1f}", f"{medians[0][0] / seconds:,.0f}×", f"{peak_gb:.2f}"


if __name__ == "__main__":
    print(machine())
    print_table(("back end", "step, ms", "speed-up", "peak memory, GB"), rows())
