"""Satellites from Orbit Mean-Elements Messages, and as OMM in JSON."""

import json
import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from xml.etree import ElementTree

from orbitune.files.doubts import may_be_radians
from orbitune.files.elements.element_set import (
    checked,
    clean_name,
    designator_to_write,
    numbered,
    parse_designator,
    require_sgp4,
    wrap_deg,
)
from orbitune.files.elements.omm_record import Record
from orbitune.files.elements.unread_columns import refuse_if_it_matters
from orbitune.orbits.satellite import Satellite

log = logging.getLogger(__name__)

# What SGP4 takes for granted, compared by letters and digits alone. CelesTrak's JSON and CSV leave these out.
_ACCEPTED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGPSGP4", "SDP4", "SGP4SDP4", "TLE"),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME", "TEMEOFDATE"),
    "TIME_SYSTEM": ("UTC",),
}
# The keys of each block, in the order that the schema requires.
_XML_BLOCKS = {
    "header": "CREATION_DATE ORIGINATOR",
    "metadata": "OBJECT_NAME OBJECT_ID CENTER_NAME REF_FRAME TIME_SYSTEM MEAN_ELEMENT_THEORY",
    "meanElements": "EPOCH MEAN_MOTION ECCENTRICITY INCLINATION RA_OF_ASC_NODE ARG_OF_PERICENTER "
    "MEAN_ANOMALY",
    "tleParameters": "EPHEMERIS_TYPE CLASSIFICATION_TYPE NORAD_CAT_ID ELEMENT_SET_NO REV_AT_EPOCH BSTAR "
    "MEAN_MOTION_DOT MEAN_MOTION_DDOT",
}
_SGP4_XP_TERMS = ("BTERM", "AGOM")
_MOST_VALUES = 1000  # of a column that is not read, to judge it by


def parse_omm(records: Iterable[Record]) -> Iterator[Satellite]:
    """A satellite for each record. A missing name is empty, and a missing catalogue number is 0."""
    without_drag, typed = [], []
    unread, place = defaultdict[str, set[str]](set), ""
    for record in records:
        yield (satellite := satellite_of(record))
        place = place or record.place
        if not record.text("BSTAR"):
            without_drag.append(record.place)
        if not record.text("MEAN_ELEMENT_THEORY"):  # a writer that states it knows the standard's units
            typed.append(satellite)
        for heading, value in record.unread.items():
            if len(unread[heading]) < _MOST_VALUES:
                unread[heading].add(value)
    for heading, values in unread.items():
        refuse_if_it_matters(heading, sorted(values), place)
    angles = [
        a for s in typed for a in (s.inclination_deg, s.raan_deg, s.arg_perigee_deg, s.mean_anomaly_deg)
    ]
    if may_be_radians(angles, math.tau, decimals=1):
        log.warning(
            "%s: INCLINATION and all other angles are small enough to be radians, but an OMM's are degrees, "
            "and its MEAN_MOTION is in rev/day. Convert them if they are not.",
            place,
        )
    if without_drag:
        log.warning(
            "%s: no BSTAR, so drag is taken as zero (%d such element set(s) in the file).",
            *(without_drag[0], len(without_drag)),
        )


def satellite_of(record: Record) -> Satellite:
    _require_sgp4_elements(record)
    satellite = Satellite(
        name=clean_name(record.values.get("OBJECT_NAME", "")),
        catalog_number=record.whole_number("NORAD_CAT_ID"),
        designator=parse_designator(record.text("OBJECT_ID")),
        epoch=record.epoch(),
        mean_motion_rev_day=record.number("MEAN_MOTION"),
        eccentricity=record.number("ECCENTRICITY"),
        inclination_deg=record.number("INCLINATION"),
        raan_deg=record.number("RA_OF_ASC_NODE"),
        arg_perigee_deg=record.number("ARG_OF_PERICENTER"),
        mean_anomaly_deg=record.number("MEAN_ANOMALY"),
        bstar=record.number("BSTAR", 0.0),
        mean_motion_dot=record.number("MEAN_MOTION_DOT", 0.0),
        mean_motion_ddot=record.number("MEAN_MOTION_DDOT", 0.0),
        decay=record.decay(),
    )
    return checked(satellite, record.place)


