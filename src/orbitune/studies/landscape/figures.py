"""Slices as heat maps, with the optimizer's path over them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.report.canvas import INK, PANEL_IN, Picture, save_panels, sheet
from orbitune.studies.landscape.slices import Slice
from orbitune.studies.landscape.survey import KINDS

_TITLES = ("coverage (%)", "mean longest gap (min)", "loss")
_COLOURS = ("viridis_r", "viridis", "viridis")  # so that dark is better in every panel
_ROW_IN, _SIDE_IN, _BAR_GAP_IN, _BAR_IN = 3.9, 3.0, 0.07, 0.1
_GOLD = "#ffd23f"


def panels(plane: Slice, figures: Floats, folder: Path, with_metrics: bool) -> list[Picture]:
    """Heat maps of the soft and the sampled loss, and perhaps of its metrics.

    `figures` is [kinds, figures, y, x]. The panels come in pairs of the two kinds.
    """
    shown = range(len(_TITLES))[0 if with_metrics else -1 :]
    titles = [[f"{kind.capitalize()} {_TITLES[n]}" for kind in KINDS] for n in shown]
    with sheet(_ROW_IN * len(shown), PANEL_IN * len(KINDS)) as figure:
        for row, column in np.ndindex(len(shown), len(KINDS)):
            place = 0.75 + PANEL_IN * column, 0.55 + _ROW_IN * (len(shown) - 1 - row), _SIDE_IN
            axes = _heat_map(figure, place, plane, figures[column, shown[row]], _COLOURS[shown[row]])
            axes.set(title=titles[row][column], xlabel=plane.labels[0], ylabel=plane.labels[1])
        return [each for row in save_panels(figure, folder / f"{plane.name}.png", titles) for each in row]


def _heat_map(
    figure: Figure, place: tuple[float, float, float], plane: Slice, values: Floats, colours: str
) -> Axes:
    """`place` is the left edge, the lower edge and the side of a square, in inches."""
    (left, bottom, side), (width, height) = place, figure.get_size_inches()
    axes, bar = (
        figure.add_axes((x / width, bottom / height, across / width, side / height))
        for x, across in ((left, side), (left + side + _BAR_GAP_IN, _BAR_IN))
    )
    axes.grid(False)
    mesh = axes.pcolormesh(plane.x, plane.y, values, cmap=colours, shading="nearest")
    figure.colorbar(mesh, bar, ticks=MaxNLocator(5)).outline.set_visible(False)
    axes.plot(*plane.line.T, color="white", lw=1.5, path_effects=[withStroke(linewidth=2.7, foreground=INK)])
    if len(plane.path) > 1:
        axes.plot(*plane.path[0], "o", ms=6, mfc="white", mec=INK, mew=0.7, clip_on=False)
    axes.plot(*plane.path[-1], "*", ms=13, mfc=_GOLD, mec=INK, mew=0.7, clip_on=False)
    axes.set(xlim=plane.x[[0, -1]], ylim=plane.y[[0, -1]])
    for axis, values in ((axes.xaxis, plane.x), (axes.yaxis, plane.y)):
        is_turn = values[0] == 0 and values[-1] == 360
        axis.set_major_locator(MaxNLocator(4, steps=[9] if is_turn else [1, 2, 5, 10]))
    return axes
