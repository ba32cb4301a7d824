"""A run's report: `report.html`, and its figures as files or for a notebook."""

from pathlib import Path
from typing import Any

from orbitune import progress
from orbitune.build import evaluation_problem
from orbitune.orbits.elements import Elements
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord
from orbitune.report import REPORT, figure_files, figure_name, maps, page, plots, statement, tables, verdict
from orbitune.report.canvas import Picture, shown_window
from orbitune.report.globe import PassFinder, make_globe
from orbitune.report.tables import Targets
from orbitune.settings.migrations import has_whole_gaps
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import Term


def write_report(folder: Path, result: RunRecord, problem: Problem, trajectory: Elements | None) -> None:
    """Write `report.html` and `figures/`. `trajectory` is the optimizer's path, [points, satellites]."""
    passes = PassFinder(shown_window(result, problem), result.satellites, problem.length_min)
    targets = _targets(result, problem)
    figures = _figures(result, passes, targets, trajectory)
    files = figure_files(problem.settings)
    for name, picture in figures.items():
        picture.save(folder / files[name])
    page.write_page(
        folder / REPORT,
        REPORT,
        result=result,
        problem=problem,
        figures=figures,
        sections=[_section(result, problem, *pair) for pair in zip(problem.objectives, targets, strict=True)],
        globe=make_globe(result, passes, targets),
        outcome=verdict.outcome(result),
        patterns=verdict.pattern_sentences(result),
        initial_design_note=verdict.initial_design_note(result),
        has_whole_gaps=has_whole_gaps(result.format_version),
        headline=statement.headline(result),
        overview=statement.overview(result),
        problem_facts=statement.problem_facts(result, problem),
        arrivals=statement.arrivals(result),
        approach_time=statement.approach_time,
        run_facts=statement.run_facts(result, problem.settings),
        changed_settings=statement.changed_settings(problem.settings),
        burns=tables.burns(result.moves),
        moves=tables.moves(result.moves),
        free_flight=tables.free_flight(result),
        without_groups=tables.without_groups(result),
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
        passes = PassFinder(shown_window(result, problem), result.satellites, problem.length_min)
        return dict(sorted(_figures(result, passes, _targets(result, problem), None).items()))


def _targets(result: RunRecord, problem: Problem) -> list[Targets]:
    """The targets of each objective, with their metrics and their regions."""
    targets = []
    for objective in problem.objectives:
        record = result.extra_objectives.get(objective.name, result)
        targets.append(Targets(record, objective.sites.by_region()))
    return targets


def _figures(
    result: RunRecord, passes: PassFinder, all_targets: list[Targets], trajectory: Elements | None
) -> dict[str, Picture]:
    """Draw every figure for which the result has data."""
    problem = passes.problem
    method = "reconfigure" if result.maneuvers else problem.settings.method.name
    figures = {
        "visibility_density": maps.density_map(result, problem),
        "ground_tracks": maps.ground_tracks(result, problem),
        "orbits_3d": plots.orbits_3d(result, problem),
        "raan_mean_anomaly": plots.phasing(result, problem, trajectory),
        "convergence": plots.convergence(result, method),
        "build_up": plots.build_up(result),
    }
    for n, (objective, targets) in enumerate(zip(problem.objectives, all_targets, strict=True)):
        settings = statement.objective_settings(problem.settings, objective.name).targets
        coverage, revisit = maps.target_maps(targets, settings, problem.length_min, objective.sites.region)
        life = targets.objective.lifetime
        pictures = {
            "coverage_map": coverage,
            "revisit_map": revisit,
            "gap_spread": plots.gap_spread(targets),
            "access_timeline": plots.access_timeline(passes, n, targets),
            "lifetime": plots.lifetime(result, life) if life else None,
        }
        figures |= {figure_name(kind, objective.name): picture for kind, picture in pictures.items()}
    return {name: picture for name, picture in figures.items() if picture}


def _section(result: RunRecord, problem: Problem, objective: Objective, targets: Targets) -> dict[str, Any]:
    """The words and tables of one objective, for `objective.html`."""
    record = targets.objective
    configured = verdict.columns(result, record)
    file = "targets.csv" if objective.name == MAIN_OBJECTIVE else f"targets-{objective.name}.csv"
    # With a launch, the first window comes before the satellites are on station.
    shows_first_window = record.lifetime and not record.lifetime.first_day
    return {
        "name": objective.name,
        "facts": statement.objective_facts(result, problem.settings, objective),
        "columns": verdict.quoted_columns(result, record),
        "worst_place": targets.worst_place(),
        "worst": tables.worst_targets(targets, file, has_globe=True),
        "file": file,
        "target_columns": tables.target_columns(record),
        "regions": tables.regions(targets),
        "configured": tables.designs(configured) if shows_first_window else None,
        "windows": tables.windows(record.windows),
        "later": None if record.lifetime else tables.windows(record.later),
        "estimates": tables.estimates(configured),
    }
