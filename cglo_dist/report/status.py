"""Running studies in words, the same on every kind of display."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.statistic import resolve_statistic
from cglo_dist.report.numbers import (
    format_count,
    format_duration,
    format_estimate,
    format_number,
    format_point,
    printable,
)
from cglo_dist.result import Result, Status

MOST_MARKS = 20_000
ENDINGS = {
    "budget": "finished",
    "time_limit": "reached the time limit",
    "interrupted": "interrupted",
    "callback": "stopped by the callback",
    "stop_at": "reached the value to stop at",
    "patience": "stopped for lack of progress",
    "settled": "settled within the tolerance",
    "error": "cut short by errors in the search",
}


@dataclass(frozen=True)
class Line:
    """One study, or the sum of several. `share` is how far it has come, from 0 to 1."""

    name: str
    share: float
    used: str
    time: str
    failures: str = ""
    workers: str = ""
    best: str = ""
    point: str = ""
    waiting: str = ""

    def __str__(self) -> str:
        counts = _listed(f"{self.percent} {self.used}", self.failures, self.time, self.workers)
        best = f"best so far {self.best} at {self.point}" if self.best else ""
        text = "; ".join(part for part in (counts, best, self.waiting) if part)
        return f"{self.name}: {text}" if self.name else text

    @property
    def percent(self) -> str:
        return f"{int(self.share * 100)}%"  # rounded down, so that 100% means done


class Forecast:
    """The time that a study's budget will last, at its recent pace.

    The pace is taken from what has been seen here, so start-up and earlier runs do not distort it.
    """

    def __init__(self) -> None:
        self._marks: deque[tuple[float, int]] = deque()
        self._first: int | None = None

    def note(self, status: Status) -> None:
        marks, made = self._marks, status.replications
        if self._first is None or made < (marks[-1][1] if marks else self._first):
            self._first = made  # a new study, perhaps in another's place
            marks.clear()
        if made > self._first:
            marks.append((status.seconds, made))
        # Keep the later half, since a search slows as its model grows.
        halfway = (self._first + made) / 2
        while len(marks) > MOST_MARKS or (len(marks) > 2 and marks[1][1] < halfway):
            marks.popleft()

    def apply(self, status: Status) -> Status:
        """The status with the time until its budget or its time limit ends, if that is known."""
        if not (status.budget and self._marks):
            return status
        seconds, made = status.seconds - self._marks[0][0], status.replications - self._marks[0][1]
        if seconds <= 0 or made <= 0:
            return status
        left = max(status.budget - status.replications, 0) * seconds / made
        limit = left if status.seconds_left is None else status.seconds_left
        return replace(status, seconds_left=min(left, limit))


def measure(result: Result) -> str:
    """What `fun` is of the objective: 'mean', or 'CVaR(0.9) of'."""
    statistic = resolve_statistic(result.statistic)
    if result.over == "worst":
        return "worst mean"
    return f"{statistic.label} of" if statistic else "mean"


def is_selection(result: Result) -> bool:
    return isinstance(result.space, Alternatives)


def describe(status: Status, name: str | None = None) -> Line:
    found = status.x is not None and status.value is not None
    return Line(
        name=printable(status.name if name is None else name),
        share=share_done(status),
        used=_used(status.replications, status.budget),
        time=_time(status.seconds, status.seconds_left),
        failures=_failed(status.failures),
        workers=_workers(status.busy, status.workers),
        best=format_number(status.value, status.deviation) if found else "",
        point=format_point(status.x) if found else "",
        waiting=printable(status.waiting or ""),
    )


def describe_all(statuses: Sequence[Status], seconds: float) -> Line:
    """Several studies in one line, `seconds` after the first began."""
    running = [status for status in statuses if status.stop_reason is None]
    share = sum(1.0 if s.stop_reason else share_done(s) for s in statuses) / len(statuses)
    budgets = [status.budget for status in statuses if status.budget]
    # Studies queue for the pool, so their own forecasts do not add up: go by the pace so far.
    left = seconds * (1 - share) / share if share > 0.02 else None
    return Line(
        name=f"{len(statuses) - len(running)} of {len(statuses)} studies ended",
        share=share,
        used=_used(
            sum(status.replications for status in statuses),
            sum(budgets) if len(budgets) == len(statuses) else None,
        ),
        time=_time(seconds, left),
        failures=_failed(sum(status.failures for status in statuses)),
        workers=_workers(sum(s.busy for s in running), max(s.workers for s in statuses)),
        waiting=next((printable(s.waiting) for s in running if s.waiting and not s.busy), ""),
    )


def describe_end(status: Status, name: str) -> str:
    """The last word on a study. It leaves out the leader, whose hopeful value is now outdated."""
    text = _listed(
        f"{ENDINGS.get(status.stop_reason or '', 'stopped')} after "
        f"{format_count(status.replications, 'replication')} in {format_duration(status.seconds)}",
        _failed(status.failures),
    )
    return f"{printable(name)}: {text}" if name else text[0].upper() + text[1:]


def names_of(statuses: Sequence[Status]) -> list[str]:
    """Names that tell the studies apart."""
    if len(statuses) == 1:
        return [statuses[0].name]
    return [status.name or f"study {number}" for number, status in enumerate(statuses, 1)]


def share_done(status: Status) -> float:
    """By the budget or the time limit, whichever is nearer."""
    of_budget = status.replications / status.budget if status.budget else 0.0
    of_time = status.seconds / status.time_limit if status.time_limit else 0.0
    return min(max(of_budget, of_time), 1.0)


def _listed(*parts: str) -> str:
    return ", ".join(part for part in parts if part)


def _used(replications: int, budget: int | None) -> str:
    if budget:
        return f"{replications:,}/{budget:,} replications"
    return format_count(replications, "replication")


def _time(seconds: float, left: float | None) -> str:
    whole = round(seconds) if left is None else max(round(left), 1)
    text = f"{whole} s" if whole < 60 else format_duration(whole)
    return f"{text} so far" if left is None else f"{text} left"


def _failed(failures: int) -> str:
    return f"{failures:,} failed" if failures else ""


def _workers(busy: int, workers: int) -> str:
    return f"{min(busy, workers)}/{workers} workers busy" if workers else ""


def gain_text(result: Result) -> str:
    from cglo_dist.storage.points import Points  # `cglo --help` must not wait for PyArrow

    assert result.gain_interval is not None
    low, high = result.gain_interval
    if low == high == 0:
        return "none, as nothing better was found"
    gain = format_estimate(result.gain, result.gain_interval)
    if result.limits and (missed := Points(result).missed_by_baseline()):
        return f"{gain}, but the baseline misses the limit on {printable(' and '.join(missed))}"
    verdict = "better" if low > 0 else "worse" if high < 0 else "too close to call"
    return f"{gain}, so the answer is {verdict}"
