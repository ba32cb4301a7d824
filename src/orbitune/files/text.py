"""The one place that reads users' files: bytes, then text, then JSON."""

import codecs
import gc
import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from orbitune.errors import InputError
from orbitune.settings.limits import (
    MAX_FILE_BYTES,
    MAX_JSON_CONTAINERS,
    MAX_JSON_VALUES,
    MAX_LINES,
    MAX_NESTING,
)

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
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]+)""")
_LIST_START, _NEXT_ITEM = re.compile(r"\s*\[\s*"), re.compile(r"\s*,\s*")
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_LINE = re.compile(r".*\n|.+")


def over_limit(where: Path | str, limit: int, what: str) -> InputError:
    return InputError(
        f"{where}: over the limit of {limit:,} {what}. Simplify it, or keep only what you need."
    )


@contextmanager
def paused_collector() -> Iterator[None]:
    """A block without garbage collection, which takes most of the time where very many objects are made."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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


def declared_encoding(data: bytes) -> str | None:
    """What XML declares. Editors re-save a file and leave that as it was, so valid UTF-8 overrules it."""
    declaration = _DECLARED_ENCODING.match(data)
    if not declaration or declaration[1].upper().startswith(b"UTF") or _is_utf8(data):
        return None
    return declaration[1].decode()


def unfenced(text: str) -> str:
    """Less the fences that come along when text is copied from Markdown. Lines keep their numbers."""
    return _CODE_FENCE.sub("", text) if "```" in text else text


def check_lines(text: str, path: Path) -> None:
    if text.count("\n") > MAX_LINES:
        raise over_limit(path, MAX_LINES, "lines")


def lines_of(text: str, path: Path) -> Iterator[str]:
    """Each line with its ending, without a copy of the whole text."""
    check_lines(text, path)
    return (line[0] for line in _LINE.finditer(text))


def occurs_over(limit: int, pattern: re.Pattern[str], text: str) -> bool:
    return next(islice(pattern.finditer(text), limit, None), None) is not None


def parse_json(text: str, path: Path, most_items: tuple[int, str] | None = None) -> Any:
    """The value that `text` holds. NaN and Infinity pass, so callers check their numbers.

    `most_items` is the limit on a list at the top, with a word for its items.
    """
    too_deep = InputError(f"{path}: JSON nested deeper than the limit of {MAX_NESTING} levels. Flatten it.")
    # Counted in the text, since each takes many times its length in memory.
    if text.count("[") + text.count("{") > MAX_JSON_CONTAINERS:
        raise over_limit(path, MAX_JSON_CONTAINERS, "JSON lists and objects")
    if text.count(",") > MAX_JSON_VALUES:
        raise over_limit(path, MAX_JSON_VALUES, "JSON values")
    if most_items and text.count(",") > most_items[0] and _is_longer_list(text, most_items[0]):
        raise over_limit(path, *most_items)
    try:
        with paused_collector():
            value = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data" and text[error.pos - 1 : error.pos + 1] == "\n{":
            raise InputError(
                f"{path}, line {error.lineno}: this is JSON Lines, or several JSON files joined, which is "
                "not read. Put the objects in one list."
            ) from None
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


def _is_longer_list(text: str, limit: int) -> bool:
    """Whether a JSON list has more items than `limit`, told without reading the rest or keeping any."""
    decoder, lead = json.JSONDecoder(), _LIST_START.match(text)
    with suppress(ValueError, RecursionError):  # the full reading tells of these
        for _ in range(limit):
            lead = lead and _NEXT_ITEM.match(text, decoder.raw_decode(text, lead.end())[1])
            if not lead:
                return False
        return True
    return False


def _depth(value: Any) -> int:
    """Levels of arrays and objects, counted without recursion."""
    depth = -1
    level: list[Any] = [[value]]
    while level:
        depth += 1
        level = [
            child
            for item in level
            for child in (item.values() if isinstance(item, dict) else item)
            if type(child) in (list, dict)
        ]
    return depth
