"""A tiny design is measured, to compile the kernels that a first run needs. `scripts/venv` runs this.

With the argument `dev` it goes on to the kernels of further metrics and of a radar, which the tests need.
It must work before torch, Hydra and matplotlib are installed.
"""

import sys

from orbitune import Settings, evaluate
from orbitune.build import optimization_problem
from orbitune.metrics.ephemerides import passes
from orbitune.optimization.baselines import Baselines
from orbitune.runs.assessment import Assessment

problem = optimization_problem(Settings(constellation={"planes": 2, "per_plane": 2}, targets={"count": 16}))
design = problem.satellites(Baselines.of(problem).walker.design)
Assessment(problem, design).fields()
next(passes(problem, design, problem.objectives[0]))

if sys.argv[1:] == ["dev"]:
    small = problem.settings.replace({"window.lifetime_days": 0, "window.hours": 3})
    evaluate(small.replace({"extra_metrics": ["one_lost", "pdop", "least_elevation"]}))
    evaluate(small.replace({"sensor.incidence_deg": [20, 45]}))
