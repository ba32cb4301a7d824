"""The files beside a page, and what each is for."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import quote

from orbitune.report.listing import Facts, Link

REPORT = "report.html"
_RESULT = "result.json"  # written after the page, since it says that the folder is whole
_SUMMARY = "summary.html"  # the one page whose folder is not a run's
_CONTENTS = {
    "design.tle": "The satellites as two-line element sets.",
    "design.omm.json": "The same as orbit mean-elements messages (OMM), in CelesTrak's JSON.",
    "design.omm.xml": "The same as OMM in the XML of the CCSDS standard.",
    "elements.csv": "Each satellite's elements.",
    "release.tle": "The element sets at the release, from which the burns start.",
    "maneuvers.csv": "The time, size and direction of each burn.",
    "budgets.csv": "Each satellite's budget.",
    "eclipses.csv": "Each satellite's longest eclipse and beta angles.",
    "targets.csv": "Each target's metrics.",
    "access.csv": "Each pass of a satellite over a target.",
    "design.czml": "The satellites and targets, for Cesium.",
    "history.csv": "The loss and the metrics, step by step.",
    "size.html": "How the size of this fleet was chosen.",
    "size.csv": "Every fleet that was tried.",
    "front.csv": "The designs of the front.",
    "calibration.csv": "Every combination, with its margin.",
    "choice.json": "The chosen combination.",
    "comparison.csv": "Each row's loss, and its differences from the best row and the baseline.",
    "comparison.tex": "The same as a LaTeX table.",
    "differences.csv": "The difference in loss between every two rows.",
    "summary.csv": "Every figure of each row.",
    "runs.csv": "Every figure of each run.",
    "designs/": "The folder of each design's run.",
    "grids/": "Every value that is drawn.",
    "figures/": "The pictures, as PNG.",
    _RESULT: "The whole result.",
    "settings.json": "Every setting, and a digest of each input file.",
}


def files_beside(page: Path, objectives: Iterable[str] = ()) -> Facts:
    """A link to each that exists. `objectives` are the names of the further ones."""
    contents = _CONTENTS | {
        f"{kind}-{name}.csv": f"As {kind}.csv, for {name}."
        for name in objectives
        for kind in ("targets", "access")
    }
    return [
        (Link(name, quote(name)), content)
        for name, content in contents.items()
        if (name == _RESULT and page.name != _SUMMARY)
        or (name != page.name and (page.parent / name).exists())
    ]
