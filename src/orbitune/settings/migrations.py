"""Every difference between the formats of stored runs, as functions from old data to present data.

All files that a run or a study stores state one `FORMAT_VERSION`. Before format 4, some kinds of file had
counts of their own, each of which stayed below 4. No other module compares a version with an old one.

A stored run stays the problem that it was. Where a default has changed its meaning, the functions here spell
out the old meaning in present keys.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

from orbitune.settings.base import dotted, nested
from orbitune.settings.root import Settings
from orbitune.settings.running import without_code

FORMAT_VERSION = 4
BEGUN_IN = "begun_in_version"  # the key of settings.json with the format in which the run began


# Settings


def from_stored(tree: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """Return the keys of `Settings` that mean now what `tree` meant when it was stored. They name no code."""
    settings = without_code(tree)
    return nested(_old_meanings(settings, format_version), base=settings) if settings else {}


def _old_meanings(tree: Mapping[str, Any], format_version: int) -> dict[str, Any]:
    """Return the changes, by dotted key, that give these settings the meaning that they had in a format."""
    values = dotted(dict(tree))
    changes: dict[str, Any] = {}
    if format_version < 2 and values.get("window.lifetime_days") is None:  # there was no mission life
        changes["window.lifetime_days"] = 0.0
    if format_version < 3:  # no separation unless asked for, and only a descent had a time limit
        if values.get("penalties.min_distance_km") is None:
            changes["penalties.min_distance_km"] = 0.0
        if values.get("trainer.max_minutes") and values.get("method.name") not in ("gradient", "search"):
            changes["trainer.max_minutes"] = None
    if format_version < 4:
        changes |= _meanings_of_format_3(values)
    return changes


def _meanings_of_format_3(values: Mapping[str, Any]) -> dict[str, Any]:
    """A radar could look ahead and behind, and launched satellites were on station from the first day."""
    changes: dict[str, Any] = {}
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        if _is_radar({name: value}):
            sensor = section if key.startswith("extra_objectives.") else "sensor"
            changes[f"{sensor}.squint"] = True
        if key.endswith("launch.altitude_km") and value:
            changes["window.starts_on_station"] = True
    if "cover" in (starts := values.get("method.starts") or ()):  # the search had no set cover
        changes["method.starts"] = [kind for kind in starts if kind != "cover"] or ["random"]
    # A required closest approach was copied into the minimum separation.
    required_km = values.get("require.closest_approach_km")
    if required_km and required_km == values.get("penalties.min_distance_km"):
        changes["penalties.min_distance_km"] = None
    # A run that planned no burns takes the present default for their altitudes, which changes nothing in it.
    plans_burns = values.get("maneuver.delta_v_m_s") is not None
    if not plans_burns and values.get("maneuver.max_height_change_km", 0.0) is None:
        changes["maneuver.max_height_change_km"] = 0.0
    return changes


def _is_radar(sensor: Mapping[str, Any]) -> bool:
    """Return whether these keys of a sensor, or those of one of its planes, give an incidence or a side."""
    planes = sensor.get("planes")
    if isinstance(planes, (list, tuple)):
        return any(map(_is_radar, planes))
    return bool(sensor.get("incidence_deg")) or sensor.get("look_side") in ("left", "right")


# settings.json and result.json


def upgrade_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the contents of a `settings.json` in the present format, with newer keys at their defaults."""
    version = record["format_version"]
    upgraded = {
        **record,
        BEGUN_IN: min(version, record.get(BEGUN_IN, version)),
        "inputs": {**record["inputs"]},
        "code": {**record.get("code", {})},
    }
    settings = Settings(**from_stored(record["settings"], version))
    return upgraded | {"settings": _without_ignored_requirements(settings, upgraded).as_dict()}


def as_begun(settings: Settings, record: Mapping[str, Any]) -> Settings:
    """Return a command's settings with the meaning that they had when the run of this upgraded record began.

    Someone who repeats the command of an old run leaves keys at their defaults, and means what they meant.
    """
    if changes := _old_meanings(settings.as_dict(), record[BEGUN_IN]):
        settings = settings.replace(changes)
    return _without_ignored_requirements(settings, record)


