"""Moving flying satellites with the fuel that they have."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import InputError, Interrupted
from orbitune.evaluation.evaluation import Evaluation
from orbitune.extensions import Extensions, UserTerms
from orbitune.maneuvers.burns import PROMISE_DEG, moves_of, worst_phase_miss_deg
from orbitune.maneuvers.planner import Planner
from orbitune.maneuvers.space import ManeuverProblem, maneuver_problem, planes_of
from orbitune.optimization.constraints import with_constraints
from orbitune.optimization.methods import check_extensions
from orbitune.optimization.outcome import RunContext
from orbitune.orbits import secular
from orbitune.orbits.constants import MINUTES_PER_DAY, SUN_RATE_RAD_MIN
from orbitune.orbits.elements import Elements, Satellite
from orbitune.records import FreeFlight, Maneuvers
from orbitune.result import Result
from orbitune.runs.assessment import Assessment, history_table
from orbitune.runs.devices import check_gpus, gpus_for
from orbitune.runs.folder import CHECKPOINTS
from orbitune.runs.run import Run
from orbitune.settings.root import Settings
from orbitune.signals import Signals

log = logging.getLogger(__name__)

_SUN_SYNCHRONOUS = 0.03  # how near to the Sun's rate a node's is, as a fraction
_LOCAL_TIME_MIN_A_YEAR = 10.0


def reconfigure(
    settings: Settings,
    folder: Path | str | None = None,
    *,
    terms: UserTerms | None = None,
    callbacks: Sequence[Any] = (),
) -> Result:
    """Plan burns along the track for flying satellites, and return the verified result beside doing nothing.

    Args:
        settings: `design` or else `fleet.file` names the satellites, and `maneuver` says what they may do.
        folder: where to write the run's files. One that holds the same run is continued. With None,
            nothing is written.
        terms: further terms of the loss by name, each a function of the orbits or an `orbitune.Term`.
        callbacks: Lightning callbacks, beside those of `settings.callbacks`.

    Returns:
        The result. `maneuvers` has the burns, `satellites` the element sets afterwards, and `initial` the
        metrics of doing nothing.

    Raises:
        InputError: if a setting, a file or a term is wrong, or the model does not suit an orbit.
    """
    given = Extensions(terms or {}, tuple(callbacks))
    with Run("reconfigure", given.recorded_in(settings), folder, callbacks=callbacks) as run:
        if earlier := run.earlier():
            return earlier
        problem = maneuver_problem(run.settings, terms)
        check_gpus(run.settings.trainer)
        if run.settings.terms:
            check_extensions(problem, given, trains_terms=False)
        if earlier := run.begin():
            return earlier
        from orbitune.optimization.training import train

        planner, checkpoints = Planner(problem), run.folder and run.folder / CHECKPOINTS
        outcome = train(
            problem,
            with_constraints(planner, planner.validation),
            RunContext(checkpoints, run.log_rows, partial(gpus_for, problem), given),
        )
        run.timings["optimize_s"] = outcome.seconds
        run.log_rows(outcome.rows)
        if outcome.signal_number:
            raise Interrupted(outcome.signal_number)
        work = {key: getattr(outcome, key) for key in ("gradient_steps", "evaluations", "backend")}
        work["history"] = history_table(outcome.rows) if outcome.rows else {}
        if outcome.failure:
            return run.finish(run.result(status="failed", error=outcome.failure, **work), problem)
        with run.timed("verify_s"):
            # The element sets mean nothing without their burns, so a signal waits until both are kept.
            with (signals := Signals()).deferred():
                maneuvers = _maneuvers(problem, outcome.design)
                run.keep(satellites=problem.satellites(outcome.design), maneuvers=maneuvers, **work)
            if signals.number:
                raise Interrupted(signals.number)
            fields = _assessed(problem, outcome.design, maneuvers)
        return run.finish(run.result(**fields, **work), problem)


def _maneuvers(problem: ManeuverProblem, plan: Floats) -> Maneuvers:
    flying, moves = problem.flying, moves_of(problem, plan)
    for move in moves:
        if (miss_deg := worst_phase_miss_deg(move)) > PROMISE_DEG:
            raise InputError(
                f"maneuver.delta_v_m_s: leaves too little to aim the burns of {move.satellite}, which would "
                f"miss its place by {miss_deg:.1f} deg. Raise it, or name that satellite in maneuver.fixed."
            )
    return Maneuvers(
        start=flying.start,
        arrival=flying.arrival,
        budget_m_s=problem.settings.maneuver.delta_v_m_s or 0.0,
        moves=moves,
        failed=tuple(each.name for each in flying.failed),
    )


def _assessed(problem: ManeuverProblem, plan: Floats, maneuvers: Maneuvers) -> dict[str, Any]:
    """The fields of the result. A plan that gains nothing over the life gives way to doing nothing."""
    idle, planned = problem.satellites(problem.initial), problem.satellites(plan)
    assessment = Assessment(problem, planned, baselines={"initial": idle})
    if maneuvers.moves and assessment.rank_of(idle) <= assessment.rank_of(planned):
        return _assessed(problem, problem.initial, maneuvers.model_copy(update={"moves": ()}))
    _warn_of_lost_sun_synchrony(problem.space.idle, problem.space.elements(np, plan))
    fields = assessment.fields()
    fields["elements"]["plane"] = planes_of(problem.space.idle) + 1
    measured = {
        "initial_loss": assessment.loss_of(idle),
        "free_flight": tuple(_free_flight(assessment, idle, fields)),
    }
    fields["maneuvers"] = maneuvers.model_copy(update=measured)
    return fields | {"delta_v_km_s": None}  # that one is from a drop-off orbit


def _free_flight(
    assessment: Assessment, idle: tuple[Satellite, ...], fields: dict[str, Any]
) -> Iterator[FreeFlight]:
    """Doing nothing in free flight, on the days on which the result's fields have the plan in free flight."""
    problem, life = assessment.problem, fields["lifetime"]
    objectives = {problem.objectives[0].name: fields} | {
        name: dict(found) for name, found in fields["extra_objectives"].items()
    }
    if life and life.free_flight:
        found = assessment.in_free_flight(idle)
        for n, (name, own) in enumerate(objectives.items()):
            yield FreeFlight(objective=name, planned=own["lifetime"].free_flight, initial=found.verified(n))
    elif not life:
        starts_min = tuple(window.offset_days * MINUTES_PER_DAY for window in fields["later"])
        later = Evaluation.of(replace(problem, starts_min=starts_min, flight="free"), idle).by_window()
        for n, (name, own) in enumerate(objectives.items()):
            for window, found in zip(own["later"], later, strict=True):
                yield FreeFlight(
                    objective=name,
                    offset_days=window.offset_days,
                    planned=window.verified,
                    initial=found.verified(n),
                )


def _warn_of_lost_sun_synchrony(before: Elements, after: Elements) -> None:
    cos_i = np.cos(before.inclination_rad)
    old, new = (
        cos_i * secular.rates_rad_min(each.semi_major_km, each.eccentricity, cos_i)[1] / SUN_RATE_RAD_MIN
        for each in (before, after)
    )
    drift_min = MINUTES_PER_DAY * np.abs(new - old)[np.abs(old - 1) < _SUN_SYNCHRONOUS].max(initial=0.0)
    if drift_min > _LOCAL_TIME_MIN_A_YEAR:
        log.warning(
            "The new heights shift the local time of sun-synchronous orbits by up to %.0f min a year. "
            "To keep it, set maneuver.max_height_change_km=0.",
            drift_min,
        )
