"""Fills in `{name}` and `{name:.3f}` in arguments and templates, in any format of Python's.

Other braces stay as they are, so that a JSON template or an awk program needs no escaping.
"""

import difflib
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from cglo_dist.problem.space import Space
from cglo_dist.problem.variables import Choice, Fixed, Integer, Variable, decode, is_number, levels

SAMPLES = 500  # values of a variable on which its formats are tried
FLATTEST = 0.15  # the largest share of a range that may be written as one text
ROUNDING = 0.01  # the share by which a format may change a step or a fixed value
_SEEDS = Integer(1, 2**31 - 2)
_FORMAT = re.compile(
    r"(?:.?[<>=^])?[-+ ]?z?#?0?(?P<width>\d*)[,_]?(?P<digits>\.\d+)?(?P<kind>[bcdeEfFgGnosxX%]?)"
)
_CONVERSIONS = {"r": repr, "s": str, "a": ascii}


@lru_cache
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    name = "|".join([*map(re.escape, names), r"[^\W\d]\w*"])
    return re.compile(
        rf"\{{(?P<escaped>\{{(?:{name})(?:![rsa])?(?::[^{{}}\n]{{0,30}})?\}})\}}"
        rf"|\{{(?P<name>{name})(?:!(?P<conversion>[rsa]))?(?::(?P<format>[^{{}}\n]{{0,30}}))?\}}"
    )


def _is_code(found: re.Match[str]) -> bool:
    """Whether the braces are the program's own, as in `{rate: high}` or `${rate:-3}`."""
    spec = found["format"] or ""
    if found.string[found.start() - 1 : found.start()] == "$" and spec[:1] in ("-", "=", "?"):
        return True
    return not _FORMAT.fullmatch(spec) and bool(re.search(r"""[\s,"']""", spec))


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Fill in the values in one pass, so that braces within a value stay text."""

    def replacement(found: re.Match[str]) -> str:
        if escaped := found["escaped"]:
            is_ours = not re.search("[:!]", escaped) or re.split("[:!]", escaped[1:])[0] in values
            return escaped if is_ours else found[0]
        if found["name"] not in values or _is_code(found):
            return found[0]
        return _written(found, values[found["name"]])

    return _pattern(tuple(values)).sub(replacement, text)


def _written(found: re.Match[str], value: Any) -> str:
    """The text for one placeholder. Raises ValueError if the value does not suit the format."""
    if found["conversion"]:
        value = _CONVERSIONS[found["conversion"]](value)
    if not (spec := found["format"]):
        if isinstance(value, bool):
            return "true" if value else "false"
        return "" if value is None else str(value)
    if (parts := _FORMAT.fullmatch(spec)) and parts["digits"] and type(value) is int:
        value = float(value)  # a real variable's value may be whole
    try:
        if parts is None or int(parts["width"] or 0) > 10_000:
            raise ValueError
        text = format(value, spec)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{found[0]} cannot show {value!r}. Change the format.") from None
    width = int(parts["width"] or 0)
    # A width in which not even zero fits, as in {rate:1.3f}, marks no field.
    if 0 < width < len(text) and not (is_number(value) and len(format(0 * value, spec)) > width):
        raise ValueError(
            f"{found[0]} has a field of {width} characters, and {text!r} would overflow it. Widen "
            "the field, give fewer digits (as in 10.3f), narrow the bounds, or drop the width."
        )
    return text


def check_placeholders(texts: Iterable[str], space: Space) -> None:
    """Raise ValueError unless every value of every variable reaches the program as itself."""
    variables = {"seed": _SEEDS, "python": Fixed("python"), **space.variables}
    pattern = _pattern(tuple(variables))
    found = {m[0]: m for text in texts for m in pattern.finditer(text) if m["name"]}
    used = [each for each in found.values() if not _is_code(each)]
    _check_names({each["name"]: None for each in used}, variables, space)
    for each in used:
        if each["name"] in variables and each["format"]:
            _check_format(each, variables[each["name"]])


def _check_names(used: Collection[str], known: Collection[str], space: Space) -> None:
    """Refuse a `{word}` that looks like a misspelt name, and leave alone one that is code."""
    unused = [name for name in known if name not in used]
    # The others fix a variable of an equality, such as the last of some shares.
    implied = {name for rule in space.linear if rule.low == rule.high for name in rule.coefficients}
    lost = [name for name in unused if name in space.variables]
    lost = [] if len(lost) == 1 and lost[0] in implied else lost
    for word in (word for word in used if word not in known):
        if meant := difflib.get_close_matches(word.lower(), unused, n=1, cutoff=0.75) or lost:
            raise ValueError(
                f"The command has {{{word}}}, which is not a variable. Did you mean "
                f"{{{meant[0]}}}? For the text {{{word}}} itself, write {{{{{word}}}}}."
            )
    if lost:
        raise ValueError(
            f"The variable {lost[0]!r} never reaches the program. Write {{{lost[0]}}} in an "
            "argument, in `env` or in a file listed under `templates`, or drop the variable."
        )


def _check_format(found: re.Match[str], variable: Variable) -> None:
    """Raise if the format would make values of the variable too alike, or overflow its field."""
    values, is_every_value = values_of(variable)
    texts = [_written(found, value) for value in values]
    commonest, count = Counter(texts).most_common(1)[0]
    alike = [value for value, text in zip(values, texts, strict=True) if text == commonest]
    errors = [_error_of(found["format"], value) for value in values]
    if is_every_value or variable is _SEEDS:
        changed = [value for value, error in zip(values, errors, strict=True) if error > ROUNDING]
        flattened = alike if count > 1 else changed[:1]
    else:
        for value in _near_zero(variable):
            _written(found, value)  # these are the longest that the format g gives
        vanishes = getattr(variable, "log", False) and errors[0] == 1
        flattened = alike if count > FLATTEST * len(values) else values[:1] if vanishes else []
    if flattened:
        which = " to ".join(dict.fromkeys(map(repr, (flattened[0], flattened[-1]))))
        raise ValueError(
            f"{found[0]} would flatten {which}: the program would get "
            f"{_written(found, flattened[0]).strip()!r}. Give the format more digits, such as "
            f"{{{found['name']}:.4e}}, or give the variable steps that it can show."
        )


def values_of(variable: Variable) -> tuple[list[Any], bool]:
    """Values from end to end of a variable, and whether they are all that it has."""
    if isinstance(variable, Fixed | Choice):
        return [variable.value] if isinstance(variable, Fixed) else [*variable.options], True
    if 0 < (count := levels(variable)) <= SAMPLES:
        if isinstance(variable, Integer):
            return [*range(variable.low, variable.high + 1, variable.step)], True
        return [decode(variable, [(index + 0.5) / count]) for index in range(count)], True
    shares = [0.0, *((index + 1 / math.pi) / SAMPLES for index in range(SAMPLES)), 1.0]
    return list(dict.fromkeys(decode(variable, [share]) for share in shares)), False


def _near_zero(variable: Any) -> Iterator[float]:
    """Small values of a real variable, of both signs."""
    for power in (-4, -6) if not levels(variable) else ():
        size = (variable.high - variable.low) * 10.0**power / math.pi
        yield from (value for value in (size, -size) if variable.low <= value <= variable.high)


def _error_of(spec: str, value: Any) -> float:
    """The relative error that the format's rounding makes in a number."""
    parts = _FORMAT.fullmatch(spec)
    if not (parts and is_number(value) and value and parts["kind"] in "eEfFgG"):
        return 0.0
    return abs(float(format(float(value), (parts["digits"] or "") + parts["kind"])) / value - 1)
