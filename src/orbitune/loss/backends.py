"""The back ends, which turn positions into each target's soft coverage and revisit time, with the gradient.

A back end is one function, as `Backend` describes, and `backend_for` picks it. `dense` is the reference, and
`chunked` is the same PyTorch code in bounded memory. `fused` is a compiled kernel for the CPU, and
`triton` one for a GPU.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor, distributed

from orbitune.arrays import Floats, Ints, constants_like, sent_to
from orbitune.errors import InputError
from orbitune.kernels.lanes import WIDTH
from orbitune.kernels.relaxed import relaxed_metrics
from orbitune.loss.relaxations import Relaxations, leaky_gaps, scanned_gaps, soft_maximum
from orbitune.loss.user_relaxations import relaxations_for
from orbitune.loss.visibility import visibility
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits

log = logging.getLogger(__name__)

# The pairs of a position and a target that `chunked` takes at once. Each needs about 100 bytes.
PAIRS_IN_CHUNK = {"cpu": 500_000, "cuda": 16_000_000}
# The fleets times samples times targets that a kernel takes at once, if it stores series of that size.
VALUES_IN_SERIES = {"cpu": 4_000_000, "cuda": 200_000_000}
_CHECK_TOLERANCE = 1e-3  # relative: a hundred times the rounding, and far less than a wrong formula gives


class LossEphemeris(NamedTuple):
    """A back end's input: Earth-fixed positions in Earth radii, on an even time grid."""

    moving: Tensor  # the designs, [windows, designs, satellites, 3, times]
    fixed: Floats  # the fixed fleet, [windows, satellites, 3, times]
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
        grad_metrics: Tensor | None,
    ) -> tuple[Tensor, Tensor | None]:
        """Return the metrics and, if `grad_metrics` is given, the loss's gradient in `ephemeris.moving`.

        The metrics are [rows, windows, designs, targets]. Row 0 is the coverage from 0 to 1, row 1 is the
        maximum revisit time in minutes, and `ephemeris.series` adds a row for each time: to `grad_metrics` if
        that is given, and else to the metrics. Every tensor is on the device of the positions.

        `grad_metrics` is the loss's gradient in the metrics, and broadcasts to their shape. Knowing it
        beforehand lets a back end go backwards while the data of its forward pass is still at hand.
        """


def backend_for(problem: Problem, device: torch.device) -> tuple[str, Backend]:
    """Return the name of the back end for a problem on this device, and that back end."""
    name, relaxations = problem.settings.backend_name(device.type), relaxations_for(problem.settings)
    series = _series_for(relaxations)
    if name == "triton" and not _triton_serves(problem, series, device):
        name = "chunked"
    if name in ("chunked", "dense"):
        return name, Autograd(name == "dense", relaxations)
    kernel: Backend = fused if name == "fused" else triton
    if series:
        kernel = partial(_with_gaps_in_torch, kernel, relaxations)
    return name, partial(_in_pieces, kernel) if series or name == "triton" else kernel


def _triton_serves(problem: Problem, series: str | None, device: torch.device) -> bool:
    """Return whether the kernels have the problem's rules, and pass their check on this device."""
    if not all(objective.fits_triton for objective in problem.objectives):
        log.info("Using the chunked back end, as triton has no horizon, least duration or fold above 8.")
        return False
    try:
        for objective in problem.objectives:
            with torch.inference_mode(False):
                _check_triton(objective, len(problem.fleet) > 0, series, device)
    except Exception as error:  # whichever Triton came with torch may fail in any way, or be missing
        reason = f"{type(error).__name__}: {str(error).strip()[-300:]}"
        if problem.settings.objective.backend == "triton":
            raise InputError(f"objective.backend: triton fails on {device} ({reason}). Use auto.") from error
        log.warning("Using the much slower chunked back end, as triton fails on %s (%s).", device, reason)
        return False
    return True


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
        grad_metrics: Tensor | None,
    ) -> tuple[Tensor, Tensor | None]:
        dtype = torch.float64 if self.is_dense else torch.float32
        device = ephemeris.moving.device
        relaxations = self.relaxations
        if relaxations.gaps is leaky_gaps and not self.is_dense:
            relaxations = relaxations._replace(gaps=scanned_gaps)

        def gate(margin_rad: Tensor) -> Tensor:
            return relaxations.visibility(margin_rad, tau_rad)

        def soft_metrics(positions: Tensor, sun: Tensor, sites: Tensor) -> Tensor:
            """The forward pass: from the tensors of `visibility` to the metrics, [rows, fleets, targets]."""
            visible = visibility(positions, objective.sensors, sun, sites, gate, ephemeris.dt_min, tau_rad)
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


