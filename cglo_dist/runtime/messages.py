"""The orders that the caller sends to the controller, and the news that comes back.

A ticket is the number that the caller gives to each study or plain run. Every later message about
that work carries it.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from cglo_dist.errors import CgloError
from cglo_dist.result import Replications, Status, StopReason
from cglo_dist.runtime.tasks import SimulatorSpec
from cglo_dist.usercode.packed import PackedObject


@dataclass(frozen=True)
class RunStudy:
    """An order to run a study, from wherever its journal ends.

    Attributes:
        spec: The simulator, and how to call it.
        folder: The study's folder, which the caller has prepared.
        constraint: The user's constraint function, or a packed None.
        seconds_before: The study's running time in all earlier runs.
        started: The monotonic time at which this run's clock started. If None, the clock starts
            when the first task goes out.
        watched: Whether the user has a callback. The study then pauses now and then until it gets
            `Proceed`.
        kept: False if nothing could ever continue the study, which then needs no checkpoints.
    """

    ticket: int
    spec: SimulatorSpec
    folder: Path
    constraint: PackedObject
    seconds_before: float = 0.0
    started: float | None = None
    watched: bool = False
    kept: bool = True


@dataclass(frozen=True)
class RunPlain:
    """An order to run `count` replications at each of the `points`, without a search.

    `name` labels the progress line. The random streams are numbered from `first_stream`, and by
    default are ones that no study uses.
    """

    ticket: int
    spec: SimulatorSpec
    points: PackedObject
    count: int
    name: str
    first_stream: int | None = None


@dataclass(frozen=True)
class RunJobs:
    """Run `pieces` of one replication each, of jobs that are open in the journal in `folder`."""

    ticket: int
    spec: SimulatorSpec
    pieces: PackedObject
    folder: Path
    name: str


@dataclass(frozen=True)
class Proceed:
    """An order to go on with a study that has paused for the user's callback."""

    ticket: int


@dataclass(frozen=True)
class Stop:
    """An order to end a study early, keeping the replications that have finished."""

    ticket: int
    reason: StopReason


Run: TypeAlias = RunStudy | RunPlain | RunJobs
Order: TypeAlias = Run | Proceed | Stop


@dataclass
class News:
    """What has happened in the controller since the caller last heard from it.

    Attributes:
        statuses: The progress of each ticket.
        started: The monotonic time at which each ticket's clock started.
        paused: The tickets that are waiting for the user's callback.
        ended: The error of each ticket that has ended, or a plain run's values. A study that ended
            well has None, since its journal holds the result.
        interrupted: Whether a simulator got a KeyboardInterrupt.
        said: Messages to show to the user at once.
    """

    statuses: dict[int, Status] = field(default_factory=dict)
    started: dict[int, float] = field(default_factory=dict)
    paused: list[int] = field(default_factory=list)
    ended: dict[int, Replications | CgloError | None] = field(default_factory=dict)
    interrupted: bool = False
    said: list[str] = field(default_factory=list)

    def add(self, later: "News") -> None:
        self.statuses |= later.statuses
        self.started |= later.started
        self.paused += later.paused
        self.said += later.said
        self.ended |= later.ended
        self.interrupted |= later.interrupted
