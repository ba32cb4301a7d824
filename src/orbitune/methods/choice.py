"""The one way in to every method. Only those that use gradients import torch."""

from orbitune.methods.annealing import anneal
from orbitune.methods.best_walker import Rival
from orbitune.methods.black_box import minimize
from orbitune.methods.differential import two_points_de
from orbitune.methods.genetic import evolve
from orbitune.methods.outcome import Facilities, Outcome
from orbitune.methods.search import Search
from orbitune.model.descent import Descent
from orbitune.problem.problem import DesignProblem

BASELINES = {"sa": anneal, "ga": evolve, "de": two_points_de}


def run_method(problem: DesignProblem, rival: Rival, facilities: Facilities) -> Outcome:
    name = problem.settings.method.name
    if name in BASELINES:
        return minimize(problem, BASELINES[name], facilities)
    from orbitune.methods.training import train

    return train(problem, Search(problem, rival) if name == "search" else Descent(problem), facilities)
