"""Refusing a key on the command line that would have no effect on any of the command's jobs.

Each field of the settings states which jobs use it (`UsedBy`). This module adds the rules that depend on
other settings. Only typed keys are checked, as an experiment or a run folder may suit other commands too.
"""

from collections.abc import Collection, Sequence

from orbitune.cli.spelling import parse_override
from orbitune.errors import InputError
from orbitune.settings.base import Job, UsedBy, dotted, narrowest
from orbitune.settings.constellation import COUNTS, PATTERN_ELEMENTS
from orbitune.settings.root import Settings

_USED_BY = list(Settings.facts(UsedBy))
_FIXED_METHODS = {Job.SIZE: "search", Job.LANDSCAPE: "gradient", Job.CALIBRATE: "gradient"}
_PATTERN_STARTS = [f"constellation.start.{element}" for element in PATTERN_ELEMENTS]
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
        usage = _Usage(command, settings, varies_seed)
        typed = [(override, key) for override in overrides for key in _keys_set_by(override)]
        of_metrics = ("downlink", "objective.pdop_limit", "require")
        if settings.extra_metrics or any(key.startswith(of_metrics) for _, key in typed):
            usage.check_metrics()
        for override, key in typed:
            if key not in exempt and (reason := narrowest(key, usage.reasons)):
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


def _keys_set_by(override: str) -> list[str]:
    """Return the dotted keys, or the config group. A null, or the option `none`, sets no key."""
    parsed = parse_override(override)
    values = {} if parsed.is_delete() else dotted({parsed.key_or_group: parsed.value()})
    return [key for key, value in values.items() if value not in (None, "none", {}, [])]


