"""Running the `orbitune` command on a tiny problem, and reading what it wrote without its own readers."""

import csv
import io
import json
import os
import re
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from orbitune.cli.main import main

PROBLEM = (
    *("constellation.planes=2", "constellation.per_plane=2"),
    *("targets.count=64", "window.hours=3", "window.samples=40", "report=false"),
)
TINY = (*PROBLEM, "trainer.threads=1", "trainer.checkpoint_steps=4", "logger.every_steps=2")
SAMPLED = (*TINY, "window.test_days=8")  # for a life, whose gaps would otherwise call for the whole timeline
STEPS = 12  # or evaluations
QUICK_SCAN = "method.effort=0.01"  # the scan for baselines takes seconds otherwise, however small the problem
METHODS = {
    "gradient": ("method=gradient", f"steps={STEPS}", QUICK_SCAN),
    "search": ("method=search", f"steps={STEPS}", "window.test_days=8", QUICK_SCAN),
    **{
        name: (f"method={name}", f"method.evaluations={STEPS}", QUICK_SCAN)
        for name in ("sa", "ga", "de", "cma")
    },
}
COMMAND = (sys.executable, "-m", "orbitune")
UNSEEN = (
    "Warning: Targets without access in the 3 h analyzed: "  # four satellites cannot see the globe so soon
)
HANG_S = 600  # only a hang takes this long, even with kernels to compile


class Ended(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def said(self):
        """The lines of standard error, without those that depend on the machine's speed and cache.

        It also leaves out the one warning that `PROBLEM` always earns.
        """
        waiting = re.compile(r"Compiling kernels|[\w ]+ \d+/\d+ \(\d+%\)")
        return [
            line for line in self.err.splitlines() if not (waiting.match(line) or line.startswith(UNSEEN))
        ]


def run(*arguments):
    """In this process, which saves importing torch again."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(arguments)
    return Ended(status, out.getvalue(), err.getvalue())


def succeed(*arguments):
    ended = run(*arguments)
    assert ended.status == 0, ended.err
    return ended


def spawn(*arguments, command=COMMAND, **variables):
    """In a process of its own. A variable that is None is unset."""
    environment = {name: str(value) for name, value in (os.environ | variables).items() if value is not None}
    ended = subprocess.run(
        [*command, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=environment,
        timeout=HANG_S,
    )
    return Ended(ended.returncode, ended.stdout, ended.stderr)


def result(folder):
    return json.loads(Path(folder, "result.json").read_bytes())


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(path, name):
    return [float(row[name] or "nan") for row in rows(path)]


def outcome(folder):
    """All that a run found, to the last bit, without its timings."""
    counts = {key: result(folder)[key] for key in ("status", "metrics", "gradient_steps", "evaluations")}
    files = {name: Path(folder, name).read_bytes() for name in ("design.tle", "targets.csv")}
    return counts | files | {"history": [row | {"seconds": ""} for row in rows(Path(folder, "history.csv"))]}


def contents(folder):
    """Each file's bytes and time of writing. A lock is touched by whoever looks in."""
    files = [path for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"]
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
