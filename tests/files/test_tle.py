"""Two-line element sets. The elements are invented; expected values come from the sgp4 package."""

import math
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.conveniences import sat_epoch_datetime
from sgp4.exporter import export_omm, export_tle
from sgp4.io import fix_checksum, verify_checksum

from orbitune.errors import InputError
from orbitune.io.element_sets import format_tle, parse_tle
from orbitune.orbits.elements import Satellite

A1 = fix_checksum("1 41234U 21040B   25063.21258245 -.00000120  12345-6 -23456-4 0  999")
A2 = fix_checksum("2 41234  97.4321  12.5000 0012345  45.2500 300.1250 14.91234567    0")
B1 = fix_checksum("1 00777U 98011AB  99365.75000000  .00000031  00000+0  10000-3 0   12")
B2 = fix_checksum("2 00777  63.4000 212.0001 7012345 270.0000   5.0000  2.00561234 1234")
TEXT = f"KESTREL 1\n{A1}\n{A2}\nHERON [B]\n{B1}\n{B2}\n"
ONE_MM_KM = 1e-6
EPOCH_STEP = timedelta(days=1e-8)
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def parse(text):
    return list(parse_tle(text, Path("fleet.tle")))


def edited(line, old, new):
    assert line.count(old) == 1
    return TEXT.replace(line, fix_checksum(line.replace(old, new)))


def assert_matches_sgp4(satellite, line_1, line_2):
    reference = Satrec.twoline2rv(line_1, line_2)
    assert satellite.catalog_number == reference.satnum
    assert abs(satellite.epoch - sat_epoch_datetime(reference)) <= timedelta(microseconds=2)
    record = satellite.satrec()
    for element in ("no_kozai", "ecco", "inclo", "nodeo", "argpo", "mo", "bstar"):
        assert getattr(record, element) == pytest.approx(getattr(reference, element), rel=1e-12, abs=0)


def test_every_field_agrees_with_sgp4():
    for satellite, lines in zip(parse(TEXT), [(A1, A2), (B1, B2)], strict=True):
        assert_matches_sgp4(satellite, *lines)
        reference = Satrec.twoline2rv(*lines)
        fields = export_omm(reference, "")
        assert satellite.designator == fields["OBJECT_ID"]
        assert satellite.mean_motion_dot == pytest.approx(fields["MEAN_MOTION_DOT"])
        assert satellite.mean_motion_ddot == pytest.approx(fields["MEAN_MOTION_DDOT"])
        assert math.dist(satellite.satrec().sgp4_tsince(600)[1], reference.sgp4_tsince(600)[1]) < ONE_MM_KM


def test_the_official_verification_set():
    # What follows this comment was edited to provoke errors, and its checksums were left wrong.
    text = (files("sgp4") / "SGP4-VER.TLE").read_text().partition("# check error code 4")[0]
    lines = [line[:69] for line in text.splitlines() if not line.startswith("#")]
    for satellite, line_1, line_2 in zip(parse(text), lines[::2], lines[1::2], strict=True):
        assert_matches_sgp4(satellite, line_1, line_2)


