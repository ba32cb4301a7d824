"""Runs on a GPU, against the same on the host. All but the first test need one: see `scripts/check_gpu`."""

import sys
from collections import defaultdict

import numpy as np
import pytest
import torch
from cli.command import METHODS, TINY, spawn
from metrics.scenes import orbit, tle_file
from runs.test_ensemble import FREE, LIFE, SMALL, jobs

from orbitune import ConstellationModule, Term, optimize
from orbitune.runs.ensemble import descend_ahead

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")

GPU = {"trainer.accelerator": "cuda"}
SEARCH = {"method.name": "search", "steps": 60, "window.lifetime_days": 30}
NEVER_WAIT = {
    "the paper's loss": {},
    "free orbits": FREE | {"window.offsets_days": [0, 3]},
    "eccentric orbits": {"constellation.perigee_km": [400, 900], "constellation.max_apogee_km": 9000},
    "a life": LIFE | FREE,
    "a narrow swath": {"window.samples": 150, "sensor.swath_km": 1500, "sensor.min_sun_elevation_deg": 0},
    "a radar and a fleet": {"sensor.incidence_deg": [20, 60], "fleet.file": "fleet.tle"},
    "the worst target": {"objective.over_targets": "max", "objective.tau_revisit_deg": 3},
    "required gaps": {"objective.required_gap_min": 60, "objective.required_gap_weight": 1},
    "another maximum": {"relaxations.maximum": "boltzmann"},
    "a horizon": {"sensor.horizon_deg": [[0, 5], [90, 20]]},
    "a search": SEARCH | FREE,
    "a search with a limit": SEARCH | {"require.coverage_pct": 5},
}
# These terms compute a part on the host.
MAY_WAIT = {
    "response time": {"objective.wait_weight": 1},
    "separation": {"penalties.min_distance_km": 300},
    "dilution": {
        "objective.pdop_weight": 1,
        "constellation.altitude_km": 20000,
        "constellation.per_plane": 6,
    },
    "least elevation": {"objective.elevation_weight": 1},
    "delta-v": FREE | {"penalties.delta_v_weight": 0.01, "penalties.dropoff_altitude_km": 500},
    "re-entry": FREE | {"require.reentry_years": 25, "spacecraft.mass_kg": 100, "spacecraft.area_m2": 1},
    "fused": {"objective.backend": "fused"},
    "dense": {"objective.backend": "dense"},
}


@pytest.fixture
def _fleet(here):
    tle_file(here / "fleet.tle", [orbit(700, 900, 70, 10, 20, 30)])


@pytest.mark.usefixtures("_fleet")
@pytest.mark.parametrize("keys", NEVER_WAIT.values(), ids=NEVER_WAIT)
def test_the_loss_reads_nothing_back_from_its_device(keys, monkeypatch):
    """A tensor on the device "meta" has no values. To read it, or to mix it with the host's, fails."""
    relaxed = pytest.importorskip("orbitune.kernels.gpu.relaxed")
    for kernel in ("_noisy_or", "_gaps", "_pairs_backward"):
        monkeypatch.setattr(relaxed, kernel, defaultdict(lambda: lambda *_, **__: None))
    monkeypatch.setattr("orbitune.loss.choice._check_triton", lambda *_: None)
    module = ConstellationModule(SMALL.replace(keys), terms={"net": Learned(False)}).to("meta")
    module.loss().backward()
    assert module.theta.grad.is_meta
    assert module.relaxed.backend_name == ("chunked" if "sensor.horizon_deg" in keys else "triton")


@pytest.fixture
def forbid_waits(monkeypatch):
    """Once called, it makes any wait for the device an error, in each step that the host does not watch."""
    checked = []

    def on_start(module, *_):
        step = module.global_step
        is_checkpointed = (step + 1) % 4 == 0 or step + 1 == module.trainer.max_steps
        is_strict = step > module.stage.first_step and not (module.is_watched(step) or is_checkpointed)
        checked.extend([step] * is_strict)
        torch.cuda.set_sync_debug_mode("error" if is_strict else "default")

    def forbid():
        monkeypatch.setattr(ConstellationModule, "on_train_batch_start", on_start)
        monkeypatch.setattr(
            ConstellationModule, "on_train_batch_end", lambda *_: torch.cuda.set_sync_debug_mode("default")
        )
        return checked

    yield forbid
    torch.cuda.set_sync_debug_mode("default")


