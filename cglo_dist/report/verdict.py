"""How far the answer can be trusted, in sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from cglo_dist.report.evidence import Evidence
from cglo_dist.report.numbers import (
    format_count,
    format_estimate,
    format_number,
    format_setting,
    format_share,
    printable,
)
from cglo_dist.result import Limit
from cglo_dist.variables import Integer, Real, Variable

SURE = 0.95
NEAR_BOUND = 0.002  # of a real variable's range
MOST_NAMED = 6


@dataclass(frozen=True)
class Finding:
    tone: Literal["good", "caution", "note"]
    lead: str
    detail: str = ""


def findings(evidence: Evidence, running: bool) -> list[Finding]:
    result = evidence.result
    found = list(_ending(evidence, running))
    if result.point is not None:
        for check in (_estimate, _contest, _limits, _bounds, _failures):
            found += check(evidence)
    return found + [Finding("note", "", printable(note)) for note in result.notes]


def _ending(evidence: Evidence, running: bool) -> Iterator[Finding]:
    reason = evidence.result.stop_reason
    if running:
        yield Finding("caution", "The study is still running.", "This page shows it as it stood.")
    elif reason in (None, "interrupted"):
        how = "was interrupted" if reason else "ended before it had finished"
        yield Finding("caution", f"The study {how}.", "Resume it to go on from where it stopped.")
    elif reason == "callback":
        yield Finding("note", "The callback stopped the study.")


def _estimate(evidence: Evidence) -> Iterator[Finding]:
    if evidence.result.interval is None:
        yield Finding(
            "caution",
            "The value may be hopeful.",
            "It comes from the results that this point was chosen by, so it has no interval.",
        )
    else:
        yield Finding(
            "good",
            "The value is free of selection bias.",
            "It comes from new replications, run after the answer was chosen.",
        )


def _contest(evidence: Evidence) -> Iterator[Finding]:
    result = evidence.result
    rivals = len(result.runners_up)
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
            "caution",
            f"{format_count(level, 'other finalist')} may be as good.",
            "The replications could not tell them apart at 95% confidence. If the difference "
            "matters, resume with a larger budget.",
        )


def _limits(evidence: Evidence) -> Iterator[Finding]:
    for name, limit in evidence.result.limits.items():
        rule = limit_text(name, limit)
        detail = f"Its mean at the answer is {format_estimate(limit.mean, limit.interval)}."
        if limit.confidence is None:
            yield Finding("caution", f"The limit {rule} is unconfirmed.", detail)
            continue
        confidence = format_share(min(max(limit.confidence, 1e-4), 1 - 1e-4))  # never certain
        detail += f" The confidence that it is within the limit is {confidence}."
        if limit.confidence >= SURE:
            yield Finding("good", f"The limit {rule} is met.", detail)
        else:
            doubt = "is probably missed" if _probably_missed(limit) else "may be missed"
            yield Finding("caution", f"The limit {rule} {doubt}.", detail)


def _probably_missed(limit: Limit) -> bool:
    return limit.confidence is not None and limit.confidence < 0.5


def _bounds(evidence: Evidence) -> Iterator[Finding]:
    settings, unit = evidence.settings(evidence.answer), evidence.units[evidence.answer]
    at_bound = [
        f"{printable(name)}={format_setting(settings[name], variable)}"
        for name, variable in evidence.free.items()
        if _at_bound(variable, settings[name], float(unit[evidence.space.columns[name]][0]))
    ]
    if at_bound:
        more = f" and {len(at_bound) - MOST_NAMED} more" if len(at_bound) > MOST_NAMED else ""
        yield Finding(
            "caution",
            "The answer is at the edge of the space:",
            f"{', '.join(at_bound[:MOST_NAMED])}{more}. A wider range may hold a better one.",
        )


def _at_bound(variable: Variable, value: object, share: float) -> bool:
    if isinstance(variable, Integer):  # a switch between two values is always at one end
        return variable.high - variable.low > 1 and value in (variable.low, variable.high)
    return isinstance(variable, Real) and min(share, 1 - share) <= NEAR_BOUND


def _failures(evidence: Evidence) -> Iterator[Finding]:
    if failed := evidence.failures[evidence.answer]:
        tried = failed + evidence.count[evidence.answer]
        yield Finding(
            "caution",
            f"{failed:,} of the {tried:,} replications at the answer failed.",
            "Its value is the mean of those that succeed.",
        )


def limit_text(name: str, limit: Limit) -> str:
    """'wait ≤ 5', 'service ≥ 0.9' or '2 ≤ load ≤ 5'."""
    low, high = format_number(limit.low), format_number(limit.high)
    if limit.high is None:
        return f"{printable(name)} ≥ {low}"
    return f"{'' if limit.low is None else f'{low} ≤ '}{printable(name)} ≤ {high}"
