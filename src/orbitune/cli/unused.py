"""Refusing a key on the command line that would have no effect on any of the command's jobs.

Each field of the settings states which jobs use it (`UsedBy`). This module adds the rules that depend on
other settings. Only typed keys are checked, as an experiment or a run's folder may serve other commands too.
"""

from collections.abc import Collection, Sequence
from functools import cache

from hydra.core.override_parser.overrides_parser import OverridesParser

from orbitune.errors import InputError
from orbitune.settings.base import Job, UsedBy, dotted, narrowest
from orbitune.settings.constellation import COUNTS, PATTERN_ELEMENTS, ConstellationSettings
from orbitune.settings.root import Settings

# Why a job does not use a key or a section. None excepts a key from the reason of its section.
Reasons = dict[str, str | None]

_USED_BY = list(Settings.facts(UsedBy))
_FIXED_METHODS = {Job.SIZE: "search", Job.LANDSCAPE: "gradient", Job.CALIBRATE: "gradient"}
_PATTERN_STARTS = [f"constellation.start.{element}" for element in PATTERN_ELEMENTS]
_KEYS_OF_METRICS = ("downlink", "objective.pdop_limit", "require")
_COUNTS = [f"constellation.{key}" for key in COUNTS]
_FLEET_ALONE = "fleet.file is measured alone; give a design= too, or in its place"


def check_keys_are_used(
    command: str, jobs: Sequence[tuple[Sequence[str], Settings]], exempt: Collection[str] = ()
) -> None:
    """Raise an `InputError` that names each key whose value is used by none of the jobs that have it.

    Args:
        command: such as "optimize".
        jobs: the overrides and the settings of each job.
        exempt: keys that need not be used.
    """
    varies_seed = len({settings.seed for _, settings in jobs}) > 1
    used: set[tuple[str, str]] = set()
    unused: dict[tuple[str, str], str] = {}
    for overrides, settings in jobs:
        usage = _Usage(command, settings)
        reasons = usage.reasons(varies_seed)
        keys = [key for override in overrides for key in _keys_set_by(override)]
        if settings.extra_metrics or any(key.startswith(_KEYS_OF_METRICS) for key in keys):
            reasons |= usage.reasons_of_metrics()
        for override in overrides:
            for key in _keys_set_by(override):
                if key not in exempt and (reason := narrowest(key, reasons)):
                    unused[override, key] = reason
                else:
                    used.add((override, key))
    refused = {key: reason for (override, key), reason in unused.items() if (override, key) not in used}
    lines = [
        f"{', '.join(key for key in refused if refused[key] == reason)}: would have no effect, as {reason}."
        for reason in dict.fromkeys(refused.values())
    ]
    if lines:
        raise InputError("\n".join(lines))


@cache  # a sweep's jobs share most of their overrides
def _keys_set_by(override: str) -> list[str]:
    """Return the dotted keys, or the group. A null, or the option `none`, asks for nothing and sets none."""
    parsed = OverridesParser.create().parse_override(override)
    values = {} if parsed.is_delete() else dotted({parsed.key_or_group: parsed.value()})
    return [key for key, value in values.items() if value not in (None, "none", {}, [])]


