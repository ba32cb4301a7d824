"""SGP4 inside the autograd graph, by dsgp4's batch functions."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from types import SimpleNamespace

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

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
