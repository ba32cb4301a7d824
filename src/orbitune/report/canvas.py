"""What all figures share: their style, the window and satellites that they show, and rendering to PNG.

Axes are placed by `panel`, since matplotlib's constrained layout makes a figure much slower to draw,
and every run draws about ten.
"""

import base64
import io
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import LogLocator, MaxNLocator
from PIL import Image

from orbitune.arrays import Floats, Ints
from orbitune.io.output import replacing
from orbitune.orbits.constants import MINUTES_PER_DAY
from orbitune.orbits.fleet import Fleet
from orbitune.problem.problem import Problem
from orbitune.records import RunRecord
from orbitune.report import formats

WIDTH_IN = 6.4  # half of a page's width; the text is sized for it
PANEL_IN = 4.6  # the width of a study's plot, whose text a phone then shows at nine pixels or more
DPI = 160
INK = "#1c2733"
MUTED = "#5d6b7a"
FAINT = "#dde3e9"
FLEET_COLOR = "#98a4b0"  # of an existing fleet beside a design
# Okabe and Ito's colors, which stay distinct under color blindness, without their pale yellow.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#1c2733")

_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 10,
    "text.color": INK,
    "text.hinting": "no_hinting",  # hinting is slow, and the page rescales the pixels anyway
    "text.parse_math": False,  # names from users' files may hold dollar signs
    "axes.prop_cycle": f"cycler(color={list(COLORS)})",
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
    """A rendered figure, which a page or a notebook can show. Its width and height are in pixels."""

    png: bytes = field(repr=False)
    width: int
    height: int
    title: str
    caption: str = field(repr=False)

    def save(self, path: Path | str) -> None:
        """Write the picture as a PNG file."""
        with replacing(Path(path)) as scratch:
            scratch.write_bytes(self.png)

    @property
    def source(self) -> str:
        """The picture as a data URL."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    def _repr_png_(self) -> bytes:
        return self.png


@contextmanager
def new_figure(height_in: float = 4.4, width_in: float = WIDTH_IN) -> Iterator[Figure]:
    """A blank figure. Draw it and `render` it inside the block, as the style holds only there.

    The style starts from matplotlib's defaults, so a user's matplotlibrc cannot break a fixed layout.
    Mathtext is off: make an axis logarithmic with `use_log_scale`.
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield Figure((width_in, height_in), DPI)


def render(figure: Figure, title: str, caption: str = "") -> Picture:
    """Rasterize a figure. A page shows the title and the caption under it."""
    return _encode(_rasterize(figure), title, caption)


def save(figure: Figure, path: Path, title: str, caption: str = "") -> Picture:
    """Render a figure, and write it as a PNG file."""
    picture = render(figure, title, caption)
    picture.save(path)
    return picture


def save_panels(figure: Figure, path: Path, titles: Sequence[Sequence[str]]) -> list[list[Picture]]:
    """Write one PNG, and cut it into equal panels, [rows, columns], for a page to arrange."""
    image = _rasterize(figure)
    _encode(image, "").save(path)
    width = image.width // len(titles[0])
    height = image.height // len(titles)
    return [
        [
            _encode(image.crop((x * width, y * height, (x + 1) * width, (y + 1) * height)), title)
            for x, title in enumerate(row)
        ]
        for y, row in enumerate(titles)
    ]


def _rasterize(figure: Figure) -> Image.Image:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")


def _encode(image: Image.Image, title: str, caption: str = "") -> Picture:
    """With run-length coding and no alpha channel, a PNG is both quicker and smaller than `savefig`'s."""
    file = io.BytesIO()
    image.save(file, "png", compress_level=1, compress_type=zlib.Z_RLE)
    return Picture(file.getvalue(), *image.size, title, caption)


def panel(
    figure: Figure, left: float = 0.75, bottom: float = 0.55, right: float = 0.2, top: float = 0.4
) -> Axes:
    """Add axes at these distances from the figure's edges, in inches."""
    width, height = figure.get_size_inches()
    return figure.add_axes(
        (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    )


def legend(figure: Figure, handles: Sequence[Artist], **style: Any) -> None:
    """Add a legend along the top, in two rows if one would be too long."""
    columns = len(handles)
    needed_in = sum(0.42 + 0.068 * len(str(handle.get_label())) for handle in handles)  # a mark, and letters
    if needed_in > figure.get_figwidth():
        columns = (columns + 1) // 2
        style |= {"labelspacing": 0.2, "borderaxespad": 0}
    figure.legend(handles=list(handles), loc="upper center", ncols=columns, **style)


def round_ticks(intervals: int, **options: Any) -> MaxNLocator:
    """A locator of ticks at multiples of 1, 2 or 5, with at most this many intervals."""
    return MaxNLocator(intervals, steps=[1, 2, 5, 10], **options)


def use_log_scale(axis: Axis) -> None:
    """Make an axis logarithmic, with plain numbers for its labels."""
    low, high = axis.get_data_interval()
    set_scale = axis.axes.set_xscale if axis is axis.axes.xaxis else axis.axes.set_yscale
    set_scale("log")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=8))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter("")


