"""The paper's four relaxations, which make coverage and revisit time differentiable.

`soft_visibility` gives each satellite's access to each target. `Relaxations.coverage_and_revisit` applies the
other three. The loss is then minus the mean coverage plus a weight times the mean revisit time (Eq. 12 and
13), which `metrics.coverage.Coverage` takes. The faster back ends are tested against these functions.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


def soft_visibility(margin_rad: Tensor, tau_rad: float) -> Tensor:
    """Eq. 7: a sigmoid in place of the step at a margin of 0, such as the elevation minus the mask."""
    return torch.sigmoid(margin_rad / tau_rad)


def noisy_or(visibility: Tensor, fold: int = 1) -> Tensor:
    """Eq. 8: the probability that at least `fold` of the satellites along the first axis have access."""
    if fold == 1:
        return 1 - _product(1 - visibility)
    exactly = visibility.new_zeros((fold, *visibility.shape[1:]))  # the probabilities of 0, 1, ... accesses
    exactly[0] = 1
    for visible in visibility:
        exactly = exactly * (1 - visible) + torch.cat([torch.zeros_like(exactly[:1]), exactly[:-1] * visible])
    return 1 - exactly.sum(0)


def leaky_gaps(coverage: Tensor, dt_min: float) -> Tensor:
    """Eq. 10: the time since the last access, at each time along the first axis. It starts from 0."""
    gaps = [torch.zeros_like(coverage[0])]
    for covered in coverage:
        gaps.append((gaps[-1] + dt_min) * (1 - covered))
    return torch.stack(gaps[1:])


def soft_maximum(gaps_min: Tensor, beta_min: float) -> Tensor:
    """Eq. 11: LogSumExp along the first axis. It exceeds the maximum by up to beta times log(length)."""
    return beta_min * torch.logsumexp(gaps_min / beta_min, 0)


class Relaxations(NamedTuple):
    """A choice for each of the four relaxations. The defaults are the paper's."""

    visibility: Callable[[Tensor, float], Tensor] = soft_visibility
    union: Callable[[Tensor, int], Tensor] = noisy_or
    gaps: Callable[[Tensor, float], Tensor] = leaky_gaps
    maximum: Callable[[Tensor, float], Tensor] = soft_maximum

    def coverage_and_revisit(
        self, visible: Tensor, fold: int, dt_min: float, beta_min: float
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Turn visibilities [satellites, times, ..., targets] into each target's soft metrics.

        Returns:
            The coverage as a share of the time and the maximum revisit time in minutes, each [..., targets],
            and whether a target is covered at each time, [times, ..., targets].
        """
        covered = self.union(visible, fold)  # Eq. 8
        coverage = covered.mean(0)  # Eq. 9, for each target
        gaps_min = self.gaps(covered, dt_min)  # Eq. 10
        revisit_min = self.maximum(gaps_min, beta_min)  # Eq. 11
        return coverage, revisit_min, covered


def scanned_gaps(coverage: Tensor, dt_min: float) -> Tensor:
    """Compute `leaky_gaps` by a parallel scan, since PyTorch is slow at long loops of small steps."""
    missed = 1 - coverage
    gaps = missed * dt_min
    reach = 1
    while reach < len(gaps):
        gaps = torch.cat([gaps[:reach], gaps[reach:] + missed[reach:] * gaps[:-reach]])
        missed = torch.cat([missed[:reach], missed[reach:] * missed[:-reach]])
        reach *= 2
    return gaps


def _product(factors: Tensor) -> Tensor:
    """Multiply along the first axis. `Tensor.prod` would make a GPU wait while it counts zeros."""
    while len(factors) > 1:
        first, second, *odd = factors.split(len(factors) // 2)
        factors = torch.cat([first * second, *odd]) if odd else first * second
    return factors[0]


# The alternatives that the `relaxations` settings can name, for ablations.


def ramp(margin_rad: Tensor, tau_rad: float) -> Tensor:
    """A straight line from 0 to 1 with the sigmoid's middle slope. It has no gradient beyond 2 tau."""
    return (0.5 + margin_rad / (4 * tau_rad)).clamp(0, 1)


def bounded_sum(visibility: Tensor, fold: int = 1) -> Tensor:
    """The number with access beyond `fold` - 1, clamped to [0, 1]: the Lukasiewicz t-conorm for fold 1."""
    return (visibility.sum(0) - (fold - 1)).clamp(0, 1)


def p_norm(gaps_min: Tensor, beta_min: float) -> Tensor:
    """The 8-norm along the first axis, which is never under the maximum. It has no use for beta."""
    scale = gaps_min.detach().amax(0) + 1e-6  # keeps the powers within float32
    return scale * ((gaps_min / scale).pow(8).sum(0) + 1e-30) ** (1 / 8)


def boltzmann(gaps_min: Tensor, beta_min: float) -> Tensor:
    """The mean along the first axis, weighted by exp(gap / beta), which is never over the maximum."""
    return (gaps_min * torch.softmax(gaps_min / beta_min, 0)).sum(0)


ALTERNATIVES = {function.__name__: function for function in (ramp, bounded_sum, p_norm, boltzmann)}
