"""Who takes part in the contest. The baseline does not: it meets the winner afterwards."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.search.ending.contest import RISK, SURE, chance_within_limits
from cglo_dist.search.rules import Finalist, Rules

MOST_STARTS = 3
CLEARLY = 2.5  # deviations of the difference


def finalists_with(
    rules: Rules[Any], baseline: Array | None, starts: Sequence[Array]
) -> list[Finalist]:
    """The method's best point, the user's starts that may rival it, and its other picks."""
    samples, (leader, *others) = rules.samples, rules.finalists()
    tried = rules.leader()  # the first finalist may be an untried hope of a model

    def is_beaten(start: Finalist) -> bool:
        worse = start.value - tried.value > CLEARLY * np.hypot(start.deviation, tried.deviation)
        if chance_within_limits(samples, start) < RISK / 5:
            return True
        return bool(worse) and chance_within_limits(samples, tried) >= SURE

    points = [point for unit in starts if (point := samples.find(unit)) is not None]
    points = [point for point in points if samples.rows["count"][point]]
    points.sort(key=lambda point: samples.rows["mean"][point, 0])
    rivals = [rules.belief(point) for point in points[: 4 * MOST_STARTS]]
    rivals = sorted((each for each in rivals if not is_beaten(each)), key=lambda each: each.value)
    distinct: dict[bytes, Finalist] = {}
    for finalist in (leader, *rivals[:MOST_STARTS], *others):
        distinct.setdefault((finalist.unit + 0.0).tobytes(), finalist)
    if baseline is None:
        return list(distinct.values())
    return [replace(each, lead=rules.lead(each, baseline)) for each in distinct.values()]
