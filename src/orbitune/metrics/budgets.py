"""Terms for what a design costs its spacecraft: deployment, drag, disposal, propellant and radiation.

The physics is in `orbitune.budgets`. None of these depends on the targets or on the window.
"""

from collections.abc import Sequence
from operator import attrgetter
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, Floats, constants_like
from orbitune.budgets.budget import MOST_PROPELLANT_SHARE, Budget, delta_v_km_s
from orbitune.errors import InputError
from orbitune.loss.terms import BuiltInTerm
from orbitune.orbits.elements import Elements, in_numpy
from orbitune.problem.problem import Problem
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric

MEAN_DELTA_V = "mean_delta_v_km_s"


class DeltaV(BuiltInTerm):
    """The mean delta-v from the circular orbit of a launch, or from `penalties.dropoff_altitude_km`."""

    metrics = (
        Metric(
            MEAN_DELTA_V,
            "Mean delta-v",
            "km/s",
            description="The mean cost of the satellites' transfers from the drop-off orbit.",
        ),
    )
    stands_for = MEAN_DELTA_V
    is_penalty = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._altitudes_km = {name: settings.dropoff_km(group) for name, group in settings.groups.items()}

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        is_named = any(MEAN_DELTA_V in key for key in (*settings.trade.between, *settings.require.limits))
        return settings.has_dropoff and (is_named or settings.penalties.delta_v_weight > 0)

    def by_satellite(self, xp: ModuleType, elements: Elements, groups: Sequence[str]) -> AnyArray:
        """Return each satellite's delta-v, [..., satellites]. `groups` names each satellite's group."""
        altitudes_km = constants_like(
            elements.raan_rad, np.array([self._altitudes_km[name] for name in groups])
        )
        return delta_v_km_s(xp, elements, altitudes_km, self.settings.penalties.dropoff_inclination_deg)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        elements = orbits.elements
        # If only the angles are free, the value is constant. A slope of 0 in them shows that is no mistake.
        return (self.by_satellite(torch, elements, orbits.groups) + 0 * sum(elements[3:])).mean(-1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self.by_satellite(np, orbits.elements, orbits.groups).mean(-1)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {MEAN_DELTA_V: self.exact(orbits)}


class BudgetTerm(BuiltInTerm):
    """The worst satellite's value of the attribute of `Budget` that the term's one metric names.

    Attributes:
        needs: the setting that the metric needs, which also implies it. Groups without it are left out.
        follows: the attribute of `Budget` that is the term's value, if that is not the metric itself.
    """

    is_penalty = True
    needs: str | None = None
    follows: str | None = None

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.stands_for = self._metric = self.metrics[0].name
        if self.needs and not self.is_implied(settings):
            raise InputError(f"{self.needs}: is needed to compute {self._metric}.")
        self._groups = settings.groups
        self._latest: dict[str, tuple[bytes, Floats]] = {}

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return cls.needs is not None and any(map(attrgetter(cls.needs), settings.groups.values()))

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        elements = orbits.elements
        # If only the angles are free, most are constant. A slope of 0 in them shows that is no mistake.
        zero = 0 * torch.stack(elements[3:]).sum((0, 2))
        return self._worst(torch, self.follows or self._metric, elements, orbits.groups) + zero

    def exact(self, orbits: Orbits) -> AnyArray:
        return self._cached_worst(self.follows or self._metric, orbits)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self._metric: self._cached_worst(self._metric, orbits)}

    def _cached_worst(self, attribute: str, orbits: Orbits) -> AnyArray:
        """No window changes the value, so the latest design's is kept for its other windows."""
        design = np.array(orbits.elements).tobytes()
        latest_design, value = self._latest.get(attribute, (b"", None))
        if design != latest_design:
            value = self._worst(np, attribute, orbits.elements, orbits.groups)
            self._latest[attribute] = design, value
        return value

    def _worst(self, xp: ModuleType, attribute: str, elements: Elements, groups: Sequence[str]) -> AnyArray:
        """Return the largest value among each design's satellites, [designs]."""

        def worst_by_group(xp: ModuleType, elements: Elements, names: Sequence[str]) -> dict[str, AnyArray]:
            worst = {}
            for name in names:
                members = np.flatnonzero(np.array(groups) == name)
                of_group = Elements(*(element[:, members] for element in elements))
                values = getattr(Budget(xp, of_group, self.settings, self._groups[name]), attribute)
                if values is not None:
                    worst[name] = xp.amax(values, -1)
            return worst

        names = list(dict.fromkeys(groups))
        if xp is not np and len(names) > 1:  # spare autograd the groups that have no design's worst satellite
            worst = worst_by_group(np, in_numpy(elements), names)
            names = [list(worst)[n] for n in np.unique(np.argmax(list(worst.values()), 0))]
        return xp.amax(xp.stack(list(worst_by_group(xp, elements, names).values())), 0)


