"""salabim seeds itself with a constant unless it is given a seed."""

from typing import Any

import salabim
from numpy.random import Generator


def cost(x: Any, rng: Generator) -> float:
    """The mean stay in a queue with one server, plus the price of that server's speed."""
    environment = salabim.Environment(random_seed=int(rng.integers(2**31)), yieldless=True)
    server, stays = salabim.Resource(), []

    class Customer(salabim.Component):  # type: ignore[misc]
        def process(self) -> None:
            arrived = environment.now()
            self.request(server)
            self.hold(salabim.Exponential(1 / x["speed"]).sample())
            stays.append(environment.now() - arrived)

    salabim.ComponentGenerator(Customer, iat=salabim.Exponential(1), number=50)
    environment.run()
    return sum(stays) / len(stays) + 0.3 * x["speed"]
