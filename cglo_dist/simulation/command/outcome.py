"""Reads the result of a finished program, or says why there is none."""

import json
import re
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

from cglo_dist.simulation.command.process import MOST_OUTPUT_BYTES, Finished
from cglo_dist.simulation.masking import mask

MOST_RESULT_BYTES = 2**20
_KEPT_ERROR_CHARACTERS = 1500
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
# Fortran writes 1.5D+03, and leaves the letter out of an exponent of three digits: 0.15-101.
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d)|(?<=\d)(?=[-+]\d{3}\s*$)")
_FORMS = 'a number, or JSON such as {"cost": 1.5, "wait": 3}'


class CommandError(RuntimeError):
    """One run of an external program gave no result. It counts as a failed replication."""


class SeveralResultsError(CommandError):
    """The program gave more than one result, as it will in every run."""


def read_outcome(program: str, finished: Finished, result_file: Path | None) -> Any:
    try:
        _check_status(finished.status)
        if result_file is None:
            return _parse(_decode(finished.output), "its output", is_log=True)
        return _parse(_read(result_file), result_file.name, is_log=False)
    except CommandError as error:
        said = _decode(finished.errors).strip()
        if not said and finished.status != 0:
            said = _decode(finished.output).strip()
        ending = f"\nIts last words:\n{mask(said)[-_KEPT_ERROR_CHARACTERS:]}" if said else ""
        raise type(error)(f"{program} {error}{ending}") from None


def _check_status(status: int | None) -> None:
    if status is None:
        raise CommandError(
            f"printed more than {MOST_OUTPUT_BYTES >> 20} MB and was ended. Make it print less."
        )
    if status < 0:
        raise CommandError(f"was ended by signal {-status} ({signal.strsignal(-status)}).")
    if status > 0:
        raise CommandError(f"exited with status {status}.")


def _read(path: Path) -> str:
    if not path.is_file():
        raise CommandError(f"did not write {path.name} in its working directory.")
    if path.stat().st_size > MOST_RESULT_BYTES:
        raise CommandError(
            f"wrote more than {MOST_RESULT_BYTES >> 20} MB to {path.name}. Write only {_FORMS}."
        )
    return _decode(path.read_bytes())


def _decode(data: bytes) -> str:
    """The text of a program's output.

    It never fails, since a garbled log must not cost a result.
    """
    return _COLOUR_CODE.sub("", data.decode(json.detect_encoding(data), "replace"))


def _parse(text: str, source: str, is_log: bool) -> Any:
    """The result at the end of the text. Raises if there are several.

    A result file may hold no other result at all. In printed output, only the line before the
    result is checked.
    """
    lines = [line for line in text.replace("\x1a", "").splitlines() if line.strip()]
    if not lines:
        raise CommandError(f"left {source} empty. The last line must be {_FORMS}.")
    result, before = _last_result(lines, source)
    if rivals := [line for line in (before[-1:] if is_log else before) if _is_like(line, result)]:
        raise SeveralResultsError(
            f"wrote several numbers to {source}, such as {mask(rivals[-1]).strip()[-40:]!r} before "
            f"its last line, and one run has one result. Write only {_FORMS}."
        )
    return result


def _last_result(lines: list[str], source: str) -> tuple[Any, list[str]]:
    """The result, and the lines before it."""
    last = lines[-1].strip()
    if isinstance(number := _as_number(last), float):
        return number, lines[:-1]
    if last.endswith("}"):
        # An object may be laid out over several lines, from an unindented opening brace on.
        opening = max((n for n, line in enumerate(lines) if line.startswith("{")), default=0)
        for start in (len(lines) - 1, opening):
            if (named := _as_object("\n".join(lines[start:]))) is not None:
                return {name: _as_number(value) for name, value in named.items()}, lines[:start]
        shown = mask("\n".join(lines[opening:]))[:80]
        raise CommandError(f"ended {source} with invalid JSON: {shown!r}. Write {_FORMS}.")
    if re.fullmatch(r"[-+]?\d+,\d+", last):
        raise CommandError(f"wrote {last}, with a comma. Make it write a point: try LC_ALL=C.")
    raise CommandError(f"ended {source} with {mask(last)[:80]!r}. The last line must be {_FORMS}.")


def _is_like(line: str, result: Any) -> bool:
    """Whether a line holds numbers alone, or ends an object like the result."""
    if isinstance(result, dict):
        return line.rstrip() == "}" or (_as_object(line) or {}).keys() == result.keys()
    cells = re.split(r"[\s,;]+", line.strip().strip(",;"))
    return all(isinstance(_as_number(cell), float) for cell in cells)


def _as_object(text: str) -> dict[str, Any] | None:
    """None too if a name occurs twice, since one of its values would be dropped."""

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(named := dict(pairs)) < len(pairs):
            raise ValueError
        return named

    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text, object_pairs_hook=once_each), dict):
            return found
    return None


def _as_number(value: Any) -> Any:
    """A text that spells a number as that number, and anything else as it is."""
    if isinstance(value, str) and len(value) < 400 and "_" not in value:
        with suppress(ValueError):
            is_range = re.fullmatch(r"\s*[-+]?\d+[-+]\d+\s*", value)  # Fortran would write a point
            return value if is_range else float(_FORTRAN_EXPONENT.sub("e", value))
    return value
