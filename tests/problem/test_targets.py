"""Each kind of target, from its settings."""

import json

import numpy as np
import pytest
from shapely import box

import orbitune
from orbitune.errors import InputError
from orbitune.problem.targets import load_sites
from orbitune.settings.base import MAX_TARGETS
from orbitune.settings.root import Settings


def sites(**targets):
    return load_sites(Settings(targets=targets).targets)


def test_the_default_is_the_papers_grid():
    grid = sites()
    assert len(grid) == 2592
    assert np.unique(grid.lat_deg) == pytest.approx(np.linspace(-70, 70, 36))
    assert np.unique(grid.lon_deg).tolist() == list(range(-180, 180, 5))
    assert grid.weight == pytest.approx(np.cos(np.radians(grid.lat_deg)))


def test_a_count_spreads_points_by_area():
    lattice = sites(count=1000, latitude_deg=[0, 90])
    assert (lattice.lat_deg < 30).sum() == 500  # sin 30 degrees is a half
    assert (lattice.lon_deg < 0).mean() == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("count", [0, MAX_TARGETS + 1])
def test_counts_out_of_range(count):
    with pytest.raises(InputError, match=r"targets\.count"):
        sites(name="Kenya", count=count)


def test_regions_by_name_and_from_a_file(tmp_path):
    box = tmp_path / "box.geojson"
    box.write_text(json.dumps({"type": "Polygon", "coordinates": [[[0, 0], [9, 0], [9, 9], [0, 9], [0, 0]]]}))
    for keys, south, north in (
        ({"kind": "europe"}, 34, 72),
        ({"kind": "region", "name": "Brazil"}, -34, 6),
        ({"kind": "region", "file": box}, 0, 9),
    ):
        found = sites(**keys, count=60)
        assert len(found) == 60
        assert south <= found.lat_deg.min() < found.lat_deg.max() <= north


def test_sites_listed_in_the_settings_equal_those_of_a_file(tmp_path):
    path = tmp_path / "stations.csv"
    path.write_text("name,lat,lon\nSvalbard,78.25,15.5\nSantiago,-33.25,289.25\n")
    listed = sites(kind="points", sites=[["Svalbard", 78.25, 15.5], ["Santiago", -33.25, 289.25]])
    np.testing.assert_equal(vars(listed), vars(sites(kind="points", file=path)))
    assert listed.lon_deg.tolist() == [15.5, -70.75]


@pytest.mark.parametrize(
    ("keys", "named"),
    [({"sites": [["Pole", 91, 0]]}, "targets.sites"), ({"file": "more.csv"}, "targets.file")],
)
def test_wrong_listed_sites_are_refused(keys, named):
    with pytest.raises(InputError, match=named):
        sites(**{"kind": "points", "sites": [["Kiruna", 67.9, 21]]} | keys)


def test_a_name_alone_means_that_region():
    np.testing.assert_equal(vars(sites(name="Kenya")), vars(sites(kind="region", name="Kenya")))
    with pytest.raises(InputError, match=r"targets\.name: has no meaning for targets=europe"):
        sites(kind="europe", name="Kenya")


@pytest.fixture
def areas(tmp_path):
    """Three features: two squares in the north, a large box on the equator, and one in the south."""

    def areas(*values, key="Demand"):
        shapes = [box(0, 50, 5, 55) | box(10, 50, 15, 55), box(0, -10, 40, 10), box(0, -40, 5, -35)]
        features = [
            {"type": "Feature", "properties": {key: value}, "geometry": shape.__geo_interface__}
            for shape, value in zip(shapes, values, strict=True)
        ]
        path = tmp_path / "areas.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return {"kind": "region", "file": path}

    return areas


@pytest.mark.parametrize("values", [(75, 25, 0), ("75 %", "25 %", "0"), ("75,0", "25,0", "0")])
@pytest.mark.parametrize("count", [2, 60])
def test_each_feature_has_its_weight_whatever_its_size(areas, values, count):
    found = sites(**areas(*values), weight="demand", count=count)
    assert len(found) == count
    assert found.weight[found.lat_deg > 50].sum() == pytest.approx(75)
    assert found.weight[abs(found.lat_deg) < 10].sum() == pytest.approx(25)
    assert found.lat_deg.min() > -10


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ((1, None, 1), {}, "feature 2: Demand is empty"),
        ((1, -1, 1), {}, "feature 2.*negative"),
        ((1, 1, 1), {"weight": "demands"}, "Did you mean 'Demand'"),
        ((1, 1, 1), {"count": 2}, "targets.count is 2.*3 weighted features"),
    ],
)
def test_wrong_weights_of_features(areas, values, keys, message):
    with pytest.raises(InputError, match=message):
        sites(**areas(*values), **{"weight": "Demand"} | keys)


@pytest.mark.parametrize(("key", "advice"), [("WEIGHT", "targets.weight"), ("min_elev", "sensor.min_elev")])
def test_a_property_that_would_matter_is_not_passed_over(areas, key, advice):
    with pytest.raises(InputError, match=f"'{key}'.*{advice}"):
        sites(**areas(5, 10, 15, key=key), count=10)
    assert len(sites(**areas(5, 10, 15, key=key), count=10, ignore=key)) == 10


@pytest.mark.parametrize("key", ["NAME", "NAME_1", "District"])
@pytest.mark.parametrize("weight", [None, "demand"])
def test_targets_csv_names_the_region_of_each_point(tmp_path, key, weight):
    shapes = {
        "007": box(0, 50, 9, 55),
        "Sør": box(0, 40, 9, 45),
        "Town": box(0, 40, 9, 42),
        "": box(0, 5, 9, 9),
    }
    rows = [f"Norway;{name};1;{shape}" for name, shape in shapes.items()]
    (tmp_path / "zones.csv").write_text("\n".join([f"NAME_0;{key};demand;WKT", *rows]), "utf-8")
    targets = {"kind": "region", "file": tmp_path / "zones.csv", "count": 40, "weight": weight}
    window = {"hours": 1, "lifetime_days": 0}
    orbitune.evaluate(
        orbitune.Settings(targets=targets, window=window, report=False), folder=tmp_path / "run"
    )

    table = orbitune.load_result(tmp_path / "run").targets
    lat_deg = table["lat_deg"]
    expected = np.select([lat_deg > 50, lat_deg > 42, lat_deg > 40], ["007", "Sør", "Town"], "")
    assert table["region"] == expected.tolist()
    assert set(table["region"]) == set(shapes)


def test_each_point_has_the_name_of_its_country():
    found = sites(name=["KOR", "chile"], count=30)
    assert found.region_names() == ["Chile" if lat < 0 else "South Korea" for lat in found.lat_deg]
