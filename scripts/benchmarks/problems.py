"""The benchmarks' design problems, as keys of `Settings`. Each is an `experiment=benchmark/NAME`."""

from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def fleet(planes: int, per_plane: int, **elements: object) -> dict[str, object]:
    return {"planes": planes, "per_plane": per_plane, **elements}


def problem(name: str) -> dict[str, object]:
    keys = yaml.safe_load((ROOT / "conf" / "experiment" / "benchmark" / f"{name}.yaml").read_text("utf-8"))
    for section in keys.values():
        if isinstance(section, dict) and "file" in section:
            section["file"] = ROOT / section["file"]
    return keys


PROBLEMS = {
    name: problem(name)
    for name in (
        *("global", "europe", "brazil", "brazil24", "indonesia", "cities"),
        *("arctic", "eccentric", "geosynchronous", "imaging", "added", "large"),
        *("india", "canada", "ports", "africa", "daylight"),
    )
}
# The search was developed on those above, and nothing was tuned on these. Each has a fixed inclination, and
# the bounds within which it may be freed.
UNTUNED = {
    name: (problem(name), bounds_deg)
    for name, bounds_deg in {
        "argentina": [30, 90],
        "peru": [10, 70],
        "norway": [60, 100],
        "iran": [35, 80],
        "new_zealand": [40, 100],
    }.items()
}
