"""The relaxed loss and its gradient on the unit cube, for a method that takes its own steps.

Parameters that belong to terms, and not to the design.

The relaxed loss as a torch module, which needs no Trainer.
"""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orbitune.arrays import Floats
from orbitune.build import design_problem, optimization_problem
from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms
from orbitune.loss.backends import Backend
from orbitune.loss.soft_orbits import RelaxedOrbits, backend_for
from orbitune.loss.total import Loss
from orbitune.optimization.constraints import ConstrainedLoss
from orbitune.optimization.schedule import BatchSampler, Descent
from orbitune.orbits.elements import Elements, check_elements
from orbitune.orbits.propagation import Propagator
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Batch, Grid
from orbitune.settings.root import Settings
from orbitune.settings.running import without_code
from orbitune.term import WeightedTerm

_DEPTH = 4


def parameters_of(terms: Iterable[WeightedTerm]) -> list[torch.nn.Parameter]:
    """Each `nn.Parameter` that wants a gradient, in the terms or in the modules that they hold."""
    found = {id(each): each for weighted in terms for each in _within(weighted.term, _DEPTH)}
    return [each for each in found.values() if each.requires_grad]


def check_all_are_trained(name: str, value: Tensor, trained: Iterable[Tensor], advice: str) -> None:
    """Refuse a term whose value would give a gradient to a tensor that no optimizer moves."""
    known, seen, nodes = {id(each) for each in trained}, set(), [value.grad_fn]
    while nodes:
        if (node := nodes.pop()) is None or node in seen:
            continue
        seen.add(node)
        if hasattr(node, "variable") and id(node.variable) not in known:
            raise InputError(
                f"terms.{name}: has a parameter of the shape {list(node.variable.shape)} that would get a "
                f"gradient and never be trained. {advice}, or freeze it with requires_grad_(False)."
            )
        nodes += [following for following, _ in node.next_functions]


def _within(thing: Any, depth: int) -> Iterator[torch.nn.Parameter]:
    if isinstance(thing, torch.nn.Parameter):
        yield thing
    elif isinstance(thing, torch.nn.Module):
        yield from thing.parameters()
    elif depth and not (inspect.ismodule(thing) or inspect.isclass(thing) or isinstance(thing, Tensor)):
        for each in _held_by(thing):
            yield from _within(each, depth - 1)


def _held_by(thing: Any) -> Iterable[Any]:
    if isinstance(thing, (list, tuple, Mapping)):
        return thing.values() if isinstance(thing, Mapping) else thing
    if isinstance(thing, partial):
        return thing.func, *thing.args, *thing.keywords.values()
    if inspect.isfunction(thing):
        return inspect.getclosurevars(thing).nonlocals.values()
    return [thing.__self__] if inspect.ismethod(thing) else getattr(thing, "__dict__", {}).values()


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
        self.terms: Loss = ConstrainedLoss(problem)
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


class CubeGradient:
    """It keeps to one grid, all targets and the temperatures of `method=gradient`, so it has no noise."""

    def __init__(self, problem: DesignProblem, grid: Grid) -> None:
        self._space, self._loss, stage = problem.space, RelaxedLoss(problem), Descent(problem).stage
        self._batch = Batch(
            grid, list(problem.objectives), stage.temperatures_at(0), hold_phase=stage.hold_phase
        )

    def __call__(self, design: Floats) -> list[float]:
        """The loss of a design's coordinates, and then its slope in each coordinate of the cube."""
        with torch.enable_grad():
            theta = torch.tensor(design[None], requires_grad=True)
            loss = self._loss.of(self._loss.orbits(self._space.elements(torch, theta), self._batch)).sum()
            (gradient,) = torch.autograd.grad(loss, theta)
        stretch = np.where(self._space.periodic, 2 * np.pi, 2 + 2 * np.cosh(design))  # of `from_unit`
        return [loss.item(), *(gradient[0].numpy() * stretch).tolist()]
