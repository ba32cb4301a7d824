"""A summary's tables, figure and page.

What a summary says, in the words that the terminal and the page share.

A table for a paper, as LaTeX.

The runs' convergence, overlaid, by evaluations or by seconds.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.output import write_csv, write_text
from orbitune.optimization.schedule import DESIGN_LOSS
from orbitune.report import formats
from orbitune.report.canvas import COLOURS, MUTED, Picture, legible, new_figure, panel, save
from orbitune.report.formats import TextTable
from orbitune.report.page import write_page
from orbitune.studies.comparison import (
    BASELINE,
    FIGURES,
    JOB,
    NOTE,
    Comparison,
    Group,
    Interval,
    Spread,
    StoredRun,
    comparisons,
    find_runs,
    grouped,
    listing,
    paired,
    text_of,
    varied_keys,
)

_COLUMNS: dict[str, tuple[str, int | None]] = {  # a figure's heading and decimals
    "satellites": ("Satellites", 0),
    "meets_requirement": ("Met", 2),
    "verified_coverage_pct": ("Coverage, %", 2),
    "verified_mean_max_revisit_min": ("Mean longest gap, min", 1),
    "verified_max_revisit_min": ("Worst gap, min", 1),
    "sampled_coverage_pct": ("Coverage, %", 2),
    "sampled_mean_max_revisit_min": ("Mean longest gap, min", 1),
    "evaluations": ("Evaluations", 0),
    "seconds": ("Seconds", 1),
}


@dataclass(frozen=True, eq=False)
class Summary:
    folder: Path
    runs: list[StoredRun]
    keys: list[str]  # the settings that varied
    groups: list[Group]
    comparisons: list[Comparison]  # one for each problem

    @classmethod
    def of(cls, folder: Path) -> "Summary":
        runs = find_runs(folder)
        keys = varied_keys(runs)
        groups = grouped(runs, keys)
        return cls(folder, runs, keys, groups, comparisons(groups, keys))

    @property
    def sections(self) -> list[list[Comparison]]:
        """Each problem by itself, unless none has two rows to compare: then they share a table."""
        is_contest = any(len(each.labels) > 1 for each in self.comparisons)
        return (
            [[each] for each in self.comparisons]
            if is_contest
            else [self.comparisons] * bool(self.comparisons)
        )

    def heading(self, section: Sequence[Comparison]) -> str:
        if len(section) > 1:
            return "Each row is another problem, so they are not ranked"
        return section[0].label or "Comparison"

    def notices(self, section: Sequence[Comparison]) -> list[str]:
        return [
            f"{each.label}: {notice}" if len(section) > 1 else notice
            for each in section
            for notice in (each.verdict, each.ranking.caveat)
            if notice
        ]

    def service(self, run: StoredRun) -> str:
        coverage = formats.percent(run.figures["verified_coverage_pct"])
        return f"{coverage} and {formats.minutes(run.figures['verified_mean_max_revisit_min'])}"

    @property
    def not_done(self) -> list[StoredRun]:
        return [run for run in self.runs if not run.is_done]

    @property
    def tally(self) -> str:
        counts = Counter(run.status for run in self.runs)
        by_status = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        return f"{formats.counted(len(self.runs), 'run')}: {by_status}."

    @property
    def legend(self) -> str:
        """How to read a cell, if any has more than one number."""
        has_spread = any(len(group.done) > 1 for group in self.groups)
        return "Mean ± standard deviation over a row's runs, above their range." * has_spread

    @property
    def further_columns(self) -> dict[str, str]:
        """The heading of each metric that any run has beside coverage and revisit, by its column."""
        metrics = [metric for run in self.runs if run.result for metric in run.result.further_metrics]
        return {f"verified_{each.name}": formats.heading(each) for each in metrics}

    @property
    def span(self) -> str:
        """What the verified metrics are over, to follow the word."""
        days = {run.figures["lifetime_days"] for run in self.runs if run.is_done}
        if len(days) > 1:
            return " over each run's own life or windows"
        return "".join(f" over {each:g} days" for each in days if each)

    def title(self, run: StoredRun) -> str:
        """A run's name: its folder, with its group and seed where those say something."""
        notes = [group.label for group in self.groups if self.keys and run in group.runs]
        if run.settings and len({each.settings["seed"] for each in self.runs if each.settings}) > 1:
            notes.append(f"seed {run.settings['seed']}")
        place = self.folder.resolve().name if run.place == "." else run.place
        return f"{place} ({', '.join(notes)})" if notes else place

    def verified(self) -> TextTable:
        sized = ["satellites"] * any(run.job == "size" for run in self.runs)
        sized += ["meets_requirement"] * any("meets_requirement" in run.figures for run in self.runs)
        ours = [name for name in _COLUMNS if name.startswith("verified")]
        return self._listing([*sized, *ours, *self.further_columns], True)

    def sampled_and_cost(self) -> TextTable:
        names = [*(name for name in _COLUMNS if name.startswith("sampled")), "evaluations", "seconds"]
        return self._listing(names, False)

    def _listing(self, figures: list[str], with_count: bool) -> TextTable:
        """A cell's second line is its range."""
        figures = [name for name in figures if any(name in run.figures for run in self.runs)]
        columns = _COLUMNS | {name: (heading, None) for name, heading in self.further_columns.items()}
        header = [", ".join(self.keys) or "name", *["Runs"] * with_count]
        rows = [
            [
                group.label,
                *[_count(group)] * with_count,
                *(_cell(group.spread(name), columns[name][1]) for name in figures),
            ]
            for group in self.groups
        ]
        return TextTable([*header, *(columns[name][0] for name in figures)], rows)


