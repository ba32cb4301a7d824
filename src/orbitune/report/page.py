"""Self-contained HTML pages, from the templates beside this file."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import platformdirs
from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from orbitune.files.atomic import replacing
from orbitune.report import formats, verdict
from orbitune.report.files import files_beside
from orbitune.report.listing import Link, Listing

_FILTERS = ("number", "quantity", "percent", "minutes", "long_time", "duration", "counted", "days", "utc")
_SECTION = re.compile(r'<h2(?: id="([^"]*)")?>(.*?)</h2>', re.DOTALL)


def write_page(path: Path, template: str, **values: Any) -> None:
    """Render a template, which extends `base.html`, and write it atomically. Every value is escaped."""
    html = _environment().get_template(template).render({"files": files_beside(path)} | values)
    with replacing(path) as scratch:
        # A file name that is not valid UTF-8 reaches here as lone surrogates.
        scratch.write_bytes(_with_contents(html).encode("utf-8", "replace"))


def _with_contents(html: str) -> str:
    """The page with a link to each section in its `nav`. Users' text is escaped by now, so it has no tags."""
    links: list[str] = []

    def anchored(heading: re.Match[str]) -> str:
        name = heading[1] or f"section-{len(links) + 1}"
        links.append(f'<a href="#{name}">{heading[2]}</a>')
        return f'<h2 id="{name}">{heading[2]}</h2>'

    html = _SECTION.sub(anchored, html)
    return html.replace("</nav>", " ".join(links) + "</nav>", 1)


class _CompiledTemplates(FileSystemBytecodeCache):
    """Compiled templates in the user's cache. If that cannot be used, each process compiles for itself."""

    def __init__(self) -> None:
        # Jinja notices a change to a template, but not one to the options below or to its own version.
        options = hashlib.sha256(Path(__file__).read_bytes() + jinja2.__version__.encode()).hexdigest()
        super().__init__(str(platformdirs.user_cache_path("orbitune") / f"templates-{options[:12]}"))

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):  # unpickling a damaged file can raise nearly anything
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            Path(self.directory).mkdir(parents=True, exist_ok=True)
            super().dump_bytecode(bucket)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("orbitune.report"),
        bytecode_cache=_CompiledTemplates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({name: getattr(formats, name) for name in _FILTERS})
    environment.filters["sampling"] = verdict.sampling
    environment.globals.update(labels=formats.LABELS, Link=Link, Listing=Listing)
    return environment
