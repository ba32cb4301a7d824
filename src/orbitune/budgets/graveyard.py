"""Disposal above low Earth orbit, where satellites are parked in a graveyard orbit and not brought down."""

from types import ModuleType

from orbitune.arrays import AnyArray
from orbitune.budgets.drag import apsides_km
from orbitune.orbits.constants import EARTH_RADIUS_KM, MU_KM3_S2
from orbitune.orbits.elements import Elements

# These are from the IADC Space Debris Mitigation Guidelines, IADC-02-01, sections 3.3.2 and 5.3.1.
LOW_ORBIT_KM = 2000.0  # the top of the protected low region
_GEOSTATIONARY_KM, _PROTECTED_KM = 35_786.0, 200.0  # the protected region reaches so far above and below
_LEAST_RISE_KM, _RISE_KM_KG_M2 = 235.0, 1000.0  # the rise is 235 km + 1000 km x reflectivity x area / mass
_REFLECTIVITY = 1.5  # the coefficient of solar radiation pressure, which lies between 1 and 2


def is_parked(elements: Elements) -> AnyArray:
    """Whether an orbit lies wholly above the low region, so that it never re-enters."""
    return apsides_km(elements)[0] > LOW_ORBIT_KM


def graveyard_m_s(xp: ModuleType, elements: Elements, area_to_mass_m2_kg: float) -> AnyArray:
    """Two burns that raise the orbit by the IADC's height: above the geostationary ring, or above itself."""
    perigee, apogee = apsides_km(elements)
    rise_km = _LEAST_RISE_KM + _RISE_KM_KG_M2 * _REFLECTIVITY * area_to_mass_m2_kg
    is_near_ring = perigee + rise_km > _GEOSTATIONARY_KM - _PROTECTED_KM
    new_perigee, new_apogee = (
        xp.where(is_near_ring, xp.clip(height, _GEOSTATIONARY_KM + rise_km, None), height + rise_km)
        for height in (perigee, apogee)
    )
    first = _speed_km_s(perigee, new_apogee) - _speed_km_s(perigee, apogee)
    second = _speed_km_s(new_apogee, new_perigee) - _speed_km_s(new_apogee, perigee)
    return 1e3 * (first + second)


def _speed_km_s(height_km: AnyArray, opposite_km: AnyArray) -> AnyArray:
    """At one apsis, given the height of the other."""
    radius, other = EARTH_RADIUS_KM + height_km, EARTH_RADIUS_KM + opposite_km
    return (2 * MU_KM3_S2 * (1 / radius - 1 / (radius + other))) ** 0.5
