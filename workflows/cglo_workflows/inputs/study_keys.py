"""The keys and types of a study file's tables, with a hint for each mistake."""

import difflib
from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value  # 1e5


Whole = Annotated[int, BeforeValidator(_whole)]
Number = int | float
Table = dict[str, Any]


class Keys(BaseModel):
    model_config = ConfigDict(strict=True, defer_build=True)


class StudyKeys(Keys):
    name: str | None = None
    simulator: str | None = None
    command: list[Any] | Table | None = None
    variables: Table | None = None
    maximize: bool | None = None
    objective: str | None = None
    objectives: Table | None = None
    statistic: str | None = None
    limits: Table | None = None
    constraint: str | None = None
    linear: str | list[Any] | None = None
    initial: str | list[Any] | None = None
    failure_value: Number | Table | None = None
    baseline: Table | str | None = None
    scenarios: str | list[Any] | Table | None = None
    over: str | None = None
    alternatives: str | list[Any] | Table | None = None
    tolerance: Number | None = None
    budget: Whole | None = None
    stop_at: Number | None = None
    patience: Whole | None = None
    time_limit: Number | str | None = None
    timeout: Number | str | None = None
    seed: Whole | None = None
    method: str | Table | None = None
    width: Whole | None = None
    ordered: bool | None = None
    workers: Whole | None = None
    address: str | None = None
    out: str | None = None
    keep: str | None = None


class CommandKeys(Keys):
    arguments: list[Any] | None = None
    templates: Table | None = None
    files: list[Any] | None = None
    output: str | None = None
    env: Table | None = None
    resources: Table | None = None
    keep: str | None = None


class LimitKeys(Keys):
    low: Number | None = None
    high: Number | None = None


class VariableKeys(LimitKeys):
    integer: bool | None = None
    log: bool | None = None
    step: Number | None = None
    choices: list[Any] | None = None
    ordered: bool | None = None


_WANTED = {
    "string_type": "a text in quotes",
    "int_type": "a whole number",
    "float_type": "a decimal number",
    "bool_type": "true or false",
    "list_type": "a list in [ ]",
    "dict_type": "a table",
}
# Words that people reach for, and that spelling alone would not lead to the right key.
_SYNONYMS = {
    "min": "low",
    "lower": "low",
    "max": "high",
    "upper": "high",
    "type": "integer",
    "options": "choices",
    "values": "choices",
    "space": "variables",
    "parameters": "variables",
    "target": "simulator",
    "model": "simulator",
    "replications": "budget",
    "direction": "maximize",
    "args": "arguments",
}


def checked(table: Mapping[str, Any], keys: type[Keys], within: str = "") -> Table:
    """The table under its keys' proper spelling, once every key and type is known to be right."""
    spelling: dict[str, str] = {}
    for written in table:
        key = known_key(written, keys.model_fields, within)
        if key in spelling:
            raise ValueError(f"{within}{key} is given twice. Keep one.")
        spelling[key] = written
    try:
        valid = keys.model_validate({key: table[written] for key, written in spelling.items()})
    except ValidationError as error:
        faults = error.errors()
        key = str(faults[0]["loc"][0])
        wanted = " or ".join(_WANTED[each["type"]] for each in faults if each["loc"][0] == key)
        written = spelling[key]
        raise ValueError(f"{within}{written} must be {wanted}, not {table[written]!r}.") from None
    return {key: getattr(valid, key) for key in spelling}


def is_option(key: str, value: Any) -> bool:
    """Whether this line would be right at the top of a file."""
    try:
        return key in checked({key: value}, StudyKeys)
    except ValueError:
        return False


def known_key(written: str, keys: Collection[str], within: str) -> str:
    key = written.strip().lower().replace("-", "_").replace(" ", "_")
    if key in keys:
        return key
    meant = [_SYNONYMS[key]] if _SYNONYMS.get(key) in keys else difflib.get_close_matches(key, keys)
    if within and key in StudyKeys.model_fields:
        hint = "Move it to the top of the file, above the first [table]."
    elif meant:
        hint = f"Did you mean {meant[0]!r}?"
    else:
        hint = f"The keys here are {', '.join(keys)}."
    raise ValueError(f"unknown key {within + written!r}. {hint}")
