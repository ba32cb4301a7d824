"""A summary's tables, figure and page."""

from pathlib import Path

from orbitune.files.tables.csv_out import write_csv
from orbitune.report.page import write_page
from orbitune.studies.summary.curves import convergence
from orbitune.studies.summary.groups import JOB, Spread, text_of
from orbitune.studies.summary.runs import FIGURES, StoredRun
from orbitune.studies.summary.summary import Summary

PAGE, FIGURE, GROUP_TABLE, RUN_TABLE = "summary.html", "summary.png", "summary.csv", "runs.csv"


def write_summary(summary: Summary) -> Path:
    """Into the folder that was summarized. Returns the page."""
    _write_groups(summary)
    _write_runs(summary)
    picture = convergence(summary, summary.folder / FIGURE)
    if picture is None:
        (summary.folder / FIGURE).unlink(missing_ok=True)
    page = summary.folder / PAGE
    write_page(page, "summary.html", summary=summary, name=summary.folder.resolve().name, convergence=picture)
    return page


def _write_groups(summary: Summary) -> None:
    figures = [*FIGURES, *summary.further_columns]
    header = [
        *summary.keys,
        "runs",
        "done",
        *(f"{name}_{part}" for name in figures for part in Spread._fields),
    ]
    blank = (None,) * len(Spread._fields)
    rows = (
        [
            *(_setting(group.runs[0], key) for key in summary.keys),
            len(group.runs),
            len(group.done),
            *(value for name in figures for value in group.spread(name) or blank),
        ]
        for group in summary.groups
    )
    write_csv(summary.folder / GROUP_TABLE, header, rows)


def _write_runs(summary: Summary) -> None:
    keys = [*(key for key in summary.keys if key != JOB), "seed"]
    figures = [*FIGURES, *summary.further_columns]
    rank = {run: n for n, run in enumerate(summary.ranking.runs, 1)}
    rows = (
        [
            *(run.place, run.job, run.status),
            *(_setting(run, key) for key in keys),
            rank.get(run),
            *(run.figures.get(name) for name in figures),
            *(run.reason, run.command),
        ]
        for run in summary.runs
    )
    header = ["folder", JOB, "status", *keys, "rank", *figures, "reason", "command"]
    write_csv(summary.folder / RUN_TABLE, header, rows)


def _setting(run: StoredRun, key: str) -> object:
    """A number stays one, as text that starts with a minus would be guarded like a formula."""
    value = run.settings.get(key)
    return value if type(value) in (int, float) else text_of(run, key)
