"""Trying one fleet at a time. What has been tried is kept, so a sizing that is cut short goes on."""

import json
from dataclasses import replace
from pathlib import Path

from orbitune.budgets.budget import MOST_PROPELLANT_SHARE
from orbitune.evaluation.lifetime import measured
from orbitune.extensions import UserTerms
from orbitune.files.atomic import write_text
from orbitune.jobs.evaluate import evaluate
from orbitune.jobs.optimize import optimize
from orbitune.methods.baselines import Baselines
from orbitune.methods.scales import with_training_window
from orbitune.metrics.records import Record, Verified
from orbitune.problem.build import optimization_problem
from orbitune.result import Result
from orbitune.runs.folder import CHECKPOINTS, SETTINGS_FILE, stored_settings
from orbitune.settings.root import Settings
from orbitune.studies.folder import quiet, read_record
from orbitune.studies.sizing.findings import Brief, Kind, Trial
from orbitune.studies.sizing.splits import Split, settings_for

FORMAT_VERSION = 1
DESIGNS, CHECKPOINT = "designs", "trials.json"
_NO_SATELLITES = Split(0, 0)
_LEAST_EFFORT = 0.01
_PATTERN_ALONE = {"steps": 0, "method.starts": ["walker"], "method.effort": _LEAST_EFFORT}  # scans only once
_EFFORT_FOR_WINDOWS = 0.4  # a search without a life is far longer, and a sizing makes several
_DAYS_FOR_A_MISS = 8
_CHOSEN = ("objective", "extra_metrics", "method")


class _Tried(Record):
    trials: tuple[Trial, ...]


class Trials:
    """The fleets that a sizing has tried. Without a folder, they are kept only in memory."""

    def __init__(
        self, settings: Settings, brief: Brief, folder: Path | None, terms: UserTerms | None = None
    ) -> None:
        self.settings, self.brief, self.folder, self.terms = settings, brief, folder, terms
        self._path = folder and folder / CHECKPOINTS / CHECKPOINT
        tried = (
            read_record(self._path, FORMAT_VERSION, _Tried).trials
            if self._path and self._path.exists()
            else ()
        )
        self._known = {(trial.kind, trial.split): trial for trial in tried}
        self._results: dict[tuple[Kind, Split], Result] = {}

    def all(self) -> list[Trial]:
        return list(self._known.values())

    def fleet_alone(self) -> Trial:
        return self._by_run("fleet", _NO_SATELLITES)

    def walker(self, split: Split) -> Trial:
        if known := self._known.get(("walker", split)):
            return known
        with quiet():
            problem = optimization_problem(self._settings("walker", split), self.terms)
        baselines = Baselines.of(with_training_window(problem))
        design = problem.satellites(baselines.symmetric.design)
        if baselines.validation.plainly_misses(baselines.symmetric.design):  # which needs no timeline to show
            problem = replace(
                problem, settings=problem.settings.replace({"window.test_days": _DAYS_FOR_A_MISS})
            )
        tested = measured(problem, design, known=baselines.validation.timelines().get(design))
        is_apart = baselines.validation.is_apart(baselines.symmetric.design)
        return self._keep("walker", split, tested.verified(), is_apart, baselines.symmetric.name)

    def search(self, split: Split) -> Trial:
        return self._by_run("search", split)

    def result(self, kind: Kind, split: Split) -> Result:
        """The whole run behind a trial. For a pattern, that is a search of no steps."""
        if (kind, split) not in self._results:
            settings = self._settings(kind, split)
            place = place_of(kind, split)
            if (source := self.settings.resume) and (source / place / SETTINGS_FILE).exists():
                settings = settings.replace({"resume": source / place})
            for begun in (each / place for each in (self.folder, source) if each):
                if (begun / SETTINGS_FILE).exists():  # before format 3, a sizing chose each search's weights
                    settings = settings.replace({key: stored_settings(begun)[key] for key in _CHOSEN})
            with quiet():
                folder = self.folder and self.folder / place
                result = (
                    evaluate(settings, terms=self.terms)
                    if kind == "fleet"
                    else optimize(settings, folder, terms=self.terms)
                )
            if result.status != "done":
                raise ArithmeticError(f"The search of {split} failed. {result.error}")
            self._results[kind, split] = result
        return self._results[kind, split]

    def _settings(self, kind: Kind, split: Split) -> Settings:
        settings = self.settings
        if kind == "fleet":
            life_days = settings.replace({"method.name": "search"}).lifetime_days
            return settings.replace({"resume": None, "logger.name": "csv", "window.lifetime_days": life_days})
        if kind == "walker":
            return settings_for(settings, split, _PATTERN_ALONE)
        share = 1.0 if settings_for(settings, split, {}).lifetime_days else _EFFORT_FOR_WINDOWS
        return settings_for(
            settings, split, {"method.effort": max(share * settings.method.effort, _LEAST_EFFORT)}
        )

    def _by_run(self, kind: Kind, split: Split) -> Trial:
        if known := self._known.get((kind, split)):
            return known
        result = self.result(kind, split)
        assert result.verified  # as the run is done
        is_apart = not result.separation or result.separation.is_kept
        return self._keep(kind, split, result.verified, is_apart)

    def _keep(
        self, kind: Kind, split: Split, metrics: Verified, is_apart: bool, pattern: str | None = None
    ) -> Trial:
        # No size of fleet may be able to keep the default distance, so only a stated one can fail it.
        too_close = not is_apart and bool(self.settings.stated_distance_km)
        most_propellant_kg = MOST_PROPELLANT_SHARE * self.settings.greatest_mass_kg
        can_be_built = getattr(metrics, "propellant_kg", 0.0) <= most_propellant_kg
        trial = self._known[kind, split] = Trial(
            kind=kind,
            planes=split.planes,
            per_plane=split.per_plane,
            pattern=pattern,
            verified=metrics,
            too_close=too_close,
            meets=self.brief.holds_for(metrics) and can_be_built and not too_close,
        )
        if self._path:
            trials = [each.model_dump(mode="json") for each in self.all()]
            write_text(self._path, json.dumps({"format_version": FORMAT_VERSION, "trials": trials}))
        return trial


def place_of(kind: Kind, split: Split) -> Path:
    """The folder of a trial's run, within the sizing's."""
    return Path(DESIGNS, f"{split.planes}x{split.per_plane}-{kind}".removesuffix("-search"))
