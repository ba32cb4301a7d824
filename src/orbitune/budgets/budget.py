"""The budget of each satellite of a group, from its release to its disposal."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, plain
from orbitune.budgets import environment
from orbitune.budgets.deployment import Release, Spreading, estimate_spreading
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Elements
from orbitune.settings.groups import Group
from orbitune.settings.root import DEFAULT_LIFETIME_DAYS, Settings

MOST_PROPELLANT_SHARE = 0.9  # of a spacecraft's mass. Even a bare rocket stage has hardly more
_GRAVITY_M_S2 = 9.80665  # standard gravity, by which a specific impulse is defined


@dataclass(frozen=True, eq=False)
class Budget:
    """What a group's stations cost its satellites. Each property is the metric of that name.

    A metric is [..., satellites], as the elements are, and is computed when it is read. It is None if the
    group lacks the `launch` or the `spacecraft` that it needs.
    """

    xp: ModuleType  # numpy or torch
    elements: Elements
    settings: Settings
    group: Group
    f107: float | None = None  # a solar flux in place of that of the settings
    planned: Spreading | None = None  # the deployment by its listed burns, in place of the estimate

    @cached_property
    def release(self) -> Release | None:
        """The group's release. Its budget is the lesser of the launch's own and a limit in `require`."""
        launch, sun = self.group.launch, self.settings.environment
        if not launch.altitude_km:
            return None
        budgets = launch.delta_v_m_s, self.settings.require.limits.get("deployment_delta_v_m_s")
        budget_m_s = min((budget for budget in budgets if budget is not None), default=None)
        drag = None
        if self._ballistic:
            drag = partial(environment.circular_drag_m_s_min, sun.f107, sun.ap, self._ballistic)
        return Release(launch.altitude_km, budget_m_s, self.settings.maneuver.min_perigee_km, drag)

    @cached_property
    def spreading(self) -> Spreading | None:
        if self.planned or not self.release:
            return self.planned
        return estimate_spreading(self.xp, self.elements, self.release)

    @property
    def deployment_days(self) -> AnyArray:
        return self._for_each_satellite(self.spreading.days) if self.spreading else None

    @property
    def on_station_day(self) -> AnyArray:
        return self.group.launch.day + self.deployment_days if self.spreading else None

    @property
    def deployment_delta_v_m_s(self) -> AnyArray:
        """The transfers, and the drag in the drift orbit."""
        if not self.spreading:
            return None
        if not self._ballistic:
            return self.spreading.delta_v_m_s
        return self.spreading.delta_v_m_s + self.drift_drag_m_s

    @cached_property
    def drift_drag_m_s(self) -> AnyArray:
        if not (self.spreading and self._ballistic):
            return None
        circular = 0 * self.elements.eccentricity
        drift_orbit = self.elements._replace(semi_major_km=self.spreading.drift_km, eccentricity=circular)
        minutes = self.spreading.days * MINUTES_PER_DAY
        return self._ballistic * self._atmosphere.make_up_m_s(self.xp, drift_orbit, minutes, self._life_min)

    @cached_property
    def drag_delta_v_m_s(self) -> AnyArray:
        if not self._ballistic:
            return None
        life_min = self._life_min
        make_up = partial(self._atmosphere.make_up_m_s, self.xp, minutes=life_min, life_min=life_min)
        return self._ballistic * self._by_shape(make_up)

    @property
    def reentry_years(self) -> AnyArray:
        """It is infinite above low Earth orbit."""
        if not self._ballistic:
            return None
        return self.xp.where(environment.is_parked(self.elements), np.inf, self.decay_years)

    @property
    def decay_years(self) -> AnyArray:
        """The time to re-entry, extrapolated above low Earth orbit so that it has a gradient there."""
        if not self._ballistic:
            return None
        return self._atmosphere.reentry_years(self.xp, self.elements, self._ballistic)

    @cached_property
    def disposal_delta_v_m_s(self) -> AnyArray:
        if not (ballistic := self._ballistic):
            return None
        area_to_mass = ballistic / self.group.spacecraft.drag_coefficient

        def cost_m_s(orbits: Elements) -> AnyArray:
            upwards = environment.graveyard_m_s(self.xp, orbits, area_to_mass)
            downwards = self._atmosphere.disposal_m_s(self.xp, orbits, ballistic)
            return self.xp.where(environment.is_parked(orbits), upwards, downwards)

        return self._by_shape(cost_m_s)

    @property
    def propellant_kg(self) -> AnyArray:
        """By the rocket equation, m (1 - exp(-Δv / (g0 Isp))), where m is the mass at the release."""
        craft = self.group.spacecraft
        if not (craft.mass_kg and craft.isp_s):
            return None
        parts = self.deployment_delta_v_m_s, self.drag_delta_v_m_s, self.disposal_delta_v_m_s
        total = sum(part for part in parts if part is not None)
        return -craft.mass_kg * self.xp.expm1(-total / (_GRAVITY_M_S2 * craft.isp_s))

    @property
    def proton_flux_cm2_s(self) -> AnyArray:
        return self._by_shape(partial(environment.flux_cm2_s, self.xp, "protons", life_min=self._life_min))

    @property
    def electron_flux_cm2_s(self) -> AnyArray:
        return self._by_shape(partial(environment.flux_cm2_s, self.xp, "electrons", life_min=self._life_min))

    @property
    def _ballistic(self) -> float | None:
        return self.group.spacecraft.ballistic_m2_kg

    @property
    def _atmosphere(self) -> environment.Air:
        sun = self.settings.environment
        return environment.atmosphere(self.f107 or sun.f107, sun.ap)

    @property
    def _life_min(self) -> float:
        return (self.settings.lifetime_days or DEFAULT_LIFETIME_DAYS) * MINUTES_PER_DAY

    def _by_shape(self, metric: Callable[[Elements], AnyArray]) -> AnyArray:
        """Compute a metric that the node and the phase do not change, only once if all orbits are alike.

        The first satellite then takes the whole gradient, which suits the metric of the worst satellite.
        """
        a, e, inclination, _, perigee, _ = map(plain, self.elements)
        shapes = np.stack([a, e, inclination, perigee * (e > environment.NEAR_CIRCULAR)])
        orbits = self.elements
        if (shapes == shapes[..., :1]).all():
            orbits = Elements(*(element[..., :1] for element in orbits))
        return self._for_each_satellite(metric(orbits))

    def _for_each_satellite(self, values: AnyArray) -> AnyArray:
        return values + 0 * self.elements.raan_rad
