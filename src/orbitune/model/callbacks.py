"""The callbacks of a run, apart from its history and checkpoints: the user's, seeds, stages and more."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from orbitune import progress
from orbitune.errors import InputError
from orbitune.extensions import Extensions, factory_of, made
from orbitune.seeds import reseed
from orbitune.settings.root import Settings
from orbitune.terms.loss import relaxed_value

_LARGEST_COORDINATE = 1e12  # past this, float64 cannot hold an angle to a hundredth of a degree


def users_callbacks(settings: Settings, given: Extensions) -> list[Callback]:
    """Those that the settings name, and then those that a program passed."""
    keys = {f"callbacks.{name}": each for name, each in settings.callbacks.items()}
    found = [(key, made(key, factory_of(key, each))) for key, each in keys.items() if each]
    for key, callback in (found := found + [("callbacks", each) for each in given.callbacks]):
        if not isinstance(callback, Callback):
            raise InputError(f"{key}: must be an instance of Lightning's Callback (got {callback!r:.80}).")
    return [callback for _, callback in found]


class Seeds(Callback):
    """Seeds the global generators from the seed and the step, so that users' noise survives a resume."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        reseed(module.problem.settings.seed, trainer.global_step + 1)


class Stages(Callback):
    """Takes the module through its schedule: each stage's designs and learning rate, and a new optimizer."""

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        stage, step = module.stage, trainer.global_step
        if stage is None or (stage.steps and step == stage.first_step + stage.steps):
            module.enter(*module.schedule.stage_after(stage, module.designs()))
            trainer.optimizers[0].state.clear()
        if module.is_annealed:
            trainer.optimizers[0].param_groups[0]["lr"] = module.stage.learning_rate_at(step)


class NanGuard(Callback):
    """Stops at a loss, a gradient or a design that is not finite, and goes back to the last good designs."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self.last_good, self._loss = module.designs(), torch.zeros(())

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        self._batch = batch
        if module.stage and module.stage.first_step == trainer.global_step:
            self.last_good = module.designs()

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._loss = loss.detach()

    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        gradients = (each.grad.sum() for each in module.parameters() if each.grad is not None)
        if sum(gradients, self._loss).isfinite():
            self.last_good = module.designs()
            return
        culprit = self._culprit(module)
        what = f"terms.{culprit}: its value or its gradient" if culprit else "The loss or its gradient"
        self._revert(trainer, module, f"{what} was not finite at step {trainer.global_step}.")

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        """A finite gradient can make a step that overflows, and no loss follows the last step."""
        if not module.failure and not np.abs(module.designs()).max() < _LARGEST_COORDINATE:
            self._revert(trainer, module, f"The design overflowed at step {trainer.global_step - 1}.")

    def _revert(self, trainer: Trainer, module: Any, failure: str) -> None:
        module.failure, trainer.should_stop = failure, True
        module.zero_grad()
        module.place(self.last_good)

    def _culprit(self, module: Any) -> str | None:
        """The first term with a name of its own whose value or gradient is not finite."""
        with torch.enable_grad():
            for each in filter(lambda each: each.is_reported, module.relaxed.terms.weighted):
                total = relaxed_value(each, module(self._batch)).sum()
                if total.requires_grad:
                    total = total + torch.autograd.grad(total, module.theta, materialize_grads=True)[0].sum()
                if not total.isfinite():
                    return str(each.name)
        return None


class ProgressBar(Callback):
    """Shows the steps, with the soft metrics of the design that leads."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._stack = ExitStack()
        # A spawned rank starts with bars off.
        self._stack.enter_context(progress.shown(self._enabled and trainer.is_global_zero))
        self._show: Callable[..., None] = self._stack.enter_context(
            progress.bar("Optimizing", trainer.max_steps)
        )

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        metrics = outputs["metrics"]
        if "soft_coverage_pct" in metrics:
            note = (
                f"soft: {metrics['soft_coverage_pct']:.1f} %, {metrics['soft_mean_max_revisit_min']:.1f} min"
            )
        else:
            note = f"loss: {metrics['loss']:.3f}"
        self._show(trainer.global_step, note)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._stack.close()

    def on_exception(self, trainer: Trainer, module: Any, exception: BaseException) -> None:
        if hasattr(self, "_stack"):
            self._stack.close()
