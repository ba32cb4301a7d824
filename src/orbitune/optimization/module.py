"""The constellation as a LightningModule.

One gradient step, with the numbers of the paper's equations:

1. `forward` turns the unconstrained coordinates `theta` into orbital elements that keep their bounds
   (Eq. 14, `orbits/parameters.py`).
2. dsgp4 propagates those over the batch's time grid, and the Earth turns under them (Eq. 1,
   `orbits/propagation.py`).
3. Each satellite's elevation over each target gives a relaxed access (Eq. 2 and 7, `loss/visibility.py`).
4. The noisy OR over satellites, the leaky gap and its LogSumExp over time give a relaxed coverage and
   maximum revisit time (Eq. 8 to 11, `loss/relaxations.py`). `loss` weights them, and adds further terms.
5. Lightning takes the gradient, and the optimizer of `configure_optimizers` moves `theta`.

The search uses the same module. Its designs descend side by side, as the rows of `theta`, and its `Schedule`
replaces them between stages.
"""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from orbitune.arrays import Floats, sent_to
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation, measure_design
from orbitune.evaluation.validation import Validation, measured_limits
from orbitune.extensions import Extensions, UserTerms, call_factory, load_factory
from orbitune.loss.relaxed_orbits import RelaxedOrbits
from orbitune.loss.splitting import sharded
from orbitune.optimization.callbacks import NanGuard, Stages, keep_one_design, without_numpy
from orbitune.optimization.relaxed_loss import RelaxedLoss, gradient_problem
from orbitune.optimization.schedule import BatchSampler, Descent, Schedule, Stage
from orbitune.orbits.elements import Satellite
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.windows import Batch
from orbitune.settings.migrations import checkpoint_settings, upgrade_module_state
from orbitune.settings.root import Settings
from orbitune.settings.running import Keys, without_code

_RUN_LENGTH_KEYS = ("T_max", "total_iters", "total_steps")  # what torch's schedulers call the number of steps
_LIGHTNING_KEYS = ("interval", "frequency", "monitor")  # keys of `scheduler` that are not the scheduler's own


