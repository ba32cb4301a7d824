"""One problem on two CPU ranks of DDP, which talk on loopback."""

import os
import sys

import pytest
from cli.command import METHODS, TINY, Ended, column, result, succeed

ANGLE_DEG = 1e-3  # the kernel sums float32 gradients in another order; an element set holds 1e-4


def test_two_ranks_match_one_process(here, monkeypatch, capfd):
    """With a user's term, which each rank must load for itself."""
    (here / "tilted.py").write_text("def tilt(orbits):\n    return orbits.elements.raan_rad.sin().mean(-1)\n")
    command = "optimize", *TINY, *METHODS["gradient"], "+terms.tilt={_target_:tilted.tilt,weight:3}"
    monkeypatch.setattr(sys, "path", [*sys.path])
    succeed(*command, "hydra.run.dir=alone")
    alone = here / "alone"
    (here / "srun").touch(0o755)  # as on a cluster's login node
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}{here}")
    ended = succeed(*command, "trainer=ddp", "hydra.run.dir=ddp")
    assert ended.said == []
    ranks = Ended(0, *capfd.readouterr())
    assert (ranks.out, ranks.said) == ("", [])
    assert ended.out.count("Verified") == 1
    assert result("ddp")["config"]["trainer"]["devices"] == 2
    for name in ("raan_deg", "mean_anomaly_deg"):
        expected = column(alone / "elements.csv", name)
        assert column("ddp/elements.csv", name) == pytest.approx(expected, abs=ANGLE_DEG)
    tilt = result(alone)["metrics"]["verified"]["tilt"]
    assert result("ddp")["metrics"]["verified"]["tilt"] == pytest.approx(tilt, abs=1e-4)
    losses = column(alone / "history.csv", "loss")
    assert column("ddp/history.csv", "loss") == pytest.approx(losses, rel=1e-5, nan_ok=True)
