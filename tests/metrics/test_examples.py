"""The terms in docs/examples, against closed forms and as their own commands run them."""

import math
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from cli.command import result, succeed

from orbitune import Settings, evaluate

ROOT = Path(__file__).parents[2]
FILES = {name: ROOT / "docs" / "examples" / f"{name}.py" for name in ("fairness", "capacity", "link_delay")}
GEO_KM, EARTH_KM = 42164.0, 6378.135


def loaded(name):
    return runpy.run_path(str(FILES[name]))


def over_the_equator(satellites, *longitudes_deg):
    """Geostationary satellites, evenly spaced from the longitude 0, and sites on the equator."""
    ring = {"planes": 1, "per_plane": satellites, "altitude_km": GEO_KM - EARTH_KM, "eccentricity": 0}
    return Settings(
        constellation=ring | {"inclination_deg": 0, "raan_deg": 100.1526},  # the Earth's angle at the start
        targets={"kind": "points", "sites": [[str(each), 0, each] for each in longitudes_deg]},
        window={"hours": 2, "lifetime_days": 0},
    )


@pytest.mark.parametrize(
    ("name", "metric"),
    [("fairness", "worst_share_gap_min"), ("capacity", "served_pct"), ("link_delay", "linked_pct")],
)
def test_an_example_is_short_public_and_runs_as_it_says(name, metric, tmp_path, monkeypatch):
    text = FILES[name].read_text("utf-8")
    assert len(text.splitlines()) < 100
    assert not any(private in text for private in ("from orbitune", "orbits._", ".packed"))
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    command = shlex.split(loaded(name)["__doc__"].split("\n\n")[1].replace("\\\n", ""))[1:]
    few = ["window.hours=2", "window.lifetime_days=0", "report=false", f"hydra.run.dir={tmp_path}"]
    if command[0] == "optimize":
        few += ["steps=6", "method.effort=0.01", "constellation.planes=2", "constellation.per_plane=2"]
    succeed(*command, *few)
    assert result(tmp_path)["metrics"]["verified"][metric] > 0


def test_fairness_is_the_mean_of_the_worst_tenth():
    settings = Settings(targets={"name": "Chile", "count": 40}, window={"lifetime_days": 0})
    found = evaluate(settings, terms={"fair": loaded("fairness")["Fairness"]()})
    order = np.argsort(-found.targets["max_revisit_min"])
    edges = np.cumsum(found.targets["weight"][order]) / found.targets["weight"].sum()
    worst = found.targets["max_revisit_min"][order][np.searchsorted(edges, np.linspace(0, 0.1, 10_001))]
    assert found.verified.worst_share_gap_min == pytest.approx(worst.mean(), rel=1e-3)


@pytest.mark.parametrize(("supply", "served_pct"), [(0.3, 30), (0.9, 200 / 3)])
def test_one_satellite_serves_its_supply_or_all_that_it_sees(supply, served_pct):
    term = loaded("capacity")["Capacity"](supply)
    found = evaluate(over_the_equator(1, 0, 20, 180), terms={"capacity": term})
    assert found.verified.served_pct == pytest.approx(served_pct)


def test_the_delay_is_that_of_the_path_round_a_ring(tmp_path):
    """Up, along two sides of a square as the Earth blocks the diagonal, and down."""
    settings, kind = over_the_equator(4, 0, 180), loaded("link_delay")["LinkDelay"]
    found = evaluate(settings.replace({"report": False}), tmp_path, terms={"links": kind(1e5)}).verified
    path_km = 2 * (GEO_KM - EARTH_KM) + 2 * math.sqrt(2) * GEO_KM
    assert (found.linked_pct, found.mean_delay_ms) == pytest.approx((100, path_km / 299.792458), rel=1e-3)
    fleet = evaluate(settings.replace({"fleet.file": tmp_path / "design.tle"}), terms={"links": kind(1e5)})
    assert fleet.verified.mean_delay_ms == pytest.approx(found.mean_delay_ms)
    assert not any("no design to measure" in each for each in fleet.warnings)
    unlinked = evaluate(settings.replace({"require.mean_delay_ms": 1000}), terms={"links": kind(1e4)})
    assert (unlinked.verified.linked_pct, unlinked.limits[0].is_met) == (0, False)
