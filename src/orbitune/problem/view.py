"""What a term sees. Every name here without an underscore is public, and docs/extending.md describes it."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from orbitune.arrays import AnyArray, Floats, detached, like, plain
from orbitune.errors import InputError
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.windows import Grid
from orbitune.settings.constellation import ConstellationSettings
from orbitune.term import Term

Kept = TypeVar("Kept")


@dataclass(frozen=True, eq=False)
class Targets:
    """Sites on the ground, each array [targets] or [targets, 3].

    `packed` is the same with its sensors, as Orbitune's own kernels take it. Its contents are not public.
    """

    packed: Objective
    _array: Callable[[Floats], AnyArray]

    def __len__(self) -> int:
        return len(self.packed)

    @property
    def lat_deg(self) -> AnyArray:
        return self._array(self.packed.sites.lat_deg)

    @property
    def lon_deg(self) -> AnyArray:
        return self._array(self.packed.sites.lon_deg)

    @property
    def weight(self) -> AnyArray:
        return self._array(self.packed.weight)

    @property
    def required_gap_min(self) -> AnyArray:
        """NaN for a site whose file gives it none."""
        own = self.packed.sites.required_gap_min
        return self._array(np.full(len(self), np.nan) if own is None else own.copy())

    @property
    def earth_fixed_km(self) -> AnyArray:
        return self._array(self.packed.table[:, :3] * EARTH_RADIUS_KM)


class Orbits(ABC):
    """Some designs in some windows of time, as one term sees them. All is computed when it is first read."""

    tau_deg = beta_min = 0.0  # the temperatures, which are 0 where values are true
    chance = 0.5  # from 0 to 1, at random for each step
    _most_pairs: int  # of a position and a target, in one call of `visibility`
    _design: Sequence[Satellite] | None = None  # if they are those of one design's element sets

    def __init__(self, problem: Problem) -> None:
        self._problem, self._n, self._is_numpy = problem, 0, False
        self._known: dict[Any, Any] = {}  # which every term's view shares

    @property
    @abstractmethod
    def designs(self) -> int: ...

    @property
    def elements(self) -> Elements:
        """Each angle is within half a turn of the middle of its bounds.

        A coordinate may run through any number of turns and an element set's angle begins at 0, so a plain
        function of an angle would otherwise differ between its forms.
        """

        def wrapped() -> list[AnyArray]:
            return [
                angle - math.tau * ((detached(angle) - like(angle, middle) + 1e-9) / math.tau).round()
                for angle, middle in zip(self._elements[3:], self._middles_rad(), strict=True)
            ]

        return Elements._make(map(self._array, (*self._elements[:3], *self.once("angles", wrapped))))

    @property
    def groups(self) -> tuple[str, ...]:
        """The name of each designed satellite's group, which is empty in a fleet that has none."""
        return self._problem.layout.groups

    @property
    def minutes(self) -> AnyArray:
        return self._array(self._grid.minutes)

    @property
    def sun(self) -> AnyArray:
        return self._array(self._grid.sun)

    @property
    @abstractmethod
    def teme_km(self) -> AnyArray: ...

    @property
    def earth_fixed_km(self) -> AnyArray:
        return self._array(self._moving).swapaxes(0, 1).swapaxes(-1, -2) * EARTH_RADIUS_KM

    @property
    def fixed_km(self) -> AnyArray:
        return self._array(self._grid.fleet.swapaxes(-1, -2) * EARTH_RADIUS_KM)

    @property
    def targets(self) -> Targets:
        return Targets(self._objective, self._array)

    @property
    def stations(self) -> Targets | None:
        return Targets(self._problem.downlink, self._array) if self._problem.downlink else None

    @property
    def coverage(self) -> AnyArray:
        return self._array(self._service()[0]).swapaxes(0, 1)

    @property
    def longest_gap_min(self) -> AnyArray:
        return self._array(self._service()[1]).swapaxes(0, 1)

    def weighted_mean(self, coverage: AnyArray = 0.0, longest_gap_min: AnyArray = 0.0) -> AnyArray:
        """These multiples of the two, added up and averaged over windows and targets, [designs]."""
        covered, longest = (self._service() @ self._objective.weight).mean(1)
        return self._array(coverage * covered + longest_gap_min * longest)

    def waiting(self, minutes: AnyArray) -> AnyArray:
        """The share of moments, over targets by weight, from which the wait is longer than these minutes.

        They are [n] or [designs, n], and get no gradient. The shares are [designs, windows, n].
        """
        minutes = plain(minutes)
        if minutes.ndim not in (1, 2) or not (minutes >= 0).all():
            raise InputError("orbits.waiting: takes minutes of at least 0, as [n] or [designs, n].")
        shape = len(self._grid.minutes), self.designs, minutes.shape[-1]
        within = np.minimum(minutes, 2 * max(self.window_min[1], self._problem.lifetime_min))
        return self._array(self._waiting(np.broadcast_to(within, shape))).swapaxes(0, 1)

    def visibility(self, times: slice = slice(None)) -> AnyArray:
        """[designs, windows, satellites, times, targets], with the fixed satellites last."""
        import torch

        objective, (windows, samples) = self._objective, self._grid.minutes.shape
        first, then = (slice(None), times) if objective.needs_motion else (times, slice(None))
        shape = self.designs, windows, len(objective.sensors), len(range(samples)[first]), len(objective)
        if math.prod(shape) > self._most_pairs:
            raise InputError(
                f"orbits.visibility: {' x '.join(map(str, shape))} is {math.prod(shape):,} values, and at "
                f"most {self._most_pairs:,} fit. Ask for some of the times, as with times=slice(0, None, 10)."
            )
        moving = torch.as_tensor(self._moving[..., first]).double()
        fixed = moving.new_tensor(self._grid.fleet[..., first])[:, None].expand(-1, self.designs, -1, -1, -1)
        positions = torch.cat([moving, fixed], 2).flatten(0, 1).permute(1, 3, 0, 2)
        sun = moving.new_tensor(self._grid.sun[:, first]).repeat_interleave(self.designs, 0).transpose(0, 1)
        seen = self._seen(positions, sun)[:, then].unflatten(2, (windows, -1)).permute(3, 2, 0, 1, 4)
        return seen.numpy() if self._is_numpy else seen

    @abstractmethod
    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        """The same designs at another step of time, or for so much longer."""

    @property
    def fleets(self) -> tuple[Fleet, Fleet] | None:
        """The element sets of the design and of the fixed fleet, as they fly in the one window."""
        return None

    @property
    def window_min(self) -> tuple[float, float]:
        """When the first window starts, and how long each lasts."""
        return self._problem.starts_min[0], self._problem.length_min

    @property
    def is_timeline(self) -> bool:
        """Whether every window of the life is being measured, so that `over_life` may do it all at once."""
        return self._problem.is_timeline

    def once(self, key: Any, work: Callable[[], Kept]) -> Kept:
        """The result of `work`, which is done only once for these orbits and this key."""
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def log(self, name: str, values: AnyArray) -> None:  # noqa: B027  (only a descent has a history)
        """Put the leading design's value in the history, as `soft_NAME`."""

    def _middles_rad(self) -> Floats:
        """Of the bounds on the three angles, [3, satellites]."""
        problem, midnight_deg = self._problem, math.degrees(midnight_raan_rad(self._problem.start))
        own = {name: _middles_deg(each.constellation, midnight_deg) for name, each in problem.groups.items()}
        planes = np.reshape([own[name] for name in problem.layout.plane_groups], (-1, 3))
        return np.radians(planes[problem.layout.plane]).T

    def _for(self, term: Term, is_numpy: bool = False) -> Self:
        seen = copy.copy(self)
        seen._n = [each.name for each in self._problem.objectives].index(term.objective)
        seen._is_numpy = is_numpy
        return seen

    @property
    def _objective(self) -> Objective:
        return self._problem.objectives[self._n]

    def _array(self, array: AnyArray) -> AnyArray:
        if self._is_numpy:
            return np.asarray(array, np.float64)
        import torch

        return torch.from_numpy(np.array(array, np.float64))

    @property
    @abstractmethod
    def _elements(self) -> Elements: ...

    @property
    @abstractmethod
    def _grid(self) -> Grid: ...

    @property
    @abstractmethod
    def _moving(self) -> AnyArray:
        """[windows, designs, satellites, 3, times], Earth-fixed, in Earth radii."""

    @abstractmethod
    def _service(self) -> AnyArray:
        """Each target's coverage and longest gap, [2, windows, designs, targets]."""

    @abstractmethod
    def _waiting(self, minutes: Floats) -> AnyArray:
        """`waiting`, from and to [windows, designs, n]."""

    @abstractmethod
    def _seen(self, positions: Any, sun: Any) -> Any:
        """The visibilities, with the tensors of `gates.visibility`."""


def seen_by(term: Term, orbits: Orbits, is_relaxed: bool = False) -> Orbits:
    """The orbits with this term's targets, and with its kind of array."""
    return orbits._for(term, term.uses_numpy and not is_relaxed)


def exported_design(orbits: Orbits) -> tuple[Problem, Sequence[Satellite]]:
    """The problem and the element sets behind the orbits that `measure` is given."""
    assert orbits._design is not None
    return orbits._problem, orbits._design


def _middles_deg(constellation: ConstellationSettings, midnight_deg: float) -> list[float]:
    spans = constellation.spans()
    middles = {name: float(np.mean(span)) for name, span in spans.items() if span != "start"}
    if "node_local_time_h" in middles:
        middles["raan_deg"] = midnight_deg + 15 * middles["node_local_time_h"]
    return [middles.get(f"{name}_deg", 180.0) for name in ("raan", "arg_perigee", "mean_anomaly")]
