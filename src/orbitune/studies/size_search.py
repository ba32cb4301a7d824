"""The order in which a sizing tries constellations. It uses only their costs and outcomes, and no orbits.

It is a local search on the `Splits`, the numbers of satellites and planes in each group. Around the best
trial so far it takes the quickest steps first, and it starts over whenever the best trial changes.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, permutations, product
from typing import Any, Literal

from orbitune.settings.constellation import GroupCost
from orbitune.studies.size_results import Criteria, Kind, Split, Splits, Trial, planes_in, satellites_in

# The set cover, a quick pattern scan, a thorough one, an optimization, and the final verification.
Step = Literal["cover", "scan", "rescan", "search", "verify"]

MAX_PLANES = 100  # in one group, since the number of Walker patterns grows with the planes
_MAX_LONE_SATELLITES = 24  # a larger group starts with fuller planes, whose patterns are easier to scan
_NEAR_MISS = 0.15  # the largest shortfall that a little more work may still remove
_FAR_MISS = 0.5  # beyond this excess, no design with fewer satellites and planes is tried
_MIN_MARGIN = 0.02  # with less, the requirements leave an optimization no freedom to improve the objective
_DESCENT_GAIN = 0.06  # the largest gain of descent seen over a mission life. With several groups it is slow
_RESCANS = 2  # of the nearest misses
_SPLITS = 6  # other numbers of planes that are tried around a design, over all of its groups
_WASTE_PENALTY = 10.0  # a split with a tenth fewer satellites is as unlikely as one with e times the planes
_MAX_LISTED_PLANES = 12  # each number of planes up to this one is sized, as an alternative


@dataclass(frozen=True)
class Offer:
    """A satellite group to size: its prices, and its maximum numbers of satellites and planes."""

    group: str
    cost: GroupCost
    satellites: int
    planes: int


def cost_of(offers: Sequence[Offer], splits: Splits) -> float:
    """Return the cost, rounded so that floating-point error breaks no tie."""
    pairs = zip(offers, splits, strict=True)
    return float(f"{sum(offer.cost.of(split.satellites, split.planes) for offer, split in pairs):.12g}")


@dataclass
class SizeSearch:
    """Finds the cheapest constellation that meets the criteria.

    Attributes:
        offers: one for each group that is sized, in the order of the splits.
        make_trial: called once for each step on some splits, in an order that depends only on earlier trials.
        on_best: called with each new best trial.
        has_life: whether there is a mission life. Without one, optimization improves greatly on patterns.
        trials: the latest of each kind for each size.
        best: the first of them by `Criteria.ranked`.
    """

    criteria: Criteria
    offers: Sequence[Offer]
    make_trial: Callable[[Step, Kind, Splits], Trial]
    on_best: Callable[[Trial], None] = lambda trial: None
    has_life: bool = True
    trials: dict[tuple[Kind, Splits], Trial] = field(default_factory=dict)
    best: Trial = field(init=False)
    _refuted: list[Trial] = field(default_factory=list)  # failed verification; has the earlier metrics
    _done: set[tuple[Step, Kind, Splits]] = field(default_factory=set)

    def run(self) -> Trial:
        """Return the cheapest verified trial that meets the requirement, or else the nearest."""
        if not (self.trials and self.best.meets):
            self._grow()
        while True:
            best = self.best
            for attempt in self._attempts(best):
                attempt()
                if self.best != best:
                    break
            else:
                return best

    def smallest(self) -> Trial:
        """Return the smallest verified pattern, for requirements that no constellation can meet."""
        splits = self._scaled(self._one_in_each(self.offers), self.criteria.fewest)
        self.meets("scan", splits)
        self.meets("verify", splits)
        return self.trials["walker", splits]

    def meets(self, step: Step, splits: Splits, kind: Kind = "walker") -> bool:
        """Take a step unless it has been taken, and return whether that design meets the requirement."""
        if step == "search":
            self.meets("scan", splits)  # it starts from that pattern
            kind = "search"
        known = self.trials.get((kind, splits))
        if (step, kind, splits) not in self._done and not (known and known.is_final):
            self._done.add((step, kind, splits))
            before = self.best if self.trials else None
            trial = self.trials[kind, splits] = self.make_trial(step, kind, splits)
            if known and known.meets and not trial.meets:
                self._refuted.append(known)
            self.trials = {key: self._unless_refuted(trial) for key, trial in self.trials.items()}
            self.best = self.criteria.ranked(self.trials.values())[0]
            if self.best != before:
                self.on_best(self.best)
        return self.trials[kind, splits].meets

    def _unless_refuted(self, trial: Trial) -> Trial:
        """Mark a trial as not met if one at least as large and as promising has failed verification."""
        excess = self.criteria.service_excess
        for refuted in self._refuted if trial.meets and not trial.is_final else ():
            if trial.satellites <= refuted.satellites and excess(trial.verified) >= excess(refuted.verified):
                return trial.model_copy(update={"meets": False})
        return trial

    def _attempts(self, best: Trial) -> Iterator[Callable[[], object]]:
        """Yield the ways to improve on the best trial, the quickest first."""
        verify = partial(self.meets, "verify", best.splits, best.kind)
        if not best.meets:
            yield self._grow
        elif best.satellites and len(self.offers) == 1:
            yield partial(self._size_fewer_planes, best)
        for splits in self._neighbors(best.splits):
            yield partial(self._shrink, "scan", splits)
        if best.meets and ("cover", best.splits) in self.trials and not self.offers[0].cost.per_plane:
            # The set cover has tried one satellite fewer, more thoroughly than the steps below would.
            yield from (partial(self.meets, "search", best.splits), verify)
            return
        for miss in self._misses(_NEAR_MISS)[: min(2, len(self.offers))]:
            yield from (partial(self._shrink, "scan", splits) for splits in self._neighbors(miss))
        for splits in self._misses(_NEAR_MISS)[:_RESCANS]:
            yield partial(self._shrink, "rescan", splits)
        if best.meets and any(bound.metric.over_windows != "mean" for bound in self.criteria.bounds()):
            yield verify  # a sample of windows understates a worst case

        misses = self._misses(_DESCENT_GAIN if self.has_life and len(self.offers) > 1 else math.inf)
        if misses and not self.has_life:  # optimization gains the most where the most planes are free
            yield partial(self._shrink, "search", max(misses, key=lambda s: (satellites_in(s), planes_in(s))))
        for splits in misses[:1]:
            yield partial(self._shrink, "search", splits)
        # Over a mission life, descent gains little on groups that drift apart, or with a small margin.
        is_tight = self.criteria.service_excess(best.verified) > -_MIN_MARGIN
        is_mixed = sum(split.satellites > 0 for split in best.splits) > 1
        if not (self.has_life and best.meets and (is_tight or is_mixed)):
            yield partial(self.meets, "search", best.splits)  # for a better design at the same cost
        yield verify

    def _misses(self, max_shortfall: float) -> list[Splits]:
        """Return the splits that cost less than the best and whose patterns fail, the nearest first."""
        best = self.best
        patterns = sorted((t for t in self.trials.values() if t.kind == "walker"), key=self.criteria.nearness)
        return [
            trial.splits
            for trial in patterns
            if not (trial.meets or self.criteria.shortfall(trial.verified) > max_shortfall)
            if not best.meets or (trial.cost, trial.satellites) < (best.cost, best.satellites)
        ]

    def _is_hopeless(self, splits: Splits) -> bool:
        """Return whether a trial with at least as many satellites and planes in each group fell far short."""
        for trial in self.trials.values() if self.best.kind == "walker" else ():
            pairs = zip(splits, trial.splits, strict=True)
            is_within = all(a.satellites <= b.satellites and a.planes <= b.planes for a, b in pairs)
            if is_within and self.criteria.service_excess(trial.verified) > _FAR_MISS:
                return True
        return False

    # Scaling a constellation

    def _grow(self) -> None:
        """Double all groups together until they are large enough, and then bisect."""

        def is_large_enough(total: int) -> bool:
            splits = self._scaled(self._one_in_each(self.offers), total, equal_planes=True)
            if self.meets("scan", splits):
                return True
            trial = self.trials["walker", splits]  # more satellites cannot mend a budget
            return self.criteria.service_excess(trial.verified) <= 0 < self.criteria.shortfall(trial.verified)

        first_to_pass(range(self.criteria.fewest, self.criteria.require.max_satellites + 1), is_large_enough)

    def _one_in_each(self, offers: Sequence[Offer]) -> Splits:
        """Return one satellite in each of these groups that can take one, within `require.max_planes`."""
        used = [offer for offer in offers if offer.satellites][: self._max_planes]
        return tuple(Split(offer.group, int(offer in used), int(offer in used)) for offer in self.offers)

    def _shrink(self, step: Step, splits: Splits) -> None:
        """Try some splits and, if they meet the requirements, ever smaller ones in the same proportions."""

        def misses(total: int) -> bool:
            smaller = self._scaled(splits, total, equal_planes=splits == _evened(splits))
            return not (self.meets("scan", smaller) or self.meets(step, smaller))

        if self.meets(step, splits) and (totals := range(satellites_in(splits), self.criteria.fewest, -1)):
            first_to_pass([total - 1 for total in totals], misses)

    def _scaled(self, splits: Splits, total: int, equal_planes: bool = False) -> Splits:
        """Return splits of `total` satellites, in the same proportions as far as capacities allow.

        A group keeps its number of planes, unless each has one satellite. Equal planes may leave some out.
        """
        counts = {n: 0 for n, split in enumerate(splits) if split.satellites}
        for _ in range(total):
            if unfilled := [n for n in counts if counts[n] < self.offers[n].satellites]:
                counts[min(unfilled, key=lambda n: (counts[n] + 0.5) / splits[n].satellites)] += 1
        spare_planes = max(0, self._max_planes - planes_in(splits)) // len(counts)
        scaled = []
        for n, (offer, split) in enumerate(zip(self.offers, splits, strict=True)):
            count, planes = counts.get(n, 0), split.planes
            if planes == split.satellites:
                is_few = count <= max(_MAX_LONE_SATELLITES, planes)
                planes = min(count if is_few else round(math.sqrt(2 * count)), planes + spare_planes)
            scaled.append(Split(offer.group, count, min(planes, count, offer.planes)))
        even = _evened(tuple(scaled))
        return even if equal_planes and satellites_in(even) >= self.criteria.fewest else tuple(scaled)

    def _size_fewer_planes(self, best: Trial) -> None:
        """Size each smaller number of planes, until one fails with three times the satellites."""
        (offer,) = self.offers
        # With more planes than this, most would have a lone satellite.
        for planes in range(min(best.planes - 1, best.satellites // 2 + 1, _MAX_LISTED_PLANES), 0, -1):
            counts = range((best.satellites // planes + 1) * planes, offer.satellites + 1, planes)
            sizes = [(Split(offer.group, count, planes),) for count in (best.satellites, *counts)]
            sizes = [s for s in sizes if satellites_in(s) <= 3 * best.satellites or self._is_cheaper(s)]
            sizes = [splits for splits in sizes if not self._is_hopeless(splits)]
            if not any(self.meets("scan", splits) for splits in (*sizes[:2], *sizes[-1:])):
                return
            first_to_pass(sizes, lambda splits: self.meets("scan", splits))

    # The neighbors of a constellation

    def _neighbors(self, splits: Splits) -> Iterator[Splits]:
        """Return splits near these, each as large as it can be while it is cheaper than the best."""
        used = [n for n, split in enumerate(splits) if split.satellites]
        sizes = [
            self._largest(lambda total, shape=shape: self._scaled(shape, total))
            for shape in self._other_mixes(splits)
        ]
        for n in used:
            sizes += self._other_splits(splits, n)[: max(2, _SPLITS // len(used))]
        return (s for s in sizes if satellites_in(s) >= self.criteria.fewest and not self._is_hopeless(s))

    def _other_mixes(self, splits: Splits) -> Iterator[Splits]:
        """Yield each group and each pair alone, and then move satellites from one group to another."""
        offers = [offer for offer in self.offers if offer.satellites]
        if len(offers) > 1:
            yield from (
                self._one_in_each(chosen) for count in (1, 2) for chosen in combinations(offers, count)
            )
        for share, (giver, taker) in product((1, 1 / 3), permutations(splits, 2)):
            if moved := math.ceil(share * giver.satellites):
                left = giver.satellites - moved
                planes = taker.planes or (1 if left else giver.planes)
                changed = {
                    giver: Split(giver.group, left, min(left, giver.planes)),
                    taker: Split(taker.group, taker.satellites + moved, planes),
                }
                yield tuple(changed.get(split, split) for split in splits)

    def _other_splits(self, splits: Splits, n: int) -> list[Splits]:
        """Return the splits with group n in each number of planes, the likeliest first.

        Equal planes have the better patterns, so unequal ones are tried only where no plane can be added,
        and not merely to save a plane that costs nothing.
        """
        offer, own = self.offers[n], splits[n]

        def changed(count: int, planes: int) -> Splits:
            count = min(count, offer.satellites)
            return (*splits[:n], Split(offer.group, count, min(planes, count)), *splits[n + 1 :])

        options = range(1, offer.planes + 1)
        largest = [self._largest(lambda count, p=p: changed(count, p))[n] for p in options]
        in_max_planes = {split.satellites: split for split in largest if split.satellites}
        in_best = self.best.splits[n].satellites
        unequal = (s for s in in_max_planes.values() if s.satellites != in_best or offer.cost.per_plane)
        others = {*unequal, *_evened(tuple(largest))} - {own}

        def unlikeliness(split: Split) -> float:
            waste = 1 - split.satellites / own.satellites
            return _WASTE_PENALTY * max(waste, 0.0) + abs(math.log(split.planes / own.planes))

        ordered = sorted((s for s in others if s.satellites), key=lambda s: (unlikeliness(s), -s.planes))
        return [changed(split.satellites, split.planes) for split in ordered]

    def _largest(self, splits_of: Callable[..., Splits]) -> Splits:
        """Return the largest `splits_of(count)` that is cheaper than the best, or else `splits_of(0)`."""
        counts = range(1, self.criteria.require.max_satellites + 1)
        return splits_of(bisect_left(counts, True, key=lambda n: not self._is_cheaper(splits_of(n))))

    def _is_cheaper(self, splits: Splits) -> bool:
        """Return whether splits are allowed, and would rank before the best if they met the requirements."""
        best = self.best
        satellites, planes = satellites_in(splits), planes_in(splits)
        if satellites > self.criteria.require.max_satellites or planes > self._max_planes:
            return False
        price = cost_of(self.offers, splits), satellites, planes
        return not best.meets or price < (best.cost, best.satellites, best.planes)

    @property
    def _max_planes(self) -> int:
        return self.criteria.require.max_planes or self.criteria.require.max_satellites


def _evened(splits: Splits) -> Splits:
    """Return the splits without the satellites that make their planes unequal."""
    return tuple(replace(s, satellites=s.satellites - s.satellites % (s.planes or 1)) for s in splits)


def first_to_pass(options: Sequence[Any], passes: Callable[[Any], bool]) -> int:
    """Return the index of the first option that passes, or their number if none does.

    The index doubles from 0, so no option far beyond that one is tried.
    """
    failed, index = -1, 0
    while not passes(options[index]):
        if index == len(options) - 1:
            return len(options)
        failed, index = index, min(2 * index + 1, len(options) - 1)
    return bisect_left(options, True, failed + 1, index, key=passes)
