"""A comparison's summary as a plain table, with a sentence on what it shows."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from cglo_dist.report.numbers import (
    format_duration,
    format_number,
    format_plus_minus,
    format_share,
    printable,
)
from cglo_workflows.inputs.targets import Target

Row: TypeAlias = Mapping[str, Any]

LINE_LENGTH = 96


def _against_best(row: Row) -> str:
    if (p_value := row["p_value"]) is None:
        return row["verdict"]
    return f"{row['verdict']} ({'p < 0.001' if p_value < 0.001 else f'p = {p_value:.2g}'})"


# A column is shown if some method has a value for its key.
_COLUMNS: list[tuple[str, str, Callable[[Row], str]]] = [
    ("Method", "method", lambda row: row["method"]),
    (
        "Runs",
        "runs",
        lambda row: f"{row['runs']}" + f" (+{row['failed']} failed)" * bool(row["failed"]),
    ),
    ("Score", "score", lambda row: format_plus_minus(row["score"], row["score_error"])),
    ("Median", "score", lambda row: format_number(row["median_score"], row["score_error"])),
    ("Regret", "regret", lambda row: format_number(row["regret"], row["score_error"])),
    ("Within limits", "within_limits", lambda row: format_share(row["within_limits"])),
    ("Replications", "replications", lambda row: f"{row['replications'] or 0:,.0f}"),
    ("Time", "seconds", lambda row: format_duration(row["seconds"])),
    ("Against the best", "verdict", _against_best),
]


def describe(rows: Sequence[Row], target: Target) -> str:
    columns = [
        [title, *map(cell, rows)]
        for title, key, cell in _COLUMNS
        if any(row[key] is not None for row in rows)
    ]
    widths = [max(map(len, column)) for column in columns]
    table = [
        "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in zip(*columns, strict=True)
    ]
    source = "true mean" if target.true_value else "mean over fresh replications"
    legend = (
        f"The score is an answer's {source}, averaged over the runs, ± one standard error. "
        f"{'Higher' if target.maximize else 'Lower'} is better."
    )
    if len(rows) > 1:
        legend += " p is from a t-test paired by seed, with Holm's correction."
    notes = [textwrap.fill(text, LINE_LENGTH) for text in (_conclusion(rows), legend) if text]
    return "\n".join([printable(target.name), "", *table, "", *notes])


def _conclusion(rows: Sequence[Row]) -> str:
    best, others = rows[0], [row for row in rows[1:] if row["runs"]]
    if not others:
        return ""
    if level := [row["method"] for row in others if row["verdict"] != "worse"]:
        text = (
            f"{best['method']} scored best, but these runs do not separate it from "
            f"{', '.join(level)}. More runs may."
        )
    else:
        text = f"{best['method']} scored best, and beat each other method at the 5% level."
    if any((row["within_limits"] or 0) > (best["within_limits"] or 0) for row in others):
        text += " Its answers missed a limit more often, though, which the score does not count."
    return text
