"""Signs that a file does not mean what was assumed of it."""

import logging
import math
import re
from collections.abc import Collection, Mapping

log = logging.getLogger(__name__)

_LEAST_RAD = 0.05  # smaller angles differ little, whichever the unit
_ROUNDING = 0.005
_LONGEST_REMARKS = 100_000


def may_be_radians(angles: Collection[float], most_rad: float = math.tau, decimals: int = 0) -> bool:
    """Whether all are within `most_rad`, and some has more `decimals` than degrees are often typed with."""
    return all(abs(angle) <= most_rad + _ROUNDING for angle in angles) and any(
        abs(angle) > _LEAST_RAD and round(angle, decimals) != angle for angle in angles
    )


def doubt_remarks(remarks: str, assumed: Mapping[str, str], where: str) -> None:
    """Warn if text that is not read, such as a title, speaks against what was `assumed`.

    Each assumption is a sentence with the remedy, under a pattern of the words that would contradict it.
    """
    for pattern, assumption in assumed.items():
        if said := re.search(pattern, remarks[:_LONGEST_REMARKS].replace("_", " ")):
            log.warning("%s: a title or a remark says %r, but %s.", where, said[0][:40], assumption)
