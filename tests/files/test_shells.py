"""Tables of shells and planes, units in doubt, and columns that must not be skipped."""

import csv
import io
import json
import math
import random
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from skyfield.api import load

from orbitune.errors import InputError
from orbitune.io.element_sets import format_omm_json, format_tle
from orbitune.io.fleet import read_fleet
from orbitune.io.text import collected_notes
from orbitune.orbits.elements import Satellite

EPOCH = datetime(2025, 3, 4, tzinfo=UTC)
KESTREL = Satellite("KESTREL", 41234, "2021-040B", EPOCH, 14.9, 0.001, 97.4, 12.5, 45.25, 300.125)
(OMM,) = json.loads(format_omm_json([KESTREL]))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "fleet").write_text(text, encoding="utf-8")
        return read_fleet([tmp_path / "fleet"], start=EPOCH, **options)

    return read


def walker(total, planes, phasing, spread=360):
    """Nodes and phases by Walker's definition, in which the pattern's unit is 360 degrees over the total."""
    return sorted(
        (round(spread * p / planes, 3), round(360 / total * (phasing * p + planes * s) % 360, 3))
        for p in range(planes)
        for s in range(total // planes)
    )


def slots(fleet):
    return sorted((round(s.raan_deg, 3) % 360, round(s.mean_anomaly_deg, 3) % 360) for s in fleet)


ORBIT = {"altitude": 700, "inclination": 55}


@pytest.mark.parametrize(
    "text",
    [
        "Altitude h (km),Inclination i (°),No. of orbital planes,Satellites/plane,Phasing (F)\n700,55,4,5,2",
        "h,i,T,P,F\n700,55,20,4,2",
        "alt;inc;Total satellites;Sats in each plane;Phasing [deg]\n700,0;55;20;5;36",
        "Walker,Orbital altitude\n55°: 20/4/2,700",
        "alt,inc,type,T/P/F,Planes,Min. elevation (deg)\n700,55,Walker Delta,20/4/2,4,25",
        "| Shell | Alt | Incl | # planes | # sats | F |\n|---|---|---|---|---|---|\n"
        "| A | 700 | 55 | 4 | 20 | 2 |",
        "alt,inc,orbits,sats_per_orbit,raan_spacing,phase_step\n700,55,4,5,90,36",
        "Shell,alt,inc,planes,satellites,phasing\n1,700,55,4,20,2\nTotal,,,4,20,",
        "alt,inc,raan,M,qty\n700,55,0,0,5\n700,55,90,36,5\n700,55,180,72,5\n700,55,270,108,5",
        "plane,alt,inc,Number of Satellites in Plane,F\n" + "".join(f"{p},700,55,5,2\n" for p in range(4)),
        json.dumps({"orbit": ORBIT, "numberSatellites": 20, "numberPlanes": 4, "relativeSpacing": 2}),
        json.dumps({"phasing": 2, "count": 1, "shells": [ORBIT | {"n_planes": 4, "n_sats_per_plane": 5}]}),
    ],
    ids=range(12),
)
def test_one_shell_as_people_write_it(read, caplog, text):
    fleet = read(text)
    assert slots(fleet) == walker(20, 4, 2)
    assert {(s.inclination_deg, s.epoch) for s in fleet} == {(55, EPOCH)}
    assert len({s.name for s in fleet}) == 20
    assert not caplog.text


def test_what_a_shell_leaves_out_is_said(read):
    with collected_notes() as notes:
        assert slots(read("alt,inc,planes,sats per plane\n780,60,6,11")) == walker(66, 6, 1)
    assert all(said in notes.lines[0] for said in ("epoch 2025-03-04", "F = 1", "delta assumed"))
    assert slots(read("alt,walker\n780,star 86.4:66/6/2")) == walker(66, 6, 2, spread=180)


def test_shells_in_one_orbit_share_no_plane(read):
    fleet = read('Shell,alt,inc,planes,Satellites\nA,550,53,72,"1,584"\nB,560,97.6,6,348\nC,560,97.6,4,172')
    assert [sum(s.name.startswith(shell) for s in fleet) for shell in "ABC"] == [1584, 348, 172]
    assert len({s.raan_deg for s in fleet[1584:]}) == 10


@pytest.mark.parametrize("counts", ["1000,1000000", "1e9,1", "1,1e300"])
def test_a_billion_satellites_are_refused_before_any_is_made(read, monkeypatch, counts):
    monkeypatch.setattr("orbitune.io.text.MAX_FILE_BYTES", 1000)  # the size of the buffer for a file
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"line 3: .*limit of 100,000"):
            read(f"alt,inc,planes,sats_per_plane\n500,50,300,300\n700,55,{counts}")
        assert tracemalloc.get_traced_memory()[1] < 2e6  # the first row's 90,000 would take ten times that
    finally:
        tracemalloc.stop()


