"""What a run returns: its record, with plots and with views for a notebook."""

from typing import TYPE_CHECKING

from orbitune.errors import InputError
from orbitune.records import RunRecord
from orbitune.report import summary
from orbitune.settings.root import Settings

if TYPE_CHECKING:
    from orbitune.report.canvas import Picture


class Result(RunRecord):
    """The outcome of a run: its status, metrics, design and tables.

    The fields are the keys of `result.json`, and the metrics at the top are those of the main objective.
    `satellites` has the element sets. `elements`, `targets` and `history` map a column's name to its array.
    """

    def plots(self) -> dict[str, "Picture"]:
        """The report's plots by name. A notebook shows each, and `plot.save(path)` writes it as a PNG."""
        from orbitune.report.write import redraw_figures  # imports matplotlib, which takes time

        if self.status != "done":
            raise InputError(f"The run has no plots, as its status is {self.status}.")
        return redraw_figures(self, self._design_settings())

    def _design_settings(self) -> Settings:
        """The settings whose constellation this design fits."""
        return Settings(**self.config)

    def __repr__(self) -> str:
        return summary.one_line(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from orbitune.report.page import notebook_html  # imports Jinja, which only pages need

        return notebook_html(self)
