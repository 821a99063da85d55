"""How many replications may run at once on each node."""

import time
from dataclasses import dataclass

FIRST_TRIAL = 120.0  # seconds without trouble before one more is tried; it doubles at each failure


@dataclass
class _Limit:
    most: int
    since: float
    wait: float


class MemoryLimits:
    """A node has no limit until its memory runs out."""

    def __init__(self) -> None:
        self._limits: dict[str, _Limit] = {}

    def __bool__(self) -> bool:
        return bool(self._limits)

    def has_room(self, node: str, running: int) -> bool:
        return node not in self._limits or running < self._limits[node].most

    def overflowed(self, node: str, others: int) -> None:
        """A replication found no memory beside so many others."""
        now, most = time.monotonic(), max(others, 1)
        if (limit := self._limits.get(node)) is None:
            self._limits[node] = _Limit(most, now, FIRST_TRIAL)
        else:
            is_new_trouble = now - limit.since > 5.0
            limit.wait *= 2 if is_new_trouble else 1
            limit.most, limit.since = min(limit.most, most), now

    def finished(self, node: str) -> None:
        """The memory may have been another program's, so the limit creeps up again."""
        limit, now = self._limits.get(node), time.monotonic()
        if limit is not None and now - limit.since > limit.wait:
            limit.most, limit.since = limit.most + 1, now
