"""A result in words, for the terminal."""

import os
from pathlib import Path
from typing import Any

from cglo_dist.problem.alternatives import Alternatives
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
from cglo_dist.result import Alternative, Limit, Result

MOST_LISTED = 12  # alternatives or scenarios; the report and --json have them all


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
    label = "Balanced point" if result.front else "Best point"
    objective = f"{measure(result)} {printable(result.objective or 'value')}"
    rows = [(label, _point(result, result.x)), (objective[0].upper() + objective[1:], estimate)]
    if result.baseline is not None:
        rows.append(("Baseline", _point(result, result.baseline)))
    if result.gain_interval is not None:
        rows.append(("Gain over it", gain_text(result)))
    for name, mean in result.outputs.items():
        if name in result.limits:
            rows.append((f"Mean {printable(name)}", _limit(result.limits[name])))
        elif name != result.objective:
            rows.append((f"Mean {printable(name)}", format_number(mean)))
    tables = {
        "Alternatives": _alternative_lines(result),
        "Runners-up": [] if result.alternatives else _runner_up_lines(result),
        "Scenarios": _scenario_lines(result),
        "Front": _front_lines(result),
    }
    for title, lines in tables.items():
        rows += [("" if number else title, line) for number, line in enumerate(lines)]
    return rows


def _point(result: Result, x: Any) -> str:
    """One of a selection's alternatives goes by its name as well."""
    space = result.space
    if not isinstance(space, Alternatives):
        return format_point(x, space)
    name = result.alternatives[0].name if x is result.x else space.name_at(space.encode(x))
    return f"{printable(name)} ({format_point(x, space)})"


def aligned(table: list[list[str]], left_out: int = 0) -> list[str]:
    """The header and the rows in columns, with the intervals' label only in the header."""
    table[1:] = [[cell.replace("95% interval ", "") for cell in row] for row in table[1:]]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    return lines + [f"and {left_out:,} more"] * (left_out > 0)


def _runner_up_lines(result: Result) -> list[str]:
    # Their means are left out: they come from other random streams than the answer's, and would
    # invite a comparison that luck decides. The verdict rests on common streams.
    verdicts = {
        format_point(rival.x, result.space): "beaten" if rival.separated else "too close to call"
        for rival in result.runners_up
    }
    verdicts.pop(format_point(result.x, result.space), None)  # the same, to the digits that matter
    return [f"{point} ({verdict})" for point, verdict in verdicts.items()]


def _alternative_lines(result: Result) -> list[str]:
    if len(result.alternatives) < 2:
        return []
    pick, *others = result.alternatives
    nearest = others[0].gap_interval or (0.0, 0.0)
    resolution = (nearest[1] - nearest[0]) / 4 or None
    table = [["", "runs", "mean", "worse by (95% interval)", ""]]
    for each in result.alternatives[:MOST_LISTED]:
        mean = format_number(each.fun, resolution)
        gap = "" if each is pick else format_estimate(each.gap, each.gap_interval)
        verdict = "the pick" if each is pick else _standing(each, result)
        table.append([printable(each.name), f"{each.count + each.failures:,}", mean, gap, verdict])
    rivals = sum(each.may_be_best for each in others)
    summary = f"{rivals:,} of the {len(others):,} others may be better than the pick."
    lines = aligned(table, len(result.alternatives) - MOST_LISTED)
    return [*lines, summary if rivals else "The pick beat every other at 95% confidence."]


def _standing(alternative: Alternative, result: Result) -> str:
    if alternative.may_be_best:
        return "may be best"
    if alternative.allowed:
        return "beaten"
    causes = ["misses a limit"] * bool(result.limits) + ["fails more"] * bool(alternative.failures)
    return " or ".join(causes) if alternative.count else "fails"


def _scenario_lines(result: Result) -> list[str]:
    if not result.scenarios:
        return []
    scenarios = list(result.scenarios)
    if len(scenarios) > MOST_LISTED:  # the worst say most
        scenarios.sort(key=lambda each: each.fun, reverse=not result.maximize)
    table = [["", "mean (95% interval)", "weight", "with"]]
    for each in scenarios[:MOST_LISTED]:
        figures = [format_estimate(each.fun, each.interval), format_share(each.weight)]
        table.append([printable(each.name), *figures, format_point(each.values)[:60]])
    return aligned(table, len(scenarios) - MOST_LISTED)


def _front_lines(result: Result) -> list[str]:
    """A table of the members, in which a star marks the balanced one."""
    if not result.front:
        return []
    table = [["", *(f"{printable(name)} (95% interval)" for name in result.objectives), "at"]]
    for number, member in enumerate(result.front, 1):
        means = [format_estimate(member.means[n], member.intervals[n]) for n in result.objectives]
        label = f"{number}{'*' * (member.point == result.point)}"
        table.append([label, *means, format_point(member.x, result.space)])
    return aligned(table)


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
