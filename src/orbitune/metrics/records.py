"""The three kinds of metric, as `result.json` holds them."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from orbitune.arrays import AnyArray, Floats


def weighted_mean(values: Floats, weight: Floats) -> AnyArray:
    """The mean along the last axis. Rounding never takes it outside the values, so 100 % stays exact."""
    counted = values if weight.all() else values[..., weight > 0]
    return np.minimum(np.maximum((values * weight).sum(-1) / weight.sum(), counted.min(-1)), counted.max(-1))


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Sampled(Record):
    """The paper's hard metrics, on a time grid."""

    coverage_pct: float
    mean_max_revisit_min: float  # the weighted mean of each target's longest gap


class Soft(Sampled):
    """The relaxed metrics, which give the gradients."""


class Verified(Sampled):
    """From access intervals with exact edges. Over a life gaps are whole, and else a window cuts them.

    The metrics of further terms are extra fields, by their names.
    """

    model_config = ConfigDict(extra="allow")

    max_revisit_min: float  # the worst target's longest gap
    mean_revisit_min: float  # the mean gap
    time_average_gap_min: float  # the sum of squared gaps over the window's length
    mean_response_min: float  # the mean wait from a random moment
    unseen_targets: int  # that are never served


class Metrics(Record):
    soft: Soft | None = None
    sampled: Sampled | None = None
    verified: Verified
