"""Each satellite's closest approach on a time grid, with a gradient."""

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.positions import DISTANCE, OTHER, TIME, encounters

_CURVE_KM = 10.0  # by which a straight line between two samples may miss the true relative motion
_NODES = 6
_FROM_VALUES = np.linalg.inv(np.vander(np.arange(_NODES) - (_NODES - 1) / 2, increasing=True))


def squared_shortfalls(own_km: Tensor, fixed_km: Tensor, distance_km: float) -> Tensor:
    """The sum over satellites and windows of (1 - closest approach / distance) squared, [designs].

    Positions are as terms see them. Encounters are found without gradients, and their times then stay put,
    as a minimum has no slope in time.
    """
    nearest = encounters(own_km.detach().cpu().numpy(), fixed_km.cpu().numpy(), distance_km + _CURVE_KM)
    design, window, one = found = np.nonzero(np.isfinite(nearest[..., DISTANCE]))
    other, time = nearest[found][:, OTHER].astype(int), nearest[found][:, TIME]
    first = (time.astype(int) - _NODES // 2 + 1).clip(0, own_km.shape[3] - _NODES)
    every = torch.cat([own_km, fixed_km.expand(len(own_km), -1, -1, -1, -1)], 2)
    around = first[:, None] + np.arange(_NODES)
    paths = (every[design[:, None], window[:, None], each[:, None], around] for each in (one, other))
    polynomials = own_km.new_tensor(_FROM_VALUES) @ (next(paths) - next(paths))
    middle, last = first + (_NODES - 1) / 2, own_km.shape[3] - 1
    moment = _least_at(polynomials.detach().cpu().numpy(), time - middle).clip(-middle, last - middle)
    miss = (own_km.new_tensor(moment[:, None, None] ** np.arange(_NODES)) @ polynomials)[:, 0]
    shortfall = (1 - (miss.square().sum(-1) + 1e-6).sqrt() / distance_km).relu()
    return own_km.new_zeros(len(own_km)).index_add(0, own_km.new_tensor(design).long(), shortfall.square())


def _least_at(polynomials: Floats, guess: Floats) -> Floats:
    """The time near each guess at which a path [encounters, powers, 3] is nearest to the origin."""
    powers, moment = np.arange(_NODES), guess
    sample = np.floor(guess) + 0.5  # the nearest, about which the search is bounded
    for _ in range(6):
        terms = moment[:, None, None] ** powers
        place, speed = terms @ polynomials, (terms[..., :-1] * powers[1:]) @ polynomials[:, 1:]
        turning = (terms[..., :-2] * powers[2:] * powers[1:-1]) @ polynomials[:, 2:]
        curvature = np.abs((speed * speed + place * turning).sum((1, 2))) + 1e-12
        moment = (moment - (place * speed).sum((1, 2)) / curvature).clip(sample - 1.5, sample + 1.5)
    return moment
