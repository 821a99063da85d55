"""Decides which of a simulator's parameters gets the random generator.

The signature alone decides. A default that is a number or a text is never overwritten.
"""

import inspect
import re
from dataclasses import dataclass
from inspect import Parameter
from numbers import Number
from typing import Any

import numpy as np

_GENERATOR_NAME = re.compile(
    r"(?i)_*((.*_)?p?rng(_.*)?|gen|generator|rand|rnd|seed"
    r"|(np_)?random_?(state|gen|generator|seed)?)"
)
_PLAIN_TYPE = re.compile(r"(<class ')?(int|float|str|bool)('>)?( \| None)?")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True)
class Calling:
    """How to pass the generator to one simulator.

    Attributes:
        second: Whether it is the second positional argument.
        parameter: The name of the parameter that gets it. If `second` is False too and this is
            None, the simulator gets no generator.
        doubt: A note for the user, if that may not be what they meant.
    """

    second: bool = True
    parameter: str | None = None
    doubt: str | None = None

    def call(self, simulator: Any, x: Any, rng: np.random.Generator) -> Any:
        if self.second:
            return simulator(x, rng)
        return simulator(x, **({self.parameter: rng} if self.parameter else {}))


def calling_of(simulator: Any, name: str) -> Calling:
    """How to call this simulator. Raises TypeError if there is no right way."""
    try:
        signature = inspect.signature(simulator)
    except (TypeError, ValueError):
        return Calling()  # compiled functions may have no signature to check
    calling = _choose(name, [*signature.parameters.values()][1:])
    try:
        calling.call(signature.bind, None, None)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(
            f"The simulator must take two arguments, the point and a random generator, but it is "
            f"{name}{signature}. Define it as {name}(x, rng), even if it ignores rng, and give any "
            "other parameter a default, or its value with functools.partial."
        ) from None
    return calling


def _choose(name: str, others: list[Parameter]) -> Calling:
    """Choose among the parameters after the first, or raise if a fixed seed would be used."""
    if not others or others[0].kind is Parameter.VAR_POSITIONAL:
        return Calling()
    second, is_positional = others[0], others[0].kind in _POSITIONAL
    asking = sorted(filter(_asks_for_it, others), key=lambda each: "rng" not in each.name.lower())
    if is_positional and second.default is Parameter.empty and not _is_plain(second):
        asking = [second]
    if asking:
        return Calling(second=is_positional and asking[0] is second, parameter=asking[0].name)
    for each in others:
        is_seed = "seed" in each.name.lower() and _GENERATOR_NAME.fullmatch(each.name)
        if is_seed and isinstance(each.default, Number):
            raise TypeError(
                f"{name} takes no random generator, so every replication would use {each.name}="
                f"{each.default}. Define it as {name}(x, rng), and take the seed from there: "
                "int(rng.integers(2**31))."
            )
    if second.default is Parameter.empty:
        return Calling(second=not _is_plain(second))
    doubt = (
        f"{name} was given no random generator, and {second.name!r} kept its default. "
        f"Define it as {name}(x, rng, ...) to get one."
    )
    return Calling(second=False, doubt=doubt)


def _asks_for_it(parameter: Parameter) -> bool:
    """Whether a parameter's name, type or default says that it takes a generator."""
    default = parameter.default
    if isinstance(default, np.random.Generator | np.random.RandomState):
        return True
    if default is not Parameter.empty and default is not None:
        return False
    is_typed = re.search(r"\bGenerator\b(?!\[)", str(parameter.annotation))
    is_single = parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    return is_single and bool(is_typed or _GENERATOR_NAME.fullmatch(parameter.name))


def _is_plain(parameter: Parameter) -> bool:
    """Whether it is declared as a number or a text."""
    return _PLAIN_TYPE.fullmatch(str(parameter.annotation)) is not None
