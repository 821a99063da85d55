"""Telling a bad machine's failures from the simulator's.

A replication depends only on its point and stream. So one that fails in a place where nothing has
yet succeeded is held back, and run again elsewhere. If it succeeds there, the place was at fault.
A place is a node or, if there is only one, a worker that keeps failing while no other does.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from cglo_dist.runtime.controller.pool import WorkerSlot
from cglo_dist.runtime.tasks import Piece
from cglo_dist.storage.records import Outcome

STRIKES = 2
POINTS_BEFORE_DOUBT = 2  # at which a worker may fail before it is doubted
PATIENCE = 60.0  # seconds that a held replication waits for another place to be set up


@dataclass(frozen=True, eq=False)
class _HeldFailure:
    piece: Piece
    place: WorkerSlot | str
    worker: str
    message: str
    since: float


def _is_at(slot: WorkerSlot, place: WorkerSlot | str) -> bool:
    return slot is place or slot.node == place


class NodeHealth:
    """`slots` gives the workers that could run this simulator, whose `key` they may have loaded."""

    def __init__(self, key: str, slots: Callable[[], Sequence[WorkerSlot]]) -> None:
        self.held: list[_HeldFailure] = []
        self.notes: list[str] = []
        self._key, self._slots = key, slots
        self._proven: set[WorkerSlot | str] = set()
        self._failed_at: dict[WorkerSlot, set[int]] = defaultdict(set)
        self._doubts: dict[tuple[int, int], _HeldFailure] = {}
        self._strikes: Counter[WorkerSlot | str] = Counter()

    def screen(
        self, slot: WorkerSlot, piece: Piece, point: int, outcome: Outcome
    ) -> Iterator[Outcome]:
        """The parts of an outcome that stand. `piece` is the one that it came from."""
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
        if slot in self._proven:
            return None
        others = [other for other in self._slots() if other is not slot]
        if slot.node not in self._proven and any(other.node != slot.node for other in others):
            return slot.node
        alone_in_it = self._failed_at.keys() == {slot}
        keeps_failing = alone_in_it and len(self._failed_at[slot]) >= POINTS_BEFORE_DOUBT
        return slot if keeps_failing and others else None

    def _judge(self, doubt: _HeldFailure, slot: WorkerSlot, failed: bool) -> None:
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
        """A held replication for this worker to run."""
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
        """Whether it may have new work. The last place that is left always may."""
        if not (self._strikes or self._doubts):
            return True
        marks = self._strikes + Counter(doubt.place for doubt in self._doubts.values())
        shunned = [place for place, count in marks.items() if count >= STRIKES]
        if not any(_is_at(slot, place) for place in shunned):
            return True
        sound = (s for s in self._slots() if not any(_is_at(s, place) for place in shunned))
        return not (self._doubts or any(self._key in other.loaded for other in sound))
