import json
from contextlib import suppress
from importlib.resources import files

import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from published import needs_data, published
from shapely import box

from orbitune.errors import InputError
from orbitune.io.regions import read_region
from orbitune.problem.spread import spread

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=80)
ACROSS = box(170, 0, 180, 10) | box(-180, 0, -170, 10)


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def parallel(lat, lons):
    return [[lon, lat] for lon in lons]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def feature(geometry, name="Patch"):
    return {"type": "Feature", "properties": {"NAME": name}, "geometry": geometry}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": list(features), **members}


def crs(name):
    return {"type": "name", "properties": {"name": name}}


SQUARE = ring(0, 0, 10, 10)
POINT = {"type": "Point", "coordinates": [1, 2]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("regions") / "area.geojson"

    def read(document, **options):
        path.write_text(document if isinstance(document, str) else json.dumps(document))
        return read_region(path, **options).shape

    return read


@pytest.mark.parametrize(
    "document",
    [
        polygon(SQUARE),
        polygon(SQUARE[:-1]),
        polygon(SQUARE[::-1]),
        polygon([[*corner, 250.0] for corner in SQUARE]),
        {"type": "MultiPolygon", "coordinates": [[SQUARE]]},
        {"type": "GeometryCollection", "geometries": [polygon(SQUARE)]},
        feature(polygon(SQUARE)),
        collection(feature(polygon(ring(0, 0, 6, 10))), feature(polygon(ring(4, 0, 10, 10)))),
        collection(feature(polygon(SQUARE)), crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84")),
        collection(feature(polygon(SQUARE)), crs=crs("EPSG:4326")),
    ],
)
def test_forms_of_one_square(read, caplog, document):
    assert read(document).equals(box(0, 0, 10, 10))
    assert not caplog.text


@pytest.mark.parametrize(
    ("rings", "expected"),
    [
        ([ring(170, 0, -170, 10)], ACROSS),
        ([ring(170, 0, 190, 10)], ACROSS),
        ([ring(-190, 0, -170, 10)], ACROSS),
        ([parallel(0, [170, 180, -180, -170]) + parallel(10, [-170, -180, 180, 170])], ACROSS),
        ([parallel(0, [170, 180, -170]) + parallel(10, [-170, 180, 170])], ACROSS),
        ([ring(170, 0, -170, 10), ring(-175, 2, -172, 4)], ACROSS - box(-175, 2, -172, 4)),
        ([ring(-180, -90, 180, 90)], box(-180, -90, 180, 90)),
        ([ring(0, -90, 360, 90)], box(-180, -90, 180, 90)),
        ([ring(-180, -30, 180.00000000000006, 30)], box(-180, -30, 180, 30)),
        ([ring(-180, 0, 100, 10)], box(-180, 0, 100, 10)),
        ([parallel(0, [-170, 0, 170]) + parallel(10, [170, 0, -170])], box(-170, 0, 170, 10)),
        ([ring(280, 0, 300, 10)], box(-80, 0, -60, 10)),
        ([ring(350, 0, 10, 10)], box(-10, 0, 10, 10)),
        ([ring(100, 0, 300, 10)], box(100, 0, 180, 10) | box(-180, 0, -60, 10)),
        ([ring(-180, 70, 180, 90)], box(-180, 70, 180, 90)),
        ([ring(170, 80, -170, 90)], box(170, 80, 180, 90) | box(-180, 80, -170, 90)),
        ([parallel(70, range(-180, 181, 30))], box(-180, 70, 180, 90)),
        ([parallel(70, range(-180, 180, 30))], box(-180, 70, 180, 90)),
        ([parallel(70, [10.1, 130.1, -109.9])], box(-180, 70, 180, 90)),
        ([parallel(-60, range(330, -1, -30))], box(-180, -90, 180, -60)),
        ([parallel(60, range(0, 360, 90)), parallel(80, range(0, 360, 90))], box(-180, 60, 180, 80)),
    ],
)
def test_the_antimeridian_and_the_poles(read, caplog, rings, expected):
    assert read(polygon(*rings)).equals(expected)
    assert read(polygon(*(corners[::-1] for corners in rings))).equals(expected)
    assert "repaired" not in caplog.text


def test_a_region_already_cut_at_the_antimeridian(read):
    halves = [[ring(170, 0, 180, 10)], [ring(-180, 0, -170, 10)]]
    assert read({"type": "MultiPolygon", "coordinates": halves}).equals(ACROSS)


@pytest.mark.parametrize(
    ("geometry", "area_deg2"),
    [
        (polygon([[0, 0], [10, 0], [10, 10], [10, 12], [10, 10], [0, 10]]), 100),  # a spike
        (polygon(SQUARE, ring(5, 5, 15, 15)), 75),
        ({"type": "GeometryCollection", "geometries": [polygon(SQUARE), POINT]}, 100),
    ],
)
def test_a_flaw_that_leaves_one_reading(read, geometry, area_deg2):
    assert read(feature(geometry)).area == pytest.approx(area_deg2)


def test_a_feature_without_geometry_is_reported(read, caplog):
    read(collection(feature(polygon(SQUARE)), feature(None, "Atlantis")))
    assert "feature 2 ('Atlantis')" in caplog.text


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (feature(polygon([[0, 0], [1, 1], [0, 0]])), "'Patch'.*three vertices"),
        (feature(polygon([[0, 0], [1, 1], [2, 2]])), "'Patch'.*no area"),
        (feature(polygon(SQUARE, ring(20, 20, 30, 30))), "'Patch'.*MultiPolygon"),
        (feature(polygon([[0, 0], [10, 10], [10, 0], [0, 10]])), "'Patch'.*crosses itself"),
        (feature(polygon(ring(120, 0, -70, 10))), "'Patch'.*antimeridian or go the long way"),
        (feature(polygon([[-100, 0], [100, 0], [0, 50]])), "'Patch'.*antimeridian or go the long way"),
        (polygon(ring(2, 2, 4, 4), SQUARE), "outer ring first"),
        (polygon(ring(5e5, 4e6, 6e5, 5e6)), "projected.*EPSG:4326"),
        (polygon(ring(30, 120, 40, 140)), "axis_order=lat_lon"),
        (polygon(*SQUARE), "not a GeoJSON geometry"),
        (polygon(ring(0, 0, float("nan"), 1)), "not finite numbers"),
        (polygon(parallel(0, [0, 120, -120])), "halves the globe"),
        (polygon(parallel(70, [0, 120, -120] * 2)), "more than once"),
        (collection(feature(polygon(SQUARE)), crs=crs("EPSG:3857")), "EPSG:3857.*EPSG:4326"),
        (feature(POINT), "no polygons.*targets=points"),
        (collection(), "no polygons"),
        ({"type": "Topology"}, "TopoJSON"),
        ({"rings": [SQUARE]}, "not GeoJSON"),
        ("name,lat,lon\n", "targets=points"),
        ('{"type":\n', "line 2"),
    ],
)
def test_refusals(read, document, message):
    with pytest.raises(InputError, match=f"area.geojson.*{message}"):
        read(document)


