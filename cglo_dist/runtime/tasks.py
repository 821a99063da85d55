"""What the controller sends to a worker, and what comes back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

from cglo_dist.simulation.calling import Calling
from cglo_dist.storage.records import Failure, Replication
from cglo_dist.usercode.inputs import Inputs, Reads
from cglo_dist.usercode.packed import PackedObject

Resources = tuple[tuple[str, float], ...]  # the resources that a worker holds

CHUNK_SECONDS = 0.5
CHEAP_SECONDS = 10.0  # that a replication may take, to be run again as a mere precaution


@dataclass(frozen=True)
class Recipe:
    """How to call a simulator and read its result. `key` names it among those loaded.

    `out` is the study's folder on the caller's node, if the study is stored.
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
    """A simulator, and what it takes to run it."""

    simulator: PackedObject
    recipe: Recipe
    shape: Resources
    batched: bool
    inputs: Inputs = field(default_factory=Inputs)


@dataclass(frozen=True)
class Load:
    """Unpack a simulator and set it up. Those not in `keep` are no longer needed."""

    key: str
    simulator: PackedObject
    keep: frozenset[str]


@dataclass(frozen=True)
class Piece:
    """Consecutive replications of one job, from `offset` on."""

    job: int
    offset: int
    x: Any
    streams: list[int]

    def part(self, start: int, stop: int | None = None) -> "Piece":
        return Piece(self.job, self.offset + start, self.x, self.streams[start:stop])


@dataclass(frozen=True)
class Chunk:
    """Replications that travel in one call, and are run in order.

    The worker starts no more of them after `seconds`.
    """

    recipe: Recipe
    pieces: list[Piece]
    seconds: float = CHUNK_SECONDS

    @property
    def size(self) -> int:
        return sum(len(piece.streams) for piece in self.pieces)


@dataclass(frozen=True)
class Fitting:
    """A fit of the search. It is pickled even in-process, so that it runs alike everywhere."""

    job: int
    pickled: bytes


Task: TypeAlias = Load | Chunk | Fitting
Cut: TypeAlias = Literal[
    "died", "overdue", "exited", "recalled", "interrupted", "lost", "memory", "collided"
]


@dataclass
class Reply:
    """The end of a task.

    `replications` are the first of a chunk's, in order; the others are still to do. If the task
    did not come to its own end, `cut` says why, and `failure` is what to blame on the
    replication, set-up or fit that was under way. None is to blame if its node was `lost` or
    short of `memory`, or if it `collided` with another over a file. `files` were written on
    another node, and each has its name in the study's folder, its date and its content.
    """

    worker: str
    start: float
    end: float = 0.0
    replications: list[Replication] = field(default_factory=list)
    fitted: bytes | Failure | None = None
    imported: bool = False  # then most of its time was the worker's own warming up
    failure: Failure | None = None
    cut: Cut | None = None
    seeded: bool = True  # False if the simulator has drawn from no generator that is seeded
    notes: list[str] = field(default_factory=list)
    reads: Reads = field(default_factory=Reads)
    printed: bytes = b""
    files: list[tuple[str, int, bytes]] = field(default_factory=list)
