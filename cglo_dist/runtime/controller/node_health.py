"""Tells failures that a bad machine causes from those that the simulator causes.

A replication depends only on its point and its random stream. So if one fails in a place where
nothing has succeeded yet, its failure is held back and it is run again elsewhere. If it succeeds
there, the first place was at fault.

A place is a node. It can also be a single worker that keeps failing while no other does.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.tasks import Piece
from cglo_dist.storage.records import Outcome

STRIKES = 2  # a place gets no more work after this many failures that did not recur elsewhere
POINTS_BEFORE_DOUBT = 2  # a single worker is doubted once it has failed at this many points
PATIENCE = 60.0  # seconds that a held replication waits for another place to be set up


@dataclass(frozen=True, eq=False)
class _HeldFailure:
    """A failed replication that is not recorded until it has been tried elsewhere.

    Attributes:
        piece: The one replication.
        place: The doubted worker, or the id of the doubted node.
        worker, message: The worker's name and its error, for the note to the user.
        since: The monotonic time of the failure.
    """

    piece: Piece
    place: WorkerSlot | str
    worker: str
    message: str
    since: float


def _is_at(slot: WorkerSlot, place: WorkerSlot | str) -> bool:
    return slot is place or slot.node == place


class NodeHealth:
    """One study's view of which nodes and workers can run its simulator.

    `key` names the simulator, and `slots` returns the workers that could run it.

    Attributes:
        held: Failures that are waiting for a worker in another place.
        notes: Messages for the user, which the owner takes out.
    """

    def __init__(self, key: str, slots: Callable[[], Sequence[WorkerSlot]]) -> None:
        self.held: list[_HeldFailure] = []
        self.notes: list[str] = []
        self._key, self._slots = key, slots
        self._proven: set[WorkerSlot | str] = set()  # places where a replication has succeeded
        # Each worker's first points that failed.
        self._failed_at: dict[WorkerSlot, set[int]] = defaultdict(set)
        self._doubts: dict[tuple[int, int], _HeldFailure] = {}  # not yet settled, by job and offset
        # Failures that did not recur elsewhere.
        self._strikes: Counter[WorkerSlot | str] = Counter()

    def screen(
        self, slot: WorkerSlot, piece: Piece, point: int, outcome: Outcome
    ) -> Iterator[Outcome]:
        """Yield the outcome, unless its failures are held back to be tried elsewhere.

        `piece` is the part of the chunk that it came from.
        """
        failed = [each.failure is not None for each in outcome.replications]
        if not all(failed):
            self._proven.update((slot, slot.node))
        if (doubt := self._doubts.pop((outcome.job, outcome.offset), None)) is not None:
            self._judge(doubt, slot, failed[0])
        elif all(failed) and (place := self._doubted(slot)) is not None:
            for index, each in enumerate(outcome.replications, outcome.offset - piece.offset):
                message = each.failure.message if each.failure else ""
                one = piece.part(index, index + 1)
                self.held.append(
                    _HeldFailure(one, place, outcome.worker, message, time.monotonic())
                )
                self._doubts[one.job, one.offset] = self.held[-1]
            return
        if any(failed) and len(self._failed_at[slot]) < POINTS_BEFORE_DOUBT:
            self._failed_at[slot].add(point)
        yield outcome

    def _doubted(self, slot: WorkerSlot) -> WorkerSlot | str | None:
        """The place that may be to blame for this worker's failures, if there is one."""
        if slot in self._proven:
            return None
        others = [other for other in self._slots() if other is not slot]
        if slot.node not in self._proven and any(other.node != slot.node for other in others):
            return slot.node
        alone_in_it = self._failed_at.keys() == {slot}
        keeps_failing = alone_in_it and len(self._failed_at[slot]) >= POINTS_BEFORE_DOUBT
        return slot if keeps_failing and others else None

    def _judge(self, doubt: _HeldFailure, slot: WorkerSlot, failed: bool) -> None:
        """Count a strike against a place, if its failure has now succeeded elsewhere."""
        if failed or _is_at(slot, doubt.place):
            return
        self._strikes[doubt.place] += 1
        if self._strikes[doubt.place] == STRIKES:
            what = "node" if isinstance(doubt.place, str) else "worker"
            self.notes.append(
                f"Replications that failed on {doubt.worker} succeeded elsewhere, so that {what} "
                f"was left out. Its error: {doubt.message.partition(chr(10))[0][:200]}"
            )

    def second_opinion(self, slot: WorkerSlot) -> Piece | None:
        """A held replication for this worker to try.

        It goes back to the place where it failed only if no other place can take it.
        """
        for doubt in self.held:
            if not (_is_at(slot, doubt.place) and self._has_alternative(doubt)):
                self.held.remove(doubt)
                return doubt.piece
        return None

    def _has_alternative(self, doubt: _HeldFailure) -> bool:
        is_new = time.monotonic() - doubt.since < PATIENCE
        others = (slot for slot in self._slots() if not _is_at(slot, doubt.place))
        return any(is_new or self._key in slot.loaded for slot in others)

    def allows(self, slot: WorkerSlot) -> bool:
        """Whether this worker may have new work. It may if no sound one is left."""
        if not (self._strikes or self._doubts):
            return True
        marks = self._strikes + Counter(doubt.place for doubt in self._doubts.values())
        shunned = [place for place, count in marks.items() if count >= STRIKES]
        if not any(_is_at(slot, place) for place in shunned):
            return True
        sound = (s for s in self._slots() if not any(_is_at(s, place) for place in shunned))
        return not (self._doubts or any(self._key in other.loaded for other in sound))
