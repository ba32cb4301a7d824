import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from shapely import box

from orbitune.errors import InputError
from orbitune.problem.spread import spread
from orbitune.settings.base import MAX_TARGETS

RADIUS_KM = 6371.0072  # of the sphere with the area of the WGS-84 ellipsoid


def box_km2(west, south, east, north):
    """Archimedes: the area of a zone is proportional to its height along the axis."""
    height = math.sin(math.radians(north)) - math.sin(math.radians(south))
    return RADIUS_KM**2 * math.radians(east - west) * height


def inside(region, sites):
    return shapely.intersects_xy(region, sites.lon_deg, sites.lat_deg)


def nearest_neighbours_km(sites):
    lat, lon = np.radians(sites.lat_deg), np.radians(sites.lon_deg)
    vectors = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    chords = np.linalg.norm(vectors[:, None] - vectors, axis=-1)
    return RADIUS_KM * np.sort(chords, axis=1)[:, 1]


@pytest.mark.parametrize(
    "bounds",
    [(-180, -90, 180, 90), (-180, 60, 180, 90), (-180, -90, 180, -89), (0, 0, 40, 80), (5, 5, 5.001, 5.001)],
)
def test_boxes_and_caps_are_filled_evenly(bounds):
    sites = spread(box(*bounds), 300)
    assert sites.weight == pytest.approx(np.full(300, box_km2(*bounds) / 300))
    spacing = nearest_neighbours_km(sites) / math.sqrt(sites.weight[0])
    assert 0.5 < spacing.min() <= spacing.max() < 1.3


@pytest.mark.parametrize("count", [500, MAX_TARGETS])
def test_density_follows_area_on_the_sphere(count):
    sites = spread(box(-180, -90, 180, 90), count)
    assert len(sites) == count
    # Over a sphere the mean of sin² is 1/3, where over the flat map it is 1/2.
    assert np.mean(np.sin(np.radians(sites.lat_deg)) ** 2) == pytest.approx(1 / 3, abs=0.005)


def test_sloping_edges_have_their_true_area():
    # The integral of (π/2 - lat) cos(lat) from 0 to π/2 is 1.
    assert spread(shapely.Polygon([(0, 0), (90, 0), (0, 90)]), 7).weight.sum() == pytest.approx(RADIUS_KM**2)


@pytest.mark.parametrize("count", [1, 2, 200, 20_000])
def test_holes_stay_empty(count):
    region = box(0, 0, 30, 30) - box(5, 5, 25, 25)
    sites = spread(region, count)
    assert inside(region, sites).all()
    assert sites.weight.sum() == pytest.approx(box_km2(0, 0, 30, 30) - box_km2(5, 5, 25, 25))


@pytest.mark.parametrize("count", [4, 100])
def test_each_island_has_a_point_that_weighs_what_the_island_does(count):
    parts = [(0, 0, 40, 40), (-170, -60, -169.99, -59.99), (170, 80, 170.001, 80.001), (90, 0, 91, 1)]
    sites = spread(shapely.MultiPolygon([box(*part) for part in parts]), count)
    for part in parts:
        assert sites.weight[inside(box(*part), sites)].sum() == pytest.approx(box_km2(*part))


def test_more_islands_than_points():
    region = shapely.MultiPolygon([box(lon, 0, lon + 1e-3, 1e-3) for lon in range(-150, 150)])
    sites = spread(region, 10)
    assert inside(region, sites).all()
    assert np.diff(np.sort(sites.lon_deg)) == pytest.approx(np.full(9, 30), abs=2)


@pytest.mark.parametrize("end", [(100, 0), (100, 0.01), (10, 10), (0, 10)])
def test_slivers_are_followed_from_end_to_end(end):
    region = shapely.LineString([(0, 0), end]).buffer(1e-6, cap_style="flat")
    sites = spread(region, 50)
    assert inside(region, sites).all()
    along = np.hypot(sites.lon_deg, sites.lat_deg) / math.hypot(*end)
    assert np.sort(along) == pytest.approx((np.arange(50) + 0.5) / 50, abs=0.01)


def test_every_side_of_a_thin_frame_has_its_share():
    sites = spread(box(0, 0, 1, 1) - box(1e-7, 1e-7, 1 - 1e-7, 1 - 1e-7), 200)
    sides = [
        np.isclose(axis, edge, atol=1e-6).sum() for axis in (sites.lon_deg, sites.lat_deg) for edge in (0, 1)
    ]
    assert sides == pytest.approx([50] * 4, abs=5)


@pytest.mark.parametrize("region", [box(170, 0, 190, 10), box(170, 0, 180, 10) | box(-180, 0, -170, 10)])
def test_the_antimeridian(region):
    lon = spread(region, 100).lon_deg
    assert ((np.abs(lon) > 170) & (np.abs(lon) <= 180)).all()
    assert np.count_nonzero(lon > 0) == pytest.approx(50, abs=4)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(st.integers(-180, 180), st.integers(-90, 90)), min_size=3, max_size=9, unique=True),
    st.integers(1, 40),
)
def test_any_polygon_gives_the_same_distinct_points_inside_it(corners, count):
    region = shapely.make_valid(shapely.Polygon(corners), method="structure")
    if region.area:
        sites, again = spread(region, count), spread(region, count)
        assert len(set(zip(sites.lon_deg, sites.lat_deg, strict=True))) == count
        assert inside(region, sites).all()
        assert (sites.weight > 0).all()
        assert np.array_equal([sites.lon_deg, sites.lat_deg], [again.lon_deg, again.lat_deg])


@pytest.mark.parametrize("region", [shapely.Polygon(), shapely.LineString([(0, 0), (1, 1)])])
def test_regions_without_area(region):
    with pytest.raises(InputError, match="no area"):
        spread(region, 5)
