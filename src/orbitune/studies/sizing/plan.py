"""Which fleets to try: regular patterns bracket the cost cheaply, and searches then undercut it."""

import logging
from collections.abc import Sequence
from functools import partial

from orbitune.studies.sizing import bracket
from orbitune.studies.sizing.findings import Trial
from orbitune.studies.sizing.splits import Split
from orbitune.studies.sizing.trials import Trials

log = logging.getLogger(__name__)

_PATIENCE = 2  # sizes in a row below the patterns' answer that must fail. One alone may just split badly
_LISTED_PLANES = 12  # up to which every number of planes is sized
_LARGEST = 3  # times the smallest fleet, beyond which fewer planes are given up
_CANDIDATES, _SEARCHES = 5, 3  # for one budget: splits whose patterns are tried, and splits that are searched
# A search that leaves this shortfall, or this share of its pattern's, is the last for its budget.
_NEAR_MISS, _GAIN = 0.25, 0.5


def try_fleets(trials: Trials, splits: Sequence[Split]) -> None:
    """Afterwards `trials` holds the answer. `splits` are all that are allowed."""
    plan = _Plan(trials, splits)
    plan.bracket_by_size()
    plan.size_fewer_planes()
    plan.undercut()


class _Plan:
    def __init__(self, trials: Trials, splits: Sequence[Split]) -> None:
        self._trials, self._brief, self._splits = trials, trials.brief, splits
        self._patterns: dict[Split, Trial] = {}
        self._searches: dict[Split, Trial] = {}

    def bracket_by_size(self) -> None:
        """Find the fewest satellites with which a pattern meets the requirement."""
        sizes = sorted({split.satellites for split in self._splits})

        def passes(place: int) -> bool:
            within = [split for split in self._splits if split.satellites <= sizes[place]]
            # A size need not divide by the most planes that are allowed, which a smaller fleet then has.
            freest = max(within)
            own = [split for split in within if split.satellites == sizes[place] or split == freest]
            # The likeliest come first: more planes are better, until each has too few satellites.
            own.sort(key=lambda split: abs(split.planes / (2 * split.per_plane) - 1))
            return any(self._pattern(split).meets for split in own)

        bracket.from_below(passes, len(sizes), _PATIENCE)

    def size_fewer_planes(self) -> None:
        """Fewer planes seldom need fewer satellites, so each number begins at the smallest fleet so far."""
        if not (met := [split for split, trial in self._patterns.items() if trial.meets]):
            return
        smallest = min(met, key=lambda split: (split.satellites, split.planes))
        fewest, failures = smallest.satellites, 0
        for planes in range(min(smallest.planes - 1, _LISTED_PLANES), 0, -1):
            own = [s for s in self._splits if s.planes == planes and s.satellites >= fewest]
            own = [s for s in own if s.satellites <= _LARGEST * smallest.satellites or self._may_win(s)]
            if own and (self._pattern(own[0]).meets or self._pattern(own[-1]).meets):
                bracket.from_below(partial(self._has_pattern, own), len(own), 0)
                failures = 0
            elif (failures := failures + 1) == _PATIENCE:
                return

    def undercut(self) -> None:
        """Search ever smaller budgets, and then the answer's own split, for more margin."""
        budgets = sorted({self._cost(split) for split in self._splits})
        best = self._best()
        known = budgets.index(self._cost(best.split)) if best.meets else len(budgets)
        bracket.from_above(lambda place: self._affords(budgets[place]), known, 1)
        if (best := self._best()).meets:
            self._search(best.split)

    def _affords(self, budget: float) -> bool:
        """Whether a fleet is found for this cost. Only the largest of each number of planes can be needed."""
        if (best := self._best()).meets and self._cost(best.split) <= budget:
            return True
        within = {split for split in self._splits if self._cost(split) <= budget}
        largest = [
            s
            for s in within
            if not within & {Split(s.planes + 1, s.per_plane), Split(s.planes, s.per_plane + 1)}
        ]
        largest.sort(key=lambda split: (-split.satellites, -split.planes))
        patterns = sorted(map(self._pattern, largest[:_CANDIDATES]), key=self._brief.nearness)
        if patterns[0].meets:
            return True
        # A search gains the most where the most planes are free, which their pattern does not show.
        freest = max(patterns, key=lambda trial: trial.planes)
        for split in list(dict.fromkeys(t.split for t in (patterns[0], freest, *patterns)))[:_SEARCHES]:
            if (trial := self._search(split)).meets:
                return True
            before, after = map(self._brief.shortfall, (self._pattern(split), trial))
            if after > min(_NEAR_MISS, _GAIN * before) and freest.split in self._searches:
                break
        return False

    def _has_pattern(self, splits: Sequence[Split], place: int) -> bool:
        return self._pattern(splits[place]).meets

    def _pattern(self, split: Split) -> Trial:
        if split not in self._patterns:
            trial = self._patterns[split] = self._trials.walker(split)
            self._tell(str(trial.pattern), trial)
        return self._patterns[split]

    def _search(self, split: Split) -> Trial:
        if split not in self._searches:
            log.info("Searching %s.", split)
            trial = self._searches[split] = self._trials.search(split)
            self._tell(f"Optimized {split}", trial)
        return self._searches[split]

    def _best(self) -> Trial:
        return self._brief.ranked([*self._patterns.values(), *self._searches.values()])[0]

    def _cost(self, split: Split) -> float:
        return self._brief.cost_of(split)

    def _may_win(self, split: Split) -> bool:
        return self._cost(split) < self._cost(self._best().split)

    def _tell(self, name: str, trial: Trial) -> None:
        log.info(
            "%s %s it: %s",
            name,
            "meets" if trial.meets else "misses",
            self._brief.stated(trial.verified, ", "),
        )
