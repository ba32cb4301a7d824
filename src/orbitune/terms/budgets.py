"""The worst satellite's deployment, drag, disposal, propellant and radiation, each as a term."""

from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.budgets.budget import Budget
from orbitune.budgets.drag import DISPOSAL_YEARS
from orbitune.errors import InputError
from orbitune.orbits.elements import Elements
from orbitune.problem.view import Orbits
from orbitune.settings.root import Settings
from orbitune.term import Metric, Term

_GRAVEYARD_M_S = 500.0  # beyond this, satellites are usually parked and not brought down


class Budgeted(Term):
    """A figure of `Budget`, which its one metric names. Groups that lack what it needs are left out."""

    has_natural_zero = uses_numpy = True
    needs = ""  # the key that turns it on

    def __init__(self, settings: Settings) -> None:
        self.stands_for = self._name = self.metrics[0].name
        self._settings, self._groups = settings, settings.groups
        self._last: tuple[bytes, AnyArray] = b"", None
        if self.needs:
            section, key = self.needs.split(".")
            if all(getattr(getattr(each, section), key) is None for each in self._groups.values()):
                raise InputError(f"{self.needs}: is needed to work out {self._name}.")

    def relaxed(self, orbits: Orbits) -> AnyArray:
        import torch

        # Where only the angles are free most figures are constant, which is no mistake. The zero says so.
        return self._worst(torch, orbits) + 0 * torch.stack(orbits.elements[3:]).sum((0, 2))

    def exact(self, orbits: Orbits) -> AnyArray:
        """No window changes it, so the last design's is kept for its other windows."""
        key, (last_key, last) = np.array(orbits.elements).tobytes(), self._last
        self._last = key, (value := last if key == last_key else self._worst(np, orbits))
        return value

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self._name: self.exact(orbits)}

    def _worst(self, xp: ModuleType, orbits: Orbits) -> AnyArray:
        found = (getattr(each, self._name) for each in self._budgets(xp, orbits))
        return xp.amax(xp.concatenate([each for each in found if each is not None], axis=-1), -1)

    def _budgets(self, xp: ModuleType, orbits: Orbits) -> Iterator[Budget]:
        elements, members = orbits.elements, np.array(orbits.groups)
        for name in dict.fromkeys(orbits.groups):
            own = Elements(*(each[:, np.flatnonzero(members == name)] for each in elements))
            yield Budget(xp, own, self._settings, self._groups[name])


class DeploymentDays(Budgeted):
    metrics, needs = (Metric("deployment_days", "Deployment", "days"),), "launch.altitude_km"


class DeploymentDeltaV(Budgeted):
    metrics, needs = (Metric("deployment_delta_v_m_s", "Delta-v to deploy", "m/s"),), "launch.altitude_km"


class DragDeltaV(Budgeted):
    metrics, needs = (Metric("drag_delta_v_m_s", "Delta-v against drag", "m/s"),), "spacecraft.mass_kg"


class Reentry(Budgeted):
    metrics, needs = (Metric("reentry_years", "Time to re-entry", "years"),), "spacecraft.mass_kg"


class DisposalDeltaV(Budgeted):
    metrics, needs = (Metric("disposal_delta_v_m_s", "Delta-v for disposal", "m/s"),), "spacecraft.mass_kg"

    def cautions(self, metrics: Mapping[str, float]) -> Iterable[str]:
        if (cost := metrics[self._name]) > _GRAVEYARD_M_S:
            yield (
                f"Coming down within {DISPOSAL_YEARS:g} years takes {cost:,.0f} m/s. From such a height, "
                "satellites usually go to a graveyard orbit instead, which this budget does not price."
            )


class Propellant(Budgeted):
    metrics, needs = (Metric("propellant_kg", "Propellant", "kg"),), "spacecraft.isp_s"


class ProtonFlux(Budgeted):
    metrics = (Metric("proton_flux_cm2_s", "Protons over 10 MeV", "/cm²/s"),)


class ElectronFlux(Budgeted):
    metrics = (Metric("electron_flux_cm2_s", "Electrons over 1 MeV", "/cm²/s"),)
