"""The paper's four relaxations. Composed, they are the reference that faster back ends are tested against."""

import torch
from torch import Tensor


def soft_visibility(margin_rad: Tensor, tau_rad: float) -> Tensor:
    """A sigmoid in place of the step at a margin of 0, such as elevation minus the mask."""
    return torch.sigmoid(margin_rad / tau_rad)


def noisy_or(visibility: Tensor, fold: int = 1) -> Tensor:
    """The chance that at least `fold` of the satellites along the first axis are in view."""
    if fold == 1:
        return 1 - (1 - visibility).prod(0)
    exactly = visibility.new_zeros((fold, *visibility.shape[1:]))  # the chances of 0, 1, ... in view
    exactly[0] = 1
    for c in visibility:
        exactly = exactly * (1 - c) + torch.cat([torch.zeros_like(exactly[:1]), exactly[:-1] * c])
    return 1 - exactly.sum(0)


def leaky_gaps(coverage: Tensor, dt_min: float) -> Tensor:
    """The time since the last access at each time along the first axis. It is 0 before the first."""
    gaps = [torch.zeros_like(coverage[0])]
    for covered in coverage:
        gaps.append((gaps[-1] + dt_min) * (1 - covered))
    return torch.stack(gaps[1:])


def soft_maximum(gaps_min: Tensor, beta_min: float) -> Tensor:
    """LogSumExp along the first axis. It exceeds the maximum by up to beta times the log of the length."""
    return beta_min * torch.logsumexp(gaps_min / beta_min, 0)
