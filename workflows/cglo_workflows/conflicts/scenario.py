"""One conflict to solve: a simulator, and where it came from."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import PurePath
from typing import Any

from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.scenes.replay import RecordedTraffic
from cglo_simulators.maritime.scenes.staging import StagedScene
from cglo_simulators.maritime.traffic.history import RecordedHistory, TrafficHistory
from cglo_simulators.maritime.traffic.reports import Vessel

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
    recorded: RecordedTraffic | None = None  # what the other ships went on to do
    origin: tuple[Any, int, int] | None = None  # the request that found it, as which of how many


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
    groups = {"alongside at the start": staged.alongside, "moored at B": staged.moored_at_goal}
    notes = [] if staged.scene.in_sight else [RESTRICTED_VISIBILITY]
    for reason, ships in groups.items():
        names = [ship.vessel.label for ship in ships.values()][:_MOST_NAMED]
        more = f" and {len(ships) - _MOST_NAMED} more" if len(ships) > _MOST_NAMED else ""
        if ships:
            notes.append(f"Left out as {reason}: {', '.join(names)}{more}.")
    return tuple(notes)
