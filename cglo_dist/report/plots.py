"""The report's plots, by name."""

import os
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from cglo_dist.report import front_plot, model_plots, search_plots
from cglo_dist.report.activity import Timeline, read_timeline
from cglo_dist.report.canvas import house_style
from cglo_dist.report.evidence import Evidence, NothingToShow
from cglo_dist.report.surface import Surface
from cglo_dist.result import Result
from cglo_dist.storage.reader import StoredStudy, read_study
from cglo_dist.study import study_folder

Kind: TypeAlias = Literal[
    "finalists",
    "convergence",
    "model",
    "slices",
    "importance",
    "validation",
    "points",
    "workers",
    "front",
]
KINDS: tuple[Kind, ...] = get_args(Kind)


def plot(study: Result | str | os.PathLike[str], kind: Kind = "convergence") -> Figure:
    """Draw one of the report's plots.

    Args:
        study: A result, or a study's folder.
        kind: `"finalists"`, `"convergence"`, `"model"`, `"slices"`, `"importance"`,
            `"validation"`, `"points"`, `"front"` or `"workers"`. The last needs a folder.

    Returns:
        A Matplotlib figure with axes in the study's own units. A notebook shows it,
        `figure.savefig(path)` saves it, and `pyplot.figure(figure)` gives it a window.

    Raises:
        ValueError: If the study lacks what the plot needs. The message says what.
    """
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    if isinstance(study, Result):
        return Plots(study).draw(kind)
    if not isinstance(study, str | os.PathLike):
        raise TypeError(f"study must be a Result or the path of a folder, not {study!r}.")
    stored = read_study(study_folder(study))
    return Plots(stored.result, stored).draw(kind)


class Plots:
    """Draws a study's plots, which share one fit of the model."""

    def __init__(self, result: Result, stored: StoredStudy | None = None) -> None:
        self.evidence = Evidence(result)
        self._stored = stored

    @cached_property
    def _fit(self) -> Surface | str:
        """The model, or why there is none."""
        try:
            with np.errstate(over="raise"):
                return Surface(self.evidence)
        except NothingToShow as reason:
            return str(reason)
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            return f"No model could be fitted to these results ({error})."

    @property
    def surface(self) -> Surface:
        if isinstance(self._fit, str):
            raise NothingToShow(self._fit)
        return self._fit

    @cached_property
    def timeline(self) -> Timeline:
        folder = self.evidence.result.out
        if self._stored is None and folder is None:
            raise NothingToShow("Only a study with a folder keeps its jobs. Run it with out=.")
        timeline = read_timeline((self._stored or read_study(str(folder))).jobs())
        if timeline is None:
            raise NothingToShow("No job has finished yet.")
        return timeline

    def draw(self, kind: Kind) -> Figure:
        with house_style(), threadpool_limits(1):
            match kind:
                case "finalists":
                    return search_plots.finalists(self.evidence)
                case "convergence":
                    return search_plots.convergence(self.evidence)
                case "model":
                    return model_plots.model(self.surface, self.leading_pair())
                case "slices":
                    return model_plots.slices(self.surface)
                case "importance":
                    return model_plots.importance(self.surface)
                case "validation":
                    return model_plots.validation(self.surface)
                case "points":
                    return search_plots.points(self.evidence, self.leading_pair())
                case "front":
                    return front_plot.front(self.evidence.result)
                case "workers":
                    return search_plots.workers(self.timeline)

    def leading_pair(self) -> list[str]:
        """The two variables that matter most, in the order of the space."""
        names = list(self.evidence.free)
        if len(names) <= 2 or isinstance(self._fit, str):
            return names[:2]
        return sorted(list(self._fit.importance)[:2], key=names.index)
