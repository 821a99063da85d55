"""Plots of an explanation: effects, slices through the answer, the model and how well it fits."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from cglo_dist.arrays import Array, Interval
from cglo_dist.explanation.figures import Explanation
from cglo_dist.explanation.profile import BAND, Profile
from cglo_dist.problem.variables import Choice, Integer, Real, Variable, decode, levels
from cglo_dist.report import canvas, rankings
from cglo_dist.report.canvas import BLUE, FAINT, GREEN, GREY, INK, RED, Panel
from cglo_dist.report.search_plots import value_label
from cglo_dist.storage.points import places, units

MOST_SLICES = 12
CURVE_STEPS, MAP_STEPS = 200, 40
FEW_LEVELS = 30  # a variable with no more values than this gets a mark at each
UNSURE = 0.5  # of the colours' range: a map is pale where the model's band is wider
SAFE: dict[str, Any] = {"color": GREEN, "alpha": 0.2, "lw": 0, "label": "safe"}
WITHIN: dict[str, Any] = {"color": GREY, "ls": "--", "lw": 0.8, "label": "the most that is safe"}
RISKY: dict[str, Any] = {"color": FAINT, "lw": 0, "zorder": 0, "label": "may miss a limit"}


def importance(explanation: Explanation) -> list[Panel]:
    rows = rankings.effects(explanation)[: canvas.MOST_LABELS]

    def draw(axes: Axes) -> None:
        end = rankings.scale_of(rows)[1]
        axes.barh(range(len(rows)), [row.value for row in rows], 0.6, color=BLUE, alpha=0.5)
        for place, row in enumerate(rows):
            if row.interval is not None:
                axes.plot(np.minimum(row.interval, 2 * end), [place, place], "|-", color=INK, lw=1)
        canvas.name_ticks(axes.yaxis, [row.label for row in rows])
        axes.set(xlim=(0, end), ylim=(len(rows) - 0.5, -0.5))
        axes.set_xlabel("effect, with 95% interval")

    return [Panel(draw, canvas.height_for([row.label for row in rows]))]


def slices(explanation: Explanation) -> list[Panel]:
    """The gap to the answer along each variable that matters most, on one common scale."""
    shown = explanation.ranked()[:MOST_SLICES]
    profiles = [each for name, each in explanation.profiles.items() if name in shown]
    top = max(3 * explanation.within, *(2 * each.effect for each in profiles))
    gains = (1.5 * each.middle[each.works].min() for each in profiles)
    span = min(-0.7 * explanation.within, *gains), top
    panels = []
    for each in profiles:
        height = canvas.height_for(each.values) if isinstance(each.variable, Choice) else 0.0
        panels.append(Panel(partial(_slice, explanation, each, span), max(height, 2.4)))
    return panels


def _slice(explanation: Explanation, profile: Profile, span: Interval, axes: Axes) -> None:
    """Options go down the side, where their names have room."""
    variable, within = profile.variable, explanation.within
    at, safe = places(variable, profile.values), explanation.variables[profile.name].safe
    low, middle, high = np.where(profile.works, (profile.low, profile.middle, profile.high), np.nan)
    low, high = low.clip(*2 * np.array(span)), high.clip(*2 * np.array(span))
    if isinstance(variable, Choice):
        canvas.variable_axis(axes, "y", profile.name, variable)
        axes.invert_yaxis()
        axes.hlines(at, low, high, BLUE)
        axes.plot(middle, at, "o", color=BLUE, ms=4)
        for place in places(variable, safe):
            axes.axhspan(place - 0.5, place + 0.5, **SAFE)
        axes.axvline(within, **WITHIN)
        axes.plot(0, at[profile.answer], ls="", label="answer", **canvas.ANSWER)
    else:
        canvas.variable_axis(axes, "x", profile.name, variable)
        axes.fill_between(at, low, high, color=BLUE, alpha=0.15, lw=0, label="95% band")
        axes.plot(at, middle, color=BLUE, marker="o" * (0 < levels(variable) <= FEW_LEVELS), ms=3)
        assert isinstance(variable, Real | Integer)
        room = (variable.step or 0) / 2
        axes.axvspan(safe[0] - room, safe[1] + room, **SAFE)
        if not (keeps := profile.keeps_limits).all():
            axes.fill_between(at, *span, where=~keeps, **RISKY)
        axes.axhline(within, **WITHIN)
        axes.plot(at[profile.answer], 0, ls="", label="answer", **canvas.ANSWER)
    _gap_axis(axes, "x" if isinstance(variable, Choice) else "y", span, within)


def _gap_axis(axes: Axes, side: str, span: Interval, within: float) -> None:
    """Even near zero and logarithmic further out, to show both a safe range and an effect."""
    getattr(axes, f"set_{side}scale")("asinh", linear_width=within)
    axis, first = getattr(axes, f"{side}axis"), math.ceil(math.log10(0.7 * within))
    every = 1 + int(max(math.log10(span[1] - span[0]) - first, 0) / 3)
    sizes = [10.0**power for power in range(first, first + 4 * every, every)]
    axis.set_ticks([*np.negative(sizes[::-1]), 0, *[within] * (3 * within < sizes[0]), *sizes])
    axis.set_major_formatter(ticker.FormatStrFormatter("%.6g"))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_label_text("worse than the answer by")
    axes.set(**{f"{side}lim": span})


def model(explanation: Explanation, pair: list[str]) -> list[Panel]:
    """A curve for one variable. For more, a map over a `pair`, with the others as in the answer."""
    return [Panel(partial(_curve if len(pair) == 1 else _map, explanation, pair), 3.3)]


def _sweep(variable: Variable, steps: int) -> Array:
    """Places that cover a variable's range evenly."""
    if isinstance(variable, Choice):
        return np.unique(np.linspace(0, len(variable.options) - 1, steps).round())
    return np.unique([decode(variable, [share]) for share in np.linspace(0, 1, steps).tolist()])


