"""Runs one task at a time. The same code serves in a Ray actor and in the caller's own process."""

import copy
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from cglo_dist.errors import SimulatorError
from cglo_dist.runtime.tasks import CHEAP_SECONDS, Chunk, Fitting, Load, Piece, Recipe, Reply, Task
from cglo_dist.runtime.threads import limited_threads
from cglo_dist.runtime.worker.held_generators import HeldGenerators
from cglo_dist.runtime.worker.outputs import raised, read_result
from cglo_dist.runtime.worker.printing import Excerpt
from cglo_dist.runtime.worker.randomness import Draws, noting_unseeded, seed_global_generators
from cglo_dist.runtime.worker.reading import Watcher
from cglo_dist.simulation.context import CONTEXT, ReplicationContext
from cglo_dist.simulation.simulator import generator, has_batch
from cglo_dist.storage.folder import RUNS
from cglo_dist.storage.records import Failure, Replication


class TimeIsUp(BaseException):
    """Raised inside the user's code at a timeout. It gets past any `except Exception`."""


class Collision(BaseException):
    """Raised in the user's code when it reaches for a file that another replication is using."""


class RunAgain(BaseException):
    """The last replication may not have been independent of others, so its result is dropped."""


class Guard(Protocol):
    """Is told when each call of the simulator begins and ends.

    `end` may raise Collision or RunAgain.
    """

    def begin(self) -> None: ...

    def end(self) -> None: ...


