"""`method=de`: nevergrad's differential evolution with two-point crossover."""

import nevergrad  # an extra
import numpy as np

from orbitune.methods.task import Task


def two_points_de(task: Task) -> None:
    cube = nevergrad.p.Array(init=task.start, lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(task.random.integers(2**32))
    optimizer = nevergrad.optimizers.TwoPointsDE(cube, budget=task.budget)
    optimizer.suggest(task.start)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, task.loss(candidate.value))
