"""A Mesa model takes `rng` as it is."""

from typing import Any

import mesa
from numpy.random import Generator


class Grazer(mesa.Agent):  # type: ignore[misc]
    place = 0.0

    def step(self, speed: float) -> None:
        """Towards the water at 10, and less straight the faster it goes."""
        self.place += 0.05 * speed * (10 - self.place) + 0.2 * self.random.gauss(0, speed)


def cost(x: Any, rng: Generator) -> float:
    """How far the herd ends from the water."""
    model = mesa.Model(rng=rng)
    Grazer.create_agents(model, 10)
    for _ in range(20):
        model.agents.shuffle_do("step", x["speed"])
    return sum(abs(10 - grazer.place) for grazer in model.agents) / 10
