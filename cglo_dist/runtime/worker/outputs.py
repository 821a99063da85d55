"""Turns whatever a simulator returned or raised into a `Replication` that can be stored."""

import difflib
import math
import os
import reprlib
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cglo_dist.runtime.tasks import Recipe
from cglo_dist.simulation.command.outcome import SeveralResultsError
from cglo_dist.simulation.masking import mask
from cglo_dist.storage.records import Failure, Outputs, Replication

LONGEST_TEXT = 2000
MOST_OUTPUTS = 1000
LONGEST_SERIES = 100_000
_OWN_FOLDER = f"{Path(__file__).parents[2]}{os.sep}"


def read_result(result: Any, seconds: float, recipe: Recipe, notes: list[str]) -> Replication:
    """The replication for one result.

    `notes` gains a line for each output that had to be shortened.
    """
    if recipe.timeout is not None and seconds > recipe.timeout:
        return Replication(None, seconds, None, timed_out(recipe.timeout))
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        result = result._asdict()
    if not isinstance(result, float) and isinstance(result, Mapping):
        return _read_named(result, seconds, recipe, notes)
    value = _number(result)
    if result is None:
        return _invalid("The simulator returned None. Does it end with `return`?", seconds)
    if value is None:
        remedy = "It must return a number, or a dict of named numbers."
        return _malformed(f"The simulator returned {_shown(result)}. {remedy}", seconds)
    if not math.isfinite(value):
        return _invalid(f"The simulator returned {value}.", seconds)
    if recipe.limited or recipe.objective is not None:
        name = recipe.limited[0] if recipe.limited else recipe.objective
        return _malformed(
            f"The simulator returned a single number, but the study needs the output {name!r}. "
            "Return a dict of named outputs.",
            seconds,
        )
    return Replication(value, seconds)


def _read_named(
    result: Mapping[Any, Any], seconds: float, recipe: Recipe, notes: list[str]
) -> Replication:
    if not 0 < len(result) <= MOST_OUTPUTS:
        message = f"The simulator returned {len(result)} outputs. Return 1 to {MOST_OUTPUTS}."
        return _invalid(message, seconds)
    given = {_shortened(str(name)): item for name, item in result.items()}
    outputs: Outputs = {name: _storable(name, item, notes) for name, item in given.items()}
    objective = next(iter(given)) if recipe.objective is None else recipe.objective
    for name in (objective, *recipe.limited):
        if name not in given:
            close = difflib.get_close_matches(name, given, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It has {list(given)[:20]}."
            return _malformed(f"The simulator returned no output {name!r}. {hint}", seconds)
        if not isinstance(outputs[name], float):
            message = f"The output {name!r} is {_shown(given[name])}, not a finite number."
            if isinstance(outputs[name], str | list):
                return _malformed(f"{message} Name the one to optimize as `objective`.", seconds)
            return _invalid(message, seconds, outputs)
    return Replication(_number(outputs[objective]), seconds, outputs)


def _number(item: Any) -> float | None:
    """The item as a float, or None if it is not a single number."""
    if isinstance(item, float):
        return float(item)
    if isinstance(item, np.ndarray | np.generic):
        if item.size != 1 or item.dtype.kind in "mM":  # a time is a number only in some unit
            return None
        item = math.nan if np.ma.is_masked(item) else item.item()
    if isinstance(item, str | bytes | bytearray | memoryview):
        return None
    try:
        return float(item)
    except Exception:  # tensors and frames raise errors of their own
        return None


def _storable(name: str, item: Any, notes: list[str]) -> float | str | list[float | None] | None:
    """Numbers and series of them are kept as such, and anything else as text."""
    if (number := _number(item)) is not None:
        return number if math.isfinite(number) else None
    if item is None or (series := _series(item)) is not None:
        return None if item is None else series
    text = str(item)
    if len(text) > LONGEST_TEXT or (not isinstance(item, str) and "..." in text):
        notes.append(
            f"The output {name!r} is stored as a shortened text. Only numbers, series of up to "
            f"{LONGEST_SERIES:,} numbers and texts of up to {LONGEST_TEXT:,} characters stay whole."
        )
    return _clip(text)


def _series(item: Any) -> list[float | None] | None:
    if not (isinstance(item, list | tuple) or hasattr(item, "__array__")):
        return None
    try:
        values = np.ma.asarray(item)
    except Exception:  # it is ragged, or a tensor that is elsewhere
        return None
    if values.ndim != 1 or values.dtype.kind not in "biuf" or values.size > LONGEST_SERIES:
        return None
    return np.ma.masked_invalid(values.astype(float)).tolist()


def _invalid(message: str, seconds: float, outputs: Outputs | None = None) -> Replication:
    """A failure that may well be due to this one point or stream, such as a NaN."""
    return Replication(None, seconds, outputs, Failure("invalid", _clip(message)))


def _malformed(message: str, seconds: float) -> Replication:
    """A failure that shows a mistake in the simulator's code, such as a missing output."""
    return Replication(None, seconds, None, Failure("malformed", _clip(message)))


def timed_out(timeout: float) -> Failure:
    return Failure("timeout", f"The replication took longer than the timeout of {timeout:g} s.")


def raised(error: BaseException) -> Failure:
    """The failure for an exception in the user's code. Its traceback has none of our frames."""
    report = traceback.TracebackException.from_exception(error)
    frames = [f for f in report.stack if not f.filename.startswith((_OWN_FOLDER, "<frozen"))]
    if not frames and type(error).__module__.startswith("cglo_dist."):
        message = _clip(str(error))  # our own message says all there is to say
        return Failure("malformed" if isinstance(error, SeveralResultsError) else "error", message)
    report.stack[:] = frames[-12:]
    lines = _clip("".join(report.format()), 4 * LONGEST_TEXT)
    if isinstance(error, SystemExit):
        return Failure("crashed", _clip(f"The simulator called sys.exit({error.code!r})."), lines)
    return Failure("error", _clip("".join(report.format_exception_only()).strip()), lines)


def _shown(item: Any) -> str:
    return reprlib.repr(mask(item) if isinstance(item, str) else item)


def _clip(text: str, length: int = LONGEST_TEXT) -> str:
    """The text with its secrets masked, and then shortened."""
    return _shortened(mask(text), length)


def _shortened(text: str, length: int = LONGEST_TEXT) -> str:
    if len(text) > length:
        text = f"{text[: length // 2]} ... {text[-length // 2 :]}"
    return text if text.isascii() else text.encode(errors="replace").decode()
