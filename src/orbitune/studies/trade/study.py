"""`orbitune trade`: find the front between two metrics, and leave a table, a page and each design's run."""

import logging
from pathlib import Path

from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms
from orbitune.files.tables.csv_out import write_csv
from orbitune.methods.choice import check_method
from orbitune.methods.scales import with_training_window
from orbitune.problem.build import optimization_problem
from orbitune.problem.further import check_further_metrics, terms_behind
from orbitune.problem.problem import DesignProblem
from orbitune.runs.devices import check_gpus
from orbitune.runs.folder import CHECKPOINTS, SETTINGS_FILE, as_begun
from orbitune.settings.root import Settings
from orbitune.studies.folder import conduct
from orbitune.studies.trade.axes import Axes, axes_of, with_worst_cases
from orbitune.studies.trade.choice import chosen
from orbitune.studies.trade.findings import Front
from orbitune.studies.trade.reporting import DESIGNS, tested_front

log = logging.getLogger(__name__)

PAGE, TABLE = "trade.html", "front.csv"
_ELEMENTS = ("altitude_km", "eccentricity", "inclination_deg")


def trade(settings: Settings, folder: Path | str, *, terms: UserTerms | None = None) -> Front:
    """Find the verified, non-dominated designs between the two metrics of `settings.trade.between`.

    Args:
        settings: the problem.
        folder: where to write the files. One that holds the same trade is continued.
        terms: further terms by name. Their values and metrics can be traded.

    Returns:
        The front. Each of its `designs` has the two `values`, and its run's `folder` within this one.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    given, folder = Extensions(terms or {}), Path(folder).expanduser()
    settings = as_begun(given.recorded_in(settings), folder)
    if settings.method.name != "search":
        raise InputError(
            f"method: a trade has its own search, and cannot use {settings.method.name}. Set method=search."
        )
    _check_folder(folder)
    problem = optimization_problem(settings, terms)
    axes = axes_of(problem)
    traded = terms_behind(axis.key for axis in axes if axis.owner and not axis.owner.is_named)
    check_further_metrics(settings, problem.objectives[0], traded)
    check_gpus(settings.trainer)
    check_method(problem, None, given)
    front = conduct("trade", settings, folder, Front, lambda: _trade(problem, axes, folder))
    for warning in front.warnings:
        log.warning("%s", warning)
    return front


def _check_folder(folder: Path) -> None:
    taken = [name for name in (DESIGNS, TABLE, PAGE) if (folder / name).exists()]
    if taken and not (folder / SETTINGS_FILE).exists():
        raise InputError(
            f"hydra.run.dir: a trade would overwrite {folder / taken[0]}. Choose another folder."
        )


def _trade(problem: DesignProblem, axes: Axes, folder: Path) -> Front:
    problem = with_training_window(with_worst_cases(problem, axes))
    front, results = tested_front(problem, axes, chosen(problem, axes, folder / CHECKPOINTS), folder)
    names = [metric.name for metric in front.between]
    # A user's metric may have the name of an element, and then takes its place.
    elements = [name for name in (*_ELEMENTS, "pattern") if name not in names]
    rows = ([*p.values, p.folder, *(getattr(p, name) for name in elements)] for p in front.designs)
    write_csv(folder / TABLE, [*names, "folder", *elements], rows)
    if problem.settings.report:
        from orbitune.studies.trade.page import write_pages

        write_pages(folder / PAGE, front, problem, axes, results)
    return front
