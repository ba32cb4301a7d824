"""The constellation as a LightningModule."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule

from orbitune.arrays import Floats
from orbitune.model.batches import BatchSampler
from orbitune.model.descent import Descent
from orbitune.model.schedule import Schedule, Stage
from orbitune.objective.backend import Backend, LossEphemeris
from orbitune.objective.loss import BACKENDS, backend_name, relaxed_loss
from orbitune.objective.penalties import penalties
from orbitune.objective.sharded import sharded
from orbitune.orbits.satellite import Satellite
from orbitune.orbits.tracks import Propagator, earth_fixed
from orbitune.problem.build import optimization_problem
from orbitune.problem.problem import DesignProblem
from orbitune.settings.root import Settings


class ConstellationModule(LightningModule):
    """Its one parameter, `theta`, holds the unconstrained coordinates of each design that is descending.

    `Trainer(max_steps=500).fit(ConstellationModule(settings))` runs the recipe of `method=gradient`.
    """

    def __init__(self, settings: Settings | DesignProblem, schedule: Schedule | None = None) -> None:
        super().__init__()
        self.problem = problem = (
            optimization_problem(settings) if isinstance(settings, Settings) else settings
        )
        self.schedule = schedule or Descent(problem)
        self.theta = torch.nn.Parameter(torch.tensor(np.tile(problem.initial, (self.schedule.width, 1))))
        self.propagator = Propagator(problem.space, problem.settings.objective.interpolate)
        self.stage: Stage | None = None
        self.active = 1  # the rows of theta that the stage uses
        self.last_good = self.designs()
        self.failure: str | None = None

    def designs(self) -> Floats:
        return self.theta.detach()[: self.active].cpu().numpy().copy()

    def satellites(self) -> tuple[Satellite, ...]:
        """The design as it stands, as element sets."""
        return self.problem.satellites(self.schedule.choose(self.designs()))

    def training_step(self, batch: Any, batch_index: int) -> dict[str, Any]:
        assert self.stage is not None
        grid, objectives = self._draws.at(self.global_step)
        temperatures = self.stage.temperatures_at(self.global_step)

        elements = self.problem.space.elements(torch, self.theta[: self.active])
        times = tuple(grid.minutes[:, 0]), grid.dt_min, grid.samples
        teme_km = self.propagator.teme_km(elements, *times, self.stage.rough, self.stage.hold_phase)
        positions = earth_fixed(teme_km, torch.as_tensor(grid.sidereal_rad, device=teme_km.device))
        scene = LossEphemeris(positions.unflatten(1, (self.active, -1)), grid.fleet, grid.sun, grid.dt_min)
        losses = [
            relaxed_loss(scene, *aim, self._backend) for aim in zip(objectives, temperatures, strict=True)
        ]
        terms = [each.value for each in losses] + [penalty(elements) for penalty in self._penalties]
        loss = torch.stack(terms).sum(0)

        self._loss = loss.detach()
        leader = int(self._loss.argmin())
        figures = {
            "loss": float(self._loss[leader]),
            "soft_coverage_pct": float(losses[0].coverage_pct[leader]),
            "soft_mean_max_revisit_min": float(losses[0].mean_max_revisit_min[leader]),
        }
        if self.logger is not None:  # logging costs a tenth of a step
            self.log_dict(figures, batch_size=1, rank_zero_only=True)
        return {"loss": loss.sum(), "figures": figures, "leader": leader}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Adam scales each coordinate by its own gradients, so designs side by side do not interact."""
        return torch.optim.AdamW(self.parameters())

    def train_dataloader(self) -> Iterable[int]:
        """There is no data: a batch is a step."""
        return itertools.repeat(0)

    def on_train_start(self) -> None:
        self._backend: Backend = BACKENDS[
            backend_name(self.problem.settings.objective.backend, self.device.type)
        ]
        if self.trainer.world_size > 1:
            self._backend = sharded(self._backend, self.global_rank, self.trainer.world_size)
        self._penalties = penalties(self.problem, self.propagator)
        if self.stage is not None:
            self._draws = BatchSampler(self.problem, self.stage)

    def on_train_batch_start(self, batch: Any, batch_index: int) -> None:
        optimizer, stage = self.trainer.optimizers[0], self.stage
        if stage is None or (stage.steps and self.global_step == stage.first_step + stage.steps):
            stage, designs = self.schedule.stage_after(stage, self.designs())
            self.stage, self.active = stage, len(designs)
            with torch.no_grad():
                self.theta[: self.active] = torch.as_tensor(designs)
            optimizer.state.clear()
            self._draws = BatchSampler(self.problem, stage)
        optimizer.param_groups[0].update(
            lr=stage.learning_rate_at(self.global_step), weight_decay=stage.weight_decay
        )

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Stop at a loss or gradient that is not finite, and go back to the last design that had both."""
        if self.theta.grad is not None and (self._loss.sum() + self.theta.grad.sum()).isfinite():
            self.last_good = self.designs()
            return
        self.failure = f"The loss or its gradient was not finite at step {self.global_step}."
        self.theta.grad, self.trainer.should_stop = None, True
        self.active = len(self.last_good)
        with torch.no_grad():
            self.theta[: self.active] = torch.as_tensor(self.last_good)

    def get_extra_state(self) -> dict[str, Any]:
        stage = self.stage and self.stage.model_dump(mode="json")
        return {
            "stage": stage,
            "active": self.active,
            "course": self.schedule.memory,
            "failure": self.failure,
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.stage = state["stage"] and Stage(**state["stage"])
        self.active, self.schedule.memory, self.failure = state["active"], state["course"], state["failure"]
        self.last_good = self.designs()
