"""Steering a descent along its limits.

A relaxed metric is biased by the temperatures, and noisy from day to day. So the best design so far goes
along as an anchor that does not move, and each other design is judged by how it differs from that one, in a
running mean. The pull of a limit then grows exponentially with that excess.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from orbitune.arrays import AnyArray, Floats
from orbitune.evaluation.gauges import Gauge, GaugedLoss
from orbitune.evaluation.validation import Validation
from orbitune.model.schedule import Schedule, Stage
from orbitune.problem.view import Orbits
from orbitune.terms.loss import Loss

if TYPE_CHECKING:
    from torch import Tensor

_STATE = "steering"  # its key in the schedule's memory
_MEMORY = 0.8  # of the running mean, at each step
_PULL, _MOST_PULL = 2.0, 30.0  # sizes of the loss for each unit of excess: at the limit, and far beyond it
_WIDTH_A_RATE, _NARROWEST = 0.3, 0.004  # the excess that multiplies the pull by e, by the learning rate


def steered(schedule: Schedule, validation: Validation) -> Schedule:
    """The schedule, made to keep the problem's limits if it has any that a gradient can feel."""
    gauges = list(GaugedLoss(validation.problem).gauges.values())
    return _Steered(schedule, validation, gauges) if any(each.proxy for each in gauges) else schedule


class _Steered(Schedule):
    """Another schedule, with an anchor as the last of each stage's designs."""

    def __init__(self, inner: Schedule, validation: Validation, gauges: list[Gauge]) -> None:
        self._inner, self._validation = inner, validation
        self.sets_learning_rate, self.steps, self.width = (
            inner.sets_learning_rate,
            inner.steps,
            inner.width + 1,
        )
        self.terms = self._loss = _Pulled(validation, gauges, self)

    @property
    def memory(self) -> dict[str, Any]:
        return self._inner.memory

    @memory.setter
    def memory(self, memory: dict[str, Any]) -> None:
        self._inner.memory = memory
        # An earlier release's checkpoint may lack a limit that is now implied. It pulls from the next stage.
        if (state := memory.get(_STATE)) and (missing := len(self._validation.limits) - len(state["anchor"])):
            state.update(anchor=[*state["anchor"], *[-1.0] * missing], leads=None)

    def stage_after(self, stage: Stage | None, designs: Floats) -> tuple[Stage, Floats]:
        stage, designs = self._inner.stage_after(stage, self._own(designs))
        anchor = self._inner.best_so_far(designs)
        self.memory[_STATE] = {
            "anchor": [float(each) for each in self._validation.excesses(anchor)],
            "size": self._validation.evaluate(anchor).size,
            "width": max(_WIDTH_A_RATE * stage.learning_rate[1], _NARROWEST),
            "leads": None,
        }
        return stage, np.array([*designs, anchor])

    def after_step(self, logged: Mapping[str, "Tensor"]) -> None:
        soft = np.array([logged[key].cpu().numpy() for key in self._loss.logged_keys])
        leads, state = soft - soft[:, -1:], self.memory[_STATE]
        before = leads if state["leads"] is None else np.array(state["leads"])
        state["leads"] = (_MEMORY * before + (1 - _MEMORY) * leads).tolist()

    def choose(self, designs: Floats) -> Floats:
        return self._inner.choose(self._own(designs))

    def best_so_far(self, designs: Floats) -> Floats:
        return self._inner.best_so_far(self._own(designs))

    def metrics(self, design: Floats, step: int) -> dict[str, float]:
        return self._inner.metrics(design, step)

    def _own(self, designs: Floats) -> Floats:
        return designs[:-1] if _STATE in self.memory else designs


class _Pulled(Loss):
    """The loss, with a gradient from each limit but no value, so that the history shows the aims alone."""

    def __init__(self, validation: Validation, gauges: list[Gauge], schedule: Schedule) -> None:
        super().__init__(validation.problem.terms)
        self._gauges, self._schedule = {n: each for n, each in enumerate(gauges) if each.proxy}, schedule
        self._names = [f"excess_{each.limit.key}" for each in self._gauges.values()]
        self.logged_keys = [f"soft_{name}" for name in self._names]
        self._scale = sum(abs(t.weight) * t.term.scale for t in self.weighted if not t.term.is_limit) or 1.0

    def relaxed(self, orbits: Orbits) -> dict[str, "Tensor"]:
        # The aims come first, as their pass of the back end leaves the values that the gauges need.
        values, state, pull = super().relaxed(orbits), self._schedule.memory[_STATE], 0
        for row, (n, gauge) in enumerate(self._gauges.items()):
            soft = gauge.soft_excess(orbits)
            orbits.log(self._names[row], soft)
            leads = soft.new_tensor(state["leads"][row]) if state["leads"] else (soft - soft[-1]).detach()
            strength = (_PULL * ((state["anchor"][n] + leads) / state["width"]).exp()).clamp(max=_MOST_PULL)
            pull = pull + strength * (soft - soft.detach())
        return values | {_STATE: max(state["size"], self._scale / 4) * pull}

    def total(self, values: Mapping[str, AnyArray]) -> AnyArray:
        import torch

        total = super().total(values) + values[_STATE]
        return torch.cat([total[:-1], total[-1:].detach()])
