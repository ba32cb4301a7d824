"""Runs of `method=gradient` that differ only in their seed, as the rows of one module's parameter.

Each member has its own start and its own batches, so it descends as it would alone. Its checkpoint is an
ordinary one, from which its own job goes on. That job adds the true metrics to the history. A member whose
loss stops being finite gets no further checkpoint here, so its own job repeats that step and reports it.
"""

import tempfile
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from torch import Tensor

from orbitune import progress
from orbitune.arrays import Ints, sent_to
from orbitune.errors import Interrupted, Signals
from orbitune.extensions import random_states
from orbitune.io.output import replacing
from orbitune.loss.backends import Backend
from orbitune.loss.relaxed_orbits import BoundBackend, RelaxedOrbits, ephemeris_of
from orbitune.loss.splitting import by_designs
from orbitune.optimization.callbacks import (
    CHECKPOINT,
    MAX_COORDINATE,
    Checkpoints,
    History,
    ProgressBar,
    read_checkpoint,
    schedule_columns,
    without_numpy,
)
from orbitune.optimization.module import ConstellationModule, stored_hyperparameters
from orbitune.optimization.training import make_trainer, process_set_up
from orbitune.orbits.elements import Elements
from orbitune.orbits.propagation import Propagator
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Batch
from orbitune.settings.migrations import FORMAT_VERSION

_WORK_PER_SAVE = 20  # times as long as the last checkpoints took must pass before the next, but for a stop


class CannotShareSteps(Exception):
    """The members would not descend side by side as they do alone. The message says why."""


def descend_together(problems: Sequence[DesignProblem], paths: Sequence[Path], gpus: tuple[int, ...]) -> None:
    """Take the members' remaining steps. Their checkpoints, at these paths, are all at one step or absent.

    Raises:
        Interrupted: if a signal has stopped them.
    """
    module, members, signals = Ensemble(problems), _Members(problems, paths), Signals()
    set_up = process_set_up(module.problem.settings, gpus, has_callbacks=False)
    with tempfile.TemporaryDirectory() as scratch, set_up, signals.deferred():
        path = Path(scratch, CHECKPOINT)
        if paths[0].exists():
            torch.save(members.merged_checkpoint(), path)
        callbacks = [members, Checkpoints(path, signals), ProgressBar(progress.enabled)]
        trainer = make_trainer(module, gpus, callbacks, Path(scratch))
        trainer.fit(module, ckpt_path=path if path.exists() else None, weights_only=True)
    if signals.number:
        raise Interrupted(signals.number)


class Ensemble(ConstellationModule):
    """A module whose rows of `theta` are the designs of several problems, which differ only in their seed."""

    def __init__(self, problems: Sequence[DesignProblem]) -> None:
        super().__init__(problems[0])
        self.theta = torch.nn.Parameter(torch.tensor(np.array([problem.initial for problem in problems])))
        self.active = len(problems)
        self.logs_steps = False
        self._samplers = [self._sampler.for_seed_of(problem) for problem in problems]
        self._shortcuts: dict[int, Hashable] = {}  # of the propagation, by a grid's number of samples

    def loss(self, batch: Batch | int | None = None) -> Tensor:
        """Return the sum of the members' losses, each on its own batch. `batch` receives their metrics."""
        batches = [sampler.at(self.global_step) for sampler in self._samplers]
        elements, propagator = self.problem.space.elements(torch, self.theta), self.relaxed.propagator
        for own in batches:
            if own.grid.samples not in self._shortcuts:
                first = Elements._make(element[:1] for element in elements)
                self._shortcuts[own.grid.samples] = ephemeris_of(propagator, first, own).shortcuts

        logged, total = self._drawn(batch).logged, self.theta.new_zeros(())
        for members in _grouped(self._shortcuts[own.grid.samples] for own in batches):
            index, stack = sent_to(self.theta, members), [batches[member] for member in members]
            stacked = Elements._make(element[index] for element in elements)
            backend = self.relaxed.backend(self.theta.device)
            losses = self.relaxed.losses(_MemberOrbits(stacked, stack, propagator, backend))
            total = total + losses.sum()
            for name, values in (stack[0].logged | {"loss": losses.detach()}).items():
                logged.setdefault(name, total.new_empty(self.active))[index] = values.to(total)
        return total

    def on_train_start(self) -> None:
        if len(self.relaxed.term_parameters):
            raise CannotShareSteps("a term has parameters of its own")
        self._random_states = None
        if self.problem.settings.is_extended:  # a term may have a generator of its own
            first, second = self.batch(), self.batch()
            self.loss(first)
            self.loss(second)
            if not torch.allclose(first.logged["loss"], second.logged["loss"], 1e-12, 0, equal_nan=True):
                raise CannotShareSteps("the loss draws random numbers")
            self._random_states = random_states()

    def on_after_backward(self) -> None:
        if self._random_states and random_states() != self._random_states:
            raise CannotShareSteps("the loss draws random numbers")

    def configure_callbacks(self) -> list[Callback]:
        return []


