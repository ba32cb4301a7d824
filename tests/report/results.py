"""Results for the report's tests: real verified figures of starting designs, with no optimizer."""

import numpy as np

from orbitune.build import design_problem, evaluation_problem
from orbitune.metrics.gaps import verify
from orbitune.metrics.separation import Approach
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Elements, from_satellites
from orbitune.orbits.patterns import configured_walker
from orbitune.records import Metrics, Sampled, Soft
from orbitune.result import ObjectiveResult, Pattern, Result, Window
from orbitune.runs.assessment import target_table
from orbitune.settings.root import Settings


def evaluated(**keys):
    return _measured(*evaluation_problem(Settings(**keys)))


def beside_a_fleet(**keys):
    """The starting design as well as the fleet file, of which `evaluated` would take the fleet alone."""
    problem = design_problem(Settings(**keys))
    return _measured(problem, problem.satellites(problem.initial))


def _measured(problem, design):
    objectives = {}
    for objective, gaps in zip(problem.objectives, verify(problem, design), strict=True):
        objectives[objective.name] = {
            "metrics": Metrics(verified=gaps.metrics()),
            "targets": target_table(objective, gaps, None),
        }
    result = Result(
        job="evaluate",
        satellites=design,
        elements=_elements(problem, design) if design else {},
        **objectives.pop("main"),
        extra_objectives={name: ObjectiveResult(**values) for name, values in objectives.items()},
    )
    return result, problem


def _elements(problem, design):
    size, eccentricity, *_ = from_satellites(design, problem.start)
    angles = ("inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg")
    return {
        "name": [satellite.name for satellite in design],
        "plane": np.arange(len(design)) // problem.settings.constellation.per_plane + 1,
        "perigee_km": size * (1 - eccentricity) - EARTH_RADIUS_KM,
        "apogee_km": size * (1 + eccentricity) - EARTH_RADIUS_KM,
        "eccentricity": eccentricity,
    } | {name: np.array([getattr(satellite, name) for satellite in design]) for name in angles}


def optimized(**keys):
    """A start dressed as a result, with every optional part, and a trajectory that crosses both wraps."""
    result, problem = evaluated(**keys)
    verified, steps = result.metrics.verified, np.arange(50.0)
    rough = {"coverage_pct": 12.34, "mean_max_revisit_min": 150.0}
    metrics = Metrics(verified=verified, sampled=Sampled(**rough), soft=Soft(**rough))
    start = Metrics(verified=verified.model_copy(update={"mean_max_revisit_min": 4321.0}))
    history = {
        "step": steps,
        "evaluations": 10 * steps,
        "stage": ["coarse"] * 30 + ["fine"] * 20,
        "soft_coverage_pct": verified.coverage_pct - 5 * np.exp(-steps / 10),
        "soft_mean_max_revisit_min": verified.mean_max_revisit_min + 50 * np.exp(-steps / 10),
        "sampled_coverage_pct": np.full(50, np.nan),
        "verified_coverage_pct": np.where(steps % 20 == 9, verified.coverage_pct, np.nan),
    }
    parts = {
        "job": "optimize",
        "metrics": metrics,
        "initial": start,
        "best_walker": metrics,
        "best_walker_pattern": Pattern(
            name=str(configured_walker(problem.settings.constellation)),
            elements={"inclination_deg": 53.25},
            squeezed=False,
            verified_loss=1.0,
            wins=True,
        ),
        "later": tuple(Window(offset_days=days, verified=verified) for days in (7, 30)),
        "closest_approach": Approach(distance_km=3.21, satellites=("A", "B"), time=problem.start),
        "delta_v_km_s": (0.125,) * problem.settings.constellation.planes,
        "history": history,
        "command": "orbitune optimize seed=3",
        "versions": {"orbitune": "0.1.0"},
    }
    end = from_satellites(result.satellites, problem.start)
    trajectory = Elements(*(column + np.linspace(-0.6, 0, 20)[:, None] for column in end))
    return result.model_copy(update=parts), problem, trajectory
