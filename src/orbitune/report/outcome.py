"""The old home of these names, until the studies import them from their new ones."""

from orbitune.records import ObjectiveResult, Table
from orbitune.report.page import write_brief as write_brief
from orbitune.report.tables import Targets
from orbitune.report.verdict import outcome as outcome
from orbitune.report.verdict import requirements_table

requirements = requirements_table


def worst_place(objective: ObjectiveResult, _: Table) -> str:
    return Targets(objective).worst_place()
