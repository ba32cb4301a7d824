"""Other tools' fastest ways to all passes of a design over many points, for `verified.py`.

Each is imported only when it is run, and none downloads anything. Each reads our exported elements.
"""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from orbitune.arrays import Floats
from orbitune.io.element_sets import format_omm_json, format_tle
from orbitune.orbits.constants import EARTH_RADIUS_KM
from orbitune.orbits.elements import Satellite

ALTITUDE_KM = 550
MASK_DEG = 10.0
CONE_DEG = math.degrees(math.asin(math.cos(math.radians(MASK_DEG)) / (1 + ALTITUDE_KM / EARTH_RADIUS_KM)))


class Rule(NamedTuple):
    name: str
    sensor: dict[str, float]


MASK = Rule(f"{MASK_DEG:g}° mask", {"min_elevation_deg": MASK_DEG})
CONE = Rule(f"{CONE_DEG:.2f}° cone", {"min_elevation_deg": 0.0, "max_off_nadir_deg": CONE_DEG})


class Pass(NamedTuple):
    point: int  # its place among the points that were searched
    rise_s: float
    set_s: float


class Task(NamedTuple):
    tles: list[list[str]]
    omms: list[str]
    start: datetime
    length_s: float

    @classmethod
    def of(cls, design: Sequence[Satellite], start: datetime, length_s: float) -> "Task":
        lines = format_tle(design).splitlines()
        tles = [lines[n + 1 : n + 3] for n in range(0, len(lines), 3)]
        # TAT-C takes the element sets in one file for one satellite's history, so each gets its own.
        omms = [json.dumps([record]) for record in json.loads(format_omm_json(design))]
        return cls(tles, omms, start, length_s)


# A search is timed until it returns, and has its answer by then. It hands that over through a generator,
# so that turning it into our form is not counted against it. Points are rows of longitude and latitude.
Search = Callable[[Task, Floats, float | None], Iterable[Pass]]


def by_lox(task: Task, points: Floats, step_s: float) -> Iterable[Pass]:
    """Lox turns into the stations' frame at every sample of every pair, so that frame sets its speed.

    IAU_EARTH is about 10 times as fast as PEF and 80 times as fast as ITRF, but a rough model of the Earth's
    rotation, which moved a rise by 0.5 s. So the tracks are put in PEF once and relabelled as IAU_EARTH. The
    model's error then cancels, and the passes are those of PEF. `min_pass_duration` only lengthens the step.
    """
    import lox_space as lox

    start = lox.UTC.from_iso(f"{task.start:%Y-%m-%dT%H:%M:%S.%f}").to_scale("TAI")
    end, frame = start + lox.TimeDelta(task.length_s), lox.Frame("IAU_EARTH")
    fleet = []
    for n, tle in enumerate(task.tles):
        states = lox.SGP4(tle).propagate(start, end, frame="PEF").to_numpy()
        fleet.append(lox.Spacecraft(f"satellite {n}", lox.Trajectory.from_numpy(start, states, frame=frame)))
    stations = []
    for n, (lon, lat) in enumerate(points.tolist()):
        place = lox.EllipsoidLocation(frame, lon * lox.deg, lat * lox.deg, 0 * lox.km, lox.Ellipsoid.WGS84)
        stations.append(lox.GroundStation(str(n), place, min_elevation=MASK_DEG * lox.deg))
    scenario = lox.Scenario(start, end, fleet, stations)
    found = lox.VisibilityAnalysis(scenario, step=lox.TimeDelta(step_s)).compute()
    return (
        Pass(int(pair[0]), float(interval.start() - start), float(interval.end() - start))
        for pair in found.pair_ids()
        for interval in found.intervals(*pair)
    )


def by_brahe(task: Task, points: Floats, step_s: float) -> Iterable[Pass]:
    """Brahe runs SGP4 for each point anew. Its look-ups in a track that was propagated once cost as much.

    It refines edges to 0.02 s (0.001 s by default), which is the accuracy that we state for ours. Its
    `adaptive_step` stays off: that saves about a fifth of the time, but put 1 to 2 % of the passes' edges up
    to 18 s wrong in 1.8.0.
    """
    import brahe

    brahe.set_global_eop_provider_from_static_provider(brahe.StaticEOPProvider.from_zero())
    start = brahe.Epoch.from_string(f"{task.start:%Y-%m-%dT%H:%M:%S.%fZ}")
    fleet = [brahe.SGPPropagator.from_tle(*tle, step_s) for tle in task.tles]
    places = [brahe.PointLocation(lon, lat).with_id(n) for n, (lon, lat) in enumerate(points.tolist())]
    config = brahe.AccessSearchConfig(step_s, parallel=False, time_tolerance=0.02)
    mask = brahe.ElevationConstraint(MASK_DEG)
    found = brahe.location_accesses(places, fleet, start, start + task.length_s, mask, config=config)
    return (Pass(each.location_id, each.window_open - start, each.window_close - start) for each in found)


def by_tatc(task: Task, points: Floats, _: None) -> Iterable[Pass]:
    """TAT-C's batch path has no elevation mask, so both tools get the cone that is the mask at the equator.

    Its `compute_access_periods` takes a mask, but one satellite and one point at a time, and is far slower.
    """
    import shapely
    from tatc import schemas
    from tatc.analysis import collect_observations

    cone = schemas.Instrument(field_of_regard=2 * CONE_DEG, nadir_reference="geocentric")
    orbits = map(schemas.GeneralPerturbationsOrbit.from_omm_json, task.omms)
    fleet = [schemas.Satellite(name=str(n), orbit=each, instruments=[cone]) for n, each in enumerate(orbits)]
    end = task.start + timedelta(seconds=task.length_s)
    found = collect_observations(list(shapely.points(points)), fleet, task.start, end)
    number = {(lon, lat): n for n, (lon, lat) in enumerate(points.tolist())}
    return (
        Pass(number[place.x, place.y], *((edge - task.start).total_seconds() for edge in edges))
        for place, *edges in zip(found.geometry, found.start, found.end, strict=True)
    )


class Peer(NamedTuple):
    written_for: str
    function: str
    rule: Rule
    search: Search
    has_step: bool
    note: str


# By their names on PyPI.
PEERS = {
    "lox-space": Peer(
        written_for="0.1.0a51",
        function="VisibilityAnalysis",
        rule=MASK,
        search=by_lox,
        has_step=True,
        note="propagates once, and searches in its cheapest frame, on tracks that keep the answers exact. "
        "It has no Earth-orientation data here, so UT1 is UTC and the pole is fixed, as for us.",
    ),
    "brahe": Peer(
        written_for="1.8.0",
        function="location_accesses",
        rule=MASK,
        search=by_brahe,
        has_step=True,
        note="refines edges to 0.02 s. Its adaptive step, about a fifth faster, is off as it misplaces some. "
        "Its Earth-orientation data are set to zero, so UT1 is UTC and the pole is fixed, as for us.",
    ),
    "tatc": Peer(
        written_for="3.6.0",
        function="collect_observations",
        rule=CONE,
        search=by_tatc,
        has_step=False,
        note="propagates once, and has no mask in this path, so both tools get a cone about the nadir. "
        "It takes UT1 from Skyfield's bundled table, under 0.01 s from UTC on this day.",
    ),
}
