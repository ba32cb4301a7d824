"""The files that a command writes into its folder. Any other file there is the user's."""

from pathlib import Path

from orbitune.settings.metrics import FURTHER_TERMS
from orbitune.settings.root import Settings

_DESIGN = ("design.tle", "design.omm.json", "design.omm.xml", "elements.csv")
_FIGURES = (
    "build_up",
    "convergence",
    "ground_tracks",
    "orbits_3d",
    "raan_mean_anomaly",
    "visibility_density",
)
_FIGURES_OF_AN_OBJECTIVE = ("access_timeline", "coverage_map", "gap_spread", "lifetime", "revisit_map")
_SLICES = ("landscape", "random", "configured", "near-uniform", "moderate", "clustered", "two-cluster")
_STUDY_TABLES = {
    "size": ["size.csv"],
    "trade": ["front.csv"],
    "calibrate": ["calibration.csv", "choice.json"],
    "landscape": [f"grids/{name}{ending}" for name in _SLICES for ending in (".csv", "-path.csv")],
}
_STUDY_PAGES = {
    "size": ["size.html", "figures/size.png"],
    "trade": ["trade.html", "figures/front.png"],
    "calibrate": ["calibration.html", "figures/calibration.png"],
    "landscape": ["landscape.html", *(f"figures/{name}.png" for name in _SLICES)],
}


def outputs_in(folder: Path, job: str, settings: Settings) -> list[Path]:
    """The files in a folder that this command would write, apart from its records and checkpoints."""
    names = list(_STUDY_TABLES.get(job, ()))
    if settings.report:
        names += _STUDY_PAGES.get(job, ())
    if job in ("optimize", "evaluate", "size", "reconfigure"):
        names += _tables(job, settings)
        if settings.report:
            names += ["report.html", *_figures(settings)]
        elif folder.parent.name == "designs":  # a study gives each of its designs a brief report
            names.append("report.html")
    return [folder / name for name in names if (folder / name).is_file()]


def _tables(job: str, settings: Settings) -> list[str]:
    endings = [".csv", *(f"-{name}.csv" for name in settings.extra_objectives)]
    names = [*_DESIGN, *(f"targets{ending}" for ending in endings)]
    if job != "evaluate":
        names.append("history.csv")
    if job == "reconfigure" or settings.has_launch:
        names += ["maneuvers.csv", "release.tle"]
    if any(FURTHER_TERMS[name].startswith("orbitune.terms.budgets.") for name in settings.further_metrics):
        names.append("budgets.csv")
    if "eclipse" in settings.further_metrics:
        names.append("eclipses.csv")
    if settings.access_intervals:
        names += [f"access{ending}" for ending in endings]
    if settings.czml:
        names.append("design.czml")
    return names


def _figures(settings: Settings) -> list[str]:
    suffixes = ["", *(f"_{name}" for name in settings.extra_objectives)]
    stems = [*_FIGURES, *(stem + suffix for stem in _FIGURES_OF_AN_OBJECTIVE for suffix in suffixes)]
    return [f"figures/{stem}.png" for stem in stems]
