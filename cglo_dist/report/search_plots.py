"""Plots of what the search did: its finalists, its progress, its points and its workers."""

from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from cglo_dist.arrays import Array
from cglo_dist.problem.variables import Choice, Real
from cglo_dist.report import canvas, rankings
from cglo_dist.report.activity import Timeline
from cglo_dist.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, NothingToShow, Panel
from cglo_dist.report.status import measure
from cglo_dist.result import Result
from cglo_dist.storage.points import Points, floats

MOST_STEPS = 500
TIME_BINS = 600
FIRST_POINTS = 40  # they cover the whole space, so they set the scale of the means
FAR = 10  # times as far from the best mean as those usually are, a mean is beyond the scale
TONES = {"chosen": RED, "open": BLUE, "out": GREY}
REGIONS = (BLUE, ORANGE, GREEN, canvas.PURPLE, "#56b4e9", "#8c6d31", "#5e4fa2", "#a6b727")
WORK = (("replications", BLUE), ("OCBA replications", GREEN), ("model fits", ORANGE))  # as KINDS


def finalists(points: Points) -> list[Panel]:
    """The answer and its runners-up or alternatives, each with its 95% interval."""
    if not (rows := rankings.contenders(points)[: canvas.MOST_LABELS]):
        raise NothingToShow("No replication has succeeded yet.")

    def draw(axes: Axes) -> None:
        for place, row in enumerate(rows):
            axes.plot(row.interval or [np.nan] * 2, [place, place], "|-", color=TONES[row.tone])
            axes.plot(row.value, place, "o", color=TONES[row.tone])
        canvas.name_ticks(axes.yaxis, [row.label for row in rows])
        axes.set(xlim=rankings.scale_of(rows), ylim=(len(rows) - 0.5, -0.5))
        axes.set_xlabel(value_label(points.result))

    return [Panel(draw, canvas.height_for([row.label for row in rows]))]


def front(result: Result) -> list[Panel]:
    """Each pair of objectives, with the members numbered as in the table."""
    if not result.front:
        raise NothingToShow("Only a study of several objectives has a front, once it has a model.")

    def draw(pair: tuple[str, str], axes: Axes) -> None:
        for number, member in enumerate(result.front, 1):
            x, y = (member.means[name] for name in pair)
            wide, tall = (member.intervals[name] or (np.nan, np.nan) for name in pair)
            axes.plot([*wide, np.nan, x, x], [y, y, np.nan, *tall], c=BLUE, lw=0.8, alpha=0.5)
            if member.point is not None and member.point == result.point:
                axes.plot(x, y, ls="", label="balanced member", **canvas.ANSWER)
            axes.plot(x, y, "o", ms=4, c=BLUE, label="member, with 95% intervals")
            axes.annotate(str(number), (x, y), (4, 4), textcoords="offset points", fontsize=8)
        for axis, name in zip((axes.xaxis, axes.yaxis), pair, strict=True):
            side = "higher" if result.objectives[name] == "max" else "lower"
            axis.set_label_text(canvas.wrapped(f"{name} ({side} is better)", 40))

    return [Panel(partial(draw, pair), 3.5) for pair in combinations(result.objectives, 2)]


def convergence(result: Result) -> list[Panel]:
    """The leader's value against replications spent, in full and with the end enlarged."""
    spent, value = (floats(result.history[column]) for column in ("replications", "value"))
    known = np.flatnonzero(np.isfinite(value))
    if not len(known):
        raise NothingToShow("The search has had no leader yet.")
    total = max(result.replications, spent[known[-1]], 1)
    if len(known) > MOST_STEPS:
        marks = np.linspace(spent[known[0]], total, MOST_STEPS)
        known = known[np.unique(np.searchsorted(spent[known], marks, "right") - 1)]
    spent, value = np.r_[spent[known], total], value[np.r_[known, known[-1]]]

    def draw(title: str, start: float, axes: Axes) -> None:
        shown = slice(max(np.searchsorted(spent, start, "right") - 1, 0), None)
        at = np.maximum(spent[shown], start)
        axes.step(at, value[shown], where="post", color=BLUE, label="the search's leader")
        if result.interval is not None:
            axes.plot([total, total], result.interval, "_-", color=RED)
            axes.plot(total, result.fun, ls="", label="the final estimate", **canvas.ANSWER)
        axes.set(xlim=(start, total + 0.04 * (total - start)), xlabel="replications", title=title)
        axes.set_ylabel(value_label(result))
        axes.grid(axis="y")
        canvas.plain_ticks(axes.xaxis, whole=True)

    # The very first leaders are chance, and would set the scale.
    starts = {"From 1% on": total / 100, "Second half": total / 2}
    return [Panel(partial(draw, title, start)) for title, start in starts.items()]


