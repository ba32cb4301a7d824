"""What a report says of requirements, baselines, the worst gap and regions."""

import json

import numpy as np
import pytest
from report.results import evaluated, optimized
from shapely.geometry import shape

import orbitune
from orbitune.report import tables, verdict
from orbitune.report import tables as regions
from orbitune.report.outcome import outcome, worst_place
from orbitune.result import Separation

SMALL = {"constellation": {"planes": 2, "per_plane": 2}, "window": {"hours": 6}}


def test_the_worst_gap_has_its_place_and_its_day_and_heads_the_table():
    sites, days = [("Lima", -12, -77), ("Oslo", 60, 11), ("Perth", -32, 116)], (0, 3, 11)
    settings = orbitune.Settings(targets={"kind": "points", "sites": sites}, window={"hours": 6})
    alone = {day: orbitune.evaluate(settings.replace({"window.offsets_days": [day]})) for day in days}
    gap_min, name, day = max(
        (gap, name, day)
        for day, each in alone.items()
        for name, gap in zip(each.targets["name"], each.targets["max_revisit_min"], strict=True)
    )
    result = orbitune.evaluate(settings.replace({"window.offsets_days": days}))
    assert result.targets["max_revisit_min"].max() < gap_min - 1, "a target's mean would not be the worst"
    place = worst_place(result, result.targets)
    assert place.startswith(name)
    assert place.endswith(f"on day {day}.0")
    listing = tables.worst_targets(result.targets, "", has_globe=False)
    assert listing.header[1:3] == ("Worst gap", "Mean longest gap")
    assert listing.rows[0][1].startswith(f"{gap_min:.1f} min")


def test_a_baseline_that_misses_a_limit_is_marked_and_the_limit_named():
    result = optimized(**SMALL, targets={"count": 8})[0]
    limits = orbitune.evaluate(
        orbitune.Settings(**SMALL, targets={"count": 8}, require={"coverage_pct": 1})
    ).limits
    own = result.verified
    other = own.model_copy(update={"coverage_pct": 0.5, "mean_max_revisit_min": own.mean_max_revisit_min / 2})
    result = result.model_copy(
        update={
            "limits": limits,
            "best_walker": result.best_walker.model_copy(update={"verified": other}),
            "best_walker_pattern": result.best_walker_pattern.model_copy(
                update={"wins": False, "meets_limits": False}
            ),
        }
    )
    assert "Best Walker\n(misses a limit)" in verdict.listings(result)[0].header
    found = outcome(result)
    assert (found.is_met, found.lead) == (True, "The requirement is met.")
    assert "which misses the limit on coverage" in found.remarks[-1]
    assert f"{own.mean_max_revisit_min / 2:.1f} min (100.0 %) longer" in found.remarks[-1]
    assert found.requirements.rows[0][1:3] == ("Met", f"{limits[0].value - 1:.2f} points\nto spare")


@pytest.mark.parametrize(("stated_km", "is_met"), [(10, False), (None, None)])
def test_only_a_stated_distance_can_fail_a_design(stated_km, is_met):
    """`size` judges a fleet in the same way."""
    changes = {
        "separation": Separation(min_distance_km=10, is_kept=False),
        "config": {"penalties": {"min_distance_km": stated_km}},
    }
    found = outcome(optimized(**SMALL, targets={"count": 8})[0].model_copy(update=changes))
    assert found.is_met is is_met
    assert found.requirements.rows[0][1:3] == ("Missed", "6.790 km\nbeyond the limit")


def by_region(**targets):
    result, problem = evaluated(**SMALL, targets=targets)
    listing = regions.by_region(regions.members(problem.settings.targets, result.targets), result.targets)
    return result.targets, {
        name: dict(zip(listing.header[1:], row, strict=True)) for name, *row in listing.rows
    }


@pytest.mark.parametrize("names", [["Chile", "Korea, Republic of"], "Chile, KOR"])
def test_each_named_country_has_the_figures_of_its_own_targets(names):
    targets, rows = by_region(name=names, count=60)
    is_south = targets["lat_deg"] < 0
    for name, row in rows.items():
        own = is_south == (name == "Chile")
        coverage_pct = np.average(targets["coverage_pct"][own], weights=targets["weight"][own])
        assert (row["Targets"], row["Coverage"]) == (str(own.sum()), f"{coverage_pct:.2f} %")
        assert row["Worst gap"] == f"{targets['max_revisit_min'][own].max():.1f} min"
    assert len(rows) == 2


@pytest.mark.parametrize("as_wkt", [False, True])
def test_the_named_features_of_a_file_are_regions(tmp_path, as_wkt):
    def box(name, west, east):
        ring = [[west, 0], [east, 0], [east, 10], [west, 10], [west, 0]]
        polygon = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"NAME": name}, "geometry": polygon}

    features = [box("West", 0, 10), box("Date line", 170, 190), box("Speck", 10, 10.001)]
    lines = (f"{each['properties']['NAME']};{shape(each['geometry'])}\n" for each in features)
    collection = json.dumps({"type": "FeatureCollection", "features": features})
    (tmp_path / "zones").write_text("NAME;WKT\n" + "".join(lines) if as_wkt else collection)
    _, rows = by_region(kind="region", file=tmp_path / "zones", count=30)
    assert {name: row["Targets"] for name, row in rows.items()} == {
        "West": "10",
        "Date line": "20",
        "Speck": "0",
    }
    assert rows["Speck"]["Coverage"] == "–"
