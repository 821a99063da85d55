"""Renewed advice on recorded traffic, judged by replay.

    python -m ships.voyages DATA [--scenarios 40] [--budget N] [--only Markermeer]

DATA is a folder with

    ais/ny_harbor_2020-06-30_noaa.csv.gz    an hour of New York Harbor (U.S. Coast Guard and NOAA)
    ais/markermeer_2016-08-15_gps.nmea.gz   half an hour of the Markermeer (Andreas Vogel, AvNav)
    land/*.geojson                          New York's shores, against which routes are checked

The advice has those shores only where a row says so. Its defaults were mostly tuned on New York's
shifted voyages that set out before TUNED_UNTIL, so only the later ones count here.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from cglo_simulators.maritime import NoGoAreas
from cglo_simulators.maritime.areas import as_shape
from cglo_simulators.maritime.readers import parse_time
from cglo_workflows.conflicts import Outcome, Scenario, find_scenarios, solve_scenarios
from figures import headline, markdown_table, publish, run_all

RECORDINGS = {
    "New York": "ais/ny_harbor_2020-06-30_noaa.csv.gz",
    "Markermeer": "ais/markermeer_2016-08-15_gps.nmea.gz",
}
CASES = {  # the recording, and whether the advice has the shoreline
    "New York": ("New York", False),
    "New York with its shoreline": ("New York", True),
    "Markermeer": ("Markermeer", False),
}
TUNED_UNTIL = parse_time("2020-06-30 00:23")
OTHER_TIMES = (-180.0, 180.0, -300.0, 300.0)  # seconds from a collision course, to find a quiet one
ASHORE = 5e-5  # degrees, or about 5 m, by which a route may be longer on land than its plan

Row = dict[str, Any]


def quiet(shifted: Sequence[Scenario]) -> Iterator[Scenario]:
    """The same tracks a few minutes sooner or later, where holding on then passes clear."""
    for scenario in shifted:
        assert scenario.recorded is not None
        for seconds in OTHER_TIMES:
            voyage = replace(scenario.recorded.later(seconds), threat=None)
            held = voyage.replay(voyage.plan)
            if voyage.ends > voyage.plan.seconds[-1] and held and not held.entered:
                yield replace(scenario, recorded=voyage)
                break


def judged(outcome: Outcome, land: shapely.Geometry) -> Row:
    """Advice that is withheld for its close pass counts with that pass."""
    was_close = bool(outcome.holding_on and outcome.holding_on.entered)
    plan, route = (
        shapely.linestrings(path.longitude, path.latitude).intersection(land).length
        for path in (outcome.planned, outcome.sailed or outcome.planned)
    )
    return {
        "was_close": was_close,
        "close": bool(outcome.close_pass) or (was_close and not outcome.helps),
        "offered": outcome.helps,
        "unlawful": outcome.lawful is False,
        "on_land": route > plan + ASHORE,
        "delay": outcome.delay_s or 0.0,
        "offset": outcome.off_plan_m or 0.0,
        "orders": len(outcome.orders),
    }


def measure(
    data: str, place: str, charted: bool, count: int, budget: int | None
) -> dict[str, list[Row]]:
    file, is_tuned = Path(data, RECORDINGS[place]), place == "New York"
    files = sorted(Path(data, "land").glob("*.geojson"))
    shores = NoGoAreas(tuple(rings for each in files for rings in NoGoAreas.read(each).polygons))
    land = shapely.union_all([as_shape(rings) for rings in shores.polygons])
    find = partial(find_scenarios, file, no_go=shores if charted else None)
    found = find(count * 5 // 2 if is_tuned else count, shifted=True)
    shifted = [s for s in found if not is_tuned or (s.start or 0.0) >= TUNED_UNTIL][:count]
    kinds = {"shifted": shifted}
    if not charted:
        kinds["quiet"] = list(quiet(shifted))
        kinds["as recorded"] = [scenario for scenario in find(count) if scenario.renewed]
    return {
        kind: [
            judged(outcome, land)
            for outcome in solve_scenarios(each, budget=budget, seed=1, workers=0, progress=False)
        ]
        for kind, each in kinds.items()
    }


def clean(rows: Sequence[Row]) -> int:
    return sum(not (row["close"] or row["on_land"]) for row in rows)


def summary(rows: Sequence[Row], has_shores: bool) -> list[object]:
    offered = [row for row in rows if row["offered"]]
    offset, orders = (np.median([r[key] for r in offered] or [0]) for key in ("offset", "orders"))
    return [
        len(rows),
        sum(row["was_close"] for row in rows),
        clean(rows),
        sum(row["close"] and not row["was_close"] for row in rows),
        len(offered),
        sum(row["unlawful"] for row in rows),
        sum(row["on_land"] for row in rows) if has_shores else "not known",
        f"{np.mean([row['delay'] for row in rows] or [0]):.0f} s",
        f"{offset:.0f} m",
        f"{orders:g}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data")
    parser.add_argument("--scenarios", type=int, default=40, help="the most of each kind")
    parser.add_argument("--budget", type=int, help="replications for each voyage")
    parser.add_argument("--only", nargs="+", choices=RECORDINGS, default=list(RECORDINGS))
    given = parser.parse_args()
    cases = {name: case for name, case in CASES.items() if case[0] in given.only}
    tasks = [(given.data, *case, given.scenarios, given.budget) for case in cases.values()]
    places = dict(zip(cases, run_all(measure, tasks), strict=True))

    header = ["Voyages", "Count", "Close if holding on", "Clean", "New close passes", "Routes"]
    header += ["Unlawful", "On land", "Mean delay", "Median offset", "Median orders"]
    rows = (
        [f"{place}, {kind}", *summary(each, has_shores=CASES[place][0] == "New York")]
        for place, kinds in places.items()
        for kind, each in kinds.items()
    )
    publish("ships-voyages", markdown_table(header, rows))
    counts = (f"{clean(k['shifted'])} of {len(k['shifted'])} in {p}" for p, k in places.items())
    headline(
        "[Collision courses among recorded ships](docs/conflicts.md#recorded-traffic)",
        f"Sailed with no close pass: {'; '.join(counts)}.",
    )


if __name__ == "__main__":
    main()
