"""A result in words, for the terminal."""

import os
from pathlib import Path

from cglo_dist.report.numbers import (
    format_count,
    format_duration,
    format_estimate,
    format_number,
    format_point,
    format_share,
    printable,
)
from cglo_dist.report.status import ENDINGS, gain_text, measure
from cglo_dist.result import Limit, Result


def describe(result: Result, state: str | None = None) -> str:
    """`state` says how a study stands that has no stop reason."""
    rows = [*_answer_rows(result), ("Run", _effort(result, state))]
    rows += [("Note", printable(note)) for note in result.notes]
    if result.out is not None:
        report = result.out / "report.html"
        rows.append(
            ("Report", shorter(report)) if report.exists() else ("Folder", shorter(result.out))
        )
    width = min(max(len(label) for label, _ in rows), 24)
    return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)


def shorter(path: Path) -> str:
    """Relative to the working directory, if it lies within."""
    return os.path.relpath(path) if path.is_relative_to(Path.cwd()) else str(path)


def _answer_rows(result: Result) -> list[tuple[str, str]]:
    if result.x is None:
        return [("Best point", "none yet: no replication has given a result")]
    estimate = format_estimate(result.fun, result.interval)
    if result.interval is None:
        deviation = result.history["deviation"][-1].as_py() if result.history.num_rows else None
        estimate = f"about {format_number(result.fun, deviation)} (the search's own view)"
    rows = [
        ("Balanced point" if result.front else "Best point", format_point(result.x, result.space)),
        (
            f"{measure(result).replace('mean', 'Mean')} {printable(result.objective or 'value')}",
            estimate,
        ),
    ]
    if result.baseline is not None:
        rows.append(("Baseline", format_point(result.baseline, result.space)))
    if result.gain_interval is not None:
        rows.append(("Gain over it", gain_text(result)))
    for name, mean in result.outputs.items():
        if name in result.limits:
            rows.append((f"Mean {printable(name)}", _limit(result.limits[name])))
        elif name != result.objective:
            rows.append((f"Mean {printable(name)}", format_number(mean)))
    # Their means are left out: they come from other random streams than the answer's, and would
    # invite a comparison that luck decides. The verdict rests on common streams.
    verdicts = {
        format_point(rival.x, result.space): "beaten" if rival.separated else "too close to call"
        for rival in result.runners_up
    }
    verdicts.pop(format_point(result.x, result.space), None)  # the same, to the digits that matter
    for number, (point, verdict) in enumerate(verdicts.items()):
        rows.append(("" if number else "Runners-up", f"{point} ({verdict})"))
    return rows + [("" if n else "Front", line) for n, line in enumerate(_front_lines(result))]


def _front_lines(result: Result) -> list[str]:
    """A table of the members, in which a star marks the balanced one."""
    if not result.front:
        return []
    table = [["", *(f"{printable(name)} (95% interval)" for name in result.objectives), "at"]]
    for number, member in enumerate(result.front, 1):
        means = [format_estimate(member.means[n], member.intervals[n]) for n in result.objectives]
        means = [text.replace("95% interval ", "") for text in means]
        label = f"{number}{'*' * (member.point == result.point)}"
        table.append([label, *means, format_point(member.x, result.space)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _limit(limit: Limit) -> str:
    sides = (("at least", limit.low), ("at most", limit.high))
    rule = " and ".join(f"{word} {format_number(side)}" for word, side in sides if side is not None)
    estimate = format_estimate(limit.mean, limit.interval)
    if limit.confidence is None:
        return f"{estimate}; it must be {rule}, which is not confirmed"
    return f"{estimate}; {rule} with confidence {format_share(limit.confidence)}"


def _effort(result: Result, state: str | None) -> str:
    used = format_count(result.replications, "replication")
    if result.budget and result.budget != result.replications:
        used = f"{result.replications:,} of {format_count(result.budget, 'replication')}"
    failed = f" ({result.failures:,} failed)" if result.failures else ""
    sense = "traded off" if result.objectives else "maximized" if result.maximize else "minimized"
    return (
        f"{state or ENDINGS.get(result.stop_reason or '')}: {used}{failed} in "
        f"{format_duration(result.seconds)}; {sense} "
        f"by {result.method}, seed {result.seed}, width {result.width}"
    )
