"""The problem and the design in words: targets, sensor, orbits, period, and what the metrics assume."""

import json
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from orbitune.arrays import Floats
from orbitune.metrics.dilution import NO_FIX_PDOP
from orbitune.metrics.registry import OPTIONAL_TERMS, requested_terms
from orbitune.orbits.elements import Satellite
from orbitune.orbits.patterns import CIRCULAR_ECCENTRICITY
from orbitune.problem.fleets import STALE_AGE
from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG
from orbitune.records import Approach, Lifetime, RunRecord, Table
from orbitune.report import formats
from orbitune.report.formats import Facts, counted, latitude, listed, paragraph, sentence, utc
from orbitune.settings.base import dotted
from orbitune.settings.constellation import Group
from orbitune.settings.objectives import AccessConstraints, ExtraObjective, TargetSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import Metric

_MOST_FAILED = 10  # satellites that are listed by name
_STAGES = {  # the keys of a result's `timings` that a page shows
    "setup_s": "setup",
    "best_walker_s": "pattern scan",
    "optimize_s": "optimization",
    "sizing_s": "sizing",
    "verify_s": "verification",
    "total_s": "total",
}
_GIVEN_ELEMENTS = ("altitude_km", "perigee_km", "inclination_deg")
_METHODS = {
    "search": "Pattern scan and gradient descent from many starts",
    "gradient": "Gradient descent",
    "sa": "Simulated annealing",
    "ga": "Genetic algorithm",
    "de": "Differential evolution",
    "cma": "CMA-ES",
}


def headline(result: RunRecord) -> str:
    """The title of a report: "24 satellites over Europe"."""
    satellites = counted(len(result.satellites) or result.fixed_satellites, "satellite")
    if result.maneuvers:
        satellites = f"Reconfiguration of {satellites}"
    elif result.satellites and result.fixed_satellites:
        satellites += f" added to {result.fixed_satellites:,}"
    targets, names = Settings(**result.config).targets, result.targets["name"]
    if targets.kind != "points":
        return f"{satellites} over {_area(targets)}"
    if len(names) == 1 and names[0]:
        return f"{satellites} over {names[0][:60]}"
    return f"{satellites} over {counted(len(names), 'site')}"


def overview(result: RunRecord, has_objective: bool = True) -> Facts:
    """The problem as a page or the terminal opens with it. `has_objective` is false for a Pareto front."""
    settings = Settings(**result.config)
    facts = _targets_and_sensor(result, settings, MAIN_OBJECTIVE)
    if result.satellites and result.job != "size":  # which was to find the number
        given = "" if result.job == "evaluate" or result.maneuvers else given_orbits(settings)
        facts.append(("Constellation", paragraph(f"{_counts(result.elements)}{_launches(result)}.", given)))
    if result.fixed_satellites:
        files = ", ".join(path.name for path in settings.fleet.file or ())
        chosen = f", selected by {', '.join(settings.fleet.select)}" if settings.fleet.select else ""
        facts.append(
            ("Existing fleet", f"{counted(result.fixed_satellites, 'satellite')} from {files}{chosen}.")
        )
    if settings.maneuver.failed:
        facts.append(("Failed", _failed(result, settings.maneuver.failed)))
    if plan := result.maneuvers:
        dates = f"from {plan.start:%Y-%m-%d} to {plan.arrival:%Y-%m-%d}, which is mission day 0"
        facts.append(("Maneuvers", f"Up to {plan.budget_m_s:g} m/s for each satellite, {dates}."))
    facts.append(("Period", _period(result, settings)))
    if has_objective and result.job not in ("evaluate", "size"):
        facts.append(("Objective", _objective(result, settings, MAIN_OBJECTIVE)))
    return facts


