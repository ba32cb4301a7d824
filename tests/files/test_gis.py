"""Sites and regions in the formats of GIS tools, and in other coordinate systems."""

import gzip
import io
import json
import math
import sqlite3
import sys
import zipfile
from contextlib import closing

import numpy as np
import openpyxl
import pyogrio.raw
import pyproj
import pytest
import shapely

from orbitune.errors import InputError
from orbitune.io.countries import named_region
from orbitune.io.fleet import read_fleet
from orbitune.io.points import read_points
from orbitune.io.regions import read_region
from orbitune.problem.spread import spread

POINTS = [shapely.Point(20.5, 67.75), shapely.Point(-70.5, -33.25)]
FIELDS = {"name": ["Kiruna", "Peñalolén"], "weight": [3.0, 1.0], "min_elevation": [5.0, math.nan]}
AREA = shapely.box(10, 54, 24, 62) - shapely.box(12, 56, 14, 58)
DRIVERS = {"shp": "ESRI Shapefile", "gpkg": "GPKG", "kml": "LIBKML", "kmz": "LIBKML", "geojson": "GeoJSON"}
ONE_METRE_DEG = 1e-5
pytestmark = pytest.mark.filterwarnings(
    "ignore:Normalized/laundered field name", "ignore:'crs' was not provided"
)


def written(path, shapes, fields=None, crs="EPSG:4326", **options):
    """As GDAL, and so QGIS, writes it. A zip holds a Shapefile in a folder."""
    if path.suffix == ".zip":
        written(path.with_suffix(".shp"), shapes, fields, crs)
        parts = [part for part in path.parent.glob(f"{path.stem}.*") if part != path]
        members = {f"export/{part.name.upper()}": part.read_bytes() for part in parts}
        path.write_bytes(zipped(members | {f"__MACOSX/._{path.stem}.shp": b"\0"}))
        return path
    columns = [
        np.array(values, object if isinstance(values[0], str) else float)
        for values in (fields or {}).values()
    ]
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapes),
        columns,
        list(fields or {}),
        driver=DRIVERS[path.suffix[1:]],
        geometry_type=shapes[0].geom_type,
        crs=crs,
        **options,
    )
    return path


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def web_mercator(shape):
    """Snyder, Map Projections: A Working Manual, equations 7-1 and 7-2, on the sphere of EPSG:3857."""

    def project(degrees):
        lon, lat = np.radians(degrees.T)
        return 6378137.0 * np.column_stack([lon, np.log(np.tan(np.pi / 4 + lat / 2))])

    return shapely.transform(shape, project)


def kml(*bodies):
    return f'<kml xmlns="http://earth.google.com/kml/2.1"><Document>{"".join(bodies)}</Document></kml>'


def placemark(coordinates, more=""):
    return f"<Placemark>{more}<Point><coordinates>{coordinates}</coordinates></Point></Placemark>"


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return saved


FORMS = [(suffix, False) for suffix in (*DRIVERS, "zip")] + [
    (s, True) for s in ("shp", "zip", "gpkg", "geojson")
]


@pytest.mark.parametrize(("suffix", "is_projected"), FORMS)
def test_sites_and_regions_in_each_format(tmp_path, caplog, suffix, is_projected):
    move, crs = (web_mercator, "EPSG:3857") if is_projected else (lambda shape: shape, "EPSG:4326")
    sites = read_points(written(tmp_path / f"sites.{suffix}", [*map(move, POINTS)], FIELDS, crs))
    assert (list(sites.names), sites.weight.tolist()) == (FIELDS["name"], FIELDS["weight"])
    np.testing.assert_equal(sites.min_elevation_deg, FIELDS["min_elevation"])
    np.testing.assert_allclose(
        np.c_[sites.lon_deg, sites.lat_deg], shapely.get_coordinates(POINTS), atol=1e-9
    )
    region = read_region(written(tmp_path / f"a.{suffix}", [move(AREA)], {"pop": [7]}, crs), weight="pop")
    assert ((region.shape ^ AREA).area, region.weights.tolist()) == (pytest.approx(0, abs=1e-9), [7])
    assert not caplog.text


