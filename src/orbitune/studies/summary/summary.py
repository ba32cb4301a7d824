"""What a summary says, in the words that the terminal and the page share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from orbitune.report import formats
from orbitune.report.listing import Listing
from orbitune.studies.summary.comparison import Comparison, comparisons
from orbitune.studies.summary.groups import Group, Spread, grouped, varied_keys
from orbitune.studies.summary.runs import StoredRun, find_runs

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

    def verified(self) -> Listing:
        sized = ["satellites"] * any(run.job == "size" for run in self.runs)
        sized += ["meets_requirement"] * any("meets_requirement" in run.figures for run in self.runs)
        ours = [name for name in _COLUMNS if name.startswith("verified")]
        return self._listing([*sized, *ours, *self.further_columns], True)

    def sampled_and_cost(self) -> Listing:
        names = [*(name for name in _COLUMNS if name.startswith("sampled")), "evaluations", "seconds"]
        return self._listing(names, False)

    def _listing(self, figures: list[str], with_count: bool) -> Listing:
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
        return Listing([*header, *(columns[name][0] for name in figures)], rows)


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