def problem_facts(result: RunRecord, problem: Problem) -> Facts:
    """What `overview` leaves out: the bounds, the launches, and how the metrics were measured."""
    settings = problem.settings
    facts = []
    for group in problem.groups.values():
        if result.job != "evaluate" and not result.maneuvers:
            facts += _element_facts(group)
        facts += _mission_facts(group, is_deployed=bool(result.deployments))
    if dropoff_km := settings.penalties.dropoff_altitude_km:
        inclination_deg = settings.penalties.dropoff_inclination_deg
        plane = "each plane's own inclination" if inclination_deg is None else f"{inclination_deg:g}°"
        facts.append(
            ("Drop-off orbit", f"Delta-v is counted from a circular orbit at {dropoff_km:,g} km and {plane}.")
        )
    facts += _access_facts(settings, problem.objectives[0])
    weights = settings.objective
    if result.job != "evaluate" and weights.coverage_weight and weights.revisit_weight:
        worth_min = weights.coverage_weight / 100 / weights.revisit_weight
        facts.append(
            ("Weights", f"One percentage point of coverage is worth {worth_min:.3g} min of revisit time.")
        )
    if problem.downlink:
        stations = counted(len(problem.downlink), "ground station")
        facts.append(("Downlink", f"{stations}, by default above {settings.downlink.min_elevation_deg:g}°."))
    if "pdop" in requested_terms(settings):
        cap = max(weights.pdop_limit, NO_FIX_PDOP)
        facts.append(("PDOP", f"A fix is available up to {weights.pdop_limit:g}. PDOP is capped at {cap:g}."))
    if life := result.lifetime:
        text = f"{settings.window.hours:g} h each."
        if life.standard_error_min > 0:
            error = formats.minutes(life.standard_error_min)
            text += f" Sampling them leaves a standard error of {error} in the mean maximum revisit time."
        facts.append(("Analysis windows", text))
        facts.append(("Station keeping", station_keeping(life) or _drag(result, problem)))
    if terms := [f"{term.name}, with weight {term.weight:g}" for term in problem.terms if term.is_reported]:
        facts.append(("Further terms", f"{'; '.join(terms)}."))
    return facts


# The satellites


def design(result: RunRecord) -> str:
    """The designed orbits: "24 satellites in 6 planes at 550 km altitude and 60.0° inclination"."""
    table = {name: np.asarray(column) for name, column in result.elements.items()}
    if "group" not in table:
        return _shell(table)
    shells = []
    for group in dict.fromkeys(table["group"]):
        members = table["group"] == group
        shell = _shell({name: column[members] for name, column in table.items()})
        shells.append(f"group {group}, {shell}")
    return "; ".join(shells)


def _launches(result: RunRecord) -> str:
    """The launches, to follow the number of satellites."""
    launched = [deployment.group for deployment in result.deployments]
    if not launched:
        return ""
    if set(result.elements.get("group", ())) - set(launched):
        return f", with a launch for {listed([f'group {name}' for name in launched])}"
    return ", on one launch" if len(launched) == 1 else f", on {len(launched)} launches"


def given_orbits(settings: Settings) -> str:
    """The value or the bounds that the user gave for each group's altitude and inclination."""
    sentences = []
    for group in settings.groups.values():
        spans = group.constellation.spans()
        phrases = [formats.element(name, spans[name]) for name in _GIVEN_ELEMENTS if name in spans]
        if group.constellation.sun_synchronous:
            phrases.append("sun-synchronous")
        whose = f" for group {group.name}" if group.name else ""
        sentences.append(f"Given{whose}: {', '.join(phrases)}." if phrases else "")
    return paragraph(*sentences)


def _counts(table: Table) -> str:
    return f"{counted(len(table['plane']), 'satellite')} in {counted(len(set(table['plane'])), 'plane')}"


def _shell(table: Table) -> str:
    if table["eccentricity"].max() > CIRCULAR_ECCENTRICITY:
        size = f"{_range(table['perigee_km'], 0)} km perigee, {_range(table['apogee_km'], 0)} km apogee"
    else:
        size = f"{_range((table['perigee_km'] + table['apogee_km']) / 2, 0)} km altitude"
    return f"{_counts(table)} at {size} and {_range(table['inclination_deg'], 1)}° inclination"


def _range(values: Floats, decimals: int) -> str:
    ends = [formats.number(value, decimals) for value in (values.min(), values.max())]
    return " to ".join(dict.fromkeys(ends))


