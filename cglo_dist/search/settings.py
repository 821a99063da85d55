"""Each method's own settings. An instance, or a method's name, is passed as `method`."""

import difflib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from cglo_dist.variables import is_number


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What every method has.

    Args:
        logit: the objective is a probability; model the logit of its mean (equation 16).
    """

    name: ClassVar[str]
    logit: bool = False

    def __post_init__(self) -> None:
        self._check_flags("logit")

    def _check_flags(self, *names: str) -> None:
        for name in names:
            if not isinstance(value := getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False, not {value!r}.")

    def _check_counts(self, *names: str, least: int = 1) -> None:
        for name in names:
            if (value := getattr(self, name)) is None:
                continue
            if not (is_number(value) and value >= least and float(value).is_integer()):
                raise ValueError(f"{name} must be a whole number from {least}, not {value!r}.")
            object.__setattr__(self, name, int(value))

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, **asdict(self)}


@dataclass(frozen=True, kw_only=True)
class CGLO(Settings):
    """The default method, which needs no tuning.

    Args:
        common_random_numbers: let points of the search share random streams.
    """

    name: ClassVar[str] = "cglo"
    common_random_numbers: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_flags("common_random_numbers")


METHODS: dict[str, type[Settings]] = {kind.name: kind for kind in (CGLO,)}


def resolve_method(method: str | Settings) -> Settings:
    """The settings that a `method` argument stands for."""
    if isinstance(method, tuple(METHODS.values())):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name, or settings such as CGLO(), not {method!r}.")
    if (name := method.strip().lower()) in METHODS:
        return METHODS[name]()
    hint = "".join(f" Did you mean {m!r}?" for m in difflib.get_close_matches(name, METHODS, 1))
    raise ValueError(f"method={method!r} is not one of {', '.join(METHODS)}.{hint}")


def settings_from_json(stored: Mapping[str, Any]) -> Settings:
    fields = dict(stored)
    return type(resolve_method(fields.pop("name")))(**fields)
