"""From orbital elements to Earth-fixed positions on an even time grid, inside the autograd graph.

The paper runs dsgp4 for every satellite at every sample (`Propagator.by_sgp4`), and rotates the result from
TEME to the Earth-fixed frame by the sidereal angle (its Eq. 1, `to_earth_fixed`). That is all that happens
with `objective.interpolate=false`. It takes most of a step's time, so there are three shortcuts, among which
`Ephemeris` chooses. The errors are those of a low orbit.

- Hermite interpolation, good to about 1 km. An orbit is smooth, so dsgp4 runs only every 70 degrees of arc.
  The times at which it runs are called knots.
- A Fourier series (`Propagator.by_series`), good to 0.5 km, or to 30 km if it is rough. Satellites with one
  shape of orbit follow one periodic function, so dsgp4 runs once for the shape and not at every step.
- Upsampling (`Ephemeris.upsampled_earth_fixed`), which adds 20 m, or 300 m if it is approximate. A narrow
  sensor needs a sample every few seconds. Either method then runs on a coarser grid, and one product of
  float32 matrices gives the samples between.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Self

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebpts1
from torch import Tensor

from orbitune.arrays import AnyArray, Floats, constants_like, sent_to
from orbitune.kernels.positions import KNOTS, lagrange_weights
from orbitune.orbits import batch_sgp4
from orbitune.orbits.constants import EARTH_RADIUS_KM, EARTH_RATE_RAD_MIN, MU_KM3_MIN2
from orbitune.orbits.elements import (
    Elements,
    cancelled_drift_rad_min,
    in_numpy,
    mean_motion_rad_min,
    perigee_rate_rad_min,
    rates_rad_min,
)
from orbitune.orbits.parameters import Space

# Of the Fourier series.
_MAX_ECCENTRICITY = 0.35  # beyond this the series converges too slowly to pay
_PERIGEE_SAMPLES = 8  # in a turn of the argument of perigee
_MIN_NODES = 5  # on a free axis of the shape
_NODES_PER_UNIT = (5, 12, 3)  # further nodes, for each unit of range on each axis of `_shape_axes`
_MIN_TERM = 3e-6  # of the semi-major axis, or 20 m in low orbit: the series leaves out smaller terms
_MIN_ROUGH_TERM = 2.5e-3  # the same for the rough series: 17 km
_MAX_TERMS_PER_SATELLITE = 30  # a shape with more terms for each of its satellites is quicker by dsgp4
_MAX_SINES = 400_000  # so is a step that would take more sines, if dsgp4 can skip most samples

# Of upsampling.
_MIN_UPSAMPLING = 3  # a smaller factor saves no time
_SPANS_IN_BLOCK = 7  # intervals of the coarse grid that one row of the matrix product fills


@dataclass(eq=False)
class Ephemeris:
    """The positions of some designs on a time grid, [windows, designs, satellites, 3, samples].

    Each form is computed when it is first asked for, so all terms of the loss share one graph. The members
    of an ensemble each have a grid of their own. The times are then [windows, designs, samples], with a step
    for each design, and the grids must have the same `shortcuts`.
    """

    propagator: Propagator
    elements: Elements  # [designs, satellites]
    minutes: Floats  # [windows, samples], since the epoch of the elements
    dt_min: float | Floats  # from each sample to the next
    sidereal_rad: Floats  # [windows, samples]: Greenwich mean sidereal time
    _: KW_ONLY
    approximate: bool = False  # allows a series for a shape that is free, and coarser upsampling
    rough: bool = False  # allows the rough series
    knots_only: bool = False  # forbids any series
    hold_phase: bool = False  # see `Propagator.by_sgp4`

    @cached_property
    def earth_fixed(self) -> Tensor:
        """Earth-fixed positions in Earth radii, in float64."""
        if series := self._series():
            positions = self.propagator.by_series(series, self.elements, self.minutes, self.sidereal_rad)
        else:
            positions = to_earth_fixed(self._teme_km, constants_like(self._teme_km, self.sidereal_rad))
        return positions.unflatten(1, self.elements.raan_rad.shape)

    @property
    def teme_km(self) -> Tensor:
        """TEME positions in km, in float64."""
        return self._teme_km.unflatten(1, self.elements.raan_rad.shape)

    @cached_property
    def _teme_km(self) -> Tensor:
        if series := self._series():
            return self.propagator.by_series(series, self.elements, self.minutes)
        return self.propagator.by_sgp4(self.elements, self.minutes, self.dt_min, self.hold_phase)

    def _series(self) -> Harmonics | None:
        """Return the Fourier series, if one is allowed and is quicker than dsgp4."""
        if self.knots_only or not (self.approximate or self.propagator.shape_is_fixed):
            return None
        return self.propagator.quicker_series(self.elements, self.minutes, self.rough)

    @cached_property
    def upsampled_earth_fixed(self) -> Tensor:
        """`earth_fixed`, or the same in float32 from a coarser grid if that is quicker."""
        factor, coarse = self._coarse()
        if factor == 1 or "earth_fixed" in vars(self):  # a term has paid for it already
            return self.earth_fixed
        return _lagrange(coarse.earth_fixed, factor)[..., : self.minutes.shape[-1]]

    @property
    def shortcuts(self) -> tuple[int, int]:
        """The factor of upsampling, and the stride between dsgp4's knots, which is 0 for a series."""
        factor, coarse = self._coarse()
        return factor, 0 if coarse._series() else self.propagator.stride(coarse.minutes, coarse.dt_min)

    def _coarse(self) -> tuple[int, Self]:
        """Return the factor of upsampling, which is 1 if that would not pay, and the coarse grid."""
        factor = self.propagator.upsampling_factor(float(np.min(self.dt_min)), self.approximate)
        if factor < _MIN_UPSAMPLING:
            return 1, self
        # The coarse grid reaches past both ends, as a polynomial takes half of its knots from either side.
        samples = self.minutes.shape[-1]
        spans = _SPANS_IN_BLOCK * math.ceil(samples / (factor * _SPANS_IN_BLOCK))
        steps = factor * (np.arange(spans + KNOTS - 1.0) - (KNOTS // 2 - 1))
        if len(steps) * _MIN_UPSAMPLING > 2 * samples:
            return 1, self
        since_min = np.multiply.outer(self.dt_min, steps)
        return factor, replace(
            self,
            minutes=self.minutes[..., :1] + since_min,
            dt_min=factor * self.dt_min,
            sidereal_rad=self.sidereal_rad[..., :1] + EARTH_RATE_RAD_MIN * since_min,
        )


def to_earth_fixed(teme_km: Tensor, sidereal_rad: Tensor) -> Tensor:
    """Rotate TEME positions about the pole (the paper's Eq. 1), and convert them to Earth radii.

    The positions are [windows, satellites, 3, samples], and the angles are laid out as `Ephemeris` has them.
    """
    sidereal_rad = _by_grid(sidereal_rad)[:, :, None]
    cosine, sine = sidereal_rad.cos() / EARTH_RADIUS_KM, sidereal_rad.sin() / EARTH_RADIUS_KM
    x, y, z = teme_km.unflatten(1, (sidereal_rad.shape[1], -1)).unbind(3)
    return torch.stack([cosine * x + sine * y, cosine * y - sine * x, z / EARTH_RADIUS_KM], 3).flatten(1, 2)


def _by_grid(times: AnyArray) -> AnyArray:
    """Return times as [windows, grids, samples], with one grid for all designs or one for each."""
    return times.reshape(len(times), -1, times.shape[-1])


def _by_row(values: Floats, rows: int) -> Floats:
    """Repeat values [grids, ...] for so many rows of satellites. One grid is left to broadcast."""
    return values if len(values) == 1 else values.repeat(rows // len(values), 0)


class Propagator:
    """Propagates the designs of one space, and keeps what is the same at every step.

    Elements are [designs, satellites], and positions are [windows, designs * satellites, 3, samples].

    Args:
        interpolate: whether the shortcuts may be taken.
        lifetime_min: if it is not 0, a window stands for any day of a life of this length, and the gradient
            is that of the mean over the days. See `_rates_over_life`.
    """

    def __init__(self, space: Space, interpolate: bool, lifetime_min: float = 0.0) -> None:
        self.shape_is_fixed = space.shape_is_fixed
        self._shape_sharers = space.shape_sharers
        self._interpolate = interpolate
        self._lifetime_min = lifetime_min
        self._corners = corners = space.extremes()
        self._set_knot_spacings(corners)
        self._has_series = interpolate and corners.eccentricity.max() <= _MAX_ECCENTRICITY
        self._series: dict[bool, Harmonics] = {}  # by whether it is rough
        self._fixed_coefficients: Tensor | None = None

        cos_i = np.cos(corners.inclination_rad)
        along, node, _ = rates_rad_min(corners.semi_major_km, corners.eccentricity, cos_i)
        # Whether any two designs stay within half a turn of each other, as at one geosynchronous altitude.
        self._drift_is_small = max(np.ptp(along), np.ptp(node * cos_i)) * lifetime_min < np.pi
        # The margin allows for any inclination between the corners.
        self._may_be_geosynchronous = (
            along.min() < 1.05 * EARTH_RATE_RAD_MIN and along.max() > 0.95 * EARTH_RATE_RAD_MIN
        )

    def by_sgp4(
        self, elements: Elements, minutes: Floats, dt_min: float | Floats, hold_phase: bool = False
    ) -> Tensor:
        """Return TEME positions in km at `minutes`, which are `dt_min` apart.

        dsgp4 runs at every sample, or at every few with Hermite interpolation between.

        Args:
            hold_phase: leaves out of the gradient how far along its orbit a satellite is as a window begins.
                Months after the epoch, that part is thousands of times the rest.
        """
        windows, samples, satellites = len(minutes), minutes.shape[-1], elements.raan_rad.numel()
        coefficients = self._coefficients(elements)
        angles = [angle.flatten() for angle in elements[3:]]
        starts_min = _by_row(_by_grid(minutes)[..., 0].T, satellites)  # [satellites, windows]
        if self._lifetime_min:  # move the epoch to the first window
            rates = self._rates_over_life(batch_sgp4.secular_rates(coefficients))
            epoch_min = constants_like(coefficients, starts_min[:, 0])
            angles = [angle + rate * epoch_min for angle, rate in zip(angles, rates, strict=True)]
            starts_min = starts_min - starts_min[:, :1]

        stride = self.stride(minutes, dt_min)
        span_min = _by_row(np.reshape(stride * dt_min, (-1, 1, 1)), satellites)
        knots = math.ceil((samples - 1) / stride) + 1
        knots_min = starts_min[..., None] + np.arange(knots) * span_min
        times = constants_like(coefficients, knots_min).flatten(1).expand(satellites, -1)
        if hold_phase and coefficients.requires_grad and starts_min.any():
            _, perigee_rate, anomaly_rate = batch_sgp4.secular_rates(coefficients)
            rate = (anomaly_rate + perigee_rate)[:, None]
            elapsed_min = constants_like(times, starts_min.repeat(knots, 1))
            times = times + elapsed_min * (rate.detach() / rate - 1)  # adds 0, with a slope that cancels

        states = batch_sgp4.propagate(coefficients, angles, times)
        position, velocity = states.unflatten(1, (windows, knots)).permute(3, 1, 0, 4, 2)
        if stride == 1:
            return position
        return _hermite(position, velocity, stride, constants_like(position, span_min), samples)

    def stride(self, minutes: Floats, dt_min: float | Floats) -> int:
        """Return the samples from each of dsgp4's knots to the next."""
        return min(max(1, int(self._hermite_spacing_min / np.min(dt_min))), minutes.shape[-1] - 1)

    def by_series(
        self, series: Harmonics, elements: Elements, minutes: Floats, sidereal_rad: Floats | None = None
    ) -> Tensor:
        """Return TEME positions in km at `minutes`, by summing a Fourier series.

        Given the sidereal angles at those times, return Earth-fixed positions in Earth radii. That costs
        nothing more, as the Earth's rotation only changes the RAAN and its rate.
        """
        shapes = Elements(*(element.flatten()[:: self._shape_sharers] for element in elements))
        amplitudes, rates = series.at(shapes)
        minutes = _by_grid(minutes).swapaxes(0, 1)  # [grids, windows, samples]
        rows = max(len(rates), len(minutes))  # satellites that differ only in their angles share a row
        starts_min = _by_row(minutes[..., :1], rows)
        epoch_min = starts_min[:, :1] if self._lifetime_min else np.zeros(1)
        drift = rates[:, None] * constants_like(rates, starts_min - epoch_min)  # [rows, windows, 3]
        if epoch_min.any():
            rates_over_life = torch.stack(self._rates_over_life(rates.unbind(1)), 1)
            drift = drift + rates_over_life[:, None] * constants_like(rates, epoch_min)
        if sidereal_rad is not None:
            raan = np.array([1.0, 0.0, 0.0])
            first_rad = _by_row(_by_grid(sidereal_rad).swapaxes(0, 1)[..., :1], rows)
            drift = drift - constants_like(rates, first_rad * raan)
            rates = rates - constants_like(rates, EARTH_RATE_RAD_MIN * raan)
            amplitudes = amplitudes / EARTH_RADIUS_KM
        angles = torch.stack(elements[3:], -1).reshape(rows, 1, -1, 3)
        angles = angles + drift[:, :, None]  # [rows, windows, satellites of a row, 3]
        since_min = constants_like(rates, _by_row(minutes[:, :1] - minutes[:, :1, :1], rows))
        positions = series.positions(amplitudes, angles.flatten(1, 2), rates, since_min)
        return positions.unflatten(1, (minutes.shape[1], -1)).transpose(0, 1).flatten(1, 2)

    def quicker_series(self, elements: Elements, minutes: Floats, rough: bool) -> Harmonics | None:
        """Return the space's Fourier series, or None if it has none or if `by_sgp4` would be quicker."""
        if not self._has_series:
            return None
        if not self._series:
            with torch.inference_mode(False), torch.no_grad():  # it must outlive a validation
                whole = Harmonics.within(self._corners)
                self._series = {False: whole.truncated(_MIN_TERM), True: whole.truncated(_MIN_ROUGH_TERM)}
        series = self._series[rough]
        terms_per_satellite = len(series) / self._shape_sharers
        if terms_per_satellite > _MAX_TERMS_PER_SATELLITE:
            return None
        grids = _by_grid(minutes)[0]  # a design with a grid of its own is propagated as it would be alone
        sines = len(series) * elements.raan_rad.numel() / len(grids) / self._shape_sharers * grids.shape[1]
        skips_most_samples = self._hermite_spacing_min >= 4 * np.min(grids[:, 1] - grids[:, 0])
        if skips_most_samples and sines > _MAX_SINES and terms_per_satellite > 3:
            return None
        return series

    def upsampling_factor(self, dt_min: float, approximate: bool) -> int:
        """Return how many samples, `dt_min` apart, one step of the coarse grid may span."""
        arc_rad = 0.9 if approximate else 0.55  # between the samples of the coarse grid
        return int(arc_rad / self._earth_fixed_rate_rad_min / dt_min) if self._interpolate else 1

    def beyond_bounds(self, elements: Elements) -> Self:
        """Return a propagator for these elements, which need not lie in the space."""
        other = copy.copy(self)
        other._has_series = other.shape_is_fixed = False
        other._set_knot_spacings(in_numpy(elements))
        return other

    def _set_knot_spacings(self, orbits: Elements) -> None:
        """Follow the fastest turn at perigee, raised for the sharper harmonics of an eccentric orbit."""
        e = orbits.eccentricity
        rates = perigee_rate_rad_min(mean_motion_rad_min(orbits.semi_major_km), e)
        self._hermite_spacing_min = math.radians(70) / (rates * (1 + e)).max() if self._interpolate else 0.0
        self._earth_fixed_rate_rad_min = float((rates * (1 + 3 * np.sqrt(e))).max()) + EARTH_RATE_RAD_MIN

    def _coefficients(self, elements: Elements) -> Tensor:
        """Return SGP4's coefficients, [11, designs * satellites]. A fixed shape's are computed once."""
        if not self.shape_is_fixed:
            return batch_sgp4.initialize(*(element.flatten() for element in elements[:3]))
        if self._fixed_coefficients is None:
            with torch.inference_mode(False):  # they must outlive a validation
                self._fixed_coefficients = batch_sgp4.initialize(*(e[0].detach() for e in elements[:3]))
        return self._fixed_coefficients.to(elements.raan_rad.device).repeat(1, len(elements.raan_rad))

    def _rates_over_life(self, rates: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """Return the rates of the RAAN, perigee and mean anomaly that carry a design to a day of its life.

        A geosynchronous satellite is kept at its longitude. An angle that drifts through many turns takes
        every value in a life, whatever its rate. The gradient through that rate is then noise, thousands of
        times the rest, and is left out.
        """
        node, perigee, anomaly = rates
        if self._may_be_geosynchronous:
            anomaly = anomaly - cancelled_drift_rad_min(node + perigee + anomaly)
        if self._drift_is_small or not node.requires_grad:
            return node, perigee, anomaly
        along = (anomaly + perigee).detach()
        # Near the critical inclination the perigee stands still, and the descent must see that.
        perigee = perigee.where(perigee.abs() * self._lifetime_min < np.pi, perigee.detach())
        return node.detach(), perigee, along - perigee


# The first shortcut: Hermite interpolation.


def _hermite(position: Tensor, velocity: Tensor, stride: int, span_min: Tensor, samples: int) -> Tensor:
    """Return positions [windows, satellites, 3, samples] from states at every `stride`-th sample.

    Each span is the quintic that matches the position, the velocity and the central gravity at both ends.
    """
    gravity = position * position.square().sum(2, keepdim=True).rsqrt() ** 3
    known = position, 60 * span_min * velocity, -MU_KM3_MIN2 * span_min**2 * gravity  # per span, not per time
    ends = torch.stack([value[..., :-1] for value in known] + [value[..., 1:] for value in known], -1)
    weights = sent_to(ends, _hermite_weights(stride))
    between = (ends.flatten(2, 3) @ weights).reshape(*position.shape[:3], -1)
    if between.shape[-1] < samples:  # the last sample is the last knot, which begins no span
        return torch.cat([between, position[..., -1:]], -1)
    return between[..., :samples]


@lru_cache(maxsize=64)
def _hermite_weights(stride: int) -> Tensor:
    """Return the weights [6, stride] of a value and its two derivatives, at a span's start and its end."""
    powers = np.arange(6)
    at_end = [np.ones(6), powers, powers * (powers - 1)]  # each power's value and two derivatives, at 1
    at_start = [derivative * (powers == order) for order, derivative in enumerate(at_end)]
    basis = (np.arange(stride)[:, None] / stride) ** powers @ np.linalg.inv(at_start + at_end)
    with torch.inference_mode(False):  # they must outlive a validation
        return torch.as_tensor(basis.T.copy())


# The second shortcut: a Fourier series.


@dataclass(frozen=True, eq=False)
class Harmonics:
    """dsgp4's positions as a Fourier series, for all shapes of orbit within some bounds.

    Without drag, SGP4 advances the RAAN, the argument of perigee and the mean anomaly at steady rates. A
    position is then a periodic function of the last two, turned about the pole by the first. That function
    depends only on the orbit's shape: its size, eccentricity and inclination. dsgp4 gives it on a grid of
    both angles, and a Fourier transform turns that into a few terms. Where the shape is free, dsgp4 runs at
    Chebyshev nodes between the bounds, and polynomials join the results.

    A term is a complex amplitude times exp(i angle), where the angle is a sum of whole multiples of the RAAN,
    the argument of perigee and the mean anomaly. The terms that turn with the RAAN add up to x + iy. The real
    parts of the others add up to z.
    """

    multiples: Tensor  # [3, terms]
    peaks: Floats  # [terms]: each term's largest amplitude over all shapes, in semi-major axes
    amplitudes: Tensor  # [monomials, terms], complex, in km: coefficients of a polynomial in the shape
    rates: Tensor  # [monomials, 3]: the same for the three angles' rates, in radians a minute
    free_axes: tuple[tuple[int, float, float, int], ...]  # each one's index, middle, half range and nodes

    @classmethod
    def within(cls, corners: Elements) -> Self:
        """Fit the series of the shapes that lie between these corners."""
        free_axes, nodes = [], []
        for axis, values in enumerate(_shape_axes(np, corners)):
            middle = (values.max() + values.min()) / 2
            half_range = np.ptp(values) / 2
            count = 1
            if half_range:
                count = _MIN_NODES + math.ceil(2 * half_range * _NODES_PER_UNIT[axis])
                if axis == 0:  # a repeating orbit's size may peak between the bounds' corners
                    half_range *= 1.02
                free_axes.append((axis, float(middle), float(half_range), count))
            nodes.append(middle + half_range * chebpts1(count))

        anomaly_samples = 16 if corners.eccentricity.max() < 0.02 else 48
        amplitudes, rates = _tabulate(np.stack(np.meshgrid(*nodes, indexing="ij")), anomaly_samples)
        frequencies = (np.fft.fftfreq(count, 1 / count) for count in (_PERIGEE_SAMPLES, anomaly_samples))
        multiples = np.stack(np.meshgrid([1.0, 0.0], *frequencies, indexing="ij")).reshape(3, -1)
        peaks = np.abs(amplitudes / np.exp(nodes[0])[:, None, None, None]).max((0, 1, 2))
        return cls(torch.as_tensor(multiples), peaks, _fit(amplitudes), _fit(rates), tuple(free_axes))

    def __len__(self) -> int:
        return len(self.peaks)

    def truncated(self, min_peak: float) -> Self:
        """Return the series without the terms that never reach this fraction of the semi-major axis."""
        kept = np.flatnonzero(self.peaks >= min_peak)
        return replace(
            self,
            multiples=self.multiples[:, kept],
            peaks=self.peaks[kept],
            amplitudes=self.amplitudes[:, kept],
        )

    def at(self, shapes: Elements) -> tuple[Tensor, Tensor]:
        """Return the amplitudes [shapes, terms] and the rates [shapes, 3]. A fixed shape has only one row."""
        device = shapes.eccentricity.device
        values = _shape_axes(torch, shapes) if self.free_axes else ()
        monomials = torch.ones(1, 1, dtype=torch.float64, device=device)
        for axis, middle, half_range, nodes in self.free_axes:
            powers = ((values[axis][:, None] - middle) / half_range) ** torch.arange(nodes, device=device)
            monomials = (monomials[:, :, None] * powers[:, None]).flatten(1)
        parts = monomials @ torch.view_as_real(sent_to(monomials, self.amplitudes)).flatten(1)
        return torch.view_as_complex(parts.unflatten(1, (-1, 2))), monomials @ sent_to(parts, self.rates)

    def positions(self, amplitudes: Tensor, angles: Tensor, rates: Tensor, minutes: Tensor) -> Tensor:
        """Sum the series in one matrix product, as [shapes, satellites, 3, times] in the amplitudes' unit.

        Args:
            amplitudes: [shapes, terms], from `at`.
            angles: [shapes, satellites, 3], the RAAN, argument of perigee and mean anomaly at minute 0.
            rates: [shapes, 3], of those angles.
            minutes: [shapes, 1, times]. Any of these may have one shape for all.
        """
        multiples = sent_to(angles, self.multiples)
        in_plane = multiples[0]
        axes = torch.stack([in_plane, -1j * in_plane, 1 - in_plane])  # x, y and z are real parts of these
        phasors = (amplitudes[:, None] * (1j * (angles @ multiples)).exp())[:, :, None] * axes
        phases = (rates @ multiples)[:, :, None] * minutes
        waves = torch.stack([phases.cos(), -phases.sin()], 2).flatten(1, 2)
        return (torch.view_as_real(phasors).flatten(3).flatten(1, 2) @ waves).unflatten(1, (-1, 3))


def _shape_axes(xp: ModuleType, shapes: Elements) -> tuple[AnyArray, ...]:
    """Return the three variables of the polynomials."""
    return xp.log(shapes.semi_major_km), shapes.eccentricity, shapes.inclination_rad


def _tabulate(shapes: Floats, anomaly_samples: int) -> tuple[np.ndarray, Floats]:
    """Return dsgp4's amplitudes [..., terms] and rates [..., 3] at values of `_shape_axes`, [3, ...]."""
    log_size, eccentricity, inclination = torch.as_tensor(shapes).flatten(1)
    coefficients = batch_sgp4.initialize(log_size.exp(), eccentricity, inclination)
    grid = _PERIGEE_SAMPLES, anomaly_samples
    turns = (torch.arange(count, dtype=torch.float64) * (math.tau / count) for count in grid)
    perigee, anomaly = torch.cartesian_prod(*turns).repeat(len(log_size), 1).T
    zero = torch.zeros_like(perigee)
    repeated = coefficients.repeat_interleave(math.prod(grid), 1)
    positions = batch_sgp4.propagate(repeated, (zero, perigee, anomaly), zero[:, None])[:, 0, 0]
    x, y, z = positions.numpy().T.reshape(3, -1, *grid)
    amplitudes = np.fft.fft2(np.stack([x + 1j * y, z], 1), norm="forward")
    # The terms of a real series come in conjugate pairs, so z keeps one of each pair and doubles it.
    signs = np.sign(np.add.outer(np.fft.fftfreq(grid[0]), math.prod(grid) * np.fft.fftfreq(grid[1])))
    amplitudes[:, 1] *= 1 + signs
    rates = torch.stack(batch_sgp4.secular_rates(coefficients), 1).numpy()
    return amplitudes.reshape(*shapes.shape[1:], -1), rates.reshape(*shapes.shape[1:], 3)


def _fit(table: np.ndarray) -> Tensor:
    """Return the coefficients [monomials, columns] through values [nodes, nodes, nodes, columns]."""
    for axis, count in enumerate(table.shape[:3]):
        inverse = np.linalg.inv(np.vander(chebpts1(count), increasing=True))
        table = np.moveaxis(np.tensordot(inverse, table, (1, axis)), 0, axis)
    return torch.as_tensor(table.reshape(-1, table.shape[-1]))


# The third shortcut: upsampling.


def _lagrange(knots: Tensor, factor: int) -> Tensor:
    """Upsample the last axis in float32, by polynomials through the nearest `KNOTS` values."""
    blocks = knots.float().unfold(-1, _SPANS_IN_BLOCK + KNOTS - 1, _SPANS_IN_BLOCK)
    return (blocks.flatten(0, -2) @ sent_to(knots, _block_weights(factor))).view(*knots.shape[:-1], -1)


@lru_cache(maxsize=64)
def _block_weights(factor: int) -> Tensor:
    """Return the weights [knots of a block, samples of a block]."""
    weights = np.zeros((_SPANS_IN_BLOCK + KNOTS - 1, _SPANS_IN_BLOCK, factor), np.float32)
    for span in range(_SPANS_IN_BLOCK):
        weights[span : span + KNOTS, span] = lagrange_weights(factor).T
    with torch.inference_mode(False):  # they must outlive a validation
        return torch.from_numpy(weights).flatten(1)
