"""Countries and continents by name, from the bundled Natural Earth outlines.

The outlines are at 1:110m, or at 1:10m for countries too small for that map. Shapes are in degrees of
longitude and latitude, cut at the antimeridian.
"""

import json
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.cells import strip_accents
from orbitune.settings.base import did_you_mean
from orbitune.sites import Region

_CONTINENTS = ("Africa", "Antarctica", "Asia", "Europe", "North America", "Oceania", "South America")
_SMALL_WORDS = {"the": "", "and": "", "of": "", "st": "saint"}  # and what each counts as in a name


class _Country(NamedTuple):
    names: list[str]  # the everyday name first
    codes: list[str]  # ISO 3166-1, with alpha-3 last
    continent: str | None
    polygons: list[Any]  # as in a GeoJSON MultiPolygon; empty where the 1:110m map is too coarse

    def shape(self) -> BaseGeometry:
        polygons = self.polygons or dict(_bundled("small_countries.json"))[self.codes[-1]]
        return shapely.MultiPolygon([(shell, holes) for shell, *holes in polygons])


def named_region(names: Sequence[str]) -> Region:
    """Return a region of countries and continents, each given by name or ISO 3166-1 code.

    "Europe" is `europe()`, and "Asia" takes in Russia east of 60°E. A territory with its own ISO code, such
    as French Guiana, is not part of its country.
    """
    texts = [names] if isinstance(names, str) else names
    wanted = {_everyday_name(name) for text in texts for name in _split_at_commas(text)}
    if not wanted:
        raise InputError("targets.name is empty. Name a country or a continent, as in targets.name=Brazil.")
    ordered = sorted(wanted)  # so that the order of the names cannot change the result
    shapes = list(map(_shape, ordered))
    return Region(shapely.union_all(shapes), [[shape] for shape in shapes], ordered)


@cache
def europe() -> BaseGeometry:
    """Return Natural Earth's Europe within 25°W to 45°E and 34°N to 72°N. Uncut, it has all of Russia."""
    return _continent("Europe") & shapely.box(-25.0, 34.0, 45.0, 72.0)


@cache
def outlines() -> list[Floats]:
    """Return every coast and border at 1:110m, as a closed, read-only ring [n, 2] in degrees."""
    polygons = (polygon for country in _countries().values() for polygon in country.polygons)
    rings = [np.array(ring, float) for polygon in polygons for ring in polygon]
    for ring in rings:
        ring.flags.writeable = False
    return rings


@cache
def land_index() -> shapely.STRtree:
    """Return a spatial index of every polygon of every country, small islands among them."""
    return shapely.STRtree(shapely.get_parts([country.shape() for country in _countries().values()]))


def _shape(name: str) -> BaseGeometry:
    if name == "Europe":
        return europe()
    if name == "Asia":
        west_of_urals = shapely.box(0.0, -90.0, 60.0, 90.0)
        return _continent("Asia") | (_shape("Russia") - west_of_urals)
    return _continent(name) if name in _CONTINENTS else _countries()[name].shape()


def _continent(name: str) -> BaseGeometry:
    countries = _countries().values()
    return shapely.union_all([country.shape() for country in countries if country.continent == name])


def _everyday_name(name: str) -> str:
    if everyday_name := _names_by_key().get(_key(name)):
        return everyday_name
    spellings = {spelling: key for key, country in _countries().items() for spelling in country.names}
    hint = did_you_mean(name, spellings | {continent: continent for continent in _CONTINENTS})
    remedy = f"{hint} Use an English name or an ISO code, or give an outline with targets.file.".lstrip()
    raise InputError(f"targets.name: no country or continent is called {name[:60]!r}. {remedy}")


def _split_at_commas(text: str) -> list[str]:
    """Return the names in a list with commas, where "Korea, Republic of" is one name."""
    with_commas = {_key(name) for country in _countries().values() for name in country.names if "," in name}
    pieces = [piece.strip() for piece in text.split(",") if piece.strip()]
    names = []
    while pieces:
        size = 2 if _key(",".join(pieces[:2])) in with_commas else 1
        names.append(", ".join(pieces[:size]))
        del pieces[:size]
    return names


def _key(name: str) -> str:
    """Return what is left of a name without case, accents, punctuation, spaces and small words."""
    words = re.findall(r"[^\W_]+", strip_accents(name).casefold())
    if len(words) == 1:  # it may be a code: AND is Andorra and ST is São Tomé
        return words[0]
    return "".join(_SMALL_WORDS.get(word, word) for word in words)


@cache
def _names_by_key() -> dict[str, str]:
    """Return the everyday name for the key of every name and code."""
    labels = {name: country.names + country.codes for name, country in _countries().items()}
    labels |= {name: [name] for name in _CONTINENTS}
    return {_key(label): name for name in labels for label in labels[name]}


@cache
def _countries() -> dict[str, _Country]:
    return {entry["names"][0]: _Country(**entry) for entry in _bundled("countries.json")}


@cache
def _bundled(name: str) -> Any:
    return json.loads(files("orbitune.io").joinpath(name).read_bytes())["countries"]
