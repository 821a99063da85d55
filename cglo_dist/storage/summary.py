"""From the accounts to the `Result` that a user sees, whether the study has ended or not."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from cglo_dist.result import Limit, Member, Result, RunnerUp
from cglo_dist.storage.accounts import Accounts, Tally
from cglo_dist.storage.cautions import answer_cautions, run_cautions
from cglo_dist.storage.journal import Record
from cglo_dist.storage.listings import alternatives_of, over_scenarios, scenarios_of
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import stored_interval, stored_number

POINT_COLUMNS = ("point", "count", "failures", "mean", "deviation", "region")
REPLICATION_COLUMNS = (
    *("point", "replication", "value", "status", "seconds"),
    *("stream", "job", "purpose", "error", "traceback"),
)
HISTORY = pa.schema(
    [
        ("replications", pa.int64()),
        ("seconds", pa.float64()),
        ("point", pa.int64()),
        ("value", pa.float64()),
        ("deviation", pa.float64()),
    ]
)


def variable_columns(plan: Plan) -> dict[str, str]:
    """Each variable's column in the table of points."""
    return free_names(plan.space.names, "x.", set(POINT_COLUMNS))


def output_columns(plan: Plan, accounts: Accounts) -> dict[str, str]:
    """Each named output's column in the tables of points and of replications."""
    taken = {*POINT_COLUMNS, *REPLICATION_COLUMNS, *variable_columns(plan).values()}
    return free_names(accounts.output_names, "output.", taken)


def free_names(names: Iterable[str], prefix: str, taken: set[str]) -> dict[str, str]:
    columns = {}
    for name in names:
        column = name
        while column in taken:
            column = prefix + column
        columns[name] = column
        taken.add(column)
    return columns


def summarize(plan: Plan, accounts: Accounts, out: Path | None) -> Result:
    tallies = accounts.tallies()
    if stated := plan.failure_row:
        tallies = {
            point: tally.with_failures_as(stated[0] or 0.0) for point, tally in tallies.items()
        }
    tallies = over_scenarios(plan, accounts, tallies)
    end = accounts.end or {}
    answer: Record = end.get("answer") or {}
    at_answer = tallies.get(answer["point"], Tally()) if answer else Tally()
    if not at_answer.count + at_answer.valued:  # it may never have run
        answer = _provisional(plan, accounts, tallies)
    gain = answer.get("gain") or {}
    estimate = accounts.estimate(answer.get("estimate_jobs", []))
    is_fresh = estimate.count and not plan.scenarios
    outputs = estimate if is_fresh else tallies.get(answer.get("point", -1), Tally())
    means = outputs.output_means()
    checks = answer.get("limits") or [{"mean": means.get(name)} for name in plan.limits]
    if stated and estimate.failures:
        unstated = [value is None for value in stated[len(stated) - len(checks) :]]
        checks = [
            _of_successes(check, estimate) if by_successes else check
            for check, by_successes in zip(checks, unstated, strict=True)
        ]

    def x_of(found: Record) -> Any:
        return plan.space.decode(accounts.rounded.get(found["point"], np.array(found["unit"])))

    result = Result(
        x=x_of(answer) if answer else None,
        fun=stored_number(answer.get("value")),
        interval=stored_interval(answer),
        replications=accounts.replications,
        failures=accounts.failures,
        stop_reason=end.get("reason"),
        seed=plan.seed,
        points=_points_table(plan, accounts, tallies),
        history=pa.Table.from_pylist([r | {"seconds": r["at"]} for r in accounts.history], HISTORY),
        space=plan.space,
        point=answer.get("point"),
        runners_up=tuple(
            RunnerUp(
                x_of(rival),
                stored_number(rival["value"]),
                stored_interval(rival),
                rival["separated"],
                rival["point"],
            )
            for rival in answer.get("runners_up", ())
            if rival["point"] in tallies
        ),
        separated=answer.get("separated"),
        alternatives=alternatives_of(plan, answer, tallies, x_of),
        tolerance=plan.tolerance,
        scenarios=scenarios_of(plan, accounts, answer),
        over=plan.scenarios.over if plan.scenarios else None,
        front=tuple(_member(plan, entry, x_of(entry)) for entry in answer.get("front", ())),
        objectives=plan.objectives,
        statistic=plan.statistic,
        failure_value=plan.failure_value,
        outputs=means,
        limits={
            name: Limit(
                *bounds,
                stored_number(check["mean"]),
                stored_interval(check),
                check.get("confidence"),
            )
            for (name, bounds), check in zip(plan.limits.items(), checks, strict=True)
        },
        baseline=None if plan.baseline is None else plan.space.decode(np.array(plan.baseline)),
        gain=gain.get("mean"),
        gain_interval=stored_interval(gain),
        name=plan.name,
        method=plan.settings.name,
        maximize=plan.maximize,
        objective=plan.objective or next(iter(accounts.output_names), None),
        budget=plan.budget,
        width=accounts.width or plan.width,
        seconds=accounts.seconds,
        out=out,
    )
    about_answer = (
        answer_cautions(result, plan, answer["unit"], tallies[answer["point"]]) if answer else ()
    )
    notes = (
        *about_answer,
        *answer.get("notes", ()),
        *accounts.notes,
        *run_cautions(plan, accounts),
    )
    return replace(result, notes=notes)


