"""The callbacks of a run, apart from its history and checkpoints: the user's, a guard and a progress bar."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from lightning.pytorch import Callback, Trainer

from orbitune import progress
from orbitune.errors import InputError
from orbitune.extensions import Extensions, factory_of, made
from orbitune.settings.root import Settings

_LARGEST_COORDINATE = 1e12  # past this, float64 cannot hold an angle to a hundredth of a degree


def users_callbacks(settings: Settings, given: Extensions) -> list[Callback]:
    """Those that the settings name, and then those that a program passed."""
    keys = {f"callbacks.{name}": each for name, each in settings.callbacks.items()}
    found = [(key, made(key, factory_of(key, each))) for key, each in keys.items() if each]
    for key, callback in (found := found + [("callbacks", each) for each in given.callbacks]):
        if not isinstance(callback, Callback):
            raise InputError(f"{key}: must be an instance of Lightning's Callback (got {callback!r:.80}).")
    return [callback for _, callback in found]


class OverflowGuard(Callback):
    """Stops at a step that overflows. A finite gradient can make one, and no loss follows the last step."""

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if not module.failure and not np.abs(module.designs()).max() < _LARGEST_COORDINATE:
            module.revert(f"The design overflowed at step {trainer.global_step - 1}.")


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
        metrics = module.step_metrics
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