def _count(group: Group) -> str:
    return (
        str(len(group.runs)) if len(group.done) == len(group.runs) else f"{len(group.done)}/{len(group.runs)}"
    )


def _cell(spread: Spread | None, decimals: int | None) -> str:
    if spread is None:
        return formats.MISSING
    decimals = formats.decimals_for(spread.mean) if decimals is None else decimals
    mean, std, low, high = (formats.number(value, decimals) for value in spread)
    return mean if low == high else f"{mean} ± {std}\n{low}–{high}"


_SPELLED = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[*"}  # after a row's end, these would be its options
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "–": "--"}
)


def tabular(listing: TextTable, note: str) -> str:
    """A `tabular` for the package booktabs. Every cell is text, whatever it holds."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(" ".join(cell.split()).translate(_SPELLED) for cell in cells) + r" \\"

    lines = [
        rf"% Needs \usepackage{{booktabs}}. {note}",
        rf"\begin{{tabular}}{{l{'r' * (len(listing.header) - 1)}}}",
        *(r"\toprule", line(listing.header), r"\midrule", *map(line, listing.rows), r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


AXES = ("evaluations", "seconds")
_LOSS, _COVERAGE, _GAP = DESIGN_LOSS, "coverage_pct", "mean_max_revisit_min"
_DASHES = ("-", "--", "-.")
_MOST_ROWS, _MOST_SEEDS = len(COLOURS) * len(_DASHES), 20
_WIDTH_IN = 4.2  # so that the text keeps a readable size across a phone
_KEY_ROW_IN, _KEY_LETTERS = 0.2, 22
_NOTES = {
    "evaluations": "A gradient counts as one evaluation of each design. The search's count leaves out the "
    "patterns and hops that it screens, so compare it by seconds.",
    "seconds": "The search's seconds begin with finding the patterns, as it starts from them.",
}


class Curve(NamedTuple):
    kind: str  # of figure
    x: Floats
    y: Floats


def convergence(some: Sequence[Comparison], axis: str, with_service: bool, path: Path) -> Picture | None:
    """Draw the loss if all runs have the same, and coverage and revisit if not or if asked for.

    Returns None if no finished run has a history.
    """
    ranked = [row.group for each in some for row in each.standings if row.group][:_MOST_ROWS]
    rows = [
        (label, group.done[:_MOST_SEEDS])
        for each in some
        for group, label in each.labels.items()
        if group in ranked
    ]
    runs = [run for _, members in rows for run in members]
    is_one = len(some) == 1 and not some[0].ranking.caveat
    has_loss = is_one and some[0].ranking.is_own_loss and all(_LOSS in run.history for run in runs)
    names = [_LOSS] * has_loss + [_COVERAGE, _GAP] * (with_service or not has_loss)
    curves = {
        name: [[curve for run in members if (curve := _curve(run, name, axis))] for _, members in rows]
        for name in names
    }
    if not all(any(each) for each in curves.values()):
        return None
    kinds = sorted({curve.kind for each in curves.get(_GAP, ()) for curve in each})
    levels = {name: _baseline(runs, name, kinds) if is_one else None for name in names}
    styles: list[dict[str, Any]] = [
        {"color": COLOURS[n % len(COLOURS)], "ls": _DASHES[n // len(COLOURS)]} for n in range(len(rows))
    ]
    keys = [(legible(label, f"Row {n + 1}", 40), styles[n]) for n, (label, _) in enumerate(rows)]
    keys += [(BASELINE, {"color": MUTED, "ls": ":"})] * any(level is not None for level in levels.values())
    columns = 2 if max(len(label) for label, _ in keys) <= _KEY_LETTERS else 1
    legend_in, panel_in = _KEY_ROW_IN * -(-len(keys) // columns) + 0.2, 2.5 if len(names) == 1 else 1.9

    with new_figure(legend_in + panel_in * len(names) + 0.35, _WIDTH_IN) as figure:
        for n, name in enumerate(names):
            axes = panel(figure, 0.72, 0.6 + panel_in * (len(names) - 1 - n), 0.2, legend_in + panel_in * n)
            if n:
                axes.sharex(figure.axes[0])
            _draw(axes, name, curves[name], styles, levels[name])
            axes.tick_params(labelbottom=n == len(names) - 1)
        axes.set_xlabel(axis.capitalize())
        handles = [Line2D([], [], **style) for _, style in keys]
        figure.legend(handles, [label for label, _ in keys], loc="upper center", ncols=columns)
        caption = [
            "The loss is verified on validation days, in the same way for every method." * has_loss,
            f"Coverage and gaps are {' or '.join(kinds)}, as each method tracks them." * bool(kinds),
            f"A row's median is drawn in full, and up to {_MOST_SEEDS} runs faintly."
            * (len(runs) > len(rows)),
            f"Only {_MOST_ROWS} rows are drawn." * (sum(len(each.labels) for each in some) > _MOST_ROWS),
            _NOTES[axis] * any(run.settings["method.name"] == "search" for run in runs),
        ]
        return save(figure, path, f"By {axis}", " ".join(filter(None, caption)))


def _draw(
    axes: Axes, name: str, rows: list[list[Curve]], styles: list[dict[str, Any]], level: float | None
) -> None:
    every = [curve for each in rows for curve in each]
    unit, scale = formats.time_unit(max(curve.y.max() for curve in every)) if name == _GAP else ("", 1.0)
    for curves, style in zip(rows, styles, strict=True):
        for curve in curves * (len(curves) > 1):
            axes.plot(curve.x, curve.y / scale, lw=0.7, alpha=0.25, **style)
        if curves:
            x = np.unique(np.concatenate([curve.x for curve in curves]))
            y = np.median([np.interp(np.log(x), np.log(curve.x), curve.y) for curve in curves], 0)
            axes.plot(x, y / scale, marker="o", ms=4, markevery=[-1], zorder=3, **style)
    if level is not None:
        axes.axhline(level / scale, color=MUTED, ls=":", lw=1.4)
    axes.set_xscale("log")
    is_short = axes.get_xlim()[1] < 100 * axes.get_xlim()[0]
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_short else (1,), numticks=8))
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.set_ylabel({_LOSS: "Loss", _COVERAGE: "Coverage (%)", _GAP: f"Mean longest gap ({unit})"}[name])


def _curve(run: StoredRun, name: str, axis: str) -> Curve | None:
    """In the kind of figure that the method tracks. Every history ends with a verified row."""
    history, found = run.history, []
    for kind in ("",) if name == _LOSS else ("sampled", "verified", "soft"):
        if axis in history and (column := f"{kind}_{name}".lstrip("_")) in history:
            x, y = history[axis] + (axis == "seconds") * run.head_start_s, history[column]
            is_known = np.isfinite(y) & (x >= 0)
            if is_known.any() and (x > 0).any():  # a logarithmic axis has no 0
                least = 1.0 if axis == "evaluations" else x[x > 0].min() / run.settings["logger.every_steps"]
                found.append(Curve(kind, np.where(x > 0, x, least)[is_known], y[is_known]))
    return max(found, key=lambda curve: len(curve.x) > 1, default=None)


def _baseline(runs: Sequence[StoredRun], name: str, kinds: list[str]) -> float | None:
    """The best pattern's figure, if the curves compare with it."""
    if name == _LOSS:
        levels = [run.history["baseline_loss"][-1] for run in runs if "baseline_loss" in run.history]
    else:
        records = [
            each.lifetime.best_symmetric
            if each.lifetime
            else getattr(each.best_symmetric or each.best_walker, kinds[0], None)
            for run in runs
            if (each := run.result) and len(kinds) == 1
        ]
        levels = [getattr(record, name) for record in records if record]
    return float(np.median(levels)) if levels else None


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