class _MemberOrbits(RelaxedOrbits):
    """Designs that each have a batch of their own. A term can read the elements and each target's metrics."""

    def __init__(
        self, elements: Elements, batches: Sequence[Batch], propagator: Propagator, backend: Backend
    ) -> None:
        self._grids = grids = [batch.grid for batch in batches]
        shape = len(grids[0].minutes), len(grids), max(grid.samples for grid in grids)
        minutes, sidereal_rad = np.zeros(shape), np.zeros(shape)
        for member, grid in enumerate(grids):
            minutes[:, member, : grid.samples] = grid.minutes
            sidereal_rad[:, member, : grid.samples] = grid.sidereal_rad
        steps_min: Any = np.array([grid.dt_min for grid in grids])
        stacked = replace(grids[0], dt_min=steps_min, minutes=minutes, sidereal_rad=sidereal_rad)
        super().__init__(elements, replace(batches[0], grid=stacked), propagator, backend)

    def _bind(self, tau_deg: float, series: str | None = None) -> BoundBackend:
        """The back end takes together all members whose grids are the same in what it reads of them."""
        grids = self._grids
        reads_epoch = self._objective.needs_daylight or grids[0].fleet.size
        groups = _grouped(id(grid) if reads_epoch else grid.samples for grid in grids)
        shares = [(members, self._request(grids[members[0]], tau_deg)) for members in groups]
        return partial(by_designs, self._backend, shares)

    def _refuse(self) -> NoReturn:
        raise CannotShareSteps("a term reads the times or the positions, and each seed has its own times")

    _grid = _moving = teme_km = chance = window_min = property(_refuse)


class _Members(Callback):
    """Keeps each member's history and checkpoint, for as long as its loss and its design are finite."""

    def __init__(self, problems: Sequence[DesignProblem], paths: Sequence[Path]) -> None:
        self._paths = paths
        self._hyperparameters = [stored_hyperparameters(problem.settings) for problem in problems]
        self._histories = [History() for _ in paths]
        self._next_save = 0.0

    def merged_checkpoint(self) -> dict[str, Any]:
        """Read the members' checkpoints, and return the ensemble's."""
        checkpoints = [read_checkpoint(path) for path in self._paths]
        for history, checkpoint in zip(self._histories, checkpoints, strict=True):
            history.load_state_dict(checkpoint["callbacks"][history.state_key])
        merged = _with_rows(torch.cat, checkpoints)
        merged["state_dict"]["_extra_state"]["active"] = len(checkpoints)
        return merged

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._is_finite = module.theta.new_ones(module.active, dtype=torch.bool)
        self._began = time.perf_counter() - self._histories[0].seconds

    def on_before_optimizer_step(self, trainer: Trainer, module: Any, optimizer: Any) -> None:
        self._is_finite &= module.theta.grad.sum(1).isfinite()
        self._before_step = module.theta.detach().clone()
        self._learning_rate = optimizer.param_groups[0]["lr"]

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        theta, logged, step = module.theta.detach(), outputs["logged"], trainer.global_step - 1
        self._is_finite &= logged["loss"].isfinite() & (theta.abs().amax(1) < MAX_COORDINATE)
        theta.copy_(theta.where(self._is_finite[:, None], self._before_step))
        if step % module.problem.settings.logger.every_steps:
            return
        rows = torch.stack(list(logged.values()), 1).tolist()
        columns = schedule_columns(outputs, self._learning_rate)
        for history, design, row in zip(
            self._histories, module.designs(self._before_step), rows, strict=True
        ):
            history.evaluations, history.seconds = step, time.perf_counter() - self._began
            history.add_row(step, 0, design, dict(zip(logged, row, strict=True)) | columns)

    def on_save_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        if time.perf_counter() < self._next_save and not trainer.should_stop:
            return
        on_host = _with_rows(lambda tensors: tensors[0].cpu(), [without_numpy(checkpoint)])
        on_host["state_dict"]["_extra_state"]["active"] = 1
        on_host["format_version"] = FORMAT_VERSION
        now = time.perf_counter()
        for member in self._is_finite.nonzero()[:, 0].tolist():
            history = self._histories[member]
            history.evaluations, history.seconds = trainer.global_step, now - self._began
            own = _with_rows(partial(_row, member), [on_host])
            own["callbacks"] = {history.state_key: history.state_dict()}
            own["hyper_parameters"] = self._hyperparameters[member]
            with replacing(self._paths[member]) as scratch:
                torch.save(own, scratch)
        self._next_save = now + _WORK_PER_SAVE * (time.perf_counter() - now)


def _with_rows(join: Callable[[list[Tensor]], Tensor], checkpoints: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the first checkpoint, with `theta` and each moment of the optimizer joined from those of all."""
    first = checkpoints[0]
    optimizer = first["optimizer_states"][0]
    theta = join([checkpoint["state_dict"]["theta"] for checkpoint in checkpoints])
    states = [checkpoint["optimizer_states"][0]["state"].get(0, {}) for checkpoint in checkpoints]
    moments = {
        name: join([state[name] for state in states]) if np.ndim(value) == 2 else value
        for name, value in states[0].items()
    }
    return first | {
        "state_dict": first["state_dict"] | {"theta": theta},
        "optimizer_states": [optimizer | {"state": {0: moments}}],
    }


def _row(member: int, tensors: list[Tensor]) -> Tensor:
    return tensors[0][member : member + 1].clone()  # torch would save all of the memory behind a view


def _grouped(keys: Iterable[Hashable]) -> list[Ints]:
    """Return the indices of each set of equal keys."""
    groups: dict[Hashable, list[int]] = {}
    for index, key in enumerate(keys):
        groups.setdefault(key, []).append(index)
    return [np.array(indices) for indices in groups.values()]
