"""`method=de`: nevergrad's differential evolution with two-point crossover.

`method=sa`: simulated annealing, with a measured starting temperature and an adaptive step.

`method=ga`: a genetic algorithm with tournaments, uniform crossover and a fading Gaussian mutation.

`method=cma`: pycma's CMA-ES, restarted with twice the population whenever it has converged (IPOP).
"""

import itertools
import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.optimization.black_box import Task

PROBES = 50
FIRST_ACCEPTANCE, LAST_ACCEPTANCE = 0.8, 0.01  # of a typical move uphill
WANTED_ACCEPTANCE = 0.44
FIRST_STEP, LEAST_STEP, GREATEST_STEP = 20 / 360, 1 / 360, 60 / 360
MOST_MOVED = 0.3  # of the coordinates, in one move


def anneal(task: Task) -> None:
    random = task.random

    def moved(point: Floats, step: float) -> Floats:
        count = random.integers(math.ceil(MOST_MOVED * len(point))) + 1
        chosen = random.permutation(len(point)) < count
        return task.inside(point + chosen * random.normal(0, step, len(point)))

    here, step = task.start, FIRST_STEP
    fitness = task.loss(here)
    changes = [abs(task.loss(moved(here, step)) - fitness) for _ in range(PROBES)]
    uphill = max(float(np.mean(changes)), 1e-12)
    first, last = (-uphill / math.log(share) for share in (FIRST_ACCEPTANCE, LAST_ACCEPTANCE))

    for n in itertools.count():
        temperature = first * (last / first) ** (n / max(task.budget - PROBES, 1))
        there = moved(here, step)
        its_fitness = task.loss(there)
        is_accepted = its_fitness - fitness < temperature * random.exponential()
        if is_accepted:
            here, fitness = there, its_fitness
        step = min(max(step * math.exp(0.02 * (is_accepted - WANTED_ACCEPTANCE)), LEAST_STEP), GREATEST_STEP)


POPULATION, ELITES, TOURNAMENT = 50, 2, 3
CROSSOVER = 0.9
MUTATED_GENES = 1.0  # in a child, on average
FIRST_SIGMA_GENETIC, LAST_SIGMA = 30 / 360, 5 / 360


def evolve(task: Task) -> None:
    random, size = task.random, len(task.start)
    children = np.vstack([task.start, random.random((POPULATION - 1, size))])
    population, fitness = children[:0], list[float]()
    while True:
        fitness += task.loss(children).tolist()
        ranked = np.vstack([population, children])[np.argsort(fitness, kind="stable")]
        population, fitness = ranked[:ELITES], sorted(fitness)[:ELITES]

        mothers, fathers = ranked[
            random.integers(POPULATION, size=(2, POPULATION - ELITES, TOURNAMENT)).min(-1)
        ]
        crossed = (random.random((len(mothers), 1)) < CROSSOVER) & (random.random(mothers.shape) < 0.5)
        mutated = random.random(mothers.shape) < MUTATED_GENES / size
        sigma = FIRST_SIGMA_GENETIC + (LAST_SIGMA - FIRST_SIGMA_GENETIC) * min(task.spent / task.budget, 1)
        children = task.inside(
            np.where(crossed, fathers, mothers) + mutated * random.normal(0, sigma, mothers.shape)
        )


FIRST_SIGMA = 0.25  # a quarter of the domain's width, as pycma advises
GREATEST_SIGMA = 1 / 3  # its own limit for a bounded coordinate; an angle would otherwise have none


def cma_es(task: Task) -> None:
    import cma  # an extra

    unbounded = np.where(task.periodic, math.inf, 0.0)
    options: dict[str, object] = {
        "bounds": [(-unbounded).tolist(), (1 + unbounded).tolist()],
        # pycma fails when it applies a limit in one dimension, and None would stand for its own limit.
        "maxstd": [GREATEST_SIGMA] * len(task.start) if len(task.start) > 1 else math.inf,
        "randn": lambda *shape: task.random.standard_normal(shape),
        "seed": math.nan,  # so that it leaves NumPy's global generator alone
        "signals_filename": "",  # it would read options from a file in the working directory
        "verbose": -9,
    }
    task.loss(mean := task.start)
    while True:
        strategy = cma.CMAEvolutionStrategy(mean, FIRST_SIGMA, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, task.loss(points).tolist())
        mean, options["popsize"] = task.random.random(len(mean)), 2 * strategy.popsize


def two_points_de(task: Task) -> None:
    import nevergrad  # an extra

    cube = nevergrad.p.Array(init=task.start, lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(task.random.integers(2**32))
    optimizer = nevergrad.optimizers.TwoPointsDE(cube, budget=task.budget)
    optimizer.suggest(task.start)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, task.loss(candidate.value))
