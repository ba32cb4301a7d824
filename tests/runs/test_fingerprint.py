"""The name by which a folder knows a user's code."""

import numpy as np
import pytest
import torch

from orbitune.fingerprint import name_of

CELL = "def term(orbits):\n    return orbits.coverage @ WEIGHTS"


@pytest.mark.parametrize("kind", [tuple, np.array, torch.tensor])
def test_a_function_is_told_apart_by_the_values_that_it_reads_from_a_notebook(kind):
    def name(values):
        exec(CELL, notebook := {"WEIGHTS": kind(values)})
        return name_of(notebook["term"])

    assert name([1.0, 2.0]) == name([1.0, 2.0]) != name([1.0, 3.0])
