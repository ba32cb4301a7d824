"""Plans of burns, as `result.json` holds them under `maneuvers` and `deployments`.

The three kinds of metric, as `result.json` holds them.
"""

from datetime import datetime
from typing import Literal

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


LATER_DAYS = 60


class Burn(Record):
    """An impulse along the inertial velocity, or against it."""

    time: datetime
    delta_v_m_s: float  # never negative
    direction: Literal["prograde", "retrograde"]


class Move(Record):
    """One satellite's burns, and how they leave it at the arrival, beside doing nothing."""

    satellite: str
    catalog_number: int
    burns: tuple[Burn, ...]
    delta_v_m_s: float  # of all its burns
    drift_height_km: float  # above its old orbit, between the first pair of burns and the second
    height_change_km: float
    phase_change_deg: float  # of the argument of latitude, with whole laps; positive is ahead
    node_change_deg: float
    phase_miss_deg: float  # this and the next: a numerical flight of the burns, less the element set
    node_miss_deg: float
    later_miss_deg: float | None = None  # in phase, when the flight has gone on for `LATER_DAYS`


class Deployment(Record):
    """The way of a launch's satellites to their stations. It has no moves if their orbits do not suit."""

    group: str
    release: datetime
    arrival: datetime
    release_tle: str = ""  # the element sets that the burns start from
    moves: tuple[Move, ...] = ()


class FreeFlight(Record):
    """An objective's metrics with no station keeping after the arrival, with the plan and without it."""

    objective: str
    offset_days: float | None = None  # of one window after the arrival; None is over the life
    planned: Verified
    initial: Verified  # doing nothing


class Maneuvers(Record):
    """The plan. It has no moves if doing nothing is the answer."""

    start: datetime  # of the first burns
    arrival: datetime  # the epoch of the element sets afterwards, and day 0 of the metrics
    budget_m_s: float
    moves: tuple[Move, ...]
    failed: tuple[str, ...]  # the names of those left out
    initial_loss: float | None = None  # of doing nothing, on the same days as `verified_loss`, once verified
    free_flight: tuple[FreeFlight, ...] = ()  # wherever the result has it for the plan
