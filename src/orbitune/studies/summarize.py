"""`orbitune summarize`: the tables, curves and page that sum up the runs in a folder.

Import this module only to make a summary, as it loads pandas and matplotlib.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations, cycle
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.output import write_csv, write_text
from orbitune.optimization.schedule import DESIGN_LOSS
from orbitune.report import REPORT, canvas, formats
from orbitune.report.formats import Closing, Link, TextTable
from orbitune.report.page import write_page
from orbitune.studies.comparison import (
    BASELINE,
    CONFIDENCE,
    FIGURES,
    JOB,
    Comparison,
    Interval,
    StoredRun,
    compare,
    find_runs,
    group_runs,
    paired,
    seeds_margin,
)

PAGE = "summary.html"
_TABLES = ("comparison.csv", "summary.csv", "runs.csv", "differences.csv", "comparison.tex")
_NOTE = (
    "Lower is better. A loss or a difference is a mean over seeds. If there are several, it has its "
    f"{100 * CONFIDENCE:g} % confidence interval (Student's t), which allows for the seeds and for "
    "the test days that they share. Differences are paired by seed, and one whose interval spans 0 may be "
    "chance."
)
# The columns of the two tables of figures, each with its heading and its decimals.
_VERIFIED_COLUMNS: dict[str, tuple[str, int | None]] = {
    "satellites": ("Satellites", 0),
    "meets_requirement": ("Met", 2),
    "verified_coverage_pct": ("Coverage, %", 2),
    "verified_mean_max_revisit_min": ("Mean longest gap, min", 1),
    "verified_max_revisit_min": ("Worst gap, min", 1),
}
_SAMPLED_COLUMNS: dict[str, tuple[str, int | None]] = {
    "sampled_coverage_pct": ("Coverage, %", 2),
    "sampled_mean_max_revisit_min": ("Mean longest gap, min", 1),
    "evaluations": ("Evaluations", 0),
    "seconds": ("Seconds", 1),
}
_LATEX_ESCAPES = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[*"}  # after a row's end, these would be its options
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "–": "--"}
)

_COVERAGE = "coverage_pct"
_GAP = "mean_max_revisit_min"
_SERVICE = (_COVERAGE, _GAP, "max_revisit_min")  # the metrics that are given for each run
_LINE_STYLES: list[Any] = [{"color": c, "ls": dash} for dash in ("-", "--", "-.") for c in canvas.COLOURS]
_PHONE_WIDTH_IN = 4.2  # of a plot, so that a phone shows its text at a readable size
_CURVE_POINTS = 200  # about one for every three pixels
_MOST_NAMED = 3  # of the runs that ended for one reason, in the terminal
_SEARCH_CAPTIONS = {
    "evaluations": "A gradient counts as one evaluation of each design. The search's count leaves out the "
    "patterns and hops that it screens, so compare it by seconds.",
    "seconds": "The search's seconds begin with finding the patterns, as it starts from them.",
}


class Summary:
    """The runs in or below a folder, in the words that the terminal and the page share.

    Attributes:
        keys: the fewest settings that tell the groups apart.
        comparisons: one for each problem.
        sections: the comparisons that share each table. If none has two rows to compare, all share one.
        figures: a row for each run and a column for each figure, with NaN where the run has none.
        statistics: a row for each group, and a column for each figure's mean, std, min and max.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = folder.resolve().name
        self.runs = find_runs(folder)
        self.groups, self.keys = group_runs(self.runs)
        self.comparisons = compare(self.groups, self.keys)
        self.sections = [[comparison] for comparison in self.comparisons]
        if self.comparisons and all(len(comparison.labels) == 1 for comparison in self.comparisons):
            self.sections = [self.comparisons]

        further = [metric for run in self.runs for metric in run.result.further_metrics]
        self._further_columns = {f"verified_{m.name}": (formats.heading(m), None) for m in further}
        columns = list(dict.fromkeys([*FIGURES, *self._further_columns]))
        self.figures = pd.DataFrame([run.figures for run in self.runs], self.runs, columns, float)
        self._group_of = {run: group for group in self.groups for run in group.runs}
        by_group = self.figures.groupby(self._group_of.get, sort=False)  # of a dict, pandas prints every key
        self.statistics = by_group.agg(["mean", "std", "min", "max"])
        self._has_seeds = len({run.settings["seed"] for run in self._group_of}) > 1

    @property
    def tally(self) -> str:
        counts = Counter(run.status for run in self.runs)
        by_status = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        return f"{formats.counted(len(self.runs), 'run')}: {by_status}."

    @property
    def legend(self) -> str:
        """How to read a cell, if any has more than one number."""
        if any(len(group.done) > 1 for group in self.groups):
            return "Mean ± standard deviation over a row's runs, above their range."
        return ""

    @property
    def span(self) -> str:
        """What the verified metrics are over, as words to follow "Verified"."""
        days = self.figures["lifetime_days"].dropna().unique()
        if len(days) > 1:
            return " over each run's own life or windows"
        return f" over {days[0]:g} days" if days.any() else ""

    def heading(self, section: Sequence[Comparison]) -> str:
        if len(section) > 1:
            return "Each row is another problem, so they are not ranked"
        return section[0].label or "Comparison"

    def warnings(self, section: Sequence[Comparison]) -> list[str]:
        if len(section) == 1:
            return list(section[0].warnings())
        return [f"{problem.label}: {warning}" for problem in section for warning in problem.warnings()]

    def title(self, run: StoredRun) -> str:
        """Return a run's folder, with its group and seed where those vary. It links to any report."""
        notes = []
        if run.settings and self.keys:
            notes.append(self._group_of[run].label)
        if run.settings and self._has_seeds:
            notes.append(f"seed {run.settings['seed']}")
        title = self.name if run.place == "." else run.place
        if notes:
            title += f" ({', '.join(notes)})"
        if (run.folder / REPORT).is_file():
            return Link(title, f"./{quote(os.fsencode(run.place))}/{REPORT}")
        return title

    def service(self, run: StoredRun) -> list[str]:
        """Return a run's verified coverage, mean longest gap and worst gap."""
        return [formats.of_metric(formats.METRICS[key], run.figures[f"verified_{key}"]) for key in _SERVICE]

    def runs_table(self, section: Sequence[Comparison]) -> TextTable:
        rows = [[self.title(run), *self.service(run)] for comparison in section for run in comparison.runs]
        return TextTable(["Run", *(formats.METRICS[key].label for key in _SERVICE)], rows)

    def verified_table(self) -> TextTable:
        columns = _VERIFIED_COLUMNS | self._further_columns
        if not any(run.job == "size" for run in self.runs):
            del columns["satellites"]
        counts = [
            str(len(group.runs)) if group.done == group.runs else f"{len(group.done)}/{len(group.runs)}"
            for group in self.groups
        ]
        return self._groups_table(columns, ["Runs", *counts])

    def sampled_table(self) -> TextTable:
        return self._groups_table(_SAMPLED_COLUMNS)

    def closing(self) -> Closing:
        blocks: Closing = [self.tally]
        if self.comparisons:
            blocks.append((f"Verified{self.span}", self.verified_table()))
            blocks.append(("Sampled, and cost", self.sampled_table()))
        if self.legend:
            blocks.append(self.legend)
        for section in self.sections:
            blocks.append((self.heading(section), standings_table(section, "Evaluations", "Seconds")))
            if len(section) == 1:
                best = section[0].runs[0]
                blocks.append(f"Best: run {self.title(best)}, with {' and '.join(self.service(best)[:2])}.")
                blocks.append(f"Chosen by {section[0].measure}.")
            blocks += self.warnings(section)
        if self.comparisons:
            blocks += ["", _NOTE]
        endings = defaultdict(list)
        for run in self.runs:
            if not run.is_done:
                endings[run.status, run.reason].append(self.title(run))
        for (status, reason), titles in endings.items():
            more = f" and {len(titles) - _MOST_NAMED:,} more" if len(titles) > _MOST_NAMED else ""
            blocks.append(f"{status.capitalize()}: run {', '.join(titles[:_MOST_NAMED])}{more}. {reason}")
        return blocks

    def _groups_table(self, figures: dict[str, tuple[str, int | None]], *first: list[str]) -> TextTable:
        """Return a row for each group, with the `first` columns and then the figures that any run has."""
        columns = [[", ".join(self.keys) or "name", *(group.label for group in self.groups)], *first]
        for name, (heading, decimals) in figures.items():
            if self.figures[name].notna().any():
                cells = [_spread(row, decimals) for row in self.statistics[name].to_numpy()]
                columns.append([heading, *cells])
        header, *rows = zip(*columns, strict=True)
        return TextTable(header, rows)


