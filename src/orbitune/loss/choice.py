"""Choosing the back end for a problem and a device, and checking the one for a GPU before it is used."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orbitune.errors import InputError
from orbitune.loss.backends import (
    Autograd,
    Backend,
    LossEphemeris,
    MetricsAndGradient,
    Request,
    fused,
    triton,
)
from orbitune.loss.relaxations import Relaxations, leaky_gaps, soft_maximum
from orbitune.loss.splitting import in_pieces
from orbitune.loss.user_relaxations import relaxations_for
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem

log = logging.getLogger(__name__)

_CHECK_TOLERANCE = 1e-3  # relative: a hundred times the rounding, and far less than a wrong formula gives


def backend_for(problem: Problem, device: torch.device) -> tuple[str, Backend]:
    """Return the name of the back end for a problem on this device, and that back end."""
    name, relaxations = problem.settings.backend_name(device.type), relaxations_for(problem.settings)
    series = _series_for(relaxations)
    if name == "triton" and not _can_use_triton(problem, series, device):
        name = "chunked"
    if name in ("chunked", "dense"):
        return name, Autograd(name == "dense", relaxations)
    kernel: Backend = fused if name == "fused" else triton
    if series:
        kernel = partial(_with_gaps_in_torch, kernel, relaxations)
    return name, partial(in_pieces, kernel) if series or name == "triton" else kernel


def _can_use_triton(problem: Problem, series: str | None, device: torch.device) -> bool:
    """Return whether the kernels support the problem's sensors, and pass their check on this device."""
    if not all(objective.fits_triton for objective in problem.objectives):
        log.info("Using the chunked back end: triton supports no horizon, minimum duration or fold above 8.")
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


def _check_triton(objective: Objective, has_fleet: bool, series: str | None, device: torch.device) -> None:
    """Raise unless the kernels that an objective needs agree with the reference, on synthetic positions."""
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
    expected = Autograd(is_dense=True)(Request(ephemeris, objective, 0.1, 10.0), grad)
    ephemeris = ephemeris._replace(moving=ephemeris.moving.to(device))
    results: Any = triton(Request(ephemeris, objective, 0.1, 10.0), grad.to(device))
    for name, result, reference in zip(("metrics", "gradient"), results, expected, strict=True):
        error = float((result.cpu() - reference).norm() / (torch.linalg.norm(reference) + 1e-6))
        if not error < _CHECK_TOLERANCE:
            raise ArithmeticError(f"its {name} and the reference's differ by {error:.1g} of their size")


def _series_for(relaxations: Relaxations) -> str | None:
    """Return the series at which a kernel must leave off, for PyTorch to apply these relaxations."""
    if relaxations.gaps is not leaky_gaps:
        return "misses"
    return None if relaxations.maximum is soft_maximum else "gaps"


def _with_gaps_in_torch(
    backend: Backend, relaxations: Relaxations, request: Request, grad_metrics: Tensor | None
) -> MetricsAndGradient:
    """Apply another `gaps` or `maximum` to a kernel's series, and call the kernel again for the gradient."""
    ephemeris = request.ephemeris
    if ephemeris.series:  # the caller wants the misses, which neither relaxation changes
        return backend(request, grad_metrics)
    kind = _series_for(relaxations)
    run = partial(backend, request._replace(ephemeris=ephemeris._replace(series=kind)))
    rows = run(None)[0]
    with torch.set_grad_enabled(grad_metrics is not None):
        series = rows[2:].flatten(1, 2).requires_grad_(grad_metrics is not None)
        gaps_min = series if kind == "gaps" else relaxations.gaps(1 - series, ephemeris.dt_min)
        revisit_min = relaxations.maximum(gaps_min, request.beta_min).reshape(rows[0].shape)
    metrics = torch.stack([rows[0], revisit_min.detach()])
    if grad_metrics is None:
        return metrics, None
    grad = grad_metrics.to(rows).expand_as(metrics)
    grad_series = torch.autograd.grad(revisit_min, series, grad[1])[0].reshape(rows[2:].shape)
    return metrics, run(torch.cat([grad[:1], torch.zeros_like(grad[1:]), grad_series]))[1]
