"""`orbitune summarize`: the tables and the page that sum up the runs in a folder.

Import this module only to make a summary, as it loads pandas and matplotlib.
"""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from orbitune.arrays import Floats
from orbitune.errors import InputError
from orbitune.io.output import write_csv, write_text
from orbitune.records import Sampled, Verified
from orbitune.report import REPORT, formats, requirements
from orbitune.report.formats import MISSING, Closing, Facts, Link, TextTable
from orbitune.report.page import write_page
from orbitune.studies.comparison import CONFIDENCE, Comparison, Interval, compare, paired, smallest_margins
from orbitune.studies.stored_runs import JOB, StoredRun, find_runs, group_runs
from orbitune.studies.summary_plots import plot_convergence, plot_standings
from orbitune.term import Metric

PAGE = "summary.html"
_TABLES = ("comparison.csv", "summary.csv", "runs.csv", "differences.csv", "comparison.tex")
_NOTE = (
    "Lower is better. Values are means over seeds, and differences are paired by seed. Brackets give the "
    f"{100 * CONFIDENCE:g} % confidence interval (Student's t) over the seeds and the test windows. "
    "A difference whose interval includes 0 is not significant."
)
_LEGEND = "Where runs differ, a cell has their mean ± standard deviation, above their range."
_COLUMNS = (  # of runs.csv, before any further metrics
    *(f"verified_{name}" for name in Verified.model_fields),
    *(f"sampled_{name}" for name in Sampled.model_fields),
    "verified_loss",
    "satellites",
    "meets_requirement",  # 1 or 0, for a run with requirements
    "cost",  # of a sizing's constellation
    "evaluations",
    "seconds",  # of the method, which for the search includes the next
    "baselines_seconds",  # of the pattern scan, in whichever job of the sweep ran it
    "validation_loss",  # of a tuning's job
    "lifetime_days",  # over which the verified metrics are; 0 for the configured windows
)
_SERVICE = [formats.METRICS[name] for name in ("coverage_pct", "mean_max_revisit_min", "max_revisit_min")]
_LATEX_ESCAPES = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[*"}  # after a row's end, these would be its options
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "−": "$-$", "–": "--"}
)
_MAX_NAMED = 3  # of the runs that ended for one reason, in the terminal


