"""The name by which a folder knows a user's code."""

from functools import partial

import numpy as np
import pytest
import torch

from orbitune import Metric, Term
from orbitune.extensions import name_of

CELL = "def term(orbits):\n    return orbits.coverage @ WEIGHTS"


@pytest.mark.parametrize("kind", [tuple, np.array, torch.tensor])
def test_a_function_is_told_apart_by_the_values_that_it_reads_from_a_notebook(kind):
    def name(values):
        exec(CELL, notebook := {"WEIGHTS": kind(values)})
        return name_of(notebook["term"])

    assert name([1.0, 2.0]) == name([1.0, 2.0]) != name([1.0, 3.0])


NOTEBOOK = """
import functools

SHARES, LOG = [1, 2], []

@functools.cache
def helper():
    return sum(share + 3 for share in SHARES)

class Base:
    weight = 4

    @property
    def offset(self):
        return 5

class Term(Base):
    def relaxed(self, orbits, power=6):
        LOG.append(orbits)
        return helper() * orbits.coverage**power + self.offset
"""


def name_in(cell, calls=0):
    exec(cell, notebook := {"__name__": "__main__"})
    notebook["LOG"].extend(range(calls))
    return name_of(notebook["Term"]())


@pytest.mark.parametrize(
    "edit", [("2]", "9]"), ("+ 3", "- 3"), ("4", "9"), ("5", "9"), ("6", "9"), (".coverage", ".minutes")]
)
def test_an_edit_to_any_code_that_a_term_runs_changes_its_name(edit):
    assert name_in(NOTEBOOK.replace(*edit)) != name_in(NOTEBOOK)


def test_comments_other_code_and_a_growing_log_do_not():
    assert name_in(f"# Notes.\nSTEPS = 7\n{NOTEBOOK}", calls=3) == name_in(NOTEBOOK)


VALUES = """
SCALE, WEIGHTS = 2.5, (1, 2)

def plain(orbits, power=2):
    return SCALE * orbits.coverage**power @ WEIGHTS

class Table:
    def __init__(self):
        self.weight, self.label, self._rows = 3, "north", {"a": [1.5, None], "b": {2, 1}}
"""


def test_the_names_that_format_3_stored_are_still_given():
    """The expected names are from the release d443205."""
    exec(VALUES, notebook := {"__name__": "__main__"})
    plain = notebook["plain"]
    things = plain, partial(plain, power=3), partial(plain, power=np.arange(3.0)), notebook["Table"]()
    assert [name_of(thing).partition(" code=")[0] for thing in things] == [
        "__main__.plain #dcce2e58e745",
        "__main__.plain(power=3) #dcce2e58e745",
        "__main__.plain #85d02ef7450a",
        "__main__.Table(weight=3, label=north) #b2990c3588a6",
    ]


@pytest.mark.parametrize("description", ["", "The mean tilt."])
def test_a_term_keeps_the_name_that_was_stored_before_metrics_had_descriptions(description):
    term = Term()
    term.metrics = (Metric("tilt_deg", "Tilt", "°", description=description),)
    assert name_of(term) == "orbitune.term.Term #5c3127496ff9"  # as commit 3796836 names it
