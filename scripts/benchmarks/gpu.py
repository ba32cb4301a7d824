"""Time the back ends, a search and an ensemble on a GPU, beside the host's cores.

    python scripts/benchmarks/gpu.py [steps] [sizes] [commands]

A step is that of a real run: propagation, loss, gradient, AdamW, Lightning's loop and the history. Its time
is the median between rows of the history, at which the host waits for the device. An ensemble leaves the true
metrics of its history to the host's cores, so its steps are without those.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import torch
from measuring import ORBITUNE, machine, measured, print_table

from orbitune import Settings, load_result
from orbitune.build import optimization_problem
from orbitune.kernels import threads
from orbitune.optimization.callbacks import read_checkpoint
from orbitune.optimization.ensemble import descend_together
from orbitune.optimization.schedule import Descent, RunContext
from orbitune.optimization.training import train

# The size and the recipe of the paper's Walker recovery: 24 satellites, 240 times and 2,592 targets.
RECOVERY = Settings(
    earth="sphere",
    method={"name": "gradient"},
    constellation={"init": "random"},
    descent={"weight_decay": 0.01, "random_rotation": True, "jitter": False},
)
GPU, HOST = (0,), ()
STEPS = {  # the members, the device, the number of steps, and other settings
    "`fused`, two cores": (1, HOST, 200, {"trainer.threads": 2}),
    "`fused`, every core": (1, HOST, 200, {}),
    "`dense`": (1, GPU, 60, {"objective.backend": "dense"}),
    "`chunked`": (1, GPU, 60, {"objective.backend": "chunked"}),
    "`chunked`, 256 members": (256, GPU, 3, {"objective.backend": "chunked", "logger.every_steps": 1}),
    "`triton`": (1, GPU, 200, {}),
    "`triton`, 16 members": (16, GPU, 100, {}),
    "`triton`, 256 members": (256, GPU, 100, {}),
    "`triton`, 256 members with jitter": (256, GPU, 100, {"descent.jitter": True}),
    "`triton`, 256 members with free orbits": (256, GPU, 60, {"constellation.inclination_deg": [30, 90]}),
    "`triton`, 256 members with another `maximum`": (256, GPU, 60, {"relaxations.maximum": "boltzmann"}),
}
SIZES = {
    "24 satellites": {},
    "24 satellites, 20,000 targets": {"targets.count": 20_000},
    "200 satellites": {"constellation.planes": 20, "constellation.per_plane": 10},
    "200 satellites, fold 2": {"constellation.planes": 20, "constellation.per_plane": 10, "sensor.fold": 2},
    "1,584 satellites": {"constellation.planes": 72, "constellation.per_plane": 22},
    "24 radars, 2,880 times": {"sensor.incidence_deg": [20, 45], "window.samples": 2880},
}
BRAZIL = "targets=region targets.name=Brazil"
ENSEMBLE = "-m experiment=walker_recovery constellation.init=random report=false hydra/launcher=ensemble"
COMMANDS = (f"{BRAZIL} trainer=cpu", f"{BRAZIL} trainer=gpu", f"{ENSEMBLE} seed=range(256)")


def step_ms(members: int, gpus: tuple[int, ...], steps: int, keys: dict[str, object]) -> float:
    settings = RECOVERY.replace(keys | {"steps": steps})
    problems = [optimization_problem(settings.replace({"seed": seed})) for seed in range(members)]
    with tempfile.TemporaryDirectory() as folder, threads.limited(settings.trainer.threads):
        if members == 1:
            rows = train(problems[0], Descent(problems[0]), RunContext(lease=lambda: nullcontext(gpus))).rows
        else:
            paths = [Path(folder, f"{seed}.ckpt") for seed in range(members)]
            descend_together(problems, paths, gpus)
            rows = read_checkpoint(paths[0])["callbacks"]["History"]["rows"]
    return 1000 * float(np.median(np.diff([row["seconds"] for row in rows]))) / settings.logger.every_steps


def step_rows() -> Iterator[tuple[str, ...]]:
    for name, case in STEPS.items():
        torch.cuda.reset_peak_memory_stats()
        time_ms = step_ms(*case)
        memory_gb = f"{torch.cuda.max_memory_allocated() / 1e9:.2f}" if case[1] else ""
        yield name, f"{time_ms:,.1f}", f"{time_ms / case[0]:.3f}", memory_gb


def size_rows() -> Iterator[tuple[str, ...]]:
    for name, keys in SIZES.items():
        devices = (HOST, {"trainer.threads": 2}), (HOST, {}), (GPU, {})
        sparse_history = keys | {"logger.every_steps": 4}
        yield name, *(f"{step_ms(1, gpus, 13, sparse_history | more):,.1f}" for gpus, more in devices)


def command_rows() -> Iterator[tuple[str, ...]]:
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            is_sweep = command.startswith("-m")
            where = f"hydra.{'sweep' if is_sweep else 'run'}.dir={folder}"
            seconds = measured(*ORBITUNE, "optimize", *command.split(), where).seconds
            result = load_result(Path(folder, "0") if is_sweep else folder)
        descent_s, loss = result.timings["optimize_s"], result.verified_loss
        yield f"`{command}`", result.backend, f"{seconds:.1f}", f"{descent_s:.1f}", f"{loss:.3f}"


TABLES = {
    "steps": (("back end", "step, ms", "for each member, ms", "GPU memory, GB"), step_rows),
    "sizes": (("step, ms", "two cores", "every core", "GPU"), size_rows),
    "commands": (("`orbitune optimize`", "back end", "command, s", "descent, s", "loss"), command_rows),
}

if __name__ == "__main__":
    print(f"{torch.cuda.get_device_name()}; {machine()}")
    for name in sys.argv[1:] or TABLES:
        header, rows = TABLES[name]
        print_table(header, rows())