def assert_like_the_host(settings, on_gpu):
    on_host = optimize(settings)
    assert on_gpu.status == "done"
    # A search skips faint access, and soon takes another path.
    rows, tolerance = (1, 1e-3) if settings.method.name == "search" else (-1, 1e-4)
    np.testing.assert_allclose(on_gpu.history["loss"][:rows], on_host.history["loss"][:rows], rtol=tolerance)


@needs_gpu
@pytest.mark.usefixtures("_fleet")
@pytest.mark.parametrize("keys", NEVER_WAIT.values(), ids=NEVER_WAIT)
def test_a_step_never_waits_for_the_device(keys, forbid_waits):
    checked = forbid_waits()
    on_gpu = optimize(SMALL.replace(keys | GPU))
    assert checked
    assert on_gpu.backend == ("chunked" if "sensor.horizon_deg" in keys else "triton")


@needs_gpu
@pytest.mark.usefixtures("_fleet")
@pytest.mark.parametrize("keys", (NEVER_WAIT | MAY_WAIT).values(), ids=NEVER_WAIT | MAY_WAIT)
def test_a_run_is_the_hosts_up_to_rounding(keys):
    assert_like_the_host(SMALL.replace(keys), optimize(SMALL.replace(keys | GPU)))


@needs_gpu
def test_a_step_of_an_ensemble_never_waits_for_the_device(here, forbid_waits, caplog):
    checked = forbid_waits()
    with caplog.at_level("INFO", "orbitune"):
        descend_ahead(jobs(SMALL), True, 1)
    assert checked == [1, 5]
    assert "failed" not in caplog.text


class Learned(Term):
    def __init__(self, is_trained):
        torch.manual_seed(0)
        layers = torch.nn.Linear(4, 3), torch.nn.BatchNorm1d(3), torch.nn.Tanh()
        self.network = torch.nn.Sequential(*layers).double().eval().requires_grad_(is_trained)

    def relaxed(self, orbits):
        return self.network(orbits.elements.raan_rad).sum(-1)


@needs_gpu
@pytest.mark.parametrize("is_trained", [False, True])
def test_a_terms_network_follows_the_orbits(is_trained):
    on_gpu, on_host = (
        optimize(SMALL.replace(keys), terms={"net": Learned(is_trained)}) for keys in (GPU, {})
    )
    np.testing.assert_allclose(on_gpu.history["loss"][:-1], on_host.history["loss"][:-1], rtol=1e-4)


@needs_gpu
def test_a_fault_between_two_looks_is_reported_as_on_the_host():
    start_rad = ConstellationModule(SMALL)().elements.raan_rad[0, 0].item()
    term = {"_target_": "runs.test_ensemble.undefined_past_a_node", "node_rad": start_rad + 0.045}
    settings = SMALL.replace({"terms": {"cliff": term}, "logger.every_steps": 100})
    on_gpu, on_host = optimize(settings.replace(GPU)), optimize(settings)
    assert "not finite at step 5" in on_host.error
    assert (on_gpu.error, on_gpu.gradient_steps) == (on_host.error, on_host.gradient_steps)
    assert on_gpu.elements["raan_deg"] == pytest.approx(on_host.elements["raan_deg"], abs=1e-3)


@needs_gpu
def test_a_run_on_the_cpu_leaves_cuda_alone(here):
    """Starting CUDA would fail with an old driver, and would take memory on a card that may be another's."""
    script = (
        "import sys, torch; from orbitune.cli.main import main;"
        "sys.exit(main(sys.argv[1:]) or 9 * torch.cuda.is_initialized())"
    )
    ended = spawn(
        "optimize", *TINY, *METHODS["gradient"], "trainer=cpu", command=(sys.executable, "-c", script)
    )
    assert ended.status == 0, ended.err
