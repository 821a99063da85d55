"""How the caller talks to a controller, and the link for `workers=0`.

The other is `ray/link.py`.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from cglo_dist.runtime.controller.pool import LocalPool
from cglo_dist.runtime.messages import News, Order
from cglo_dist.runtime.tasks import Resources
from cglo_dist.usercode.packed import PackedObject

if TYPE_CHECKING:
    from cglo_dist.runtime.controller.controller import Controller


class ControllerLost(Exception):
    """The controller's process is gone, and with it all that is not in the journals."""


class Link(Protocol):
    """The caller's connection to a controller, wherever that runs."""

    def pack(self, objects: Mapping[str, Any], files: Iterable[Path]) -> dict[str, PackedObject]:
        """Make the user's objects ready to be sent, with the `files` that they declare.

        Each key names its object in error messages, up to any "#".
        """

    def start(self, shape: Resources) -> int:
        """Have a controller running, and return the most workers that it will use."""

    def exchange(self, orders: list[Order]) -> News:
        """Send orders, and wait a moment for news. Raises ControllerLost."""

    def interrupt(self) -> None:
        """Break into a long `exchange`. A signal handler calls this."""

    def reset(self) -> None:
        """Drop the controller, and whatever it was doing."""

    def close(self) -> None: ...


class LocalLink:
    """Runs the controller in the caller's own process: each `exchange` is one step of its loop."""

    def __init__(self) -> None:
        self._pool = LocalPool()
        self._controller: Controller | None = None

    def pack(self, objects: Mapping[str, Any], files: Iterable[Path]) -> dict[str, PackedObject]:
        return {name: PackedObject(content) for name, content in objects.items()}

    def start(self, shape: Resources) -> int:
        # It is imported here because it needs SciPy, which a caller on Ray can do without.
        from cglo_dist.runtime.controller.controller import Controller

        self._controller = self._controller or Controller(self._pool)
        return 0

    def exchange(self, orders: list[Order]) -> News:
        assert self._controller is not None
        return self._controller.step(orders) or News()

    def interrupt(self) -> None:
        self._pool.interrupt()

    def reset(self) -> None:
        if self._controller is not None:
            self._controller.close()
        self._pool, self._controller = LocalPool(), None

    def close(self) -> None:
        self.reset()
