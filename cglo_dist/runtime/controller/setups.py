"""Workers on which a simulator could not be set up. A study goes on while any can."""

import time
from collections.abc import Sequence

from cglo_dist.errors import SimulatorError
from cglo_dist.runtime.controller.backlog import MOST_DEATHS
from cglo_dist.runtime.controller.pool import Seat
from cglo_dist.runtime.tasks import Reply
from cglo_dist.storage.records import Failure

RETRY_SECONDS = 60.0  # a licence may have come free
GRACE_SECONDS = 10.0  # that a study without a sound worker waits for those that are starting


class Setups:
    def __init__(self, key: str) -> None:
        self.refused: dict[Seat, float] = {}  # when each may try again
        self._key = key
        self._failure: Failure | None = None
        self._deaths = 0
        self._paused_until = self._sound_at = 0.0
        self._noted = False

    def settle(self, seat: Seat, reply: Reply) -> None:
        now = time.monotonic()
        if reply.cut is None:
            self._deaths = 0
            self.refused.pop(seat, None)
        elif reply.failure is not None:
            self._failure, self._sound_at = reply.failure, self._sound_at or now
            if reply.cut == "exited":
                self.refused[seat] = now + RETRY_SECONDS
            else:
                self._deaths += 1

    def allow(self, seat: Seat) -> bool:
        return time.monotonic() >= max(self.refused.get(seat, 0.0), self._paused_until)

    def review(self, seats: Sequence[Seat], starting: bool) -> str | None:
        """A note, the first time that one is due. Raises if no worker can be set up."""
        if self._failure is None:
            return None
        now = time.monotonic()
        self.refused = {seat: at for seat, at in self.refused.items() if seat in seats}
        if any(self._key in seat.loaded for seat in seats):
            self._sound_at = now
            if self._deaths >= MOST_DEATHS:
                self._deaths, self._paused_until = 0, now + RETRY_SECONDS
            cause, noted, self._noted = self._failure.message.partition("\n")[0], self._noted, True
            text = f"A worker could not set the simulator up, so the others did its work: {cause}"
            return None if noted else text
        self._paused_until = 0.0
        all_refused = bool(seats) and len(self.refused) == len(seats)
        may_come = starting and now - self._sound_at < GRACE_SECONDS
        if (all_refused and not may_come) or self._deaths >= MOST_DEATHS * max(len(seats), 1):
            raise SimulatorError(
                f"The simulator could not be set up on any worker:\n{self._failure.shown()}\n"
                "Every node needs the packages that it imports. List data files in its `files` "
                "attribute."
            )
        return None
