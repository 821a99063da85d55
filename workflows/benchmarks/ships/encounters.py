"""Single plans for the standard sets of encounters.

    python -m ships.encounters DATA [--files N] [--budget N]

DATA is a folder with

    situations/dnv_baseline/    DNV's 55 situations (dnv-opensource, MIT licence)
    situations/imazu/           the 22 Imazu problems, as Traffic Situation files
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cglo_workflows.conflicts import find_scenarios, solve_scenarios
from figures import headline, markdown_table, publish, run_all

SETS = {"DNV's baseline": "situations/dnv_baseline", "Imazu": "situations/imazu"}
RESCORING_REPLICATIONS, RESCORING_SEED = 1000, 2**40

Row = dict[str, Any]


def solve(file: str, budget: int | None) -> Row:
    """A file has a scenario for each time at which its own ship meets targets."""
    survey = find_scenarios(file)
    outcomes = solve_scenarios(survey, budget=budget, seed=1, workers=0, progress=False)
    routes = []
    for scenario, outcome in zip(survey, outcomes, strict=True):
        if outcome.interval is not None:
            afresh = scenario.simulator.estimate(
                outcome.route, RESCORING_REPLICATIONS, RESCORING_SEED
            )
            covered = outcome.interval[0] <= afresh.risk <= outcome.interval[1]
            routes.append([outcome.planned_risk, afresh.risk, outcome.off_plan_m, covered])
    is_lawful = all(
        each.verdict == "no conflict" or (each.verdict == "resolved" and each.lawful)
        for each in outcomes
    )
    return {"lawful": is_lawful, "routes": routes}


def summary(rows: Sequence[Row]) -> list[str]:
    planned, afresh, offset, covered = np.transpose([r for row in rows for r in row["routes"]])
    return [
        f"{sum(row['lawful'] for row in rows)} of {len(rows)}",
        f"{np.median(planned):.2g}",
        f"{np.median(afresh):.2g}",
        f"{np.median(offset):.0f} m",
        f"{covered.sum():.0f} of {len(covered)}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--files", type=int, help="the most from each set")
    parser.add_argument("--budget", type=int, help="replications for each scenario")
    given = parser.parse_args()
    sets = {}
    for name, folder in SETS.items():
        files = sorted((given.data / folder).glob("*.json"))[: given.files]
        sets[name] = run_all(solve, [(str(file), given.budget) for file in files])

    header = ["Set", "Files resolved lawfully", "Median risk, as planned", "On the route"]
    header += ["Median offset", "95% intervals that hold"]
    table = markdown_table(header, ([name, *summary(rows)] for name, rows in sets.items()))
    publish("ships-encounters", table)
    lawful = [row["lawful"] for rows in sets.values() for row in rows]
    headline(f"{len(lawful)} standard ship encounters", f"{sum(lawful)} resolved lawfully")


if __name__ == "__main__":
    main()
