"""File formats told by their first bytes, so that a refusal can call one by its name."""

import re
from pathlib import Path

from orbitune.errors import InputError

ZIP_START = b"PK\x03\x04"
SHAPEFILE_START = b"\x00\x00\x27\x0a"  # the file code 9994
SQLITE_START = b"SQLite format 3\x00"

_BINARY = {
    rb"\x1f\x8b": "a gzip archive",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\x00 ]": "a tar archive",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file (ods)",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"II[*+]\x00|MM\x00[*+]": "a TIFF or GeoTIFF raster",
    rb"PAR1\x15|PAR1.*\x00": "a Parquet file",
    rb"ARROW1\x00": "an Arrow or Feather file",
    rb"fgb\x03": "a FlatGeobuf file",
    rb"\x89HDF": "an HDF5 or NetCDF file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"[\x03\x83].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": "a dBASE table (dbf), as in a Shapefile",
    re.escape(SHAPEFILE_START): "a Shapefile",
    re.escape(SQLITE_START) + rb".{52}GP": "a GeoPackage",
    re.escape(SQLITE_START): "an SQLite database",
    rb"\xd0\xcf\x11\xe0": "an old xls workbook, or one with a password",
}
_TEXT = {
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
    r"%=SNX": "a SINEX file",
    r"(?i:version \d+\s+charset|!table\s+!version)": "a MapInfo file",
    r"0\s+SECTION\n": "a DXF drawing",
    r"(?i:ncols\s+\d+\s+nrows)": "an Esri ASCII raster",
    r"(?:PROJCS|GEOGCS|PROJCRS|GEOGCRS)\[": "a coordinate system (prj), as in a Shapefile",
    r'\[\s*\{\s*"id"\s*:\s*"document"': "CZML",
    r'\{\s*"type"\s*:\s*"Topology"': "TopoJSON",
    r'\{(?s:.*)"esriGeometry': "Esri JSON",
    r"version https://git-lfs": "a Git LFS pointer, not the data itself",
}


def refuse_format(content: bytes | str, path: Path, remedy: str) -> None:
    """Refuse bytes or text that start as one of these formats does."""
    if isinstance(content, bytes):
        names = (name for start, name in _BINARY.items() if re.match(start, content[:512], re.DOTALL))
    else:
        names = (name for start, name in _TEXT.items() if re.match(start, content[:20_000].lstrip()))
    for name in names:
        unpack = "Unpack it. " if name.endswith("archive") else ""
        raise InputError(f"{path}: this is {name}, which is not read here. {unpack}{remedy}")
