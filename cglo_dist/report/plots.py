"""The report's plots, by name."""

import os
from contextlib import suppress
from functools import cached_property
from typing import Literal, TypeAlias, get_args

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from cglo_dist.explanation.figures import Explanation
from cglo_dist.explanation.observations import CannotExplain, Observations
from cglo_dist.explanation.unstored import journal_folder
from cglo_dist.problem.variables import Choice
from cglo_dist.report import model_plots, search_plots
from cglo_dist.report.activity import Timeline, read_timeline
from cglo_dist.report.canvas import NothingToShow, Panel, figure_of, house_style
from cglo_dist.result import Result
from cglo_dist.storage.points import Points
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


def plot(
    study: Result | Explanation | str | os.PathLike[str], kind: Kind = "convergence"
) -> Figure:
    """Draw one of the report's plots.

    Args:
        study: A result, a study's folder, or what `explain` gave.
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
    if isinstance(study, Explanation):
        plots = Plots(study.result, explanation=study)
    elif isinstance(study, Result):
        plots = Plots(study)
    elif isinstance(study, str | os.PathLike):
        stored = read_study(study_folder(study))
        plots = Plots(stored.result, stored)
    else:
        raise TypeError(f"study must be a Result or the path of a folder, not {study!r}.")
    with house_style(), threadpool_limits(1):
        return figure_of(plots.panels(kind))


class Plots:
    """A study's plots, which share one explanation. `_explained` is that, or why there is none."""

    def __init__(
        self,
        result: Result,
        stored: StoredStudy | None = None,
        explanation: Explanation | None = None,
    ) -> None:
        self.result, self.points, self._stored = result, Points(result), stored
        self._explained: Explanation | str | None = explanation

    @property
    def explanation(self) -> Explanation:
        if self._explained is None:
            try:
                with journal_folder(self.result) as folder:
                    self._explained = Explanation(Observations(self.result, folder))
            except CannotExplain as reason:
                self._explained = str(reason)
        if isinstance(self._explained, str):
            raise NothingToShow(self._explained)
        return self._explained

    @cached_property
    def timeline(self) -> Timeline:
        folder = self.result.out
        if self._stored is None and folder is None:
            raise NothingToShow("Only a study with a folder keeps its jobs. Run it with out=.")
        timeline = read_timeline((self._stored or read_study(str(folder))).jobs())
        if timeline is None:
            raise NothingToShow("No job has finished yet.")
        return timeline

    def panels(self, kind: Kind) -> list[Panel]:
        match kind:
            case "finalists":
                return search_plots.finalists(self.points)
            case "convergence":
                return search_plots.convergence(self.result)
            case "model":
                return model_plots.model(self.explanation, self._leading_pair())
            case "slices":
                return model_plots.slices(self.explanation)
            case "importance":
                return model_plots.importance(self.explanation)
            case "validation":
                return model_plots.validation(self.explanation)
            case "points":
                return search_plots.simulated(self.points, self._leading_pair())
            case "front":
                return search_plots.front(self.result)
            case "workers":
                return search_plots.workers(self.timeline)

    def _leading_pair(self) -> list[str]:
        """The two variables that matter most. A choice goes second, where its names have room."""
        free = self.points.free
        pair = list(free)[:2]
        if len(free) > 2:
            with suppress(NothingToShow):
                pair = sorted(self.explanation.ranked()[:2], key=list(free).index)
        return sorted(pair, key=lambda name: isinstance(free[name], Choice))
