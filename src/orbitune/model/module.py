"""The constellation as a LightningModule."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.test_days import on_test_days
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions, UserTerms
from orbitune.model import checkpoints, optimizers
from orbitune.model.batches import BatchSampler, Epoch
from orbitune.model.descent import Descent
from orbitune.model.schedule import Schedule, Stage
from orbitune.orbits.propagator import Propagator
from orbitune.orbits.satellite import Satellite
from orbitune.problem.batch import Batch
from orbitune.problem.build import optimization_problem
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.relaxed.backend import Backend
from orbitune.relaxed.orbits import RelaxedOrbits
from orbitune.relaxed.sharded import sharded
from orbitune.relaxed.soft_metrics import backend_for
from orbitune.settings.extensions import without_code
from orbitune.settings.root import Settings
from orbitune.terms.loss import Loss


class ConstellationModule(LightningModule):
    """A constellation to be trained by gradient descent, with the recipe of `method=gradient`.

    Its one parameter, `theta`, holds the unconstrained coordinates of each design, [designs, size].
    A batch is a window, its time grid and some targets. Validation and test give verified metrics.

    Args:
        settings: the problem. A `window.lifetime_days` of None stands for 0, as for `method=gradient`.
        terms: further terms of the loss by name, each a function of the orbits or an `orbitune.Term`.
        optimizer: makes an optimizer of the parameters, in place of `settings.optimizer`.
        scheduler: makes a learning-rate scheduler of the optimizer, in place of `settings.scheduler`.
    """

    def __init__(
        self,
        settings: Settings | DesignProblem | Mapping[str, Any],
        schedule: Schedule | None = None,
        *,
        terms: UserTerms | None = None,
        optimizer: Callable[..., Any] | None = None,
        scheduler: Callable[..., Any] | None = None,
    ) -> None:
        super().__init__()
        self.given = Extensions(terms or {}, (), optimizer, scheduler)
        self.problem = problem = _problem_of(settings, self.given)
        stored = without_code(problem.settings.as_dict())
        stored["window"]["lifetime_days"] = problem.settings.lifetime_days
        self.save_hyperparameters({"settings": stored})
        self.schedule = schedule or Descent(problem)
        self.theta = torch.nn.Parameter(torch.tensor(np.tile(problem.initial, (self.schedule.width, 1))))
        self.propagator = Propagator(
            problem.space, problem.settings.objective.interpolate, problem.lifetime_min
        )
        self.terms = self.schedule.terms or Loss(problem)
        self.stage: Stage | None = None
        self.active = 1  # the rows of theta that the stage uses
        self.last_good = self.designs()
        self.failure: str | None = None
        self.step_metrics: dict[str, float] = {}  # of the design that led in the last `loss`
        self.leader, self._total_loss = 0, 0.0
        self._last_batch: Batch | None = None
        self.logs_steps = True  # logging takes a twentieth of a step, which a run with no listener spares
        self._is_annealed = False
        self._backends: dict[str, Backend] = {}  # by the kind of device

    def forward(self, batch: Batch | None = None) -> RelaxedOrbits:
        """The designs' orbits in a batch's windows: `elements`, and positions that dsgp4 gives on demand."""
        batch = batch if isinstance(batch, Batch) else self.batch()
        assert self.stage
        theta = self._theta()
        if self.stage.held_shapes:
            theta = theta.where(self._is_free, theta.detach())
        return RelaxedOrbits(
            self.problem.space.elements(torch, theta), batch, self.propagator, self._backend()
        )

    def loss(self, batch: Batch | None = None) -> Tensor:
        """The relaxed loss of a batch, by default the present step's, as a scalar. This needs no Trainer."""
        orbits = self(batch)  # coordinates to elements; then dsgp4 to positions, as a term asks for them
        values = self.terms.relaxed(orbits)  # visibility, noisy OR, leaky gaps and LogSumExp; other terms
        losses = self.terms.total(values)
        self._note(orbits, values, losses)
        return losses.sum()  # designs side by side share no coordinate, so each gets its own gradient

    def training_step(self, batch: Batch, batch_index: int) -> dict[str, Any]:
        loss = self.loss(batch)
        if self.logs_steps:
            self.log_dict(
                self.step_metrics, prog_bar=self.trainer.progress_bar_callback is not None, batch_size=1
            )
        return {"loss": loss}

    def validation_step(self, windows: Sequence[Problem], batch_index: int) -> dict[str, float]:
        """The verified loss and metrics on the validation days, logged as `val_loss` and so on."""
        leader = self.designs()[min(self.leader, self.active - 1)]
        return self._log_verified("val", Evaluation.of(windows, self.problem.satellites(leader)))

    def test_step(self, problem: Problem, batch_index: int) -> dict[str, float]:
        """The same on the test days, as `test_loss` and so on. These are what a result reports."""
        measure = on_test_days if problem.lifetime_min else Evaluation.of
        return self._log_verified("test", measure(problem, self._best_so_far()))

    def configure_optimizers(self) -> Any:
        settings = self.problem.settings
        optimizer = optimizers.optimizer_for(settings, self.given, self.parameters())
        scheduler = optimizers.scheduler_for(settings, self.given, optimizer, self.schedule.steps)
        self._is_annealed = self.schedule.sets_learning_rate and not optimizers.has_own_rate(settings)
        return {"optimizer": optimizer, "lr_scheduler": scheduler} if scheduler else optimizer

    def train_dataloader(self) -> Epoch:
        return Epoch(self._next_batch, self.problem.settings.trainer.epoch_steps)

    def val_dataloader(self) -> Epoch:
        return Epoch(lambda _: self._validation_windows, 1)

    def test_dataloader(self) -> Epoch:
        return Epoch(lambda _: self.problem, 1)

    def batch(self, step: int | None = None, repeat: int = 0) -> Batch:
        """The batch that a step draws, by default the present one. It follows from the seed and the step."""
        if self.stage is None:
            self._begin_stage()
        return self._sampler.at(self.global_step if step is None else step, repeat)

    def designs(self) -> Floats:
        """A copy of the coordinates of the designs that are descending, [designs, size]."""
        return self._theta().detach().cpu().numpy().copy()

    def satellites(self) -> tuple[Satellite, ...]:
        """The design as it stands, as element sets."""
        return self.problem.satellites(self.schedule.choose(self.designs()))

    def revert(self, failure: str) -> None:
        """Stop training, and go back to the last designs that had a finite loss and gradient."""
        self.failure, self.theta.grad, self.trainer.should_stop = failure, None, True
        self._place(self.last_good)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *arguments: Any, **options: Any) -> Self:
        """The module in a checkpoint. No code is loaded from the file, so give any `terms` again."""
        if "settings" not in options:
            options |= checkpoints.settings_beside(checkpoint_path)
        options.setdefault("weights_only", True)
        return super().load_from_checkpoint(checkpoint_path, *arguments, **options)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # it holds NumPy arrays, and each back end takes what it needs of them

    def on_train_start(self) -> None:
        if self.trainer.world_size > 1:
            self._backends[self.device.type] = sharded(
                self._backend(), self.global_rank, self.trainer.world_size
            )

    def on_train_end(self) -> None:
        self._backends.clear()

    def on_train_batch_start(self, batch: Any, batch_index: int) -> None:
        if self._is_annealed and self.stage:
            self.trainer.optimizers[0].param_groups[0]["lr"] = self.stage.learning_rate_at(self.global_step)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Stop at a loss or a gradient that is not finite."""
        gradient = torch.zeros_like(self.theta) if self.theta.grad is None else self.theta.grad
        designs, gradients = torch.stack([self.theta.detach(), gradient])[:, : self.active].cpu().numpy()
        if np.isfinite(self._total_loss + gradients.sum()):
            self.last_good = designs
            return
        culprit = self._culprit()
        what = f"terms.{culprit}: its value or its gradient" if culprit else "The loss or its gradient"
        self.revert(f"{what} was not finite at step {self.global_step}.")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Make NumPy numbers plain, such as a learning rate, since a checkpoint is read without pickles."""
        for key in ("optimizer_states", "lr_schedulers", "callbacks"):
            if key in checkpoint:
                checkpoint[key] = checkpoints.plain(checkpoint[key])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if isinstance(self.schedule, Descent):
            checkpoints.keep_one_design(checkpoint)

    def get_extra_state(self) -> dict[str, Any]:
        stage = self.stage and self.stage.model_dump(mode="json")
        return {
            "stage": stage,
            "active": self.active,
            "course": self.schedule.memory,
            "failure": self.failure,
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.active, self.schedule.memory, self.failure = state["active"], state["course"], state["failure"]
        self.stage, self.last_good = None, self.designs()
        if state["stage"]:
            # A stage of version 1 has no such key, and goes on with the propagation that it began with.
            self._enter(Stage(**{"knots_only": True} | state["stage"]))

    def _theta(self) -> Tensor:
        theta = self.theta[: self.active]
        return theta[:, self.problem.space.ties] if self.stage and self.stage.is_tied else theta

    def _next_batch(self, index: int) -> Batch:
        stage = self.stage
        if stage and stage.steps and self.global_step == stage.first_step + stage.steps:
            self._begin_stage()
            self.trainer.optimizers[0].state.clear()
        return self.batch(repeat=index % self.trainer.accumulate_grad_batches)

    def _begin_stage(self) -> None:
        stage, designs = self.schedule.stage_after(self.stage, self.designs())
        self._place(designs)
        self._enter(stage)

    def _enter(self, stage: Stage) -> None:
        self.stage, self._sampler = stage, BatchSampler(self.problem, stage)

    def _place(self, designs: Floats) -> None:
        self.active = len(designs)
        with torch.no_grad():
            self.theta[: self.active] = torch.as_tensor(designs)

    @property
    def _is_free(self) -> Tensor:
        assert self.stage
        is_held = (
            np.isin(np.arange(self.active), self.stage.held_shapes)[:, None] & self.problem.space.is_shape
        )
        return torch.as_tensor(~is_held, device=self.device)

    def _backend(self) -> Backend:
        device = self.device.type
        if device not in self._backends:
            self._backends[device] = backend_for(self.problem.settings, device)
        return self._backends[device]

    def _note(self, orbits: RelaxedOrbits, values: dict[str, Tensor], losses: Tensor) -> None:
        """Keep the metrics of the design that leads, with one wait for the device."""
        names = [each.name for each in self.terms.weighted if each.is_users]
        loss, *others = torch.stack([losses, *(values[name] for name in names)]).detach().cpu().numpy()
        soft = orbits.soft | dict(zip(names, others, strict=True))
        self.leader, self._total_loss, self._last_batch = int(loss.argmin()), loss.sum(), orbits.batch
        self.step_metrics = {"loss": float(loss[self.leader])}
        self.step_metrics |= {f"soft_{name}": float(each[self.leader]) for name, each in soft.items()}

    def _culprit(self) -> str | None:
        """The first of the user's terms whose value or gradient is not finite."""
        with torch.enable_grad():
            for name, value in self.terms.relaxed(self(self._last_batch), users_only=True).items():
                if value.requires_grad:
                    (gradient,) = torch.autograd.grad(
                        value.sum(), self.theta, retain_graph=True, materialize_grads=True
                    )
                    if not (value.sum() + gradient.sum()).isfinite():
                        return name
        return None

    def _best_so_far(self) -> tuple[Satellite, ...]:
        return self.problem.satellites(self.schedule.best_so_far(self.designs()))

    @cached_property
    def _validation_windows(self) -> Sequence[Problem]:
        validation = Validation(self.problem, extra_metrics=True)
        return validation.windows[: validation.first_look]

    def _log_verified(self, prefix: str, found: Evaluation) -> dict[str, float]:
        metrics = {"loss": found.loss} | found.metrics_of(found.terms.terms[0]) | found.further_metrics()
        metrics = {f"{prefix}_{name}": value for name, value in metrics.items()}
        self.log_dict(metrics, batch_size=1, sync_dist=True)
        return metrics


def _problem_of(settings: Settings | DesignProblem | Mapping[str, Any], given: Extensions) -> DesignProblem:
    if isinstance(settings, DesignProblem):
        return settings
    if not isinstance(settings, Settings):  # hyperparameters from a checkpoint
        settings = Settings(**without_code(settings))
    recipe = {"method.name": "gradient", "window.lifetime_days": settings.window.lifetime_days or 0.0}
    return optimization_problem(given.recorded_in(settings.replace(recipe)), given.terms)
