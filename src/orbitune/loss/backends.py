"""The back ends, which turn positions into each target's soft coverage and revisit time, with the gradient.

A back end computes Eq. 7 to 11 of the paper outside the caller's autograd graph, and `choice.py` picks it.
`dense` is the reference, and `chunked` is the same PyTorch code in bounded memory. `fused` is a compiled
kernel for the CPU, and `triton` one for a GPU.

Each takes a `Request` and `grad_metrics`, and returns the metrics, [rows, windows, designs, targets]. Row 0
is the coverage from 0 to 1, and row 1 the maximum revisit time in minutes. `ephemeris.series` adds a row for
each time: to `grad_metrics` if that is given, and else to the metrics. All tensors are on one device.

`grad_metrics` is the loss's gradient in the metrics, and broadcasts to their shape. If it is given, the
second result is the loss's gradient in `ephemeris.moving`. Knowing it beforehand lets a back end go backwards
while the data of its forward pass is still at hand.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import torch
from torch import Tensor

from orbitune.arrays import Floats, constants_like
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.loss.relaxations import Relaxations, leaky_gaps, scanned_gaps
from orbitune.loss.visibility import visibility
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.objective import Objective
from orbitune.problem.view import Orbits

# The pairs of a position and a target that `chunked` takes at once. Each needs about 100 bytes.
PAIRS_IN_CHUNK = {"cpu": 500_000, "cuda": 16_000_000}


class LossEphemeris(NamedTuple):
    """A back end's input: Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # the designs, [windows, designs, satellites, 3, times]
    fixed: Floats  # the existing fleet, [windows, satellites, 3, times]
    sun: Floats  # [windows, times, 3]
    dt_min: float
    approximate: bool = False  # whether a back end may skip faint access, and simplify a minimum duration
    series: str | None = None  # "misses" to return each time's probability of no coverage too, or "gaps"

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
        return 2 + self.moving.shape[-1] if self.series else 2

    def positions(self) -> Tensor:
        """Return each design followed by the existing fleet, [windows, designs, satellites, 3, times]."""
        fixed = self.moving.new_tensor(self.fixed)[:, None].expand(-1, self.moving.shape[1], -1, -1, -1)
        return torch.cat([self.moving, fixed], 2)


class Request(NamedTuple):
    """What a back end works on: the positions, the targets with their sensors, and the temperatures."""

    ephemeris: LossEphemeris
    objective: Objective
    tau_rad: float
    beta_min: float


MetricsAndGradient = tuple[Tensor, Tensor | None]
Backend = Callable[[Request, Tensor | None], MetricsAndGradient]


