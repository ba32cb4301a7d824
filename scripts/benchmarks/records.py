"""Pose published problems of coverage and revisit, and check the results by code that is not Orbitune's.

    python scripts/benchmarks/records.py [PROBLEM ...] [key=value ...]

Each runs through the real command, with no start given. The checks read the exported TLE file, and use the
`sgp4` package, Skyfield's frames and SciPy's convex hull. They cover the first 48 hours.
AstroReason's and CTOC13's cases are sized by access alone, and need their targets in the folder that
ORBITUNE_TEST_DATA names. astroreason.py also schedules the looks, and runs that benchmark's verifier.
"""

import argparse
import csv
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import ORBITUNE, machine, measured, print_table
from scipy.spatial import ConvexHull
from sgp4.api import Satrec, SatrecArray
from skyfield.api import wgs84
from skyfield.sgp4lib import theta_GMST1982

from orbitune import load_result

HOURS = 48
GLOBE = "objective=continuous earth=sphere targets.latitude_deg=[-90,90] targets.count=500"
GLOBE += " sensor.min_elevation_deg=0"
CIRCLES = f"{GLOBE} constellation.altitude_km=20200 constellation.eccentricity=0"
CIRCLES += " constellation.inclination_deg=[0,90]"
DRAIM = (
    f"{GLOBE} window.hours=48 constellation.altitude_km=60553 constellation.eccentricity=[0,0.5] "
    "constellation.inclination_deg=[0,90]"
)
# The least R of Ballard's rosettes in degrees, by the number of satellites (doi:10.1109/TAES.1980.308932).
BALLARD_DEG = dict(
    enumerate((69.15, 66.42, 60.26, 56.52, 54.81, 51.53, 47.61, 47.90, 43.76, 41.96, 42.13), 5)
)
SITES = f"targets=points window.hours={HOURS} window.lifetime_days=0 constellation.inclination_deg=[0,180]"
ASTRO_REASON = f"{SITES} window.start=2025-07-17T12:00:00 constellation.altitude_km=[500,900]"
CTOC13 = f"{SITES} window.start=2035-09-26T12:00:00 constellation.altitude_km=[500,1000]"
ATLANTA, SEOUL = (34.75, -84.39), (37.57, 126.98)


class Revisits(NamedTuple):
    """A problem of scattered sites. Its sensor has the keys of Orbitune's."""

    targets: str
    gap_min: float
    overrides: str
    sensor: dict[str, float]


ASTRO_SENSOR = {"min_elevation_deg": 25, "max_off_nadir_deg": 30, "max_range_km": 1000, "min_duration_s": 30}
REVISITS = {
    f"astro{case}": Revisits(f"astro-reason-revisit-{case}.csv", gap_min, ASTRO_REASON, ASTRO_SENSOR)
    for case, gap_min in enumerate((360, 480, 360, 480, 360), 1)
}
REVISITS["ctoc13"] = Revisits(
    "ctoc13c-sites.csv", 360, CTOC13, {"min_elevation_deg": 0, "max_off_nadir_deg": 20}
)


def over_site(place: tuple[float, float], mask_deg: float, orbits: int, inclination_deg: float) -> str:
    return (
        f"objective=continuous targets=points targets.sites=[[site,{place[0]},{place[1]}]] "
        f"sensor.min_elevation_deg={mask_deg} constellation.repeat_orbits={orbits} "
        f"constellation.inclination_deg={inclination_deg} constellation.eccentricity=0"
    )


