"""The optimizer and its learning-rate scheduler, from the settings or from a program."""

import inspect
from collections.abc import Iterable
from typing import Any

import torch
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from orbitune.errors import InputError
from orbitune.extensions import Extensions, factory_of, made
from orbitune.settings.extensions import INERT, TARGET
from orbitune.settings.root import Settings

_LENGTHS = ("T_max", "total_iters", "total_steps")  # schedulers' names for the length of a run
_FOR_LIGHTNING = ("interval", "frequency", "monitor")


def optimizer_for(
    settings: Settings, given: Extensions, parameters: Iterable[torch.Tensor]
) -> torch.optim.Optimizer:
    """The learning rate and the weight decay are those of `descent`, unless the optimizer has its own."""
    if given.optimizer:
        optimizer = made("optimizer", given.optimizer, parameters)
    else:
        factory = factory_of("optimizer", {k: v for k, v in settings.optimizer.items() if v is not None})
        decay = settings.descent.weight_decay if settings.method.name == "gradient" else 0.0
        taken = inspect.signature(factory).parameters
        defaults = {"lr": settings.descent.learning_rate, "weight_decay": decay}
        missing = {
            key: value for key, value in defaults.items() if key in taken and key not in factory.keywords
        }
        optimizer = made("optimizer", factory, parameters, **missing)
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
    scheduler = made("scheduler", given.scheduler or factory_of("scheduler", keys), optimizer)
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
