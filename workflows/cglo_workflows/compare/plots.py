"""The quality of each method's answer as its runs go on."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from cglo_dist.arrays import Array
from cglo_dist.report import canvas
from cglo_workflows.compare.record import Run
from cglo_workflows.compare.statistics import mean_curve
from cglo_workflows.inputs.targets import Target

GRID_POINTS = 200
COLOURS = (canvas.BLUE, canvas.ORANGE, canvas.GREEN, canvas.PURPLE, canvas.RED, canvas.GREY)
DASHES = ("-", "--", ":")
EARLY = 0.1  # of a run; the first answers are so poor that they would flatten a linear axis


def plot_progress(runs: Mapping[str, Sequence[Run]], target: Target, against: str) -> Figure:
    """Mean curves with bands of one standard error. Regret, if known, goes on a log scale."""
    field = "seconds" if against == "time" else "replications"
    curves = {method: [_curve(run, field, target) for run in own] for method, own in runs.items()}
    lowest = min(values.min() for own in curves.values() for _, values in own)
    logarithmic = target.best_value is not None and lowest > 0
    styles = cycle((colour, dash) for dash in DASHES for colour in COLOURS)
    with canvas.house_style():
        figure = canvas.Picture(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        settled = []
        for (method, own), (colour, dash) in zip(curves.items(), styles, strict=False):
            grid = np.linspace(0, max(positions[-1] for positions, _ in own), GRID_POINTS)
            mean, error = mean_curve(own, grid)
            low = np.maximum(mean - error, mean / 3) if logarithmic else mean - error
            axes.plot(
                grid, mean, dash, color=colour, label=method, marker="o", markevery=[-1], ms=4
            )
            axes.fill_between(grid, low, mean + error, color=colour, alpha=0.15, linewidth=0)
            settled.append(np.array([low, mean + error])[:, int(EARLY * GRID_POINTS) :])
        if logarithmic:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            if np.divide(*axes.get_ylim()[::-1]) < 100:
                axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
                axes.yaxis.set_minor_formatter(ticker.NullFormatter())
        else:
            canvas.plain_ticks(axes.yaxis)
            bottom, top = np.nanmin(settled), np.nanmax(settled)
            if top > bottom:
                axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))
        canvas.plain_ticks(axes.xaxis)
        axes.set(xlabel=field.capitalize(), ylabel=_quantity(target), xlim=(0, None))
        axes.set_title(f"{canvas.shorten(target.name)}: mean over runs, ± one standard error")
        axes.grid(axis="y")
        figure.legend(loc="outside right upper")
    return figure


def _curve(run: Run, field: str, target: Target) -> tuple[Array, Array]:
    steps = [step for step in run.steps if step.score is not None]
    values = np.array([step.score for step in steps], dtype=float)
    if target.best_value is not None:
        values = (target.best_value - values) * (1 if target.maximize else -1)
    return np.maximum.accumulate([getattr(step, field) for step in steps]), values


def _quantity(target: Target) -> str:
    if target.best_value is not None:
        return "Regret of the answer (lower is better)"
    return f"Score of the answer ({'higher' if target.maximize else 'lower'} is better)"
