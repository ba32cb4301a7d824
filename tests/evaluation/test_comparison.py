"""The order of designs: separation, then the limits, then a loss that is lower by more than the noise."""

import numpy as np

from orbitune import Settings
from orbitune.build import optimization_problem
from orbitune.evaluation.comparison import best_of, is_better, rank
from orbitune.evaluation.validation import Validation

# A higher ring has shorter gaps, and costs more to reach.
RING = Settings(
    constellation={"planes": 1, "per_plane": 3, "altitude_km": [500, 2000], "inclination_deg": 5},
    targets={"name": "Kenya", "count": 8},
    window={"hours": 6, "lifetime_days": 20},
    penalties={"dropoff_altitude_km": 500},
)


def rings(altitudes_km, **require):
    """Return the validation, and an evenly spaced ring at each altitude."""
    problem = optimization_problem(RING.replace({"require": require}))
    values = problem.space.values(np, problem.initial)
    designs = [problem.space.encode(values | {"altitude_km": km}) for km in altitudes_km]
    return Validation(problem), designs


def order(validation, designs):
    def key(n):
        return rank(validation.evaluate(designs[n]), validation.limits, validation.is_separated(designs[n]))

    return sorted(range(len(designs)), key=key)


def test_separation_comes_first_then_the_limits_and_then_the_loss():
    """A Hohmann transfer of 0.36 km/s reaches 1,200 km."""
    validation, designs = rings([1100, 700, 1400, 1900, 1100], mean_delta_v_km_s=0.36)
    anomalies = validation.problem.space.variables["mean_anomaly_deg"].slots
    designs[-1][anomalies[1]] = designs[-1][anomalies[0]] + 1e-4  # under a kilometre apart
    assert order(validation, designs) == [0, 1, 2, 3, 4]
    for n, design in enumerate(designs):
        assert [is_better(validation, design, other) for other in designs] == [m > n for m in range(5)]
        assert best_of(validation, designs[n:][::-1]) == 4 - n


def test_a_worst_gap_that_may_be_met_is_settled_on_the_timeline():
    validation, designs = rings([600, 1000, 1900], max_revisit_min=30)
    assert best_of(validation, designs) == 2
    assert validation.problem.satellites(designs[2]) in validation.timelines()


def test_no_timeline_is_spent_on_designs_that_all_miss_a_limit():
    validation, designs = rings([600, 700, 800], max_revisit_min=5)
    assert best_of(validation, designs) == 2
    assert not validation.timelines()