def fused(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
) -> tuple[Tensor, Tensor | None]:
    """The CPU's back end: the kernel of `kernels.relaxed`."""
    tracks, fixed, to_positions = _tracks(ephemeris, objective)
    metrics, gradient = relaxed_metrics(
        tracks.cpu().numpy(),
        fixed,
        ephemeris.sun,
        objective.tiles,
        objective.sensors,
        objective.fold,
        (tau_rad, ephemeris.dt_min, beta_min),
        None if grad_metrics is None else grad_metrics.cpu().numpy(),
        ephemeris.approximate,
        ephemeris.series,
    )
    grad_moving = None if grad_metrics is None else to_positions(torch.from_numpy(gradient))
    return torch.from_numpy(metrics).to(tracks.device), grad_moving


def triton(
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
) -> tuple[Tensor, Tensor | None]:
    """The GPU's back end: the kernels of `kernels.gpu`."""
    from orbitune.kernels.gpu import relaxed

    tracks, fixed, to_positions = _tracks(ephemeris, objective)
    with torch.cuda.device_of(tracks):  # Triton launches on the current device, wherever the tensors are
        metrics, gradient = relaxed.relaxed_metrics(
            tracks.float().contiguous(),
            fixed,
            ephemeris.sun,
            objective.tiles,
            objective.sensors,
            objective.fold,
            (tau_rad, ephemeris.dt_min, beta_min),
            grad_metrics,
            ephemeris.approximate,
            ephemeris.series,
        )
    return metrics, None if gradient is None else to_positions(gradient)


def _tracks(
    ephemeris: LossEphemeris, objective: Objective
) -> tuple[Tensor, Floats, Callable[[Tensor], Tensor]]:
    """Return both fleets' `Objective.tracks`, and a map from a gradient in the first to one in `moving`."""
    moving = ephemeris.moving.detach().requires_grad_(objective.needs_motion)
    with torch.enable_grad():
        tracks = objective.tracks(moving, ephemeris.dt_min, torch, ephemeris.approximate)

    def to_positions(gradient: Tensor) -> Tensor:
        gradient = gradient.to(tracks)
        return gradient if tracks is moving else torch.autograd.grad(tracks, moving, gradient)[0]

    fixed = objective.tracks(ephemeris.fixed, ephemeris.dt_min, approximate=ephemeris.approximate)
    return tracks.detach(), fixed, to_positions


def _check_triton(objective: Objective, has_fleet: bool, series: str | None, device: torch.device) -> None:
    """Raise unless the kernels that an objective needs agree with the reference, on made-up positions."""
    random, times = np.random.default_rng(0), 9
    kinds = np.unique(objective.sensors, axis=0)
    sensors = np.resize(kinds, (max(len(kinds), 2 * objective.fold) + has_fleet, kinds.shape[1]))
    objective = replace(objective.thinned(70), sensors=sensors)
    # At each time, all satellites are scattered above one target.
    below = objective.site_positions[random.integers(len(objective), size=times)].T
    positions = 1.2 * below + random.normal(0, 0.05, (1, len(sensors), 3, times))
    moving, fixed = np.split(positions, [len(sensors) - has_fleet], 1)
    ephemeris = LossEphemeris(torch.tensor(moving[None]), fixed, below.T[None], 6.0, series=series)
    grad = torch.tensor(random.normal(size=(ephemeris.rows, 1, 1, len(objective))))
    expected = Autograd(is_dense=True)(ephemeris, objective, 0.1, 10.0, grad)
    ephemeris = ephemeris._replace(moving=ephemeris.moving.to(device))
    results: Any = triton(ephemeris, objective, 0.1, 10.0, grad.to(device))
    for name, result, reference in zip(("metrics", "gradient"), results, expected, strict=True):
        error = float((result.cpu() - reference).norm() / (torch.linalg.norm(reference) + 1e-6))
        if not error < _CHECK_TOLERANCE:
            raise ArithmeticError(f"its {name} and the reference's differ by {error:.1g} of their size")


# Back ends that are made of another.


def _with_gaps_in_torch(
    backend: Backend,
    relaxations: Relaxations,
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
) -> tuple[Tensor, Tensor | None]:
    """Apply another `gaps` or `maximum` to a kernel's series, and call the kernel again for the gradient."""
    if ephemeris.series:  # the caller is after the misses, which neither relaxation changes
        return backend(ephemeris, objective, tau_rad, beta_min, grad_metrics)
    kind = _series_for(relaxations)
    run = partial(backend, ephemeris._replace(series=kind), objective, tau_rad, beta_min)
    rows = run(None)[0]
    with torch.set_grad_enabled(grad_metrics is not None):
        series = rows[2:].flatten(1, 2).requires_grad_(grad_metrics is not None)
        gaps_min = series if kind == "gaps" else relaxations.gaps(1 - series, ephemeris.dt_min)
        revisit_min = relaxations.maximum(gaps_min, beta_min).reshape(rows[0].shape)
    metrics = torch.stack([rows[0], revisit_min.detach()])
    if grad_metrics is None:
        return metrics, None
    grad = grad_metrics.to(rows).expand_as(metrics)
    grad_series = torch.autograd.grad(revisit_min, series, grad[1])[0].reshape(rows[2:].shape)
    return metrics, run(torch.cat([grad[:1], torch.zeros_like(grad[1:]), grad_series]))[1]


