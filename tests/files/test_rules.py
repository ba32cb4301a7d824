"""An unclear table gives the clean table's result, or a refusal with the one change that settles it."""

import csv
import io
import json
import math
import random
from contextlib import suppress
from dataclasses import astuple
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
import shapely

from orbitune.errors import InputError
from orbitune.io.element_sets import format_tle
from orbitune.io.regions import read_region
from orbitune.problem.fleets import read_fixed_fleet
from orbitune.problem.targets import load_sites
from orbitune.settings.root import Settings

FLEET = {
    "name": ["A", "B", "C"],
    "epoch": ["2026-05-01"] * 3,
    "altitude_km": [550] * 3,
    "inclination_deg": [53] * 3,
    "raan_deg": [0, 100, 200],
    "mean_anomaly_deg": [0, 50, 100],
}
SHELL = {"altitude_km": [550], "inclination_deg": [53], "planes": [4], "sats_per_plane": [5], "phasing": [2]}
SITES = {"name": ["Bergen", "Leeds", "Ghent"], "lat": [60.39, 53.8, 51.05], "lon": [5.32, -1.55, 3.72]}


def rows_of(columns):
    columns = {heading: cells for heading, cells in columns.items() if cells}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def as_csv(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows_of(rows) if isinstance(rows, dict) else rows)
    return text.getvalue()


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="table"):
        content = as_csv(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return saved


@pytest.fixture
def fleet(saved):
    return lambda content, **keys: read_fixed_fleet(Settings(fleet={"file": saved(content)} | keys).fleet)


@pytest.fixture
def sites(saved):
    def sites(content, **keys):
        found = load_sites(Settings(targets={"kind": "points", "file": saved(content)} | keys).targets)
        return found.names, found.lat_deg.tolist(), found.lon_deg.tolist(), found.height_km.tolist()

    return sites


@pytest.mark.parametrize(
    ("heading", "time", "ascending_h"),
    [
        ("LTDN", "22:30:00", 10.5),
        ("LTDN", "10:30", 22.5),
        ("MLTDN (hh:mm)", "10:30 PM", 10.5),
        ("Local time of descending node", "06h00", 18),
        ("Equator crossing time (descending)", "10:30 a.m.", 22.5),
        ("Mean LTAN", "10:30 LT", 10.5),
        ("ltdn_h", "10.5", 22.5),
        ("LTAN", "1:30:00 PM", 13.5),
        ("LTAN (h)", "10.30", 10.3),
    ],
)
def test_a_local_time_of_either_node(fleet, heading, time, ascending_h):
    # At the equinox the mean Sun's right ascension is 1.9 degrees short of 0, by the equation of time.
    columns = FLEET | {"epoch": ["2025-03-20 09:01"] * 3, "raan_deg": None, heading: [time] * 3}
    assert fleet(columns)[0].raan_deg == pytest.approx((15 * (ascending_h - 12) - 1.9) % 360, abs=0.1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FLEET | {"raan_deg": None, "LTDN": [13.45] * 3}, "decimal hours.*hours and minutes.*10:30"),
        (FLEET | {"raan_deg": None, "LTAN": ["10.50"] * 3}, "decimal hours.*hours and minutes"),
        (FLEET | {"raan_deg": None, "LTAN": ["10.30 h"] * 3}, "decimal hours.*hours and minutes"),
        (FLEET | {"raan_deg": None, "node": ["10:30"] * 3}, "an angle or a local time"),
        (FLEET | {"raan_deg": None, "LTAN": ["10:30"] * 3, "pass": ["descending"] * 3}, "which node"),
        (FLEET | {"osculating": ["yes"] * 3}, "'osculating'.*kind of elements"),
        (SHELL | {"spread": [180]}, "'spread'.*column pattern"),
        (SHELL | {"number of shells": [2]}, "how many satellites"),
        ("Walker star\n" + as_csv(SHELL), "would be deltas"),
        ("Oskulierende Elemente\n" + as_csv(FLEET), "mean elements in TEME"),
        (as_csv(FLEET).replace("B,", "-- B,"), "commented out"),
        (FLEET | {"raan_deg": None, "LTAN": [0.4375] * 3}, "fraction of a day"),
        (FLEET | {"LTAN": ["10:30"] * 3}, "LTAN '10:30' disagrees with 'raan_deg'"),
        (FLEET | {"inclination_deg": None, "inc": [0.925] * 3}, r"'inc'.*radians.*\(rad\)"),
        (FLEET | {"name": ["A"] * 3, "epoch": ["2026-05-01", "2026-05-01", "2026-05-02"]}, "or several"),
        (FLEET | {"name": ["A"] * 3, "epoch": ["2026-05-01", "2026-05-02", "2026-05-03"]}, "or several"),
        (SHELL | {"inclination_deg": [89]}, "star.*delta.*column pattern"),
        ("# Source: GMAT, osculating\n" + as_csv(FLEET), "osculating.*mean elements in TEME"),
        ("Times in TAI\n" + as_csv(FLEET), "TAI.*UTC"),
        (as_csv(FLEET).replace("B,", "#B,"), "line 3: '#B' could be a name, or a row that is commented out"),
        (as_csv(FLEET).replace("\r\nA", "\r\n,,furlongs,deg,deg,deg\r\nA"), "altitude_km"),
    ],
    ids=range(21),
)
def test_a_fleet_with_two_readings_is_refused(fleet, content, message):
    with pytest.raises(InputError, match=message):
        fleet(content)


