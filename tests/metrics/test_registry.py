"""Which built-in terms the settings ask for, and the refusal of a name that is none of them."""

import runpy
from pathlib import Path

import pytest
from cli.command import run

import orbitune
from orbitune import InputError, Settings
from orbitune.metrics.registry import OPTIONAL_TERMS
from orbitune.term import SERVICE_METRICS

SMALL = Settings(
    constellation={"planes": 2, "per_plane": 1},
    targets={"count": 4},
    window={"hours": 1, "lifetime_days": 0},
    report=False,
)


def test_metrics_are_listed_as_named_then_implied_then_limited_then_weighted():
    keys = {
        "extra_metrics": ["radiation", "eclipse"],
        "objective.required_gap_min": 20,
        "require.p50_response_min": 20,
        "objective.elevation_weight": 1,
    }
    names = [metric.name for metric in orbitune.evaluate(SMALL.replace(keys)).further_metrics]
    expected = [
        "proton_flux_cm2_s",
        "electron_flux_cm2_s",
        "longest_eclipse_min",
        "targets_met_pct",
        "p50_response_min",
        "least_elevation_deg",
    ]
    assert [name for name in names if name in expected] == expected


@pytest.mark.parametrize("function", ["evaluate", "optimize", "size", "trade"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"extra_metrics": "eclipses"}, r"^extra_metrics: .*'eclipses'\. Did you mean eclipse\?"),
        ({"extra_metrics": "thermal"}, r"^extra_metrics: .*Choose from least_elevation, pdop"),
        ({"extra_metrics": "latency"}, r"^downlink: needs ground stations"),
    ],
)
def test_a_wrong_request_is_refused_before_anything_is_written(tmp_path, function, keys, message):
    settings = SMALL.replace(keys | {"require.coverage_pct": 1})
    with pytest.raises(InputError, match=message):
        getattr(orbitune, function)(settings, tmp_path / "run")
    assert not list(tmp_path.rglob("*.*"))


def test_a_sweep_with_a_wrong_name_starts_no_job(here):
    ended = run("evaluate", "-m", "extra_metrics=[gdop]", "targets.count=4,5")
    assert ended.status == 2
    assert ended.err.startswith("Error: extra_metrics")
    assert not list(here.iterdir())


def test_the_reference_page_is_current_and_defines_every_metric():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "make_metric_reference.py"))
    page = script["PAGE"].read_text("utf-8")
    assert page == script["page"](), "Run scripts/make_metric_reference.py."
    optional = [metric for term in OPTIONAL_TERMS.values() for metric in term.metrics]
    for metric in (*SERVICE_METRICS, *optional):
        assert f"`{metric.name}`" in page
        assert metric.description.endswith("."), metric.name
