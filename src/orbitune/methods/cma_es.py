"""`method=cma`: pycma's CMA-ES, restarted with twice the population whenever it has converged (IPOP)."""

import math

import cma  # an extra
import numpy as np

from orbitune.methods.task import Task

FIRST_SIGMA = 0.25  # a quarter of the domain's width, as pycma advises
GREATEST_SIGMA = 1 / 3  # its own limit for a bounded coordinate; an angle would otherwise have none


def cma_es(task: Task) -> None:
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
