"""One conflict to solve: a simulator, and where it came from."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import PurePath

from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.scenes.staging import StagedScene
from cglo_simulators.maritime.traffic.history import RecordedHistory, TrafficHistory
from cglo_simulators.maritime.traffic.reports import Vessel
from cglo_simulators.maritime.voyages.voyage import Replay, Voyage

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MOST_NAMED = 3
RESTRICTED_VISIBILITY = "Visibility is restricted: rule 19 applies, and no ship stands on."


@dataclass(frozen=True, eq=False)
class Scenario:
    """A ship heading into a conflict. `threat` indexes the other ship in the simulator's scene."""

    id: str
    simulator: ConflictSimulator
    source: str = ""
    title: str = ""
    synthetic: bool = False
    start: float | None = None  # seconds since 1970 in UTC
    threat: int | None = None
    notes: tuple[str, ...] = ()
    recorded: Voyage | None = None  # what the other ships went on to do
    renewed: bool = False  # whether the advice is renewed along that voyage, or is a single plan
    shift: float | None = None  # seconds by which the ship sets out later than it really did
    master: Replay | None = None  # its closest passing as it was really sailed


def scenario_id(history: TrafficHistory, time: float, own: int) -> str:
    """A name that is the same in every run, however many scenarios that run takes."""
    elapsed = f"{round(time // 60):02d}m{round(time % 60):02d}s"
    if history.synthetic:
        return f"strait{history.source.split()[-1]}-ship{own}-{elapsed}"
    if isinstance(history, RecordedHistory):
        number = history.recording.vessels.get(own, Vessel()).number
        ship = own if number in (None, own) else f"ship{number}"  # the file's, not our stand-in
        return f"{ship}-{_UNIX_EPOCH + timedelta(seconds=time):%Y%m%d-%H%M%S}"
    stem = re.sub(r"(\.(json|gz|bz2|xz|zst|zip))+$", "", PurePath(history.source).name, flags=re.I)
    safe = re.sub(r"[^\w-]+", "-", stem).strip("-").encode()[:100].decode(errors="ignore")
    return f"{safe or 'situation'}-{elapsed}"


def scene_notes(staged: StagedScene) -> tuple[str, ...]:
    """Say which rules apply, and which ships the risk does not count."""
    alongside, at_goal = (
        [s.vessel for s in each.values()] for each in (staged.alongside, staged.moored_at_goal)
    )
    fog = () if staged.scene.in_sight else (RESTRICTED_VISIBILITY,)
    return fog + left_out("alongside at the start", alongside) + left_out("moored at B", at_goal)


def left_out(reason: str, vessels: list[Vessel]) -> tuple[str, ...]:
    names = ", ".join(vessel.label for vessel in vessels[:_MOST_NAMED])
    more = f" and {len(vessels) - _MOST_NAMED} more" if len(vessels) > _MOST_NAMED else ""
    return (f"Left out as {reason}: {names}{more}.",) if vessels else ()
