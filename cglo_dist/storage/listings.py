"""The parts of a result that list its alternatives and its scenarios."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Fixed
from cglo_dist.result import Alternative, Scenario
from cglo_dist.storage.accounts import Accounts, Tally
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan
from cglo_dist.storage.records import stored_interval, stored_number


def alternatives_of(
    plan: Plan, answer: Record, tallies: dict[int, Tally], x_of: Callable[[Record], Any]
) -> tuple[Alternative, ...]:
    entries = answer.get("alternatives") or _unjudged(plan, answer, tallies)
    return tuple(
        Alternative(
            name=_name_at(plan.space, entry["unit"]),
            x=x_of(entry),
            count=(tally := tallies.get(entry["point"], Tally())).count,
            failures=tally.failures,
            fun=stored_number(entry["value"]),
            interval=stored_interval(entry),
            gap=stored_number(entry.get("gap")),
            gap_interval=stored_interval(entry, "gap_interval"),
            may_be_best=entry.get("may_be_best", True),
            allowed=entry.get("allowed", True),
            outputs=tally.output_means(),
        )
        for entry in entries
    )


def _unjudged(plan: Plan, answer: Record, tallies: dict[int, Tally]) -> list[Record]:
    """A selection that has not ended has only its plain means, with the leader first."""
    if not plan.is_selection:
        return []
    units = plan.space.points()
    means = np.array([tallies.get(point, Tally()).mean for point in range(len(units))])
    follows = np.arange(len(units)) != answer.get("point", -1)
    order = np.lexsort((-means if plan.maximize else means, follows)).tolist()
    return [{"point": point, "unit": units[point], "value": float(means[point])} for point in order]


def _name_at(space: Space, unit: list[float]) -> str:
    """In a space of variables, an option is called by the values of those that are searched."""
    if isinstance(space, Alternatives):
        return space.name_at(np.array(unit))
    named = space.named(np.array(unit)).items()
    free = {name: value for name, value in named if not isinstance(space.variables[name], Fixed)}
    return ", ".join(f"{name}={x}" if len(free) > 1 else str(x) for name, x in free.items())


def _valued(plan: Plan, tallies: list[Tally]) -> list[Tally]:
    stated = plan.failure_row
    return [each.with_failures_as(stated[0] or 0.0) for each in tallies] if stated else tallies


def over_scenarios(plan: Plan, accounts: Accounts, tallies: dict[int, Tally]) -> dict[int, Tally]:
    """Where a point has met every scenario, its means become those that the study asks about."""
    if not (scenarios := plan.scenarios):
        return tallies
    combined = dict(tallies)
    for point, parts in accounts.by_scenario.items():
        means = np.array([part.mean for part in _valued(plan, parts)])
        if np.isnan(means).any():
            continue
        each, outputs = [part.output_means() for part in parts], {}
        for name in (name for name in each[0] if all(name in known for known in each)):
            outputs[name] = float(np.dot(scenarios.weights, [known[name] for known in each])), 1
        mean, whole = scenarios.combine(means, plan.maximize), tallies[point]
        combined[point] = replace(whole, mean=mean, outputs={**whole.outputs, **outputs})
    return combined


def scenarios_of(plan: Plan, accounts: Accounts, answer: Record) -> tuple[Scenario, ...]:
    """Without fresh replications, a scenario's figure is the answer's plain mean there."""
    if not (scenarios := plan.scenarios) or not answer:
        return ()
    tallies = _valued(plan, accounts.by_scenario.get(answer["point"], [Tally()] * len(scenarios)))
    figures = answer.get("scenarios") or [{"value": None}] * len(scenarios)
    return tuple(
        Scenario(
            name=name,
            values=values,
            weight=weight,
            count=tally.count,
            failures=tally.failures,
            fun=tally.mean if figure["value"] is None else figure["value"],
            interval=stored_interval(figure),
            outputs=tally.output_means(),
        )
        for name, values, weight, tally, figure in zip(
            scenarios.names, scenarios.values, scenarios.weights, tallies, figures, strict=True
        )
    )
