import csv
import io
import json
import math
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from published import needs_data, published

from orbitune.errors import InputError
from orbitune.io.output import write_csv
from orbitune.io.points import read_points

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=60)
CLEAN = "name,lat,lon,weight\nZürich,47.375,8.5,1200.5\nLima,-12.05,-77.05,3\n"
ROWS = [["name", "lat", "lon", "weight"], ["Zürich", 47.375, 8.5, 1200.5], ["Lima", -12.05, -77.05, 3]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("points") / "sites"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_points(path, **options)

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def point(*position, kind="Point", **properties):
    geometry = {"type": kind, "coordinates": position}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def geojson(*features):
    return json.dumps({"type": "FeatureCollection", "features": features})


def assert_clean(sites):
    assert sites.names == ("Zürich", "Lima")
    values = np.column_stack([sites.lat_deg, sites.lon_deg, sites.weight])
    np.testing.assert_allclose(values, [row[1:] for row in ROWS[1:]], rtol=1e-14)


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "thousands with points": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "thousands with spaces": CLEAN.replace("1200", "1\u202f200"),
    "title": "Sites, 2024\n\n# lat, lon in degrees\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "0 to 360": CLEAN.replace("-77.05", "282.95"),
    "unicode minus": CLEAN.replace("-", "−"),
    "hemispheres": "name,lat,lon,weight\nZürich,47.375N,E 8.5,1200.5\nLima,12.05° S,77.05w,3\n",
    "sexagesimal": "name,lat,lon,weight\nZürich,47°22'30\"N,8°30′E,1200.5\nLima,-12:03:00,77 03 00 W,3\n",
    "order": "WEIGHT,Longitude (°E),City,Latitude [deg]\n1200.5,8.5,Zürich,47.375\n3,-77.05,Lima,-12.05\n",
    "prefixes": CLEAN.replace("name,lat,lon", "Site Name,site_lat,siteLng"),
    "x and y": CLEAN.replace("lat,lon", "Y,X"),
    "workbook": workbook(Notes=[["Read me"]], Sites=[["Our sites"], [], *ROWS]),
    "workbook of text": workbook(Sites=[[str(cell).replace(".", ",") for cell in row] for row in ROWS]),
    "geojson": geojson(
        point(8.5, 47.375, name="Zürich", weight=1200.5), point(282.95, -12.05, Name="Lima", WEIGHT="3")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, caplog, form):
    assert_clean(read(FORMS[form]))
    assert not caplog.text


def test_settings_name_columns_sheets_and_encodings(read):
    assert_clean(
        read(CLEAN.replace("lat,lon,weight", "phi,lam,Pop Max"), lat="PHI", lon="lam", weight="pop_max")
    )
    assert_clean(read(workbook(Old=ROWS[:2], New=ROWS), sheet="new"))
    assert read("name,lat,lon\nОмск,55,73".encode("cp1251"), encoding="cp1251").names == ("Омск",)


def test_what_a_file_leaves_out(read):
    sites = read("lat,lon,population\n1,2,300\n")
    assert (sites.names, sites.weight[0], sites.height_km[0]) == (("",), 1, 0)
    assert math.isnan(sites.min_elevation_deg[0])


@pytest.mark.parametrize(
    ("angle", "degrees"),
    [
        ("-0°30'", -0.5),
        ("12d30m36s", 12.51),
        ("12 30 36S", -12.51),
        ("S12 30,6", -12.51),
        ("12-30-36N", 12.51),
    ],
)
def test_angles(read, angle, degrees):
    assert read(f"lat;lon\n{angle};0").lat_deg[0] == pytest.approx(degrees)


@pytest.mark.parametrize(
    ("rows", "decimal", "weight"),
    [
        ("1.5;2;1,234", None, 1234),
        ("1,5;2;1,234", None, 1.234),
        ("1,5;2;1.234", None, 1234),
        ("1.5;2;1.234\n1;2;1.234.567", None, 1234),
        ("1;2;1,234", ",", 1.234),
        ("1;2;1,234", ".", 1234),
    ],
)
def test_the_decimal_mark_comes_from_the_file_or_the_setting(read, rows, decimal, weight):
    assert read(f"lat;lon;weight\n{rows}", decimal=decimal).weight[0] == weight


@pytest.mark.parametrize(
    ("heading", "km"),
    [
        ("height", 0.05),
        ("Altitude (ft)", 0.01524),
        ("alt_km", 50),
        ("elevation_m", 0.05),
        ("Elev [m AMSL]", 0.05),
    ],
)
def test_units_of_height(read, caplog, heading, km):
    assert read(f"lat,lon,{heading}\n1,2,50\n3,4,\n").height_km == pytest.approx([km, 0])
    assert not caplog.text


@pytest.mark.parametrize(
    "heading", ["min_elevation_deg", "Mask", "Elevation (°)", "minElev", "elevation mask"]
)
def test_masks(read, heading):
    sites = read(f"lat,lon,{heading}\n1,2,7.5°\n3,4,\n")
    np.testing.assert_equal([sites.min_elevation_deg, sites.height_km], [[7.5, np.nan], [0, 0]])


def test_a_unit_in_a_cell_overrules_the_heading(read):
    assert read("lat,lon,height_km\n1,2,760 m\n3,4,100ft\n").height_km == pytest.approx([0.76, 0.03048])


def test_geojson_heights_and_multipoints(read):
    sites = read(geojson(point([1, 2, 500], [3, 4], kind="MultiPoint", name="Pair", mask=5)))
    assert sites.names == ("Pair", "Pair")
    assert (sites.height_km.tolist(), sites.min_elevation_deg.tolist()) == ([0.5, 0], [5, 5])


@pytest.mark.parametrize(
    "content", ["lat,lon\n1,2\n# the end\n", "lat,lon\n1,2\nlat,lon\n", "lat,lon,note\n1,2\n"]
)
def test_comments_repeated_headers_and_short_rows_are_ordinary(read, content):
    assert read(content).lon_deg.tolist() == [2]


def test_a_feature_that_is_no_point_is_not_left_out_in_silence(read, caplog):
    assert len(read(geojson(point(1, 2), point([0, 0], [1, 1], kind="LineString")))) == 1
    assert "feature 2" in caplog.text


REFUSALS = [
    ("lat,lon\n\n1,2\n,4\n", "line 4: lat is empty"),
    ("sep=;\nlat;lon\n1;east\n", "line 3: lon 'east' is not an angle"),
    ("lat,lon\n1,2\n#N/A,#N/A\n", "line 3: lat '#N/A' is not an angle"),
    ("lat,lon\n120,30\n", "line 2.*swapped"),
    ("lat,lon\n12E,30N\n", "line 2.*swapped"),
    ("x,y\n500000,4649776\n", "line 2.*not meters"),
    ("lat,lon\n-12S,30\n", "line 2.*minus sign and a hemisphere"),
    ("lat,lon\n12 75,30\n", "line 2.*60 minutes"),
    ("lat,lon\nnan,30\n", "line 2.*not an angle"),
    ("lat,lon\n48,2,16,4\n", "line 2: '16' has no heading"),
    ("lat,lon,,\n48,2,16,4\n", "line 2: '16' has no heading"),
    ('lat,lon,name\n1,2,"Open\n3,4,Lost\n', "line 2.*double quote"),
    ("lat;lon;weight\n1;2;1,234\n", "line 2.*could be 1.234 or 1234.*targets.decimal"),
    ("lat,lon,weight\n1,2,\n3,4,5", "line 2: weight is empty"),
    ("lat,lon,weight\n1,2,-99\n", "line 2.*negative"),
    ("lat,lon,weight\n1,2,1e999\n", "line 2.*not a number"),
    ("lat,lon,weight\n1,2,0\n", "0 throughout"),
    (CLEAN + "Total,35.325,-68.55,1203.5\n", "row of totals"),
    ("lat,lon,mask\n1,2,400\n", "line 2.*height_m"),
    ("lat,lon,height_km\n1,2,400\n", "line 2.*unit"),
    ("lat,lon,height,elevation\n1,2,3,4\n", "'elevation' could be a second height"),
    ("from_lat,to_lat,lon\n1,2,3\n", "'from_lat', 'to_lat' could each be the latitude"),
    ("lat_deg,lat_min,lon_deg,lon_min\n1,30,2,15\n", "minutes of arc"),
    ("5,6\nlat,lon\n1,2\n", "line 1: these numbers above the header"),
    ("lat,lon,height (yd)\n1,2,3\n", "height in an unknown unit"),
    ("Title\nname,lat,across\nA,1,2\n", "'across'.*targets.lon"),
    ("Lima,-12.05,-77.05\n", "no header"),
    ("lat,lon\n", "no rows"),
    ("OBJECT_NAME,EPOCH,MEAN_MOTION\nSAT,2024-01-01,15.5\n", "element sets.*fleet.file"),
    (geojson(point([[0, 0], [1, 0], [1, 1]], kind="Polygon")), "targets=region"),
    (geojson(point(1, 2, weight=1), point(3, 4, name="B")), "feature 2 .'B'.: weight is empty"),
    (workbook(A=ROWS, B=ROWS), "targets.sheet"),
    (workbook(A=[*ROWS, ["=A2", "=B2", "=C2", "=D2"]]), "sheet 'A', row 4.*never calculated"),
    (workbook(A=ROWS)[:900], "damaged"),
    (b"\xd0\xcf\x11\xe0" + bytes(50), "old xls"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=f"sites[,:].*{message}"):
        read(content)


@pytest.mark.parametrize(("key", "value"), [("weight", "wieght"), ("lat", "phi"), ("sheet", "B")])
def test_wrong_settings_are_named(read, key, value):
    with pytest.raises(InputError, match=f"targets.{key}"):
        read(FORMS["workbook"], **{key: value})


def test_a_misspelled_column_gets_a_suggestion(read):
    with pytest.raises(InputError, match=r"targets\.weight is 'popluation'.*Did you mean 'Population'\?"):
        read(CLEAN.replace("weight", "Population"), weight="popluation")


def test_the_limit_on_targets(read, monkeypatch):
    monkeypatch.setattr("orbitune.settings.base.MAX_TARGETS", 2)
    assert len(read(CLEAN)) == 2
    with pytest.raises(InputError, match="line 4: over the limit of 2"):
        read(CLEAN + "Quito,0,-78,1\n")
    with pytest.raises(InputError, match="over the limit of 2 records"):
        read(json.dumps([{"lat": 1, "lon": 2}] * 3))


def test_the_limit_on_what_a_workbook_unpacks_to(read, monkeypatch):
    monkeypatch.setattr("orbitune.io.text.MAX_FILE_BYTES", 100_000)
    data = io.BytesIO(FORMS["workbook"])
    with zipfile.ZipFile(data, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(100_000))
    with pytest.raises(InputError, match="once unpacked"):
        read(data.getvalue())


NAMES = st.text('=+-@#,;" aé北1', max_size=6).map(str.strip)
SITES = st.tuples(
    NAMES,
    st.floats(-90, 90),
    st.floats(-180, 180),
    st.floats(1e-9, 1e12),
    st.floats(-0.4, 8.8),
    st.floats(0, 89) | st.just(math.nan),
)


@QUICK
@given(st.lists(SITES, min_size=1, max_size=4))
def test_a_runs_own_targets_read_back(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "targets.csv"
    fields = ["lat_deg", "lon_deg", "weight", "height_km", "min_elevation_deg"]
    write_csv(path, ["name", *fields, "coverage_pct", "max_revisit_min"], [(*row, 50.0, 9.0) for row in rows])
    sites, (names, *values) = read_points(path), zip(*rows, strict=True)
    assert sites.names == names
    np.testing.assert_allclose([getattr(sites, field) for field in fields], values, rtol=1e-9)


@QUICK
@given(st.sampled_from(list(FORMS)), st.floats(0, 1), st.integers(0, 9), st.binary(max_size=3))
def test_damage_gives_sites_or_an_input_error(read, form, where, removed, inserted):
    data = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    start = int(where * len(data))
    with suppress(InputError):
        assert (np.abs(read(data[:start] + inserted + data[start + removed :]).lat_deg) <= 90).all()


@QUICK
@given(st.lists(st.text("0123456789.,-+e°'\":NSdm ²٣", max_size=7), min_size=5, max_size=5))
def test_any_cells_give_sites_or_an_input_error(read, cells):
    for column, cell in enumerate(cells):
        row = ["1"] * column + [cell] + ["1"] * (4 - column)
        csv.writer(text := io.StringIO()).writerows([["lat", "lon", "weight", "height", "mask"], row])
        with suppress(InputError):
            assert len(read(text.getvalue())) == 1


def test_invented_towns_under_natural_earths_headings(read, caplog):
    text = (
        "SCALERANK,FEATURECLA,NAME,NAMEALT,SOV0NAME,LATITUDE,LONGITUDE,POP_MAX,POP_MIN,MIN_AREAKM,"
        "MIN_BBXMIN,MAX_BBYMAX,MEAN_BBXC,MEAN_BBYC,POP2020,MIN_ZOOM,NAME_EN,NAME_ZH,LABEL\n"
        "8,Capital,Aldport,,Nordia,41.5,12.25,800,700,3,12.1,41.7,12.3,41.6,0,7,Oldport,旧港,\n"
        '1,Town,"Brill, Upper",Bril,Sudia,-8.125,-140.5,35000,900,40,-141,-8,-140.4,-8.2,36,2,Brill,布里,\n'
    )
    sites = read(text, weight="pop_max")
    assert list(sites.names) == ["Aldport", "Brill, Upper"]
    np.testing.assert_equal(
        [sites.lat_deg, sites.lon_deg, sites.weight], [[41.5, -8.125], [12.25, -140.5], [800, 35000]]
    )
    assert not caplog.text


@needs_data
def test_natural_earth_cities(caplog):
    sites = read_points(published("ne_110m_populated_places.csv"), weight="pop_max")
    assert (len(sites), sites.names[sites.weight.argmax()]) == (243, "Tokyo")
    assert (sites.lat_deg[0], sites.lon_deg[0], sites.weight[0]) == (41.903282, 12.453387, 832)
    assert not caplog.text
