"""The problem in words: the fleet, the targets, the rule of access, the aim, and what the metrics assume."""

import json
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from orbitune.metrics.dilution import NO_FIX_PDOP
from orbitune.metrics.registry import requested_terms
from orbitune.orbits.elements import Satellite
from orbitune.problem.fleets import STALE_AGE
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG
from orbitune.records import Approach, Lifetime, RunRecord
from orbitune.report import formats
from orbitune.report.formats import Facts, counted, latitude, paragraph, sentence, utc
from orbitune.settings.base import dotted
from orbitune.settings.constellation import Group
from orbitune.settings.objectives import AccessConstraints, ExtraObjective, SensorSettings, TargetSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings

_MOST_FAILED = 10  # satellites that are listed by name
_FURTHER_AIMS = {
    "least_elevation": "the highest least elevation",
    "pdop": "the lowest mean PDOP",
    "latency": "the shortest latency",
    "wait": "the shortest 95th percentile of the wait",
    "required_gap": "the least gap beyond the required one",
}
_METHODS = {
    "search": "Gradient descent from many starts",
    "gradient": "Gradient descent",
    "sa": "Simulated annealing",
    "ga": "Genetic algorithm",
    "de": "Differential evolution",
    "cma": "CMA-ES",
}


def headline(result: RunRecord, problem: Problem) -> str:
    """The title of a report: "24 satellites over Europe"."""
    fleet = counted(len(result.satellites) or len(problem.fleet), "satellite")
    if result.satellites and len(problem.fleet):
        fleet += f" added to {len(problem.fleet):,}"
    if problem.settings.targets.kind != "points":
        return f"{fleet} over {_area(problem.settings.targets)}"
    sites = problem.objectives[0].sites
    if len(sites) == 1 and sites.names[0]:
        return f"{fleet} over {sites.names[0][:60]}"
    return f"{fleet} over {counted(len(sites), 'site')}"


def problem_facts(result: RunRecord, problem: Problem) -> Facts:
    """Describe the satellites, the main objective and the times that were measured."""
    settings = problem.settings
    facts = _fleet_facts(result, problem) + objective_facts(result, settings, problem.objectives[0])
    if problem.downlink:
        stations = counted(len(problem.downlink), "station")
        facts.append(("Downlink", f"{stations}, by default above {settings.downlink.min_elevation_deg:g}°."))
    if "pdop" in requested_terms(settings):
        limit = settings.objective.pdop_limit
        cap = max(limit, NO_FIX_PDOP)
        facts.append(("PDOP", f"Available up to {limit:g}. No moment counts as more than {cap:g}."))
    facts.append(("Window", _windows(problem)))
    if life := result.lifetime:
        text = sampling(life)
        if life.standard_error_min > 0:
            text += f" The mean longest gap has a standard error of {life.standard_error_min:.2g} min."
        facts.append(("Life", text))
        facts.append(("Station keeping", station_keeping(life) or _no_station_keeping(result, problem)))
    if terms := [f"{term.name}, with weight {term.weight:g}" for term in problem.terms if term.is_reported]:
        facts.append(("Further terms", f"{'; '.join(terms)}."))
    return facts


# The satellites


def _fleet_facts(result: RunRecord, problem: Problem) -> Facts:
    facts = []
    if result.satellites:
        planes = counted(len(set(result.elements["plane"])), "plane")
        text = f"{counted(len(result.satellites), 'satellite')} in {planes}"
        if groups := Counter(filter(None, problem.layout.groups)):
            text += ": " + ", ".join(f"{count:,} in {name}" for name, count in groups.items())
        facts.append(("Design", f"{text}."))
    if plan := result.maneuvers:
        span = f"from {utc(plan.start)} to {utc(plan.arrival)}, which is day 0 of all figures"
        facts.append(("Manoeuvres", f"Up to {plan.budget_m_s:g} m/s for each satellite, {span}."))
        if failed := plan.failed:
            more = f" and {len(failed) - _MOST_FAILED:,} more" if len(failed) > _MOST_FAILED else ""
            facts.append(("Failed", f"{', '.join(failed[:_MOST_FAILED])}{more}."))
    elif result.job != "evaluate":
        for group in problem.groups.values():
            facts += _element_facts(group)
    for group in problem.groups.values():
        facts += _mission_facts(group, is_deployed=bool(result.deployments))
    if len(problem.fleet):
        fleet = problem.settings.fleet
        files = ", ".join(path.name for path in fleet.file or ())
        chosen = f", chosen by {', '.join(fleet.select)}" if fleet.select else ""
        facts.append(("Existing fleet", f"{counted(len(problem.fleet), 'satellite')} from {files}{chosen}."))
    return facts


