"""OMM in its four syntaxes. The elements are invented; expected values come from sgp4 and Skyfield."""

import json
import math
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from skyfield.api import EarthSatellite, load

from orbitune.errors import InputError
from orbitune.io.element_sets import format_omm_json
from orbitune.io.fleet import read_fleet

FIRST = {
    "OBJECT_NAME": "Étoile [B]",
    "OBJECT_ID": "2021-040B",
    "EPOCH": "2025-03-04T05:06:07.250000",
    "MEAN_MOTION": 14.91234567,
    "ECCENTRICITY": 0.0012345,
    "INCLINATION": 97.4321,
    "RA_OF_ASC_NODE": 12.5,
    "ARG_OF_PERICENTER": 45.25,
    "MEAN_ANOMALY": 300.125,
    "EPHEMERIS_TYPE": 0,
    "CLASSIFICATION_TYPE": "U",
    "NORAD_CAT_ID": 41234,
    "ELEMENT_SET_NO": 999,
    "REV_AT_EPOCH": 0,
    "BSTAR": -2.3456e-05,
    "MEAN_MOTION_DOT": 1.2e-06,
    "MEAN_MOTION_DDOT": 0.0,
}
SECOND = FIRST | {"OBJECT_NAME": "HERON", "NORAD_CAT_ID": 141235, "EPOCH": "2025-03-01T00:00:00.000000"}
BOTH = [FIRST, SECOND]
ONE_MM_KM = 1e-6
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=50)


def as_json(records):
    return json.dumps(records, indent=1)


def as_csv(records, delimiter=",", quote=""):
    rows = [records[0], *(record.values() for record in records)]
    return "".join(delimiter.join(f"{quote}{cell}{quote}" for cell in row) + "\n" for row in rows)


def as_kvn(records):
    bodies = ("".join(f"{key} = {value}\n" for key, value in record.items()) for record in records)
    return "".join(f"CCSDS_OMM_VERS = 2.0\nCOMMENT EPOCH = soon\n\n{body}" for body in bodies)


def as_xml(records):
    bodies = ("".join(f"<{key}>{value}</{key}>\n" for key, value in record.items()) for record in records)
    messages = (f"<omm><header/><body><segment><data>{body}</data></segment></body></omm>" for body in bodies)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>{"".join(messages)}</ndm>'


SYNTAXES = [as_json, as_csv, as_kvn, as_xml]
JSON, CSV, KVN, XML = (write(BOTH) for write in SYNTAXES)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("omm") / "fleet.txt"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_fleet([path])

    return read


def miss_km(first, second):
    return math.dist(first.sgp4_tsince(600)[1], second.sgp4_tsince(600)[1])


@pytest.mark.parametrize("write", SYNTAXES)
def test_every_syntax_agrees_with_sgp4(write, read, caplog):
    for satellite, fields in zip(read(write(BOTH)), BOTH, strict=True):
        reference = Satrec()
        omm.initialize(reference, fields)
        assert miss_km(satellite.satrec(), reference) < ONE_MM_KM
        assert satellite.epoch == datetime.fromisoformat(fields["EPOCH"] + "Z")
        assert (satellite.name, satellite.designator) == (fields["OBJECT_NAME"], fields["OBJECT_ID"])
        assert satellite.catalog_number == reference.satnum
    assert not caplog.records


