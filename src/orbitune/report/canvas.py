"""Which satellites a figure draws, and in which colours.

Figures in the project's style, drawn without pyplot and saved once for both the folder and the page.

Lines on axes that wrap round, which leave by one edge and come back by the other.
"""

import base64
import io
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from PIL import Image

from orbitune.arrays import Floats, Ints
from orbitune.io.output import replacing
from orbitune.orbits.elements import Satellite
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord

WIDTH_IN = 6.4  # half of a page's width; the text is sized for it
PANEL_IN = 4.6  # the width of a study's plot, whose text a phone then shows at nine pixels or more
DPI = 160
INK, MUTED, FAINT = "#1c2733", "#5d6b7a", "#dde3e9"
# Okabe and Ito's colours, which stay distinct under colour blindness, without their pale yellow.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2733")

_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 10,
    "text.color": INK,
    "text.hinting": "no_hinting",  # hinting is slow, and the page rescales the pixels anyway
    "text.parse_math": False,  # names from users' files may hold dollar signs
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # spares a search for a free place, which measures every tick
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.5,
    "lines.linewidth": 1.6,
}


@dataclass(frozen=True)
class Picture:
    """A saved figure, as the `picture` macro of the templates shows it. Sizes are in pixels."""

    png: bytes = field(repr=False)
    width: int
    height: int
    title: str
    caption: str

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@contextmanager
def new_figure(height_in: float, width_in: float = WIDTH_IN) -> Iterator[Figure]:
    """A blank figure. Draw and `save` it inside the block, as the style holds only there.

    The style starts from matplotlib's defaults, so a user's matplotlibrc cannot break a fixed layout.
    Mathtext is off: give a logarithmic axis a plain formatter, such as "{x:g}".
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield Figure((width_in, height_in), DPI)


def panel(
    figure: Figure, left: float = 0.75, bottom: float = 0.55, right: float = 0.2, top: float = 0.4
) -> Axes:
    """Axes at these distances from the figure's edges, in inches."""
    width, height = figure.get_size_inches()
    return figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )


def service_panels(figure: Figure, unit: str, across: str) -> tuple[Axes, Axes]:
    """Coverage above the mean longest gap in this `unit`, on a sheet 4.4 inches high."""
    upper, lower = panel(figure, bottom=2.4), panel(figure, top=2.2)
    upper.set(ylabel="Coverage (%)")
    upper.tick_params(labelbottom=False)
    lower.set(ylabel=f"Mean longest gap ({unit})", xlabel=across)
    return upper, lower


def legend(figure: Figure, keys: Sequence[Artist], **style: Any) -> None:
    """A legend along the top, in two rows if one would be too long."""
    needed_in = sum(0.42 + 0.068 * len(str(key.get_label())) for key in keys)
    columns = len(keys) if needed_in <= figure.get_figwidth() else (len(keys) + 1) // 2
    spacing: dict[str, Any] = {"labelspacing": 0.2, "borderaxespad": 0} if columns < len(keys) else {}
    figure.legend(handles=list(keys), loc="upper center", ncols=columns, **spacing, **style)


def dots(axes: Axes, places: Floats, size: float, colours: Any, **style: Any) -> PathCollection:
    """Markers at places [n, 2], of an area in square points, with one colour or one each."""
    return axes.scatter(places[:, 0], places[:, 1], s=size, c=colours, **style)


def save(figure: Figure, path: Path, title: str, caption: str = "") -> Picture:
    """Write a PNG atomically. The title and the caption are for the page."""
    return _saved(_drawn(figure), path, title, caption)


def save_panels(figure: Figure, path: Path, titles: Sequence[Sequence[str]]) -> list[list[Picture]]:
    """Write one PNG, and cut it into equal panels, [rows, columns], for a page to arrange as it has room."""
    image = _drawn(figure)
    _saved(image, path, "", "")
    width, height = image.width // len(titles[0]), image.height // len(titles)
    return [
        [
            _picture(image.crop((x * width, y * height, (x + 1) * width, (y + 1) * height)), title, "")
            for x, title in enumerate(row)
        ]
        for y, row in enumerate(titles)
    ]


