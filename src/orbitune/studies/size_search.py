"""The order in which a sizing tries fleets. It knows their prices and their outcomes, and no orbits.

It is a local search on the numbers of satellites and planes, the same for one group and for many. Around the
best fleet so far it tries the cheapest things first, and it begins again whenever that fleet changes.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, permutations, product
from typing import Any, Literal

from orbitune.settings.constellation import GroupCost
from orbitune.studies.size_results import Criteria, Fleet, Kind, Split, Trial, planes_in, satellites_in

# The set cover, a quick scan of patterns, a thorough one, a search, and the measurement that a result quotes.
Step = Literal["cover", "scan", "rescan", "search", "verify"]

MOST_PLANES = 100  # of a group. The number of Walker patterns grows with the planes
_MOST_LONE_SATELLITES = 24  # a larger group starts with fuller planes, whose patterns are easier to scan
_NEAR_MISS = 0.15  # the shortfall up to which a little more work may yet meet the limits
_FAR_MISS = 0.5  # the excess from which no smaller fleet in fewer planes is tried
_LEAST_SLACK = 0.02  # by which a pattern must meet the limits, for a search to have room to better its loss
_DESCENT_GAIN = 0.06  # the most that descent is known to gain over a life. On groups it is slow to try
_RESCANS = 2  # of the nearest misses
_SPLITS = 6  # tried around a fleet, for all of its groups together
_WASTE_PENALTY = 10.0  # a split with a tenth fewer satellites is as unlikely as one with e times the planes
_MOST_LISTED_PLANES = 12  # up to which each number of planes is sized


@dataclass(frozen=True)
class Offer:
    """The prices of a group, and the most satellites and planes that it has room for."""

    group: str
    cost: GroupCost
    satellites: int
    planes: int


def cost_of(offers: Sequence[Offer], fleet: Fleet) -> float:
    """Return a fleet's cost, rounded so that fleets that should tie do."""
    pairs = zip(offers, fleet, strict=True)
    return float(f"{sum(offer.cost.of(split.satellites, split.planes) for offer, split in pairs):.12g}")