def _spread(statistics: Floats, decimals: int | None) -> str:
    """Return a mean and a standard deviation, with the range on a second line."""
    if decimals is None:
        decimals = formats.decimals_for(statistics[0])
    mean, std, low, high = (formats.number(value, decimals) for value in statistics)
    return mean if low == high else f"{mean} ± {std}\n{low}–{high}"


def standings_table(section: Sequence[Comparison], *left_out: str) -> TextTable:
    """Return the standings of some problems as one table, without the columns that are empty or left out."""
    rows = []
    for comparison in section:
        decimals = formats.decimals_for(max(abs(row.loss.mean) for row in comparison.standings if row.loss))
        for row in comparison.standings:
            is_prefixed = len(section) > 1 and row.label != comparison.label
            cells = {
                "": f"{comparison.label}: {row.label}" if is_prefixed else row.label,
                "Seeds": str(len(row.losses)) if row.group else formats.MISSING,
                "Loss": _with_interval(row.loss, decimals),
                "Less the best": _with_interval(row.from_best, decimals),
                "Less the baseline": _with_interval(row.from_baseline, decimals),
                "Won, tied, lost": ", ".join(map(str, row.outcomes)) or formats.MISSING,
                "Met": formats.number(row.met, 2),
                "Evaluations": formats.number(row.evaluations),
                "Seconds": formats.number(row.seconds, 1),
            }
            rows.append(cells)
    table = pd.DataFrame(rows).drop(columns=list(left_out))
    table = table.loc[:, (table != formats.MISSING).any()]
    return TextTable(list(table), table.to_numpy().tolist())