def _failed(result: RunRecord, selection: Sequence[str]) -> str:
    """Name the failed satellites as their element sets do, and as the command did."""
    selected = f"selected by {', '.join(selection)}"
    names = list(result.maneuvers.failed if result.maneuvers else ())
    if not names:
        return f"The satellites {selected} are left out."
    if len(names) > _MOST_FAILED:
        names[_MOST_FAILED:] = [f"{len(names) - _MOST_FAILED:,} more"]
    return f"{listed(names)}, {selected}."


def _element_facts(group: Group) -> Facts:
    """Say which of a group's elements were free, and which fixed."""
    orbits = group.constellation
    free = [formats.element(name, span) for name, span in orbits.spans().items() if isinstance(span, tuple)]
    fixed = [formats.element(name, at) for name, at in orbits.spans().items() if not isinstance(at, tuple)]
    if orbits.sun_synchronous:
        fixed.append("sun-synchronous")
    if orbits.repeat_orbits:
        cycle = counted(orbits.repeat_days, "day")
        fixed.append(f"ground track repeats after {orbits.repeat_orbits} revolutions in {cycle}")
    if orbits.max_apogee_km:
        fixed.append(f"apogee at most {orbits.max_apogee_km:,g} km")
    whose = f" ({group.name})" if group.name else ""
    kinds = {f"Optimized{whose}": free, f"Fixed{whose}": fixed}
    return [(heading, sentence("; ".join(phrases))) for heading, phrases in kinds.items() if phrases]


def _mission_facts(group: Group, is_deployed: bool) -> Facts:
    """Describe a group's launch and its spacecraft."""
    facts = []
    whose = f" ({group.name})" if group.name else ""
    if is_deployed and (launch := group.launch).altitude_km:
        budget = (
            "for the altitude change only" if launch.delta_v_m_s is None else f"of {launch.delta_v_m_s:g} m/s"
        )
        text = (
            f"To {launch.altitude_km:,g} km on mission day {launch.day:g}, with a deployment budget {budget}."
        )
        facts.append((f"Launch{whose}", text))
    if (craft := group.spacecraft).mass_kg:
        shape = f"{craft.area_m2:g} m², drag coefficient {craft.drag_coefficient:g}"
        engine = f", specific impulse {craft.isp_s:g} s" if craft.isp_s else ""
        facts.append((f"Spacecraft{whose}", f"{craft.mass_kg:g} kg, {shape}{engine}."))
    return facts


# An objective


def objective_facts(result: RunRecord, settings: Settings, objective: Objective) -> Facts:
    """Describe one of the extra objectives."""
    facts = _targets_and_sensor(result, settings, objective.name) + _access_facts(settings, objective)
    if result.job != "evaluate":
        facts.append(("Objective", _objective(result, settings, objective.name)))
    return facts


def objective_settings(settings: Settings, name: str) -> Settings | ExtraObjective:
    """The settings that have the `targets` and the `sensor` of the objective with this name."""
    return settings.extra_objectives.get(name, settings)


def optimized_metrics(result: RunRecord, settings: Settings, name: str = MAIN_OBJECTIVE) -> list[Metric]:
    """The built-in metrics that have a weight in an objective."""
    weights = settings.extra_objectives.get(name, settings.objective)
    keys: list[str | None] = []
    if name == MAIN_OBJECTIVE:
        keys += [
            OPTIONAL_TERMS[term].stands_for for term, weight in requested_terms(settings).items() if weight
        ]
    if weights.revisit_weight:
        keys.append(weights.revisit_metric)
    if weights.coverage_weight:
        keys.append("coverage_pct")
    metrics = formats.METRICS | {metric.name: metric for metric in result.further_metrics}
    return [metrics[key] for key in keys if key in metrics]


def _objective(result: RunRecord, settings: Settings, name: str) -> str:
    goals = [
        f"{'maximize' if metric.sense == 'higher' else 'minimize'} {formats.in_words(metric)}"
        for metric in optimized_metrics(result, settings, name)
    ]
    terms = [term for term, keys in settings.terms.items() if keys.get("weight") != 0]
    if name == MAIN_OBJECTIVE and terms:
        goals.append(f"optimize your terms ({', '.join(terms)})")
    return sentence(listed(goals)) if goals else "These targets are only measured."


