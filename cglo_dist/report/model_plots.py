"""Plots of the model: its global and local parts, which variables matter, and how well it fits."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cglo_dist.arrays import Array, Indices, Mask
from cglo_dist.problem.variables import Choice, Real, Variable, levels
from cglo_dist.report import canvas
from cglo_dist.report.canvas import BLUE, FAINT, GREY, INK, ORANGE, RED, WIDTH, shorten
from cglo_dist.report.evidence import Evidence, NothingToShow, sweep
from cglo_dist.report.numbers import format_number, format_share
from cglo_dist.report.status import Z_95
from cglo_dist.report.surface import Slice, Surface

MOST_VARIABLES = 24
CURVE_STEPS = 700
MAP_STEPS = 72
FEW_LEVELS = 30  # an integer with no more values than this gets a mark at each


def model(surface: Surface, pair: list[str]) -> Figure:
    """The paper's picture for one variable; for more, maps over a `pair` of them."""
    return _curve(surface) if len(surface.evidence.free) == 1 else _maps(surface, pair)


def _curve(surface: Surface) -> Figure:
    evidence = surface.evidence
    ((name, variable),) = evidence.free.items()
    along = surface.slice(name, CURVE_STEPS)
    top, bottom = canvas.new_figure(
        4.6, 2, sharex=True, height_ratios=(3, 1), gridspec_kw={"hspace": 0.08}
    )
    canvas.variable_axis(bottom, "x", name, variable, WIDTH - 1)
    legend = _draw_slice(top, along, variable, shade_local=False)
    rows = surface.rows
    legend += canvas.dots(
        top, evidence.places[name][rows], evidence.capped[rows], INK, "sample means"
    )
    top.set_ylabel(shorten(f"mean {evidence.objective}"))

    prediction = along.prediction
    if isinstance(variable, Choice):
        bottom.bar(along.places, prediction.local_mean, 0.3, color=BLUE)
    else:
        borders = np.flatnonzero(np.diff(prediction.region)) + 1
        for turn, part in enumerate(np.split(np.arange(len(along.places)), borders)):
            at, local = along.places[part], prediction.local_mean[part]
            bottom.plot(at, local, color=canvas.region_colour(turn), lw=1.2)
            bottom.fill_between(at, local, color=canvas.region_colour(turn), alpha=0.2, lw=0)
        for axes in (top, bottom):
            edges = (along.places[borders - 1] + along.places[borders]) / 2
            axes.vlines(edges, 0, 1, GREY, ":", lw=1, transform=axes.get_xaxis_transform())
        unit = surface.around_answer({name: along.places})[:, 0]
        inducing = np.interp(surface.model.inducing_points_[:, 0], unit, along.places)
        legend += top.plot(
            inducing,
            np.full(len(inducing), 0.015),
            "^",
            ms=3.5,
            color=ORANGE,
            transform=top.get_xaxis_transform(),
            label="inducing points",
        )
    bottom.axhline(0, color=GREY, lw=0.6)
    bottom.set_ylabel("local models")
    bottom.locator_params("y", nbins=3)
    legend += _mark_answer(top, evidence, name)
    return canvas.finish([top, bottom], legend)


