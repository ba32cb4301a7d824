"""With a launch, the globe and the plots of one window show the constellation once it is on station."""

from datetime import timedelta

import numpy as np
import pytest
from report.globe_page import NARROW, WIDE, GlobePage, direction, position
from report.results import evaluated, problem_of

from orbitune.orbits.fleet import on_station
from orbitune.report import canvas, maps, plots

# An element set of the ISS, whose drag term makes station keeping matter.
ISS = """ISS (ZARYA)
1 25544U 98067A   08264.51782528 -.00002182  00000-0 -11606-4 0  2927
2 25544  51.6416 247.4627 0006703 130.5360 325.0288 15.72125391563537
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder, the result, and the time at which the launch of mission day 60 is on station."""
    folder = tmp_path_factory.mktemp("launch")
    (folder / "fleet.tle").write_text(ISS)
    targets = {"kind": "points", "sites": [("Paris", 48.86, 2.35)]}
    window = {"start": "2008-09-21T00:00:00Z"}
    shell = {"planes": 1, "per_plane": 3, "altitude_km": 520}
    evaluated(folder / "design", window, constellation=shell, targets=targets, report=False)
    result = evaluated(
        folder / "run",
        window | {"lifetime_days": 70},
        design=folder / "design",
        launch={"altitude_km": 500, "delta_v_m_s": 60, "day": 60},
        fleet={"file": folder / "fleet.tle"},
        targets=targets,
    )
    assert 60 < result.lifetime.first_day < 68
    return folder / "run", result, result.window_start + timedelta(days=result.lifetime.first_day)


def kept_satellites(run):
    """The existing satellite and the designed ones, with station keeping."""
    _, result, arrival = run
    return on_station([*problem_of(result).fleet.satellites, *result.satellites], arrival)


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_the_globe_starts_on_station_and_the_page_says_when(run, visit, width):
    folder, _, arrival = run
    globe = GlobePage(visit(folder, width))
    date = f"{arrival:%Y-%m-%d %H:%M:%S} UTC"
    assert globe.text("clock") == date
    captions = globe.page.locator("figcaption, #globe .note").all_inner_texts()
    dated = [" ".join(caption.split()) for caption in captions if "constellation is on station" in caption]
    titles = ["The globe", "Access to", "Visibility density", "Ground tracks", "Orbits"]
    assert [any(text.startswith(title) and date in text for text in dated) for title in titles] == [True] * 5

    view = globe.view()
    for satellite in kept_satellites(run):
        track = {
            minutes: globe.project(position(satellite, arrival, minutes), view)
            for minutes in range(0, 100, 10)
        }
        nearest_min = max(track, key=lambda minutes: track[minutes][1])
        globe.seek(nearest_min)
        globe.point_at(track[nearest_min][0])
        assert globe.text("name") == satellite.name


def test_the_plots_show_what_the_verified_metrics_measure(run, monkeypatch):
    _, result, arrival = run
    marks, timelines = {}, []

    def recorded_dots(axes, places, *args, **style):
        marks[style.get("label")] = places
        return canvas.dots(axes, places, *args, **style)

    monkeypatch.setattr(maps, "dots", recorded_dots)
    monkeypatch.setattr(plots, "access_timeline", lambda passes, *_: timelines.append(passes.access(0, 0)))
    result.plots()

    (starts_deg,) = [places for label, places in marks.items() if label and label.startswith("Satellite")]
    for (lon_deg, lat_deg), satellite in zip(starts_deg, kept_satellites(run), strict=True):
        expected = position(satellite, arrival, 0)
        assert direction(lat_deg, lon_deg) == pytest.approx(expected / np.linalg.norm(expected), abs=1e-3)

    first, second, *_ = result.lifetime.windows
    assert result.lifetime.is_timeline
    length_min = 1440 * (second.offset_days - first.offset_days)
    coverage_pct = 100 * np.diff(timelines[0].clip(max=length_min)).sum() / length_min
    assert coverage_pct == pytest.approx(first.verified.coverage_pct, abs=0.005)
