"""What a run's folder hands on to a run that takes it as `design`."""

from pathlib import Path
from typing import Any

from orbitune.maneuvers.flying import naming_any
from orbitune.problem.fleets import chosen_satellites
from orbitune.runs.folder import RESULT_FILE, SETTINGS_FILE, read_json
from orbitune.runs.store import load_result, read_result
from orbitune.settings.base import dotted
from orbitune.settings.inputs import FleetSettings
from orbitune.settings.stored import FORMAT_VERSION


def as_afterwards(folder: Path, stored: dict[str, Any]) -> dict[str, Any]:
    """A run's settings, with the fleet that a sizing chose, or as they stand once its burns are flown.

    Time then begins at the arrival, the failed satellites are gone, the budget is spent, and a fleet that
    was moved has become the design.
    """
    job, maneuver = read_json(folder / SETTINGS_FILE, FORMAT_VERSION).get("job"), dict(stored["maneuver"])
    if maneuver["max_height_change_km"] is None:  # so much fuel is spent only on request
        maneuver["max_height_change_km"] = 0.0
    if job == "evaluate" and maneuver["failed"]:  # its design lacks them, but its fleet's file does not
        fleet = chosen_satellites(FleetSettings(**stored["fleet"]))
        maneuver["failed"] = naming_any(maneuver["failed"], fleet) or None
    stored = stored | {"maneuver": maneuver}
    if not (folder / RESULT_FILE).is_file():
        return stored
    if job == "size":
        found = dotted(read_result(folder))
        split = {key: found.get(f"sizing.chosen.{key}") for key in ("planes", "per_plane")}
        orbits = stored["constellation"] | split | {"plane_sizes": None, "phasing": None}
        return stored | {"constellation": orbits} if all(split.values()) else stored
    if stored["maneuver"]["delta_v_m_s"] is None:
        return stored
    plan = load_result(folder).maneuvers
    if plan is None:
        return stored
    return stored | {
        "window": stored["window"] | {"start": plan.arrival.isoformat()},
        "maneuver": stored["maneuver"] | {"failed": None, "delta_v_m_s": None},
        "fleet": stored["fleet"] if stored["design"] else {},
    }