def simulated(points: Points, pair: list[str]) -> list[Panel]:
    """Every point in its region's colour: its mean, and its place in a `pair` of variables."""
    if not len(points.point):
        raise NothingToShow("No point has been simulated yet.")
    rng, result = np.random.default_rng(0), points.result
    regions, column = np.unique(points.region, return_inverse=True)

    def scatter(axes: Axes, x: Array, y: Array) -> None:
        within, among = points.within_limits, len(x)
        colours = np.where(points.region < 0, GREY, np.take(REGIONS, points.region, mode="wrap"))
        for colour in np.unique(colours).tolist():
            rows = (colours == colour) & within
            canvas.dots(axes, x[rows], y[rows], among, color=colour, mew=0)
        rows = points.known & ~within
        canvas.dots(axes, x[rows], y[rows], among, color=GREY, mfc="none", label="misses a limit")
        rows = points.failures > 0
        canvas.dots(axes, x[rows], y[rows], among, color=INK, marker="x", label="had failures")
        if result.point is not None:
            best = points.row(result.point)
            axes.plot(x[best], y[best], ls="", label="answer", **canvas.ANSWER)

    def means(axes: Axes) -> None:
        across, heights = column + rng.uniform(-0.3, 0.3, len(column)), _capped(points)
        scatter(axes, across, heights)
        far, arrow = points.known & (heights != points.mean), "v" if result.maximize else "^"
        style = {"color": INK, "marker": arrow, "label": "beyond the scale"}
        canvas.dots(axes, across[far], heights[far], len(column), **style)
        canvas.name_ticks(axes.xaxis, ["none" if each < 0 else str(each) for each in regions])
        axes.set(xlabel="region", ylabel="sample mean", xlim=(-0.6, len(regions) - 0.4))
        axes.grid(axis="y")

    def where(axes: Axes) -> None:
        at = []
        for side, name in zip("xy", pair, strict=False):
            canvas.variable_axis(axes, side, name, variable := points.free[name])
            shake = 0.0 if isinstance(variable, Real) else rng.uniform(-0.2, 0.2, len(column))
            at.append(points.places[name] + shake)  # so that discrete points stay apart
        if len(pair) == 1:
            axes.set(ylabel="replications", ylim=(0, 1.08 * points.runs.max()))
            canvas.plain_ticks(axes.yaxis, whole=True)
        scatter(axes, at[0], at[1] if len(pair) == 2 else points.runs.astype(float))

    side = points.free[pair[-1]]
    height = canvas.height_for(side.options) if isinstance(side, Choice) else 0.0
    return [Panel(means, 3.3), Panel(where, max(height, 3.3))]


def _capped(points: Points) -> Array:
    """The means, but a few that explode, such as an overloaded queue's, must not flatten all."""
    losses = points.sign * points.mean
    first = losses[points.known][:FIRST_POINTS]
    if not len(first) or (usual := np.median(first)) <= (best := np.nanmin(losses)):
        return points.mean
    cap = np.fmax(best + FAR * (usual - best), points.sign * points.result.fun)
    return points.sign * np.minimum(losses, cap)


def workers(timeline: Timeline) -> list[Panel]:
    """A row per worker, coloured by what it ran. Short jobs blend, and idle time is blank."""
    count = len(timeline.workers)

    def draw(axes: Axes) -> None:
        shares = timeline.occupancy(TIME_BINS if count <= 256 else TIME_BINS // 2)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1.0)
        ink = 1.0 - np.array([to_rgb(colour) for _, colour in WORK])
        image = np.clip(1.0 - np.einsum("wkt,kc->wtc", shares, ink), 0.0, 1.0)
        unit, scale = _time_unit(timeline.seconds)
        extent = (0.0, timeline.seconds / scale, count - 0.5, -0.5)
        axes.imshow(image, aspect="auto", extent=extent, interpolation="nearest")
        if count <= 64:
            axes.hlines(np.arange(count + 1) - 0.5, *extent[:2], "white", lw=min(40 / count, 4))
        canvas.name_ticks(axes.yaxis, timeline.workers)
        axes.set(xlabel=f"{unit} from the first job", ylabel="worker")
        for name, colour in (WORK[kind] for kind in np.unique(timeline.kind)):
            axes.plot([], [], "s", color=colour, label=name)
        if len(timeline.cuts):
            axes.vlines(timeline.cuts / scale, *extent[2:], INK, "--", lw=1, label="pause left out")

    return [Panel(draw, 0.2 + canvas.height_for(timeline.workers))]


def _time_unit(seconds: float) -> tuple[str, float]:
    if seconds > 3 * 3600:
        return "hours", 3600.0
    return ("minutes", 60.0) if seconds > 300 else ("seconds", 1.0)


def value_label(result: Result) -> str:
    return canvas.wrapped(f"{measure(result)} {result.objective or 'output'}", 36)
