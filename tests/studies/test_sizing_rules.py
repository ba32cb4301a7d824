"""The parts of sizing that need no orbits."""

import math
from itertools import product

import pytest

from orbitune.records import Verified
from orbitune.settings.constellation import GroupCost
from orbitune.settings.running import Requirement
from orbitune.studies.size_results import Criteria, Split, Trial
from orbitune.studies.size_search import Offer, SizeSearch, cost_of, first_to_pass


def figures(coverage_pct=50.0, mean_min=30.0, worst_min=60.0):
    others = dict.fromkeys(Verified.model_fields, 0)
    own = {"coverage_pct": coverage_pct, "mean_max_revisit_min": mean_min, "max_revisit_min": worst_min}
    return Verified(**others | own)


def offer(name="", room=100, planes=100, per_satellite=1, per_plane=0, launch=0):
    return Offer(
        name, GroupCost(per_satellite=per_satellite, per_plane=per_plane, launch=launch), room, planes
    )


def searched(offers, gap_min, true_gap_min=None, **require):
    """Size for a gap of 30 min that follows from the fleet by a rule. Return the answer and the steps."""
    steps = []

    def trial_by_rule(step, kind, fleet):
        steps.append((step, fleet))
        gap = (true_gap_min if true_gap_min and step == "verify" else gap_min)(*fleet)
        facts = {"verified": figures(mean_min=gap), "meets": gap <= 30, "is_final": step == "verify"}
        return Trial(kind=kind, splits=fleet, cost=cost_of(offers, fleet), **facts)

    criteria = Criteria(require=Requirement(mean_max_revisit_min=30, **require))
    return SizeSearch(criteria, offers, trial_by_rule).run(), steps


@pytest.mark.parametrize("count", [1, 2, 3, 8, 21])
def test_the_bracket_finds_every_threshold(count):
    for first in range(count + 1):
        passes = dict(enumerate([False] * first + [True] * (count - first))).__getitem__
        assert first_to_pass(range(count), passes) == first


def test_every_limit_must_hold_and_may_be_met_exactly():
    criteria = Criteria(require=Requirement(coverage_pct=50, mean_max_revisit_min=30, max_revisit_min=60))
    assert not criteria.shortfall(figures())
    for missed in (figures(coverage_pct=49.999), figures(mean_min=30.001), figures(worst_min=60.001)):
        assert criteria.shortfall(missed)
    assert not Criteria(require=Requirement(max_revisit_min=0)).shortfall(figures(0, 0, 0))


@pytest.mark.parametrize(("cap", "needed"), [(3, 7), (3, 45), (5, 12), (7, 21), (7, 97)])
def test_planes_may_be_unequal_and_only_the_answer_is_verified(cap, needed):
    def gap_min(split):
        return 30 * needed / split.satellites * cap / split.planes

    chosen, steps = searched([offer(planes=cap)], gap_min, max_planes=cap)
    assert (chosen.satellites, chosen.planes, chosen.is_final) == (needed, cap, True)
    assert [fleet for step, fleet in steps if step == "verify"] == [chosen.splits]
    assert max(split.satellites for _, (split,) in steps if split.planes == cap) <= 2 * needed + 1


def test_a_fleet_that_fails_its_verification_is_not_returned():
    chosen, steps = searched(
        [offer()], lambda s: 300 / s.satellites, true_gap_min=lambda s: 360 / s.satellites
    )
    assert (chosen.satellites, chosen.meets, chosen.is_final) == (12, True, True)
    assert [split.satellites for step, (split,) in steps if step == "verify"] == [10, 11, 12]


@pytest.mark.parametrize("per_plane", [0, 0.5, 3, 20])
def test_the_price_of_planes_is_weighed_as_trying_every_split_would(per_plane):
    def gap_min(split):
        return 300 / split.satellites + 60 / split.planes

    offers = [offer(per_plane=per_plane)]
    splits = (
        Split("", satellites, planes) for satellites in range(1, 101) for planes in range(1, satellites + 1)
    )
    least = min(cost_of(offers, (split,)) for split in splits if gap_min(split) <= 30)
    assert searched(offers, gap_min)[0].cost == least


@pytest.mark.parametrize("demand", [60, 150, 240, 330, 420])
def test_the_choice_among_launches_is_that_of_trying_every_one(demand):
    """Each launch's satellites add less and less, as those of one plane do."""

    def gap_min(*fleet):
        return demand / sum(w * math.sqrt(s.satellites) for w, s in zip((1, 2, 2.5), fleet, strict=True))

    offers = [
        offer("a", 12, 1, 0.9, launch=1),
        offer("b", 6, 1, 1.1, launch=2),
        offer("c", 8, 1, 1.3, launch=5),
    ]
    rooms = product(*(range(each.satellites + 1) for each in offers))
    fleets = [
        tuple(Split(name, n, min(n, 1)) for name, n in zip("abc", counts, strict=True)) for counts in rooms
    ]
    least = min(cost_of(offers, fleet) for fleet in fleets[1:] if gap_min(*fleet) <= 30)
    chosen, steps = searched(offers, gap_min)
    assert chosen.cost == least
    assert len(steps) < len(fleets) / 10
