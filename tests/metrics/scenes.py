"""Small problems for tests, made the way a user makes them: from settings and files."""

import math
from datetime import UTC, datetime

from sgp4.earth_gravity import wgs84

from orbitune.build import evaluation_problem
from orbitune.evaluation.evaluation import Evaluation
from orbitune.io.element_sets import format_tle
from orbitune.orbits.elements import Satellite
from orbitune.settings.root import Settings

START = datetime(2024, 1, 1, tzinfo=UTC)


def orbit(perigee_km, apogee_km, inclination_deg, raan_deg=0.0, perigee_deg=0.0, anomaly_deg=0.0, **rest):
    size_km = wgs84.radiusearthkm + (perigee_km + apogee_km) / 2
    rev_day = math.sqrt(wgs84.mu / size_km**3) * 86400 / (2 * math.pi)
    eccentricity = (apogee_km - perigee_km) / (2 * size_km)
    angles = (round(float(a), 4) for a in (inclination_deg, raan_deg, perigee_deg, anomaly_deg))
    epoch = rest.pop("epoch", START)
    return Satellite("", 0, "", epoch, round(rev_day, 8), round(eccentricity, 7), *angles, **rest)


def tle_file(path, satellites, first_number=1):
    """They are named SAT-1, SAT-2 and so on."""
    numbered = [
        Satellite(**vars(satellite) | {"name": f"SAT-{n}", "catalog_number": n})
        for n, satellite in enumerate(satellites, first_number)
    ]
    path.write_text(format_tle(numbered))
    return path


def site(lat_deg, lon_deg, height_km=0.0, mask_deg="", weight=1.0):
    return f"{lat_deg:.8f},{lon_deg:.8f},{height_km},{mask_deg},{weight}\n"


def site_file(path, sites):
    path.write_text("lat,lon,height_km,min_elevation_deg,weight\n" + "".join(sites))
    return {"kind": "points", "file": path}


def scene(folder, design=(), sites=(), fleet=(), **keys):
    """The problem and its design. The window starts at START unless it says otherwise."""
    if design:
        keys["design"] = tle_file(folder / "design.tle", design)
    if fleet:
        keys["fleet"] = {"file": tle_file(folder / "fleet.tle", fleet, len(design) + 1)}
    keys["targets"] = site_file(folder / "sites.csv", sites or [site(0, 0)])
    keys["window"] = {"start": START} | keys.get("window", {})
    return evaluation_problem(Settings(**keys))


def verified_loss(problem, design):
    """In the configured windows."""
    return Evaluation.of(problem, design).loss
