"""A plan of burns in words and tables, for the terminal and the page."""

from collections.abc import Sequence

from orbitune.maneuvers.records import LATER_DAYS, Maneuvers, Move
from orbitune.report.formats import MISSING, counted, heading, minutes, number, utc
from orbitune.report.listing import MOST_ROWS, Facts, Listing, cut_note
from orbitune.result import Result
from orbitune.term import SERVICE_METRICS

_MOST_NAMES = 10
_DECIMALS = {"coverage_pct": 2, "mean_max_revisit_min": 1, "max_revisit_min": 1, "unseen_targets": 0}
_COLUMNS = {
    "delta_v_m_s": ("Delta-v (m/s)", 2),
    "drift_height_km": ("To the drift orbit (km)", 1),
    "height_change_km": ("To the final orbit (km)", 1),
    "phase_change_deg": ("Phase (°)", 1),
    "node_change_deg": ("Node (°)", 2),
}


def verdict(result: Result) -> str:
    """What the plan spends and gains, or why there is none."""
    plan, loss = result.maneuvers, result.verified_loss
    if plan is None or loss is None or plan.initial_loss is None:
        return ""
    if not plan.budget_m_s:
        return "Doing nothing is the answer, as the budget is zero."
    if not plan.moves:
        beyond = " by more than the noise from day to day" if result.lifetime else ""
        return f"Doing nothing is the answer: no plan was found that beats it{beyond}."
    costs = [move.delta_v_m_s for move in plan.moves]
    burns = counted(sum(len(move.burns) for move in plan.moves), "burn")
    return (
        f"The plan moves {len(costs):,} of {counted(len(result.satellites), 'satellite')} with {burns}. "
        f"Each spends at most {max(costs):.2f} of its {plan.budget_m_s:g} m/s, "
        f"and all together {sum(costs):,.1f} m/s. "
        f"The verified loss is {loss:.4f}, against {plan.initial_loss:.4f} for doing nothing."
        f"{_in_free_flight(plan)}"
    )


def _in_free_flight(plan: Maneuvers) -> str:
    """A sentence to add, on the main objective over the life, or on nothing if that was not measured."""
    if not plan.free_flight or (flight := plan.free_flight[0]).offset_days is not None:
        return ""
    return (
        f" In free flight, the mean longest gap is {minutes(flight.planned.mean_max_revisit_min)} with the "
        f"plan, and {minutes(flight.initial.mean_max_revisit_min)} for doing nothing."
    )


def free_flight(result: Result) -> list[Listing]:
    """For the terminal: the plan beside doing nothing, where neither is kept on station."""
    plan, tables = result.maneuvers, []
    for flight in plan.free_flight if plan and plan.moves else ():
        title = "Free flight" if flight.offset_days is None else f"Free flight, day {flight.offset_days:g}"
        if result.extra_objectives:
            title += f": {flight.objective}"
        rows = [
            (
                heading(metric),
                number(getattr(flight.planned, metric.name), decimals),
                number(getattr(flight.initial, metric.name), decimals),
            )
            for metric in SERVICE_METRICS
            if (decimals := _DECIMALS.get(metric.name)) is not None
        ]
        tables.append(Listing((title, "Result", "Doing nothing"), rows))
    return tables


def facts(plan: Maneuvers) -> Facts:
    span = f"from {utc(plan.start)} to {utc(plan.arrival)}, which is day 0 of all figures"
    found = [("Manoeuvres", f"Up to {plan.budget_m_s:g} m/s for each satellite, {span}.")]
    if plan.failed:
        more = f" and {len(plan.failed) - _MOST_NAMES:,} more" if len(plan.failed) > _MOST_NAMES else ""
        found.append(("Failed", f"{', '.join(plan.failed[:_MOST_NAMES])}{more}."))
    return found


def burns(some: Sequence[Move]) -> Listing | None:
    """Each satellite's burns in their order, with the size and the direction over the time."""
    if not some:
        return None
    most = max(len(move.burns) for move in some)
    rows = [
        (
            move.satellite or str(move.catalog_number),
            *(f"{number(b.delta_v_m_s, 2)} m/s {b.direction}\n{utc(b.time)}" for b in move.burns),
            *[MISSING] * (most - len(move.burns)),
        )
        for move in _dearest(some)
    ]
    note = f"Prograde is along the velocity, and retrograde against it. {cut_note(len(some), 'satellites')}"
    return Listing(("Satellite", *(f"Burn {n + 1}" for n in range(most))), rows, note, "maneuvers.csv")


def moves(some: Sequence[Move]) -> Listing | None:
    """What each satellite spends, and how its orbit changes."""
    if not some:
        return None
    rows = [
        (
            move.satellite or str(move.catalog_number),
            *(number(getattr(move, key), digits) for key, (_, digits) in _COLUMNS.items()),
        )
        for move in _dearest(some)
    ]
    phase, node = (
        max(abs(getattr(move, key)) for move in some) for key in ("phase_miss_deg", "node_miss_deg")
    )
    strays = [abs(move.later_miss_deg) for move in some if move.later_miss_deg is not None]
    later = f" {LATER_DAYS} days later they are within {max(*strays, 0.01):.2f}° in phase." if strays else ""
    note = (
        "The dearest first. Heights and angles are changes beside doing nothing. A positive phase is ahead, "
        "and it counts whole laps. Flown numerically with J2, the burns arrive within "
        f"{max(phase, 0.01):.2f}° of the element sets in phase, and {max(node, 0.01):.2f}° in node.{later}"
    )
    return Listing(("Satellite", *(title for title, _ in _COLUMNS.values())), rows, note)


def _dearest(some: Sequence[Move]) -> list[Move]:
    return sorted(some, key=lambda move: -move.delta_v_m_s)[:MOST_ROWS]
