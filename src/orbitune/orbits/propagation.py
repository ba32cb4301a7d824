"""Differentiable positions on an even time grid, from as few calls of dsgp4 as they need.

Satellites that share a shape of orbit take a Fourier series of dsgp4's positions, as `harmonics` describes.
The others take dsgp4 at a few knots in time, and Hermite polynomials between.

Earth-fixed positions on a fine time grid, from those at knots, in the single precision of the kernels.

A narrow sensor needs a sample every few seconds, and an orbit is smooth over ten minutes. So the propagator
and autograd work at the knots, and the samples between them are one product of matrices.
"""

import copy
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.kernels.positions import KNOTS, lagrange_weights
from orbitune.orbits import harmonics, secular
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_MIN2
from orbitune.orbits.elements import Elements, in_numpy, mean_motion_rad_min
from orbitune.orbits.harmonics import MOST_ECCENTRIC, Harmonics
from orbitune.orbits.parameters import Space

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


_KNOT_ARC_RAD = math.radians(70)  # keeps the interpolation within about 1 km in low orbit
_LEAST_TERM, _LEAST_ROUGH_TERM = 3e-6, 2.5e-3  # of the semi-major axis: 20 m and 17 km in low orbit
_TERMS_A_SATELLITE = 30  # a shape with more terms for each of its satellites is quicker by knots
# So is a step with more sines than this in all, if the knots are so many samples apart.
_MOST_WAVES, _LONG_STRIDE = 400_000, 4


