"""`orbitune calibrate`: descend from four starts, and try every combination on the four designs.

The appendix's 1,764 combinations, their margins, and its rule for choosing one.

The margins of all combinations in one picture.

What a calibration found, in the words that the terminal and the page share.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize

from orbitune import progress
from orbitune.arrays import Bools, Floats
from orbitune.build import optimization_problem
from orbitune.errors import InputError
from orbitune.io.output import write_csv, write_text
from orbitune.problem.problem import DesignProblem
from orbitune.problem.windows import Grid, Temperatures
from orbitune.records import Record
from orbitune.report import formats
from orbitune.report.canvas import INK, PANEL_IN, Picture, new_figure, panel, save
from orbitune.report.formats import TextTable
from orbitune.report.page import write_page
from orbitune.settings.root import Settings
from orbitune.studies.descents import Designs, Ending, by_gradient, descend, endings_listing, four_starts
from orbitune.studies.folder import FORMAT_VERSION, conduct

AXES = {  # by the keys of `objective`
    "tau_coverage_deg": (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0),
    "tau_revisit_deg": (0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0),
    "beta_min": (3.0, 5.0, 7.5, 10.0, 15.0, 20.0),
    "revisit_weight": (0.05, 0.1, 0.2, 0.5, 1.0, 2.0),
}
Index = tuple[int, ...]  # a place on each of the axes


class Combination(Record):
    tau_coverage_deg: float
    tau_revisit_deg: float
    beta_min: float
    revisit_weight: float
    margin: float  # valid if above zero

    @property
    def overrides(self) -> str:
        return " ".join(f"objective.{key}={getattr(self, key):g}" for key in AXES)


@dataclass(frozen=True, eq=False)
class Trials:
    losses: Floats  # soft, [*AXES, designs]
    is_better: Bools  # [designs]: those of the upper tier

    @property
    def margins(self) -> Floats:
        """[*AXES]: how far the lower tier's best design lies above the upper tier's worst."""
        return self.losses[..., ~self.is_better].min(-1) - self.losses[..., self.is_better].max(-1)

    def chosen(self) -> Index | None:
        """The valid combination with the largest tau for coverage, then for revisit, then margin."""
        margins = self.margins
        valid = [index for index in np.ndindex(margins.shape) if margins[index] > 0]
        return max(valid, key=lambda index: (*index[:2], margins[index]), default=None)

    def at(self, index: Index) -> Combination:
        values = {key: axis[n] for (key, axis), n in zip(AXES.items(), index, strict=True)}
        return Combination(**values, margin=self.margins[index])


def index_of(*values: float) -> Index:
    return tuple(axis.index(value) for axis, value in zip(AXES.values(), values, strict=True))


def soft_losses(batch: Designs) -> Floats:
    """[*AXES, designs], from 49 evaluations.

    Coverage depends only on its own tau, revisit only on its tau and beta, and the loss is linear in both.
    """
    objective, (coverage_taus, revisit_taus, betas, weights) = batch.problem.objectives[0], AXES.values()
    # With these weights the loss is the revisit term alone, be it a mean over targets or a soft worst.
    alone = replace(
        objective,
        weights=objective.weights.model_copy(update={"coverage_weight": 0.0, "revisit_weight": 1.0}),
    )
    coverage_pct = np.array([batch.soft(objective, Temperatures(tau, tau))[0] for tau in coverage_taus])
    revisit_min = np.empty((len(revisit_taus), len(betas), len(batch)))
    with progress.bar("Trying temperatures", len(revisit_taus)) as show:
        for n, tau in enumerate(revisit_taus):
            revisit_min[n] = [batch.soft(alone, Temperatures(tau, tau, beta))[-1] for beta in betas]
            show(n + 1)
    by_coverage = objective.weights.coverage_weight * coverage_pct[:, None, None, None] / 100
    return np.array(weights)[:, None] * revisit_min[None, :, :, None] - by_coverage


def upper_tier(losses: Floats) -> Bools:
    """The better half of some designs, by a true loss."""
    return np.argsort(np.argsort(losses, kind="stable")) < len(losses) // 2


_CAPTION = (
    "A block for each pair of τ, and in it a cell for each β (rising to the right) and λ (rising upwards). "
    "Blue is valid, red is not, and the star is the choice. Margins are divided by λ, so that cells compare."
)


def margins_figure(trials: Trials, path: Path) -> Picture:
    coverage_taus, revisit_taus, betas, weights = AXES.values()
    margins_min = trials.margins / np.array(weights)
    # A row and a column of NaN part the blocks.
    blocks = np.pad(margins_min, ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
    across, up = blocks.shape[2:]
    cells = blocks.transpose(0, 3, 1, 2).reshape(len(coverage_taus) * up, -1)[:-1, :-1]
    reach = float(np.abs(margins_min).max()) or 1.0
    with new_figure(4.2, PANEL_IN) as figure:
        axes, bar = (
            panel(figure, 0.68, right=0.95, top=0.15),
            panel(figure, PANEL_IN - 0.86, right=0.76, top=0.15),
        )
        axes.grid(False)
        image = axes.imshow(cells, "RdBu", Normalize(-reach, reach), origin="lower", aspect="auto")
        figure.colorbar(image, bar, label="Margin / λ (min)").outline.set_visible(False)
        for axis, taus, stride in ((axes.xaxis, revisit_taus, across), (axes.yaxis, coverage_taus, up)):
            axis.set_ticks(np.arange(len(taus)) * stride + stride / 2 - 1, [f"{tau:g}" for tau in taus])
        if index := trials.chosen():
            place = index[1] * across + index[2], index[0] * up + index[3]
            axes.plot(*place, "*", ms=13, mfc="#ffd23f", mec=INK, mew=0.7, clip_on=False)
        axes.set(xlabel="τ for revisit (°)", ylabel="τ for coverage (°)")
        axes.spines[:].set_visible(False)
        ranges = (
            f" β runs from {betas[0]:g} to {betas[-1]:g} min, and λ from {weights[0]:g} to {weights[-1]:g}."
        )
        return save(figure, path, "Margins", _CAPTION + ranges)


# In the order of `AXES`. The paper does not print the combination that its rule chose. It says that
# tau for coverage is much the larger, and the one such split that it names is in its ablation (b).
PAPER_DEFAULT, PAPER_SPLIT = (2.0, 2.0, 10.0, 0.1), (3.0, 1.0, 10.0, 0.1)
PAPER_UPPER_TIER = ("near-uniform", "moderate")
_CLOSE = 0.02  # tiers that lie within this share of the loss's size are hardly tiers


class Calibration(Record):
    descents: tuple[Ending, ...]
    sampled_losses: tuple[float, ...]  # for each descent; these set the tiers
    verified_losses: tuple[float, ...]
    combinations: int
    valid: int
    choice: Combination | None  # None if none is valid
    paper_default: Combination
    paper_split: Combination

    def better_starts(self, losses: tuple[float, ...]) -> tuple[str, ...]:
        tier = upper_tier(np.array(losses))
        return tuple(ending.start for ending, is_in in zip(self.descents, tier, strict=True) if is_in)

    def designs(self) -> TextTable:
        plain, better = endings_listing(self.descents), self.better_starts(self.sampled_losses)
        rows = [
            (start, "upper" if start in better else "lower", formats.number(loss, 3), *figures)
            for (start, _, *figures), loss in zip(plain.rows, self.sampled_losses, strict=True)
        ]
        return TextTable((plain.header[0], "Tier", "Sampled loss", *plain.header[2:]), rows)

    def listing(self) -> TextTable:
        named = {
            "Chosen": self.choice,
            "Paper's default": self.paper_default,
            "Paper's split": self.paper_split,
        }
        rows = [
            (
                name,
                "yes" if c.margin > 0 else "no",
                formats.number(c.margin, 3),
                *(
                    f"{getattr(c, key):g}{unit}"
                    for key, unit in zip(AXES, ("°", "°", " min", ""), strict=True)
                ),
            )
            for name, c in named.items()
            if c
        ]
        return TextTable(("Combination", "Valid", "Margin", "τ coverage", "τ revisit", "β", "λ"), rows)

    def lead(self) -> str:
        """The choice, with its margin."""
        if not (c := self.choice):
            return "No combination is valid."
        return (
            f"The choice is τ of {c.tau_coverage_deg:g}° for coverage and {c.tau_revisit_deg:g}° for "
            f"revisit, β of {c.beta_min:g} min and λ of {c.revisit_weight:g}. Its margin is {c.margin:.3f}."
        )

    def verdict(self) -> str:
        count = f"{self.valid:,} of {self.combinations:,} combinations rank the two tiers rightly."
        if self.choice is None:
            return f"{count} There is nothing to choose."
        taus = self.choice.tau_coverage_deg, self.choice.tau_revisit_deg
        verb = "has" if taus == PAPER_SPLIT[:2] else "is not"
        return (
            f"{count} The paper does not print its own choice. Ours {verb} "
            f"the split that it names, {PAPER_SPLIT[0]:g}° for coverage and {PAPER_SPLIT[1]:g}° for revisit."
        )

    def doubts(self) -> list[str]:
        """Reasons not to lean on the choice."""
        doubts, better = [], self.better_starts(self.sampled_losses)
        if better != PAPER_UPPER_TIER:
            doubts.append(f"The upper tier is {' and '.join(better)}, which is not the paper's.")
        if (by_truth := self.better_starts(self.verified_losses)) != better:
            doubts.append(f"By verified figures the upper tier would be {' and '.join(by_truth)}.")
        _, last_better, first_worse, _ = sorted(self.sampled_losses)
        if first_worse - last_better <= _CLOSE * abs(last_better):
            doubts.append(f"The tiers' sampled losses are within {_CLOSE:.0%}, so the order says little.")
        return doubts


PAGE, TABLE, CHOICE = "calibration.html", "calibration.csv", "choice.json"


def calibrate(settings: Settings, folder: Path | str) -> Calibration:
    settings, folder = by_gradient(settings, Path(folder)), Path(folder)
    if settings.extra_objectives:
        raise InputError("extra_objectives: calibration weighs one objective's terms. Calibrate each alone.")
    problems = {name: optimization_problem(each) for name, each in four_starts(settings).items()}
    return conduct("calibrate", settings, folder, Calibration, lambda: _calibrate(problems, folder))


def _calibrate(problems: Mapping[str, DesignProblem], folder: Path) -> Calibration:
    # The starts differ only in their coordinates, so any of the problems measures them all.
    problem, trails = next(iter(problems.values())), descend(problems, folder)
    batch = Designs(
        problem, Grid.of(problem, problem.samples), np.array([trail.path[-1] for trail in trails])
    )
    sampled = batch.sampled()[0][-1]
    verified = [problem.objectives[0].weights.loss_of(trail.ending.verified) for trail in trails]
    trials = Trials(soft_losses(batch), upper_tier(sampled))
    index = trials.chosen()
    findings = Calibration(
        descents=tuple(trail.ending for trail in trails),
        sampled_losses=tuple(sampled),
        verified_losses=tuple(verified),
        combinations=trials.margins.size,
        valid=int((trials.margins > 0).sum()),
        choice=None if index is None else trials.at(index),
        paper_default=trials.at(index_of(*PAPER_DEFAULT)),
        paper_split=trials.at(index_of(*PAPER_SPLIT)),
    )
    _write_table(folder / TABLE, trials, list(problems))
    choice = findings.choice and findings.choice.model_dump()
    write_text(
        folder / CHOICE, json.dumps({"format_version": FORMAT_VERSION, "choice": choice}, indent=2) + "\n"
    )
    if problem.settings.report:
        picture = margins_figure(trials, folder / "figures" / "calibration.png")
        write_page(folder / PAGE, PAGE, problem=problem, findings=findings, picture=picture)
    return findings


def _write_table(path: Path, trials: Trials, starts: list[str]) -> None:
    margins, chosen = trials.margins, trials.chosen()
    header = [*AXES, *(f"soft_loss_{name.replace('-', '_')}" for name in starts), "margin", "valid", "chosen"]
    rows = (
        [
            *(axis[n] for axis, n in zip(AXES.values(), index, strict=True)),
            *trials.losses[index],
            *(margins[index], int(margins[index] > 0), int(index == chosen)),
        ]
        for index in np.ndindex(margins.shape)
    )
    write_csv(path, header, rows)
