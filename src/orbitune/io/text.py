"""Reading a user's file as bytes, text, JSON, XML or a zip archive, and telling the user how it was read."""

import gc
import io
import json
import logging
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from orbitune.errors import InputError

log = logging.getLogger(__name__)

# Sizes past which a file is refused. Each is well above real use.
MAX_FILE_BYTES = 200_000_000  # also for what a zip archive or an xlsx file unpacks to
MAX_NESTING = 64  # levels of JSON, XML or WKT
MAX_LINES = 5_000_000
MAX_JSON_VALUES = 20_000_000
MAX_JSON_CONTAINERS = 6_000_000  # lists and objects; a GeoJSON point has four
MAX_XML_ELEMENTS = 3_000_000  # an OMM has 30 to 60

ZIP_START = b"PK\x03\x04"
SHAPEFILE_START = b"\x00\x00\x27\x0a"  # the file code 9994
SQLITE_START = b"SQLite format 3\x00"
# A bracket alone is not enough, as a satellite's name may start with one, and a table of TOML with two.
JSON_START = re.compile(r"""\s*(?://.*\n\s*)?(?:\[\s*(?:\[(?!\w+\]\]\n)|[{\]"]|-?[\d.]+\s*,)|\{\s*["'}])""")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["'](?!(?i:utf))([\w-]+)""")

# How the formats start that a user may give by mistake, so that a refusal can name them.
_BINARY_FORMATS = {
    rb"\x1f\x8b": "a gzip archive",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "a compressed archive",
    rb".{257}ustar[\x00 ]": "a tar archive",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file (ods)",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive",
    rb"%PDF-": "a PDF document",
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF or GeoTIFF raster",
    rb"PAR1\x15|PAR1.*\x00": "a Parquet file",
    rb"fgb\x03": "a FlatGeobuf file",
    rb"\x89HDF": "an HDF5 or NetCDF file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"[\x03\x83].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": "a dBASE table (dbf), as in a Shapefile",
    re.escape(SHAPEFILE_START): "a Shapefile",
    re.escape(SQLITE_START) + rb".{52}GP": "a GeoPackage",
    re.escape(SQLITE_START): "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
}
_TEXT_FORMATS = {
    r"(?is)(?:<.*)?<gpx\b": "GPX",
    r"(?s)<.*opengis.net/gml": "GML",
    r"(?is)(?:<.*)?<html\b": "an HTML page",
    r"(?s)(?:<.*)?<OGRVRT": "a GDAL virtual file (VRT)",
    r"(?s)(?:<.*)?<(?:kml|Placemark)\b": "KML, with places for targets.file",
    r"(?s)<\?xml|<\w.*(?:</|/>)": "XML of another kind",
    r"\{\\rtf": "a rich text (RTF) document",
    r"stk\.v\.\d": "an STK file",
    r"#[a-d][PV]\d{4} ": "an SP3 ephemeris",
    r".{55,62}RINEX VERSION": "a RINEX file",
    r"\*{4,} ?Week +\d+ almanac": "a YUMA almanac",
    r"\d+ +\S+\.(?i:al[m3])\n": "an SEM almanac",
    r"(?i:version \d+\s+charset|!table\s+!version)": "a MapInfo file",
    r"(?i:ncols\s+\d+\s+nrows)": "an Esri ASCII raster",
    r"(?:PROJCS|GEOGCS|PROJCRS|GEOGCRS)\[": "a coordinate system (prj), as in a Shapefile",
    r'\[\s*\{\s*"id"\s*:\s*"document"': "CZML",
    r'\{\s*"type"\s*:\s*"Topology"': "TopoJSON",
    r'\{(?s:.*)"esriGeometry': "Esri JSON",
    r"version https://git-lfs": "a Git LFS pointer, not the data itself",
}
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError)

_current_notes: ContextVar["Notes | None"] = ContextVar("notes", default=None)


def read_bytes(path: Path) -> bytes:
    """Return the whole of a file, which must be neither empty nor over the size limit."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give the path of a file.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)  # a pipe reports no size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path and the current folder.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    check_limit(len(data), MAX_FILE_BYTES, "bytes", path)
    if not data:
        raise InputError(f"{path}: the file is empty. Save or download it again.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the text, with "\\n" for every line ending.

    Without an `encoding`, it is Unicode, or else in the code page that XML declares, or else Windows-1252.
    """
    from charset_normalizer import from_bytes

    declared = _XML_ENCODING.match(data)
    code_page = declared[1].decode() if declared else "cp1252"
    allowed = [encoding] if encoding else ["utf_8", "utf_16", "utf_32", code_page]
    # The library would rank readings by how much a sample looks like prose, which a table does not.
    # Without a sample it goes by the byte-order mark, and then by the first encoding that fits.
    match = from_bytes(data, steps=1, chunk_size=0, cp_isolation=allowed, preemptive_behaviour=False).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{path}: not text in {encoding or 'a known encoding'}. Save it as UTF-8 text.")
    # Files joined end to end carry a byte-order mark at each seam.
    return str(match).replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def text_of_file(data: bytes, path: Path, remedy: str, encoding: str | None = None) -> str:
    """Decode a file that should be text, and blank any Markdown fences that were copied with it."""
    refuse_other_format(data, path, remedy)
    text = decode(data, path, encoding)
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def refuse_other_format(content: bytes | str, path: Path, remedy: str) -> None:
    """Refuse bytes or text in a format that can be named, but that the caller does not read."""
    if isinstance(content, bytes):
        names = [name for start, name in _BINARY_FORMATS.items() if re.match(start, content[:512], re.DOTALL)]
    else:
        names = [name for start, name in _TEXT_FORMATS.items() if re.match(start, content[:20_000].lstrip())]
    if names:
        unpack = "Unpack it. " if names[0].endswith("archive") else ""
        raise InputError(f"{path}: this is {names[0]}, which is not supported here. {unpack}{remedy}")