@QUICK
@given(st.integers(-180, 179), st.integers(1, 90), st.integers(-90, 80), st.integers(1, 10))
def test_a_box_keeps_its_area_wherever_it_lies(read, west, width, south, height):
    east = west + width - (360 if west + width > 180 else 0)
    region = read(polygon(ring(west, south, east, south + height)), axis_order="lon_lat")
    assert region.area == pytest.approx(width * height)


LONGITUDES = st.sampled_from([-360, -180, 0, 180, 360]) | st.floats(-360, 360)
RINGS = st.lists(
    st.tuples(LONGITUDES, st.sampled_from([-90, 90]) | st.floats(-90, 90)), min_size=3, max_size=7
)
TYPES = st.sampled_from(["Polygon", "MultiPolygon", "Feature", "FeatureCollection", "GeometryCollection"])
KEYS = st.sampled_from(["coordinates", "features", "geometry", "geometries", "properties", "crs"])
JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.just("text"),
    lambda inner: (
        st.lists(inner, max_size=3) | st.builds(lambda t, k, v: {"type": t, k: v}, TYPES, KEYS, inner)
    ),
    max_leaves=8,
)


@QUICK
@given(JUNK | st.lists(RINGS, min_size=1, max_size=2).map(lambda rings: polygon(*rings)))
def test_any_document_gives_a_valid_region_or_an_input_error(read, document):
    with suppress(InputError):
        region = read(document)
        assert region.is_valid
        assert box(-180, -90, 180, 90).covers(region)
        assert len(spread(region, 3)) == 3


def assert_is_all_land(land):
    # Land covers 148.94 million km² (CIA World Factbook); the map lacks small islands and ice shelves.
    assert spread(land, 200).weight.sum() == pytest.approx(148.94e6, rel=0.02)
    assert shapely.contains_xy(land, [(0, -89), (-175, 67), (0, 0)]).tolist() == [True, True, False]


def test_the_bundled_countries_as_one_file(read):
    entries = json.loads(files("orbitune.io").joinpath("countries.json").read_bytes())["countries"]
    shapes = [
        {"type": "MultiPolygon", "coordinates": entry["polygons"]} for entry in entries if entry["polygons"]
    ]
    assert_is_all_land(read({"type": "FeatureCollection", "features": [feature(shape) for shape in shapes]}))


@needs_data
def test_natural_earth_countries():
    assert_is_all_land(read_region(published("ne_110m_admin_0_countries.geojson")).shape)


@pytest.mark.parametrize("name", ["**North**", "#North"])
@pytest.mark.parametrize("write", [str, shapely.to_geojson])
def test_a_row_with_a_geometry_is_not_silently_taken_for_a_comment(read, name, write):
    rows = f"name;area\n{name};{write(shapely.box(5, 50, 9, 53))}\nSouth;{write(shapely.box(5, 44, 9, 47))}"
    with pytest.raises(InputError, match=r"line 2: .* could be a name, or a row that is commented out"):
        read(rows)
    assert read(rows.replace(name, "# North")).equals(shapely.box(5, 44, 9, 47))