def _only(name: str, label: str, unit: str, description: str) -> tuple[Metric]:
    return (Metric(name, label, unit, description=description),)


class OnStationDay(BudgetTerm):
    metrics = _only(
        "on_station_day", "Time until on station", "days", "The mission day on which deployment ends."
    )
    needs = "launch.altitude_km"


class DeploymentDays(BudgetTerm):
    metrics = _only("deployment_days", "Deployment time", "days", "The time from release until on station.")
    needs = "launch.altitude_km"


class DeploymentDeltaV(BudgetTerm):
    metrics = _only(
        "deployment_delta_v_m_s",
        "Deployment delta-v",
        "m/s",
        "The cost of reaching the orbital slot, including drag.",
    )
    needs = "launch.altitude_km"


class DragDeltaV(BudgetTerm):
    metrics = _only(
        "drag_delta_v_m_s",
        "Drag make-up delta-v",
        "m/s",
        "The cost of canceling drag over the mission life, or over a year if none is set.",
    )
    needs = "spacecraft.mass_kg"


class Reentry(BudgetTerm):
    metrics = _only(
        "reentry_years",
        "Post-mission orbital lifetime",
        "years",
        "The time to decay to 120 km once drag make-up ends, without a disposal burn.",
    )
    needs = "spacecraft.mass_kg"
    follows = "decay_years"  # which is finite above low Earth orbit too


class DisposalDeltaV(BudgetTerm):
    metrics = _only(
        "disposal_delta_v_m_s",
        "Disposal delta-v",
        "m/s",
        "The cost of re-entering within five years, or reaching a graveyard orbit.",
    )
    needs = "spacecraft.mass_kg"


class Propellant(BudgetTerm):
    metrics = _only(
        "propellant_kg", "Propellant", "kg", "The mass used for deployment, drag make-up and disposal."
    )
    needs = "spacecraft.isp_s"

    def check(self, problem: Problem, is_optimized: bool) -> None:
        mass_kg = self.settings.greatest_mass_kg
        limit_kg = self.settings.limits.get("propellant_kg", 0.0)
        if limit_kg > MOST_PROPELLANT_SHARE * mass_kg:
            raise InputError(
                f"require.propellant_kg: a spacecraft of {mass_kg:g} kg cannot carry {limit_kg:g} kg of "
                f"propellant, as spacecraft.mass_kg includes it. Set at most "
                f"{MOST_PROPELLANT_SHARE * mass_kg:g}."
            )


class ProtonFlux(BudgetTerm):
    metrics = _only(
        "proton_flux_cm2_s", "Proton flux above 10 MeV", "/cm²/s", "The orbit average of AP8-MIN."
    )


class ElectronFlux(BudgetTerm):
    metrics = _only(
        "electron_flux_cm2_s", "Electron flux above 1 MeV", "/cm²/s", "The orbit average of AE8-MAX."
    )
