"""The rows of one problem side by side: their losses over seeds, beside the best row's and the baseline's."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

from orbitune.report import formats
from orbitune.report.listing import Listing
from orbitune.studies.summary.groups import Group, count_kinds, labels_of
from orbitune.studies.summary.intervals import CONFIDENCE, Interval, Score, interval, paired
from orbitune.studies.summary.ranking import Ranking, rankings
from orbitune.studies.summary.runs import StoredRun

BASELINE = "Best regular pattern"
NOTE = (
    "Lower is better. A loss or a difference is a mean over seeds. If there are several, it has its "
    f"{100 * CONFIDENCE:g} % confidence interval (Student's t), which allows for the seeds and for "
    "the test days that they share. Differences are paired by seed, and one whose interval spans 0 may be "
    "chance."
)
_TIE = 1e-9  # of the loss


class Standing(NamedTuple):
    """A row of a comparison. The baseline has one too, with no group."""

    label: str
    group: Group | None
    losses: dict[int, Score]  # by seed
    from_best: Interval | None = None
    from_baseline: Interval | None = None
    outcomes: tuple[int, int, int] | None = None  # the runs that beat the baseline, tie with it and lose
    met: float | None = None  # the share of runs that keep every limit
    evaluations: float | None = None
    seconds: float | None = None

    @property
    def loss(self) -> Interval | None:
        return interval(self.losses.values())


@dataclass(frozen=True, eq=False)
class Comparison:
    label: str  # of the problem; empty if there is only one
    ranking: Ranking
    labels: dict[Group, str]  # the problem's rows

    @cached_property
    def standings(self) -> list[Standing]:
        """The best row first, and the baseline last."""
        ranking, rows = self.ranking, list[Standing]()
        for group in sorted(self.labels, key=self._order):
            runs, losses = group.done, _by_seed(group.done, ranking.score)
            outcomes = [self.outcome(run) for run in runs]
            rows.append(
                Standing(
                    self.labels[group],
                    group,
                    losses,
                    paired(losses, rows[0].losses) if rows else None,
                    paired(losses, _by_seed(runs, ranking.baseline_score)),
                    None if None in outcomes else (outcomes.count(1), outcomes.count(0), outcomes.count(-1)),
                    *(_mean(runs, name) for name in ("meets_requirement", "evaluations", "seconds")),
                )
            )
        if losses := _by_seed(ranking.runs, ranking.baseline_score):
            is_limited = any(row.met is not None for row in rows)
            met = [run.pattern.meets_limits for run in ranking.runs if run.pattern and is_limited]
            seconds = _mean(ranking.runs, "baselines_seconds")
            rows.append(Standing(BASELINE, None, losses, met=fmean(met) if met else None, seconds=seconds))
        return rows

    def outcome(self, run: StoredRun) -> int | None:
        """1 if a run beat its baseline, 0 for a tie and -1 if it lost. Limits count before the loss."""
        own, baseline = self.ranking.loss(run), self.ranking.baseline_loss(run)
        if baseline is None or run.pattern is None:
            return None
        if math.isclose(own, baseline, rel_tol=_TIE):
            return 0
        if self.ranking.is_own_loss:
            return -1 if run.pattern.wins else 1
        is_met = bool(run.figures.get("meets_requirement", 1))
        return 1 if (not is_met, own) < (not run.pattern.meets_limits, baseline) else -1

    @property
    def lead(self) -> str:
        """Which row is the best, and how sure that is. It is empty if there is only one."""
        if len(self.labels) < 2:
            return ""
        best, second = self.standings[:2]
        assert best.group
        assert second.group
        low = second.from_best and second.from_best.low
        if self._order(best.group)[:-1] != self._order(second.group)[:-1]:
            how = "as limits and cost count before the loss"
        elif low is None:
            how = "with too few seeds or test days to tell how surely"
        else:
            how = f"and its lead over {second.label} {'is beyond' if low > 0 else 'may be'} chance"
        return f"The best row is {best.label}, {how}."

    @property
    def verdict(self) -> str:
        """What a reader must not miss: that no run was worth its while. Otherwise it is empty."""
        outcomes = {self.outcome(run) for run in self.ranking.runs}
        if not outcomes <= {0, -1} or (pattern := self.ranking.runs[0].pattern) is None:
            return ""
        start = "Every run lost to" if outcomes == {-1} else "No run beat"
        return f"{start} the baseline, the best regular pattern ({pattern.name})."

    def _order(self, group: Group) -> list[float]:
        return [fmean(part) for part in zip(*map(self.ranking.order, group.done), strict=True)]


def comparisons(groups: Sequence[Group], keys: Sequence[str]) -> list[Comparison]:
    """One for each problem. Of the varied `keys`, those that no problem varies name the problems."""
    found = rankings(groups)
    own = [key for key in keys if any(count_kinds(each.runs, [key]) > 1 for each in found)]
    names = labels_of([each.runs[0] for each in found], [key for key in keys if key not in own])
    if len(set(names)) < len(names):
        names = [f"{name} (problem {n})" if name else f"Problem {n}" for n, name in enumerate(names, 1)]
    result = []
    for name, ranking in zip(names, found, strict=True):
        members = [group for group in groups if group.done and group.done[0] in ranking.runs]
        labels = labels_of([group.done[0] for group in members], own)
        rows = {group: label or group.label for group, label in zip(members, labels, strict=True)}
        result.append(Comparison(name if len(found) > 1 else "", ranking, rows))
    return result


def listing(some: Sequence[Comparison], between: str = "\n", with_cost: bool = True) -> Listing:
    """Their standings as one table, without the columns that are empty. `between` precedes an interval."""
    header = ["", "Seeds", "Loss", "Less the best", "Less the baseline", "Won, tied, lost", "Met"]
    header += ["Evaluations", "Seconds"] * with_cost
    rows = []
    for each in some:
        decimals = formats.decimals_for(max(abs(row.loss.mean) for row in each.standings if row.loss))
        for row in each.standings:
            is_named = len(some) > 1 and row.label != each.label
            cells = [
                f"{each.label}: {row.label}" if is_named else row.label,
                str(len(row.losses)) if row.group else formats.MISSING,
                *(_text(part, decimals, between) for part in (row.loss, row.from_best, row.from_baseline)),
                ", ".join(map(str, row.outcomes or ())) or formats.MISSING,
                *map(formats.number, (row.met, row.evaluations, row.seconds), (2, 0, 1)),
            ]
            rows.append(cells[: len(header)])
    shown = [n for n in range(len(header)) if any(row[n] != formats.MISSING for row in rows)]
    return Listing([header[n] for n in shown], [[row[n] for n in shown] for row in rows])


def _text(part: Interval | None, decimals: int, between: str) -> str:
    if part is None:
        return formats.MISSING
    mean, low, high = (formats.number(value, decimals) for value in part)
    return mean if low == high else f"{mean}{between}[{low}, {high}]"


def _by_seed(runs: Iterable[StoredRun], score_of: Callable[[StoredRun], Score | None]) -> dict[int, Score]:
    """Repeats of a seed are no further evidence, so they count as one."""
    found: dict[int, list[Score]] = {}
    for run in runs:
        if score := score_of(run):
            found.setdefault(run.settings["seed"], []).append(score)
    return {seed: Score(fmean(score.loss for score in own), own[0].by_day) for seed, own in found.items()}


def _mean(runs: Iterable[StoredRun], figure: str) -> float | None:
    values = [run.figures[figure] for run in runs if figure in run.figures]
    return fmean(values) if values else None
