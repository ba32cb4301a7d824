"""Position dilution of precision (PDOP): how much the satellites' geometry magnifies an error of range."""

import math
from typing import TYPE_CHECKING

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.kernels import threads
from orbitune.kernels.elevation import add_pdop
from orbitune.kernels.lanes import WIDTH
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.records import weighted_mean
from orbitune.term import Metric

if TYPE_CHECKING:
    from torch import Tensor

MEAN_PDOP = "mean_pdop"
AVAILABILITY = "pdop_availability_pct"
# The PDOP of a moment with access to fewer than four satellites, and the cap on any other.
NO_FIX_PDOP = 20.0
# A gradient step samples the targets, so as to have at most this many pairs of a position and a target.
PAIRS_IN_STEP = 1_000_000
# The row and the column of each entry of a symmetric matrix: xx, yy, zz, yz, zx and xy.
ROWS = [0, 1, 2, 1, 2, 0]
COLUMNS = [0, 1, 2, 2, 0, 1]


class Pdop(BuiltInTerm):
    """The mean PDOP over times and targets. Its tail has no finite mean, so each value is capped.

    Every minute, a receiver solves for position and clock with all satellites above the elevation mask. Other
    sensor constraints are refused. With fewer than four satellites, PDOP is unavailable and counts as 20.
    Values are capped at 20, or at a higher `objective.pdop_limit`.
    """

    metrics = (
        Metric(
            MEAN_PDOP, "Mean PDOP", description="The mean factor by which geometry magnifies ranging errors."
        ),
        Metric(
            AVAILABILITY,
            "PDOP availability",
            "%",
            "higher",
            description="The share of the time with a PDOP of at most objective.pdop_limit.",
        ),
    )
    weight_key = "pdop_weight"
    stands_for = MEAN_PDOP
    cost = 1.0
    scale = 2.0

    @property
    def _cap(self) -> float:
        return max(self.settings.objective.pdop_limit, NO_FIX_PDOP)

    def check(self, problem: Problem, is_optimized: bool) -> None:
        if key := problem.non_elevation_rule:
            raise InputError(f"{key}: PDOP supports only an elevation mask. Remove this setting.")
        satellites = len(problem.objectives[0].sensors)
        if is_optimized and satellites < 4:
            raise InputError(f"objective: a position fix needs four satellites, not {satellites}.")

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.loss.backends import LossEphemeris

        positions = LossEphemeris.of(orbits).positions().permute(0, 1, 4, 2, 3)
        count = max(8, PAIRS_IN_STEP // positions[..., 0].numel())
        targets = orbits.targets.packed.thinned(count, orbits.chance)
        value = _soft_pdop(positions, targets, math.radians(orbits.tau_deg), self._cap)
        orbits.log(MEAN_PDOP, value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        pdop, _ = self._means(orbits.targets.packed, ephemerides.grid_tracks(orbits))
        return pdop.reshape(orbits.designs, -1).mean(1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self.measure(orbits)[MEAN_PDOP]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        def at_the_middle_of_every_minute() -> Floats:
            assert orbits.fleets
            objective = orbits.targets.packed
            start_min, length_min = orbits.window_min
            steps, step_min = ephemerides.steps_in(length_min)
            means = np.zeros((2, 1))
            for first, last in ephemerides.spans(steps, len(objective.sensors)):
                minutes = start_min + step_min * (np.arange(first, last) + 0.5)
                tracks = np.nan_to_num(ephemerides.earth_fixed_tracks(orbits.fleets, minutes))
                means += self._means(objective, tracks[None]) * ((last - first) / steps)
            return means

        pdop, available = orbits.once(self, at_the_middle_of_every_minute)
        return {MEAN_PDOP: pdop, AVAILABILITY: 100 * available}

    def _means(self, objective: Objective, tracks: Floats) -> Floats:
        """Return the mean PDOP and its availability from 0 to 1, [2, fleets].

        The tracks are [fleets, satellites, times, 3], Earth-fixed and in Earth radii.
        """
        tiles = objective.tiles
        sin_masks = np.array(objective.sensor.sin_mask, np.float32)
        by_time = np.ascontiguousarray(tracks.transpose(0, 2, 1, 3), np.float32)
        totals = np.zeros((2, len(tracks), len(tiles), WIDTH), np.float32)
        limits = self.settings.objective.pdop_limit, self._cap
        threads.spread(add_pdop, len(tracks) * len(tiles), tiles.sites, by_time, sin_masks, limits, totals)
        return weighted_mean(tiles.unpack(totals).astype(float) / tracks.shape[2], objective.weight)


def _soft_pdop(p: "Tensor", objective: Objective, tau_rad: float, cap: float) -> "Tensor":
    """Return the relaxed mean PDOP, [designs], of positions `p`, [windows, designs, times, satellites, 3].

    A satellite fades out of the solution as it sets, so there is a gradient with access to fewer than four.
    The value tends to the capped PDOP as the temperature falls.
    """
    import torch

    site, up = p.new_tensor(objective.site_positions), p.new_tensor(objective.site_verticals)
    mask_rad = objective.masks_rad(np.c_[objective.sensor.mask_rad])

    # Each pair's weight in the solution, [..., satellites, targets].
    per_range = (p.square().sum(-1, keepdim=True) + site.square().sum(1) - p @ (2 * site.T)).rsqrt()
    sin_elevation = (p @ up.T - (site * up).sum(1)) * per_range
    margin = sin_elevation - p.new_tensor(np.sin(mask_rad))
    weight = torch.sigmoid(margin * p.new_tensor(1 / (tau_rad * np.cos(mask_rad))))

    # The weighted scatter matrix of the unit lines of sight, (p - site) * per_range. It follows from moments
    # of p, which are matrix products over the satellites, and so needs no tensor of every line of sight.
    weight_per_range = weight * per_range
    ones = torch.ones_like(p[..., :1])
    first = weight_per_range.mT @ torch.cat([ones, p], -1)
    second = (weight_per_range * per_range).mT @ torch.cat([ones, p, p[..., ROWS] * p[..., COLUMNS]], -1)
    sums = first[..., 1:] - first[..., :1] * site
    centered = second[..., 1:4] - second[..., :1] * site
    products = second[..., 4:] - site[:, ROWS] * centered[..., COLUMNS]
    products = products - second[..., 1:4][..., ROWS] * site[:, COLUMNS]
    scatter = products - sums[..., ROWS] * sums[..., COLUMNS] / (weight.sum(-2)[..., None] + 1e-12)

    # The square of PDOP is the trace of that matrix's inverse: its principal minors over its determinant.
    xx, yy, zz, yz, zx, xy = scatter.unbind(-1)
    minor = yy * zz - yz * yz
    determinant = xx * minor + xy * (yz * zx - xy * zz) + zx * (xy * yz - yy * zx)
    inverse_square = determinant.relu() / ((minor + zz * xx - zx * zx + xx * yy - xy * xy).relu() + 1e-9)

    # A soft minimum with the cap: (pdop^-power + cap^-power)^(-1 / power).
    power = max(2.0, math.radians(12) / tau_rad)  # sharper as the temperature falls
    logs = torch.logaddexp(power / 2 * (inverse_square + 1e-30).log(), p.new_tensor(-power * math.log(cap)))
    return (-logs / power).exp().mean((0, 2)) @ p.new_tensor(objective.weight)