SWITCHED = [
    {"status": ["active", "planned", "active"]},
    {"Enabled?": ["TRUE", "FALSE", "TRUE"]},
    {"in_use": [1, 0, 1]},
    {"exclude": ["", "x", ""]},
    {"notes": ["", "Decommissioned", ""]},
    {"state": ["cancelled"] * 3},
    {"estado": ["activo", "inactivo", "activo"]},
    {"lifecycle": ["operational", "proposed", "operational"]},
    {"Use in study": ["✓", "", "✓"]},
    {"remarks": ["", "Cancelled (budget)", ""]},
    {"retired": ["", "2021-03-01", ""]},
]


@pytest.mark.parametrize("column", SWITCHED, ids=lambda column: next(iter(column)))
def test_a_column_that_switches_rows_off_is_refused_until_it_is_ignored(fleet, sites, column):
    (heading,) = column
    for read, table, section in ((fleet, FLEET, "fleet"), (sites, SITES, "targets")):
        with pytest.raises(InputError, match=rf"'{heading[:6]}.*which rows count.*{section}\.ignore"):
            read(table | column)
        assert read(table | column, ignore=[heading.lower()]) == read(table)


@pytest.mark.parametrize(
    "column",
    [
        {"status": ["planned"] * 3},
        {"active": ["yes"] * 3},
        {"province": ["Ohio", "Utah", "Iowa"]},
        {"country_code": ["EST", "JPN", "US"]},
        {"status": ["capital", "city", "town"]},
        {"active_users": [100, 0, 30]},
        {"off_grid": ["yes", "no", "no"]},
        {"mask_mandate": ["yes", "no", "no"]},
        {"number of beams": [16] * 3},
        {"phased_array": ["yes"] * 3},
        {"notes": ["closed on Sundays", "TT&C", "est. 2020"]},
        {"srtm_elevation": [12, 9, 30]},
        {"snr_db": [12.5, 9, 3]},
        {"antenna_height_m": [12, 9, 30]},
        {"population": [285_000, 790_000, 260_000]},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_column_of_no_use_changes_nothing(fleet, sites, caplog, column):
    assert (fleet(FLEET | column), sites(SITES | column)) == (fleet(FLEET), sites(SITES))
    assert fleet(SHELL | {heading: cells[:1] for heading, cells in column.items()}) == fleet(SHELL)
    assert not caplog.text


def test_ignore_hides_even_a_column_that_would_be_read_and_must_name_one(sites):
    assert sites(SITES | {"height_m": [1, 2, 3]}, ignore="height_m") == sites(SITES)
    with pytest.raises(InputError, match=r"targets\.ignore has 'hieght'"):
        sites(SITES, ignore="hieght")


def test_stations_have_their_own_key(saved):
    path = saved(SITES | {"sun_elevation_limit": [-6] * 3})
    with pytest.raises(InputError, match=r"downlink\.ignore"):
        load_sites(Settings(downlink={"file": path}).downlink.stations())
    stations = Settings(downlink={"file": path, "ignore": "sun_elevation_limit"}).downlink.stations()
    assert load_sites(stations).names == tuple(SITES["name"])


def test_a_name_at_several_epochs_is_one_satellite(fleet):
    assert fleet(as_csv(FLEET) + "B,2026-04-28,551,53,113,7\nb,2026-04-29,550,53,109,200\n") == fleet(FLEET)
    assert len(fleet(FLEET | {"name": ["Dove"] * 3})) == 3


@pytest.mark.parametrize("heading", ["satellite_id", "PRN", "Sat #", "COSPAR"])
def test_any_identifier_tells_a_satellites_history(fleet, heading):
    clean = as_csv(FLEET | {"name": ["2020-001A", "2020-001B", "2020-001C"]}).replace("name", heading)
    assert fleet(clean + "2020-001B,2026-04-28,551,53,113,7\n") == fleet(clean)


def test_a_shell_under_a_papers_headings(fleet):
    headings = ["Height (km)", "Inclination", "# of orbits", "# of satellites per orbit", "Phase offset"]
    assert fleet(dict(zip(headings, SHELL.values(), strict=True))) == fleet(SHELL)


@pytest.mark.parametrize(
    "top",
    [
        "{}\n,UTC,m,rad,deg,deg",
        "{}\n-,[ISO 8601],[m],[rad],[°],[°]",
        "{}\ntext,,(m),(radians),,",
        "{}\n,,mètres,radianes,grados,degrés",
        "{}\n# ,,m,rad,deg,deg",
        ",,m,rad,deg,deg\n{}",
    ],
)
def test_a_row_of_units_is_believed(fleet, top):
    body = as_csv(
        rows_of(FLEET | {"altitude_km": [550_000] * 3, "inclination_deg": [math.radians(53)] * 3})[1:]
    )
    assert fleet(top.format("name,epoch,altitude,inclination,raan,M") + "\n" + body) == fleet(FLEET)


def workbook(columns, title="Sheet", struck_row=None):
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows_of(columns):
        book.active.append(row)
    for cell in book.active[struck_row] if struck_row else ():
        cell.font = openpyxl.styles.Font(strike=True)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_what_a_workbook_says_outside_its_cells(fleet, sites):
    with pytest.raises(InputError, match="row 3: this row is struck through"):
        sites(workbook(SITES, struck_row=3))
    with pytest.raises(InputError, match="'Osculating'"):
        fleet(workbook(FLEET, title="Osculating"))


@pytest.mark.parametrize(("tag", "text"), [("visibility", "0"), ("description", "Decommissioned")])
def test_a_placemark_that_is_switched_off(sites, tag, text):
    placemark = "<Placemark>{}<Point><coordinates>5.32,60.39</coordinates></Point></Placemark>"
    content = f"<kml>{placemark.format('')}{placemark.format(f'<{tag}>{text}</{tag}>')}</kml>"
    with pytest.raises(InputError, match=f"'{tag}'.*which rows count"):
        sites(content)
    assert sites(content, ignore=tag)[1] == [60.39] * 2


def test_a_stated_unit_vouches_for_an_unusual_height(fleet):
    # Kepler's third law, with the gravitational parameter of WGS 84.
    period_s = math.tau * math.sqrt((7825 + 6378.137) ** 3 / 398600.4418)
    assert 86400 / fleet(FLEET | {"altitude_km": [7825] * 3})[0].mean_motion_rev_day == pytest.approx(
        period_s
    )


@pytest.mark.parametrize("mark", ["#", "//", "%"])
def test_a_site_that_is_commented_out(sites, mark):
    assert sites(f"{as_csv(SITES)}{mark} Lima,-12.05,-77.04\n") == sites(SITES)
    with pytest.raises(InputError, match=r"line 5: .*commented out"):
        sites(f"{as_csv(SITES)}{mark}Lima,-12.05,-77.04\n")


def test_a_bare_elevation_is_a_height_only_where_it_cannot_be_a_mask(sites):
    with pytest.raises(InputError, match=r"'Elev'.*height_m or min_elevation_deg"):
        sites(SITES | {"Elev": [5, 10, 25]})
    assert sites(SITES | {"Elev": [5, 10, 250]})[3] == pytest.approx([0.005, 0.01, 0.25])
    assert sites(SITES | {"Elev": [5, 10, 25], "mask": [5] * 3})[3] == pytest.approx([0.005, 0.01, 0.025])


@pytest.mark.parametrize("heading", ["Elevación", "station elevation", "AOS elevation", "look angle"])
def test_a_mask_under_another_heading_is_refused(sites, heading):
    with pytest.raises(InputError, match=f"'{heading}'.*min_elevation_deg"):
        sites(SITES | {heading: [10] * 3})


def test_swapped_american_cities_are_refused_and_a_small_island_is_not(sites):
    with pytest.raises(InputError, match=r"Antarctic.*axis_order"):
        sites("MULTIPOINT (40.7 -74, 42.36 -71.06, 38.9 -77)")
    assert sites("POINT (55.45 -4.62)")[1] == [-4.62]  # the Seychelles, or Scotland if swapped


def test_properties_show_that_axes_are_swapped_where_both_readings_are_on_land(sites):
    rome = {"type": "Point", "coordinates": [41.9, 12.5]}
    content = json.dumps({"type": "Feature", "geometry": rome, "properties": {"lat": 41.9, "lon": 12.5}})
    with pytest.raises(InputError, match=r"property for latitude.*axis_order"):
        sites(content)
    assert sites(content, axis_order="lat_lon")[1:3] == ([41.9], [12.5])


def test_latitude_first_is_refused_until_the_order_is_given(sites):
    points = shapely.points(SITES["lat"], SITES["lon"])
    placemarks = (
        f"<Placemark><Point><coordinates>{p.x},{p.y}</coordinates></Point></Placemark>" for p in points
    )
    for content in (
        shapely.to_geojson(shapely.multipoints(points)),
        "\n".join(shapely.to_wkt(points)),
        f"<kml>{''.join(placemarks)}</kml>",
        {"X": SITES["lat"], "Y": SITES["lon"]},
    ):
        with pytest.raises(InputError, match=r"targets\.axis_order=lat_lon.*targets\.axis_order=lon_lat"):
            sites(content)
        assert sites(content, axis_order="lat_lon")[1:3] == (SITES["lat"], SITES["lon"])
        assert sites(content, axis_order="lon_lat")[1:3] == (SITES["lon"], SITES["lat"])
    assert sites({"lat": SITES["lon"], "lon": SITES["lat"]})[1] == SITES["lon"]  # headings are believed


def test_a_region_with_latitude_first(saved):
    keys = {"kind": "region", "file": saved(shapely.box(51, 5, 53, 7).wkt), "count": 5}
    with pytest.raises(InputError, match=r"targets\.axis_order"):
        load_sites(Settings(targets=keys).targets)
    settings = Settings(targets=keys | {"axis_order": "lat_lon"}).targets
    assert load_sites(settings).region.shape.equals(shapely.box(5, 51, 7, 53))
    assert (load_sites(settings).lat_deg > 51).all()


def in_a_dialect(rng, columns):
    """The bytes of a table whose columns each map headings to the factor of their unit, with the values."""
    mark, thousands = rng.choice([(".", ""), (".", ""), (",", ""), (".", ","), (",", "."), (",", " ")])
    form = rng.choice(["text"] * 6 + ["json", "xlsx"])

    def spelled(value, factor):
        if isinstance(value, str):
            return value
        value = round(value * factor, 10)
        digits = f"{value:,.10f}".rstrip("0").rstrip(".")
        return digits.translate({ord(","): thousands, ord("."): mark}) if form == "text" else value

    table = {}
    for headings, values in rng.sample(columns, len(columns)):
        heading, factor = rng.choice(list(headings.items()))
        table[rng.choice([str, str.upper, str.title])(heading)] = [spelled(v, factor) for v in values]
    rows = rows_of(table | rng.choice([{}, {"Owner": ["us, mostly"] * len(values)}]))
    if form == "json":
        return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]).encode()
    rows.insert(rng.randrange(len(rows)), [""] * len(rows[0]))
    rows = rng.choice([[], [["Our plan for 2026"], []], [["# exported today"]]]) + rows
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(data := io.BytesIO())
        return data.getvalue()
    quoting, ending = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    text = as_csv(rows, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=ending)
    return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def random_numbers(rng, count, low, high):
    return [round(rng.uniform(low, high), rng.randrange(5)) for _ in range(count)]


