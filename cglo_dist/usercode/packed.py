"""A user's object on its way to another process."""

from dataclasses import dataclass, field
from typing import Any

from cglo_dist.usercode.importer import IMPORTER, CodeFiles, ProcessSettings


@dataclass(frozen=True)
class PackedObject:
    """A user's object that can be sent to the controller or a worker.

    Attributes:
        content: Its pickle or, within one process, the object itself.
        origin: The caller's code and settings, which the pickle needs. None within one process.
    """

    content: Any = field(repr=False)
    origin: tuple[CodeFiles, ProcessSettings] | None = None

    def open(self) -> Any:
        if self.origin is None:
            return self.content
        return IMPORTER.unpickle(self.content, *self.origin)
