"""The built-in terms, and which of them the settings ask for.

To add a metric, write a subclass of `BuiltInTerm` in a file of this package, and give it a line in
`OPTIONAL_TERMS`. It can then be named in `extra_metrics`, and its metrics in `require` and `trade.between`.
"""

from collections.abc import Iterable

from orbitune.errors import InputError
from orbitune.loss.terms import BuiltInTerm
from orbitune.metrics import budgets
from orbitune.metrics.coverage import Coverage, RequiredGap
from orbitune.metrics.dilution import Pdop
from orbitune.metrics.eclipse import Eclipse
from orbitune.metrics.latency import Latency
from orbitune.metrics.least_elevation import LeastElevation
from orbitune.metrics.one_lost import OneLost
from orbitune.metrics.response_time import ResponseTime
from orbitune.metrics.separation import Separation
from orbitune.problem.problem import Problem
from orbitune.problem.requirements import ON_STATION
from orbitune.settings.base import did_you_mean
from orbitune.settings.root import MAIN_OBJECTIVE, Settings
from orbitune.term import WeightedTerm

# By their names in `extra_metrics`.
OPTIONAL_TERMS: dict[str, type[BuiltInTerm]] = {
    "least_elevation": LeastElevation,
    "pdop": Pdop,
    "latency": Latency,
    "one_lost": OneLost,
    "eclipse": Eclipse,
    "wait": ResponseTime,
    "required_gap": RequiredGap,
    "deployment_days": budgets.DeploymentDays,
    "deployment_delta_v": budgets.DeploymentDeltaV,
    "drag": budgets.DragDeltaV,
    "reentry": budgets.Reentry,
    "disposal": budgets.DisposalDeltaV,
    "propellant": budgets.Propellant,
    "protons": budgets.ProtonFlux,
    "electrons": budgets.ElectronFlux,
}
# The two terms that "radiation" stands for in `extra_metrics`.
RADIATION = ("protons", "electrons")
# The name of the optional term that measures each metric.
TERM_OF_METRIC = {metric.name: name for name, term in OPTIONAL_TERMS.items() for metric in term.metrics}
# The optional terms that budget one spacecraft, and so need a design and no targets.
BUDGET_TERMS = tuple(name for name, term in OPTIONAL_TERMS.items() if issubclass(term, budgets.BudgetTerm))


def built_in_terms(settings: Settings) -> list[WeightedTerm]:
    """Return the terms that the settings imply: the objectives, the optional terms and the penalties.

    Their names contain a colon, so they cannot clash with those under `terms`.
    """
    objectives = {MAIN_OBJECTIVE: settings.objective, **settings.extra_objectives}
    terms = [
        WeightedTerm(f"objective:{name}", float(weights.counts), Coverage(settings, name))
        for name, weights in objectives.items()
    ]
    for name, weight in requested_terms(settings).items():
        terms.append(WeightedTerm(f"metric:{name}", weight, OPTIONAL_TERMS[name](settings)))
    if settings.deploys_in_life:
        terms.append(WeightedTerm(ON_STATION, 0.0, budgets.OnStationDay(settings)))
    if budgets.DeltaV.is_implied(settings):
        terms.append(
            WeightedTerm("penalty:delta_v", settings.penalties.delta_v_weight, budgets.DeltaV(settings))
        )
    if Separation.is_implied(settings):
        terms.append(WeightedTerm("penalty:separation", 1.0, Separation(settings)))
    return terms


def requested_terms(settings: Settings) -> dict[str, float]:
    """Return the weight of each optional term that is asked for. One of weight 0 is only measured.

    A term is asked for by `extra_metrics`, by a setting that implies it, by a requirement or a trade on one
    of its metrics, or by its weight under `objective`. Results list the metrics in that order.
    """
    names: list[str] = []
    for name in settings.extra_metrics:
        choices = [*OPTIONAL_TERMS, "radiation"]
        if name not in choices:
            advice = did_you_mean(name, choices) or f"Choose from {', '.join(choices)}."
            raise InputError(f"extra_metrics: there is no metric {name!r:.80}. {advice}")
        names += RADIATION if name == "radiation" else [name]
    names += [name for name, term in OPTIONAL_TERMS.items() if term.is_implied(settings)]
    named_metrics = {*settings.limits, *settings.trade.between}
    names += [name for metric, name in TERM_OF_METRIC.items() if metric in named_metrics]

    weights = dict.fromkeys(names, 0.0)
    for name, term in OPTIONAL_TERMS.items():
        if term.weight_key and (weight := getattr(settings.objective, term.weight_key)):
            weights[name] = weight
    return weights


def check_terms(problem: Problem, traded_metrics: Iterable[str] = ()) -> None:
    """Refuse a problem that one of its built-in terms cannot measure or optimize.

    A term is optimized if it has a weight, or if one of its metrics is required or traded.
    """
    optimized_metrics = {*problem.settings.limits, *traded_metrics}
    for weighted in problem.terms:
        term = weighted.term
        if isinstance(term, BuiltInTerm) and not weighted.is_named:
            is_followed = any(metric.name in optimized_metrics for metric in term.metrics)
            term.check(problem, is_optimized=bool(weighted.weight) or is_followed)
