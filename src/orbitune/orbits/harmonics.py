"""dsgp4's orbits as Fourier series, so that it runs once for each shape of orbit and not for each satellite.

Without drag, SGP4 advances the RAAN, the argument of perigee and the mean anomaly at steady rates. A position
is then a periodic function of the last two, turned about the pole by the first. That function depends only on
the orbit's shape: its size, eccentricity and inclination. dsgp4 gives it on a grid of both angles, and a
Fourier transform turns that into a few terms, each of which rotates at a steady rate.

Where the shape is free, dsgp4 runs at Chebyshev nodes between the bounds, and polynomials join the results.
"""

import math
from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebpts1
from torch import Tensor

from orbitune.arrays import AnyArray, Floats
from orbitune.orbits import batch_sgp4
from orbitune.orbits.elements import Elements

MOST_ECCENTRIC = 0.35  # beyond this the series converges too slowly to pay
_PERIGEE_SAMPLES = 8  # in a turn of the argument of perigee
_LEAST_NODES = 5  # on a free axis of the shape
_NODES_PER_UNIT = (5, 12, 3)  # further nodes, for each unit of range on each axis of `_shape_axes`
_SIZE_MARGIN = 0.02  # of the range of sizes, as a repeating orbit's may peak between the bounds' corners


class _FreeAxis(NamedTuple):
    """An axis of `_shape_axes` on which the shapes differ."""

    axis: int
    middle: float
    half_range: float
    nodes: int


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The Fourier series of all shapes within some bounds.

    A term is a complex amplitude times exp(i angle), where the angle is a sum of whole multiples of the RAAN,
    the argument of perigee and the mean anomaly. The terms that turn with the RAAN add up to x + iy. The real
    parts of the others add up to z.
    """

    multiples: Tensor  # [3, terms]
    peaks: Floats  # [terms]: each term's greatest amplitude over all shapes, in semi-major axes
    amplitudes: Tensor  # [monomials, terms], complex, in km: coefficients of a polynomial in the shape
    rates: Tensor  # [monomials, 3]: the same for the three angles' rates, in radians a minute
    free_axes: tuple[_FreeAxis, ...]

    @classmethod
    def within(cls, corners: Elements) -> Self:
        """Fit the series of the shapes that lie between these corners."""
        free_axes, nodes = [], []
        for axis, values in enumerate(_shape_axes(np, corners)):
            middle = (values.max() + values.min()) / 2
            half_range = np.ptp(values) / 2
            count = 1
            if half_range:
                count = _LEAST_NODES + math.ceil(2 * half_range * _NODES_PER_UNIT[axis])
                if axis == 0:
                    half_range *= 1 + _SIZE_MARGIN
                free_axes.append(_FreeAxis(axis, float(middle), float(half_range), count))
            nodes.append(middle + half_range * chebpts1(count))

        anomaly_samples = 16 if corners.eccentricity.max() < 0.02 else 48
        amplitudes, rates = _tabulate(np.stack(np.meshgrid(*nodes, indexing="ij")), anomaly_samples)
        frequencies = (np.fft.fftfreq(count, 1 / count) for count in (_PERIGEE_SAMPLES, anomaly_samples))
        multiples = np.stack(np.meshgrid([1.0, 0.0], *frequencies, indexing="ij")).reshape(3, -1)
        peaks = np.abs(amplitudes / np.exp(nodes[0])[:, None, None, None]).max((0, 1, 2))
        return cls(torch.as_tensor(multiples), peaks, _fit(amplitudes), _fit(rates), tuple(free_axes))

    def __len__(self) -> int:
        return len(self.peaks)

    def truncated(self, least: float) -> Self:
        """Return the series without the terms that never reach this fraction of the semi-major axis."""
        kept = np.flatnonzero(self.peaks >= least)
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
        parts = monomials @ torch.view_as_real(self.amplitudes.to(device)).flatten(1)
        return torch.view_as_complex(parts.unflatten(1, (-1, 2))), monomials @ self.rates.to(device)

    def positions(self, amplitudes: Tensor, angles: Tensor, rates: Tensor, minutes: Tensor) -> Tensor:
        """Sum the series in one matrix product, as [shapes, satellites, 3, times] in the amplitudes' unit.

        Args:
            amplitudes: [shapes, terms], from `at`.
            angles: [shapes, satellites, 3], the RAAN, argument of perigee and mean anomaly at minute 0.
            rates: [shapes, 3], of those angles.
            minutes: [times].
        """
        multiples = self.multiples.to(angles.device)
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