def _with_interval(interval: Interval | None, decimals: int) -> str:
    if interval is None:
        return formats.MISSING
    mean, low, high = (formats.number(value, decimals) for value in interval)
    return mean if low == high else f"{mean}\n[{low}, {high}]"


# The files


def write_summary(summary: Summary) -> Path:
    """Write the tables, the figures and the page into the folder that was summarized, and return the page."""
    folder = summary.folder
    _remove_earlier(folder)
    _write_figures(summary)
    _write_comparisons(summary)
    sections = []
    for number, section in enumerate(summary.sections, 1):
        losses, *curves = (folder / name for name in _picture_files(number))
        pictures = [_plot_standings(section[0], losses) if len(section) == 1 else None]
        for across, path in zip(("evaluations", "seconds"), curves, strict=True):
            pictures.append(_plot_convergence(section, across, len(summary.sections) == 1, path))
        sections.append((section, standings_table(section), pictures))
    write_page(folder / PAGE, PAGE, summary=summary, sections=sections, note=_NOTE)
    return folder / PAGE


def _picture_files(section_number: int) -> list[str]:
    stem = "summary" if section_number == 1 else f"summary-{section_number}"
    return [f"{stem}-losses.png", f"{stem}.png", f"{stem}-seconds.png"]


def _remove_earlier(folder: Path) -> None:
    """Delete the pictures of an earlier summary. If there was none, a file of such a name is the user's."""
    table = folder / "comparison.csv"
    lines = table.read_bytes().splitlines() if table.exists() else []
    if lines and b"problem,row,rank,seeds" in lines[0]:
        for number in range(1, len(lines)):  # it had no more problems than rows
            for name in _picture_files(number):
                (folder / name).unlink(missing_ok=True)
    elif not (folder / PAGE).exists():
        for path in (folder / name for name in (*_TABLES, *_picture_files(1))):
            if path.exists():
                raise InputError(f"{path}: is not a summary's, and would be overwritten. Move it away.")