@dataclass(frozen=True)
class Autograd:
    """The two back ends that PyTorch differentiates. Both take as many fleets at once as fit in a chunk.

    The dense one works in float64, on every target at once. The chunked one works in float32, and splits the
    targets if it must, so that its memory does not grow with their number.
    """

    is_dense: bool
    relaxations: Relaxations = Relaxations()  # noqa: RUF009  (a tuple, so it cannot change)

    def __call__(self, request: Request, grad_metrics: Tensor | None) -> MetricsAndGradient:
        ephemeris, objective, tau_rad, beta_min = request
        dtype = torch.float64 if self.is_dense else torch.float32
        device = ephemeris.moving.device
        relaxations = self.relaxations
        if relaxations.gaps is leaky_gaps and not self.is_dense:
            relaxations = relaxations._replace(gaps=scanned_gaps)

        def step(margin_rad: Tensor) -> Tensor:
            return relaxations.visibility(margin_rad, tau_rad)

        def soft_metrics(positions: Tensor, sun: Tensor, sites: Tensor) -> Tensor:
            """The forward pass: from the tensors of `visibility` to the metrics, [rows, fleets, targets]."""
            visible = visibility(positions, objective.sensors, sun, sites, step, ephemeris.dt_min, tau_rad)
            coverage, revisit_min, covered = relaxations.coverage_and_revisit(
                visible, objective.fold, ephemeris.dt_min, beta_min
            )
            rows = torch.stack([coverage, revisit_min])
            if ephemeris.series == "gaps":
                return torch.cat([rows, relaxations.gaps(covered, ephemeris.dt_min)])
            return torch.cat([rows, 1 - covered]) if ephemeris.series else rows

        # A fleet is one design in one window. Positions become [satellites, times, fleets, 3].
        windows, designs, _, _, times = ephemeris.moving.shape
        shape = ephemeris.rows, windows, designs, len(objective)
        window_of_fleet = torch.arange(windows * designs, device=device) // designs
        moving = ephemeris.moving.detach().to(dtype).flatten(0, 1).permute(1, 3, 0, 2)
        fixed = constants_like(moving, ephemeris.fixed).permute(1, 3, 0, 2)
        sun = constants_like(moving, ephemeris.sun).transpose(0, 1)
        sites = constants_like(moving, objective.table)
        grad = None if grad_metrics is None else grad_metrics.to(dtype).expand(shape).flatten(1, 2)

        metrics = sites.new_empty((ephemeris.rows, windows * designs, len(objective)))
        gradient = torch.zeros_like(moving)
        pairs = PAIRS_IN_CHUNK["cpu" if moving.is_cpu else "cuda"] // (2 if objective.has_blind_zones else 1)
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
        return (metrics.view(shape), None) if grad is None else (metrics.view(shape)[:2], gradient)


def fused(request: Request, grad_metrics: Tensor | None) -> MetricsAndGradient:
    """The CPU's back end: the kernel of `kernels.relaxed`."""
    tracks, arguments, to_positions = _kernel_inputs(request)
    grad = None if grad_metrics is None else grad_metrics.cpu().numpy()
    metrics, gradient = relaxed_metrics(tracks.cpu().numpy(), grad_metrics=grad, **arguments)
    grad_moving = None if grad_metrics is None else to_positions(torch.from_numpy(gradient))
    return torch.from_numpy(metrics).to(tracks.device), grad_moving


def triton(request: Request, grad_metrics: Tensor | None) -> MetricsAndGradient:
    """The GPU's back end: the kernels of `kernels.gpu`."""
    from orbitune.kernels.gpu.relaxed import relaxed_metrics

    tracks, arguments, to_positions = _kernel_inputs(request)
    with torch.cuda.device_of(tracks):  # Triton launches on the current device, wherever the tensors are
        metrics, gradient = relaxed_metrics(
            tracks.float().contiguous(), grad_metrics=grad_metrics, **arguments
        )
    return metrics, None if gradient is None else to_positions(gradient)


def _kernel_inputs(request: Request) -> tuple[Tensor, dict[str, Any], Callable[[Tensor], Tensor]]:
    """Return the designs' `Objective.tracks`, a kernel's other arguments, and the tracks' backward pass."""
    ephemeris, objective, tau_rad, beta_min = request
    moving = ephemeris.moving.detach().requires_grad_(objective.needs_motion)
    with torch.enable_grad():
        tracks = objective.tracks(moving, ephemeris.dt_min, torch, ephemeris.approximate)

    def to_positions(gradient: Tensor) -> Tensor:
        gradient = gradient.to(tracks)
        return gradient if tracks is moving else torch.autograd.grad(tracks, moving, gradient)[0]

    arguments = {
        "fixed": objective.tracks(ephemeris.fixed, ephemeris.dt_min, approximate=ephemeris.approximate),
        "sun": ephemeris.sun,
        "tiles": objective.tiles,
        "sensors": objective.sensors,
        "fold": objective.fold,
        "scales": (tau_rad, ephemeris.dt_min, beta_min),
        "approximate": ephemeris.approximate,
        "series": ephemeris.series,
    }
    return tracks.detach(), arguments, to_positions
