"""The margins of all combinations in one picture."""

from pathlib import Path

import numpy as np
from matplotlib.colors import Normalize

from orbitune.report.canvas import INK, PANEL_IN, Picture, panel, save, sheet
from orbitune.studies.calibration.grid import AXES, Trials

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
    with sheet(4.2, PANEL_IN) as figure:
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
