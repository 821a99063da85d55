"""What a study gives back: its result, and its status while it runs."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from cglo_dist.arrays import Array, Interval
from cglo_dist.problem.space import Space

if TYPE_CHECKING:
    import pyarrow as pa

StopReason: TypeAlias = Literal[
    "budget", "time_limit", "interrupted", "callback", "stop_at", "patience", "settled", "error"
]


@dataclass(frozen=True, eq=False)
class RunnerUp:
    """A finalist that lost. `separated` says whether the answer beat it at 95% confidence."""

    x: Any
    fun: float
    interval: Interval | None
    separated: bool
    point: int


@dataclass(frozen=True, eq=False)
class Member:
    """A point of a front, with the mean and 95% interval of each objective and limited output.

    Until its fresh replications have run, the means are the models' and the intervals None.
    """

    x: Any
    means: Mapping[str, float]
    intervals: Mapping[str, Interval | None]
    point: int | None


@dataclass(frozen=True, eq=False)
class Alternative:
    """One of the options that were compared.

    Attributes:
        count, failures: Its replications that succeeded, and those that did not.
        fun, interval: Its mean, with the luck of shared streams evened out, and a 95% interval.
        gap, gap_interval: How much worse it is than the pick, from runs on the same streams.
        may_be_best: False once it is beaten at 95% confidence, or ruled out by a limit or failures.
        allowed: False if it probably misses a limit, or fails more often than the others.
        outputs: The mean of each named output.
    """

    name: str
    x: Any
    count: int
    failures: int
    fun: float
    interval: Interval | None
    gap: float
    gap_interval: Interval | None
    may_be_best: bool
    allowed: bool
    outputs: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Scenario:
    """The answer in one scenario: the objective's mean `fun`, and its 95% interval.

    `values` are those that joined `x`, and `weight` is the scenario's share of the mean. `count`,
    `failures` and the means of the named `outputs` are of all the answer's replications there.
    """

    name: str
    values: Mapping[str, Any]
    weight: float
    count: int
    failures: int
    fun: float
    interval: Interval | None
    outputs: Mapping[str, float]


@dataclass(frozen=True)
class Limit:
    """A limit on an output's mean, and the confidence that the answer keeps within it."""

    low: float | None
    high: float | None
    mean: float
    interval: Interval | None
    confidence: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best point found, and how sure that is.

    Attributes:
        x: The point, as the simulator receives it. None until a replication has succeeded.
        fun: Its mean, from replications that played no part in the search. Until those have run,
            it is the model's view, which may be hopeful. A selection's is from all the pick's
            replications, and its interval allows for the luck of being picked.
        interval: The 95% interval of `fun`, or None while `fun` is the model's.
        replications: Simulator calls made, failures and the final estimate included.
        failures: Calls that gave no usable value.
        stop_reason: Why the study ended. None while it runs, or if it was killed.
        seed: Repeats the study, together with `width`, if it took its results in order.
        points: A row per point: `point`, the variables, `count`, `failures`, `mean`,
            `deviation`, `region`, and the mean of each named output.
        history: A row per change of the leader: `replications`, `seconds`, `point`, `value` and
            `deviation`.
        point: The number of `x` in `points`.
        runners_up: The other finalists, best first.
        separated: Whether `x` beat them all at 95% confidence, and every one of `alternatives` too.
            None if there was no contest.
        alternatives: Every option of a selection or of a small discrete space, the pick first.
        tolerance: How close to the best the pick of a selection had to be.
        scenarios, over: How `x` does in each scenario, and whether `fun` is their mean or worst.
        baseline: Today's setting, if one was given.
        gain: How much better `x` is than the baseline, from pairs of fresh replications. Positive
            is better. None until those have run.
        gain_interval: The 95% interval of `gain`.
        front: With several `objectives`, the points that trade them off best, from the best in
            the first objective on. `x` is then a balanced member, and `fun` its first objective.
        statistic: What `fun` is of the objective, such as "cvar:0.9". None for the mean.
        failure_value: What a failed replication counts as in `fun` and in the points' means.
        outputs: The mean of each named output at `x`.
        objective: The name of the output that was optimized, if outputs have names.
        limits: How each limited output stands at `x`.
        notes: What to know before relying on the answer.
        space: The variables, which another study can take as its `space`.
        name, method, maximize, budget, width: How the study was run.
        seconds: Time spent running, over all resumes.
        out: The study's folder, if it has one.
    """

    x: Any
    fun: float
    interval: Interval | None
    replications: int
    failures: int
    stop_reason: StopReason | None
    seed: int
    points: "pa.Table"
    history: "pa.Table"
    space: Space
    point: int | None = None
    runners_up: tuple[RunnerUp, ...] = ()
    separated: bool | None = None
    alternatives: tuple[Alternative, ...] = ()
    tolerance: float | None = None
    scenarios: tuple[Scenario, ...] = ()
    over: str | None = None
    baseline: Any = None
    gain: float | None = None
    gain_interval: Interval | None = None
    front: tuple[Member, ...] = ()
    objectives: Mapping[str, str] = field(default_factory=dict)
    statistic: str | None = None
    failure_value: float | Mapping[str, float] | None = None
    outputs: Mapping[str, float] = field(default_factory=dict)
    limits: Mapping[str, Limit] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    name: str = ""
    method: str = "cglo"
    maximize: bool = False
    objective: str | None = None
    budget: int | None = None
    width: int = 1
    seconds: float = 0.0
    out: Path | None = None

    def to_json(self) -> dict[str, Any]:
        """Every field but the tables and the space, ready for `json.dumps`. NaN becomes None."""
        fields = {k: v for k, v in vars(self).items() if k not in ("points", "history", "space")}
        for name in ("runners_up", "front", "alternatives", "scenarios"):
            fields[name] = [vars(entry) for entry in fields[name]]
        fields["limits"] = {name: asdict(limit) for name, limit in self.limits.items()}
        return plain(fields)

    def __repr__(self) -> str:
        shown = ("x", "fun", "interval", "replications", "failures", "stop_reason", "seed")
        parts = [f"{name}={getattr(self, name)!r}" for name in shown]
        if self.gain is not None:
            parts.append(f"gain={self.gain!r}, gain_interval={self.gain_interval!r}")
        if self.front:
            parts.append(f"front=<{len(self.front)} members>")
        if self.alternatives:
            open_ = sum(each.may_be_best for each in self.alternatives)
            parts.append(f"alternatives=<{len(self.alternatives)}, of which {open_} may be best>")
        if self.scenarios:
            parts.append(f"scenarios=<the {self.over} of {len(self.scenarios)}>")
        for name in ("statistic", "outputs", "limits", "notes"):
            if getattr(self, name):
                parts.append(f"{name}={getattr(self, name)!r}")
        return f"Result({', '.join(parts)})"

    def _repr_html_(self) -> str:
        """For a notebook. The report builds on this module, so it is loaded by name."""
        return import_module("cglo_dist.report.notebook").result_html(self)


@dataclass(frozen=True, kw_only=True)
class Status:
    """A running study at a glance.

    `x` holds the leader's variables by name, and `value` and `deviation` the model's view of its
    mean. `busy` counts the workers on this study, and `workers` those ready in the whole pool.
    `waiting` says what holds the study up, if anything does.
    """

    name: str = ""
    replications: int = 0
    failures: int = 0
    budget: int | None = None
    seconds: float = 0.0
    seconds_left: float | None = None
    time_limit: float | None = None
    x: Mapping[str, Any] | None = None
    value: float | None = None
    deviation: float | None = None
    busy: int = 0
    workers: int = 0
    waiting: str | None = None
    stop_reason: StopReason | None = None


@dataclass(frozen=True, eq=False)
class Replications:
    """Plain replications of given points. Arrays have shape (points, count); NaN is a failure."""

    values: Array
    outputs: Mapping[str, Array]


def plain(value: Any) -> Any:
    """`value` in the types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