def _without_ignored_requirements(settings: Settings, record: Mapping[str, Any]) -> Settings:
    """Before format 3, only a sizing read `require`."""
    if record[BEGUN_IN] < 3 and record.get("job") != "size" and settings.require.limits:
        return settings.replace({"require": {}})
    return settings


def name_as_begun(name: str, record: Mapping[str, Any]) -> str:
    """Return the name of a user's object as this record has it. Before format 3 it had no digest."""
    return re.sub(r" #[0-9a-f]{12}$", "", name) if record[BEGUN_IN] < 3 else name


def upgrade_result(result: Mapping[str, Any]) -> dict[str, Any]:
    """Return the contents of a `result.json` with present settings. Its metrics and its version stay."""
    if not isinstance(result.get("config"), dict):
        return dict(result)
    return {**result, "config": from_stored(result["config"], result["format_version"])}


def has_whole_gaps(format_version: int) -> bool:
    """Return whether a result follows gaps across windows. Before format 4, each window cut them short."""
    return format_version >= 4


# Lightning's checkpoints


def checkpoint_settings(checkpoint: Mapping[str, Any], path: Path) -> dict[str, Any] | None:
    """Return the present keys of `Settings` for a loaded checkpoint, or None if they are nowhere to be found.

    They name no code. A checkpoint of format 1 holds no settings, so they are read from its run's folder.
    """
    settings = checkpoint.get("hyper_parameters", {}).get("settings")
    if settings is not None:
        # A checkpoint from a user's Trainer states no version, so a key that format 4 added has to tell.
        return from_stored(settings, 4 if "starts_on_station" in settings["window"] else 3)
    try:
        record = json.loads((path.absolute().parent.parent / "settings.json").read_bytes())
        return from_stored(record["settings"], 1) if record["format_version"] == 1 else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def upgrade_module_state(state: Mapping[str, Any], limits: int) -> dict[str, Any]:
    """Return a `ConstellationModule`'s extra state in the present format, for so many requirements."""
    upgraded = deepcopy(dict(state))
    if upgraded["stage"]:
        # A stage of format 1 goes on with the propagation that it began with.
        upgraded["stage"].setdefault("knots_only", True)
    steering = upgraded["course"].get("steering")
    if steering and (missing := limits - len(steering["anchor"])):
        # A requirement that the settings now imply counts as met until the next stage.
        steering.update(anchor=[*steering["anchor"], *[-1.0] * missing], leads=None)
    return upgraded


# Sizings. Before format 3, a sizing chose the weights of each search, and could repeat one with others.
# Before format 4, it sized one group in equal planes, and kept no design of a trial.


def upgrade_sizing(sizing: Any) -> Any:
    """Return the `sizing` of a `result.json` with present trials. A repeated search counts as a search."""

    def upgraded(trial: dict[str, Any]) -> dict[str, Any]:
        planes, prices = trial["planes"], sizing.get("cost", {})
        satellites = planes * trial["per_plane"]
        return trial | {
            "kind": "search" if trial.get("kind") == "reweighted" else trial.get("kind"),
            "splits": [{"group": sizing.get("group", ""), "satellites": satellites, "planes": planes}],
            "cost": prices.get("per_satellite", 1.0) * satellites + prices.get("per_plane", 0.0) * planes,
        }

    with suppress(AttributeError, LookupError, TypeError):  # what is damaged is refused by its reader
        if "splits" not in sizing["chosen"]:
            trials = list(map(upgraded, sizing.get("trials", ())))
            return sizing | {"chosen": upgraded(sizing["chosen"]), "trials": trials}
    return sizing


def upgrade_trials(trials: Any) -> Any:
    """Return the saved trials of an unfinished sizing, less any without a design, which are made again."""
    if not isinstance(trials, list):
        return trials
    return [trial for trial in trials if not (isinstance(trial, dict) and "per_plane" in trial)]


def trial_as_begun(settings: Settings, stored: Mapping[str, Any]) -> Settings:
    """Return the settings of a sizing's search with the `stored` ones' weights, effort, start and days."""
    keys = ("objective", "extra_metrics", "method", "constellation", "window")
    return Settings(**settings.as_dict() | {key: stored[key] for key in keys})
