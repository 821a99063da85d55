"""Ciw has a generator of its own, which must be seeded before the network is built."""

from typing import Any

import ciw
from numpy.random import Generator


def cost(x: Any, rng: Generator) -> float:
    """The mean stay of customers who come in batches, plus the price of the server's speed."""
    ciw.seed(int(rng.integers(2**31)))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.5)],
        batching_distributions=[ciw.dists.Poisson(2)],
        service_distributions=[ciw.dists.Exponential(x["speed"])],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(50)
    stays = [each.exit_date - each.arrival_date for each in simulation.get_all_records()]
    return sum(stays) / len(stays) + 0.3 * x["speed"]
