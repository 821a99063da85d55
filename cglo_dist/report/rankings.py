"""Figures that are compared side by side: finalists, alternatives, scenarios and effects."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import stdtrit

from cglo_dist.arrays import Interval
from cglo_dist.explanation.figures import Explanation
from cglo_dist.explanation.profile import Profile
from cglo_dist.problem.variables import Variable
from cglo_dist.report import numbers
from cglo_dist.report.status import is_selection
from cglo_dist.result import Alternative, Result
from cglo_dist.storage.points import Points

RUNNERS_UP = 5
FEWEST_REPLICATIONS = 3  # of a noisy point that is shown for its sample mean alone


@dataclass(frozen=True)
class Row:
    """A figure with its 95% interval. `verdict` is a few words on it, and `detail` a line.

    Its `tone` is "chosen" for the answer, "out" for what is ruled out, and else "open".
    """

    label: str
    value: float
    interval: Interval | None
    tone: Literal["chosen", "open", "out"] = "open"
    verdict: str = ""
    detail: str = ""

    @property
    def figures(self) -> tuple[str, str]:
        """The value and the interval as texts."""
        if self.interval is None:
            return numbers.format_number(self.value), ""
        low, high = self.interval
        if low >= 0 and high > 3 * self.value:  # its width would round the low figures away
            value, least, most = (numbers.format_number(n, n) for n in (self.value, low, high))
            return value, f"{least} to {most}" if math.isfinite(high) else f"{least} or more"
        return numbers.format_mean(self.value, (low, high)), numbers.format_interval((low, high))


def scale_of(rows: Sequence[Row]) -> Interval:
    """The ends of an axis for these rows. An interval that would dwarf the others runs off it."""
    values = [row.value for row in rows if math.isfinite(row.value)] or [0.0]
    ends = [end for row in rows for end in row.interval or () if math.isfinite(end)]
    below = rows[0].value - rows[0].interval[0] if rows[0].interval else 0.0
    room = max(values) - min(values) + (2 * below if math.isfinite(below) else 0.0)
    low = max(min(values + ends), min(values) - room)
    high = min(max(values + ends), max(values) + room)
    margin = 0.03 * (high - low) or 0.1 * abs(low) or 1.0
    return low - margin, high + margin


def contenders(points: Points) -> list[Row]:
    """The answer first, then what it was compared with."""
    result = points.result
    if result.alternatives:
        return [_alternative(result, each) for each in result.alternatives]
    if result.point is None:
        return []
    answer = points.row(result.point)
    figures = {answer: (result.fun, result.interval)}
    figures |= {points.row(each.point): (each.fun, each.interval) for each in result.runners_up}
    if not (result.statistic or result.scenarios):  # or else a point's mean is not its figure
        rows = [] if points.baseline is None else [points.baseline]
        if not result.runners_up:
            order = np.argsort(points.sign * points.mean)
            is_exact = result.interval is not None and result.interval[0] == result.interval[1]
            shown = points.within_limits & (is_exact | (points.count >= FEWEST_REPLICATIONS))
            rows += order[shown[order]][: RUNNERS_UP + 1].tolist()
        figures |= {row: _sample_mean(points, row) for row in rows if row != answer}
    settings = {
        name: numbers.format_settings([points.settings(row)[name] for row in figures], variable)
        for name, variable in points.free.items()
    }
    found = []
    for place, (row, (value, interval)) in enumerate(figures.items()):
        label = "baseline" if row == points.baseline else f"point {points.point[row]}"
        detail = ", ".join(f"{name}={texts[place]}" for name, texts in settings.items())
        if row == answer:
            label = "answer, the baseline" if row == points.baseline else "answer"
            found.append(Row(label, value, interval, "chosen", "", detail))
            continue
        if row == points.baseline and not (result.statistic or result.scenarios):
            detail += f"; from all its {numbers.format_count(points.count[row], 'replication')}"
        verdict = _against_the_answer(points, row)
        is_open = verdict in ("", "not told apart", "better")
        found.append(Row(label, value, interval, "open" if is_open else "out", verdict, detail))
    return found


def _sample_mean(points: Points, row: int) -> tuple[float, Interval | None]:
    mean, count = float(points.mean[row]), points.count[row]
    reach = float(stdtrit(count - 1, 0.975) * points.deviation[row] / np.sqrt(max(count, 1)))
    return mean, (mean - reach, mean + reach) if reach > 0 else None


def _against_the_answer(points: Points, row: int) -> str:
    result = points.result
    if not points.count[row]:
        return "always failed"
    if missed := [name for name in result.limits if points.misses(name)[row]]:
        return f"misses the limit on {' and '.join(missed)}"
    if row == points.baseline and result.gain_interval is not None:
        low, high = result.gain_interval
        return "beaten" if low > 0 else "better" if high < 0 else "not told apart"
    for rival in result.runners_up:
        if rival.point == points.point[row] and result.separated is not None:
            return "beaten" if rival.separated else "not told apart"
    return ""


def _alternative(result: Result, each: Alternative) -> Row:
    details = [numbers.format_count(each.count + each.failures, "replication")]
    details += [f"{each.failures:,} failed"] * bool(each.failures)
    details += [f"{name} {numbers.format_number(each.outputs.get(name))}" for name in result.limits]
    point = numbers.format_point(each.x, result.space)
    is_baseline = result.baseline is not None and np.array_equal(each.x, result.baseline)
    label = f"{each.name} (baseline)" if is_baseline else each.name
    detail = f"{point}; " * is_selection(result) + ", ".join(details)
    if each is result.alternatives[0]:
        return Row(label, each.fun, each.interval, "chosen", "the pick", detail)
    if each.gap_interval is not None:
        gap = numbers.format_estimate(each.gap, each.gap_interval).replace("95% interval ", "")
        detail = f"worse by {gap}; {detail}"
    faults = ["misses a limit"] * bool(result.limits) + ["fails more"] * bool(each.failures)
    verdict = (
        "may be best" if each.may_be_best else "beaten" if each.allowed else " or ".join(faults)
    )
    return Row(
        label, each.fun, each.interval, "open" if each.may_be_best else "out", verdict, detail
    )


def scenarios(result: Result) -> list[Row]:
    """The worst first."""
    sign = 1.0 if result.maximize else -1.0
    rows: list[Row] = []
    for each in sorted(result.scenarios, key=lambda one: (math.isnan(one.fun), sign * one.fun)):
        details = [numbers.format_count(each.count + each.failures, "replication")]
        details += [f"{each.failures:,} failed"] * bool(each.failures)
        details += [f"weight {numbers.format_share(each.weight)}"] * (result.over == "mean")
        detail = f"{numbers.format_point(each.values)}; {', '.join(details)}"
        rows.append(
            Row(each.name, each.fun, each.interval, "open", "" if rows else "worst", detail)
        )
    return rows


def effects(explanation: Explanation) -> list[Row]:
    """The largest first."""
    rows = []
    for name in explanation.ranked():
        each, variable = explanation.variables[name], explanation.result.space.variables[name]
        verdict = _effect_verdict(explanation.profiles[name], explanation.within)
        detail = f"at {numbers.format_setting(each.value, variable)}; safe: "
        detail += safe_text(each.safe, variable)
        tone: Literal["open", "out"] = "out" if verdict == "hardly matters" else "open"
        rows.append(Row(name, each.effect, each.effect_interval, tone, verdict, detail))
    return rows


def _effect_verdict(profile: Profile, within: float) -> str:
    low, high = profile.effect_interval
    verdicts = {
        "cannot move alone": not profile.can_move,
        "matters": low > within,
        "may matter for a limit": not profile.keeps_limits[profile.works].all(),
        "fails in part of its range": (profile.allowed & ~profile.works).any(),
        "may matter": high >= within or profile.middle[profile.works].min() < -within,
    }
    return next((verdict for verdict, applies in verdicts.items() if applies), "hardly matters")


def safe_text(safe: Any, variable: Variable) -> str:
    """'2.1 to 3.4', 'only 5' or 'fifo, shortest'."""
    texts = list(dict.fromkeys(numbers.format_setting(value, variable) for value in safe))
    if len(texts) == 1:
        return f"only {texts[0]}"
    return (" to " if isinstance(safe, tuple) else ", ").join(texts)
