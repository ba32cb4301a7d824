"""The problem in plain words.

An objective in plain words: its targets, its rule of access and its aim.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from orbitune.metrics.dilution import NO_FIX_PDOP
from orbitune.metrics.separation import Approach
from orbitune.orbits.elements import Satellite
from orbitune.problem.fleets import STALE
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG
from orbitune.records import RunRecord
from orbitune.report import mission, verdict
from orbitune.report import mission as maneuvers
from orbitune.report.formats import Facts, counted, element, latitude, sentence, utc
from orbitune.settings.groups import Group
from orbitune.settings.objectives import Optics, SensorSettings, TargetSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings

_FURTHER_AIMS = {
    "least_elevation": "the highest least elevation",
    "pdop": "the lowest mean PDOP",
    "latency": "the shortest latency",
    "wait": "the shortest 95th percentile of the wait",
    "required_gap": "the least gap beyond the required one",
}


def aim_of(settings: Settings, name: str) -> tuple[TargetSettings, SensorSettings]:
    """The targets and the sensor of the objective with this name."""
    aim = settings if name == MAIN_OBJECTIVE else settings.extra_objectives[name]
    return aim.targets, aim.sensor


def objective_facts(result: RunRecord, settings: Settings, objective: Objective) -> Facts:
    targets, sensor = aim_of(settings, objective.name)
    facts = [("Targets", _targets(targets, objective)), ("Access", _access(settings, sensor, objective))]
    return facts + ([("Aim", _aim(settings, objective))] if result.job != "evaluate" else [])


def area_name(targets: TargetSettings) -> str:
    """The name of the band or the region that the targets are spread over."""
    if targets.kind == "global":
        return " to ".join(map(latitude, targets.latitude_deg)) if targets.latitude_deg else "the globe"
    return targets.file.name if targets.file else ", ".join(targets.name or ("Europe",))


def _targets(targets: TargetSettings, objective: Objective) -> str:
    if targets.kind == "points":
        weights = f"weighted by {targets.weight}" if targets.weight else "weighted as in the file"
        weights = "of equal weight" if objective.weight.min() == objective.weight.max() else weights
        ignored = int((objective.weight == 0).sum())
        source = f" from {targets.file.name}" if targets.file else ""
        return f"{counted(len(objective), 'site')}{source}{f', {weights}' if len(objective) > 1 else ''}." + (
            f" The figures leave out {counted(ignored, 'site')} of weight 0." if ignored else ""
        )
    if targets.kind == "global":
        south, north = map(latitude, targets.latitude_deg or GLOBAL_LATITUDES_DEG)
        return (
            f"{counted(len(objective), 'point')} round the globe from {south} to {north}, weighted by area."
        )
    basis = targets.weight or "area"
    return f"{counted(len(objective), 'point')} spread over {area_name(targets)}, weighted by {basis}."


def _access(settings: Settings, sensor: SensorSettings, objective: Objective) -> str:
    who = "a satellite is" if sensor.fold == 1 else f"{sensor.fold} satellites at once are"
    text = f"A target has access while {who} {_limits(sensor)}."
    groups = {name: each.sensor for name, each in settings.groups.items() if objective.name == MAIN_OBJECTIVE}
    for name, optics in groups.items():
        text += f" For {name}: {_limits(optics)}." * (_limits(optics) != _limits(sensor))
    planes: dict[str, list[str]] = {}
    for plane, name in enumerate(settings.layout.plane_groups if sensor.planes else ()):
        if (own_limits := _limits(sensor.of_plane(plane, groups.get(name)))) != _limits(
            groups.get(name, sensor)
        ):
            planes.setdefault(own_limits, []).append(str(plane + 1))
    for limits, numbers in planes.items():
        text += f" For plane{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {limits}."
    if objective.is_broadside:
        text += " A pass counts only if the target is in the band and on the look side at broadside."
    if own := int(np.isfinite(objective.sites.min_elevation_deg).sum()):
        text += f" The file sets the least elevation for {counted(own, 'site')}."
    if masked := sum(map(bool, objective.sites.horizons)):
        text += f" The satellite must also clear the file's horizon mask at {counted(masked, 'site')}."
    if sensor.horizon_deg and masked < len(objective):
        heights = [elevation for _, elevation in sensor.horizon_deg]
        subject = "At the others it must" if masked else "The satellite must also"
        text += f" {subject} clear a horizon mask of {min(heights):g}° to {max(heights):g}°, by azimuth."
    return text


def _limits(optics: Optics) -> str:
    text = f"at least {optics.min_elevation_deg:g}° above its horizon"
    inner, outer = optics.min_off_nadir_deg, optics.max_off_nadir_deg
    if inner and outer:
        text += f", with the target {inner:g}° to {outer:g}° off nadir"
    elif inner or outer:
        text += f", with the target at {'least' if inner else 'most'} {inner or outer:g}° off nadir"
    if optics.incidence_deg:
        text += f", at an incidence of {optics.incidence_deg[0]:g}° to {optics.incidence_deg[1]:g}°"
    if optics.swath_km:
        text += f", with the target in a footprint {optics.swath_km:,g} km wide"
    if optics.max_range_km:
        text += f", at most {optics.max_range_km:,g} km away"
    if optics.look_side != "both":
        text += f", looking to the {optics.look_side} of its direction of flight"
    if optics.min_sun_elevation_deg is not None:
        text += f", and the Sun's elevation there is at least {optics.min_sun_elevation_deg:g}°"
    if optics.min_duration_s:
        text += f", for at least {optics.min_duration_s:,g} s on end"
    return text


def _aim(settings: Settings, objective: Objective) -> str:
    weights, aims = objective.weights, []
    if weights.coverage_weight:
        aims.append("the most coverage")
    if weights.revisit_weight:
        aims.append("the shortest " + ("worst gap" if weights.over_targets == "max" else "mean longest gap"))
    if objective.name == MAIN_OBJECTIVE:
        aims += [_FURTHER_AIMS[name] for name, weight in settings.further_metrics.items() if weight]
    text = sentence(" and ".join(aims) or "the further terms alone")
    if weights.coverage_weight and weights.revisit_weight:
        worth_min = weights.coverage_weight / 100 / weights.revisit_weight
        text += f" One percentage point of coverage is worth {worth_min:.3g} min."
    return text


def headline(result: RunRecord, problem: Problem) -> str:
    own, fixed, targets = len(result.satellites), len(problem.fleet), problem.settings.targets
    fleet = counted(own or fixed, "satellite") + (f" added to {fixed:,}" if own and fixed else "")
    if targets.kind == "points":
        sites = problem.objectives[0].sites
        return f"{fleet} over {(len(sites) == 1 and sites.names[0][:60]) or counted(len(sites), 'site')}"
    return f"{fleet} over {area_name(targets)}"


def problem_facts(result: RunRecord, problem: Problem) -> Facts:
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
    facts += mission.facts_mission(result, problem.groups)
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


def _no_station_keeping(result: RunRecord, problem: Problem) -> str:
    parts = ["The design has no drag, as if its operator made up for it."] * bool(result.satellites)
    if len(problem.fleet):
        is_free = not problem.settings.fleet.station_keeping
        parts.append(
            "The existing fleet flies free." if is_free else "The existing fleet's element sets have no drag."
        )
    return " ".join(parts)
