"""Each kind of target, from its settings."""

import json

import numpy as np
import pytest

from orbitune.errors import InputError
from orbitune.problem.targets import load_sites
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