def test_a_national_grid_on_another_datum(saved):
    # The Airy transit circle at Greenwich: TQ 38885 77323, which is 0.0015 degrees west in WGS 84.
    sites = read_points(saved("SRID=27700;POINT (538885 177323)"))
    assert (sites.lat_deg[0], sites.lon_deg[0]) == pytest.approx((51.4778, -0.0015), abs=20 * ONE_METRE_DEG)


@pytest.mark.parametrize("name", ["Russia", "Fiji", "Antarctica"])
def test_a_projected_outline_that_ends_at_the_antimeridian(saved, name):
    code, outline = {"Russia": 3576, "Fiji": 3460, "Antarctica": 3031}[name], named_region([name]).shape
    project = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform
    projected = shapely.transform(outline.segmentize(0.2), project, interleaved=False)
    region = read_region(saved(f"SRID={code};{projected.wkt}")).shape
    assert spread(region, 20).weight.sum() == pytest.approx(spread(outline, 20).weight.sum(), rel=1e-3)


def test_a_square_on_a_polar_map_holds_the_pole_and_keeps_its_straight_sides(saved):
    region = read_region(saved(f"SRID=3031;{shapely.box(-1e6, -1e6, 1e6, 1e6).wkt}")).shape
    # A side is 1000 km, or 9.2 degrees, from the pole at its middle, and 13 degrees at its ends.
    assert shapely.contains_xy(region, [(0, -89.9), (45, -78), (0, -80), (179, -82)]).tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize(
    "text",
    [
        "POINT (20.5 67.75)\nPOINT(-70.5 -33.25)\n",
        "# stations\nmultipoint (20.5 67.75,\n  -70.5 -33.25);",
        "SRID=4326;GEOMETRYCOLLECTION (POINT Z (20.5 67.75 0), POINT Z (-70.5 -33.25 0))",
        'WKT,name\n"POINT (20.5 67.75)",A\n"POINT (-70.5 -33.25)",B\n',
        "id;geom\n1;POINT (20.5 67.75)\n2;POINT (-70.5 -33.25)\n",
        kml("<Folder>", placemark("\n 20.5, 67.75 "), "</Folder>", placemark("-70.5,-33.25,0")),
        zipped(
            {
                "doc.kml": kml("<NetworkLink/>"),
                "in/a.kml": kml(placemark("20.5,67.75"), placemark("-70.5,-33.25")),
            }
        ),
    ],
    ids=range(7),
)
def test_points_as_people_write_them(saved, text):
    sites = read_points(saved(text))
    assert (sites.lon_deg.tolist(), sites.lat_deg.tolist()) == ([20.5, -70.5], [67.75, -33.25])


@pytest.mark.parametrize(
    "text",
    [
        AREA.wkt,
        f'"{shapely.MultiPolygon([AREA]).wkt}"',
        f'name,geometry\nA,"{AREA.wkt}"',
        AREA.wkt.replace(", ", ",\n"),
    ],
    ids=range(4),
)
def test_polygons_as_people_write_them(saved, text):
    assert read_region(saved(text)).shape.equals(AREA)


def test_polygons_in_a_workbooks_column(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "geometry"])
    book.active.append(["A", AREA.wkt])
    book.save(tmp_path / "areas.xlsx")
    assert read_region(tmp_path / "areas.xlsx").shape.equals(AREA)


def test_attributes_in_a_placemarks_description(saved):
    described = "<description><![CDATA[<table><tr><td>Mask</td><td>12</td></tr></table>]]></description>"
    assert read_points(saved(kml(placemark("1,2", described)))).min_elevation_deg.tolist() == [12]


def test_the_layer_is_the_only_one_that_suits_or_the_one_named(tmp_path):
    path = written(tmp_path / "all.gpkg", POINTS, layer="stations")
    written(path, [AREA], layer="area")
    assert (len(read_points(path)), read_region(path).shape.equals(AREA)) == (2, True)
    written(path, POINTS[:1], layer="spare")
    with pytest.raises(InputError, match=r"'stations', 'spare'.*targets\.layer"):
        read_points(path)
    assert len(read_points(path, layer="Spare")) == 1


