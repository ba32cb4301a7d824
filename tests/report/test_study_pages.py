"""The pages of a trade, a sweep, a landscape and a calibration, on a wide screen and on a phone."""

from functools import cache

import pytest
from cli.command import result, succeed
from report.test_pages import (
    FEW,
    ODD,
    PAIR,
    QUICK,
    check_the_fit,
    check_the_links,
    check_the_print,
    table_with,
)

WIDTHS = (1200, 360)
COMMANDS = {
    "trade": (
        *("trade.html", "trade", *PAIR, *QUICK, "constellation.altitude_km=[600,3000]", "trade.designs=3"),
        *("penalties.dropoff_altitude_km=500", "trade.between=[coverage_pct,mean_delta_v_km_s]"),
    ),
    "landscape": (
        "landscape.html",
        "landscape",
        *FEW,
        "steps=2",
        "constellation.planes=2",
        "constellation.per_plane=1",
    ),
    "calibration": ("calibration.html", "calibrate", *FEW, "steps=1"),
    "sweep": ("summary.html", "evaluate", "-m", *PAIR, "constellation.inclination_deg=40,60"),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """`written(kind)` is the path of that page."""

    @cache
    def page_of(kind):
        (name, *arguments), folder = COMMANDS[kind], tmp_path_factory.mktemp(kind) / "run"
        succeed(*arguments, f"hydra.{'sweep' if kind == 'sweep' else 'run'}.dir={folder}")
        return folder.rename(folder.with_name(ODD)) / name  # links must also outlast a move

    return page_of


@pytest.mark.parametrize("kind", COMMANDS)
def test_every_link_leads_somewhere(written, visit, browser, kind):
    check_the_links(written(kind), visit, browser)


@pytest.mark.parametrize("width", [1200, 390])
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
    runs = [result(written("trade").parent / each["folder"])["metrics"]["verified"] for each in designs]
    assert [row["Maximum revisit time (min)"] for row in shown] == [
        f"{each['max_revisit_min']:.1f}" for each in runs
    ]
    page.locator("tbody a").nth(1).click()
    assert page.inner_text("h1") == f"Design 2 of {len(designs)}"
    assert f"{runs[1]['coverage_pct']:.2f} %" in page.inner_text(".cards")