def table(**more):
    columns = {"epoch": ["2025-03-04 09:00"] * 2, "alt": [700] * 2, "e": [0, 0], "i": [55] * 2}
    columns |= {"raan": [0, 90], "argp": [0, 0], "M": [0, 40]} | more
    columns = {key: cells for key, cells in columns.items() if cells}
    return "\n".join(",".join(map(str, row)) for row in [columns, *zip(*columns.values(), strict=True)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alt,inc,planes,satellites\n700,55,4,21", "'planes' 4 and 'satellites' 21.*equal planes"),
        ("alt,inc,planes,spp,total\n700,55,4,5,24", "'total' 24.*equal planes"),
        ("alt,inc,planes,spp\n700,55,4,2.5", "spp '2.5' is not a whole"),
        ("alt,inc,satellites\n700,55,20", "the number of planes"),
        ("alt,inc,plane,spp\n700,55,72,22", "the number of planes"),
        ("alt,inc,planes,spp,phasing\n700,55,4,5,36", "'phasing' 36 is not Walker's F"),
        ("alt,inc,planes,walker\n700,55,5,20/4/2", "'walker' and 'planes' disagree"),
        ("alt,inc,planes,spp\n700,55,4,5\nTotal,,4,21", "'Total'.*add up to 20"),
        ("name,alt,i,raan,M\nA,700,55,0,0\nTotal,700,,,", "'Total' looks like a row of totals"),
        (table(epoch=["2025-03-04", ""]), "line 3: epoch is empty.*remove the row"),
        (table(raan=[0, 0], sats_per_plane=[2, 2]), "'sats_per_plane' 2 would add"),
        (table(planes=[2, 2], spp=[8, 8]), "'planes' 2 and 'spp' 8 would add"),
        (table(total=[2, 2]), "'total' 2 would add"),
        (table(planes=[3, 3]), "'planes' 3"),
        (table(slots=[8, 8]), "'slots'.*how many"),
        (table(active=["false"] * 2), "'active'.*which rows count"),
        (table(Uhrzeit=["09:00"] * 2), "'Uhrzeit'.*the epoch"),
        (table(origin=["Moon"] * 2), "'origin'.*frame"),
        (table(unit=["nmi"] * 2), "unit: in nmi"),
        (table(alt=None, alt_m=[600] * 2), "alt_m '600' is not a number from"),
        (table(spares=[2, 2]), "'spares'.*how many"),
        (table(spacecraft=[8, 8]), "'spacecraft'.*how many"),
        (table(enabled=["yes", "no"]), "'enabled'.*which rows count"),
        (table(delay_s=[0, 60]), "'delay_s'.*the epoch"),
        (table(gestartet=["2026-01-01"] * 2), "'gestartet'.*in orbit yet"),
        (table(launch_date=["2024-01-01", "2026-01-01"]), "'launch_date'.*in orbit yet"),
        (table(Zeitzone=["CET"] * 2), "'Zeitzone'.*'cet'"),
        (table(tz=["IST"] * 2), "'IST'.*offset"),
        (table(tz=["+1"] * 2, epoch=["2025-03-04T09:00Z"] * 2), "could be .* or .* UTC"),
        (table(tz=["Europe/Paris"] * 2, epoch=["2025-10-26 02:30"] * 2), "could be .* or .* UTC"),
        (table(ref=["ECEF"] * 2), "'ref'.*'ecef'"),
        (table(raan=None, LAN=[0, 90]), "'LAN'.*Greenwich.*equinox"),
        (table(raan=None, LTAN=[1030, 1330]), "LTAN '1030' is not a number from 0 to 24"),
        (table(alt=[350_000] * 2), r"alt '350000'.*\(m\)"),
        (table(alt=None, period=[5700] * 2), r"period '5700'.*\(s\)"),
        (table(alt=[0.11] * 2), "alt '0.11' is not a number from"),
        (json.dumps({"frame": "J2000", "sats": [ORBIT | {"raan": 0, "M": 0}]}), "frame 'J2000'"),
        (json.dumps([OMM | {"satsPerPlane": 8}]), "'satsPerPlane'.*how many"),
        (",".join([*OMM, "axes"]) + "\n" + ",".join(map(str, [*OMM.values(), "inertial"])), "'axes'.*frame"),
    ],
    ids=lambda value: value[-24:],
)
def test_refusals_name_the_column(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(i=[0.96] * 2, raan=[0, 1.571], M=[0, 0.698]), "'i' could be in degrees or in radians"),
        (table(raan=[0, 3.1416]), "'raan' could be in degrees or in radians"),
        (table(alt=[7078] * 2), "'alt' could be an altitude or a radius"),
        (table(raan=None, LTAN=[10.30, 13.45]), "'LTAN' could be decimal hours"),
        (table(Anzahl=[8, 6]), "'Anzahl' is not used"),
        (table(status=["ok", "dead"]), "'status' is not used"),
        ("Elements in EME2000\n" + table(), "EME2000"),
        (
            "EPOCH,MEAN_MOTION,ECCENTRICITY,INCLINATION,RA_OF_ASC_NODE,ARG_OF_PERICENTER,MEAN_ANOMALY\n"
            "2025-03-04,0.065,0,1.7,0.218,0.79,5.238",
            "degrees or in radians",
        ),
    ],
    ids=range(8),
)
def test_a_column_with_two_readings_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        table(alt=[35786] * 2, i=[0.05, 1.3]),
        table(raan=[30, 30], M=[0.05, 0.35]),
        table(
            mass_kg=[260] * 2, plane=[1, 2], sat_no=[1, 1], launch_date=["2020-01-01"] * 2, system=["X"] * 2
        ),
        table(count=["", ""], time_standard=["UTC"] * 2, LAN=[10, 100]),
        table(group=["sun", "fixed"], delta_v_km_s=[0.12, 0.3]),
        table(alt=None, altitude_km=[120_000] * 2),
        json.dumps(OMM | {"CREATION_DATE": "2025-03-05T00:00:00", "PERIOD": 96.6, "GP_ID": 5, "FILE": 4}),
    ],
    ids=range(7),
)
def test_plausible_tables_are_left_in_peace(read, caplog, text):
    assert read(text)
    assert not caplog.text


