"""The relaxations that the settings name. A user's own is first tried on synthetic passes."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from orbitune.errors import InputError
from orbitune.extensions import load_callable, seeded
from orbitune.loss.relaxations import ALTERNATIVES, Relaxations, noisy_or, scanned_gaps, soft_visibility
from orbitune.problem.windows import Temperatures
from orbitune.settings.root import Settings

_AXES = ("satellites", "times", "designs", "targets")  # a relaxation's input has all four, or the last three
_TIMES = 240  # in the trial, unless `window.samples` is set: the paper's for a day
_EXISTING_SATELLITES = 24  # in the trial, they stand for an existing fleet of unknown size


def relaxations_for(settings: Settings) -> Relaxations:
    """Return the four relaxations. A user's that would give a wrong loss or gradient is an `InputError`."""
    swapped: dict[str, Any] = {}
    for name in settings.relaxations.swapped:
        choice = getattr(settings.relaxations, name)
        if isinstance(choice, str):
            swapped[name] = ALTERNATIVES[choice]
        else:
            swapped[name] = load_callable(f"relaxations.{name}", choice)
            with torch.inference_mode(False), torch.enable_grad():
                _check(name, swapped[name], *_trial_arguments(settings)[name])
    return Relaxations(**swapped)


def _trial_arguments(settings: Settings) -> dict[str, tuple[Tensor, float]]:
    """Return both arguments of each relaxation, as the paper's would make them of random elevations."""
    fold, times = settings.sensor.fold, settings.window.samples or _TIMES
    satellites = sum(group.constellation.satellites for group in settings.groups.values())
    satellites += _EXISTING_SATELLITES if settings.fleet.file else 0
    temperatures = Temperatures().overridden_by(settings.objective)
    tau_rad, dt_min = math.radians(temperatures.tau_revisit_deg), 60 * settings.window.hours / times
    dtype = torch.float64 if settings.objective.backend == "dense" else torch.float32
    draws = torch.rand(satellites, times, 3, 5, dtype=dtype, generator=torch.Generator().manual_seed(0))
    # About `fold` satellites have access at once, as a union has no gradient with far more or far fewer.
    margin_rad = math.pi / 2 * (1 - draws * max(2, satellites / fold)).clamp(min=-1)
    margin_rad[..., 0] = -math.pi / 2  # a target without access has the longest possible gap
    visible = soft_visibility(margin_rad, tau_rad)
    covered = noisy_or(visible, fold)
    return {
        "visibility": (margin_rad, tau_rad),
        "union": (visible, fold),
        "gaps": (covered, dt_min),
        "maximum": (scanned_gaps(covered, dt_min), temperatures.beta_min),
    }


def _check(name: str, function: Callable[..., Any], values: Tensor, argument: float) -> None:
    key, axes = f"relaxations.{name}", _AXES[-values.ndim :]
    reduced = int(name in ("union", "maximum"))  # the number of leading axes that it takes away
    remedy = f"Work along the first axis alone (dim=0), which has the {axes[0]}."
    if name == "visibility":
        remedy = "Treat each margin by itself."

    def call(given: Tensor) -> Tensor:
        takes = f"[{', '.join(axes)}] = {list(given.shape)}"
        try:
            with seeded(0):  # so that a relaxation may draw noise
                result = function(given.clone(), argument)
        except Exception as error:
            raise InputError(
                f"{key}: must take a tensor {takes} and a number, but raised {type(error).__name__}: {error}"
            ) from error
        if not isinstance(result, Tensor):
            raise InputError(f"{key}: must return one torch tensor (got a {type(result).__name__}).")
        if result.shape != given.shape[reduced:]:
            raise InputError(
                f"{key}: must turn {takes} into {list(given.shape[reduced:])}, but gave "
                f"{list(result.shape)}. {remedy}"
            )
        return result

    tracked = values.clone().requires_grad_()
    result = call(tracked)
    call(values[..., :1, :1])  # a back end may take one design, or one target, at a time
    gradient = torch.zeros(())
    if result.requires_grad:
        (gradient,) = torch.autograd.grad(result.square().sum(), tracked, materialize_grads=True)
    if not (result.isfinite().all() and gradient.isfinite().all()):
        raise InputError(
            f"{key}: its value or its gradient is not finite (NaN or infinite) for inputs from "
            f"{values.min():.3g} to {values.max():.3g} in {values.dtype}. "
            "Guard its divisions, roots, logarithms and exponentials."
        )
    if not gradient.any():
        raise InputError(
            f"{key}: has no gradient. Compute it from its first argument with torch, without NumPy, "
            ".detach(), .item() or a hard threshold."
        )
    # A wrong axis can leave the shape right. It shows when one slice's result changes with the other slices.
    for axis in range(0 if name == "visibility" else 1, values.ndim):
        middle = values.shape[axis] // 2
        changed = values / 2
        changed.select(axis, middle).copy_(values.select(axis, middle))
        before, after = (output.select(axis - reduced, middle) for output in (result, call(changed)))
        if not torch.allclose(before, after, rtol=1e-4, atol=1e-5):
            raise InputError(f"{key}: mixes {axes[axis]}: its result for one depends on the others. {remedy}")
