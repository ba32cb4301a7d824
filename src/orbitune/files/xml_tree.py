"""A user's XML as a tree of elements, within limits and without entities."""

from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, XMLParser

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from orbitune.errors import InputError
from orbitune.files.text import over_limit, paused_collector
from orbitune.settings.limits import MAX_NESTING, MAX_XML_ELEMENTS

_CHUNK = 1 << 16


class _Chunks:
    """A text as a file. `io.StringIO` would copy it, at four bytes a character."""

    def __init__(self, text: str) -> None:
        self._chunks = (text[start : start + _CHUNK] for start in range(0, len(text), _CHUNK))

    def read(self, size: int = -1) -> str:
        return next(self._chunks, "")


def parse_xml(text: str, path: Path) -> Element:
    if text.count("<") - text.count("</") > MAX_XML_ELEMENTS:
        raise over_limit(path, MAX_XML_ELEMENTS, "XML elements")
    document = text.lstrip()  # nothing may stand before the declaration
    try:
        # Entities can be declared only above the root, so the slow, guarded parser need go no further.
        next(iterparse(_Chunks(document), events=("start",)))
        with paused_collector():
            return _root(document, path)
    except ParseError as error:
        if text.count("<") - 2 * text.count("</") - text.count("/>") - text.count("<!") > MAX_NESTING:
            raise _too_deep(path) from None  # so many are left open
        line = error.position[0] + text.count("\n", 0, len(text) - len(document))
        raise InputError(
            f"{path}, line {line}: not valid XML ({str(error).partition(':')[0]}). "
            "Correct it, or export the file again."
        ) from None
    except DefusedXmlException:
        raise InputError(
            f"{path}: the XML declares entities, which are not read. Remove its DOCTYPE."
        ) from None


def local_name(tag: str) -> str:
    """The tag without its namespace."""
    return tag.rpartition("}")[2]


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: XML nested deeper than the limit of {MAX_NESTING} levels. Export it again.")


def _root(document: str, path: Path) -> Element:
    parser = XMLParser()
    parser.feed(document)
    root: Element = parser.close()
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for element in level if len(element) for child in element]
    if level:
        raise _too_deep(path)
    return root
