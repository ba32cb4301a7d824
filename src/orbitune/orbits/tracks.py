"""Differentiable positions on an even time grid: SGP4 at a few knots, and Hermite polynomials between."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from orbitune.orbits import differentiable
from orbitune.orbits.constants import EARTH_RADIUS_KM, MU_KM3_MIN2
from orbitune.orbits.elements import Elements, mean_motion_rad_min
from orbitune.orbits.space import DesignSpace

_KNOT_ARC_RAD = math.radians(70)  # keeps the interpolation within about 1 km in low orbit


class Propagator:
    """Takes elements [designs, satellites] from one design space."""

    def __init__(self, space: DesignSpace, interpolate: bool) -> None:
        size, e, *_ = space.extremes()
        # The rate at perigee, raised once more for the sharper harmonics of an eccentric orbit.
        fastest = (mean_motion_rad_min(size) * np.sqrt(1 + e) / (1 - e) ** 1.5 * (1 + e)).max()
        self.knot_spacing_min = _KNOT_ARC_RAD / fastest if interpolate else 0.0
        self._shape_is_fixed = space.shape_is_fixed
        self._fixed_coefficients: Tensor | None = None

    def inputs(self, elements: Elements) -> tuple[Tensor, Tensor]:
        """The coefficients and angles that `differentiable.states` takes, with the designs end to end."""
        angles = torch.stack(elements[3:]).flatten(1)
        if not self._shape_is_fixed:
            return differentiable.coefficients(Elements(*(e.flatten() for e in elements))), angles
        if self._fixed_coefficients is None:
            self._fixed_coefficients = differentiable.coefficients(
                Elements(*(e[0].detach() for e in elements))
            )
        return self._fixed_coefficients.to(angles.device).repeat(1, len(elements.raan_rad)), angles

    def teme_km(
        self, inputs: tuple[Tensor, Tensor], starts_min: tuple[float, ...], dt_min: float, samples: int
    ) -> Tensor:
        """Positions [windows, designs * satellites, 3, samples]."""
        stride = min(max(1, int(self.knot_spacing_min / dt_min)), samples - 1)
        spans = -(-(samples - 1) // stride)
        device, orbits = inputs[1].device, inputs[1].shape[1]
        knots = np.add.outer(starts_min, np.arange(spans + 1) * (stride * dt_min)).ravel()
        state = differentiable.states(*inputs, torch.as_tensor(knots, device=device).expand(orbits, -1))
        position, velocity = state.unflatten(1, (len(starts_min), -1)).permute(3, 1, 0, 4, 2)
        if stride == 1:
            return position
        gravity = position * position.square().sum(2, keepdim=True).rsqrt() ** 3
        known = torch.stack([position, velocity, gravity], -1)
        ends = torch.cat([known[..., :-1, :], known[..., 1:, :]], -1)
        between = (ends @ _hermite_weights(stride, stride * dt_min).to(device)).flatten(-2)
        return torch.cat([between, position[..., -1:]], -1)[..., :samples]


@lru_cache(maxsize=64)
def _hermite_weights(stride: int, span_min: float) -> Tensor:
    """[6, stride]: the quintic through position, velocity (km/s) and r/|r|^3 at both ends of a span."""
    powers = np.arange(6)
    slopes = (np.ones(6), powers, powers * (powers - 1))
    conditions = [slope * (powers == order) for order, slope in enumerate(slopes)] + list(slopes)
    basis = (np.arange(stride)[:, None] / stride) ** powers @ np.linalg.inv(conditions)
    units = np.tile([1.0, 60 * span_min, -MU_KM3_MIN2 * span_min**2], 2)
    return torch.as_tensor((basis * units).T.copy())


def earth_fixed(teme_km: Tensor, sidereal_rad: Tensor) -> Tensor:
    """[windows, satellites, 3, times] turned by angles [windows, times], in Earth radii."""
    cosine, sine = (f(sidereal_rad)[:, None] / EARTH_RADIUS_KM for f in (torch.cos, torch.sin))
    x, y, z = teme_km.unbind(2)
    return torch.stack([cosine * x + sine * y, cosine * y - sine * x, z / EARTH_RADIUS_KM], 2)
