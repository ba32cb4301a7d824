"""The tables of a result: its metrics, targets, elements, burns and budgets.

A table for which the result has no data has no rows, and is then not shown.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from orbitune.arrays import Floats, Ints
from orbitune.records import (
    BY_SUN,
    LATER_DAYS,
    LIFETIME,
    SUNS,
    WORST_GAP,
    Move,
    ObjectiveResult,
    RunRecord,
    Table,
    Verified,
    Window,
    weighted_mean,
)
from orbitune.report import formats, statement, verdict
from orbitune.report.formats import LABELS, METRICS, MISSING, TextTable, minutes, number, paragraph, percent
from orbitune.report.verdict import Column
from orbitune.settings.root import MAIN_OBJECTIVE
from orbitune.term import Metric

SAMPLED = "Sampled (% / min)"  # heads the row of the paper's two metrics
LONGEST_NAME = 80  # characters of a name from a user's file
_MOST_ROWS = 100  # of a table on a page
_WORST_TARGETS = 10
_BRIEF = [
    METRICS[name] for name in ("coverage_pct", "mean_max_revisit_min", "max_revisit_min", "unseen_targets")
]
_SUMMARY = [*_BRIEF[:3], METRICS["mean_response_min"], METRICS["unseen_targets"]]
_TARGET_COLUMNS = {  # the metric that each column of `targets.csv` gives for one target
    "coverage_pct": "coverage_pct",
    WORST_GAP: "max_revisit_min",
    "max_revisit_min": "mean_max_revisit_min",
    "mean_revisit_min": "mean_revisit_min",
    "time_average_gap_min": "time_average_gap_min",
    "mean_response_min": "mean_response_min",
}
_DRIFT_DRAG = Metric(
    "drift_drag_m_s", "Drag make-up in the drift orbit", "m/s"
)  # a part of a budget, with no term
_ELEMENT_COLUMNS = {  # the heading and the decimals of each
    "perigee_km": ("Perigee (km)", 1),
    "apogee_km": ("Apogee (km)", 1),
    "eccentricity": ("Eccentricity", 4),
    "inclination_deg": ("Inclination (°)", 2),
    "raan_deg": ("RAAN (°)", 2),
    "arg_perigee_deg": ("Argument of perigee (°)", 2),
    "mean_anomaly_deg": ("Mean anomaly (°)", 2),
    "period_min": ("Period (min)", 1),
    "node_local_time_h": ("LTAN at epoch (h)", 2),
    "delta_v_km_s": ("Delta-v (km/s)", 3),
}
_MOVE_COLUMNS = {
    "delta_v_m_s": ("Delta-v (m/s)", 2),
    "drift_height_km": ("To the drift orbit (km)", 1),
    "height_change_km": ("To the final orbit (km)", 1),
    "phase_change_deg": ("Phase (°)", 1),
    "node_change_deg": ("RAAN (°)", 2),
}


# Metrics, with a column for each design: for the terminal and for notebooks


def summaries(result: RunRecord) -> list[TextTable]:
    """Each objective's verified metrics beside the baselines': over the life, if there is one."""
    tables = []
    for name, objective in {MAIN_OBJECTIVE: result, **result.extra_objectives}.items():
        columns = verdict.quoted_columns(result, objective)
        title = f"Verified over {statement.period(objective.lifetime)}" if objective.lifetime else "Verified"
        if result.extra_objectives:
            title += f": {name}"

        rows = _metric_rows([*_SUMMARY, *result.further_metrics], [column.verified for column in columns])
        samples = [column.metrics.sampled for column in columns if column.metrics.sampled]
        if len(samples) == len(columns):
            pairs = [f"{sample.coverage_pct:.2f} / {sample.mean_max_revisit_min:.1f}" for sample in samples]
            rows.append([SAMPLED, *pairs])
        tables.append(TextTable([title, *(column.heading("\n") for column in columns)], rows))
    return tables


def without_groups(result: RunRecord) -> TextTable:
    """The main objective's metrics with all satellite groups, and without each one."""
    others = (result.lifetime or result).without_group
    if not (others and result.verified):
        return TextTable((), ())
    fleets = [result.verified, *others.values()]
    further = [metric for metric in result.further_metrics if hasattr(fleets[-1], metric.name)]
    rows = _metric_rows([*_SUMMARY, *further], fleets)
    return TextTable(["Satellite groups", "All", *(f"Without {name}" for name in others)], rows)


