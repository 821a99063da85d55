"""A user's object on its way to another process."""

from dataclasses import dataclass, field
from typing import Any

from cglo_dist.usercode.importer import IMPORTER, CodeFiles, ProcessSettings


@dataclass(frozen=True)
class PackedObject:
    """Without an `origin` it is the object itself, and otherwise its pickle."""

    content: Any = field(repr=False)
    origin: tuple[CodeFiles, ProcessSettings] | None = None

    def open(self) -> Any:
        if self.origin is None:
            return self.content
        return IMPORTER.unpickle(self.content, *self.origin)
