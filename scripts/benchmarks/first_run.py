"""Time the README's first command in a fresh clone, with its install and with nothing cached.

    python scripts/benchmarks/first_run.py [COMMIT ...]

Each commit runs the command of its own README. The default is HEAD.
"""

import os
import re
import sys
import tempfile
import time
from pathlib import Path

from measuring import machine, measured, print_table

ROOT = Path(__file__).parents[2]
FIRST_COMMAND = re.compile(r"^scripts/run (?:.*\\\n)*.*", re.MULTILINE)


def row(commit: str) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "clone")
        measured("git", "clone", "--quiet", str(ROOT), str(clone))
        measured("git", "-C", str(clone), "checkout", "--quiet", commit)
        command = FIRST_COMMAND.search((clone / "README.md").read_text())[0]
        os.environ["XDG_CACHE_HOME"] = f"{folder}/cache"  # of pip, matplotlib and the kernels
        began = time.time()
        seconds = measured("bash", "-c", f'cd "$0" && {command}', str(clone)).seconds
        install_s = (clone / ".venv/installed").stat().st_mtime - began
    return commit, f"{install_s:.0f}", f"{seconds - install_s:.0f}", f"{seconds:.0f}"


if __name__ == "__main__":
    print(machine())
    print_table(("commit", "install, s", "run, s", "total, s"), map(row, sys.argv[1:] or ["HEAD"]))
