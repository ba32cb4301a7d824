"""Smooth stand-ins for the four hard operations of coverage and revisit.

The paper's four come first. Composed, they are the reference that faster back ends are tested against.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

P_NORM_POWER = 8


def soft_visibility(margin_rad: Tensor, tau_rad: float) -> Tensor:
    """A sigmoid in place of the step at a margin of 0, such as elevation minus the mask."""
    return torch.sigmoid(margin_rad / tau_rad)


def noisy_or(visibility: Tensor, fold: int = 1) -> Tensor:
    """The chance that at least `fold` of the satellites along the first axis are in view."""
    if fold == 1:
        return 1 - _product(1 - visibility)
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


def scanned_gaps(coverage: Tensor, dt_min: float) -> Tensor:
    """`leaky_gaps` in log2(times) rounds, since PyTorch is slow at long loops of small steps."""
    kept, reach = 1 - coverage, 1
    gaps = kept * dt_min
    while reach < len(gaps):
        gaps = torch.cat([gaps[:reach], gaps[reach:] + kept[reach:] * gaps[:-reach]])
        kept = torch.cat([kept[:reach], kept[reach:] * kept[:-reach]])
        reach *= 2
    return gaps


def ramp(margin_rad: Tensor, tau_rad: float) -> Tensor:
    """A straight line from 0 to 1 with the sigmoid's middle slope. It has no gradient beyond 2 tau."""
    return (0.5 + margin_rad / (4 * tau_rad)).clamp(0, 1)


def bounded_sum(visibility: Tensor, fold: int = 1) -> Tensor:
    """The number in view beyond `fold` - 1, cut to between 0 and 1: the Lukasiewicz t-conorm for fold 1."""
    return (visibility.sum(0) - (fold - 1)).clamp(0, 1)


def p_norm(gaps_min: Tensor, beta_min: float) -> Tensor:
    """The p-norm along the first axis, which is never under the maximum. It has no use for beta."""
    scale = gaps_min.detach().amax(0) + 1e-6  # keeps the powers within float32
    return scale * ((gaps_min / scale).pow(P_NORM_POWER).sum(0) + 1e-30) ** (1 / P_NORM_POWER)


def boltzmann(gaps_min: Tensor, beta_min: float) -> Tensor:
    """The mean along the first axis, weighted by exp(gap / beta), which is never over the maximum."""
    return (gaps_min * torch.softmax(gaps_min / beta_min, 0)).sum(0)


class Relaxations(NamedTuple):
    """One choice for each of the four."""

    visibility: Callable[[Tensor, float], Tensor] = soft_visibility
    union: Callable[[Tensor, int], Tensor] = noisy_or
    gaps: Callable[[Tensor, float], Tensor] = leaky_gaps
    maximum: Callable[[Tensor, float], Tensor] = soft_maximum


ALTERNATIVES = {each.__name__: each for each in (ramp, bounded_sum, p_norm, boltzmann)}


def _product(factors: Tensor) -> Tensor:
    """The product along the first axis. `Tensor.prod` would make a GPU wait while it counts zeros."""
    while len(factors) > 1:
        first, second, *odd = factors.split(len(factors) // 2)
        factors = torch.cat([first * second, *odd]) if odd else first * second
    return factors[0]
