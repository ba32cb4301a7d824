"""One back end's work shared between the ranks of a distributed run, by targets.

What a back end is given, and what it returns.

The two back ends that PyTorch differentiates: the dense reference, and one in bounded memory.

The CPU back end: the kernel of `kernels.relaxed`, which has a backward pass of its own.
"""

import itertools
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Floats, Ints
from orbitune.extensions import load_callable
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.loss.relaxations import ALTERNATIVES, Relaxations, leaky_gaps, scanned_gaps
from orbitune.loss.visibility import visibility
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings


class LossEphemeris(NamedTuple):
    """Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # [windows, designs, satellites, 3, times]
    fixed: Floats  # [windows, satellites, 3, times]
    sun: Floats  # [windows, times, 3]
    dt_min: float
    approximate: bool = False  # whether a back end may skip faint access, and simplify a least duration
    with_misses: bool = False  # whether the metrics go on with each time's chance of a miss

    @property
    def rows(self) -> int:
        """Of the metrics."""
        return 2 + self.moving.shape[-1] * self.with_misses


def ephemeris_of(orbits: Orbits) -> LossEphemeris:
    """The positions that a term sees, as tensors and in the layout of the back ends."""
    minutes, fixed_km, sun = (
        torch.as_tensor(each).cpu().numpy() for each in (orbits.minutes, orbits.fixed_km, orbits.sun)
    )
    moving = torch.as_tensor(orbits.earth_fixed_km).permute(1, 0, 2, 4, 3) / EARTH_RADIUS_KM
    return LossEphemeris(
        moving, fixed_km.swapaxes(-1, -2) / EARTH_RADIUS_KM, sun, minutes[0, 1] - minutes[0, 0]
    )


class Backend(Protocol):
    def __call__(
        self,
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        """Each target's soft coverage (0 to 1) and revisit (minutes), as [rows, windows, designs, targets].

        `grad_metrics` is the loss's gradient in those metrics, and broadcasts to their shape. If it is
        given, the loss's gradient in `ephemeris.moving` is returned too. Knowing it first lets a back end
        go backwards while the data is at hand.
        """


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


def fused(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    moving, scales = ephemeris.moving.detach().cpu(), (tau_rad, ephemeris.dt_min, beta_min)
    with torch.enable_grad():
        moving.requires_grad_(objective.needs_motion and grad_metrics is not None)
        tracks = objective.tracks(moving, ephemeris.dt_min, torch, ephemeris.approximate)
    metrics, gradient = relaxed_metrics(
        tracks.detach().numpy(),
        objective.tracks(ephemeris.fixed, ephemeris.dt_min, approximate=ephemeris.approximate),
        ephemeris.sun,
        objective.tiles,
        objective.sensors,
        objective.fold,
        scales,
        grad_metrics,
        ephemeris.approximate,
        ephemeris.with_misses,
    )
    if grad_metrics is None:
        return metrics, None
    grad_tracks = torch.from_numpy(gradient).to(tracks)
    if tracks is not moving:  # the further rows follow from the positions
        (grad_tracks,) = torch.autograd.grad(tracks, moving, grad_tracks)
    return metrics, grad_tracks.to(ephemeris.moving)


def sharded(backend: Backend, rank: int, ranks: int) -> Backend:
    """Every rank gets all the metrics. DDP's mean of the ranks' gradients is the whole gradient."""

    @lru_cache(maxsize=16)
    def share(objective: Objective) -> tuple[Ints, Objective]:
        index = objective.tiles.order[np.arange(len(objective)) // WIDTH % ranks == rank]
        return index, objective.take(index)

    def run(
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        index, own = share(objective)
        metrics = np.zeros((ephemeris.rows, *ephemeris.moving.shape[:2], len(objective)))
        gradient = None if grad_metrics is None else torch.zeros_like(ephemeris.moving)
        if len(own):
            own_grad = None if grad_metrics is None else ranks * grad_metrics[..., index]
            metrics[..., index], gradient = backend(ephemeris, own, tau_rad, beta_min, own_grad)
        total = torch.as_tensor(metrics, device=ephemeris.moving.device)
        distributed.all_reduce(total)
        return total.cpu().numpy(), gradient

    return run


def backend_for(settings: Settings, device_type: str) -> Backend:
    """The back end that the settings ask for on this kind of device, with their relaxations."""
    name = settings.backend_name(device_type)
    if name == "fused":
        return fused
    chosen = {key: getattr(settings.relaxations, key) for key in settings.relaxations.swapped}
    swapped: dict[str, Any] = {
        key: ALTERNATIVES[choice] if isinstance(choice, str) else load_callable(f"relaxations.{key}", choice)
        for key, choice in chosen.items()
    }
    return Autograd(name == "dense", Relaxations(**swapped))
