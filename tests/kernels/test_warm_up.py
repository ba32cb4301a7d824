"""`scripts/venv` hides a failure of its warm-up, so only this test would show one."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

# This stands for the new environment's Python. It installs nothing, and notes what pip is asked for first.
PYTHON = f"""#!/bin/sh
for last; do :; done
case "$*" in
  "-m pip "*" -r "*) cp "$last" asked.txt ;;
  "-m "* | *warm_up.py*) ;;
  *) exec {shlex.quote(sys.executable)} "$@" ;;
esac
"""


def installed_first(folder):
    """The requirements that the script installs before it starts the warm-up."""
    for name in ("scripts", ".venv/bin"):
        (folder / name).mkdir(parents=True)
    for name in ("scripts/venv", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder / name)
    (folder / ".venv/bin/python").write_text(PYTHON)
    (folder / ".venv/bin/python").chmod(0o755)
    subprocess.run([folder / "scripts/venv"], check=True, timeout=60)
    return (folder / "asked.txt").read_text().splitlines()


@pytest.mark.skipif(sys.platform == "win32", reason="the script is for a POSIX shell")
def test_the_warm_up_needs_none_of_the_packages_that_are_installed_after_it(tmp_path):
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    later = {re.match(r"[\w-]+", each)[0] for each in {*needed} - {*installed_first(tmp_path)}}
    absent = [module for module, owners in packages_distributions().items() if later.issuperset(owners)]
    assert "torch" in absent
    program = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({absent}));"
        f"runpy.run_path({str(ROOT / 'scripts' / 'warm_up.py')!r});"
        "from orbitune.kernels.gaps import add_gaps; print(len(add_gaps.signatures))"
    )
    ended = subprocess.run(
        [sys.executable, "-c", program, "dev"], capture_output=True, text=True, timeout=300
    )
    assert (ended.returncode, ended.stdout) == (0, "1\n"), ended.stderr
