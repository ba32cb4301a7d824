"""Signs, weights and masks under the headings that people give them."""

import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orbitune.errors import InputError
from orbitune.io.points import read_points
from orbitune.io.text import collected_notes

# Name, latitude, longitude, weight and mask. There is a site in each quarter of the globe.
SITES = [
    ("Inuvik", 68.25, -133.5, 60, 5),
    ("Punta Arenas", -52.75, -70.75, 25, 7.5),
    ("Dongara", -29.0, 115.25, 10, 10),
    ("Kiruna", 67.75, 21.0, 5, 12),
]
NAMES, LATS, LONS, WEIGHTS, MASKS = map(list, zip(*SITES, strict=True))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("headings") / "sites.txt"

    def read(text, **options):
        path.write_text(text, encoding="utf-8")
        return read_points(path, **options)

    return read


def table(columns, delimiter=","):
    headings, cells = zip(*columns, strict=True)
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows([headings, *zip(*cells, strict=True)])
    return text.getvalue()


def as_json(columns):
    return json.dumps([{heading: cells[row] for heading, cells in columns} for row in range(len(SITES))])


def signed(headings, values):
    return [[(heading, values)] for heading in headings]


def sided(heading, values, others):
    """Sizes in one column, and a mark for each sign in the next."""
    sizes = [abs(value) for value in values]
    return [[(heading, sizes), (other, [marks[v < 0] for v in values])] for other, marks in others]


SOUTH, WEST = [-lat for lat in LATS], [-lon for lon in LONS]
LATITUDES = [
    *signed(["lat", "North Latitude", "Lat (°N)", "LAT (N/S)", "lat (+N, -S)", "lat (south negative)"], LATS),
    *signed(["South Latitude", "lat_S", "Latitude (degrees south)", "Latitud Sur", "lat (+ve south)"], SOUTH),
    *signed(["Latitude (S)"], [f"{abs(lat)}{'NS'[lat < 0]}" for lat in LATS]),
    *sided(
        "lat", LATS, [("N/S", "NS"), ("ns", "ns"), ("Lat Hem", ("North", "South")), ("lat (N or S)", "NS")]
    ),
    *sided("Latitude", LATS, [("GPSLatitudeRef", "NS"), ("lat_sign", (1, -1)), ("North/South", "NS")]),
    *sided("lat", LATS, [("Hemisphere", ("Northern", "Southern")), ("Dir", "NS")]),
    [("lat", LATS), ("hemisphere", ["NS"[lat < 0] for lat in LATS])],
]
LONGITUDES = [
    *signed(
        ["lon", "East Longitude", "Long. (E/W)", "Longitude (-180 to +180)", "lon (W is negative)"], LONS
    ),
    *signed(["Longitude (-W)", "lon (E+/W-)", "Longitude - East"], LONS),
    *signed(["lonE"], [lon % 360 for lon in LONS]),
    *signed(["W Long", "Longitude (°W)", "lon_degW", "WESTLON", "wlon", "Longitude - West"], WEST),
    *signed(["lon (positive west)", "Longitude (+W)", "lon (east negative)", "Longitude ouest"], WEST),
    *signed(["Longitude (0-360 W)", "Westliche Länge"], [lon % 360 for lon in WEST]),
    *sided("lon", LONS, [("E/W", "EW"), ("W or E", "ew"), ("lon_dir", ("east", "west")), ("Lon sign", "+-")]),
    *sided("lon", LONS, [("EW", ("°E", "°W")), ("direction", "EW")]),
]
WEIGHINGS = [
    *signed(
        ["weight", "Weight [%]", "weight_pct", "Site weight", "WT", "Weighting factor", "Gewicht"], WEIGHTS
    ),
    *signed(["relativeWeight", "Weight (0-100)"], WEIGHTS),
    *signed(["Weight"], [f"{weight} %" for weight in WEIGHTS]),
]
MASKINGS = [
    *signed(["mask", "Horizon (deg)", "horizon_mask", "Min. El.", "Elevation cut-off", "elev_limit"], MASKS),
    *signed(
        ["MINELEVDEG", "min_elevat", "el_min", "Élévation minimale", "Lowest elevation angle (°)"], MASKS
    ),
    *signed(["Mask angle"], [f"{mask} deg" for mask in MASKS]),
]
# Each must be refused, by the heading that comes last.
UNCLEAR = {
    "lat": [
        *signed(["neg_lat", "lat (positive north, positive south)"], SOUTH),
        *signed(["abs_lat"], np.abs(LATS).tolist()),
        *sided("lat", LATS, [("is_south", (False, True)), ("half", "NS"), ("South?", ("", "x"))]),
        *sided("lat", LATS, [("N/S", ("", "S")), ("lat_dir", ("up", "down"))]),
        [("lat", LATS), ("N/S", ["N"] * 4)],
    ],
    "lon": [
        *signed(["Longitude (O)", "-lon"], WEST),
        *sided("lon", LONS, [("E/W", "EO"), ("west", (0, 1)), ("which", ("East", "West"))]),
    ],
    "weight": [*signed(["log weight", "wieght", "w"], WEIGHTS), [("weight", ["60%", "0.25", "10%", "5%"])]],
    "mask": signed(["min_alt", "max zenith angle", "terrain mask", "El", "min angle"], MASKS),
}
CLEAR = {"lat": LATITUDES, "lon": LONGITUDES, "weight": WEIGHINGS, "mask": MASKINGS}
CLEAN = {quantity: dresses[0] for quantity, dresses in CLEAR.items()}
BYSTANDERS = [
    ("region", ["North", "South", "North", "North"]),
    ("country", ["SE"] * 4),
    ("time_horizon", [5, 5, 10, 10]),
    ("capital", ["Y", "N", "N", "N"]),
    ("band", ["S", "X", "S", "Ka"]),
    ("wind_dir", ["N", "W", "S", "E"]),
    ("horizontal_accuracy", [1, 2, 3, 4]),
    ("Antenna weight (kg)", [900, 800, 700, 600]),
]


