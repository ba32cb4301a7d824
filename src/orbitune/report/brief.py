"""The brief report on one of a study's many designs. It has no pictures, which are what takes the time."""

from pathlib import Path

from orbitune.report import tables, verdict
from orbitune.report.files import REPORT, files_beside
from orbitune.report.listing import Link
from orbitune.report.outcome import outcome, worst_place
from orbitune.report.page import write_page
from orbitune.result import Result


def write_brief(study_page: Path, place: str, result: Result, title: str) -> None:
    """`place` is the design's folder, from that of the study's page."""
    page, targets = study_page.parent / place / REPORT, tables.quoted_targets(result)
    write_page(
        page,
        "brief.html",
        heading=title,
        study=Link(study_page.name, "../" * len(Path(place).parts) + study_page.name),
        place=place,
        result=result,
        outcome=outcome(result),
        worst_place=worst_place(result, targets),
        columns=verdict.quoted(result, result, "Design"),
        extras={
            name: verdict.quoted(result, each, "Design") for name, each in result.extra_objectives.items()
        },
        worst=tables.worst_targets(targets, "targets.csv", has_globe=False),
        elements=tables.elements(result.elements),
        files=files_beside(page, result.extra_objectives),
    )
