"""A sizing's page, and the brief report on each of its runs."""

from dataclasses import replace
from pathlib import Path

from orbitune.problem.problem import Problem
from orbitune.report.brief import write_brief
from orbitune.report.files import REPORT
from orbitune.report.listing import Link
from orbitune.report.outcome import requirements, worst_place
from orbitune.report.page import write_page
from orbitune.report.statement import problem_facts
from orbitune.report.tables import quoted_targets
from orbitune.runs.folder import RESULT_FILE
from orbitune.runs.store import load_result
from orbitune.studies.sizing.figure import size_panels
from orbitune.studies.sizing.findings import SizeResult
from orbitune.studies.sizing.trials import place_of


def write_pages(page: Path, result: SizeResult, problem: Problem) -> None:
    folder, sizing, links = page.parent, result.sizing, {}
    for trial in sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes)):
        place = place_of(trial.kind, trial.split).as_posix()
        if (folder / place / RESULT_FILE).exists() and (run := load_result(folder / place)).verified:
            write_brief(page, place, run, trial.name[0].upper() + trial.name[1:])
            links[trial.kind, trial.split] = f"{place}/{REPORT}"
    runs = [Link(t.name, links[t.kind, t.split]) for t in sizing.trials if (t.kind, t.split) in links]
    links[sizing.chosen.kind, sizing.chosen.split] = REPORT
    write_page(
        page,
        page.name,
        result=result,
        sizing=sizing,
        requirements=requirements(result),
        worst_place=worst_place(result, quoted_targets(result)),
        by_planes=sizing.listing_by_planes(links=links),
        tried=replace(sizing.listing(links=links), file="size.csv"),
        runs=runs,
        panels=size_panels(sizing, folder / "figures" / "size.png") if len(sizing.trials) > 1 else None,
        facts=problem_facts(result, problem),
    )
