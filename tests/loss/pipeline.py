"""Small seeded problems, and the way from coordinates to the loss without a trainer."""

import os
from collections import namedtuple
from dataclasses import replace

import numpy as np
import torch
from metrics.scenes import START, orbit, site, site_file, tle_file

from orbitune.build import design_problem
from orbitune.loss.backends import Autograd, LossEphemeris, fused, triton
from orbitune.loss.relaxed_orbits import RelaxedOrbits
from orbitune.metrics.coverage import Coverage
from orbitune.orbits.parameters import SHAPE
from orbitune.orbits.propagation import Ephemeris, Propagator
from orbitune.problem.windows import Batch, Grid, Temperatures
from orbitune.settings.root import Settings

LOSS_TOLERANCE = 1e-5  # relative; this and the next are what a fast back end promises
GRADIENT_TOLERANCE = 1e-4
DIFFERENCE_TOLERANCE = 1e-5  # relative, for central differences in float64
TRITON_DEVICE = "cpu" if os.environ.get("TRITON_INTERPRET") == "1" else "cuda"
BACKENDS = {
    "fused": fused,
    "triton": triton,
    "chunked": Autograd(is_dense=False),
    "dense": Autograd(is_dense=True),
}
FAST = ("fused", "chunked")

Soft = namedtuple("Soft", "value coverage_pct mean_max_revisit_min")

LOW = {"altitude_km": [500, 1500], "eccentricity": [0, 0.02], "inclination_deg": [0, 180]}
ECCENTRIC = {"perigee_km": [400, 800], "excess_km": [0, 40000], "inclination_deg": [30, 120]}
HIGH = {"altitude_km": [15000, 40000], "inclination_deg": [0, 90]}


def random_sites(rng, count, own_masks=False, weighted=False):
    return [
        site(
            np.degrees(np.arcsin(rng.uniform(-0.9, 0.9))),
            rng.uniform(-180, 180),
            height_km=rng.uniform(0, 4),
            mask_deg=rng.uniform(-5, 40) if own_masks and n % 3 else "",
            weight=(n != 1) * rng.lognormal(0, 2) if weighted else 1,
        )
        for n in range(count)
    ]


def random_problem(folder, seed, orbits=LOW, sites=45, own_masks=False, weighted=False, fleet=0, **keys):
    """Three planes of two. `sites` is a number or a list, and each of `extra_objectives` gets its own."""
    rng = np.random.default_rng(seed)
    sites = random_sites(rng, sites, own_masks, weighted) if isinstance(sites, int) else sites
    keys["targets"] = site_file(folder / "sites.csv", sites)
    keys["extra_objectives"] = {
        name: {"targets": site_file(folder / f"{name}.csv", random_sites(rng, 9))} | extra
        for name, extra in keys.get("extra_objectives", {}).items()
    }
    if fleet:
        others = [orbit(700, rng.uniform(700, 3000), *rng.uniform(0, 180, 4)) for _ in range(fleet)]
        keys["fleet"] = {"file": tle_file(folder / "fleet.tle", others)}
    keys["window"] = {"start": START, "hours": 5, "samples": 51, "lifetime_days": 0} | keys.get("window", {})
    planes = {"planes": 3, "per_plane": 2, "share": dict.fromkeys(SHAPE, "plane")}
    return design_problem(Settings(constellation=planes | orbits, **keys))


def random_designs(problem, seed, count=1):
    return np.random.default_rng(seed).uniform(-3, 3, (count, problem.space.size))


def scene_of(problem, theta):
    """From coordinates [designs, size]."""
    grid = Grid.of(problem, problem.samples)
    propagator = Propagator(problem.space, problem.settings.objective.interpolate)
    elements = problem.space.elements(torch, theta)
    ephemeris = Ephemeris(propagator, elements, grid.minutes, grid.dt_min, grid.sidereal_rad, knots_only=True)
    return LossEphemeris(ephemeris.earth_fixed, grid.fleet, grid.sun, grid.dt_min)


def relaxed_loss(problem, scene, objective, temperatures, backend):
    grid = replace(Grid.of(problem, 2), dt_min=scene.dt_min, sun=scene.sun, fleet=scene.fixed)
    batch = Batch(grid, [objective], [temperatures], approximate=scene.approximate)
    term = Coverage(problem.settings, weights=objective.weights)
    moving = scene.moving.to(TRITON_DEVICE) if backend is triton else scene.moving
    value = term.relaxed(RelaxedOrbits.at(moving, batch, backend))
    return Soft(value.cpu(), *(each.cpu().numpy() for each in batch.logged.values()))


def losses(problem, scene, backend, temperatures=None):
    """One for each objective."""
    temperatures = temperatures or Temperatures().overridden_by(problem.settings.objective)
    return [
        relaxed_loss(problem, scene, objective, temperatures, BACKENDS[backend])
        for objective in problem.objectives
    ]


def total(problem, scene, backend):
    """One for each design."""
    return sum(loss.value for loss in losses(problem, scene, backend))


def relative_error(ours, expected):
    return float((ours - expected).norm() / expected.norm())


def assert_back_ends_agree(problem, scene, *inputs, backends=FAST):
    """In each design's loss, and in its gradient with respect to the positions and any other inputs."""

    def evaluated(backend):
        value = total(problem, scene, backend)
        by_positions, *by_rest = torch.autograd.grad(value.sum(), (scene.moving, *inputs), retain_graph=True)
        return value.detach(), [
            row for gradient in (by_positions.transpose(0, 1), *by_rest) for row in gradient
        ]

    expected, expected_gradients = evaluated("dense")
    for backend in backends:
        value, gradients = evaluated(backend)
        for ours, reference in zip(value, expected, strict=True):
            assert relative_error(ours, reference) < LOSS_TOLERANCE, backend
        for ours, reference in zip(gradients, expected_gradients, strict=True):
            assert relative_error(ours, reference) < GRADIENT_TOLERANCE, backend


def assert_matches_differences(function, theta, step=1e-6, tolerance=DIFFERENCE_TOLERANCE):
    """`function` gives a value for each row of coordinates, so all the differences take one call."""
    point = torch.tensor(theta[None], requires_grad=True)
    (gradient,) = torch.autograd.grad(function(point).sum(), point)
    steps = step * np.eye(len(theta))
    ahead, behind = function(torch.tensor(np.concatenate([theta + steps, theta - steps]))).chunk(2)
    assert relative_error(gradient[0], (ahead - behind) / (2 * step)) < tolerance
