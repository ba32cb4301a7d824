"""The constellation as a LightningModule.

The optimizer and its learning-rate scheduler, from the settings or from a program.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.evaluation.evaluation import Evaluation, measure_design
from orbitune.evaluation.validation import Validation
from orbitune.extensions import Extensions, UserTerms, call_factory, load_factory
from orbitune.loss.backends import sharded
from orbitune.loss.soft_orbits import RelaxedOrbits
from orbitune.optimization import callbacks
from orbitune.optimization.callbacks import NanGuard, Stages
from orbitune.optimization.relaxed_loss import RelaxedLoss, problem_of
from orbitune.optimization.schedule import BatchSampler, Descent, Draw, Epoch, Schedule, Stage
from orbitune.orbits.elements import Satellite
from orbitune.problem.problem import DesignProblem, Problem
from orbitune.problem.windows import Batch
from orbitune.settings.root import Settings
from orbitune.settings.running import INERT, TARGET, without_code

_LENGTHS = ("T_max", "total_iters", "total_steps")  # schedulers' names for the length of a run
_FOR_LIGHTNING = ("interval", "frequency", "monitor")


def optimizer_for(
    settings: Settings, given: Extensions, parameters: Iterable[torch.Tensor]
) -> torch.optim.Optimizer:
    """The learning rate and the weight decay are those of `descent`, unless the optimizer has its own."""
    if given.optimizer:
        optimizer = call_factory("optimizer", given.optimizer, parameters)
    else:
        factory = load_factory("optimizer", {k: v for k, v in settings.optimizer.items() if v is not None})
        decay = settings.descent.weight_decay if settings.method.name == "gradient" else 0.0
        taken = inspect.signature(factory).parameters
        defaults = {"lr": settings.descent.learning_rate, "weight_decay": decay}
        missing = {
            key: value for key, value in defaults.items() if key in taken and key not in factory.keywords
        }
        optimizer = call_factory("optimizer", factory, parameters, **missing)
    if not isinstance(optimizer, torch.optim.Optimizer):
        raise InputError(
            f"optimizer: must make a torch.optim.Optimizer of the parameters (got {optimizer!r:.80})."
        )
    return optimizer


def scheduler_for(
    settings: Settings, given: Extensions, optimizer: torch.optim.Optimizer, steps: int
) -> dict[str, Any] | None:
    """Lightning's description of the scheduler, if there is one.

    It moves at every step. One that watches a metric moves after each epoch, and watches `val_loss`.
    """
    keys = {
        key: max(steps, 1) if key in _LENGTHS and value is None else value
        for key, value in settings.scheduler.items()
    }
    options = {key: keys.pop(key) for key in _FOR_LIGHTNING if key in keys}
    if not given.scheduler and not keys:
        return None
    scheduler = call_factory("scheduler", given.scheduler or load_factory("scheduler", keys), optimizer)
    if not isinstance(scheduler, LRScheduler):
        raise InputError(
            f"scheduler: must make a torch LRScheduler of the optimizer (got {scheduler!r:.80})."
        )
    watches = isinstance(scheduler, ReduceLROnPlateau)
    defaults = {"interval": "epoch", "monitor": "val_loss"} if watches else {"interval": "step"}
    return {"scheduler": scheduler} | defaults | options


def has_own_rate(settings: Settings) -> bool:
    """Whether the user has said what the learning rate is, so that a search must not set it."""
    is_programs = str(settings.optimizer.get(TARGET)).startswith(INERT)
    return bool(settings.scheduler) or settings.optimizer.get("lr") is not None or is_programs


class ConstellationModule(LightningModule):
    """A constellation to be trained by gradient descent, with the recipe of `method=gradient`.

    Its one parameter, `theta`, holds the unconstrained coordinates of each design, [designs, size].
    A batch is a window, its time grid and some targets. Validation and test give verified metrics.
    A callback may set `tau_deg` and `beta_min`, which then replace the temperatures while they are not None.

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
        self.problem = problem = problem_of(settings, self.given)
        stored = without_code(problem.settings.as_dict())
        stored["window"]["lifetime_days"] = problem.settings.lifetime_days
        self.save_hyperparameters({"settings": stored})
        self.schedule = schedule or Descent(problem)
        self.theta = torch.nn.Parameter(torch.tensor(np.tile(problem.initial, (self.schedule.width, 1))))
        self.relaxed = RelaxedLoss(problem)
        self.relaxed.terms = self.schedule.terms or self.relaxed.terms
        self.tau_deg: float | None = None
        self.beta_min: float | None = None
        self.stage: Stage | None = None
        self.active = 1  # the rows of theta that the stage uses
        self.leader = 0  # the row with the least loss in the last step
        self.failure: str | None = None
        self.logs_steps = True  # logging takes a twentieth of a step, which a run with no listener spares
        self.is_annealed = False  # whether the stages set the learning rate
        if not schedule:
            self.enter(*self.schedule.stage_after(None, self.designs()))

    def forward(self, batch: Batch | Draw | None = None) -> RelaxedOrbits:
        """The designs' orbits in a batch's windows: `elements`, and positions that dsgp4 gives on demand."""
        assert self.stage
        theta = self._theta()
        if self.stage.held_shapes:
            theta = theta.where(self._is_free, theta.detach())
        return self.relaxed.orbits(self.problem.space.elements(torch, theta), self._drawn(batch))

    def loss(self, batch: Batch | Draw | None = None) -> Tensor:
        """The relaxed loss of a batch, by default the present step's, as a scalar. This needs no Trainer."""
        orbits = self(batch)  # coordinates to elements; then dsgp4 to positions, as a term asks for them
        losses = self.relaxed.of(orbits)  # visibility, noisy OR, leaky gaps and LogSumExp; other terms
        if isinstance(batch, Batch):
            batch.logged["loss"] = losses.detach()
        return losses.sum()  # designs side by side share no coordinate, so each gets its own gradient

    def training_step(self, batch: Batch | Draw, batch_index: int) -> dict[str, Any]:
        batch = self._drawn(batch)
        loss = self.loss(batch)
        self.schedule.after_step(batch.logged)
        metrics = self._of_leader({"loss": loss.detach().expand(self.active)} | batch.logged)
        if self.logs_steps:
            self.log_dict(metrics, prog_bar=self.trainer.progress_bar_callback is not None, batch_size=1)
        return {"loss": loss, "metrics": metrics}

    def validation_step(self, windows: Sequence[Problem], batch_index: int) -> dict[str, float]:
        """The verified loss and metrics on the validation days, logged as `val_loss` and so on."""
        leader = self.designs()[min(self.leader, self.active - 1)]
        return self._log_verified("val", Evaluation.of(windows, self.problem.satellites(leader)))

    def test_step(self, problem: Problem, batch_index: int) -> dict[str, float]:
        """The same over the life, as `test_loss` and so on. These are what a result reports."""
        design = self.problem.satellites(self.schedule.best_so_far(self.designs()))
        return self._log_verified("test", measure_design(problem, design))

    def configure_optimizers(self) -> Any:
        settings = self.problem.settings
        optimizer = optimizer_for(settings, self.given, self.parameters())
        scheduler = scheduler_for(settings, self.given, optimizer, self.schedule.steps)
        self.is_annealed = self.schedule.sets_learning_rate and not has_own_rate(settings)
        return {"optimizer": optimizer, "lr_scheduler": scheduler} if scheduler else optimizer

    def configure_callbacks(self) -> list[Callback]:
        present = {type(each) for each in getattr(self.trainer, "callbacks", ())}
        return [kind() for kind in (Stages, NanGuard) if kind not in present]

    def train_dataloader(self) -> Epoch:
        return Epoch(Draw, self.problem.settings.trainer.epoch_steps)

    def val_dataloader(self) -> Epoch:
        return Epoch(lambda _: self._validation_windows, 1)

    def test_dataloader(self) -> Epoch:
        return Epoch(lambda _: self.problem, 1)

    def batch(self, step: int | None = None, repeat: int = 0) -> Batch:
        """The batch that a step draws, by default the present one. It follows from the seed and the step."""
        return self._sampler.at(self.global_step if step is None else step, repeat)

    def designs(self) -> Floats:
        """A copy of the coordinates of the designs that are descending, [designs, size]."""
        return self._theta().detach().cpu().numpy().copy()

    def satellites(self) -> tuple[Satellite, ...]:
        """The design as it stands, as element sets."""
        return self.problem.satellites(self.schedule.choose(self.designs()))

    def enter(self, stage: Stage, designs: Floats) -> None:
        """Begin a stage from these designs."""
        self.stage, self._sampler = stage, BatchSampler(self.problem, stage)
        self.place(designs)

    def place(self, designs: Floats) -> None:
        self.active = len(designs)
        with torch.no_grad():
            self.theta[: self.active] = torch.as_tensor(designs)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *arguments: Any, **options: Any) -> Self:
        """The module in a checkpoint. No code is loaded from the file, so give any `terms` again."""
        if options.setdefault("weights_only", True) and "settings" not in options:
            options |= callbacks.settings_of(checkpoint_path)
        return super().load_from_checkpoint(checkpoint_path, *arguments, **options)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch  # it holds NumPy arrays, and each back end takes what it needs of them

    def on_train_start(self) -> None:
        if self.trainer.world_size > 1:
            kind, ranks = self.device.type, (self.global_rank, self.trainer.world_size)
            self.relaxed.backends[kind] = sharded(self.relaxed.backend(kind), *ranks)

    def on_train_end(self) -> None:
        self.relaxed.backends.clear()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Make NumPy numbers plain, such as a learning rate, since a checkpoint is read without pickles."""
        for key in ("optimizer_states", "lr_schedulers", "callbacks"):
            if key in checkpoint:
                checkpoint[key] = callbacks.without_numpy(checkpoint[key])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if isinstance(self.schedule, Descent):
            callbacks.keep_one_design(checkpoint)

    def make_room(self, designs: int) -> None:
        """Widen `theta` to so many designs, as the search in an earlier release's checkpoint may have."""
        if designs > len(self.theta):
            self.theta = torch.nn.Parameter(self.theta.new_zeros(designs, self.theta.shape[1]))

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
        if stage := callbacks.stored_stage(state):
            self.enter(stage, self.theta.detach()[: self.active].cpu().numpy().copy())

    def _theta(self) -> Tensor:
        theta = self.theta[: self.active]
        return theta[:, self.problem.space.ties] if self.stage and self.stage.is_tied else theta

    def _drawn(self, batch: Any) -> Batch:
        """The batch itself, or else the present step's, with any temperatures that a callback has set."""
        if not isinstance(batch, Batch):
            is_numbered = isinstance(batch, Draw) and self._trainer
            batch = self.batch(
                repeat=batch.index % self.trainer.accumulate_grad_batches if is_numbered else 0
            )
        is_set = self.tau_deg is not None or self.beta_min is not None
        return batch.softened(self.tau_deg, self.beta_min) if is_set else batch

    @property
    def _is_free(self) -> Tensor:
        assert self.stage
        is_held = (
            np.isin(np.arange(self.active), self.stage.held_shapes)[:, None] & self.problem.space.is_shape
        )
        return torch.as_tensor(~is_held, device=self.device)

    def _of_leader(self, logged: dict[str, Tensor]) -> dict[str, float]:
        """The metrics of the design that leads, with one wait for the device."""
        rows = torch.stack(list(logged.values())).cpu().numpy()
        self.leader = int(rows[0].argmin())
        return dict(zip(logged, rows[:, self.leader].tolist(), strict=True))

    @cached_property
    def _validation_windows(self) -> Sequence[Problem]:
        validation = Validation(self.problem, extra_metrics=True)
        return validation.windows[: validation.first_look]

    def _log_verified(self, prefix: str, found: Evaluation) -> dict[str, float]:
        metrics = {"loss": found.loss} | found.service() | found.further_metrics()
        metrics = {f"{prefix}_{name}": value for name, value in metrics.items()}
        self.log_dict(metrics, batch_size=1, sync_dist=True)
        return metrics
