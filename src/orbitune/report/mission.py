"""From launch to disposal in words and tables."""

from datetime import timedelta

import numpy as np

from orbitune.report import formats
from orbitune.report.listing import MOST_ROWS, Facts, Listing, cut_note
from orbitune.result import BY_SUN, SUNS, Result
from orbitune.settings.groups import Group
from orbitune.term import Metric

_DRIFT_DRAG = Metric("drift_drag_m_s", "Drag while deploying", "m/s")


def facts(result: Result, groups: dict[str, Group]) -> Facts:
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


def arrivals(result: Result) -> list[str]:
    """When each launch's satellites are all on station."""
    lines = [
        f"The satellites{f' of {each.group}' * bool(each.group)} are on station on {each.arrival:%Y-%m-%d}, "
        f"{(each.arrival - each.release) / timedelta(days=1):,.1f} days after their release."
        for each in result.deployments
    ]
    if lines and not (result.lifetime and result.lifetime.first_day):
        lines.append("The figures of service are those of the whole fleet on station.")
    return lines


def by_sun(result: Result) -> Listing | None:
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
    return Listing(("The Sun (F10.7)", *suns.values()), rows) if rows else None


def budgets(result: Result) -> Listing | None:
    """The propellant comes first, as it sums up the rest."""
    table, metrics = result.budgets, sorted(_metrics(result), key=lambda each: each.name != "propellant_kg")
    rows = [
        (name, *(formats.quantity(float(table[metric.name][n])) for metric in metrics))
        for n, name in enumerate(table.get("name", [])[:MOST_ROWS])
    ]
    header = ("Satellite", *map(formats.column, metrics))
    return Listing(header, rows, cut_note(len(table["name"]), "satellites"), "budgets.csv") if rows else None


def _metrics(result: Result) -> list[Metric]:
    known = {each.name: each for each in (*result.further_metrics, _DRIFT_DRAG)}
    return [known[name] for name in result.budgets if name in known]
