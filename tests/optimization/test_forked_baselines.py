"""The baselines from a second process are those that this one would have found."""

import subprocess
import sys

import pytest

from orbitune.kernels import threads

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or threads.available() < 2, reason="the fork needs Linux and two cores"
)

# It runs in a process of its own, since one that has imported torch does not fork.
SCRIPT = """
import os, signal
from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.kernels import threads
from orbitune.optimization import methods
from orbitune.optimization.baselines import Baselines

problem = optimization_problem(Settings(
    constellation={"planes": 3, "per_plane": 2},
    targets={"count": 32},
    window={"lifetime_days": 6},
    method={"effort": 0.01},
))
find, parent, calls = Baselines.of, os.getpid(), []
with threads.limited(1):  # a second thread would rule out the fork
    expected = find(problem)

def counted(problem):
    if os.getpid() != parent and child_is_killed:
        os.kill(os.getpid(), signal.SIGKILL)
    calls.append(problem)
    return find(problem)

Baselines.of, methods.import_training = counted, lambda: None
for child_is_killed in (False, True):
    found, _ = methods.find_baselines(problem)
    for one, other in zip(found[:3], expected[:3]):
        assert one.name == other.name and (one.design == other.design).all()
    assert found.validation.measurements().on_days.keys() >= expected.validation.measurements().on_days.keys()
    design = expected.walker.design
    assert found.validation.evaluate(design).loss == expected.validation.evaluate(design).loss
    print(len(calls))
"""


def test_the_same_baselines_come_back_from_a_healthy_child_and_after_a_killed_one():
    ended = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stderr
    assert ended.stdout.split() == ["0", "1"]  # the scans that the parent has made
