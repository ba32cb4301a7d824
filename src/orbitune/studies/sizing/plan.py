"""Which fleets to try: Walker patterns bracket the size cheaply, and searches then undercut it."""

import logging
from collections.abc import Sequence
from functools import cache

from orbitune.report import formats
from orbitune.studies.sizing import bracket
from orbitune.studies.sizing.findings import Trial, ranked
from orbitune.studies.sizing.requirement import shortfall
from orbitune.studies.sizing.splits import splits_of
from orbitune.studies.sizing.trials import Trials

log = logging.getLogger(__name__)

# How many sizes in a row below the answer must fail. One alone may just split badly.
_WALKER_PATIENCE, _SEARCH_PATIENCE = 3, 2
_SEARCHED_SPLITS = 2  # of one size, at most
_NEAR_MISS = 1.1  # a shortfall above which another split is not worth its search
_PROMISING = 1.5  # nor is one whose Walker pattern falls short by this many times the best one's


def try_sizes(trials: Trials, sizes: Sequence[int]) -> None:
    """Afterwards `trials` holds the answer. `sizes` rise."""
    require = trials.settings.require

    @cache
    def patterns(place: int) -> list[Trial]:
        """The most promising split first."""
        found = ranked(require, map(trials.walker, splits_of(sizes[place])))
        _tell(str(found[0].pattern), found[0])
        return found

    @cache
    def by_search(place: int) -> bool:
        if patterns(place)[0].meets:
            return True
        best, *others = patterns(place)[:_SEARCHED_SPLITS]
        reach = _PROMISING * shortfall(require, best.verified)
        for pattern in (best, *(other for other in others if shortfall(require, other.verified) <= reach)):
            trial = search(pattern)
            if not trial.meets and (second := trials.reweighted(pattern.split)):
                _tell(f"Reweighted {second.split}", second)
                trial = ranked(require, [trial, second])[0]
            if trial.meets or shortfall(require, trial.verified) > _NEAR_MISS:
                break
        return trial.meets

    def search(pattern: Trial) -> Trial:
        log.info("Searching %s.", pattern.split)
        trial = trials.search(pattern.split)
        _tell(f"Optimized {trial.split}", trial)
        return trial

    place = bracket.from_below(lambda place: patterns(place)[0].meets, len(sizes), _WALKER_PATIENCE)
    place = bracket.from_above(by_search, place, _SEARCH_PATIENCE)
    if place < len(sizes) and patterns(place)[0].meets:
        search(patterns(place)[0])  # for more margin with the same fleet


def _tell(name: str, trial: Trial) -> None:
    figures = trial.verified
    log.info(
        "%s %s it: %s, mean longest gap %s, worst %s",
        name,
        "meets" if trial.meets else "misses",
        formats.percent(figures.coverage_pct),
        *map(formats.minutes, (figures.mean_max_revisit_min, figures.max_revisit_min)),
    )
