"""Time all that a command does besides its steps, beside the import of torch and Lightning.

python scripts/benchmarks/startup.py
"""

import sys
import tempfile

from measuring import ORBITUNE, in_turns, machine, measured, optimized, print_table, step_s

ROUNDS = 5


def recovery_overhead_s() -> float:
    result, process = optimized("experiment=walker_recovery")
    return process.seconds - result.gradient_steps * step_s(result)


def evaluate_s() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return measured(*ORBITUNE, "evaluate", f"hydra.run.dir={folder}").seconds


TIMERS = {  # the yardstick first
    '`python -c "import torch, lightning"`': lambda: (
        measured(sys.executable, "-c", "import torch, lightning").seconds
    ),
    "`orbitune --help`": lambda: measured(*ORBITUNE, "--help").seconds,
    "a mistyped setting": lambda: measured(*ORBITUNE, "optimize", "constellation.plane=3", status=2).seconds,
    "`orbitune evaluate`, with its report": evaluate_s,
    "Walker recovery with its report, less its steps": recovery_overhead_s,
}

if __name__ == "__main__":
    print(machine())
    in_turns(TIMERS.values(), 1)  # warms the caches
    medians = in_turns(TIMERS.values(), ROUNDS)
    print_table(
        ("command", f"median of {ROUNDS}, s", "of the import"),
        ((name, f"{s:.2f}", f"{s / medians[0]:.2f}×") for name, s in zip(TIMERS, medians, strict=True)),
    )
