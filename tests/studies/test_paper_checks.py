"""The checks that `scripts/reproduce_paper` ends with, on the paper's own figures."""

from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest

from orbitune.records import Sampled


@pytest.fixture
def missed(monkeypatch):
    """The names of the checks that fail once some of the paper's figures are changed."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    checks, published = import_module("paper.checks"), import_module("paper.published")

    def run(coverage_pct, revisit_min):
        sampled = Sampled(coverage_pct=coverage_pct, mean_max_revisit_min=revisit_min)
        return SimpleNamespace(metrics=SimpleNamespace(sampled=sampled))

    def names(apart_deg=180, recovery=(40.34, 48.0), europe=(99.25, 3.7), lucky=(5,), **changed):
        ablations = {name: changed.get(name, figures) for name, (_, figures) in published.ABLATIONS.items()}
        runs = SimpleNamespace(
            toy_separation_deg=apart_deg,
            walker_recovery=run(*recovery),
            europe=run(*europe),
            europe_planes=(published.EUROPE_PLANES | changed).get,
            ablations={name: run(*figures) for name, figures in ablations.items()},
            random_starts={seed: run(40.34, 47.8 if seed in lucky else 63) for seed in range(1, 11)},
        )
        return [check.name for check in checks.all_checks(runs) if not check.is_met]

    return names


def test_the_paper_passes(missed):
    assert missed() == []


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"apart_deg": 177.9}, "Toy, separation in °"),
        ({"recovery": (40.34, 48.4)}, "Walker recovery"),
        ({"beta_1": (38.0, 55.3)}, "(d) β = 1 min"),
        ({"coverage_only": (40.76, 125.1)}, "(a) Coverage only"),
        ({"lucky": (5, 6)}, "(e) Seeds that reach Walker"),
        ({"europe": (97.9, 3.7)}, "Europe"),
        ({"eccentricity": (0.4, 0.44)}, "Europe, eccentricity"),
    ],
)
def test_a_figure_just_outside_its_range_is_missed(missed, change, name):
    assert missed(**change) == [name]
