"""Differentiable positions on an even time grid: SGP4 at a few knots, and Hermite polynomials between."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from orbitune.orbits import differentiable, secular
from orbitune.orbits.constants import EARTH_RADIUS_KM, MU_KM3_MIN2
from orbitune.orbits.elements import Elements, mean_motion_rad_min
from orbitune.orbits.space import DesignSpace

_KNOT_ARC_RAD = math.radians(70)  # keeps the interpolation within about 1 km in low orbit
_ROUGH_ARC_RAD = math.radians(800)
_CIRCULAR = 0.002  # the eccentricity up to which an orbit is roughly a circle


class Propagator:
    """Propagates elements [designs, satellites] of one design space, inside the autograd graph.

    With a `lifetime_min`, a window stands for any day of the life, and the gradient is that of the mean over
    days. An angle that drifts through many turns then takes every value, whatever its rate is. The gradient
    through such a rate is noise that is thousands of times the rest, so it is left out.
    """

    def __init__(self, space: DesignSpace, interpolate: bool, lifetime_min: float = 0.0) -> None:
        size, e, inclination, *_ = space.extremes()
        # The rate at perigee, raised once more for the sharper harmonics of an eccentric orbit.
        fastest = (mean_motion_rad_min(size) * np.sqrt(1 + e) / (1 - e) ** 1.5 * (1 + e)).max()
        self._spacing_min = _KNOT_ARC_RAD / fastest if interpolate else 0.0
        self._rough_spacing_min = _ROUGH_ARC_RAD / fastest if interpolate and e.max() <= _CIRCULAR else 0.0
        self._shape_is_fixed = space.shape_is_fixed
        self._fixed_coefficients: Tensor | None = None
        self._lifetime_min = lifetime_min
        cos_i = np.cos(inclination)
        along, node, _ = secular.rates_rad_min(size, e, cos_i)
        # As in a geosynchronous orbit of fixed size, where no design drifts far from another.
        self._phase_matters = max(np.ptp(along), np.ptp(node * cos_i)) * lifetime_min < np.pi

    def inputs(self, elements: Elements, start_min: float) -> tuple[Tensor, list[Tensor], float]:
        """What `differentiable.states` takes for windows from `start_min` on, with the designs end to end.

        Returns the coefficients, the angles, and the time at which those angles hold.
        """
        coefficients, angles = self._coefficients(elements), [angle.flatten() for angle in elements[3:]]
        if not self._lifetime_min:
            return coefficients, angles, 0.0
        node, perigee, anomaly = differentiable.secular_rates(coefficients)
        if not self._phase_matters:
            # Near the critical inclination the perigee stands still, and the descent must see that.
            along = (anomaly + perigee).detach()
            perigee = perigee.where(perigee.abs() * self._lifetime_min < np.pi, perigee.detach())
            node, anomaly = node.detach(), along - perigee
        rates = node, perigee, anomaly
        return (
            coefficients,
            [angle + rate * start_min for angle, rate in zip(angles, rates, strict=True)],
            start_min,
        )

    def _coefficients(self, elements: Elements) -> Tensor:
        if not self._shape_is_fixed:
            return differentiable.coefficients(Elements(*(e.flatten() for e in elements)))
        if self._fixed_coefficients is None:
            with torch.inference_mode(False):  # they outlive a validation
                self._fixed_coefficients = differentiable.coefficients(
                    Elements(*(e[0].detach() for e in elements))
                )
        return self._fixed_coefficients.to(elements.raan_rad.device).repeat(1, len(elements.raan_rad))

    def teme_km(
        self,
        elements: Elements,
        starts_min: tuple[float, ...],
        dt_min: float,
        samples: int,
        rough: bool = False,
        hold_phase: bool = False,
    ) -> Tensor:
        """Positions [windows, designs * satellites, 3, samples]. `rough` allows errors of some 30 km.

        With `hold_phase`, the gradient leaves out how far along its orbit a satellite is as a window begins.
        """
        rough = rough and self._rough_spacing_min > 0
        spacing_min = self._rough_spacing_min if rough else self._spacing_min
        stride = min(max(1, int(spacing_min / dt_min)), samples - 1)
        spans = -(-(samples - 1) // stride)
        coefficients, angles, origin_min = self.inputs(elements, starts_min[0])
        starts_min = tuple(start_min - origin_min for start_min in starts_min)
        knots = np.add.outer(starts_min, np.arange(spans + 1) * (stride * dt_min)).ravel()
        minutes = torch.as_tensor(knots, device=elements.raan_rad.device).expand(
            elements.raan_rad.numel(), -1
        )
        if hold_phase and coefficients.requires_grad and any(starts_min):
            rate = differentiable.along_track_rate(coefficients)[:, None]
            begun = minutes.new_tensor(starts_min).repeat_interleave(spans + 1)
            minutes = minutes + begun * (rate.detach() / rate - 1)  # adds 0, with a slope that cancels
        state = differentiable.states(coefficients, angles, minutes)
        position, velocity = state.unflatten(1, (len(starts_min), -1)).permute(3, 1, 0, 4, 2)
        if stride == 1:
            return position
        if rough:
            known, weights = [position, velocity], _circle_weights(elements, stride, dt_min)
        else:
            gravity = position * position.square().sum(2, keepdim=True).rsqrt() ** 3
            known, weights = [position, velocity, gravity], _hermite_weights(stride, stride * dt_min)
        ends = torch.stack([each[..., :-1] for each in known] + [each[..., 1:] for each in known], -1)
        between = (ends.flatten(2, 3) @ weights.to(ends.device)).reshape(*position.shape[:3], -1)
        return (
            between[..., :samples]
            if spans * stride >= samples
            else torch.cat([between, position[..., -1:]], -1)
        )


def _circle_weights(elements: Elements, stride: int, dt_min: float) -> Tensor:
    """[satellites, 4, stride]: a fade between the circles that position and velocity at each end define."""
    motion = mean_motion_rad_min(elements.semi_major_km.detach().reshape(-1, 1))
    steps = torch.arange(stride, dtype=motion.dtype, device=motion.device)
    weights = []
    for since, share in ((steps, 1 - steps / stride), (steps - stride, steps / stride)):
        angle = motion * (dt_min * since)
        weights += [share * angle.cos(), share * angle.sin() * (60 / motion)]
    return torch.stack(weights, 1)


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