def earth_fixed_km(file: Path, step_s: float) -> np.ndarray:
    """[times, satellites, 3]."""
    lines = [line for line in file.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
    records = [Satrec.twoline2rv(*pair) for pair in zip(lines[::2], lines[1::2], strict=True)]
    days = records[0].jdsatepochF + np.arange(0, 3600 * HOURS, step_s) / 86400
    whole = np.full(len(days), records[0].jdsatepoch)
    x, y, z = SatrecArray(records).sgp4(whole, days)[1].T
    turned = (x + 1j * y) * np.exp(-1j * theta_GMST1982(whole, days)[0])[:, None]
    return np.stack([turned.real, turned.imag, z], -1)


def coverage_radius(ballard_deg: float, file: Path) -> str:
    """R: each face of the hull of the satellites' directions cuts off a cap that holds no subpoint."""
    positions = earth_fixed_km(file, 20)
    directions = positions / np.linalg.norm(positions, axis=-1, keepdims=True)
    nearest = min(-ConvexHull(each).equations[:, 3].max() for each in directions)
    return f"R = {np.degrees(np.arccos(nearest)):.2f}°, and Ballard's {ballard_deg:.2f}°"


def hull_clearance(file: Path) -> str:
    """The globe is covered down to the horizon exactly while it lies within the satellites' hull."""
    nearest_km = min(-ConvexHull(each).equations[:, 3].max() for each in earth_fixed_km(file, 20))
    return f"the hull clears the Earth by {nearest_km - wgs84.radius.km:,.0f} km"


def site_margin(place: tuple[float, float], mask_deg: float, file: Path) -> str:
    ground, above = (wgs84.latlon(*place, height_m).itrs_xyz.km for height_m in (0, 1000))
    sight = earth_fixed_km(file, 1) - ground
    highest_deg = np.degrees(np.arcsin(sight @ (above - ground) / np.linalg.norm(sight, axis=-1))).max(1)
    return (
        f"margin {highest_deg.min() - mask_deg:+.2f}°, {100 * np.mean(highest_deg >= mask_deg):.2f} % covered"
    )


PROBLEMS: dict[str, tuple[str, int, Callable[[Path], str]]] = {
    **{f"ballard{n}": (CIRCLES, n, partial(coverage_radius, deg)) for n, deg in BALLARD_DEG.items()},
    "draim4": (DRAIM, 4, hull_clearance),
    **{f"lee{n}": (over_site(ATLANTA, 5, 12, 102.9), n, partial(site_margin, ATLANTA, 5)) for n in (18, 17)},
    **{f"seoul{n}": (over_site(SEOUL, 15, 14, 42), n, partial(site_margin, SEOUL, 15)) for n in (36, 35)},
}


def worst_gap_min(targets: Path, sensor: dict[str, float], design: Path) -> float:
    """Access is tested at every second."""
    positions, worst_s = earth_fixed_km(design, 1), 0
    with targets.open(encoding="utf-8-sig", newline="") as file:
        places = [(float(each["lat"]), float(each["lon"])) for each in csv.DictReader(file)]
    for place in places:
        ground, above = (wgs84.latlon(*place, height_m).itrs_xyz.km for height_m in (0, 1000))
        sight = positions - ground
        range_km = np.linalg.norm(sight, axis=-1)
        off_nadir = (sight * positions).sum(-1) / range_km / np.linalg.norm(positions, axis=-1)
        is_seen = sight @ (above - ground) >= range_km * np.sin(np.radians(sensor["min_elevation_deg"]))
        is_seen &= range_km <= sensor.get("max_range_km", np.inf)
        is_seen &= off_nadir >= np.cos(np.radians(sensor["max_off_nadir_deg"]))
        served = np.zeros(len(positions), bool)
        for own in is_seen.T:
            for rises, sets in np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2):
                served[rises:sets] |= sets - rises >= sensor.get("min_duration_s", 0)
        worst_s = max(worst_s, np.diff(np.flatnonzero(np.r_[True, served, True])).max() - 1)
    return worst_s / 60


def sized_row(name: str, more: list[str]) -> list[str]:
    problem = REVISITS[name]
    targets = next(Path(os.environ["ORBITUNE_TEST_DATA"]).rglob(problem.targets))
    given = [*problem.overrides.split(), *(f"sensor.{key}={value}" for key, value in problem.sensor.items())]
    given += [f"targets.file={targets}", f"require.max_revisit_min={problem.gap_min}"]
    with tempfile.TemporaryDirectory() as folder:
        process = measured(*ORBITUNE, "size", *given, *more, f"hydra.run.dir={folder}")
        result = load_result(folder)
        checked_min = worst_gap_min(targets, problem.sensor, Path(folder, "design.tle"))
        with Path(folder, "size.csv").open(encoding="utf-8-sig", newline="") as file:
            fewer = [
                each for each in csv.DictReader(file) if int(each["satellites"]) < len(result.satellites)
            ]
    return [
        f"`{name}`",
        f"{len(result.satellites)} in {len(set(result.elements['plane']))}"
        + ", missed" * (not result.limits[0].is_met),
        f"{result.verified.max_revisit_min:.1f}",
        f"{checked_min:.1f}",
        f"{min(float(each['max_revisit_min']) for each in fewer):.1f}" if fewer else "",
        f"{process.seconds:.0f}",
        f"{process.cpu_s:.0f}",
        f"{process.peak_gb:.2f}",
    ]


def row(name: str, more: list[str]) -> list[str]:
    overrides, satellites, check = PROBLEMS[name]
    fleet = f"constellation.planes={satellites}", "constellation.per_plane=1"
    with tempfile.TemporaryDirectory() as folder:
        process = measured(
            *ORBITUNE,
            "optimize",
            *overrides.split(),
            *fleet,
            *more,
            "report=false",
            f"hydra.run.dir={folder}",
        )
        result, checked = load_result(folder), check(Path(folder, "design.tle"))
    patterns = result.best_symmetric_pattern, result.best_walker_pattern
    return [
        f"`{name}`",
        checked,
        f"{result.verified.elevation_margin_deg:+.2f}",
        *(f"{-pattern.verified_loss:+.2f} ({pattern.name})" for pattern in patterns),
        f"{process.seconds:.0f}",
        f"{process.cpu_s:.0f}",
        f"{process.peak_gb:.2f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "words", nargs="*", metavar="PROBLEM", help=f"{', '.join(PROBLEMS | REVISITS)}; or key=value, for all"
    )
    words = parser.parse_args().words
    more, names = [w for w in words if "=" in w], [w for w in words if "=" not in w]
    if unknown := set(names) - {*PROBLEMS, *REVISITS}:
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    has_data = "ORBITUNE_TEST_DATA" in os.environ
    if set(names) & set(REVISITS) and not has_data:
        parser.error("set ORBITUNE_TEST_DATA to a folder that holds the sites' files")
    names = names or [*PROBLEMS, *(REVISITS if has_data else ())]
    print(machine())
    costs = "s", "CPU s", "GB"
    header = "problem", "independent check", "least margin over the life, °", "best symmetric", "best Walker"
    if own := [name for name in names if name in PROBLEMS]:
        print_table((*header, *costs), (row(name, more) for name in own))
    header = "case", "satellites in planes", "worst gap, min", "independent check", "with fewer"
    if own := [name for name in names if name in REVISITS]:
        print_table((*header, *costs), (sized_row(name, more) for name in own))
