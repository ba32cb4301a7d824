"""A run's figures and its report."""

from dataclasses import dataclass
from pathlib import Path

from orbitune.orbits.elements import Elements
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem
from orbitune.records import Pattern, RunRecord, Table, Verified
from orbitune.report import formats, mission, provenance, statement, tables, verdict
from orbitune.report import mission as maneuvers
from orbitune.report import statement as aims
from orbitune.report import tables as regions
from orbitune.report.canvas import Picture
from orbitune.report.formats import Facts, TextTable
from orbitune.report.globe import Service, globe, longest_span_min
from orbitune.report.maps import density_map, ground_tracks, target_maps
from orbitune.report.orbit_plots import orbits_3d, phasing
from orbitune.report.outcome import outcome, worst_place
from orbitune.report.page import REPORT, files_beside, write_page
from orbitune.report.time_plots import build_up, convergence, gap_spread, lifetime_plot, timeline
from orbitune.settings.root import MAIN_OBJECTIVE


@dataclass(frozen=True)
class _Section:
    """What the page shows of one objective."""

    name: str
    facts: Facts
    columns: dict[str, Verified]  # over the life, if there is one
    lifetime: Picture | None
    configured: TextTable | None  # the configured windows, if `columns` are over the life
    maps: list[Picture]
    spread: Picture
    targets: Table  # over the life, if there is one
    worst: TextTable
    worst_place: str
    regions: TextTable | None
    timeline: Picture
    windows: TextTable | None
    later: TextTable | None
    estimates: TextTable | None


def write_report(folder: Path, result: RunRecord, problem: Problem, trajectory: Elements | None) -> None:
    """Write `report.html` and `figures/`. `trajectory` is [points, satellites], from the start on."""
    figures, settings = folder / "figures", problem.settings
    service = Service(problem, result.satellites, longest_span_min(problem))
    sections = [_section(figures, result, service, n) for n in range(len(problem.objectives))]
    write_page(
        folder / REPORT,
        REPORT,
        result=result,
        problem=problem,
        headline=statement.headline(result, problem),
        problem_facts=statement.problem_facts(result, problem),
        patterns=_patterns(result),
        outcome=outcome(result),
        burns=maneuvers.burns(result.moves),
        moves=maneuvers.moves(result.moves),
        arrivals=mission.arrivals(result),
        build_up=build_up(figures, result),
        by_sun=mission.by_sun(result),
        budgets=mission.budgets(result),
        main=sections[0],
        extras=sections[1:],
        globe=globe(result, service, [section.targets for section in sections]),
        density=density_map(figures, problem, Fleet(result.satellites, problem.start)),
        tracks=ground_tracks(figures, result, problem),
        orbits=orbits_3d(figures, result, problem),
        phasing=phasing(figures, result, problem, trajectory),
        convergence=convergence(figures, result, "reconfigure" if result.maneuvers else settings.method.name),
        approach_time=statement.approach_time,
        delta_v=tables.delta_v(result),
        elements=tables.elements(result.elements),
        run_facts=provenance.run_facts(result, settings),
        changed_settings=provenance.changed_settings(settings),
        files=files_beside(folder / REPORT, result.extra_objectives),
    )


def _section(folder: Path, result: RunRecord, service: Service, n: int) -> _Section:
    problem, objective = service.problem, service.problem.objectives[n]
    is_main, own = objective.name == MAIN_OBJECTIVE, "Design" if result.satellites else "Fleet"
    found, suffix = (
        (result, "") if is_main else (result.extra_objectives[objective.name], f"_{objective.name}")
    )
    settings, _ = aims.aim_of(problem.settings, objective.name)
    configured, life = verdict.in_windows(result, found, own), found.lifetime
    verified = {heading: each.verified for heading, each in configured.items()}
    targets = tables.quoted_targets(found)
    members = regions.members(settings, targets)
    targets = regions.with_regions(targets, members)
    return _Section(
        name=objective.name,
        facts=aims.objective_facts(result, problem.settings, objective),
        columns=verdict.quoted(result, found, own),
        lifetime=lifetime_plot(folder, suffix, result, life, own) if life else None,
        configured=tables.compared("Satellites", verified) if life else None,
        maps=target_maps(folder, suffix, targets, settings, problem.length_min),
        spread=gap_spread(folder, suffix, targets),
        targets=targets,
        worst=tables.worst_targets(
            targets, "targets.csv" if is_main else f"targets-{objective.name}.csv", has_globe=True
        ),
        worst_place=worst_place(found, targets),
        regions=regions.by_region(members, targets),
        timeline=timeline(folder, suffix, service, n, targets),
        windows=tables.windows(found.windows),
        later=None if life else tables.windows(found.later),
        estimates=tables.estimates(configured),
    )


def _patterns(result: RunRecord) -> list[tuple[str, Pattern, list[str]]]:
    """Each baseline's kind, its pattern, and its searched elements in words."""
    return [
        (kind, pattern, [formats.element(*item) for item in pattern.elements.items()])
        for kind, pattern in verdict.patterns(result).items()
    ]
