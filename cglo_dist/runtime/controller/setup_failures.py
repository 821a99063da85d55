"""Keeps track of workers on which a simulator's set-up failed.

A study goes on while any worker can run it.
"""

import time
from collections.abc import Sequence

from cglo_dist.errors import SimulatorError
from cglo_dist.runtime.controller.backlog import MOST_DEATHS
from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.tasks import Reply
from cglo_dist.storage.records import Failure

RETRY_SECONDS = 60.0  # until a worker tries again, since a licence may have come free
GRACE_SECONDS = 10.0  # how long a study with no sound worker waits for those that are starting


class SetupFailures:
    """The failed set-ups of the simulator named by `key`.

    Attributes:
        refused: The workers whose set-up raised an error, with the monotonic time at which each may
            try again.
    """

    def __init__(self, key: str) -> None:
        self.refused: dict[WorkerSlot, float] = {}
        self._key = key
        self._failure: Failure | None = None  # the latest
        self._deaths = 0  # workers in a row that died during the set-up
        self._paused_until = 0.0  # no worker may try before this time
        self._sound_at = 0.0  # when a worker was last seen to have the simulator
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
        """Raise if the simulator can be set up on no worker.

        If only some have failed, return a note for the user, once. `starting` says that more
        workers are on their way.
        """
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
