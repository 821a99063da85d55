"""Every option of a small space beside the answer, for a method that did not compare them all."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cglo_dist.arrays import Interval
from cglo_dist.search.ending.answer import Standing
from cglo_dist.search.ending.comparison import Comparison
from cglo_dist.search.ending.contest import DISTRUST, chance_within_limits
from cglo_dist.search.rules import Finalist, Rules

MOST_OPTIONS = 200
FREEDOM = 20.0  # of a method's beliefs, whose noise is estimated too
UNSURE = 0.3  # the least chance of meeting the limits, of a point with too few runs to tell


def standings_by_belief(rules: Rules[Any], best: Finalist) -> Iterator[Standing]:
    """None if the space is too large to list. An option of which nothing is known may be best."""
    samples, space = rules.samples, rules.space
    if space.size > MOST_OPTIONS:
        return iter(())
    units = space.points()
    points = [samples.find(unit) for unit in units]
    if (answer := samples.find(best.unit)) not in points:
        return iter(())
    leads, pick = [rules.lead(best, unit) for unit in units], points.index(answer)
    gaps, errors = np.transpose([(lead.mean, DISTRUST * lead.deviation) for lead in leads])
    gaps[pick] = errors[pick] = 0.0
    allowed = np.array([_chance_allowed(rules, point) for point in points])

    def figures(option: int) -> tuple[int | None, float, Interval | None]:
        if np.isinf(errors[option]):
            return points[option], np.nan, None
        value = float(samples.sign * (best.value + gaps[option]))
        reach = 2.0 * float(np.hypot(errors[option], DISTRUST * best.deviation))
        return points[option], value, (value - reach, value + reach)

    comparison = Comparison(pick, gaps, errors, np.full(len(units), FREEDOM), allowed)
    return comparison.standings(units, figures)


def _chance_allowed(rules: Rules[Any], point: int | None) -> float:
    if point is None:
        return 1.0
    samples = rules.samples
    if samples.dead(np.array([point]))[0]:
        return 0.0
    chance = chance_within_limits(samples, Finalist(samples.units[point], 0.0, 0.0, 0))
    is_known = samples.rows["count"][point] > 2 or samples.deterministic
    return chance if is_known else max(chance, UNSURE)