def _series_for(relaxations: Relaxations) -> str | None:
    """Return the series at which a kernel must leave off, for PyTorch to apply these relaxations."""
    if relaxations.gaps is not leaky_gaps:
        return "misses"
    return None if relaxations.maximum is soft_maximum else "gaps"


def _in_pieces(
    backend: Backend,
    ephemeris: LossEphemeris,
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
    rank: int = 0,
    ranks: int = 1,
) -> tuple[Tensor, Tensor | None]:
    """Give a back end so few targets at a time that its series fit in memory, and only this rank's share."""
    moving = ephemeris.moving
    values = moving[:, :, 0, 0].numel() * len(objective) * objective.fold
    pieces = ranks * math.ceil(values / VALUES_IN_SERIES["cpu" if moving.is_cpu else "cuda"] / ranks)
    if pieces == 1:
        return backend(ephemeris, objective, tau_rad, beta_min, grad_metrics)
    rows = ephemeris.rows if grad_metrics is None else 2
    metrics = moving.new_zeros((rows, *moving.shape[:2], len(objective)))
    gradient = torch.zeros_like(moving)
    for index, piece in _pieces(objective, pieces)[rank::ranks]:
        index = sent_to(moving, index)
        grad = None if grad_metrics is None else grad_metrics[..., index]
        piece_metrics, piece_gradient = backend(ephemeris, piece, tau_rad, beta_min, grad)
        metrics[..., index] = piece_metrics.to(metrics)
        if piece_gradient is not None:
            gradient += piece_gradient
    return metrics, None if grad_metrics is None else gradient


@lru_cache(maxsize=16)
def _pieces(objective: Objective, count: int) -> list[tuple[Ints, Objective]]:
    """Split an objective into at most so many sets of neighbouring targets, each with its indices."""
    indices = np.array_split(objective.tiles.order, min(count, len(objective)))
    return [(index, objective.take(index)) for index in indices]


def sharded(backend: Backend, rank: int, ranks: int) -> Backend:
    """Share a back end's work between the ranks of a distributed run.

    They divide the targets or, if those are too few to fill their tiles, the designs. Every rank gets all the
    metrics. DDP's mean of the ranks' gradients is the whole gradient.
    """

    def run(
        ephemeris: LossEphemeris,
        objective: Objective,
        tau_rad: float,
        beta_min: float,
        grad_metrics: Tensor | None,
    ) -> tuple[Tensor, Tensor | None]:
        moving = ephemeris.moving
        if len(objective) >= ranks * WIDTH or moving.shape[1] < ranks:
            metrics, gradient = _in_pieces(
                backend, ephemeris, objective, tau_rad, beta_min, grad_metrics, rank, ranks
            )
        else:
            share = np.arange(rank, moving.shape[1], ranks), ephemeris
            metrics, gradient = by_designs(
                backend, moving, [share], objective, tau_rad, beta_min, grad_metrics
            )
        distributed.all_reduce(metrics)
        return metrics, None if gradient is None else ranks * gradient

    return run


def by_designs(
    backend: Backend,
    moving: Tensor,
    groups: Sequence[tuple[Ints, LossEphemeris]],
    objective: Objective,
    tau_rad: float,
    beta_min: float,
    grad_metrics: Tensor | None,
) -> tuple[Tensor, Tensor | None]:
    """Call a back end for each group of the designs in `moving`, with all else of that group's ephemeris.

    A group may have fewer times than `moving`. The results are 0 for whatever no group has.
    """
    moving = moving.detach()
    rows = groups[0][1].rows if grad_metrics is None else 2
    metrics = moving.new_zeros((rows, *moving.shape[:2], len(objective)))
    gradient = torch.zeros_like(moving)
    for designs, ephemeris in groups:
        index, times = sent_to(moving, designs), ephemeris.sun.shape[1]
        grad = (
            grad_metrics if grad_metrics is None or grad_metrics.shape[2] == 1 else grad_metrics[:, :, index]
        )
        ephemeris = ephemeris._replace(moving=moving[:, index, ..., :times])
        group_metrics, group_gradient = backend(ephemeris, objective, tau_rad, beta_min, grad)
        metrics[:, :, index] = group_metrics.to(metrics)
        if group_gradient is not None:
            gradient[:, index, ..., :times] = group_gradient
    return metrics, None if grad_metrics is None else gradient
