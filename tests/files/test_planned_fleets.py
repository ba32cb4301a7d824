"""Tables of Keplerian elements, TLE lines in JSON, and decay dates."""

import io
import json
import math
from dataclasses import replace
from datetime import UTC, datetime

import openpyxl
import pytest

from orbitune.errors import InputError
from orbitune.io.element_sets import format_omm_json, format_tle
from orbitune.io.fleet import read_fleet
from orbitune.io.text import collected_notes
from orbitune.orbits.elements import Satellite

EPOCH = datetime(2025, 3, 4, tzinfo=UTC)
KESTREL = Satellite("KESTREL", 41234, "2021-040B", EPOCH, 14.9, 0.001, 97.4, 12.5, 45.25, 300.125)
HERON = replace(KESTREL, name="HERON", catalog_number=41235)
# Curtis, Orbital Mechanics for Engineering Students, example 3.1: with these apsides, the period is 18,834 s,
# the eccentricity is 0.37255, and a true anomaly of 120 degrees is a mean anomaly of 1.3601 rad.
ORBIT = (86400 / 18834, 0.37255, 63.4, 40, 270, math.degrees(1.3601))
TABLES = [
    "name,epoch,a,e,i,raan,argp,nu\nA,2025-03-04,15300,0.37255,63.4,40,270,120",
    "Satellite;Epoch (UTC);SMA [km];Ecc;Inc (°);Ω (°);ω (°);ν (°)\n"
    "A;2025-03-04;15.300,0;0,37255;63,4°;40;270;120",
    "id epoch a_m e i RAAN AoP M\nA 2025-03-04 1.53e7 0.37255 63.4 40 -90 77.928",
    "Plan\n\nName\tEpoch\tPerigee alt (km)\tApogee alt (km)\tInclination\tRAAN\t"
    "Arg of Perigee\tArg of Latitude\tPlane\n"
    "A\t4 Mar 2025 00:00:00.000\t3221.863\t14621.863\t63.4\t40\t270\t30\t1",
    "name,epoch,rp,apogee radius,inc_rad,raan_rad,argp_rad,M (rad)\n"
    "A,2025-03-04,9600,21000,1.10654,.69813,4.71239,1.3601",
    "name,epoch,period (s),e,i,raan,w,ta\nA,2025-03-04,18834,0.37255,63.4,40,270,120",
    "OBJECT_NAME,EPOCH,SEMI_MAJOR_AXIS,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY\n"
    "A,2025-03-04,15300,0.37255,63.4,40,270,77.928",
    '{"satellites": [{"name": "A", "epoch": "2025-03-04", "semiMajorAxis": 15300, "eccentricity": 0.37255,'
    ' "inclination": 63.4, "raan": 40, "argumentOfPeriapsis": 270, "trueAnomaly": 120}]}',
]


def workbook(text):
    book = openpyxl.Workbook()
    for line in text.split("\n"):
        book.active.append(
            [EPOCH.replace(tzinfo=None) if "2025" in cell else cell for cell in line.split(",")]
        )
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "fleet").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_fleet([tmp_path / "fleet"], **options)

    return read


@pytest.mark.parametrize("content", [*TABLES, workbook(TABLES[0])], ids=range(len(TABLES) + 1))
def test_one_orbit_as_people_type_it(read, content):
    with collected_notes() as notes:
        (s,) = read(content)
    found = s.mean_motion_rev_day, s.eccentricity, s.inclination_deg, s.raan_deg, s.arg_perigee_deg
    assert (*found, s.mean_anomaly_deg) == pytest.approx(ORBIT, rel=5e-5)
    assert (s.name, s.epoch) == ("A", EPOCH)
    assert "taken as SGP4 mean elements" in notes.lines[0]


def test_what_a_table_leaves_out_is_said(read):
    with collected_notes() as notes:
        (s,) = read("altitude_km,inc,raan,mean anomaly,owner\n35786,0,0,10,us", start=EPOCH)
    assert s.mean_motion_rev_day == pytest.approx(1.00274, abs=1e-5)  # once in a sidereal day
    assert (s.epoch, s.eccentricity, s.arg_perigee_deg) == (EPOCH, 0, 0)
    assert all(said in notes.lines[0] for said in ("epoch 2025-03-04", "circular", "Ignored: 'owner'"))


