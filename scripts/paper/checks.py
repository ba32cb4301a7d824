"""How near to the paper our sampled values must come."""

from typing import NamedTuple

from orbitune.records import Sampled
from paper import published
from paper.runs import Runs

TOY_SLACK_DEG = 2.0
ABLATION_SLACK_PCT, ABLATION_SLACK_MIN = 0.5, 1.5
WALKER_MIN_PCT, WALKER_MAX_REVISIT_MIN = 40.3, 48.3
# The paper says that one of its ten random starts reaches Walker. With the same draws it is this one.
LUCKY_SEED = 5
# The paper does not give its outline of Europe, so these are wider.
EUROPE_MIN_PCT, EUROPE_MAX_REVISIT_MIN = 98.0, 10.0
EUROPE_ORBITS = {
    "eccentricity": ("eccentricity", 0.35, 0.43),
    "arg_perigee_deg": ("argument of perigee, °", 240.0, 305.0),
}


class Check(NamedTuple):
    name: str
    accepted: str
    ours: str
    is_met: bool


def pair(coverage_pct: float, revisit_min: float) -> str:
    return f"{coverage_pct:.2f} / {revisit_min:.1f}"


def pair_of(values: Sampled) -> str:
    return pair(values.coverage_pct, values.mean_max_revisit_min)


def all_checks(runs: Runs) -> list[Check]:
    apart_deg = runs.toy_separation_deg
    recovery, europe = runs.walker_recovery.metrics.sampled, runs.europe.metrics.sampled
    lucky = [seed for seed, run in runs.random_starts.items() if _reaches_walker(run.metrics.sampled)]
    return [
        Check(
            "Toy, separation in °",
            f"180 ± {TOY_SLACK_DEG:g}",
            f"{apart_deg:.1f}",
            abs(apart_deg - 180) <= TOY_SLACK_DEG,
        ),
        Check(
            "Walker recovery",
            f"≥ {WALKER_MIN_PCT:g} / ≤ {WALKER_MAX_REVISIT_MIN:g}",
            pair_of(recovery),
            _reaches_walker(recovery),
        ),
        *(
            _near(label, values, runs.ablations[name].metrics.sampled)
            for name, (label, values) in published.ABLATIONS.items()
        ),
        Check(
            "(e) Seeds that reach Walker",
            f"{LUCKY_SEED} alone",
            ", ".join(map(str, lucky)) or "none",
            lucky == [LUCKY_SEED],
        ),
        Check(
            "Europe",
            f"≥ {EUROPE_MIN_PCT:g} / ≤ {EUROPE_MAX_REVISIT_MIN:g}",
            pair_of(europe),
            europe.coverage_pct >= EUROPE_MIN_PCT and europe.mean_max_revisit_min <= EUROPE_MAX_REVISIT_MIN,
        ),
        *(_within(*limits, runs.europe_planes(column)) for column, limits in EUROPE_ORBITS.items()),
    ]


def _reaches_walker(values: Sampled) -> bool:
    return values.coverage_pct >= WALKER_MIN_PCT and values.mean_max_revisit_min <= WALKER_MAX_REVISIT_MIN


def _near(label: str, theirs: tuple[float, float], ours: Sampled) -> Check:
    coverage_pct, revisit_min = theirs
    return Check(
        label,
        f"{coverage_pct:.2f} ± {ABLATION_SLACK_PCT:g} / {revisit_min:.1f} ± {ABLATION_SLACK_MIN:g}",
        pair_of(ours),
        abs(ours.coverage_pct - coverage_pct) <= ABLATION_SLACK_PCT
        and abs(ours.mean_max_revisit_min - revisit_min) <= ABLATION_SLACK_MIN,
    )


def _within(words: str, low: float, high: float, values: list[float]) -> Check:
    ours = ", ".join(f"{value:.4g}" for value in values)
    return Check(f"Europe, {words}", f"{low:g} to {high:g}", ours, all(low <= v <= high for v in values))
