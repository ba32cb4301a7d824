"""HTML from the Jinja templates beside this file. A page is one file, which needs no other and no network."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from orbitune.io.output import replacing
from orbitune.records import RunRecord
from orbitune.report import REPORT, figure_name, formats, requirements, statement, summary, tables, verdict
from orbitune.report.formats import Facts, Link

_FILES = {
    "design.tle": "The design as two-line element sets (TLE).",
    "design.omm.json": "The design as orbit mean-elements messages (OMM), in CelesTrak's JSON.",
    "design.omm.xml": "The design as OMM, in the XML of the CCSDS standard.",
    "elements.csv": "Each satellite's elements.",
    "release.tle": "The element sets at the release, from which the burns start.",
    "maneuvers.csv": "The time, size and direction of each burn.",
    "budgets.csv": "Each satellite's delta-v and propellant budget.",
    "eclipses.csv": "Each satellite's longest eclipse and beta angles.",
    "targets.csv": "Each target's metrics.",
    "access.csv": "Each pass of a satellite over a target.",
    "design.czml": "The satellites and targets, for Cesium.",
    "history.csv": "The loss and the metrics, step by step.",
    "size.html": "How the size of this constellation was chosen.",
    "size.csv": "Every constellation that was tried.",
    "front.csv": "The designs of the Pareto front.",
    "calibration.csv": "Every combination, with its margin.",
    "choice.json": "The chosen combination.",
    "comparison.csv": "Each row's loss, and its differences from the best row and the baseline.",
    "comparison.tex": "The same as a LaTeX table.",
    "differences.csv": "The difference in loss between every two rows.",
    "summary.csv": "Every metric of each row.",
    "runs.csv": "Every metric of each run.",
    "designs/": "The folder of each design's run.",
    "grids/": "Every value that is drawn.",
    "figures/": "The plots, as PNG.",
    "result.json": "The whole result.",
    "settings.json": "Every setting, and a digest of each input file.",
}
_ELEMENT_SETS = (".tle", ".omm.json", ".omm.xml")
_SPACE_BEFORE_UNIT = re.compile(
    r"(?<=\d) (?=(?:%|/cm²/s|s|ms|min|h|days?|years?|k?m|m²|kg|points|MeV|UTC)(?!\w))"
)
_FILTERS = (
    formats.counted,
    formats.element,
    formats.long_time,
    formats.number,
    formats.of_metric,
    formats.quantity,
    formats.utc,
    statement.sampling,
)


def write_page(path: Path, template: str, **values: Any) -> None:
    """Render a template that extends `base.html`, and write the page atomically. Every value is escaped."""
    values.setdefault("files", files_beside(path))
    html = _with_contents(_environment().get_template(template).render(values))
    with replacing(path) as scratch:
        # A file name that is not valid UTF-8 reaches here as lone surrogates.
        scratch.write_bytes(html.encode("utf-8", "replace"))


def write_brief(study_page: Path, place: str, result: RunRecord, title: str) -> None:
    """Write the report on one of a study's many designs. It has no figures, which are what takes the time.

    `place` is the design's folder, relative to that of the study's page.
    """
    path = study_page.parent / place / REPORT
    targets = tables.Targets(result)
    write_page(
        path,
        "brief.html",
        heading=title,
        study=Link(study_page.name, "../" * len(Path(place).parts) + study_page.name),
        place=place,
        result=result,
        overview=statement.overview(result),
        outcome=verdict.outcome(result),
        worst_place=targets.worst_place(),
        columns=verdict.quoted_columns(result, result),
        extras={
            name: verdict.quoted_columns(result, objective)
            for name, objective in result.extra_objectives.items()
        },
        worst=tables.worst_targets(targets, "targets.csv", has_globe=False),
        elements=tables.elements(result.elements),
        files=files_beside(path, result.extra_objectives),
    )


def notebook_html(result: RunRecord) -> str:
    """The terminal's tables with the verdict and the warnings, as a fragment of HTML."""
    notes = [
        *(summary.conclusion(result) if result.verified else [summary.one_line(result)]),
        result.error,
        *(f"Warning: {warning}" for warning in result.warnings),
    ]
    template = _environment().get_template("notebook.html")
    return template.render(tables=tables.summaries(result) if result.verified else [], notes=notes)


def files_beside(page: Path, extra_objectives: Iterable[str] = ()) -> Facts:
    """A link to each of our files in a page's folder, with its description."""
    descriptions = dict(_FILES)
    for name in extra_objectives:
        for table in ("targets", "access"):
            descriptions[f"{table}-{name}.csv"] = f"As {table}.csv, for {name}."
    present = {name for name in descriptions if name != page.name and (page.parent / name).exists()}
    if page.name != "summary.html":  # every other page is in a run's folder, where this file is written last
        present.add("result.json")
    return [
        (_link_to(page.parent / name, name), text) for name, text in descriptions.items() if name in present
    ]


def _link_to(path: Path, name: str) -> Link:
    """Element sets are embedded, so that they download, and are not lost if the page is sent on alone."""
    if name.endswith(_ELEMENT_SETS):
        return Link(name, formats.data_url(path), download=name)
    return Link(name, quote(name))


def _with_contents(html: str) -> str:
    """Fill a page's `nav` with a link to each section. Users' text is escaped by now, so it has no tags."""
    links: list[str] = []

    def anchored(heading: re.Match[str]) -> str:
        anchor = heading["anchor"] or f"section-{len(links) + 1}"
        links.append(f'<a href="#{anchor}">{heading["title"]}</a>')
        return f'<h2 id="{anchor}">{heading["title"]}</h2>'

    html = re.sub(r'(?s)<h2(?: id="(?P<anchor>[^"]*)")?>(?P<title>.*?)</h2>', anchored, html)
    return html.replace("</nav>", " ".join(links) + "</nav>", 1)


def _unbroken_units(value: Any) -> Any:
    """Join each number in a text to its unit by a no-break space. Text that is escaped already is exempt."""
    if isinstance(value, str) and not hasattr(value, "__html__"):
        return _SPACE_BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", value)
    return value


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("orbitune.report"),
        autoescape=True,
        finalize=_unbroken_units,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update({function.__name__: function for function in _FILTERS})
    environment.globals.update(
        metrics=formats.METRICS,
        outcome_classes={requirements.MET: "met", requirements.NOT_MET: "missed"},
        figure_name=figure_name,
    )
    return environment
