"""dsgp4 on tensors of elements, inside the autograd graph. All use of dsgp4's internals is here.

Its public functions take a TLE object for each satellite, initialize them one by one, and bring the drag
terms into the graph. Designs have no drag, and a step propagates thousands of them at once. So this module
fills in the private fields that `sgp4init_batch` and `sgp4_batched` share, and dsgp4's version is capped.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils.checkpoint import checkpoint

from orbitune.orbits.elements import mean_motion_rad_min

# The fields that `sgp4_batched` reads, by what they depend on.
_SHAPE_FIELDS = (
    *("mdot", "argpdot", "nodedot", "no_unkozai", "ecco", "inclo"),
    *("aycof", "xlcof", "con41", "x1mth2", "x7thm1"),
)
_ANGLE_FIELDS = ("nodeo", "argpo", "mo")
_DRAG_FIELDS = (
    *("bstar", "nodecf", "omgcof", "xmcof", "eta", "delmo", "sinmao", "cc1", "cc4", "cc5"),
    *("d2", "d3", "d4", "t2cof", "t3cof", "t4cof", "t5cof"),
)
# dsgp4's gradients are NaN at e = 0 and at i = 180 degrees. These limits move a satellite by meters.
_MIN_ECCENTRICITY = 1.000001e-6
_MAX_INCLINATION_RAD = math.pi - 2e-6
_STATES_IN_GRAPH = 150_000  # about 300 MB of saved tensors; more are recomputed in the backward pass
_STATES_IN_PIECE = 30_000  # how many are recomputed at a time
_GPU_SCALE = 10  # of both, as each piece takes over a thousand launches


@contextmanager
def _dsgp4_defaults(device: torch.device) -> Iterator[None]:
    """Set the default dtype and device, in which dsgp4 makes its tensors, and then restore the caller's."""
    dtype = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with nullcontext() if device.type == "cpu" else _OnGpu(device):  # a mode slows every operation
            yield
    finally:
        torch.set_default_dtype(dtype)


with _dsgp4_defaults(torch.device("cpu")):  # importing dsgp4 sets the default dtype of the whole process
    import dsgp4

    _WGS72 = dsgp4.util.get_gravity_constants("wgs-72")  # what element sets are defined with


def initialize(semi_major_km: Tensor, eccentricity: Tensor, inclination_rad: Tensor) -> Tensor:
    """Return SGP4's coefficients, [11, orbits], for orbits of these shapes, each [orbits]."""
    zero = torch.zeros_like(semi_major_km)
    record = _ShapeRecord()
    with _dsgp4_defaults(zero.device), suppress(_ShapeIsInitialized):
        dsgp4.sgp4init_batch(
            whichconst=_WGS72,
            opsmode="i",
            satn=0,
            epoch=zero,  # only the deep-space terms use it, and dsgp4's batch functions have none
            xbstar=zero,
            xndot=zero,
            xnddot=zero,
            xecco=eccentricity.clamp(min=_MIN_ECCENTRICITY),
            xargpo=zero,
            xinclo=inclination_rad.clamp(max=_MAX_INCLINATION_RAD),
            xmo=zero,
            xno_kozai=mean_motion_rad_min(semi_major_km),
            xnodeo=zero,
            satellite_batch=record,
        )
    # A long-period term has a pole just short of 180 degrees, and SGP4 itself makes it vanish at 180.
    record._xlcof = record._xlcof * (inclination_rad < _MAX_INCLINATION_RAD)
    return torch.stack([getattr(record, f"_{name}") for name in _SHAPE_FIELDS])


def secular_rates(coefficients: Tensor) -> tuple[Tensor, ...]:
    """Return the rates of the RAAN, the argument of perigee and the mean anomaly, in radians a minute."""
    return tuple(coefficients[_SHAPE_FIELDS.index(name)] for name in ("nodedot", "argpdot", "mdot"))


