"""Plots of what the search did: its finalists, its progress, its points and its workers."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cglo_dist.arrays import Array
from cglo_dist.problem.variables import Real
from cglo_dist.report import canvas
from cglo_dist.report.activity import Timeline
from cglo_dist.report.canvas import BLUE, FAINT, GREEN, GREY, INK, ORANGE, RED, shorten
from cglo_dist.report.evidence import Evidence, NothingToShow, floats
from cglo_dist.report.status import measure

MOST_STEPS = 500
MOST_REGION_LABELS = 14
MOST_WORKER_LABELS = 16
TIME_BINS = 1200
WORK = (("replications", BLUE), ("OCBA replications", GREEN), ("model fits", ORANGE))  # as KINDS


def finalists(evidence: Evidence) -> Figure:
    """The answer and its runners-up, each with its 95% interval."""
    ranked = evidence.finalists()
    (axes,) = canvas.new_figure(0.85 + 0.3 * len(ranked))
    for place, finalist in enumerate(ranked):
        colour = RED if place == 0 else GREY if finalist.beaten else BLUE
        if finalist.interval is not None:
            axes.plot(finalist.interval, [place, place], "|-", color=colour)
        mark = canvas.ANSWER if place == 0 else {"marker": "o", "color": colour}
        axes.plot(finalist.value, place, **mark)
    axes.axvline(ranked[0].value, color=RED, lw=0.6, ls=":")
    missing = evidence.known & ~evidence.within_limits
    labels = [
        f"{evidence.label(other.row)}{', misses a limit' if missing[other.row] else ''}"
        for other in ranked[1:]
    ]
    canvas.name_ticks(axes.yaxis, ["answer", *labels])
    axes.set(ylim=(len(ranked) - 0.5, -0.5), xlabel=_mean_label(evidence, better=True))
    canvas.fit_ticks(axes.xaxis, 7.5)
    return canvas.finish([axes])


def convergence(evidence: Evidence) -> Figure:
    """The leader's value against replications spent, in full and with the end enlarged."""
    result = evidence.result
    spent, value = (floats(result.history[column]) for column in ("replications", "value"))
    known = np.flatnonzero(np.isfinite(value))
    if not len(known):
        raise NothingToShow("The search has had no leader yet.")
    total = max(result.replications, spent[known[-1]], 1)
    if len(known) > MOST_STEPS:
        marks = np.linspace(spent[known[0]], total, MOST_STEPS)
        known = known[np.unique(np.searchsorted(spent[known], marks, "right") - 1)]
    rows = np.r_[known, known[-1]]
    spent, value = np.r_[spent[known], total], value[rows]

    panels = canvas.new_figure(3.3, 1, 2)
    # The very first leaders are chance, and would set the scale.
    starts = {"From 1% on": total / 100, "Second half": total / 2}
    for axes, (title, start) in zip(panels, starts.items(), strict=True):
        shown = slice(max(np.searchsorted(spent, start, "right") - 1, 0), None)
        at, middle = np.maximum(spent[shown], start), value[shown]
        label = "the leader as the search saw it"
        legend: list[Artist] = [*axes.step(at, middle, where="post", color=BLUE, label=label)]
        if result.interval is not None:
            axes.plot([total, total], result.interval, "_-", color=RED)
            label = "fresh estimate of the answer"
            legend += axes.plot(total, result.fun, ls="", label=label, **canvas.ANSWER)
        axes.set(xlim=(start, total + 0.04 * (total - start)), xlabel="replications", title=title)
        axes.grid(axis="y")
        canvas.fit_ticks(axes.xaxis, 3.5, whole=True)
    panels[0].set_ylabel(_mean_label(evidence))
    figure = canvas.finish(panels, legend, top=0.25)
    figure.subplots_adjust(wspace=(0.35 + canvas.label_width(panels[1].yaxis)) / 3.5)
    return figure


