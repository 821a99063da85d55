"""What the caller and the controller say to each other. A ticket names a piece of work."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from cglo_dist.errors import CgloError
from cglo_dist.result import Replications, Status, StopReason
from cglo_dist.runtime.tasks import SimulatorSpec
from cglo_dist.usercode.packed import PackedObject


@dataclass(frozen=True)
class RunStudy:
    """Run the study in `folder` from wherever its journal ends.

    Its clock read `seconds_before` at the monotonic time `started`, or will when its first task
    goes out. A `watched` study pauses now and then until it is told to `Proceed`. One that is not
    `kept` can neither be resumed nor outlive its controller, and needs no checkpoints.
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
    """Replicate each of the points `count` times, by default on streams that no study uses."""

    ticket: int
    spec: SimulatorSpec
    points: PackedObject
    count: int
    name: str
    first_stream: int | None = None


@dataclass(frozen=True)
class Proceed:
    ticket: int


@dataclass(frozen=True)
class Stop:
    ticket: int
    reason: StopReason


Order: TypeAlias = RunStudy | RunPlain | Proceed | Stop


@dataclass
class News:
    """Everything by ticket. A study that `ended` well has None there: its journal has the rest."""

    statuses: dict[int, Status] = field(default_factory=dict)
    started: dict[int, float] = field(default_factory=dict)
    paused: list[int] = field(default_factory=list)
    ended: dict[int, Replications | CgloError | None] = field(default_factory=dict)
    interrupted: bool = False
    said: list[str] = field(default_factory=list)  # for the user to see at once

    def add(self, later: "News") -> None:
        self.statuses |= later.statuses
        self.started |= later.started
        self.paused += later.paused
        self.said += later.said
        self.ended |= later.ended
        self.interrupted |= later.interrupted