class _Usage:
    """Why one job does not use a key or a section. In `reasons`, None excepts a key from its section."""

    def __init__(self, command: str, settings: Settings, varies_seed: bool) -> None:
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
        self.reasons: dict[str, str | None] = {}
        for key, use in _USED_BY:
            if not self.reasons.get(key):
                self.reasons[key] = None if self.job in use.jobs else use.reason.format(command=self.command)
        if varies_seed and not self._is_random():
            self._unused("`evaluate` draws nothing at random, unless constellation.init=random", "seed")
        self._check_problem()
        self._check_orbits()
        self._check_method()
        self._check_outputs()

    def _unused(self, reason: str, *keys: str) -> None:
        self.reasons |= dict.fromkeys(keys, reason)

    def _used(self, *keys: str) -> None:
        self.reasons |= dict.fromkeys(keys)

    def check_metrics(self) -> None:
        """Add the reasons that depend on the measured metrics. A wrong `extra_metrics` is refused."""
        from orbitune.metrics import registry  # only if a key needs it, as it loads numba

        requested = registry.requested_terms(self.settings)
        if "latency" not in requested and not self.settings.terms:  # a term may read the ground stations
            self._unused("the latency is not measured; add extra_metrics=[latency]", "downlink")
        if "pdop" not in requested:
            self._unused("PDOP is not measured; add extra_metrics=[pdop]", "objective.pdop_limit")
        for metric, term in registry.TERM_OF_METRIC.items():
            if self.is_fleet_alone and term in registry.BUDGET_TERMS:
                self._unused(_FLEET_ALONE, f"require.{metric}")

    def _is_random(self) -> bool:
        if self.job is not Job.EVALUATE or self.settings.terms:
            return True
        starts = {group.constellation.start_kind for group in self.settings.groups.values()}
        return "random" in starts and not (self.settings.design or self.is_fleet_alone)

    def _has_life(self) -> bool:
        if self.is_fleet_alone:
            return bool(self.settings.window.lifetime_days)
        if self.job is Job.SIZE:
            return bool(self.settings.replace({"method.name": "search"}).lifetime_days)
        return self.job not in Job.LOSS_STUDIES and bool(self.settings.lifetime_days)

    def _check_problem(self) -> None:
        settings, has_life = self.settings, self._has_life()
        self._used("require.closest_approach_km")  # it adds a penalty to every loss
        if not has_life:
            self._unused("there is no mission life to sample; set window.lifetime_days", "window.test_days")
        if not has_life and settings.fleet.station_keeping:
            self._unused("there is no mission life; set window.lifetime_days", "fleet.station_keeping")
        if not (has_life and settings.has_launch):
            self._unused("it needs a mission life and a launch", "window.starts_on_station")
        if settings.has_launch:
            self._used("maneuver.min_perigee_km")  # it bounds the drift orbit of a deployment too
        if not settings.fleet.file:
            self._unused("there is no fleet.file", "fleet.station_keeping", "fleet.ignore")
        sensors = [sensor for _, sensor in settings.main_constraints]
        if not any(sensor.incidence_deg or sensor.look_side != "both" for sensor in sensors):
            self._unused("the sensor has neither incidence_deg nor a look side", "sensor.squint")
        if not settings.greatest_mass_kg:
            self._unused("only drag depends on it, which needs spacecraft.mass_kg and area_m2", "environment")

    def _check_orbits(self) -> None:
        settings, orbits = self.settings, self.settings.constellation
        if self.is_fleet_alone:
            keys = ["constellation", "launch", "spacecraft", "environment", "require.mean_delta_v_km_s"]
            keys += [f"penalties.{name}" for name, _ in settings.penalties if name != "min_distance_km"]
            self._unused(_FLEET_ALONE, *keys)
            return
        if self.job is Job.RECONFIGURE:
            keys = ["require.deployment_days", "require.deployment_delta_v_m_s"]
            keys += [f"constellation.groups.{name}.launch" for name in orbits.groups]
            self._unused("the satellites are in orbit already", *keys)
        if self.job is Job.RECONFIGURE or (self.job is Job.EVALUATE and settings.design):
            reason = f"{self.command} takes the orbits as they are given; `optimize` changes them"
            self._unused(reason, "constellation")
            self._used("constellation.groups", *_COUNTS)
            return
        if not orbits.groups:  # a group may have other elements, and inherit the rest
            spans = orbits.spans()
            for name, _ in orbits.share:
                if not isinstance(spans.get(name), (tuple, str)):
                    reason = f"constellation.{name} is not free; give it [low,high]"
                    self._unused(reason, f"constellation.share.{name}")
            if orbits.start_kind != "given":
                self._unused(
                    f"constellation.init={orbits.start_kind} sets the initial angles", *_PATTERN_STARTS
                )
            if orbits.repeat_orbits is None:
                self._unused("constellation.repeat_orbits is not set", "constellation.repeat_days")
        if settings.design:
            self._unused(
                "design= gives the initial design",
                "constellation.init",
                "constellation.start",
                *_PATTERN_STARTS,
            )
        if self.job is Job.SIZE:
            keys = [*_COUNTS, *_PATTERN_STARTS, "constellation.phasing"]
            if orbits.start_kind != "walker":
                keys.append("constellation.init")
            self._unused("`size` chooses the pattern; require.max_planes caps its planes", *keys)
        else:
            keys = [
                f"constellation.groups.{n}.{key}" for n in orbits.groups for key in ("cost", "max_satellites")
            ]
            self._unused("only `size` chooses the numbers of satellites", *keys)
        if self.job is Job.CALIBRATE:
            self._unused(
                "`calibrate` spreads the planes in four ways of its own", "constellation.start.raan_deg"
            )

    def _check_method(self) -> None:
        settings, method, trainer = self.settings, self.settings.method, self.settings.trainer
        if (fixed := _FIXED_METHODS.get(self.job, method.name)) != method.name:
            self._unused(f"{self.command} always takes method={fixed}", "method")
        sets_life = method.is_descent and settings.window.lifetime_days is None
        if self.job is Job.EVALUATE and (self.is_fleet_alone or not sets_life):
            self._unused("`evaluate` optimizes nothing; window.lifetime_days sets the mission life", "method")
        if self.job not in Job.DESCENTS:
            if trainer.accelerator == "cuda" or (self.job is Job.EVALUATE and trainer.devices > 1):
                self._unused(f"{self.command} runs in one process, on the CPU", "trainer")
            self._used("trainer.threads", "trainer.checkpoint_steps")
            return
        if self.job not in Job.SINGLE_DESCENTS:
            reason = f"{self.command} chooses its own rate, unless you set optimizer.lr"
            # A scheduler starts from that rate.
            self.reasons["descent.learning_rate"] = None if settings.scheduler else reason
        for key, argument in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
            if settings.optimizer.get(argument) is not None:
                self._unused(f"optimizer.{argument} takes its place", f"descent.{key}")
        if trainer.gradient_clip_val is None:
            self._unused("trainer.gradient_clip_val is not set", "trainer.gradient_clip_algorithm")
        if not (settings.callbacks or settings.scheduler):
            self._unused("epochs matter only to a callback or a scheduler", "trainer.epoch_steps")

    def _check_outputs(self) -> None:
        if self.job in Job.LOSS_STUDIES:
            exports = [key for key in ("czml", "access_intervals") if getattr(self.settings, key)]
            self._unused(f"{self.command} exports no design", *exports)
        if self.settings.logger.name != "wandb":
            keys = ("logger.project", "logger.entity", "logger.group", "logger.offline")
            self._unused("nothing is sent to W&B without logger=wandb", *keys)
        elif self.job in Job.LOSS_STUDIES | Job.TRADE:
            self._unused(f"{self.command} sends nothing to W&B", "logger")
            self._used("logger.every_steps")
