"""The callback that keeps a run's history and the path of its design."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger

from orbitune.arrays import Floats, Rows
from orbitune.evaluation.validation import Validation
from orbitune.model.callbacks import NanGuard
from orbitune.model.schedule import DESIGN_LOSS, is_milestone
from orbitune.settings.root import Settings

_MOST_POINTS = 256


class HistoryLogger(Logger):
    """A Lightning logger that holds what is logged until the history's next row."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self.pending: dict[str, float] = {}
        self._folder = folder

    @property
    def name(self) -> str:
        return "lightning"

    @property
    def version(self) -> str:
        return ""

    @property
    def save_dir(self) -> str:
        return self._folder

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.pending |= {name: float(value) for name, value in metrics.items() if name != "epoch"}

    def log_hyperparams(self, *arguments: Any, **options: Any) -> None:
        pass  # settings.json has them


class History(Callback):
    """The rows of `history.csv`, and the clock of the run.

    A row describes the design that a step started from. `on_rows` is shown them as they grow.
    """

    def __init__(
        self,
        settings: Settings,
        on_rows: Callable[[Rows], None] | None,
        guard: NanGuard,
        validation: Validation | None,
    ) -> None:
        self.every_steps, self._max_minutes = settings.logger.every_steps, settings.trainer.max_minutes
        self.on_rows, self._guard, self._validation = on_rows, guard, validation
        self.rows: Rows = []
        self.path: list[Floats] = []
        self.evaluations = 0
        self.seconds = 0.0
        self._rows_a_point = 1

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._began = time.perf_counter() - self.seconds

    def on_train_batch_start(self, trainer: Trainer, module: Any, batch: Any, batch_idx: int) -> None:
        self._passes = 0

    def on_before_backward(self, trainer: Trainer, module: Any, loss: torch.Tensor) -> None:
        self._passes += 1  # an optimizer such as L-BFGS takes the loss many times in a step

    def on_train_batch_end(
        self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        step = trainer.global_step - 1
        if step % self.every_steps == 0 and trainer.is_global_zero and not module.failure:
            design = self._guard.last_good[module.leader]
            self._add_point(design)
            row = {"step": step, "evaluations": self.evaluations, "seconds": self.seconds}
            metrics = outputs["metrics"] | module.schedule.metrics(design, step)
            if isinstance(trainer.logger, HistoryLogger):
                metrics, trainer.logger.pending = trainer.logger.pending | metrics, {}
            # A NumPy number would make the checkpoint unreadable, as it is loaded without running code.
            row |= {"stage": module.stage.number} | {name: float(value) for name, value in metrics.items()}
            # A schedule of many designs has validated its best already, so that one costs nothing.
            if self._validation and (module.schedule.width > 1 or is_milestone(len(self.rows))):
                began = time.perf_counter()
                held = module.schedule.best_so_far(self._guard.last_good)
                row[DESIGN_LOSS] = self._validation.evaluate(held).loss
                self._began += time.perf_counter() - began
            self.rows.append(row)
            if self.on_rows:
                self.on_rows(self.rows)
        self.evaluations += self._passes * module.active
        self.seconds = time.perf_counter() - self._began
        if self._max_minutes:  # by this clock, which does not charge the method for `DESIGN_LOSS`
            trainer.should_stop |= trainer.strategy.broadcast(self.seconds >= 60 * self._max_minutes)

    def state_dict(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "path": torch.as_tensor(np.array(self.path)),
            "rows_a_point": self._rows_a_point,
            "evaluations": self.evaluations,
            "seconds": self.seconds,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.rows, self.path = state["rows"], list(state["path"].cpu().numpy())
        self._rows_a_point = state["rows_a_point"]
        self.evaluations, self.seconds = state["evaluations"], state["seconds"]

    def _add_point(self, design: Floats) -> None:
        """Whenever the path grows long, every other point goes."""
        if len(self.rows) % self._rows_a_point == 0:
            self.path.append(design)
        if len(self.path) > _MOST_POINTS:
            self.path, self._rows_a_point = self.path[::2], 2 * self._rows_a_point
