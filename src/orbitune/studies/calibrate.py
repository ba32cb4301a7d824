"""`orbitune calibrate`: the temperatures at which the relaxed loss ranks good designs above poor ones.

This follows the paper's appendix on hyperparameters. Four descents give two tiers of designs. A combination
of hyperparameters is valid if its relaxed loss puts both designs of the upper tier below both of the lower.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from orbitune import progress
from orbitune.arrays import Bools, Floats
from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.io.output import write_csv, write_record
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Record
from orbitune.report import formats
from orbitune.report.canvas import INK, PANEL_IN, Picture, new_figure, save
from orbitune.report.formats import Closing, TextTable
from orbitune.report.page import write_page
from orbitune.runs.run import Run
from orbitune.settings.root import Settings
from orbitune.studies import descents
from orbitune.studies.descents import DesignBatch, Ending

PAGE = "calibration.html"
_TABLE = "calibration.csv"
_CHOICE = "choice.json"
_FIGURE = "figures/calibration.png"

# The paper's grid of 1,764 combinations, by the keys of `objective`.
AXES = {
    "tau_coverage_deg": (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0),
    "tau_revisit_deg": (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0),
    "beta_min": (3.0, 5.0, 7.5, 10.0, 15.0, 20.0),
    "revisit_weight": (0.05, 0.1, 0.2, 0.5, 1.0, 2.0),
}
_PAPER_DEFAULT = (2.0, 2.0, 10.0, 0.1)
# The paper does not print the combination that its rule chose. It says that tau for coverage is much the
# larger, and the one such split that it names is in its ablation (b).
_PAPER_SPLIT = (3.0, 1.0, 10.0, 0.1)

Index = tuple[int, ...]  # a place on each of the axes


class Combination(Record):
    tau_coverage_deg: float
    tau_revisit_deg: float
    beta_min: float
    revisit_weight: float
    margin: float  # the combination is valid if this is above zero

    @property
    def overrides(self) -> str:
        return " ".join(f"objective.{key}={getattr(self, key):g}" for key in AXES)


class Calibration(Record):
    descents: tuple[Ending, ...]
    sampled_losses: tuple[float, ...]  # for each descent; these set the tiers
    verified_losses: tuple[float, ...]
    combinations: int
    valid: int
    choice: Combination | None  # None if none is valid
    paper_default: Combination
    paper_split: Combination
    problem: Sequence[tuple[str, str]] = ()  # in words, by heading

    def findings(self) -> list[str]:
        count = f"Of {self.combinations:,} combinations, {self.valid:,} rank the two tiers correctly."
        if (choice := self.choice) is None:
            return ["No combination is valid, so none is recommended.", count]
        return [
            f"Recommended: τ = {choice.tau_coverage_deg:g}° for coverage and {choice.tau_revisit_deg:g}° "
            f"for revisit, β = {choice.beta_min:g} min and λ = {choice.revisit_weight:g}.",
            f"Its margin in the relaxed loss is {formats.rounded(choice.margin)}. {count}",
        ]

    def warnings(self) -> Iterator[str]:
        """Yield the reasons not to rely on the choice."""
        upper = self._upper_starts(self.sampled_losses)
        if upper != ("near-uniform", "moderate"):
            yield f"The upper tier is {' and '.join(upper)}, which is not the paper's."
        if (verified := self._upper_starts(self.verified_losses)) != upper:
            yield f"By verified metrics the upper tier would be {' and '.join(verified)}."
        _, worst_upper, best_lower, _ = sorted(self.sampled_losses)
        if best_lower - worst_upper <= 0.02 * abs(worst_upper):
            yield "The sampled losses of the two tiers are within 2 %, so their order says little."

    def designs(self) -> TextTable:
        endings, upper = descents.endings_table(self.descents), self._upper_starts(self.sampled_losses)
        rows = [
            (start, "upper" if start in upper else "lower", formats.rounded(loss), *metrics)
            for (start, *metrics), loss in zip(endings.rows, self.sampled_losses, strict=True)
        ]
        return TextTable((endings.header[0], "Tier", "Sampled loss", *endings.header[1:]), rows, endings.note)

    def listing(self) -> TextTable:
        names, rows = ("Recommended", "Paper's default", "Paper's split"), []
        for name, combination in zip(names, (self.choice, self.paper_default, self.paper_split), strict=True):
            if combination:
                *taus_deg, beta_min, weight, margin = dict(combination).values()
                values = [*(f"{tau:g}°" for tau in taus_deg), f"{beta_min:g} min", f"{weight:g}"]
                rows.append([name, "yes" if margin > 0 else "no", formats.rounded(margin), *values])
        return TextTable(("Combination", "Valid", "Margin", "τ coverage", "τ revisit", "β", "λ"), rows)

    def closing(self) -> Closing:
        tables = (descents.ENDINGS_TITLE, self.designs()), ("Combinations", self.listing())
        warnings = [f"Warning: {text}" for text in self.warnings()]
        return [*map(": ".join, self.problem), *tables, "", *self.findings(), *warnings]

    def _upper_starts(self, losses: tuple[float, ...]) -> tuple[str, ...]:
        return tuple(self.descents[n].start for n in np.flatnonzero(upper_tier(np.array(losses))))


def calibrate(settings: Settings, folder: Path | str) -> Calibration:
    """Descend from four initial designs, and try every combination on the results."""
    folder = Path(folder).expanduser()
    with Run("calibrate", descents.with_paper_recipe(settings), folder, outputs=_outputs) as run:
        if run.settings.extra_objectives:
            raise InputError("extra_objectives: calibration takes one objective. Calibrate each alone.")
        starts = descents.four_starts(run.settings)
        problems = {name: optimization_problem(start) for name, start in starts.items()}
        findings = run.begin_study(Calibration)
        if findings is None:
            findings = _calibrate(problems, folder)
            run.finish_study(findings)
        return findings


def _outputs(settings: Settings) -> list[str]:
    return [_TABLE, _CHOICE, PAGE, _FIGURE] if settings.report else [_TABLE, _CHOICE]


def _calibrate(problems: Mapping[str, DesignProblem], folder: Path) -> Calibration:
    paths, endings = descents.descend(problems, folder)
    problem = next(iter(problems.values()))  # the problems differ only in their starts
    batch = DesignBatch(problem, Grid.of(problem, problem.samples), np.array([path[-1] for path in paths]))
    sampled_losses, losses = batch.sampled()[0][-1], soft_losses(batch)
    is_upper = upper_tier(sampled_losses)
    margins = losses[..., ~is_upper].min(-1) - losses[..., is_upper].max(-1)
    chosen = chosen_index(margins)
    values = dict(zip(np.ndindex(margins.shape), product(*AXES.values()), strict=True))

    def combination(index: Index) -> Combination:
        return Combination(**dict(zip(AXES, values[index], strict=True)), margin=margins[index])

    findings = Calibration(
        descents=tuple(endings),
        sampled_losses=tuple(sampled_losses),
        verified_losses=tuple(problem.objectives[0].weights.loss_of(ending.verified) for ending in endings),
        combinations=margins.size,
        valid=int((margins > 0).sum()),
        choice=combination(chosen) if chosen else None,
        paper_default=combination(index_of(*_PAPER_DEFAULT)),
        paper_split=combination(index_of(*_PAPER_SPLIT)),
        problem=descents.overview(problem),
    )
    loss_columns = [f"soft_loss_{name.replace('-', '_')}" for name in problems]
    rows = (
        [*values[index], *losses[index], margin, int(margin > 0), int(index == chosen)]
        for index, margin in np.ndenumerate(margins)
    )
    write_csv(folder / _TABLE, [*AXES, *loss_columns, "margin", "valid", "chosen"], rows)
    write_record(folder / _CHOICE, findings.model_dump(include={"choice"}))
    if problem.settings.report:
        picture = _plot_margins(margins, folder / _FIGURE)
        write_page(folder / PAGE, PAGE, overview=findings.problem, findings=findings, picture=picture)
    return findings


def soft_losses(batch: DesignBatch) -> Floats:
    """Return the relaxed losses [*AXES, designs], from 49 evaluations.

    Coverage depends only on its own tau, revisit only on its tau and beta, and the loss is linear in both.
    """
    coverage_taus, revisit_taus, betas, revisit_weights = AXES.values()
    objective = batch.problem.objectives[0]
    coverage_pct = np.array([batch.soft(objective, Temperatures(tau, tau))[0] for tau in coverage_taus])
    # With these weights the loss is the revisit term alone, be that a mean over targets or a soft maximum.
    weights = objective.weights.model_copy(update={"coverage_weight": 0.0, "revisit_weight": 1.0})
    revisit = replace(objective, weights=weights)
    revisit_min = []
    with progress.bar("Trying temperatures", len(revisit_taus)) as show:
        for tau in revisit_taus:
            revisit_min.append([batch.soft(revisit, Temperatures(tau, tau, beta))[-1] for beta in betas])
            show(len(revisit_min))
    coverage_term = objective.weights.coverage_weight * coverage_pct[:, None, None, None] / 100
    return np.array(revisit_weights)[:, None] * np.array(revisit_min)[None, :, :, None] - coverage_term


def upper_tier(losses: Floats) -> Bools:
    """Return which designs are in the better half."""
    return np.argsort(np.argsort(losses, kind="stable")) < len(losses) // 2


def chosen_index(margins: Floats) -> Index | None:
    """Return the valid combination with the largest tau for coverage, then for revisit, then margin."""
    valid = [index for index, margin in np.ndenumerate(margins) if margin > 0]
    return max(valid, key=lambda index: (*index[:2], margins[index]), default=None)


def index_of(*values: float) -> Index:
    return tuple(axis.index(value) for axis, value in zip(AXES.values(), values, strict=True))


def _plot_margins(margins: Floats, path: Path) -> Picture:
    coverage_taus, revisit_taus, betas, weights = AXES.values()
    margins_min = margins / np.array(weights)
    # A row and a column of NaN separate the blocks.
    blocks = np.pad(margins_min, ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
    across, up = blocks.shape[2:]
    cells = blocks.transpose(0, 3, 1, 2).reshape(len(coverage_taus) * up, -1)[:-1, :-1]
    largest = float(np.abs(margins_min).max()) or 1.0
    with new_figure(4.2, PANEL_IN) as figure:
        figure.set_layout_engine("constrained")
        axes = figure.subplots()
        axes.grid(False)
        image = axes.imshow(cells, "RdBu", vmin=-largest, vmax=largest, origin="lower", aspect="auto")
        figure.colorbar(image, label="Margin / λ (min)", aspect=35, pad=0.02).outline.set_visible(False)
        for axis, taus, stride in ((axes.xaxis, revisit_taus, across), (axes.yaxis, coverage_taus, up)):
            axis.set_ticks(np.arange(len(taus)) * stride + stride / 2 - 1, [f"{tau:g}" for tau in taus])
        if index := chosen_index(margins):
            place = index[1] * across + index[2], index[0] * up + index[3]
            axes.plot(*place, "*", ms=13, mfc="#ffd23f", mec=INK, mew=0.7, clip_on=False)
        axes.set(xlabel="τ for revisit (°)", ylabel="τ for coverage (°)")
        axes.spines[:].set_visible(False)
        caption = (
            f"In the block of each pair of τ, β rises to the right from {betas[0]:g} to {betas[-1]:g} min, "
            f"and λ upward from {weights[0]:g} to {weights[-1]:g}. Blue is valid, red is not, and the star "
            "is recommended. Margins are divided by λ to make the cells comparable."
        )
        return save(figure, path, "Margins", caption)
