"""What the metrics beyond coverage and revisit need of a problem."""

import logging
from collections.abc import Iterable

import numpy as np

from orbitune.errors import InputError
from orbitune.kernels.elevation import NODES
from orbitune.problem.objective import Objective
from orbitune.settings.metrics import further_terms_by_metric
from orbitune.settings.mission import Optics
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_MOST_POSITIONS = 5_000_000  # satellites times minutes, which `one_lost` holds all at once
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
            if asked[name]:
                raise InputError(
                    f"{gate}: {words} is optimized for one elevation mask alone. Leave that out."
                )
            log.warning("%s: %s takes only the minimum elevation, and not this limit.", gate, words)
    if asked.get("pdop") and satellites < 4:
        raise InputError(f"objective: a position fix needs four satellites, not {satellites}.")
    own = objective.sites.required_gap_min
    is_blank = objective.weight > 0 if own is None else (objective.weight > 0) & np.isnan(own)
    if "required_gap" in asked and settings.objective.required_gap_min is None and is_blank.any():
        raise InputError(
            f"objective.required_gap_min: is needed, as {is_blank.sum():,} of the {len(objective):,} targets "
            "have no required gap of their own. Set it, or give each site one in a column required_gap_min."
        )
    if "one_lost" in asked and satellites * 60 * settings.window.hours > _MOST_POSITIONS:
        raise InputError(
            f"window.hours: one_lost takes up to {_MOST_POSITIONS:,} satellites times minutes. Lower it."
        )
    if asked.get("least_elevation") and (settings.window.samples or NODES) < NODES:
        raise InputError(f"window.samples: the least elevation needs at least {NODES}.")


def other_gate(settings: Settings, objective: Objective) -> str | None:
    """The key of a limit on access that is not an elevation mask."""
    sensor = settings.sensor
    for prefix, optics in (
        ("sensor", sensor),
        *((group.key("sensor"), group.sensor) for group in settings.groups.values()),
        *(("sensor.planes", sensor.of_plane(n)) for n in range(len(sensor.planes))),
    ):
        for key, field in Optics.model_fields.items():
            if key != "min_elevation_deg" and getattr(optics, key) != field.default:
                return f"{prefix}.{key}"
    if not objective.has_blind_zones:
        return None
    return "sensor.horizon_deg" if sensor.horizon_deg else "targets.file"  # whose sites have horizons
