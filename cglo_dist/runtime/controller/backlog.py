"""The queue of one study's replications that are waiting for a worker.

A call to a worker costs about 2 ms, so quick replications travel together in chunks. What a worker
leaves undone comes back to the head of the queue.
"""

import math
from collections import Counter, deque

from cglo_dist.runtime.tasks import CHUNK_SECONDS, Chunk, Piece, Reply, SimulatorSpec
from cglo_dist.storage.records import Outcome, Replication

MOST_DEATHS = 3  # a replication fails once this many workers have died under it
MOST_CHANCE_DEATHS = 8  # the same, once workers are known to die by chance
CALL_SECONDS = 0.002  # the CPU time of one call to a worker, at both ends together
SHORTEST_CHUNK = 40 * CALL_SECONDS
LONGEST_CHUNK = CHUNK_SECONDS / 2
MOST_IN_CHUNK = 20_000


def longest_chunk(workers: int) -> float:
    """The most seconds of work in a chunk.

    It grows with the number of workers, so that calling them all takes a small part of the
    controller's time.
    """
    return max(LONGEST_CHUNK, 4 * workers * CALL_SECONDS)


class Backlog:
    """Cuts waiting replications into chunks, and takes back those that did not finish.

    Attributes:
        size: The number of replications that are waiting.
        batch: How many replications should travel together, if the controller is short of time.
        cost: The recent seconds that one replication takes on a worker. None until one has ended.
        die_by_chance: Whether a replication has ever finished on its second try after a worker's
            death. Deaths then say less about the simulator, so each replication gets more tries.
    """

    def __init__(self, spec: SimulatorSpec) -> None:
        self.spec = spec
        self.size = 0
        self.batch = 1
        self.cost: float | None = None
        self.die_by_chance = False
        self._queue: deque[Piece] = deque()
        self._alone: deque[Piece] = deque()  # single replications that may have killed a worker
        self._deaths: Counter[tuple[int, int]] = Counter()  # by job and offset
        self._sole_suspects: set[tuple[int, int]] = set()  # ran alone when their worker died
        self._seconds = self._count = 0.0  # recent totals, whose ratio is the cost
        self._quickest_call = math.inf
        self._has_succeeded = False

    def add(self, piece: Piece) -> None:
        self._queue.append(piece)
        self.size += len(piece.streams)

    def demand(self) -> int:
        """How many more workers could be kept busy."""
        share = 1.0 if self.cost is None else min(self.cost / SHORTEST_CHUNK, 1.0)
        return math.ceil(self.size * share)

    def take(self, workers: int) -> Chunk:
        """The next chunk, oldest job first, sized so that `workers` finish together."""
        if self._alone:
            pieces = [self._alone.popleft()]
        elif not self._has_succeeded:
            # One replication of each point in turn shows soonest whether anything works.
            pieces = self._cut(1)
            if self._queue and self._queue[0].job == pieces[0].job:
                self._queue.rotate(-1)
        else:
            pieces = self._cut(self._chunk_size(workers))
        chunk = Chunk(self.spec.recipe, pieces, seconds=2 * longest_chunk(workers))
        self.size -= chunk.size
        return chunk

    def _chunk_size(self, workers: int) -> int:
        cost = self.cost or math.inf
        # The controller needs time to call all workers, unless the queue is too short for them all.
        shortest = max(SHORTEST_CHUNK, min(workers * CALL_SECONDS, cost * self.size / workers))
        longest = longest_chunk(workers)
        if self.spec.batched:  # a call may cost much the same however many it holds
            shortest, longest = (max(s, 2 * self._quickest_call) for s in (shortest, longest))
        # Half a share each: some work is left in the queue for when the controller is busy.
        share = self.size / (2 * workers) if workers > 1 else self.size
        size = min(max(share, shortest / cost, self.batch), longest / cost, MOST_IN_CHUNK)
        return max(round(size), 1)

    def _cut(self, size: int) -> list[Piece]:
        """Take up to `size` replications from the head of the queue."""
        pieces = []
        while size and self._queue:
            piece = self._queue.popleft()
            if len(piece.streams) > size:
                self._queue.appendleft(piece.part(size))
                piece = piece.part(0, size)
            pieces.append(piece)
            size -= len(piece.streams)
        return pieces

    def settle(self, chunk: Chunk, reply: Reply) -> list[Outcome]:
        """Return the outcomes that a reply holds, and queue the rest of its chunk again."""
        outcomes, undone = [], []
        used, start = 0, reply.start
        for piece in chunk.pieces:
            done = reply.replications[used : used + len(piece.streams)]
            if done:
                outcomes.append(Outcome(piece.job, piece.offset, reply.worker, start, done))
                self.die_by_chance |= (piece.job, piece.offset) in self._sole_suspects
                used, start = used + len(done), start + sum([each.seconds for each in done])
            if len(done) < len(piece.streams):
                undone.append(piece.part(len(done)))
        self.size += chunk.size - used
        if undone and reply.failure is not None:
            outcomes += self._blame(undone, reply, start)
        elif used and reply.cut is None:
            self._learn_cost(used, reply.end - reply.start)
        self._queue.extendleft(piece for piece in reversed(undone) if piece.streams)
        if not self._has_succeeded and any(r.failure is None for r in reply.replications):
            self._has_succeeded = True
            self._queue = deque(sorted(self._queue, key=lambda piece: (piece.job, piece.offset)))
        return outcomes

    def _blame(self, undone: list[Piece], reply: Reply, start: float) -> list[Outcome]:
        """Deal with the replications that were running when a task was cut short.

        They are removed from `undone`. One that is surely at fault is returned as a failure. The
        others will each run again in a chunk of their own, so that a further death points to one
        alone.
        """
        piece = undone[0]
        count = len(piece.streams) if self.spec.batched else 1
        suspects = [piece.part(index, index + 1) for index in range(count)]
        undone[0] = piece.part(count)
        if reply.cut == "died":  # the simulator's doing, or somebody killed the worker
            self._deaths.update((suspect.job, suspect.offset) for suspect in suspects)
            if count == 1:
                self._sole_suspects.add((piece.job, piece.offset))
        most = MOST_CHANCE_DEATHS if self.die_by_chance else MOST_DEATHS
        guilty = reply.cut != "died" or self._deaths[piece.job, piece.offset] >= most
        if count > 1 or not guilty:
            self._alone.extend(suspects)
            return []
        self.size -= 1
        failed = Replication(None, max(reply.end - start, 0.0), None, reply.failure)
        return [Outcome(piece.job, piece.offset, reply.worker, start, [failed])]

    def _learn_cost(self, count: int, seconds: float) -> None:
        seconds = max(seconds, 1e-6)
        self._quickest_call = min(self._quickest_call, seconds)
        self._seconds = 0.8 * self._seconds + seconds
        self._count = 0.8 * self._count + count
        self.cost = self._seconds / self._count
