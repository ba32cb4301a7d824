"""Signs that numbers are not in the unit that was assumed for them."""

import math
from collections.abc import Collection

_LEAST_RAD = 0.05  # smaller angles differ little, whichever the unit
_ROUNDING = 0.005


def may_be_radians(angles: Collection[float], most_rad: float = math.tau, decimals: int = 0) -> bool:
    """Whether all are within `most_rad`, and some has more `decimals` than degrees are often typed with."""
    return all(abs(angle) <= most_rad + _ROUNDING for angle in angles) and any(
        abs(angle) > _LEAST_RAD and round(angle, decimals) != angle for angle in angles
    )
