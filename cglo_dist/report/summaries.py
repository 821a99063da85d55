"""The rows of the page's tables."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cglo_dist.problem.variables import Choice, Fixed, Integer, Real, Variable, share_of
from cglo_dist.report import activity
from cglo_dist.report.numbers import format_duration, format_number, format_setting, printable
from cglo_dist.report.status import is_selection
from cglo_dist.result import Result
from cglo_dist.storage.reader import StoredStudy

PURPOSES = {
    "earlier": "Earlier results, outside the budget",
    "design": "Initial design",
    "search": "New points",
    "floor": "Minimum replications at each point",
    "ocba": "Extra replications of close rivals (OCBA)",
    "select": "Contest between the finalists",
    "estimate": "Fresh estimate of the answer",
    "baseline": "The baseline, on the estimate's streams",
    "front": "Fresh estimates of the front's other members",
}


@dataclass(frozen=True)
class VariableRow:
    """`share` is the value's place in its range, if it has one. `exact` has every digit."""

    name: str
    value: str
    exact: str
    span: str
    share: float | None


def variable_rows(result: Result) -> list[VariableRow]:
    rows = []
    for name, value in result.space.values_of({} if result.x is None else result.x).items():
        variable = None if is_selection(result) else result.space.variables[name]
        value, share = value.item() if isinstance(value, np.generic) else value, None
        if isinstance(variable, Real | Integer):
            low, at, high = share_of(variable, np.array([variable.low, value, variable.high]))
            value, share = type(variable.low)(value), float((at - low) / (high - low))
        text, span = format_setting(value, variable), _span(variable) if variable else ""
        rows.append(VariableRow(name, text, repr(value), span, share))
    return rows


def _span(variable: Variable) -> str:
    if isinstance(variable, Fixed):
        return "fixed"
    if isinstance(variable, Choice):
        return "one of " + ", ".join(map(format_setting, variable.options))
    span = f"{variable.low:.15g} to {variable.high:.15g}"
    if isinstance(variable, Integer) and variable.step == 1:
        span += ", whole numbers"
    elif variable.step:
        span += f" in steps of {variable.step:.15g}"
    return f"{span}, log scale" if variable.log else span


def spending_rows(replications: pa.Table) -> list[tuple[str, activity.Spending]]:
    """What each stage of the search took, in the order of the stages."""
    spent = {each.purpose: each for each in activity.spending(replications)}
    return [(PURPOSES.get(name, name), spent[name]) for name in PURPOSES | spent if name in spent]


def settings_rows(stored: StoredStudy) -> list[tuple[str, str]]:
    """What it takes to repeat the study."""
    plan = stored.plan
    given = plan.settings.to_json().items()
    options = ", ".join(f"{k}={v}" for k, v in given if k != "name" and v is not None)
    rows = {
        "Method": f"{plan.settings.name} ({options})",
        "Seed": str(plan.seed),
        "Width": str(stored.result.width)
        + ("" if plan.ordered else ", results taken as they came"),
        "Budget": plan.budget and f"{plan.budget:,} replications",
        "Time limit": plan.time_limit and format_duration(plan.time_limit),
        "Statistic": plan.statistic and f"{plan.statistic}, from groups of {plan.group}",
        "Failure value": plan.failure_value is not None and printable(f"{plan.failure_value}"),
        "Stop at": plan.stop_at is not None and format_number(plan.stop_at),
        "Patience": plan.patience and f"{plan.patience:,} replications",
        "Timeout": plan.timeout and f"{format_duration(plan.timeout)} a replication",
        "Constraint": plan.constraint is not None and "only points that it allows were simulated",
        "Linear constraints": printable("; ".join(map(str, plan.space.linear))),
        "Started": plan.created.replace("T", " ").replace("+00:00", " UTC"),
        "Versions": ", ".join(f"{name} {version}" for name, version in plan.versions.items()),
    }
    return [(name, str(text)) for name, text in rows.items() if text]
