"""The pages of a trade, a sweep, a landscape and a calibration, on a wide screen and on a phone."""

import itertools
import math
import re
import shutil

import numpy as np
import pytest
from cli.command import result, rows, succeed
from report.test_pages import (
    FEW,
    FLEET,
    NARROW,
    PAIR,
    QUICK,
    check_the_fit,
    check_the_links,
    check_the_print,
    page_writer,
    table_with,
    words_of,
)

from orbitune import Metric
from orbitune.studies import trade

WIDTHS = (1200, 360)
COMMANDS = {
    "trade": (
        *("trade.html", "trade", *PAIR, *QUICK, "constellation.altitude_km=[600,3000]", "trade.designs=3"),
        *("penalties.dropoff_altitude_km=500", "trade.between=[coverage_pct,mean_delta_v_km_s]"),
        "require.coverage_pct=1",
    ),
    "landscape": ("landscape.html", "landscape", *PAIR, "steps=2"),
    "calibration": ("calibration.html", "calibrate", *FEW, "steps=1"),
    "sweep": (
        "summary.html",
        "evaluate",
        "-m",
        *PAIR,
        "earth=wgs84,sphere",
        "require.coverage_pct=1",
    ),
    "methods": (
        *("summary.html", "optimize", "-m", *PAIR, *QUICK, "method=gradient,ga", "method.evaluations=4"),
        *("seed=1,2", "require.coverage_pct=1", "report=false"),
    ),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return page_writer(COMMANDS, tmp_path_factory)


@pytest.mark.parametrize("kind", COMMANDS)
def test_every_link_leads_somewhere(written, visit, browser, kind):
    check_the_links(written(kind), visit, browser)


@pytest.mark.parametrize("width", sorted({*WIDTHS, NARROW}))
@pytest.mark.parametrize("kind", COMMANDS)
def test_a_page_fits_the_screen(written, visit, kind, width):
    check_the_fit(visit(written(kind), width), kind, width)


def test_in_print_nothing_is_cut_off(written, visit):
    check_the_print(visit(written("trade"), 700))  # A4 within its margins


def test_a_trade_lists_what_differs_and_spells_out_its_warnings(written, visit):
    page, designs = visit(written("trade")), result(written("trade").parent)["findings"]["designs"]
    shown = table_with(page, "Design")
    assert len(shown) == len(designs) > 1
    assert "Eccentricity" not in shown[0]
    assert "All have eccentricity 0.001" in page.inner_text("main")
    assert "inner radiation belt" in page.inner_text(".notice")
    assert page.inner_text(".notice").count("without access") == 1, "though each design lacks other targets"
    runs = [result(written("trade").parent / each["folder"])["metrics"]["verified"] for each in designs]
    assert [row["Maximum revisit time (min)"] for row in shown] == [
        f"{each['max_revisit_min']:.1f}" for each in runs
    ]
    page.locator("tbody th a").nth(1).click()
    assert page.inner_text("h1") == f"Design 2 of {len(designs)}"
    assert f"{runs[1]['coverage_pct']:.2f} %" in words_of(page, ".cards")


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("kind", COMMANDS)
def test_a_page_opens_with_its_problem(written, visit, kind, width):
    problem = words_of(visit(written(kind), width), "main > :first-child")
    constellation = "24 satellites in 6 planes" if kind == "calibration" else "2 satellites in 1 plane"
    for words in ("Targets The globe", "Elevation mask 10°", constellation, "Period 4 h from"):
        assert words in problem


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("kind", ["trade", "sweep", "methods"])
def test_the_verdict_has_each_requirement_with_its_margin(written, visit, kind, width):
    folder = written(kind).parent
    runs = [*folder.glob("designs/*"), *folder.glob("[0-9]")]
    if kind == "methods":  # whose verdict is on the best run
        runs = [folder / row["folder"] for row in rows(folder / "runs.csv") if row["rank"] == "1"]
    margin = min(result(run)["limits"][0]["margin"] for run in runs)
    verdict = words_of(visit(written(kind), width), ".verdict")
    assert "at least 1 %" in verdict
    assert f"{abs(margin):.2f} points" in verdict


@pytest.mark.parametrize("width", WIDTHS)
def test_a_comparison_names_its_columns_and_rounds_them(written, visit, width):
    page = visit(written("methods"), width)
    assert words_of(page, ".lead").startswith("Best configuration: ")
    assert table_with(page, "Difference from the best")[-1]["Configuration"] == "Best symmetric pattern"
    for row in table_with(page, "Run time (s)", 1):
        assert {len(number.partition(".")[2]) for number in re.findall(r"[\d.]+", row["Run time (s)"])} == {1}


@pytest.mark.parametrize("width", WIDTHS)
def test_a_trades_element_sets_download_from_the_page_alone(written, visit, tmp_path, width):
    page = visit(shutil.copy(written("trade"), tmp_path / "trade.html"), width)
    with page.expect_download() as download:
        page.get_by_role("link", name="TLE").nth(1).click()
    assert download.value.suggested_filename == "design-02.tle"
    assert (
        download.value.path().read_bytes() == (written("trade").parent / "designs/02/design.tle").read_bytes()
    )


def test_large_element_sets_are_linked_and_not_embedded(written, monkeypatch):
    monkeypatch.setattr(trade, "_MAX_EMBEDDED_BYTES", 500)
    folder = written("trade").parent
    table = trade._with_downloads(trade.Front(**result(folder)["findings"]), folder)
    assert table.rows[1][-1].href == "designs/02/design.tle"


@pytest.mark.parametrize("place", [".", "designs"])
def test_a_summary_numbers_a_trades_designs_as_its_page_does(written, visit, tmp_path, place):
    folder = shutil.copytree(written("trade").parent, tmp_path / "trade") / place
    out = " ".join(succeed("summarize", str(folder)).out.split())
    assert "not ranked, since they form a Pareto front" in out
    front = table_with(visit(written("trade")), "Design")
    expected = [(f"Design {row['Design'].rstrip('*')}", row["Coverage (%)"]) for row in front]
    for width in WIDTHS:
        summary = table_with(visit(folder / "summary.html", width), "design")
        assert [(row["design"], row["Coverage (%)"]) for row in summary] == expected


@pytest.mark.parametrize("senses", list(itertools.product(("lower", "higher"), repeat=2)))
def test_each_number_in_a_fronts_plot_is_nearest_to_its_own_design(senses, monkeypatch, tmp_path):
    """The front is an L, whose steep and flat arms are both crowded."""
    figures = []
    monkeypatch.setattr(trade, "save", lambda figure, *_: figures.append(figure))
    steps = np.linspace(0, 1, 25)[1:]
    steep, flat = np.column_stack([0.01 - 0.01 * steps, steps]), np.column_stack([steps, -0.01 * steps])
    values = np.concatenate([steep[::-1], flat])
    values *= [1 if sense == "lower" else -1 for sense in senses]
    designs = [
        trade.Point(values=pair, altitude_km=500, eccentricity=0, inclination_deg=0) for pair in values
    ]
    between = [Metric("metric", sense=sense) for sense in senses]
    front = trade.Front(
        between=between, designs=designs, patterns=(), lifetime_days=0, gradient_steps=0, dropped=0
    )
    trade._plot_front(front, tmp_path)
    (figure,) = figures
    figure.draw_without_rendering()
    (axes,) = figure.axes
    places = axes.transData.transform(values)
    labels = {
        int(text.get_text()) - 1: places[int(text.get_text()) - 1] + np.multiply(text.xyann, figure.dpi / 72)
        for text in axes.texts
    }
    assert {n: np.linalg.norm(places - label, axis=1).argmin() for n, label in labels.items()} == {
        n: n for n in labels
    }
    assert {0, len(values) - 1} < set(labels)
    assert len(labels) > 12
    assert min(math.dist(*pair) for pair in itertools.combinations(labels.values(), 2)) > 12 * figure.dpi / 72


def test_a_trade_recommends_no_design_that_fails_a_requirement(here):
    ended = succeed(
        *("trade", *PAIR, *QUICK, "constellation.altitude_km=[600,900]", "trade.designs=2"),
        *("require.coverage_pct=90", "report=false"),
    )
    assert "No design meets the requirements" in ended.out
    assert "Recommended" not in ended.out


def test_a_summary_does_not_give_all_runs_the_existing_fleet_of_one(here):
    for folder, keys in {"alone": (), "beside": (f"fleet.file={FLEET}", "design=alone")}.items():
        succeed("evaluate", *(FEW if keys else PAIR), *keys, "report=false", f"hydra.run.dir={folder}")
    assert "Existing fleet: Varies." in succeed("summarize", ".").out