def _element_facts(group: Group) -> Facts:
    """Say which of a group's elements were free, and which fixed."""
    orbits = group.constellation
    free = [formats.element(name, span) for name, span in orbits.spans().items() if isinstance(span, tuple)]
    fixed = [formats.element(name, at) for name, at in orbits.spans().items() if not isinstance(at, tuple)]
    if orbits.sun_synchronous:
        fixed.append("sun-synchronous")
    if orbits.repeat_orbits:
        cycle = counted(orbits.repeat_days, "day")
        fixed.append(f"tracks repeat after {orbits.repeat_orbits} orbits in {cycle}")
    if orbits.max_apogee_km:
        fixed.append(f"apogee at most {orbits.max_apogee_km:,g} km")
    where = f" in {group.name}" if group.name else ""
    kinds = {f"Free{where}": free, f"Fixed{where}": fixed}
    return [(heading, sentence("; ".join(phrases))) for heading, phrases in kinds.items() if phrases]


def _mission_facts(group: Group, is_deployed: bool) -> Facts:
    """Describe a group's launch and its spacecraft."""
    facts = []
    whose = f" of {group.name}" if group.name else ""
    if is_deployed and (launch := group.launch).altitude_km:
        budget = "only the change of height" if launch.delta_v_m_s is None else f"{launch.delta_v_m_s:g} m/s"
        text = f"To {launch.altitude_km:,g} km on day {launch.day:g}, with {budget} to spend."
        facts.append((f"Launch{whose}", text))
    if (craft := group.spacecraft).mass_kg:
        shape = f"{craft.area_m2:g} m² with a drag coefficient of {craft.drag_coefficient:g}"
        engine = f", and a specific impulse of {craft.isp_s:g} s" if craft.isp_s else ""
        facts.append((f"Spacecraft{whose}", f"{craft.mass_kg:g} kg, {shape}{engine}."))
    return facts


# An objective


def objective_facts(result: RunRecord, settings: Settings, objective: Objective) -> Facts:
    """Describe an objective's targets, its rule of access and, if the run optimized it, its aim."""
    targets = objective_settings(settings, objective.name).targets
    facts = [("Targets", _targets(targets, objective)), ("Access", _access(settings, objective))]
    if result.job != "evaluate":
        facts.append(("Aim", _aim(settings, objective)))
    return facts


def objective_settings(settings: Settings, name: str) -> Settings | ExtraObjective:
    """The settings that have the `targets` and the `sensor` of the objective with this name."""
    return settings.extra_objectives.get(name, settings)


def _area(targets: TargetSettings) -> str:
    """The name of the band of latitudes or the region that the targets are spread over."""
    if targets.kind == "global":
        return " to ".join(map(latitude, targets.latitude_deg)) if targets.latitude_deg else "the globe"
    return targets.file.name if targets.file else ", ".join(targets.name or ("Europe",))


def _targets(targets: TargetSettings, objective: Objective) -> str:
    points = counted(len(objective), "point")
    if targets.kind == "global":
        south, north = map(latitude, targets.latitude_deg or GLOBAL_LATITUDES_DEG)
        return f"{points} round the globe from {south} to {north}, weighted by area."
    if targets.kind != "points":
        return f"{points} spread over {_area(targets)}, weighted by {targets.weight or 'area'}."

    text = counted(len(objective), "site")
    if targets.file:
        text += f" from {targets.file.name}"
    if objective.weight.min() < objective.weight.max():
        text += f", weighted by {targets.weight}" if targets.weight else ", weighted as in the file"
    elif len(objective) > 1:
        text += ", of equal weight"
    if ignored := int((objective.weight == 0).sum()):
        return f"{text}. The figures leave out {counted(ignored, 'site')} of weight 0."
    return f"{text}."


def _access(settings: Settings, objective: Objective) -> str:
    sensor = objective_settings(settings, objective.name).sensor
    subject = "a satellite is" if sensor.fold == 1 else f"{sensor.fold} satellites at once are"
    sentences = [f"A target has access while {subject} {_rule(sensor)}."]
    sentences += _other_rules(settings, sensor, objective)
    if objective.is_broadside:
        sentences.append("A pass counts only if the target is in the band and on the look side at broadside.")
    if with_elevation := int(np.isfinite(objective.sites.min_elevation_deg).sum()):
        sentences.append(f"The file sets the least elevation for {counted(with_elevation, 'site')}.")
    if with_horizon := sum(map(bool, objective.sites.horizons)):
        sites = counted(with_horizon, "site")
        sentences.append(f"The satellite must also clear the file's horizon mask at {sites}.")
    if sensor.horizon_deg and with_horizon < len(objective):
        heights = [elevation for _, elevation in sensor.horizon_deg]
        must = "At the others it must" if with_horizon else "The satellite must also"
        sentences.append(
            f"{must} clear a horizon mask of {min(heights):g}° to {max(heights):g}°, by azimuth."
        )
    return paragraph(*sentences)