def _require_sgp4_elements(record: Record) -> None:
    for key, accepted in _ACCEPTED.items():
        given = re.sub(r"[\W_]", "", record.text(key).upper())
        if given and given not in accepted:
            raise record.error(key, f"but only {accepted[0]} is supported. Use an element set made for SGP4")
    require_sgp4(record.whole_number("EPHEMERIS_TYPE"), record.place_of("EPHEMERIS_TYPE"))
    for key in _SGP4_XP_TERMS:
        if re.match(r"[+-]?[0.,]*[1-9]", record.text(key)):  # some writers give a zero beside BSTAR
            raise record.error(key, "a term of SGP4-XP, which is not supported. Use SGP4 elements")


def format_omm_json(satellites: Sequence[Satellite]) -> str:
    """A list of objects with the keys of CelesTrak and Space-Track. Angles are rounded to 12 decimals."""
    objects = [_json_object(satellite) for satellite in numbered(satellites)]
    return json.dumps(objects, indent=2, allow_nan=False) + "\n"


def format_omm_xml(satellites: Sequence[Satellite]) -> str:
    """A CCSDS navigation data message (NDM/XML) with an OMM of version 2.0 for each satellite."""
    root = ElementTree.Element("ndm")
    created = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    for satellite in numbered(satellites):
        fields = _json_object(satellite) | {"CREATION_DATE": created, "ORIGINATOR": "Orbitune"}
        fields["OBJECT_NAME"] = clean_name(satellite.name) or satellite.catalog_number
        message = ElementTree.SubElement(root, "omm", id="CCSDS_OMM_VERS", version="2.0")
        _add_block(message, "header", fields)
        segment = ElementTree.SubElement(ElementTree.SubElement(message, "body"), "segment")
        _add_block(segment, "metadata", fields)
        data = ElementTree.SubElement(segment, "data")
        _add_block(data, "meanElements", fields)
        _add_block(data, "tleParameters", fields)
        if satellite.decay:
            extras = ElementTree.SubElement(data, "userDefinedParameters")
            decay = ElementTree.SubElement(extras, "USER_DEFINED", parameter="DECAY_DATE")
            decay.text = str(fields["DECAY_DATE"])
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _add_block(parent: ElementTree.Element, tag: str, fields: dict[str, str | int | float]) -> None:
    block = ElementTree.SubElement(parent, tag)
    for key in _XML_BLOCKS[tag].split():
        ElementTree.SubElement(block, key).text = str(fields[key])


def _json_object(satellite: Satellite) -> dict[str, str | int | float]:
    decay = {"DECAY_DATE": f"{satellite.decay.astimezone(UTC):%Y-%m-%dT%H:%M:%S}"} if satellite.decay else {}
    return {
        "OBJECT_NAME": satellite.name,
        "OBJECT_ID": designator_to_write(satellite),
        "CENTER_NAME": "EARTH",
        "REF_FRAME": "TEME",
        "TIME_SYSTEM": "UTC",
        "MEAN_ELEMENT_THEORY": "SGP4",
        # `sgp4.omm.initialize` needs the fraction, and refuses a time zone.
        "EPOCH": f"{satellite.epoch.astimezone(UTC):%Y-%m-%dT%H:%M:%S.%f}",
        "MEAN_MOTION": float(satellite.mean_motion_rev_day),
        "ECCENTRICITY": float(satellite.eccentricity),
        "INCLINATION": float(satellite.inclination_deg),
        "RA_OF_ASC_NODE": wrap_deg(satellite.raan_deg),
        "ARG_OF_PERICENTER": wrap_deg(satellite.arg_perigee_deg),
        "MEAN_ANOMALY": wrap_deg(satellite.mean_anomaly_deg),
        "EPHEMERIS_TYPE": 0,
        "CLASSIFICATION_TYPE": "U",
        "NORAD_CAT_ID": int(satellite.catalog_number),
        "ELEMENT_SET_NO": 999,
        "REV_AT_EPOCH": 0,
        "BSTAR": float(satellite.bstar),
        "MEAN_MOTION_DOT": float(satellite.mean_motion_dot),
        "MEAN_MOTION_DDOT": float(satellite.mean_motion_ddot),
        **decay,
    }
