"""Latency: the time from the end of a pass until the same satellite reaches a ground station."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.errors import InputError
from orbitune.kernels.passes import PAD, PassEphemeris, passes_of_site
from orbitune.kernels.tiles import tile_ephemeris
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics import ephemerides
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import MAX_LATENCY_MIN
from orbitune.problem.view import Orbits
from orbitune.term import Metric

if TYPE_CHECKING:
    from torch import Tensor

    from orbitune.loss.backends import LossEphemeris

MEAN_LATENCY = "mean_latency_min"
MAX_LATENCY = "max_latency_min"
ACCESSES = "latency_accesses"
# The relaxed mean counts so many further accesses at the longest latency, or having none would pay.
PRIOR_ACCESSES = 1e-3


class Latency(BuiltInTerm):
    """The mean latency of the passes that end in a window, each with its target's weight.

    Give ground stations as `downlink.file` or `downlink.sites`. A contact of any length suffices, and there
    are no inter-satellite links. Latency is capped at 24 h. If the maximum reaches that, or there is no pass,
    no latency requirement is met. So that avoiding the targets never pays, the loss counts a window without a
    pass as 24 h, and `objective=latency` keeps coverage and revisit time.
    """

    metrics = (
        Metric(
            MEAN_LATENCY,
            "Mean latency",
            "min",
            description="The mean time from the end of a pass until that satellite reaches a ground station.",
        ),
        Metric(MAX_LATENCY, "Maximum latency", "min", description="The longest latency of any pass."),
        Metric(
            ACCESSES,
            "Accesses timed for latency",
            "",
            "neither",
            description="The number of passes that end in the windows.",
        ),
    )
    weight_key = "latency_weight"
    stands_for = MEAN_LATENCY
    cost = 4.0
    scale = 10.0

    def check(self, problem: Problem, is_optimized: bool) -> None:
        if problem.downlink is None:
            raise InputError(
                "downlink: needs ground stations for latency. Set downlink.file or downlink.sites."
            )

    def relaxed(self, orbits: Orbits) -> AnyArray:
        from orbitune.loss.backends import LossEphemeris

        ephemeris = LossEphemeris.of(orbits.resampled(longer_min=MAX_LATENCY_MIN))
        targets = orbits.targets.packed.thinned(12, orbits.chance)
        samples, tau_rad = orbits.minutes.shape[1], math.radians(orbits.tau_deg)
        value = _soft_latency_min(ephemeris, samples, targets, _stations(orbits), tau_rad)
        orbits.log(MEAN_LATENCY, value)
        return value

    def estimate(self, orbits: Orbits) -> AnyArray:
        """Take the passes over a sample of the targets, interpolated between the coarse times."""
        designs, (windows, samples) = orbits.designs, orbits.minutes.shape
        step_min = float(orbits.minutes[0, 1] - orbits.minutes[0, 0])
        longer = orbits.resampled(longer_min=MAX_LATENCY_MIN)  # the further times are for the contacts
        tracks = ephemerides.grid_tracks(longer)
        # A grid puts decayed satellites at the Earth's center.
        tracks = np.where(tracks.any(-1, keepdims=True), tracks, np.nan)
        _, satellites, times, _ = tracks.shape
        padded = min(samples + 2 * PAD, times)
        targets = orbits.targets.packed.thinned(24)

        def passes_over(sites: Objective, window: int, count: int) -> _Passes:
            """All designs' satellites count as one fleet, in the window's first `count` times."""
            sites = replace(sites, sensors=np.tile(sites.sensors, (designs, 1)))
            positions = np.ascontiguousarray(tracks[window::windows, :, :count], float).reshape(-1, count, 3)
            sun = np.ascontiguousarray(longer.sun[window, :count], float)
            return _Passes.over(sites, ephemerides.pass_ephemeris(positions, sun, sites, step_min))

        means_min = np.full((windows, designs), MAX_LATENCY_MIN)
        for window in range(windows):
            accesses = passes_over(targets, window, padded)
            contacts = passes_over(_stations(orbits), window, times)
            weights = accesses.weight * (accesses.sets < padded - 1 - 2 * PAD - 1e-6)  # of those that end
            design = (accesses.satellite // satellites).astype(int)
            total_min = np.bincount(
                design, weights * _latencies_min(accesses, contacts, times, step_min), designs
            )
            weight = np.bincount(design, weights, designs)
            np.divide(total_min, weight, out=means_min[window], where=weight > 0)
        return means_min.mean(0)

    def exact(self, orbits: Orbits) -> AnyArray:
        window = {name: value[0] for name, value in self.measure(orbits).items()}
        return [self.combine([window], 0)[MEAN_LATENCY]]

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        """Leave the mean as two sums, of weighted latencies and of weights, so that windows can be pooled."""
        latencies_min, weights = orbits.once(self, lambda: _verified_latencies_min(orbits))
        counted_min = latencies_min[weights > 0]
        return {
            MEAN_LATENCY: [[latencies_min @ weights, weights.sum()]],
            MAX_LATENCY: [counted_min.max(initial=0.0)],
            ACCESSES: [len(counted_min)],
        }

    def combine(self, windows: Sequence[Mapping[str, Any]], worst: int) -> dict[str, float]:
        """Without any pass no data is downlinked, which counts as the longest latency."""
        accesses = int(sum(window[ACCESSES] for window in windows))
        if not accesses:
            return {MEAN_LATENCY: MAX_LATENCY_MIN, MAX_LATENCY: MAX_LATENCY_MIN, ACCESSES: 0}
        total_min, weight = np.sum([window[MEAN_LATENCY] for window in windows], axis=0)
        longest_min = max(window[MAX_LATENCY] for window in windows)
        return {MEAN_LATENCY: float(total_min / weight), MAX_LATENCY: float(longest_min), ACCESSES: accesses}

    def cautions(self, metrics: Mapping[str, float]) -> Iterable[str]:
        if not metrics[ACCESSES]:
            yield "No pass ends in any measured window, so latency is undefined. It is reported as 24 h."
        elif metrics[MAX_LATENCY] >= MAX_LATENCY_MIN:
            yield "After some passes no ground station is reached within 24 h. Add one under that orbit."


def _stations(orbits: Orbits) -> Objective:
    assert orbits.stations is not None  # as `Latency.check` has made sure
    return orbits.stations.packed


class _Passes(NamedTuple):
    """All passes over some sites, each [passes]. Times are in steps."""

    rises: Floats
    sets: Floats
    satellite: Floats
    weight: Floats  # that of the site

    @classmethod
    def over(cls, sites: Objective, ephemeris: PassEphemeris) -> "_Passes":
        by_site = [passes_of_site(sites.table, site, ephemeris).copy() for site in range(len(sites))]
        rises, sets, satellite = np.hstack(by_site)
        return cls(rises, sets, satellite, np.repeat(sites.weight, [passes.shape[1] for passes in by_site]))


def _latencies_min(accesses: _Passes, contacts: _Passes, steps: int, step_min: float) -> Floats:
    """Return the time from the end of each access to its satellite's next contact."""
    # With the satellites' times laid far apart on one axis, a single search serves them all.
    ends = accesses.sets + 3 * steps * accesses.satellite
    rises = contacts.rises + 3 * steps * contacts.satellite
    sets = contacts.sets + 3 * steps * contacts.satellite
    order = np.argsort(sets)
    soonest_rise = np.minimum.accumulate(np.append(rises[order], np.inf)[::-1])[::-1]
    return ((soonest_rise[np.searchsorted(sets[order], ends)] - ends) * step_min).clip(0, MAX_LATENCY_MIN)


