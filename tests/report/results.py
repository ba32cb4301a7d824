"""Results for the report's tests: real verified metrics of starting designs, with no optimizer."""

import html
import re

import numpy as np

import orbitune
from orbitune.build import evaluation_problem
from orbitune.orbits.elements import from_satellites
from orbitune.records import Approach, Metrics, Pattern, Sampled, Soft, Window


def evaluated(folder=None, window=None, **keys):
    """The result of `evaluate` in the configured windows. It writes its report if there is a folder."""
    return orbitune.evaluate(orbitune.Settings(window={"lifetime_days": 0} | (window or {}), **keys), folder)


def problem_of(result):
    return evaluation_problem(orbitune.Settings(**result.config), None, result.satellites)[0]


def optimized(**keys):
    """The start of two planes of two, dressed as an optimizer's result with every optional part."""
    result = evaluated(constellation={"planes": 2, "per_plane": 2}, **keys)
    verified, steps = result.verified, np.arange(50.0)
    rough = {"coverage_pct": 12.34, "mean_max_revisit_min": 150.0}
    metrics = Metrics(verified=verified, sampled=Sampled(**rough), soft=Soft(**rough))
    history = {
        "step": steps,
        "evaluations": 10 * steps,
        "stage": ["coarse"] * 30 + ["fine"] * 20,
        "soft_coverage_pct": verified.coverage_pct - 5 * np.exp(-steps / 10),
        "soft_mean_max_revisit_min": verified.mean_max_revisit_min + 50 * np.exp(-steps / 10),
        "sampled_coverage_pct": np.full(50, np.nan),
        "verified_coverage_pct": np.where(steps % 20 == 9, verified.coverage_pct, np.nan),
    }
    walker = Pattern(
        name="Walker delta 4/2/1",
        elements={"inclination_deg": 53.25},
        squeezed=False,
        verified_loss=1.0,
        wins=True,
    )
    parts = {
        "job": "optimize",
        "metrics": metrics,
        "initial": Metrics(verified=verified.model_copy(update={"mean_max_revisit_min": 4321.0})),
        "best_walker": metrics,
        "best_walker_pattern": walker,
        "later": tuple(Window(offset_days=days, verified=verified) for days in (7, 30)),
        "closest_approach": Approach(distance_km=3.21, satellites=("A", "B"), time=result.window_start),
        "delta_v_km_s": (0.125, 0.125),
        "history": history,
    }
    return result.model_copy(update=parts)


def trajectory_to(result):
    """A path to the design that crosses both wraps of the angles."""
    end = from_satellites(result.satellites, result.window_start)
    return orbitune.Elements(*(column + np.linspace(-0.6, 0, 20)[:, None] for column in end))


def text_of(folder):
    """The words of a folder's report."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"(?s)<script.*?</script>|<[^>]*>", " ", page)).split())