def _other_rules(settings: Settings, sensor: SensorSettings, objective: Objective) -> list[str]:
    """A sentence for each group or set of planes whose sensor differs from the one that it inherits."""
    groups = {}
    if objective.name == MAIN_OBJECTIVE:
        groups = {name: group.sensor for name, group in settings.groups.items()}
    rules = {name: _rule(optics) for name, optics in groups.items()}
    sentences = [f"For {name}: {rule}." for name, rule in rules.items() if rule != _rule(sensor)]

    planes_by_rule: dict[str, list[str]] = {}
    for plane, group in enumerate(settings.layout.plane_groups if sensor.planes else ()):
        rule = _rule(sensor.of_plane(plane, groups.get(group)))
        if rule != rules.get(group, _rule(sensor)):
            planes_by_rule.setdefault(rule, []).append(str(plane + 1))
    for rule, planes in planes_by_rule.items():
        sentences.append(f"For {'planes' if len(planes) > 1 else 'plane'} {', '.join(planes)}: {rule}.")
    return sentences


def _rule(optics: AccessConstraints) -> str:
    """The conditions of access, to follow "while a satellite is"."""
    clauses = [f"at least {optics.min_elevation_deg:g}° above its horizon"]
    inner_deg, outer_deg = optics.min_off_nadir_deg, optics.max_off_nadir_deg
    if inner_deg and outer_deg:
        clauses.append(f"with the target {inner_deg:g}° to {outer_deg:g}° off nadir")
    elif inner_deg:
        clauses.append(f"with the target at least {inner_deg:g}° off nadir")
    elif outer_deg:
        clauses.append(f"with the target at most {outer_deg:g}° off nadir")
    if optics.incidence_deg:
        clauses.append(f"at an incidence of {optics.incidence_deg[0]:g}° to {optics.incidence_deg[1]:g}°")
    if optics.swath_km:
        clauses.append(f"with the target in a footprint {optics.swath_km:,g} km wide")
    if optics.max_range_km:
        clauses.append(f"at most {optics.max_range_km:,g} km away")
    if optics.look_side != "both":
        clauses.append(f"looking to the {optics.look_side} of its direction of flight")
    if optics.min_sun_elevation_deg is not None:
        clauses.append(f"and the Sun's elevation there is at least {optics.min_sun_elevation_deg:g}°")
    if optics.min_duration_s:
        clauses.append(f"for at least {optics.min_duration_s:,g} s on end")
    return ", ".join(clauses)


def _aim(settings: Settings, objective: Objective) -> str:
    weights = objective.weights
    aims = []
    if weights.coverage_weight:
        aims.append("the most coverage")
    if weights.revisit_weight:
        gap = formats.METRICS["max_revisit_min" if weights.over_targets == "max" else "mean_max_revisit_min"]
        aims.append(f"the shortest {formats.in_words(gap)}")
    if objective.name == MAIN_OBJECTIVE:
        aims += [_FURTHER_AIMS[name] for name, weight in requested_terms(settings).items() if weight]
    text = sentence(" and ".join(aims) or "the further terms alone")
    if weights.coverage_weight and weights.revisit_weight:
        worth_min = weights.coverage_weight / 100 / weights.revisit_weight
        text += f" One percentage point of coverage is worth {worth_min:.3g} min."
    return text


# The times that were measured


def _windows(problem: Problem) -> str:
    window = problem.settings.window
    is_whole_days = window.hours > 48 and window.hours % 24 == 0
    length = f"{window.hours / 24:g} days" if is_whole_days else f"{window.hours:g} h"
    if len(window.offsets_days) == 1:
        return f"{length} from {utc(problem.start + timedelta(days=window.offsets_days[0]))}."
    return (
        f"{len(window.offsets_days)} windows of {length}, on days "
        f"{', '.join(f'{days:g}' for days in window.offsets_days)} after {utc(problem.start)}. "
        "Figures, maps and targets' gaps are means over them; the worst gap is the worst in any."
    )


