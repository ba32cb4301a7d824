"""The paper's tables in Markdown, with our sampled and verified values beside its own."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from statistics import fmean, stdev

from orbitune.build import design_problem
from orbitune.problem.windows import Temperatures
from orbitune.records import Metrics
from orbitune.report.formats import TextTable
from orbitune.result import Result
from orbitune.runs.evaluate import evaluate
from orbitune.settings.root import Settings
from orbitune.studies.descents import endings_table
from paper import published
from paper.checks import Check, pair, pair_of
from paper.runs import Runs

_BESIDE = ("Paper", "Sampled", "Verified")
_WIDE_TAU_DEG = 5.0  # the paper states 2 degrees, but its soft coverage of the Walker problem is for this


def document(runs: Runs, checks: list[Check], figures: dict[str, list[str]], overrides: list[str]) -> str:
    """`figures` has the paths of each one's pictures, by its title."""
    sections = {
        "Checks": checks_table(checks),
        "Table 1: Walker recovery": _recovery(runs),
        "Table 2: Europe": _europe(runs),
        "Table 3: the orbits over Europe": _europe_planes(runs),
        "Table 4: gradient-free methods": _baselines(runs),
        "Table 5: ablations": _ablations(runs),
        "Table 6: parameters": _parameters(runs),
        "Landscapes": _listings(runs.walker_landscape.listing()),
        "Calibration": _calibration(runs),
    } | {title: "\n".join(f"![{title}]({path})" for path in paths) for title, paths in figures.items()}
    opening = (
        "# The paper's tables and figures\n\n"
        "A pair is coverage in % / mean maximum revisit time in minutes. The paper's hard "
        "metrics compare with our sampled ones. Its Figures 1 and 3 are diagrams, and are not drawn."
    )
    if overrides:
        opening += f"\n\n**These are not the paper's settings:** `{shlex.join(overrides)}`."
    return "\n\n".join([opening, *(f"## {title}\n\n{body}" for title, body in sections.items())]) + "\n"


def checks_table(checks: list[Check]) -> str:
    rows = ((c.name, c.accepted, c.ours, "pass" if c.is_met else "FAIL") for c in checks)
    return _table(("Check", "Accepted", "Ours, sampled", "Outcome"), rows)


def _recovery(runs: Runs) -> str:
    designs = {
        "Initial": (runs.walker_recovery.initial, _wide_coverage(runs, "walker_recovery", at_start=True)),
        "Optimized": (runs.walker_recovery.metrics, _wide_coverage(runs, "walker_recovery")),
        "Walker 24/6/1": (runs.walker.metrics, _wide_coverage(runs, "walker")),
    }
    return _hard_and_soft(designs, published.RECOVERY, published.RECOVERY_SOFT)


def _europe(runs: Runs) -> str:
    designs = {
        "Walker 4/2/1": (runs.europe_walker.metrics, _wide_coverage(runs, "europe_walker")),
        "Optimized": (runs.europe.metrics, _wide_coverage(runs, "europe")),
    }
    return _hard_and_soft(designs, published.EUROPE, published.EUROPE_SOFT)


def _hard_and_soft(designs: dict[str, tuple[Metrics, float]], hard: dict, soft: dict) -> str:
    header = ("Design", *_BESIDE, "Paper, relaxed", "Relaxed", f"Relaxed coverage at τ = {_WIDE_TAU_DEG:g}°")
    rows = (
        (name, pair(*hard[name]), *_ours(metrics), pair(*soft[name]), pair_of(metrics.soft), f"{wide:.2f}")
        for name, (metrics, wide) in designs.items()
    )
    return _table(header, rows)


def _wide_coverage(runs: Runs, name: str, at_start: bool = False) -> float:
    changes = {
        "objective.tau_coverage_deg": _WIDE_TAU_DEG,
        "design": None if at_start else runs.folder / name,
    }
    return evaluate(Settings(**getattr(runs, name).config).replace(changes)).metrics.soft.coverage_pct


def _europe_planes(runs: Runs) -> str:
    decimals = {"eccentricity": 3, "perigee_km": 0, "apogee_km": 0}
    rows = (
        (
            f"`{column}`",
            *(f"{value:.{decimals.get(column, 1)}f}" for value in (*theirs, *runs.europe_planes(column))),
        )
        for column, theirs in published.EUROPE_PLANES.items()
    )
    return _table(("Element", "Paper, plane 1", "Paper, plane 2", "Ours, plane 1", "Ours, plane 2"), rows)


def _baselines(runs: Runs) -> str:
    rows = [("Walker 24/6/1", "", pair(*published.WALKER), *_ours(runs.walker.metrics))]
    for method, (label, theirs) in published.BASELINES.items():
        seeds = runs.baselines[method]
        rows.append((label, f"{len(seeds)} × {seeds[0].evaluations:,}", theirs, *_over(seeds, _range)))
    return _table(("Method", "Seeds × evaluations", *_BESIDE), rows)


def _ablations(runs: Runs) -> str:
    seeds = list(runs.random_starts.values())
    rows = [
        *(
            (label, pair(*theirs), *_ours(runs.ablations[name].metrics))
            for name, (label, theirs) in published.ABLATIONS.items()
        ),
        ("(e) Random starts, mean ± deviation", published.RANDOM_MEAN, *_over(seeds, _mean)),
        ("(e) Random starts, range", published.RANDOM_RANGE, *_over(seeds, _range)),
    ]
    by_seed = ((str(seed), *_ours(run.metrics)) for seed, run in runs.random_starts.items())
    return f"{_table(('Setting', *_BESIDE), rows)}\n\n{_table(('Random start', *_BESIDE[1:]), by_seed)}"


def _parameters(runs: Runs) -> str:
    rows = []
    for run in (runs.toy, runs.walker_recovery, runs.europe):
        settings = Settings(**run.config)
        problem, temperatures = design_problem(settings), Temperatures().overridden_by(settings.objective)
        counts = problem.space.satellites, problem.space.size, len(problem.objectives[0]), run.gradient_steps
        numbers = *counts, *temperatures, settings.objective.revisit_weight
        rows.append((f"`{settings.name}`", *(f"{number:g}" for number in numbers)))
    header = ("Experiment", "Satellites", "Free coordinates", "Targets", "Steps")
    return _table((*header, "τ coverage, °", "τ revisit, °", "β, min", "λ"), rows)


def _calibration(runs: Runs) -> str:
    findings = runs.calibration
    words = " ".join([*findings.findings(), *findings.warnings()])
    return f"{words}\n\n{_listings(endings_table(findings.descents), findings.listing())}"


def _ours(metrics: Metrics) -> tuple[str, str]:
    return pair_of(metrics.sampled), pair_of(metrics.verified)


def _over(seeds: Sequence[Result], spread: Callable[[list[float], int], str]) -> Iterable[str]:
    """A cell for the sampled values, and one for the verified."""
    for kind in ("sampled", "verified"):
        metrics = [getattr(run.metrics, kind) for run in seeds]
        coverage = spread([run.coverage_pct for run in metrics], 2)
        yield f"{coverage} / {spread([run.mean_max_revisit_min for run in metrics], 1)}"


def _mean(values: list[float], decimals: int) -> str:
    return f"{fmean(values):.{decimals}f} ± {stdev(values):.{decimals}f}"


def _range(values: list[float], decimals: int) -> str:
    return "–".join(dict.fromkeys(f"{value:.{decimals}f}" for value in (min(values), max(values))))


def _listings(*listings: TextTable) -> str:
    return "\n\n".join(_table(listing.header, listing.rows) for listing in listings)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))
