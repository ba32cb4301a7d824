"""What a run returns: its record, with plots and with views for a notebook."""

from typing import Any

from orbitune.records import BY_SUN as BY_SUN
from orbitune.records import FORMAT_VERSION as FORMAT_VERSION
from orbitune.records import LIFETIME as LIFETIME
from orbitune.records import SUNS as SUNS
from orbitune.records import WORST_GAP as WORST_GAP
from orbitune.records import CheckedLimit as CheckedLimit
from orbitune.records import Lifetime as Lifetime
from orbitune.records import LifetimeWindow as LifetimeWindow
from orbitune.records import ObjectiveResult as ObjectiveResult
from orbitune.records import Pattern as Pattern
from orbitune.records import RunRecord
from orbitune.records import Separation as Separation
from orbitune.records import Table as Table
from orbitune.records import Window as Window
from orbitune.settings.root import Settings


class Result(RunRecord):
    """The outcome of a run: its status, metrics, design and tables.

    The fields are the keys of `result.json`, and the metrics at the top are those of the main objective.
    `satellites` has the element sets. `elements`, `targets` and `history` map a column's name to its array.
    """

    def plots(self) -> dict[str, Any]:
        """The report's plots by name. A notebook shows each, and `plot.save(path)` writes it as a PNG."""
        from orbitune.report import notebook

        return notebook.plots(self, self._design_settings())

    def _design_settings(self) -> Settings:
        """The settings whose constellation this design fits."""
        return Settings(**self.config)

    def __repr__(self) -> str:
        from orbitune.report import notebook

        return notebook.summary(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from orbitune.report import notebook

        return notebook.table(self)
