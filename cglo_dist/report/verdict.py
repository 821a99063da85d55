"""How far the answer can be trusted, in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from cglo_dist.report.numbers import (
    format_count,
    format_estimate,
    format_number,
    format_point,
    format_share,
    printable,
)
from cglo_dist.report.status import gain_text, is_selection
from cglo_dist.result import Limit, Result
from cglo_dist.storage.cautions import SURE
from cglo_dist.storage.points import Points

STOPS = {
    "callback": "The callback stopped the study.",
    "stop_at": "The search ended on reaching the value to stop at.",
    "patience": "The search ended when it had stopped making progress.",
    "settled": "The study ended early, having settled within the tolerance at 95% confidence.",
}


@dataclass(frozen=True)
class Finding:
    """The `lead` is a short sentence that stands out, and the `detail` follows it."""

    tone: Literal["good", "caution", "note"]
    lead: str
    detail: str = ""


def findings(result: Result, running: bool) -> list[Finding]:
    found = list(_ending(result, running))
    if result.point is not None:
        for check in (_estimate, _gain, _contest, _limits):
            found += check(result)
    # Every warning about the answer is a note of the result, so that no reader misses one.
    return found + [Finding("caution", *_lead_and_detail(note)) for note in result.notes]


def _lead_and_detail(note: str) -> tuple[str, str]:
    lead, stop, detail = printable(note).partition(". ")
    return lead + stop.strip(), detail


def _ending(result: Result, running: bool) -> Iterator[Finding]:
    reason = result.stop_reason
    if reason in (None, "interrupted") and not running:
        how = "was interrupted" if reason else "ended before it had finished"
        yield Finding("caution", f"The study {how}.", "It can go on from where it stopped.")
    elif reason in STOPS:
        yield Finding("note", STOPS[reason])


def _estimate(result: Result) -> Iterator[Finding]:
    if result.interval is not None and not is_selection(result):
        yield Finding(
            "good",
            "The value is free of selection bias.",
            "It comes from new replications, which played no part in the search.",
        )


def _gain(result: Result) -> Iterator[Finding]:
    if result.gain_interval is not None:
        today = f"The baseline is {format_point(result.baseline, result.space)}."
        tone: Literal["good", "note"] = "good" if result.gain_interval[0] > 0 else "note"
        yield Finding(tone, f"Gain over the baseline: {gain_text(result)}.", today)


def _contest(result: Result) -> Iterator[Finding]:
    rivals = len(result.runners_up)
    if result.front or len(result.alternatives) == 1:
        return
    if result.alternatives:
        yield _among_alternatives(result)
    elif result.separated is None:
        yield Finding("note", "The answer was not tested against other points.")
    elif result.separated and any(map(_probably_missed, result.limits.values())):
        return  # finalists that miss a limit count as beaten, which is no credit to this one
    elif result.separated:
        whom = "the other finalist" if rivals == 1 else f"the {rivals} other finalists"
        how = ", on the mean or on a limit" if result.limits else ""
        yield Finding("good", f"The answer beat {whom}", f"at 95% confidence{how}.")
    else:
        points = Points(result)
        rows = [points.row(rival.point) for rival in result.runners_up if not rival.separated]
        level = int(points.within_limits[rows].sum())
        if not level:
            return
        yield Finding(
            "note",
            f"{format_count(level, 'other finalist')} may be as good.",
            "The replications could not tell them apart at 95% confidence. If the difference "
            "matters, resume with a larger budget.",
        )


def _among_alternatives(result: Result) -> Finding:
    others = result.alternatives[1:]
    if rivals := sum(each.may_be_best for each in others):
        lead = f"{rivals:,} of the {format_count(len(others), 'other alternative')} may be best."
        return Finding("note", lead, "If the difference matters, resume with a larger budget.")
    return Finding("good", "Every other alternative is ruled out", "at 95% confidence.")


def limit_warnings(result: Result) -> list[str]:
    """For the answer's own box, so that nobody reads its value without them."""
    return [
        f"This answer {'misses' if _probably_missed(limit) else 'may miss'} the limit "
        f"{limit_text(name, limit)}: its mean is {format_estimate(limit.mean, limit.interval)}."
        for name, limit in result.limits.items()
        if _probably_missed(limit) or (limit.confidence is not None and limit.confidence < SURE)
    ]


def _limits(result: Result) -> Iterator[Finding]:
    for name, limit in result.limits.items():
        rule = limit_text(name, limit)
        detail = f"Its mean at the answer is {format_estimate(limit.mean, limit.interval)}."
        if limit.confidence is None:
            yield Finding("note", f"The limit is {rule}.", detail)
            continue
        confidence = format_share(min(max(limit.confidence, 1e-4), 1 - 1e-4))  # never certain
        detail += f" The confidence that it is within the limit is {confidence}."
        if limit.confidence >= SURE:
            yield Finding("good", f"The limit {rule} is met.", detail)
        else:
            yield Finding("note", f"The limit is {rule}.", detail)


def _probably_missed(limit: Limit) -> bool:
    if limit.confidence is not None:
        return limit.confidence < 0.5
    is_low = limit.low is not None and limit.mean < limit.low
    return is_low or (limit.high is not None and limit.mean > limit.high)


def limit_text(name: str, limit: Limit) -> str:
    """'wait ≤ 5', 'service ≥ 0.9' or '2 ≤ load ≤ 5'."""
    low, high = format_number(limit.low), format_number(limit.high)
    if limit.high is None:
        return f"{printable(name)} ≥ {low}"
    return f"{'' if limit.low is None else f'{low} ≤ '}{printable(name)} ≤ {high}"
