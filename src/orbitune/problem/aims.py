"""From the settings of targets, sensors and weights to objectives."""

import numpy as np

from orbitune.errors import InputError
from orbitune.ground.geometry import sensor_row, site_table
from orbitune.kernels.access import Sensor
from orbitune.problem.objective import Objective
from orbitune.problem.targets import load_sites
from orbitune.settings.inputs import TargetSettings
from orbitune.settings.mission import LossWeights, SensorSettings
from orbitune.settings.root import MAIN_OBJECTIVE, Settings


def objectives_of(settings: Settings, designed: int, fixed: int) -> tuple[Objective, ...]:
    """The main objective and then the extra ones, for so many designed and fixed satellites."""
    aims: list[tuple[str, TargetSettings, SensorSettings, LossWeights]] = [
        (MAIN_OBJECTIVE, settings.targets, settings.sensor, settings.objective)
    ]
    aims += [(name, extra.targets, extra.sensor, extra) for name, extra in settings.extra_objectives.items()]
    return tuple(_objective(*aim, settings.earth, designed, fixed) for aim in aims)


def downlink_of(settings: Settings, designed: int, fixed: int) -> Objective:
    """The ground stations, as an objective whose access the latency is measured to."""
    stations, antenna = (
        settings.downlink.stations(),
        SensorSettings(min_elevation_deg=settings.downlink.min_elevation_deg),
    )
    try:
        return _objective("downlink", stations, antenna, LossWeights(), settings.earth, designed, fixed)
    except InputError as error:  # the readers know only the keys of targets
        raise InputError(str(error).replace("targets.", "downlink.")) from None


def _objective(
    name: str,
    targets: TargetSettings,
    sensor: SensorSettings,
    weights: LossWeights,
    earth: str,
    designed: int,
    fixed: int,
) -> Objective:
    key = "sensor" if name == MAIN_OBJECTIVE else f"extra_objectives.{name}.sensor"
    if sensor.fold > designed + fixed:
        raise InputError(
            f"{key}.fold: {sensor.fold} is more than the {designed + fixed} satellites. Lower it."
        )
    planes = len(sensor.planes) or 1
    if designed % planes or (sensor.planes and not designed):
        raise InputError(
            f"{key}.planes: {planes} planes cannot share {designed} designed satellites equally."
        )
    rows = [sensor_row(sensor.of_plane(plane)) for plane in range(planes)] + [sensor_row(sensor)]
    sensors = np.repeat(rows, [designed // planes] * planes + [fixed], axis=0)
    sites = load_sites(targets)
    if np.any(sites.min_elevation_deg < 0) and np.any(Sensor(*sensors.T).sin_off_nadir > 0):
        raise InputError(
            f"{key}.max_off_nadir_deg: the cone would see through the Earth, as {targets.file} has a minimum "
            f"elevation of {np.nanmin(sites.min_elevation_deg):g}. Raise that to 0, or use swath_km."
        )
    weight = sites.weight / sites.weight.max()
    return Objective(
        name,
        sites,
        site_table(sites, earth, sensor.horizon_deg),
        weight / weight.sum(),
        sensors,
        sensor.fold,
        weights,
    )
