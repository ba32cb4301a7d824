"""The one order of designs: first the minimum separation, then the requirements, and then the loss.

Of two designs that do not meet the requirements, the one with the smaller shortfall ranks first.

`rank` is that order for designs that have been measured. The other functions reach it with as little
measuring as they can. They compare designs in the same few validation windows, and take more windows, and at
last the whole mission life (the *timeline*), only while the difference is not significant.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from orbitune.arrays import Floats
from orbitune.evaluation.evaluation import Evaluation
from orbitune.evaluation.validation import TEST_DAYS, Validation
from orbitune.problem.requirements import Limit, shortfall

# Standard errors of the paired differences, by which a lead in the validation windows is:
LIKELY = 1.0  # enough to choose between two designs of one kind
CLEAR = 3.0  # enough to give up a symmetric pattern, or to spend propellant
_CERTAIN = 6.0  # enough to stop early, on windows that are too few to tell the noise well

# Fractions of the loss:
_MIN_LEAD = 1e-3  # a smaller lead counts for nothing, however significant it is
_TIE = 3e-3  # no more windows are spent on a rival that could lead by no more
_LARGE_LEAD = 0.015  # too much to give up, so it need not be clear if it shows again in further windows
_ROUNDING = 1e-6  # by which a pattern may differ from itself

_REPEATED_STANDARD_ERRORS = 1.5  # which such a large lead must show twice
_RIVAL_STANDARD_ERRORS = 2.0  # a rival that is so far behind the leader drops out
_CHALLENGERS_WORK = 9_200_000  # satellite-target-days, for the timelines of a leader's rivals
_MAX_CHALLENGERS = 6


class Rank(NamedTuple):
    """A design's place in the order. Lower is better."""

    is_too_close: bool
    shortfall: float
    loss: float


def rank(evaluation: Evaluation, limits: Iterable[Limit], is_separated: bool = True) -> Rank:
    """Return the rank of a design, among others that were measured in the same windows."""
    loss = float(evaluation.terms.total(evaluation.aims))
    return Rank(not is_separated, shortfall(map(evaluation.excess, limits)), loss)


def is_better(
    validation: Validation, challenger: Floats, incumbent: Floats, standard_errors: float = CLEAR
) -> bool:
    """Return whether the challenger ranks before the incumbent. In a tie, the incumbent stays."""
    if validation.is_separated(challenger) != validation.is_separated(incumbent):
        return validation.is_separated(challenger)
    return _ranks_before(validation, challenger, incumbent, standard_errors)


def best_of(validation: Validation, designs: Sequence[Floats], ignore_separation: bool = False) -> int:
    """Return the index of the best design, or of the first in a tie."""
    rivals = list(range(len(designs)))
    if not ignore_separation:
        rivals = [n for n in rivals if validation.is_separated(designs[n])] or rivals
    nearest = [rivals[n] for n in nearest_to_limits(validation, [designs[n] for n in rivals])]
    leader = nearest[_lowest_loss(validation, [designs[n] for n in nearest])]
    # If even the nearest design fails a requirement in these windows, none meets it over the whole life.
    if not validation.needs_timeline(designs[leader]) or validation.least_shortfall(designs[leader]):
        return leader

    rivals.remove(leader)
    rivals.sort(key=lambda n: rank(validation.evaluate(designs[n]), validation.limits))
    fewest = 1 if validation.is_understated(designs[leader]) else 0
    for n in rivals[: int(np.clip(_CHALLENGERS_WORK / validation.timeline_work, fewest, _MAX_CHALLENGERS))]:
        if _ranks_before(validation, designs[n], designs[leader], LIKELY):
            leader = n
    return leader


def is_ahead(validation: Validation, challenger: Floats, incumbent: Floats) -> bool:
    """Return whether the challenger leads in the first windows, which is enough to guide a search.

    Separation is left out, as a small move can mostly restore it afterwards.
    """
    has_lead = validation.evaluate(challenger).loss < validation.evaluate(incumbent).loss
    if not has_lead and not validation.shortfall(incumbent):
        return False
    nearest = nearest_to_limits(validation, [challenger, incumbent])
    return has_lead if len(nearest) == 2 else nearest == [0]


def nearest_to_limits(validation: Validation, designs: Sequence[Floats]) -> list[int]:
    """Return the indices of the designs that meet the requirements, or else of those that come nearest."""
    shortfalls = {n: validation.shortfall(design) for n, design in enumerate(designs)}
    if all(shortfalls.values()):
        nearest = sorted(shortfalls, key=lambda n: shortfalls[n])[:3]  # only these are worth all windows
        shortfalls = {n: validation.shortfall(designs[n], on_all_days=True) for n in nearest}
    least = min(shortfalls.values())
    return sorted(n for n, value in shortfalls.items() if not _is_nearer(least, value))


