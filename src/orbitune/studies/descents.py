"""The descents that a study looks at: each by the gradient recipe, with a checkpoint of its own.

The four starts of the paper's appendix on hyperparameters.

The soft and the sampled loss of many designs at once, without penalties.
"""

import logging
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError, Interrupted
from orbitune.metrics.coverage import Coverage
from orbitune.metrics.gaps import verify
from orbitune.metrics.sampled import sample_positions, sampled_metrics
from orbitune.optimization.outcome import RunContext
from orbitune.optimization.schedule import Descent
from orbitune.problem.objective import Objective
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Batch, Grid, Temperatures
from orbitune.records import Record, Sampled, Verified
from orbitune.report import formats
from orbitune.report.formats import TextTable
from orbitune.runs.devices import gpus_for
from orbitune.runs.folder import CHECKPOINTS, as_begun
from orbitune.settings.root import Settings

STEPS = 800
RAANS_DEG = {
    "near-uniform": (0, 60, 120, 180, 240, 300),
    "moderate": (0, 30, 120, 200, 210, 300),
    "clustered": (0, 10, 20, 30, 40, 50),
    "two-cluster": (0, 5, 180, 185, 270, 275),
}
_ANOMALY_SEED = 42
_FEWEST_PLANES = 3  # with two, a pair is a cluster


def is_walker_recovery(settings: Settings) -> bool:
    """Whether the constellation starts as in the paper's second experiment."""
    orbits = settings.constellation
    is_given = orbits.start_kind == "given" and orbits.start.raan_deg == RAANS_DEG["moderate"]
    return is_given and len(orbits.sizes) == len(RAANS_DEG["moderate"]) and not _obstacle(settings)


def four_starts(settings: Settings) -> dict[str, Settings]:
    """The settings of each descent. Given mean anomalies are kept; others are drawn as in the paper."""
    if obstacle := _obstacle(settings):
        raise InputError(obstacle)
    orbits = settings.constellation
    anomalies = orbits.start.mean_anomaly_deg if orbits.start_kind == "given" else None
    span = orbits.spans()["mean_anomaly_deg"]
    if anomalies is None and isinstance(span, tuple) and orbits.share.mean_anomaly_deg == "satellite":
        anomalies = tuple(np.random.RandomState(_ANOMALY_SEED).uniform(*span, orbits.satellites))
    shared = {
        "steps": STEPS if settings.steps is None else settings.steps,
        "constellation.init": "given",
        "constellation.start.mean_anomaly_deg": anomalies,
    }
    return {
        name: settings.replace(shared | {"constellation.start.raan_deg": raans.tolist()})
        for name, raans in raans_deg(len(orbits.sizes)).items()
    }


def raans_deg(planes: int) -> dict[str, Floats]:
    """The paper's for six planes. For another number, each pattern is stretched over as many."""
    pair, place = np.divmod(np.arange(planes), 2)
    firsts, apart = RAANS_DEG["two-cluster"][::2], RAANS_DEG["two-cluster"][1]
    pairs = _stretched(firsts, 360, pair[-1] + 1)
    return {
        "near-uniform": _stretched(RAANS_DEG["near-uniform"], 360, planes),
        "moderate": _stretched(RAANS_DEG["moderate"], 360, planes),
        "clustered": _stretched(RAANS_DEG["clustered"], 60, planes),
        "two-cluster": pairs[pair] + place * apart * min(1, len(firsts) / len(pairs)),
    }


def _stretched(angles: tuple[int, ...], end: int, count: int) -> Floats:
    return np.interp(np.arange(count) * len(angles) / count, np.arange(len(angles) + 1), [*angles, end])


def _obstacle(settings: Settings) -> str | None:
    orbits, why = settings.constellation, "the four starts differ in how they spread the planes"
    span = orbits.spans().get("raan_deg")
    if settings.design:
        return "design: calibration makes four starts of its own. Set it to null."
    if orbits.groups:
        return f"constellation.groups: {why} of one shell. Calibrate with one group's settings."
    if len(orbits.sizes) < _FEWEST_PLANES:
        return f"constellation.planes: {why}, which needs at least {_FEWEST_PLANES} of them."
    if orbits.node_local_time_h is not None:
        return f"constellation.node_local_time_h: {why}, so RAANs must be free. Set it to null."
    if not isinstance(span, tuple) or span[1] - span[0] < 360:
        return f"constellation.raan_deg: {why}, so RAANs must be free. Set it to [0,360]."
    if orbits.share.raan_deg == "fleet":
        return f"constellation.share.raan_deg: {why}, so each needs its own. Set it to plane."
    return None


