"""A tiny design is measured, to compile the kernels that a first run needs. `scripts/venv` runs this.

It must work before torch, Hydra and matplotlib are installed.
"""

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.metrics.ephemerides import passes
from orbitune.optimization.baselines import Baselines
from orbitune.runs.assessment import Assessment

problem = optimization_problem(Settings(constellation={"planes": 2, "per_plane": 2}, targets={"count": 16}))
design = problem.satellites(Baselines.of(problem).walker.design)
Assessment(problem, design).fields()
next(passes(problem, design, problem.objectives[0]))
