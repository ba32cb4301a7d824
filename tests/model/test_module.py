"""The LightningModule under a user's own Trainer."""

import pytest
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.loggers import CSVLogger

from orbitune import ConstellationModule, Settings, optimize

SETTINGS = Settings(
    constellation={"planes": 2, "per_plane": 3, "inclination_deg": [30, 90], "init": "random"},
    targets={"count": 64},
    window={"hours": 3},
    method={"name": "gradient"},
    steps=15,
)


def test_it_has_a_coordinate_for_each_free_element_of_each_owner():
    (theta,) = ConstellationModule(SETTINGS).parameters()
    assert (theta.numel(), theta.dtype) == (2 + 2 + 6, torch.float64)  # inclinations, RAANs and anomalies


@pytest.mark.filterwarnings("ignore:::lightning")
def test_a_plain_trainer_gives_the_design_of_optimize_and_logs_its_figures(tmp_path):
    module = ConstellationModule(SETTINGS)
    quiet = {"enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}
    trainer = Trainer(accelerator="cpu", max_steps=15, logger=CSVLogger(tmp_path), **quiet)
    trainer.fit(module)
    assert module.satellites() == optimize(SETTINGS).satellites
    assert set(trainer.callback_metrics) == {"loss", "soft_coverage_pct", "soft_mean_max_revisit_min"}
