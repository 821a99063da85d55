"""One record for each scenario, as JSON and as a table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.output import wording
from cglo_workflows.conflicts.output.advice import scenario_notes
from cglo_workflows.conflicts.output.orders import order, orders

if TYPE_CHECKING:
    import pyarrow as pa

_ROUTE_FIELDS = ("theta1", "theta2", "v1", "v2")
_OF_A_MEMBER = [
    *("risk", "interval", "verdict", "order", "route", "start_s", "hold_s", "extent"),
    *("delay_s", "off_plan_m", "closest_m", "orders", "replay_closest_m"),
]


def finite(value: float | None) -> float | None:
    """A plain number, or None, since JSON has no NaN."""
    return float(value) if value is not None and math.isfinite(value) else None


def record(outcome: Outcome) -> dict[str, Any]:
    route, threat = outcome.route, outcome.others[0].vessel if outcome.others else None
    return {
        "id": outcome.id,
        "ships": outcome.ships,
        "planned_risk": finite(outcome.planned_risk),
        "planned_risk_error": finite(outcome.planned_risk_error),
        "risk": finite(outcome.risk),
        "interval": outcome.interval and [finite(end) for end in outcome.interval],
        "route": route and {name: finite(getattr(route, name)) for name in _ROUTE_FIELDS},
        "delay_s": finite(outcome.delay_s),
        "replications": int(outcome.replications),
        "seconds": finite(outcome.seconds),
        "error": outcome.error,
        "verdict": outcome.verdict,
        "explanation": outcome.explanation,
        "encounter": outcome.encounter,
        "planned_closest_m": finite(outcome.planned_closest),
        "closest_m": finite(outcome.closest),
        "domain_radius_m": finite(outcome.domain_radius),
        "own_mmsi": outcome.own.mmsi,
        "own_name": outcome.own.name,
        "other_mmsi": threat and threat.mmsi,
        "other_name": threat and threat.name,
        "start": wording.timestamp(outcome),
        "source": _encodable(outcome.source),
        "title": _encodable(outcome.title),
        "synthetic": outcome.synthetic,
        "land_checked": outcome.land_checked,
        "water": outcome.water_source,
        "order": order(outcome),
        "start_s": route and finite(route.start),
        "hold_s": route and finite(route.hold),
        "extent": route and finite(route.extent),
        "off_plan_m": finite(outcome.off_plan_m),
        "risk_target": finite(outcome.risk_target),
        "lawful": outcome.lawful,
        "rules": None if outcome.rules is None else list(map(asdict, outcome.rules)),
        "rules_not_checked": [rule for rule, _ in outcome.unchecked_rules],
        "replay_closest_m": outcome.replay and finite(outcome.replay.distance),
        "replay_entered": outcome.replay and outcome.replay.entered,
        "holding_on_closest_m": outcome.holding_on and finite(outcome.holding_on.distance),
        "master_closest_m": outcome.master and finite(outcome.master.distance),
        "between_hulls": outcome.between_hulls,
        "renewed": outcome.renewed,
        "shift_s": finite(outcome.shift_s),
        "orders": [
            {
                "seconds": finite(each.seconds),
                "course_deg": finite(each.course),
                "speed_kn": finite(each.knots),
            }
            for each in orders(outcome)
        ],
        "notes": scenario_notes(outcome),
        "front": [{key: record(member)[key] for key in _OF_A_MEMBER} for member in outcome.front],
    }


def _encodable(text: str) -> str:
    """File names need not be valid Unicode, and Parquet's text must be."""
    return text.encode(errors="replace").decode()


def to_json(outcomes: Sequence[Outcome], notes: Sequence[str] = ()) -> dict[str, Any]:
    """The scenarios as one JSON object, with the cautions that belong to them under "notes"."""
    return {
        "scenarios": [record(outcome) for outcome in outcomes],
        "notes": [*notes, *wording.cautions(outcomes)],
    }


def to_table(outcomes: Sequence[Outcome]) -> pa.Table:
    """A row for each scenario: the fields of `to_json`, with interval and route spread out."""
    import pyarrow as pa

    check = {"rule": pa.int64(), "ship": pa.string(), "demand": pa.string(), "met": pa.bool_()}
    # Stated, so that a column keeps its type when every scenario lacks it.
    types = {
        pa.string(): "id error verdict explanation encounter own_name other_name source title "
        "water order",
        pa.int64(): "ships replications own_mmsi other_mmsi",
        pa.bool_(): "synthetic land_checked lawful replay_entered between_hulls renewed",
        pa.list_(pa.int64()): "rules_not_checked",
        pa.list_(pa.struct(check)): "rules",
        pa.list_(
            pa.struct(dict.fromkeys(("seconds", "course_deg", "speed_kn"), pa.float64()))
        ): "orders",
        pa.timestamp("ms", "UTC"): "start",
        pa.list_(pa.string()): "notes",
    }
    type_of = {name: kind for kind, names in types.items() for name in names.split()}
    schema = pa.schema([(name, type_of.get(name, pa.float64())) for name in _COLUMNS])
    return pa.Table.from_pylist([_row(outcome) for outcome in outcomes], schema)


# fmt: off
_COLUMNS = (
    "id", "verdict", "encounter", "ships", "planned_risk", "planned_risk_error", "risk",
    "risk_low", "risk_high", *_ROUTE_FIELDS, "delay_s", "planned_closest_m", "closest_m",
    "domain_radius_m", "own_mmsi", "own_name", "other_mmsi", "other_name", "start", "source",
    "title", "synthetic", "land_checked", "replications", "seconds", "explanation", "error",
    "notes", "water", "order", "start_s", "hold_s", "extent", "off_plan_m", "risk_target",
    "lawful", "rules", "rules_not_checked", "replay_closest_m", "replay_entered",
    "holding_on_closest_m", "master_closest_m", "between_hulls", "renewed", "shift_s", "orders",
)
# fmt: on


def _row(outcome: Outcome) -> dict[str, Any]:
    row = record(outcome)
    row["risk_low"], row["risk_high"] = row.pop("interval") or (None, None)
    route = row.pop("route") or {}
    return {**row, **route, "start": wording.moment(outcome)}