@pytest.mark.parametrize(("heading", "time"), [("LTAN", "18:00"), ("LTDN (h)", "6")])
def test_a_node_by_its_local_time(read, heading, time):
    # At the equinox the mean Sun's right ascension is 2 degrees short of 0, by the equation of time.
    (s,) = read(f"epoch,alt,i,{heading},M\n2025-03-20T09:01,700,98.2,{time},0")
    assert s.raan_deg == pytest.approx(90 - 1.9, abs=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,e,i,raan,M\n550,0,53,0,0", "line 2: .*inside the Earth.*altitude_km"),
        ("a,e,i,M\n7000,0,53,0", "needs a column raan_deg"),
        ("a,e,i,raan,M\n26600,0.7,63,0,0", "needs a column arg_perigee_deg"),
        ("a,alt,i,raan,M\n7000,550,53,0,0", "line 2: alt '550' disagrees with 'a'"),
        ("a,i,raan,M,peri_angle\n7000,53,0,0,90", "column 'peri_angle' is not used"),
        ("a,i,raan,M,frame\n7000,53,0,0,J2000", "line 2: .*'J2000' is not TEME"),
        ("a,i,inc,raan,M\n7000,53,54,0,0", "'i', 'inc' could each be the inclination"),
        ("alt;i;raan;M\n20,200;53;0;0", "line 2: alt '20,200' could be 20.2 or 20200"),
        ("a,i,raan,M\n7000,53,5,0,0", "line 2: .*has no heading"),
        ("a,i,raan,M\n7000,,0,0\n7000,5,0,0", "line 2: i is empty"),
        ("name,lat,lon\nA,1,2", "places on the ground.*targets.file"),
    ],
)
def test_refused_tables(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


SETS = [format_tle([satellite]).splitlines() for satellite in (KESTREL, HERON)]
REPLIES = [
    [{"name": name, "line2": two, "line1": one} for name, one, two in SETS],
    [{"tle0": f"0 {name}", "tle1": one, "tle2": two, "norad_cat_id": 1} for name, one, two in SETS],
    [{"OBJECT_NAME": name, "EPOCH": "", "TLE_LINE1": one, "TLE_LINE2": two} for name, one, two in SETS],
    [{"info": {"satname": name}, "tle": f"{one}\r\n{two}"} for name, one, two in SETS],
    {"totalItems": 2, "member": [{"name": name, "tle": {"1": one, "2": two}} for name, one, two in SETS]},
    {name: lines for name, *lines in SETS},
    {name: {"line1": one, "line2": two} for name, one, two in SETS},
    SETS,
    [line for lines in SETS for line in lines],
    {"data": json.loads(format_omm_json([KESTREL, HERON]))},
]


@pytest.mark.parametrize("reply", REPLIES, ids=range(len(REPLIES)))
def test_sets_inside_json(read, reply):
    assert read(json.dumps(reply)) == (KESTREL, HERON)


def test_one_set_inside_json(read):
    assert [read(json.dumps(reply[0])) for reply in REPLIES[:4]] == [(KESTREL,)] * 4


def test_a_damaged_line_inside_json_names_its_record(read):
    with pytest.raises(InputError, match=r"record 2.*checksum"):
        read(json.dumps(REPLIES[0]).replace("2 41235  97.4", "2 41235  97.5"))


def test_a_decay_date_in_each_syntax(read):
    (fields,) = json.loads(format_omm_json([KESTREL]))
    kvn, xml = (
        "".join(form.format(*pair) for pair in fields.items()) for form in ("{} = {}\n", "<{0}>{1}</{0}>")
    )
    decayed = replace(KESTREL, decay=datetime(2025, 6, 1, tzinfo=UTC))
    for text in (
        format_omm_json([decayed]),
        json.dumps(REPLIES[0][0] | {"decay": "2025-06-01"}),
        f"{','.join(fields)},Decay Date\n{','.join(map(str, fields.values()))},2025-06-01 00:00:00",
        f"{kvn}USER_DEFINED_DECAY_DATE = 2025-06-01\n",
        f'<omm>{xml}<USER_DEFINED parameter="DECAY_DATE">2025-06-01</USER_DEFINED></omm>',
    ):
        assert read(text) == (decayed,)
    with pytest.raises(InputError, match="DECAY_DATE '06/01/2025'"):
        read(json.dumps(fields | {"DECAY_DATE": "06/01/2025"}))


def test_the_chosen_set_of_a_history_has_the_decay_date_of_the_last(read):
    last = replace(KESTREL, epoch=EPOCH.replace(month=5), decay=EPOCH.replace(month=6))
    assert read(format_omm_json([KESTREL, last]), window=(EPOCH, EPOCH)) == (
        replace(KESTREL, decay=last.decay),
    )