def dots(axes: Axes, places: Floats, size: float, colors: Any, **style: Any) -> PathCollection:
    """Draw markers at places [n, 2], with an area in square points, and one color or one for each."""
    return axes.scatter(places[:, 0], places[:, 1], s=size, c=colors, **style)


def legible(text: str, fallback: str, length: int = 22) -> str:
    """Users' text as a label of one short line, or `fallback` if it is empty or the font lacks its script."""
    text = " ".join(text.split())
    if len(text) > length:
        text = text[: length - 1] + "…"
    font = get_font(findfont(FontProperties(family=[_STYLE["font.family"]])))
    return text if text and all(font.get_char_index(ord(letter)) for letter in text) else fallback


def wrapped_line(points_deg: Floats, wraps: tuple[bool, bool]) -> Floats:
    """Join lines [lines, points, 2] into one line [n, 2], which NaN breaks between them and at each wrap.

    `wraps` says which of the two coordinates repeat every 360°. Those must lie within one turn. Each step
    takes the shorter way, and one that crosses an edge is drawn twice, running out past each edge.
    """
    points = np.pad(points_deg, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    jump = 360 * np.round(np.nan_to_num(np.diff(points, axis=0)) / 360) * wraps
    at = np.flatnonzero(jump.any(axis=1))
    bridges = np.stack([points[at + 1] - jump[at], np.full((len(at), 2), np.nan), points[at] + jump[at]], 1)
    return np.insert(points, np.repeat(at + 1, 3), bridges.reshape(-1, 2), axis=0)


def shown_window(result: RunRecord, problem: Problem) -> Problem:
    """The problem in the window that the globe and the plots of orbits and passes show.

    That is the first configured window, unless a launch is still deploying. Then it is the window that starts
    when the whole constellation is on station, flown as the verified metrics fly it.
    """
    if not (result.lifetime and result.lifetime.first_day):
        return problem
    return replace(problem, on_station_min=result.lifetime.first_day * MINUTES_PER_DAY).in_life([0.0])


def window_start(problem: Problem) -> str:
    """The start of the shown window, in words."""
    text = formats.utc(problem.start + timedelta(minutes=problem.starts_min[0]))
    if problem.on_station_min:
        day = problem.on_station_min / MINUTES_PER_DAY
        text += f" (mission day {day:,.1f}), when the whole constellation is on station"
    return text


def period(problem: Problem, span_min: float) -> str:
    """The first `span_min` of the shown window, in words."""
    window = f"the window that starts at {window_start(problem)}"
    if span_min < problem.length_min:
        return f"the first {formats.long_time(span_min) or formats.minutes(span_min)} of {window}"
    return window


class ShownSatellites:
    """At most `count` satellites of the design, and as many of the existing fleet, which are drawn first.

    Attributes:
        fleet: the satellites, as they fly in the problem's first window.
        index: each one's row in an objective's sensors, which has the design's and then the existing fleet's.
        colors: each one's color, [satellites].
        remark: sentences for a caption, on what the colors mean and how much was left out.
    """

    def __init__(self, result: RunRecord, problem: Problem, count: int) -> None:
        design, existing = problem.fleets_in(result.satellites, problem.starts_min[0])
        of_design = sample(len(design), count)
        of_existing = sample(len(existing), count)
        self.index = np.append(len(design) + of_existing, of_design)
        satellites = design.satellites + existing.satellites
        ends_min = np.append(design.ends_min, existing.ends_min)
        self.fleet = Fleet([satellites[n] for n in self.index], problem.start, ends_min[self.index])
        if result.satellites:
            self.colors = np.append([FLEET_COLOR] * len(of_existing), plane_colors(result)[of_design])
        else:
            self.colors = np.full(len(of_existing), COLORS[0])
        self.remark = formats.paragraph(
            color_remark(result) if len(design) else "",
            "The existing fleet is gray." if len(design) and len(existing) else "",
            sample_remark(len(of_design), len(design), "designed satellites"),
            sample_remark(len(of_existing), len(existing), "satellites of the existing fleet"),
        )


def sample(population: int, count: int) -> Ints:
    """Sorted random indices, the same on every call. A regular stride could pick one slot of every plane."""
    return np.sort(np.random.default_rng(0).permutation(population)[:count])


def sample_remark(shown: int, count: int, plural: str) -> str:
    return f"A random sample of {shown:,} of the {count:,} {plural} is drawn." if shown < count else ""


def plane_colors(result: RunRecord) -> np.ndarray:
    """The color of each designed satellite, which is that of its plane."""
    _, plane = np.unique(result.elements["plane"], return_inverse=True)
    return np.array(COLORS)[plane % len(COLORS)]


def color_remark(result: RunRecord) -> str:
    repeat = ", and repeat" if len(set(result.elements["plane"])) > len(COLORS) else ""
    return f"Colors mark the orbital planes{repeat}."


def by_color(colors: np.ndarray) -> dict[str, Ints]:
    """The indices of each color. One line for each color draws far faster than one for each satellite."""
    return {color: np.flatnonzero(colors == color) for color in dict.fromkeys(colors.tolist())}
