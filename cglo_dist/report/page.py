"""report.html: one offline page with the answer and the evidence for it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.report import activity, canvas, notebook, summaries
from cglo_dist.report.canvas import NothingToShow
from cglo_dist.report.model_plots import MOST_SLICES
from cglo_dist.report.plots import Kind, Plots
from cglo_dist.report.status import describe
from cglo_dist.report.templating import render, whole_page
from cglo_dist.result import Result, Status
from cglo_dist.storage import folder as files
from cglo_dist.storage.reader import StoredStudy, read_study
from cglo_dist.study import study_folder

MOST_CAUSES = 12

Part = TypeVar("Part")


@dataclass(frozen=True)
class Drawing:
    """A plot's panels as SVG, or the reason why it is `missing`."""

    panels: tuple[str, ...] = ()
    missing: str = ""


def write_report(study: Result | str | os.PathLike[str] | StoredStudy) -> Path:
    """Write report.html in a study's folder, whether it has finished or not. Returns its path.

    `study` is the folder, or the result of a study that has one.
    """
    if (kept := study.out if isinstance(study, Result) else study) is None:
        raise ValueError("Only a study with a folder has a report. Run it with out=, or use plot.")
    stored = kept if isinstance(kept, StoredStudy) else read_study(study_folder(kept))
    result, progress = stored.result, None
    if stored.running:
        names = ("replications", "failures", "budget", "seconds")
        counts = {name: getattr(result, name) for name in names}
        progress = describe(Status(**counts, time_limit=stored.plan.time_limit))
    page = whole_page(result.name, render_report(stored), progress, refresh=stored.running)
    path = stored.folder / files.REPORT
    if stored.lags_its_tables and path.exists():  # that page shows what the journal has lost
        path = path.with_stem("report-from-journal")
    with files.writing_to(stored.folder):
        files.write_whole(path, page)
    return path


def render_report(stored: StoredStudy) -> str:
    """The page's body."""
    result, plots = stored.result, Plots(stored.result, stored)
    failed = ["status", "error", "point", "traceback"] if result.failures else []
    replications = stored.replications(["purpose", "seconds", *failed])
    explanation = _if_any(lambda: plots.explanation)
    with canvas.house_style(), threadpool_limits(1):
        return render(
            "body.html",
            **notebook.answer_values(plots.points, stored.running),
            **notebook.effect_values(explanation) if explanation else {"explanation": None},
            in_full=True,
            points=plots.points,
            draw=lambda kind: _draw(plots, kind),
            most_slices=MOST_SLICES,
            timeline=_if_any(lambda: plots.timeline),
            spending=summaries.spending_rows(replications),
            causes=activity.failure_causes(replications, MOST_CAUSES) if failed else [],
            settings=summaries.settings_rows(stored),
        )


def _draw(plots: Plots, kind: Kind) -> Drawing:
    explained: set[str] = set()
    try:
        with np.errstate(over="raise"):
            figures = [canvas.figure_of([panel], explained) for panel in plots.panels(kind)]
            return Drawing(tuple(canvas.inline_svg(f, f"{kind}{n}") for n, f in enumerate(figures)))
    except NothingToShow as reason:
        return Drawing(missing=str(reason))
    except ArithmeticError:
        return Drawing(missing="These values are too large to plot.")


def _if_any(part: Callable[[], Part]) -> Part | None:
    try:
        return part()
    except NothingToShow:
        return None