class _Usage:
    """The keys that one job leaves unused."""

    def __init__(self, command: str, settings: Settings) -> None:
        self.settings = settings
        method = settings.method
        if command != "optimize":
            self.job = Job[command.upper()]
        elif method.is_descent:
            self.job = Job[method.name.upper()]
        else:
            self.job = Job.USER_METHOD if method.code else Job.GRADIENT_FREE
        self.command = f"`optimize method={method.name}`" if command == "optimize" else f"`{command}`"
        self.is_fleet_alone = self.job is Job.EVALUATE and bool(settings.fleet.file) and not settings.design

    def reasons(self, varies_seed: bool) -> Reasons:
        """Return the reason for each key that the job does not use."""
        reasons: Reasons = {}
        for key, use in _USED_BY:
            if not reasons.get(key):
                reasons[key] = None if self.job in use.jobs else use.reason.format(command=self.command)
        if varies_seed and not self._is_random():
            reasons["seed"] = "`evaluate` draws nothing at random, unless constellation.init=random"
        return reasons | self._problem() | self._orbits() | self._method() | self._descent() | self._outputs()

    def reasons_of_metrics(self) -> Reasons:
        """Return the reasons that depend on the measured metrics. A wrong `extra_metrics` is refused."""
        from orbitune.metrics import registry  # only if a key needs it, as it loads numba

        settings = self.settings
        requested = registry.requested_terms(settings)
        reasons: Reasons = {}
        if "latency" not in requested and not settings.terms:  # a term may read the stations
            reasons["downlink"] = "the latency is not measured; add extra_metrics=[latency]"
        if "pdop" not in requested:
            reasons["objective.pdop_limit"] = "PDOP is not measured; add extra_metrics=[pdop]"
        if self.is_fleet_alone:
            for metric, term in registry.TERM_OF_METRIC.items():
                if term in registry.BUDGET_TERMS:
                    reasons[f"require.{metric}"] = _FLEET_ALONE
        return reasons

    def _is_random(self) -> bool:
        settings = self.settings
        if self.job is not Job.EVALUATE or settings.terms:
            return True
        starts = {group.constellation.start_kind for group in settings.groups.values()}
        return "random" in starts and not (settings.design or self.is_fleet_alone)

    def _has_life(self) -> bool:
        if self.job in Job.LOSS_STUDIES:
            return False
        if self.is_fleet_alone:
            return bool(self.settings.window.lifetime_days)
        if self.job is Job.SIZE:
            return bool(self.settings.replace({"method.name": "search"}).lifetime_days)
        return bool(self.settings.lifetime_days)

    def _problem(self) -> Reasons:
        settings = self.settings
        has_life = self._has_life()
        reasons: Reasons = {"require.closest_approach_km": None}  # it adds a penalty to every loss
        if not has_life:
            reasons["window.test_days"] = "there is no life to draw days from; set window.lifetime_days"
        if not has_life and settings.fleet.station_keeping:
            reasons["fleet.station_keeping"] = "there is no life; set window.lifetime_days"
        if not (has_life and settings.has_launch):
            reasons["window.starts_on_station"] = "it takes a life and a launch"
        if settings.has_launch:
            reasons["maneuver.min_perigee_km"] = None  # it bounds the drift orbit of a deployment too
        if not settings.fleet.file:
            reasons |= dict.fromkeys(("fleet.station_keeping", "fleet.ignore"), "there is no fleet.file")
        if not any(
            optics.incidence_deg or optics.look_side != "both" for _, optics in settings.main_constraints
        ):
            reasons["sensor.squint"] = "the sensor has neither incidence_deg nor a look side"
        if not settings.greatest_mass_kg:
            reasons["environment"] = "only drag depends on it, which needs spacecraft.mass_kg and area_m2"
        return reasons

    def _orbits(self) -> Reasons:
        settings = self.settings
        if self.is_fleet_alone:
            keys = ["constellation", "launch", "spacecraft", "environment", "require.mean_delta_v_km_s"]
            keys += [f"penalties.{name}" for name, _ in settings.penalties if name != "min_distance_km"]
            return dict.fromkeys(keys, _FLEET_ALONE)
        reasons: Reasons = {}
        if self.job is Job.RECONFIGURE:
            keys = ["require.deployment_days", "require.deployment_delta_v_m_s"]
            keys += [f"constellation.groups.{name}.launch" for name in settings.constellation.groups]
            reasons |= dict.fromkeys(keys, "the satellites are in orbit already")
        if self.job is Job.RECONFIGURE or (self.job is Job.EVALUATE and settings.design):
            reason = f"{self.command} takes the orbits as they are given; `optimize` changes them"
            return reasons | {"constellation": reason} | dict.fromkeys(["constellation.groups", *_COUNTS])
        if not settings.constellation.groups:  # a group may have other elements, and inherit the rest
            reasons |= _unused_elements(settings.constellation)
        if settings.design:
            keys = ["constellation.init", "constellation.start", *_PATTERN_STARTS]
            reasons |= dict.fromkeys(keys, "design= is the start")
        if self.job is Job.SIZE:
            keys = [*_COUNTS, *_PATTERN_STARTS, "constellation.phasing"]
            if settings.constellation.start_kind != "walker":
                keys.append("constellation.init")
            reasons |= dict.fromkeys(keys, "`size` chooses the pattern; require.max_planes caps its planes")
        if self.job is Job.CALIBRATE:
            reasons["constellation.start.raan_deg"] = "`calibrate` spreads the planes in four ways of its own"
        return reasons

    def _method(self) -> Reasons:
        method = self.settings.method
        if (fixed := _FIXED_METHODS.get(self.job, method.name)) != method.name:
            return {"method": f"{self.command} always takes method={fixed}"}
        sets_life = method.is_descent and self.settings.window.lifetime_days is None
        if self.job is Job.EVALUATE and (self.is_fleet_alone or not sets_life):
            return {"method": "`evaluate` optimizes nothing; window.lifetime_days sets the life"}
        return {}

    def _descent(self) -> Reasons:
        settings, trainer = self.settings, self.settings.trainer
        reasons: Reasons = {}
        if self.job not in Job.DESCENTS:
            if trainer.accelerator == "cuda" or (self.job is Job.EVALUATE and trainer.devices > 1):
                reasons["trainer"] = f"{self.command} runs in one process, on the CPU"
            return reasons | dict.fromkeys(("trainer.threads", "trainer.checkpoint_steps"))
        if self.job not in Job.SINGLE_DESCENTS:
            reason = f"{self.command} chooses its own rate, unless you set optimizer.lr"
            # A scheduler starts from that rate.
            reasons["descent.learning_rate"] = None if settings.scheduler else reason
        for key, argument in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
            if settings.optimizer.get(argument) is not None:
                reasons[f"descent.{key}"] = f"optimizer.{argument} takes its place"
        if trainer.gradient_clip_val is None:
            reasons["trainer.gradient_clip_algorithm"] = "trainer.gradient_clip_val is not set"
        if not (settings.callbacks or settings.scheduler):
            reasons["trainer.epoch_steps"] = "epochs matter only to a callback or a scheduler"
        return reasons

    def _outputs(self) -> Reasons:
        reasons: Reasons = {}
        if self.job in Job.LOSS_STUDIES:
            exports = [key for key in ("czml", "access_intervals") if getattr(self.settings, key)]
            reasons |= dict.fromkeys(exports, f"{self.command} exports no design")
        if self.settings.logger.name != "wandb":
            keys = ("logger.project", "logger.entity", "logger.group", "logger.offline")
            reasons |= dict.fromkeys(keys, "nothing is sent to W&B without logger=wandb")
        elif self.job in Job.LOSS_STUDIES | Job.TRADE:
            reasons |= {"logger": f"{self.command} sends nothing to W&B", "logger.every_steps": None}
        return reasons


def _unused_elements(orbits: ConstellationSettings) -> Reasons:
    reasons: Reasons = {}
    spans = orbits.spans()
    for name, _ in orbits.share:
        if not isinstance(spans.get(name), (tuple, str)):
            reasons[f"constellation.share.{name}"] = f"constellation.{name} is not free; give it [low,high]"
    if orbits.start_kind != "given":
        reason = f"constellation.init={orbits.start_kind} sets the starting angles"
        reasons |= dict.fromkeys(_PATTERN_STARTS, reason)
    if orbits.repeat_orbits is None:
        reasons["constellation.repeat_days"] = "constellation.repeat_orbits is not set"
    return reasons
