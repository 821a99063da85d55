"""How far the answer can be trusted, in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from cglo_dist.report.evidence import Evidence
from cglo_dist.report.numbers import (
    format_count,
    format_estimate,
    format_number,
    format_point,
    format_share,
    printable,
)
from cglo_dist.report.status import gain_text
from cglo_dist.result import Limit
from cglo_dist.storage.cautions import SURE

STOPS = {
    "callback": "The callback stopped the study.",
    "stop_at": "The search ended on reaching the value to stop at.",
    "patience": "The search ended when it had stopped making progress.",
}


@dataclass(frozen=True)
class Finding:
    tone: Literal["good", "caution", "note"]
    lead: str
    detail: str = ""


def findings(evidence: Evidence, running: bool) -> list[Finding]:
    result = evidence.result
    found = list(_ending(evidence, running))
    if result.point is not None:
        for check in (_estimate, _gain, _contest, _limits):
            found += check(evidence)
    # Every warning about the answer is a note of the result, so that no reader misses one.
    return found + [Finding("caution", *_lead_and_detail(note)) for note in result.notes]


def _lead_and_detail(note: str) -> tuple[str, str]:
    lead, stop, detail = printable(note).partition(". ")
    return lead + stop.strip(), detail


def _ending(evidence: Evidence, running: bool) -> Iterator[Finding]:
    reason = evidence.result.stop_reason
    if running:
        yield Finding("caution", "The study is still running.", "This page shows it as it stood.")
    elif reason in (None, "interrupted"):
        how = "was interrupted" if reason else "ended before it had finished"
        yield Finding("caution", f"The study {how}.", "It can go on from where it stopped.")
    elif reason in STOPS:
        yield Finding("note", STOPS[reason])


def _estimate(evidence: Evidence) -> Iterator[Finding]:
    if evidence.result.interval is not None:
        yield Finding(
            "good",
            "The value is free of selection bias.",
            "It comes from new replications, which played no part in the search.",
        )


def _gain(evidence: Evidence) -> Iterator[Finding]:
    result = evidence.result
    if result.gain_interval is not None:
        today = f"The baseline is {format_point(result.baseline, result.space)}."
        tone: Literal["good", "note"] = "good" if result.gain_interval[0] > 0 else "note"
        yield Finding(tone, f"Gain over the baseline: {gain_text(result)}.", today)


def _contest(evidence: Evidence) -> Iterator[Finding]:
    result = evidence.result
    rivals = len(result.runners_up)
    if result.front:
        return
    if result.separated is None:
        yield Finding("note", "The answer was not tested against other points.")
    elif result.separated and any(map(_probably_missed, result.limits.values())):
        return  # finalists that miss a limit count as beaten, which is no credit to this one
    elif result.separated:
        whom = "the other finalist" if rivals == 1 else f"the {rivals} other finalists"
        how = ", on the mean or on a limit" if result.limits else ""
        yield Finding("good", f"The answer beat {whom}", f"at 95% confidence{how}.")
    else:
        level = sum(not rival.separated for rival in result.runners_up)
        yield Finding(
            "note",
            f"{format_count(level, 'other finalist')} may be as good.",
            "The replications could not tell them apart at 95% confidence. If the difference "
            "matters, resume with a larger budget.",
        )


def _limits(evidence: Evidence) -> Iterator[Finding]:
    for name, limit in evidence.result.limits.items():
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
    return limit.confidence is not None and limit.confidence < 0.5


def limit_text(name: str, limit: Limit) -> str:
    """'wait ≤ 5', 'service ≥ 0.9' or '2 ≤ load ≤ 5'."""
    low, high = format_number(limit.low), format_number(limit.high)
    if limit.high is None:
        return f"{printable(name)} ≥ {low}"
    return f"{'' if limit.low is None else f'{low} ≤ '}{printable(name)} ≤ {high}"
