"""Workers on which a simulator could not be set up. A study goes on while any can."""

import time
from collections.abc import Sequence

from cglo_dist.errors import SimulatorError
from cglo_dist.runtime.controller.backlog import MOST_DEATHS
from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.tasks import Reply
from cglo_dist.storage.records import Failure

RETRY_SECONDS = 60.0  # a licence may have come free
GRACE_SECONDS = 10.0  # that a study without a sound worker waits for those that are starting


class SetupFailures:
    def __init__(self, key: str) -> None:
        self.refused: dict[WorkerSlot, float] = {}  # when each may try again
        self._key = key
        self._failure: Failure | None = None
        self._deaths = 0
        self._paused_until = self._sound_at = 0.0
        self._noted = False

    def settle(self, slot: WorkerSlot, reply: Reply) -> None:
        now = time.monotonic()
        if reply.cut is None:
            self._deaths = 0
            self.refused.pop(slot, None)
        elif reply.failure is not None:
            self._failure, self._sound_at = reply.failure, self._sound_at or now
            if reply.cut == "exited":
                self.refused[slot] = now + RETRY_SECONDS
            else:
                self._deaths += 1

    def allow(self, slot: WorkerSlot) -> bool:
        return time.monotonic() >= max(self.refused.get(slot, 0.0), self._paused_until)

    def review(self, slots: Sequence[WorkerSlot], starting: bool) -> str | None:
        """A note, the first time that one is due. Raises if no worker can be set up."""
        if self._failure is None:
            return None
        now = time.monotonic()
        self.refused = {slot: at for slot, at in self.refused.items() if slot in slots}
        if any(self._key in slot.loaded for slot in slots):
            self._sound_at = now
            if self._deaths >= MOST_DEATHS:
                self._deaths, self._paused_until = 0, now + RETRY_SECONDS
            cause, noted, self._noted = self._failure.message.partition("\n")[0], self._noted, True
            text = f"A worker could not set the simulator up, so the others did its work: {cause}"
            return None if noted else text
        self._paused_until = 0.0
        all_refused = bool(slots) and len(self.refused) == len(slots)
        may_come = starting and now - self._sound_at < GRACE_SECONDS
        if (all_refused and not may_come) or self._deaths >= MOST_DEATHS * max(len(slots), 1):
            raise SimulatorError(
                f"The simulator could not be set up on any worker:\n{self._failure.shown()}\n"
                "Every node needs the packages that it imports. List data files in its `files` "
                "attribute."
            )
        return None
