"""What a navigator is told of a route, on scenes small enough to work out by hand."""

from types import SimpleNamespace

import pytest

from cglo_simulators.maritime import ConflictSimulator, Route, Scene, Ship
from cglo_simulators.maritime.geo.units import KNOT
from cglo_workflows.conflicts import Scenario
from cglo_workflows.conflicts.assessing import Assessment
from cglo_workflows.conflicts.effort import Effort
from cglo_workflows.conflicts.output.orders import helm_orders
from cglo_workflows.conflicts.problems import Answer

OWN = Ship.steady(0, 0, course=0, speed=10, length=30)
ONCOMING = Ship.steady(0, 6000 * KNOT, course=180, speed=10, length=30)
CROSSING = Ship.steady(3000 * KNOT, 3000 * KNOT, course=270, speed=10, length=30)
SLOWING = Route(-1e-4, -1e-4, 4, 10, hold=200, extent=0.3)


def told(route, other):
    """The outcome, had the search found this route and it halved the risk."""
    simulator = ConflictSimulator(Scene(OWN, (other,)))
    assessment = Assessment.of(
        Scenario("case", simulator, threat=0), 1, Effort.checked(400, None, "cglo", None)
    )
    risk = assessment.planned.risk / 2
    answer = Answer(route, risk, (risk, risk), simulator.estimate(route, 8), 400)
    return assessment._outcome_of(answer, SimpleNamespace(seconds=1.0, stop_reason="budget"))


@pytest.mark.parametrize(
    ("other", "verdict"), [(ONCOMING, "no route helps"), (CROSSING, "reduced")]
)
def test_a_route_that_only_puts_the_meeting_off_is_not_offered(other, verdict):
    outcome = told(SLOWING, other)
    assert outcome.verdict == verdict
    assert ("No route was found that clears" in outcome.explanation) == (other is ONCOMING)


def test_a_waypoint_at_which_nothing_changes_gets_no_order():
    orders = helm_orders(told(SLOWING, CROSSING))
    assert [each.split()[:2] for each in orders] == [["Now:", "hold"], ["For", "D,"], ["At", "B,"]]