@pytest.mark.parametrize("zone", ["+09:00", "UTC+9", "9", "Asia/Tokyo"])
def test_a_column_of_time_zones(read, zone):
    assert read(table(utc_offset=[zone] * 2))[0].epoch == EPOCH
    assert read(json.dumps(OMM | {"EPOCH": "2025-03-04 09:00", "timeZone": zone})) == (KESTREL,)


def test_a_node_from_greenwich(read):
    first, _ = read(table(raan=None, lan_greenwich_deg=[10, 20]))
    sidereal_deg = 15 * load.timescale().from_datetime(first.epoch).gmst
    assert first.raan_deg == pytest.approx((10 + sidereal_deg) % 360, abs=0.005)


def test_a_provisional_number_beside_a_satellites_own(read):
    provisional = replace(KESTREL, catalog_number=98_765, designator="", mean_anomaly_deg=300.13)
    assert read(format_tle([KESTREL, provisional])) == read(format_tle([provisional, KESTREL])) == (KESTREL,)


def test_craft_in_one_place_with_their_own_numbers_are_two(read, caplog):
    docked = replace(KESTREL, name="FERRY", catalog_number=50_000, designator="2022-001A")
    assert len(read(format_tle([KESTREL, docked]))) == 2
    assert not caplog.text
    assert len(read(format_tle([KESTREL, replace(KESTREL, catalog_number=50_000)]))) == 2