@dataclass
class FleetSearch:
    """Finds the cheapest fleet that meets the criteria.

    Attributes:
        offers: one for each group that is sized, in the order of a fleet's splits.
        make_trial: called once for each step on a fleet, in an order that depends only on the earlier trials.
        on_best: is told each new best trial.
        has_life: without one, irregular designs beat patterns by far.
        trials: the latest of each kind for each fleet.
        best: the first of them by `Criteria.ranked`.
    """

    criteria: Criteria
    offers: Sequence[Offer]
    make_trial: Callable[[Step, Kind, Fleet], Trial]
    on_best: Callable[[Trial], None] = lambda trial: None
    has_life: bool = True
    trials: dict[tuple[Kind, Fleet], Trial] = field(default_factory=dict)
    best: Trial = field(init=False)
    _refuted: list[Trial] = field(default_factory=list)  # as they looked before their verification
    _done: set[tuple[Step, Kind, Fleet]] = field(default_factory=set)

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
        """Return the verified pattern of the smallest fleet, for a requirement that no fleet can meet."""
        fleet = self._scaled(self._alike(self.offers), self.criteria.fewest)
        self.meets("scan", fleet)
        self.meets("verify", fleet)
        return self.trials["walker", fleet]

    def meets(self, step: Step, fleet: Fleet, kind: Kind = "walker") -> bool:
        """Take a step unless it has been taken, and return whether that design meets the requirement."""
        if step == "search":
            self.meets("scan", fleet)  # it starts from that pattern
            kind = "search"
        known = self.trials.get((kind, fleet))
        if (step, kind, fleet) not in self._done and not (known and known.is_final):
            self._done.add((step, kind, fleet))
            before = self.best if self.trials else None
            trial = self.trials[kind, fleet] = self.make_trial(step, kind, fleet)
            if known and known.meets and not trial.meets:
                self._refuted.append(known)
            self.trials = {key: self._doubted(trial) for key, trial in self.trials.items()}
            self.best = self.criteria.ranked(self.trials.values())[0]
            if self.best != before:
                self.on_best(self.best)
        return self.trials[kind, fleet].meets

    def _doubted(self, trial: Trial) -> Trial:
        """Spare the timeline a design that looks no better than one as large that has failed on it."""
        excess = self.criteria.service_excess
        for refuted in self._refuted if trial.meets and not trial.is_final else ():
            if trial.satellites <= refuted.satellites and excess(trial.verified) >= excess(refuted.verified):
                return trial.model_copy(update={"meets": False})
        return trial

    def _attempts(self, best: Trial) -> Iterator[Callable[[], object]]:
        """Yield the ways to improve on the best trial, the least work first."""
        verify = partial(self.meets, "verify", best.splits, best.kind)
        if not best.meets:
            yield self._grow
        elif best.satellites and len(self.offers) == 1:
            yield partial(self._size_fewer_planes, best)
        for fleet in self._neighbours(best.splits):
            yield partial(self._shrink, "scan", fleet)
        if best.meets and ("cover", best.splits) in self.trials and not self.offers[0].cost.per_plane:
            # The set cover has tried one satellite fewer, and far harder than the steps below would.
            yield from (partial(self.meets, "search", best.splits), verify)
            return
        for miss in self._misses(_NEAR_MISS)[: min(2, len(self.offers))]:
            yield from (partial(self._shrink, "scan", fleet) for fleet in self._neighbours(miss))
        for fleet in self._misses(_NEAR_MISS)[:_RESCANS]:
            yield partial(self._shrink, "rescan", fleet)
        if best.meets and any(bound.metric.over_windows != "mean" for bound in self.criteria.bounds()):
            yield verify  # a sample of days understates a worst case

        misses = self._misses(_DESCENT_GAIN if self.has_life and len(self.offers) > 1 else math.inf)
        if misses and not self.has_life:  # a search gains the most where the most planes are free
            yield partial(self._shrink, "search", max(misses, key=lambda f: (satellites_in(f), planes_in(f))))
        for fleet in misses[:1]:
            yield partial(self._shrink, "search", fleet)
        # Over a life, descent gains little on groups that drift apart, or on a pattern at its limits.
        is_tight = self.criteria.service_excess(best.verified) > -_LEAST_SLACK
        is_mixed = sum(split.satellites > 0 for split in best.splits) > 1
        if not (self.has_life and best.meets and (is_tight or is_mixed)):
            yield partial(self.meets, "search", best.splits)  # for a better design at the same cost
        yield verify

    def _misses(self, most_shortfall: float) -> list[Fleet]:
        """Return the fleets that cost less than the best and whose patterns miss, the nearest first."""
        best = self.best
        patterns = sorted((t for t in self.trials.values() if t.kind == "walker"), key=self.criteria.nearness)
        return [
            trial.splits
            for trial in patterns
            if not (trial.meets or self.criteria.shortfall(trial.verified) > most_shortfall)
            if not best.meets or (trial.cost, trial.satellites) < (best.cost, best.satellites)
        ]

    def _is_hopeless(self, fleet: Fleet) -> bool:
        """Return whether a fleet with as many satellites and planes in each group has missed by far."""
        for trial in self.trials.values() if self.best.kind == "walker" else ():
            pairs = zip(fleet, trial.splits, strict=True)
            is_within = all(a.satellites <= b.satellites and a.planes <= b.planes for a, b in pairs)
            if is_within and self.criteria.service_excess(trial.verified) > _FAR_MISS:
                return True
        return False

    # Scaling a fleet

    def _grow(self) -> None:
        """Double a fleet of all groups alike until it is large enough, and then bisect."""

        def is_large_enough(total: int) -> bool:
            fleet = self._scaled(self._alike(self.offers), total, equal_planes=True)
            if self.meets("scan", fleet):
                return True
            trial = self.trials["walker", fleet]  # if it misses only a budget, more satellites are no help
            return self.criteria.service_excess(trial.verified) <= 0 < self.criteria.shortfall(trial.verified)

        first_to_pass(range(self.criteria.fewest, self.criteria.require.max_satellites + 1), is_large_enough)

    def _alike(self, offers: Sequence[Offer]) -> Fleet:
        """Return one satellite in each of these groups that has room, as far as the planes allow."""
        flying = [offer for offer in offers if offer.satellites][: self._most_planes]
        return tuple(Split(offer.group, int(offer in flying), int(offer in flying)) for offer in self.offers)

    def _shrink(self, step: Step, fleet: Fleet) -> None:
        """Try a fleet and, if it meets the requirement, ever smaller ones of its kind."""

        def misses(total: int) -> bool:
            smaller = self._scaled(fleet, total, equal_planes=fleet == _evened(fleet))
            return not (self.meets("scan", smaller) or self.meets(step, smaller))

        if self.meets(step, fleet) and (totals := range(satellites_in(fleet), self.criteria.fewest, -1)):
            first_to_pass([total - 1 for total in totals], misses)

    def _scaled(self, fleet: Fleet, total: int, equal_planes: bool = False) -> Fleet:
        """Return a fleet of so many satellites, in this one's proportions as far as the groups have room.

        A group keeps its number of planes, unless each has one satellite. Equal planes may leave some out.
        """
        counts = {n: 0 for n, split in enumerate(fleet) if split.satellites}
        for _ in range(total):
            if unfilled := [n for n in counts if counts[n] < self.offers[n].satellites]:
                counts[min(unfilled, key=lambda n: (counts[n] + 0.5) / fleet[n].satellites)] += 1
        spare_planes = max(0, self._most_planes - planes_in(fleet)) // len(counts)
        splits = []
        for n, (offer, split) in enumerate(zip(self.offers, fleet, strict=True)):
            count, planes = counts.get(n, 0), split.planes
            if planes == split.satellites:
                is_few = count <= max(_MOST_LONE_SATELLITES, planes)
                planes = min(count if is_few else round(math.sqrt(2 * count)), planes + spare_planes)
            splits.append(Split(offer.group, count, min(planes, count, offer.planes)))
        even = _evened(tuple(splits))
        return even if equal_planes and satellites_in(even) >= self.criteria.fewest else tuple(splits)

    def _size_fewer_planes(self, best: Trial) -> None:
        """Size each smaller number of planes, until one misses with three times the satellites."""
        (offer,) = self.offers
        # With more planes than this, most would have a lone satellite.
        for planes in range(min(best.planes - 1, best.satellites // 2 + 1, _MOST_LISTED_PLANES), 0, -1):
            counts = range((best.satellites // planes + 1) * planes, offer.satellites + 1, planes)
            fleets = [(Split(offer.group, count, planes),) for count in (best.satellites, *counts)]
            fleets = [f for f in fleets if satellites_in(f) <= 3 * best.satellites or self._is_cheaper(f)]
            fleets = [fleet for fleet in fleets if not self._is_hopeless(fleet)]
            if not any(self.meets("scan", fleet) for fleet in (*fleets[:2], *fleets[-1:])):
                return
            first_to_pass(fleets, lambda fleet: self.meets("scan", fleet))

    # The neighbours of a fleet

    def _neighbours(self, fleet: Fleet) -> Iterator[Fleet]:
        """Return fleets near this one, each as large as it can be while it is cheaper than the best."""
        flying = [n for n, split in enumerate(fleet) if split.satellites]
        fleets = [
            self._largest(lambda total, shape=shape: self._scaled(shape, total))
            for shape in self._other_mixes(fleet)
        ]
        for n in flying:
            fleets += self._other_splits(fleet, n)[: max(2, _SPLITS // len(flying))]
        return (f for f in fleets if satellites_in(f) >= self.criteria.fewest and not self._is_hopeless(f))

    def _other_mixes(self, fleet: Fleet) -> Iterator[Fleet]:
        """Yield each group and each pair alone, and then the fleet with satellites moved to another group."""
        offers = [offer for offer in self.offers if offer.satellites]
        if len(offers) > 1:
            yield from (self._alike(chosen) for count in (1, 2) for chosen in combinations(offers, count))
        for share, (giver, taker) in product((1, 1 / 3), permutations(fleet, 2)):
            if moved := math.ceil(share * giver.satellites):
                left = giver.satellites - moved
                planes = taker.planes or (1 if left else giver.planes)
                changed = {
                    giver: Split(giver.group, left, min(left, giver.planes)),
                    taker: Split(taker.group, taker.satellites + moved, planes),
                }
                yield tuple(changed.get(split, split) for split in fleet)

    def _other_splits(self, fleet: Fleet, n: int) -> list[Fleet]:
        """Return the fleet with its group n in each number of planes, the likeliest first.

        Equal planes have the better patterns, so unequal ones are tried only where no plane can be added,
        and not merely to save a plane that costs nothing.
        """
        offer, own = self.offers[n], fleet[n]

        def changed(count: int, planes: int) -> Fleet:
            count = min(count, offer.satellites)
            return (*fleet[:n], Split(offer.group, count, min(planes, count)), *fleet[n + 1 :])

        options = range(1, offer.planes + 1)
        largest = [self._largest(lambda count, p=p: changed(count, p))[n] for p in options]
        in_most_planes = {split.satellites: split for split in largest if split.satellites}
        in_best = self.best.splits[n].satellites
        unequal = (s for s in in_most_planes.values() if s.satellites != in_best or offer.cost.per_plane)
        splits = {*unequal, *_evened(tuple(largest))} - {own}

        def unlikeliness(split: Split) -> float:
            waste = 1 - split.satellites / own.satellites
            return _WASTE_PENALTY * max(waste, 0.0) + abs(math.log(split.planes / own.planes))

        ordered = sorted((s for s in splits if s.satellites), key=lambda s: (unlikeliness(s), -s.planes))
        return [changed(split.satellites, split.planes) for split in ordered]

    def _largest(self, fleet_of: Callable[..., Fleet]) -> Fleet:
        """Return the last of ever larger fleets that is cheaper than the best, or else `fleet_of(0)`."""
        counts = range(1, self.criteria.require.max_satellites + 1)
        return fleet_of(bisect_left(counts, True, key=lambda n: not self._is_cheaper(fleet_of(n))))

    def _is_cheaper(self, fleet: Fleet) -> bool:
        """Return whether a fleet is allowed, and would rank before the best if it met the requirement."""
        best = self.best
        satellites, planes = satellites_in(fleet), planes_in(fleet)
        if satellites > self.criteria.require.max_satellites or planes > self._most_planes:
            return False
        price = cost_of(self.offers, fleet), satellites, planes
        return not best.meets or price < (best.cost, best.satellites, best.planes)

    @property
    def _most_planes(self) -> int:
        return self.criteria.require.max_planes or self.criteria.require.max_satellites


def _evened(fleet: Fleet) -> Fleet:
    """Return the fleet without the satellites that make its planes unequal."""
    return tuple(replace(s, satellites=s.satellites - s.satellites % (s.planes or 1)) for s in fleet)


def first_to_pass(options: Sequence[Any], passes: Callable[[Any], bool]) -> int:
    """Return the index of the first option that passes, or their number if none does.

    The index doubles from 0, so no option far above the answer is tried.
    """
    failed, index = -1, 0
    while not passes(options[index]):
        if index == len(options) - 1:
            return len(options)
        failed, index = index, min(2 * index + 1, len(options) - 1)
    return bisect_left(options, True, failed + 1, index, key=passes)