METADATA = {
    "CENTER_NAME": "Earth",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP/SGP4",
}
FORMS = {
    "json strings": as_json([{key: str(value) for key, value in fields.items()} for fields in BOTH]),
    "json lower case": as_json([{key.lower(): value for key, value in fields.items()} for fields in BOTH]),
    "json with more keys": as_json(
        [fields | METADATA | {"DECAY_DATE": None, "BTERM": 0.0} for fields in BOTH]
    ),
    "json in a code fence": f"```json\n{JSON}\n```\n",
    "csv quoted": as_csv(BOTH, quote='"'),
    "csv tabs": as_csv(BOTH, "\t"),
    "csv spaced": as_csv(BOTH, " , "),
    "csv decimal commas": "sep=;\n" + as_csv(BOTH, ";").replace(".", ","),
    "csv title and blank rows": f"Our fleet,,\n,,\n{CSV},,,\n\n# end\n",
    "csv spare columns": CSV.replace("\n", ",,\n"),
    "csv joined": as_csv([FIRST]) + as_csv([dict(reversed(SECOND.items()))]),
    "csv numbers reformatted": CSV.replace("41234", "41234.0").replace("141235", '"141,235"'),
    "csv alpha-5": CSV.replace("141235", "E1235"),
    "kvn units": KVN.replace("97.4321", "97.4321 [deg]").replace("e-05", "E-05[1/ER]"),
    "kvn no headers": KVN.replace("CCSDS_OMM_VERS = 2.0\n", ""),
    "kvn quoted": re.sub(r"= (.*)", r'= "\1"', KVN),
    "xml default namespace": XML.replace("<ndm>", '<ndm xmlns="urn:ccsds:schema:ndmxml">'),
    "xml prefixes": re.sub(r"<(/?)(?=\w)", r"<\1n:", XML).replace("<n:ndm>", '<n:ndm xmlns:n="urn:x">'),
    "xml units": XML.replace("<MEAN_MOTION>", '<MEAN_MOTION units="rev/day">'),
    "xml one message of two segments": XML.replace("</body></omm><omm><header/><body>", ""),
    "xml plain rows": re.sub("</?(omm|body|segment)>", "", XML),
    "xml after a blank line": f"\n{XML}",
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_that_people_have(form, read):
    assert read(FORMS[form]) == read(JSON)


def test_one_json_object(read):
    assert read(as_json(FIRST)) == read(JSON)[:1]


def test_xml_in_its_declared_encoding(read):
    document = XML.replace("UTF-8", "windows-1251").replace("Étoile [B]", "Цапля")
    assert read(document, "cp1251")[0].name == read(document, "utf-8")[0].name == "Цапля"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2025-03-04 05:06:07", "2025-03-04T05:06:07"),
        ("2025-03-04T05:06:07.5Z", "2025-03-04T05:06:07.5"),
        ("2025-03-04T05:06:07.123456789 UTC", "2025-03-04T05:06:07.123457"),
        ("2025-03-04T05:06:07+05:30", "2025-03-03T23:36:07"),
        ("2025-03-04T05:06:07-0800", "2025-03-04T13:06:07"),
        ("2024-366T05:06:07.25", "2024-12-31T05:06:07.25"),
        ("04.03.2025", "2025-03-04T00:00:00"),
        ("3/14/2025 5:06:07 PM", "2025-03-14T17:06:07"),
        ("14/03/2025", "2025-03-14T00:00:00"),
        ("March 4, 2025", "2025-03-04T00:00:00"),
        ("2025/3/4 5:06", "2025-03-04T05:06:00"),
        ("2025-03-04", "2025-03-04T00:00:00"),
        ("2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5"),
    ],
)
def test_epochs(written, meant, read):
    epoch = read(as_json(FIRST | {"EPOCH": written}))[0].epoch
    assert (epoch, epoch.tzinfo) == (datetime.fromisoformat(meant + "Z"), UTC)


def test_only_the_epoch_and_six_elements_are_needed(read):
    bare = dict(list(FIRST.items())[2:9]) | {"RA_OF_ASC_NODE": -90}
    (satellite,) = read(as_json(bare))
    assert (satellite.name, satellite.catalog_number, satellite.designator) == ("UNNAMED 1", 0, "")
    assert (satellite.raan_deg, satellite.bstar) == (270, 0)


def test_a_nine_digit_catalogue_number(read):
    assert read(as_json(FIRST | {"NORAD_CAT_ID": 799_500_123}))[0].catalog_number == 799_500_123


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("MEAN_ELEMENT_THEORY", "SGP4-XP", "'SGP4-XP' is not SGP4"),
        ("MEAN_ELEMENT_THEORY", "OSCULATING", "'OSCULATING' is not SGP4"),
        ("EPHEMERIS_TYPE", 4, "'4' is SGP4-XP"),
        ("BTERM", 0.02, "a term of SGP4-XP"),
        ("REF_FRAME", "EME2000", "'EME2000' is not TEME"),
        ("CENTER_NAME", "MOON", "'MOON' is not EARTH"),
        ("TIME_SYSTEM", "TAI", "'TAI' is not UTC"),
        ("MEAN_MOTION", "", "MEAN_MOTION is empty"),
        ("MEAN_MOTION", 18, "'18' is not a number from 0.001 to 17.04"),
        ("ECCENTRICITY", 1, "'1' is not a number from 0 to 0.9"),
        ("MEAN_ANOMALY", 3001, "'3001' is not a number from -360"),
        ("INCLINATION", math.nan, "not an angle"),
        ("INCLINATION", True, "not an angle"),
        ("BSTAR", "1e999", "not a number"),
        ("INCLINATION", "1.7 [km]", "not an angle"),
        ("NORAD_CAT_ID", -3, "is negative"),
        ("EPOCH", "03/04/2025 05:06", "import the column as text"),
        ("EPOCH", "06:07.3", "import the column as text"),
        ("EPOCH", "2025-02-29T00:00:00", "not a valid date"),
        ("EPOCH", "2025-366T00:00:00", "not a valid date"),
        ("EPOCH", "0001-01-01T00:00:00+01:00", "outside the years"),
    ],
)
def test_a_bad_value_names_its_record_or_line(key, value, message, read):
    records = [{key: ""} | FIRST, {key: ""} | SECOND | {key: value}]
    for write, place in zip(
        SYNTAXES, ["record 2", "line 3", r"the message from line 2\d", "record 2"], strict=True
    ):
        with pytest.raises(InputError, match=rf"fleet\.txt, {place}: .*{message}"):
            read(write(records))


