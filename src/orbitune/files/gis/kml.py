"""The placemarks of KML (OGC 07-147r2), from all of its folders.

GDAL's KML drivers are not used: they take a coordinate that they cannot read as 0, and say nothing.
"""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.files.gis.shapes import NO_GEOMETRY, Layer, Shape, feature_place
from orbitune.files.text import occurs_over, over_limit
from orbitune.files.xml_tree import local_name, parse_xml
from orbitune.settings.limits import MAX_CORNERS, MAX_FEATURES

log = logging.getLogger(__name__)

_LINES = ("LineString", "LinearRing", "Track", "MultiTrack")
# ArcGIS exports a feature's attributes only as a table in its description.
_DESCRIBED = re.compile(
    r"<t[dh][^<>]*>([^<>]{1,60})</t[dh]>\s*<td[^<>]*>([^<>]*)</td>\s*</tr>", re.IGNORECASE
)
_CORNER = re.compile(r",\s*[-+\d.]+(?:,[-+\d.]+)?")


def read_kml(text: str, path: Path, form: str = "KML") -> Layer:
    if text.count("Placemark>") > 2 * MAX_FEATURES:
        raise over_limit(path, MAX_FEATURES, "features")
    if text.count(",") > MAX_CORNERS and occurs_over(MAX_CORNERS, _CORNER, text):
        raise over_limit(path, MAX_CORNERS, "corners")
    root = parse_xml(text, path)
    for element in root.iter():
        element.tag = local_name(element.tag)
    shapes: list[Shape] = []
    for number, placemark in enumerate(root.iter("Placemark"), 1):
        properties = _properties(placemark)
        place = feature_place(number, properties)
        found = [
            Shape(place, kind, coordinates, properties)
            for kind, coordinates in _geometries(placemark, f"{path}, {place}")
        ]
        shapes += found or [Shape(place, NO_GEOMETRY, None, properties)]
    if next(root.iter("NetworkLink"), None) is not None:
        advice = "network links, which are not followed. Save what they lead to as KML"
        if not shapes:
            raise InputError(f"{path}: the file holds only {advice}.")
        log.warning("%s: left out %s.", path, advice)
    return Layer(form, shapes)


def _properties(placemark: Element) -> dict[str, Any]:
    properties = {
        key.strip(): value for key, value in _DESCRIBED.findall(placemark.findtext("description", ""))
    }
    for data in placemark.iter("Data"):
        properties[data.get("name", "")] = data.findtext("value", "")
    for data in placemark.iter("SimpleData"):
        properties[data.get("name", "")] = data.text or ""
    name = placemark.findtext("name", "").strip()
    return (
        {"name": name} | {k: v for k, v in properties.items() if k.lower() != "name"} if name else properties
    )


def _geometries(parent: Element, where: str) -> Iterator[tuple[str, Any]]:
    for element in parent:
        if element.tag == "MultiGeometry":
            yield from _geometries(element, where)
        elif element.tag in _LINES:
            yield "LineString", None
        elif element.tag == "Point":
            position = _tuples(element.findtext("coordinates", ""), where)
            if len(position) != 1:
                raise InputError(f"{where}: a point has {len(position)} positions. Write longitude,latitude.")
            yield "Point", position[0]
        elif element.tag == "Polygon":
            outer = element.findall("outerBoundaryIs/LinearRing/coordinates")
            if len(outer) != 1:
                raise InputError(f"{where}: a polygon needs one outer boundary. Export the file again.")
            rings = outer + element.findall("innerBoundaryIs/LinearRing/coordinates")
            yield "Polygon", [_ring(ring.text or "", where) for ring in rings]


def _ring(text: str, where: str) -> Floats:
    return np.array([position[:2] for position in _tuples(text, where)]).reshape(-1, 2)


def _tuples(text: str, where: str) -> list[list[float]]:
    """Spaces after commas are against the standard, but common, and Google Earth takes them."""
    items = " ".join(text.split()).replace(", ", ",").replace(" ,", ",").strip(",").split()
    positions = [_numbers(item) for item in items]
    if len(positions) == 1 or all(len(position) == 1 for position in positions):
        positions = _regrouped([number for position in positions for number in position]) or positions
    for item, position in zip(items, positions, strict=False):
        if not 2 <= len(position) <= 3:
            raise InputError(
                f"{where}: {item[:50]!r} is not longitude,latitude in decimal degrees. Correct it."
            )
    return positions


def _numbers(item: str) -> list[float]:
    try:
        return [float(number) for number in item.split(",")]
    except ValueError:
        return []


def _regrouped(numbers: list[float]) -> list[list[float]]:
    """A ring with one separator throughout, as threes or pairs: by its level heights, or by how it closes."""
    is_level = len({*numbers[2::3]}) == 1
    for size in (3, 2):
        is_ring = numbers[:size] == numbers[-size:] or (size == 3 and is_level)
        if is_ring and len(numbers) % size == 0 and len(numbers) >= 3 * size:
            return [numbers[at : at + size] for at in range(0, len(numbers), size)]
    return []
