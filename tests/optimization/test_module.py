"""The LightningModule under a user's own Trainer."""

from functools import partial

import numpy as np
import pytest
import torch
from cli.command import rows
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

from orbitune import ConstellationModule, InputError, Settings, evaluate, optimize

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
SETTINGS = Settings(
    constellation={"planes": 2, "per_plane": 3, "inclination_deg": [30, 90], "init": "random"},
    targets={"count": 64},
    window={"hours": 3, "test_days": 8},
    method={"name": "gradient", "effort": 0.01},
    report=False,
    steps=15,
)


def test_it_has_a_coordinate_for_each_free_element_of_each_owner():
    (theta,) = ConstellationModule(SETTINGS).parameters()
    assert (theta.numel(), theta.dtype) == (2 + 2 + 6, torch.float64)  # inclinations, RAANs and anomalies


def test_a_plain_trainer_gives_the_design_of_optimize_and_logs_its_figures(tmp_path):
    module = ConstellationModule(SETTINGS)
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(accelerator="cpu", max_steps=15, logger=CSVLogger(tmp_path), **quiet)
    trainer.fit(module)
    assert module.satellites() == optimize(SETTINGS).satellites
    assert set(trainer.callback_metrics) == {"loss", "soft_coverage_pct", "soft_mean_max_revisit_min"}


def trainer(**options):
    off = dict.fromkeys(
        ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
    )
    return Trainer(accelerator="cpu", **off | options)


def lowest_tilt(orbits):
    return orbits.elements.inclination_rad.mean(-1)


def test_forward_gives_orbits_and_the_loss_needs_no_trainer():
    module = ConstellationModule(SETTINGS)
    orbits = module()
    assert orbits.elements.inclination_rad.shape == (1, 6)
    assert orbits.teme_km.shape == (1, 1, 6, orbits.minutes.shape[1], 3)
    assert orbits.earth_fixed_km.norm(dim=-1).mean().item() == pytest.approx(6378 + 550, abs=10)
    loss = module.loss()
    loss.backward()
    with torch.no_grad():
        module.theta -= 1e-4 * module.theta.grad
    assert (loss - module.loss()).item() == pytest.approx(
        1e-4 * module.theta.grad.square().sum().item(), rel=0.1
    )


def test_a_subclass_keeps_its_own_optimizer_and_scheduler():
    class Plain(ConstellationModule):
        def configure_optimizers(self):
            optimizer = torch.optim.SGD(self.parameters(), lr=1e-6)
            return [optimizer], [
                {"scheduler": torch.optim.lr_scheduler.StepLR(optimizer, 1, 0.5), "interval": "step"}
            ]

    module, fitting = Plain(SETTINGS), trainer(max_steps=1)
    before = module.theta.detach().clone()
    fitting.fit(module)
    torch.testing.assert_close(
        before - module.theta.detach(), 1e-6 * module.theta.grad, rtol=1e-6, atol=1e-14
    )
    assert fitting.optimizers[0].param_groups[0]["lr"] == 5e-7


def test_metrics_are_logged_without_a_logger_and_epochs_end():
    fitting = trainer(max_epochs=2)
    fitting.fit(ConstellationModule(SETTINGS.replace({"trainer.epoch_steps": 3})))
    assert fitting.global_step == 6
    assert {"loss", "soft_coverage_pct", "val_loss", "val_coverage_pct"} <= set(fitting.callback_metrics)


@pytest.mark.parametrize("monitor", ["loss", "val_loss"])
def test_early_stopping_fires(monitor):
    fitting = trainer(max_steps=100, callbacks=[EarlyStopping(monitor, min_delta=1e9, patience=1)])
    fitting.fit(ConstellationModule(SETTINGS.replace({"trainer.epoch_steps": 4})))
    assert fitting.global_step == 8


@pytest.mark.parametrize("lifetime_days", [0, 100])
def test_the_test_step_gives_what_evaluate_reports(lifetime_days):
    settings = SETTINGS.replace({"window.lifetime_days": lifetime_days})
    (metrics,) = trainer().test(ConstellationModule(settings), verbose=False)
    expected = evaluate(settings)
    assert metrics["test_loss"] == pytest.approx(expected.verified_loss)
    assert metrics["test_coverage_pct"] == pytest.approx(expected.verified.coverage_pct)


