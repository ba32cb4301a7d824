"""A result as a notebook shows it: in a line, as a table, and as plots."""

import tempfile
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

from orbitune import progress
from orbitune.build import evaluation_problem
from orbitune.errors import InputError
from orbitune.records import RunRecord
from orbitune.report import formats, verdict
from orbitune.settings.root import Settings
from orbitune.term import Term


@dataclass(frozen=True)
class Plot:
    """A picture that a notebook shows."""

    name: str
    png: bytes = field(repr=False)

    def save(self, path: Path | str) -> None:
        Path(path).write_bytes(self.png)

    def _repr_png_(self) -> bytes:
        return self.png


def summary(result: RunRecord) -> str:
    parts = [result.status, formats.counted(len(result.satellites) + result.fixed_satellites, "satellite")]
    if found := result.verified:
        parts += [
            f"coverage {found.coverage_pct:.2f} %",
            f"mean longest gap {found.mean_max_revisit_min:.1f} min",
        ]
    if result.warnings:
        parts.append(formats.counted(len(result.warnings), "warning"))
    return f"<{type(result).__name__} of {result.job}: {', '.join(parts)}>"


def table(result: RunRecord) -> str:
    """The terminal's tables, with the verdict and the warnings."""
    html = "" if result.verified else f"<p>{escape(summary(result))}</p>"
    for listing in verdict.listings(result) if result.verified else ():
        head = "".join(f"<th>{escape(cell)}</th>" for cell in listing.header)
        rows = (
            f"<tr><th>{escape(name)}</th>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>"
            for name, *cells in listing.rows
        )
        html += f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    notes = (
        result.error,
        verdict.comparison(result),
        *verdict.requirements(result),
        *(f"Warning: {each}" for each in result.warnings),
    )
    return html + "".join(f"<p>{escape(note)}</p>" for note in notes if note)


def plots(result: RunRecord, settings: Settings) -> dict[str, Plot]:
    """This reads the run's input files again."""
    from orbitune.report.write import write_report

    if result.status != "done":
        raise InputError(f"The run has no plots, as its status is {result.status}.")
    keys = {"window.start": result.window_start and result.window_start.isoformat()}
    if result.maneuvers and not result.config["design"]:  # its fleet became its design
        keys |= {"fleet.file": None, "fleet.select": None}
    settings = settings.replace(keys)
    with tempfile.TemporaryDirectory() as folder, progress.shown(False):
        problem, _ = evaluation_problem(settings, dict.fromkeys(settings.terms, Term()), result.satellites)
        write_report(Path(folder), result, problem, None)
        return {path.stem: Plot(path.stem, path.read_bytes()) for path in sorted(Path(folder).rglob("*.png"))}
