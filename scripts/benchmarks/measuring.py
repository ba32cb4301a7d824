"""What the benchmarks share: the machine's name, timing, and measuring a process of its own."""

import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from orbitune import Result, load_result
from orbitune.kernels import threads

Figures = TypeVar("Figures", float, Sequence[float])

ORBITUNE = (sys.executable, "-m", "orbitune")


class Process(NamedTuple):
    seconds: float
    peak_gb: float
    output: str
    cpu_s: float


def machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", text)
    vectors = next((each for each in ("avx512f", "avx2") if each in text), platform.machine())
    packages = ", ".join(f"{each} {version(each)}" for each in ("torch", "lightning", "dsgp4", "numba"))
    return (
        f"{name[1] if name else platform.processor()} ({vectors}), {threads.available()} cores; "
        f"Python {platform.python_version()}, {packages}"
    )


def median_s(work: Callable[[], object], repeats: int) -> float:
    """After one call that is not timed, to load what the work needs."""
    work()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds)


def in_turns(measures: Iterable[Callable[[], Figures]], rounds: int) -> list[Figures]:
    """The medians of each one's figures. They take turns, since a shared machine's speed wanders."""
    measures = list(measures)
    return np.median([[measure() for measure in measures] for _ in range(rounds)], axis=0).tolist()


def measured(*command: str, status: int = 0) -> Process:
    """Run a command, which must end with `status`."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        output = process.stdout.read()
        _, ending, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(ending) != status:
        sys.exit(f"{' '.join(command)} failed:\n{output}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Process(time.perf_counter() - began, peak_bytes / 1e9, output, usage.ru_utime + usage.ru_stime)


def optimized(overrides: str) -> tuple[Result, Process]:
    """`orbitune optimize` on the CPU, in a folder that is then deleted."""
    with tempfile.TemporaryDirectory() as folder:
        process = measured(
            *ORBITUNE, "optimize", *overrides.split(), "trainer=cpu", f"hydra.run.dir={folder}"
        )
        return load_result(folder), process


def step_s(result: Result) -> float:
    """The mean from the history's second row on, which leaves out the loading of the kernels."""
    steps, seconds = result.history["step"], result.history["seconds"]
    return (seconds[-1] - seconds[1]) / (steps[-1] - steps[1])


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
