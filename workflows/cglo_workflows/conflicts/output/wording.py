"""How figures and warnings are put to a navigator, alike on screen, on the page and in routes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import get_args

from cglo_dist.report.numbers import format_count
from cglo_dist.tables.text import one_line
from cglo_simulators.maritime.geo.units import NAUTICAL_MILE
from cglo_simulators.maritime.routes.route import Route
from cglo_simulators.maritime.voyages.voyage import Replay
from cglo_workflows.conflicts.outcome import Outcome, Verdict

NO_AID = (
    "The risk is a model's figure for ranking routes. This is not a certified aid to navigation."
)
LAND_NOT_CHECKED = "Land was not checked: a route may cross land or shallows."
FROM_TRACKS = (
    "The water is taken from where ships of this size were seen to sail, not from a chart: check "
    "the depth."
)
SYNTHETIC = "The traffic is synthetic, not recorded."
NOTHING = "-"

SMALLEST_RISK = 1e-9  # below this the model's digits mean nothing


def cautions(outcomes: Sequence[Outcome]) -> list[str]:
    waters = set(map(water, outcomes))
    return [
        *([SYNTHETIC] if any(outcome.synthetic for outcome in outcomes) else []),
        *(caution for caution in (FROM_TRACKS, LAND_NOT_CHECKED) if caution in waters),
        NO_AID,
    ]


def water(outcome: Outcome) -> str:
    if outcome.land_checked:
        return "Only the given areas were checked."
    return FROM_TRACKS if outcome.water_source == "tracks" else LAND_NOT_CHECKED


def result(outcome: Outcome) -> str:
    return ", ".join([outcome.verdict, *warnings(outcome)])


def warnings(outcome: Outcome) -> list[str]:
    """Only an earlier release offered unlawful routes."""
    found = {"unlawful": outcome.lawful is False, "close pass": outcome.close_pass}
    return [word for word, holds in found.items() if holds and outcome.helps]


def passed(replay: Replay | None) -> str:
    """A passing distance in metres, marked if it is a close pass."""
    return NOTHING if replay is None else f"{replay.distance:.0f}" + "!" * replay.entered


def measure(outcomes: Sequence[Outcome]) -> str:
    """What the distances of voyages mean."""
    kinds = {outcome.between_hulls for outcome in outcomes if outcome.renewed}
    ways = {True: "between hulls in confined water", False: "between antennas in open water"}
    return (
        f"Passings are the closest among the ships as they really sailed, in metres "
        f"{' and '.join(ways[kind] for kind in sorted(kinds))}. ! marks a close pass."
    )


def rules(outcome: Outcome) -> str | None:
    """Which of the collision regulations apply to the route, and how it stands with them."""
    if outcome.rules is None:
        return None
    broken = {check.rule for check in outcome.rules if not check.met}
    groups = {
        "Breaks": broken,
        "Meets": {check.rule for check in outcome.rules} - broken,
        "Not checked:": {rule for rule, _ in outcome.unchecked_rules},
    }
    parts = [f"{words} {_numbered(group)}." for words, group in groups.items() if group]
    return " ".join(
        ["No ship is near enough for rules 8 and 13 to 19."] * (not outcome.rules) + parts
    )


def _numbered(numbers: set[int]) -> str:
    *first, last = map(str, sorted(numbers))
    return f"rules {', '.join(first)} and {last}" if first else f"rule {last}"


def summary(outcomes: Sequence[Outcome]) -> str:
    if not outcomes:
        return "No conflict was found."
    counts = Counter(outcome.verdict for outcome in outcomes)
    parts = [
        f"{counts[verdict]} {_COUNTED.get(verdict, verdict)}"
        for verdict in get_args(Verdict)
        if counts[verdict]
    ]
    close = sum(outcome.close_pass is not None for outcome in outcomes)
    warning = f" In replay, the advice makes a close pass in {close}." * bool(close)
    return f"{format_count(len(outcomes), 'scenario')}: {', '.join(parts)}.{warning}"


_COUNTED = {"no route helps": "where no route helps", "no conflict": "without a conflict"}


def remark(outcome: Outcome) -> str:
    """The explanation of a verdict, and the error behind it."""
    cause = (outcome.error or "").strip().partition("\n")[0]
    return one_line(f"{outcome.explanation} {cause}")


def risk(value: float | None) -> str:
    """Two digits: 0.93, 0.0041, 3.6e-5."""
    if value is None or not math.isfinite(value):
        return NOTHING
    if value < SMALLEST_RISK:
        return "<1e-9"
    return f"{value:#.2g}" if value >= 0.001 else f"{value:.1e}".replace("e-0", "e-")


def interval(ends: tuple[float, float] | None) -> str:
    if ends is None or ends[1] < SMALLEST_RISK:
        return ""
    return f"{risk(ends[0]) if ends[0] >= SMALLEST_RISK else 0} to {risk(ends[1])}"


def miles(metres: float | None) -> str:
    return NOTHING if metres is None else f"{metres / NAUTICAL_MILE:.2f}"


def minutes(seconds: float | None, *, signed: bool = False) -> str:
    """Minutes and seconds: 7:05."""
    if seconds is None:
        return NOTHING
    whole = round(seconds)
    sign = "-" if whole < 0 else "+" if signed and whole else ""
    return f"{sign}{abs(whole) // 60}:{abs(whole) % 60:02}"


def turns(route: Route) -> str:
    """The side of AB on which C lies, and the angles at A and B."""
    first, second = round(abs(route.theta1)), round(abs(route.theta2))
    if not (first or second):
        return "straight"
    return f"{'port' if route.theta1 + route.theta2 > 0 else 'stbd'} {first}°/{second}°"


def speeds(route: Route) -> str:
    return f"{route.v1:.1f}/{route.v2:.1f} kn"


def course(degrees: float) -> str:
    return f"{round(degrees) % 360:03}°"


def position(latitude: float, longitude: float) -> str:
    """Degrees and decimal minutes, as charts and plotters have them."""

    def angle(value: float, width: int, sides: str) -> str:
        degrees, thousandths = divmod(round(abs(value) * 60_000), 60_000)
        return f"{degrees:0{width}}°{thousandths / 1000:06.3f}'{sides[value < 0]}"

    return f"{angle(latitude, 2, 'NS')} {angle(longitude, 3, 'EW')}"


def moment(outcome: Outcome, seconds: float = 0.0) -> datetime | None:
    """The time of day so many seconds into a scenario, if its source has a clock."""
    if outcome.start is None:
        return None
    return datetime.fromtimestamp(round(outcome.start + seconds), UTC)


def timestamp(outcome: Outcome, seconds: float = 0.0) -> str | None:
    time = moment(outcome, seconds)
    return None if time is None else f"{time:%Y-%m-%dT%H:%M:%SZ}"
