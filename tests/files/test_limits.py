"""Limits on size. Each file is also broken at its end, so that a refusal for size shows it was not parsed."""

import io
import zipfile

import pytest

from orbitune.errors import InputError
from orbitune.io.fleet import read_fleet
from orbitune.io.points import read_points
from orbitune.io.regions import read_region

POINT = '{"type": "Point", "coordinates": [1, 2]},'


def fleet(path):
    return read_fleet([path])


@pytest.mark.parametrize(
    ("limit", "reader", "text", "what"),
    [
        ("io.layers.MAX_FEATURES", read_points, '{"features": [' + POINT * 6, "features"),
        ("io.layers.MAX_VERTICES", read_region, '{"coordinates": [[' + "[1, 2]," * 6, "vertices"),
        ("io.text.MAX_JSON_VALUES", read_points, '{"a": [' + "1," * 6, "JSON values"),
        ("io.text.MAX_JSON_CONTAINERS", fleet, "[" + "{}," * 6, "JSON lists and objects"),
        ("io.table.MAX_LINES", read_points, "lat,lon\n" + "\n" * 6, "lines"),
        ("io.layers.MAX_FEATURES", read_points, "<kml>" + "<Placemark></Placemark>" * 6, "features"),
        ("io.layers.MAX_VERTICES", read_region, "<kml><coordinates>" + "1,2 " * 6, "vertices"),
        ("io.layers.MAX_VERTICES", read_region, "POLYGON ((" + "1 2, " * 6, "vertices"),
        ("io.text.MAX_XML_ELEMENTS", fleet, "<ndm>" + "<a/>" * 6, "XML elements"),
        ("settings.base.MAX_SATELLITES", fleet, "<ndm>" + "<EPOCH></EPOCH>" * 6, "element sets"),
        ("settings.base.MAX_SATELLITES", fleet, "[" + '{"MEAN_MOTION": 15},' * 6, "element sets"),
        ("settings.base.MAX_SATELLITES", fleet, "\n1 00005U" * 6, "element sets"),
    ],
)
def test_a_limit_is_checked_before_parsing(tmp_path, monkeypatch, limit, reader, text, what):
    monkeypatch.setattr(f"orbitune.{limit}", 5)
    (tmp_path / "large").write_text(text)
    with pytest.raises(InputError, match=f"large: over the limit of 5 {what}"):
        reader(tmp_path / "large")


def test_the_limit_on_what_an_archive_unpacks_to(tmp_path, monkeypatch):
    monkeypatch.setattr("orbitune.io.text.MAX_FILE_BYTES", 1000)
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", " " * 1001)
    (tmp_path / "large").write_bytes(data.getvalue())
    with pytest.raises(InputError, match="large: over the limit of 1,000 bytes once unpacked"):
        read_points(tmp_path / "large")
