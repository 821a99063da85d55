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
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from cglo_simulators.maritime.readers.formats import traffic_files
from cglo_workflows.conflicts import Outcome, Scenario, find_scenarios, solve_scenarios
from cglo_workflows.conflicts.output.advice import scenario_notes
from cglo_workflows.conflicts.output.geojson import to_geojson
from figures import RESULTS, publish
from testbed.trials import ships_digest

SETS = {
    "new-york": "ais/ny_harbor_2020-06-30_noaa.csv.gz",
    "dnv": "situations/dnv_baseline",
    "imazu": "situations/imazu",
}
SMALL_RISK = 0.3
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
        f"and {np.median(risks):.2g} on the new route. {later} routes meet a ship after B."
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


def in_harbour(outcomes: Sequence[Outcome], land: Iterable[Path]) -> list[str]:
    """The offered routes against real shores, and all routes against the recorded tracks."""
    features = (each for path in land for each in json.loads(path.read_text())["features"])
    shore = shapely.union_all([shapely.make_valid(shape(each["geometry"])) for each in features])
    routes = [
        each for each in to_geojson(outcomes)["features"] if each["properties"]["kind"] == "route"
    ]
    aground = sum(shore.intersects(shape(route["geometry"])) for route in routes)
    replayed = [(o.risk, o.replay.entered) for o in outcomes if o.replay and o.risk is not None]
    risks, entries = np.reshape(replayed, (-1, 2)).T
    small = risks < SMALL_RISK
    chances: Any = np.ones(1)
    for risk in risks:
        chances = np.convolve(chances, [1 - risk, risk])
    low, high = np.searchsorted(chances.cumsum(), [0.025, 0.975])
    return [
        f"{aground} of {len(routes)} offered routes touch land.",
        f"Replayed, {entries.sum():.0f} of {len(risks)} routes enter a domain, where "
        f"{risks.sum():.1f} are predicted (95%: {low} to {high}).",
        f"Of the {small.sum()} with a risk under {SMALL_RISK}, {entries[small].sum():.0f} do, "
        f"where {risks[small].sum():.1f} are predicted.",
    ]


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
    parser.add_argument("--scenarios", type=int, help="the most in a recording")
    parser.add_argument("--budget", type=int, help="replications for each scenario")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.sets) - set(SETS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(SETS)}")

    for name in arguments.sets:
        path = arguments.data / SETS[name]
        survey = find_scenarios(path, None if path.is_dir() else arguments.scenarios)
        outcomes = solve_scenarios(
            survey,
            budget=arguments.budget,
            seed=1,
            workers=arguments.workers,
            out=RESULTS / "conflicts" / ships_digest() / name,
        )
        lines = [tally(outcomes), rescored(survey, outcomes)]
        if path.is_dir():
            lines += situations(outcomes, len(traffic_files([path])), titled=name == "dnv")
        else:
            lines += in_harbour(outcomes, (arguments.data / "land").glob("*.geojson"))
        publish(f"conflicts-{name}", " ".join(lines))


if __name__ == "__main__":
    main()
