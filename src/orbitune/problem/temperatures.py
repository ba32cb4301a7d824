"""How soft the relaxed figures are."""

from typing import NamedTuple

from orbitune.settings.mission import ObjectiveSettings


class Temperatures(NamedTuple):
    """The temperatures of the relaxations. The defaults are the paper's."""

    tau_coverage_deg: float = 2.0
    tau_revisit_deg: float = 2.0
    beta_min: float = 10.0

    def unless_set(self, settings: ObjectiveSettings) -> "Temperatures":
        """These, but for any that the user has chosen."""
        return Temperatures(*(getattr(settings, name) or value for name, value in self._asdict().items()))
