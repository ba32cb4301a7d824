"""The budget of each satellite of a group. Every figure is worked out when it is first read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, plain
from orbitune.budgets import environment
from orbitune.budgets.deployment import Release, Spreading, spreading
from orbitune.budgets.environment import ROUND, graveyard_m_s, is_parked
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Elements
from orbitune.settings.groups import Group
from orbitune.settings.root import DEFAULT_LIFETIME_DAYS, Settings

_GRAVITY_M_S2 = 9.80665  # standard gravity, by which a specific impulse is defined
MOST_PROPELLANT_SHARE = 0.9  # of a spacecraft's mass. Even a bare rocket stage has hardly more


def release_of(settings: Settings, group: Group) -> Release | None:
    """The budget is the lesser of the launch's own and a limit on the deployment's delta-v."""
    launch, limit = group.launch, settings.require.limits.get("deployment_delta_v_m_s")
    budget = min((each for each in (launch.delta_v_m_s, limit) if each is not None), default=None)
    if not launch.altitude_km:
        return None
    sun, ballistic = settings.environment, group.spacecraft.ballistic_m2_kg
    air = partial(environment.circular_drag_m_s_min, sun.f107, sun.ap, ballistic) if ballistic else None
    return Release(launch.altitude_km, budget, settings.maneuver.min_perigee_km, air)


@dataclass(frozen=True, eq=False)
class Budget:
    """Each figure is [..., satellites], as the elements are, or None if the group lacks what it needs."""

    xp: ModuleType
    elements: Elements
    settings: Settings
    group: Group
    f107: float | None = None  # in place of that of the settings
    planned: Spreading | None = None  # with the drift orbits and the costs of a plan's own burns

    @cached_property
    def spreading(self) -> Spreading | None:
        release = release_of(self.settings, self.group)
        return self.planned or (release and spreading(self.xp, self.elements, release))

    @property
    def deployment_days(self) -> AnyArray:
        return self.spreading and self.spreading.days + 0 * self.elements.raan_rad

    @property
    def on_station_day(self) -> AnyArray:
        return self.spreading and self.group.launch.day + self.deployment_days

    @property
    def deployment_delta_v_m_s(self) -> AnyArray:
        """The transfers, and the drag in the drift orbit."""
        if self.drift_drag_m_s is None:
            return self.spreading and self.spreading.delta_v_m_s
        return self.spreading and self.spreading.delta_v_m_s + self.drift_drag_m_s

    @cached_property
    def drift_drag_m_s(self) -> AnyArray:
        """What it takes to cancel drag in the drift orbit."""
        if not (self.spreading and self._ballistic):
            return None
        orbit = self.elements._replace(
            semi_major_km=self.spreading.drift_km, eccentricity=0 * self.elements[1]
        )
        minutes = self.spreading.days * MINUTES_PER_DAY
        return self._ballistic * self._air.make_up_m_s(self.xp, orbit, minutes, self._life_min)

    @cached_property
    def drag_delta_v_m_s(self) -> AnyArray:
        life_min = self._life_min
        return self._ballistic and self._ballistic * self._by_shape(
            lambda shapes: self._air.make_up_m_s(self.xp, shapes, life_min, life_min)
        )

    @property
    def reentry_years(self) -> AnyArray:
        """Infinite above low Earth orbit."""
        return self._ballistic and self.xp.where(is_parked(self.elements), np.inf, self.decay_years)

    @property
    def decay_years(self) -> AnyArray:
        """The same, with the table of the air carried on upwards, so that a descent has a slope to follow."""
        return self._ballistic and self._air.reentry_years(self.xp, self.elements, self._ballistic)

    @cached_property
    def disposal_delta_v_m_s(self) -> AnyArray:
        if not (ballistic := self._ballistic):
            return None
        area_to_mass = ballistic / self.group.spacecraft.drag_coefficient

        def cost(shapes: Elements) -> AnyArray:
            parking = graveyard_m_s(self.xp, shapes, area_to_mass)
            return self.xp.where(
                is_parked(shapes), parking, self._air.disposal_m_s(self.xp, shapes, ballistic)
            )

        return self._by_shape(cost)

    @property
    def propellant_kg(self) -> AnyArray:
        """By the rocket equation, with the mass at the release."""
        craft = self.group.spacecraft
        if not (craft.mass_kg and craft.isp_s):
            return None
        parts = self.deployment_delta_v_m_s, self.drag_delta_v_m_s, self.disposal_delta_v_m_s
        total = sum(part for part in parts if part is not None)
        return -craft.mass_kg * self.xp.expm1(-total / (_GRAVITY_M_S2 * craft.isp_s))

    @property
    def proton_flux_cm2_s(self) -> AnyArray:
        return self._by_shape(
            lambda shapes: environment.flux_cm2_s(self.xp, "protons", shapes, self._life_min)
        )

    @property
    def electron_flux_cm2_s(self) -> AnyArray:
        return self._by_shape(
            lambda shapes: environment.flux_cm2_s(self.xp, "electrons", shapes, self._life_min)
        )

    @property
    def _ballistic(self) -> float | None:
        return self.group.spacecraft.ballistic_m2_kg

    @property
    def _air(self) -> environment.Air:
        return environment.air(self.f107 or self.settings.environment.f107, self.settings.environment.ap)

    @property
    def _life_min(self) -> float:
        return (self.settings.lifetime_days or DEFAULT_LIFETIME_DAYS) * MINUTES_PER_DAY

    def _by_shape(self, figure: Callable[[Elements], AnyArray]) -> AnyArray:
        """A figure that the node and the phase do not change. Satellites of one shape share the work.

        The first of them then takes the whole gradient, which suits the worst satellite's figure.
        """
        size, e, inclination, _, perigee, _ = map(plain, self.elements)
        shapes = np.stack([size, e, inclination, perigee * (e > ROUND)])
        is_alike = (shapes == shapes[..., :1]).all()
        own = Elements(*(each[..., :1] for each in self.elements)) if is_alike else self.elements
        return figure(own) + 0 * self.elements.raan_rad