def _verified_latencies_min(orbits: Orbits) -> tuple[Floats, Floats]:
    """Return the latency and the weight of each access that ends in the window."""
    assert orbits.fleets
    targets, stations = orbits.targets.packed, _stations(orbits)
    start_min, length_min = orbits.window_min
    steps, step_min = ephemerides.steps_in(length_min)
    contact_steps = steps + math.ceil(MAX_LATENCY_MIN / step_min)
    latencies_min, weights = [], []
    for rows, fleet in ephemerides.split_fleets(orbits.fleets, contact_steps):
        span = partial(ephemerides.span_ephemeris, [fleet], start_min=start_min, step_min=step_min)
        accesses = _Passes.over(targets, span(targets.with_sensors(rows), steps=steps))
        contacts = _Passes.over(stations, span(stations.with_sensors(rows), steps=contact_steps))
        has_ended = accesses.sets < steps - 1e-6
        latencies_min.append(_latencies_min(accesses, contacts, contact_steps, step_min)[has_ended])
        weights.append(accesses.weight[has_ended])
    return np.concatenate(latencies_min), np.concatenate(weights)


def _soft_latency_min(
    ephemeris: "LossEphemeris", samples: int, targets: Objective, stations: Objective, tau_rad: float
) -> "Tensor":
    """Return the relaxed mean latency over the windows, [designs].

    The time to the next contact is the paper's leaky gap, run backwards in time. It is weighted by how much
    the soft access to a target falls from one sample to the next, in the first `samples` times.
    """
    from orbitune.loss.relaxations import noisy_or, scanned_gaps

    positions = ephemeris.positions()
    index, visible = _sparse_access(positions, ephemeris, stations, tau_rad, positions.shape[-1])
    contact = positions.new_zeros(positions[..., 0, :].shape).index_put(index, noisy_or(visible[0].T))
    to_contact_min = scanned_gaps(contact.movedim(-1, 0).flip(0), ephemeris.dt_min).flip(0).movedim(0, -1)

    index, visible = _sparse_access(positions, ephemeris, targets, tau_rad, samples - 1)
    window, design, satellite, time = index
    endings = (visible[0] - visible[1]).relu() @ positions.new_tensor(targets.weight)
    # An access ends between two samples, and a contact begins between two, so half a step cancels.
    both_min = to_contact_min[index] + to_contact_min[window, design, satellite, time + 1]
    latency_min = (both_min.clamp(max=2 * MAX_LATENCY_MIN) / 2 - ephemeris.dt_min / 2).relu()

    zeros = positions.new_zeros(positions.shape[:2])
    total_min = zeros.index_put((window, design), endings * latency_min, accumulate=True)
    count = zeros.index_put((window, design), endings, accumulate=True)
    return ((total_min + PRIOR_ACCESSES * MAX_LATENCY_MIN) / (count + PRIOR_ACCESSES)).mean(0)