class Worker:
    """Loads simulators, runs their replications, and fits models.

    Attributes:
        name: How the journal refers to this worker.
        simulators: Each loaded simulator by its key, with what is known of its random generators.
        busy_since: When the user's code was entered. It is None outside that code, where no timeout
            or Ctrl-C may break in.
        printed: What the current task has printed.
        runs: Where to make run folders, on a node that cannot reach the study's folder.
    """

    def __init__(self, name: str, guard: Guard | None = None) -> None:
        self.name = name
        self.simulators: dict[str, tuple[Any, Draws, HeldGenerators]] = {}
        self.busy_since: float | None = None
        self.printed = Excerpt()
        self.runs: Path | None = None
        self._guard = guard
        self._context = ReplicationContext(None, self.printed.add, [])
        self._notes: list[str] = []
        self._watcher = Watcher()

    def run(self, task: Task, keep: Callable[[Replication], None] | None = None) -> Reply:
        """Run a task. `keep` is given each replication as it ends."""
        reply, modules = Reply(self.name, time.time()), len(sys.modules)
        self._notes = []
        try:
            match task:
                case Chunk():
                    self._run_chunk(task, reply, keep)
                case Load():
                    self._load(task, reply)
                case Fitting():
                    reply.fitted = run_fit(task.pickled)
        except RunAgain:
            pass
        except TimeIsUp:
            reply.cut = "overdue"
        except Collision:
            reply.cut = "collided"
        except KeyboardInterrupt:
            reply.cut = "interrupted"
        except BaseException as error:  # sys.exit, or any error outside a replication
            reply.cut, reply.failure = "exited", raised(error)
        self.busy_since = None
        reply.notes += dict.fromkeys(self._notes)
        reply.end, reply.imported = time.time(), len(sys.modules) > modules
        return reply

    def _load(self, task: Load, reply: Reply) -> None:
        self.simulators = {key: kept for key, kept in self.simulators.items() if key in task.keep}
        self.busy_since = time.perf_counter()
        simulator = task.simulator.open()
        if callable(setup := getattr(simulator, "setup", None)):
            with self._watcher.watching(reply.reads):
                setup()
        seed_global_generators(0, 0)  # its first call may compile, which no timeout should count
        self.simulators[task.key] = simulator, Draws(), HeldGenerators(simulator)

    def _run_chunk(
        self, chunk: Chunk, reply: Reply, keep: Callable[[Replication], None] | None
    ) -> None:
        out = chunk.recipe.out
        self._context = ReplicationContext(
            out and (self.runs or out / RUNS), self.printed.add, self._notes
        )
        token = CONTEXT.set(self._context)
        _, draws, held = self.simulators[chunk.recipe.key]
        calls = draws.calls
        try:
            with noting_unseeded(reply.notes), held.kept(), self._watcher.watching(reply.reads):
                for replication in self._replicate(chunk):
                    reply.replications.append(replication)
                    if keep is not None:
                        keep(replication)
        finally:
            CONTEXT.reset(token)
            reply.seeded = draws.seeded or bool(held)
            reply.calls_before = None if draws.uses_rng else calls

    def _replicate(self, chunk: Chunk) -> Iterator[Replication]:
        """Yield the chunk's replications, until they are done or the chunk's time is up."""
        batched = has_batch(self.simulators[chunk.recipe.key][0])
        call = self._call_batch if batched else self._call_each
        give_back = time.perf_counter() + chunk.seconds
        for piece in chunk.pieces:
            for index, replication in enumerate(call(piece, chunk.recipe), 1):
                yield replication
                paid_for = batched and index < len(piece.streams)
                if time.perf_counter() > give_back and not paid_for:
                    return

    def _call_each(self, piece: Piece, recipe: Recipe) -> Iterator[Replication]:
        def call(simulator: Any, x: Any, rngs: list[np.random.Generator]) -> list[Any]:
            return [recipe.calling.call(simulator, x, rngs[0])]

        for index in range(len(piece.streams)):
            yield from self._attempt(call, piece, recipe, index, 1)

    def _call_batch(self, piece: Piece, recipe: Recipe) -> Iterator[Replication]:
        count = len(piece.streams)
        if len(replications := self._attempt(_batch, piece, recipe, 0, count)) == count:
            yield from replications
        else:  # only batches of one can tell which replications are at fault
            for index in range(count):
                yield from self._attempt(_batch, piece, recipe, index, 1)

    def _attempt(
        self, call: Callable[..., list[Any]], piece: Piece, recipe: Recipe, first: int, count: int
    ) -> list[Replication]:
        """Call the user's code once, for `count` replications.

        If it raises, one failure is returned.
        """
        simulator, draws, held = self.simulators[recipe.key]
        x = copy.copy(piece.x)  # it may get changed
        rngs = [generator(recipe.seed, stream) for stream in piece.streams[first : first + count]]
        seed_global_generators(recipe.seed, piece.streams[first])
        held.seed(recipe.seed, piece.streams[first])
        draws.before(rngs[0])
        self._context.job, self._context.offset = piece.job, piece.offset + first
        if self._guard is not None:
            self._guard.begin()
        start = self.busy_since = time.perf_counter()
        try:
            results = call(simulator, x, rngs)
            self.busy_since = None
            each = (time.perf_counter() - start) / count
            replications = [read_result(result, each, recipe, self._notes) for result in results]
        except Exception as error:
            self.busy_since = None
            replications = [Replication(None, time.perf_counter() - start, None, raised(error))]
        finally:
            if self._guard is not None:
                self._guard.end()
        draws.after(rngs[0])
        # A new generator may have given every worker's first call the same numbers. If the call
        # drew from `rng`, the seed is likely to be from there, so a dear one is not repeated.
        is_cheap = replications[0].seconds < CHEAP_SECONDS
        if held.made_in_first_call(rngs) and (is_cheap or not draws.seeded):
            raise RunAgain
        self._notes += filter(None, [draws.reseeding(piece.streams[first])])
        self._context.end(failed=replications[0].failure is not None)
        return replications


def _batch(simulator: Any, x: Any, rngs: list[np.random.Generator]) -> list[Any]:
    results = simulator.batch(x, rngs)
    if isinstance(results, Mapping) or len(results := list(results)) != len(rngs):
        raise SimulatorError("The simulator's batch must return a list: one result per generator.")
    return results


def run_fit(pickled: bytes) -> bytes | Failure:
    """Run a pickled fit, and return its pickled result or its failure. It never raises."""
    try:
        task = pickle.loads(pickled)
        with limited_threads(1):
            return pickle.dumps(task.run())
    except Exception as error:
        return Failure("error", f"{type(error).__name__}: {error}", traceback.format_exc())
