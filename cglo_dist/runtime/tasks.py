"""The tasks that the controller sends to a worker, and the reply that comes back.

There are three tasks: `Load` a simulator, run a `Chunk` of replications, and do a `Fitting` of a
model.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from cglo_dist.simulation.calling import Calling
from cglo_dist.storage.records import Failure, Replication
from cglo_dist.usercode.inputs import Inputs, Reads
from cglo_dist.usercode.packed import PackedObject

# What a worker holds, also called its shape: (("CPU", 1.0),).
Resources = tuple[tuple[str, float], ...]

CHUNK_SECONDS = 0.5  # by default, a worker starts no replication of a chunk after this time
CHEAP_SECONDS = 10.0  # a replication quicker than this may be run again as a precaution


@dataclass(frozen=True)
class Recipe:
    """How one study calls its simulator and reads the result.

    Attributes:
        key: The name under which a worker keeps the simulator once it is loaded.
        seed: The study's seed. With a stream number, it gives a replication's random generator.
        objective: The output to optimize, or None for the first.
        limited: Further outputs that every result must have: other objectives, and those with
            limits.
        timeout: The most seconds that one replication may take.
        calling: Which of the simulator's parameters gets the generator.
        out: The study's folder on the caller's node, if the study is stored.
    """

    key: str
    seed: int
    objective: str | None = None
    limited: tuple[str, ...] = ()
    timeout: float | None = None
    calling: Calling = field(default_factory=Calling)
    out: Path | None = None


@dataclass(frozen=True)
class SimulatorSpec:
    """A simulator, and all that the controller needs to run it.

    Attributes:
        simulator: The user's object, packed for a worker.
        recipe: How to call it.
        shape: The resources that a worker must hold for it.
        batched: Whether it has a `batch` method.
        inputs: The files and other inputs that it is known to read.
    """

    simulator: PackedObject
    recipe: Recipe
    shape: Resources
    batched: bool
    inputs: Inputs = field(default_factory=Inputs)


@dataclass(frozen=True)
class Load:
    """A task: unpack a simulator, call its `setup`, and keep it under `key`.

    The worker also drops any simulator whose key is not in `keep`.
    """

    key: str
    simulator: PackedObject
    keep: frozenset[str]


@dataclass(frozen=True)
class Piece:
    """Consecutive replications of one job, all at the point `x`.

    `offset` is the position of the first within the job, and `streams` has the number of each one's
    random stream.
    """

    job: int
    offset: int
    x: Any
    streams: list[int]

    def part(self, start: int, stop: int | None = None) -> "Piece":
        return Piece(self.job, self.offset + start, self.x, self.streams[start:stop])


@dataclass(frozen=True)
class Chunk:
    """A task: run these pieces in order.

    After `seconds` the worker starts no more replications, and the controller queues the rest
    again.
    """

    recipe: Recipe
    pieces: list[Piece]
    seconds: float = CHUNK_SECONDS

    @property
    def size(self) -> int:
        return sum(len(piece.streams) for piece in self.pieces)


@dataclass(frozen=True)
class Fitting:
    """A task: fit one of the search's models.

    The fit is pickled even in the caller's own process, so that it gives the same result
    everywhere.
    """

    job: int
    pickled: bytes


Task: TypeAlias = Load | Chunk | Fitting
# Why a task did not come to its own end:
#   died         the worker's process ended
#   overdue      the timeout or the time limit was reached
#   exited       the user's code called sys.exit, or its set-up raised
#   recalled     the controller no longer wanted it
#   interrupted  the user pressed Ctrl-C
#   lost         the whole node went away
#   memory       the node ran out of memory
#   collided     another replication used the same file
Cut: TypeAlias = Literal[
    "died", "overdue", "exited", "recalled", "interrupted", "lost", "memory", "collided"
]


@dataclass
class Reply:
    """A worker's answer to one task.

    Attributes:
        worker: The worker's name, such as "host:1234".
        start, end: Unix times, by the worker's clock.
        replications: The results of a chunk's first replications, in order. Any others are still to
            do.
        fitted: A fit's pickled result, or why there is none.
        imported: Whether the task imported modules. Its time is then mostly the worker's warm-up.
        cut: Why the task ended early, if it did.
        failure: What to record against the replication or set-up that was cut short. It is None
            where the simulator is not to blame, as when a node was lost.
        seeded: False if the simulator has drawn from no generator that the worker seeds.
        calls_before: How often the worker had called the simulator before this chunk. None if
            the simulator draws from `rng`.
        notes: Warnings for the user.
        reads: The files, programs and variables that the simulator used.
        printed: What it printed.
        files: Files that it wrote on another node. Each has its name in the study's folder, its
            modification time in nanoseconds, and its content.
    """

    worker: str
    start: float
    end: float = 0.0
    replications: list[Replication] = field(default_factory=list)
    fitted: bytes | Failure | None = None
    imported: bool = False
    failure: Failure | None = None
    cut: Cut | None = None
    seeded: bool = True
    calls_before: int | None = None
    notes: list[str] = field(default_factory=list)
    reads: Reads = field(default_factory=Reads)
    printed: bytes = b""
    files: list[tuple[str, int, bytes]] = field(default_factory=list)
