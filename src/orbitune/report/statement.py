"""The problem in plain words."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

from orbitune.metrics.approach import Approach
from orbitune.orbits.satellite import Satellite
from orbitune.problem.fleets import STALE
from orbitune.problem.problem import Problem
from orbitune.report import maneuvers, mission, verdict
from orbitune.report.aims import area_name, objective_facts
from orbitune.report.formats import counted, element, sentence, utc
from orbitune.report.listing import Facts
from orbitune.result import Result
from orbitune.settings.groups import Group
from orbitune.terms.dilution import NO_FIX_PDOP


def headline(result: Result, problem: Problem) -> str:
    own, fixed, targets = len(result.satellites), len(problem.fleet), problem.settings.targets
    fleet = counted(own or fixed, "satellite") + (f" added to {fixed:,}" if own and fixed else "")
    if targets.kind == "points":
        sites = problem.objectives[0].sites
        return f"{fleet} over {(len(sites) == 1 and sites.names[0][:60]) or counted(len(sites), 'site')}"
    return f"{fleet} over {area_name(targets)}"


def problem_facts(result: Result, problem: Problem) -> Facts:
    settings, facts = problem.settings, []
    if result.satellites:
        planes = counted(len(set(result.elements["plane"])), "plane")
        groups = Counter(filter(None, problem.layout.groups))
        shares = ": " * bool(groups) + ", ".join(f"{count:,} in {name}" for name, count in groups.items())
        facts.append(("Design", f"{counted(len(result.satellites), 'satellite')} in {planes}{shares}."))
    if result.maneuvers:
        facts += maneuvers.facts(result.maneuvers)
    elif result.job != "evaluate":
        facts += [fact for group in problem.groups.values() for fact in _freedom(group)]
    facts += mission.facts(result, problem.groups)
    if len(problem.fleet):
        files = ", ".join(path.name for path in settings.fleet.file or ())
        chosen = f", chosen by {', '.join(settings.fleet.select)}" if settings.fleet.select else ""
        facts.append(("Existing fleet", f"{counted(len(problem.fleet), 'satellite')} from {files}{chosen}."))
    facts += objective_facts(result, settings, problem.objectives[0])
    if problem.downlink:
        stations, mask_deg = counted(len(problem.downlink), "station"), settings.downlink.min_elevation_deg
        facts.append(("Downlink", f"{stations}, by default above {mask_deg:g}°."))
    if "pdop" in settings.further_metrics:
        limit = settings.objective.pdop_limit
        cap = f"No moment counts as more than {max(limit, NO_FIX_PDOP):g}."
        facts.append(("PDOP", f"Available up to {limit:g}. {cap}"))
    facts.append(("Window", _window(problem)))
    if life := result.lifetime:
        error = f" The mean longest gap has a standard error of {life.standard_error_min:.2g} min." * (
            life.standard_error_min > 0
        )
        facts.append(("Life", verdict.sampling(life) + error))
        facts.append(
            ("Station keeping", verdict.station_keeping(life) or _no_station_keeping(result, problem))
        )
    if terms := [f"{each.name}, with weight {each.weight:g}" for each in problem.terms if each.is_reported]:
        facts.append(("Further terms", f"{'; '.join(terms)}."))
    return facts


def _freedom(group: Group) -> Facts:
    orbits, where = group.constellation, f" in {group.name}" * bool(group.name)
    free = [element(name, span) for name, span in orbits.spans().items() if isinstance(span, tuple)]
    fixed = [element(name, span) for name, span in orbits.spans().items() if not isinstance(span, tuple)]
    if orbits.sun_synchronous:
        fixed.append("sun-synchronous")
    if orbits.repeat_orbits:
        fixed.append(
            f"tracks repeat after {orbits.repeat_orbits} orbits in {counted(orbits.repeat_days, 'day')}"
        )
    if orbits.max_apogee_km:
        fixed.append(f"apogee at most {orbits.max_apogee_km:,g} km")
    return [
        (name + where, sentence("; ".join(parts)))
        for name, parts in (("Free", free), ("Fixed", fixed))
        if parts
    ]


def approach_time(approach: Approach, problem: Problem, design: Sequence[Satellite]) -> str:
    """When it happens, in words that claim no more than the element sets can tell."""
    pair = (
        s
        for s in (*design, *problem.fleet.satellites)
        if (s.name or str(s.catalog_number)) in approach.satellites
    )
    if all(abs(approach.time - each.epoch) <= STALE for each in pair):
        return f"at {utc(approach.time)}"
    return (
        f"on day {(approach.time - problem.start).days} of the mission. So far from the epoch, "
        "this shows the geometry and is not a prediction"
    )


def _window(problem: Problem) -> str:
    window = problem.settings.window
    length = (
        f"{window.hours:g} h" if window.hours <= 48 or window.hours % 24 else f"{window.hours / 24:g} days"
    )
    if len(window.offsets_days) == 1:
        return f"{length} from {utc(problem.start + timedelta(days=window.offsets_days[0]))}."
    return (
        f"{len(window.offsets_days)} windows of {length}, on days "
        f"{', '.join(f'{days:g}' for days in window.offsets_days)} after {utc(problem.start)}. "
        "Figures, maps and targets' gaps are means over them; the worst gap is the worst in any."
    )


def _no_station_keeping(result: Result, problem: Problem) -> str:
    parts = ["The design has no drag, as if its operator made up for it."] * bool(result.satellites)
    if len(problem.fleet):
        is_free = not problem.settings.fleet.station_keeping
        parts.append(
            "The existing fleet flies free." if is_free else "The existing fleet's element sets have no drag."
        )
    return " ".join(parts)