FORMS = {
    "zero before names": TEXT.replace("KES", "0 KES").replace("HER", "0 HER"),
    "padded": TEXT.replace("\n", "     \n"),
    "indented": "\t  " + TEXT.replace("\n", "\n    "),
    "double spaced": TEXT.replace("\n", "\n\n"),
    "no checksums": re.sub(r"(?m)^(.{68}).$", r"\1", TEXT),
    "non-breaking spaces": TEXT.replace(" ", "\u00a0"),
    "typeset minus": TEXT.replace("-", "\u2212"),
    "collapsed spaces": re.sub(" +", " ", TEXT),
    "tabs for spaces": re.sub(" +", "\t", TEXT),
    "blank-padded number": TEXT.replace("00777", "  777"),
    "blank-padded fields": TEXT.replace(" 0012345 ", "   12345 ").replace("00000+0", "       "),
    "plus signs": TEXT.replace("  .00000031  00000+0  10000", " +.00000031 +00000+0 +10000"),
    "quoted lines": re.sub(r"(?m)^(.{69})$", r'line = "\1",', TEXT),
    "both lines on one": TEXT.replace(f"{A1}\n", f"{A1} "),
    "joined without a newline": TEXT.replace(f"{A2}\n", A2),
    "comments": f"# fetched today\n{TEXT}# {A1}\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_have(form, caplog):
    assert FORMS[form] != TEXT
    assert parse(FORMS[form]) == parse(TEXT)
    assert not caplog.records


def test_two_and_three_line_sets_mix():
    assert [satellite.name for satellite in parse(f"{A1}\n{A2}\nHERON\n{B1}\n{B2}\n{A1}\n{A2}")] == [
        "",
        "HERON",
        "",
    ]


def test_text_around_the_sets_is_skipped_with_one_warning(caplog):
    satellites = parse(f"Hello,\n2 sets follow:\n{A1}\n{A2}\nand then\n\n{B1}\n{B2}\n1 more to come\n")
    assert [satellite.name for satellite in satellites] == ["", ""]
    assert len(caplog.records) == 1
    assert "skipped 4 lines" in caplog.text


def test_a_name_whose_elements_are_lost_is_warned_of(caplog):
    assert len(parse(f"{TEXT}EGRET\n")) == 2
    assert "line 7: 'EGRET'" in caplog.text


@pytest.mark.parametrize(("written", "number"), [("A0001", 100_001), ("J2345", 182_345), ("Z9999", 339_999)])
def test_alpha_5(written, number):
    lines = [fix_checksum(line.replace("41234", written)) for line in (A1, A2)]
    (satellite,) = parse("\n".join(lines))
    assert satellite.catalog_number == number == Satrec.twoline2rv(*lines).satnum
    assert format_tle([satellite]).splitlines()[1:] == lines


def test_a_blank_designator():
    assert parse(edited(A1, "21040B", "      "))[0].designator == ""


FAULTS = {
    "line 3: the checksum is": TEXT.replace("97.4321", "97.4322"),
    "line 2: a line 1 with no line 2": TEXT.replace(f"{A2}\n", ""),
    "line 5: a line 1 with no line 2": TEXT.replace(B2, ""),
    "line 2: a line 2 with no line 1": TEXT.replace(f"{A1}\n", ""),
    "line 6: the line is truncated, at 60": TEXT.replace(B2, B2[:60]),
    "line 2: the line is truncated, at 66": TEXT.replace(A1, A1[:66]),
    "line 2: the line is truncated, at 32": TEXT.replace(A1, f"{A1[:32]}\n{A1[33:]}"),
    "line 3: this line 2 is for satellite 00777": TEXT.replace(A2, B2),
    "line 2: holds elements": TEXT.replace(A1, A1[2:]).replace(A2, A2[2:]),
    "line 3: cannot read the inclination": edited(A2, "97.4321", "    nan"),
    "line 3: the inclination is 197.4321": edited(A2, " 97.4321", "197.4321"),
    "line 3: the mean motion is 0": edited(A2, "14.91234567", " 0.00000000"),
    "line 2: the epoch is on day 463": edited(A1, "25063", "25463"),
    "line 2: ephemeris type 4 is SGP4-XP": edited(A1, " 0  999", " 4  999"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_names_its_line(message):
    with pytest.raises(InputError, match=rf"^fleet\.tle, .*{message}"):
        parse(FAULTS[message])


@settings(QUICK, max_examples=200)
@given(st.integers(0, len(TEXT)), st.integers(0, 20), st.text("0129 .-+\nUe²٣", max_size=3))
def test_damage_never_loses_a_satellite(start, length, filler):
    try:
        satellites = parse(TEXT[:start] + filler + TEXT[start + length :])
    except InputError:
        return
    assert len(satellites) == 2


def test_written_lines_are_those_of_the_sgp4_exporter():
    assert format_tle(parse(TEXT)[:1]).splitlines() == ["KESTREL 1", *export_tle(Satrec.twoline2rv(A1, A2))]


def test_rounding_carries():
    satellite = replace(
        parse(TEXT)[0],
        epoch=datetime(2024, 12, 31, 23, 59, 59, 999_900, UTC),
        raan_deg=359.99996,
        arg_perigee_deg=-1e-17,
        bstar=9.99999e-5,
    )
    record = Satrec.twoline2rv(*format_tle([satellite]).splitlines()[1:])
    assert (record.epochyr, record.epochdays, record.nodeo, record.argpo) == (25, 1.0, 0.0, 0.0)
    assert record.bstar == pytest.approx(1e-4)


def test_a_blank_designator_is_filled_so_that_sgp4_can_export():
    lines = format_tle([replace(parse(TEXT)[0], designator="")]).splitlines()
    assert export_omm(Satrec.twoline2rv(*lines[1:]), "")["OBJECT_ID"] == "2025-999A"


@pytest.mark.parametrize("name", ["0 G", "#4", "1 12345", "---", "Plane 1:"])
def test_awkward_names_come_back(name):
    assert parse(format_tle([replace(parse(TEXT)[0], name=name)]))[0].name == name


def test_an_epoch_that_a_tle_cannot_hold_is_refused():
    with pytest.raises(InputError, match="a TLE cannot hold"):
        format_tle([replace(parse(TEXT)[0], epoch=datetime(2057, 1, 1, tzinfo=UTC))])


@QUICK
@given(
    st.builds(
        Satellite,
        name=st.just("SAT"),
        catalog_number=st.integers(1, 339_999),
        designator=st.just("2021-040ABC"),
        epoch=st.datetimes(datetime(1957, 1, 1), datetime(2056, 12, 31), timezones=st.just(UTC)),
        mean_motion_rev_day=st.floats(0.1, 17),
        eccentricity=st.floats(0, 0.99999999),
        inclination_deg=st.floats(0, 180),
        raan_deg=st.floats(-720, 720),
        arg_perigee_deg=st.floats(0, 360),
        mean_anomaly_deg=st.floats(0, 360),
        bstar=st.floats(-2, 2),
        mean_motion_dot=st.floats(-2, 2),
        mean_motion_ddot=st.floats(-1, 1),
    )
)
def test_round_trip(satellite):
    text = format_tle([satellite])
    _, *lines = text.splitlines()
    assert [len(line) for line in lines] == [69, 69]
    verify_checksum(*lines)
    (read,) = parse(text)
    assert_matches_sgp4(read, *lines)
    assert (read.catalog_number, read.designator) == (satellite.catalog_number, satellite.designator)
    assert abs(read.epoch - satellite.epoch) <= EPOCH_STEP / 2
    assert read.mean_motion_rev_day == pytest.approx(satellite.mean_motion_rev_day, abs=1e-8)
    assert read.eccentricity == pytest.approx(satellite.eccentricity, abs=1e-7)
    assert read.bstar == pytest.approx(satellite.bstar, rel=1e-4, abs=1e-10)
    for angle in ("inclination_deg", "raan_deg", "arg_perigee_deg", "mean_anomaly_deg"):
        assert abs(math.remainder(getattr(read, angle) - getattr(satellite, angle), 360)) < 0.51e-4
