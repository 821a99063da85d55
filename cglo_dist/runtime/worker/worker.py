"""The one way to run a task, in a Ray actor or in the caller's own process."""

import copy
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from cglo_dist.errors import SimulatorError
from cglo_dist.runtime.tasks import CHUNK_SECONDS, Chunk, Fitting, Load, Piece, Recipe, Reply, Task
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.runtime.worker.outputs import raised, read_result
from cglo_dist.simulator import generator, has_batch, seed_global_generators
from cglo_dist.storage.records import Failure, Replication


class Abandon(BaseException):
    """Raised by a signal handler to get out of the user's code, past any `except Exception`."""


class Worker:
    """`busy_since` is set while the user's code runs, which is the only time to abandon it."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.simulators: dict[str, Any] = {}
        self.busy_since: float | None = None

    def run(self, task: Task, keep: Callable[[Replication], None] | None = None) -> Reply:
        """Run a task. `keep` is given each replication as it ends."""
        reply, modules = Reply(self.name, time.time()), len(sys.modules)
        try:
            match task:
                case Chunk():
                    for replication in self._replicate(task):
                        reply.replications.append(replication)
                        if keep is not None:
                            keep(replication)
                case Load():
                    self._load(task)
                case Fitting():
                    reply.fitted = run_fit(task.pickled)
        except Abandon:
            reply.cut = "overdue"
        except KeyboardInterrupt:
            reply.cut = "interrupted"
        except BaseException as error:  # sys.exit, or any error outside a replication
            reply.cut, reply.failure = "exited", raised(error)
        self.busy_since = None
        reply.end, reply.imported = time.time(), len(sys.modules) > modules
        return reply

    def _load(self, task: Load) -> None:
        self.simulators = {key: kept for key, kept in self.simulators.items() if key in task.keep}
        self.busy_since = time.perf_counter()
        simulator = task.simulator.open()
        if callable(setup := getattr(simulator, "setup", None)):
            setup()
        self.simulators[task.key] = simulator

    def _replicate(self, chunk: Chunk) -> Iterator[Replication]:
        simulator = self.simulators[chunk.recipe.key]
        batched = has_batch(simulator)
        call = self._call_batch if batched else self._call_each
        give_back = time.perf_counter() + CHUNK_SECONDS
        for piece in chunk.pieces:
            for index, replication in enumerate(call(simulator, piece, chunk.recipe), 1):
                yield replication
                paid_for = batched and index < len(piece.streams)
                if time.perf_counter() > give_back and not paid_for:
                    return

    def _call_each(self, simulator: Any, piece: Piece, recipe: Recipe) -> Iterator[Replication]:
        for stream in piece.streams:
            x, rng = copy.copy(piece.x), generator(recipe.seed, stream)  # x may get changed
            seed_global_generators(recipe.seed, stream)
            start = self.busy_since = time.perf_counter()
            try:
                result = simulator(x, rng)
                self.busy_since = None
                replication = read_result(result, time.perf_counter() - start, recipe)
            except Exception as error:
                self.busy_since = None
                replication = Replication(None, time.perf_counter() - start, None, raised(error))
            yield replication

    def _call_batch(self, simulator: Any, piece: Piece, recipe: Recipe) -> Iterator[Replication]:
        count = len(piece.streams)
        rngs = [generator(recipe.seed, stream) for stream in piece.streams]
        seed_global_generators(recipe.seed, piece.streams[0])
        start = self.busy_since = time.perf_counter()
        try:
            results = list(simulator.batch(copy.copy(piece.x), rngs))
            self.busy_since = None
            if len(results) != count:
                raise SimulatorError("The simulator's batch must return one result per generator.")
            each = (time.perf_counter() - start) / count
            replications = [read_result(result, each, recipe) for result in results]
        except Exception as error:
            self.busy_since = None
            replications = [Replication(None, time.perf_counter() - start, None, raised(error))]
        if len(replications) == count:
            yield from replications
        else:  # only batches of one can tell which replications are at fault
            for index in range(count):
                yield from self._call_batch(simulator, piece.part(index, index + 1), recipe)


def run_fit(pickled: bytes) -> bytes | Failure:
    """The pickled result, or why there is none: a failed fit never ends a run."""
    try:
        task = pickle.loads(pickled)
        with limited_threads(1):
            return pickle.dumps(task.run())
    except Exception as error:
        return Failure("error", f"{type(error).__name__}: {error}", traceback.format_exc())
