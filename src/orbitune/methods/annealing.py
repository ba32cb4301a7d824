"""`method=sa`: simulated annealing, with a measured starting temperature and an adaptive step."""

import itertools
import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.methods.task import Task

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
