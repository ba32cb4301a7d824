"""The baselines from a second process are those that this one would have found."""

import subprocess
import sys

import pytest

from orbitune.kernels import threads

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or threads.available() < 2, reason="the head start needs Linux and two cores"
)

# It runs in a process of its own, since one that has imported torch does not fork.
SCRIPT = """
import os, signal, sys
from orbitune import Settings
from orbitune.optimization import head_start
from orbitune.optimization.baselines import Baselines
from orbitune.build import optimization_problem

problem = optimization_problem(
    Settings(constellation={"planes": 3, "per_plane": 2}, targets={"count": 32}, window={"lifetime_days": 6})
)
find, parent, calls = Baselines.of, os.getpid(), []

def counted(problem):
    if os.getpid() != parent and sys.argv[1] == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    calls.append(problem)
    return find(problem)

Baselines.of, head_start._TRAINING = counted, "json"
(found, _), expected = head_start.baselines_beside_import(problem), find(problem)
for one, other in zip(found[:2], expected[:2]):
    assert one.name == other.name and (one.design == other.design).all()
assert found.validation.measurements().on_days.keys() >= expected.validation.measurements().on_days.keys()
design = expected.walker.design
assert found.validation.evaluate(design).loss == expected.validation.evaluate(design).loss
print(len(calls))
"""


@pytest.mark.parametrize(("child", "calls_in_parent"), [("healthy", 0), ("killed", 1)])
def test_the_same_baselines_come_back_whatever_becomes_of_the_child(child, calls_in_parent):
    ended = subprocess.run([sys.executable, "-c", SCRIPT, child], capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stderr
    assert int(ended.stdout) == calls_in_parent
