"""dsgp4's orbits as Fourier series, so that it runs once for each shape of orbit and not for each satellite.

Without drag, SGP4 advances the node, the perigee and the mean anomaly at steady rates. A position is then a
periodic function of the last two, turned about the pole by the first. That function depends only on the
orbit's shape: its size, eccentricity and inclination. dsgp4 gives it on a grid of both angles, and a Fourier
transform turns that into a few terms, each of which circles at a steady rate.

Where the shape is free, dsgp4 runs at Chebyshev nodes between the bounds, and polynomials join the results.

SGP4 inside the autograd graph, by dsgp4's batch functions.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType, SimpleNamespace
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from orbitune.arrays import AnyArray, Floats
from orbitune.orbits.elements import Elements, mean_motion_rad_min


@contextmanager
def _float64_default() -> Iterator[None]:
    """dsgp4 needs this default, and sets it for the whole process when imported. Our callers keep theirs."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


with _float64_default():
    import dsgp4

    _WGS72 = dsgp4.util.get_gravity_constants("wgs-72")  # what element sets are defined with

# What `sgp4_batched` reads from a record. Designs have no drag, so its drag terms are all zero.
_OF_SHAPE = (
    "mdot",
    "argpdot",
    "nodedot",
    "no_unkozai",
    "ecco",
    "inclo",
    "aycof",
    "xlcof",
    "con41",
    "x1mth2",
    "x7thm1",
)
_OF_ANGLES = ("nodeo", "argpo", "mo")
_OF_DRAG = (
    *("bstar", "nodecf", "omgcof", "xmcof", "eta", "delmo", "sinmao", "cc1", "cc4", "cc5"),
    *("d2", "d3", "d4", "t2cof", "t3cof", "t4cof", "t5cof"),
)
# dsgp4's gradients are NaN at e = 0 and at i = 180 degrees. These limits move a satellite by metres.
_LEAST_ECCENTRICITY = 1.000001e-6
_GREATEST_INCLINATION_RAD = math.pi - 2e-6
_ROWS_IN_GRAPH = 150_000  # about 300 MB of saved tensors; beyond that, pieces are recomputed in backward
_ROWS_IN_PIECE = 30_000


class _NoDrag(float):
    """A zero whose products are zero too, and not tensors. That keeps the drag terms out of the graph."""

    def __mul__(self, other: object) -> "_NoDrag":
        return self


class _HasEnough(Exception):
    pass


class _Initialized(SimpleNamespace):
    """A record that stops dsgp4's initialization once it has the last of `_OF_SHAPE`.

    What would follow is drag terms and a trial propagation, which take over half of the time.
    """

    def __setattr__(self, name: str, value: object) -> None:
        is_last = name == "_x7thm1" and hasattr(self, name)  # it is first set to 0
        super().__setattr__(name, value)
        if is_last:
            raise _HasEnough


def coefficients(elements: Elements) -> Tensor:
    """SGP4's constants for each orbit's size, shape and tilt: [11, satellites] from elements [satellites]."""
    zero = torch.zeros_like(elements.semi_major_km)
    record = _Initialized()
    with _float64_default(), _on(zero.device), suppress(_HasEnough):
        dsgp4.sgp4init_batch(
            whichconst=_WGS72,
            opsmode="i",
            satn=0,
            epoch=zero,  # only the deep-space terms use it, and the batch path has none
            xbstar=zero,
            xndot=zero,
            xnddot=zero,
            xecco=elements.eccentricity.clamp(min=_LEAST_ECCENTRICITY),
            xargpo=zero,
            xinclo=elements.inclination_rad.clamp(max=_GREATEST_INCLINATION_RAD),
            xmo=zero,
            xno_kozai=mean_motion_rad_min(elements.semi_major_km),
            xnodeo=zero,
            satellite_batch=record,
        )
    # A long-period term has a pole just short of 180 degrees, and SGP4 itself makes it vanish at 180.
    record._xlcof = record._xlcof * (elements.inclination_rad < _GREATEST_INCLINATION_RAD)
    return torch.stack([getattr(record, f"_{name}") for name in _OF_SHAPE])


def secular_rates(coefficients: Tensor) -> tuple[Tensor, ...]:
    """The rates of the node, the perigee and the mean anomaly, in radians a minute."""
    return tuple(coefficients[_OF_SHAPE.index(name)] for name in ("nodedot", "argpdot", "mdot"))


def along_track_rate(coefficients: Tensor) -> Tensor:
    """Of the angle past the node, in radians a minute."""
    return coefficients[_OF_SHAPE.index("mdot")] + coefficients[_OF_SHAPE.index("argpdot")]


