"""The loss for any elements, and designs that come from memory or from a checkpoint."""

import copy
import math
import warnings

import pytest
import torch
from lightning.pytorch import Callback

import orbitune
from orbitune import ConstellationModule, Elements, InputError, RelaxedLoss, Settings, evaluate, optimize

SETTINGS = Settings(
    constellation={"planes": 2, "per_plane": 2, "init": "random"},
    targets={"count": 32},
    window={"hours": 6, "test_days": 8},
    method={"name": "gradient", "effort": 0.01},
    report=False,
    steps=6,
)


def elements_of(angles, size_km=7200.0):
    """From [designs, 8]: each satellite's node, and then its mean anomaly."""
    node, anomaly = angles.chunk(2, -1)
    same = torch.ones_like(node)
    return Elements(size_km * same, 0.001 * same, 1.0 * same, node, 0 * same, anomaly)


def test_it_is_the_modules_loss_and_neither_call_changes_anything():
    module, loss = ConstellationModule(SETTINGS), RelaxedLoss(SETTINGS)
    before = copy.copy(vars(module))
    expected, elements = module.loss(module.batch(3)), module().elements
    module.loss()
    assert vars(module) == before
    assert loss(elements, step=3).item() == pytest.approx(expected.item(), rel=1e-3)
    assert loss(elements, step=3) == loss(elements, step=3) != loss(elements, step=3, tau_deg=0.5)
    assert loss(elements, beta_min=1) < loss(elements, beta_min=20)
    assert not loss.state_dict()


def test_elements_that_the_settings_fix_have_their_true_gradient():
    loss = RelaxedLoss(SETTINGS.replace({"objective.backend": "dense"}))
    angles, size_km = torch.arange(8.0).double()[None], torch.tensor(9000.0).double().requires_grad_()
    (slope,) = torch.autograd.grad(loss(elements_of(angles, size_km)).sum(), size_km)
    ahead, behind = (loss(elements_of(angles, 9000 + step)).item() for step in (1e-3, -1e-3))
    assert slope.item() == pytest.approx((ahead - behind) / 2e-3, rel=1e-4)


def test_a_network_trains_through_it_and_its_design_gets_a_report(tmp_path):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 8))
    loss, optimizer = RelaxedLoss(SETTINGS), torch.optim.Adam(network.parameters(), 0.02)
    first = evaluate(SETTINGS, design=elements_of(network(torch.eye(2))[:1]))
    for step in range(40):
        optimizer.zero_grad()
        loss(elements_of(network(torch.eye(2))), step).sum().backward()
        optimizer.step()
    design = elements_of(network(torch.eye(2))[:1])
    found = evaluate(SETTINGS.replace({"report": True}), tmp_path, design=design)
    assert found.verified_loss < 0.9 * first.verified_loss
    assert found.elements["raan_deg"] == pytest.approx(design.raan_rad[0].detach().rad2deg() % 360, abs=1e-3)
    assert {"report.html", "design.tle"} <= {path.name for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="design has other contents"):
        evaluate(SETTINGS, tmp_path, design=design._replace(raan_rad=design.raan_rad + 1))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("raan_rad", torch.zeros(1, 5), r"has the shape \[1, 5\], but needs .*\[1, 4\]"),
        ("semi_major_km", torch.full((1, 4), 550.0), "inside the Earth"),
        ("eccentricity", torch.full((1, 4), 1.2), "under 1"),
        ("inclination_rad", torch.full((1, 4), 60.0), "from 0 to pi"),
        ("mean_anomaly_rad", torch.full((1, 4), math.nan), "not finite"),
    ],
)
def test_wrong_elements_are_refused_by_name(name, value, message):
    elements = elements_of(torch.zeros(1, 8))._replace(**{name: value})
    for use in (RelaxedLoss(SETTINGS), lambda design: evaluate(SETTINGS, design=design)):
        with pytest.raises(InputError, match=rf"elements\.{name}: .*{message}"):
            use(elements)


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_a_checkpoint_a_module_and_a_folder_all_give_the_runs_figures(tmp_path, method):
    settings = SETTINGS.replace({"method.name": method, "window.lifetime_days": 0})
    found, path = optimize(settings, tmp_path), tmp_path / "checkpoints" / "last.ckpt"
    for design in (path, ConstellationModule.load_from_checkpoint(path).satellites(), tmp_path):
        assert evaluate(settings, design=design).verified == found.verified


@pytest.mark.parametrize("backend", ["fused", "dense"])
def test_a_second_derivative_is_refused(backend):
    module = ConstellationModule(SETTINGS.replace({"objective.backend": backend}))
    (gradient,) = torch.autograd.grad(module.loss(), module.theta, create_graph=True)
    with pytest.raises(NotImplementedError, match="no second derivatives"):
        torch.autograd.grad(gradient.sum(), module.theta)


def test_autograd_grad_works_on_a_grid_that_is_recomputed_in_pieces():
    keys = {"objective.interpolate": False, "window.samples": 40_000, "targets.count": 1}
    module = ConstellationModule(SETTINGS.replace(keys))
    (gradient,) = torch.autograd.grad(module.loss(), module.theta)
    module.loss().backward()
    torch.testing.assert_close(gradient, module.theta.grad)


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_a_callback_anneals_the_temperatures(method):
    seen = []

    class Anneal(Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            module.tau_deg, module.beta_min = 8 / 2**trainer.global_step, 3.0

    def spy(orbits):
        seen.append((orbits.tau_deg, orbits.beta_min))
        return 0 * orbits.elements.raan_rad.sum(-1)

    settings = SETTINGS.replace({"method.name": method, "logger.every_steps": 2})
    history = optimize(settings, terms={"spy": spy}, callbacks=[Anneal()]).history
    assert [tau for tau, beta in seen if beta == 3] == [8, 4, 2, 1, 0.5, 0.25]
    assert list(history["tau_coverage_deg"][:-1]) == list(history["tau_revisit_deg"][:-1]) == [8, 2, 0.5]
    assert list(history["beta_min"][:-1]) == [3, 3, 3]


def test_lightning_still_warns_of_a_users_callback():
    class Careless(Callback):
        def on_train_batch_end(self, trainer, module, outputs, batch, index):
            module.log("count", torch.tensor(1))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        optimize(SETTINGS, callbacks=[Careless()])
    assert [each for each in caught if "floating" not in str(each.message)] == [] != caught


def test_a_notebook_shows_a_result_in_a_line_a_table_and_plots(tmp_path):
    sites = {"kind": "points", "sites": [["<b>Pole</b>", 89, 0], ["Lima", -12, -77]]}
    optimize(SETTINGS.replace({"targets": sites}), tmp_path)
    found = orbitune.load_result(tmp_path)
    assert len(repr(found)) < 120
    assert f"{found.verified.coverage_pct:.2f}" in repr(found)
    assert f"<td>{found.verified.mean_max_revisit_min:.1f}</td>" in found._repr_html_()
    assert "&lt;b&gt;Pole" in found._repr_html_()
    (plot := found.plots()["convergence"]).save(tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert plot._repr_png_() == (tmp_path / "plot.png").read_bytes()
