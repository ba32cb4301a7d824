"""A site's horizon by azimuth, from a column of its file."""

import json

import numpy as np
import pytest

from orbitune.errors import InputError
from orbitune.io.points import read_points

RIDGE = ((0, 5.5), (90, 12), (200.5, -1))


@pytest.fixture
def read(tmp_path):
    def sites(text, name="sites.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read_points(tmp_path / name)

    return sites


@pytest.mark.parametrize(
    "cell",
    [
        "0:5.5 90:12 200.5:-1",
        "0:5.5;90:12;200.5:-1;",
        "0:5.5 | 90:12 | 200.5:-1",
        '"0:5.5,90:12,200.5:-1"',
        '"0: 5.5, 90: 12, 200.5: -1"',
        '"0:5,5 90:12 200,5:-1"',
        '"0:5.5\n90:12\n200.5:-1"',
        "000°:5.5° 090°:12° 200.5°:−1°",
        '"[[0, 5.5], [90, 12], [200.5, -1]]"',
    ],
)
def test_spellings(read, cell):
    assert read(f"lat,lon,horizon\n1,2,{cell}\n3,4,\n").horizons == (RIDGE, ())


@pytest.mark.parametrize(
    "heading", ["horizon", "Horizon (deg)", "horizon_profile", "az_el_mask", "Terrain mask"]
)
def test_headings_beside_a_minimum_elevation(read, heading):
    sites = read(f"lat,lon,{heading},min_elevation_deg\n1,2,0:5.5 90:12 200.5:-1,3\n")
    assert (sites.horizons, sites.min_elevation_deg.tolist()) == ((RIDGE,), [3])


def test_a_number_in_a_lone_column_is_still_a_minimum_elevation(read):
    sites = read("lat,lon,horizon\n1,2,7\n3,4,0:5.5 90:12 200.5:-1\n")
    np.testing.assert_equal(sites.min_elevation_deg, [7, np.nan])
    assert sites.horizons == ((), RIDGE)
    assert sites.take(np.array([1])).horizons == (RIDGE,)


def test_a_list_in_geojson(read):
    point = {"type": "Point", "coordinates": [2, 1]}
    feature = {"type": "Feature", "geometry": point, "properties": {"horizon": RIDGE}}
    assert read(json.dumps(feature), "sites.geojson").horizons == (RIDGE,)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("5:30", "two or more pairs"),
        ("0:5 90", "two or more pairs"),
        ("05:30:00", "two or more pairs"),
        ('"0:5,5,90:12"', "two or more pairs"),
        ("0:5 90:nan", "two or more pairs"),
        ("5:0 12:180", "elevation from -90 to 90"),
        ("-90:5 90:5", "azimuth from 0 to 360"),
        ("90:5 0:5", "in order"),
        ("0:90 180:90", "whole sky"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, cell, cause):
    with pytest.raises(InputError, match=f"line 3: horizon .*{cause}"):
        read(f"lat,lon,horizon\n1,2,\n3,4,{cell}\n")
