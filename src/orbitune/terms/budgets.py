"""The worst satellite's deployment, drag, disposal, propellant and radiation, each as a term."""

from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType

import numpy as np

from orbitune.arrays import AnyArray
from orbitune.budgets.budget import Budget
from orbitune.budgets.drag import DISPOSAL_YEARS
from orbitune.errors import InputError
from orbitune.orbits.elements import Elements, in_numpy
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

        elements = orbits.elements
        # Where only the angles are free most figures are constant, which is no mistake. The zero says so.
        return self._worst(torch, elements, orbits.groups) + 0 * torch.stack(elements[3:]).sum((0, 2))

    def exact(self, orbits: Orbits) -> AnyArray:
        """No window changes it, so the last design's is kept for its other windows."""
        key, (last_key, last) = np.array(orbits.elements).tobytes(), self._last
        self._last = (
            key,
            (value := last if key == last_key else self._worst(np, orbits.elements, orbits.groups)),
        )
        return value

    def measure(self, orbits: Orbits) -> dict[str, AnyArray]:
        return {self._name: self.exact(orbits)}

    def _worst(self, xp: ModuleType, elements: Elements, groups: Sequence[str]) -> AnyArray:
        """[designs]. Autograd is spared the groups that have no design's worst satellite."""
        names = list(dict.fromkeys(groups))
        if xp is not np and len(names) > 1:
            found = self._by_group(np, in_numpy(elements), groups, names)
            names = [[*found][n] for n in np.unique(np.argmax([*found.values()], 0))]
        return xp.amax(xp.stack([*self._by_group(xp, elements, groups, names).values()]), 0)

    def _by_group(
        self, xp: ModuleType, elements: Elements, groups: Sequence[str], names: Sequence[str]
    ) -> dict[str, AnyArray]:
        found = {}
        for name in names:
            own = Elements(*(each[:, np.flatnonzero(np.array(groups) == name)] for each in elements))
            found[name] = getattr(Budget(xp, own, self._settings, self._groups[name]), self._name)
        return {name: xp.amax(each, -1) for name, each in found.items() if each is not None}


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
