"""Points that the user gave. They are simulated exactly as given, and not as their rounding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem import variables as kinds
from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.rounding import encode_printed
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Integer, Real

NUDGE = 1e-9  # parts the coordinates of a baseline outside the space from its nearest point's


def encode_given(space: Space, x: Any) -> Array:
    """The point's coordinates. The space keeps each value that they would not decode to."""
    unit, values = encode_printed(space, x) + 0.0, space.values_of(x)
    plain = space.encode(x)
    for name, decoded in space.named(unit).items():
        variable, columns = space.variables[name], space.columns[name]
        is_real = isinstance(variable, Real) and not variable.step
        if is_real and decoded != values[name] and unit[columns] == plain[columns]:
            space.exact.setdefault(name, {})[float(unit[columns][0])] = float(values[name])
    return unit


def encode_baseline(space: Space, x: Any) -> Array:
    """Like `encode_given`, but its numbers may break the bounds, the steps or a constraint.

    The space then keeps it as its point `outside`, which it decodes but never allows.
    """
    if isinstance(space, Alternatives):
        return space.encode(x)
    values = space.values_of(x)
    nearest = {name: _nearest(space.variables[name], value) for name, value in values.items()}
    unit = encode_given(space, nearest)
    if nearest == values and space.allows(unit):
        return unit
    own = space.named(space.encode(nearest))
    for name in (name for name in values if values[name] != nearest[name]):
        unit[space.columns[name]] += NUDGE if values[name] > nearest[name] else -NUDGE
        own[name] = type(own[name])(values[name])
    space.outside = unit.tolist(), own
    return unit


def _nearest(variable: kinds.Variable, value: Any) -> Any:
    """The value itself if the variable can take it, or if it is of the wrong kind altogether."""
    if not (isinstance(variable, Real | Integer) and kinds.is_number(value)):
        return value
    try:
        kinds.encode(variable, value)
    except ValueError:
        if np.isfinite(value) and (isinstance(variable, Real) or value == int(value)):
            share = kinds.share_of(variable, min(max(value, variable.low), variable.high))
            return kinds.decode(variable, [float(share)])
    return value


def given_to_json(space: Space) -> dict[str, Any]:
    exact = {name: list(values.items()) for name, values in space.exact.items()}
    return {"exact": exact, "outside": space.outside}


def restore_given(space: Space, stored: Mapping[str, Any]) -> None:
    space.exact = {name: dict(pairs) for name, pairs in stored.get("exact", {}).items()}
    space.outside = stored.get("outside") and tuple(stored["outside"])