def joined(dresses):
    return [("name", NAMES), *(column for dress in dresses for column in dress)]


def assert_clean(sites):
    found = zip(sites.names, sites.lat_deg, sites.lon_deg, sites.weight, sites.min_elevation_deg, strict=True)
    assert list(found) == SITES


def cases(dresses):
    return [
        pytest.param(quantity, dress, id=dress[-1][0]) for quantity in dresses for dress in dresses[quantity]
    ]


@pytest.mark.parametrize(("quantity", "dress"), cases(CLEAR))
def test_a_clear_heading_is_understood(read, caplog, quantity, dress):
    assert_clean(read(table(joined((CLEAN | {quantity: dress}).values()))))
    assert not caplog.text


@pytest.mark.parametrize(("quantity", "dress"), cases(UNCLEAR))
def test_an_unclear_heading_is_refused_by_name(read, quantity, dress):
    with pytest.raises(InputError) as refusal:
        read(table(joined((CLEAN | {quantity: dress}).values())))
    assert dress[-1][0] in str(refusal.value)


LAYOUTS = [
    table,
    as_json,
    lambda columns: table(columns, "\t"),
    lambda columns: "Our stations\n\n" + table(columns, "|"),
    lambda columns: "# " + table(columns),
    lambda columns: '{"count": 4, "results": ' + as_json(columns) + "}",
    lambda columns: table([(h, [str(c).replace(".", ",") for c in cells]) for h, cells in columns], ";"),
]


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.data())
def test_a_table_in_any_dress_gives_the_clean_sites_or_a_refusal_that_names_the_column(read, data):
    unclear = data.draw(st.sampled_from([None, None, None, *UNCLEAR]))
    dresses = {q: data.draw(st.sampled_from((UNCLEAR if q == unclear else CLEAR)[q])) for q in CLEAR}
    extras = [
        [column] for column in data.draw(st.lists(st.sampled_from(BYSTANDERS), unique_by=str, max_size=2))
    ]
    spell = data.draw(st.sampled_from([str, str.strip, lambda heading: f" {heading} "]))
    columns = [
        (spell(h), cells) for h, cells in joined(data.draw(st.permutations([*dresses.values(), *extras])))
    ]
    text = data.draw(st.sampled_from(LAYOUTS))(columns)
    if unclear is None:
        assert_clean(read(text))
        return
    with pytest.raises(InputError) as refusal:
        read(text)
    assert dresses[unclear][-1][0] in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "# lon lat\n-70.5 -33.25\n",
        "#lon lat\n-70.5\t-33.25\n",
        "% Columns: lat lon\n -33.25  -70.5\n",
        "#\tlat\tlon\n-33.25\t-70.5\n",
        "# lat lon\n1 -33.25 -70.5\n",
        "```csv\nlat,lon\n-33.25,-70.5\n```\n",
        "lat,lat_flag,lon,stroke-weight\n-33.25,1,-70.5,2\n",
        "lat,,lon,\n33.25,S,70.5,W\n",
        "lat,hem,lon,hem\n33.25,S,70.5,W\n",
        "lat,lon,quadrant\n33.25,70.5,SW\n",
        "lat,lon,Hemisphere\n33.25,70.5,S/W\n",
        "South latitudes and west longitudes are negative\nlat,lon\n-33.25,-70.5\n",
        '{"Santiago": {"lat": -33.25, "lon": -70.5}}',
        '{"lat": -33.25, "lon": -70.5}',
        '{"lat": [-33.25], "lon": [-70.5]}',
        '{"lat": {"0": -33.25}, "lon": {"0": -70.5}}',
        '[["lon", "lat"], [-70.5, -33.25]]',
        '[{"type": "point", "location": {"latitude": "33.25 S", "longitude": -70.5}}]',
        '{"meta": {"page": 1}, "data": {"stations": [{"lat": -33.25, "lng": -70.5}]}}',
    ],
)
def test_layouts_of_one_site(read, text):
    sites = read(text)
    assert (sites.lat_deg.tolist(), sites.lon_deg.tolist()) == ([-33.25], [-70.5])


