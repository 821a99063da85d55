"""Numbers as text, with the digits that matter and no more.

Which digits matter depends on a scale, never on the size of the value alone: an estimate is
rounded by its uncertainty, and a setting by the range that was searched.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Real, Variable

MOST_DIGITS = 16
DIGITS_WITHOUT_SCALE = 7
SETTING_RESOLUTION = 1e-4  # of a variable's range
ROUNDING = 1e-10  # an interval that is so narrow, beside its ends, shows no real doubt
MISSING = "n/a"


def format_number(value: float | None, uncertainty: float | None = None) -> str:
    """`value`, down to the second digit of `uncertainty`, or to seven digits without one.

    >>> format_number(-1079.25312, 0.012), format_number(1.23456e-9, 2e-11)
    ('-1079.253', '1.235e-09')
    """
    if value is None or math.isnan(value):
        return MISSING
    if not uncertainty or not math.isfinite(uncertainty) or math.isinf(value):
        return _significant(value, DIGITS_WITHOUT_SCALE)
    return _rounded(value, _exponent(uncertainty) - 1)


def format_interval(interval: tuple[float, float] | None) -> str:
    """Both ends, rounded alike: '19.87 to 20.11'."""
    if interval is None:
        return MISSING
    low, high = interval
    return f"{format_mean(low, interval)} to {format_mean(high, interval)}"


def format_mean(value: float | None, interval: tuple[float, float] | None) -> str:
    """A mean, rounded like the ends of its interval."""
    low, high = interval or (0.0, 0.0)
    is_rounding = high - low <= ROUNDING * abs(low)  # as when shared noise cancels in a gain
    return format_number(value, None if is_rounding else (high - low) / 2)


def format_estimate(value: float | None, interval: tuple[float, float] | None) -> str:
    """'19.99 (95% interval 19.87 to 20.11)', or the value alone if it has no interval."""
    mean = format_mean(value, interval)
    return f"{mean} (95% interval {format_interval(interval)})" if interval else mean


def format_plus_minus(value: float | None, half_width: float | None) -> str:
    """'19.99 ± 0.12', or the value alone if its uncertainty is unknown or zero."""
    if not half_width or not math.isfinite(half_width):
        return format_number(value)
    return f"{format_number(value, half_width)} ± {format_number(half_width, half_width)}"


def format_setting(value: Any, variable: Variable | None = None) -> str:
    """One variable's value, fine enough to tell it from its neighbours in the range."""
    if not isinstance(value, float):
        return printable(str(value))
    if isinstance(variable, Real) and variable.step:
        return f"{value:.12g}"
    if not isinstance(variable, Real) or value == 0:
        return _significant(value, DIGITS_WITHOUT_SCALE)
    span = variable.high - variable.low
    if variable.log:
        span = min(span, abs(value))
    digits = _exponent(value) - _exponent(span * SETTING_RESOLUTION) + 1
    return _significant(value, min(max(digits, 3), MOST_DIGITS))


def format_settings(values: Sequence[Any], variable: Variable) -> list[str]:
    """Several values of one variable, with more digits if different ones would read the same."""
    texts, digits = [format_setting(value, variable) for value in values], 4
    while (
        isinstance(variable, Real) and len(set(texts)) < len(set(values)) and digits < MOST_DIGITS
    ):
        digits += 1
        texts = [_significant(value, digits) for value in values]
    return texts


def format_point(x: Any, space: Space | None = None) -> str:
    """'rate=3.012, staff=7' for a dict, or for an array in the order of the space's variables."""
    if not isinstance(x, Mapping):
        x = space.values_of(x) if space else {f"x{n}": value for n, value in enumerate(x, 1)}
    variables = space.variables if space else {}
    return ", ".join(
        f"{printable(name)}={format_setting(value, variables.get(name))}"
        for name, value in x.items()
    )


def format_ticks(values: Sequence[float]) -> list[str]:
    """Labels for evenly spaced marks on an axis, with just the digits that set them apart."""
    if len(values) < 2 or values[0] == values[1]:
        return [format_number(value) for value in values]
    mantissa, _, exponent = f"{abs(values[1] - values[0]):.2e}".partition("e")
    place = int(exponent) - len(mantissa[2:].rstrip("0"))
    if place >= 0 and max(map(abs, values)) < 1e9:
        return [f"{round(value):,}" for value in values]
    if (place < -4 and max(map(abs, values)) < 1e-3) or place > 6:
        return [f"{round(value, -place) + 0.0:.12g}" for value in values]
    return [_rounded(value, place) for value in values]


def format_duration(seconds: float | None) -> str:
    """'6.1 ms', '4.2 s', '3 min 05 s', '2 h 10 min' or '3 d 4 h'."""
    if seconds is None or not math.isfinite(seconds):
        return MISSING
    if seconds <= 0:
        return "0 s"
    if seconds < 0.995:
        return f"{_significant(seconds * 1000, 2)} ms"
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes:02} min" if hours < 48 else f"{hours // 24} d {hours % 24} h"


def format_share(share: float | None) -> str:
    """A percentage that rounding never turns into 'none' or 'all'."""
    if share is None or math.isnan(share):
        return MISSING
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"


def format_count(count: int, noun: str) -> str:
    """'1 failure', '2,000 replications'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """A user's text on one line, with control characters spelled out so that none takes effect."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def printable_lines(text: str) -> str:
    """Like `printable`, but lines stay lines."""
    return "\n".join(map(printable, text.expandtabs().splitlines()))


def _exponent(value: float) -> int:
    """The power of ten of the first digit, with 0.09999999 counted as 0.1."""
    return int(f"{value:.6e}".partition("e")[2])


def _is_plain(exponent: int) -> bool:
    return -5 < exponent < 12


def _significant(value: float, digits: int) -> str:
    """At most `digits` digits, without trailing zeros."""
    text = f"{value + 0.0:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and _is_plain(_exponent(value)) else text


def _rounded(value: float, place: int) -> str:
    """`value` down to the digit worth 10**place. Trailing zeros stay: they show the precision."""
    place = max(place, _exponent(value) - MOST_DIGITS + 1) if value else place
    value = round(float(value), -place) + 0.0  # adding zero turns -0.0 into 0.0
    if value == 0:
        return f"{0:.{max(-place, 0)}f}" if _is_plain(place + 1) else "0"
    if _is_plain(_exponent(value)):
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{max(_exponent(value) - place, 0)}e}"
