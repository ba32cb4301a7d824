"""What a reconfiguration's folder hands on to a run that takes it as `design`."""

from pathlib import Path
from typing import Any

from orbitune.runs.folder import RESULT_FILE
from orbitune.runs.store import load_result


def as_afterwards(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """A run's settings, as they stand once its burns are flown. Any other run's stay as they are.

    Time then begins at the arrival, the failed satellites are gone, the budget is spent, and a fleet that
    was moved has become the design.
    """
    if stored["maneuver"]["delta_v_m_s"] is None or not (folder / RESULT_FILE).is_file():
        return stored
    plan = load_result(folder).maneuvers
    if plan is None:
        return stored
    return stored | {
        "window": stored["window"] | {"start": plan.arrival.isoformat()},
        "maneuver": stored["maneuver"] | {"failed": None, "delta_v_m_s": None},
        "fleet": stored["fleet"] if stored["design"] else {},
    }
