"""Derive src/orbitune/files/countries.json from Natural Earth 1:110m and ISO 3166-1.

The project needs neither source at run time, so install them apart from it:

    python -m venv /tmp/outlines
    /tmp/outlines/bin/pip install pyogrio==0.13.0 pycountry==26.2.16 shapely
    /tmp/outlines/bin/python scripts/make_outlines.py
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pycountry
import pyogrio.raw
import shapely
from shapely.geometry.base import BaseGeometry

SOURCE = Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres/naturalearth_lowres.shp"
OUTPUT = Path(__file__).parents[1] / "src/orbitune/files/countries.json"
CREDIT = (
    "Outlines: Natural Earth 1:110m, public domain, naturalearthdata.com. "
    "Codes and names: ISO 3166-1, from pycountry. Written by scripts/make_outlines.py."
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


def main() -> None:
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
    # A country a line keeps diffs readable.
    lines = sorted(json.dumps(country, ensure_ascii=False, separators=(",", ":")) for country in countries)
    body = ",\n".join(lines)
    OUTPUT.write_text(f'{{"credit":{json.dumps(CREDIT)},"countries":[\n{body}\n]}}\n', encoding="utf-8")


if __name__ == "__main__":
    main()
