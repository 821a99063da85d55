"""What all plots share: colours, panels, tick labels and the axis of a variable.

A plot is a list of panels. `plot` lays them out in one figure. The page draws each by itself, so
that they wrap to fit any screen.
"""

import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO, StringIO
from typing import Any

import matplotlib as mpl
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from cglo_dist.problem.variables import Choice, Integer, Real, Variable
from cglo_dist.report.numbers import format_setting, format_ticks, printable

# Okabe and Ito's palette, which stays distinct with the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE = "#cc79a7"
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
ANSWER: dict[str, Any] = {
    "marker": "*",
    "ms": 14,
    "color": RED,
    "mec": "white",
    "mew": 0.7,
    "zorder": 5,
    "clip_on": False,
}

WIDTH, LEGEND_ROW = 4.3, 0.2  # of a panel, in inches
MOST_VECTOR_MARKS = 600  # beyond it, marks are stored as pixels to keep the page small
MOST_LABELS = 24
TICK_STEPS = (1, 2, 5, 10)

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
}
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.image_inline": True, "savefig.bbox": None}


class NothingToShow(ValueError):
    """The study lacks what a plot needs. The message says what."""


@dataclass(frozen=True)
class Panel:
    """`draw` fills a pair of axes, and labels what belongs in the legend. `height` is in inches."""

    draw: Callable[[Axes], None]
    height: float = 2.9


@contextmanager
def house_style() -> Iterator[None]:
    """Draw in the report's style, and leave the user's own settings as they were."""
    with mpl.rc_context(_STYLE):
        yield


class Picture(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot was imported."""

    def _repr_png_(self) -> bytes:
        png = BytesIO()
        self.savefig(png, format="png")
        return png.getvalue()


class _PlainTicks(ticker.Formatter):
    """Whole values at every tick. An offset in the corner of a plot is easily missed."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return format_setting(float(x))

    def format_ticks(self, values: list[float]) -> list[str]:
        return format_ticks(values)


def plain_ticks(axis: Axis, whole: bool = False) -> None:
    axis.set_major_locator(ticker.MaxNLocator(5, steps=TICK_STEPS, integer=whole))
    axis.set_major_formatter(_PlainTicks())


def figure_of(panels: Sequence[Panel], explained: set[str] | None = None) -> Figure:
    """The panels in a grid, over a legend of the labels that are not `explained` yet."""
    columns = len(panels) if len(panels) < 3 else 2 if len(panels) == 4 else 3
    rows, height = math.ceil(len(panels) / columns), max(panel.height for panel in panels)
    figure = Picture(layout="constrained")
    legend: dict[str, Any] = {}
    for number, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)
        panel.draw(axes)
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if explained is not None:
        legend = {label: handle for label, handle in legend.items() if label not in explained}
        explained.update(legend)
    if legend:
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=2 * columns)
    below = LEGEND_ROW * (math.ceil(len(legend) / (2 * columns)) + 0.6 * bool(legend))
    figure.set_size_inches(WIDTH * columns, rows * height + below)
    return figure


def inline_svg(figure: Figure, name: str) -> str:
    """Text stays text, so it can be searched and the browser's fonts cover every script.

    `name` keeps the ids of one page's figures apart.
    """
    text, unsigned = StringIO(), dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with mpl.rc_context(_SVG | {"svg.hashsalt": name}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(text, format="svg", dpi=150, metadata=unsigned)
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r">\n\s*<", "><", svg).strip()


def dots(axes: Axes, x: Any, y: Any, among: int, **style: Any) -> None:
    """Marks that are smaller the more they are `among`."""
    if len(x):
        size, many = min(max(16 / among**0.25, 1.5), 5.0), among > MOST_VECTOR_MARKS
        style = {"marker": "o", "ms": size, "mew": 0.7, "alpha": 0.7} | style
        axes.plot(x, y, ls="", rasterized=many, **style)


def shorten(text: str, letters: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= letters else text[: letters - 1] + "…"


def wrapped(text: str, letters: int = 24) -> str:
    """A user's text on as many lines as it needs. Only an essay is cut."""
    return textwrap.fill(shorten(text, 5 * letters), letters)


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Label the places 0, 1, 2 and so on, or as many of them as there is room for."""
    places = range(0, len(names), math.ceil(len(names) / MOST_LABELS))
    axis.set_ticks(places, [wrapped(names[place]) for place in places], parse_math=False)


def height_for(names: Sequence[Any]) -> float:
    """Of a panel with these names down its side."""
    lines = max(wrapped(str(name)).count("\n") + 1 for name in names)
    return 0.8 + min(len(names), MOST_LABELS) * (0.1 + 0.14 * lines)


def variable_axis(axes: Axes, side: str, name: str, variable: Variable) -> None:
    """Span the "x" or "y" axis over a variable's values."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(wrapped(name, 36))
    if isinstance(variable, Choice):
        name_ticks(axis, names := [str(option) for option in variable.options])
        if side == "x" and len(names) * (max(map(len, names)) + 1) > 36:
            axis.set_tick_params(labelrotation=90)
        axes.set(**{f"{side}lim": (-0.5, len(names) - 0.5)})
        return
    assert isinstance(variable, Real | Integer)
    low, high, whole = float(variable.low), float(variable.high), isinstance(variable, Integer)
    if not variable.log:
        margin = max(0.02 * (high - low), 0.5 * whole)
        axes.set(**{f"{side}lim": (low - margin, high + margin)})
        plain_ticks(axis, whole)
        if side == "x" and max(map(len, format_ticks([low, low + margin, high]))) > 8:
            axis.set_major_locator(ticker.MaxNLocator(3, steps=TICK_STEPS, integer=whole))
        return
    margin = (high / low) ** 0.02
    axes.set(**{f"{side}scale": "log", f"{side}lim": (low / margin, high * margin)})
    plain_ticks(axis)
    if high >= 10 * low:
        steps = (1.0,) if high >= 100 * low else (1.0, 2.0, 5.0)
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=6))
        axis.set_major_formatter(ticker.FormatStrFormatter("%.12g"))
    axis.set_minor_locator(ticker.NullLocator())