def period(life: Lifetime) -> str:
    """The days that the metrics over a life cover: "365 days", or "days 40 to 365"."""
    if not life.first_day:
        return formats.days(life.days)
    decimals = 1 if life.last_day - life.first_day < 10 else 0
    return f"days {life.first_day:,.{decimals}f} to {life.last_day:,.{decimals}f}"


def sampling(life: Lifetime) -> str:
    """Say on which days the metrics over a life were measured."""
    if life.is_timeline:
        text = f"Measured on the unbroken timeline of {period(life)}."
    else:
        days = counted(len(life.windows), "test day")
        text = f"A sample of {days}, drawn from {period(life)}. Another day may have a longer gap."
    if life.is_late:
        return f"{text} The fleet is not on station until then, and its life ends on day {life.days:,g}."
    return f"{text} The whole fleet is on station on those days." if life.first_day else text


def station_keeping(life: Lifetime) -> str:
    """Say what station keeping is assumed. This is empty if it changes no orbit."""
    if not life.station_keeping:
        return ""
    names = {"design": "the design", "fleet": "the existing fleet"}
    kept = " and ".join(f"{names[whose]} is kept on station" for whose in life.station_keeping)
    return sentence(
        f"{kept}: drag, the Moon, the Sun and resonance are cancelled, and only the Earth's oblateness turns "
        "the orbits. A shell keeps its spacing, and a geosynchronous satellite its longitude. Free flight is "
        "the same satellites with no manoeuvres, under SGP4's drag, and is no prediction of their life"
    )


def _no_station_keeping(result: RunRecord, problem: Problem) -> str:
    sentences = []
    if result.satellites:
        sentences.append("The design has no drag, as if its operator made up for it.")
    if len(problem.fleet) and problem.settings.fleet.station_keeping:
        sentences.append("The existing fleet's element sets have no drag.")
    elif len(problem.fleet):
        sentences.append("The existing fleet flies free.")
    return paragraph(*sentences)


def arrivals(result: RunRecord) -> str:
    """Say when each launch's satellites are all on station. This is empty if there is no launch."""
    sentences = []
    for deployment in result.deployments:
        whose = f" of {deployment.group}" if deployment.group else ""
        days = (deployment.arrival - deployment.release) / timedelta(days=1)
        sentences.append(
            f"The satellites{whose} are on station on {deployment.arrival:%Y-%m-%d}, "
            f"{days:,.1f} days after their release."
        )
    if sentences and not (result.lifetime and result.lifetime.first_day):
        sentences.append("The figures of service are those of the whole fleet on station.")
    return paragraph(*sentences)


def approach_time(approach: Approach, problem: Problem, design: Sequence[Satellite]) -> str:
    """Say when an approach happens. It gets a date only while both satellites' element sets are fresh."""
    epochs = [
        satellite.epoch
        for satellite in (*design, *problem.fleet.satellites)
        if (satellite.name or str(satellite.catalog_number)) in approach.satellites
    ]
    if all(abs(approach.time - epoch) <= STALE_AGE for epoch in epochs):
        return f"at {utc(approach.time)}"
    return (
        f"on day {(approach.time - problem.start).days} of the mission. So far from the epoch, "
        "this shows the geometry and is not a prediction"
    )


# How the result was made


def run_facts(result: RunRecord, settings: Settings) -> Facts:
    """Describe the method, the time taken and the versions of the libraries."""
    facts = []
    if result.job != "evaluate":
        method = _METHODS.get(settings.method.name, settings.method.title)
        counts = {"gradient step": result.gradient_steps, "evaluation": result.evaluations}
        work = [counted(count, noun) for noun, count in counts.items() if count]
        facts.append(("Method", ", ".join([method, *work, f"seed {settings.seed}"])))
    if result.backend:
        facts.append(("Back end", result.backend))
    facts.append(("Earth", "WGS-84 ellipsoid" if settings.earth == "wgs84" else "Sphere"))
    if result.timings:
        stages = {key.removesuffix("_s").replace("_", " "): time for key, time in result.timings.items()}
        facts.append(("Time", ", ".join(f"{stage} {seconds:,.1f} s" for stage, seconds in stages.items())))
    if result.versions:
        facts.append(("Versions", ", ".join(map(" ".join, result.versions.items()))))
    return facts


def changed_settings(settings: Settings) -> list[str]:
    """A line for each setting that differs from the default of `Settings`."""
    defaults = dotted(Settings().as_dict())
    return [
        f"{key}: {json.dumps(value, ensure_ascii=False)}"
        for key, value in dotted(settings.as_dict()).items()
        if value != defaults.get(key)
    ]
