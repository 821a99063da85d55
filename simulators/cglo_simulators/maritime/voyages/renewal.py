"""One renewal of the advice: what each change of order is worth, by the reports so far.

A change is three numbers: the metres `aside` to port of the plan, the `pace` as a share of the
planned speed, and the seconds to `hold` both. Costs are in seconds of delay.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import TypeAlias

import numpy as np
from scipy.special import expit

from cglo_dist import Integer, Real
from cglo_dist.arrays import Indices
from cglo_simulators.maritime.routes.colregs import STAND_ON_UNTIL, Duty, Test, draws_left
from cglo_simulators.maritime.scenes.water import Water
from cglo_simulators.maritime.voyages.steering import SAME_OFFSET, Sailed, Steering
from cglo_simulators.maritime.voyages.voyage import Outlook

Change: TypeAlias = Mapping[str, float]

CLOSE_PASS = 1500.0  # the cost of one that is certain and at hand
FADING = 0.3  # of the horizon; a later danger counts less, as a later renewal can still avoid it
SPARE, SOFTNESS = 22.0, 16.0  # metres beyond the limit at which a pass costs half, and its blur
LINGERING = 2.0  # staying close for the whole horizon costs so many close passes more
OFF_PLAN = 100.0  # for the widest offset, held for the whole horizon
NEW_ORDER = 25.0  # for any change, so that the orders stand unless others are clearly better
EACH_ORDER = 2.0  # for each order that a change adds
BARRED = 5000.0  # aground, unlawful, too late or not to be steered
ASIDES = (0.13, 0.22, 0.34, 0.55, 1.0)  # of the widest offset, for the plain changes
DRAWS = 32  # futures in one replication
RESUME = {"aside": 0, "pace": 1.0, "hold": 0}


@dataclass(frozen=True, eq=False)
class Renewal:
    """The cost of a change to the `last` orders, as a simulator for a search."""

    steering: Steering
    water: Water | None
    last: Sailed  # the track that the standing orders give
    outlook: Outlook
    duties: Mapping[int, Duty]  # towards the outlook's ships with which there is a risk
    widest: int  # metres aside
    caution: float = 1.0  # multiplies the cost of a close pass

    @property
    def now(self) -> float:
        return float(self.outlook.times[0])

    @property
    def horizon(self) -> int:
        return round(self.outlook.times[-1] - self.now)

    @property
    def space(self) -> dict[str, Integer | Real]:
        rules = self.steering.rules
        return {
            "aside": Integer(-self.widest, 0 if rules.starboard_only else self.widest, step=10),
            "pace": Real(0.2, 1.3 if rules.speed_up else 1.0, step=0.1),
            "hold": Integer(30, self.horizon + 30, step=10),
        }

    def openings(self) -> Iterator[Change]:
        """Plain changes, the smallest first."""
        rules = self.steering.rules
        sides = (-1,) if rules.starboard_only else (-1, 1)
        asides = [side * round(self.widest * share, -1) for share in ASIDES for side in sides]
        paces = [1.0, 0.5, 0.2] + [1.3] * rules.speed_up
        holds = round(self.horizon / 2, -1), self.horizon
        for pace, aside, hold in itertools.product(paces, [0, *asides], holds):
            if pace != (0.2 if aside else 1.0):  # a crawling ship cannot get aside
                yield {"aside": int(aside), "pace": pace, "hold": int(hold)}

    @cached_property
    def standing(self) -> Change:
        """The last orders, as nearly as a point of the space gives them."""
        hold = min(max(int(round(self.last.returns - self.now, -1)), 30), self.horizon)
        if self.last.returns <= self.now:
            return RESUME | {"hold": hold}
        aside = int(np.clip(self.last.aside, -self.widest, self.widest))
        return {"aside": aside, "pace": self.last.pace, "hold": hold}

    @cached_property
    def standing_cost(self) -> float:
        return self.cost(None)

    @cached_property
    def _offset(self) -> float:
        """The ship's metres to port of the plan, now."""
        return self.steering.position(self.last, self.now)[3]

    def fingerprint(self) -> str:
        parts = self.outlook.expected, self.last.path.points, np.array([self.caution])
        return sha256(b"".join((np.round(part, 1) + 0.0).tobytes() for part in parts)).hexdigest()

    def __call__(self, x: Change, rng: np.random.Generator) -> float:
        return self.cost(x, rng.permutation(self.outlook.futures.shape[1])[:DRAWS])

    def cost(
        self, x: Change | None, drawn: Indices | slice = slice(None), bar: float = np.inf
    ) -> float:
        """Of a change, or of none, over the `drawn` futures.

        A change whose delay and offset alone cost more than `bar` counts as barred.
        """
        if (sailed := self.last if x is None else self.sail(x)) is None:
            return BARRED
        held = max(sailed.returns - self.now, 0.0) / self.horizon
        size = self.steering.delay(sailed) - self.steering.delay(self.last)
        size += OFF_PLAN * (sailed.aside / self.widest) ** 2 * held
        size += 0.0 if x is None or x is RESUME else NEW_ORDER
        size += EACH_ORDER * (len(sailed.orders) - len(self.last.orders))
        if x is not None and (size > bar or not self._allows(x, sailed)):
            return BARRED
        return size + self.caution * CLOSE_PASS * self._danger(sailed, drawn)

    def sail(self, x: Change) -> Sailed | None:
        if 0 < abs(x["aside"]) < 2 * SAME_OFFSET:
            return None  # no order to give
        pace = round(x["pace"], 1)
        return self.steering.changed(self.last, self.now, x["aside"], pace, x["hold"])

    def _danger(self, sailed: Sailed, drawn: Indices | slice) -> float:
        """About the number of close passes to expect. A deeper one counts for more."""
        outlook, steering = self.outlook, self.steering
        room, limits = outlook.room(sailed.path, drawn), outlook.limits[:, drawn]
        # A ship at rest is where she is said to be, so less needs to be spared.
        room = room * np.where(outlook.under_way[:, drawn], 1.0, 5.0)
        harm = expit((SPARE - room) / SOFTNESS) + np.clip(-room / limits, 0, 1) / 2
        # Danger fades along the plan and not by the clock, or else slowing would seem to avoid it.
        chains = np.interp(outlook.times, sailed.path.seconds, sailed.chains)
        ahead = np.interp(chains, steering.chains, steering.plan.seconds)
        harm *= np.exp((ahead[0] - ahead) / (FADING * self.horizon))
        # The worst moment may be past helping, so the time that a ship stays close counts too.
        return float((harm.max(axis=-1) + LINGERING * harm.mean(axis=-1)).mean(axis=-1).sum())

    def _allows(self, x: Change, sailed: Sailed) -> bool:
        if self.steering.delay(sailed) > self.steering.rules.longest_delay:
            return False
        if any(test.breach for test in self.tests(x, sailed)):
            return False
        detour = sailed.path.between(self.now, max(sailed.rejoined, self.now + 1))
        return self.water is None or sailed.rejoined <= self.now or self.water.holds(detour.points)

    def tests(self, x: Change, sailed: Sailed) -> Iterator[Test]:
        """The demands of the collision rules on a change, if each ship does as expected."""
        times = self.outlook.times
        to_port, acts = x["aside"] - self._offset, bool(x["aside"]) or round(x["pace"], 1) != 1
        is_first = not self.last.orders or self.last.orders[-1].seconds <= self.now
        may_act = not all(duty.stands_on for duty in self.duties.values())
        for row, duty in self.duties.items():
            ship = int(self.outlook.ships[row])
            offsets = self.outlook.expected[row] - sailed.path.at(times)
            meeting = times[np.abs(offsets).argmin()]
            if barred := duty.barred_turn():
                yield Test(barred[0], ship, "make no turn to port", float(to_port > SAME_OFFSET))
            if x["aside"] and (side := duty.side_to_pass()):
                yield Test(side[0], ship, side[1], float(draws_left(offsets) != side[2]))
            if x["aside"]:
                early = sailed.returns < meeting - 20 and meeting < times[-1]
                yield Test(8, ship, "come back only when past and clear", float(early))
            if is_first and acts:
                timid = not x["aside"] and x["pace"] > 0.55
                yield Test(8, ship, "turn 30° or more, or halve the speed", float(timid))
            if acts and not may_act:
                hasty = meeting - self.now > STAND_ON_UNTIL
                yield Test(17, ship, "stand on until she fails to give way", float(hasty))
