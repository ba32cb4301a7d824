"""The relaxed loss as a torch module, which needs no Trainer."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from orbitune.evaluation.gauges import GaugedLoss
from orbitune.extensions import Extensions, UserTerms
from orbitune.model.batches import BatchSampler
from orbitune.model.descent import Descent
from orbitune.model.term_parameters import parameters_of
from orbitune.orbits.elements import Elements, check_elements
from orbitune.orbits.propagator import Propagator
from orbitune.problem.batch import Batch
from orbitune.problem.build import design_problem, optimization_problem
from orbitune.problem.problem import DesignProblem
from orbitune.relaxed.backend import Backend
from orbitune.relaxed.orbits import RelaxedOrbits
from orbitune.relaxed.soft_metrics import backend_for
from orbitune.settings.extensions import without_code
from orbitune.settings.root import Settings
from orbitune.terms.loss import Loss


class RelaxedLoss(torch.nn.Module):
    """The differentiable loss of any orbital elements. A call changes nothing, and can be repeated.

    Its only parameters are those of its terms, if they have any.

    Args:
        settings: the problem. It sets the number of satellites, but its bounds do not limit their elements.
            A `window.lifetime_days` of None stands for 0, as for `method=gradient`.
        terms: further terms of the loss by name, each a function of the orbits or an `orbitune.Term`.
    """

    def __init__(self, settings: Settings | DesignProblem, terms: UserTerms | None = None) -> None:
        super().__init__()
        self.problem = problem = problem_of(settings, Extensions(terms or {}), may_be_fixed=True)
        self.terms: Loss = GaugedLoss(problem)
        self.term_parameters = torch.nn.ParameterList(parameters_of(self.terms.weighted))
        self.propagator = Propagator(
            problem.space, problem.settings.objective.interpolate, problem.lifetime_min
        )
        self.backends: dict[str, Backend] = {}  # by the kind of device
        self._sampler = BatchSampler(problem, Descent(problem).stage)

    def forward(
        self,
        elements: Elements,
        step: int = 0,
        *,
        tau_deg: float | None = None,
        beta_min: float | None = None,
    ) -> Tensor:
        """The loss [designs], in float64, of elements [designs, satellites].

        Args:
            step: chooses the time grid, and the day if there is a lifetime.
            tau_deg: the temperature of the visibility, in place of those of the settings.
            beta_min: likewise, that of the longest gap.

        Raises:
            InputError: if the elements have another shape, or are no orbits.
        """
        check_elements(elements, None, self.problem.space.satellites)
        device = next((each.device for each in elements if isinstance(each, Tensor)), None)
        elements = Elements(*(torch.as_tensor(each, dtype=torch.float64, device=device) for each in elements))
        batch = self._sampler.at(step).softened(tau_deg, beta_min)
        return self.of(self.orbits(elements, batch, self.propagator.beyond_bounds(elements)))

    def orbits(self, elements: Elements, batch: Batch, propagator: Propagator | None = None) -> RelaxedOrbits:
        """What the terms see. Without a propagator, the elements must be of the problem's design space."""
        backend = self.backend(elements.raan_rad.device.type)
        return RelaxedOrbits(elements, batch, propagator or self.propagator, backend)

    def of(self, orbits: RelaxedOrbits) -> Tensor:
        """The loss [designs]: visibility, noisy OR, leaky gaps and LogSumExp, and the other terms."""
        return self.terms.total(self.terms.relaxed(orbits))

    def backend(self, device_type: str) -> Backend:
        if device_type not in self.backends:
            self.backends[device_type] = backend_for(self.problem.settings, device_type)
        return self.backends[device_type]


def problem_of(
    settings: Settings | DesignProblem | Mapping[str, Any], given: Extensions, may_be_fixed: bool = False
) -> DesignProblem:
    """The problem as `method=gradient` has it."""
    if isinstance(settings, DesignProblem):
        return settings
    if not isinstance(settings, Settings):  # hyperparameters from a checkpoint
        settings = Settings(**without_code(settings))
    recipe = {"method.name": "gradient", "window.lifetime_days": settings.window.lifetime_days or 0.0}
    build = design_problem if may_be_fixed else optimization_problem
    return build(given.recorded_in(settings.replace(recipe)), given.terms)