def _write_figures(summary: Summary) -> None:
    """Write `summary.csv`, with a row for each group, and `runs.csv`, with one for each run."""
    header = [*summary.keys, "runs", "done", *map("_".join, summary.statistics)]
    rows = []
    for group, statistics in zip(summary.groups, summary.statistics.to_numpy(), strict=True):
        rows.append([*_settings(group.runs[0], summary.keys), len(group.runs), len(group.done), *statistics])
    write_csv(summary.folder / "summary.csv", header, rows)

    keys = [*(key for key in summary.keys if key != JOB), "seed"]
    ranks = {run: (c.label, rank) for c in summary.comparisons for rank, run in enumerate(c.runs, 1)}
    header = ["folder", JOB, "status", *keys, "problem", "rank", *summary.figures, "reason", "command"]
    rows = []
    for run, *figures in summary.figures.itertuples():
        cells = [run.place, run.job, run.status, *_settings(run, keys), *ranks.get(run, (None, None))]
        rows.append([*cells, *figures, run.reason, run.result.command])
    write_csv(summary.folder / "runs.csv", header, rows)


def _settings(run: StoredRun, keys: Sequence[str]) -> list[object]:
    """A number stays one, as text that starts with a minus would be guarded like a formula."""
    values = {key: run.value_of(key) for key in keys}
    return [value if type(value) in (int, float) else run.text_of(key) for key, value in values.items()]


def _write_comparisons(summary: Summary) -> None:
    """Write `comparison.csv`, `comparison.tex` and `differences.csv`."""
    standings, differences = [], []
    for comparison in summary.comparisons:
        for rank, row in enumerate(comparison.standings, 1):
            cells: list[object] = [comparison.label, row.label, rank if row.group else None, len(row.losses)]
            for part in (row.loss, row.from_best, row.from_baseline, row.outcomes):
                cells += part or (None, None, None)
            standings.append([*cells, row.met, row.evaluations, row.seconds])
        for better, worse in combinations([row for row in comparison.standings if row.group], 2):
            difference = paired(worse.losses, better.losses)
            if difference and difference.low is not None:
                seeds = len(worse.losses.keys() & better.losses)
                differences.append([comparison.label, worse.label, better.label, seeds, *difference])
    header = ["problem", "row", "rank", "seeds"]
    header += [f"{name}_{end}" for name in ("loss", "less_best", "less_baseline") for end in Interval._fields]
    header += ["won", "tied", "lost", "met", "evaluations", "seconds"]
    write_csv(summary.folder / "comparison.csv", header, standings)
    header = ["problem", "row", "less_row", "seeds", *Interval._fields]
    write_csv(summary.folder / "differences.csv", header, differences)
    latex = _tabular(standings_table(summary.comparisons)) if summary.comparisons else ""
    write_text(summary.folder / "comparison.tex", latex.encode(errors="replace").decode())