def points(evidence: Evidence, pair: list[str]) -> Figure:
    """Every point in its region's colour: its mean, and its place in a `pair` of variables."""
    if not len(evidence.point):
        raise NothingToShow("No point has been simulated yet.")
    means, where = canvas.new_figure(4.0, 1, 2)
    rng = np.random.default_rng(0)
    x = _scattered(evidence, pair[0], rng)
    canvas.variable_axis(where, "x", pair[0], evidence.free[pair[0]], 3.4)
    if len(pair) == 2:
        y = _scattered(evidence, pair[1], rng)
        canvas.variable_axis(where, "y", pair[1], evidence.free[pair[1]], 3.0)
    else:
        y = evidence.runs.astype(float)
        where.set(ylabel="replications", ylim=(0, 1.08 * y.max()))
        canvas.fit_ticks(where.yaxis, 3.0, whole=True)

    regions, column = np.unique(evidence.region, return_inverse=True)
    across = column + rng.uniform(-0.3, 0.3, len(column))
    heights, beyond = evidence.capped, evidence.far_off
    within, total = evidence.within_limits, len(column)
    colours = np.array([canvas.region_colour(region) for region in regions])[column]
    for colour in dict.fromkeys(colours[np.argsort(column)].tolist()):
        for hollow in (False, True):
            rows = (colours == colour) & evidence.known & (within != hollow)
            canvas.dots(where, x[rows], y[rows], colour, among=total, hollow=hollow)
            rows &= ~beyond
            canvas.dots(means, across[rows], heights[rows], colour, among=total, hollow=hollow)

    legend: list[Artist] = []
    if (evidence.known & ~within).any():
        legend.append(Line2D([], [], ls="", marker="o", c=INK, mfc="none", label="misses a limit"))
    if beyond.any():
        arrow = "v" if evidence.result.maximize else "^"
        legend += means.plot(
            across[beyond], heights[beyond], arrow, ms=4, color=GREY, label="beyond the scale"
        )
    if (failed := evidence.failures > 0).any():
        many = failed.sum() > canvas.MOST_VECTOR_MARKS
        legend += where.plot(
            x[failed],
            y[failed],
            "x",
            color=INK,
            ms=4,
            mew=0.7,
            rasterized=many,
            label="had failures",
        )
    if evidence.result.point is not None:
        best = evidence.answer
        means.plot(across[best], heights[best], **canvas.ANSWER)
        legend += where.plot(x[best], y[best], ls="", label="answer", **canvas.ANSWER)
    places = range(0, len(regions), -(-len(regions) // MOST_REGION_LABELS))
    canvas.name_ticks(means.xaxis, [region_name(regions[place]) for place in places], places)
    means.set(xlabel="region", ylabel=shorten(f"sample mean of {evidence.objective}"))
    means.set_xlim(-0.6, len(regions) - 0.4)
    means.grid(axis="y")
    figure = canvas.finish([means], legend)
    figure.subplots_adjust(wspace=(0.65 + canvas.label_width(where.yaxis)) / 3.3)
    return figure


def region_name(region: int) -> str:
    return "none" if region < 0 else str(region)


def _scattered(evidence: Evidence, name: str, rng: np.random.Generator) -> Array:
    """Places along a variable, shaken a little if it is discrete so that points stay apart."""
    at = evidence.places[name]
    return at if isinstance(evidence.free[name], Real) else at + rng.uniform(-0.2, 0.2, len(at))


def workers(timeline: Timeline) -> Figure:
    """A row per worker, coloured by what it ran. Short jobs blend, and idle time is blank."""
    count = len(timeline.workers)
    (axes,) = canvas.new_figure(1.05 + min(0.3 * count, 3.6))
    shares = timeline.occupancy(TIME_BINS if count <= 256 else TIME_BINS // 4)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1.0)
    ink = 1.0 - np.array([to_rgb(colour) for _, colour in WORK])
    image = np.clip(1.0 - np.einsum("wkt,kc->wtc", shares, ink), 0.0, 1.0)
    unit, scale = _time_unit(timeline.seconds)
    extent = (0.0, timeline.seconds / scale, count - 0.5, -0.5)
    axes.imshow(image, aspect="auto", extent=extent, interpolation="nearest")
    if count <= 64:
        axes.hlines(np.arange(count + 1) - 0.5, *extent[:2], "white", lw=min(40 / count, 4))
    places = range(0, count, -(-count // MOST_WORKER_LABELS))
    canvas.name_ticks(axes.yaxis, [shorten(timeline.workers[at], 24) for at in places], places)
    axes.set(xlabel=f"{unit} from the first job", ylabel="worker")
    used = np.unique(timeline.kind)
    legend: list[Artist] = [Patch(color=WORK[kind][1], label=WORK[kind][0]) for kind in used]
    legend.append(Patch(facecolor="white", edgecolor=FAINT, label="idle, or on another study"))
    if len(timeline.cuts):
        cuts = timeline.cuts / scale
        legend.append(axes.vlines(cuts, *extent[2:], INK, "--", lw=1, label="pause left out"))
    return canvas.finish([axes], legend)


def _time_unit(seconds: float) -> tuple[str, float]:
    if seconds > 3 * 3600:
        return "hours", 3600.0
    return ("minutes", 60.0) if seconds > 300 else ("seconds", 1.0)


def _mean_label(evidence: Evidence, better: bool = False) -> str:
    label = shorten(f"{measure(evidence.result)} {evidence.objective}", 32)
    side = "higher" if evidence.result.maximize else "lower"
    return f"{label} ({side} is better)" if better else label
