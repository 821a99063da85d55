"""report.html: one offline page with the answer and the evidence for it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import jinja2
import numpy as np

from cglo_dist.report import activity, numbers, summaries
from cglo_dist.report.evidence import NothingToShow
from cglo_dist.report.model_plots import MOST_VARIABLES
from cglo_dist.report.plots import KINDS, Kind, Plots
from cglo_dist.report.status import measure
from cglo_dist.report.svg import inline_svg
from cglo_dist.report.verdict import findings, limit_text
from cglo_dist.result import Result
from cglo_dist.storage import folder as files
from cglo_dist.storage.reader import StoredStudy, read_study
from cglo_dist.study import study_folder

MOST_CAUSES = 12

Part = TypeVar("Part")


@dataclass(frozen=True)
class Drawing:
    """A plot as SVG, or the reason why there is none."""

    svg: str = ""
    missing: str = ""


def write_report(study: Result | str | os.PathLike[str] | StoredStudy) -> Path:
    """Write report.html in a study's folder, whether it has finished or not. Returns its path.

    `study` is the folder, or the result of a study that has one.
    """
    if (kept := study.out if isinstance(study, Result) else study) is None:
        raise ValueError("Only a study with a folder has a report. Run it with out=, or use plot.")
    stored = kept if isinstance(kept, StoredStudy) else read_study(study_folder(kept))
    page = render_report(stored).encode(errors="backslashreplace")
    path = stored.folder / files.REPORT
    if stored.lags_its_tables and path.exists():  # that page shows what the journal has lost
        path = path.with_stem("report-from-journal")
    with files.writing_to(stored.folder):
        files.write_whole(path, page)
    return path


def render_report(stored: StoredStudy) -> str:
    result = stored.result
    plots = Plots(result, stored)
    evidence = plots.evidence
    # With one variable the model's picture is the slice.
    kinds = [kind for kind in KINDS if kind != "slices" or len(evidence.free) > 1]
    kinds.remove("finalists" if result.front else "front")
    failed = ["status", "error", "point", "traceback"] if result.failures else []
    replications = stored.replications(["purpose", "seconds", *failed])
    finalists = _if_any(evidence.finalists) or []
    return _template().render(
        result=result,
        plan=stored.plan,
        evidence=evidence,
        drawings={kind: _draw(plots, kind) for kind in kinds},
        findings=findings(evidence, stored.running),
        variables=summaries.variable_rows(evidence),
        finalists=finalists,
        finalist_settings=[list(evidence.settings(each.row).values()) for each in finalists],
        front_settings=[result.space.named(result.space.encode(m.x)) for m in result.front],
        measure=measure(result),
        regions=summaries.region_rows(evidence),
        surface=_if_any(lambda: plots.surface),
        most_variables=MOST_VARIABLES,
        timeline=_if_any(lambda: plots.timeline),
        spending=summaries.spending_rows(replications),
        causes=activity.failure_causes(replications, MOST_CAUSES) if failed else [],
        settings=summaries.settings_rows(stored),
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )


def _draw(plots: Plots, kind: Kind) -> Drawing:
    try:
        with np.errstate(over="raise"):
            return Drawing(svg=inline_svg(plots.draw(kind), kind))
    except NothingToShow as reason:
        return Drawing(missing=str(reason))
    except ArithmeticError:
        return Drawing(missing="These values are too large to plot.")


def _if_any(part: Callable[[], Part]) -> Part | None:
    try:
        return part()
    except NothingToShow:
        return None


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters: dict[str, Any] = {
        name.removeprefix("format_"): function
        for name, function in vars(numbers).items()
        if name.startswith("format_")
    }
    environment.filters |= filters | {
        "printable": numbers.printable,
        "lines": numbers.printable_lines,
        "thousands": "{:,}".format,
        "limit": limit_text,
    }
    return environment.get_template("report.html")
