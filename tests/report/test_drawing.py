"""Whether things land where they belong on a figure."""

import io
from datetime import UTC, datetime

import numpy as np
import pytest
from matplotlib.image import imread
from report.results import evaluated, problem_of

from orbitune import Settings
from orbitune.orbits.fleet import Fleet
from orbitune.report import formats
from orbitune.report.canvas import legible, new_figure, save, wrapped_line
from orbitune.report.maps import SHADES, View, density_pct, target_maps, view_of
from orbitune.report.tables import Targets

ONE = {"constellation": {"planes": 1, "per_plane": 1}, "window": {"hours": 0.1}}


def revisit_map(result, length_min, **columns):
    """The map with these columns of the targets changed, and its pixels without the color bar."""
    targets = Targets(result.model_copy(update={"targets": result.targets | columns}))
    _, picture = target_maps(targets, Settings(**result.config).targets, length_min)
    return picture, imread(io.BytesIO(picture.png))[:-150]


def test_a_line_takes_the_short_way_across_both_wraps():
    line = wrapped_line(
        np.array([[[350.0, 5.0], [10.0, 355.0]], [[100.0, 100.0], [110.0, 90.0]]]), (True, True)
    )
    steps = np.diff(line, axis=0)
    assert steps[np.isfinite(steps).all(axis=1)].tolist() == [[20, -10], [20, -10], [10, -10]]


def test_a_view_across_the_antimeridian_keeps_its_places_together():
    lon, lat = np.array([177.0, -179.0]), np.array([-18.0, -16.0])
    view = view_of(lon, lat)
    west, east = view.project(lon, lat)[:, 0]
    assert view.left < west < east < view.right < view.left + 15
    assert east - west == pytest.approx(4)


@pytest.mark.parametrize("pole", [1, -1])
def test_a_polar_view_is_not_mirrored(pole):
    lon, lat = np.array([0.0, 90.0, 180.0]), pole * np.full(3, 70.0)
    view = view_of(lon, lat)
    (x0, y0), (x1, y1), _ = view.project(lon, lat)
    # Seen from above the north pole, east is counterclockwise.
    assert view.pole == np.sign(x0 * y1 - y0 * x1) == pole


def test_every_place_is_in_its_view():
    random = np.random.default_rng(0)
    for _ in range(500):
        count, spread = random.integers(1, 5), 10 ** random.uniform(-3, 2.5)
        lon = (random.uniform(0, 360) + spread * random.normal(size=count)) % 360 - 180
        lat = (random.uniform(-95, 95) + spread * random.normal(size=count) / 3).clip(-90, 90)
        view = view_of(lon, lat)
        x, y = view.project(lon, lat).T
        assert ((view.left <= x) & (x <= view.right) & (view.bottom <= y) & (y <= view.top)).all()
        assert 1 <= view.aspect <= View().aspect


@pytest.mark.parametrize("keys", [{}, {"count": 500}, {"kind": "region", "name": "Fiji"}])
def test_the_worst_color_is_where_the_worst_targets_are(keys):
    result = evaluated(targets=keys, **ONE)
    lon, lat = result.targets["lon_deg"], result.targets["lat_deg"]
    north_east = (lon % 360 > 179) & (lat > -17) if "name" in keys else (lon > 30) & (lat > 10)
    _, image = revisit_map(result, 6.0, max_revisit_min=1.0 + north_east, coverage_pct=np.ones(len(lon)))
    worst, best = (
        np.argwhere(np.abs(image - SHADES(end)[:3]).max(axis=2) < 0.01).mean(0) for end in (0.0, 1.0)
    )
    assert worst[0] < best[0] - 50
    assert worst[1] > best[1] + 50


@pytest.mark.parametrize(
    ("coverage_pct", "words"), [(0.0, "1 target without access"), (0.1, "extends to 24.0 h")]
)
def test_one_outlying_city_leaves_the_others_their_colors(coverage_pct, words):
    sites = [("", 10.0 * (n % 3), 10.0 * n) for n in range(9)]
    picture, image = revisit_map(
        evaluated(targets={"kind": "points", "sites": sites}, **ONE),
        1440.0,
        max_revisit_min=np.array([*range(30, 70, 5), 1440.0]),
        coverage_pct=np.array([20.0] * 8 + [coverage_pct]),
    )
    for share in np.linspace(0, 1, 8):
        assert (np.abs(image - SHADES(share)[:3]).max(axis=2) < 0.01).sum() > 100
    assert words in picture.caption


def test_the_density_of_one_satellite_adds_up_to_its_footprint():
    orbit = {"planes": 1, "per_plane": 1, "altitude_km": 2000, "inclination_deg": 0}
    result = evaluated(constellation=orbit, earth="sphere", targets={"count": 1})
    problem = problem_of(result)
    share_pct = density_pct(problem, Fleet(result.satellites, problem.start), 500, 3)
    lat, mask = np.radians(np.arange(-88.5, 90, 3)), np.radians(10)
    half_angle = np.arccos(6378.137 / 8378.137 * np.cos(mask)) - mask
    cap_pct = 50 * (1 - np.cos(half_angle))
    assert np.average(share_pct.mean(axis=1), weights=np.cos(lat)) == pytest.approx(cap_pct, rel=0.02)
    assert not share_pct[np.abs(lat) > half_angle + 0.01].any()


def test_the_file_and_the_page_have_every_pixel_that_was_drawn(tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (40, 80, 3), np.uint8)
    with new_figure(0.25, 0.5) as figure:
        figure.figimage(pixels)
        picture = save(figure, tmp_path / "noise.png", "Noise")
    assert (picture.height, picture.width) == (40, 80)
    assert (tmp_path / "noise.png").read_bytes() == picture.png
    assert np.array_equal(np.round(255 * imread(io.BytesIO(picture.png))), pixels)


def test_numbers_read_well():
    assert [formats.duration(value) for value in (39.44, 1440, 7200, np.nan)] == [
        "39.4 min",
        "24.0 h",
        "5.0 days",
        "–",
    ]
    assert [formats.percent(value) for value in (99.999, 100, 0.001, 0)] == [
        ">99.99 %",
        "100.00 %",
        "<0.01 %",
        "0.00 %",
    ]
    assert formats.place(-16.5, 181) == "16.5°S 179°W"
    assert formats.utc(datetime(2024, 1, 2, 3, tzinfo=UTC)) == "2024-01-02 03:00:00 UTC"


def test_a_label_that_the_font_cannot_show_gives_way():
    assert legible("São\nTomé", "?") == "São Tomé"
    assert legible("北京", "?") == "?"
