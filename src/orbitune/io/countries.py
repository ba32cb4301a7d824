"""Countries and continents by name, from the bundled Natural Earth 1:110m outlines.

Countries too small for that map come from the 1:10m one.
Shapes are in degrees of longitude and latitude, cut at the antimeridian.
"""

import difflib
import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from orbitune.arrays import Floats
from orbitune.errors import InputError

_CONTINENTS = ("Africa", "Antarctica", "Asia", "Europe", "North America", "Oceania", "South America")
_EUROPE_BOUNDS_DEG = (-25.0, 34.0, 45.0, 72.0)
_WEST_OF_URALS_DEG = (0.0, -90.0, 60.0, 90.0)
_SAME_WORD = {"the": "", "and": "", "of": "", "st": "saint"}


@dataclass(frozen=True, eq=False)
class _Country:
    names: list[str]  # the everyday name first
    codes: list[str]
    continent: str | None
    polygons: list[Any]  # as in a GeoJSON MultiPolygon; empty where the 1:110m map is too coarse

    def shape(self) -> BaseGeometry:
        polygons = self.polygons or _small_countries()[self.codes[-1]]
        return shapely.MultiPolygon([(shell, holes) for shell, *holes in polygons])


def named_region(names: Sequence[str]) -> BaseGeometry:
    """The union of countries and continents, each given by name or ISO 3166-1 code.

    "Europe" is `europe()`, since Natural Earth's own reaches the Pacific. "Asia" takes in Russia east of
    60°E. A territory with its own ISO code, such as French Guiana, is not part of its country.
    """
    texts = [names] if isinstance(names, str) else names
    wanted = [name for text in texts for name in _split(text)]
    if not wanted:
        raise InputError("targets.name is empty. Name a country or a continent, as in targets.name=Brazil.")
    # Sorted, so that the order of the names cannot change the result.
    return shapely.union_all([_shape(name) for name in sorted({_resolve(name) for name in wanted})])


@cache
def europe() -> BaseGeometry:
    """Natural Earth's Europe within 25°W to 45°E and 34°N to 72°N."""
    return _land("Europe") & shapely.box(*_EUROPE_BOUNDS_DEG)


def outlines() -> list[Floats]:
    """Every coast and border as a closed, read-only [n, 2] array of longitude and latitude in degrees."""
    return list(_rings())


@cache
def land_index() -> shapely.STRtree:
    """Every polygon of every country, small islands among them."""
    return shapely.STRtree(shapely.get_parts([country.shape() for country in _countries().values()]))


@cache
def _rings() -> tuple[Floats, ...]:
    polygons = (polygon for country in _countries().values() for polygon in country.polygons)
    rings = tuple(np.array(ring, float) for polygon in polygons for ring in polygon)
    for ring in rings:
        ring.flags.writeable = False
    return rings


@cache
def _countries() -> dict[str, _Country]:
    text = files("orbitune.io").joinpath("countries.json").read_text(encoding="utf-8")
    return {entry["names"][0]: _Country(**entry) for entry in json.loads(text)["countries"]}


@cache
def _small_countries() -> dict[str, list[Any]]:
    """The polygons for each alpha-3 code. They are no part of a continent, nor of `outlines`."""
    text = files("orbitune.io").joinpath("small_countries.json").read_text(encoding="utf-8")
    return dict(json.loads(text)["countries"])


@cache
def _index() -> dict[str, str]:
    """The everyday name for the key of every name and code."""
    labels = ((label, name) for name, c in _countries().items() for label in c.names + c.codes)
    return {_key(label): name for label, name in labels} | {_key(name): name for name in _CONTINENTS}


def _key(name: str) -> str:
    """What is left of a name without case, accents, punctuation, spaces and small words."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", letters.casefold())
    # A word on its own may be a code: AND is Andorra and ST is São Tomé.
    return "".join(_SAME_WORD.get(word, word) if len(words) > 1 else word for word in words)


def _split(text: str) -> list[str]:
    """The names in a list with commas, where "Korea, Republic of" is one name."""
    pieces = [piece.strip() for piece in text.split(",") if piece.strip()]
    names = []
    while pieces:
        size = 2 if _key(",".join(pieces[:2])) in _names_with_commas() else 1
        names.append(", ".join(pieces[:size]))
        del pieces[:size]
    return names


@cache
def _names_with_commas() -> set[str]:
    return {_key(name) for country in _countries().values() for name in country.names if "," in name}


def _resolve(name: str) -> str:
    if found := _index().get(_key(name)):
        return found
    near = _suggestions(_key(name))
    hint = f"Did you mean {' or '.join(near)}? " if near else ""
    raise InputError(
        f"targets.name: no country or continent is called {name[:60]!r}. {hint}"
        "Use an English name or an ISO code, or give an outline with targets.file."
    )


def _suggestions(key: str) -> list[str]:
    # Nearly any short word is close to some code.
    known = {label: name for label, name in _index().items() if len(label) > 3}
    containing = [label for label in known if len(key) > 3 and key in label]
    close = difflib.get_close_matches(key, known, cutoff=0.75)
    return list(dict.fromkeys(known[label] for label in containing or close))[:3]


def _shape(name: str) -> BaseGeometry:
    if name == "Europe":
        return europe()
    if name == "Asia":
        return _land("Asia") | (_shape("Russia") - shapely.box(*_WEST_OF_URALS_DEG))
    if name in _CONTINENTS:
        return _land(name)
    return _countries()[name].shape()


def _land(continent: str) -> BaseGeometry:
    return shapely.union_all([c.shape() for c in _countries().values() if c.continent == continent])