def _maps(surface: Surface, names: list[str]) -> Figure:
    evidence = surface.evidence
    steps = [sweep(evidence.free[name], MAP_STEPS) for name in names]
    grid = np.meshgrid(*steps)
    points = surface.around_answer({name: at.ravel() for name, at in zip(names, grid, strict=True)})
    prediction = surface.model.predict(points)
    edges = [_cell_edges(evidence.free[name], at) for name, at in zip(names, steps, strict=True)]
    misses = surface.misses_limit(points).reshape(grid[0].shape)
    panels = canvas.new_figure(4.3, 1, 2, sharey=True, gridspec_kw={"wspace": 0.12})
    means = {"Global trend": prediction.global_mean, "Global and local models": prediction.mean}
    norm = Normalize(min(map(np.min, means.values())), max(map(np.max, means.values())))
    colours = "viridis" if evidence.result.maximize else "viridis_r"  # bright is better
    for axes, (title, mean) in zip(panels, means.items(), strict=True):
        canvas.variable_axis(axes, "x", names[0], evidence.free[names[0]], 3.3)
        axes.set_title(title)
        mesh = axes.pcolormesh(
            *edges, mean.reshape(misses.shape), norm=norm, cmap=colours, rasterized=True
        )
        if misses.any():
            veil = np.ma.masked_array(np.zeros(misses.shape), ~misses)
            axes.pcolormesh(*edges, veil, cmap="Greys", vmin=0, vmax=1, alpha=0.7, rasterized=True)
        place = [evidence.places[name][evidence.answer] for name in names]
        legend: list[Artist] = [*axes.plot(*place, ls="", label="answer", **canvas.ANSWER)]
    canvas.variable_axis(panels[0], "y", names[1], evidence.free[names[1]], 3.0)
    if np.ptp(prediction.region):
        borders = _borders(edges[0], edges[1], prediction.region.reshape(len(steps[1]), -1))
        legend += panels[1].plot(*borders, color=INK, lw=0.5, label="borders of local models")
    if misses.any():
        legend.append(Patch(facecolor="#e3ecec", edgecolor=GREY, label="pale: misses a limit"))
    figure = canvas.finish(panels, legend, top=0.25)
    scale = figure.colorbar(mesh, figure.add_axes((0, 0, 1, 1)))
    scale.set_label(shorten(f"mean {evidence.objective}"))
    canvas.plain_ticks(scale.ax.yaxis)
    figure.subplots_adjust(right=1 - (0.75 + canvas.label_width(scale.ax.yaxis)) / WIDTH)
    box = panels[1].get_position()
    scale.ax.set_position((box.x1 + 0.015, box.y0, 0.015, box.height))
    return figure


def _cell_edges(variable: Variable, at: Array) -> Array:
    margin = 0.0 if isinstance(variable, Real) else 0.5
    return np.r_[at[0] - margin, (at[1:] + at[:-1]) / 2, at[-1] + margin]


def _borders(x_edges: Array, y_edges: Array, labels: Indices) -> tuple[Array, Array]:
    """One broken line along every cell edge that has different labels on its two sides."""
    row, column = np.nonzero(np.diff(labels, axis=1))
    x = [np.column_stack([x_edges[column + 1], x_edges[column + 1], row * np.nan])]
    y = [np.column_stack([y_edges[row], y_edges[row + 1], row * np.nan])]
    row, column = np.nonzero(np.diff(labels, axis=0))
    x.append(np.column_stack([x_edges[column], x_edges[column + 1], row * np.nan]))
    y.append(np.column_stack([y_edges[row + 1], y_edges[row + 1], row * np.nan]))
    return np.vstack(x).ravel(), np.vstack(y).ravel()


def slices(surface: Surface) -> Figure:
    """The model along each variable through the answer, on one common scale."""
    evidence = surface.evidence
    names = list(evidence.free)
    if len(names) > MOST_VARIABLES:
        names = [name for name in names if name in list(surface.importance)[:MOST_VARIABLES]]
    columns = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3 + (len(names) > 9)
    rows = math.ceil(len(names) / columns)
    panel_height = 2.3 if rows == 1 else 1.6 if rows <= 3 else 1.1
    spacing = {"wspace": 0.18, "hspace": 0.62 / panel_height}
    panels = canvas.new_figure(
        0.4 + rows * (panel_height + 0.62), rows, columns, len(names), gridspec_kw=spacing
    )
    legend: dict[object, Artist] = {}
    for axes, name in zip(panels, names, strict=True):
        variable = evidence.free[name]
        canvas.variable_axis(axes, "x", name, variable, (WIDTH - 1.6) / columns)
        drawn = _draw_slice(axes, surface.slice(name), variable, shade_local=True)
        legend |= {each.get_label(): each for each in drawn + _mark_answer(axes, evidence, name)}
    limits = np.array([axes.get_ylim() for axes in panels])
    for index, axes in enumerate(panels):
        axes.set_ylim(limits.min(), limits.max())
        axes.locator_params("y", nbins=5 if rows <= 3 else 4)
        if index % columns:
            axes.set_yticks([])
        else:
            axes.set_ylabel(shorten(f"mean {evidence.objective}", int(14 * panel_height + 4)))
    return canvas.finish(panels, list(legend.values()))


