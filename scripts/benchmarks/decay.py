"""The time to re-entry, beside a numerical flight by Brahe with its own NRLMSISE-00 and the Earth's J2.

It needs `pip install brahe`. Each flight starts from SGP4's state of the element set that Orbitune measured.
"""

import math

import brahe
import numpy as np

import orbitune

MASS_KG, AREA_M2 = 4.0, 0.06
ORBITS = {
    "circular, 480 km, 51.6°": {"altitude_km": 480.0, "inclination_deg": 51.6},
    "circular, 520 km, 97.5°": {"altitude_km": 520.0, "inclination_deg": 97.5},
    "eccentric, 300 × 1,500 km, 40°": {"perigee_km": 300.0, "excess_km": 1200.0, "inclination_deg": 40.0},
}


def flown_years(satellite):
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    brahe.set_global_space_weather_provider(
        brahe.StaticSpaceWeatherProvider.from_values(3, 15, 150, 150, 100)
    )
    fixed = brahe.ParameterSource.value
    forces = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=2, order=0),
        drag=brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, fixed(AREA_M2), fixed(2.2)),
        mass=fixed(MASS_KG),
    )
    start = brahe.Epoch.from_datetime(2024, 1, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    state, seconds = 1e3 * np.ravel(satellite.satrec().sgp4_tsince(0)[1:]), 0.0
    while (height_m := np.linalg.norm(state[:3]) - brahe.R_EARTH) > 120e3:
        size_m = 1 / (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / brahe.GM_EARTH)
        step_s = 43_200.0 if size_m - brahe.R_EARTH > 300e3 else min(600.0, math.sqrt(height_m))
        config = brahe.NumericalPropagationConfig.high_precision()
        flight = brahe.NumericalOrbitPropagator(start + seconds, state, config, forces, None)
        seconds += step_s
        flight.propagate_to(start + seconds)
        state = flight.current_state()
    return seconds / (365.25 * 86_400)


def main():
    print("| orbit | Orbitune, years | Brahe, years | difference, % |\n|---|---:|---:|---:|")
    for name, orbit in ORBITS.items():
        result = orbitune.evaluate(
            orbitune.Settings(
                constellation={"planes": 1, "per_plane": 1, **orbit},
                spacecraft={"mass_kg": MASS_KG, "area_m2": AREA_M2},
                sensor={"min_elevation_deg": 0},
                targets={"count": 1},
            )
        )
        ours, theirs = result.verified.reentry_years, flown_years(result.satellites[0])
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {100 * (ours / theirs - 1):+.1f} |", flush=True)


if __name__ == "__main__":
    main()
