"""What all plots share: colours, layout, tick labels and the axis of a variable."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import takewhile
from typing import Any
from unicodedata import east_asian_width

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure

from cglo_dist.arrays import Array
from cglo_dist.problem.variables import Choice, Integer, Real, Variable
from cglo_dist.report.numbers import format_setting, format_ticks, printable

# Okabe and Ito's palette, which stays distinct with the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY = "#cc79a7", "#56b4e9"
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
REGION_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, "#8c6d31", "#5e4fa2", "#a6b727")
ANSWER: dict[str, Any] = {
    "marker": "*",
    "ms": 14,
    "color": RED,
    "mec": "white",
    "mew": 0.7,
    "zorder": 5,
    "clip_on": False,
}

WIDTH = 9.0  # inches, like every length below
LETTER = 0.078  # the width of a digit at the size of a tick label
MOST_VECTOR_MARKS = 600  # beyond it, marks are stored as pixels to keep the page small
MOST_OPTION_LABELS = 16
TICK_STEPS = (1, 2, 5, 10)

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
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


def new_figure(
    height: float, rows: int = 1, columns: int = 1, count: int | None = None, **grid: Any
) -> list[Axes]:
    """The first `count` axes of a new figure, row by row."""
    figure = Picture(figsize=(WIDTH, height))
    panels = list(figure.subplots(rows, columns, squeeze=False, **grid).flat)
    for spare in panels[count or len(panels) :]:
        spare.remove()
    for axes in panels[:count]:
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)
    return panels[:count]


def plain_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(6, steps=TICK_STEPS))
    axis.set_major_formatter(_PlainTicks())


def fit_ticks(axis: Axis, room: float, whole: bool = False) -> None:
    """As many ticks as have room for their labels on an axis of this length."""
    for count in (8, 6, 4, 3, 2):
        axis.set_major_locator(ticker.MaxNLocator(count, steps=TICK_STEPS, integer=whole))
        if count * ((label_width(axis) if isinstance(axis, XAxis) else 0.1) + 0.3) <= room:
            return


def finish(
    panels: Sequence[Axes],
    legend: Sequence[Artist] = (),
    top: float = 0.0,
    bottom: float = 0.55,
) -> Figure:
    """Make room for the labels, and put the legend on top.

    Margins are reckoned from the labels' lengths, since a layout engine doubles the drawing time.
    """
    figure = panels[0].figure
    assert isinstance(figure, Figure)
    height = figure.get_figheight()
    leftmost = [axes for axes in panels if axes.get_position().x0 == panels[0].get_position().x0]
    left = max(label_width(axes.yaxis) + (0.45 if axes.get_ylabel() else 0.2) for axes in leftmost)
    figure.subplots_adjust(
        left=left / WIDTH,
        right=1 - max(0.3, label_width(panels[-1].xaxis) / 2) / WIDTH,
        bottom=bottom / height,
        top=1 - (top + (0.45 if legend else 0.1)) / height,
    )
    if legend:
        figure.legend(handles=legend, loc="upper center", ncols=len(legend), columnspacing=1.4)
    return figure


def label_width(axis: Axis) -> float:
    labels = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    return LETTER * max((sum(map(_letters, label)) for label in labels), default=0)


def _letters(char: str) -> float:
    return 1.7 if east_asian_width(char) in "WF" else 1.2 if char.isupper() else 1.0


def dots(
    axes: Axes,
    x: Array,
    y: Array,
    colour: str,
    label: str = "",
    among: int = 0,
    hollow: bool = False,
) -> list[Artist]:
    """Marks that get smaller and fainter the more there are, or the more they are `among`."""
    if not len(x):
        return []
    among = max(among, len(x))
    return [
        *axes.plot(
            x,
            y,
            "o",
            ms=float(np.clip(16 / among**0.25, 1.5, 5.0)),
            color=colour,
            mfc="none" if hollow else colour,
            mew=0.7 if hollow else 0,
            alpha=0.85 if among < 200 else 0.65,
            label=label,
            rasterized=among > MOST_VECTOR_MARKS,
        )
    ]


def shorten(text: str, letters: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= letters else text[: letters - 1] + "…"


def option_labels(options: list[str], letters: int) -> list[str]:
    """Short labels. If they would read the same, the start that all share is what goes."""
    labels = [shorten(option, letters) for option in options]
    columns = zip(*options, strict=False)
    shared = len(list(takewhile(lambda column: len(set(column)) == 1, columns)))
    if shared and len(set(labels)) < len(labels):
        return [shorten("…" + option[shared:], letters) for option in options]
    return labels


def name_ticks(axis: Axis, labels: Sequence[str], places: Sequence[int] | None = None) -> None:
    axis.set_ticks(range(len(labels)) if places is None else places, labels, parse_math=False)


def variable_axis(axes: Axes, side: str, name: str, variable: Variable, room: float) -> None:
    """Span the "x" or "y" axis, `room` inches long, over a variable's values."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.set_label_text(shorten(name, int(room / LETTER)))
    if isinstance(variable, Choice):
        count = len(variable.options)
        most = MOST_OPTION_LABELS if side == "y" else min(MOST_OPTION_LABELS, int(room * 2.5))
        places = range(0, count, -(-count // most))
        letters = 20 if side == "y" else max(int(room / len(places) / LETTER), 4)
        name_ticks(
            axis, option_labels([str(variable.options[at]) for at in places], letters), places
        )
        axes.set(**{f"{side}lim": (-0.5, count - 0.5)})
        return
    assert isinstance(variable, Real | Integer)
    low, high = float(variable.low), float(variable.high)
    if variable.log:
        margin = (high / low) ** 0.02
        axes.set(**{f"{side}scale": "log", f"{side}lim": (low / margin, high * margin)})
        decades, ticks = np.log10(high / low), int(np.clip(room / 0.7, 2, 8))
        steps = (1.0,) if decades >= 2 else (1.0, 2.0, 5.0) if ticks > 3 else (1.0, 3.0)
        axis.set_major_locator(
            ticker.LogLocator(subs=steps, numticks=ticks + 1)
            if decades >= 1
            else ticker.MaxNLocator(ticks, steps=TICK_STEPS)
        )
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.12g}"))
        axis.set_minor_locator(ticker.NullLocator())
        return
    whole = isinstance(variable, Integer)
    margin = max(0.02 * (high - low), 0.5 * whole)
    axes.set(**{f"{side}lim": (low - margin, high + margin)})
    fit_ticks(axis, room, whole)


def region_colour(region: int) -> str:
    return GREY if region < 0 else REGION_COLOURS[region % len(REGION_COLOURS)]