def _targets_and_sensor(result: RunRecord, settings: Settings, name: str) -> Facts:
    own = objective_settings(settings, name)
    weight = np.asarray(result.extra_objectives.get(name, result).targets["weight"])
    sensor = _constraints(own.sensor)
    if own.sensor.fold > 1:
        sensor += f", with {own.sensor.fold} satellites at once"
    sentences = [sentence(sensor)]
    if name == MAIN_OBJECTIVE:
        for group in settings.groups.values():
            if _constraints(group.sensor) != _constraints(own.sensor):
                sentences.append(f"For group {group.name}: {_constraints(group.sensor)}.")
    planes_by_constraints: dict[str, list[str]] = {}
    for plane, group_name in enumerate(settings.layout.plane_groups if own.sensor.planes else ()):
        inherited = settings.groups[group_name].sensor if name == MAIN_OBJECTIVE else own.sensor
        constraints = _constraints(own.sensor.of_plane(plane, inherited))
        if constraints != _constraints(inherited):
            planes_by_constraints.setdefault(constraints, []).append(str(plane + 1))
    for constraints, planes in planes_by_constraints.items():
        sentences.append(
            f"For {'planes' if len(planes) > 1 else 'plane'} {', '.join(planes)}: {constraints}."
        )
    return [("Targets", _targets(own.targets, weight)), ("Sensor", paragraph(*sentences))]


def _area(targets: TargetSettings) -> str:
    """The name of the band of latitudes or the region that the targets are spread over."""
    if targets.kind == "global":
        return " to ".join(map(latitude, targets.latitude_deg)) if targets.latitude_deg else "the globe"
    return targets.file.name if targets.file else ", ".join(targets.name or ("Europe",))


def _targets(targets: TargetSettings, weight: Floats) -> str:
    points = counted(len(weight), "point")
    if targets.kind == "global":
        south, north = map(latitude, targets.latitude_deg or GLOBAL_LATITUDES_DEG)
        return f"The globe from {south} to {north}, as {points} weighted by area."
    if targets.kind != "points":
        return f"{_area(targets)}, as {points} weighted by {targets.weight or 'area'}."

    text = counted(len(weight), "site")
    if targets.file:
        text += f" from {targets.file.name}"
    if weight.min() < weight.max():
        text += f", weighted by {targets.weight}" if targets.weight else ", weighted as in the file"
    elif len(weight) > 1:
        text += ", of equal weight"
    if ignored := int((weight == 0).sum()):
        return f"{text}. The metrics leave out {counted(ignored, 'site')} of weight 0."
    return f"{text}."


def _constraints(sensor: AccessConstraints) -> str:
    """The constraints on access: "elevation mask 10°, at most 30° off nadir"."""
    phrases = [f"elevation mask {sensor.min_elevation_deg:g}°"]
    inner_deg, outer_deg = sensor.min_off_nadir_deg, sensor.max_off_nadir_deg
    if inner_deg and outer_deg:
        phrases.append(f"{inner_deg:g}° to {outer_deg:g}° off nadir")
    elif inner_deg:
        phrases.append(f"at least {inner_deg:g}° off nadir")
    elif outer_deg:
        phrases.append(f"at most {outer_deg:g}° off nadir")
    if sensor.incidence_deg:
        phrases.append(f"incidence {sensor.incidence_deg[0]:g}° to {sensor.incidence_deg[1]:g}°")
    if sensor.swath_km:
        phrases.append(f"swath {sensor.swath_km:,g} km")
    if sensor.max_range_km:
        phrases.append(f"range at most {sensor.max_range_km:,g} km")
    if sensor.look_side != "both":
        phrases.append(f"{sensor.look_side}-looking")
    if sensor.min_sun_elevation_deg is not None:
        phrases.append(f"Sun at least {sensor.min_sun_elevation_deg:g}° above the target's horizon")
    if sensor.min_duration_s:
        phrases.append(f"passes of at least {sensor.min_duration_s:,g} s")
    return ", ".join(phrases)