def propagate(coefficients: Tensor, angles: Sequence[Tensor], minutes: Tensor) -> Tensor:
    """Return the TEME position in km and velocity in km/s, [satellites, times, 2, 3].

    Args:
        coefficients: [11, satellites], from `initialize`.
        angles: the RAAN, argument of perigee and mean anomaly at minute 0, each [satellites], in radians.
            They are separate tensors so that a fixed angle brings nothing into the graph.
        minutes: [satellites, times].
    """
    scale = 1 if minutes.is_cpu else _GPU_SCALE
    if minutes.numel() <= scale * _STATES_IN_GRAPH:
        return _propagate(coefficients, angles, minutes)
    run = partial(checkpoint, _propagate, use_reentrant=False) if torch.is_grad_enabled() else _propagate
    count = max(1, scale * _STATES_IN_PIECE // minutes.shape[1])
    pieces = coefficients.split(count, 1), torch.stack([*angles]).split(count, 1), minutes.split(count)
    states = []
    for piece_coefficients, piece_angles, piece_minutes in zip(*pieces, strict=True):
        spans = piece_minutes.split(scale * _STATES_IN_PIECE, 1)
        states.append(torch.cat([run(piece_coefficients, piece_angles, span) for span in spans], 1))
    return torch.cat(states)


def _propagate(coefficients: Tensor, angles: Sequence[Tensor], minutes: Tensor) -> Tensor:
    """Call dsgp4 with one row for each satellite and time."""
    fields: dict[str, object] = {"isimp": minutes.new_ones(()), **dict.fromkeys(_DRAG_FIELDS, _NoDrag())}
    fields |= {"radiusearthkm": _WGS72[2].item(), "xke": _WGS72[3].item(), "j2": _WGS72[4].item()}
    fields |= zip(_SHAPE_FIELDS, coefficients[:, :, None].expand(-1, *minutes.shape).flatten(1), strict=True)
    fields |= zip(
        _ANGLE_FIELDS, (angle[:, None].expand_as(minutes).flatten() for angle in angles), strict=True
    )
    record = object.__new__(dsgp4.TLE)
    vars(record).update({f"_{name}": value for name, value in fields.items()})
    with _dsgp4_defaults(minutes.device):
        return dsgp4.sgp4_batched(record, minutes.flatten()).reshape(*minutes.shape, 2, 3)


class _OnGpu(TorchFunctionMode):
    """Has dsgp4 make its tensors on a GPU, and keeps it from waiting for that."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._device = device

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is torch.all:  # whether Kepler's equation is solved. It then takes all ten iterations
            return False
        if function is torch.tensor:  # of one number, which would be copied from the host
            return torch.full((), *args, device=self._device)
        if function in (torch.where, torch.pow):  # likewise for their constants of gravity
            args = [self._number(arg) if isinstance(arg, Tensor) and arg.is_cpu else arg for arg in args]
        if function in (torch.zeros, torch.ones, torch.full):
            return function(*args, **(kwargs or {}), device=self._device)
        return function(*args, **(kwargs or {}))

    def _number(self, on_host: Tensor) -> Tensor:
        return torch.full((), on_host.item(), dtype=on_host.dtype, device=self._device)


class _NoDrag(float):
    """A zero whose product with a tensor is itself, which keeps the drag terms out of the graph."""

    def __mul__(self, other: object) -> "_NoDrag":
        return self


class _ShapeIsInitialized(Exception):
    """Raised through dsgp4 to end its initialization early."""


class _ShapeRecord(SimpleNamespace):
    """A record that ends dsgp4's initialization as soon as the last of `_SHAPE_FIELDS` is set.

    What would follow is the drag terms and a trial propagation, which take over half of the time.
    """

    def __setattr__(self, name: str, value: object) -> None:
        is_last = name == "_x7thm1" and hasattr(self, name)  # dsgp4 first sets every field to 0
        super().__setattr__(name, value)
        if is_last:
            raise _ShapeIsInitialized
