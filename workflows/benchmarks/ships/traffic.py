"""Evasive routes for recorded traffic and for the standard sets of encounters.

    python -m ships.traffic DATA [new-york] [dnv] [imazu]

DATA is a folder with

    ais/ny_harbor_2020-06-30_noaa.csv.gz    an hour of New York Harbor (U.S. Coast Guard and NOAA)
    land/*.geojson                          its shores, to check the routes against
    situations/dnv_baseline/                DNV's 55 situations (dnv-opensource, MIT licence)
    situations/imazu/                       the 22 Imazu problems, as Traffic Situation files

Each set is solved as `cglo conflicts` solves it, into a folder that a second run continues.
"""

import argparse
import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry import shape

from cglo_simulators.maritime import NoGoAreas
from cglo_simulators.maritime.readers.formats import traffic_files
from cglo_workflows.conflicts import Outcome, Scenario, find_scenarios, solve_scenarios
from cglo_workflows.conflicts.finding import Survey
from cglo_workflows.conflicts.output.advice import scenario_notes
from cglo_workflows.conflicts.output.geojson import to_geojson
from figures import RESULTS, markdown_table, publish

SETS = {
    "new-york": "ais/ny_harbor_2020-06-30_noaa.csv.gz",
    "dnv": "situations/dnv_baseline",
    "imazu": "situations/imazu",
}
RESCORING_REPLICATIONS = 1000
DNV_NAMES = {
    "head-on": "HO",
    "crossing, give way": "CR-GW",
    "crossing, stand on": "CR-SO",
    "overtaking": "OT-GW",
    "being overtaken": "OT-SO",
}


def tally(outcomes: Sequence[Outcome]) -> str:
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    risks = [outcome.risk for outcome in outcomes if outcome.risk is not None]
    later = sum(any("after B" in note for note in scenario_notes(o)) for o in outcomes)
    return (
        f"{len(outcomes)} scenarios: {', '.join(f'{n} {v}' for v, n in verdicts.most_common())}. "
        f"Median risk {np.median([outcome.planned_risk for outcome in outcomes]):.2g} as planned "
        f"and {np.median(risks):.2g} on the new route. Routes that meet a ship after B: {later}."
    )


def rescored(scenarios: Iterable[Scenario], outcomes: Sequence[Outcome]) -> str:
    """Whether the reported risks stand up to many more replications."""
    covered, confirmed = [], 0
    for scenario, outcome in zip(scenarios, outcomes, strict=True):
        if outcome.route is not None and outcome.interval is not None:
            risk = scenario.simulator.estimate(outcome.route, RESCORING_REPLICATIONS, 2**40).risk
            covered.append(outcome.interval[0] <= risk <= outcome.interval[1])
            confirmed += 10 * risk <= outcome.planned_risk
    return (
        f"Scored afresh, {confirmed} routes cut the risk tenfold, and {sum(covered)} of "
        f"{len(covered)} intervals hold the new figure."
    )


def in_harbour(
    path: Path, land: list[Path], solve: Callable[[Survey, str], list[Outcome]], count: int
) -> str:
    """Voyages by their replays. A track that is not offered counts with its close pass."""
    features = [each for file in land for each in json.loads(file.read_text())["features"]]
    shore = shapely.union_all([shapely.make_valid(shape(each["geometry"])) for each in features])
    chart = NoGoAreas(tuple(rings for file in land for rings in NoGoAreas.read(file).polygons))
    rows = []
    for name, shifted, no_go in (
        ("Shifted, with the shore", True, chart),
        ("Shifted, no chart", True, None),
        ("As recorded, no chart", False, None),
    ):
        outcomes = solve(find_scenarios(path, count, shifted=shifted, no_go=no_go), name)
        offered = [outcome for outcome in outcomes if outcome.helps]
        lines = (
            each
            for each in to_geojson(offered)["features"]
            if each["properties"]["kind"] == "route"
        )
        was_close = [bool(each.holding_on and each.holding_on.entered) for each in outcomes]
        counts = [
            len(outcomes),
            sum(was_close),
            sum(
                o.verdict == "resolved"
                for o, close in zip(outcomes, was_close, strict=True)
                if close
            ),
            sum(
                bool(o.close_pass)
                for o, close in zip(outcomes, was_close, strict=True)
                if not close
            ),
            sum(shore.intersects(shape(each["geometry"])) for each in lines),
        ]
        delay, offset = np.reshape(
            [(o.delay_s or 0, o.off_plan_m or 0) for o in offered] or [(0, 0)], (-1, 2)
        ).T
        rows.append([name, *counts, f"{delay.mean():.0f} s", f"{np.median(offset):.0f} m"])
    header = ["Voyages", "Close if holding on", "Of those, resolved", "New close passes", "On land"]
    return markdown_table(["", *header, "Mean delay", "Median offset"], rows)


def situations(outcomes: Sequence[Outcome], files: int, titled: bool) -> list[str]:
    """A situation has a scenario for each time at which its own ship meets targets."""
    by_file = defaultdict(list)
    for outcome in outcomes:
        by_file[outcome.source].append(outcome)
    good = (o.verdict == "no conflict" or (o.verdict == "resolved" and o.lawful) for o in outcomes)
    failing = {
        outcome.source for outcome, is_good in zip(outcomes, good, strict=True) if not is_good
    }
    offsets = [o.off_plan_m for o in outcomes if o.ships == 2 and o.off_plan_m is not None]
    lines = [
        f"In {len(by_file) - len(failing)} of {files} files every conflict is resolved lawfully.",
        f"Past a single target, the median is {np.median(offsets or [np.nan]):.0f} m off the plan.",
    ]
    if titled:
        agreed = targets = 0
        for group in by_file.values():
            theirs = re.findall(r"HO|(?:CR|OT)-(?:GW|SO)", group[0].title)
            ours = _met(group)
            agreed += sum(a == b for a, b in zip(ours, theirs, strict=False))
            targets += len(theirs)
        lines.append(f"The encounter types of {agreed} of {targets} targets agree with the titles.")
    return lines


def _met(group: Sequence[Outcome]) -> list[str]:
    """The type of each target that some scenario has in conflict, in the order of DNV's titles."""
    types = {
        other.vessel.name: DNV_NAMES.get(other.encounter, "none")
        for outcome in reversed(group)  # a type is kept once it has been given
        for other in outcome.others
        if other.on_plan.distance < outcome.domain_radius
    }
    return [types[name] for name in sorted(types)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("sets", nargs="*", default=list(SETS), help=", ".join(SETS))
    parser.add_argument("--scenarios", type=int, default=40, help="the most in a recording")
    parser.add_argument("--budget", type=int, help="replications for each scenario")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(SETS)}")

    def solve(survey: Survey, name: str) -> list[Outcome]:
        out = RESULTS / "conflicts" / name
        return solve_scenarios(
            survey, budget=arguments.budget, seed=1, workers=arguments.workers, out=out
        )

    for name in arguments.sets:
        path = arguments.data / SETS[name]
        if path.is_dir():
            outcomes = solve(survey := find_scenarios(path), name)
            files = len(traffic_files([path]))
            lines = situations(outcomes, files, titled=name == "dnv")
            text = " ".join([tally(outcomes), rescored(survey, outcomes), *lines])
        else:
            land = sorted((arguments.data / "land").glob("*.geojson"))
            text = in_harbour(path, land, solve, arguments.scenarios)
        publish(f"conflicts-{name}", text)


if __name__ == "__main__":
    main()