def test_stock_checkpoints_load_and_resume_within_an_epoch(tmp_path):
    settings = SETTINGS.replace({"trainer.epoch_steps": 4, "window.lifetime_days": 30})
    whole, saving = (
        ConstellationModule(settings),
        ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=1, save_top_k=-1),
    )
    options = {"enable_checkpointing": True, "logger": CSVLogger(tmp_path), "log_every_n_steps": 1}
    trainer(max_steps=10, callbacks=[saving, LearningRateMonitor()], **options).fit(whole)
    assert (
        ConstellationModule.load_from_checkpoint(tmp_path / "step=10.ckpt").satellites() == whole.satellites()
    )
    assert "lr-AdamW" in rows(next(tmp_path.rglob("metrics.csv")))[0]
    for step in (4, 6):
        resumed = ConstellationModule(settings)
        trainer(max_steps=10).fit(resumed, ckpt_path=tmp_path / f"step={step}.ckpt")
        assert torch.equal(resumed.theta, whole.theta)


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_a_runs_checkpoint_opens_with_its_design_and_asks_for_its_terms(method, tmp_path):
    settings = SETTINGS.replace({"method.name": method, "report": False})
    found, path = (
        optimize(settings, tmp_path, terms={"tilt": lowest_tilt}),
        tmp_path / "checkpoints" / "last.ckpt",
    )
    with pytest.raises(InputError, match=r"terms\.tilt: the run used .*lowest_tilt"):
        ConstellationModule.load_from_checkpoint(path)
    assert (
        ConstellationModule.load_from_checkpoint(path, terms={"tilt": lowest_tilt}).satellites()
        == found.satellites
    )


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_optimize_takes_an_optimizer_a_scheduler_and_callbacks(method):
    found = optimize(
        SETTINGS.replace({"method.name": method, "logger.every_steps": 1, "steps": 4}),
        optimizer=partial(torch.optim.SGD, lr=1e-6),
        scheduler=partial(torch.optim.lr_scheduler.ExponentialLR, gamma=0.5),
        callbacks=[LearningRateMonitor("step")],
    )
    assert found.history["lr-SGD"][:4] == pytest.approx([1e-6, 5e-7, 2.5e-7, 1.25e-7])
    assert found.history["learning_rate"][:4] == pytest.approx([1e-6, 5e-7, 2.5e-7, 1.25e-7])


def test_a_run_that_a_callback_ends_is_done_and_stays_so(tmp_path):
    stop = {
        "_target_": "lightning.pytorch.callbacks.EarlyStopping",
        "monitor": "val_loss",
        "min_delta": 1e9,
        "patience": 1,
    }
    settings = SETTINGS.replace({"trainer.epoch_steps": 4, "callbacks.stop": stop, "report": False})
    found = optimize(settings, tmp_path)
    assert (found.status, found.gradient_steps) == ("done", 8)
    assert found.history["val_loss"][-1] == pytest.approx(found.verified_loss)
    (tmp_path / "result.json").unlink()
    assert optimize(settings, tmp_path).satellites == found.satellites


def test_gradient_clipping_bounds_a_plain_step():
    keys = {"optimizer": {"_target_": "torch.optim.SGD", "lr": 1.0}, "steps": 1}
    clipped = SETTINGS.replace(
        keys | {"trainer.gradient_clip_val": 1e-3, "trainer.gradient_clip_algorithm": "value"}
    )
    moved_deg = optimize(clipped).elements["raan_deg"] - evaluate(SETTINGS).elements["raan_deg"]
    assert abs(moved_deg) == pytest.approx(0.0573, abs=2e-4)  # a milliradian


def test_a_numpy_learning_rate_leaves_a_checkpoint_that_opens(tmp_path):
    optimizer = partial(torch.optim.SGD, lr=np.float64(1e-3))
    found = optimize(
        SETTINGS.replace({"method.name": "search", "report": False}), tmp_path, optimizer=optimizer
    )
    assert (
        ConstellationModule.load_from_checkpoint(tmp_path / "checkpoints" / "last.ckpt").satellites()
        == found.satellites
    )
