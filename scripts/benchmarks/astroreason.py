"""Solve AstroReason-Bench's revisit cases, and have its own verifier judge the solutions.

    python scripts/benchmarks/astroreason.py CHECKOUT [CASE ...] [key=value ...]

CHECKOUT is a clone of github.com/cislunarspace/astro-reason at 945b9da8, whose verifier needs brahe 1.5.0.
A CASE is a folder of its revisit cases, such as train/case_0003. The default is the five under test.

1. `orbitune size` finds a fleet by access, with small margins and any keys that are given.
2. The verifier flies J2 alone, so each satellite gets the initial state that best follows its SGP4 orbit.
3. Looks are scheduled within the passes of those states, with time for the slews.
4. The verifier checks the solution, and the battery too, which is not planned for.

Access knows nothing of two targets that need the same pass. So one that has a near neighbour must be passed
more nearly overhead, which leaves time for both looks. If the verifier finds a gap too long, the next attempt
asks that of its target too, and has another seed. If that has cost a satellite, the attempts begin afresh.
The exit status is 1 if a case stays unsolved.
"""

import argparse
import csv
import json
import math
import shutil
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from j2_orbits import fitted_states, flown_km
from looks import Agility, Look, Pass, schedule
from measuring import ORBITUNE, machine, measured, print_table
from sgp4.api import Satrec, SatrecArray, jday
from skyfield.api import load, wgs84
from skyfield.sgp4lib import TEME, theta_GMST1982

CASES = Path("benchmarks/revisit_constellation/dataset/cases")
TEST_CASES = [f"test/case_{n:04}" for n in range(1, 6)]
VERIFIER = "benchmarks.revisit_constellation.verifier.run"
STATE_KEYS = "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"
SOLVED = "accepted, with every gap within its limit"

# The margins with which a fleet is sized.
ALTITUDE_MARGIN_KM = 25  # an osculating perigee or apogee may be this far from the mean altitude
GAP_MARGIN_S = 120  # a gap runs to the middle of a look, and not to the edge of its pass
OFF_NADIR_MARGIN_DEG = 0.15  # 3 km on the ground, for the verifier's sag and the error of the fit
PASS_MARGIN_S = 2  # a look starts and ends on a whole second
NARROWING = 0.85  # of a cone. Two neighbours then have passes that span the 105 s of two looks and a slew
NEIGHBOUR_KM = 200  # the ground that passes during a look. Targets so near share nearly all their passes

# The margins with which looks are scheduled. The verifier interpolates linearly between steps of 60 s, so its
# satellites sag below their orbits. A look must be possible from both places.
SAG_KM = 4.2  # at 500 km, and less above
POSITION_MARGIN_KM = 0.1  # its steps are within 30 m of ours
SLEW_MARGIN_S = 0.4  # for the turn that the sag gives to two lines of sight

FIT_STEP_S = 300
LOOK_STEP_S = 5  # between the looks that a pass offers