def _of_successes(check: Record, estimate: Tally) -> Record:
    """A limit's check, widened to what the successful replications alone support.

    The search took their mean in place of each failure. That lowers the variance and raises the
    count, both by the share of failures, so its standard error is too small by that share.
    """
    if estimate.count < 2 or not check.get("interval") or None in check["interval"]:
        return {"mean": check["mean"]}
    factor, mean = (estimate.count + estimate.failures - 1) / (estimate.count - 1), check["mean"]
    confidence = check["confidence"]
    if 0 < confidence < 1:
        confidence = NormalDist().cdf(NormalDist().inv_cdf(confidence) / factor)
    interval = [mean + factor * (end - mean) for end in check["interval"]]
    return {"mean": mean, "interval": interval, "confidence": confidence}


def _member(plan: Plan, entry: Record, x: Any) -> Member:
    names = [*plan.objectives, *plan.limits]
    intervals = [stored_interval({"interval": each}) for each in entry["intervals"]]
    return Member(
        x,
        dict(zip(names, map(stored_number, entry["means"]), strict=False)),
        dict(zip(names, intervals, strict=False)),
        entry["point"],
    )


def _provisional(plan: Plan, accounts: Accounts, tallies: dict[int, Tally]) -> Record:
    """The search's last leader or, before it has one, the best sample mean."""
    means = {point: tally.mean for point, tally in tallies.items() if tally.count}
    if lead := next((row for row in reversed(accounts.history) if row["point"] in means), None):
        return lead | {"unit": accounts.units[lead["point"]]}
    if not means:
        return {}
    best = (max if plan.maximize else min)(means, key=means.__getitem__)
    return {"point": best, "unit": accounts.units[best], "value": means[best]}


def _points_table(plan: Plan, accounts: Accounts, tallies: dict[int, Tally]) -> pa.Table:
    def floats(values: list[float]) -> pa.Array:
        return pa.array([None if math.isnan(v) else v for v in values], pa.float64())

    named = [plan.space.named(accounts.rounded.get(p, accounts.units[p])) for p in tallies]
    columns = {"point": pa.array(list(tallies), pa.int64())}
    for name, column in variable_columns(plan).items():
        columns[column] = mixed_column([values[name] for values in named])
    columns |= {
        "count": pa.array([tally.count for tally in tallies.values()], pa.int64()),
        "failures": pa.array([tally.failures for tally in tallies.values()], pa.int64()),
        "mean": floats([tally.mean for tally in tallies.values()]),
        "deviation": floats([tally.deviation for tally in tallies.values()]),
        "region": pa.array([accounts.regions[point] for point in tallies], pa.int64()),
    }
    means = [tally.output_means() for tally in tallies.values()]
    for name, column in output_columns(plan, accounts).items():
        if any(name in known for known in means):  # a text has no mean
            columns[column] = floats([known.get(name, math.nan) for known in means])
    return pa.table(columns)


def mixed_column(values: list[Any]) -> pa.Array:
    """A column of the values' own type, or of text if they have none in common."""
    kinds = {type(value) for value in values if value is not None}
    if kinds == {list} and all(isinstance(n, float | None) for each in values for n in each or ()):
        return pa.array(values, pa.list_(pa.float64()))
    is_huge = any(isinstance(value, int) and abs(value) >= 2**63 for value in values)
    if not is_huge and (kinds <= {int, float} or kinds in ({str}, {bool})):
        return pa.array(values)
    return pa.array([None if value is None else str(value) for value in values], pa.string())
