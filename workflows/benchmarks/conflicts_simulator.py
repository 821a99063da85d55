"""How fast the ship-conflict simulator is, how precise, and whether it is right.

    python workflows/benchmarks/conflicts_simulator.py [--plain 100000]

All three are measured on the synthetic strait; speed and agreement on scenes of 88 to 90 ships.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from cglo_dist.simulator import generator
from cglo_simulators.maritime import Behaviour, ConflictSimulator, Route
from cglo_workflows.conflicts import find_scenarios
from figures import markdown_table, publish

BATCH = 25
SMALL_RISK = 1e-4
NO_EVENTS = Behaviour(turns_per_hour=0, stops_per_hour=0, give_way=0)


def random_points(simulator: ConflictSimulator, count: int) -> list[dict[str, float]]:
    rng = np.random.default_rng(0)
    return [{k: rng.uniform(*span) for k, span in simulator.space.items()} for _ in range(count)]


def route_with_risk(simulator: ConflictSimulator, risk: float) -> Route:
    """The nearest to that risk among some random routes."""
    routes = map(simulator.route, random_points(simulator, 150))
    return min(routes, key=lambda r: abs(np.log(simulator.estimate(r, 6).risk / risk + 1e-30)))


def speed(simulators: list[ConflictSimulator]) -> str:
    rows = []
    for batch in (1, BATCH, 100):
        times = []
        for simulator in simulators:
            simulator.estimate(None, 2)  # builds the scene's tables
            points, started = random_points(simulator, 20), time.process_time()
            for x in points:
                simulator.batch(x, [generator(0, stream) for stream in range(batch)])
            times.append(1e3 * (time.process_time() - started) / len(points) / batch)
        rows.append([batch, f"{np.mean(times):.2f}", f"{max(times):.2f}"])
    return markdown_table(["Batch", "CPU ms per replication", "In the slowest scene"], rows)


def precision(simulators: list[ConflictSimulator]) -> str:
    rows = []
    for name, behaviour in {"off": NO_EVENTS, "on": Behaviour()}.items():
        errors = []
        for scene in (simulator.scene for simulator in simulators):
            simulator = ConflictSimulator(scene, behaviour)
            estimate = simulator.estimate(route_with_risk(simulator, SMALL_RISK), 40 * BATCH, 1)
            if SMALL_RISK / 3 < estimate.risk < SMALL_RISK * 3:
                errors.append(estimate.error * np.sqrt(40) / estimate.risk)
        rows.append([name, len(errors), f"{np.median(errors):.0%}", f"{max(errors):.0%}"])
    header = ["Events", "Routes near 1e-4", f"Median error of {BATCH} replications", "Largest"]
    return markdown_table(header, rows)


def agreement(simulator: ConflictSimulator, plain: int) -> str:
    rows = []
    for risk, count in ((None, plain // 10), (3e-2, plain // 3), (3e-3, plain)):
        route = None if risk is None else route_with_risk(simulator, risk)
        estimate = simulator.estimate(route, 1000, 1)
        share = simulator.count_conflicts(route, count) / count
        error = np.sqrt(share * (1 - share) / count)
        conditional = f"{estimate.risk:.3g} ± {estimate.error:.1g}"
        rows.append([conditional, f"{share:.3g} ± {error:.1g}", f"{count:,}"])
    return markdown_table(["1,000 replications", "Plain Monte Carlo", "Its runs"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--plain", type=int, default=100_000, help="runs of plain Monte Carlo")
    arguments = parser.parse_args()
    simulators = [scenario.simulator for scenario in find_scenarios(count=30)]
    fullest = [simulator for simulator in simulators if len(simulator.scene.others) >= 87]
    with threadpool_limits(1):
        tables = [speed(fullest), precision(simulators), agreement(fullest[0], arguments.plain)]
    publish("conflicts-simulator", "\n\n".join(tables))


if __name__ == "__main__":
    main()