class Case(NamedTuple):
    """A case's two files, under their own keys."""

    folder: Path
    start: datetime
    window_s: float
    targets: list[dict[str, Any]]
    satellite: dict[str, Any]
    max_satellites: int

    @classmethod
    def read(cls, folder: Path) -> Self:
        mission = json.loads((folder / "mission.json").read_text(encoding="utf-8"))
        assets = json.loads((folder / "assets.json").read_text(encoding="utf-8"))
        start, end = (datetime.fromisoformat(mission[key]) for key in ("horizon_start", "horizon_end"))
        return cls(
            folder,
            start,
            (end - start).total_seconds(),
            mission["targets"],
            assets["satellite_model"],
            assets["max_num_satellites"],
        )

    @property
    def gaps_s(self) -> list[float]:
        return [3600 * target["expected_revisit_period_hours"] for target in self.targets]

    def max_range_km(self, target: dict[str, Any]) -> float:
        return min(target["max_slant_range_m"], self.satellite["sensor"]["max_range_m"]) / 1000

    def julian_dates(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole days and the fractions, of times after the start."""
        whole, fraction = jday(*self.start.utctimetuple()[:6])
        return np.full(len(seconds), whole), fraction + seconds / 86400


def with_neighbours(case: Case) -> list[str]:
    """Return the names of the targets that have another near them."""
    places_km = np.array([ground_km(target) for target in case.targets])
    counts = (np.linalg.norm(places_km[:, None] - places_km, axis=-1) < NEIGHBOUR_KM).sum(1)
    return [target["id"] for target, count in zip(case.targets, counts, strict=True) if count > 1]


def write_sites(case: Case, narrowings: Counter[str], file: Path) -> None:
    """Write the targets for Orbitune, each with the mask that narrows its cone so many times."""
    orbit_over_earth = 1 + case.satellite["max_altitude_m"] / wgs84.radius.m
    rows = [("name", "lat", "lon", "min_elevation")]
    for target in case.targets:
        mask_deg = target["min_elevation_deg"]
        if count := narrowings[target["id"]]:
            cone_rad = math.radians(case.satellite["sensor"]["max_off_nadir_angle_deg"]) * NARROWING**count
            mask_deg = max(mask_deg, math.degrees(math.acos(orbit_over_earth * math.sin(cone_rad))))
        rows.append((target["id"], target["latitude_deg"], target["longitude_deg"], mask_deg))
    with file.open("w", encoding="utf-8", newline="") as opened:
        csv.writer(opened).writerows(rows)


def sizing_keys(case: Case) -> list[str]:
    """Return the problem for `orbitune size`, without its sites. The strictest target sets each rule."""
    targets, satellite = case.targets, case.satellite
    lowest_km = satellite["min_altitude_m"] / 1000 + ALTITUDE_MARGIN_KM
    highest_km = satellite["max_altitude_m"] / 1000 - ALTITUDE_MARGIN_KM
    return [
        "targets=points",
        f"window.start={case.start:%Y-%m-%dT%H:%M:%S}",
        f"window.hours={case.window_s / 3600}",
        "window.lifetime_days=0",
        f"constellation.altitude_km=[{lowest_km},{highest_km}]",
        "constellation.inclination_deg=[0,180]",
        f"sensor.max_off_nadir_deg={satellite['sensor']['max_off_nadir_angle_deg'] - OFF_NADIR_MARGIN_DEG}",
        f"sensor.max_range_km={min(map(case.max_range_km, targets))}",
        f"sensor.min_duration_s={max(target['min_duration_sec'] for target in targets) + PASS_MARGIN_S}",
        f"require.max_revisit_min={(min(case.gaps_s) - GAP_MARGIN_S) / 60}",
        f"require.max_satellites={case.max_satellites}",
    ]


def initial_states(case: Case, design: Path) -> tuple[np.ndarray, float]:
    """Return TEME states [satellites, 6] for a TLE file, and the furthest in km that they fly from SGP4."""
    lines = [line for line in design.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
    records = SatrecArray([Satrec.twoline2rv(*pair) for pair in zip(lines[::2], lines[1::2], strict=True)])
    seconds = np.arange(0, case.window_s + 1, FIT_STEP_S)
    _, positions_km, velocities_km_s = records.sgp4(*case.julian_dates(seconds))
    states = fitted_states(np.hstack([positions_km[:, 0], velocities_km_s[:, 0]]), seconds, positions_km)
    return states, float(np.linalg.norm(flown_km(states, seconds) - positions_km, axis=-1).max())


def turned(vectors: np.ndarray, angles_rad: np.ndarray) -> np.ndarray:
    """Return vectors [times, 3], each turned about the pole by its angle."""
    equatorial = (vectors[:, 0] + 1j * vectors[:, 1]) * np.exp(1j * angles_rad)
    return np.column_stack([equatorial.real, equatorial.imag, vectors[:, 2]])


def has_access(case: Case, target: dict[str, Any], earth_fixed_km: np.ndarray) -> np.ndarray:
    """Return whether a target may be looked at from each position, [times, 3]."""
    sight_km = earth_fixed_km - ground_km(target)
    is_seen = np.vecdot(sight_km, sight_km) <= (case.max_range_km(target) - POSITION_MARGIN_KM) ** 2
    near_km, range_km = earth_fixed_km[is_seen], np.linalg.norm(sight_km[is_seen], axis=1)
    sight = sight_km[is_seen] / range_km[:, None]
    elevation_deg = np.degrees(np.arcsin(sight @ (ground_km(target, above_m=1000) - ground_km(target))))
    off_nadir_deg = np.degrees(np.arccos(np.vecdot(sight, near_km) / np.linalg.norm(near_km, axis=1)))
    spare_deg = np.minimum(
        elevation_deg - target["min_elevation_deg"],
        case.satellite["sensor"]["max_off_nadir_angle_deg"] - off_nadir_deg,
    )
    is_seen[np.flatnonzero(is_seen)] = np.radians(spare_deg) * range_km >= POSITION_MARGIN_KM
    return is_seen


def ground_km(target: dict[str, Any], above_m: float = 0) -> np.ndarray:
    place = target["latitude_deg"], target["longitude_deg"], target["altitude_m"] + above_m
    return wgs84.latlon(*place).itrs_xyz.km


def find_passes(case: Case, states: np.ndarray) -> Iterator[Pass]:
    """Yield the passes that are long enough for a look. Access is tested at every second of a look."""
    seconds = np.arange(case.window_s + 1)
    sidereal_rad = theta_GMST1982(*case.julian_dates(seconds))[0]  # the verifier too takes UTC for UT1
    for satellite, teme_km in enumerate(flown_km(states, seconds)):
        earth_fixed_km = turned(teme_km, -sidereal_rad)
        sagged_km = earth_fixed_km * (1 - SAG_KM / np.linalg.norm(earth_fixed_km, axis=1, keepdims=True))
        for n, target in enumerate(case.targets):
            half_s = math.ceil(target["min_duration_sec"] / 2)
            is_seen = has_access(case, target, earth_fixed_km)
            is_seen[is_seen] = has_access(case, target, sagged_km[is_seen])
            for rises, sets in np.flatnonzero(np.diff(is_seen, prepend=False, append=False)).reshape(-1, 2):
                first_s, last_s = rises + half_s, sets - 1 - half_s
                if first_s > last_s:
                    continue
                middles_s = np.append(np.arange(first_s, last_s, LOOK_STEP_S), last_s)
                sight_km = turned(ground_km(target) - earth_fixed_km[middles_s], sidereal_rad[middles_s])
                directions = sight_km / np.linalg.norm(sight_km, axis=1, keepdims=True)
                yield Pass(satellite, n, 2 * half_s, middles_s, directions)


def scheduled_looks(case: Case, states: np.ndarray) -> list[Look]:
    attitude = case.satellite["attitude_model"]
    agility = Agility(
        attitude["max_slew_velocity_deg_per_sec"],
        attitude["max_slew_acceleration_deg_per_sec2"],
        attitude["settling_time_sec"] + SLEW_MARGIN_S,
    )
    return schedule(list(find_passes(case, states)), case.gaps_s, case.window_s, agility)


def solution(case: Case, states: np.ndarray, looks: list[Look]) -> dict[str, Any]:
    """Return the benchmark's document, whose states are in GCRF and in metres."""
    gcrf_to_teme = TEME.rotation_at(load.timescale(builtin=True).from_datetime(case.start))
    states_m = 1000 * (states.reshape(-1, 3) @ gcrf_to_teme).reshape(-1, 6)
    satellites = [
        {"satellite_id": f"sat{n}", **dict(zip(STATE_KEYS, state, strict=True))}
        for n, state in enumerate(states_m.tolist())
    ]
    actions = [
        {
            "action_type": "observation",
            "satellite_id": f"sat{look.satellite}",
            "target_id": case.targets[look.target]["id"],
            "start": (case.start + timedelta(seconds=look.start_s)).isoformat(),
            "end": (case.start + timedelta(seconds=look.end_s)).isoformat(),
        }
        for look in sorted(looks, key=lambda look: look.start_s)
    ]
    return {"satellites": satellites, "actions": actions}


def verified(case: Case, file: Path, checkout: Path, python: str) -> dict[str, Any]:
    """Return the verifier's report on a solution's file."""
    command = python, "-m", VERIFIER, str(case.folder), str(file)
    process = subprocess.run(command, cwd=checkout, capture_output=True, text=True)
    if not process.stdout.startswith("{"):
        sys.exit(f"The verifier failed:\n{process.stderr}")
    return json.loads(process.stdout)


def attempts(case: Case, options: argparse.Namespace, keys: list[str]) -> Iterator[list[str]]:
    """Yield a row of the table for each attempt at a case, until the smallest fleet of them all solves it."""
    name = f"{case.folder.parent.name}/{case.folder.name}"
    narrowings, fewest = Counter(with_neighbours(case)), case.max_satellites
    for seed in range(options.attempts):
        folder = options.out / name / f"attempt_{seed + 1}"
        folder.mkdir(parents=True)
        write_sites(case, narrowings, folder / "sites.csv")
        own = f"seed={seed}", f"targets.file='{folder / 'sites.csv'}'", f"hydra.run.dir='{folder / 'size'}'"
        sizing = measured(*ORBITUNE, "size", *sizing_keys(case), *own, "report=false", *keys)

        states, fit_error_km = initial_states(case, folder / "size" / "design.tle")
        looks = scheduled_looks(case, states)
        (folder / "solution.json").write_text(json.dumps(solution(case, states, looks), indent=1))
        report = verified(case, folder / "solution.json", options.checkout, options.python)
        (folder / "verdict.json").write_text(json.dumps(report, indent=1))

        gaps = report["metrics"].get("target_gap_summary", {})
        missed = [
            target
            for target, gap in gaps.items()
            if gap["max_revisit_gap_hours"] > gap["expected_revisit_period_hours"]
        ]
        if not report["is_valid"]:
            verdict = f"refused: {report['errors'][0]}"
        else:
            verdict = f"too long a gap at {', '.join(missed)}" if missed else SOLVED
        yield [
            name,
            str(seed + 1),
            str(len(states)),
            str(len(looks)),
            f"{60 * report['metrics']['max_revisit_gap_hours']:.1f}" if gaps else "",
            f"{fit_error_km:.1f}",
            f"{sizing.cpu_s:.0f}",
            verdict,
        ]
        fewest = min(fewest, len(states))
        if verdict != SOLVED:
            narrowings.update(missed)
        elif len(states) > fewest:
            narrowings = Counter(with_neighbours(case))
        else:
            return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkout", metavar="CHECKOUT", type=lambda path: Path(path).resolve())
    parser.add_argument("words", nargs="*", metavar="CASE", help="or key=value, for `orbitune size`")
    parser.add_argument("--python", default=sys.executable, help="one that has brahe; by default this one")
    parser.add_argument("--attempts", type=int, default=8, help="the most for each case; by default 8")
    parser.add_argument(
        "--out",
        type=lambda path: Path(path).resolve(),
        default=f"outputs/astroreason/{datetime.now():%Y-%m-%d_%H-%M-%S}",
        help="a new folder for the designs, solutions and verdicts; by default under outputs/astroreason",
    )
    options = parser.parse_intermixed_args()
    keys = [word for word in options.words if "=" in word]
    names = [word for word in options.words if "=" not in word] or TEST_CASES
    for name in names:
        if not (options.checkout / CASES / name / "mission.json").exists():
            parser.error(f"there is no case in {options.checkout / CASES / name}")
        if (options.out / name).exists():
            parser.error(f"{options.out / name} exists already")
    if not (python := shutil.which(options.python)):
        parser.error(f"there is no program {options.python}")
    options.python = str(Path(python).absolute())  # as it is run in the checkout
    if subprocess.run([options.python, "-c", "import brahe"], capture_output=True).returncode:
        parser.error(f"{options.python} has no brahe. Install brahe==1.5.0, or name another by --python")

    unsolved = set(names)

    def rows() -> Iterator[list[str]]:
        for name in names:
            for row in attempts(Case.read(options.checkout / CASES / name), options, keys):
                if row[-1] == SOLVED:
                    unsolved.discard(name)
                yield row

    print(f"{machine()}\nThe solutions go to {options.out}")
    header = "case", "attempt", "satellites", "looks", "worst gap, min", "fit, km", "sizing, CPU s", "verdict"
    print_table(header, rows())
    if unsolved:
        sys.exit(f"Unsolved: {', '.join(sorted(unsolved))}")


if __name__ == "__main__":
    main()
