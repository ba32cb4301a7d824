"""An objective's true metrics without each satellite in turn."""

from collections.abc import Sequence

import numpy as np

from orbitune.arrays import Floats
from orbitune.kernels import threads
from orbitune.kernels.one_lost import LONGEST, UNSERVED, WORST, add_losses
from orbitune.metrics import ephemerides
from orbitune.orbits.fleet import Fleet
from orbitune.problem.objective import Objective

_GROUPS = 16  # of sites; not the number of threads, so that the sums are the same on any


def without_each(
    objective: Objective, fleets: Sequence[Fleet], start_min: float, length_min: float
) -> Floats:
    """The coverage in %, the mean longest gap and the worst gap, [3, satellites]."""
    steps, step_min = ephemerides.steps_in(length_min)
    view = ephemerides.in_one_span(fleets, objective, (start_min, step_min, steps))
    totals = np.zeros((_GROUPS, 3, len(objective.sensors)))
    threads.spread(add_losses, _GROUPS, objective.table, objective.weight, view, objective.fold, totals)
    coverage_pct = (100 * (1 - totals[:, UNSERVED].sum(0) / steps)).clip(0, 100)
    return np.array([coverage_pct, totals[:, LONGEST].sum(0) * step_min, totals[:, WORST].max(0) * step_min])