class ConstellationModule(LightningModule):
    """A constellation to be trained by gradient descent, with the recipe of `method=gradient`.

    Its one parameter, `theta`, holds the unconstrained coordinates of each design, [designs, size].
    A batch is a window, its time grid and some targets. Validation and test give verified metrics.
    A callback may set `tau_deg` and `beta_min`, which then replace the temperatures while they are not None.

    Args:
        settings: the problem. A `window.lifetime_days` of None stands for 0, as for `method=gradient`.
        schedule: the stages to go through, in place of the paper's single descent.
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
        self.problem = problem = gradient_problem(settings, self.given)
        self.save_hyperparameters(stored_hyperparameters(problem.settings))

        self.schedule = schedule or Descent(problem)
        self.theta = torch.nn.Parameter(torch.tensor(np.tile(problem.initial, (self.schedule.width, 1))))
        self.relaxed = RelaxedLoss(problem)
        self.relaxed.terms = self.schedule.terms or self.relaxed.terms
        self.tau_deg: float | None = None
        self.beta_min: float | None = None

        self.stage: Stage | None = None
        self.active = 1  # how many rows of theta the stage uses
        self.leader = 0  # the row with the lowest loss in the last step
        self.failure: str | None = None  # why `NanGuard` stopped the run
        self.idle_steps = 0  # those that a GPU took after that fault, before the host checked
        self.logs_steps = True  # logging takes a twentieth of a step, which a run with no listener spares
        if schedule is None:
            self.begin_stage(*self.schedule.stage_after(None, self.designs()))

    # One gradient step

    def forward(self, batch: Batch | int | None = None) -> RelaxedOrbits:
        """Return the designs' orbits in a batch's windows. dsgp4 gives their positions on demand."""
        elements = self.problem.space.elements(torch, self._coordinates())
        return self.relaxed.orbits(elements, self._drawn(batch))

    def loss(self, batch: Batch | int | None = None) -> Tensor:
        """Return the scalar relaxed loss of a batch, by default the present step's. This needs no Trainer."""
        batch = self._drawn(batch)
        losses = self.relaxed.losses(self(batch))
        batch.logged["loss"] = losses.detach()
        return losses.sum()  # designs side by side share no coordinate, so each gets its own gradient

    def training_step(self, batch: Batch | int, batch_index: int) -> dict[str, Any]:
        batch = self._drawn(batch)
        loss = self.loss(batch)
        self.schedule.after_step(batch.logged)
        # The default is for a subclass whose own `loss` logs nothing.
        logged = {"loss": loss.detach().expand(self.active)} | batch.logged
        metrics = self._leaders_metrics(logged) if self.is_watched(self.global_step) else {}
        if self.logs_steps:
            self.log_dict(metrics, prog_bar=self.trainer.progress_bar_callback is not None, batch_size=1)
        return {"loss": loss, "metrics": metrics, "logged": logged, "temperatures": batch.temperatures[0]}

    def is_watched(self, step: int) -> bool:
        """Return whether the host reads a step's numbers. That is seldom on a GPU, as it has to wait."""
        ends_stage = self.stage is not None and step + 1 == self.stage.first_step + (self.stage.steps or 0)
        has_row = step % self.problem.settings.logger.every_steps == 0
        return self.logs_steps or self.device.type == "cpu" or has_row or ends_stage

    def validation_step(self, windows: Sequence[Problem], batch_index: int) -> dict[str, float]:
        """Log the leading design's verified loss and metrics in the validation windows, as `val_loss` etc."""
        leader = self.designs()[min(self.leader, self.active - 1)]
        return self._log_verified("val", Evaluation.of(windows, self.problem.satellites(leader)))

    def test_step(self, problem: Problem, batch_index: int) -> dict[str, float]:
        """Log the same over the mission life, as `test_loss` etc. These are what a result reports."""
        design = self.problem.satellites(self.schedule.best_so_far(self.designs()))
        return self._log_verified("test", measure_design(problem, design))

    def configure_optimizers(self) -> Any:
        optimizer = self._make_optimizer()
        scheduler = self._make_scheduler(optimizer)
        return {"optimizer": optimizer, "lr_scheduler": scheduler} if scheduler else optimizer

    def configure_callbacks(self) -> list[Callback]:
        present = {type(callback) for callback in getattr(self.trainer, "callbacks", ())}
        return [kind() for kind in (Stages, NanGuard) if kind not in present]

    # Batches

    def batch(self, step: int | None = None, repeat: int = 0) -> Batch:
        """Return a step's batch, by default the present one's. It follows from the seed and the step."""
        return self._sampler.at(self.global_step if step is None else step, repeat)

    def train_dataloader(self) -> "_Loader":
        """Give only each batch's index, as Lightning fetches a batch before its step has chosen the stage."""
        return _Loader(range(self.problem.settings.trainer.epoch_steps))

    def val_dataloader(self) -> "_Loader":
        validation = Validation(self.problem, extra_metrics=True)
        return _Loader([validation.windows[: validation.first_look]])

    def test_dataloader(self) -> "_Loader":
        return _Loader([self.problem])

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # it holds NumPy arrays, and each back end takes what it needs of them

    # Designs and stages

    def designs(self, theta: Tensor | None = None) -> Floats:
        """Return a copy of the descending designs' coordinates, [designs, size], now or at `theta`."""
        return self._active_rows(self.theta if theta is None else theta).detach().cpu().numpy().copy()

    def satellites(self) -> tuple[Satellite, ...]:
        """Return the design as it stands, as element sets."""
        return self.problem.satellites(self.schedule.choose(self.designs()))

    def begin_stage(self, stage: Stage, designs: Floats) -> None:
        """Draw this stage's batches from now on, and descend from these designs."""
        self.stage = stage
        self._sampler = BatchSampler(self.problem, stage)
        self.active = len(designs)
        self.theta.detach()[: self.active] = torch.as_tensor(designs)

    # DDP

    def on_train_start(self) -> None:
        """Under DDP all ranks hold the same designs, and each takes a share of the targets."""
        if self.trainer.world_size > 1:
            backend = self.relaxed.backend(self.theta.device)
            shared = sharded(backend, self.global_rank, self.trainer.world_size)
            self.relaxed.backends[self.theta.device] = shared

    def on_train_end(self) -> None:
        self.relaxed.backends.clear()

    # Checkpoints

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *arguments: Any, **options: Any) -> Self:
        """Return the module in a checkpoint. No code is loaded from the file, so give any `terms` again."""
        options.setdefault("weights_only", True)
        is_file = isinstance(checkpoint_path, (str, os.PathLike)) and Path(checkpoint_path).is_file()
        if is_file and options["weights_only"] and "settings" not in options:
            checkpoint = torch.load(checkpoint_path, map_location="cpu", weights_only=True)
            if settings := checkpoint_settings(checkpoint, Path(checkpoint_path)):
                options["settings"] = settings
        return super().load_from_checkpoint(checkpoint_path, *arguments, **options)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Make NumPy numbers plain, such as a learning rate, since a checkpoint is read without pickles."""
        for key in ("optimizer_states", "lr_schedulers", "callbacks"):
            if key in checkpoint:
                checkpoint[key] = without_numpy(checkpoint[key])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if isinstance(self.schedule, Descent):
            keep_one_design(checkpoint)

    def get_extra_state(self) -> dict[str, Any]:
        return {
            "stage": self.stage.model_dump(mode="json") if self.stage else None,
            "active": self.active,
            "course": self.schedule.memory,
            "failure": self.failure,
            "idle_steps": self.idle_steps,
            "backend": self.relaxed.backend_name,
        }

    def set_extra_state(self, state: dict[str, Any]) -> None:
        state = upgrade_module_state(state, limits=len(measured_limits(self.problem)))
        self.active = state["active"]
        self.schedule.memory.clear()  # in place, as one schedule may share it with another
        self.schedule.memory.update(state["course"])
        self.failure = state["failure"]
        self.idle_steps = state.get("idle_steps", 0)
        self.relaxed.backend_name = state.get("backend", self.relaxed.backend_name)
        if state["stage"]:
            self.begin_stage(Stage(**state["stage"]), self.theta.detach()[: self.active].cpu().numpy().copy())

    def _make_optimizer(self) -> torch.optim.Optimizer:
        """The learning rate and the weight decay are those of `descent`, unless the optimizer has its own."""
        settings, factory, arguments = self.problem.settings, self.given.optimizer, {}
        if not factory:
            keys: Keys = {key: value for key, value in settings.optimizer.items() if value is not None}
            factory = load_factory("optimizer", keys)
            defaults = {
                "lr": settings.descent.learning_rate,
                "weight_decay": settings.descent.weight_decay if settings.method.name == "gradient" else 0.0,
            }
            unset = inspect.signature(factory).parameters.keys() - factory.keywords.keys()
            arguments = {key: value for key, value in defaults.items() if key in unset}
        optimizer = call_factory("optimizer", factory, self.parameters(), **arguments)
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise InputError(
                f"optimizer: must make a torch.optim.Optimizer of the parameters (got {optimizer!r:.80})."
            )
        return optimizer

    def _make_scheduler(self, optimizer: torch.optim.Optimizer) -> dict[str, Any] | None:
        """Return Lightning's description of the learning-rate scheduler, if there is one.

        It moves at every step. One that watches a metric moves after each epoch, and watches `val_loss`.
        """
        keys = {
            key: max(self.schedule.steps, 1) if key in _RUN_LENGTH_KEYS and value is None else value
            for key, value in self.problem.settings.scheduler.items()
        }
        options = {key: keys.pop(key) for key in _LIGHTNING_KEYS if key in keys}
        if not self.given.scheduler and not keys:
            return None
        factory = self.given.scheduler or load_factory("scheduler", keys)
        scheduler = call_factory("scheduler", factory, optimizer)
        if not isinstance(scheduler, LRScheduler):
            raise InputError(
                f"scheduler: must make a torch LRScheduler of the optimizer (got {scheduler!r:.80})."
            )
        if isinstance(scheduler, ReduceLROnPlateau):
            return {"scheduler": scheduler, "interval": "epoch", "monitor": "val_loss"} | options
        return {"scheduler": scheduler, "interval": "step"} | options

    def _active_rows(self, theta: Tensor) -> Tensor:
        """Return the rows of `theta` that descend. In a tied stage, all planes share one shape of orbit."""
        theta = theta[: self.active]
        if self.stage and self.stage.is_tied:
            return theta[:, sent_to(theta, self.problem.space.ties)]
        return theta

    def _coordinates(self) -> Tensor:
        """Return the active rows, with no gradient for the shapes of orbit that the stage holds."""
        theta = self._active_rows(self.theta)
        if not (self.stage and self.stage.held_shapes):
            return theta
        is_held = np.zeros(theta.shape, bool)
        is_held[list(self.stage.held_shapes)] = self.problem.space.is_shape
        return theta.where(sent_to(theta, torch.as_tensor(~is_held)), theta.detach())

    def _drawn(self, batch: Batch | int | None) -> Batch:
        """Return the batch, or else the present step's, with any temperatures that a callback has set."""
        if isinstance(batch, int) and self._trainer:
            batch = self.batch(repeat=batch % self.trainer.accumulate_grad_batches)
        elif not isinstance(batch, Batch):
            batch = self.batch()
        return batch.with_temperatures(self.tau_deg, self.beta_min)

    def _leaders_metrics(self, logged: dict[str, Tensor]) -> dict[str, float]:
        """Return the metrics of the design with the lowest loss, with only one wait for the device."""
        table = torch.stack(list(logged.values())).cpu().numpy()  # [metrics, designs], the loss first
        self.leader = int(table[0].argmin())
        return dict(zip(logged, table[:, self.leader].tolist(), strict=True))

    def _log_verified(self, prefix: str, evaluation: Evaluation) -> dict[str, float]:
        metrics = {"loss": evaluation.loss} | evaluation.service() | evaluation.further_metrics()
        metrics = {f"{prefix}_{name}": value for name, value in metrics.items()}
        self.log_dict(metrics, batch_size=1, sync_dist=True)
        return metrics


def stored_hyperparameters(settings: Settings) -> dict[str, Any]:
    """Return what a checkpoint keeps of the settings, from which `load_from_checkpoint` makes the module."""
    stored = without_code(settings.as_dict())
    stored["window"]["lifetime_days"] = settings.lifetime_days
    return {"settings": stored}


class _Loader:
    """A data loader of these batches. Lightning would take a plain list for several loaders."""

    def __init__(self, batches: Sequence[Any]) -> None:
        self._batches = batches

    def __len__(self) -> int:
        return len(self._batches)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._batches)

    # The step alone decides a batch. These two tell Lightning that it may resume in the middle of an epoch.
    def state_dict(self) -> dict[str, int]:
        return {}

    def load_state_dict(self, state: dict[str, int]) -> None:
        pass
