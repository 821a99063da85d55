"""A study's settings with every default filled in, as kept in study.json."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from cglo_dist.errors import StudyError
from cglo_dist.search.settings import Settings, settings_from_json
from cglo_dist.space import Space
from cglo_dist.storage.folder import PLAN, write_whole
from cglo_dist.version import __version__

FORMAT = 1


def current_versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "scikit-learn", "ray")
    own = {"cglo-dist": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in libraries}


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
    ordered: bool = True
    maximize: bool = False
    budget: int | None = None
    time_limit: float | None = None
    timeout: float | None = None
    objective: str | None = None
    limits: Mapping[str, tuple[float | None, float | None]] = field(default_factory=dict)
    baseline: list[float] | None = None
    stop_at: float | None = None
    patience: int | None = None
    target: Mapping[str, Any] | None = None
    simulator: Mapping[str, str] = field(default_factory=dict)
    constraint: Mapping[str, str] | None = None
    versions: Mapping[str, str] = field(default_factory=current_versions)
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))

    def write(self, folder: Path) -> None:
        stored = {"format": FORMAT, **vars(self), "method": self.settings.name}
        stored |= {"space": self.space.to_json(), "settings": self.settings.to_json()}
        write_whole(folder / PLAN, json.dumps(stored, indent=2).encode() + b"\n")

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / PLAN
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] != FORMAT:
                raise StudyError(
                    f"The study in {folder} has format {stored['format']}, and this release reads "
                    f"format {FORMAT}. Upgrade cglo-dist to open it."
                )
            known = {f.name: stored[f.name] for f in fields(cls) if f.name in stored}
            known["space"] = Space.from_json(stored["space"])
            known["settings"] = settings_from_json(stored["settings"])
            known["limits"] = {name: tuple(pair) for name, pair in stored["limits"].items()}
            return cls(**known)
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
