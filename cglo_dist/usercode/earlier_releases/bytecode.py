"""Reads a function's bytecode, for version 2 of the fingerprint."""

import dis
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType
from typing import TypeAlias

Change: TypeAlias = tuple[str, ...]  # a name, and the constant key within it if there is one

_JUMPS = {*dis.hasjrel, *dis.hasjabs}
_IDLE = {"NOP", "EXTENDED_ARG", "NOT_TAKEN"}
_CALLING_FLAGS = 0x2C  # *args, **kwargs, generator
_NAME_LOADS = {"LOAD_GLOBAL", "LOAD_DEREF", "LOAD_NAME"}
_ATTRIBUTE_LOADS = {"LOAD_ATTR", "LOAD_METHOD"}
_MUTATORS = {
    *("append", "appendleft", "extend", "add", "update", "setdefault", "insert", "clear"),
    *("pop", "popleft", "popitem", "remove", "discard", "sort", "reverse", "fill"),
}


def nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def meaning(code: CodeType) -> list[object]:
    """Its instructions, without the positions that a comment or a docstring would shift."""
    steps: list[dis.Instruction] = []
    places = {}
    for step in dis.get_instructions(code):
        places[step.offset] = len(steps)
        if step.opname not in _IDLE:
            steps.append(step)

    def argument(step: dis.Instruction) -> object:
        if step.opcode in _JUMPS:
            return places.get(step.argval)
        if step.opcode in dis.hasconst:  # `argval` lacks the names of a call's keywords
            return code.co_consts[step.arg or 0]
        return step.argval

    handlers = [
        [places.get(offset, len(steps)) for offset in (entry.start, entry.end, entry.target)]
        for entry in dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    ]
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    body = [(step.opname, argument(step)) for step in steps]
    return [parameters, code.co_argcount, code.co_flags & _CALLING_FLAGS, body, handlers]


def imports(code: CodeType) -> Iterator[str]:
    """The modules that it imports, with a dot in front for each level of a relative import."""
    steps = _steps(code)
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, names = steps[position - 2].argval, steps[position - 1].argval
            yield (module := "." * level + step.argval)
            yield from (
                f"{module}.{name}" if step.argval else module + name for name in names or ()
            )


def changed_variables(code: CodeType) -> Iterator[Change]:
    """Those that it assigns or changes in place. An attribute's name has a dot in front."""
    steps = _steps(code)
    for position, (step, then) in enumerate(pairwise(steps)):
        if step.opname in ("STORE_GLOBAL", "STORE_ATTR") or (
            step.opname == "STORE_DEREF" and step.argval in code.co_freevars
        ):
            yield (_variable(step),)
        elif step.opname in _NAME_LOADS | _ATTRIBUTE_LOADS:
            if then.opname in _ATTRIBUTE_LOADS and then.argval in _MUTATORS:
                yield (_variable(step),)
            elif _is_stored_into(step, steps[position + 1 :]):
                has_key = then.opname == "LOAD_CONST" and isinstance(then.argval, str)
                yield (_variable(step), then.argval) if has_key else (_variable(step),)


def _variable(step: dis.Instruction) -> str:
    return f".{step.argval}" if step.opname.endswith(("ATTR", "METHOD")) else step.argval


def _is_stored_into(load: dis.Instruction, later: list[dis.Instruction]) -> bool:
    """Whether `name[...]` is assigned to, or has a mutator called: both begin where `name` does."""
    start = _start(load)
    for step in later[:60]:
        if _start(step) == start and (
            step.opname in ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE")
            or (step.opname in _ATTRIBUTE_LOADS and step.argval in _MUTATORS)
        ):
            return True
    return False


def _start(step: dis.Instruction) -> object:
    return step.positions and (step.positions.lineno, step.positions.col_offset)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _IDLE]
