"""The back ends, which turn positions into each target's soft coverage and revisit time, with the gradient.

A back end is one function, as `Backend` describes, and `backend_for` picks it. `dense` is the reference, and
`chunked` is the same PyTorch code in bounded memory. `fused` is a compiled kernel for the CPU.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Floats, Ints
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.loss.relaxations import Relaxations, leaky_gaps, scanned_gaps
from orbitune.loss.user_relaxations import relaxations_for
from orbitune.loss.visibility import visibility
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings

# The pairs of a position and a target that `chunked` takes at once. Each needs about 100 bytes.
PAIRS_IN_CHUNK = {"cpu": 500_000, "cuda": 16_000_000}


class LossEphemeris(NamedTuple):
    """A back end's input: Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # the designs, [windows, designs, satellites, 3, times]
    fixed: Floats  # the fixed fleet, [windows, satellites, 3, times]
    sun: Floats  # [windows, times, 3]
    dt_min: float
    approximate: bool = False  # whether a back end may skip faint access, and simplify a minimum duration
    with_misses: bool = False  # whether to return each time's probability of no coverage too

    @classmethod
    def of(cls, orbits: Orbits) -> "LossEphemeris":
        """Take the positions that a term sees in `relaxed`."""
        minutes = orbits.minutes.cpu().numpy()
        moving = orbits.earth_fixed_km.permute(1, 0, 2, 4, 3) / EARTH_RADIUS_KM
        fixed = orbits.fixed_km.cpu().numpy().swapaxes(-1, -2) / EARTH_RADIUS_KM
        return cls(moving, fixed, orbits.sun.cpu().numpy(), minutes[0, 1] - minutes[0, 0])

    @property
    def rows(self) -> int:
        """The number of rows in a back end's metrics."""
        return 2 + self.moving.shape[-1] if self.with_misses else 2

    def positions(self) -> Tensor:
        """Return each design followed by the fixed fleet, [windows, designs, satellites, 3, times]."""
        fixed = self.moving.new_tensor(self.fixed)[:, None].expand(-1, self.moving.shape[1], -1, -1, -1)
        return torch.cat([self.moving, fixed], 2)


