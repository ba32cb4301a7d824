"""A run's element sets, as other tools read them."""

import json
import math
import resource
from xml.etree import ElementTree

import pytest
import torch
from cli.command import column, succeed
from sgp4 import omm
from sgp4.api import Satrec
from skyfield.api import load

import orbitune
from orbitune.io.output import replacing, write_text

PLAN = """name,norad_id,epoch,altitude_km,inclination_deg,raan_deg,mean_anomaly_deg
Étoile <1>,,2026-03-01,600,60,0,0
Цапля,,2026-03-01,600,60,90,40
Heron,95001,2026-03-01,600,60,180,80
Egret,412345,2026-03-01,600,60,270,120
"""
NAMES = ["Étoile <1>", "Цапля", "Heron", "Egret"]
# The elements of an OMM in the order of CCSDS 505.0-B's schema, ndmxml-2.0.0-omm-2.0.xsd.
SCHEMA_ORDER = """omm header CREATION_DATE ORIGINATOR body segment metadata OBJECT_NAME OBJECT_ID CENTER_NAME
REF_FRAME TIME_SYSTEM MEAN_ELEMENT_THEORY data meanElements EPOCH MEAN_MOTION ECCENTRICITY INCLINATION
RA_OF_ASC_NODE ARG_OF_PERICENTER MEAN_ANOMALY tleParameters EPHEMERIS_TYPE CLASSIFICATION_TYPE NORAD_CAT_ID
ELEMENT_SET_NO REV_AT_EPOCH BSTAR MEAN_MOTION_DOT MEAN_MOTION_DDOT"""


@pytest.fixture
def run(here):
    def run(plan):
        (here / "plan.csv").write_text(plan, encoding="utf-8")
        small = "targets.count=4", "window.lifetime_days=0", "window.hours=2", "report=false"
        succeed("evaluate", "design=plan.csv", *small, "hydra.run.dir=run")
        return here / "run"

    return run


def test_the_omm_in_xml_follows_the_schema_and_gives_the_orbits_of_the_tle(run):
    folder = run(PLAN.replace("412345", "41234"))
    for message in ElementTree.parse(folder / "design.omm.xml").getroot():
        assert message.attrib == {"id": "CCSDS_OMM_VERS", "version": "2.0"}
        assert [element.tag for element in message.iter()] == SCHEMA_ORDER.split()
    records = list(omm.parse_xml(folder / "design.omm.xml"))
    assert [fields["OBJECT_NAME"] for fields in records] == NAMES
    for fields, expected in zip(records, load.tle_file(str(folder / "design.tle")), strict=True):
        omm.initialize(record := Satrec(), fields)
        assert record.satnum == expected.model.satnum
        assert math.dist(record.sgp4_tsince(600)[1], expected.model.sgp4_tsince(600)[1]) < 1e-6


def test_skyfield_loads_any_names_and_tells_the_satellites_apart(run):
    folder = run(PLAN)
    loaded = load.tle_file(str(folder / "design.tle"))
    assert [satellite.name for satellite in loaded] == ["Etoile <1>", "95003", "Heron", "Egret"]
    assert [satellite.model.satnum for satellite in loaded] == [95002, 95003, 95001, 95004]
    numbers = [fields["NORAD_CAT_ID"] for fields in json.loads((folder / "design.omm.json").read_bytes())]
    assert numbers == list(column(folder / "elements.csv", "catalog_number")) == [95002, 95003, 95001, 412345]
    stored = orbitune.load_result(folder).satellites
    assert [(s.name, s.catalog_number) for s in stored] == list(zip(NAMES, numbers, strict=True))


def save_text(path):
    write_text(path, "x" * 100_000)


def save_checkpoint(path):
    with replacing(path) as scratch:
        torch.save(torch.zeros(100_000), scratch)


@pytest.mark.parametrize("save", [save_text, save_checkpoint])
def test_a_failed_write_names_its_file_and_keeps_the_old_one(tmp_path, save):
    (tmp_path / "out").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(OSError, match=f"Cannot write {tmp_path / 'out'}"):
            save(tmp_path / "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