class Propagator:
    """Propagates elements [designs, satellites] of one design space, inside the autograd graph.

    With a `lifetime_min`, a window stands for any day of the life, and the gradient is that of the mean over
    days. An angle that drifts through many turns then takes every value, whatever its rate is. The gradient
    through such a rate is noise that is thousands of times the rest, so it is left out.
    """

    def __init__(self, space: Space, interpolate: bool, lifetime_min: float = 0.0) -> None:
        self._corners = space.extremes()
        size, e, inclination, *_ = self._corners
        self._spacing_min = _knot_spacing_min(size, e) if interpolate else 0.0
        self._strides_min = knot_spacings_min(self._corners) if interpolate else None
        self._has_series = interpolate and e.max() <= MOST_ECCENTRIC
        self._series: dict[bool, Harmonics] = {}  # the rough one and the fine one
        self._sharers = space.shape_sharers
        self._shape_is_fixed = space.shape_is_fixed
        self._fixed_coefficients: Tensor | None = None
        self._lifetime_min = lifetime_min
        cos_i = np.cos(inclination)
        along, node, _ = secular.rates_rad_min(size, e, cos_i)
        # As in a geosynchronous orbit of fixed size, where no design drifts far from another.
        self._phase_matters = max(np.ptp(along), np.ptp(node * cos_i)) * lifetime_min < np.pi
        # Wide enough for any inclination between the corners. Other spaces are spared the work at each step.
        self._may_be_held = (
            along.min() < 1.05 * EARTH_RATE_RAD_MIN and along.max() > 0.95 * EARTH_RATE_RAD_MIN
        )

    def beyond_bounds(self, elements: Elements) -> Self:
        """A propagator for these elements, which need not be of the design space."""
        free = copy.copy(self)
        free._has_series = free._shape_is_fixed = False
        if self._spacing_min:
            orbits = in_numpy(elements)
            free._spacing_min, free._strides_min = _knot_spacing_min(*orbits[:2]), knot_spacings_min(orbits)
        return free

    def stride(self, dt_min: float, is_rough: bool) -> int:
        """The samples from one knot of `interpolation` to the next."""
        return int(self._strides_min[is_rough] / dt_min) if self._strides_min else 1

    def _inputs(self, elements: Elements, start_min: float) -> tuple[Tensor, list[Tensor], float]:
        """What `differentiable.states` takes for windows from `start_min` on, with the designs end to end.

        Returns the coefficients, the angles, and the time at which those angles hold.
        """
        coefficients, angles = self._coefficients(elements), [angle.flatten() for angle in elements[3:]]
        if not self._lifetime_min:
            return coefficients, angles, 0.0
        rates = self._mean_rates(harmonics.secular_rates(coefficients))
        later = [angle + rate * start_min for angle, rate in zip(angles, rates, strict=True)]
        return coefficients, later, start_min

    def _mean_rates(self, rates: Sequence[Tensor]) -> Sequence[Tensor]:
        """The rates of the node, the perigee and the mean anomaly, with the gradient of a mean over days."""
        node, perigee, anomaly = rates
        if self._may_be_held:
            anomaly = anomaly - secular.held_drift_rad_min(node + perigee + anomaly)
        if self._phase_matters or not node.requires_grad:
            return node, perigee, anomaly
        # Near the critical inclination the perigee stands still, and the descent must see that.
        along = (anomaly + perigee).detach()
        perigee = perigee.where(perigee.abs() * self._lifetime_min < np.pi, perigee.detach())
        return node.detach(), perigee, along - perigee

    def _coefficients(self, elements: Elements) -> Tensor:
        if not self._shape_is_fixed:
            return harmonics.coefficients(Elements(*(e.flatten() for e in elements)))
        if self._fixed_coefficients is None:
            with torch.inference_mode(False):  # they outlive a validation
                self._fixed_coefficients = harmonics.coefficients(
                    Elements(*(e[0].detach() for e in elements))
                )
        return self._fixed_coefficients.to(elements.raan_rad.device).repeat(1, len(elements.raan_rad))

    def series_for(self, tabulated: bool, rough: bool) -> Harmonics | None:
        """The series to take positions from, if one is quicker than knots.

        Args:
            tabulated: whether a shape that is free may be read from a table between its bounds. Otherwise
                dsgp4 is in the graph from the shape to the positions.
            rough: whether the positions may be out by some 30 km.
        """
        if not self._has_series or not (tabulated or self._shape_is_fixed):
            return None
        if not self._series:
            with torch.inference_mode(False), torch.no_grad():  # they outlive a validation
                whole = Harmonics.within(self._corners)
                self._series = {False: whole.above(_LEAST_TERM), True: whole.above(_LEAST_ROUGH_TERM)}
        series = self._series[rough]
        return series if len(series) <= _TERMS_A_SATELLITE * self._sharers else None

    def is_quicker(self, series: Harmonics, satellites: int, minutes: Floats) -> bool:
        """Whether the series still beats knots at so many times, [windows, samples]."""
        waves = len(series) * satellites / self._sharers * minutes.shape[1]
        is_fine = self._spacing_min >= _LONG_STRIDE * (minutes[0, 1] - minutes[0, 0])
        return not (is_fine and waves > _MOST_WAVES and len(series) > 3 * self._sharers)

    def summed(
        self, series: Harmonics, elements: Elements, minutes: Floats, sidereal_rad: Floats | None = None
    ) -> Tensor:
        """Positions [windows, designs * satellites, 3, samples] at `minutes`, [windows, samples].

        They are TEME, in km. Given the Earth's angle at those times, they are Earth-fixed, in Earth radii.
        """
        amplitudes, rates = series.at(Elements(*(each.flatten()[:: self._sharers] for each in elements)))
        starts_min, since_min = (
            rates.new_tensor(each) for each in (minutes[:, 0], minutes[0] - minutes[0, 0])
        )
        origin_min = float(minutes[0, 0]) if self._lifetime_min else 0.0
        drift = rates * (starts_min - origin_min)[:, None, None]
        if origin_min:
            drift = drift + torch.stack([*self._mean_rates(rates.unbind(1))], 1) * origin_min
        if sidereal_rad is not None:
            node = np.eye(3)[0]
            drift = drift - rates.new_tensor(sidereal_rad[:, :1, None] * node)
            rates, amplitudes = (
                rates - rates.new_tensor(EARTH_RATE_RAD_MIN * node),
                amplitudes / EARTH_RADIUS_KM,
            )
        angles = (
            torch.stack(elements[3:], -1).reshape(len(rates), 1, -1, 3) + drift.transpose(0, 1)[:, :, None]
        )
        positions = series.positions(amplitudes, angles.flatten(1, 2), rates, since_min)
        return positions.unflatten(1, (len(minutes), -1)).transpose(0, 1).flatten(1, 2)

    def teme_km(
        self,
        elements: Elements,
        starts_min: tuple[float, ...],
        dt_min: float,
        samples: int,
        hold_phase: bool = False,
    ) -> Tensor:
        """Positions [windows, designs * satellites, 3, samples], by knots.

        With `hold_phase`, the gradient leaves out how far along its orbit a satellite is as a window begins.
        """
        stride = min(max(1, int(self._spacing_min / dt_min)), samples - 1)
        spans = -(-(samples - 1) // stride)
        coefficients, angles, origin_min = self._inputs(elements, starts_min[0])
        starts_min = tuple(start_min - origin_min for start_min in starts_min)
        knots = np.add.outer(starts_min, np.arange(spans + 1) * (stride * dt_min)).ravel()
        minutes = torch.as_tensor(knots, device=elements.raan_rad.device).expand(
            elements.raan_rad.numel(), -1
        )
        if hold_phase and coefficients.requires_grad and any(starts_min):
            rate = harmonics.along_track_rate(coefficients)[:, None]
            begun = minutes.new_tensor(starts_min).repeat_interleave(spans + 1)
            minutes = minutes + begun * (rate.detach() / rate - 1)  # adds 0, with a slope that cancels
        state = harmonics.states(coefficients, angles, minutes)
        position, velocity = state.unflatten(1, (len(starts_min), -1)).permute(3, 1, 0, 4, 2)
        if stride == 1:
            return position
        gravity = position * position.square().sum(2, keepdim=True).rsqrt() ** 3
        known, weights = [position, velocity, gravity], _hermite_weights(stride, stride * dt_min)
        ends = torch.stack([each[..., :-1] for each in known] + [each[..., 1:] for each in known], -1)
        between = (ends.flatten(2, 3) @ weights.to(ends.device)).reshape(*position.shape[:3], -1)
        return (
            between[..., :samples]
            if spans * stride >= samples
            else torch.cat([between, position[..., -1:]], -1)
        )


def _knot_spacing_min(size_km: Floats, e: Floats) -> float:
    """From the rate at perigee, raised once more for the sharper harmonics of an eccentric orbit."""
    return _KNOT_ARC_RAD / (mean_motion_rad_min(size_km) * np.sqrt(1 + e) / (1 - e) ** 1.5 * (1 + e)).max()


@lru_cache(maxsize=64)
def _hermite_weights(stride: int, span_min: float) -> Tensor:
    """[6, stride]: the quintic through position, velocity (km/s) and r/|r|^3 at both ends of a span."""
    powers = np.arange(6)
    slopes = (np.ones(6), powers, powers * (powers - 1))
    conditions = [slope * (powers == order) for order, slope in enumerate(slopes)] + list(slopes)
    basis = (np.arange(stride)[:, None] / stride) ** powers @ np.linalg.inv(conditions)
    units = np.tile([1.0, 60 * span_min, -MU_KM3_MIN2 * span_min**2], 2)
    return torch.as_tensor((basis * units).T.copy())


def turned_with_earth(teme_km: Tensor, sidereal_rad: Tensor) -> Tensor:
    """[windows, satellites, 3, times] turned by angles [windows, times], in Earth radii."""
    cosine, sine = (f(sidereal_rad)[:, None] / EARTH_RADIUS_KM for f in (torch.cos, torch.sin))
    x, y, z = teme_km.unbind(2)
    return torch.stack([cosine * x + sine * y, cosine * y - sine * x, z / EARTH_RADIUS_KM], 2)
