"""The globe in a browser, against Skyfield and the verified passes."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from report.globe_page import ACCESS, NO_ACCESS, GlobePage, direction, elevations_deg, position
from report.results import evaluated, problem_of

from orbitune.metrics.ephemerides import passes
from orbitune.orbits.fleet import Fleet
from orbitune.report.canvas import COLORS, FLEET_COLOR
from orbitune.report.write import write_report

MARKUP = "</script><img id=injected src=x>"
LAT_DEG, LON_DEG = 40.0, 20.0
START_MIN, DECAY_MIN = 720.0, 200.0  # of the window, and from there
# From the verification set of "Revisiting Spacetrack Report #3" (Vallado et al., 2006).
MOLNIYA = """MOLNIYA 2-14
1 08195U 75081A   06176.33215444  .00000099  00000-0  11873-3 0   813
2 08195  64.1586 279.0717 6877146 264.7651  20.2257  2.00491383225656
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Four designed satellites and a fixed one that decays, with a second objective that needs two."""
    folder = tmp_path_factory.mktemp("globe")
    (folder / "fleet.tle").write_text(MOLNIYA)
    targets = {"kind": "points", "sites": [(MARKUP, LAT_DEG, LON_DEG), ("Accra", 5.6, -0.2)]}
    window = {"start": "2006-06-25T00:00:00Z", "hours": 12, "offsets_days": [START_MIN / 1440]}
    shell = {"planes": 2, "per_plane": 2, "altitude_km": 4000}
    evaluated(folder / "design", constellation=shell, window=window, targets=targets, report=False)
    result = evaluated(
        design=folder / "design",
        fleet={"file": folder / "fleet.tle"},
        window=window,
        targets=targets,
        extra_objectives={"twice": {"targets": targets, "sensor": {"fold": 2, "min_elevation_deg": 0}}},
    )
    problem = problem_of(result)
    fleet = Fleet(problem.fleet.satellites, problem.start, np.array([START_MIN + DECAY_MIN]))
    problem = replace(problem, fleet=fleet)
    write_report(folder, result, problem, None)
    return folder, result, problem


@pytest.fixture
def globe(run, visit):
    return GlobePage(visit(run[0]))


def test_playing_and_dragging(globe, run):
    globe.part("play").click()
    assert globe.text("play") == "Pause"
    assert 0 < globe.minutes() < globe.minutes()
    globe.drag((0, 0), (100, 0), "time")
    minutes = globe.minutes()
    assert 360 < minutes < 600
    assert (globe.text("play"), globe.minutes()) == ("Play", minutes)
    moment = run[2].start + timedelta(minutes=START_MIN + minutes, seconds=0.5)
    assert globe.text("clock") == f"{moment:%Y-%m-%d %H:%M:%S} UTC"

    lat_deg, lon_deg, _ = globe.view()
    globe.drag((0, 0), (30, 20))
    place, _ = globe.project(direction(lat_deg, lon_deg))
    assert place == pytest.approx([30, 20], abs=2), "the ground follows the pointer"


def test_satellites_are_drawn_where_skyfield_has_them(globe, run):
    _, result, problem = run
    colors = [COLORS[0]] * 2 + [COLORS[1]] * 2 + [FLEET_COLOR]
    globe.drag((0, 0), (-70, 40))
    seen = []
    for button, minutes in (("orbits", 3.3), ("orbits", 187.7), ("earth", 412.4), ("earth", 719.0)):
        globe.part(button).click()
        globe.seek(minutes)
        for satellite, color in zip((*result.satellites, *problem.fleet.satellites), colors, strict=True):
            point = position(satellite, problem.start, START_MIN + minutes)
            place, depth = globe.project(point)
            is_hidden = depth < 0 and np.hypot(*place) < globe.view()[2]
            is_clear = abs(place[0]) < 390 and -255 < place[1] < 300  # of the edges and the buttons
            if not is_clear or (color == FLEET_COLOR and minutes > DECAY_MIN):
                continue
            # The mark reaches 6 pixels each way, so these four pin its middle to about 2.
            corners = {globe.color_at(place + side) for side in ([3, 0], [-3, 0], [0, 3], [0, -3])}
            assert (corners == {color}) != is_hidden
            if not is_hidden:
                globe.point_at(place)
                name, _, rest = globe.text("card").partition(" Altitude ")
                assert name == satellite.name
                altitude_km = float(rest.split()[0].replace(",", ""))
                assert altitude_km == pytest.approx(6378.135 * (np.linalg.norm(point) - 1), abs=3)
                seen.append(name)
    assert len(set(seen)) == 5


def test_a_decayed_satellite_vanishes(globe, run):
    problem = run[2]
    globe.part("orbits").click()
    for minutes, is_drawn in ((DECAY_MIN - 0.1, True), (DECAY_MIN + 0.1, False)):
        globe.seek(minutes)
        place, _ = globe.project(position(problem.fleet.satellites[0], problem.start, START_MIN + minutes))
        assert (globe.color_at(place) == FLEET_COLOR) == is_drawn
    assert "vanishes when it re-enters, as 1 will have" in globe.page.inner_text("#globe")


@pytest.mark.parametrize(("n", "fold", "mask_deg"), [(0, 1, 10), (1, 2, 0)])
def test_a_target_has_its_verified_access(globe, run, n, fold, mask_deg):
    _, result, problem = run
    found = [each for each in passes(problem, result.satellites, problem.objectives[n]) if each.target == 0]
    rises, sets = np.array([(each.start_min, each.end_min) for each in found]).T
    # Two seconds before and after every third edge.
    times = np.add.outer(np.concatenate([rises, sets])[::3], [-1 / 30, 1 / 30]).ravel()
    times = times[(times > START_MIN) & (times < START_MIN + 720)]
    times = times[np.abs(times - START_MIN - DECAY_MIN) > 1.1]  # a decay is timed to a minute
    accesses = ((rises[:, None] <= times) & (times < sets[:, None])).sum(0) >= fold
    in_view = elevations_deg(
        (*result.satellites, *problem.fleet.satellites), LAT_DEG, LON_DEG, problem.start, times
    )
    in_view[-1, times > START_MIN + DECAY_MIN] = -90
    assert accesses.tolist() == ((in_view >= mask_deg).sum(0) >= fold).tolist()
    assert 3 <= accesses.sum() <= len(accesses) - 3

    globe.part("objective").select_option(index=n)
    globe.part("targets").click()
    place, _ = globe.project(direction(LAT_DEG, LON_DEG))
    globe.point_at(place)
    for minutes, has_access in zip(times - START_MIN, accesses, strict=True):
        globe.seek(minutes)
        assert f"Access now {'Yes' if has_access else 'No'}" in globe.text("card")
        assert globe.color_at(place) == (ACCESS if has_access else NO_ACCESS)
    table = (result.extra_objectives["twice"] if n else result).targets
    assert globe.text("card").startswith(f"{MARKUP} (40°N 20°E)")
    assert f"Coverage {table['coverage_pct'][0]:.2f} %" in globe.text("card")
    assert globe.page.locator("#injected").count() == 0


def test_a_footprint_ends_where_the_satellite_sinks_below_the_mask(globe, run):
    _, result, problem = run
    rng, checked = np.random.default_rng(0), []
    lat_deg, lon_deg, _ = view = globe.view()
    points = np.column_stack([lat_deg + rng.uniform(-60, 60, 30), lon_deg + rng.uniform(-80, 80, 30)])
    places = [globe.project(direction(*point), view)[0] for point in points]
    globe.seek(300.0)
    colors = []
    for is_on in (True, False):
        globe.part("footprints").set_checked(is_on)
        globe.settle()
        colors.append([globe.color_at(place) for place in places])
    for point, with_them, without in zip(points, *colors, strict=True):
        highest_deg = elevations_deg(result.satellites, *point, problem.start, [START_MIN + 300]).max()
        if abs(highest_deg - 10) > 2:
            checked.append(highest_deg > 10)
            assert (with_them != without) == checked[-1]
    assert 3 <= sum(checked) <= len(checked) - 3


def test_without_scripts_the_pictures_remain(run, visit):
    page = visit(run[0], scripts=False)
    assert page.locator("#globe").is_hidden()
    for title in ("Orbits", "Ground tracks", "Access to the worst targets"):
        assert page.get_by_alt_text(title, exact=True).first.is_visible()
