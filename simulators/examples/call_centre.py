"""A call centre in SimPy: the cheapest staffing that keeps the mean wait under three minutes.

    pip install simpy
    python simulators/examples/call_centre.py

Agents answer every call, and pass some on to specialists.
"""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

import cglo_dist as cglo

SHIFT_MINUTES = 240
CALLS_PER_MINUTE = 0.8
AGENT_MINUTES, SPECIALIST_MINUTES = 5.0, 9.0
PASSED_ON = 0.3
AGENT_WAGE, SPECIALIST_WAGE = 22.0, 38.0  # per hour


def simulate(x: dict[str, int], rng: np.random.Generator) -> dict[str, float]:
    """One shift. Staff stay, and are paid, until the last caller has been served."""
    clock = simpy.Environment()
    agents = simpy.Resource(clock, x["agents"])
    specialists = simpy.Resource(clock, x["specialists"])
    waits = []

    def call(arrival: float, with_agent: float, with_specialist: float) -> Generator[Any]:
        yield clock.timeout(arrival)
        for team, minutes in ((agents, with_agent), (specialists, with_specialist)):
            if minutes > 0:
                with team.request() as turn:
                    yield turn
                    yield clock.timeout(minutes)
        waits.append(clock.now - arrival - with_agent - with_specialist)

    # Drawing all calls beforehand gives every staffing the same callers on the same random
    # stream, so that a difference between two of them is not luck.
    calls = rng.poisson(CALLS_PER_MINUTE * SHIFT_MINUTES)
    arrivals = rng.uniform(0, SHIFT_MINUTES, calls)
    first = rng.exponential(AGENT_MINUTES, calls)
    second = rng.exponential(SPECIALIST_MINUTES, calls) * (rng.random(calls) < PASSED_ON)
    for times in zip(arrivals.tolist(), first.tolist(), second.tolist(), strict=True):
        clock.process(call(*times))
    clock.run()

    wages = AGENT_WAGE * x["agents"] + SPECIALIST_WAGE * x["specialists"]
    return {"cost": wages * max(clock.now, SHIFT_MINUTES) / 60, "wait": float(np.mean(waits))}


if __name__ == "__main__":
    result = cglo.minimize(
        simulate,
        {"agents": cglo.Integer(3, 15), "specialists": cglo.Integer(1, 10)},
        objective="cost",
        limits={"wait": (None, 3.0)},
        budget=600,
        seed=1,
    )
    print(result)
