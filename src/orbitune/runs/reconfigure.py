"""Planning maneuvers for satellites in orbit, within their delta-v budget."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orbitune.arrays import Floats
from orbitune.errors import Interrupted, Signals
from orbitune.extensions import Extensions, UserTerms
from orbitune.maneuvers.burns import plan_maneuvers
from orbitune.maneuvers.planner import Planner
from orbitune.maneuvers.space import ManeuverProblem, maneuver_problem, planes_of, secular_rates
from orbitune.optimization.constraints import with_constraints
from orbitune.optimization.methods import check_extensions
from orbitune.orbits.constants import MINUTES_PER_DAY, SUN_RATE_RAD_MIN
from orbitune.records import FreeFlight, Maneuvers
from orbitune.report import formats
from orbitune.result import Result
from orbitune.runs.assessment import Assessment
from orbitune.runs.devices import check_gpus
from orbitune.runs.run import Run
from orbitune.settings.root import Settings

log = logging.getLogger(__name__)

_SUN_SYNCHRONOUS = 0.03  # the largest relative difference between the RAAN rate and the Sun's rate
_LTAN_DRIFT_MIN_A_YEAR = 10.0  # a faster drift of the LTAN gets a warning


def reconfigure(
    settings: Settings,
    folder: Path | str | None = None,
    *,
    terms: UserTerms | None = None,
    callbacks: Sequence[Any] = (),
) -> Result:
    """Plan along-track burns for satellites in orbit, and return the verified result.

    Args:
        settings: `design` or else `fleet.file` names the satellites, and `maneuver` says what they may do.
        folder: where to write the run's files. One that holds the same run is continued. With None,
            nothing is written.
        terms: further terms of the loss by name, each a function of the orbits or an `orbitune.Term`.
        callbacks: Lightning callbacks, beside those of `settings.callbacks`.

    Returns:
        The result. `maneuvers` has the burns, `satellites` the element sets afterwards, and `initial` the
        metrics with no maneuver.

    Raises:
        InputError: if a setting, a file or a term is wrong, or the model does not suit an orbit.
    """
    extensions = Extensions(terms or {}, tuple(callbacks))
    with Run("reconfigure", extensions.recorded_in(settings), folder, callbacks=callbacks) as run:
        if earlier := run.earlier():
            return earlier
        problem = maneuver_problem(run.settings, terms)
        check_gpus(run.settings)
        if run.settings.terms or run.settings.relaxations.swapped:
            check_extensions(problem, extensions, trains_terms=False)
        if earlier := run.begin():
            return earlier

        from orbitune.optimization.training import train

        planner = Planner(problem)
        schedule = with_constraints(planner, planner.validation)
        outcome = train(problem, schedule, run.method_context(problem, extensions))
        run.keep_outcome(outcome)
        if outcome.failure:
            return run.finish(run.result(status="failed", error=outcome.failure), problem)

        with run.timed("verify_s"):
            # The element sets mean nothing without their burns, so a signal waits until both are kept.
            signals = Signals()
            with signals.deferred():
                maneuvers = plan_maneuvers(problem, outcome.design)
                run.keep(satellites=problem.satellites(outcome.design), maneuvers=maneuvers)
            if signals.number:
                raise Interrupted(signals.number)
            fields = _assess(problem, outcome.design, maneuvers)
        return run.finish(run.result(**fields), problem)


def _assess(problem: ManeuverProblem, plan: Floats, maneuvers: Maneuvers) -> dict[str, Any]:
    """Return the fields of the result. A plan that gains nothing over the mission life is dropped."""
    unmoved = problem.satellites(problem.initial)
    assessment = Assessment(problem, problem.satellites(plan), baselines={"initial": unmoved})
    initial = assessment.baselines["initial"]
    if maneuvers.moves and initial.rank <= assessment.design.rank:
        return _assess(problem, problem.initial, maneuvers.model_copy(update={"moves": ()}))
    _warn_of_lost_sun_synchrony(problem, plan)
    fields = assessment.fields()
    fields.pop("delta_v_km_s", None)  # that one is from a drop-off orbit
    fields["elements"]["plane"] = planes_of(problem.space.unmoved) + 1
    measured = {"initial_loss": initial.quoted.loss, "free_flight": tuple(_free_flight(assessment, fields))}
    return fields | {"maneuvers": maneuvers.model_copy(update=measured)}


def _free_flight(assessment: Assessment, fields: dict[str, Any]) -> Iterator[FreeFlight]:
    """Yield the metrics without station keeping, with the plan and with no maneuver, in the same windows."""
    names = [objective.name for objective in assessment.problem.objectives]
    results = [fields, *map(dict, fields["extra_objectives"].values())]
    unmoved = assessment.baselines["initial"].satellites
    if not fields["lifetime"]:
        days = assessment.on_later_days(unmoved).by_window()
        for n, result in enumerate(results):
            for planned, initial in zip(result["later"], days, strict=True):
                yield FreeFlight(
                    objective=names[n],
                    offset_days=planned.offset_days,
                    planned=planned.verified,
                    initial=initial.verified(n),
                )
    elif fields["lifetime"].free_flight:
        initial = assessment.in_free_flight(unmoved)
        for n, result in enumerate(results):
            planned = result["lifetime"].free_flight
            yield FreeFlight(objective=names[n], planned=planned, initial=initial.verified(n))


def _warn_of_lost_sun_synchrony(problem: ManeuverProblem, plan: Floats) -> None:
    orbits = problem.space.unmoved
    before = secular_rates(np, orbits, orbits.semi_major_km).node / SUN_RATE_RAD_MIN  # in turns a year
    after = secular_rates(np, orbits, problem.space.transfers(np, plan).final_km).node / SUN_RATE_RAD_MIN
    is_synchronous = np.abs(before - 1) < _SUN_SYNCHRONOUS
    drift_min = MINUTES_PER_DAY * np.abs(after - before)[is_synchronous].max(initial=0.0)
    if drift_min > _LTAN_DRIFT_MIN_A_YEAR:
        log.warning(
            "The new altitudes make the LTAN of sun-synchronous orbits drift by up to "
            f"{formats.minutes(drift_min)} a year. To keep the LTAN, set maneuver.max_height_change_km=0."
        )