@pytest.mark.parametrize(
    "form",
    [
        "[1]\nNAME={}\nNICKNAME=Kes\nTLE1={}\nTLE2={}\nSTATUS=0",
        '[[sat]]\nname = "{}"\nband = "X"\nline1 = "{}"\nline2 = "{}"',
        "- name: {}\n  line1: {}\n  line2: {}",
        "Satellite: {}\n{}\n{}",
    ],
)
def test_a_name_loses_its_key(read, caplog, form):
    assert read(form.format(*format_tle([KESTREL]).splitlines())) == (KESTREL,)
    assert not caplog.text
    assert read(format_tle([keyed := replace(KESTREL, name="SAT: 1")])) == (keyed,)


def test_ephemeris_type_3_is_sdp4(read):
    assert read(json.dumps(OMM | {"EPHEMERIS_TYPE": 3})) == (KESTREL,)


def dressed(choose):
    """Walker 20/4/2 at 700 km and 55 degrees, and those of its headings that a reader may fairly doubt."""
    columns, doubtful = {}, []

    def add(names, units, values):
        unit, factor, is_clear = choose(units)
        heading = choose([str, str.upper, str.title])(choose(names)) + (
            unit and choose([" ({})", "_{}", " [{}]"]).format(unit)
        )
        columns[heading] = [value if factor == 1 else round(value * factor, 9) for value in values]
        doubtful.extend([heading] * (not is_clear))

    plain = [("", 1, True)]
    lengths = [*plain * 3, ("km", 1, True), ("m", 1e3, True), ("nmi", 1 / 1.852, True), ("", 1e3, False)]
    angles = [*plain * 4, ("deg", 1, True), ("rad", math.pi / 180, True), ("", math.pi / 180, False)]
    rows = choose([walker(20, 4, 2), [(90 * p, 36 * p) for p in range(4)], [(0, 0)]])
    count = len(rows)
    names, km = choose([(["altitude", "orbit height", "alt"], 700), (["semi-major axis", "sma"], 7078.137)])
    add(names, lengths, [km] * count)
    add(["inclination", "incl", "orbital inclination"], angles, [55] * count)
    if count > 1:
        add(["raan", "right ascension of the ascending node"], angles, [node for node, _ in rows])
        add(["mean anomaly", "true_anomaly", "arg of latitude"], angles, [phase for _, phase in rows])
    if count < 20:
        known = choose([True, True, True, False])
        each = (
            ["sats per plane", "satellites/plane", "n_per_plane"] if known else ["vehicles", "Stück", "units"]
        )
        add(each, [("", 1, known)], [5] * count)
    if count == 1:
        add(["planes", "number of orbital planes", "n_planes"], plain, [4])
        add(["phasing", "phase factor", "walker f"], plain, [2])
    hours, zone = choose([(0, "UTC"), (9, "+09:00"), (-5, "America/New_York"), (9, "JST")])
    add(["epoch"], plain, [f"{EPOCH + timedelta(hours=hours):%Y-%m-%d %H:%M}"] * count)
    heading = choose(["time zone", "tz", "fuseau"])
    add([heading], [("", 1, not hours or (heading != "fuseau" and zone != "JST"))], [zone] * count)
    order = sorted(columns, key=lambda _: choose(range(100)))
    body = [*zip(*(columns[heading] for heading in order), strict=True)]
    if not (delimiter := choose([",", ";", "\t", "|", ""])):
        return json.dumps([dict(zip(order, row, strict=True)) for row in body]), doubtful
    mark = choose(".,") if delimiter == ";" else "."
    rows = [order, *([str(cell).replace(".", mark) for cell in row] for row in body)]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    return choose(["", "Our plan\n\n"]) + text.getvalue(), doubtful


