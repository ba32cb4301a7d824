"""The parts of sizing that need no orbits."""

import pytest

from orbitune.metrics.records import Verified
from orbitune.settings.mission import Requirement
from orbitune.studies.sizing import bracket
from orbitune.studies.sizing.findings import Trial, ranked
from orbitune.studies.sizing.requirement import meets, objective_for, shortfall
from orbitune.studies.sizing.splits import MOST_PLANES, splits_of


def figures(coverage_pct=50.0, mean_min=30.0, worst_min=60.0):
    others = dict.fromkeys(Verified.model_fields, 0)
    own = {"coverage_pct": coverage_pct, "mean_max_revisit_min": mean_min, "max_revisit_min": worst_min}
    return Verified(**others | own)


@pytest.mark.parametrize("count", [1, 2, 3, 8, 21])
def test_both_brackets_find_every_threshold(count):
    for first in range(count + 1):
        passes = dict(enumerate([False] * first + [True] * (count - first))).__getitem__
        assert bracket.from_below(passes, count, patience=3) == first
        for known in range(first, count + 1):
            assert bracket.from_above(passes, known, patience=2) == first


def test_a_bracket_looks_past_sizes_that_split_badly():
    def passes(place):
        return place >= 30 or place in (27, 24)

    assert bracket.from_below(passes, 100, patience=3) == 24
    assert bracket.from_above(passes, 30, patience=2) == 30
    assert bracket.from_below(passes, 29, patience=3) == 24  # the ceiling itself fails


def test_searches_stay_close_to_the_answer():
    asked = set()
    assert bracket.from_above(lambda place: asked.add(place) or place >= 39, 40, patience=2) == 39
    assert asked == {39, 38, 37}


def test_splits_are_the_divisors():
    assert splits_of(12) == [(1, 12), (2, 6), (3, 4), (4, 3), (6, 2), (12, 1)]
    assert splits_of(13) == [(1, 13), (13, 1)]
    assert splits_of(1009) == []  # a prime
    assert (72, 22) in splits_of(1584)
    assert all(20 <= planes <= MOST_PLANES for planes, _ in splits_of(1584))


def test_every_limit_must_hold_and_may_be_met_exactly():
    require = Requirement(coverage_pct=50, mean_max_revisit_min=30, max_revisit_min=60)
    assert meets(require, figures())
    assert shortfall(require, figures()) == 1
    for missed in (figures(coverage_pct=49.999), figures(mean_min=30.001), figures(worst_min=60.001)):
        assert not meets(require, missed)
        assert shortfall(require, missed) > 1
    assert shortfall(require, figures(coverage_pct=25)) == pytest.approx(2, rel=1e-3)
    assert shortfall(Requirement(max_revisit_min=0), figures(0, 0, 0)) == 1


@pytest.mark.parametrize(
    ("limits", "has_coverage", "has_revisit", "over_targets"),
    [
        ({"coverage_pct": 90}, True, False, "mean"),
        ({"mean_max_revisit_min": 20}, False, True, "mean"),
        ({"max_revisit_min": 0, "coverage_pct": 100}, True, True, "max"),
        ({"mean_max_revisit_min": 20, "max_revisit_min": 70}, False, True, "mean"),
        ({"mean_max_revisit_min": 40, "max_revisit_min": 50}, False, True, "max"),
    ],
)
def test_the_objective_works_on_what_is_missed(limits, has_coverage, has_revisit, over_targets):
    objective = objective_for(Requirement(**limits), figures())
    assert (objective["objective.coverage_weight"] > 0) == has_coverage
    assert (objective["objective.revisit_weight"] > 0) == has_revisit
    assert objective["objective.over_targets"] == over_targets


def test_weight_shifts_to_the_limit_that_is_missed():
    require = Requirement(coverage_pct=50, mean_max_revisit_min=30)
    gap_missed, both_missed, coverage_missed = (
        objective_for(require, figures(*so_far))["objective.coverage_weight"]
        for so_far in ((60, 40), (40, 40), (40, 20))
    )
    assert gap_missed < both_missed < coverage_missed


def test_fewer_satellites_rank_first_then_fewer_planes_then_the_nearest_miss():
    require = Requirement(mean_max_revisit_min=30)
    in_order = [
        Trial(kind="search", planes=planes, per_plane=each, verified=figures(mean_min=gap), meets=gap <= 30)
        for planes, each, gap in [(2, 6, 30), (12, 1, 20), (1, 13, 10), (11, 1, 31), (2, 5, 40), (3, 5, 41)]
    ]
    assert ranked(require, in_order[::-1]) == in_order
