"""The paper's figures under its numbers. Two are drawn here, and the commands have drawn the others."""

import math
import shutil
from pathlib import Path

import numpy as np
import torch

from orbitune.loss.relaxations import leaky_gaps, noisy_or, soft_maximum, soft_visibility
from orbitune.report.canvas import INK, MUTED, WIDTH_IN, new_figure, panel, save
from orbitune.studies.descents import RAANS_DEG
from paper.published import ABLATIONS
from paper.runs import Runs

_DRAWN_BY_COMMANDS = {
    (4, "the toy's landscape"): {"toy": "toy_landscape/figures/landscape.png"},
    (5, "Walker recovery"): {
        "convergence": "walker_recovery/figures/convergence.png",
        "phasing": "walker_recovery/figures/raan_mean_anomaly.png",
    },
    (6, "loss landscapes"): {name: f"walker_landscape/figures/{name}.png" for name in ("random", *RAANS_DEG)},
    (7, "convergence over Europe"): {"convergence": "europe/figures/convergence.png"},
    (8, "visibility density, optimized and Walker 4/2/1"): {
        "optimized": "europe/figures/visibility_density.png",
        "walker": "europe_walker/figures/visibility_density.png",
    },
    (9, "baselines"): {"baselines": "baselines/summary.png"},
}
_ABLATION_COLUMNS = {
    "Loss composition": ("baseline", "coverage_only", "revisit_only"),
    "Revisit weight (default 0.1)": ("baseline", "lambda_0p01", "lambda_1"),
    "LogSumExp temperature (default 10 min)": ("baseline", "beta_1", "beta_100"),
}
_ABLATION_ROWS = {"mean_max_revisit_min": "Sampled revisit (min)", "coverage_pct": "Sampled coverage (%)"}
_MASK_DEG, _TAU_DEG, _STEP_MIN = 10.0, 2.0, 1.0


def write_figures(folder: Path, runs: Runs) -> dict[str, list[str]]:
    """Return each figure's pictures by its title, as paths from `folder`."""
    figures = {"Figure 2: the four relaxations": ["figures/02-relaxations.png"]}
    _relaxations(folder / "figures/02-relaxations.png")
    for (number, title), sources in _DRAWN_BY_COMMANDS.items():
        copies = {f"figures/{number:02}-{name}.png": folder / source for name, source in sources.items()}
        # A run draws none with report=false.
        copies = {copy: source for copy, source in copies.items() if source.exists()}
        for copy, source in copies.items():
            shutil.copyfile(source, folder / copy)
        figures[f"Figure {number}: {title}"] = list(copies)
    _ablations(folder / "figures/10-ablations.png", runs)
    return figures | {"Figure 10: ablations": ["figures/10-ablations.png"]}


def _relaxations(path: Path) -> None:
    """Three satellites pass over one target, and each panel takes the one before it a stage further."""
    minutes = torch.arange(0, 90, _STEP_MIN, dtype=torch.float64)
    peaks_min, heights_deg = torch.tensor([[25.0, 31.0, 70.0], [30.0, 12.0, 20.0]])[..., None]
    elevation_deg = heights_deg - (minutes - peaks_min) ** 2 / 2
    soft = soft_visibility(torch.deg2rad(elevation_deg - _MASK_DEG), math.radians(_TAU_DEG))
    hard = (elevation_deg >= _MASK_DEG).double()
    soft_gaps, hard_gaps = (leaky_gaps(noisy_or(each), _STEP_MIN) for each in (soft, hard))
    angles_deg, betas_min = torch.linspace(0, 20, 401), np.linspace(0.1, 10, 100)
    sigmoid = soft_visibility(torch.deg2rad(angles_deg - _MASK_DEG), math.radians(_TAU_DEG))
    maxima = [soft_maximum(soft_gaps, beta) for beta in betas_min]
    panels = {  # labels, x, the soft curve and the hard one
        "Sigmoid": ("Elevation (°)", "Access", angles_deg, sigmoid, angles_deg >= _MASK_DEG),
        "Noisy-OR": ("Time (min)", "Coverage", minutes, noisy_or(soft), noisy_or(hard)),
        "Leaky integrator": ("Time (min)", "Gap (min)", minutes, soft_gaps, hard_gaps),
        "LogSumExp": ("β (min)", "Maximum revisit (min)", betas_min, maxima, [hard_gaps.max()] * len(maxima)),
    }
    with new_figure(3.1, 2 * WIDTH_IN) as figure:
        width_in = 2 * WIDTH_IN / len(panels)
        for n, (title, (xlabel, ylabel, x, relaxed, exact)) in enumerate(panels.items()):
            axes = panel(figure, 0.7 + n * width_in, right=0.15 + (len(panels) - 1 - n) * width_in)
            axes.plot(np.asarray(x), np.asarray(exact), color=INK, lw=1, ls="--", label="Exact")
            axes.plot(np.asarray(x), np.asarray(relaxed), label="Relaxed")
            axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        figure.axes[0].legend()
        save(figure, path, "The four relaxations")


def _ablations(path: Path, runs: Runs) -> None:
    with new_figure(6.2, 2 * WIDTH_IN) as figure:
        width_in = 2 * WIDTH_IN / len(_ABLATION_COLUMNS)
        for column, (title, names) in enumerate(_ABLATION_COLUMNS.items()):
            for row, (key, label) in enumerate(_ABLATION_ROWS.items()):
                left, right = 0.75 + column * width_in, 0.15 + (2 - column) * width_in
                axes = panel(figure, left, 3.35 - 2.8 * row, right, 0.4 + 2.8 * row)
                for name in names:
                    history = runs.ablations[name].history
                    known = np.isfinite(values := history[f"sampled_{key}"])
                    axes.plot(history["step"][known], values[known], label=ABLATIONS[name][0])
                walker = getattr(runs.walker.metrics.sampled, key)
                axes.axhline(walker, color=MUTED, ls="--", lw=1.1, label="Walker 24/6/1")
                axes.set(
                    title=title * (row == 0), xlabel="Gradient steps" * row, ylabel=label * (column == 0)
                )
            axes.legend(loc="lower right")
        save(figure, path, "Ablations")
