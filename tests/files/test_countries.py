import json
from importlib.resources import files

import numpy as np
import pytest
import shapely

from orbitune.errors import InputError
from orbitune.io.countries import europe, named_region, outlines
from orbitune.problem.spread import spread

PARIS, CAYENNE, MOSCOW, NOVOSIBIRSK = (2.35, 48.86), (-52.8, 4.5), (37.62, 55.75), (82.93, 55.03)
COARSE_OUTLINE = 0.02  # what a 1:110m outline may miss of a large country's area


def holds(region, place):
    return region.contains(shapely.Point(place))


@pytest.mark.parametrize(
    ("name", "area_km2"),
    # Total areas from the CIA World Factbook.
    [("Brazil", 8_515_770), ("Australia", 7_741_220), ("South Africa", 1_219_090), ("Russia", 17_098_242)],
)
def test_areas_match_published_ones(name, area_km2):
    assert spread(named_region([name]).shape, 50).weight.sum() == pytest.approx(area_km2, rel=COARSE_OUTLINE)


@pytest.mark.parametrize(
    ("place", "names"),
    [
        ((-98, 39), ["USA", "us", "U.S.A.", "United States", "the united states of america"]),
        ((-1.5, 52.5), ["UK", "GB", "gbr", "Great Britain"]),
        ((-5.3, 6.8), ["Ivory Coast", "Côte d’Ivoire", "cote divoire", "CI"]),
        ((127.4, 36.3), ["South Korea", "Korea, Republic of", "KOR"]),
        ((32.9, 39.9), ["Turkey", "Türkiye", "TÜRKİYE", "turkiye"]),
        ((23, -3), ["DRC", "Dem. Rep. Congo", "Democratic Republic of Congo", "COD"]),
        ((18, 44), ["Bosnia & Herzegovina", "bosnia_and_herzegovina"]),
        (PARIS, ["France", "FR", "FRA"]),
        ((9, 61), ["Norway", "NO", "NOR"]),
        ((21, 42.6), ["Kosovo", "XK"]),
        ((17, -22), ["Namibia", "NA"]),
        (CAYENNE, ["French Guiana", "south america"]),
        (NOVOSIBIRSK, ["Russia", "Asia"]),
    ],
)
def test_names_and_codes(place, names):
    assert [name for name in names if not holds(named_region([name]).shape, place)] == []


def test_several_names_give_one_region_however_they_are_listed():
    expected = named_region(["France", "South Korea", "Spain"]).shape
    assert named_region(["Spain, Korea, Republic of,France"]).shape.equals_exact(expected, 0)
    assert named_region("France, Spain, KR, fr").shape.equals_exact(expected, 0)


def test_europe_stops_where_users_expect():
    assert named_region(["europe"]).shape.equals(europe())
    assert shapely.box(-25, 34, 45, 72).covers(europe())
    assert [holds(europe(), p) for p in (PARIS, MOSCOW, CAYENNE, NOVOSIBIRSK)] == [True, True, False, False]
    assert not holds(named_region(["France"]).shape, CAYENNE)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Brasil", "Did you mean Brazil"),
        ("Korea", "North Korea or South Korea"),
        ("Qqqq", "no country or continent is called 'Qqqq'. Use"),
        (" , ", "is empty"),
    ],
)
def test_unusable_names(name, message):
    with pytest.raises(InputError, match=f"^targets.name.*{message}"):
        named_region([name])


@pytest.mark.parametrize(
    ("name", "place", "area_km2"),
    # A town in each, and total areas from the CIA World Factbook.
    [
        ("Singapore", (103.82, 1.35), 719),
        ("MT", (14.40, 35.89), 316),
        ("Bahrain", (50.56, 26.13), 760),
        ("AND", (1.52, 42.51), 468),
        ("St. Lucia", (-60.97, 13.90), 616),
        ("Mauritius", (57.52, -20.32), 2040),
    ],
)
def test_small_countries(name, place, area_km2):
    region = named_region([name]).shape
    assert holds(region, place)
    # At 1:10m an outline lacks islets and reclaimed land.
    assert spread(region, 20).weight.sum() == pytest.approx(area_km2, rel=0.3)


def test_every_iso_code_gives_points_within_its_outline():
    entries = json.loads(files("orbitune.io").joinpath("countries.json").read_bytes())["countries"]
    codes = [entry["codes"][-1] for entry in entries if not entry["polygons"]]
    assert {"MLT", "SGP"} < set(codes)
    for code in codes:
        region = named_region([code]).shape
        sites = spread(region, 5)
        assert shapely.intersects_xy(region, sites.lon_deg, sites.lat_deg).all(), code
        assert sites.weight.sum() < 10_000, code


def test_small_countries_leave_the_continents_as_they_were():
    assert not holds(named_region(["Europe"]).shape, (14.40, 35.89))
    assert holds(named_region(["Europe", "Malta"]).shape, (14.40, 35.89))


def test_outlines_are_closed_rings_on_the_map():
    rings = outlines()
    assert len(rings) > 250
    assert all(np.array_equal(ring[0], ring[-1]) and shapely.Polygon(ring).is_valid for ring in rings)
    assert (np.abs(np.concatenate(rings)) <= (180, 90)).all()
