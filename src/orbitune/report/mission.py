"""A plan of burns in words and tables, for the terminal and the page.

From launch to disposal in words and tables.
"""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from orbitune.records import BY_SUN, LATER_DAYS, SUNS, Maneuvers, Move, RunRecord
from orbitune.report import formats
from orbitune.report.formats import (
    MISSING,
    MOST_ROWS,
    Facts,
    TextTable,
    counted,
    cut_note,
    heading,
    minutes,
    number,
    utc,
)
from orbitune.settings.groups import Group
from orbitune.term import SERVICE_METRICS, Metric

_DRIFT_DRAG = Metric("drift_drag_m_s", "Drag while deploying", "m/s")


def facts_mission(result: RunRecord, groups: dict[str, Group]) -> Facts:
    found = []
    for name, group in groups.items():
        of, launch, craft = f" of {name}" * bool(name), group.launch, group.spacecraft
        if launch.altitude_km and result.deployments:
            budget = f"{launch.delta_v_m_s:g} m/s" if launch.delta_v_m_s is not None else None
            where = f"To {launch.altitude_km:,g} km on day {launch.day:g}"
            found.append((f"Launch{of}", f"{where}, with {budget or 'only the change of height'} to spend."))
        if craft.mass_kg:
            engine = f", and a specific impulse of {craft.isp_s:g} s" if craft.isp_s else ""
            shape = f"{craft.area_m2:g} m² with a drag coefficient of {craft.drag_coefficient:g}"
            found.append((f"Spacecraft{of}", f"{craft.mass_kg:g} kg, {shape}{engine}."))
    return found


def arrivals(result: RunRecord) -> list[str]:
    """When each launch's satellites are all on station."""
    lines = [
        f"The satellites{f' of {each.group}' * bool(each.group)} are on station on {each.arrival:%Y-%m-%d}, "
        f"{(each.arrival - each.release) / timedelta(days=1):,.1f} days after their release."
        for each in result.deployments
    ]
    if lines and not (result.lifetime and result.lifetime.first_day):
        lines.append("The figures of service are those of the whole fleet on station.")
    return lines


def by_sun(result: RunRecord) -> TextTable | None:
    """The worst satellite's figures that the Sun's activity changes."""
    table, chosen = result.budgets, result.config["environment"]["f107"] if result.budgets else 0
    suns = {
        "quiet_": f"Quiet ({SUNS['quiet']:g})",
        "": f"Chosen ({chosen:g})",
        "active_": f"Active ({SUNS['active']:g})",
    }
    rows = [
        (
            formats.heading(metric),
            *(formats.quantity(float(np.nanmax(table[sun + metric.name]))) for sun in suns),
        )
        for metric in _metrics(result)
        if metric.name in BY_SUN
    ]
    return TextTable(("The Sun (F10.7)", *suns.values()), rows) if rows else None


def budgets(result: RunRecord) -> TextTable | None:
    """The propellant comes first, as it sums up the rest."""
    table, metrics = result.budgets, sorted(_metrics(result), key=lambda each: each.name != "propellant_kg")
    rows = [
        (name, *(formats.quantity(float(table[metric.name][n])) for metric in metrics))
        for n, name in enumerate(table.get("name", [])[:MOST_ROWS])
    ]
    header = ("Satellite", *map(formats.column, metrics))
    return (
        TextTable(header, rows, cut_note(len(table["name"]), "satellites"), "budgets.csv") if rows else None
    )


def _metrics(result: RunRecord) -> list[Metric]:
    known = {each.name: each for each in (*result.further_metrics, _DRIFT_DRAG)}
    return [known[name] for name in result.budgets if name in known]


_MOST_NAMES = 10
_DECIMALS = {"coverage_pct": 2, "mean_max_revisit_min": 1, "max_revisit_min": 1, "unseen_targets": 0}
_COLUMNS = {
    "delta_v_m_s": ("Delta-v (m/s)", 2),
    "drift_height_km": ("To the drift orbit (km)", 1),
    "height_change_km": ("To the final orbit (km)", 1),
    "phase_change_deg": ("Phase (°)", 1),
    "node_change_deg": ("Node (°)", 2),
}


def verdict(result: RunRecord) -> str:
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


def free_flight(result: RunRecord) -> list[TextTable]:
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
        tables.append(TextTable((title, "Result", "Doing nothing"), rows))
    return tables


def facts(plan: Maneuvers) -> Facts:
    span = f"from {utc(plan.start)} to {utc(plan.arrival)}, which is day 0 of all figures"
    found = [("Manoeuvres", f"Up to {plan.budget_m_s:g} m/s for each satellite, {span}.")]
    if plan.failed:
        more = f" and {len(plan.failed) - _MOST_NAMES:,} more" if len(plan.failed) > _MOST_NAMES else ""
        found.append(("Failed", f"{', '.join(plan.failed[:_MOST_NAMES])}{more}."))
    return found


def burns(some: Sequence[Move]) -> TextTable | None:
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
    return TextTable(("Satellite", *(f"Burn {n + 1}" for n in range(most))), rows, note, "maneuvers.csv")


def moves(some: Sequence[Move]) -> TextTable | None:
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
    return TextTable(("Satellite", *(title for title, _ in _COLUMNS.values())), rows, note)


def _dearest(some: Sequence[Move]) -> list[Move]:
    return sorted(some, key=lambda move: -move.delta_v_m_s)[:MOST_ROWS]
