"""Everything that people read about a result: sentences, tables, figures and pages.

The wording is in `statement` (the problem), `verdict` (the recommendation), `requirements`, `tables`,
`summary` (the terminal), the caption beside each figure's code, and the templates. A metric's label and
unit come from its `Metric`. `write.write_report` puts these parts together.

The names of the report's files are here, since a run needs them without the time to import matplotlib.
"""

from orbitune.settings.root import MAIN_OBJECTIVE, Settings

REPORT = "report.html"
RUN_FIGURES = (
    "visibility_density",
    "ground_tracks",
    "orbits_3d",
    "raan_mean_anomaly",
    "convergence",
    "build_up",
)
OBJECTIVE_FIGURES = ("coverage_map", "revisit_map", "gap_spread", "access_timeline", "lifetime")


def report_files(settings: Settings) -> list[str]:
    """Every file that the report may write for these settings, relative to the run's folder."""
    return [REPORT, *figure_files(settings).values()]


def figure_files(settings: Settings) -> dict[str, str]:
    """The file of each figure that the report may have, by the figure's name."""
    names = list(RUN_FIGURES)
    for objective in (MAIN_OBJECTIVE, *settings.extra_objectives):
        names += [figure_name(kind, objective) for kind in OBJECTIVE_FIGURES]
    return {name: f"figures/{name}.png" for name in names}


def figure_name(kind: str, objective: str) -> str:
    """The name of one of `OBJECTIVE_FIGURES` for an objective."""
    return kind if objective == MAIN_OBJECTIVE else f"{kind}_{objective}"
