"""Sail a voyage, and renew its orders as the other ships' reports come in."""

from collections.abc import Iterable

import numpy as np

from cglo_simulators.maritime.geo.geometry import Path
from cglo_simulators.maritime.geo.units import MINUTE
from cglo_simulators.maritime.routes.colregs import Duty, Test, duty_between
from cglo_simulators.maritime.scenes.scene import Ship
from cglo_simulators.maritime.scenes.water import Water
from cglo_simulators.maritime.voyages.renewal import BARRED, NEW_ORDER, RESUME, Change, Renewal
from cglo_simulators.maritime.voyages.steering import Sailed, Steering
from cglo_simulators.maritime.voyages.voyage import CLOSE, Outlook, Voyage

# Seconds, for a small ship that keeps CLOSE from others. A larger one takes up to twice as long.
LOOKOUT = 30.0  # between two checks of the standing orders
HORIZON = 3 * MINUTE  # how far ahead each check looks
TIME_STEPS = 18
WIDEST = 320.0  # metres aside, or 2.5 times the room that is to be kept
OPENINGS = 3  # plain changes from which a search starts
AT_RISK = 0.2  # the chance of a close pass from which the collision rules apply towards a ship
CLEARLY = 0.9  # of the cost of orders that are being carried out: what a change must beat


class Pilot:
    """A voyage under way. `renewal` gives each moment that is worth a search, and `decide` ends it.

    Attributes:
        slowness: By how much this ship's LOOKOUT and HORIZON are longer than a small one's.
        sailed: The track so far and, from `now` on, as the standing orders would continue it.
        duties: By ship. An encounter keeps its class for as long as there is a risk.
        met: The first duty towards each ship, which names the encounter in the results.
        tests: The demands of the rules on the orders that were given.
        planned_risk, risk: The greatest chance of a close pass that any renewal saw, before its
            decision and after it.
    """

    def __init__(self, voyage: Voyage, water: Water | None, caution: float = 1.0) -> None:
        self.voyage, self.water, self.caution = voyage, water, caution
        self.steering = Steering(voyage)
        room = CLOSE if voyage.between_hulls else voyage.rules.domain_radius(voyage.own)
        slowness = round((room + self.steering.handling.radius / 2) / 75) / 2
        self.slowness = min(max(slowness, 1.0), 2.0)
        self.now, self.sailed = 0.0, self.steering.holding_on
        self.duties: dict[int, Duty] = {}
        self.met: dict[int, Duty] = {}
        self.tests: set[Test] = set()
        self.planned_risk = self.risk = 0.0

    def renewal(self) -> tuple[Renewal, list[Change]] | None:
        """The next one at which a change is promising, with its best openings. None at the end."""
        while self.now < min(self.sailed.path.seconds[-1], self.voyage.ends) - LOOKOUT / 2:
            renewal = self._renewal()
            bar, costs = self._to_beat(renewal), []
            for x in renewal.openings() if bar > 2 * NEW_ORDER else ():
                costs.append((renewal.cost(x, bar=bar), x))
                bar = min(bar, costs[-1][0] + NEW_ORDER)
            costs.sort(key=lambda entry: entry[0])
            if costs and costs[0][0] < self._to_beat(renewal):
                return renewal, [x for cost, x in costs[:OPENINGS] if cost < BARRED]
            self.decide(renewal, ())
        return None

    def decide(self, renewal: Renewal, changes: Iterable[Change]) -> None:
        """Take the best of these changes, of going back to the plan, and of the standing orders."""
        resumes = [RESUME] if self.sailed.returns > self.now else []
        costs = ((renewal.cost(x), x) for x in (*resumes, *changes))
        cost, best = min(costs, key=lambda entry: entry[0], default=(BARRED, RESUME))
        self.planned_risk = max(self.planned_risk, _chance(renewal.outlook, self.sailed))
        if cost < self._to_beat(renewal) and (sailed := renewal.sail(best)):
            self.sailed = sailed
            self.tests.update(renewal.tests(best, sailed))
        self.risk = max(self.risk, _chance(renewal.outlook, self.sailed))
        # An order that is due just before the next renewal would be replaced as soon as given.
        due = self.now + LOOKOUT * self.slowness
        self.now = min(
            (o.seconds for o in self.sailed.orders if due - 12 < o.seconds < due), default=due
        )

    def _to_beat(self, renewal: Renewal) -> float:
        is_under_way = self.sailed.returns > self.now
        return min(renewal.standing_cost * (CLEARLY if is_under_way else 1.0), BARRED)

    def _renewal(self) -> Renewal:
        voyage = self.voyage
        times = self.now + np.linspace(0.0, HORIZON * self.slowness, TIME_STEPS + 1)
        own = Path(times - self.now, self.sailed.path.at(times))
        outlook = voyage.outlook(times, own.points, WIDEST)
        chances, duties = (outlook.room(self.sailed.path) < 0).any(axis=-1).mean(axis=-1), {}
        for row in np.flatnonzero(chances >= AT_RISK).tolist():
            ship, path = int(outlook.ships[row]), Path(own.seconds, outlook.expected[row])
            pair = (
                Ship(voyage.own, own, voyage.status),
                Ship(voyage.others[ship], path, outlook.status[row]),
            )
            duty = self.duties.get(ship) or duty_between(*pair, 3 * CLOSE)
            if duty.encounter:
                duties[row] = duty
                self.met.setdefault(ship, duty)
        self.duties = {int(outlook.ships[row]): duty for row, duty in duties.items()}
        widest = int(round(max(WIDEST, 2.5 * outlook.limits.max(initial=0.0)), -1))
        return Renewal(
            self.steering, self.water, self.sailed, outlook, duties, widest, self.caution
        )


def _chance(outlook: Outlook, sailed: Sailed) -> float:
    return float((outlook.room(sailed.path) < 0).any(axis=(0, 2)).mean())