def _curve(explanation: Explanation, names: list[str], axes: Axes) -> None:
    [name], surface, space = names, explanation.surface, explanation.result.space
    variable, samples = space.variables[name], surface.observations.samples
    at = _sweep(variable, CURVE_STEPS).astype(float)
    losses = surface.draws(np.vstack([surface.answer, units(variable, at)]), 0)[:, 1:]
    low, middle, high = np.quantile(samples.sign * losses, BAND, axis=0)
    seen = places(variable, [space.named(unit)[name] for unit in samples.units[surface.points]])
    means = samples.sign * samples.rows["mean"][surface.points, 0]
    canvas.dots(axes, seen, means, len(seen), color=INK, mew=0, label="sample means")
    axes.plot(at, middle, "o" if isinstance(variable, Choice) else "-", color=BLUE, label="model")
    axes.set_ylim(axes.get_ylim())  # the band may be very wide where nothing was simulated
    if isinstance(variable, Choice):
        axes.vlines(at, low, high, BLUE, label="95% band")
    else:
        axes.fill_between(at, low, high, color=BLUE, alpha=0.15, lw=0, label="95% band")
    answer = places(variable, [explanation.variables[name].value])
    axes.plot(answer, explanation.result.fun, ls="", label="answer", **canvas.ANSWER)
    canvas.variable_axis(axes, "x", name, variable)
    axes.set_ylabel(value_label(explanation.result))


def _map(explanation: Explanation, names: list[str], axes: Axes) -> None:
    surface, space = explanation.surface, explanation.result.space
    variables = [space.variables[name] for name in names]
    grid = np.meshgrid(*(_sweep(variable, MAP_STEPS).astype(float) for variable in variables))
    points = np.tile(surface.answer, (grid[0].size, 1))
    for name, variable, at in zip(names, variables, grid, strict=True):
        points[:, space.columns[name]] = units(variable, at.ravel())
    low, middle, high = surface.quantiles(points)
    worst = max(
        min(np.quantile(middle, 0.9), surface.worst_seen), middle.min() + explanation.within
    )
    opacity = np.where(high - low > UNSURE * (worst - middle.min()), 0.25, 1.0)
    opacity[surface.misses_limits(points)] = 0.25
    opacity *= surface.works(points) & [space.allows(point) for point in points]
    sign = surface.observations.samples.sign
    mesh = axes.pcolormesh(
        *grid,
        sign * np.minimum(middle, worst).reshape(grid[0].shape),
        alpha=opacity.reshape(grid[0].shape),  # type: ignore[arg-type]
        cmap="viridis_r" if sign > 0 else "viridis",  # bright is better
        shading="nearest",
        rasterized=True,
    )
    scale = axes.figure.colorbar(mesh, ax=axes, extend="max" if sign > 0 else "min", aspect=30)
    scale.set_label(value_label(explanation.result))
    canvas.plain_ticks(scale.ax.yaxis)
    answer = [
        places(v, [explanation.variables[n].value]) for n, v in zip(names, variables, strict=True)
    ]
    axes.plot(*answer, ls="", label="answer", **canvas.ANSWER)
    for side, name, variable in zip("xy", names, variables, strict=True):
        canvas.variable_axis(axes, side, name, variable)


def validation(explanation: Explanation) -> list[Panel]:
    """The errors of predicting each sample mean from the others, beside what they should be."""

    def draw(axes: Axes) -> None:
        edges = np.linspace(-5, 5, 31)
        counts, _ = np.histogram(explanation.surface.surprises().clip(-5, 5), edges, density=True)
        axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.45, label="the model's errors")
        scores = np.linspace(-5, 5, 101)
        normal = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        axes.plot(scores, normal, color=RED, lw=1, label="normal errors")
        axes.set(xlabel="error, in standard deviations", yticks=[])
        axes.spines["left"].set_visible(False)

    return [Panel(draw, 3.3)]