METRICS = ("coverage_pct", "mean_max_revisit_min", "loss")


class Designs:
    """Designs [designs, size] on a grid. Metrics are [3, designs], in the order of `METRICS`."""

    def __init__(self, problem: DesignProblem, grid: Grid, designs: Floats) -> None:
        self.problem, self.grid = problem, grid
        places = grid.positions([satellite for design in designs for satellite in problem.satellites(design)])
        self._moving = np.ascontiguousarray(places).reshape(len(places), len(designs), -1, *places.shape[2:])

    def __len__(self) -> int:
        return self._moving.shape[1]

    def soft(self, objective: Objective, temperatures: Temperatures) -> Floats:
        """The soft metrics, by the optimizer's own loss, in one call of its kernel."""
        import torch  # a finished study is reported without loading it

        from orbitune.loss.backends import fused
        from orbitune.loss.soft_orbits import RelaxedOrbits

        batch = Batch(self.grid, [objective], [temperatures])
        orbits = RelaxedOrbits.at(torch.as_tensor(self._moving), batch, fused)
        loss = Coverage(self.problem.settings).with_weights(objective.weights).relaxed(orbits)
        return np.array([*(each.numpy() for each in batch.logged.values()), loss.numpy()])

    def sampled(self) -> list[Floats]:
        """The sampled metrics of each objective."""
        found = zip(
            self.problem.objectives, sample_positions(self.problem, self._moving, self.grid), strict=True
        )
        return [np.array([*each[:2], objective.weights.loss_of(each)]) for objective, each in found]


log = logging.getLogger(__name__)


class Ending(Record):
    """Where a descent ended, by the main objective."""

    start: str
    steps: int
    sampled: Sampled
    verified: Verified


class Trail(NamedTuple):
    path: Floats  # coordinates [points, size], from the start to the design
    ending: Ending


def by_gradient(settings: Settings, folder: Path) -> Settings:
    """The settings of a study of the paper's loss, which is taken in the configured windows."""
    if settings.window.lifetime_days:
        raise InputError(
            "window.lifetime_days: this study looks at the configured windows alone. Set it to 0."
        )
    if swapped := settings.relaxations.swapped:
        raise InputError(f"relaxations.{swapped[0]}: this study looks at the paper's relaxations alone.")
    return as_begun(settings, folder).replace({"method.name": "gradient"})


def descend(problems: Mapping[str, DesignProblem], folder: Path) -> list[Trail]:
    """Descend from each named start. A descent that the folder holds is continued, or taken as it is."""
    from orbitune.optimization.training import train  # a finished study is reported without loading torch

    trails = []
    for name, problem in problems.items():
        log.info("Descending from the %s start.", name)
        context = RunContext(folder / CHECKPOINTS / name, lease=partial(gpus_for, problem))
        outcome = train(problem, Descent(problem), context)
        if outcome.signal_number:
            raise Interrupted(outcome.signal_number)
        if outcome.failure:
            raise InputError(
                f"descent.learning_rate: {outcome.failure} Lower it, or the objective's weights."
            )
        design = problem.satellites(outcome.design)
        ending = Ending(
            start=name,
            steps=outcome.gradient_steps,
            sampled=sampled_metrics(problem, design, Grid.of(problem, problem.samples))[0],
            verified=verify(problem, design)[0].metrics(),
        )
        trails.append(Trail(outcome.path, ending))
    return trails


def endings_listing(endings: Iterable[Ending]) -> TextTable:
    """Coverage and the mean of the targets' longest gaps."""
    return TextTable(
        ("Start", "Steps", "Verified", "Sampled"),
        [(e.start, formats.number(e.steps), _pair(e.verified), _pair(e.sampled)) for e in endings],
    )


def _pair(figures: Sampled) -> str:
    return f"{formats.percent(figures.coverage_pct)} / {formats.minutes(figures.mean_max_revisit_min)}"