def free_flight_summaries(result: RunRecord) -> list[TextTable]:
    """A reconfiguration beside no maneuver, where neither is kept on station."""
    if not (result.maneuvers and result.maneuvers.moves):
        return []
    tables = []
    for flight in result.maneuvers.free_flight:
        title = verdict.BASELINES["free_flight"]
        if flight.offset_days is not None:
            title += f", mission day {flight.offset_days:g}"
        if result.extra_objectives:
            title += f": {flight.objective}"
        header = [title, verdict.DESIGN, verdict.NO_MANEUVER]
        tables.append(TextTable(header, _metric_rows(_BRIEF, [flight.planned, flight.initial])))
    return tables


def _metric_rows(metrics: Iterable[Metric], designs: Sequence[Verified]) -> list[list[str]]:
    """A row for each metric that any of the designs has."""
    return [
        [
            formats.heading(metric),
            *(formats.value_of(metric, getattr(design, metric.name, None)) for design in designs),
        ]
        for metric in metrics
        if any(getattr(design, metric.name, None) is not None for design in designs)
    ]


# Metrics, with a row for each design or window: for pages


def designs(columns: Iterable[Column]) -> TextTable:
    return _main_metrics("Constellation", {column.heading(): column.verified for column in columns})


def windows(measured: Iterable[Window]) -> TextTable:
    rows = {f"Mission day {window.offset_days:g}": window.verified for window in measured}
    return _main_metrics("Window starts", rows)


def free_flight(result: RunRecord) -> TextTable:
    """A reconfiguration beside no maneuver, where neither is kept on station."""
    rows = {}
    for flight in result.maneuvers.free_flight if result.maneuvers else ():
        span = (
            "over the mission life" if flight.offset_days is None else f"mission day {flight.offset_days:g}"
        )
        if result.extra_objectives:
            span += f", {flight.objective}"
        rows[f"{verdict.DESIGN}\n{span}"] = flight.planned
        rows[f"{verdict.NO_MANEUVER}\n{span}"] = flight.initial
    return _main_metrics("Constellation", rows)


def _main_metrics(title: str, rows: Mapping[str, Verified]) -> TextTable:
    cells = [
        [label, *(formats.of_metric(metric, getattr(verified, metric.name)) for metric in _BRIEF)]
        for label, verified in rows.items()
    ]
    return TextTable([title, *(metric.label for metric in _BRIEF)], cells)


def estimates(columns: Iterable[Column]) -> TextTable:
    """The relaxed and sampled metrics beside the verified ones, for the designs that have either."""
    rows = [
        (
            f"{column.heading()}, {words}",
            percent(metrics.coverage_pct),
            minutes(metrics.mean_max_revisit_min),
        )
        for column in columns
        if column.metrics.sampled or column.metrics.soft
        for kind, words in {"verified": "verified", "sampled": "sampled", "soft": "relaxed"}.items()
        if (metrics := getattr(column.metrics, kind))
    ]
    return TextTable(
        ("In the configured window", LABELS["coverage_pct"], LABELS["mean_max_revisit_min"]), rows
    )


# Targets


class Targets:
    """An objective's targets with their metrics: over the mission life if there is one, else in the windows.

    Indexing by a name of `targets.csv` gives that column, [targets].

    Attributes:
        regions: the indices of the targets in each named region.
        names: each target's own name, or else that of the smallest region that it lies in, or else "".
        worst_gap_min: each target's longest gap in any window.
        ranking: the indices of all targets, the worst served first and those of weight 0 last.
        worst: the first few of those, without any of weight 0.
    """

    def __init__(self, objective: ObjectiveResult, regions: Mapping[str, Ints] | None = None) -> None:
        self.objective = objective
        self.regions = regions or {}
        names = objective.targets.get("region", self["name"])
        self.names = [
            (name or region)[:LONGEST_NAME] for name, region in zip(self["name"], names, strict=True)
        ]
        self._has_worst = WORST_GAP in objective.targets  # runs of formats 1 and 2 stored only the means
        self.worst_gap_min = np.asarray(self[WORST_GAP if self._has_worst else "max_revisit_min"])
        self.ranking = np.lexsort(
            (self["coverage_pct"], -self["max_revisit_min"], -self.worst_gap_min, self["weight"] == 0)
        )
        self.worst = self.ranking[: min(_WORST_TARGETS, np.count_nonzero(self["weight"]))]

    def __getitem__(self, column: str) -> Any:
        table = self.objective.targets
        return table.get(LIFETIME + column, table[column])

    @property
    def gap_label(self) -> str:
        """The label of the column `max_revisit_min`: a mean over windows, but in a single one the worst."""
        is_worst = self._has_worst and np.array_equal(self.worst_gap_min, self["max_revisit_min"])
        return LABELS["max_revisit_min" if is_worst else "mean_max_revisit_min"]

    def longest_gaps(self) -> dict[str, Floats]:
        """The maximum and mean maximum revisit times by their labels, or only the first if equal."""
        worst = {LABELS["max_revisit_min"]: self.worst_gap_min} if self._has_worst else {}
        return worst | {self.gap_label: self["max_revisit_min"]}

    def position(self, target: int) -> str:
        return formats.place(self["lat_deg"][target], self["lon_deg"][target])

    def title(self, target: int) -> str:
        name = self.names[target]
        return f"{name} ({self.position(target)})" if name else self.position(target)

    def worst_place(self) -> str:
        """Say where and when the maximum revisit time occurs. This is empty if it is 0, or not known."""
        target = self.worst[0]
        verified = self.objective.verified
        worst_min = verified.max_revisit_min if verified else 0.0
        if not worst_min or not math.isclose(self.worst_gap_min[target], worst_min, rel_tol=1e-6):
            return ""
        measured = (self.objective.lifetime or self.objective).windows
        if len(measured) < 2 or not self["coverage_pct"][target]:
            return self.title(target)
        worst_window = max(measured, key=lambda window: window.verified.max_revisit_min)
        return f"{self.title(target)}, on mission day {math.floor(worst_window.offset_days):,}"


