"""Points that miss a linear constraint only because their values were printed with few digits."""

from decimal import Decimal
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Real

# The largest rounding that is believed, as a share of a variable's range. A point beyond an
# inequality may well be meant so, while hardly any printed point meets an equality.
COARSEST_ON_EQUALITY, COARSEST_ON_INEQUALITY = 0.005, 0.0005
SINGLE_PRECISION = 1e-7  # the relative error of a number that a table held in 32 bits


def encode_printed(space: Space, x: Any) -> Array:
    """`space.encode(x)`, moved onto the constraints if its rounding explains why it is off them."""
    unit = space.encode(x)
    if space.polytope is None or space.polytope.holds(unit):
        return unit
    values = space.named(unit) | space.values_of(x)
    named = {name for rule in space.linear for name in rule.coefficients}
    reals = {n: v for n, v in space.variables.items() if isinstance(v, Real) and not v.step}
    errors = _rounding_errors({name: float(values[name]) for name in reals.keys() & named})
    for rule in space.linear:
        total = sum(size * values[name] for name, size in rule.coefficients.items())
        low, high = (total if end is None else end for end in (rule.low, rule.high))
        coarsest = COARSEST_ON_EQUALITY if rule.low == rule.high else COARSEST_ON_INEQUALITY
        room = sum(
            abs(size) * errors[name]
            for name, size in rule.coefficients.items()
            if name in errors and errors[name] <= coarsest * (reals[name].high - reals[name].low)
        )
        if max(low - total, total - high) > room + 1e-12 * abs(total):
            return unit
    free = np.zeros(space.dimensions, dtype=bool)
    for name in errors:
        free[space.columns[name]] = 0 < unit[space.columns[name]][0] < 1  # a share of none stays so
    return space.polytope.nearest(unit[None], free)[0]


def _rounding_errors(values: dict[str, float]) -> dict[str, float]:
    """Half of each value's last place.

    A number drops its closing zeros, so all are taken to have been printed with as many decimals,
    or as many significant digits, as the longest of them shows.
    """
    printed = {name: Decimal(repr(value)).normalize() for name, value in values.items() if value}
    last = min((int(each.as_tuple().exponent) for each in printed.values()), default=0)
    digits = max((len(each.as_tuple().digits) for each in printed.values()), default=0)
    places = {name: max(last, each.adjusted() - digits + 1) for name, each in printed.items()}
    return {
        name: max(0.5 * 10.0 ** places.get(name, last), SINGLE_PRECISION * abs(value))
        for name, value in values.items()
    }
