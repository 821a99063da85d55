"""Errors of our own code, kept as data so that a study can go on and still tell of them."""

import traceback
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

from cglo_dist.search.jobs import FitTask

Place: TypeAlias = Literal["search", "fit", "replay"]


@dataclass(frozen=True)
class Fault:
    place: Place
    message: str
    traceback: str | None

    @classmethod
    def of(cls, place: Place, error: BaseException) -> Self:
        message = f"{type(error).__name__}: {error}"
        return cls(place, message, "".join(traceback.format_exception(error)))


def attempt(task: FitTask) -> Any:
    """A fit's result, or its `Fault`."""
    try:
        return task.run()
    except Exception as error:
        return Fault.of("fit", error)
