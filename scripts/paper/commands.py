"""The commands behind the paper. Each uses every core: a sweep by its workers, a single run by threads."""

import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from orbitune.errors import handled_by

COMMANDS = {  # by the folder that each fills
    "toy": "optimize experiment=toy",
    "walker": "evaluate experiment=walker_recovery constellation.init=walker",
    "walker_recovery": "optimize experiment=walker_recovery",
    "europe_walker": "evaluate experiment=europe constellation.init=walker",
    "europe": "optimize experiment=europe",
    "ablations": "optimize sweep=ablations",
    "random_starts": "optimize sweep=random_starts",
    "baselines": "optimize sweep=baselines",
    "toy_landscape": "landscape experiment=toy",
    "walker_landscape": "landscape experiment=walker_recovery",
    "calibration": "calibrate",
}


def run_commands(folder: Path, overrides: Sequence[str]) -> int:
    """Return the exit status of the first that fails, or 0."""
    for n, (name, command) in enumerate(COMMANDS.items(), 1):
        place = folder / name
        if "sweep=" in command:
            own = ["hydra/launcher=joblib", "report=false", f"hydra.sweep.dir={place}"]
        else:
            own = [f"hydra.run.dir={place}"]
        arguments = [*command.split(), *own, *(line for line in overrides if _suits(line, command))]
        print(f"\n[{n}/{len(COMMANDS)}] orbitune {shlex.join(arguments)}", flush=True)
        if status := _run(arguments):
            return status
    return 0


def _suits(override: str, command: str) -> bool:
    """A trial's steps and evaluations go only to the commands that use them, as the others refuse them."""
    if override.startswith("method.evaluations="):
        return "sweep=baselines" in command
    return not (override.startswith("steps=") and command.startswith("evaluate"))


def _run(arguments: list[str]) -> int:
    """A signal is passed on, and the command is given the time to save its checkpoint."""
    process = subprocess.Popen([sys.executable, "-m", "orbitune", *arguments])
    with handled_by(lambda number, frame: process.send_signal(number)):
        status = process.wait()
    return 128 - status if status < 0 else status
