"""Reaching a target and a moment on the globe, by finger, wheel and keyboard."""

import re

import numpy as np
import pytest
from report.globe_page import NARROW, WIDE, GlobePage, direction, elevations_deg, position
from report.results import evaluated

from orbitune.report import globe as globe_data
from orbitune.report.formats import LABELS

PARIS, MASK_DEG = (48.86, 2.35), 60
SPELLINGS = {  # what a reader types for each name
    "Tromsø": "tromso",
    "Łódź": "lodz",
    "Gießen": "giessen",
    "Næstved": "naestved",
    "Đà Nẵng": "da nang",
    "Washington,  D.C.": "washington, d.c.",
    "Saint-Étienne": "saint  etienne",
}
CITIES = [
    ("Paris", *PARIS),
    ("Monaco", 43.74, 7.41),
    ("Parisot", 44.26, 1.86),
    ("São Tomé", 0.34, 6.73),
    ("Accra", 5.6, -0.2),
    ("Dateline", -0.001, 180.0),
    *((name, 60.0 + n, 30.0 + 3 * n) for n, name in enumerate(SPELLINGS)),
    *((f"Buoy {n}", 25.0 + 2 * n, -40.0 + n) for n in range(12)),
]
_LINE_COUNT = """(element) => {
  const range = document.createRange();
  range.selectNodeContents(element);
  return range.getClientRects().length;
}"""


def report(folder):
    result = evaluated(
        folder,
        constellation={"planes": 4, "per_plane": 2},
        targets={"kind": "points", "sites": CITIES},
        sensor={"min_elevation_deg": MASK_DEG},
    )
    return folder, result


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return report(tmp_path_factory.mktemp("cities"))


def test_a_tapped_city_stays_chosen_and_in_place_through_a_zoom(run, visit):
    globe = GlobePage(visit(run[0], NARROW, touch=True))
    place, _ = globe.project(direction(*PARIS))
    box, radius_px = globe.canvas.bounding_box(), globe.view()[2]
    globe.canvas.tap(position={"x": box["width"] / 2 + place[0], "y": box["height"] / 2 + place[1]})
    for _ in range(4):
        assert globe.text("name").startswith("Paris (")
        globe.part("in").tap()
    assert globe.view()[2] > 4 * radius_px
    assert globe.project(direction(*PARIS))[0] == pytest.approx(place, abs=1)
    assert globe.text("name").startswith("Paris (")


def test_a_finger_scrolls_the_page_past_the_globe(run, visit):
    globe = GlobePage(visit(run[0], NARROW, touch=True))
    box, before = globe.canvas.bounding_box(), globe.page.evaluate("scrollY")
    touch = globe.page.context.new_cdp_session(globe.page)
    for kind, up in (("touchStart", 0), *(("touchMove", 30 * n) for n in range(1, 6))):
        finger = {"x": box["x"] + 150, "y": box["y"] + 300 - up}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [finger]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchCancel", "touchPoints": []})
    globe.page.wait_for_timeout(100)
    assert globe.page.evaluate("scrollY") > before + 50


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_the_wheel_scrolls_the_page_and_with_ctrl_zooms_at_the_pointer(run, visit, width):
    globe = GlobePage(visit(run[0], width))
    place, _ = globe.project(direction(*PARIS))
    place, radius_px = place.round(), globe.view()[2]
    globe.point_at(place)
    globe.page.keyboard.down("Control")
    for _ in range(3):
        globe.page.mouse.wheel(0, -100)
        globe.settle()
    globe.page.keyboard.up("Control")
    view, top = globe.view(), globe.page.evaluate("scrollY")
    assert view[2] > 2 * radius_px
    assert globe.project(direction(*PARIS))[0] == pytest.approx(place, abs=3)
    globe.page.mouse.wheel(0, 100)
    globe.page.wait_for_timeout(300)
    assert globe.page.evaluate("scrollY") > top
    assert globe.view() == view


