"""`orbitune trade`: find the front between two metrics, and leave a table, a page and each design's run."""

import logging
from pathlib import Path

from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms
from orbitune.files.tables.csv_out import write_csv
from orbitune.methods.choice import check_method
from orbitune.problem.build import optimization_problem
from orbitune.problem.further import check_further_metrics
from orbitune.problem.problem import DesignProblem
from orbitune.report.page import write_page
from orbitune.report.statement import problem_facts
from orbitune.report.verdict import demand
from orbitune.result import Result
from orbitune.runs.devices import check_gpus
from orbitune.runs.folder import CHECKPOINTS, SETTINGS_FILE, as_begun
from orbitune.settings.metrics import WEIGHT_KEYS
from orbitune.settings.root import Settings
from orbitune.studies.folder import conduct
from orbitune.studies.trade.axes import Axes, axes_of, traded_names
from orbitune.studies.trade.choice import chosen
from orbitune.studies.trade.findings import Front
from orbitune.studies.trade.proxies import penalties_of
from orbitune.studies.trade.reporting import DESIGNS, tested_front

log = logging.getLogger(__name__)

PAGE, TABLE = "trade.html", "front.csv"
_ELEMENTS = ("altitude_km", "eccentricity", "inclination_deg")
_OF_ONE_DESIGN = (
    "Aim",
    "Life",
    "Station keeping",
    "Further terms",
    "Required",
)  # facts that the page leaves out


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
    traded = {name: 1.0 for name in WEIGHT_KEYS if f"metric:{name}" in traded_names(axes)}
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
    front, example = tested_front(problem, axes, chosen(problem, axes, folder / CHECKPOINTS), folder)
    names = [metric.name for metric in front.between]
    # A user's metric may have the name of an element, and then takes its place.
    elements = [name for name in (*_ELEMENTS, "pattern") if name not in names]
    rows = ([*p.values, p.folder, *(getattr(p, name) for name in elements)] for p in front.designs)
    write_csv(folder / TABLE, [*names, "folder", *elements], rows)
    if problem.settings.report:
        _write_page(folder, front, problem, axes, example)
    return front


def _write_page(folder: Path, front: Front, problem: DesignProblem, axes: Axes, example: Result) -> None:
    from orbitune.studies.trade.figure import front_figure

    facts = problem_facts(example.model_copy(update={"job": "optimize"}), problem)
    facts = [fact for fact in facts if fact[0] not in _OF_ONE_DESIGN]
    facts += [
        ("Required", f"{each.metric.label or each.key}: {demand(each.metric, each.limit)}.")
        for each in problem.limits
    ]
    if penalties := [
        f"{p.name.rpartition(':')[2]}, with weight {p.weight:g}" for p in penalties_of(problem, axes)
    ]:
        facts.append(("Penalties", f"{'; '.join(penalties)}."))
    picture = front_figure(front, folder / "figures" / "front.png")
    write_page(folder / PAGE, PAGE, front=front, picture=picture, facts=facts, command=example.command)