def worst_targets(targets: Targets, file: str, has_globe: bool) -> TextTable:
    """The worst targets. On a page with the globe, each name is a link to it."""
    titles = [targets.title(target) for target in targets.worst]
    columns = {"Target": [formats.Link(title, "#motion") if has_globe else title for title in titles]}
    for label, gaps_min in targets.longest_gaps().items():
        columns[label] = [f"{minutes(gap)}\n{formats.long_time(gap)}" for gap in gaps_min[targets.worst]]
    columns[LABELS["coverage_pct"]] = [percent(pct) for pct in targets["coverage_pct"][targets.worst]]
    count = np.count_nonzero(targets["weight"])
    note = f"The {len(titles)} with the longest revisit times, of {count:,}." if count > len(titles) else ""
    return TextTable.from_columns(columns, note, file)


def target_columns(objective: ObjectiveResult) -> TextTable:
    """The column of `targets.csv` that holds each metric, as the page shows it for one target."""
    prefix = LIFETIME if objective.lifetime else ""
    rows = [(LABELS[metric], prefix + column) for column, metric in _TARGET_COLUMNS.items()]
    note = f"Without the prefix {LIFETIME}, a column is for the first analysis window." if prefix else ""
    return TextTable(
        ("Metric of one target", "Column"), [row for row in rows if row[1] in objective.targets], note
    )


def regions(targets: Targets) -> TextTable:
    """The metrics of each named region, the worst first. A lone region would repeat those of the whole."""
    if len(targets.regions) < 2:
        return TextTable((), ())
    weight = targets["weight"]
    members = {name: index[weight[index] > 0] for name, index in targets.regions.items()}
    worst_min = {name: targets.worst_gap_min[index].max(initial=-math.inf) for name, index in members.items()}
    rows = []
    for name in sorted(members, key=lambda name: -worst_min[name])[:_MOST_ROWS]:
        index = members[name]
        gap_min, coverage_pct, response_min = (
            float(weighted_mean(targets[column][index], weight[index])) if len(index) else None
            for column in ("max_revisit_min", "coverage_pct", "mean_response_min")
        )
        cells = minutes(worst_min[name]), minutes(gap_min), percent(coverage_pct), minutes(response_min)
        rows.append([name[:LONGEST_NAME], *cells, number(len(index))])
    metrics = "max_revisit_min", "mean_max_revisit_min", "coverage_pct", "mean_response_min"
    note = paragraph(
        "Each region is measured over its own targets, and the worst is first.",
        _cut_note(len(members), "regions"),
    )
    if not all(len(index) for index in members.values()):
        note += " A region without a target has no metrics: raise targets.count."
    return TextTable(["Region", *(LABELS[name] for name in metrics), "Targets"], rows, note)


# Satellites


def elements(table: Table) -> TextTable:
    """The orbital elements, from the columns of `elements.csv`."""
    if not table:
        return TextTable((), ())
    columns = {"Satellite": table["name"][:_MOST_ROWS], "Plane": map(str, table["plane"][:_MOST_ROWS])}
    for name, (heading, decimals) in _ELEMENT_COLUMNS.items():
        if name in table:
            columns[heading] = [number(value, decimals) for value in table[name][:_MOST_ROWS]]
    return TextTable.from_columns(columns, _cut_note(len(table["name"]), "satellites"), "elements.csv")


