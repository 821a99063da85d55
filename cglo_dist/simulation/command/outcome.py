"""The result of a finished program, or the reason why there is none."""

import json
import re
import signal
from contextlib import suppress
from pathlib import Path
from typing import Any

from cglo_dist.simulation.command.process import MOST_OUTPUT_BYTES, Finished

MOST_RESULT_BYTES = 2**20
_KEPT_ERROR_CHARACTERS = 1500
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_FORMS = 'a number, or JSON such as {"cost": 1.5, "wait": 3}'


class CommandError(RuntimeError):
    """One run of an external program gave no result. It counts as a failed replication."""


def read_outcome(program: str, finished: Finished, result_file: Path | None) -> Any:
    try:
        _check_status(finished.status)
        if result_file is None:
            return _parse(_decode(finished.output), "its output")
        return _parse(_read(result_file), result_file.name)
    except CommandError as error:
        said = _decode(finished.errors).strip()
        if not said and finished.status != 0:
            said = _decode(finished.output).strip()
        ending = f"\nIts last words:\n{said[-_KEPT_ERROR_CHARACTERS:]}" if said else ""
        raise CommandError(f"{program} {error}{ending}") from None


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
    """Never fails: a log line in another encoding must not cost the result after it."""
    return _COLOUR_CODE.sub("", data.decode(json.detect_encoding(data), "replace"))


def _parse(text: str, source: str) -> Any:
    lines = text.replace("\x1a", "").strip().splitlines()
    if not lines:
        raise CommandError(f"left {source} empty. The last line must be {_FORMS}.")
    last = lines[-1].strip()
    if isinstance(number := _as_number(last), float):
        return number
    if last.endswith("}"):
        # An object may be laid out over several lines, from an unindented opening brace on.
        start = max((n for n, line in enumerate(lines) if line.startswith("{")), default=0)
        for candidate in (last, "\n".join(lines[start:])):
            with suppress(ValueError, RecursionError):
                return {name: _as_number(value) for name, value in json.loads(candidate).items()}
        raise CommandError(f"ended {source} with invalid JSON: {candidate[:80]!r}. Write {_FORMS}.")
    if re.fullmatch(r"[-+]?\d+,\d+", last):
        raise CommandError(f"wrote {last}, with a comma. Make it write a point: try LC_ALL=C.")
    raise CommandError(f"ended {source} with {last[:80]!r}. The last line must be {_FORMS}.")


def _as_number(value: Any) -> Any:
    """A text that spells a number as that number, and anything else as it is."""
    if isinstance(value, str):
        with suppress(ValueError):
            return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", value))  # Fortran's 1.5D+03
    return value