def angle_headings(name):
    return {name: 1, f"{name}_deg": 1, f"{name} (°)": 1, f"{name} [rad]": math.pi / 180}


def test_random_sites_in_random_dialects_give_the_same_arrays_or_a_refusal(saved):
    read = 0
    for rng in map(random.Random, range(300)):
        count = rng.randint(1, 5)
        names = [rng.choice(["São Tomé", "Å", "Fort; East", "O'Hare", "7"]) for _ in range(count)]
        lat, lon, weight, height = (
            random_numbers(rng, count, *span) for span in ((-89, 89), (-179, 179), (1, 3000), (100, 4000))
        )
        columns = [
            ({"name": 1, "station": 1}, names),
            (angle_headings("lat") | {"south latitude (positive south)": -1}, lat),
            (angle_headings("longitude"), lon),
            ({"weight": 1}, weight),
            ({"height": 1, "alt (km)": 1e-3, "elevation_ft": 1 / 0.3048}, height),
        ]
        with suppress(InputError):
            found = load_sites(
                Settings(targets={"kind": "points", "file": saved(in_a_dialect(rng, columns))}).targets
            )
            arrays = [found.lat_deg, found.lon_deg, found.weight, 1e3 * found.height_km]
            np.testing.assert_allclose(arrays, [lat, lon, weight, height], atol=1e-6)
            assert list(found.names) == names
            read += 1
    assert read > 285


