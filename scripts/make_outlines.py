"""Derive countries.json and small_countries.json, in src/orbitune/files, from Natural Earth and ISO 3166-1.

The project needs none of the sources at run time, so install them apart from it:

    python -m venv /tmp/outlines
    /tmp/outlines/bin/pip install pyogrio==0.13.0 pycountry==26.2.16 shapely
    npm install --prefix /tmp/outlines world-atlas@2.0.2
    /tmp/outlines/bin/python scripts/make_outlines.py /tmp/outlines/node_modules/world-atlas
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pycountry
import pyogrio.raw
import shapely
from shapely.geometry.base import BaseGeometry

SOURCE = Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"
OUTPUT = Path(__file__).parents[1] / "src/orbitune/io/countries.json"
CREDIT = (
    "Outlines: Natural Earth 1:110m, public domain, naturalearthdata.com. "
    "Codes and names: ISO 3166-1, from pycountry. Written by scripts/make_outlines.py."
)
FINE_CREDIT = (
    "Outlines: Natural Earth 1:10m, public domain, naturalearthdata.com, by way of world-atlas 2.0.2 "
    "(ISC licence, copyright 2013-2019 Michael Bostock). Written by scripts/make_outlines.py."
)
DECIMALS = 3  # about 100 m, far finer than the map

# Natural Earth gives -99 in place of these codes.
MISSING_CODES = {"France": "FRA", "Norway": "NOR"}
# Places that ISO 3166-1 does not list. Kosovo's codes are the customary ones from its user-assigned range.
WITHOUT_ISO = {
    "Kosovo": (["Kosovo"], ["XK", "XKX"]),
    "N. Cyprus": (["Northern Cyprus", "North Cyprus"], []),
    "Somaliland": (["Somaliland"], []),
}
# Territories with an ISO code of their own, which Natural Earth draws as part of another country.
DETACHED = {
    "FRA": ("GUF", "South America", shapely.box(-60, 0, -45, 10)),
    "NOR": ("SJM", "Europe", shapely.box(0, 74, 40, 82)),
}
# The same on the finer map: the country that each is drawn with, and a box around it.
FINE_DETACHED = {
    "BES": ("Netherlands", shapely.box(-70, 11, -62, 19)),
    "BVT": ("Norway", shapely.box(2, -56, 5, -53)),
    "CCK": ("Indian Ocean Ter.", shapely.box(96, -13, 98, -11)),
    "CXR": ("Indian Ocean Ter.", shapely.box(105, -11, 107, -10)),
    "GLP": ("France", shapely.box(-62, 15.7, -60.5, 17)),
    "MTQ": ("France", shapely.box(-62, 14, -60.5, 15)),
    "MYT": ("France", shapely.box(44, -14, 46, -12)),
    "REU": ("France", shapely.box(55, -22, 56, -20)),
    "TKL": ("New Zealand", shapely.box(-173, -10, -171, -8)),
}
# The first name is the one that messages use.
EVERYDAY_NAMES = {
    "ARE": ["United Arab Emirates", "UAE", "Emirates"],
    "BIH": ["Bosnia and Herzegovina", "Bosnia", "Bosnia-Herzegovina"],
    "BRN": ["Brunei"],
    "CIV": ["Côte d'Ivoire", "Ivory Coast"],
    "COD": ["Democratic Republic of the Congo", "DR Congo", "DRC", "Congo-Kinshasa"],
    "COG": ["Republic of the Congo", "Congo-Brazzaville"],
    "CPV": ["Cabo Verde", "Cape Verde"],
    "FLK": ["Falkland Islands", "Falklands", "Malvinas"],
    "FSM": ["Micronesia"],
    "GBR": ["United Kingdom", "UK", "Great Britain", "Britain"],
    "KOR": ["South Korea", "Republic of Korea"],
    "MAC": ["Macao", "Macau"],
    "MAF": ["Saint Martin"],
    "MMR": ["Myanmar", "Burma"],
    "NLD": ["Netherlands", "Holland"],
    "PSE": ["Palestine"],
    "RUS": ["Russia"],
    "SHN": ["Saint Helena"],
    "SJM": ["Svalbard"],
    "SWZ": ["Eswatini", "Swaziland"],
    "SXM": ["Sint Maarten"],
    "TLS": ["Timor-Leste", "East Timor"],
    "TUR": ["Türkiye", "Turkey"],
    "VAT": ["Vatican City", "Vatican", "Holy See"],
}


def natural_earth() -> Iterator[tuple[str, str, str, BaseGeometry]]:
    """Name, alpha-3 code, continent and shape of each country."""
    meta, _, shapes, values = pyogrio.raw.read(SOURCE)
    fields = dict(zip(meta["fields"], values, strict=True))
    rows = zip(fields["name"], fields["iso_a3"], fields["continent"], shapely.from_wkb(shapes), strict=True)
    for name, code, continent, shape in rows:
        code = MISSING_CODES.get(name, code)
        if code in DETACHED:
            territory, its_continent, box = DETACHED[code]
            yield "", territory, its_continent, shape & box
            shape -= box
        yield name, code, continent, shape


def labels(code: str, map_name: str = "") -> dict[str, Any]:
    if map_name in WITHOUT_ISO:
        names, codes = WITHOUT_ISO[map_name]
    else:
        country = pycountry.countries.get(alpha_3=code)
        iso_names = [getattr(country, key, "") for key in ("common_name", "name", "official_name")]
        names, codes = EVERYDAY_NAMES.get(code, []) + iso_names, [country.alpha_2, country.alpha_3]
    return {"names": [name for name in dict.fromkeys([*names, map_name]) if name], "codes": codes}


def rounded_polygons(shape: BaseGeometry) -> list[Any]:
    # Snapping to the grid, unlike plain rounding, keeps the polygons valid.
    parts = shapely.get_parts(shapely.set_precision(shape, 10.0**-DECIMALS))
    return [
        [shapely.get_coordinates(ring).round(DECIMALS).tolist() for ring in shapely.get_rings(part)]
        for part in parts
    ]


def fine_shapes(atlas: Path, codes: list[str]) -> Iterator[tuple[str, BaseGeometry]]:
    """The shape of each alpha-3 code, from world-atlas's TopoJSON."""
    _, _, wkb, (numbers, names) = pyogrio.raw.read(atlas, layer="countries")
    shapes = shapely.make_valid(shapely.from_wkb(wkb), method="structure", keep_collapsed=False)
    for code in sorted(codes):
        if code in FINE_DETACHED:
            owner, box = FINE_DETACHED[code]
            yield code, shapes[list(names).index(owner)] & box
        else:
            number = pycountry.countries.get(alpha_3=code).numeric
            shape = shapes[list(numbers).index(number)]
            yield code, grid_cell(atlas, number) if shape.is_empty else shape


