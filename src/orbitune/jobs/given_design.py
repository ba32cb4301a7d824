"""A design that a program hands to `evaluate`: in memory, in a checkpoint, or in any other file."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias, cast

from orbitune.errors import InputError
from orbitune.orbits.elements import Elements, check_elements, in_numpy
from orbitune.orbits.satellite import Satellite
from orbitune.settings.root import Settings

Design: TypeAlias = Elements | Sequence[Satellite] | Path | str


def given_design(
    settings: Settings, design: Design | None
) -> tuple[Settings, Elements | tuple[Satellite, ...] | None]:
    """The settings, and the design if they cannot name it. Its elements are then arrays [satellites]."""
    if isinstance(design, (str, os.PathLike)):
        settings, design = settings.replace({"design": os.fspath(design)}), None
    if design is None:
        is_checkpoint = settings.design and settings.design.suffix == ".ckpt"
        return settings, _in_checkpoint(settings.design) if settings.design and is_checkpoint else None
    settings = settings.model_copy(update={"design": None})
    if isinstance(design, Elements):
        elements = Elements(*(each[None] if each.ndim == 1 else each for each in in_numpy(design)))
        check_elements(elements, 1, None)
        return settings, Elements(*(each[0] for each in elements))
    if not (isinstance(design, Sequence) and design and all(isinstance(s, Satellite) for s in design)):
        raise InputError(
            f"design: must be orbitune.Elements, a module's satellites() or a path (got {design!r:.80})."
        )
    return settings, tuple(cast(Sequence[Satellite], design))


def _in_checkpoint(path: Path) -> tuple[Satellite, ...]:
    """Its terms have no say in where its satellites are, so blanks stand in for them."""
    import torch

    from orbitune.model.checkpoints import keep_one_design, settings_beside
    from orbitune.problem.build import design_problem
    from orbitune.settings.extensions import without_code
    from orbitune.term import Term

    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        keep_one_design(checkpoint)
        stored = (settings_beside(path) or checkpoint["hyper_parameters"])["settings"]
        theta = checkpoint["state_dict"]["theta"].numpy()
    except OSError as error:
        raise InputError(f"design: {path} cannot be read ({error.strerror}).") from None
    except Exception:  # the unpickler raises nearly any kind
        raise InputError(f"design: {path} is damaged, or is no checkpoint of a constellation.") from None
    settings = Settings(**without_code(stored))
    problem = design_problem(settings, dict.fromkeys(settings.terms, Term()))
    if theta.shape != (1, problem.space.size):
        raise InputError(f"design: {path} is that of a trade or of a plan. Give a run's folder instead.")
    return problem.satellites(theta[0])
