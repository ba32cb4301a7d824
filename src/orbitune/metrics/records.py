"""The three kinds of figure, as `result.json` holds them."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from orbitune.arrays import Floats


def weighted_mean(values: Floats, weight: Floats) -> float:
    """Rounding never takes it outside the values that count, so full coverage is exactly 100."""
    counted = values[weight > 0]
    return float(np.average(values, weights=weight).clip(counted.min(), counted.max()))


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Sampled(Record):
    """The paper's hard metrics, on a time grid."""

    coverage_pct: float
    mean_max_revisit_min: float  # the weighted mean of each target's longest gap


class Soft(Sampled):
    """The relaxed metrics, which give the gradients."""


class Verified(Sampled):
    """From access intervals with exact edges. A gap cut by the window's end counts."""

    max_revisit_min: float  # the worst target's longest gap
    mean_revisit_min: float  # the mean gap
    time_average_gap_min: float  # the sum of squared gaps over the window's length
    mean_response_min: float  # the mean wait from a random moment
    unseen_targets: int


class Metrics(Record):
    soft: Soft | None = None
    sampled: Sampled | None = None
    verified: Verified
