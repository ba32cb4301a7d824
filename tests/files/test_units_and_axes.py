"""Sites and regions whose units, order or notation are not the usual ones."""

import json
import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import openpyxl
import pyogrio.raw
import pyproj
import pytest
import shapely

from orbitune.errors import InputError
from orbitune.io.points import read_points
from orbitune.io.regions import read_region
from orbitune.io.text import collected_notes
from orbitune.problem.targets import load_sites
from orbitune.settings.objectives import TargetSettings

BOX = shapely.box(8, 47, 12, 52)
CITIES = [(52.52, 13.405), (48.857, 2.352), (50.075, 14.438)]


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return tmp_path / "file"

    return saved


def places(sites):
    return np.column_stack([sites.lat_deg, sites.lon_deg])


@pytest.mark.parametrize(
    ("form", "lat", "lon"),
    [
        ("(DMS)", "-33.0736", "0.3"),
        ("dd.mmss", "33.0736S", "0.3000"),
        ("DDMMSS", "-330736", "3000"),
        ("(°'\")", "S330736.0", "0003000E"),
        ("ddmm.mm", "-3307.60", "00030.0"),
        ("DM", "-33.076", "0.30"),
    ],
)
def test_packed_angles_under_a_heading_that_says_so(saved, form, lat, lon):
    lon_too = {"3000": "1200000"}.get(lon, lon)  # one long number shows where the degrees end
    sites = read_points(saved(f"lat {form};lon {form}\n{lat};{lon}\n{lat};{lon_too}"))
    assert places(sites)[0] == pytest.approx([-(33 + 7 / 60 + 36 / 3600), 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n52.3112,13.2418\n-34.3613,-58.2254\n1.1725,103.5107", "decimal degrees or packed"),
        ("lat DMS,lon DMS\n48.75,11.98", "more than 60 minutes"),
        ("lat,lon\n0.9166,0.2340\n-0.6039,-1.0190", "degrees or in radians"),
        ("lat,lon,mask\n50,10,0.0873", "'mask' could be in degrees or in radians"),
        ("lat,lon,height\n50,10,0.52\n51,10,2.1", "meters or in km"),
        ("lat,lon,altitude\n50,10,13500", "'altitude' could be in meters.*or in feet"),
        (
            "x,y\n" + "\n".join(f"{a},{b}" for a, b in [(52.5, 4.9), (55.7, 9.5), (57.7, 9.9)]),
            "if swapped",
        ),
        ("POLYGON ((52 5, 52 9, 54 9, 53 6, 52 5))", "if swapped"),
        ("lat,lon\n52.3112N,13.2418E\n34.3613S,58.2254W\n1.1725N,103.5107E", "decimal degrees or packed"),
        ("Positions as DD.MMSS\nlat,lon\n48.0824,11.3448", "DD.MMSS', but 'lat'"),
        ("lat,lon,format\n48.0824,11.3448,DMS", "format: in DMS"),
        ("Heights in feet\nlat,lon,elevation\n50,10,1700", "feet', but 'elevation'"),
        ("lat,lon,height,unit\n50,10,2,km", "unit: in km"),
    ],
    ids=range(13),
)
def test_what_is_implausible_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        (read_region if "POLY" in text else read_points)(saved(text))


def test_a_region_warns_of_what_it_leaves_out(saved, caplog):
    settings = TargetSettings(
        kind="region", count=5, file=saved("POINT (1 2) POLYGON ((0 0, 9 0, 9 9, 0 0))")
    )
    assert load_sites(settings).region.shape.is_valid
    assert caplog.text.count("left out") == 1


def test_ordinary_sites_are_seldom_doubted(saved):
    random, refused = np.random.default_rng(0), 0
    for _ in range(200):
        rows = random.uniform((-60, -180), (70, 180), (random.integers(1, 12), 2)).round(random.integers(6))
        try:
            read_points(saved("lat,lon\n" + "\n".join(f"{lat},{lon}" for lat, lon in rows)))
        except InputError:
            refused += 1
    assert refused <= 2
    assert (
        len(read_points(saved("lat,lon\n" + "\n".join(f"48.{10 + n},11.{30 + n}" for n in range(20))))) == 20
    )
    assert len(read_points(saved("lat,lon\n" + "\n".join(f"{n}.5,{n + 20}.25" for n in range(20))))) == 20


@pytest.mark.parametrize("unknown", ["-999", "9999.0", "-9999.9", "99999", "-32768", "N/A", "#N/A"])
def test_a_placeholder_is_no_height(saved, unknown):
    sites = read_points(saved(f"lat,lon,height_m\n50,10,{unknown}\n51,10,999"))
    assert sites.height_km.tolist() == [0, 0.999]


def test_a_required_gap_may_carry_its_unit(saved):
    text = "lat,lon,required_gap_min\n50,10,90 min\n51,10,1.5h\n52,10,2 days\n53,10,45"
    assert read_points(saved(text)).required_gap_min.tolist() == [90, 90, 2880, 45]
    with pytest.raises(InputError, match="unknown unit"):
        read_points(saved("lat,lon,required gap (weeks)\n50,10,1"))


