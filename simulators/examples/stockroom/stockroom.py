"""A stand-alone program that knows nothing of the optimizer: a year in a stockroom.

    python stockroom.py INPUT SEED

It reads its settings from INPUT, logs as it goes, and prints one line of JSON at the end.
A program in any other language is used in the same way.
"""

import configparser
import json
import random
import sys

DAYS = 365
MEAN_DEMAND = 20.0
HOLDING_COST, LOST_SALE_COST = 0.05, 4.0  # per unit and day; per unit
CARRIERS = {"road": (60.0, 3, 9), "air": (200.0, 1, 2)}  # fee, and least and most days under way


def run_year(reorder_at: float, order_size: float, carrier: str, seed: int) -> dict[str, float]:
    fee, quickest, slowest = CARRIERS[carrier]
    rng = random.Random(seed)
    stock, cost, wanted, sold = reorder_at + order_size / 2, 0.0, 0.0, 0.0
    deliveries: list[int] = []
    for day in range(DAYS):
        demand, transit = rng.expovariate(1 / MEAN_DEMAND), rng.randint(quickest, slowest)
        stock += order_size * deliveries.count(day)
        deliveries = [due for due in deliveries if due > day]
        sale = min(stock, demand)
        stock, wanted, sold = stock - sale, wanted + demand, sold + sale
        cost += HOLDING_COST * stock + LOST_SALE_COST * (demand - sale)
        if stock + order_size * len(deliveries) < reorder_at:
            deliveries.append(day + transit)
            cost += fee
    return {"daily_cost": cost / DAYS, "served": sold / wanted}


if __name__ == "__main__":
    settings = configparser.ConfigParser()
    settings.read(sys.argv[1])
    policy = settings["policy"]
    print(f"Simulating {DAYS} days by {policy['carrier']}")
    reorder_at, order_size = float(policy["reorder_at"]), float(policy["order_size"])
    print(json.dumps(run_year(reorder_at, order_size, policy["carrier"], int(sys.argv[2]))))
