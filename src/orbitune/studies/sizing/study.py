"""`orbitune size`: try fleets, and leave the chosen one as a run, with a table, a plot and a page."""

import logging
from pathlib import Path

from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms
from orbitune.files.tables.csv_out import write_csv
from orbitune.jobs.run import Run
from orbitune.methods.choice import check_method
from orbitune.problem.build import evaluation_problem, optimization_problem
from orbitune.problem.fleets import chosen_satellites
from orbitune.problem.problem import Problem
from orbitune.result import FORMAT_VERSION, Result
from orbitune.runs.folder import RESULT_FILE
from orbitune.runs.store import write_tables
from orbitune.settings.root import Settings
from orbitune.studies.folder import quiet, read_record
from orbitune.studies.sizing.findings import Brief, SizeResult, Sizing
from orbitune.studies.sizing.page import write_pages
from orbitune.studies.sizing.plan import try_fleets
from orbitune.studies.sizing.splits import Split, check_sizable, settings_for, sized_groups, splits_of
from orbitune.studies.sizing.trials import Trials

log = logging.getLogger(__name__)

PAGE, TABLE = "size.html", "size.csv"
# These are of the run, and not of its design.
_OF_THE_RUN = ("job", "command", "config", "versions", "timings", "warnings", "inputs")


def size(
    settings: Settings, folder: Path | str | None = None, *, terms: UserTerms | None = None
) -> SizeResult:
    """Find the cheapest fleet whose verified metrics meet `settings.require`, over the life if there is one.

    Args:
        settings: the problem, with a requirement. `cost` has the prices, and `objective` ranks the designs
            of one fleet that meet it.
        folder: where to write the files. One that holds the same sizing is continued.
        terms: further terms of each search's loss, by name.

    Returns:
        The result for that fleet, or for the nearest if none meets it. `sizing.chosen.meets` says which.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    with Run("size", Extensions(terms or {}).recorded_in(settings), folder) as run:
        settings = run.settings
        check_sizable(settings)
        with quiet():
            existing = len(chosen_satellites(settings.fleet))
            splits = _splits(settings, existing)
            first = optimization_problem(settings_for(settings, splits[0], {}), terms)
            check_method(first, None, Extensions(terms or {}))
        metrics = tuple(each.metric for each in first.limits)
        if (earlier := run.begin()) and run.folder:
            stored = read_record(run.folder / RESULT_FILE, FORMAT_VERSION, Sizing, "sizing")
            return SizeResult(**dict(earlier), sizing=stored.model_copy(update={"metrics": metrics}))
        brief = Brief(
            require=settings.require,
            cost=settings.cost,
            metrics=metrics,
            implied={
                limit.metric.name: limit.limit
                for limit in first.limits
                if limit.metric.name not in settings.require.limits
            },
            group="".join(sized_groups(settings)),
        )
        trials = Trials(settings, brief, run.folder, terms)
        with run.timed("sizing_s"):
            if not (existing >= _at_once(settings) and trials.fleet_alone().meets):
                try_fleets(trials, splits)
            # The existing fleet alone is no design, however near it comes.
            chosen = brief.ranked(t for t in trials.all() if t.satellites or t.meets)[0]
            design = trials.result(chosen.kind, chosen.split)
        sizing = Sizing(
            **dict(brief),
            chosen=chosen,
            trials=tuple(trials.all()),
            lifetime_days=design.lifetime.days if design.lifetime else 0.0,
        )
        _warn(sizing, design)
        run.timings["optimize_s"] = design.timings.get("optimize_s", 0.0)
        own = {key: value for key, value in design if key not in _OF_THE_RUN}
        result = SizeResult(**dict(run.result(**own)), sizing=sizing)
        problem = _problem(settings, design, terms)
        if run.folder:
            _write(run.folder, result, problem)
        finished = run.finish(result, problem)
        assert isinstance(finished, SizeResult)  # a copy, with the final timings
        return finished


def _at_once(settings: Settings) -> int:
    """How many satellites a target must have in view."""
    return max(settings.sensor.fold, 4 * ("pdop" in settings.further_metrics))


def _splits(settings: Settings, existing: int) -> list[Split]:
    at_once = _at_once(settings)
    fewest, most = max(1, at_once - existing), settings.require.max_satellites
    if fewest > most:
        raise InputError(
            f"require.max_satellites: {most} cannot put the {at_once} that are needed in view at once. "
            "Raise it."
        )
    return [each for size in range(fewest, most + 1) for each in splits_of(size, settings.require.max_planes)]


def _warn(sizing: Sizing, design: Result) -> None:
    later = () if design.lifetime else design.later
    if not sizing.chosen.meets:
        log.warning("%s", sizing.verdict())
    elif lapse := next((window for window in later if not sizing.holds_for(window.verified)), None):
        log.warning(
            "The design meets the requirement in its own window, but not on day %g, with %s. "
            "To size for the mission's whole life, set window.lifetime_days, as to 365.",
            lapse.offset_days,
            sizing.stated(lapse.verified, " and "),
        )
    for warning in design.warnings:
        log.warning("%s", warning)


def _problem(settings: Settings, design: Result, terms: UserTerms | None) -> Problem:
    """The chosen design's own, with the files that the sizing was asked for."""
    wanted = {key: getattr(settings, key) for key in ("report", "czml", "access_intervals")}
    files = {key: settings.as_dict()[key] for key in ("targets", "fleet")}  # which may have moved since
    own = Settings(**design.config).replace(wanted | files | {"terms": settings.terms})
    with quiet():
        return optimization_problem(own, terms) if design.satellites else evaluation_problem(own, terms)[0]


def _write(folder: Path, result: SizeResult, problem: Problem) -> None:
    sizing, fields = result.sizing, ("kind", "satellites", "planes", "per_plane", "pattern")
    names = [
        name for name, _ in sizing.chosen.verified if all(hasattr(t.verified, name) for t in sizing.trials)
    ]
    rows = (
        [
            *(getattr(trial, name) for name in fields),
            *(getattr(trial.verified, name) for name in names),
            *map(int, (trial.too_close, trial.meets, trial == sizing.chosen)),
            sizing.cost_of(trial.split),
        ]
        for trial in sorted(sizing.trials, key=lambda trial: (trial.satellites, trial.planes))
    )
    write_csv(folder / TABLE, [*fields, *names, "too_close", "meets", "chosen", "cost"], rows)
    if problem.settings.report:
        write_tables(folder, result)  # the page links only the files that it finds
        write_pages(folder / PAGE, result, problem)
