"""Study files: a problem and its options in TOML, checked in full before anything starts."""

import dataclasses
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cglo_dist.problem.linear import Linear
from cglo_dist.problem.space import MOST_LINEAR
from cglo_dist.problem.variables import Choice, Integer, Real, parse_variable
from cglo_dist.simulation.command import Command
from cglo_dist.tables.text import read_text
from cglo_workflows.inputs.notation import Limits, parse_duration, parse_linear
from cglo_workflows.inputs.study_keys import (
    CommandKeys,
    LimitKeys,
    StudyKeys,
    VariableKeys,
    checked,
    is_option,
    known_key,
)

MOST_BYTES = 2**20
DEEPEST_KEY = 16  # Python's reader takes time and memory in the square of a key's depth
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{DEEPEST_KEY}}}"""
)

# These are also names that models give to fixed variables.
_USUAL_VARIABLES = (
    *("patience", "stop_at", "keep", "linear", "statistic"),
    *("tolerance", "over", "scenarios", "alternatives", "baseline"),
)


@dataclass(frozen=True)
class StudyFile:
    """`simulator` is a target's text or a Command. Paths in `options` are absolute."""

    name: str
    simulator: str | Command
    variables: dict[str, Any]
    maximize: bool | None
    constraint: str | None
    linear: list[Linear]
    objective: str | None
    limits: Limits
    initial: Any
    options: dict[str, Any]


def read_study_file(path: Path, needs_simulator: bool = True) -> StudyFile:
    """Raises ValueError that names the file, the key and the remedy."""
    text = read_text(path, limit=MOST_BYTES)
    try:
        document = _parse_toml(text)
        if not needs_simulator:
            others = ("simulator", "command", "keep")
            document = {key: each for key, each in document.items() if key.lower() not in others}
            document["simulator"] = ""
        return _interpret(document, path.resolve())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(
            f"{path}: its lists or tables are nested too deeply. Check what wrote the file."
        ) from None


def _parse_toml(text: str) -> dict[str, Any]:
    if deep := _DEEP_KEY.search(text):
        number = text.count("\n", 0, deep.start()) + 1
        raise ValueError(
            f"line {number} has a key of over {DEEPEST_KEY} parts, which is nested too deeply. "
            "Check what wrote the file."
        )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        raise ValueError(f"not valid TOML. {error}:\n  {line[:200]}\n{_toml_hint(line)}") from None


def _toml_hint(line: str) -> str:
    if re.search(r"[\u2018\u2019\u201c\u201d\u00a0\u2212\u2013]", line):
        return "It holds a word processor's quote, dash or space. Retype it in a plain editor."
    if "\\" in line:
        return "Write paths with / or in 'single quotes'."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers without commas, such as 2000 or 0.5."
    return (
        'Write key = value, once per key, with texts in "quotes" and true or false in lower case.'
    )


def _interpret(document: dict[str, Any], path: Path) -> StudyFile:
    study, folder = checked(document, StudyKeys), path.parent
    variables = {name: _variable(name, v) for name, v in study.pop("variables", {}).items()}
    if ("simulator" in study) == ("command" in study):
        if misplaced := [key for key in ("simulator", "command") if key in variables]:
            raise ValueError(f"{misplaced[0]} is under [variables]. Move it above that line.")
        raise ValueError(
            'give either simulator = "model.py:function" or a [command], and not both.'
        )
    _refuse_misplaced_options(document.get("variables", {}), study)
    for key in {"time_limit", "timeout"} & study.keys():
        study[key] = parse_duration(study[key], key)
    for key in ("out", "initial", "scenarios", "alternatives"):
        if isinstance(study.get(key), str):
            study[key] = folder / Path(study[key]).expanduser()
    if "method" in study:
        study["method"] = _method(study["method"])
    command = study.pop("command", None)
    if "keep" in study:
        if command is None:
            raise ValueError("keep is for the run folders of a [command]. Drop it.")
        command = {"arguments": command} if isinstance(command, list) else command
        command = {"keep": study.pop("keep")} | command
    return StudyFile(
        name=study.pop("name", path.stem),
        simulator=study.pop("simulator") if command is None else _command(command, folder),
        variables=variables,
        maximize=study.pop("maximize", None),
        constraint=study.pop("constraint", None),
        linear=_linear(study.pop("linear", [])),
        objective=study.pop("objective", None),
        limits={name: _limit(name, entry) for name, entry in study.pop("limits", {}).items()},
        initial=study.pop("initial", None),
        options=study,
    )


