"""The problem in plain words."""

from datetime import timedelta

import numpy as np

from orbitune.problem.objective import Objective
from orbitune.problem.problem import Problem
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG
from orbitune.report import maneuvers, verdict
from orbitune.report.formats import counted, element, latitude, utc
from orbitune.result import Result
from orbitune.settings.inputs import TargetSettings
from orbitune.settings.mission import Optics, SensorSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.terms.dilution import NO_FIX_PDOP

Facts = list[tuple[str, str]]

_FURTHER_AIMS = {
    "least_elevation": "the highest least elevation",
    "pdop": "the lowest mean PDOP",
    "latency": "the shortest latency",
}
_METHODS = {
    "search": "Gradient descent from many starts",
    "gradient": "Gradient descent",
    "sa": "Simulated annealing",
    "ga": "Genetic algorithm",
    "de": "Differential evolution",
}


def aim_of(settings: Settings, name: str) -> tuple[TargetSettings, SensorSettings]:
    aim = settings if name == MAIN_OBJECTIVE else settings.extra_objectives[name]
    return aim.targets, aim.sensor


def headline(result: Result, problem: Problem) -> str:
    own, fixed, targets = len(result.satellites), len(problem.fleet), problem.settings.targets
    fleet = counted(own or fixed, "satellite") + (f" added to {fixed:,}" if own and fixed else "")
    if targets.kind == "points":
        sites = problem.objectives[0].sites
        return f"{fleet} over {(len(sites) == 1 and sites.names[0][:60]) or counted(len(sites), 'site')}"
    return f"{fleet} over {_area(targets)}"


def problem_facts(result: Result, problem: Problem) -> Facts:
    settings, facts = problem.settings, []
    if result.satellites:
        planes = counted(len(set(result.elements["plane"])), "plane")
        facts.append(("Design", f"{counted(len(result.satellites), 'satellite')} in {planes}."))
    if result.maneuvers:
        facts += maneuvers.facts(result.maneuvers)
    elif result.job != "evaluate":
        facts += _freedom(settings)
    if len(problem.fleet):
        files = ", ".join(path.name for path in settings.fleet.file or ())
        chosen = f", chosen by {', '.join(settings.fleet.select)}" if settings.fleet.select else ""
        facts.append(("Existing fleet", f"{counted(len(problem.fleet), 'satellite')} from {files}{chosen}."))
    facts += objective_facts(result, settings, problem.objectives[0])
    if problem.downlink:
        mask_deg = settings.downlink.min_elevation_deg
        facts.append(
            (
                "Downlink",
                f"{counted(len(problem.downlink), 'station')}, by default above {mask_deg:g}°.",
            )
        )
    if "pdop" in settings.further_metrics:
        limit = settings.objective.pdop_limit
        facts.append(
            (
                "PDOP",
                f"Available up to {limit:g}. No moment counts as more than {max(limit, NO_FIX_PDOP):g}.",
            )
        )
    facts.append(("Window", _window(problem)))
    if life := result.lifetime:
        error = f" The revisit has a standard error of {life.standard_error_min:.2g} min." * (
            life.standard_error_min > 0
        )
        facts.append(("Life", verdict.sampling(life) + error))
        facts.append(
            ("Station keeping", verdict.station_keeping(life) or _no_station_keeping(result, problem))
        )
    if terms := [
        f"{each.name}, with weight {each.weight:g}" for each in problem.user_terms if each.has_value
    ]:
        facts.append(("Further terms", f"{'; '.join(terms)}."))
    if result.job != "evaluate" and settings.penalties.min_distance_km:
        facts.append(("Separation", f"At least {settings.penalties.min_distance_km:,g} km is asked for."))
    return facts


def objective_facts(result: Result, settings: Settings, objective: Objective) -> Facts:
    targets, sensor = aim_of(settings, objective.name)
    facts = [("Targets", _targets(targets, objective)), ("Access", _access(sensor, objective))]
    return facts + ([("Aim", _aim(settings, objective))] if result.job != "evaluate" else [])


def run_facts(result: Result, settings: Settings) -> Facts:
    facts = []
    if result.job != "evaluate":
        work = {"gradient step": result.gradient_steps, "evaluation": result.evaluations}
        parts = [_METHODS[settings.method.name], *(counted(n, noun) for noun, n in work.items() if n)]
        facts.append(("Method", ", ".join([*parts, f"seed {settings.seed}"])))
    if result.backend:
        facts.append(("Back end", result.backend))
    facts.append(("Earth", "WGS-84 ellipsoid" if settings.earth == "wgs84" else "Sphere"))
    if result.timings:
        times = (f"{n.removesuffix('_s').replace('_', ' ')} {s:,.1f} s" for n, s in result.timings.items())
        facts.append(("Time", ", ".join(times)))
    if result.versions:
        facts.append(("Versions", ", ".join(f"{name} {v}" for name, v in result.versions.items())))
    return facts


def _freedom(settings: Settings) -> Facts:
    orbits = settings.constellation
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
        (name, _sentence("; ".join(parts))) for name, parts in (("Free", free), ("Fixed", fixed)) if parts
    ]


def _area(targets: TargetSettings) -> str:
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
    return f"{counted(len(objective), 'point')} spread over {_area(targets)}, weighted by {basis}."


def _access(sensor: SensorSettings, objective: Objective) -> str:
    who = "a satellite is" if sensor.fold == 1 else f"{sensor.fold} satellites at once are"
    text = f"A target has access while {who} {_limits(sensor)}."
    planes: dict[str, list[str]] = {}
    for plane in range(len(sensor.planes)):
        planes.setdefault(_limits(sensor.of_plane(plane)), []).append(str(plane + 1))
    planes.pop(_limits(sensor), None)
    for limits, numbers in planes.items():
        text += f" For plane{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {limits}."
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
    if optics.look_side != "both":
        text += f", looking to the {optics.look_side} of its direction of flight"
    if optics.min_sun_elevation_deg is not None:
        text += f", and the Sun's elevation there is at least {optics.min_sun_elevation_deg:g}°"
    return text


def _aim(settings: Settings, objective: Objective) -> str:
    weights, aims = objective.weights, []
    if weights.coverage_weight:
        aims.append("the most coverage")
    if weights.revisit_weight:
        aims.append("the shortest " + ("worst gap" if weights.over_targets == "max" else "revisit"))
    if objective.name == MAIN_OBJECTIVE:
        aims += [_FURTHER_AIMS[name] for name, weight in settings.further_metrics.items() if weight]
    text = _sentence(" and ".join(aims) or "the further terms alone")
    if weights.coverage_weight and weights.revisit_weight:
        worth_min = weights.coverage_weight / 100 / weights.revisit_weight
        text += f" One percentage point of coverage is worth {worth_min:.3g} min."
    return text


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


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
