"""What a report says of requirements, baselines, the worst gap and regions."""

import json

import numpy as np
import pytest
from report.results import evaluated, optimized
from shapely.geometry import shape

import orbitune
from orbitune.problem.targets import load_sites
from orbitune.records import CheckedLimit, Separation
from orbitune.report import tables, verdict
from orbitune.report.verdict import outcome

SMALL = {"targets": {"count": 8}, "window": {"hours": 6}}


def test_the_worst_gap_has_its_place_and_its_day_and_heads_the_table():
    sites, days = [("Lima", -12, -77), ("Oslo", 60, 11), ("Perth", -32, 116)], (0, 3, 11)
    window = {"hours": 6, "lifetime_days": 0}
    settings = orbitune.Settings(targets={"kind": "points", "sites": sites}, window=window)
    alone = {day: orbitune.evaluate(settings.replace({"window.offsets_days": [day]})) for day in days}
    gap_min, name, day = max(
        (gap, name, day)
        for day, each in alone.items()
        for name, gap in zip(each.targets["name"], each.targets["max_revisit_min"], strict=True)
    )
    result = orbitune.evaluate(settings.replace({"window.offsets_days": days}))
    assert result.targets["max_revisit_min"].max() < gap_min - 1, "a target's mean would not be the worst"
    targets = tables.Targets(result)
    place = targets.worst_place()
    assert place.startswith(name)
    assert place.endswith(f"on day {day}.0")
    listing = tables.worst_targets(targets, "", has_globe=False)
    assert listing.header[1:3] == ["Maximum revisit time", "Mean maximum revisit time"]
    assert listing.rows[0][1].startswith(f"{gap_min:.1f} min")


def test_a_baseline_that_misses_a_limit_is_marked_and_the_limit_named():
    result = optimized(**SMALL, require={"coverage_pct": 1})
    own = result.verified
    other = own.model_copy(update={"coverage_pct": 0.5, "mean_max_revisit_min": own.mean_max_revisit_min / 2})
    result = result.model_copy(
        update={
            "best_walker": result.best_walker.model_copy(update={"verified": other}),
            "best_walker_pattern": result.best_walker_pattern.model_copy(
                update={"wins": False, "meets_limits": False}
            ),
        }
    )
    assert "Best Walker\n(misses a limit)" in tables.summaries(result)[0].header
    opening = outcome(result)
    assert (opening.is_met, opening.lead) == (True, "The requirement is met.")
    assert "which misses the limit on coverage" in opening.remarks[-1]
    assert f"{own.mean_max_revisit_min / 2:.1f} min (100.0 %) longer" in opening.remarks[-1]
    assert opening.requirements.rows[0][1:3] == ("Met", f"{own.coverage_pct - 1:.2f} points\nto spare")


@pytest.mark.parametrize(("stated_km", "is_met"), [(10, False), (None, None)])
def test_only_a_stated_distance_can_fail_a_design(stated_km, is_met):
    """`size` judges a fleet in the same way."""
    changes = {
        "separation": Separation(min_distance_km=10, is_kept=False),
        "config": {"penalties": {"min_distance_km": stated_km}},
    }
    opening = outcome(optimized(**SMALL).model_copy(update=changes))
    assert opening.is_met is is_met
    assert opening.requirements.rows[0][1:3] == ("Missed", "6.790 km\nbeyond the limit")


@pytest.mark.parametrize(
    ("name", "value", "is_met", "sentence", "cells"),
    [
        ("gap", 55.0, True, "met with 5.0 min to spare, at 55.0 min", ("5.0 min\nto spare", "55.0 min")),
        ("gap", 65.0, False, "missed by 5.0 min, at 65.0 min", ("5.0 min\nbeyond the limit", "65.0 min")),
        ("reentry_years", None, False, "missed, as the orbit never decays", ("–", "the orbit never decays")),
        ("mean_latency_min", 55.0, False, "within 24 h at times, at 55.0 min", ("–", "no data comes down")),
    ],
)
def test_the_terminal_and_the_page_agree_on_a_limit(name, value, is_met, sentence, cells):
    metric = orbitune.Metric(name, "Gap", "min")
    margin = None if value is None else 60 - value
    limit = CheckedLimit(name=name, metric=metric, limit=60, value=value, margin=margin, is_met=is_met)
    assert verdict.standing(limit).endswith(sentence)
    (row,) = verdict.requirements_table(orbitune.Result(job="evaluate", limits=[limit])).rows
    assert row[:3] == ("Gap\nat most 60 min", "Met" if is_met else "Missed", cells[0])
    assert row[3].startswith(cells[1])


def test_the_symmetric_pattern_comes_first_unless_it_is_the_walker():
    result = optimized(**SMALL)
    walker = result.best_walker_pattern
    for symmetric, baselines in (
        (walker.model_copy(update={"name": "Other"}), ["Best symmetric", "Best Walker"]),
        (walker, ["Best Walker"]),
    ):
        both = result.model_copy(
            update={"best_symmetric": result.metrics, "best_symmetric_pattern": symmetric}
        )
        assert tables.summaries(both)[0].header == ["Verified", "Start", "Result", *baselines]


def by_region(**targets):
    result = evaluated(constellation={"planes": 2, "per_plane": 2}, window={"hours": 6}, targets=targets)
    members = load_sites(orbitune.Settings(targets=targets).targets).by_region()
    listing = tables.regions(tables.Targets(result, members))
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
        assert row["Maximum revisit time"] == f"{targets['max_revisit_min'][own].max():.1f} min"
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