def _refuse_misplaced_options(variables: Mapping[str, Any], study: Mapping[str, Any]) -> None:
    """In TOML, a line added at the end joins the last table, where it would pass as a variable."""
    for key, value in variables.items():
        fixed = not isinstance(value, dict | list)
        if fixed and key not in (*study, *_USUAL_VARIABLES) and is_option(key, value):
            raise ValueError(
                f"{key} is under [variables]. Move it to the top of the file or, if it is a fixed "
                f"variable, write {key} = {{ choices = [...] }} with its one value."
            )


def _variable(name: str, entry: Any) -> Any:
    table = checked(entry, VariableKeys, f"variables.{name}.") if isinstance(entry, dict) else None
    try:
        if isinstance(entry, list) and [type(v) in (int, float) for v in entry] != [True, True]:
            raise ValueError(
                f"{entry} is not [low, high]. For options, write {{ choices = [...] }}."
            )
        if isinstance(entry, str) and re.fullmatch(r"[-+.\deE]+:[-+.\deE]+(:int|:log)?", entry):
            raise ValueError(f"write a range as [low, high], not as the text {entry!r}.")
        return parse_variable(entry if table is None else _variable_from_table(table))
    except (TypeError, ValueError) as error:
        raise ValueError(f"variables.{name}: {error}") from None


def _variable_from_table(table: dict[str, Any]) -> Real | Integer | Choice:
    if table.keys() - {"ordered"} == {"choices"}:
        return Choice(table["choices"], table.get("ordered", False))
    if table.keys() & {"choices", "ordered"} or not {"low", "high"} <= table.keys():
        raise ValueError("give either low and high, or choices.")
    kind = Integer if table.pop("integer", False) else Real
    return kind(**table)


def _linear(entry: str | list[Any]) -> list[Linear]:
    texts = [entry] if isinstance(entry, str) else entry
    if not all(isinstance(text, str) for text in texts):
        raise ValueError('linear must be texts, such as ["a + b = 1", "a <= b"].')
    if len(texts) > MOST_LINEAR:
        raise ValueError(f"linear may have {MOST_LINEAR} rows. State the others as a function.")
    return [parse_linear(text) for text in texts]


def _limit(name: str, entry: Any) -> tuple[float | None, float | None]:
    if not isinstance(entry, dict) or not entry:
        if name in StudyKeys.model_fields:
            raise ValueError(f"{name} is under [limits]. Move it to the top of the file.")
        raise ValueError(f"write limits.{name} as {{ high = 5 }}, {{ low = 0.9 }} or with both.")
    table = checked(entry, LimitKeys, f"limits.{name}.")
    return table.get("low"), table.get("high")


def _command(entry: list[Any] | dict[str, Any], folder: Path) -> Command:
    given = {"arguments": entry} if isinstance(entry, list) else entry
    table = checked(given, CommandKeys, "command.")
    if "arguments" not in table:
        raise ValueError('[command] needs arguments, such as ["./model", "{rate}", "{seed}"].')
    for key in ("templates", "env"):
        if dotted := [name for name, v in table.get(key, {}).items() if isinstance(v, dict)]:
            raise ValueError(f'command.{key}.{dotted[0]}: put a name with a dot in "quotes".')
    return Command(**table, folder=folder)


def _method(entry: str | dict[str, Any]) -> Any:
    """A method's name, or a table of its name and its own settings."""
    from cglo_dist.search.settings import resolve_method

    if isinstance(entry, str):
        return resolve_method(entry)
    given = dict(entry)
    defaults = resolve_method(given.pop("name", "cglo"))
    keys = [field.name for field in dataclasses.fields(defaults)]
    changes = {known_key(key, keys, "method."): value for key, value in given.items()}
    return dataclasses.replace(defaults, **changes)
