"""One problem on two CPU ranks of DDP, which talk on loopback."""

import os

import pytest
from cli.command import METHODS, TINY, column, result, spawn

ANGLE_DEG = 1e-3  # the kernel sums float32 gradients in another order; an element set holds 1e-4


def test_two_ranks_match_one_process(finished, here):
    alone = finished("gradient")
    (here / "srun").touch(0o755)  # as on a cluster's login node
    path = f"{os.environ['PATH']}{os.pathsep}{here}"
    ended = spawn("optimize", *TINY, *METHODS["gradient"], "trainer=ddp", "hydra.run.dir=ddp", PATH=path)
    assert (ended.status, ended.said) == (0, [])
    assert ended.out.count("Verified") == 1
    assert result("ddp")["config"]["trainer"]["devices"] == 2
    for name in ("raan_deg", "mean_anomaly_deg"):
        expected = column(alone / "elements.csv", name)
        assert column("ddp/elements.csv", name) == pytest.approx(expected, abs=ANGLE_DEG)
    losses = column(alone / "history.csv", "loss")
    assert column("ddp/history.csv", "loss") == pytest.approx(losses, rel=1e-5, nan_ok=True)
