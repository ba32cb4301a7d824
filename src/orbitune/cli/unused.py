"""Refusing a key on the command line that none of the command's jobs uses.

Only the command line is read. A run's folder or an experiment may hold keys for other commands too.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import cache

from hydra.core.override_parser.overrides_parser import OverridesParser

from orbitune.cli.configs import key_of
from orbitune.errors import InputError
from orbitune.settings.base import dotted
from orbitune.settings.constellation import PATTERN
from orbitune.settings.groups import COUNTS
from orbitune.settings.objectives import FURTHER_TERMS, further_terms_by_metric
from orbitune.settings.root import Settings

# By a key or a section, why a job does not use it. None excepts a key from its section's reason.
Reasons = dict[str, str | None]

_SEARCHES = ("search", "size", "trade")
_ONE_DESCENT = ("gradient", "landscape", "calibrate")
_DESCENTS = (*_SEARCHES, *_ONE_DESCENT, "reconfigure")
_LOSS_STUDIES = ("landscape", "calibrate")
_LAYOUT = ("groups", *COUNTS)


def check_keys_are_used(
    job: str, jobs: Iterable[tuple[Sequence[str], Settings]], exempt: Collection[str] = ()
) -> None:
    """Raises an `InputError` that names each key whose value is used by none of the jobs that have it.

    Args:
        job: the command.
        jobs: the overrides and the settings of each job.
        exempt: keys that need not be used.
    """
    reason_by_value: dict[tuple[str, str], str | None] = {}
    for overrides, settings in jobs:
        reasons = _reasons(job, settings)
        for override in overrides:
            for key in _keys_set_by(override):
                is_used = key in exempt or reason_by_value.get((override, key), "") is None
                reason_by_value[override, key] = None if is_used else _reason_for(key, reasons)
    unused = {key: reason for (_, key), reason in reason_by_value.items() if reason}
    lines = [
        f"{', '.join(key for key in unused if unused[key] == reason)}: would have no effect, as {reason}."
        for reason in dict.fromkeys(unused.values())
    ]
    if lines:
        raise InputError("\n".join(lines))


@cache  # a sweep's jobs share most of their overrides
def _keys_set_by(override: str) -> list[str]:
    """The dotted keys, or the group. A null, or the option `none`, asks for nothing and sets none."""
    parsed = OverridesParser.create().parse_override(override)
    values = {} if parsed.is_delete() else dotted({key_of(override): parsed.value()})
    return [key for key, value in values.items() if value not in (None, "none", {}, [])]


def _reason_for(key: str, reasons: Reasons) -> str | None:
    """That of the narrowest section that holds the key."""
    while key and key not in reasons:
        key = key.rpartition(".")[0]
    return reasons.get(key)


def _reasons(job: str, settings: Settings) -> Reasons:
    return (
        _of_the_problem(job, settings)
        | _of_the_orbits(job, settings)
        | _of_other_commands(job, settings)
        | _of_the_method(job, settings)
        | _of_the_descent(job, settings)
        | _of_the_outputs(job, settings)
    )


def _is_fleet_alone(job: str, settings: Settings) -> bool:
    return job == "evaluate" and bool(settings.fleet.file) and not settings.design


def _kind(job: str, settings: Settings) -> str:
    """The command, or for `optimize` its method."""
    return settings.method.name if job == "optimize" else job


def _command(job: str, settings: Settings) -> str:
    return f"`optimize method={settings.method.name}`" if job == "optimize" else f"`{job}`"


def _lifetime_days(job: str, settings: Settings) -> float:
    if job in _LOSS_STUDIES:
        return 0.0
    if _is_fleet_alone(job, settings):
        return settings.window.lifetime_days or 0.0
    return (settings.replace({"method.name": "search"}) if job == "size" else settings).lifetime_days


def _of_the_problem(job: str, settings: Settings) -> Reasons:
    reasons: Reasons = {}
    if not _lifetime_days(job, settings):
        reasons["window.test_days"] = "there is no life to draw days from; set window.lifetime_days"
        if settings.fleet.station_keeping:
            reasons["fleet.station_keeping"] = "there is no life; set window.lifetime_days"
    if not (_lifetime_days(job, settings) and settings.has_launch):
        reasons["window.starts_on_station"] = "it takes a life and a launch"
    if not settings.fleet.file:
        reasons |= dict.fromkeys(("fleet.station_keeping", "fleet.ignore"), "there is no fleet.file")
    if not any(limits.incidence_deg or limits.look_side != "both" for _, limits in settings.main_optics):
        reasons["sensor.squint"] = "the sensor has neither incidence_deg nor a look side"
    if not settings.greatest_mass_kg:
        reasons["environment"] = "only drag depends on it, which needs spacecraft.mass_kg and area_m2"
    if "latency" not in settings.further_metrics and not settings.terms:  # a term may read the stations
        reasons["downlink"] = "the latency is not measured; add extra_metrics=[latency]"
    if "pdop" not in settings.further_metrics:
        reasons["objective.pdop_limit"] = "PDOP is not measured; add extra_metrics=[pdop]"
    if job in _LOSS_STUDIES:
        reasons |= dict.fromkeys(("require", "extra_metrics"), f"`{job}` looks at the loss alone")
        reasons["require.closest_approach_km"] = None  # which adds a penalty to the loss
    return reasons


def _of_the_orbits(job: str, settings: Settings) -> Reasons:
    if _is_fleet_alone(job, settings):
        keys = ["constellation", "launch", "spacecraft", "environment", "require.mean_delta_v_km_s"]
        keys += [f"penalties.{name}" for name, _ in settings.penalties if name != "min_distance_km"]
        if settings.require.limits:
            terms = {metric: FURTHER_TERMS[name] for metric, name in further_terms_by_metric().items()}
            keys += [f"require.{metric}" for metric, term in terms.items() if ".budgets." in term]
        return dict.fromkeys(keys, "fleet.file is measured alone; give a design= too, or in its place")
    reasons: Reasons = {}
    if job == "reconfigure":
        keys = ["launch", "require.deployment_days", "require.deployment_delta_v_m_s"]
        keys += [f"constellation.groups.{name}.launch" for name in settings.constellation.groups]
        reasons |= dict.fromkeys(keys, "the satellites are in orbit already")
    if job == "reconfigure" or (job == "evaluate" and settings.design):
        reasons["constellation"] = f"`{job}` takes the orbits as they are given; `optimize` changes them"
        return reasons | dict.fromkeys(f"constellation.{key}" for key in _LAYOUT)
    if not settings.constellation.groups:  # a group may have other elements, and inherit the rest
        reasons |= _of_the_elements(settings)
    if settings.design:
        reasons = {
            key: reason for key, reason in reasons.items() if not key.startswith("constellation.start")
        }
        reasons |= dict.fromkeys(("constellation.start", "constellation.init"), "design= is the start")
    if job == "size":
        keys = [
            f"constellation.{key}" for key in (*COUNTS, "phasing", *(f"start.{name}" for name in PATTERN))
        ]
        if settings.constellation.start_kind != "walker":
            keys.append("constellation.init")
        reasons |= dict.fromkeys(keys, "`size` chooses the pattern; require.max_planes caps its planes")
    if job == "calibrate":
        reasons["constellation.start.raan_deg"] = "`calibrate` spreads the planes in four ways of its own"
    return reasons


def _of_the_elements(settings: Settings) -> Reasons:
    orbits, reasons = settings.constellation, Reasons()
    spans = orbits.spans()
    for name, _ in orbits.share:
        if not isinstance(spans.get(name), (tuple, str)):
            reasons[f"constellation.share.{name}"] = f"constellation.{name} is not free; give it [low,high]"
    if orbits.start_kind != "given":
        keys = [f"constellation.start.{name}" for name in PATTERN]
        reasons |= dict.fromkeys(keys, f"constellation.init={orbits.start_kind} sets the starting angles")
    if orbits.repeat_orbits is None:
        reasons["constellation.repeat_days"] = "constellation.repeat_orbits is not set"
    return reasons


def _of_other_commands(job: str, settings: Settings) -> Reasons:
    reasons: Reasons = {}
    if job != "size":
        keys = ("cost", "require.max_satellites", "require.max_planes")
        reasons |= dict.fromkeys(keys, "only `size` chooses the size of a fleet")
    if job != "trade":
        reasons["trade"] = "only `trade` finds a front"
    if job != "reconfigure":
        reasons["maneuver"] = "only `reconfigure` moves flying satellites"
        reasons["maneuver.failed"] = "only `evaluate` and `reconfigure` leave satellites out"
        if job == "evaluate":
            reasons["maneuver.failed"] = None
        if settings.has_launch:
            reasons["maneuver.min_perigee_km"] = None  # it bounds the drift orbit of a deployment too
    return reasons


def _of_the_method(job: str, settings: Settings) -> Reasons:
    kind, command, method = _kind(job, settings), _command(job, settings), settings.method
    reasons: Reasons = {}
    own = {"size": "search", "landscape": "gradient", "calibrate": "gradient"}.get(job, method.name)
    if own != method.name:
        reasons["method"] = f"{command} always takes method={own}"
    sets_the_life = method.is_descent and settings.window.lifetime_days is None
    if job == "evaluate" and (not sets_the_life or _is_fleet_alone(job, settings)):
        reasons["method"] = "`evaluate` optimizes nothing; window.lifetime_days sets the life"
    reasons |= dict.fromkeys(("method.evaluations", "method.starts", "method.effort"))
    if kind in (*_DESCENTS, "evaluate"):
        reasons["method.evaluations"] = f"{command} is no gradient-free method"
    if kind not in _SEARCHES:
        reasons["method.starts"] = f"{command} runs no search"
        is_rescanned = job == "optimize" and settings.require.limits  # for a baseline that misses a limit
        if job != "reconfigure" and not is_rescanned:
            reasons["method.effort"] = f"{command} runs no search"
    return reasons


def _of_the_descent(job: str, settings: Settings) -> Reasons:
    kind, command, trainer = _kind(job, settings), _command(job, settings), settings.trainer
    if kind not in _DESCENTS:
        keys = ["steps", "descent", "optimizer", "scheduler", "callbacks", "trainer.epoch_steps"]
        keys += ["trainer.gradient_clip_val", "trainer.gradient_clip_algorithm", "trainer.detect_anomaly"]
        if job == "evaluate" or not settings.method.code:  # a user's method may ask for the gradient
            keys += ["relaxations", "objective.backend", "objective.interpolate"]
        if job == "evaluate":
            keys.append("trainer.max_minutes")
        reasons: Reasons = dict.fromkeys(keys, f"{command} takes no gradient steps")
        if trainer.accelerator == "cuda" or (job == "evaluate" and trainer.devices > 1):
            reasons |= {"trainer": f"{command} runs in one process, on the CPU"}
            reasons |= dict.fromkeys(("trainer.threads", "trainer.checkpoint_steps"))
        return reasons
    reasons = {}
    if kind not in _ONE_DESCENT:
        reasons["descent"] = f"{command} has a recipe of its own; `descent` is that of method=gradient"
        reasons["descent.learning_rate"] = f"{command} chooses its own rate, unless you set optimizer.lr"
        if settings.scheduler:  # it starts from that rate
            reasons["descent.learning_rate"] = None
    for key, argument in (("learning_rate", "lr"), ("weight_decay", "weight_decay")):
        if settings.optimizer.get(argument) is not None:
            reasons[f"descent.{key}"] = f"optimizer.{argument} takes its place"
    if trainer.gradient_clip_val is None:
        reasons["trainer.gradient_clip_algorithm"] = "trainer.gradient_clip_val is not set"
    if not (settings.callbacks or settings.scheduler):
        reasons["trainer.epoch_steps"] = "epochs matter only to a callback or a scheduler"
    return reasons


def _of_the_outputs(job: str, settings: Settings) -> Reasons:
    reasons: Reasons = {}
    if job in _LOSS_STUDIES:
        asked = [key for key in ("czml", "access_intervals") if getattr(settings, key)]
        reasons |= dict.fromkeys(asked, f"`{job}` exports no design")
    if settings.logger.name != "wandb":
        keys = ("logger.project", "logger.entity", "logger.group", "logger.offline")
        reasons |= dict.fromkeys(keys, "nothing is sent to W&B without logger=wandb")
    elif job in (*_LOSS_STUDIES, "trade"):
        reasons |= {"logger": f"`{job}` sends nothing to W&B", "logger.every_steps": None}
    return reasons