def _access_facts(settings: Settings, objective: Objective) -> Facts:
    """The constraints on access that `_constraints` leaves out."""
    sentences = []
    if objective.is_broadside:
        sentences.append("The incidence and the look side must hold at broadside.")
    if with_mask := int(np.isfinite(objective.sites.min_elevation_deg).sum()):
        sentences.append(f"The file sets the elevation mask of {counted(with_mask, 'site')}.")
    if with_horizon := sum(map(bool, objective.sites.horizons)):
        sentences.append(f"The file sets a horizon mask for {counted(with_horizon, 'site')}.")
    horizon = objective_settings(settings, objective.name).sensor.horizon_deg
    if horizon and with_horizon < len(objective):
        elevations = [elevation for _, elevation in horizon]
        which = "The other targets have" if with_horizon else "Every target has"
        sentences.append(
            f"{which} a horizon mask of {min(elevations):g}° to {max(elevations):g}°, by azimuth."
        )
    return [("Access", paragraph(*sentences))] if sentences else []


# The times that were measured


def _period(result: RunRecord, settings: Settings) -> str:
    start, window = result.window_start, settings.window
    assert start  # as the run is done
    if life := result.lifetime:
        return f"Mission life of {formats.days(life.days)} from {start:%Y-%m-%d}."
    is_whole_days = window.hours > 48 and window.hours % 24 == 0
    length = f"{window.hours / 24:g} days" if is_whole_days else f"{window.hours:g} h"
    if len(window.offsets_days) == 1:
        return f"{length} from {utc(start + timedelta(days=window.offsets_days[0]))}."
    offsets = listed([f"{days:g}" for days in window.offsets_days])
    return f"{len(window.offsets_days)} windows of {length}, starting {offsets} days after {utc(start)}."


def period(life: Lifetime) -> str:
    """The time that the metrics over a mission life cover: "365 days", or "mission days 40 to 365"."""
    if not life.first_day:
        return formats.days(life.days)
    decimals = 1 if life.last_day - life.first_day < 10 else 0
    return f"mission days {life.first_day:,.{decimals}f} to {life.last_day:,.{decimals}f}"


def sampling(life: Lifetime) -> str:
    """Say in which windows the metrics over a mission life were measured."""
    span = period(life)
    if life.is_late:
        span += f" (the deployment outlasts the mission life of {formats.days(life.days)})"
    elif life.first_day:
        span += ", when all satellites are on station"
    if life.is_timeline:
        return f"Measured continuously over {span}."
    windows = counted(len(life.windows), "test window")
    return f"Measured in {windows} sampled from {span}. A longer gap may occur outside them."


def station_keeping(life: Lifetime) -> str:
    """Say what station keeping is assumed. This is empty if it changes no orbit."""
    if not life.station_keeping:
        return ""
    names = {"design": "the design", "fleet": "the existing fleet"}
    kept = listed([names[whose] for whose in life.station_keeping])
    return (
        f"Station keeping is assumed for {kept}: it cancels "
        "drag, lunisolar perturbations and resonance, and holds a shell's spacing and a geosynchronous "
        "satellite's longitude. The metrics without it have only SGP4's drag, and do not predict decay."
    )


def _drag(result: RunRecord, problem: Problem) -> str:
    """What is assumed where station keeping changes no element set."""
    sentences = []
    if result.satellites:
        sentences.append("Drag make-up is assumed, so the design keeps its altitude.")
    if len(problem.fleet) and problem.settings.fleet.station_keeping:
        sentences.append("The existing fleet's element sets have no drag.")
    elif len(problem.fleet):
        sentences.append("The existing fleet has none.")
    return paragraph(*sentences)


def arrivals(result: RunRecord) -> str:
    """Say when each launch's satellites are all on station. This is empty if there is no launch."""
    sentences = []
    for deployment in result.deployments:
        whose = f" of group {deployment.group}" if deployment.group else ""
        days = (deployment.arrival - deployment.release) / timedelta(days=1)
        sentences.append(
            f"The satellites{whose} are on station on {deployment.arrival:%Y-%m-%d}, "
            f"{days:,.1f} days after their release."
        )
    if sentences and not (result.lifetime and result.lifetime.first_day):
        sentences.append("Coverage and revisit times are those with all satellites on station.")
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
        f"on mission day {(approach.time - problem.start).days:,}. So far from the epoch, "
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
        stages = {_STAGES[key]: time for key, time in result.timings.items() if key in _STAGES}
        facts.append(("Run time", ", ".join(f"{stage} {time:,.1f} s" for stage, time in stages.items())))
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
