"""Whether a route resolves its conflict and, if not, why."""

from cglo_simulators.maritime.risk.merit import RESOLVED, WORTHWHILE
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.scenes.detection import SOONEST
from cglo_simulators.maritime.scenes.water import Water
from cglo_simulators.maritime.voyages.steering import Sailed
from cglo_simulators.maritime.voyages.voyage import Replay
from cglo_workflows.conflicts.charting import on_chart
from cglo_workflows.conflicts.outcome import Outcome, Verdict

BERTHING = 20.0  # seconds
WIDER = 0.2  # of the limit; a close pass must be so much wider than the plan's to be offered
SPREAD_OUT = 0.5  # of the risk; if no ship holds this much, the traffic as a whole is the cause


def judge(outcome: Outcome, simulator: ConflictSimulator) -> tuple[Verdict, str]:
    assert outcome.interval is not None
    upper = outcome.interval[1]
    if outcome.lawful is False:
        return "no route helps", _breaches(outcome)
    if upper * RESOLVED <= outcome.planned_risk:
        if close := outcome.close_pass:
            return "reduced", f"Among the ships as they really sailed, {_close_pass(close)}."
        return "resolved", ""
    if upper >= WORTHWHILE * outcome.planned_risk:
        cause = _cause(outcome, simulator)
        return "no route helps", f"No route was found that is clearly safer than the plan. {cause}"
    if outcome.rules is not None and _runs_into_its_threat(outcome):
        name, cause = outcome.others[0].vessel.label, _cause(outcome, simulator)
        return "no route helps", f"No route was found that clears {name}. {cause}"
    met = outcome.risk_target is not None and upper <= outcome.risk_target
    cause = "It meets the risk target." if met else _cause(outcome, simulator)
    return "reduced", f"The risk falls less than tenfold. {cause}"


def judge_voyage(
    sailed: Sailed, replay: Replay | None, held: Replay | None, water: Water | None
) -> tuple[Verdict, str]:
    """By the replay of the track sailed, beside that of holding on."""
    was_close = held is not None and held.entered
    beside = (
        f"holding on passes {held.ship} at {held.distance:.0f} m" if held else "holding on is clear"
    )
    if water is not None and water.source == "tracks":
        beside += " (a chart, as --no-go or --water, may leave more room)" * was_close
    if not sailed.orders:
        if was_close:
            return "no route helps", (
                f"No lawful order was found in time to avoid a close pass: {beside}."
            )
        return "no conflict", "The reports gave no cause for an order, and holding on passes clear."
    # A recorded track may seem to touch the pier that it begins or ends at.
    afloat = sailed.path.between(BERTHING, sailed.path.seconds[-1] - BERTHING)
    if water is not None and water.source == "chart" and not water.holds(afloat.points):
        return "no route helps", f"The recorded track itself {stranding(water)}."
    if replay is None or not replay.entered:
        return "resolved", "" if was_close else "Holding on would have passed clear too."
    if held and held.closeness < min(replay.closeness - WIDER, 1.0):
        return "reduced", f"In replay {_close_pass(replay)}, where {beside}."
    return (
        "no route helps",
        f"The advice is not offered: in replay {_close_pass(replay)}, where {beside}.",
    )


def _close_pass(replay: Replay) -> str:
    return f"it makes a close pass, {replay.distance:.0f} m from {replay.ship}"


def _runs_into_its_threat(outcome: Outcome) -> bool:
    """Putting a meeting off lowers its risk, but only because the forecast blurs with time."""
    threat = outcome.others[0]
    assert threat.on_route is not None
    return threat.on_route.distance < (threat.domain_radius or outcome.domain_radius)


def why_no_route(simulator: ConflictSimulator) -> str:
    water, start = simulator.water, simulator.scene.own.plan.points[0]
    if water is None:
        return "No route keeps within the limits of delay and cross-track distance."
    if not water.covers(start):
        where = "in a no-go area" if water.navigable is None and water.no_go else "off the water"
        return f"The ship starts {where}."
    return f"Every route to B {stranding(water)}."


def stranding(water: Water) -> str:
    if water.source == "tracks":
        return "leaves the water where ships were seen to sail"
    given = {"enters a no-go area": water.no_go, "leaves the water": water.navigable}
    return " or ".join(words for words, areas in given.items() if areas is not None)


def _breaches(outcome: Outcome) -> str:
    broken = [
        f"rule {check.rule} towards {check.ship} ({check.demand})"
        for check in outcome.rules or ()
        if not check.met
    ]
    return f"No lawful route was found. The best of the others breaks {' and '.join(broken)}."


def _cause(outcome: Outcome, simulator: ConflictSimulator) -> str:
    """Why the ship that holds most of the remaining risk cannot be cleared."""
    passings = [(other, other.on_route) for other in outcome.others if other.on_route]
    other, passing = max(passings, key=lambda entry: entry[1].risk)
    assert outcome.waypoints is not None and outcome.risk is not None
    radius = other.domain_radius or outcome.domain_radius
    plane = simulator.scene.plane
    corners = on_chart(outcome.waypoints, plane)
    from_goal = abs(on_chart(other.path, plane).at(corners.seconds[-1:])[0] - corners.points[-1])
    if from_goal < 2 * radius:
        reason = f"it is {from_goal:.0f} m from B when the own ship gets there"
    elif passing.seconds < SOONEST * simulator.rules.look_ahead:
        reason = f"it is only {passing.distance:.0f} m off before a route can take effect"
    else:
        limits = "the water, the rules" if simulator.water else "the rules"
        reason = f"{limits} and the other traffic leave room to pass it at {passing.distance:.0f} m"
    share = "Most" if passing.risk >= SPREAD_OUT * outcome.risk else "The largest part"
    return (
        f"{share} of what remains is with {other.vessel.label}: {reason}, and the domain is "
        f"{radius:.0f} m."
    )