def _drawn(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    # Without the alpha channel that `savefig` keeps, and coded by runs, a PNG is both quicker and smaller.
    return Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")


def _picture(image: Image.Image, title: str, caption: str) -> Picture:
    file = io.BytesIO()
    image.save(file, "png", compress_level=1, compress_type=zlib.Z_RLE)
    return Picture(file.getvalue(), *image.size, title, caption)


def _saved(image: Image.Image, path: Path, title: str, caption: str) -> Picture:
    picture = _picture(image, title, caption)
    with replacing(path) as scratch:
        scratch.write_bytes(picture.png)
    return picture


def legible(text: str, fallback: str, length: int = 22) -> str:
    """Users' text as a label of one short line, or `fallback` if it is empty or the font lacks its script."""
    text = " ".join(text.split())
    text = text if len(text) <= length else text[: length - 1] + "…"
    font = get_font(findfont(FontProperties(family=[_STYLE["font.family"]])))
    return text if text and all(font.get_char_index(ord(letter)) for letter in text) else fallback


def wrapped_line(points_deg: Floats, wraps: tuple[bool, bool]) -> Floats:
    """Lines [lines, points, 2] as one line [n, 2], broken by NaN between them and at each wrap.

    Coordinates that wrap must lie within one turn. Each step takes the short way round, and one that
    crosses an edge is drawn twice, once running out past each edge.
    """
    points = np.pad(points_deg, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    jump = 360 * np.round(np.nan_to_num(np.diff(points, axis=0)) / 360) * wraps
    at = np.flatnonzero(jump.any(axis=1))
    bridges = np.stack([points[at + 1] - jump[at], np.full((len(at), 2), np.nan), points[at] + jump[at]], 1)
    return np.insert(points, np.repeat(at + 1, 3), bridges.reshape(-1, 2), axis=0)


FIXED_COLOUR = "#98a4b0"


@dataclass(frozen=True, eq=False)
class Drawn:
    """The satellites on a figure. The fixed ones come first, so that the design is drawn over them."""

    fleet: Fleet
    index: Ints  # of each satellite among the design's and then the fleet's, as an objective's sensors are
    colours: tuple[str, ...]  # for each satellite
    remark: str  # for the caption: what the colours mean, and how much was left out

    def by_colour(self) -> dict[str, Ints]:
        colours = np.array(self.colours)
        return {colour: np.flatnonzero(colours == colour) for colour in dict.fromkeys(self.colours)}


def drawn(result: RunRecord, problem: Problem, most: int) -> Drawn:
    """Choose at most `most` designed satellites to draw, and as many fixed ones."""
    own, fixed = sample(len(result.satellites), most), sample(len(problem.fleet), most)
    satellites: list[Satellite] = [problem.fleet.satellites[n] for n in fixed]
    satellites += [result.satellites[n] for n in own]
    ends_min = np.append(problem.fleet.ends_min[fixed], np.full(len(own), np.inf))
    colours = [FIXED_COLOUR if len(own) else COLOURS[0]] * len(fixed) + plane_colours(result, own)
    remarks = [
        colour_remark(result, with_fleet=len(fixed) > 0),
        sample_remark(len(own), len(result.satellites), "designed satellites"),
        sample_remark(len(fixed), len(problem.fleet), "satellites of the fleet"),
    ]
    fleet, index = Fleet(satellites, problem.start, ends_min), np.append(len(result.satellites) + fixed, own)
    return Drawn(fleet, index, tuple(colours), " ".join(filter(None, remarks)))


def sample(count: int, most: int) -> Ints:
    """Indices in order, the same on every call. A regular stride could pick the same slot of every plane."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def plane_colours(result: RunRecord, index: Ints) -> list[str]:
    if not len(index):
        return []
    _, plane = np.unique(result.elements["plane"], return_inverse=True)
    return [COLOURS[n % len(COLOURS)] for n in plane[index]]


def colour_remark(result: RunRecord, with_fleet: bool) -> str:
    if not result.satellites:
        return ""
    repeat = ", and repeat" if len(set(result.elements["plane"])) > len(COLOURS) else ""
    return f"Colours mark planes{repeat}{'; the fixed fleet is grey' if with_fleet else ''}."


def sample_remark(shown: int, count: int, what: str) -> str:
    return f"A random sample of {shown:,} of the {count:,} {what} is drawn." if shown < count else ""