def _tabular(table: TextTable) -> str:
    """Return a LaTeX `tabular` for the package booktabs. Every cell is text, whatever it holds."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(" ".join(cell.split()).translate(_LATEX_ESCAPES) for cell in cells) + r" \\"

    lines = [
        rf"% Needs \usepackage{{booktabs}}. {_NOTE}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        *(r"\toprule", line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule"),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


# The plots


def _plot_standings(comparison: Comparison, path: Path) -> canvas.Picture:
    """Plot the table's losses and its differences from the best row, with the very same intervals."""
    ranked = [row for row in comparison.standings if row.group]
    rows = ranked[: len(_LINE_STYLES)] + comparison.standings[len(ranked) :]  # the baseline is the last
    drawn = [group for group in comparison.labels if any(row.group is group for row in rows)]
    colours = dict(zip(drawn, cycle(canvas.COLOURS)))  # in the order of the curves
    panels = {"Loss": [row.loss for row in rows]}
    if len(ranked) > 1:
        panels["Less the best, paired by seed"] = [row.from_best for row in rows]
    with canvas.new_figure(len(panels) * (0.8 + 0.25 * len(rows)), _PHONE_WIDTH_IN) as figure:
        figure.set_layout_engine("constrained")
        for axes, title in zip(
            figure.subplots(len(panels), sharey=True, squeeze=False)[:, 0], panels, strict=True
        ):
            for n, (row, interval) in enumerate(zip(rows, panels[title], strict=True)):
                if interval:  # its ends are None for one seed, which matplotlib leaves out
                    colour = colours[row.group] if row.group else canvas.MUTED
                    axes.plot(interval, [n] * 3, color=colour, marker="o", markevery=[0])
            if title != "Loss":
                axes.axvline(0, color=canvas.INK, lw=0.8)
            axes.set(xlabel=title, ylim=(len(rows) - 0.5, -0.5))
            axes.xaxis.set_major_locator(canvas.round_ticks(4))
        labels = [canvas.legible(row.label, f"Row {n + 1}", 30) for n, row in enumerate(rows)]
        axes.set_yticks(range(len(rows)), labels)
        caption = "Dots are the table's means, and bars its confidence intervals."
        if len(ranked) > len(_LINE_STYLES):
            caption += f" Only the best {len(_LINE_STYLES)} rows are drawn."
        return canvas.save(figure, path, "Final losses", caption)


class _Curve(NamedTuple):
    kind: str  # soft, sampled or verified
    x: Floats
    y: Floats


def _plot_convergence(
    section: Sequence[Comparison], across: str, with_service: bool, path: Path
) -> canvas.Picture | None:
    """Plot the runs' histories against "evaluations" or "seconds", or return None if they have none.

    The loss is drawn if all runs have the same. Coverage and revisit are drawn if not, or `with_service`.
    """
    best = [row.group for comparison in section for row in comparison.standings if row.group]
    labels = {g: label for c in section for g, label in c.labels.items() if g in best[: len(_LINE_STYLES)]}
    rows = [list({run.settings["seed"]: run for run in group.done}.values()) for group in labels]
    runs = [run for row in rows for run in row]
    is_one_problem = len(section) == 1 and section[0].is_one_problem
    has_loss = is_one_problem and section[0].has_one_loss and all(DESIGN_LOSS in run.history for run in runs)
    names = [DESIGN_LOSS] if has_loss else []
    if with_service or not has_loss:
        names += [_COVERAGE, _GAP]
    curves = {key: [[c for run in row if (c := _curve(run, key, across))] for row in rows] for key in names}
    kinds = sorted({curve.kind for row in curves.get(_GAP, ()) for curve in row})
    if len(kinds) > 1:  # a sampled gap beside a verified one would show a lead that is only in the measuring
        names, kinds = [name for name in names if name == DESIGN_LOSS], []
    if not (names and all(any(curves[name]) for name in names)):
        return None
    levels = {name: _baseline_level(runs, name, kinds) if is_one_problem else None for name in names}

    keys = [
        Line2D([], [], label=canvas.legible(label, f"Row {n + 1}", 40), **_LINE_STYLES[n])
        for n, label in enumerate(labels.values())
    ]
    if any(level is not None for level in levels.values()):
        keys.append(Line2D([], [], label=BASELINE, color=canvas.MUTED, ls=":"))
    key_columns = 2 if max(len(str(key.get_label())) for key in keys) <= 22 else 1
    caption = []
    if has_loss:
        caption.append("The loss is verified on validation days, in the same way for every method.")
    if kinds:
        caption.append(f"Coverage and gaps are {kinds[0]}.")
    if len(runs) > len(rows):
        caption.append(f"Lines are means over seeds, in bands of {100 * CONFIDENCE:g} % confidence.")
    if len(best) > len(rows):
        caption.append(f"Only {len(rows)} rows are drawn.")
    if any(run.settings["method.name"] == "search" for run in runs):
        caption.append(_SEARCH_CAPTIONS[across])

    height_in = 0.55 + 0.2 * math.ceil(len(keys) / key_columns) + max(2.5, 1.9 * len(names))
    with canvas.new_figure(height_in, _PHONE_WIDTH_IN) as figure:
        figure.set_layout_engine("constrained")
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            _draw_curves(axes, name, curves[name], levels[name])
        canvas.use_log_scale(panels[-1].xaxis)
        panels[-1].set_xlabel(across.capitalize())
        figure.legend(handles=keys, loc="outside upper center", ncols=key_columns)
        figure.align_ylabels()
        return canvas.save(figure, path, f"By {across}", " ".join(caption))