def test_the_keyboard_reaches_every_target(run, visit):
    globe = GlobePage(visit(run[0], NARROW))
    globe.part("target").focus()
    reached = set()
    for _ in CITIES:
        reached.add(globe.text("name").partition(" (")[0])
        globe.page.keyboard.press("ArrowDown")
    assert reached == {" ".join(name.split()) for name, *_ in CITIES}
    for typed, name in (("sao tome", "São Tomé"), ("PARIS", "Paris"), ("43.74°N", "Monaco")):
        globe.part("find").fill(typed)
        assert globe.text("name").startswith(f"{name} (")
    assert globe.view()[:2] == pytest.approx([43.74, 7.41])


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_the_search_ignores_special_letters_and_repeated_spaces(run, visit, width):
    globe = GlobePage(visit(run[0], width))
    for name, spelling in SPELLINGS.items():
        for typed in (spelling, name, name.upper()):
            globe.part("find").fill(typed)
            assert globe.text("found") == "1 found"
            assert globe.text("name").startswith(f"{' '.join(name.split())} (")
    globe.part("find").fill("0° 180°")  # as the tables write it
    assert globe.text("name") == "Dateline (0° 180°)"


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_a_search_that_matches_nothing_shows_no_target(run, visit, width):
    globe = GlobePage(visit(run[0], width))
    worst = globe.text("name")
    globe.part("find").press_sequentially("Paris")
    globe.settle()
    ring = np.array([0.0, -10.0])
    ring_color = globe.color_at(ring)
    globe.part("find").press_sequentially("ville")
    assert globe.text("card") == "No target matches “Parisville”."
    assert (globe.text("found"), globe.text("strip-name")) == ("No target matches", "No target is selected")
    assert globe.part("next").is_disabled()
    assert globe.part("target").locator("option").count() == 0
    globe.part("find").fill("Paris")
    globe.part("find").fill("Atlantis")
    globe.settle()
    assert globe.color_at(ring) != ring_color
    radius_px = globe.view()[2]
    globe.part("in").click()
    assert globe.view()[2] > radius_px
    globe.part("find").fill("")
    assert globe.text("name") == worst


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_every_control_fits_a_finger(run, visit, width):
    page = visit(run[0], width, touch=True)
    controls = page.locator(
        "#globe :is(button, select, input:not([type=checkbox]), label:has([type=checkbox]))"
    )
    boxes = [control.bounding_box() for control in controls.filter(visible=True).all()]
    assert len(boxes) >= 12
    for box in boxes:
        assert min(box["width"], box["height"]) >= 44
        assert 0 <= box["x"] <= width - box["width"]


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_an_unsteady_tap_near_a_target_or_a_satellite_picks_it(run, visit, width):
    _, result = run
    globe = GlobePage(visit(run[0], width, touch=True))
    globe.part("find").fill("Dateline")
    globe.part("find").fill("")
    satellites = [globe.project(position(s, result.window_start, 0)) for s in result.satellites]
    n = int(np.argmax([depth for _, depth in satellites]))
    place = satellites[n][0]
    globe.touch(place * (1 + 21 / np.hypot(*place)))
    assert globe.text("name") == result.satellites[n].name
    globe.touch(*([-21 + step % 2, 0] for step in range(13)))
    assert globe.text("name").startswith("Dateline (")


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_the_readout_has_the_metrics_labels_and_keeps_numbers_with_their_units(run, visit, width):
    globe = GlobePage(visit(run[0], width))
    globe.part("find").fill("Paris")
    globe.settle()
    labels = [LABELS[name] for name in ("coverage_pct", "max_revisit_min", "mean_revisit_min")]
    assert globe.part("card").locator("dt").all_inner_texts() == ["Access now", *labels]
    _, coverage, *times = globe.part("card").locator("dd").all_inner_texts()
    assert re.fullmatch(r"\d+\.\d\d\s%", coverage)
    assert all(re.fullmatch(r"(\d{1,3}\.\d|1,\d{3})\smin", time) for time in times)
    globe.page.add_style_tag(content="#globe-card, #globe-clock { font-size: 200% }")  # a reader's large text
    for value in globe.page.locator("#globe-card dd, #globe-clock").all():
        assert value.evaluate(_LINE_COUNT) == 1


def test_a_site_that_is_not_drawn_is_still_found_by_name(tmp_path, visit, monkeypatch):
    monkeypatch.setattr(globe_data, "_MAX_TARGETS", 10)
    _, result = report(tmp_path)
    globe = GlobePage(visit(tmp_path))
    assert "of 10 drawn targets" in globe.text("count")
    for name, coverage_pct in zip(result.targets["name"], result.targets["coverage_pct"], strict=True):
        globe.part("find").fill(name)
        assert globe.text("card").startswith(f"{' '.join(name.split())} (")
        assert f"Coverage {coverage_pct:.2f} %" in globe.text("card")


def test_the_keyboard_steps_through_passes_of_about_a_minute(run, visit):
    _, result = run
    globe = GlobePage(visit(run[0]))
    globe.part("find").fill("Paris")
    minutes = np.arange(0, 1440, 0.2)
    has_access = (elevations_deg(result.satellites, *PARIS, result.window_start, minutes) >= MASK_DEG).any(0)
    rises, sets = minutes[np.flatnonzero(np.diff(has_access))].reshape(-1, 2).T
    assert len(rises) >= 3
    assert (sets - rises).max() < 2
    for middle in (rises + sets) / 2:
        globe.part("next").press("Enter")
        assert globe.minutes() == pytest.approx(middle, abs=0.3)
        assert "Access now Yes" in globe.text("card")
    globe.part("previous").press("Enter")
    before = globe.minutes()
    assert before == pytest.approx((rises + sets)[-2] / 2, abs=0.3)
    globe.part("time").press("ArrowRight")
    globe.part("time").press("Shift+ArrowLeft")
    assert 60 * (globe.minutes() - before) == pytest.approx(9, abs=0.01)


def test_a_row_of_the_worst_targets_leads_to_its_target(run, visit):
    globe = GlobePage(visit(run[0]))
    link = globe.page.locator("[data-objective] tbody a").nth(3)
    link.click()
    assert globe.text("name") == link.inner_text()
    assert 0 <= globe.canvas.bounding_box()["y"] < 200
