"""What the landscapes and the calibration of the paper's appendix have in common.

Both descend from some initial designs by the paper's recipe, and then compare the relaxed and the sampled
loss of many designs, without penalties.
"""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError, Interrupted
from orbitune.metrics.coverage import Coverage, sample_positions, sampled_metrics
from orbitune.metrics.gaps import verify
from orbitune.optimization.schedule import Descent, RunContext
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Batch, Grid, Temperatures
from orbitune.records import Record, RunRecord, Sampled, Verified
from orbitune.report import formats, statement
from orbitune.report.formats import Facts, TextTable
from orbitune.runs.assessment import element_table
from orbitune.runs.devices import gpus_for
from orbitune.runs.folder import CHECKPOINTS
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

# The paper's four initial designs, as the RAANs of six planes.
RAANS_DEG = {
    "near-uniform": (0, 60, 120, 180, 240, 300),
    "moderate": (0, 30, 120, 200, 210, 300),
    "clustered": (0, 10, 20, 30, 40, 50),
    "two-cluster": (0, 5, 180, 185, 270, 275),
}

METRICS = ("coverage_pct", "mean_max_revisit_min", "loss")
ENDINGS_TITLE = "Result of each descent"


class Ending(Record):
    """The main objective's metrics at the end of a descent."""

    start: str
    steps: int
    sampled: Sampled
    verified: Verified


def with_paper_recipe(settings: Settings) -> Settings:
    """Return the settings with `method=gradient`, and refuse any that the paper's loss does not have."""
    if settings.window.lifetime_days:
        raise InputError("window.lifetime_days: this study uses only the configured windows. Set it to 0.")
    if swapped := settings.relaxations.swapped:
        raise InputError(f"relaxations.{swapped[0]}: this study uses only the paper's relaxations.")
    return settings.replace({"method.name": "gradient"})


def descend(problems: Mapping[str, DesignProblem], folder: Path) -> tuple[list[Floats], list[Ending]]:
    """Descend from each named initial design, resuming any checkpoint in the study's folder.

    Returns:
        Each descent's path, as coordinates [points, size] from its start to its design, and its ending.
    """
    from orbitune.optimization.training import train  # a finished study is shown without importing torch

    paths, endings = [], []
    for name, problem in problems.items():
        log.info("Descending from the %s initial design.", name)
        context = RunContext(folder / CHECKPOINTS / name, lease=partial(gpus_for, problem))
        outcome = train(problem, Descent(problem), context)
        if outcome.signal_number:
            raise Interrupted(outcome.signal_number)
        if outcome.failure:
            raise InputError(
                f"descent.learning_rate: {outcome.failure} Lower it, or the objective's weights."
            )
        satellites = problem.satellites(outcome.design)
        sampled = sampled_metrics(problem, satellites, Grid.of(problem, problem.samples))[0]
        verified = verify(problem, satellites)[0].metrics()
        paths.append(outcome.path)
        endings.append(Ending(start=name, steps=outcome.gradient_steps, sampled=sampled, verified=verified))
    return paths, endings


def overview(problem: DesignProblem) -> Facts:
    """Return the problem in words, as the report on its initial design would open with it."""
    satellites = problem.satellites(problem.initial)
    record = RunRecord.model_construct(
        job="evaluate",
        config=problem.settings.as_dict(),
        satellites=tuple(satellites),
        elements=element_table(problem, satellites),
        fixed_satellites=len(problem.fleet),
        targets={"weight": problem.objectives[0].weight},
        window_start=problem.start,
    )
    return statement.overview(record)


def endings_table(endings: Sequence[Ending]) -> TextTable:
    columns = {"Initial design": [ending.start for ending in endings]}
    for kind, name in product(("verified", "sampled"), ("mean_max_revisit_min", "coverage_pct")):
        metric = formats.METRICS[name]
        values = (getattr(getattr(ending, kind), name) for ending in endings)
        heading = f"{kind.capitalize()} {formats.in_words(metric)}"
        columns[heading] = [formats.of_metric(metric, value) for value in values]
    return TextTable.from_columns(columns, f"After {formats.counted(endings[0].steps, 'gradient step')}.")


