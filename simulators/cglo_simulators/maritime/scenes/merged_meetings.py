"""Join a situation's meetings that follow closely on each other, so that one route serves all.

Taken one by one, each later meeting would be posed for a ship that has sailed blindly through the
earlier ones, and has a minute left.
"""

from dataclasses import dataclass, replace

from cglo_simulators.maritime.geo.units import MINUTE
from cglo_simulators.maritime.scenes.detection import Conflict, find_conflicts
from cglo_simulators.maritime.settings import LONGEST_WINDOW, Rules
from cglo_simulators.maritime.traffic.history import TrafficHistory

LONGEST = 1.5  # look-aheads from the first meeting of a group to its last


@dataclass(frozen=True)
class MergedMeeting:
    """When to decide, and by what rules. `first` is the meeting that opens it."""

    time: float
    rules: Rules
    first: Conflict


def merged_meetings(history: TrafficHistory, rules: Rules) -> list[MergedMeeting]:
    """Those of a situation's own ship, in the order of time."""
    groups: list[list[Conflict]] = []
    conflicts = find_conflicts(history, rules, own=history.own, every_ship=True)
    for conflict in sorted(conflicts, key=lambda each: each.meeting):
        if groups and _joins(groups[-1], conflict, rules.look_ahead):
            groups[-1].append(conflict)
        else:
            groups.append([conflict])
    return [_spanning(group, rules) for group in groups]


def _joins(group: list[Conflict], conflict: Conflict, look_ahead: float) -> bool:
    is_next = conflict.meeting - group[-1].meeting < look_ahead
    return is_next and conflict.meeting - group[0].meeting < LONGEST * look_ahead


def _spanning(group: list[Conflict], rules: Rules) -> MergedMeeting:
    """Several ships need a wider berth, and so an earlier start."""
    first, usual = group[0], rules.look_ahead
    spread = MINUTE * ((group[-1].meeting - first.meeting) // MINUTE)
    sooner = min(2 * spread, usual / 2, first.time)
    look_ahead = min(round(usual + spread + 2 * sooner, 6), LONGEST_WINDOW / 2)
    return MergedMeeting(first.time - sooner, replace(rules, look_ahead=look_ahead), first)
