"""What the commands left, read back."""

import json
from dataclasses import dataclass
from pathlib import Path

from orbitune.result import Result
from orbitune.runs.store import load_result
from orbitune.studies.calibrate import Calibration
from orbitune.studies.landscape import Landscape
from paper.published import BASELINES


@dataclass(frozen=True)
class Runs:
    folder: Path
    toy: Result
    walker: Result
    walker_recovery: Result
    europe_walker: Result
    europe: Result
    ablations: dict[str, Result]  # by name
    random_starts: dict[int, Result]  # by seed
    baselines: dict[str, list[Result]]  # by method
    walker_landscape: Landscape
    calibration: Calibration

    @classmethod
    def below(cls, folder: Path) -> "Runs":
        singles = ("toy", "walker", "walker_recovery", "europe_walker", "europe")
        baselines = _sweep(folder / "baselines")
        return cls(
            folder,
            **{name: load_result(folder / name) for name in singles},
            ablations={run.config["name"]: run for run in _sweep(folder / "ablations")},
            random_starts={run.config["seed"]: run for run in _sweep(folder / "random_starts")},
            baselines={
                method: [run for run in baselines if run.config["method"]["name"] == method]
                for method in BASELINES
            },
            walker_landscape=Landscape(**_findings(folder / "walker_landscape")),
            calibration=Calibration(**_findings(folder / "calibration")),
        )

    @property
    def toy_separation_deg(self) -> float:
        first, second = self.toy.elements["mean_anomaly_deg"]
        return abs((second - first + 180) % 360 - 180)

    def europe_planes(self, column: str) -> list[float]:
        """Each plane's value of a column of elements.csv."""
        elements = self.europe.elements
        return list(dict(zip(elements["plane"], elements[column], strict=True)).values())


def _sweep(folder: Path) -> list[Result]:
    jobs = sorted(folder.glob("*/result.json"), key=lambda path: int(path.parent.name))
    return [load_result(path.parent) for path in jobs]


def _findings(folder: Path) -> dict:
    return json.loads((folder / "result.json").read_bytes())["findings"]
