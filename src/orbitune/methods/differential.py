"""`method=de`: nevergrad's differential evolution with two-point crossover."""

import numpy as np

from orbitune.arrays import Bools, Floats
from orbitune.methods.black_box import Proposals, inside


def two_points_de(start: Floats, periodic: Bools, budget: int, random: np.random.Generator) -> Proposals:
    import nevergrad  # an extra

    cube = nevergrad.p.Array(init=start, lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(random.integers(2**32))
    optimizer = nevergrad.optimizers.TwoPointsDE(cube, budget=budget)
    optimizer.suggest(start)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, (yield inside(candidate.value, periodic)))
