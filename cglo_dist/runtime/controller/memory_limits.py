"""Limits how many replications run at once on a node that has run out of memory."""

import time
from dataclasses import dataclass

FIRST_TRIAL = 120.0  # seconds without trouble before a limit is raised by one


@dataclass
class _Limit:
    """One node's limit.

    Attributes:
        most: The replications that may run at once.
        since: The monotonic time of its last change.
        wait: The seconds until it is raised by one. This doubles whenever memory runs out again.
    """

    most: int
    since: float
    wait: float


class MemoryLimits:
    """The limit of each node. It is false as long as no node has one."""

    def __init__(self) -> None:
        self._limits: dict[str, _Limit] = {}

    def __bool__(self) -> bool:
        return bool(self._limits)

    def has_room(self, node: str, running: int) -> bool:
        return node not in self._limits or running < self._limits[node].most

    def overflowed(self, node: str, others: int) -> None:
        """Lower a node's limit: a replication ran out of memory beside this many `others`."""
        now, most = time.monotonic(), max(others, 1)
        if (limit := self._limits.get(node)) is None:
            self._limits[node] = _Limit(most, now, FIRST_TRIAL)
        else:
            is_new_trouble = now - limit.since > 5.0
            limit.wait *= 2 if is_new_trouble else 1
            limit.most, limit.since = min(limit.most, most), now

    def finished(self, node: str) -> None:
        """Raise a node's limit now and then, since another program may have caused the shortage."""
        limit, now = self._limits.get(node), time.monotonic()
        if limit is not None and now - limit.since > limit.wait:
            limit.most, limit.since = limit.most + 1, now
