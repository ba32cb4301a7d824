"""The parts of sizing that need no orbits."""

import pytest

from orbitune.records import Verified
from orbitune.settings.running import Cost, Requirement
from orbitune.studies.size import FleetSearch, first_from_above, first_from_below, splits_of
from orbitune.studies.size_results import Criteria, Trial


def figures(coverage_pct=50.0, mean_min=30.0, worst_min=60.0):
    others = dict.fromkeys(Verified.model_fields, 0)
    own = {"coverage_pct": coverage_pct, "mean_max_revisit_min": mean_min, "max_revisit_min": worst_min}
    return Verified(**others | own)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 21])
def test_both_brackets_find_every_threshold(count):
    for first in range(count + 1):
        passes = dict(enumerate([False] * first + [True] * (count - first))).__getitem__
        assert first_from_below(range(count), passes, patience=3) == first
        for known in range(first, count + 1):
            assert first_from_above(range(known), passes, patience=2) == first


def test_a_bracket_looks_past_sizes_that_split_badly():
    def passes(place):
        return place >= 30 or place in (27, 24)

    assert first_from_below(range(100), passes, patience=3) == 24
    assert first_from_above(range(30), passes, patience=2) == 30
    assert first_from_below(range(29), passes, patience=3) == 24  # the ceiling itself fails


def test_searches_stay_close_to_the_answer():
    asked = set()
    assert first_from_above(range(40), lambda place: asked.add(place) or place >= 39, patience=2) == 39
    assert asked == {39, 38, 37}


def test_splits_are_the_divisors():
    assert splits_of(12) == [(1, 12), (2, 6), (3, 4), (4, 3), (6, 2), (12, 1)]
    assert splits_of(13) == [(1, 13), (13, 1)]
    assert splits_of(1009) == []  # a prime
    assert (72, 22) in splits_of(1584)
    assert all(1 < planes <= 100 for planes, _ in splits_of(1584))  # as the manual says


def test_a_cap_on_planes_leaves_the_splits_within_it():
    assert splits_of(12, 3) == [(1, 12), (2, 6), (3, 4)]
    assert splits_of(150, 3) == [(3, 50)]


def test_every_limit_must_hold_and_may_be_met_exactly():
    criteria = Criteria(require=Requirement(coverage_pct=50, mean_max_revisit_min=30, max_revisit_min=60))
    assert not criteria.shortfall(figures())
    for missed in (figures(coverage_pct=49.999), figures(mean_min=30.001), figures(worst_min=60.001)):
        assert criteria.shortfall(missed)
    assert not Criteria(require=Requirement(max_revisit_min=0)).shortfall(figures(0, 0, 0))


def test_a_price_on_planes_puts_a_larger_fleet_in_fewer_planes_first():
    many, few = (
        Trial(kind="search", planes=p, per_plane=s, verified=figures(), meets=True)
        for p, s in [(7, 1), (3, 3)]
    )
    require = Requirement(max_revisit_min=60)
    assert (
        Criteria(require=require, cost=Cost(per_plane=0.4)).ranked([few, many])[0] == many
    )  # 9.8 against 10.2
    assert (
        Criteria(require=require, cost=Cost(per_plane=0.6)).ranked([many, few])[0] == few
    )  # 10.8 against 11.2


def test_fewer_satellites_rank_first_then_fewer_planes_then_the_nearest_miss():
    require = Requirement(mean_max_revisit_min=30)
    in_order = [
        Trial(kind="search", planes=planes, per_plane=each, verified=figures(mean_min=gap), meets=gap <= 30)
        for planes, each, gap in [(2, 6, 30), (12, 1, 20), (1, 13, 10), (11, 1, 31), (2, 5, 40), (3, 5, 41)]
    ]
    assert Criteria(require=require).ranked(in_order[::-1]) == in_order


@pytest.mark.parametrize(("cap", "needed"), [(3, 6), (3, 45), (5, 10), (7, 21), (7, 98)])
def test_under_a_cap_on_planes_no_fleet_far_above_the_answer_is_tried(cap, needed):
    """No power of two can be split into so many planes."""

    def trial_by_rule(kind, split):
        meets = split.planes >= cap and split.satellites >= needed
        return Trial(
            kind=kind, **split._asdict(), verified=figures(worst_min=20 if meets else 40), meets=meets
        )

    splits = [split for size in range(1, 101) for split in splits_of(size, cap)]
    search = FleetSearch(Criteria(require=Requirement(max_revisit_min=30)), splits, trial_by_rule)
    assert search.run().split == (cap, needed // cap)
    assert max(split.satellites for _, split in search.trials if split.planes == cap) < 2 * needed
