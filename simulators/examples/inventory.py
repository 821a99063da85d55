"""A stockroom under random demand: when to reorder, and how much?

cglo run simulators/examples/inventory.py:simulate --var reorder=0:100 --var order=1:200 \\
    --baseline reorder=30,order=50 --budget 200
"""

import numpy as np

DAYS = 365
LEAD_DAYS = 3
MEAN_DEMAND = 10.0
HOLDING, LOST_SALE, PER_ORDER = 0.1, 5.0, 40.0


def simulate(x: dict[str, float], rng: np.random.Generator) -> float:
    """The mean daily cost over one year."""
    stock, cost = x["reorder"] + x["order"] / 2, 0.0
    deliveries: list[int] = []
    for day, demand in enumerate(rng.exponential(MEAN_DEMAND, DAYS).tolist()):
        if deliveries and deliveries[0] == day:
            stock += x["order"]
            deliveries.pop(0)
        cost += LOST_SALE * max(demand - stock, 0.0)
        stock = max(stock - demand, 0.0)
        cost += HOLDING * stock
        if stock + x["order"] * len(deliveries) <= x["reorder"]:
            deliveries.append(day + LEAD_DAYS)
            cost += PER_ORDER
    return cost / DAYS