def test_a_shapefile_that_lacks_a_part(tmp_path):
    path = written(tmp_path / "a.shp", [web_mercator(AREA)], crs=None)
    with pytest.raises(InputError, match="Is it projected"):
        read_region(path)
    path.with_suffix(".shx").unlink()
    with pytest.raises(InputError, match=r"lacks its \.shx"):
        read_region(path)


def test_a_file_cannot_lead_to_another(tmp_path, saved):
    other = written(tmp_path / "other.geojson", POINTS)
    layer = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    gridded = {"type": "Point", "coordinates": [1, 2], "crs": {"properties": {"name": f"+init={other}:1"}}}
    for content, message in (
        (virtual, "VRT"),
        (zipped(dict.fromkeys(("a.shp", "a.shx", "a.dbf"), virtual)), "not a Shapefile"),
        (
            kml(f"<NetworkLink><Link><href>{other}</href></Link></NetworkLink>"),
            "links, which are not followed",
        ),
        (json.dumps(gridded), "refers to other files"),
    ):
        with pytest.raises(InputError, match=message):
            read_points(saved(content))
    with closing(sqlite3.connect(package := written(tmp_path / "a.gpkg", POINTS))) as database:
        database.execute("CREATE VIRTUAL TABLE words USING fts4(text)")
    with pytest.raises(InputError, match="'words' is a virtual table"):
        read_points(package)


@pytest.mark.parametrize("module", ["pyogrio", "pyproj"])
def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch, module):
    path = written(tmp_path / "a.shp", POINTS)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install '\.\[gis\]'"):
        read_points(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (kml(placemark("1,x", "<name>Bad</name>")), r"feature 1 \('Bad'\): .*'x'"),
        (kml(placemark("1,2"), placemark("30,120")), "feature 2.*axis_order=lat_lon"),
        ("POINT (1 2)\nPOINT (3", "feature 2: not valid WKT"),
        ("GEOMETRYCOLLECTION (" * 100 + "POINT (1 2)" + ")" * 100, "nested deeper"),
        ("SRID=999999;POINT (1 2)", "'EPSG:999999' is not known"),
        ("SRID=4978;POINT (1 2)", "not a geographic or projected"),
        ("SRID=3857;POINT (1000 2000)\nPOINT (1 2)", "several coordinate systems"),
        ("LINESTRING (0 0, 1 1)", "holds no points"),
        (zipped({"sites.csv": "lat,lon"}), "zip archive.*'sites.csv'.*Unpack"),
        (zipped({"a.gdb/a00000001.gdbtable": ""}), "zip archive.*gdbtable"),
        (zipped({"word/document.xml": ""}), "zip archive.*word/"),
        ('{"lat": 1, "lon": 2}\n{"lat": 3, "lon": 4}', "JSON Lines"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "zip",
)
def test_refusals(saved, content, message):
    with pytest.raises(InputError, match=f"file[,:].*{message}"):
        read_points(saved(content))


UNREAD = {
    "gzip": gzip.compress(b"lat,lon"),
    "PDF": b"%PDF-1.7\n",
    "GeoTIFF": b"II*\x00\x08\x00",
    "Parquet": b"PAR1\x15\x04",
    "NetCDF": b"CDF\x01\x00",
    "FlatGeobuf": b"fgb\x03fgb\x00",
    "GPX": '<?xml version="1.0"?><!-- <kml> --><gpx><wpt lat="1" lon="2"/></gpx>',
    "GML": '<ogr:FeatureCollection xmlns:gml="http://www.opengis.net/gml/3.2"/>',
    "HTML": "<!DOCTYPE html><html>Sign in</html>",
    "Esri JSON": '{"geometryType": "esriGeometryPoint", "features": []}',
    "TopoJSON": '{"type": "Topology"}',
    "STK": "stk.v.12.0\nBEGIN Ephemeris",
    "YUMA": "******** Week 238 almanac for PRN-01 ********\nID: 01",
}


@pytest.mark.parametrize("name", UNREAD)
@pytest.mark.parametrize("reader", [read_points, read_region, lambda path: read_fleet([path])])
def test_a_format_that_is_not_read_is_called_by_its_name(saved, name, reader):
    with pytest.raises(InputError, match=f"file: .*this is [^.]*{name}"):
        reader(saved(UNREAD[name]))