def _sparse_access(
    positions: "Tensor", ephemeris: "LossEphemeris", objective: Objective, tau_rad: float, samples: int
) -> tuple[tuple["Tensor", ...], "Tensor"]:
    """Compute the soft access only where a satellite is near a site, in the first `samples` times.

    Returns:
        The window, design, satellite and time of each such position, and the access [2, positions, sites] at
        that time and at the next.
    """
    import torch

    from orbitune.loss.relaxations import soft_visibility
    from orbitune.loss.visibility import visibility

    constant = positions.detach().cpu().numpy()[..., : samples + 1]
    by_fleet = constant.reshape(-1, *constant.shape[2:])
    # Access below exp(-10) is skipped.
    tracks = tile_ephemeris(by_fleet, objective.sensors, objective.tiles.floor, tau_rad, 10.0)
    xyz, radius = tracks.xyzr[:, :, :3], tracks.xyzr[:, :, 3]
    # A site's vertical leans up to 0.19 degrees from its radius.
    reach_rad = np.minimum(tracks.reach_rad + math.radians(0.3), np.pi)
    nearest = (objective.site_verticals.astype(np.float32) @ xyz).max(2)
    is_near = nearest > radius * np.cos(reach_rad)[..., None]
    is_near = is_near[..., :samples].reshape(*constant.shape[:3], samples)

    sites = positions.new_tensor(objective.table)
    step = partial(soft_visibility, tau_rad=tau_rad)
    sensors, kinds = np.unique(objective.sensors, axis=0, return_inverse=True)
    indices, parts = [], []
    for kind, sensor in enumerate(sensors):
        window, design, satellite, time = index = np.nonzero(is_near & (kinds == kind)[:, None])
        times = np.minimum([time, time + 1], positions.shape[-1] - 1)
        # To `visibility`, these are one satellite at two times in as many fleets as there are positions.
        near = positions.transpose(-1, -2)[window, design, satellite, times][None]
        sun = positions.new_tensor(ephemeris.sun[window, times])
        parts.append(visibility(near, sensor[None], sun, sites, step, ephemeris.dt_min, tau_rad)[0])
        indices.append(index)
    return tuple(torch.as_tensor(np.hstack(indices), device=positions.device)), torch.cat(parts, 1)
