"""The two back ends that PyTorch differentiates: the dense reference, and one in bounded memory."""

import itertools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.problem.objective import Objective
from orbitune.relaxed.backend import LossEphemeris
from orbitune.relaxed.gates import visibility
from orbitune.relaxed.relaxations import Relaxations, leaky_gaps, scanned_gaps

PAIRS_IN_CHUNK = {"cpu": 500_000, "cuda": 16_000_000}  # each takes about 100 bytes


@dataclass(frozen=True)
class Autograd:
    """A back end that takes as many designs and windows at once as fit in a chunk.

    The dense one works in float64, on every target at once. The other works in float32, and splits the
    targets if it must, so that its memory does not grow with their number.
    """

    is_dense: bool
    relaxations: Relaxations = Relaxations()  # noqa: RUF009  (a tuple, so it cannot change)

    def __call__(
        self,
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        dtype, device = torch.float64 if self.is_dense else torch.float32, ephemeris.moving.device

        def tensor(array: Floats) -> Tensor:
            return torch.tensor(array, dtype=dtype, device=device)

        # A fleet is one design in one window.
        windows, designs, _, _, times = ephemeris.moving.shape
        fleets, shape = windows * designs, (ephemeris.rows, windows, designs, len(objective))
        moving = ephemeris.moving.detach().to(dtype).flatten(0, 1).permute(1, 3, 0, 2)
        fixed, sun = tensor(ephemeris.fixed).permute(1, 3, 0, 2), tensor(ephemeris.sun).transpose(0, 1)
        sites, window_of = tensor(objective.table), torch.arange(fleets, device=device) // designs
        weights = None if grad_metrics is None else tensor(np.broadcast_to(grad_metrics, shape)).flatten(1, 2)
        metrics, gradient = (
            sites.new_empty((ephemeris.rows, fleets, len(objective))),
            torch.zeros_like(moving),
        )

        pairs = PAIRS_IN_CHUNK[device.type] // (2 if objective.has_blind_zones else 1)
        fitting = max(1, pairs // (len(objective.sensors) * times))
        width = len(objective) if self.is_dense else min(fitting, len(objective))
        for some, targets in itertools.product(
            _slices(fleets, fitting // width), _slices(len(objective), width)
        ):
            with torch.set_grad_enabled(weights is not None):
                own = moving[:, :, some].contiguous().requires_grad_(weights is not None)
                c = visibility(
                    torch.cat([own, fixed[:, :, window_of[some]]]),
                    objective.sensors,
                    sun[:, window_of[some]],
                    sites[targets],
                    lambda margin_rad: self.relaxations.visibility(margin_rad, tau_rad),
                    ephemeris.dt_min,
                    tau_rad,
                )
                part = self._metrics(c, objective.fold, ephemeris, beta_min)
            metrics[:, some, targets] = part.detach()
            if weights is not None:
                gradient[:, :, some] += torch.autograd.grad(part, own, weights[:, some, targets])[0]
        gradient = gradient.permute(2, 0, 3, 1).unflatten(0, (windows, designs)).to(ephemeris.moving)
        return metrics.double().cpu().numpy().reshape(shape), None if weights is None else gradient

    def _metrics(self, c: Tensor, fold: int, ephemeris: LossEphemeris, beta_min: float) -> Tensor:
        _, union, gaps, maximum = self.relaxations
        gaps = scanned_gaps if gaps is leaky_gaps and not self.is_dense else gaps
        coverage = union(c, fold)
        metrics = torch.stack([coverage.mean(0), maximum(gaps(coverage, ephemeris.dt_min), beta_min)])
        return torch.cat([metrics, 1 - coverage]) if ephemeris.with_misses else metrics


def _slices(count: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(first, first + size) for first in range(0, count, size)]