def delta_v(result: RunRecord) -> TextTable:
    """The delta-v from the drop-off orbit to each plane."""
    costs = result.delta_v_km_s or ()
    heading, decimals = _ELEMENT_COLUMNS["delta_v_km_s"]
    rows = [(f"Plane {plane}", number(cost, decimals)) for plane, cost in enumerate(costs[:_MOST_ROWS], 1)]
    return TextTable(("Plane", heading), rows, _cut_note(len(costs), "planes"))


def burns(planned: Sequence[Move]) -> TextTable:
    """Each satellite's burns in order of time."""
    most = max((len(move.burns) for move in planned), default=0)
    rows = []
    for move in _costliest(planned):
        cells = [
            f"{number(burn.delta_v_m_s, 2)} m/s {burn.direction}\n{formats.utc(burn.time)}"
            for burn in move.burns
        ]
        rows.append([move.satellite or str(move.catalog_number), *cells, *[MISSING] * (most - len(cells))])
    note = "Prograde is along the velocity, and retrograde against it."
    note = paragraph(note, _cut_note(len(planned), "satellites"))
    return TextTable(["Satellite", *(f"Burn {n + 1}" for n in range(most))], rows, note, "maneuvers.csv")


def moves(planned: Sequence[Move]) -> TextTable:
    """What each satellite spends, and how its orbit changes."""
    shown = _costliest(planned)
    columns = {"Satellite": [move.satellite or str(move.catalog_number) for move in shown]}
    for name, (heading, decimals) in _MOVE_COLUMNS.items():
        columns[heading] = [number(getattr(move, name), decimals) for move in shown]
    note = (
        "The largest delta-v is first. Altitudes and angles are changes relative to no maneuver. "
        "A positive phase is ahead, and includes whole revolutions. "
        "Integrated numerically with J2, the burns arrive within "
        f"{_largest_miss(move.phase_miss_deg for move in planned)} of the element sets in phase, and "
        f"{_largest_miss(move.node_miss_deg for move in planned)} in RAAN."
    )
    if later_deg := [move.later_miss_deg for move in planned if move.later_miss_deg is not None]:
        note += f" {LATER_DAYS} days later they are within {_largest_miss(later_deg)} in phase."
    return TextTable.from_columns(columns, note)


def _costliest(planned: Sequence[Move]) -> list[Move]:
    return sorted(planned, key=lambda move: -move.delta_v_m_s)[:_MOST_ROWS]


def _largest_miss(misses_deg: Iterable[float]) -> str:
    """It is never rounded to zero, which would claim too much."""
    return f"{max([0.01, *map(abs, misses_deg)]):.2f}°"


def budgets(result: RunRecord) -> TextTable:
    """Each satellite's budget. The propellant comes first, as it sums up the rest."""
    names = result.budgets.get("name", [])
    columns = {"Satellite": names[:_MOST_ROWS]}
    for metric in sorted(_budget_metrics(result), key=lambda metric: metric.name != "propellant_kg"):
        values = result.budgets[metric.name][:_MOST_ROWS]
        columns[formats.heading(metric)] = [formats.value_of(metric, float(value)) for value in values]
    return TextTable.from_columns(columns, _cut_note(len(names), "satellites"), "budgets.csv")


def budgets_by_sun(result: RunRecord) -> TextTable:
    """The worst satellite's budget at low solar activity, the chosen one and high activity."""
    metrics = [metric for metric in _budget_metrics(result) if metric.name in BY_SUN]
    if not metrics:
        return TextTable((), ())
    prefixes = {
        f"Low ({SUNS['quiet']:g})": "quiet_",
        f"Chosen ({result.config['environment']['f107']:g})": "",
        f"High ({SUNS['active']:g})": "active_",
    }
    columns = {"Solar activity (F10.7)": [formats.heading(metric) for metric in metrics]}
    for heading, prefix in prefixes.items():
        worst = [float(np.nanmax(result.budgets[prefix + metric.name])) for metric in metrics]
        columns[heading] = list(map(formats.value_of, metrics, worst))
    return TextTable.from_columns(columns)


def _budget_metrics(result: RunRecord) -> list[Metric]:
    metrics = {metric.name: metric for metric in (*result.further_metrics, _DRIFT_DRAG)}
    return [metrics[name] for name in result.budgets if name in metrics]


def _cut_note(count: int, plural: str) -> str:
    return f"The first {_MOST_ROWS} of {count:,} {plural}." if count > _MOST_ROWS else ""