class Summary:
    """The runs in or below a folder, in the words that the terminal and the page share.

    Attributes:
        keys: the fewest settings that tell the groups apart.
        comparisons: one for each problem. The designs of a Pareto front are in none.
        sections: the comparisons that share each table. If none has two rows to compare, all share one.
        done: the finished runs, by problem and then by rank.
        metrics: a row for each run and a column for each metric, with NaN where the run has none.
        statistics: a row for each group, and a column for each metric's mean, std, min and max.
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
        self.done = [run for comparison in self.comparisons for run in comparison.runs]
        self.done += [run for run in self.runs if run.is_done and run.is_of_trade]

        self._further = {f"verified_{m.name}": m for run in self.runs for m in run.result.further_metrics}
        columns = list(dict.fromkeys([*_COLUMNS, *self._further]))
        self.metrics = pd.DataFrame([run.metrics for run in self.runs], self.runs, columns, float)
        self._group_of = {run: group for group in self.groups for run in group.runs}
        by_group = self.metrics.groupby(self._group_of.get, sort=False)  # of a dict, pandas prints every key
        self.statistics = by_group.agg(["mean", "std", "min", "max"])
        self._has_seeds = len({run.settings["seed"] for run in self._group_of}) > 1

    def overview(self) -> Facts:
        """Return the problem in words, as far as the runs share it, and what they vary."""
        overviews = [group.done[0].overview for group in self.groups if group.done]
        problems = pd.DataFrame([overview for overview in overviews if overview])
        facts = [
            (name, texts.mode()[0] if texts.nunique(dropna=False) == 1 else "Varies.")
            for name, texts in problems.items()
        ]
        if varied := self.keys + (["seed"] if self._has_seeds else []):
            facts.append(("Varied settings", f"{formats.listed(varied)}."))
        counts = Counter(run.status for run in self.runs)
        tally = formats.listed([f"{count:,} {status}" for status, count in counts.most_common()])
        if (met := self.metrics["meets_requirement"]).count():
            tally += f"; {met.sum():,.0f} met all requirements"
        return [*facts, ("Runs", f"{tally}.")]

    def findings(self) -> Iterator[str]:
        """Yield each problem's best run and its margins, or else the range of the metrics."""
        ranked = [section[0] for section in self.sections if len(section) == 1]
        if len(ranked) > 1:
            yield f"The runs solve {len(ranked)} problems, and are ranked within each."
        for problem in ranked:
            best = problem.runs[0]
            values = [f"{formats.in_words(metric)} {_verified(best, metric)}" for metric in _SERVICE]
            sentences = [
                problem.finding,
                f"Best run: {self.title(best)}, with {formats.listed(values)}.",
                *map(requirements.sentence, requirements.stated(best.result)),
                problem.criterion,
            ]
            if problem.label:
                sentences = [formats.paragraph(f"{problem.label}:", *sentences)]
            yield from filter(None, sentences)
        if ranked or not self.done:
            return
        revisit_min = self.metrics["verified_mean_max_revisit_min"].dropna()
        ends = (revisit_min.index[revisit_min.argmin()], revisit_min.index[revisit_min.argmax()])
        low, high = (f"{formats.minutes(revisit_min[run])} ({self._group_of[run].label})" for run in ends)
        yield f"The mean maximum revisit time ranges from {low} to {high}."
        for limit in smallest_margins(run.result for run in self.done):
            yield f"Smallest margin. {requirements.sentence(limit)}"
        why = "each solves a different problem" if self.comparisons else "they form a Pareto front"
        yield f"The designs are not ranked, since {why}."

    def heading(self, section: Sequence[Comparison]) -> str:
        return "Loss in each problem" if len(section) > 1 else section[0].label or "Comparison"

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

    def runs_table(self) -> TextTable:
        """Return each run's main metrics, and its margin in each requirement."""
        rows = []
        for run in self.done:
            cells = {"Run": self.title(run)} | {metric.label: _verified(run, metric) for metric in _SERVICE}
            for requirement, status, _, margin in requirements.table(run.result).rows:
                label, _, demand = requirement.partition("\n")
                cells[f"{label} requirement"] = f"{status}\n{demand}, margin {margin}"
            rows.append(cells)
        return _text_table(pd.DataFrame(rows, dtype=object).fillna(MISSING))

    def metric_tables(self) -> Iterator[tuple[str, TextTable]]:
        """Yield the tables of verified and of sampled metrics, with their titles. Each group has a row."""
        verified = {f"verified_{metric.name}": metric for metric in _SERVICE} | self._further
        if any(run.job == "size" for run in self.runs):
            verified = {"satellites": Metric("Satellites")} | verified
        sampled = {f"sampled_{metric.name}": metric for metric in _SERVICE[:2]}
        sampled |= {"evaluations": Metric("Evaluations"), "seconds": Metric("Run time", unit="s")}
        counts = [
            str(len(g.runs)) if g.done == g.runs else f"{len(g.done)}/{len(g.runs)}" for g in self.groups
        ]
        for title, metrics in {"Verified metrics": verified, "Sampled metrics and effort": sampled}.items():
            columns = {", ".join(self.keys) or "name": [group.label for group in self.groups], "Runs": counts}
            for name in self.metrics[list(metrics)].dropna(axis=1, how="all"):
                cells = [_spread(metrics[name], row) for row in self.statistics[name].to_numpy()]
                columns[formats.heading(metrics[name])] = cells
            if self.done:
                yield title, TextTable.from_columns(columns)

    def closing(self) -> Closing:
        blocks: Closing = [*map(": ".join, self.overview()), *self.metric_tables()]
        if any(len(group.done) > 1 for group in self.groups):
            blocks.append(_LEGEND)
        for section in self.sections:
            blocks.append((self.heading(section), standings_table(section, "Evaluations", "Run time (s)")))
            blocks += self.warnings(section)
        if self.comparisons:
            blocks.append(_NOTE)
        blocks += ["", *self.findings()]
        endings = defaultdict(list)
        for run in self.runs:
            if not run.is_done:
                endings[run.status, run.reason].append(self.title(run))
        for (status, reason), titles in endings.items():
            more = f" and {len(titles) - _MAX_NAMED:,} more" if len(titles) > _MAX_NAMED else ""
            blocks.append(f"{status.capitalize()}: run {', '.join(titles[:_MAX_NAMED])}{more}. {reason}")
        return blocks


def _verified(run: StoredRun, metric: Metric) -> str:
    return formats.of_metric(metric, run.metrics[f"verified_{metric.name}"])


