"""A summary's tables, figure and page."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.files.tables.csv_out import write_csv
from orbitune.report.canvas import Picture
from orbitune.report.page import write_page
from orbitune.studies.summary.comparison import NOTE, Comparison, listing
from orbitune.studies.summary.curves import AXES, convergence
from orbitune.studies.summary.groups import JOB, Spread, text_of
from orbitune.studies.summary.intervals import Interval, paired
from orbitune.studies.summary.latex import tabular
from orbitune.studies.summary.runs import FIGURES, StoredRun
from orbitune.studies.summary.summary import Summary

PAGE, GROUP_TABLE, RUN_TABLE = "summary.html", "summary.csv", "runs.csv"
_COMPARISON = "comparison.csv"
_OTHER_FILES = (GROUP_TABLE, RUN_TABLE, "differences.csv", "comparison.tex")
_NO_INTERVAL = (None,) * len(Interval._fields)


def write_summary(summary: Summary) -> Path:
    """Into the folder that was summarized. Returns the page."""
    _remove_earlier(summary.folder)
    _write_comparisons(summary)
    _write_groups(summary)
    _write_runs(summary)
    sections = [(each, _pictures(summary, each, n)) for n, each in enumerate(summary.sections, 1)]
    page, name = summary.folder / PAGE, summary.folder.resolve().name
    write_page(page, PAGE, summary=summary, name=name, sections=sections, listing=listing, note=NOTE)
    return page


def _remove_earlier(folder: Path) -> None:
    """Delete the figures of an earlier summary. Without one, a file of such a name is the user's."""
    table = folder / _COMPARISON
    lines = table.read_bytes().splitlines() if table.exists() else []
    if lines and b"problem,row,rank,seeds" in lines[0]:
        for number in range(1, len(lines)):  # it had no more problems than rows
            for name in _figure_names(number):
                (folder / name).unlink(missing_ok=True)
    elif not (folder / PAGE).exists():
        for name in (_COMPARISON, *_OTHER_FILES, *_figure_names(1)):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: is not a summary's, and would be overwritten. Move it away."
                )


def _figure_names(number: int) -> tuple[str, str]:
    stem = "summary" if number == 1 else f"summary-{number}"
    return f"{stem}.png", f"{stem}-seconds.png"


def _pictures(summary: Summary, section: Sequence[Comparison], number: int) -> list[Picture | None]:
    names, is_alone = _figure_names(number), len(summary.sections) == 1
    return [
        convergence(section, axis, is_alone, summary.folder / name)
        for axis, name in zip(AXES, names, strict=True)
    ]


def _write_comparisons(summary: Summary) -> None:
    header = ["problem", "row", "rank", "seeds"]
    header += [
        f"{name}_{part}" for name in ("loss", "less_best", "less_baseline") for part in Interval._fields
    ]
    header += ["won", "tied", "lost", "met", "evaluations", "seconds"]
    rows = (
        [
            *(each.label, row.label, row.group and rank, len(row.losses)),
            *(end for part in (row.loss, row.from_best, row.from_baseline) for end in part or _NO_INTERVAL),
            *(row.outcomes or (None, None, None)),
            *(row.met, row.evaluations, row.seconds),
        ]
        for each in summary.comparisons
        for rank, row in enumerate(each.standings, 1)
    )
    write_csv(summary.folder / _COMPARISON, header, rows)
    differences = (
        [each.label, worse.label, better.label, len(worse.losses.keys() & better.losses), *difference]
        for each in summary.comparisons
        for better, worse in combinations([row for row in each.standings if row.group], 2)
        if (difference := paired(worse.losses, better.losses)) and difference.low is not None
    )
    header = ["problem", "row", "less_row", "seeds", *Interval._fields]
    write_csv(summary.folder / "differences.csv", header, differences)
    table = tabular(listing(summary.comparisons, " "), NOTE) if summary.comparisons else ""
    write_text(summary.folder / "comparison.tex", table.encode(errors="replace").decode())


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
    rank = {run: n for each in summary.comparisons for n, run in enumerate(each.ranking.runs, 1)}
    problem = {run: each.label for each in summary.comparisons for run in each.ranking.runs}
    rows = (
        [
            *(run.place, run.job, run.status),
            *(_setting(run, key) for key in keys),
            *(problem.get(run), rank.get(run)),
            *(run.figures.get(name) for name in figures),
            *(run.reason, run.command),
        ]
        for run in summary.runs
    )
    header = ["folder", JOB, "status", *keys, "problem", "rank", *figures, "reason", "command"]
    write_csv(summary.folder / RUN_TABLE, header, rows)


def _setting(run: StoredRun, key: str) -> object:
    """A number stays one, as text that starts with a minus would be guarded like a formula."""
    value = run.settings.get(key)
    return value if type(value) in (int, float) else text_of(run, key)
