"""The four starts of the paper's appendix on hyperparameters."""

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.settings.root import Settings

STEPS = 800
RAANS_DEG = {
    "near-uniform": (0, 60, 120, 180, 240, 300),
    "moderate": (0, 30, 120, 200, 210, 300),
    "clustered": (0, 10, 20, 30, 40, 50),
    "two-cluster": (0, 5, 180, 185, 270, 275),
}
_ANOMALY_SEED = 42
_FEWEST_PLANES = 3  # with two, a pair is a cluster


def is_walker_recovery(settings: Settings) -> bool:
    """Whether the constellation starts as in the paper's second experiment."""
    orbits = settings.constellation
    is_given = orbits.start_kind == "given" and orbits.start.raan_deg == RAANS_DEG["moderate"]
    return is_given and len(orbits.sizes) == len(RAANS_DEG["moderate"]) and not _obstacle(settings)


def four_starts(settings: Settings) -> dict[str, Settings]:
    """The settings of each descent. Given mean anomalies are kept; others are drawn as in the paper."""
    if obstacle := _obstacle(settings):
        raise InputError(obstacle)
    orbits = settings.constellation
    anomalies = orbits.start.mean_anomaly_deg if orbits.start_kind == "given" else None
    span = orbits.spans()["mean_anomaly_deg"]
    if anomalies is None and isinstance(span, tuple) and orbits.share.mean_anomaly_deg == "satellite":
        anomalies = tuple(np.random.RandomState(_ANOMALY_SEED).uniform(*span, orbits.satellites))
    shared = {
        "steps": STEPS if settings.steps is None else settings.steps,
        "constellation.init": "given",
        "constellation.start.mean_anomaly_deg": anomalies,
    }
    return {
        name: settings.replace(shared | {"constellation.start.raan_deg": raans.tolist()})
        for name, raans in raans_deg(len(orbits.sizes)).items()
    }


def raans_deg(planes: int) -> dict[str, Floats]:
    """The paper's for six planes. For another number, each pattern is stretched over as many."""
    pair, place = np.divmod(np.arange(planes), 2)
    firsts, apart = RAANS_DEG["two-cluster"][::2], RAANS_DEG["two-cluster"][1]
    pairs = _stretched(firsts, 360, pair[-1] + 1)
    return {
        "near-uniform": _stretched(RAANS_DEG["near-uniform"], 360, planes),
        "moderate": _stretched(RAANS_DEG["moderate"], 360, planes),
        "clustered": _stretched(RAANS_DEG["clustered"], 60, planes),
        "two-cluster": pairs[pair] + place * apart * min(1, len(firsts) / len(pairs)),
    }


def _stretched(angles: tuple[int, ...], end: int, count: int) -> Floats:
    return np.interp(np.arange(count) * len(angles) / count, np.arange(len(angles) + 1), [*angles, end])


def _obstacle(settings: Settings) -> str | None:
    orbits, why = settings.constellation, "the four starts differ in how they spread the planes"
    span = orbits.spans().get("raan_deg")
    if settings.design:
        return "design: calibration makes four starts of its own. Set it to null."
    if orbits.groups:
        return f"constellation.groups: {why} of one shell. Calibrate with one group's settings."
    if len(orbits.sizes) < _FEWEST_PLANES:
        return f"constellation.planes: {why}, which needs at least {_FEWEST_PLANES} of them."
    if orbits.node_local_time_h is not None:
        return f"constellation.node_local_time_h: {why}, so RAANs must be free. Set it to null."
    if not isinstance(span, tuple) or span[1] - span[0] < 360:
        return f"constellation.raan_deg: {why}, so RAANs must be free. Set it to [0,360]."
    if orbits.share.raan_deg == "fleet":
        return f"constellation.share.raan_deg: {why}, so each needs its own. Set it to plane."
    return None
