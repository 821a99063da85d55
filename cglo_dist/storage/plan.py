"""A study's settings with every default filled in, as kept in study.json."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.errors import StudyError
from cglo_dist.problem.alternatives import Alternatives
from cglo_dist.problem.given import given_to_json, restore_given
from cglo_dist.problem.scenarios import Scenarios
from cglo_dist.problem.space import Space
from cglo_dist.problem.statistic import resolve_statistic
from cglo_dist.result import plain
from cglo_dist.search.settings import CGLO, Settings, resolve_method, settings_from_json
from cglo_dist.search.sizing import compares_all, group_size
from cglo_dist.storage.folder import PLAN, write_whole
from cglo_dist.study import Study, baseline_unit
from cglo_dist.version import __version__

FORMAT = 2  # it only adds keys and records to format 1, so one reader serves both

_version_of = cache(metadata.version)  # reading a library's metadata takes 10 ms or so


def current_versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "scikit-learn", "ray")
    own = {"cglo-dist": __version__, "python": platform.python_version()}
    return own | {name: _version_of(name) for name in libraries}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`time_limit` is on the study's own clock, which runs on from one resume to the next.

    `simulator` and `constraint` hold the fingerprints of the user's code, part by part. `baseline`
    holds unit coordinates. The names of the fields are keys of the stored format.
    """

    name: str
    space: Space
    settings: Settings
    seed: int
    width: int
    least_width: int | None = None  # under a time limit, the default width may narrow to this
    ordered: bool = True
    maximize: bool = False
    budget: int | None = None
    time_limit: float | None = None
    timeout: float | None = None
    objective: str | None = None
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    objectives: Mapping[str, str] = field(default_factory=dict)
    statistic: str | None = None
    scenarios: Scenarios | None = None
    group: int = 1  # replications from which the search takes one value
    compare_all: bool = False  # run every option of a small space, in place of searching it
    tolerance: float | None = None
    failure_value: float | Mapping[str, float] | None = None
    baseline: list[float] | None = None
    stop_at: float | None = None
    patience: int | None = None
    jobs: str | None = None  # if the user runs them: the width is "fixed", "growing" or "eager"
    target: Mapping[str, Any] | None = None
    simulator: Mapping[str, str] = field(default_factory=dict)
    constraint: Mapping[str, str] | None = None
    versions: Mapping[str, str] = field(default_factory=current_versions)
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    @classmethod
    def of(cls, study: Study, **fields: Any) -> Self:
        """The `fields` add to what the study says. A width of 0 has yet to be settled."""
        same = ["name", "space", "seed", "ordered", "maximize", "budget", "time_limit", "timeout"]
        same += ["objective", "limits", "stop_at", "patience", "failure_value", "target"]
        same += ["scenarios", "tolerance"]
        statistic = resolve_statistic(study.statistic)
        group = group_size(study.space, study.budget, statistic, study.scenarios)
        settings, values = resolve_method(study.method), study.budget and study.budget // group
        has_one_aim = isinstance(settings, CGLO) and not study.objectives
        stated: dict[str, Any] = {name: getattr(study, name) for name in same} | {
            "settings": settings,
            "width": study.width or 0,
            "baseline": baseline_unit(study),
            "objectives": study.objectives or {},
            "statistic": statistic and str(statistic),
            "group": group,
            "compare_all": has_one_aim and compares_all(study.space, values),
        }
        if study.objectives:
            name, sense = next(iter(study.objectives.items()))
            stated |= {"objective": name, "maximize": sense == "max"}
        return cls(**stated | fields)

    @property
    def is_selection(self) -> bool:
        return isinstance(self.space, Alternatives)

    def x_of(self, unit: Array, stream: int) -> Any:
        """What the simulator receives in the replication of this point on this stream."""
        x = self.space.decode(np.asarray(unit))
        return self.scenarios.joined(x, stream) if self.scenarios else x

    @property
    def columns(self) -> list[str]:
        """The outputs that the search takes besides the first objective."""
        return [*list(self.objectives)[1:], *self.limits]

    @property
    def failure_row(self) -> list[float | None] | None:
        """What a failure counts as: the objective, then each of `columns` or None if not stated."""
        given = self.failure_value
        if not isinstance(given, Mapping):
            return None if given is None else [given, *[None] * len(self.columns)]
        return [given.get(name or "") for name in (self.objective, *self.columns)]

    def difference(self, asked: "Plan") -> str | None:
        """Why this stored study's results would not answer the question `asked`, if so."""
        names = ["maximize", "objective", "objectives", "statistic", "limits", "baseline"]
        names += ["stop_at", "patience", "failure_value", "tolerance"]
        pairs = {name: (getattr(self, name), getattr(asked, name)) for name in names}
        pairs["a baseline outside the space"] = self.space.outside, asked.space.outside
        pairs["method"] = self.settings.to_json(), asked.settings.to_json()
        for name, (stored, given) in pairs.items():
            if plain(stored) != plain(given):
                return f"{name} was {stored} and is now {given}"
        before, now = self.to_json(), asked.to_json()
        if before["scenarios"] != now["scenarios"]:
            return "the scenarios differ"
        if before["space"].get("alternatives") != now["space"].get("alternatives"):
            return "the alternatives differ"
        return None

    def check_same_question(self, asked: "Plan", folder: Path | None) -> None:
        if difference := self.difference(asked):
            raise StudyError(
                f"{folder} holds another study: {difference}. "
                "Change it back, or choose another folder."
            )

    def to_json(self) -> dict[str, Any]:
        stored = {"format": FORMAT, **vars(self), "method": self.settings.name}
        stored |= given_to_json(self.space)
        stored |= {"scenarios": self.scenarios and self.scenarios.to_json()}
        return stored | {"space": self.space.to_json(), "settings": self.settings.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        known = {f.name: stored[f.name] for f in fields(cls) if f.name in stored}
        kind = Alternatives if "alternatives" in stored["space"] else Space
        known["space"] = kind.from_json(stored["space"])
        known["scenarios"] = stored.get("scenarios") and Scenarios.from_json(stored["scenarios"])
        restore_given(known["space"], stored)
        known["settings"] = settings_from_json(stored["settings"])
        known["limits"] = {name: tuple(pair) for name, pair in stored["limits"].items()}
        return cls(**known)

    def write(self, folder: Path) -> None:
        write_whole(folder / PLAN, json.dumps(self.to_json(), indent=2).encode() + b"\n")

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / PLAN
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] not in (1, FORMAT):
                raise StudyError(
                    f"The study in {folder} has format {stored['format']}, and this release reads "
                    f"formats up to {FORMAT}. Upgrade cglo-dist to open it."
                )
            return cls.from_json(stored)
        except (FileNotFoundError, NotADirectoryError):
            raise StudyError(
                f"There is no study in {folder}: it has no {PLAN}. "
                "Give the folder that the run wrote."
            ) from None
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise StudyError(
                f"{path} cannot be read ({type(error).__name__}: {error}). "
                "Undo any edit to it, or restore it from a copy."
            ) from None