def test_one_fleet_in_many_dresses_is_read_rightly_or_the_column_is_named(read, caplog):
    clean = 0
    for seed in range(600):
        text, doubtful = dressed(random.Random(seed).choice)
        caplog.clear()
        try:
            fleet, said = read(text), caplog.text
        except InputError as error:
            fleet, said = (), str(error)
        if doubtful:
            assert any(heading in said for heading in doubtful) or "not a unique time zone" in said, (
                text,
                said,
            )
            continue
        assert (slots(fleet), said) == (walker(20, 4, 2), ""), text
        for s in fleet:
            # Kepler's third law, with the WGS-72 constant that element sets use.
            assert 86400 / s.mean_motion_rev_day == pytest.approx(
                math.tau * math.sqrt(7078.137**3 / 398600.8)
            )
            assert (s.inclination_deg, s.epoch) == (pytest.approx(55), EPOCH)
        clean += 1
    assert 150 < clean < 450


SHELL = "name,alt,inc,planes,spp\nA,700,55,4,5"
ONE = ORBIT | {"raan": 0, "M": 0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(launched_satellites=[8, 8]), "'launched_satellites'.*how many"),
        (table(**{"# in plane": [8, 6]}), "'# in plane' 8"),
        (table(**{"#": [8, 8]}), "'#'.*how many"),
        (table(launch_year=[2024, 2029]), "'launch_year'.*in orbit yet"),
        (table(launch_offset_days=[0, 180]), "'launch_offset_days'.*the epoch"),
        (table(system=["EarthMJ2000Eq"] * 2), "earthmj2000eq"),
        (table(type=["Osculating Keplerian"] * 2), "osculating keplerian"),
        (table(comment=["times in JST", ""]), "times in jst"),
        (table() + "\n# angles in J2000, from STK", "says .*J2000"),
        ("Altitudes in nautical miles\n" + table(), "nautical miles', but 'alt'"),
        ("# epoch: 2027-05-01\n" + SHELL, "no column gives the epoch"),
        ("8 satellites per plane\n" + table(), "each row would be one satellite"),
        (json.dumps({"units": {"altitude": "nmi"}, "sats": [ONE]}), "says .*nmi"),
        (json.dumps({"sats_per_plane": 8, "planes": [ONE]}), "each row would be one satellite"),
        (json.dumps({"axes": "J2000", "sats": [ONE]}), "says .*J2000"),
        (table(alt=[42164, 26560]), "'alt' could be an altitude or a radius"),
        (SHELL + "\nA,700,55,4,5", "line 3: this could be a second shell"),
        ("alt,inc,planes,satellites\n630,51.9,34,34", "'satellites' 34 could be the shell's total"),
        (SHELL + "\nTotal satellites,,,,21", "'Total satellites'.*add up to 20"),
    ],
    ids=range(19),
)
def test_what_is_not_read_may_not_contradict_what_is(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        table(slot_in_plane=[1, 2], launch_year=[2020, 2025], launch_mass_kg=[2050] * 2),
        "Altitudes in miles\n" + table(alt=None, alt_mi=[400] * 2),
        "2 satellites per plane\n" + table(raan=[0, 0]),
        "alt,inc,planes,total\n630,51.9,34,34",
        "#,name,alt,i,raan,M\n#1,HST,540,28.5,0,0",
    ],
    ids=range(5),
)
def test_a_remark_that_agrees_is_left_in_peace(read, caplog, text):
    assert read(text)
    assert not caplog.text


def test_a_cell_may_carry_its_unit(read, caplog):
    with_units = table(alt=["700000 m", "377.9697624 NMI"], i=["55 degrees", f"{math.radians(55)} rad"])
    for own, plain in zip(read(with_units), read(table()), strict=True):
        assert own.mean_motion_rev_day == pytest.approx(plain.mean_motion_rev_day)
        assert own.inclination_deg == pytest.approx(55)
    assert not caplog.text