def _draw_slice(axes: Axes, along: Slice, variable: Variable, shade_local: bool) -> list[Artist]:
    at, prediction = along.places, along.prediction
    mean, trend, reach = prediction.mean, prediction.global_mean, Z_95 * prediction.deviation
    legend: list[Artist] = [
        Line2D([], [], color=BLUE, label="model, with 95% band"),
        Line2D([], [], color=ORANGE, ls="--", label="global trend"),
    ]
    if isinstance(variable, Choice):
        axes.errorbar(at, mean, reach, fmt="o", ms=5, color=BLUE, elinewidth=1.2)
        axes.hlines(trend, at - 0.3, at + 0.3, ORANGE, "--")
    else:
        axes.fill_between(at, mean - reach, mean + reach, color=BLUE, alpha=0.15, lw=0)
        if shade_local:
            axes.fill_between(at, trend, mean, color=ORANGE, alpha=0.25, lw=0)
            legend.append(Patch(color=ORANGE, alpha=0.25, lw=0, label="local part"))
        few = levels(variable) and len(at) <= FEW_LEVELS
        axes.plot(at, mean, color=BLUE, marker="o" if few else "", ms=3)
        axes.plot(at, trend, color=ORANGE, ls="--")
    if along.misses_limit.any():
        _shade(axes, _cell_edges(variable, at), along.misses_limit)
        legend.append(Patch(color=FAINT, label="misses a limit"))
    return legend


def _shade(axes: Axes, edges: Array, cells: Mask) -> None:
    changes = np.flatnonzero(np.diff(np.r_[False, cells, False]))
    for first, last in changes.reshape(-1, 2):
        axes.axvspan(edges[first], edges[last], color=FAINT, lw=0, zorder=0)


def _mark_answer(axes: Axes, evidence: Evidence, name: str) -> list[Artist]:
    place = evidence.places[name][evidence.answer]
    return [*axes.plot(place, evidence.result.fun, ls="", label="answer", **canvas.ANSWER)]


def importance(surface: Surface) -> Figure:
    """Each variable's part in the variation over the whole space, and its effect at the answer."""
    if len(surface.evidence.free) < 2:
        raise NothingToShow("Only one variable was searched, so there are none to compare.")
    names = list(surface.importance)[:MOST_VARIABLES]
    shares = [surface.importance[name] for name in names]
    swings = [surface.swing(name) for name in names]
    panels = canvas.new_figure(0.6 + 0.27 * len(names), 1, 2, gridspec_kw={"wspace": 0.08})
    titles = ("Whole space: share of the variance", "From the answer: largest change in the mean")
    labels = (map(format_share, shares), [format_number(swing, max(swings)) for swing in swings])
    for axes, title, sizes, texts in zip(panels, titles, (shares, swings), labels, strict=True):
        bars = axes.barh(range(len(names)), sizes, 0.65, color=BLUE)
        axes.bar_label(bars, list(texts), padding=4)
        axes.set(xticks=[], yticks=[], ylim=(len(names) - 0.5, -0.5), title=title)
        axes.set_xlim(0, 1.25 * max(sizes) or 1.0)
        axes.spines["bottom"].set_visible(False)
    canvas.name_ticks(panels[0].yaxis, [shorten(name, 28) for name in names])
    return canvas.finish(panels, top=0.25, bottom=0.15)


def validation(surface: Surface) -> Figure:
    """Sample means against their leave-one-out predictions, and the standardized errors."""
    check = surface.validation
    left, right = canvas.new_figure(3.3, 1, 2, gridspec_kw={"wspace": 0.12})
    outside = np.abs(check.scores) > Z_95
    ends = [check.observed.min(), check.observed.max()]
    left.plot(ends, ends, color=GREY, lw=0.8)
    legend: list[Artist] = []
    for rows, colour, where in ((~outside, BLUE, "inside"), (outside, RED, "outside")):
        label = f"{where} its 95% prediction interval"
        x, y = check.predicted[rows], check.observed[rows]
        legend += canvas.dots(left, x, y, colour, label, among=len(rows))
    left.set(xlabel="predicted without the point", ylabel="sample mean")
    canvas.fit_ticks(left.xaxis, 3.8)

    edges = np.linspace(-5, 5, 31)
    counts, _ = np.histogram(np.clip(check.scores, -5, 5), edges, density=True)
    right.stairs(counts, edges, fill=True, color=BLUE, alpha=0.45)
    scores = np.linspace(-5, 5, 101)
    normal = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    legend += right.plot(scores, normal, color=INK, lw=1, label="errors of a calibrated model")
    right.set(xlabel="error, in standard deviations", yticks=[])
    right.spines["left"].set_visible(False)
    return canvas.finish([left, right], legend)