def _spread(metric: Metric, statistics: Floats) -> str:
    """Return a mean and a standard deviation to the mean's precision, with the range on a second line."""
    show = partial(formats.number, decimals=1) if metric.unit == "s" else partial(formats.value_of, metric)
    mean, _, low, high = map(show, statistics)
    std = formats.number(statistics[1], len(mean.partition(".")[2]))
    return mean if low == high else f"{mean} ± {std}\n{low}–{high}"


def _text_table(frame: pd.DataFrame) -> TextTable:
    return TextTable(list(frame), frame.to_numpy().tolist())


def standings_table(section: Sequence[Comparison], *left_out: str) -> TextTable:
    """Return the standings of some problems as one table, without the columns that are empty or left out."""
    rows = []
    for comparison in section:
        decimals = formats.decimals_for(max(abs(row.loss.mean) for row in comparison.standings if row.loss))
        for row in comparison.standings:
            is_prefixed = len(section) > 1 and row.label != comparison.label
            cells = {
                "Configuration": f"{comparison.label}: {row.label}" if is_prefixed else row.label,
                "Seeds": str(len(row.losses)) if row.group else MISSING,
                "Loss": _with_interval(row.loss, decimals),
                "Difference from the best": _with_interval(row.from_best, decimals),
                "Difference from the baseline": _with_interval(row.from_baseline, decimals),
                "Runs better, equal, worse": ", ".join(map(str, row.outcomes)) or MISSING,
                "Requirements met": MISSING if row.met is None else f"{100 * row.met:.0f} %",
                "Evaluations": formats.number(row.evaluations),
                "Run time (s)": formats.number(row.seconds, 1),
            }
            rows.append(cells)
    table = pd.DataFrame(rows).drop(columns=list(left_out))
    return _text_table(table.loc[:, (table != MISSING).any()])


def _with_interval(interval: Interval | None, decimals: int) -> str:
    if interval is None:
        return MISSING
    mean, low, high = (formats.number(value, decimals) for value in interval)
    return mean if low == high else f"{mean}\n[{low}, {high}]"


def write_summary(summary: Summary) -> Path:
    """Write the tables, the plots and the page into the folder that was summarized, and return the page."""
    folder = summary.folder
    _remove_earlier(folder)
    _write_metrics(summary)
    _write_comparisons(summary)
    sections = []
    for number, section in enumerate(summary.sections, 1):
        losses, *curves = (folder / name for name in _picture_files(number))
        pictures = [plot_standings(section[0], losses) if len(section) == 1 else None]
        for across, path in zip(("evaluations", "seconds"), curves, strict=True):
            pictures.append(plot_convergence(section, across, len(summary.sections) == 1, path))
        sections.append((section, standings_table(section), pictures))
    write_page(
        folder / PAGE,
        PAGE,
        summary=summary,
        overview=summary.overview(),
        sections=sections,
        note=_NOTE,
        legend=_LEGEND,
    )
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
                raise InputError(
                    f"{path}: would be overwritten, and is not from an earlier summary. Move it."
                )


def _write_metrics(summary: Summary) -> None:
    """Write `summary.csv`, with a row for each group, and `runs.csv`, with one for each run."""
    header = [*summary.keys, "runs", "done", *map("_".join, summary.statistics)]
    rows = []
    for group, statistics in zip(summary.groups, summary.statistics.to_numpy(), strict=True):
        rows.append([*_settings(group.runs[0], summary.keys), len(group.runs), len(group.done), *statistics])
    write_csv(summary.folder / "summary.csv", header, rows)

    keys = [*(key for key in summary.keys if key != JOB), "seed"]
    ranks = {run: (c.label, rank) for c in summary.comparisons for rank, run in enumerate(c.runs, 1)}
    header = ["folder", JOB, "status", *keys, "problem", "rank", *summary.metrics, "reason", "command"]
    rows = []
    for run, *metrics in summary.metrics.itertuples():
        cells = [run.place, run.job, run.status, *_settings(run, keys), *ranks.get(run, (None, None))]
        rows.append([*cells, *metrics, run.reason, run.result.command])
    write_csv(summary.folder / "runs.csv", header, rows)


def _settings(run: StoredRun, keys: Sequence[str]) -> list[object]:
    """A number stays one, as text that starts with a minus would be guarded like a formula."""
    values = {key: run.value_of(key) for key in keys}
    return [value if type(value) in (int, float) else run.text_of(key) for key, value in values.items()]


def _write_comparisons(summary: Summary) -> None:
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
