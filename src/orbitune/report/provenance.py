"""How a result was made: the method, the time taken, the versions and the settings."""

import json

from orbitune.records import RunRecord
from orbitune.report.formats import Facts, counted
from orbitune.settings.base import dotted
from orbitune.settings.root import Settings

_METHODS = {
    "search": "Gradient descent from many starts",
    "gradient": "Gradient descent",
    "sa": "Simulated annealing",
    "ga": "Genetic algorithm",
    "de": "Differential evolution",
    "cma": "CMA-ES",
}


def run_facts(result: RunRecord, settings: Settings) -> Facts:
    facts = []
    if result.job != "evaluate":
        work = {"gradient step": result.gradient_steps, "evaluation": result.evaluations}
        method = _METHODS.get(settings.method.name, settings.method.title)
        parts = [method, *(counted(n, noun) for noun, n in work.items() if n)]
        facts.append(("Method", ", ".join([*parts, f"seed {settings.seed}"])))
    if result.backend:
        facts.append(("Back end", result.backend))
    facts.append(("Earth", "WGS-84 ellipsoid" if settings.earth == "wgs84" else "Sphere"))
    if result.timings:
        times = (f"{n.removesuffix('_s').replace('_', ' ')} {s:,.1f} s" for n, s in result.timings.items())
        facts.append(("Time", ", ".join(times)))
    if result.versions:
        facts.append(("Versions", ", ".join(f"{name} {v}" for name, v in result.versions.items())))
    return facts


def changed_settings(settings: Settings) -> list[str]:
    """The settings that differ from the defaults of `Settings`, a line each."""
    defaults = dotted(Settings().as_dict())
    return [
        f"{key}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in dotted(settings.as_dict()).items()
        if value != defaults.get(key)
    ]
