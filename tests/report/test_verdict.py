"""What a report says of requirements, baselines, the worst gap and regions."""

import json

import numpy as np
import pytest
from report.results import evaluated, optimized
from shapely.geometry import shape

import orbitune
from orbitune.problem.targets import load_sites
from orbitune.records import CheckedLimit, Separation
from orbitune.report import formats, requirements, statement, tables, verdict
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
    assert place.endswith(f"on mission day {day}")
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
    assert "Best Walker\n(fails a requirement)" in tables.summaries(result)[0].header
    opening = outcome(result)
    assert opening.is_met
    assert opening.lead == "Recommended: 4 satellites in 2 planes at 550 km altitude and 60.0° inclination."
    assert opening.remarks == [
        "Optimization improved on the best Walker pattern, which fails a requirement.",
        f"This design gives mean maximum revisit time {own.mean_max_revisit_min:.1f} min, maximum revisit "
        f"time {own.max_revisit_min:.1f} min and coverage {own.coverage_pct:.2f} %. The best Walker pattern "
        f"gives {other.mean_max_revisit_min:.1f} min, {own.max_revisit_min:.1f} min and 0.50 %, but fails "
        "the requirement on coverage.",
        "The requirement is met.",
    ]
    assert opening.requirements.rows[0][1::2] == ("Met", f"{own.coverage_pct - 1:.2f} points")


@pytest.mark.parametrize(
    ("loss", "lead", "reason"),
    [
        (
            1.0,
            "Recommended: 4 satellites",
            "Layout: Walker delta 4/2/1. This is the best Walker pattern, and",
        ),
        (
            2.0,
            "Optimized design: 4 satellites",
            "It is no better than the best Walker pattern (Walker delta 4/2/1)",
        ),
    ],
)
def test_a_design_is_recommended_only_if_no_baseline_is_better(loss, lead, reason):
    opening = outcome(optimized(**SMALL).model_copy(update={"verified_loss": loss}))
    assert opening.lead.startswith(lead)
    assert opening.remarks[0].startswith(reason)


def test_a_stricter_separation_fails_a_design_whose_required_closest_approach_is_met():
    ring = {"planes": 1, "per_plane": 12}  # neighbors are 3,600 km apart
    keys = {"require": {"closest_approach_km": 5}, "penalties": {"min_distance_km": 5000}}
    opening = outcome(evaluated(constellation=ring, **SMALL, **keys))
    assert (opening.is_met, opening.lead) == (False, "Requirement not met: closest approach.")


def test_the_problem_names_neither_a_launch_that_a_group_lacks_nor_a_term_that_is_only_measured():
    groups = {"low": {"launch": {"altitude_km": 500, "delta_v_m_s": 60}}, "high": {"altitude_km": 900}}
    result = evaluated(constellation={"planes": 1, "per_plane": 2, "groups": groups}, **SMALL)
    terms = {name: {"_target_": "mine.term", "weight": weight} for name, weight in (("on", 2), ("off", 0))}
    result = result.model_copy(update={"job": "optimize", "config": result.config | {"terms": terms}})
    problem = dict(statement.overview(result))
    assert problem["Constellation"].startswith("4 satellites in 2 planes, with a launch for group low.")
    assert problem["Objective"].endswith("optimize your terms (on).")


def test_an_initial_design_that_looks_better_is_explained():
    result = optimized(**SMALL, require={"coverage_pct": 1})
    assert verdict.initial_design_note(result) == ""
    better = result.verified.model_copy(update={"mean_max_revisit_min": 1.0, "coverage_pct": 0.5})
    result = result.model_copy(update={"initial": result.initial.model_copy(update={"verified": better})})
    assert verdict.initial_design_note(result) == (
        "The initial design has the better mean maximum revisit time here, but it fails the requirement on "
        "coverage and it has the worse coverage."
    )


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (1e-12, "m/s", "0.0 m/s"),
        (0.003, "m/s", "<0.1 m/s"),
        (0.5438, "years", "0.5 years"),
        (99.999, "%", ">99.99 %"),
        (100.0, "%", "100.00 %"),
        (-1234.56, "km", "−1,235 km"),
        (31.564, "°", "31.56°"),
        (0.000123456, "W", "0.0001235 W"),
    ],
)
def test_a_value_has_the_precision_that_its_unit_deserves(value, unit, text):
    assert formats.quantity(value, unit) == text


@pytest.mark.parametrize(("stated_km", "is_met"), [(10, False), (None, None)])
def test_only_a_stated_distance_can_fail_a_design(stated_km, is_met):
    """`size` judges a fleet in the same way."""
    result = optimized(**SMALL, penalties={"min_distance_km": stated_km})
    opening = outcome(result.model_copy(update={"separation": Separation(min_distance_km=10, is_kept=False)}))
    assert opening.is_met is is_met
    assert opening.requirements.rows[0][1:] == ("Not met", "3.2 km", "−6.8 km")


@pytest.mark.parametrize(
    ("name", "limit", "value", "is_met", "words", "cells"),
    [
        (
            "gap",
            2880,
            1440.0,
            True,
            "24.0 h (requirement at most 48 h, margin 24.0 h). Met.",
            ("24.0 h", "24.0 h"),
        ),
        ("gap", 60, 65.0, False, "60 min, margin −5.0 min). Not met.", ("65.0 min", "−5.0 min")),
        (
            "reentry_years",
            60,
            None,
            False,
            "Not met: the orbit does not decay.",
            ("the orbit does not decay", "–"),
        ),
        (
            "mean_latency_min",
            60,
            55.0,
            False,
            "within 24 h.",
            ("some data is not downlinked within 24 h", "–"),
        ),
    ],
)
def test_the_terminal_and_the_page_agree_on_a_requirement(name, limit, value, is_met, words, cells):
    metric = orbitune.Metric(name, "Gap", "min")
    margin = None if value is None else limit - value
    checked = CheckedLimit(name=name, metric=metric, limit=limit, value=value, margin=margin, is_met=is_met)
    assert requirements.sentence(checked).endswith(words)
    (row,) = requirements.table(orbitune.Result(job="evaluate", limits=[checked])).rows
    assert row[1:] == ("Met" if is_met else "Not met", *cells)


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
        assert tables.summaries(both)[0].header == ["Verified", "Design", "Initial design", *baselines]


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
