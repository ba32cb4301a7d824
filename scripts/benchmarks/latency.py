"""Compare the verified latency with the one that follows from TAT-C's passes.

    python scripts/benchmarks/latency.py

It needs TAT-C (`pip install tatc`; written for 3.6). Walker 6/3/1 at 550 km and 60 degrees serves three
cities for a day, and reaches two stations.
"""

import json
from datetime import timedelta

import numpy as np
import shapely
from peers import MASK_DEG
from tatc import schemas
from tatc.analysis import compute_access_periods
from verified import WALKER

from orbitune import Settings, evaluate
from orbitune.io.element_sets import format_omm_json

CITIES = [["Nairobi", -1.29, 36.82], ["Lima", -12.05, -77.04], ["Oslo", 59.91, 10.75]]
STATIONS = [["Matera", 40.65, 16.7], ["Hartebeesthoek", -25.89, 27.69]]
DAY = timedelta(days=1)


def main() -> None:
    result = evaluate(
        Settings(
            constellation={**WALKER, "planes": 3, "per_plane": 2},
            targets={"kind": "points", "sites": CITIES},
            downlink={"sites": STATIONS},
            window={"lifetime_days": 0},
            extra_metrics=["latency"],
        )
    )
    start, waits_s = result.satellites[0].epoch, []
    for record in json.loads(format_omm_json(result.satellites)):
        orbit = schemas.GeneralPerturbationsOrbit.from_omm_json(json.dumps([record]))
        satellite = schemas.Satellite(name=record["OBJECT_NAME"], orbit=orbit)
        accesses, contacts = (
            [
                period
                for _, lat, lon in sites
                for period in compute_access_periods(
                    shapely.Point(lon, lat), satellite, start, start + 2 * DAY, MASK_DEG
                )
            ]
            for sites in (CITIES, STATIONS)
        )
        for end in (access.right for access in accesses if access.right < start + DAY):
            down = min(max(contact.left, end) for contact in contacts if contact.right > end)
            waits_s.append((down - end).total_seconds())
    ours = result.verified
    print(f"{len(waits_s)} accesses")
    print(f"mean latency: Orbitune {60 * ours.mean_latency_min:.3f} s, TAT-C {np.mean(waits_s):.3f} s")
    print(f"longest: Orbitune {60 * ours.max_latency_min:.3f} s, TAT-C {max(waits_s):.3f} s")


if __name__ == "__main__":
    main()