def states(coefficients: Tensor, angles: Sequence[Tensor], minutes: Tensor) -> Tensor:
    """TEME position (km) and velocity (km/s), [satellites, times, 2, 3].

    `minutes` is [satellites, times]. `angles` are RAAN, perigee argument and mean anomaly, each [satellites].
    They come apart, so that a fixed one brings nothing into the graph.
    """
    if minutes.numel() <= _ROWS_IN_GRAPH:
        return _states(coefficients, angles, minutes)
    rows, propagate = (
        [],
        partial(checkpoint, _states, use_reentrant=False) if torch.is_grad_enabled() else _states,
    )
    count = max(1, _ROWS_IN_PIECE // minutes.shape[1])
    for shape, angle, times in zip(
        coefficients.split(count, 1),
        torch.stack([*angles]).split(count, 1),
        minutes.split(count),
        strict=True,
    ):
        parts = times.split(_ROWS_IN_PIECE, 1)
        rows.append(torch.cat([propagate(shape, angle, part) for part in parts], 1))
    return torch.cat(rows)


def _states(coefficients: Tensor, angles: Sequence[Tensor], minutes: Tensor) -> Tensor:
    record = object.__new__(dsgp4.TLE)
    fields: dict[str, object] = {"isimp": minutes.new_ones(()), **dict.fromkeys(_OF_DRAG, _NoDrag())}
    fields |= {"radiusearthkm": _WGS72[2].item(), "xke": _WGS72[3].item(), "j2": _WGS72[4].item()}
    fields |= zip(_OF_SHAPE, coefficients[:, :, None].expand(-1, *minutes.shape).flatten(1), strict=True)
    fields |= zip(_OF_ANGLES, (angle[:, None].expand_as(minutes).flatten() for angle in angles), strict=True)
    vars(record).update({f"_{name}": value for name, value in fields.items()})
    with _float64_default(), _on(minutes.device):
        return dsgp4.sgp4_batched(record, minutes.flatten()).reshape(*minutes.shape, 2, 3)


@contextmanager
def _on(device: torch.device) -> Iterator[None]:
    """dsgp4 makes tensors on the default device. Setting that slows every operation, so only if needed."""
    if device.type == "cpu":
        yield
    else:
        with device:
            yield


MOST_ECCENTRIC = 0.35  # beyond this the series converges too slowly to pay
_PERIGEES = 8  # samples of the perigee's argument
# Nodes in the logarithm of the size, the eccentricity and the inclination: so many, and more for each unit.
_NODES, _NODES_A_UNIT = 5, (5, 12, 3)
_MARGIN = 0.02  # of each range, as the size of a repeating orbit may peak between the corners of the bounds


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The series of all shapes within some bounds.

    A term is a complex amplitude times exp(i angle), where the angle is a whole multiple of each of the node,
    the perigee and the mean anomaly. Terms that turn with the node add up to x + iy. The real parts of the
    others add up to z.
    """

    multiples: Tensor  # [3, terms]
    sizes: Floats  # [terms]: the greatest amplitude of each, in semi-major axes
    amplitudes: Tensor  # [powers, terms], complex, in km: coefficients of a polynomial in the shape
    rates: Tensor  # [powers, 3]: the same for the three angles' rates, in radians a minute
    ranges: tuple[tuple[int, float, float, int], ...]  # each free coordinate: index, middle, half, degree + 1

    @classmethod
    def within(cls, corners: Elements) -> Self:
        """For the shapes that these span."""
        ranges, nodes = [], []
        for n, values in enumerate(_coordinates(np, corners)):
            middle, half = (values.max() + values.min()) / 2, np.ptp(values) / 2
            count = _NODES + math.ceil(2 * half * _NODES_A_UNIT[n]) if half else 1
            half *= 1 + _MARGIN * (n == 0)
            nodes.append(middle + half * np.polynomial.chebyshev.chebpts1(count))
            ranges += [(n, float(middle), float(half), count)] if half else []
        anomalies = 16 if corners.eccentricity.max() < 0.02 else 48
        tables = _tabulated(np.stack(np.meshgrid(*nodes, indexing="ij")), anomalies)
        amplitudes, rates = (_fitted(table) for table in tables)
        whole = (np.fft.fftfreq(count, 1 / count) for count in (_PERIGEES, anomalies))
        multiples = np.stack(np.meshgrid([1.0, 0.0], *whole, indexing="ij")).reshape(3, -1)
        sizes = np.abs(tables[0] / np.exp(nodes[0])[:, None, None, None]).max((0, 1, 2))
        return cls(torch.as_tensor(multiples), sizes, amplitudes, rates, tuple(ranges))

    def __len__(self) -> int:
        return len(self.sizes)

    def above(self, size: float) -> Self:
        """Without the terms that never reach this share of the semi-major axis."""
        kept = np.flatnonzero(self.sizes >= size)
        return replace(
            self,
            multiples=self.multiples[:, kept],
            sizes=self.sizes[kept],
            amplitudes=self.amplitudes[:, kept],
        )

    def at(self, shapes: Elements) -> tuple[Tensor, Tensor]:
        """The amplitudes [shapes, terms] and the rates [shapes, 3]. A fixed shape gives one row of each."""
        device, coordinates = shapes.eccentricity.device, _coordinates(torch, shapes) if self.ranges else ()
        powers = torch.ones(1, 1, dtype=torch.float64, device=device)
        for n, middle, half, count in self.ranges:
            own = ((coordinates[n][:, None] - middle) / half) ** torch.arange(count, device=device)
            powers = (powers[:, :, None] * own[:, None]).flatten(1)
        parts = powers @ torch.view_as_real(self.amplitudes.to(device)).flatten(1)
        return torch.view_as_complex(parts.unflatten(1, (-1, 2))), powers @ self.rates.to(device)

    def positions(self, amplitudes: Tensor, angles: Tensor, rates: Tensor, minutes: Tensor) -> Tensor:
        """Sum the series, as [shapes, satellites, 3, times] in the amplitudes' unit.

        Args:
            angles: [shapes, satellites, 3], the node, the perigee and the mean anomaly at minute 0.
            rates: [shapes, 3], of those angles.
        """
        multiples = self.multiples.to(angles.device)
        in_plane = multiples[0]
        axes = torch.stack([in_plane, -1j * in_plane, 1 - in_plane])  # x, y and z are real parts of these
        starts = (amplitudes[:, None] * (1j * (angles @ multiples)).exp())[:, :, None] * axes
        turns = (rates @ multiples)[:, :, None] * minutes
        waves = torch.stack([turns.cos(), -turns.sin()], 2).flatten(1, 2)
        return (torch.view_as_real(starts).flatten(3).flatten(1, 2) @ waves).unflatten(1, (-1, 3))


def _coordinates(xp: ModuleType, shapes: Elements) -> tuple[AnyArray, ...]:
    return xp.log(shapes.semi_major_km), shapes.eccentricity, shapes.inclination_rad


def _tabulated(coordinates: Floats, anomalies: int) -> tuple[np.ndarray, Floats]:
    """dsgp4's amplitudes [..., terms] and rates [..., 3], from coordinates [3, ...]."""
    log_size, e, inclination = torch.as_tensor(coordinates).flatten(1)
    at_nodes = coefficients(Elements(log_size.exp(), e, inclination, e, e, e))
    turns = (
        torch.arange(count, dtype=torch.float64) * (math.tau / count) for count in (_PERIGEES, anomalies)
    )
    perigee, anomaly = torch.cartesian_prod(*turns).repeat(len(e), 1).T
    zero, repeated = torch.zeros_like(perigee), at_nodes.repeat_interleave(_PERIGEES * anomalies, 1)
    position = states(repeated, (zero, perigee, anomaly), zero[:, None])[:, 0, 0]
    x, y, z = position.numpy().T.reshape(3, -1, _PERIGEES, anomalies)
    amplitudes = np.fft.fft2(np.stack([x + 1j * y, z], 1), norm="forward")
    # The terms of a real series come in pairs that mirror each other, so one of each pair does for both.
    mirrored = np.add.outer(np.fft.fftfreq(_PERIGEES), _PERIGEES * anomalies * np.fft.fftfreq(anomalies))
    amplitudes[:, 1] *= 1 + np.sign(mirrored)
    rates = torch.stack(secular_rates(at_nodes), 1).numpy()
    return amplitudes.reshape(*coordinates.shape[1:], -1), rates.reshape(*coordinates.shape[1:], 3)


def _fitted(table: np.ndarray) -> Tensor:
    """From values at the nodes, [nodes, nodes, nodes, columns], to coefficients [powers, columns]."""
    for axis, count in enumerate(table.shape[:3]):
        inverse = np.linalg.inv(np.vander(np.polynomial.chebyshev.chebpts1(count), increasing=True))
        table = np.moveaxis(np.tensordot(inverse, table, (1, axis)), 0, axis)
    return torch.as_tensor(table.reshape(-1, table.shape[-1]))
