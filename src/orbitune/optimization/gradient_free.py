"""The gradient-free methods. Each is a function of a `Task`, as a user's method is.

Steps and standard deviations are in the task's unit cube, where a whole turn of an angle is 1.
"""

import itertools
import math

import numpy as np

from orbitune.arrays import Floats
from orbitune.optimization.black_box import Task

_SA_PROBES = 50  # moves that measure the typical change in the loss
_SA_FIRST_ACCEPTANCE = 0.8  # the probability of taking a typical move uphill, at the start
_SA_LAST_ACCEPTANCE = 0.01  # and at the end
_SA_TARGET_ACCEPTANCE = 0.44  # the step adapts until this fraction of moves is taken
_SA_FIRST_STEP = 20 / 360
_SA_MIN_STEP = 1 / 360
_SA_MAX_STEP = 60 / 360
_SA_MAX_MOVED = 0.3  # the fraction of the coordinates that one move may change

_GA_POPULATION = 50
_GA_ELITES = 2
_GA_TOURNAMENT = 3
_GA_CROSSOVER = 0.9  # the probability that a child has genes of both parents
_GA_FIRST_SIGMA = 30 / 360
_GA_LAST_SIGMA = 5 / 360

_CMA_FIRST_SIGMA = 0.25  # a quarter of the domain's width, as pycma advises
_CMA_MAX_SIGMA = 1 / 3  # pycma's own limit for a bounded coordinate; an angle would otherwise have none


def anneal(task: Task) -> None:
    """`method=sa`: simulated annealing, with a measured starting temperature and an adaptive step."""
    random = task.random

    def moved(point: Floats, step: float) -> Floats:
        count = random.integers(math.ceil(_SA_MAX_MOVED * len(point))) + 1
        is_chosen = random.permutation(len(point)) < count
        return task.inside(point + is_chosen * random.normal(0, step, len(point)))

    point, step = task.start, _SA_FIRST_STEP
    loss = task.loss(point)
    changes = [abs(task.loss(moved(point, step)) - loss) for _ in range(_SA_PROBES)]
    typical_change = max(float(np.mean(changes)), 1e-12)
    first = -typical_change / math.log(_SA_FIRST_ACCEPTANCE)
    last = -typical_change / math.log(_SA_LAST_ACCEPTANCE)

    for n in itertools.count():
        temperature = first * (last / first) ** (n / max(task.budget - _SA_PROBES, 1))
        candidate = moved(point, step)
        candidate_loss = task.loss(candidate)
        is_accepted = candidate_loss - loss < temperature * random.exponential()
        if is_accepted:
            point, loss = candidate, candidate_loss
        step *= math.exp(0.02 * (is_accepted - _SA_TARGET_ACCEPTANCE))
        step = min(max(step, _SA_MIN_STEP), _SA_MAX_STEP)


def evolve(task: Task) -> None:
    """`method=ga`: a genetic algorithm with tournaments, uniform crossover and a fading Gaussian mutation."""
    random, size = task.random, len(task.start)
    children = np.vstack([task.start, random.random((_GA_POPULATION - 1, size))])
    elites = children[:0]
    losses: list[float] = []
    while True:
        losses += task.loss(children).tolist()
        ranked = np.vstack([elites, children])[np.argsort(losses, kind="stable")]
        elites, losses = ranked[:_GA_ELITES], sorted(losses)[:_GA_ELITES]

        tournaments = random.integers(_GA_POPULATION, size=(2, _GA_POPULATION - _GA_ELITES, _GA_TOURNAMENT))
        mothers, fathers = ranked[tournaments.min(-1)]
        is_crossed = (random.random((len(mothers), 1)) < _GA_CROSSOVER) & (random.random(mothers.shape) < 0.5)
        is_mutated = random.random(mothers.shape) < 1 / size  # one gene of a child, on average
        sigma = _GA_FIRST_SIGMA + (_GA_LAST_SIGMA - _GA_FIRST_SIGMA) * min(task.spent / task.budget, 1)
        children = task.inside(
            np.where(is_crossed, fathers, mothers) + is_mutated * random.normal(0, sigma, mothers.shape)
        )


def cma_es(task: Task) -> None:
    """`method=cma`: pycma's CMA-ES, restarted with twice the population whenever it has converged (IPOP)."""
    import cma  # an extra

    unbounded = np.where(task.periodic, math.inf, 0.0)
    options: dict[str, object] = {
        "bounds": [(-unbounded).tolist(), (1 + unbounded).tolist()],
        # pycma fails when it applies a limit in one dimension, and None would stand for its own limit.
        "maxstd": [_CMA_MAX_SIGMA] * len(task.start) if len(task.start) > 1 else math.inf,
        "randn": lambda *shape: task.random.standard_normal(shape),
        "seed": math.nan,  # so that it leaves NumPy's global generator alone
        "signals_filename": "",  # it would read options from a file in the working directory
        "verbose": -9,
    }
    mean = task.start
    task.loss(mean)
    while True:
        strategy = cma.CMAEvolutionStrategy(mean, _CMA_FIRST_SIGMA, options)
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, task.loss(points).tolist())
        mean = task.random.random(len(mean))
        options["popsize"] = 2 * strategy.popsize


def two_points_de(task: Task) -> None:
    """`method=de`: nevergrad's differential evolution with two-point crossover."""
    import nevergrad  # an extra

    cube = nevergrad.p.Array(init=task.start, lower=0.0, upper=1.0)
    cube.random_state = np.random.RandomState(task.random.integers(2**32))
    optimizer = nevergrad.optimizers.TwoPointsDE(cube, budget=task.budget)
    optimizer.suggest(task.start)
    while True:
        candidate = optimizer.ask()
        optimizer.tell(candidate, task.loss(candidate.value))
