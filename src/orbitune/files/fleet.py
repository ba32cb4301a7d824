"""Existing satellites, from files of element sets in any format that catalogues publish."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from orbitune.errors import InputError
from orbitune.files.element_set import excerpt
from orbitune.files.fleet_duplicates import drop_duplicates
from orbitune.files.omm import parse_omm
from orbitune.files.omm_syntax import csv_records, find_csv_header, json_records, kvn_records, xml_records
from orbitune.files.text import decode, read_bytes
from orbitune.files.tle import parse_tle
from orbitune.orbits.satellite import Satellite
from orbitune.settings.limits import MAX_SATELLITES

# A bracket alone is not enough, as a satellite's name may start with one.
_JSON = re.compile(r"""\s*(?://.*\n\s*)?(?:\[\s*[\[{\]]|\{\s*["'}])""")
_XML_TAG = re.compile(r"<\?xml|<(?:\w+:)?(?:ndm|o[cemp]m|epoch)\b", re.IGNORECASE)
_KVN = re.compile(r"^[^\S\n]*(?:CCSDS_\w+_VERS|MEAN_MOTION)[^\S\n]*=", re.IGNORECASE | re.MULTILINE)
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # comes along when text is copied from Markdown
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]+)""")


def read_fleet(paths: Sequence[Path]) -> tuple[Satellite, ...]:
    """The satellites in TLE and OMM files, each once, at its own newest epoch, in order of appearance."""
    satellites: list[Satellite] = []
    for path in paths:
        for satellite in _read_file(Path(path)):
            if len(satellites) == MAX_SATELLITES:
                raise InputError(
                    f"{path}: takes the fleet past the limit of {MAX_SATELLITES:,} element sets. "
                    "Keep only the satellites that you need."
                )
            satellites.append(satellite)
    return tuple(_named(satellite, place) for place, satellite in enumerate(drop_duplicates(satellites), 1))


def _read_file(path: Path) -> Iterator[Satellite]:
    data = read_bytes(path)
    text = _CODE_FENCE.sub("", decode(data, path, _declared_encoding(data)))
    satellites = _parse(text, path)
    first = next(satellites, None)
    if first is None:
        # A failed download leaves the server's explanation in the file.
        start = excerpt(text.strip().partition("\n")[0])
        raise InputError(
            f"{path}: no element sets found; the file starts with {start}. "
            "Give TLEs, or OMM as JSON, CSV, XML or KVN."
        )
    yield first
    yield from satellites


def _declared_encoding(data: bytes) -> str | None:
    """What XML declares. Editors re-save a file and leave that as it was, so valid UTF-8 overrules it."""
    declaration = _DECLARED_ENCODING.match(data)
    if not declaration or declaration[1].upper().startswith(b"UTF"):
        return None
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return declaration[1].decode()
    return None


def _parse(text: str, path: Path) -> Iterator[Satellite]:
    # TLE comes last, because Space-Track's OMM carries each set's two lines as well.
    if _JSON.match(text):
        return parse_omm(json_records(text, path))
    if text.lstrip().startswith("<") and _XML_TAG.search(text):
        return parse_omm(xml_records(text, path))
    if _KVN.search(text):
        return parse_omm(kvn_records(text, path))
    if find_csv_header(text):
        return parse_omm(csv_records(text, path))
    return parse_tle(text, path)


def _named(satellite: Satellite, place: int) -> Satellite:
    if satellite.name:
        return satellite
    return replace(satellite, name=str(satellite.catalog_number or f"UNNAMED {place}"))