def test_angles_that_excel_took_for_times(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["lat", "lon"])
    book.active.append([-timedelta(hours=33, minutes=54), timedelta(hours=151, minutes=12, seconds=4.5)])
    book.save(tmp_path / "a.xlsx")
    assert places(read_points(tmp_path / "a.xlsx"))[0] == pytest.approx([-33.9, 151.20125])


def test_a_column_is_absent_only_if_it_is_empty_to_the_end(saved, caplog):
    text = "lat,lon,min_alt,is_south,height_m\n" + "50,10,,,\n" * 300
    assert read_points(saved(text + "50,10,,,70")).height_km[-1] == 0.07
    assert not caplog.text
    with pytest.raises(InputError, match="'min_alt' is not used"):
        read_points(saved(text + "50,10,5,,"))


@pytest.mark.parametrize("write", [json.dumps, str])
def test_a_column_of_geojson(saved, write):
    def table(shape):
        return saved('name,geom\nA,"' + write(shape.__geo_interface__).replace('"', '""') + '"')

    assert places(read_points(table(shapely.Point(13.4, 52.5)))).tolist() == [[52.5, 13.4]]
    assert read_region(table(BOX)).shape.equals(BOX)


@pytest.mark.parametrize(
    ("crs", "lon", "is_unclear"),
    [
        ("urn:ogc:def:crs:EPSG::4326", 10, True),
        ("http://www.opengis.net/def/crs/EPSG/0/4258", 10, True),
        ("urn:ogc:def:crs:EPSG::4326", 100, False),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", 10, False),
        ("EPSG:4326", 10, False),
    ],
)
def test_a_system_that_promises_latitude_first(saved, crs, lon, is_unclear):
    point = {"type": "Point", "coordinates": [lon, 50], "crs": {"properties": {"name": crs}}}
    path = saved(json.dumps(point))
    if is_unclear:
        with pytest.raises(InputError, match=r"has latitude first.*targets\.axis_order"):
            read_points(path)
    sites = read_points(path, axis_order="lon_lat" if is_unclear else None)
    assert places(sites)[0] == pytest.approx([50, lon])


@pytest.mark.parametrize("turns", [-2, 1, 3])
def test_a_web_maps_copy_of_the_world(saved, turns):
    assert read_region(
        saved(shapely.transform(BOX, lambda xy: xy + np.array([360 * turns, 0])).wkt)
    ).shape.equals(BOX)
    assert read_points(saved(f"MULTIPOINT ({10 + 360 * turns} 50, -70 5)")).lon_deg.tolist() == [10, -70]


@pytest.mark.parametrize(
    "ring",
    [
        "8,47,12,47,12,52,10,52,8,52,8,47",
        "8,47,5,\n12,47,5,\n12,52,5,\n8,52,5,",
        "8 47 12 47 12 52 8 52 8 47",
    ],
)
def test_a_kml_ring_with_one_separator(saved, ring):
    boundary = (
        f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing></outerBoundaryIs>"
    )
    assert read_region(
        saved(f"<kml><Placemark><Polygon>{boundary}</Polygon></Placemark></kml>")
    ).shape.equals(BOX)


def geopackage(path, lon_lat, crs):
    wkb, names = shapely.to_wkb(shapely.points(lon_lat)), np.array([*"ABC"], object)
    pyogrio.raw.write(path, wkb, [names], ["name"], layer="sites", geometry_type="Point", crs=crs)
    return path


def test_a_geopackage_whose_system_only_wkt2_can_hold(tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    rotated = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude"} | pole)
    turn = pyproj.Transformer.from_crs(4326, rotated, always_xy=True).transform
    path = geopackage(tmp_path / "a.gpkg", [turn(lon, lat) for lat, lon in CITIES], rotated.to_wkt())
    np.testing.assert_allclose(places(read_points(path)), CITIES, atol=1e-7)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("srs_id", [None, 0, -1])
def test_a_geopackage_without_a_system(tmp_path, srs_id):
    path = geopackage(tmp_path / "a.gpkg", np.fliplr(CITIES), None)
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.execute("UPDATE gpkg_geometry_columns SET srs_id = coalesce(?, srs_id)", [srs_id])
    with collected_notes() as notes:
        np.testing.assert_equal(places(read_points(path)), CITIES)
    assert "without a coordinate system" in notes.lines[0]


def test_a_geopackage_that_another_program_is_editing(tmp_path):
    path = geopackage(tmp_path / "a.gpkg", np.fliplr(CITIES), "EPSG:4326")
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.execute("PRAGMA journal_mode=WAL")
        editor.execute("DELETE FROM sites WHERE name = 'B'")
        before = path.read_bytes()
        assert read_points(path).names == ("A", "C")
        assert path.read_bytes() == before
