"""Where a simulator takes its generator: never in a parameter that is meant for something else."""

import dis
import inspect
import re
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Calling:
    """The generator goes second, by `keyword`, or nowhere. A `doubt` is a note for the user."""

    second: bool = True
    keyword: str | None = None
    doubt: str | None = None

    def call(self, simulator: Any, x: Any, rng: np.random.Generator) -> Any:
        if self.second:
            return simulator(x, rng)
        return simulator(x, **({self.keyword: rng} if self.keyword else {}))


def calling_of(simulator: Any, name: str) -> Calling:
    """Raises TypeError if there is no right way to call it."""
    try:
        signature = inspect.signature(simulator)
    except (TypeError, ValueError):
        return Calling()  # compiled functions may have no signature to check
    calling = _choose(simulator, name, [*signature.parameters.values()][1:])
    try:
        calling.call(signature.bind, None, None)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(
            f"The simulator must take two arguments, the point and a random generator, but it is "
            f"{name}{signature}. Define it as {name}(x, rng), even if it ignores rng."
        ) from None
    return calling


def _choose(simulator: Any, name: str, others: list[Parameter]) -> Calling:
    keywords = [p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    named = next((p.name for p in keywords if p.name[0] != "_" and _wants_it(simulator, p)), None)
    by_name = Calling(second=False, keyword=named)
    if not others or others[0].kind not in _POSITIONAL:
        return by_name if named and others[0].kind is not Parameter.VAR_POSITIONAL else Calling()
    second = others[0]
    use = _use_of(simulator, second.name)
    if use == "draws" or _wants_it(simulator, second):
        return Calling()
    if second.default is Parameter.empty:
        if use != "value":
            return Calling()
        raise TypeError(
            f"The second parameter of {name} would get the random generator, but {second.name!r} "
            f"is used as something else. Define it as {name}(x, rng), and give {second.name} a "
            "default, or its value with functools.partial."
        )
    if named or use == "value":
        return by_name
    if use == "unused":
        return Calling()
    if _is_option(second):
        doubt = (
            f"{name} was given no random generator, and {second.name!r} kept its default. "
            f"Define it as {name}(x, rng, ...) to get one."
        )
        return Calling(second=False, doubt=doubt)
    return Calling(
        doubt=f"The random generator was passed to {name} as {second.name!r}. If that is right, "
        f"rename it rng. If not, these results are of another model: add a parameter rng."
    )


def _is_option(parameter: Parameter) -> bool:
    return parameter.default is not Parameter.empty and parameter.default is not None


def _wants_it(simulator: Any, parameter: Parameter) -> bool:
    """`r=0.05` has a generator's name, but is computed with."""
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
