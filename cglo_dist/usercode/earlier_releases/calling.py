"""Finds the parameter to which an earlier release gave the random generator."""

import dis
import inspect
import re
from inspect import Parameter
from itertools import pairwise
from typing import Any, Literal

import numpy as np

_GENERATOR_NAME = re.compile(
    r"(?i)_.*|r|g|rs|gen|state|stream|noise_source|(.*_)?(p?rngs?|generator|rand|rnd|random|seed)"
    r"|(rng|random)_?(state|gen|generator|source|stream|seed)|rng.*"
)
_METHODS = {name for name in dir(np.random.Generator) if name[0] != "_"}
_PLAIN_USES = ("POP_JUMP", "TO_BOOL", "UNARY", "BINARY", "COMPARE", "GET_ITER", "CONTAINS", "IS_OP")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def used_receiver(simulator: Any, version: str) -> str | None:
    """The parameter that got the generator, if the code does anything with it."""
    try:
        others = [*inspect.signature(simulator).parameters.values()][1:]
    except (TypeError, ValueError):
        return None
    second = others[0] if others and others[0].kind in _POSITIONAL else None
    name = getattr(second, "name", None) if version == "1" else _receiver(simulator, second, others)
    return name if name and _use_of(simulator, name) != "unused" else None


def _receiver(simulator: Any, second: Parameter | None, others: list[Parameter]) -> str | None:
    keywords = [p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    named = next((p.name for p in keywords if p.name[0] != "_" and _wants_it(simulator, p)), None)
    if second is None:
        return named if others and others[0].kind is not Parameter.VAR_POSITIONAL else None
    use = _use_of(simulator, second.name)
    if use == "draws" or _wants_it(simulator, second) or second.default is Parameter.empty:
        return second.name
    if named or use == "value":
        return named
    return None if _is_option(second) else second.name


def _is_option(parameter: Parameter) -> bool:
    return parameter.default is not Parameter.empty and parameter.default is not None


def _wants_it(simulator: Any, parameter: Parameter) -> bool:
    """Whether it asks for the generator. A number such as `r=0.05` does not, despite its name."""
    is_number = _is_option(parameter) and _use_of(simulator, parameter.name) == "value"
    return _says_generator(parameter) and not is_number


def _says_generator(parameter: Parameter) -> bool:
    if isinstance(parameter.default, bool):
        return False
    return bool(
        _GENERATOR_NAME.fullmatch(parameter.name)
        or "Generator" in str(parameter.annotation)
        or isinstance(parameter.default, np.random.Generator | np.random.RandomState)
    )


def _use_of(simulator: Any, name: str) -> Literal["draws", "value", "unused", "unknown"]:
    """What the code does with a parameter. One that it hands on may be anything."""
    function = inspect.unwrap(getattr(simulator, "func", simulator))
    code = getattr(function, "__code__", None) or getattr(function.__call__, "__code__", None)
    if code is None or name not in code.co_varnames:
        return "unknown"
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    uses = set()
    for position, (step, then) in enumerate(pairwise(steps)):
        loaded = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        is_local = "LOAD_FAST" in step.opname or step.opname in ("LOAD_DEREF", "LOAD_CLOSURE")
        if not (is_local and name in loaded):
            continue
        if loaded[-1] == name and then.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            uses.add("draws" if then.argval in _METHODS else "value")
            continue
        if loaded[-1] == name and then.opname.startswith("LOAD_"):  # the left of two operands
            then = steps[min(position + 2, len(steps) - 1)]
        uses.add("value" if then.opname.startswith(_PLAIN_USES) else "unknown")
    if "draws" in uses:
        return "draws"
    return "unknown" if "unknown" in uses else "value" if uses else "unused"
