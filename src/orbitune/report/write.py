"""A run's report: `report.html`, and its figures as files or for a notebook."""

from pathlib import Path
from typing import Any

from orbitune import progress
from orbitune.build import evaluation_problem
from orbitune.orbits.elements import Elements
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord
from orbitune.report import REPORT, figure_files, figure_name, maps, page, plots, statement, tables, verdict
from orbitune.report.canvas import Picture
from orbitune.report.globe import PassFinder, make_globe
from orbitune.settings.migrations import has_whole_gaps
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import Term


def write_report(folder: Path, result: RunRecord, problem: Problem, trajectory: Elements | None) -> None:
    """Write `report.html` and `figures/`. `trajectory` is the optimizer's path, [points, satellites]."""
    settings = problem.settings
    passes = PassFinder(problem, result.satellites, problem.length_min)
    sections = [_Section(result, passes, index) for index in range(len(problem.objectives))]
    figures = _figures(result, problem, sections, trajectory)
    files = figure_files(settings)
    for name, picture in figures.items():
        picture.save(folder / files[name])
    page.write_page(
        folder / REPORT,
        REPORT,
        result=result,
        problem=problem,
        figures=figures,
        sections=[section.values() for section in sections],
        globe=make_globe(result, passes, [section.targets for section in sections]),
        outcome=verdict.outcome(result),
        patterns=verdict.patterns(result),
        has_whole_gaps=has_whole_gaps(result.format_version),
        headline=statement.headline(result, problem),
        problem_facts=statement.problem_facts(result, problem),
        arrivals=statement.arrivals(result),
        approach_time=statement.approach_time,
        run_facts=statement.run_facts(result, settings),
        changed_settings=statement.changed_settings(settings),
        burns=tables.burns(result.moves),
        moves=tables.moves(result.moves),
        free_flight=tables.free_flight(result),
        budgets=tables.budgets(result),
        budgets_by_sun=tables.budgets_by_sun(result),
        delta_v=tables.delta_v(result),
        elements=tables.elements(result.elements),
        files=page.files_beside(folder / REPORT, result.extra_objectives),
    )


def redraw_figures(result: RunRecord, settings: Settings) -> dict[str, Picture]:
    """Draw the figures of a finished run by their names. This reads the run's input files again."""
    changes: dict[str, Any] = {
        "window.start": result.window_start.isoformat() if result.window_start else None
    }
    if result.maneuvers and not result.config["design"]:  # its fleet became its design
        changes |= {"fleet.file": None, "fleet.select": None}
    settings = settings.replace(changes)
    with progress.shown(False):
        # No figure needs a user's terms, whose code may be out of reach by now.
        problem, _ = evaluation_problem(settings, dict.fromkeys(settings.terms, Term()), result.satellites)
        passes = PassFinder(problem, result.satellites, problem.length_min)
        sections = [_Section(result, passes, index) for index in range(len(problem.objectives))]
        return dict(sorted(_figures(result, problem, sections, None).items()))


class _Section:
    """What the report shows of one objective, which `index` picks from the problem's."""

    def __init__(self, result: RunRecord, passes: PassFinder, index: int) -> None:
        self.result = result
        self.passes = passes
        self.index = index
        self.problem = passes.problem
        self.name = self.problem.objectives[index].name
        self.record = result.extra_objectives.get(self.name, result)
        self.own = verdict.DESIGN if result.satellites else verdict.FLEET
        self.settings, _ = statement.objective_settings(self.problem.settings, self.name)
        self.targets = tables.Targets(self.record, maps.region_members(self.settings, self.record.targets))

    def figures(self) -> dict[str, Picture]:
        coverage, revisit = maps.target_maps(self.targets, self.settings, self.problem.length_min)
        figures = {
            "coverage_map": coverage,
            "revisit_map": revisit,
            "gap_spread": plots.gap_spread(self.targets),
            "access_timeline": plots.access_timeline(self.passes, self.index, self.targets),
        }
        if self.record.lifetime:
            figures["lifetime"] = plots.lifetime(self.result, self.record.lifetime, self.own)
        return {figure_name(kind, self.name): picture for kind, picture in figures.items()}

    def values(self) -> dict[str, Any]:
        """The words and tables for `objective.html`."""
        objective = self.problem.objectives[self.index]
        configured = verdict.columns(self.result, self.record, self.own)
        file = "targets.csv" if self.name == MAIN_OBJECTIVE else f"targets-{self.name}.csv"
        return {
            "name": self.name,
            "facts": statement.objective_facts(self.result, self.problem.settings, objective),
            "columns": verdict.quoted_columns(self.result, self.record, self.own),
            "worst_place": self.targets.worst_place(),
            "worst": tables.worst_targets(self.targets, file, has_globe=True),
            "regions": tables.regions(self.targets),
            "configured": tables.designs(configured) if self.record.lifetime else None,
            "windows": tables.windows(self.record.windows),
            "later": None if self.record.lifetime else tables.windows(self.record.later),
            "estimates": tables.estimates(configured),
        }


def _figures(
    result: RunRecord, problem: Problem, sections: list[_Section], trajectory: Elements | None
) -> dict[str, Picture]:
    """Draw every figure for which the result has data."""
    method = "reconfigure" if result.maneuvers else problem.settings.method.name
    figures = {
        "visibility_density": maps.density_map(result, problem),
        "ground_tracks": maps.ground_tracks(result, problem),
        "orbits_3d": plots.orbits_3d(result, problem),
        "raan_mean_anomaly": plots.phasing(result, problem, trajectory),
        "convergence": plots.convergence(result, method),
        "build_up": plots.build_up(result),
    }
    for section in sections:
        figures.update(section.figures())
    return {name: picture for name, picture in figures.items() if picture}
