"""`method=ga`: a genetic algorithm with tournaments, uniform crossover and a fading Gaussian mutation."""

import numpy as np

from orbitune.methods.task import Task

POPULATION, ELITES, TOURNAMENT = 50, 2, 3
CROSSOVER = 0.9
MUTATED_GENES = 1.0  # in a child, on average
FIRST_SIGMA, LAST_SIGMA = 30 / 360, 5 / 360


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
        sigma = FIRST_SIGMA + (LAST_SIGMA - FIRST_SIGMA) * min(task.spent / task.budget, 1)
        children = task.inside(
            np.where(crossed, fathers, mothers) + mutated * random.normal(0, sigma, mothers.shape)
        )