def parse_json(text: str, where: Path | str) -> Any:
    # These are counted in the text, since each takes many times its length in memory.
    check_limit(text.count("[") + text.count("{"), MAX_JSON_CONTAINERS, "JSON lists and objects", where)
    check_limit(text.count(","), MAX_JSON_VALUES, "JSON values", where)
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        is_lines = error.msg == "Extra data"
        remedy = "JSON Lines is not supported: put the objects in one list" if is_lines else "Correct it"
        raise InputError(f"{where}, line {error.lineno}: not valid JSON ({error.msg}). {remedy}.") from None
    except RecursionError:
        raise _nesting_error(where, "JSON") from None
    except ValueError:
        raise InputError(f"{where}: a number has thousands of digits. Export the file again.") from None
    level: list[Any] = [[value]]
    for _ in range(MAX_NESTING + 1):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for children in members for child in children if type(child) in (list, dict)]
    if level:
        raise _nesting_error(where, "JSON")
    return value


def parse_xml(text: str, path: Path) -> ElementTree.Element:
    """Return the root of an XML document, with every tag stripped of its namespace."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    check_limit(text.count("<") - text.count("</"), MAX_XML_ELEMENTS, "XML elements", path)
    document = text.lstrip()  # nothing may stand before the declaration
    try:
        # Entities can be declared only above the root, so the slow, guarded parser need go no further.
        next(iterparse(io.StringIO(document[:1_000_000]), events=("start",)))
        root = ElementTree.fromstring(document)
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(document))
        cause = str(error).partition(":")[0]
        raise InputError(f"{path}, line {line}: not valid XML ({cause}). Correct it.") from None
    except DefusedXmlException:
        raise InputError(f"{path}: the XML declares entities. Remove its DOCTYPE.") from None
    level = [root]
    for _ in range(MAX_NESTING):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        level = [child for element in level for child in element]
    if level:
        raise _nesting_error(path, "XML")
    return root


class Archive:
    """A zip archive in memory. No more of a member is unpacked than the size that it declares."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._damaged = f"{path}: a damaged zip archive, xlsx or KMZ, or one with a password. Save it again."
        with refusing(self._damaged, *_ZIP_ERRORS):
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        size = sum(member.file_size for member in self._zip.infolist())
        check_limit(size, MAX_FILE_BYTES, "bytes once unpacked", path)
        # Folders are left out, and so is the hidden metadata file that macOS adds for each file.
        self.names = [name for name in self._zip.namelist() if not re.search(r"(^|/)\.|/$", name)]

    def ending_in(self, suffix: str) -> list[str]:
        return [name for name in self.names if name.lower().endswith(suffix)]

    def read(self, name: str) -> bytes:
        with refusing(self._damaged, *_ZIP_ERRORS), self._zip.open(name) as member:
            return member.read(self._zip.getinfo(name).file_size)


@contextmanager
def refusing(message: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn a library's `errors` into a refusal, which may quote the {cause}, and silence its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except errors as error:
        raise InputError(message.replace("{cause}", str(error)[:200])) from error


def check_limit(count: int, limit: int, what: str, where: Path | str) -> None:
    if count > limit:
        raise InputError(f"{where}: over the limit of {limit:,} {what}. Keep only what you need.")


def _nesting_error(where: Path | str, syntax: str) -> InputError:
    return InputError(f"{where}: {syntax} nested deeper than the limit of {MAX_NESTING} levels.")


@contextmanager
def paused_gc() -> Iterator[None]:
    """Pause garbage collection, which takes most of the time where very many objects are made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Notes:
    """A line for each file that a run has read. A line that an enclosing run has shown is not repeated."""

    def __init__(self, outer: "Notes | None") -> None:
        self.lines: tuple[str, ...] = ()
        self._shown: set[str] = outer._shown if outer else set()

    def show(self) -> None:
        for line in self.lines:
            if line not in self._shown:
                self._shown.add(line)
                log.info("Read %s", line)


@contextmanager
def collected_notes() -> Iterator[Notes]:
    """Hold back the notes on the files that are read in this block, until `Notes.show` is called."""
    notes = Notes(_current_notes.get())
    token = _current_notes.set(notes)
    try:
        yield notes
    finally:
        _current_notes.reset(token)


def note(source: str, facts: Sequence[str], ignored_headings: Sequence[str]) -> None:
    """Record how a file was read. Outside `collected_notes`, log it at once."""
    line = f"{source}: {'; '.join(facts)}."
    if ignored_headings:
        line += f" Ignored: {listing(ignored_headings, limit=12)}."
    notes = _current_notes.get()
    if notes is None:
        log.info("Read %s", line)
    elif line not in notes.lines:
        notes.lines += (line,)


def listing(names: Sequence[str], limit: int = 8) -> str:
    """Quote the first few names for a message: 'a', 'b' and 3 more."""
    quoted = [excerpt(name) for name in names if name]
    more = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return (", ".join(quoted[:limit]) or "none") + more


def excerpt(text: str) -> str:
    """Quote the start of a user's text for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: 1 site, or 1,200 sites."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
