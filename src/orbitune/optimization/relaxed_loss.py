"""The relaxed loss as a torch module: from orbital elements to one number for each design."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from orbitune.build import design_problem, optimization_problem
from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms
from orbitune.loss.backends import Backend
from orbitune.loss.choice import backend_for
from orbitune.loss.relaxed_orbits import RelaxedOrbits
from orbitune.loss.terms import Loss, networks_in
from orbitune.optimization.constraints import ConstrainedLoss
from orbitune.optimization.schedule import BatchSampler, Descent
from orbitune.orbits.elements import Elements, check_elements
from orbitune.orbits.propagation import Propagator
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Batch
from orbitune.settings.root import Settings
from orbitune.settings.running import without_code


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
        self.problem = problem = gradient_problem(settings, Extensions(terms or {}), may_be_fixed=True)
        self.terms: Loss = ConstrainedLoss(problem)
        networks = torch.nn.ModuleList(net for term in self.terms.weighted for net in networks_in(term.term))
        self.term_parameters = torch.nn.ParameterList(p for p in networks.parameters() if p.requires_grad)
        self.propagator = Propagator(
            problem.space, problem.settings.objective.interpolate, problem.lifetime_min
        )
        self.backends: dict[torch.device, Backend] = {}
        self.backend_name = problem.settings.backend_name("cpu")  # that of the last to be chosen
        self._sampler = BatchSampler(problem, Descent(problem).stage)

    def forward(
        self,
        elements: Elements,
        step: int = 0,
        *,
        tau_deg: float | None = None,
        beta_min: float | None = None,
    ) -> Tensor:
        """Return the loss [designs], in float64, of elements [designs, satellites].

        Args:
            step: chooses the time grid, and the window if there is a mission life.
            tau_deg: the temperature of the visibility, in place of those of the settings.
            beta_min: likewise, that of the maximum revisit time.

        Raises:
            InputError: if the elements have another shape, or are no orbits.
        """
        check_elements(elements, None, self.problem.space.satellites)
        device = next((values.device for values in elements if isinstance(values, Tensor)), None)
        elements = Elements._make(
            torch.as_tensor(values, dtype=torch.float64, device=device) for values in elements
        )
        batch = self._sampler.at(step).with_temperatures(tau_deg, beta_min)
        return self.losses(self.orbits(elements, batch, self.propagator.beyond_bounds(elements)))

    def orbits(self, elements: Elements, batch: Batch, propagator: Propagator | None = None) -> RelaxedOrbits:
        """Return what the terms see: elements, positions and relaxed metrics, each computed when first read.

        Without a propagator, the elements must lie within the problem's bounds.
        """
        backend = self.backend(elements.raan_rad.device)
        return RelaxedOrbits(elements, batch, propagator or self.propagator, backend)

    def losses(self, orbits: RelaxedOrbits) -> Tensor:
        """Return the weighted sum of the terms, [designs].

        The first term is the paper's loss, `Coverage.relaxed` (Eq. 12 and 13).
        """
        return self.terms.total(self.terms.relaxed(orbits))

    def backend(self, device: torch.device) -> Backend:
        """Return the implementation of the visibility and the relaxations for this device."""
        if device not in self.backends:
            self.backend_name, self.backends[device] = backend_for(self.problem, device)
        return self.backends[device]


def gradient_problem(
    settings: Settings | DesignProblem | Mapping[str, Any], given: Extensions, may_be_fixed: bool = False
) -> DesignProblem:
    """Return the problem as `method=gradient` has it. With `may_be_fixed`, it needs no free element."""
    if isinstance(settings, DesignProblem):
        return settings
    if not isinstance(settings, Settings):  # hyperparameters from a checkpoint
        settings = Settings(**without_code(settings))
    changes = {"method.name": "gradient", "window.lifetime_days": settings.window.lifetime_days or 0.0}
    build = design_problem if may_be_fixed else optimization_problem
    return build(given.recorded_in(settings.replace(changes)), given.terms)


def check_all_are_trained(name: str, value: Tensor, trained: set[Tensor], advice: str) -> None:
    """Refuse a term whose value would give a gradient to a tensor that no optimizer moves."""
    visited = set()
    nodes = [value.grad_fn]
    while nodes:
        node = nodes.pop()
        if node is None or node in visited:
            continue
        visited.add(node)
        if hasattr(node, "variable") and node.variable not in trained:
            raise InputError(
                f"terms.{name}: has a parameter of the shape {list(node.variable.shape)} that would get a "
                f"gradient and never be trained. {advice}, or freeze it with requires_grad_(False)."
            )
        nodes += [source for source, _ in node.next_functions]
