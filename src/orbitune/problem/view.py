"""What a term sees of the designs. Every name without an underscore is public, as docs/extending.md lists.

`loss.relaxed_orbits` implements it with dsgp4 and the relaxations, and `evaluation` with true values.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from orbitune.arrays import AnyArray, Floats, constants_like, detached, to_numpy
from orbitune.errors import InputError
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.orbits.frames import midnight_raan_rad
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.windows import Grid
from orbitune.term import Term

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Targets:
    """Sites on the ground. Each array is [targets], or [targets, 3].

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
        """The weights, which add up to 1."""
        return self._array(self.packed.weight)

    @property
    def required_gap_min(self) -> AnyArray:
        """Each site's own required revisit time, or NaN if its file gives it none."""
        required_min = self.packed.sites.required_gap_min
        return self._array(np.full(len(self), np.nan) if required_min is None else required_min.copy())

    @property
    def earth_fixed_km(self) -> AnyArray:
        return self._array(self.packed.site_positions * EARTH_RADIUS_KM)


class Orbits(ABC):
    """Some designs in some windows of time, as one term sees them. All is computed when it is first read.

    Attributes:
        tau_deg: the temperature of the visibility. It is 0 where values are true.
        beta_min: likewise, that of the maximum revisit time.
        chance: a number from 0 to 1, which each gradient step draws anew.
    """

    tau_deg = 0.0
    beta_min = 0.0
    chance = 0.5
    device = "cpu"  # that of the tensors
    _max_visibilities: int  # the most values that `visibility` may return
    _design: Sequence[Satellite] | None = None  # the element sets, if these are one design's

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._objective_index = 0  # the index of the term's objective
        self._is_numpy = False
        self._cache: dict[Any, Any] = {}  # the results of `once`, which all terms' views share

    @property
    def designs(self) -> int:
        """The number of designs."""
        return len(self._elements.raan_rad)

    @property
    def elements(self) -> Elements:
        """The mean elements at the mission's start, each [designs, satellites].

        Each angle is within half a turn of the middle of its bounds. A coordinate may run through any number
        of turns and an element set's angle begins at 0, so a term would otherwise differ between its forms.
        """
        angles = self.once("angles", self._wrapped_angles)
        return Elements._make(map(self._array, (*self._elements[:3], *angles)))

    @property
    def groups(self) -> tuple[str, ...]:
        """The name of each designed satellite's group, which is empty if there are no groups."""
        return self._problem.layout.groups

    @property
    def minutes(self) -> AnyArray:
        """The times since the mission's start, [windows, times]."""
        return self._array(self._grid.minutes)

    @property
    def window_min(self) -> tuple[float, float]:
        """When the first window starts, and how long each lasts."""
        return self._problem.starts_min[0], self._problem.length_min

    @property
    def is_timeline(self) -> bool:
        """Whether every window of the life is being measured, so that `over_life` may do it all at once."""
        return self._problem.is_timeline

    @property
    def sun(self) -> AnyArray:
        """The Sun's Earth-fixed direction, [windows, times, 3]."""
        return self._array(self._grid.sun)

    @property
    @abstractmethod
    def teme_km(self) -> AnyArray:
        """The designed satellites' inertial positions, [designs, windows, satellites, times, 3]."""

    @property
    def earth_fixed_km(self) -> AnyArray:
        """The designed satellites' Earth-fixed positions, [designs, windows, satellites, times, 3]."""
        return self._array(self._moving).swapaxes(0, 1).swapaxes(-1, -2) * EARTH_RADIUS_KM

    @property
    def fixed_km(self) -> AnyArray:
        """The existing fleet's Earth-fixed positions, [windows, satellites, times, 3]."""
        return self._array(self._grid.fleet.swapaxes(-1, -2) * EARTH_RADIUS_KM)

    @property
    def fleets(self) -> tuple[Fleet, Fleet] | None:
        """The element sets of the design and of the existing fleet in the one window, if there are any."""
        return None

    @property
    def targets(self) -> Targets:
        """The targets of the term's objective."""
        return Targets(self._objective, self._array)

    @property
    def stations(self) -> Targets | None:
        """The ground stations of `downlink`, if there are any."""
        return Targets(self._problem.downlink, self._array) if self._problem.downlink else None

    @property
    def coverage(self) -> AnyArray:
        """The share of time for which each target has access, [designs, windows, targets]."""
        return self._array(self._coverage_and_gaps()[0]).swapaxes(0, 1)

    @property
    def longest_gap_min(self) -> AnyArray:
        """Each target's maximum revisit time, [designs, windows, targets]."""
        return self._array(self._coverage_and_gaps()[1]).swapaxes(0, 1)

    def weighted_mean(self, coverage: AnyArray = 0.0, longest_gap_min: AnyArray = 0.0) -> AnyArray:
        """Return these multiples of the two, added up and averaged over windows and targets, [designs]."""
        mean_coverage, mean_gap_min = (self._coverage_and_gaps() @ self._objective.weight).mean(1)
        return self._array(coverage * mean_coverage + longest_gap_min * mean_gap_min)

    def waiting(self, minutes: AnyArray) -> AnyArray:
        """Return the share of moments, over targets by weight, whose response time exceeds these minutes.

        The minutes are [n] or [designs, n], and get no gradient. The shares are [designs, windows, n].
        """
        minutes = to_numpy(minutes)
        if minutes.ndim not in (1, 2) or not (minutes >= 0).all():
            raise InputError("orbits.waiting: takes minutes of at least 0, as [n] or [designs, n].")
        shape = len(self._grid.minutes), self.designs, minutes.shape[-1]
        finite_min = np.minimum(minutes, 2 * max(self._problem.length_min, self._problem.lifetime_min))
        return self._array(self._waiting(np.broadcast_to(finite_min, shape))).swapaxes(0, 1)

    def visibility(self, times: slice = slice(None)) -> AnyArray:
        """Return each pair's access, [designs, windows, satellites, times, targets], existing fleet last."""
        import torch

        objective, grid = self._objective, self._grid
        windows, samples = grid.minutes.shape
        # A rule that depends on motion needs the neighboring samples, so the times are chosen afterwards.
        computed, returned = (slice(None), times) if objective.needs_motion else (times, slice(None))
        shape = self.designs, windows, len(objective.sensors), len(range(samples)[computed]), len(objective)
        if math.prod(shape) > self._max_visibilities:
            raise InputError(
                f"orbits.visibility: {' x '.join(map(str, shape))} is {math.prod(shape):,} values, and at "
                f"most {self._max_visibilities:,} fit. Ask for some of the times, as with "
                "times=slice(0, None, 10)."
            )
        moving = torch.as_tensor(self._moving[..., computed]).double()
        fixed = moving.new_tensor(grid.fleet[..., computed])[:, None].expand(-1, self.designs, -1, -1, -1)
        positions = torch.cat([moving, fixed], 2).flatten(0, 1).permute(1, 3, 0, 2)
        sun = moving.new_tensor(grid.sun[:, computed]).repeat_interleave(self.designs, 0).transpose(0, 1)
        visible = (
            self._visibility(positions, sun)[:, returned].unflatten(2, (windows, -1)).permute(3, 2, 0, 1, 4)
        )
        return visible.numpy() if self._is_numpy else visible

    @abstractmethod
    def resampled(self, step_min: float | None = None, longer_min: float = 0.0) -> Self:
        """Return the same designs at another step of time, or for so much longer."""

    def once(self, key: Any, work: Callable[[], T]) -> T:
        """Return the result of `work`, which is called only once for these orbits and this key."""
        if key not in self._cache:
            self._cache[key] = work()
        return self._cache[key]

    def log(self, name: str, values: AnyArray) -> None:  # noqa: B027  (only a descent has a history)
        """Put the leading design's value in the history, as `soft_NAME`."""

    def _wrapped_angles(self) -> list[AnyArray]:
        problem = self._problem
        midnight_deg = math.degrees(midnight_raan_rad(problem.start))
        by_group = {}  # the middles of the bounds on the three angles
        for name, group in problem.groups.items():
            spans = group.constellation.spans()
            middles = {key: float(np.mean(span)) for key, span in spans.items() if span != "start"}
            if "node_local_time_h" in middles:
                middles["raan_deg"] = midnight_deg + 15 * middles["node_local_time_h"]
            by_group[name] = [
                middles.get(key, 180.0) for key in ("raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
            ]
        by_plane = np.reshape([by_group[name] for name in problem.layout.plane_groups], (-1, 3))
        middles_rad = np.radians(by_plane[problem.layout.plane]).T
        return [
            angle - math.tau * ((detached(angle) - constants_like(angle, middle) + 1e-9) / math.tau).round()
            for angle, middle in zip(self._elements[3:], middles_rad, strict=True)
        ]

    @property
    def _objective(self) -> Objective:
        return self._problem.objectives[self._objective_index]

    def _array(self, array: AnyArray) -> AnyArray:
        """Convert an array to the kind that the term takes."""
        if self._is_numpy:
            return np.asarray(array, np.float64)
        import torch

        return torch.from_numpy(np.array(array, np.float64))

    # What a subclass supplies, in the layouts of the kernels.

    @property
    @abstractmethod
    def _elements(self) -> Elements:
        """The elements, each [designs, satellites], with their angles in any turn."""

    @property
    @abstractmethod
    def _grid(self) -> Grid: ...

    @property
    @abstractmethod
    def _moving(self) -> AnyArray:
        """The designed satellites, [windows, designs, satellites, 3, times], Earth-fixed, in Earth radii."""

    @abstractmethod
    def _coverage_and_gaps(self) -> AnyArray:
        """Return each target's coverage and maximum revisit time, [2, windows, designs, targets]."""

    @abstractmethod
    def _waiting(self, minutes: Floats) -> AnyArray:
        """Return `waiting`, from and to [windows, designs, n]."""

    @abstractmethod
    def _visibility(self, positions: Any, sun: Any) -> Any:
        """Return the visibilities, from and to the tensors of `loss.visibility.visibility`."""


def view_for(term: Term, orbits: Orbits, is_relaxed: bool = False) -> Orbits:
    """Return a view of the orbits with this term's targets, and with its kind of array."""
    view = copy.copy(orbits)
    view._objective_index = [objective.name for objective in orbits._problem.objectives].index(term.objective)
    view._is_numpy = term.uses_numpy and not is_relaxed
    return view


def exported_design(orbits: Orbits) -> tuple[Problem, Sequence[Satellite]]:
    """Return the problem and the element sets behind the orbits that `measure` is given."""
    assert orbits._design is not None
    return orbits._problem, orbits._design