def test_random_fleets_in_random_dialects_give_the_same_arrays_or_a_refusal(fleet):
    read = 0
    for rng in map(random.Random, range(300)):
        count = rng.randint(1, 5)
        size, tilt, node, phase = (
            random_numbers(rng, count, *span) for span in ((6800, 30_000), (0, 180), (0, 359), (0, 359))
        )
        epoch = rng.choice(["2026-05-01T06:00:00Z", "2026-05-01 08:00+02:00", "1 May 2026 06:00:00.000"])
        columns = [
            ({"epoch": 1, "Epoch (UTC)": 1}, [epoch] * count),
            ({"sma": 1, "semi-major axis (m)": 1e3, "a [nmi]": 1 / 1.852}, size),
            (angle_headings("inclination"), tilt),
            (angle_headings("raan"), node),
            (angle_headings("mean anomaly"), phase),
        ]
        with suppress(InputError):
            found = fleet(in_a_dialect(rng, columns))
            epochs, motion, _, *angles = zip(*(astuple(satellite)[3:10] for satellite in found), strict=True)
            np.testing.assert_allclose(angles, [tilt, node, [0] * count, phase], atol=1e-6)
            kepler = 86400 / math.tau * np.sqrt(398600.4418 / np.array(size, float) ** 3)
            np.testing.assert_allclose(motion, kepler, rtol=1e-7)
            assert set(epochs) == {datetime(2026, 5, 1, 6, tzinfo=UTC)}
            read += 1
    assert read > 270


