"""An objective in plain words: its targets, its rule of access and its aim."""

import numpy as np

from orbitune.problem.objective import Objective
from orbitune.problem.targets import GLOBAL_LATITUDES_DEG
from orbitune.report.formats import counted, latitude, sentence
from orbitune.report.listing import Facts
from orbitune.result import Result
from orbitune.settings.inputs import TargetSettings
from orbitune.settings.mission import Optics, SensorSettings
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


def objective_facts(result: Result, settings: Settings, objective: Objective) -> Facts:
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
