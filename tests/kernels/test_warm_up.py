"""`scripts/venv` hides a failure of its warm-up, so only this test would show one."""

import re
import subprocess
import sys
from pathlib import Path

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_the_warm_up_needs_none_of_the_packages_that_are_installed_after_it():
    later = re.search(r"startswith\((\(.*\))\)", (SCRIPTS / "venv").read_text())[1]
    program = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({later}));"
        f"runpy.run_path({str(SCRIPTS / 'warm_up.py')!r});"
        "from orbitune.kernels.gaps import add_gaps; print(len(add_gaps.signatures))"
    )
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stdout) == (0, "1\n"), ended.stderr