def _draw_curves(axes: Axes, name: str, rows: list[list[_Curve]], baseline: float | None) -> None:
    """Draw each row's mean over its seeds, in its confidence band. A run that has ended keeps its value."""
    label, per_unit = "Loss" if name == DESIGN_LOSS else "Coverage (%)", 1.0
    if name == _GAP:
        unit, per_unit = formats.time_unit(max(curve.y.max() for curves in rows for curve in curves))
        label = f"Mean longest gap ({unit})"
    for curves, style in zip(rows, _LINE_STYLES, strict=False):
        if not curves:
            continue
        x = np.geomspace(min(c.x[0] for c in curves), max(c.x[-1] for c in curves), _CURVE_POINTS)
        seeds = [np.interp(np.log(x), np.log(curve.x), curve.y) / per_unit for curve in curves]
        mean = np.mean(seeds, 0)
        axes.plot(x, mean, marker="o", ms=4, markevery=[-1], zorder=3, **style)
        if len(seeds) > 1:
            margin = seeds_margin(seeds)
            axes.fill_between(x, mean - margin, mean + margin, color=style["color"], alpha=0.15, lw=0)
    if baseline is not None:
        axes.axhline(baseline / per_unit, color=canvas.MUTED, ls=":", lw=1.4)
    axes.yaxis.set_major_locator(canvas.round_ticks(5))
    axes.set_ylabel(label)


def _curve(run: StoredRun, name: str, across: str) -> _Curve | None:
    """Return a metric's history in the kind that the method tracks, and not just its verified last row."""
    if across not in run.history:
        return None
    x = run.history[across] + (run.head_start_s if across == "seconds" else 0)
    if not (x > 0).any():
        return None
    # A logarithmic axis has no 0, so the start is drawn one step in.
    one_step = 1.0 if across == "evaluations" else x[x > 0].min() / run.settings["logger.every_steps"]
    curves = []
    for kind in ("sampled", "verified", "soft"):
        y = run.history.get(name if name == DESIGN_LOSS else f"{kind}_{name}", np.nan)
        if (is_known := np.isfinite(y) & (x >= 0)).any():
            curves.append(_Curve(kind, np.where(x > 0, x, one_step)[is_known], y[is_known]))
    return max(curves, key=lambda curve: len(curve.x) > 1, default=None)


def _baseline_level(runs: Sequence[StoredRun], name: str, kinds: list[str]) -> float | None:
    """Return the best pattern's value of a metric, in the kind that the curves have."""
    levels = []
    for run in runs:
        if name == DESIGN_LOSS:
            levels += list(run.history.get("baseline_loss", ())[-1:])
        else:
            metrics = getattr(run.result.best_symmetric or run.result.best_walker, kinds[0], None)
            if run.result.lifetime:
                metrics = run.result.lifetime.best_symmetric
            if metrics:
                levels.append(getattr(metrics, name))
    return float(np.mean(levels)) if levels else None
