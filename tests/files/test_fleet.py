"""Several files as one fleet: formats, duplicates and limits."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from published import needs_data, published
from sgp4.api import Satrec

from orbitune.errors import InputError
from orbitune.io.element_sets import format_omm_json, format_tle
from orbitune.io.fleet import read_fleet
from orbitune.orbits.elements import Satellite

EPOCH = datetime(2025, 3, 4, tzinfo=UTC)
KESTREL = Satellite("KESTREL", 41234, "2021-040B", EPOCH, 14.9, 0.001, 97.4, 12.5, 45.25, 300.125)
DESIGN = replace(KESTREL, name="P1-S1", catalog_number=90001, designator="2025-999A", raan_deg=99.0)


@pytest.fixture
def read(tmp_path):
    def read(*texts):
        paths = [tmp_path / f"{index}.csv" for index in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_fleet(paths)

    return read


def a_day_later(satellite):
    """The same satellite's next element set, from sgp4's secular rates."""
    record = satellite.satrec()
    rates = {"raan_deg": record.nodedot, "arg_perigee_deg": record.argpdot, "mean_anomaly_deg": record.mdot}
    angles = {
        name: round((getattr(satellite, name) + math.degrees(rate * 1440)) % 360, 4)
        for name, rate in rates.items()
    }
    return replace(satellite, epoch=satellite.epoch + timedelta(days=1), **angles)


def without_names(satellites):
    return "\n".join(line for line in format_tle(satellites).splitlines() if len(line) == 69)


def test_the_format_is_told_by_content_and_each_epoch_is_kept(read, caplog):
    later = a_day_later(DESIGN)
    assert read(format_tle([KESTREL]), format_omm_json([later])) == (KESTREL, later)
    assert not caplog.records


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(encoding, read):
    assert read(format_tle([KESTREL]).replace("\n", "\r\n").encode(encoding)) == (KESTREL,)


@pytest.mark.parametrize("above", ["[KESTREL]", "{KESTREL}", "<html><pre>"])
def test_a_bracket_does_not_make_json_or_xml(above, read):
    assert len(read(f"{above}\n{without_names([KESTREL])}")) == 1


def test_a_satellite_without_a_name_goes_by_its_number(read):
    assert read(without_names([KESTREL]))[0].name == "41234"


@pytest.mark.parametrize("text", ["No GP data found", "[]", " \n", "<html>403</html>", "name,lat\nOslo,60"])
def test_a_file_without_element_sets_is_refused_even_beside_a_good_one(text, read):
    with pytest.raises(InputError, match=r"1\.csv: (no element sets found|this is an HTML page)"):
        read(format_tle([KESTREL]), text)


def test_lines_of_a_tle_inside_kvn_are_not_passed_over(read):
    with pytest.raises(InputError, match="line 1"):
        read(without_names([KESTREL]) + "\nCCSDS_OMM_VERS = 2.0\n")


def test_duplicates_keep_the_newest_set_and_the_first_place(read):
    others = [replace(KESTREL, catalog_number=50_000 + n, raan_deg=n + 20.0) for n in range(20)]
    newer = [replace(other, epoch=EPOCH + timedelta(days=30)) for other in others]
    assert read(format_tle([*others, KESTREL]), format_omm_json(newer[::-1] + others)) == (*newer, KESTREL)


def test_a_renamed_satellite_is_still_one(read):
    renamed = replace(KESTREL, name="OBJECT B", epoch=EPOCH - timedelta(days=30))
    assert read(format_tle([KESTREL]), format_tle([renamed])) == (KESTREL,)


def test_a_newer_set_without_a_name_takes_the_older_name(read):
    newer = a_day_later(KESTREL)
    assert read(format_tle([KESTREL]), without_names([newer])) == (newer,)


def test_an_update_under_an_uncatalogued_number_is_told_by_its_track(read):
    newer = a_day_later(DESIGN)
    assert read(format_tle([newer]), format_tle([DESIGN])) == (newer,)


@pytest.mark.parametrize("number", [0, 90001, 99999])
def test_the_tle_and_the_omm_of_one_design_are_one_fleet(number, read):
    design = [replace(DESIGN, catalog_number=number, raan_deg=index * 360 / 7) for index in range(7)]
    assert len(read(format_tle(design), format_omm_json(design))) == 7


@pytest.mark.parametrize(
    "other",
    [
        replace(DESIGN, name="ANOTHER"),
        replace(DESIGN, mean_anomaly_deg=301.0),
        replace(DESIGN, epoch=EPOCH + timedelta(days=100)),
    ],
    ids=["name", "orbit", "start"],
)
def test_two_designs_with_one_number_are_both_kept(other, read):
    assert read(format_tle([DESIGN]), format_tle([other])) == (DESIGN, other)


@pytest.mark.parametrize("number", [0, 1, 41234, 99999])
def test_a_constellation_under_one_number_is_kept_whole(number, read):
    plane = [replace(KESTREL, catalog_number=number, mean_anomaly_deg=30.0 * slot) for slot in range(12)]
    assert len(read(without_names(plane))) == 12


def test_two_fleets_numbered_from_one_are_both_kept(read):
    ours = replace(KESTREL, catalog_number=1)
    theirs = replace(ours, name="HERON", designator="2022-001A", epoch=EPOCH + timedelta(days=9))
    assert read(format_tle([ours]), format_tle([theirs])) == (ours, theirs)


def test_the_limit_counts_across_files(read, monkeypatch):
    monkeypatch.setattr("orbitune.settings.base.MAX_SATELLITES", 2)
    assert len(read(format_tle([KESTREL, DESIGN]))) == 2
    with pytest.raises(InputError, match=r"1\.csv: .* limit of 2 element sets"):
        read(format_tle([KESTREL, DESIGN]), format_tle([replace(KESTREL, catalog_number=5)]))


@needs_data
def test_every_published_file_loads_whole(caplog):
    marks = {".tle": "\n2 ", ".json": '"EPOCH"', ".xml": "<EPOCH>", ".kvn": "\nEPOCH", ".csv": ",U,"}
    paths = [p for p in published().iterdir() if p.suffix in marks and not p.name.startswith("ne_")]
    assert paths
    for path in paths:
        assert len(read_fleet([path])) == path.read_text().count(marks[path.suffix]), path.name
    assert not caplog.records


@needs_data
def test_iridium_as_tle_and_as_omm_agree():
    paths = [published("iridium-NEXT.tle"), published("iridium-NEXT.omm.json")]
    rounding_km = 0.005  # the TLE has one digit of eccentricity less, and fewer of drag
    lines = paths[0].read_text().splitlines()
    sets = zip(read_fleet(paths[:1]), read_fleet(paths[1:]), lines[1::3], lines[2::3], strict=True)
    for tle, omm, line_1, line_2 in sets:
        assert (tle.name, tle.catalog_number, tle.designator) == (
            omm.name,
            omm.catalog_number,
            omm.designator,
        )
        assert abs(tle.epoch - omm.epoch) < timedelta(milliseconds=1)
        expected_km = Satrec.twoline2rv(line_1, line_2).sgp4_tsince(1440)[1]
        for satellite in (tle, omm):
            assert math.dist(satellite.satrec().sgp4_tsince(1440)[1], expected_km) < rounding_km
    assert len(read_fleet(paths)) == len(lines) // 3
