"""The one place that reads users' files: bytes, then text, then JSON."""

import codecs
import json
import logging
from pathlib import Path
from typing import Any

from orbitune.errors import InputError
from orbitune.settings.limits import MAX_FILE_BYTES, MAX_NESTING

log = logging.getLogger(__name__)

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Which of four bytes are zero in ASCII characters, which make up most of any file that we read.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def read_bytes(path: Path) -> bytes:
    """The whole of a file that is neither empty nor over the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        with path.open("rb") as file:
            # A pipe reports no size, so the read is bounded too.
            too_large = path.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the path and the current folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its rights."
        ) from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB. Use a smaller file.")
    if not data:
        raise InputError(f"{path}: the file is empty. Save or download it again.")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with "\\n" for every line ending. A byte-order mark overrules `encoding`."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    guessed = not known and not _is_utf8(data)
    name = known or ("Windows-1252" if guessed else "utf-8")
    not_text = InputError(f"{path}: not a text file. Unpack it, or save it as UTF-8 text.")
    if guessed and b"\0" in data:  # an archive, say, which would otherwise be blamed on its encoding
        raise not_text
    try:
        text = data.decode(name)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {name!r}. Use a name such as utf-8 or cp1251.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{path}, line {line}: not {name} text. Save the file as UTF-8 text.") from None
    if "\0" in text:
        raise not_text
    if guessed:
        log.warning(
            "%s is not UTF-8, so it was read as %s. If names look wrong, save it as UTF-8.", path, name
        )
    # Files joined end to end carry a mark at each seam.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, encoding: str | None = None) -> str:
    return decode(read_bytes(path), path, encoding)


def parse_json(text: str, path: Path) -> Any:
    """The value that `text` holds. NaN and Infinity pass, so callers check their numbers."""
    too_deep = InputError(f"{path}: JSON nested deeper than the limit of {MAX_NESTING} levels. Flatten it.")
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON at column {error.colno} ({error.msg}). "
            "Correct it, or export the file again."
        ) from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{path}: a number has thousands of digits. Export the file again.") from None
    if _depth(value) > MAX_NESTING:
        raise too_deep
    return value


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes fall."""
    lanes = (data[offset:4096:4] for offset in range(4))
    first, second, third, fourth = (4 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return False
    return True


def _depth(value: Any) -> int:
    """Levels of arrays and objects, counted without recursion."""
    depth, level = 0, [value]
    while containers := [item for item in level if isinstance(item, (list, dict))]:
        depth += 1
        level = [
            child for item in containers for child in (item.values() if isinstance(item, dict) else item)
        ]
    return depth
