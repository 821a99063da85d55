"""The trade-off between two or three objectives."""

from itertools import combinations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cglo_dist.report import canvas
from cglo_dist.report.canvas import BLUE, INK, shorten
from cglo_dist.report.evidence import NothingToShow
from cglo_dist.result import Result


def front(result: Result) -> Figure:
    """Each pair of objectives, with the members numbered as in the table."""
    if not result.front:
        raise NothingToShow("Only a study of several objectives has a front, once it has a model.")
    pairs = list(combinations(result.objectives, 2))
    panels = canvas.new_figure(4.4 if len(pairs) == 1 else 3.4, 1, len(pairs))
    for axes, pair in zip(panels, pairs, strict=True):
        _draw_pair(axes, result, pair)
        across, up = (
            f"{shorten(name, 22)} ({'higher' if result.objectives[name] == 'max' else 'lower'} "
            "is better)"
            for name in pair
        )
        axes.set(xlabel=across, ylabel=up)
        axes.margins(0.06)
        canvas.fit_ticks(axes.xaxis, 7.5 / len(pairs))
    legend: list[Artist] = [
        Line2D([], [], color=BLUE, marker="o", ms=4, lw=0.8, label="member, with 95% intervals"),
        Line2D([], [], ls="", label="balanced member", **canvas.ANSWER),
    ]
    return canvas.finish(panels, legend)


def _draw_pair(axes: Axes, result: Result, pair: tuple[str, ...]) -> None:
    for number, member in enumerate(result.front, 1):
        across, up = (member.means[name] for name in pair)
        wide, tall = (member.intervals[name] or (np.nan, np.nan) for name in pair)
        axes.plot(
            [*wide, np.nan, across, across], [up, up, np.nan, *tall], c=BLUE, lw=0.8, alpha=0.5
        )
        is_answer = member.point is not None and member.point == result.point
        axes.plot(across, up, **canvas.ANSWER if is_answer else {"marker": "o", "ms": 4, "c": BLUE})
        axes.annotate(
            str(number), (across, up), (4, 4), textcoords="offset points", color=INK, fontsize=8
        )
