"""Write docs/metrics.md from each `Metric`, and from the docstring of its term after the first line."""

import inspect
from collections.abc import Iterable, Iterator
from pathlib import Path

import yaml

from orbitune.metrics.budgets import DeltaV, OnStationDay
from orbitune.metrics.registry import BUDGET_TERMS, OPTIONAL_TERMS
from orbitune.metrics.separation import Separation
from orbitune.term import SERVICE_METRICS, Metric

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "metrics.md"
INTRODUCTION = """\
# Metrics

`scripts/make_metric_reference.py` generates this page. Lower is better, unless a metric is marked *higher* or
*neither*. Means are over windows, and then over targets by weight. Targets of weight 0 count in no metric.

## Always measured"""
OPTIONAL = """\
## On request

These are measured for the main objective once you optimize them, [require](requirements.md) them, or list
their headings, as in `'extra_metrics=[pdop,eclipse]'`."""
BUDGETS = """\
### Budgets

Each is the worst satellite's value. A `launch`, a `spacecraft` or `extra_metrics=[radiation]` turns them on:
see [Budgets](budgets.md). `extra_metrics` also takes {names}."""
PENALTIES = """\
### Penalties

Requiring one turns it on, as does `penalties.min_distance_km` or `penalties.delta_v_weight`.
Delta-v also needs `penalties.dropoff_altitude_km` or a `launch`."""


def listed(metrics: Iterable[Metric]) -> str:
    items, previous = [], ""
    for metric in metrics:
        notes = ", ".join(filter(None, [metric.unit, "" if metric.sense == "lower" else f"*{metric.sense}*"]))
        label = f"**{metric.label}** ({notes})" if notes else f"**{metric.label}**"
        definition = "Likewise." if metric.description == previous else metric.description
        items.append(f"- `{metric.name}`: {label}. {definition}")
        previous = metric.description
    return "\n".join(items)


def paragraphs() -> Iterator[str]:
    options = {path.stem: yaml.safe_load(path.read_bytes()) for path in ROOT.glob("conf/objective/*.yaml")}
    yield from (INTRODUCTION, listed(SERVICE_METRICS), OPTIONAL)
    for name, term in OPTIONAL_TERMS.items():
        if name in BUDGET_TERMS:
            continue
        method = (inspect.getdoc(term) or "").partition("\n\n")[2]
        if key := term.weight_key:
            (option,) = (option for option, weights in options.items() if key in weights)
            method = f"Optimize with `objective={option}`, or set `objective.{key}`.\n{method}"
        yield from (f"### `{name}`", listed(term.metrics), method)
    budgets = [*(OPTIONAL_TERMS[name] for name in BUDGET_TERMS), OnStationDay]
    yield BUDGETS.format(names=", ".join(f"`{name}`" for name in BUDGET_TERMS))
    yield listed(metric for term in budgets for metric in term.metrics)
    yield from (PENALTIES, listed((*Separation.metrics, *DeltaV.metrics)))


def page() -> str:
    return "\n\n".join(paragraphs()) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
