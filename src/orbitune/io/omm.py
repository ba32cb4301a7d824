"""Orbit Mean-Elements Messages (CCSDS 502.0-B): XML and KVN as tables, and satellites as JSON and XML."""

import json
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

from orbitune.errors import InputError
from orbitune.io.cells import plain
from orbitune.io.table import Table, records_table
from orbitune.io.text import check_limit, excerpt, parse_xml
from orbitune.io.tle import clean_name, designator_to_write, numbered, wrap_deg
from orbitune.orbits.elements import Satellite
from orbitune.settings import base

# The keys of each block, in the order that the schema requires.
_XML_BLOCKS = {
    "header": "CREATION_DATE ORIGINATOR",
    "metadata": "OBJECT_NAME OBJECT_ID CENTER_NAME REF_FRAME TIME_SYSTEM MEAN_ELEMENT_THEORY",
    "meanElements": "EPOCH MEAN_MOTION ECCENTRICITY INCLINATION RA_OF_ASC_NODE ARG_OF_PERICENTER "
    "MEAN_ANOMALY",
    "tleParameters": "EPHEMERIS_TYPE CLASSIFICATION_TYPE NORAD_CAT_ID ELEMENT_SET_NO REV_AT_EPOCH BSTAR "
    "MEAN_MOTION_DOT MEAN_MOTION_DDOT",
}
_KEYS = {*" ".join(list(_XML_BLOCKS.values())[1:]).split(), "BTERM", "AGOM", "DECAY_DATE", "SEMI_MAJOR_AXIS"}
# Space-Track carries the decay date as a user-defined parameter.
_OTHER_NAMES = dict.fromkeys(("DECAY_EPOCH", "USER_DEFINED_DECAY_DATE"), "DECAY_DATE")
_OTHER_MESSAGES = ("OPM", "OEM", "OCM", "CDM", "TDM", "RDM", "AEM", "APM", "ACM")
_KVN_PAIR = re.compile(r"""(\w+)\s*=\s*(["']?)(.*)\2""")
_KVN_ASIDE = re.compile(r"$|COMMENT\b|#|[A-Z]+_(START|STOP)$", re.IGNORECASE)


def xml_table(text: str, path: Path) -> Table:
    """A row for each message, under whatever wrappers."""
    check_limit(text.count("<EPOCH>") + text.count(":EPOCH>") // 2, base.MAX_SATELLITES, "element sets", path)
    records = []
    for number, message in enumerate(_xml_messages(parse_xml(text, path), path), 1):
        record: dict[str, str] = {}
        for element in message.iter():
            key = element.get("parameter", element.tag).upper()
            if (key := _OTHER_NAMES.get(key, key)) in _KEYS:
                value, unit = (element.text or "").strip(), element.get("units")
                cell = f"{value} [{unit}]" if value and unit else value
                if record.setdefault(key, cell) != cell:
                    raise InputError(f"{path}, record {number}: {key} is given twice. Keep one.")
        records.append(record)
    return records_table(records, str(path), lambda row: f"record {row + 1}")


def _xml_messages(element: ElementTree.Element, path: Path) -> Iterator[ElementTree.Element]:
    tag = element.tag.upper()
    _refuse_other_message(tag, str(path))
    is_message = tag == "SEGMENT" or (tag == "OMM" and len(element.findall(".//segment")) < 2)
    if is_message or any(child.tag.upper() in _KEYS for child in element):
        yield element
    else:
        for child in element:
            yield from _xml_messages(child, path)


def kvn_table(text: str, path: Path) -> Table:
    """A row for each message. Where they have no header, a key that comes again starts the next."""
    check_limit(text.count("MEAN_ANOMALY"), base.MAX_SATELLITES, "element sets", path)
    records, starts = list[dict[str, str]](), list[int]()
    for number, raw in enumerate(text.split("\n"), 1):
        if _KVN_ASIDE.match(line := plain(raw).strip()):
            continue
        if not (pair := _KVN_PAIR.fullmatch(line)):
            raise InputError(
                f"{path}, line {number}: {excerpt(line)} is not of the form KEY = value. "
                "Correct it, or start the line with COMMENT."
            )
        key = _OTHER_NAMES.get(pair[1].upper(), pair[1].upper())
        if is_header := key.startswith("CCSDS_"):
            _refuse_other_message(key[6:9], f"{path}, line {number}")
        if is_header or not records or key in records[-1]:
            records.append({})
            starts.append(number)
        if key in _KEYS:
            records[-1][key] = pair[3]
    return records_table(records, str(path), lambda row: f"the message from line {starts[row]}")


def _refuse_other_message(kind: str, place: str) -> None:
    if kind in _OTHER_MESSAGES:
        raise InputError(f"{place}: a CCSDS {kind} holds no SGP4 mean elements. Use an OMM or a TLE.")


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