def has_lower_loss(
    validation: Validation, challenger: Floats, incumbent: Floats, standard_errors: float = CLEAR
) -> bool:
    """Return whether the challenger's loss is significantly lower, by a sequential paired test."""
    new, old = validation.evaluate(challenger), validation.evaluate(incumbent)
    if not validation.problem.lifetime_min:  # the configured windows are no sample, and have no noise
        return new.loss < old.loss - _ROUNDING * old.size

    on_timeline = validation.needs_timeline(challenger) or validation.needs_timeline(incumbent)
    for days in validation.day_counts(TEST_DAYS if on_timeline else math.inf):
        new, old = validation.evaluate(challenger, days), validation.evaluate(incumbent, days)
        lead, error = paired_lead(new, old)
        least = _MIN_LEAD * old.size
        # A design whose loss the windows understate may be far worse than it looks, but never better.
        if lead > least + _CERTAIN * error and not (on_timeline and validation.is_understated(challenger)):
            return True
        if on_timeline and validation.is_understated(incumbent):
            if new.loss > validation.on_timeline(incumbent).loss + _TIE * old.size:
                return False
        elif lead <= least - LIKELY * error:
            return False

    if on_timeline:
        return validation.on_timeline(challenger).loss < validation.on_timeline(incumbent).loss - least
    if lead > least + standard_errors * error:
        return True
    # The best of many designs was lucky in the windows that chose it, so its lead must show in others too.
    if lead > _LARGE_LEAD * old.size and _shows_lead(new, old):
        return _shows_lead(*(validation.on_further_days(design, days) for design in (challenger, incumbent)))
    return False


def _ranks_before(
    validation: Validation, challenger: Floats, incumbent: Floats, standard_errors: float
) -> bool:
    """Compare by the requirements and then by the loss, in the order that measures the fewest timelines."""
    to_beat = validation.final_shortfall(incumbent)
    if _is_nearer(to_beat, validation.least_shortfall(challenger)):
        return False
    if not to_beat:
        is_lower = has_lower_loss(validation, challenger, incumbent, standard_errors)
        return is_lower and not validation.final_shortfall(challenger)
    reached = validation.final_shortfall(challenger)
    if _is_nearer(reached, to_beat) or _is_nearer(to_beat, reached):
        return reached < to_beat
    return has_lower_loss(validation, challenger, incumbent, standard_errors)


def _lowest_loss(validation: Validation, designs: Sequence[Floats]) -> int:
    """Return the index of the lowest loss by successive halving: twice the windows for half the rivals."""
    rivals = list(range(len(designs)))
    day_counts = list(validation.day_counts())
    if len(validation.problem.groups) > 1:  # groups drift apart, so a few windows tell little
        day_counts = [days for days in day_counts if days >= min(day_counts[-1], TEST_DAYS)]
    for days in day_counts:
        if len(rivals) == 1:
            break
        evaluations = {n: validation.evaluate(designs[n], days) for n in rivals}
        leader, *others = (n for _, n in sorted((evaluations[n].loss, n) for n in rivals))
        tie = _TIE * evaluations[leader].size
        rivals = [leader]
        for n in others:
            lead, error = paired_lead(evaluations[n], evaluations[leader])
            if lead + _RIVAL_STANDARD_ERRORS * error > tie:
                rivals.append(n)
        rivals = rivals[: max(2, math.ceil(len(rivals) / 2))]
    return rivals[0]


def paired_lead(new: Evaluation, old: Evaluation, max_days: int = TEST_DAYS) -> tuple[float, float]:
    """Return by how much the first loss is lower, and its standard error on at most so many windows."""
    if len(new) < 2:
        return old.loss - new.loss, 0.0
    deviation = float(np.std(old.losses - new.losses, ddof=1))
    return old.loss - new.loss, deviation / math.sqrt(min(len(new), max_days))


def _shows_lead(new: Evaluation, old: Evaluation) -> bool:
    lead, error = paired_lead(new, old, max_days=len(new))
    return lead >= _REPEATED_STANDARD_ERRORS * error


def _is_nearer(one: float, other: float) -> bool:
    """Return whether one shortfall is less than another. Zero is less than any, however small."""
    return other > (one + 1e-3 if one else 0.0)  # shortfalls that differ by less are a tie
