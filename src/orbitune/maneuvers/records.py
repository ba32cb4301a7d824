"""A plan of burns, as `result.json` holds it under `maneuvers`."""

from datetime import datetime
from typing import Literal

from orbitune.metrics.records import Record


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


class Maneuvers(Record):
    """The plan. It has no moves if doing nothing is the answer."""

    start: datetime  # of the first burns
    arrival: datetime  # the epoch of the element sets afterwards, and day 0 of the metrics
    budget_m_s: float
    moves: tuple[Move, ...]
    failed: tuple[str, ...]  # the names of those left out
    initial_loss: float | None = None  # of doing nothing, on the same days as `verified_loss`, once verified
