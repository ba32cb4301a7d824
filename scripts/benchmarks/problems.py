"""The design problems of the quality benchmark, as keys of `Settings`."""

from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
CITIES = {"kind": "points", "file": EXAMPLES / "cities.csv", "weight": "population_millions"}


def fleet(planes: int, per_plane: int, **elements: object) -> dict[str, object]:
    return {"planes": planes, "per_plane": per_plane, **elements}


PROBLEMS: dict[str, dict[str, object]] = {
    "global": {"constellation": fleet(6, 4), "earth": "sphere"},
    "europe": {
        "constellation": fleet(4, 3, inclination_deg=[20, 100]),
        "targets": {"kind": "europe"},
    },
    "brazil": {
        "constellation": fleet(3, 4, inclination_deg=[0, 100]),
        "targets": {"kind": "region", "name": "Brazil"},
    },
    "brazil24": {"targets": {"kind": "region", "name": "Brazil"}},
    "indonesia": {
        "constellation": fleet(5, 3, altitude_km=620, inclination_deg=55),
        "targets": {"kind": "region", "name": "Indonesia"},
    },
    "cities": {"constellation": fleet(6, 4, inclination_deg=[0, 100]), "targets": CITIES},
    "arctic": {
        "constellation": fleet(3, 3, altitude_km=[500, 1200], inclination_deg=[60, 110]),
        "targets": {"latitude_deg": [60, 90], "count": 500},
    },
    "eccentric": {
        "constellation": fleet(3, 1, perigee_km=[400, 800], excess_km=[0, 6000], inclination_deg=[20, 90]),
        "targets": {"kind": "region", "name": "Australia"},
    },
    "geosynchronous": {
        "constellation": fleet(
            3, 1, altitude_km=35786, eccentricity=[0, 0.15], arg_perigee_deg=[0, 360], inclination_deg=[0, 60]
        ),
        "targets": {"kind": "region", "name": "Japan"},
        "sensor": {"min_elevation_deg": 70},
    },
    "imaging": {
        "constellation": fleet(5, 1, inclination_deg=[30, 100]),
        "targets": {"kind": "region", "name": "Japan"},
        "sensor": {"max_off_nadir_deg": 45},
    },
    "added": {
        "constellation": fleet(2, 3, inclination_deg=[0, 100]),
        "fleet": {"file": EXAMPLES / "fleet.tle"},
        "targets": CITIES,
    },
    "large": {
        "constellation": fleet(20, 20, inclination_deg=[40, 90]),
        "sensor": {"min_elevation_deg": 25},
    },
}

# The search's schedule was developed on those above. These were added once it was frozen.
HELD_OUT: dict[str, dict[str, object]] = {
    "india": {
        "constellation": fleet(4, 4, altitude_km=700, inclination_deg=53),
        "targets": {"kind": "region", "name": "India"},
    },
    "canada": {
        "constellation": fleet(2, 2, perigee_km=[500, 1000], excess_km=[0, 20000], inclination_deg=[40, 100]),
        "targets": {"kind": "region", "name": "Canada"},
        "sensor": {"min_elevation_deg": 20},
    },
    "ports": {
        "constellation": fleet(6, 1, altitude_km=[500, 1300], inclination_deg=[0, 100]),
        "targets": {
            "kind": "points",
            "sites": [["Rotterdam", 51.95, 4.14], ["Shanghai", 30.63, 122.07], ["Santos", -23.98, -46.3]],
        },
    },
    "africa": {
        "constellation": fleet(5, 2, altitude_km=1000, inclination_deg=[0, 70]),
        "targets": {"kind": "region", "name": "Africa"},
        "objective": {"over_targets": "max"},
    },
    "daylight": {
        "constellation": fleet(4, 2, sun_synchronous=True, altitude_km=[500, 800], node_local_time_h=[8, 16]),
        "targets": {"kind": "region", "name": "Spain"},
        "sensor": {"max_off_nadir_deg": 40, "min_sun_elevation_deg": 10},
        "window": {"hours": 48},
    },
}

# Nothing has been tuned on these. Each has a fixed inclination, and the bounds within which it may be freed.
UNTUNED: dict[str, tuple[dict[str, object], list[float]]] = {
    name.lower().replace(" ", "_"): (
        {
            "constellation": fleet(
                planes, per_plane, altitude_km=altitude_km, inclination_deg=inclination_deg
            ),
            "targets": {"kind": "region", "name": name, "count": 200},
        },
        bounds_deg,
    )
    for name, planes, per_plane, altitude_km, inclination_deg, bounds_deg in (
        ("Argentina", 4, 2, 650, 55, [30, 90]),
        ("Nigeria", 5, 2, 500, 50, [10, 70]),
        ("Norway", 3, 3, 600, 80, [60, 100]),
        ("Iran", 7, 2, 575, 65, [35, 80]),
        ("New Zealand", 6, 1, 800, 70, [40, 100]),
    )
}
