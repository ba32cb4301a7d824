"""`orbitune size`: the cheapest constellation that meets the requirements.

`size_search` decides which sizes are tried, `size_trials` tries them, and `size_results` has their records,
their wording and the page.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BeforeValidator

from orbitune.arrays import Floats
from orbitune.build import evaluation_problem, optimization_problem
from orbitune.errors import InputError
from orbitune.extensions import Extensions, UserTerms
from orbitune.io.output import StateFile
from orbitune.metrics.registry import requested_terms
from orbitune.metrics.response_time import PERCENTILES
from orbitune.optimization.methods import check_method
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.elements import Elements
from orbitune.problem.fleets import read_fixed_fleet
from orbitune.problem.objective import is_out_of_reach
from orbitune.problem.problem import DesignProblem
from orbitune.records import Record
from orbitune.report import formats, requirements
from orbitune.runs import store
from orbitune.runs.assessment import Assessment, element_table
from orbitune.runs.folder import RESULT_FILE
from orbitune.runs.run import Run
from orbitune.settings import migrations
from orbitune.settings.root import Settings
from orbitune.studies import quiet, size_results
from orbitune.studies.size_patterns import budgets
from orbitune.studies.size_results import Criteria, SizeResult, Sizing, Split, Trial, settings_of
from orbitune.studies.size_search import MAX_PLANES, Offer, SizeSearch
from orbitune.studies.size_trials import TrialRunner

log = logging.getLogger(__name__)

_ORBIT_SAMPLES = 1024  # drawn within a group's bounds, to test budgets and access to the targets
_BUDGET_TOLERANCE = 1e-3  # the shortfall that an orbit between those samples might not have


def size(
    settings: Settings, folder: Path | str | None = None, *, terms: UserTerms | None = None
) -> SizeResult:
    """Find the cheapest constellation whose verified metrics meet `settings.require`.

    Args:
        settings: the problem, with a requirement. `cost` has the prices, and `objective` ranks the designs
            of one size that meet it.
        folder: where to write the files. One that holds the same sizing is continued.
        terms: further terms of each search's loss, by name.

    Returns:
        The result for that design, or for the nearest if none was found. `sizing.chosen.meets` says which.

    Raises:
        InputError: if a setting, a file or a term is wrong.
    """
    extensions = Extensions(terms or {})
    with Run("size", extensions.recorded_in(settings), folder, outputs=size_results.outputs) as run:
        settings = run.settings
        _check_sizable(settings)
        offers = _offers(settings)
        most = min(settings.require.max_satellites, sum(offer.satellites for offer in offers))
        kept = len(settings.layout) - sum(settings.groups[o.group].constellation.satellites for o in offers)
        needed = max(settings.sensor.fold, 4 if "pdop" in requested_terms(settings) else 1)  # a fix takes 4
        with quiet():
            missing = needed - len(read_fixed_fleet(settings.fleet)) - kept
        if missing > most:
            raise InputError(f"require.max_satellites: {most} is too few, as access takes {needed} at once.")
        # Some faults of a launch show only with a second satellite.
        few = tuple(Split(offer.group, min(max(2, missing), offer.satellites), 1) for offer in offers)
        smallest = optimization_problem(settings_of(few, settings), terms)
        check_method(smallest, None, extensions)
        limits = {limit.metric.name: limit.limit for limit in smallest.limits}
        criteria = Criteria(
            require=settings.require,
            cost=settings.cost,
            metrics=tuple(limit.metric for limit in smallest.limits),
            implied={name: value for name, value in limits.items() if name not in settings.require.limits},
            fewest=max(1, missing),
        )
        if earlier := run.begin():
            stored = StateFile(run.folder, RESULT_FILE, _StoredResult).read()
            assert stored
            sizing = stored.sizing.model_copy(update={"metrics": criteria.metrics})
            return SizeResult(**dict(earlier), sizing=sizing)

        return _size(run, criteria, offers, smallest, terms, may_need_none=missing <= 0)


class _StoredResult(Record):
    sizing: Annotated[Sizing, BeforeValidator(migrations.upgrade_sizing)]


def _size(
    run: Run,
    criteria: Criteria,
    offers: list[Offer],
    smallest: DesignProblem,
    terms: UserTerms | None,
    may_need_none: bool,
) -> SizeResult:
    """Do the work of a sizing whose input is good. `smallest` has a few satellites in each group."""
    days = smallest.settings.lifetime_days
    nothing = tuple(Split(offer.group, 0, 0) for offer in offers)
    kept = [group for group in smallest.space.groups if group.name not in {offer.group for offer in offers}]
    offers, obstacle = _usable(offers, [group.name for group in kept], smallest)
    fleet_alone: list[Trial] = []

    def sizing_of(chosen: Trial) -> Sizing:
        trials = (*fleet_alone, *search.trials.values())
        return Sizing(**dict(criteria), chosen=chosen, trials=trials, lifetime_days=days, obstacle=obstacle)

    def keep_best(best: Trial) -> None:
        """Leave the best design so far in the folder, in case the run goes no further."""
        sizing, design = sizing_of(best), runner.design(best)
        if best.meets:
            log.info("Best so far: %s.", sizing.described(best))
        elements = element_table(runner.problem(best.splits), design)
        run.result_type = SizeResult  # only now, as a failure before this has no `sizing`
        run.keep(sizing=sizing, satellites=design, elements=elements)
        if run.folder:
            result = run.result(status="interrupted")
            store.write_tables(run.folder, result)
            store.write_summary(run.folder, result)

    runner = TrialRunner(run, criteria, offers, terms)
    search = SizeSearch(criteria, offers, runner.trial, keep_best, has_life=bool(smallest.lifetime_min))
    with run.timed("sizing_s"):
        if may_need_none and any(group.size for group in kept):
            search.meets("scan", nothing)
        elif may_need_none and not kept:
            with quiet():
                alone = run.settings.replace({"window.lifetime_days": days})
                problem, _ = evaluation_problem(alone, terms)
            assessment = Assessment(problem, ())
            metrics = assessment.design.quoted.verified()
            meets = not criteria.shortfall(metrics)
            fleet_alone.append(Trial(kind="fleet", splits=nothing, cost=0, verified=metrics, meets=meets))
            if meets:
                return _finish(run, sizing_of(*fleet_alone), assessment, {})
        for splits in () if obstacle else runner.set_covers():
            search.meets("cover", splits, "cover")
        chosen = search.smallest() if obstacle else search.run()
        assessment = runner.assessment(chosen.splits, runner.design(chosen))
    return _finish(run, sizing_of(chosen), assessment, runner.search_fields(chosen))


def _finish(run: Run, sizing: Sizing, assessment: Assessment, of_search: dict[str, Any]) -> SizeResult:
    problem, design = assessment.problem, assessment.design.satellites
    if not sizing.chosen.meets:
        log.warning("%s", sizing.verdict())
    elif design and not problem.lifetime_min:
        later = assessment.on_later_days(design).by_window()
        if lapse := next((window for window in later if sizing.shortfall(window.verified())), None):
            log.warning(
                "The design meets the requirements in its own window, but not on mission day %g: %s. "
                "To size for a whole mission life, set window.lifetime_days, for example to 365.",
                lapse.measurements[0].start_min / MINUTES_PER_DAY,
                sizing.deciding_metrics(lapse.verified()),
            )
    run.result_type = SizeResult
    run.keep(sizing=sizing)
    result = cast(SizeResult, run.result(**assessment.fields() | of_search))
    if run.folder:
        size_results.write_sizing(run.folder, result, problem)
    return cast(SizeResult, run.finish(result, problem))


# What is to be sized


def _offers(settings: Settings) -> list[Offer]:
    """Return the groups to size: those without counts, or with `planes` beside a capacity or a price."""
    offers, require = [], settings.require
    for name, group in settings.groups.items():
        keys = settings.constellation.groups.get(name, {})
        is_offered = group.max_satellites is not None or keys.get("cost")
        if keys.get("per_plane") or keys.get("plane_sizes") or (keys.get("planes") and not is_offered):
            continue
        capacity = require.max_satellites if group.max_satellites is None else group.max_satellites
        planes = min(keys.get("planes") or MAX_PLANES, require.max_planes or MAX_PLANES, MAX_PLANES)
        offers.append(Offer(name, group.cost, min(capacity, require.max_satellites), planes))
        for element, span in group.constellation.spans().items():
            if span == "start" and len(getattr(group.constellation.start, element) or ()) > 1:
                raise InputError(
                    f"{group.key(f'constellation.{element}')}: holds several values, but sizing varies the "
                    "planes and the satellites. Give a number or bounds."
                )
    if not any(offer.satellites for offer in offers):
        raise InputError(
            "constellation.groups: every group has a fixed number of satellites, so there is nothing to "
            "size. Leave planes, per_plane and plane_sizes out of a group whose max_satellites is not 0."
        )
    return offers


def _check_sizable(settings: Settings) -> None:
    """Refuse settings that have no requirement, or that hold for only one size of constellation."""
    if not settings.require.limits:
        raise InputError(
            "require: nothing is required. Set a requirement on at least one metric, "
            "as in `orbitune size targets=europe require.mean_max_revisit_min=30`."
        )
    why = "but sizing varies the planes and the satellites"
    if settings.design:
        raise InputError(f"design: has a fixed size, {why}. To add to it, give it as fleet.file.")
    if settings.sensor.planes:
        raise InputError(f"sensor.planes: has an entry for each plane, {why}. Set it to [].")
    if settings.extra_objectives:
        raise InputError("extra_objectives: sizing takes only one objective. Size for each separately.")


# What no number of satellites can mend


def _usable(offers: list[Offer], kept: list[str], problem: DesignProblem) -> tuple[list[Offer], str]:
    """Return the offers, with no satellites where a budget cannot be met, and any `Sizing.obstacle`."""
    over_budget = dict(_over_budget(problem))
    usable = [replace(offer, satellites=0) if offer.group in over_budget else offer for offer in offers]
    if any(name in over_budget for name in kept) or not any(offer.satellites for offer in usable):
        return offers, " ".join(over_budget.values())
    for reason in over_budget.values():
        log.warning("%s That group gets no satellites.", reason)
    return usable, _out_of_reach(problem)


def _sample_designs(problem: DesignProblem) -> Floats:
    """Return random coordinates, [samples, size]. Many lie on the bounds, where most budgets are smallest."""
    fractions = np.random.default_rng(0).uniform(-0.2, 1.2, (_ORBIT_SAMPLES, problem.space.size))
    return problem.space.from_unit(fractions.clip(0, 1))


def _over_budget(problem: DesignProblem) -> Iterator[tuple[str, str]]:
    """Yield each group in which even one satellite exceeds a budget on every orbit, with the reason."""
    designs = _sample_designs(problem)
    for group in problem.space.groups:
        first = Elements(*(values[:, :1] for values in group.elements(np, designs[:, group.slots])))
        pairs = budgets(problem, group.name, first)
        excesses = np.array([[max(bound.excess(need), 0.0) for need in needs] for bound, needs in pairs])
        if pairs and excesses.sum(0).min() > _BUDGET_TOLERANCE:
            nearest = excesses.sum(0).argmin()
            misses = [
                f"{bound.key} is {formats.of_metric(bound.metric, needs[nearest])}, and must be "
                f"{requirements.demand(bound.metric, bound.limit)}"
                for bound, needs in pairs
                if bound.excess(needs[nearest]) > 0
            ]
            whose = f"the group {group.name}" if group.name else "`constellation`"
            yield group.name, f"On the best orbit that {whose} allows, {'; '.join(misses)}."


def _out_of_reach(problem: DesignProblem) -> str:
    """Say why, if the targets that no allowed orbit can access are enough to fail a requirement."""
    objective = problem.objectives[0]
    is_unseen = objective.weight > 0
    for design in _sample_designs(problem):
        is_unseen &= is_out_of_reach(objective, (*problem.satellites(design), *problem.fleet.satellites))
        if not is_unseen.any():
            return ""
    # Each has one gap as long as the mission life, of which a deployment may leave as little as a window.
    share = float(objective.weight @ is_unseen)
    gap_min = (
        problem.length_min if problem.settings.has_launch else problem.lifetime_min or problem.length_min
    )
    at_best = {name: gap_min * (1 - (1 - quantile) / share) for name, quantile in PERCENTILES.items()}
    at_best |= {
        "coverage_pct": 100 * (1 - share),
        "unseen_targets": is_unseen.sum(),
        "max_revisit_min": gap_min,
    }
    at_best |= {"mean_max_revisit_min": share * gap_min, "mean_response_min": share * gap_min / 2}
    if not any(limit.excess_in(at_best) > 0 for limit in problem.limits):
        return ""
    return (
        f"{formats.counted(int(is_unseen.sum()), 'target')} cannot be accessed from any allowed orbit. "
        "Change constellation.inclination_deg or the altitude, or widen the sensor."
    )
