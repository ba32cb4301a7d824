"""Self-contained HTML pages, from the templates beside this file.

The files beside a page, and what each is for.
"""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2
import platformdirs
from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from orbitune.io.output import replacing
from orbitune.report import formats, verdict
from orbitune.report.formats import Facts, Link, TextTable

REPORT = "report.html"
_RESULT = "result.json"  # written after the page, since it says that the folder is whole
_SUMMARY = "summary.html"  # the one page whose folder is not a run's
_CONTENTS = {
    "design.tle": "The satellites as two-line element sets.",
    "design.omm.json": "The same as orbit mean-elements messages (OMM), in CelesTrak's JSON.",
    "design.omm.xml": "The same as OMM in the XML of the CCSDS standard.",
    "elements.csv": "Each satellite's elements.",
    "release.tle": "The element sets at the release, from which the burns start.",
    "maneuvers.csv": "The time, size and direction of each burn.",
    "budgets.csv": "Each satellite's budget.",
    "eclipses.csv": "Each satellite's longest eclipse and beta angles.",
    "targets.csv": "Each target's metrics.",
    "access.csv": "Each pass of a satellite over a target.",
    "design.czml": "The satellites and targets, for Cesium.",
    "history.csv": "The loss and the metrics, step by step.",
    "size.html": "How the size of this fleet was chosen.",
    "size.csv": "Every fleet that was tried.",
    "front.csv": "The designs of the front.",
    "calibration.csv": "Every combination, with its margin.",
    "choice.json": "The chosen combination.",
    "comparison.csv": "Each row's loss, and its differences from the best row and the baseline.",
    "comparison.tex": "The same as a LaTeX table.",
    "differences.csv": "The difference in loss between every two rows.",
    "summary.csv": "Every figure of each row.",
    "runs.csv": "Every figure of each run.",
    "designs/": "The folder of each design's run.",
    "grids/": "Every value that is drawn.",
    "figures/": "The pictures, as PNG.",
    _RESULT: "The whole result.",
    "settings.json": "Every setting, and a digest of each input file.",
}


def files_beside(page: Path, objectives: Iterable[str] = ()) -> Facts:
    """A link to each that exists. `objectives` are the names of the further ones."""
    contents = _CONTENTS | {
        f"{kind}-{name}.csv": f"As {kind}.csv, for {name}."
        for name in objectives
        for kind in ("targets", "access")
    }
    return [
        (Link(name, quote(name)), content)
        for name, content in contents.items()
        if (name == _RESULT and page.name != _SUMMARY)
        or (name != page.name and (page.parent / name).exists())
    ]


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
    environment.globals.update(labels=formats.LABELS, Link=Link, Listing=TextTable)
    return environment
