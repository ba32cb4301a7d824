"""The facts that each field states about its key, and the helpers for dotted keys."""

import pytest

from orbitune.settings.base import Role, did_you_mean, dotted, nested
from orbitune.settings.root import CODE_SECTIONS, role_of
from orbitune.settings.running import without_code


@pytest.mark.parametrize(
    ("key", "role"),
    [
        ("trainer.threads", Role.RECORDING),
        ("trainer.max_minutes", Role.METHOD),
        ("optimizer.momentum", Role.METHOD),
        ("objective.beta_min", Role.METHOD),
        ("objective.revisit_weight", Role.LOSS),
        ("objective.pdop_limit", Role.PROBLEM),
        ("terms.mine.weight", Role.LOSS),
        ("constellation.start.raan_deg", Role.START),
        ("window.samples", Role.MEASUREMENT),
        ("window.hours", Role.PROBLEM),
    ],
)
def test_a_key_has_its_own_role_or_else_that_of_its_section(key, role):
    assert role_of(key) is role


@pytest.mark.parametrize("section", sorted(CODE_SECTIONS))
def test_no_section_that_may_name_code_takes_it_from_a_runs_folder(section):
    assert without_code({section: {"_target_": "mine.trap"}}) == {section: {"_target_": "stored:mine.trap"}}


def test_dotted_keys_go_on_top_of_a_tree_that_stays_as_it_was():
    base = {"a": {"b": 1, "c": None}, "d": {}}
    assert nested({"a.c.e": [2]}, base) == {"a": {"b": 1, "c": {"e": [2]}}, "d": {}}
    assert nested(dotted(base)) == base == {"a": {"b": 1, "c": None}, "d": {}}


@pytest.mark.parametrize(
    ("typed", "suggestion"),
    [("mean_latncy", "Did you mean mean_latency_min?"), ("median_latency_min", ""), ("min_revisit_min", "")],
)
def test_a_typo_gets_a_suggestion_and_another_quantity_none(typed, suggestion):
    assert did_you_mean(typed, ["mean_latency_min", "max_revisit_min"]) == suggestion
