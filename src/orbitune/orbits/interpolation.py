"""Earth-fixed positions on a fine time grid, from those at knots, in the single precision of the kernels.

A narrow sensor needs a sample every few seconds, and an orbit is smooth over ten minutes. So the propagator
and autograd work at the knots, and the samples between them are one product of matrices.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.upsampling import KNOTS, lagrange_weights
from orbitune.orbits.constants import EARTH_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, mean_motion_rad_min

LEAST_STRIDE = 3  # with fewer samples to a knot, nothing is gained
_ARC_RAD, _ROUGH_ARC_RAD = 0.55, 0.9  # between knots: about 20 m and 300 m out in low orbit
_SPANS = 7  # in a block, which shares one matrix


def knot_spacings_min(orbits: Elements) -> tuple[float, float]:
    """The fine spacing and the rough one.

    They follow the fastest turn at perigee, raised for the sharper harmonics of an eccentric orbit.
    """
    size_km, e = orbits[:2]
    rates = mean_motion_rad_min(size_km) * np.sqrt(1 + e) / (1 - e) ** 1.5 * (1 + 3 * np.sqrt(e))
    fastest = float(rates.max()) + EARTH_RATE_RAD_MIN
    return _ARC_RAD / fastest, _ROUGH_ARC_RAD / fastest


def knot_places(samples: int, stride: int) -> Floats:
    """In samples from the first. They reach beyond both ends."""
    blocks = -(-samples // (stride * _SPANS))
    return stride * (np.arange(blocks * _SPANS + KNOTS - 1.0) - (KNOTS // 2 - 1))


def between_knots(knots: Tensor, samples: int, stride: int) -> Tensor:
    """[..., samples] from [..., knots], by polynomials through the nearest knots."""
    blocks = knots.float().unfold(-1, _SPANS + KNOTS - 1, _SPANS)
    return (blocks.flatten(0, -2) @ _weights(stride).to(knots.device)).view(*knots.shape[:-1], -1)[
        ..., :samples
    ]


@lru_cache(maxsize=64)
def _weights(stride: int) -> Tensor:
    weights = np.zeros((_SPANS + KNOTS - 1, _SPANS, stride), np.float32)
    for span in range(_SPANS):
        weights[span : span + KNOTS, span] = lagrange_weights(stride).T
    with torch.inference_mode(False):  # they outlive a validation
        return torch.from_numpy(weights).flatten(1)