class Backend(Protocol):
    """A way to compute Eq. 7 to 11 of the paper, and their gradient, outside the caller's autograd graph."""

    def __call__(
        self,
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        """Return the metrics and, if `grad_metrics` is given, the loss's gradient in `ephemeris.moving`.

        The metrics are [rows, windows, designs, targets]. Row 0 is the coverage from 0 to 1, row 1 is the
        maximum revisit time in minutes, and `ephemeris.with_misses` adds a row for each time.

        `grad_metrics` is the loss's gradient in the metrics, and broadcasts to their shape. Knowing it
        beforehand lets a back end go backwards while the data of its forward pass is still at hand.
        """


def backend_for(settings: Settings, device_type: str) -> Backend:
    """Return the back end that the settings ask for on this kind of device, with their relaxations."""
    name = settings.backend_name(device_type)
    if name == "fused":
        return fused
    return Autograd(name == "dense", relaxations_for(settings))


@dataclass(frozen=True)
class Autograd:
    """The two back ends that PyTorch differentiates. Both take as many fleets at once as fit in a chunk.

    The dense one works in float64, on every target at once. The chunked one works in float32, and splits the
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
        dtype = torch.float64 if self.is_dense else torch.float32
        device = ephemeris.moving.device
        relaxations = self.relaxations
        if relaxations.gaps is leaky_gaps and not self.is_dense:
            relaxations = relaxations._replace(gaps=scanned_gaps)

        def to_tensor(array: Floats) -> Tensor:
            return torch.tensor(array, dtype=dtype, device=device)

        def gate(margin_rad: Tensor) -> Tensor:
            return relaxations.visibility(margin_rad, tau_rad)

        def soft_metrics(positions: Tensor, sun: Tensor, sites: Tensor) -> Tensor:
            """The forward pass: from the tensors of `visibility` to the metrics, [rows, fleets, targets]."""
            visible = visibility(positions, objective.sensors, sun, sites, gate, ephemeris.dt_min, tau_rad)
            coverage, revisit_min, covered = relaxations.coverage_and_revisit(
                visible, objective.fold, ephemeris.dt_min, beta_min
            )
            rows = torch.stack([coverage, revisit_min])
            return torch.cat([rows, 1 - covered]) if ephemeris.with_misses else rows

        # A fleet is one design in one window. Positions become [satellites, times, fleets, 3].
        windows, designs, _, _, times = ephemeris.moving.shape
        shape = ephemeris.rows, windows, designs, len(objective)
        window_of_fleet = torch.arange(windows * designs, device=device) // designs
        moving = ephemeris.moving.detach().to(dtype).flatten(0, 1).permute(1, 3, 0, 2)
        fixed = to_tensor(ephemeris.fixed).permute(1, 3, 0, 2)
        sun = to_tensor(ephemeris.sun).transpose(0, 1)
        sites = to_tensor(objective.table)
        grad = None if grad_metrics is None else to_tensor(np.broadcast_to(grad_metrics, shape)).flatten(1, 2)

        metrics = sites.new_empty((ephemeris.rows, windows * designs, len(objective)))
        gradient = torch.zeros_like(moving)
        pairs = PAIRS_IN_CHUNK[device.type] // (2 if objective.has_blind_zones else 1)
        capacity = max(1, pairs // (len(objective.sensors) * times))  # in fleets times targets
        width = len(objective) if self.is_dense else min(capacity, len(objective))
        height = max(1, capacity // width)
        for fleet, target in product(range(0, windows * designs, height), range(0, len(objective), width)):
            fleets, targets = slice(fleet, fleet + height), slice(target, target + width)
            window = window_of_fleet[fleets]
            with torch.set_grad_enabled(grad is not None):
                chunk = moving[:, :, fleets].contiguous().requires_grad_(grad is not None)
                values = soft_metrics(torch.cat([chunk, fixed[:, :, window]]), sun[:, window], sites[targets])
            metrics[:, fleets, targets] = values.detach()
            if grad is not None:
                gradient[:, :, fleets] += torch.autograd.grad(values, chunk, grad[:, fleets, targets])[0]
        gradient = gradient.permute(2, 0, 3, 1).unflatten(0, (windows, designs)).to(ephemeris.moving)
        return metrics.double().cpu().numpy().reshape(shape), None if grad is None else gradient


def fused(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Floats | None,
) -> tuple[Floats, Tensor | None]:
    """The CPU back end: the kernel of `kernels.relaxed`, which has a backward pass of its own."""
    moving = ephemeris.moving.detach().cpu()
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
        (tau_rad, ephemeris.dt_min, beta_min),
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
    """Share a back end's targets between the ranks of a distributed run.

    Every rank gets all the metrics. DDP's mean of the ranks' gradients is the whole gradient.
    """

    @lru_cache(maxsize=16)
    def shard_of(objective: Objective) -> tuple[Ints, Objective]:
        index = objective.tiles.order[np.arange(len(objective)) // WIDTH % ranks == rank]
        return index, objective.take(index)

    def run(
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Floats | None,
    ) -> tuple[Floats, Tensor | None]:
        index, shard = shard_of(objective)
        metrics = np.zeros((ephemeris.rows, *ephemeris.moving.shape[:2], len(objective)))
        gradient = None if grad_metrics is None else torch.zeros_like(ephemeris.moving)
        if len(shard):
            grad_shard = None if grad_metrics is None else ranks * grad_metrics[..., index]
            metrics[..., index], gradient = backend(ephemeris, shard, tau_rad, beta_min, grad_shard)
        total = torch.as_tensor(metrics, device=ephemeris.moving.device)
        distributed.all_reduce(total)
        return total.cpu().numpy(), gradient

    return run