FAULTS = {
    "record 2: not an object": as_json([FIRST, 7]),
    r"line \d+: not valid JSON": JSON[:-30],
    "line 1: not valid JSON": f"// today\n{JSON}",
    "line 3: 14 cell": CSV[: CSV.rindex(",-2.3")],
    "line 3: .* has no heading": CSV.replace("HERON", "HERON, GREY"),
    "line 2: a double quote is never closed": CSV.replace("Étoile", '"Étoile').replace("HERON", 'HERON"'),
    "line 1: the header and the first row share": CSV.replace("\n", "", 1),
    "a header but no rows": CSV.partition("\n")[0],
    "line 9: 'INCLINATION 97.4321' is not of the form": KVN.replace("INCLINATION =", "INCLINATION"),
    "line 41: EPOCH is empty": f"{KVN}CCSDS_OMM_VERS = 2.0\n",
    "line 1: a CCSDS OEM": KVN.replace("OMM", "OEM"),
    "a CCSDS OPM": XML.replace("</ndm>", "<opm/></ndm>"),
    "record 3: EPOCH is empty": XML.replace("</ndm>", "<omm/></ndm>"),
    "record 1: BSTAR is given twice": XML.replace("<data>", "<data><BSTAR>1</BSTAR>"),
    "record 1: INCLINATION .* from 0 to 180": XML.replace("<INCLINATION>", '<INCLINATION units="rad">'),
    "line 5: not valid XML": "\n" + XML.replace("</EPOCH>", "</EPOC>"),
    "declares entities": XML.replace("<ndm>", '<!DOCTYPE ndm [<!ENTITY a "b">]><ndm>'),
    "nested deeper": "<ndm>" * 100 + "</ndm>" * 100,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_damaged_file_is_refused(message, read):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message])


@settings(QUICK, max_examples=200)
@given(
    text=st.sampled_from([JSON, CSV, KVN, XML]),
    start=st.integers(0, 2000),
    length=st.integers(0, 30),
    filler=st.text('09e.-,"\n<>[]{}=:&²', max_size=3),
)
def test_damage_gives_an_input_error_or_sound_elements(text, start, length, filler, read):
    start %= len(text)
    try:
        satellites = read(text[:start] + filler + text[start + length :])
    except InputError:
        return
    assert len(satellites) == 2
    assert all(math.isfinite(satellite.satrec().a) for satellite in satellites)


def test_written_json_has_the_keys_and_values_that_were_read(read):
    # The standard makes these four mandatory.
    stated = {
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "TEME",
        "TIME_SYSTEM": "UTC",
        "MEAN_ELEMENT_THEORY": "SGP4",
    }
    assert json.loads(format_omm_json(read(JSON))) == [fields | stated for fields in BOTH]


def test_skyfield_loads_a_design_and_sgp4_exports_it_again(read):
    design = replace(read(JSON)[1], designator="", raan_deg=-1e-15, mean_anomaly_deg=360.0)
    (fields,) = json.loads(format_omm_json([design]))
    assert (fields["RA_OF_ASC_NODE"], fields["MEAN_ANOMALY"]) == (0, 0)
    loaded = EarthSatellite.from_omm(load.timescale(), fields)
    assert abs(loaded.epoch.utc_datetime() - design.epoch) < timedelta(milliseconds=1)
    assert miss_km(loaded.model, design.satrec()) < ONE_MM_KM
    assert export_omm(loaded.model, loaded.name)["OBJECT_ID"] == "2025-999A"


@QUICK
@given(
    changes=st.fixed_dictionaries(
        {
            "name": st.text('aé"\\<,=[#星', min_size=1),
            "catalog_number": st.integers(1, 999_999_999),
            "epoch": st.datetimes(datetime(1957, 1, 1), datetime(2200, 1, 1), timezones=st.just(UTC)),
            "mean_motion_rev_day": st.floats(0.1, 17),
            "eccentricity": st.floats(0, 0.999),
            "inclination_deg": st.floats(0, 180),
            "raan_deg": st.integers(0, 360 * 10**9 - 1).map(lambda steps: steps / 10**9),
            "bstar": st.floats(-1, 1),
        }
    )
)
def test_round_trip(changes, read):
    satellite = replace(read(JSON)[0], **changes)
    assert read(format_omm_json([satellite])) == (satellite,)
