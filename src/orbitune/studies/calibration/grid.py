"""The appendix's 1,764 combinations, their margins, and its rule for choosing one."""

from dataclasses import dataclass, replace

import numpy as np

from orbitune import progress
from orbitune.arrays import Bools, Floats
from orbitune.metrics.records import Record
from orbitune.problem.temperatures import Temperatures
from orbitune.studies.designs import Designs

AXES = {  # by the keys of `objective`
    "tau_coverage_deg": (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0),
    "tau_revisit_deg": (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0),
    "beta_min": (3.0, 5.0, 7.5, 10.0, 15.0, 20.0),
    "revisit_weight": (0.05, 0.1, 0.2, 0.5, 1.0, 2.0),
}
Index = tuple[int, ...]  # a place on each of the axes


class Combination(Record):
    tau_coverage_deg: float
    tau_revisit_deg: float
    beta_min: float
    revisit_weight: float
    margin: float  # valid if above zero

    @property
    def overrides(self) -> str:
        return " ".join(f"objective.{key}={getattr(self, key):g}" for key in AXES)


@dataclass(frozen=True, eq=False)
class Trials:
    losses: Floats  # soft, [*AXES, designs]
    is_better: Bools  # [designs]: those of the upper tier

    @property
    def margins(self) -> Floats:
        """[*AXES]: how far the lower tier's best design lies above the upper tier's worst."""
        return self.losses[..., ~self.is_better].min(-1) - self.losses[..., self.is_better].max(-1)

    def chosen(self) -> Index | None:
        """The valid combination with the largest tau for coverage, then for revisit, then margin."""
        margins = self.margins
        valid = [index for index in np.ndindex(margins.shape) if margins[index] > 0]
        return max(valid, key=lambda index: (*index[:2], margins[index]), default=None)

    def at(self, index: Index) -> Combination:
        values = {key: axis[n] for (key, axis), n in zip(AXES.items(), index, strict=True)}
        return Combination(**values, margin=self.margins[index])


def index_of(*values: float) -> Index:
    return tuple(axis.index(value) for axis, value in zip(AXES.values(), values, strict=True))


def soft_losses(batch: Designs) -> Floats:
    """[*AXES, designs], from 49 evaluations.

    Coverage depends only on its own tau, revisit only on its tau and beta, and the loss is linear in both.
    """
    objective, (coverage_taus, revisit_taus, betas, weights) = batch.problem.objectives[0], AXES.values()
    # With these weights the loss is the revisit term alone, be it a mean over targets or a soft worst.
    alone = replace(
        objective,
        weights=objective.weights.model_copy(update={"coverage_weight": 0.0, "revisit_weight": 1.0}),
    )
    coverage_pct = np.array([batch.soft(objective, Temperatures(tau, tau))[0] for tau in coverage_taus])
    revisit_min = np.empty((len(revisit_taus), len(betas), len(batch)))
    with progress.bar("Trying temperatures", len(revisit_taus)) as show:
        for n, tau in enumerate(revisit_taus):
            revisit_min[n] = [batch.soft(alone, Temperatures(tau, tau, beta))[-1] for beta in betas]
            show(n + 1)
    by_coverage = objective.weights.coverage_weight * coverage_pct[:, None, None, None] / 100
    return np.array(weights)[:, None] * revisit_min[None, :, :, None] - by_coverage


def upper_tier(losses: Floats) -> Bools:
    """The better half of some designs, by a true loss."""
    return np.argsort(np.argsort(losses, kind="stable")) < len(losses) // 2