RING = "<LinearRing><coordinates>10,50,0 12,50,0 12,52,0 10,50,0</coordinates></LinearRing>"
SAMPLES = {
    "wkt": "SRID=4326;GEOMETRYCOLLECTION (POINT Z (10 50 5), POLYGON ((10 50, 12 50, 12 52, 10 50)))",
    "kml": f"<kml><Placemark><name>A</name><MultiGeometry><Point><coordinates>10,50</coordinates></Point>"
    f"<Polygon><outerBoundaryIs>{RING}</outerBoundaryIs></Polygon></MultiGeometry></Placemark></kml>",
}
PIECES = [*"()<>/,;. -+e019\n\"'", "nan", "1e999", "EMPTY", " Z ", " M ", "MULTI", "&#0;", "²", "9" * 400]


def damaged(rng, text):
    for _ in range(rng.randint(1, 3)):
        start, other = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        filler = rng.choice([rng.choice(PIECES), "", text[other : other + 20]])
        text = text[:start] + filler + text[start + rng.choice([0, 1, 1, 5]) :]
    return text


@pytest.mark.parametrize("form", ["tle", *SAMPLES])
def test_damaged_text_gives_sound_values_or_a_refusal(fleet, sites, saved, form):
    sample = SAMPLES.get(form) or format_tle(fleet(FLEET))
    for rng in map(random.Random, range(150)):
        text = damaged(rng, sample)
        with suppress(InputError):
            if form == "tle":
                assert all(0 <= satellite.inclination_deg <= 180 for satellite in fleet(text))
            else:
                assert np.isfinite(sites(text)[1:]).all()
                assert read_region(saved(text)).shape.is_valid