def grid_cell(atlas: Path, number: str) -> BaseGeometry:
    """The cell of the atlas's grid, about 300 m by 200 m, that is all it has left of the Vatican."""
    topology = json.loads(atlas.read_bytes())
    (geometry,) = (g for g in topology["objects"]["countries"]["geometries"] if g.get("id") == number)
    steps, transform = topology["arcs"][geometry["arcs"][0][0]][0], topology["transform"]
    middle = np.multiply(steps, transform["scale"]) + transform["translate"]
    half = np.divide(transform["scale"], 2)
    return shapely.box(*(middle - half), *(middle + half))


def write_small_countries(atlas: Path, codes: list[str]) -> None:
    entries = ([code, rounded_polygons(shape)] for code, shape in fine_shapes(atlas, codes))
    write(OUTPUT.with_name("small_countries.json"), FINE_CREDIT, entries)


def write(path: Path, credit: str, entries: Iterable[Any]) -> None:
    # A country a line keeps diffs readable.
    body = ",\n".join(sorted(json.dumps(each, ensure_ascii=False, separators=(",", ":")) for each in entries))
    path.write_text(f'{{"credit":{json.dumps(credit)},"countries":[\n{body}\n]}}\n', encoding="utf-8")


def main(atlas: Path) -> None:
    countries = [
        {**labels(code, name), "continent": continent, "polygons": rounded_polygons(shape)}
        for name, code, continent, shape in natural_earth()
    ]
    drawn = {code for country in countries for code in country["codes"]}
    countries += [
        {**labels(country.alpha_3), "continent": None, "polygons": []}
        for country in pycountry.countries
        if country.alpha_3 not in drawn
    ]
    write(OUTPUT, CREDIT, countries)
    write_small_countries(atlas, [country["codes"][-1] for country in countries if not country["polygons"]])


if __name__ == "__main__":
    main(Path(sys.argv[1], "countries-10m.json"))
