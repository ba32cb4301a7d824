"""The worst satellite's deployment, drag, disposal, propellant and radiation, each as a term.

Delta-v from the drop-off orbit, as a term of the loss.
"""

from collections.abc import Sequence
from operator import attrgetter
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray, like
from orbitune.budgets.budget import Budget
from orbitune.budgets.deployment import delta_v_km_s
from orbitune.errors import InputError
from orbitune.loss.total import BuiltInTerm
from orbitune.orbits.elements import Elements, in_numpy
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric


class DeltaV(BuiltInTerm):
    """The satellites' mean delta-v from the circular orbit of their launch or of `penalties`, in km/s."""

    metrics = (Metric("mean_delta_v_km_s", "Mean delta-v", "km/s"),)
    stands_for = metrics[0].name
    has_natural_zero = uses_numpy = True

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return settings.has_dropoff and bool(
            settings.penalties.delta_v_weight
            or any("mean_delta_v_km_s" in key for key in (*settings.trade.between, *settings.require.limits))
        )

    def __init__(self, settings: Settings) -> None:
        if not settings.has_dropoff:
            raise InputError(
                "penalties.dropoff_altitude_km: is needed to work out delta-v, or else a launch."
            )
        self._altitudes_km = {name: settings.dropoff_km(each) for name, each in settings.groups.items()}
        self._inclination_deg = settings.penalties.dropoff_inclination_deg

    def of_each(self, xp: ModuleType, elements: Elements, groups: Sequence[str]) -> AnyArray:
        altitudes_km = like(elements.raan_rad, np.array([self._altitudes_km[name] for name in groups]))
        return delta_v_km_s(xp, elements, altitudes_km, self._inclination_deg)

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        elements = orbits.elements
        # Where only the angles are free the delta-v is constant, which is no mistake. The zero says so.
        return (self.of_each(torch, elements, orbits.groups) + 0 * sum(elements[3:])).mean(-1)

    def exact(self, orbits: Orbits) -> AnyArray:
        return self.of_each(np, orbits.elements, orbits.groups).mean(-1)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self.metrics[0].name: self.exact(orbits)}


class Budgeted(BuiltInTerm):
    """A figure of `Budget`, which its one metric names. Groups that lack what it needs are left out."""

    has_natural_zero = uses_numpy = True
    needs = ""  # the key that turns it on
    follows = ""  # the figure that is the term's value, if that is not the metric itself

    @classmethod
    def is_implied(cls, settings: Settings) -> bool:
        return bool(cls.needs) and any(attrgetter(cls.needs)(group) for group in settings.groups.values())

    def __init__(self, settings: Settings) -> None:
        self.stands_for = self._name = self.metrics[0].name
        self._value = self.follows or self._name
        self._settings, self._groups = settings, settings.groups
        self._last: dict[str, tuple[bytes, AnyArray]] = {}
        if self.needs:
            section, key = self.needs.split(".")
            if all(getattr(getattr(each, section), key) is None for each in self._groups.values()):
                raise InputError(f"{self.needs}: is needed to work out {self._name}.")

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        elements = orbits.elements
        # Where only the angles are free most figures are constant, which is no mistake. The zero says so.
        zero = 0 * torch.stack(elements[3:]).sum((0, 2))
        return self._worst(torch, self._value, elements, orbits.groups) + zero

    def exact(self, orbits: Orbits) -> AnyArray:
        return self._remembered(self._value, orbits)

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self._name: self._remembered(self._name, orbits)}

    def _remembered(self, name: str, orbits: Orbits) -> AnyArray:
        """No window changes a figure, so the last design's is kept for its other windows."""
        key, (last_key, value) = np.array(orbits.elements).tobytes(), self._last.get(name, (b"", None))
        if key != last_key:
            value = self._worst(np, name, orbits.elements, orbits.groups)
            self._last[name] = key, value
        return value

    def _worst(self, xp: ModuleType, figure: str, elements: Elements, groups: Sequence[str]) -> AnyArray:
        """[designs]. Autograd is spared the groups that have no design's worst satellite."""
        names = list(dict.fromkeys(groups))
        if xp is not np and len(names) > 1:
            found = self._by_group(np, figure, in_numpy(elements), groups, names)
            names = [[*found][n] for n in np.unique(np.argmax([*found.values()], 0))]
        return xp.amax(xp.stack([*self._by_group(xp, figure, elements, groups, names).values()]), 0)

    def _by_group(
        self, xp: ModuleType, figure: str, elements: Elements, groups: Sequence[str], names: Sequence[str]
    ) -> dict[str, AnyArray]:
        found = {}
        for name in names:
            own = Elements(*(each[:, np.flatnonzero(np.array(groups) == name)] for each in elements))
            found[name] = getattr(Budget(xp, own, self._settings, self._groups[name]), figure)
        return {name: xp.amax(each, -1) for name, each in found.items() if each is not None}


class OnStationDay(Budgeted):
    metrics, needs = (Metric("on_station_day", "Time until on station", "days"),), "launch.altitude_km"


class DeploymentDays(Budgeted):
    metrics, needs = (Metric("deployment_days", "Deployment", "days"),), "launch.altitude_km"


class DeploymentDeltaV(Budgeted):
    metrics, needs = (Metric("deployment_delta_v_m_s", "Delta-v to deploy", "m/s"),), "launch.altitude_km"


class DragDeltaV(Budgeted):
    metrics, needs = (Metric("drag_delta_v_m_s", "Delta-v against drag", "m/s"),), "spacecraft.mass_kg"


class Reentry(Budgeted):
    metrics, needs = (Metric("reentry_years", "Time to re-entry", "years"),), "spacecraft.mass_kg"
    follows = "decay_years"


class DisposalDeltaV(Budgeted):
    metrics, needs = (Metric("disposal_delta_v_m_s", "Delta-v for disposal", "m/s"),), "spacecraft.mass_kg"


class Propellant(Budgeted):
    metrics, needs = (Metric("propellant_kg", "Propellant", "kg"),), "spacecraft.isp_s"


class ProtonFlux(Budgeted):
    metrics = (Metric("proton_flux_cm2_s", "Protons over 10 MeV", "/cm²/s"),)


class ElectronFlux(Budgeted):
    metrics = (Metric("electron_flux_cm2_s", "Electrons over 1 MeV", "/cm²/s"),)
