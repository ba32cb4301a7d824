"""`method=ga`: a genetic algorithm with tournaments, uniform crossover and a fading Gaussian mutation."""

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.methods.black_box import Proposals, inside

POPULATION, ELITES, TOURNAMENT = 50, 2, 3
CROSSOVER = 0.9
MUTATED_GENES = 1.0  # in a child, on average
FIRST_SIGMA, LAST_SIGMA = 30 / 360, 5 / 360


def evolve(start: Floats, periodic: Bools, budget: int, random: np.random.Generator) -> Proposals:
    children = np.vstack([start, random.random((POPULATION - 1, len(start)))])
    population, fitness, spent = children[:0], list[float](), 0
    while True:
        for child in children:
            fitness.append((yield child))
        spent += len(children)
        ranked = np.vstack([population, children])[np.argsort(fitness, kind="stable")]
        population, fitness = ranked[:ELITES], sorted(fitness)[:ELITES]

        mothers, fathers = ranked[
            random.integers(POPULATION, size=(2, POPULATION - ELITES, TOURNAMENT)).min(-1)
        ]
        crossed = (random.random((len(mothers), 1)) < CROSSOVER) & (random.random(mothers.shape) < 0.5)
        mutated = random.random(mothers.shape) < MUTATED_GENES / len(start)
        sigma = FIRST_SIGMA + (LAST_SIGMA - FIRST_SIGMA) * min(spent / budget, 1)
        children = inside(
            np.where(crossed, fathers, mothers) + mutated * random.normal(0, sigma, mothers.shape), periodic
        )
