"""Settings of the metrics beyond coverage and revisit."""

from functools import cache
from importlib import import_module
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from orbitune.settings.base import Section, one_or_more
from orbitune.settings.inputs import AxisOrder, Headings, Latitude, Longitude, TargetSettings, UserPath

# Our terms beyond coverage and revisit, by their names in `extra_metrics`.
FURTHER_TERMS = {
    "least_elevation": "orbitune.terms.least_elevation.LeastElevation",
    "pdop": "orbitune.terms.dilution.Dilution",
    "latency": "orbitune.terms.latency.Latency",
    "one_lost": "orbitune.terms.one_lost.OneLost",
    "eclipse": "orbitune.terms.eclipse.Eclipse",
    "wait": "orbitune.terms.wait.Wait",
    "required_gap": "orbitune.terms.required_gap.RequiredGap",
    "deployment_days": "orbitune.terms.budgets.DeploymentDays",
    "deployment_delta_v": "orbitune.terms.budgets.DeploymentDeltaV",
    "drag": "orbitune.terms.budgets.DragDeltaV",
    "reentry": "orbitune.terms.budgets.Reentry",
    "disposal": "orbitune.terms.budgets.DisposalDeltaV",
    "propellant": "orbitune.terms.budgets.Propellant",
    "protons": "orbitune.terms.budgets.ProtonFlux",
    "electrons": "orbitune.terms.budgets.ElectronFlux",
}
RADIATION = ("protons", "electrons")  # which "radiation" stands for
ExtraMetrics = Annotated[tuple[Literal[*FURTHER_TERMS, "radiation"], ...], one_or_more]  # type: ignore[valid-type]
WEIGHT_KEYS = {
    "least_elevation": "elevation_weight",
    "pdop": "pdop_weight",
    "latency": "latency_weight",
    "wait": "wait_weight",
    "required_gap": "required_gap_weight",
}


@cache
def further_terms_by_metric() -> dict[str, str]:
    """For each metric that those terms declare, the term's name."""
    paths = {name: path.rpartition(".") for name, path in FURTHER_TERMS.items()}
    classes = {name: getattr(import_module(module), last) for name, (module, _, last) in paths.items()}
    return {metric.name: name for name, each in classes.items() for metric in each.metrics}


class StationSettings(TargetSettings):
    section = "downlink"


class DownlinkSettings(Section):
    """Ground stations, given as `targets=points` takes sites. A station's own mask replaces the one here."""

    kind: Literal["points"] = "points"
    file: UserPath | None = None
    sites: tuple[tuple[str, Latitude, Longitude], ...] | None = Field(default=None, min_length=1)
    lat: str | None = None
    lon: str | None = None
    sheet: str | None = None
    layer: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    ignore: Headings = None
    axis_order: AxisOrder | None = None
    min_elevation_deg: float = Field(default=10.0, ge=-10, lt=90)

    @property
    def is_given(self) -> bool:
        return bool(self.file or self.sites)

    def stations(self) -> TargetSettings:
        return StationSettings(**self.model_dump(exclude={"min_elevation_deg"}))

    @model_validator(mode="after")
    def _is_one_list(self) -> Self:
        if self.is_given:
            self.stations()
        return self
