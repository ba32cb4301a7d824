"""Reaching a target and a moment on the globe, by finger, wheel and keyboard."""

import numpy as np
import pytest
from report.globe_page import GlobePage, direction, elevations_deg
from report.results import evaluated

from orbitune.report import globe as globe_data

WIDE, NARROW = 1200, 390
PARIS, MASK_DEG = (48.86, 2.35), 60
CITIES = [
    ("Paris", *PARIS),
    ("Monaco", 43.74, 7.41),
    ("Parisot", 44.26, 1.86),
    ("São Tomé", 0.34, 6.73),
    ("Accra", 5.6, -0.2),
    *((f"Buoy {n}", 25.0 + 2 * n, -40.0 + n) for n in range(12)),
]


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
    assert reached == {name for name, *_ in CITIES}
    for typed, name in (("sao tome", "São Tomé"), ("PARIS", "Paris"), ("43.74°N", "Monaco")):
        globe.part("find").fill(typed)
        assert globe.text("name").startswith(f"{name} (")
    assert globe.view()[:2] == pytest.approx([43.74, 7.41])
    globe.part("find").fill("Atlantis")
    assert globe.text("found") == "0 found"


def test_a_site_that_is_not_drawn_is_still_found_by_name(tmp_path, visit, monkeypatch):
    monkeypatch.setattr(globe_data, "_MOST_TARGETS", 10)
    _, result = report(tmp_path)
    globe = GlobePage(visit(tmp_path))
    assert "of 10 drawn targets" in globe.text("count")
    for name, coverage_pct in zip(result.targets["name"], result.targets["coverage_pct"], strict=True):
        globe.part("find").fill(name)
        assert globe.text("card").startswith(f"{name} (")
        assert f"Coverage {coverage_pct:.2f} %" in globe.text("card")


def test_the_keyboard_steps_through_passes_of_about_a_minute(run, visit):
    _, result = run
    globe = GlobePage(visit(run[0]))
    globe.part("find").fill("Paris")
    minutes = np.arange(0, 1440, 0.2)
    is_seen = (elevations_deg(result.satellites, *PARIS, result.window_start, minutes) >= MASK_DEG).any(0)
    rises, sets = minutes[np.flatnonzero(np.diff(is_seen))].reshape(-1, 2).T
    assert len(rises) >= 3
    assert (sets - rises).max() < 2
    for middle in (rises + sets) / 2:
        globe.part("next").press("Enter")
        assert globe.minutes() == pytest.approx(middle, abs=0.3)
        assert "Now Served" in globe.text("card")
    globe.part("previous").press("Enter")
    before = globe.minutes()
    assert before == pytest.approx((rises + sets)[-2] / 2, abs=0.3)
    globe.part("time").press("ArrowRight")
    globe.part("time").press("Shift+ArrowLeft")
    assert 60 * (globe.minutes() - before) == pytest.approx(9, abs=0.01)


def test_a_row_of_the_worst_served_leads_to_its_target(run, visit):
    globe = GlobePage(visit(run[0]))
    link = globe.page.locator("[data-objective] tbody a").nth(3)
    link.click()
    assert globe.text("name") == link.inner_text()
    assert 0 <= globe.canvas.bounding_box()["y"] < 200