class DesignBatch:
    """Designs [designs, size], propagated once on a time grid. Their `METRICS` are arrays [3, designs]."""

    def __init__(self, problem: DesignProblem, grid: Grid, designs: Floats) -> None:
        self.problem = problem
        self._grid = grid
        satellites = [satellite for design in designs for satellite in problem.satellites(design)]
        positions = np.ascontiguousarray(grid.positions(satellites))
        # [windows, designs, satellites, 3, times]
        self._positions = positions.reshape(len(positions), len(designs), -1, *positions.shape[2:])

    def soft(self, objective: Objective, temperatures: Temperatures) -> Floats:
        """Return one objective's relaxed metrics, from the optimizer's own loss."""
        import torch

        from orbitune.loss.backends import fused
        from orbitune.loss.relaxed_orbits import RelaxedOrbits

        batch = Batch(self._grid, [objective], [temperatures])
        orbits = RelaxedOrbits.at(torch.as_tensor(self._positions), batch, fused)
        loss = Coverage(self.problem.settings, weights=objective.weights).relaxed(orbits)
        return np.array([*(batch.logged[f"soft_{name}"].numpy() for name in METRICS[:2]), loss.numpy()])

    def sampled(self) -> list[Floats]:
        """Return the sampled metrics of each objective."""
        by_objective = sample_positions(self.problem, self._positions, self._grid)
        return [
            np.array([samples.coverage_pct, samples.mean_max_revisit_min, objective.weights.loss_of(samples)])
            for objective, samples in zip(self.problem.objectives, by_objective, strict=True)
        ]


def four_starts(settings: Settings) -> dict[str, Settings]:
    """Return the settings of the paper's starts. Steps and anomalies that are not given are the paper's."""
    if refusal := _why_no_four_starts(settings):
        raise InputError(refusal)
    orbits = settings.constellation
    anomalies = orbits.start.mean_anomaly_deg if orbits.start_kind == "given" else None
    span = orbits.spans()["mean_anomaly_deg"]
    if anomalies is None and isinstance(span, tuple) and orbits.share.mean_anomaly_deg == "satellite":
        anomalies = tuple(np.random.RandomState(42).uniform(*span, orbits.satellites))
    shared = {
        "steps": 800 if settings.steps is None else settings.steps,
        "constellation.init": "given",
        "constellation.start.mean_anomaly_deg": anomalies,
    }
    return {
        name: settings.replace(shared | {"constellation.start.raan_deg": raans.tolist()})
        for name, raans in _raans_deg(len(orbits.sizes)).items()
    }


def _raans_deg(planes: int) -> dict[str, Floats]:
    """Return the four starts' RAANs. For another number of planes than six, each is interpolated."""

    def stretched(angles_deg: tuple[int, ...], end_deg: int, count: int) -> Floats:
        places = np.arange(count) * len(angles_deg) / count
        return np.interp(places, np.arange(len(angles_deg) + 1), [*angles_deg, end_deg])

    # The last start consists of pairs of planes, which move closer together if there are more pairs.
    pair, place = np.divmod(np.arange(planes), 2)
    leaders_deg, apart_deg = RAANS_DEG["two-cluster"][::2], RAANS_DEG["two-cluster"][1]
    pairs_deg = stretched(leaders_deg, 360, pair[-1] + 1)
    return {
        "near-uniform": stretched(RAANS_DEG["near-uniform"], 360, planes),
        "moderate": stretched(RAANS_DEG["moderate"], 360, planes),
        "clustered": stretched(RAANS_DEG["clustered"], 60, planes),
        "two-cluster": pairs_deg[pair] + place * apart_deg * min(1, len(leaders_deg) / len(pairs_deg)),
    }


def _why_no_four_starts(settings: Settings) -> str | None:
    orbits, why = settings.constellation, "the four initial designs differ in their RAAN spacing"
    span = orbits.spans().get("raan_deg")
    if settings.design:
        return "design: calibration makes its own four initial designs. Set it to null."
    if orbits.groups:
        return f"constellation.groups: {why} within one shell. Calibrate one satellite group."
    if len(orbits.sizes) < 3:  # two planes are always a cluster
        return f"constellation.planes: {why}, which needs at least 3 planes."
    if orbits.node_local_time_h is not None:
        return f"constellation.node_local_time_h: {why}, so RAANs must be free. Set it to null."
    if not isinstance(span, tuple) or span[1] - span[0] < 360:
        return f"constellation.raan_deg: {why}, so RAANs must be free. Set it to [0,360]."
    if orbits.share.raan_deg == "fleet":
        return f"constellation.share.raan_deg: {why}, so each plane needs its own. Set it to plane."
    return None
