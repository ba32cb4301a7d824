"""A tiny design is measured, to compile the kernels that a first run needs. `scripts/venv` runs this.

It must work before torch, Hydra and matplotlib are installed.
"""

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.optimization.baselines import Baselines
from orbitune.report.globe import Service
from orbitune.runs.assessment import Assessment

problem = optimization_problem(Settings(constellation={"planes": 2, "per_plane": 2}, targets={"count": 16}))
design = problem.satellites(Baselines.of(problem).walker.design)
Assessment(problem, design).fields()
Service(problem, design, problem.length_min).access(0, 0)
