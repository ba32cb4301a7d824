"""Descending ahead of jobs that differ only in their seed, so that each finds its checkpoint finished."""

import logging
import math
from collections.abc import Hashable, Sequence
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path

import numpy as np

from orbitune.build import BYTES_PER_POSITION, memory_limits, optimization_problem
from orbitune.errors import InputError, out_of_memory_message
from orbitune.extensions import Extensions, name_of
from orbitune.kernels import threads
from orbitune.optimization.methods import check_method
from orbitune.optimization.schedule import Descent
from orbitune.problem.problem import DesignProblem
from orbitune.runs.devices import can_gain_from_a_gpu, check_gpus, gpu_names, gpus_for
from orbitune.runs.folder import CHECKPOINTS
from orbitune.runs.run import Run, failure
from orbitune.settings.root import Settings
from orbitune.settings.running import TARGET

log = logging.getLogger(__name__)

Job = tuple[Settings, Path]  # with its folder

MAX_MEMBERS = 256  # in one batch. Each holds a lock file open, and a process may open only so many
_BYTES_PER_TARGET = 100  # of a member's metrics and their gradients
_BYTES_PER_FIXED_POSITION = 500  # over a mission life, each member keeps the existing fleet on 16 days
# The optimizers that treat each coordinate by itself.
_ELEMENTWISE = ("Adadelta", "Adagrad", "Adam", "Adamax", "AdamW", "NAdam", "RAdam", "RMSprop", "SGD")


def why_alone(settings: Settings) -> str | None:
    """Return why runs of these settings cannot share their steps, or None if they can."""
    trainer = settings.trainer
    clips_by_norm = trainer.gradient_clip_val and trainer.gradient_clip_algorithm == "norm"
    scheduler = str(settings.scheduler.get(TARGET, "torch.optim."))
    if settings.method.name != "gradient":
        return "only method=gradient has the same stages for every seed"
    if str(settings.optimizer.get(TARGET)).removeprefix("torch.optim.") not in _ELEMENTWISE or clips_by_norm:
        return "the optimizer or the clipping would mix their gradients"
    if any(settings.callbacks.values()) or not scheduler.startswith("torch.optim.") or "Plateau" in scheduler:
        return "a callback or the scheduler watches each run"
    if trainer.max_minutes or trainer.detect_anomaly:
        return "trainer.max_minutes and trainer.detect_anomaly apply to one run"
    return None


def gpus_to_share(settings: Settings) -> int:
    """Return how many GPUs an ensemble of these settings may use."""
    gpus = 0 if settings.trainer.accelerator == "cpu" else len(gpu_names())
    if gpus and settings.trainer.accelerator == "auto":
        with suppress(Exception):  # the jobs will report it
            return gpus if can_gain_from_a_gpu(optimization_problem(settings)) else 0
    return gpus


def descend_ahead(jobs: Sequence[Job], on_gpu: bool, processes: int) -> None:
    """Take the steps of these jobs side by side, in one of so many processes, on a GPU of its own or not.

    Whatever goes wrong here is left to the jobs themselves, which resume from their checkpoints.
    """
    from orbitune.optimization.ensemble import CannotShareSteps

    try:
        with threads.limited(jobs[0][0].trainer.threads):
            _descend_in_batches(jobs, _batch_size(optimization_problem(jobs[0][0]), processes), on_gpu)
    except CannotShareSteps as reason:
        log.info("These seeds run one after another, as %s.", reason)
    except Exception as error:
        log.info(
            "These seeds continue one after another, as their ensemble failed: %s", failure(error)["error"]
        )


def _descend_in_batches(jobs: Sequence[Job], size: int, on_gpu: bool) -> None:
    from orbitune.optimization.ensemble import descend_together

    while jobs:
        try:
            with ExitStack() as locks:
                for members in _ensembles(jobs[:size], locks):
                    problems = list(members)
                    log.info(
                        "Descending with %d seeds side by side, from seed %d.",
                        len(problems),
                        problems[0].settings.seed,
                    )
                    # As in a job, the lease comes after the folders, so that two commands cannot deadlock.
                    with gpus_for(problems[0], insist=True) if on_gpu else nullcontext(()) as gpus:
                        descend_together(problems, list(members.values()), gpus)
            jobs = jobs[size:]
        except Exception as error:
            if size == 1 or not out_of_memory_message(error):
                raise
            size = math.ceil(min(size, len(jobs)) / 2)


def _ensembles(jobs: Sequence[Job], locks: ExitStack) -> list[dict[DesignProblem, Path]]:
    """Hold the jobs' folders. Return each set of problems that can share steps, with their checkpoints."""
    from orbitune.optimization.callbacks import CHECKPOINT, read_checkpoint

    ensembles: dict[tuple[int, Hashable], dict[DesignProblem, Path]] = {}
    for settings, folder in jobs:
        with suppress(InputError):  # the job will report it
            run = Run("optimize", settings, folder)
            problem = optimization_problem(run.settings)
            check_method(problem, run.saved_checkpoints(), Extensions())
            check_gpus(run.settings)
            if locks.enter_context(run.held()):
                continue
            path, steps = folder / CHECKPOINTS / CHECKPOINT, 0
            if path.exists():
                checkpoint = read_checkpoint(path)
                if checkpoint["state_dict"]["_extra_state"]["failure"] or checkpoint.get("stopped_early"):
                    continue
                steps = checkpoint["global_step"]
            if steps < Descent(problem).steps:
                ensembles.setdefault((steps, _what_a_seed_may_change(problem)), {})[problem] = path
    if len({loss for _, loss in ensembles}) > 1:
        log.info("The loss differs between seeds, so only those with the same one share their steps.")
    return [members for members in ensembles.values() if len(members) > 1]


def _what_a_seed_may_change(problem: DesignProblem) -> Hashable:
    """Return the parts of a loss that may follow the seed: held elements, requirement fits, users' terms."""
    held = np.array(problem.space.elements(np, np.zeros(problem.space.size))).tobytes()
    fitted_at = problem.initial.tobytes() if problem.limits else None
    return held, fitted_at, *(name_of(weighted.term) for weighted in problem.terms if weighted.is_named)


def _batch_size(problem: DesignProblem, processes: int) -> int:
    """Return how many members fit in half of the host's memory. A GPU that has less says so by an error."""
    positions = BYTES_PER_POSITION * problem.space.satellites + _BYTES_PER_FIXED_POSITION * len(problem.fleet)
    targets = _BYTES_PER_TARGET * sum(map(len, problem.objectives))
    member_bytes = problem.windows_per_step * (problem.samples * positions + targets)
    return int(np.clip(min(memory_limits())[0] / 2 / processes / member_bytes, 1, MAX_MEMBERS))
