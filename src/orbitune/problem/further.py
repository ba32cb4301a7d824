"""What the metrics beyond coverage and revisit need of a problem."""

from collections.abc import Iterable

import numpy as np

from orbitune.errors import InputError
from orbitune.kernels.elevation import NODES
from orbitune.problem.objective import Objective
from orbitune.settings.metrics import further_terms_by_metric
from orbitune.settings.root import Settings

_MOST_PAIRS = 20_000_000  # of a target and a satellite, for each of which `one_lost` follows a gap
_ELEVATION_ALONE = {"least_elevation": "the least elevation", "pdop": "PDOP"}


def terms_behind(metrics: Iterable[str]) -> dict[str, float]:
    """A weight of 1 for each of our further terms that a descent follows, to limit or trade these metrics."""
    terms = map(further_terms_by_metric().get, metrics)
    return dict.fromkeys(filter(None, terms), 1.0)


def check_further_metrics(settings: Settings, objective: Objective, asked: dict[str, float]) -> None:
    """Refuse a metric that makes no sense for the main objective. `asked` has their weights."""
    satellites = len(objective.sensors)
    for name, words in _ELEVATION_ALONE.items():
        if name in asked and (gate := other_gate(settings, objective)):
            raise InputError(f"{gate}: {words} takes account of one elevation mask alone. Leave that out.")
    if asked.get("pdop") and satellites < 4:
        raise InputError(f"objective: a position fix needs four satellites, not {satellites}.")
    own = objective.sites.required_gap_min
    is_blank = objective.weight > 0 if own is None else (objective.weight > 0) & np.isnan(own)
    if "required_gap" in asked and settings.objective.required_gap_min is None and is_blank.any():
        raise InputError(
            f"objective.required_gap_min: is needed, as {is_blank.sum():,} of the {len(objective):,} targets "
            "have no required gap of their own. Set it, or give each site one in a column required_gap_min."
        )
    if "one_lost" in asked and satellites * len(objective) > _MOST_PAIRS:
        raise InputError(
            f"targets: one_lost takes up to {_MOST_PAIRS:,} targets times satellites. Give fewer."
        )
    if asked.get("least_elevation") and (settings.window.samples or NODES) < NODES:
        raise InputError(f"window.samples: the least elevation needs at least {NODES}.")


def longest_required_gap(settings: Settings, objective: Objective) -> tuple[str, float]:
    """The longest gap that any target requires, after the key that gives it."""
    usual_min, own = settings.objective.required_gap_min or 0.0, objective.sites.required_gap_min
    longest_min = (
        usual_min if own is None else float(np.nan_to_num(own, nan=usual_min)[objective.weight > 0].max())
    )
    return "objective.required_gap_min" if longest_min == usual_min else "required_gap_min", longest_min


def other_gate(settings: Settings, objective: Objective) -> str | None:
    """The key of a limit on access that is not an elevation mask."""
    return settings.other_gate or ("targets.file" if objective.has_blind_zones else None)  # for its horizons
