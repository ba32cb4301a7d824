"""Self-contained HTML pages, from the templates beside this file."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from orbitune.files.atomic import replacing
from orbitune.report import formats

_FILTERS = ("number", "quantity", "percent", "minutes", "long_time", "duration", "counted", "utc")


def write_page(path: Path, template: str, **values: Any) -> None:
    """Render a template, which extends `base.html`, and write it atomically. Every value is escaped."""
    html = _environment().get_template(template).render(values)
    with replacing(path) as scratch:
        # A file name that is not valid UTF-8 reaches here as lone surrogates.
        scratch.write_bytes(html.encode("utf-8", "replace"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("orbitune.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({name: getattr(formats, name) for name in _FILTERS})
    return environment
