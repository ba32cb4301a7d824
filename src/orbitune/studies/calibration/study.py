"""`orbitune calibrate`: descend from four starts, and try every combination on the four designs."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from orbitune.errors import InputError
from orbitune.files.atomic import write_text
from orbitune.files.tables.csv_out import write_csv
from orbitune.problem.build import optimization_problem
from orbitune.problem.grid import Grid
from orbitune.problem.problem import DesignProblem
from orbitune.report.page import write_page
from orbitune.settings.root import Settings
from orbitune.studies.calibration.figure import margins_figure
from orbitune.studies.calibration.findings import PAPER_DEFAULT, PAPER_SPLIT, Calibration
from orbitune.studies.calibration.grid import AXES, Trials, index_of, soft_losses, upper_tier
from orbitune.studies.descents import by_gradient, descend
from orbitune.studies.designs import Designs
from orbitune.studies.folder import FORMAT_VERSION, conduct
from orbitune.studies.starts import four_starts

PAGE, TABLE, CHOICE = "calibration.html", "calibration.csv", "choice.json"


def calibrate(settings: Settings, folder: Path | str) -> Calibration:
    settings, folder = by_gradient(settings, Path(folder)), Path(folder)
    if settings.extra_objectives:
        raise InputError("extra_objectives: calibration weighs one objective's terms. Calibrate each alone.")
    problems = {name: optimization_problem(each) for name, each in four_starts(settings).items()}
    return conduct("calibrate", settings, folder, Calibration, lambda: _calibrate(problems, folder))


def _calibrate(problems: Mapping[str, DesignProblem], folder: Path) -> Calibration:
    # The starts differ only in their coordinates, so any of the problems measures them all.
    problem, trails = next(iter(problems.values())), descend(problems, folder)
    batch = Designs(
        problem, Grid.of(problem, problem.samples), np.array([trail.path[-1] for trail in trails])
    )
    sampled = batch.sampled()[0][-1]
    verified = [problem.objectives[0].weights.loss_of(trail.ending.verified) for trail in trails]
    trials = Trials(soft_losses(batch), upper_tier(sampled))
    index = trials.chosen()
    findings = Calibration(
        descents=tuple(trail.ending for trail in trails),
        sampled_losses=tuple(sampled),
        verified_losses=tuple(verified),
        combinations=trials.margins.size,
        valid=int((trials.margins > 0).sum()),
        choice=None if index is None else trials.at(index),
        paper_default=trials.at(index_of(*PAPER_DEFAULT)),
        paper_split=trials.at(index_of(*PAPER_SPLIT)),
    )
    _write_table(folder / TABLE, trials, list(problems))
    choice = findings.choice and findings.choice.model_dump()
    write_text(
        folder / CHOICE, json.dumps({"format_version": FORMAT_VERSION, "choice": choice}, indent=2) + "\n"
    )
    if problem.settings.report:
        picture = margins_figure(trials, folder / "figures" / "calibration.png")
        write_page(folder / PAGE, PAGE, problem=problem, findings=findings, picture=picture)
    return findings


def _write_table(path: Path, trials: Trials, starts: list[str]) -> None:
    margins, chosen = trials.margins, trials.chosen()
    header = [*AXES, *(f"soft_loss_{name.replace('-', '_')}" for name in starts), "margin", "valid", "chosen"]
    rows = (
        [
            *(axis[n] for axis, n in zip(AXES.values(), index, strict=True)),
            *trials.losses[index],
            *(margins[index], int(margins[index] > 0), int(index == chosen)),
        ]
        for index in np.ndindex(margins.shape)
    )
    write_csv(path, header, rows)
