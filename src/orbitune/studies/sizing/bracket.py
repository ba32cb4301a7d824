"""Finding the first of an ordered range that passes a test, when passing is only roughly monotone.

Places run from 0 to `count` - 1, and `count` stands for none. A test is asked about a place more than once,
so it should remember its answers.
"""

from collections.abc import Callable
from typing import TypeAlias

Test: TypeAlias = Callable[[int], bool]


def from_below(passes: Test, count: int, patience: int) -> int:
    """Doubles until a place passes, and so never tries one much above the answer."""
    failed, place = -1, 0
    while not passes(place):
        if place == count - 1:
            return _narrowed(passes, place, count, patience)
        failed, place = place, min(2 * place + 1, count - 1)
    return _narrowed(passes, failed, place, patience)


def from_above(passes: Test, known: int, patience: int) -> int:
    """Steps down from a place that is known to pass, in strides that double."""
    stride = 1
    while known and passes(place := max(0, known - stride)):
        known, stride = place, 2 * stride
    return _narrowed(passes, max(0, known - stride), known, patience)


def _narrowed(passes: Test, failed: int, passed: int, patience: int) -> int:
    """Bisects, and then goes on down until `patience` places in a row have failed."""
    while passed - failed > 1:
        middle = (failed + passed) // 2
        failed, passed = (failed, middle) if passes(middle) else (middle, passed)
    place = passed - 1
    while place >= max(0, passed - patience):
        passed = place if passes(place) else passed
        place -= 1
    return passed
