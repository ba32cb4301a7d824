"""Time a whole training step of Walker recovery on each back end, through the real command.

    python scripts/benchmarks/step.py

A step is propagation, loss, gradient, AdamW, Lightning's loop, the history and the checkpoints. The time is
the mean over a run's steps, without the first few.
"""

from collections.abc import Iterator

from measuring import machine, optimized, print_table, step_s

RECOVERY = "experiment=walker_recovery report=false"
FEW = "logger.every_steps=2 steps=12"
RUNS = {  # the reference first
    "`dense`, with dsgp4 at every sample": f"objective.backend=dense objective.interpolate=false {FEW}",
    "`chunked`": f"objective.backend=chunked {FEW}",
    "`fused`, one thread": "trainer.threads=1",
    "`fused`": "",
}


def rows() -> Iterator[tuple[str, ...]]:
    optimized(f"{RECOVERY} {FEW}")  # compiles the kernels, if need be
    reference_s = None
    for name, overrides in RUNS.items():
        result, process = optimized(f"{RECOVERY} {overrides}")
        seconds = step_s(result)
        reference_s = reference_s or seconds
        yield name, f"{1000 * seconds:,.1f}", f"{reference_s / seconds:,.0f}×", f"{process.peak_gb:.2f}"


if __name__ == "__main__":
    print(machine())
    print_table(("back end", "step, ms", "speed-up", "peak memory, GB"), rows())
