"""Whether a route resolves its conflict and, if not, why."""

from cglo_simulators.maritime.risk.merit import RESOLVED, WORTHWHILE
from cglo_simulators.maritime.risk.simulator import ConflictSimulator
from cglo_simulators.maritime.scenes.detection import SOONEST
from cglo_simulators.maritime.scenes.water import Water
from cglo_workflows.conflicts.charting import on_chart
from cglo_workflows.conflicts.outcome import Outcome, Verdict

SPREAD_OUT = 0.5  # of the risk; if no ship holds this much, the traffic as a whole is the cause


def judge(outcome: Outcome, simulator: ConflictSimulator) -> tuple[Verdict, str]:
    assert outcome.interval is not None
    upper = outcome.interval[1]
    if upper * RESOLVED <= outcome.planned_risk:
        return "resolved", _breaches(outcome, "resolves the conflict")
    if upper >= WORTHWHILE * outcome.planned_risk:
        cause = _cause(outcome, simulator)
        return "no route helps", f"No route was found that is clearly safer than the plan. {cause}"
    if outcome.rules is not None and _runs_into_its_threat(outcome):
        name, cause = outcome.others[0].vessel.label, _cause(outcome, simulator)
        return "no route helps", f"No route was found that clears {name}. {cause}"
    met = outcome.risk_target is not None and upper <= outcome.risk_target
    cause = "It meets the risk target." if met else _cause(outcome, simulator)
    breaches = _breaches(outcome, "helps")
    return "reduced", f"The risk falls less than tenfold. {cause} {breaches}".rstrip()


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


def _breaches(outcome: Outcome, gain: str) -> str:
    broken = [
        f"rule {check.rule} towards {check.ship} ({check.demand})"
        for check in outcome.rules or ()
        if not check.met
    ]
    return f"No lawful route was found that {gain}. This one breaks {' and '.join(broken)}." * bool(
        broken
    )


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
