"""Slices as heat maps, with the optimizer's path over them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from orbitune.arrays import Floats
from orbitune.report.canvas import INK, WIDTH_IN, Picture, save, sheet
from orbitune.studies.landscape.slices import Slice
from orbitune.studies.landscape.survey import KINDS

_TITLES = ("coverage (%)", "mean longest gap (min)", "loss")
_COLOURS = ("viridis_r", "viridis", "viridis")  # so that dark is better in every panel
_BAR_GAP_IN, _BAR_IN = 0.07, 0.1
_GOLD = "#ffd23f"


def six_panels(plane: Slice, figures: Floats, folder: Path) -> Picture:
    """Draw a heat map of each metric. `figures` is [kinds, figures, y, x], here and below."""
    with sheet(7.5, 2 * WIDTH_IN) as sheet_:
        for row, column in np.ndindex(len(KINDS), len(_TITLES)):
            place = 0.75 + 4.1 * column, 4.15 - 3.55 * row, 2.95
            axes = _heat_map(sheet_, place, plane, figures[row, column], _COLOURS[column])
            axes.set_title(f"{KINDS[row].capitalize()} {_TITLES[column]}")
            axes.set(xlabel=plane.labels[0] * row, ylabel=plane.labels[1] * (column == 0))
        return save(sheet_, folder / f"{plane.name}.png", plane.title, f"{plane.caption} Dark is better.")


def two_panels(plane: Slice, figures: Floats, folder: Path) -> Picture:
    with sheet(3.1) as sheet_:
        for column, kind in enumerate(KINDS):
            axes = _heat_map(
                sheet_, (0.7 + 2.87 * column, 0.6, 2.1), plane, figures[column, -1], _COLOURS[-1]
            )
            axes.set(title=f"{kind.capitalize()} loss", xlabel=plane.labels[0])
            axes.set_ylabel(plane.labels[1] * (column == 0))
            axes.tick_params(labelleft=column == 0)
        return save(sheet_, folder / f"{plane.name}.png", plane.title, plane.caption)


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