def test_a_mask_beside_a_json_list_holds_for_sites_without_their_own(read):
    text = '{"mask": 5, "sites": [{"lat": 1, "lon": 2}, {"lat": 3, "lon": 4, "mask": 15}]}'
    assert read(text).min_elevation_deg.tolist() == [5, 15]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "lat,Longitude (W)\n1,-70\n2,-80\n",
            r"'Longitude \(W\)' could be positive to the east or to the west",
        ),
        ("# Longitudes are positive west\nlat,lon\n1,70\n", "west'.*lon_west"),
        ("North,West\nlat,lon\n1,70\n", "West'.*lon_west"),
        ("lat,min,lon,min\n33,15,70,30\n", "'min'.*minutes of arc"),
        ("lat;;;lon;;\n33;15;0;70;30;0\n", "has no heading"),
        ("name,Easting,Northing\nA,500000,4649776\n", "projected"),
        ("lat,hemisphere,lon\n33,S,1\n34,Sth,2\n", "line 3: hemisphere 'Sth'"),
        ("[[-33.25, -70.5]]", "no header"),
        ('[{"name": "A", "pos": [1, 2]}]', "no header with both.*'pos'"),
        ('[{"lat": 1, "lon": 2}, {"lat": 3}]', "record 2: lon is empty"),
        ('{"a": [{"lat": 1, "lon": 2}], "b": [{"lat": 3, "lon": 4}]}', "several tables"),
    ],
)
def test_refused_layouts(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("heading", "cell"), [("country", "SE"), ("band", "S"), ("Region", "South"), ("note", "-")]
)
def test_a_column_with_another_meaning_turns_no_sign(read, heading, cell):
    sites = read(f"The operator's latitude's list\nlat,{heading},lon\n59,{cell},18\n")
    assert (sites.lat_deg[0], sites.lon_deg[0]) == (59, 18)


def test_a_named_column_keeps_its_direction(read):
    assert read("phi,Meridian west\n1,70\n", lat="phi", lon="Meridian west").lon_deg.tolist() == [-70]


def test_a_heading_that_states_radians_is_believed(read):
    sites = read(f"lat_rad,lon (rad),mask [rad]\n{np.pi / 4},{-np.pi / 2},{np.pi / 18}\n")
    assert [*sites.lat_deg, *sites.lon_deg, *sites.min_elevation_deg] == pytest.approx([45, -90, 10])


def test_the_note_says_which_column_gave_what(read):
    with collected_notes() as notes:
        read("Site,Lat,N/S,West Lon,Alt (ft),Horizon,Owner\nA,1,S,2,30,5,us\n")
    assert notes.lines == (
        "sites.txt: 1 site; latitude from 'Lat' (degrees, north or south by 'N/S'); longitude from "
        "'West Lon' (degrees west); name from 'Site'; equal weights; height from 'Alt (ft)' (ft); "
        "elevation mask from 'Horizon' (deg). Ignored: 'Owner'.",
    )
